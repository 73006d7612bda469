"""What the model keeps of each coded block, and earlier components brought onto a later one's grid.

Frozen: part of the file format.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.codecs.coefficients.basis import BASIS, BASIS_BITS, FREQUENCIES
from pixfold.codecs.dct.layout import BORDER, LEVEL_GRID
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Bytes, Float32s, Int16s2D, Int64s, Int64s2D
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.matmul import TILE_ROWS, ordered_product
from pixfold.kernels.simd import LANES, Floats, floats, ints, load, mask_bits, store
from pixfold.kernels.simd_math import clip, nearest
from pixfold.parts import Component

MAX_DEPTH_SHIFT = 7  # frozen
_LARGEST = float(LEVEL_GRID.high)  # frozen
_BATCH = 4 * TILE_ROWS  # free


class Plane(NamedTuple):
    """A component's blocks in row order, and one more of zeros that stands for any block outside."""

    levels: Int16s2D  # (blocks + 1, 64)
    edges: Int16s2D  # (blocks + 1, 64): at each place of BORDER, the pixel that this block has for others


class Scene(NamedTuple):
    """The component being coded, with two earlier ones on its grid."""

    own: Plane
    references: tuple[Plane, Plane]  # The first and the latest component. Those not in use are `own`.
    reference_count: int
    lengths: Bytes  # (blocks + 1,): the position of each block's last coefficient that is not zero
    columns: int
    steps: Float32s  # (64,): levels per unit of a coefficient
    coarseness: float  # blocks of the first component for each of this one


def aligned(values: np.ndarray) -> np.ndarray:
    """A float32 copy that starts on a cache line."""
    result = aligned_zeros(values.size, np.float32).reshape(values.shape)
    result[...] = values
    return result


def _edge_weights() -> np.ndarray:
    """[zigzag position, place in BORDER]: the inverse transform, coarse enough for exact sums."""
    vertical, horizontal = (BASIS[FREQUENCIES[:, axis]][:, BORDER[:, axis] % 8] for axis in (0, 1))
    shift = 2 * BASIS_BITS - 8 - 2
    return aligned(((vertical * horizontal + (1 << shift - 1)) >> shift) / 256)


EDGE_WEIGHTS = _edge_weights()  # frozen


