"""What the model keeps of each coded block, and earlier components brought onto a later one's grid."""

import functools
from typing import NamedTuple

import numpy as np

from pixfold.codecs.dct.layout import BASIS, BASIS_BITS, BORDER, FREQUENCIES, LEVEL_GRID
from pixfold.codecs.dct.products import TILE_ROWS, ordered_product
from pixfold.parts import Component
from pixfold.runtime.kernel import inline, kernel
from pixfold.runtime.scratch import aligned_zeros
from pixfold.runtime.simd import LANES, Floats, floats, ints, load, store
from pixfold.runtime.simd_math import clip, nearest

MAX_DEPTH_SHIFT = 7
_LARGEST = float(LEVEL_GRID.high)
_BATCH = 4 * TILE_ROWS


class Plane(NamedTuple):
    """A component's blocks in row order, and one more of zeros that stands for any block outside."""

    levels: np.ndarray  # int16 (blocks + 1, 64)
    edges: np.ndarray  # int16 (blocks + 1, 64): at each place of BORDER, the pixel that this block has for others


class Scene(NamedTuple):
    """The component being coded, with two earlier ones on its grid."""

    own: Plane
    references: tuple[Plane, Plane]  # The first and the latest component. Those not in use are `own`.
    reference_count: int
    lengths: np.ndarray  # uint8 (blocks + 1,): the position of each block's last coefficient that is not zero
    columns: int
    steps: np.ndarray  # float32 (64,): levels per unit of a coefficient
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


EDGE_WEIGHTS = _edge_weights()


def depth_shift(components: tuple[Component, ...]) -> int:
    """The bits to drop from levels so that deep pictures fit LEVEL_GRID; 0 for those of 8 bits."""
    peak = max(int(np.abs(item.blocks[..., 0].astype(np.int32)).max()) * int(item.steps[0]) for item in components)
    return min((peak // 1536).bit_length(), MAX_DEPTH_SHIFT)


def start_scene(components: tuple[Component, ...], planes: list[Plane], shift: int) -> Scene:
    """The empty scene of the component after those that `planes` holds."""
    number, component = len(planes), components[len(planes)]
    rows, columns = component.blocks.shape[:2]
    own = Plane(*np.zeros((2, rows * columns + 1, 64), np.int16))
    earlier = [_resampled(planes[source], components[source], component) for source in (0, number - 1)[:number]]
    first, second = [*earlier, own, own][:2]
    steps = np.maximum(component.steps, 1).astype(np.float32) / np.float32(1 << shift)
    coarseness = components[0].blocks.size / component.blocks.size
    lengths = np.zeros(rows * columns + 1, np.uint8)
    return Scene(own, (first, second), len(earlier), lengths, columns, steps, coarseness)


def fill_scene(scene: Scene, blocks: np.ndarray) -> None:
    """Give a scene what coding all of `blocks` would leave in it."""
    values = blocks.reshape(-1, 64)
    scene.own.levels[:-1] = np.clip(np.rint(values * scene.steps), -_LARGEST, _LARGEST)
    scene.lengths[:-1] = block_lengths(values)
    _transform(scene.own.levels, EDGE_WEIGHTS, scene.own.edges)


def block_lengths(values: np.ndarray) -> np.ndarray:
    """For each row of 64 values, the position of the last that is not zero, or 0."""
    return ((values != 0) * np.arange(64, dtype=np.uint8)).max(axis=1)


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


def _resampled(plane: Plane, source: Component, target: Component) -> Plane:
    before, after = (source.vertical, source.horizontal), (target.vertical, target.horizontal)
    if before == after:
        return plane
    rows, columns = source.blocks.shape[0] // before[0], source.blocks.shape[1] // before[1]
    units = plane.levels[:-1].reshape(rows, before[0], columns, -1).swapaxes(1, 2).reshape(rows * columns, -1)
    levels = np.empty((rows * columns, 64 * after[0] * after[1]), np.int16)
    _transform(np.ascontiguousarray(units), _resampling_weights(before, after), levels)
    result = Plane(*np.zeros((2, target.blocks.size // 64 + 1, 64), np.int16))
    result.levels[:-1] = levels.reshape(rows, columns, after[0], -1).swapaxes(1, 2).reshape(-1, 64)
    _transform(result.levels, EDGE_WEIGHTS, result.edges)
    return result


def _transform(source: np.ndarray, weights: np.ndarray, target: np.ndarray) -> None:
    """`target = source @ weights`, rounded to LEVEL_GRID."""
    inputs, outputs = weights.shape
    left, sums = np.zeros(_BATCH * inputs, np.float32), np.zeros(_BATCH * outputs, np.float32)
    _transform_rows(source, weights.reshape(-1), target, left, np.arange(_BATCH, dtype=np.int64) * inputs, sums)


@inline
def on_level_grid(value: Floats) -> Floats:
    """The nearest value of LEVEL_GRID."""
    return nearest(clip(value, -_LARGEST, _LARGEST))


@kernel
def _transform_rows(
    source: np.ndarray, weights: np.ndarray, target: np.ndarray, left: np.ndarray, starts: np.ndarray, sums: np.ndarray
) -> None:
    for top in range(0, len(source), _BATCH):
        count = min(_BATCH, len(source) - top)
        for row in range(count):
            for column in range(0, source.shape[1], LANES):
                store(left, starts[row] + column, floats(load(source, (top + row, column))))
        ordered_product(left, starts, weights, sums, (count, source.shape[1], target.shape[1]), np.int64(1))
        for row in range(count):
            for column in range(0, target.shape[1], LANES):
                store(target, (top + row, column), ints(on_level_grid(load(sums, row * target.shape[1] + column))))
