"""libjpeg's integer inverse DCT and its upsampling, to the bit.

Both give *fine* samples, which keep four bits below the point: a sample is its fine value shifted down, and clamped.

Frozen: part of the file format.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixfold.codecs.coefficients.basis import FREQUENCIES
from pixfold.codecs.once_jpeg.colours import clamped
from pixfold.kernels.arrays import Bytes, Int16s, Int16s2D, Int16s3D, Int32s, Int32s2D, Int64s, Uint16s
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, load, maximum, minimum, store
from pixfold.kernels.simd_pairs import permuted
from pixfold.parts import Component

FINE_BITS = 4  # frozen
_FINE_LIMIT = 8191  # frozen
# The upper half of the matrix from 8 frequencies to 8 samples, and to 16. libjpeg's butterflies multiply out to these.
# frozen
_HALVES = (
    (
        (8192, 11363, 10703, 9633, 8192, 6437, 4433, 2260),
        (8192, 9633, 4433, -2259, -8192, -11362, -10704, -6436),
        (8192, 6437, -4433, -11362, -8192, 2261, 10704, 9633),
        (8192, 2260, -10703, -6436, 8192, 9633, -4433, -11363),
    ),
    (
        (8192, 11529, 11363, 11086, 10703, 10217, 9632, 8956),
        (8192, 11086, 9633, 7350, 4433, 1136, -2260, -5461),
        (8192, 10217, 6437, 1136, -4433, -8955, -11363, -11086),
        (8192, 8956, 2260, -5461, -10703, -11086, -6436, 1137),
        (8192, 7350, -2260, -10217, -10703, -3363, 6436, 11529),
        (8192, 5461, -6437, -11529, -4433, 7349, 11363, 3363),
        (8192, 3363, -9633, -8955, 4433, 11529, 2260, -10217),
        (8192, 1136, -11363, -3363, 10703, 5461, -9632, -7350),
    ),
)
ZIGZAG = FREQUENCIES @ np.array([8, 1], np.int64)  # frozen: each coefficient's place in a block's rows
# Ways to upsample chroma: repeat each sample, blend it with its neighbours, or make 16 samples of a block.
REPEAT, BLEND, SCALE = range(3)  # frozen


class Synthesis(NamedTuple):
    """The inverse DCT of one component, with room to work in."""

    down: Int32s2D  # [row, frequency]
    across: Int32s2D  # [frequency, column]
    block: Int32s2D  # Dequantised coefficients.
    columns: Int32s2D  # The same after the first pass.


class Axis(NamedTuple):
    """For each row of the picture, or each column: the two of chroma that it blends, and what it adds to round."""

    near: Int32s
    far: Int32s
    bias: Int32s


@functools.cache
def _matrix(factor: int) -> np.ndarray:
    half = np.array(_HALVES[factor - 1], np.int32)
    return np.concatenate([half, half[::-1] * np.array([1, -1] * 4, np.int32)])


def synthesis(down: int = 1, across: int = 1) -> Synthesis:
    """For blocks of 8 x `down` rows and 8 x `across` columns."""
    return Synthesis(_matrix(down), _matrix(across).T.copy(), np.zeros((8, 8), np.int32), np.zeros((16, 8), np.int32))


def axes(
    shape: Sequence[int], factors: Sequence[int], blends: bool, seams: Sequence[Sequence[int]]
) -> tuple[Axis, Axis]:
    """Rows and columns. Nothing blends across a seam, which lies before the chroma sample that it names."""
    found: list[Axis] = []
    for length, factor, cuts in zip(shape, factors, seams, strict=True):
        places = np.arange(length, dtype=np.int32)
        near, odd = places // factor, places % 2
        far, bias = near, np.zeros(length, np.int32)
        if blends and factor == 2:
            is_cut = np.zeros(length // 2 + 1, bool)
            is_cut[[0, -1, *cuts]] = True
            far = np.where(is_cut[near + odd], near, near + 2 * odd - 1)
            bias = 4 * odd - 2 if 1 in factors else -odd * len(found)
        found.append(Axis(near, far, bias + 4))
    return found[0], found[1]


@inline
def eight_rows(array: np.ndarray, top: int, left: int) -> tuple[Ints, ...]:
    """A square of 8 x 8 items."""
    return (
        load(array, (top, left)),
        load(array, (top + 1, left)),
        load(array, (top + 2, left)),
        load(array, (top + 3, left)),
        load(array, (top + 4, left)),
        load(array, (top + 5, left)),
        load(array, (top + 6, left)),
        load(array, (top + 7, left)),
    )


@inline
def weighted_sum(rows: tuple[Ints, ...], weights: np.ndarray, y: int, x: int) -> Ints:
    """The sum of eight vectors, times the weights from `weights[y, x]` on."""
    y, x = uint64(y), uint64(x)
    own = weights[y, x:]
    first = (rows[0] * own[0] + rows[1] * own[1]) + (rows[2] * own[2] + rows[3] * own[3])
    return first + ((rows[4] * own[4] + rows[5] * own[5]) + (rows[6] * own[6] + rows[7] * own[7]))


@inline
def whole(fine: Ints) -> Ints:
    """The samples that fine values stand for."""
    return clamped(fine >> FINE_BITS)


@routine
def synthesise(way: Synthesis, plane: np.ndarray, top: int, left: int) -> None:
    """Write the fine samples of `way.block` to `plane`. Sums wrap at 32 bits."""
    rows = eight_rows(way.block, 0, 0)
    for y in range(len(way.down)):
        store(way.columns, (y, 0), (weighted_sum(rows, way.down, y, 0) + (1 << 10)) >> 11)
    for x in range(0, way.across.shape[1], LANES):
        cosines = eight_rows(way.across, 0, x)
        for y in range(len(way.down)):
            fine = ((weighted_sum(cosines, way.columns, y, 0) + (1 << 17)) >> (18 - FINE_BITS)) + (128 << FINE_BITS)
            store(plane, (top + y, left + x), minimum(maximum(fine, -_FINE_LIMIT), _FINE_LIMIT))


@kernel
def _synthesise_all(way: Synthesis, blocks: Int16s3D, steps: Uint16s, zigzag: Int64s, plane: Int16s2D) -> None:
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            for index in range(64):
                place = uint64(zigzag[index])
                way.block[place >> uint64(3), place & uint64(7)] = blocks[row, column, index] * steps[index]
            synthesise(way, plane, row * len(way.down), column * way.across.shape[1])


def synthesise_component(way: Synthesis, component: Component, plane: np.ndarray) -> None:
    """Write all of a component's fine samples to `plane`."""
    _synthesise_all(way, component.blocks, component.steps, ZIGZAG, plane)