def depth_shift(components: tuple[Component, ...]) -> int:
    """The bits to drop from levels so that deep pictures fit LEVEL_GRID; 0 for those of 8 bits."""
    peak = max(int(np.abs(item.blocks[..., 0].astype(np.int32)).max()) * int(item.steps[0]) for item in components)
    return min((peak // 1536).bit_length(), MAX_DEPTH_SHIFT)


def scenes_of(components: tuple[Component, ...], shift: int) -> Iterator[Scene]:
    """Each component's empty scene. It must be filled before the next one is asked for."""
    planes: list[Plane] = []

    @functools.cache
    def on_grid(source: int, sampling: tuple[int, int]) -> Plane:
        return _resampled(planes[source], components[source], sampling)

    for number, component in enumerate(components):
        rows, columns = component.blocks.shape[:2]
        own = Plane(*np.zeros((2, rows * columns + 1, 64), np.int16))
        earlier = [on_grid(source, (component.vertical, component.horizontal)) for source in (0, number - 1)[:number]]
        first, second = [*earlier, own, own][:2]
        steps = np.maximum(component.steps, 1).astype(np.float32) / np.float32(1 << shift)
        coarseness = components[0].blocks.size / component.blocks.size
        yield Scene(
            own, (first, second), len(earlier), np.zeros(rows * columns + 1, np.uint8), columns, steps, coarseness
        )
        planes.append(own)


def fill_scene(scene: Scene, blocks: np.ndarray) -> None:
    """Give a scene what coding all of `blocks` would leave in it."""
    values = blocks.reshape(-1, 64)
    scene.own.levels[:-1] = np.clip(np.rint(values * scene.steps), -_LARGEST, _LARGEST)
    find_lengths(np.ascontiguousarray(values), scene.lengths)
    _find_edges(scene.own)


@kernel
def find_lengths(values: Int16s2D, lengths: Bytes) -> None:
    """For each row of 64 values, the position of the last that is not zero, or 0."""
    for block in range(len(values)):
        used = 1
        for position in range(0, 64, LANES):
            used |= mask_bits(load(values, (block, position)) != 0) << position
        lengths[block] = 63 - leading_zeros(used)


@functools.cache
def _resampling_weights(source: tuple[int, int], target: tuple[int, int]) -> np.ndarray:
    """The levels of a coding unit's `target` blocks from those of its `source` blocks, by averaging over areas."""
    factors = []
    for axis, (before, after) in enumerate(zip(source, target, strict=True)):
        overlaps = np.eye(8 * before, dtype=np.int64).repeat(after, 1).reshape(8 * before, 8 * after, before).sum(2)
        basis = BASIS[FREQUENCIES[:, axis]]
        sums = np.einsum("kx,axby,ly->akbl", basis, overlaps.reshape(before, 8, after, 8), basis)
        factors.append((sums // before + (1 << BASIS_BITS - 1)) >> BASIS_BITS)
    weights = np.einsum("akbl,ckdl->ackbdl", *factors).reshape(64 * source[0] * source[1], -1)
    return aligned(((weights + (1 << BASIS_BITS - 1)) >> BASIS_BITS) / (1 << BASIS_BITS))


def _resampled(plane: Plane, source: Component, sampling: tuple[int, int]) -> Plane:
    before = source.vertical, source.horizontal
    if before == sampling:
        return plane
    rows, columns = source.blocks.shape[0] // before[0], source.blocks.shape[1] // before[1]
    sources, targets = (
        np.arange(rows * tall * columns * wide, dtype=np.int64).reshape(rows, tall, columns, wide).swapaxes(1, 2)
        for tall, wide in (before, sampling)
    )
    result = Plane(*np.zeros((2, targets.size + 1, 64), np.int16))
    units = (np.ascontiguousarray(blocks).reshape(rows * columns, -1) for blocks in (sources, targets))
    _transform(plane.levels, next(units), _resampling_weights(before, sampling), result.levels, next(units))
    _find_edges(result)
    return result


def _find_edges(plane: Plane) -> None:
    blocks = np.arange(len(plane.levels), dtype=np.int64).reshape(-1, 1)
    _transform(plane.levels, blocks, EDGE_WEIGHTS, plane.edges, blocks)


def _transform(
    source: np.ndarray, inputs: np.ndarray, weights: np.ndarray, target: np.ndarray, outputs: np.ndarray
) -> None:
    """For each row of `inputs`: the blocks that it lists, times `weights`, go to those that `outputs` lists."""
    left, sums = (aligned_zeros(_BATCH * length, np.float32) for length in weights.shape)
    starts = np.arange(_BATCH, dtype=np.int64) * len(weights)
    _transform_rows(source, inputs, weights.reshape(-1), target, outputs, (left, starts, sums))


@inline
def on_level_grid(value: Floats) -> Floats:
    """The nearest value of LEVEL_GRID."""
    return nearest(clip(value, -_LARGEST, _LARGEST))


@kernel
def _transform_rows(
    source: Int16s2D,
    inputs: Int64s2D,
    weights: Float32s,
    target: Int16s2D,
    outputs: Int64s2D,
    room: tuple[Float32s, Int64s, Float32s],
) -> None:
    left, starts, sums = room
    depth, width = 64 * inputs.shape[1], 64 * outputs.shape[1]
    for top in range(0, len(inputs), _BATCH):
        count = min(_BATCH, len(inputs) - top)
        for row in range(count):
            for at in range(0, depth, LANES):
                store(left, row * depth + at, floats(load(source, (inputs[top + row, at >> 6], at & 63))))
        ordered_product(left, starts, weights, sums, (count, depth, width), np.int64(1))
        for row in range(count):
            for at in range(0, width, LANES):
                levels = on_level_grid(load(sums, row * width + at))
                store(target, (outputs[top + row, at >> 6], at & 63), ints(levels))
