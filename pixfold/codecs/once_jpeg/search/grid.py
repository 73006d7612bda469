"""Where the blocks start. Only there do many coefficients vanish."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.once_jpeg.corrections import Window
from pixfold.codecs.once_jpeg.search.analysis import DCT
from pixfold.codecs.once_jpeg.search.inverse import is_clipped
from pixfold.codecs.once_jpeg.search.places import scattered
from pixfold.codecs.once_jpeg.transform import eight_rows, weighted_sum
from pixfold.kernels.arrays import Float32s2D, Float32s3D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, floats, ints, load, minimum, store, total

Bytes4D: TypeAlias = Annotated[np.ndarray, np.uint8, 4]

_PIXELS_A_PATCH, _FEWEST_PATCHES, _MOST_PATCHES = 8192, 4, 48
_CLOSER_LOOK = 96  # Patches, where there is reason to expect a grid.
_TRIES = 6  # For each patch that is wanted, since flat, drawn and clipped ones tell nothing.
_LEAST_CHANGES, _MOST_CLIPPED = 100, 96  # Of a patch's 256 samples: from the one above, and from the one to the right.
_HINT = 2.5  # The lead of all the patches together, in about standard deviations, that earns a closer look.
_CLEAR_LEAD = 3.0  # Of one patch, in coefficients.
_LEAST_VOTES, _LEAST_SHARE = 3, 0.15  # Of the patches, that must have a clear lead at one offset.
_MOST_ZEROS = 20  # Coefficients that vanish exactly. In a JPEG they keep rounding's noise, but not in a drawing.
_COSINES = DCT.T.copy()


class _Tally(NamedTuple):
    patch: Float32s2D  # 16 x 16 samples of luma, and below them their columns' frequencies.
    # For each: its cost in this patch, its cost in all, the patches in which it clearly leads, and this one's zeros.
    offsets: Float32s3D


def _new_tally() -> _Tally:
    return _Tally(np.empty((24, 16), np.float32), np.zeros((4, 8, 8), np.float32))


def shows_grid(tile: np.ndarray) -> bool:
    """A quick test of a whole tile."""
    slices, _, rows, columns = tile.shape
    count = min(max(slices * rows * columns // _PIXELS_A_PATCH, _FEWEST_PATCHES), _MOST_PATCHES)
    return _shows_grid(tile, Window(0, rows, 0, columns), count, _new_tally())


def find_grid(plane: np.ndarray, area: Window) -> tuple[int, int]:
    """The row and the column, modulo 8, at which blocks are likeliest to start within an area."""
    return _find_grid(plane[None, None], area, min(_CLOSER_LOOK, area.area // 256), _new_tally())


@inline
def _luma(picture: np.ndarray, y: int, x: int) -> Ints:
    first = load(picture, (0, y, x))
    if len(picture) < 3:
        return first
    return (first * 19595 + load(picture, (1, y, x)) * 38470 + load(picture, (2, y, x)) * 7471 + 32768) >> 16


@routine
def _take_patch(picture: np.ndarray, top: int, left: int, least: int, patch: np.ndarray) -> bool:
    """Fill `patch`, and say whether it has anything to tell."""
    down, across, clipped = ints(0), ints(0), ints(0)
    for x in range(0, 16, LANES):
        last = _luma(picture, top, left + x)
        for y in range(16):
            luma = _luma(picture, top + y, left + x)
            down, clipped, last = down + ints(luma != last), clipped + ints(is_clipped(luma)), luma
            across += ints(load(picture, (0, top + y, left + x)) != load(picture, (0, top + y, left + 1 + 6 * (x > 0))))
            store(patch, (y, x), floats(luma - 128))
    return min(total(down), total(across)) >= least and total(clipped) <= _MOST_CLIPPED


@routine
def _leader(costs: np.ndarray) -> tuple[int, int, float]:
    """The best row and column, and their lead over the best offset that has neither."""
    row = column = int64(0)
    for y in range(8):
        for x in range(8):
            if costs[y, x] < costs[row, column]:
                row, column = y, x
    runner_up = 1e9
    for y in range(8):
        for x in range(8):
            if y != row and x != column:
                runner_up = min(runner_up, costs[y, x])
    return row, column, runner_up - costs[row, column]


@routine
def _count_patch(tally: _Tally, top: int, left: int) -> None:
    """An offset's cost is about the number of coefficients that do not vanish."""
    cosines, own = eight_rows(_COSINES, 0, 0), tally.offsets[0]
    for y in range(8):
        for x in range(0, 16, LANES):
            rows = eight_rows(tally.patch, y, x)
            for k in range(8):
                store(tally.patch, (16 + k, x), weighted_sum(rows, DCT, k, 0))
        for x in range(8):
            sizes, zeros = floats(0), ints(0)
            for k in range(8):
                size = minimum(abs(weighted_sum(cosines, tally.patch, 16 + k, x)), 1)
                sizes, zeros = sizes + size, zeros + ints(size < 0.01)
            tally.offsets[3, (top + y) & 7, (left + x) & 7] = total(zeros)
            own[(top + y) & 7, (left + x) & 7] = total(sizes)
            tally.offsets[1, (top + y) & 7, (left + x) & 7] += total(sizes)
    row, column, lead = _leader(own)
    tally.offsets[2, row, column] += lead > _CLEAR_LEAD and tally.offsets[3, row, column] <= _MOST_ZEROS


@routine
def _count_patches(tile: np.ndarray, area: Window, first: int, count: int, least: int, tally: _Tally) -> int:
    taken = int64(0)
    for number in range(first, first + _TRIES * count):
        top = area.top + scattered(number, area.bottom - area.top - 15)
        left = area.left + scattered(number * (number + 7), area.right - area.left - 15)
        if taken < count and _take_patch(tile[number % len(tile)], top, left, least, tally.patch):
            _count_patch(tally, top, left)
            taken += 1
    return taken


@kernel
def _shows_grid(tile: Bytes4D, area: Window, count: int, tally: _Tally) -> bool:
    taken = _count_patches(tile, area, int64(0), count, int64(_LEAST_CHANGES), tally)
    if _leader(tally.offsets[1])[2] <= _HINT * np.sqrt(taken):
        return False
    taken += _count_patches(tile, area, _TRIES * count, 2 * count + 8, int64(_LEAST_CHANGES), tally)
    row, column, _ = _leader(tally.offsets[1])
    return tally.offsets[2, row, column] >= max(_LEAST_VOTES, _LEAST_SHARE * taken)


@kernel
def _find_grid(tile: Bytes4D, area: Window, count: int, tally: _Tally) -> tuple[int, int]:
    if _count_patches(tile, area, int64(0), count, int64(_LEAST_CHANGES), tally) < count // 4:
        _count_patches(tile, area, int64(0), count, int64(_LEAST_CHANGES // 4), tally)
    return _leader(tally.offsets[1])[:2]
