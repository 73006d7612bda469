"""What is known of a block before its first coefficient: its row up to DESCRIBED. Training runs this code too.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.coefficients.basis import FREQUENCIES
from pixfold.codecs.dct.layout import (
    BASE,
    FAR_SIZES,
    FITS,
    INPUT_GRID,
    NEAR_SIZES,
    NORTH_SIZES,
    PIXELS,
    REFERENCES,
    SIZE_GRID,
    TRAITS,
    WEST_SIZES,
)
from pixfold.codecs.dct.planes import Plane, Scene, on_level_grid
from pixfold.kernels.arrays import Float32s, Int64s
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Floats, floats, lane, lane_numbers, load, maximum, minimum, store, total, where
from pixfold.kernels.simd_math import clip, log2, nearest
from pixfold.kernels.simd_shuffles import shifted

# Detail across a block tends to go on in the block below it, and detail down a block in the one beside it.
_NORTH_SHARES = ((FREQUENCIES[:, 1] + 2) / (FREQUENCIES.sum(1) + 4)).astype(np.float32)  # frozen
_WHITE, _BLACK = 508.0, -512.0  # frozen
_BORDER_FIT_WEIGHT = 1 / 64  # frozen
_FLAT_ENERGY = 2000.0  # frozen
_MIDDLE_FREQUENCY = 24  # frozen
_LARGEST_SIZE = SIZE_GRID.maximum  # frozen
_INPUT_STEPS, _LARGEST_INPUT = 1 / INPUT_GRID.step, INPUT_GRID.maximum  # frozen


@inline
def on_size_grid(value: Floats) -> Floats:
    """The nearest value of SIZE_GRID, for a value that is not negative."""
    return nearest(minimum(value, _LARGEST_SIZE) * 2.0) * 0.5


@inline
def on_input_grid(value: Floats) -> Floats:
    """The nearest value of INPUT_GRID."""
    return nearest(clip(value, -_LARGEST_INPUT, _LARGEST_INPUT) * _INPUT_STEPS) * (1 / _INPUT_STEPS)


@inline
def compressed(size: Floats) -> Floats:
    """A magnitude on the logarithmic scale of the network's inputs."""
    return log2(size * 4.0 + 1.0) * 0.5


@routine
def _copy_border(plane: Plane, sources: tuple[int, int, int, int], rows: np.ndarray, start: int) -> Any:
    """Write the border less its base, and return the base as a DC level. A missing pixel is as bright as the base."""
    north, west, north_east, north_west = sources
    outside = len(plane.edges) - 1
    nearest_pixels = load(plane.edges, (north, 48)) + load(plane.edges, (west, 56))
    base = (total(nearest_pixels) * (1 if north < outside and west < outside else 2) + 8) >> 4
    for group, source in enumerate((north, west, north_east, north_west, north, west, north, west)):
        pixels = load(plane.edges, (source, LANES * group)) - (base if source < outside else 0)
        store(rows, start + LANES * group, on_level_grid(floats(pixels)))
    return 2 * base


@inline
def _levels(plane: Plane, block: int, position: int, base: Any) -> Floats:
    """Eight levels of a block, with DC taken from the base."""
    levels = floats(load(plane.levels, (block, position)))
    return where(lane_numbers() == -position, levels - base, levels)


@inline
def _slant(rows: np.ndarray, outer: int, middle: int, inner: int) -> tuple[Any, Any]:
    """Which way the detail in three lines of pixels runs: the structure tensor over its trace."""
    along_squared, across_squared, both = floats(0), floats(0), floats(0)
    for first, second in ((outer, middle), (middle, inner)):
        sums, differences = load(rows, second) + load(rows, first), load(rows, second) - load(rows, first)
        along = where(lane_numbers() > 0, sums - shifted(sums, 1), 0.0)
        across = where(lane_numbers() > 0, differences + shifted(differences, 1), 0.0)
        along_squared += along * along
        across_squared += across * across
        both += along * across
    scale = 2.0 / (total(along_squared + across_squared) + _FLAT_ENERGY)
    return total(along_squared - across_squared) * scale, 2.0 * total(both) * scale


