"""Where the blocks start. Only there do many coefficients vanish."""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.once_jpeg.corrections import Window
from pixfold.codecs.once_jpeg.search.analysis import Analysis, analysis
from pixfold.codecs.once_jpeg.search.inverse import is_clipped
from pixfold.codecs.once_jpeg.search.places import scattered
from pixfold.codecs.once_jpeg.transform import eight_rows, weighted_sum
from pixfold.kernels.arrays import Float32s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel, routine
from pixfold.kernels.simd import LANES, floats, ints, load, minimum, store, total

Bytes4D: TypeAlias = Annotated[np.ndarray, np.uint8, 4]

_PIXELS_A_PATCH, _FEWEST_PATCHES, _MOST_PATCHES = 8192, 4, 48
_CLOSER_LOOK = 96  # Patches, where there is reason to expect a grid.
_TRIES = 6  # For each patch that is wanted, since flat and clipped ones tell nothing.
_LEAST_CHANGES, _MOST_CLIPPED = 80, 96  # Of a patch's 256 samples.
_CLEAR_LEAD = 3.0


def shows_grid(tile: np.ndarray) -> bool:
    """A quick test of a whole tile."""
    slices, _, rows, columns = tile.shape
    count = min(max(slices * rows * columns // _PIXELS_A_PATCH, _FEWEST_PATCHES), _MOST_PATCHES)
    return (
        _best_offset(analysis(), tile, Window(0, rows, 0, columns), count, np.zeros((8, 8), np.float32))[2]
        > _CLEAR_LEAD
    )


def find_grid(plane: np.ndarray, area: Window) -> tuple[int, int]:
    """The row and the column, modulo 8, at which blocks are likeliest to start within an area."""
    count = min(_CLOSER_LOOK, area.area // 256)
    return _best_offset(analysis(), plane[None, None], area, count, np.zeros((8, 8), np.float32))[:2]


@routine
def _take_patch(picture: np.ndarray, top: int, left: int, patch: np.ndarray) -> bool:
    """Fill `patch` with luma, and say whether it has anything to tell."""
    changes, clipped = ints(0), ints(0)
    for x in range(0, 16, LANES):
        last = ints(0)
        for y in range(16):
            at = top + y, left + x
            luma = load(picture[0], at)
            if len(picture) >= 3:
                luma = (luma * 19595 + load(picture[1], at) * 38470 + load(picture[2], at) * 7471 + 32768) >> 16
            changes, clipped, last = changes + ints(luma != last), clipped + ints(is_clipped(luma)), luma
            store(patch, (y, x), floats(luma - 128))
    return total(changes) >= _LEAST_CHANGES and total(clipped) <= _MOST_CLIPPED


@routine
def _add_costs(way: Analysis, top: int, left: int, costs: np.ndarray) -> None:
    """For each offset, about how many coefficients do not vanish."""
    cosines = eight_rows(way.across, 0, 0)
    for y in range(8):
        for x in range(0, 16, LANES):
            rows = eight_rows(way.patch, y, x)
            for k in range(8):
                store(way.columns, (k, x), weighted_sum(rows, way.down, k, 0))
        for x in range(8):
            sizes = floats(0)
            for k in range(8):
                sizes += minimum(abs(weighted_sum(cosines, way.columns, k, x)), 1)
            costs[(top + y) & 7, (left + x) & 7] += total(sizes)


@kernel
def _best_offset(way: Analysis, tile: Bytes4D, area: Window, count: int, costs: Float32s2D) -> tuple[int, int, float]:
    """The best row and column, and their lead over the best offset that has neither, in about standard deviations."""
    taken = int64(0)
    for number in range(_TRIES * count):
        top = area.top + scattered(number, area.bottom - area.top - 15)
        left = area.left + scattered(number * (number + 7), area.right - area.left - 15)
        if taken < count and _take_patch(tile[number % len(tile)], top, left, way.patch):
            _add_costs(way, top, left, costs)
            taken += 1
    row = column = int64(0)
    for y in range(8):
        for x in range(8):
            if costs[y, x] < costs[row, column]:
                row, column = y, x
    runner_up = 64.0 * taken
    for y in range(8):
        for x in range(8):
            if y != row and x != column:
                runner_up = min(runner_up, costs[y, x])
    return row, column, (runner_up - costs[row, column]) / np.sqrt(max(1.0, taken))