@routine
def upsample_area(
    small: np.ndarray, rows: Axis, columns: Axis, fine: np.ndarray, top: int, bottom: int, left: int, right: int
) -> None:
    """Fill a part of `fine`, from and to multiples of 8 columns. `small` has 8 columns to spare."""
    for y in range(top, bottom):
        near_row, far_row = rows.near[y], rows.far[y]
        for x in range(left, right, LANES):
            first = min(columns.near[x], columns.far[x])
            sums = whole(load(small, (near_row, first))) * 3 + whole(load(small, (far_row, first)))
            near, far = permuted(sums, load(columns.near, x) - first), permuted(sums, load(columns.far, x) - first)
            store(fine, (y, x), near * 3 + far + load(columns.bias, x) + rows.bias[y])


@kernel
def upsample(small: Int16s2D, rows: Axis, columns: Axis, fine: Int16s2D) -> None:
    """Fill all of `fine`."""
    upsample_area(small, rows, columns, fine, int64(0), fine.shape[0], int64(0), fine.shape[1])


@kernel
def _round_down(fine: Int16s, samples: Bytes) -> None:
    for at in range(0, len(fine), LANES):
        store(samples, at, whole(load(fine, at)))


def samples_of(fine: np.ndarray) -> np.ndarray:
    """The samples of planes of whole cells."""
    samples = np.empty(fine.shape, np.uint8)
    _round_down(fine.reshape(-1), samples.reshape(-1))
    return samples