@routine
def describe_block(scene: Scene, block: int, rows: np.ndarray, start: int) -> None:
    """Fill the row that begins at `rows[start]`, from the blocks to the west, north and north-east."""
    own, columns, outside = scene.own, scene.columns, len(scene.lengths) - 1
    y, x = divmod(block, columns)
    north, west = block - columns if y > 0 else outside, block - 1 if x > 0 else outside
    north_east = north + 1 if y > 0 and x + 1 < columns else outside
    north_west = north - 1 if y > 0 and x > 0 else outside
    sources = north, west, north_east, north_west
    base = _copy_border(own, sources, rows, start + PIXELS)
    rows[start + BASE] = base

    for number in range(scene.reference_count):
        reference, target = scene.references[number], start + REFERENCES + 128 * number
        reference_base = _copy_border(reference, sources, rows, target)
        products, squares = floats(0), floats(0)
        for position in range(0, 64, LANES):
            store(rows, target + 64 + position, on_level_grid(_levels(reference, block, position, reference_base)))
            pixels = load(rows, target + position)
            products += pixels * load(rows, start + PIXELS + position)
            squares += pixels * pixels
        rows[start + FITS + number] = total(products) * _BORDER_FIT_WEIGHT
        rows[start + FITS + 2 + number] = total(squares) * _BORDER_FIT_WEIGHT

    # For magnitudes, a missing neighbour is stood in for by the nearest that exists.
    north, west = north if y > 0 else west, west if x > 0 else north
    far = (
        north_east if north_east < outside else north,
        north_west if north_west < outside else north,
        north - columns if y > 1 else north,
        west - 1 if x > 1 else west,
    )
    for position in range(0, 64, LANES):
        north_sizes, west_sizes = abs(_levels(own, north, position, base)), abs(_levels(own, west, position, base))
        store(rows, start + NORTH_SIZES + position, north_sizes)
        store(rows, start + WEST_SIZES + position, west_sizes)
        near_sizes = west_sizes + (north_sizes - west_sizes) * load(_NORTH_SHARES, position)
        store(rows, start + NEAR_SIZES + position, on_size_grid(near_sizes))
        far_sizes = floats(0)
        for source in far:
            far_sizes += abs(_levels(own, source, position, base))
        store(rows, start + FAR_SIZES + position, on_size_grid(far_sizes * 0.25))

    traits = start + TRAITS
    edge_north, edge_west = load(rows, start + PIXELS + 48), load(rows, start + PIXELS + 56)
    brightest, darkest = maximum(edge_north, edge_west), minimum(edge_north, edge_west)
    high, low = lane(brightest, 0), lane(darkest, 0)
    for number in range(1, LANES):
        high, low = max(high, lane(brightest, number)), min(low, lane(darkest, number))
    rows[traits + 0] = min(max(_WHITE - base * 0.5 - high, 0.0), 128.0) / 64
    rows[traits + 1] = min(max(base * 0.5 + low - _BLACK, 0.0), 128.0) / 64
    rows[traits + 2], rows[traits + 3] = scene.steps[0] / 4, scene.steps[_MIDDLE_FREQUENCY] / 8
    rows[traits + 4], rows[traits + 5] = scene.lengths[north] / 4, scene.lengths[west] / 4
    rows[traits + 6] = (np.int64(scene.lengths[far[0]]) + np.int64(scene.lengths[far[1]])) / 8
    rows[traits + 7] = scene.coarseness / 4
    rows[traits + 8], rows[traits + 9] = _slant(rows, start + PIXELS, start + PIXELS + 32, start + PIXELS + 48)
    rows[traits + 10], rows[traits + 11] = _slant(rows, start + PIXELS + 8, start + PIXELS + 40, start + PIXELS + 56)
    rows[traits + 12], rows[traits + 13] = y == 0, x == 0
    rows[traits + 14], rows[traits + 15] = base / 512, scene.reference_count == 2
    store(rows, traits, on_input_grid(compressed(load(rows, traits)) - 1.0))
    store(rows, traits + LANES, on_input_grid(load(rows, traits + LANES)))


@kernel
def describe_blocks(scene: Scene, blocks: Int64s, rows: Float32s, width: int) -> None:
    """Fill one row of `width` items for each of `blocks`, which a filled scene holds."""
    for number in range(len(blocks)):
        describe_block(scene, blocks[number], rows, number * width)
