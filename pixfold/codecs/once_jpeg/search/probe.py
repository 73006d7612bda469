"""A first look at a tile, at a few hundred pixels. Every picture pays for it, so it takes microseconds."""

import functools
from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.colours import LATTICES, Colouring, Lattice, pixels_at
from pixfold.codecs.once_jpeg.search.inverse import Conversion, clipped_channels, conversion, distance, nearest
from pixfold.codecs.once_jpeg.search.places import scattered
from pixfold.kernels.arrays import Bytes2D, Bytes3D, Int32s3D, Int64s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel, routine
from pixfold.kernels.simd import LANES, ints, lane, mask_bits, total
from pixfold.kernels.simd_shorts import count_ones

LEAST_PIXELS = 4096  # A smaller tile would notice the time.
LEAST_SIDE = 24  # Of a picture whose coefficients are sought.
_GLANCE, _LOOK = 48, 768  # Pixels for a first count, and for a second if that is promising.
# The shares of pixels on a lattice from which it may pay, and does. By chance it is a quarter.
_PROMISING, _LIKELY, _CERTAIN = 0.55, 0.72, 0.9
_PRIOR = 4  # Misses that are assumed, so that a few pixels prove nothing.
# A drawing's few hues may all lie on a lattice by chance.
_LEAST_HUES, _CERTAIN_HUES = 6, 16


class Clues(NamedTuple):
    """What a tile seems to be."""

    colouring: Colouring
    is_certain: bool  # That Y, Cb and Cr are cheaper than the channels.
    has_grid: bool  # It may consist of DCT blocks.


def look_at(tile: np.ndarray, for_grid: bool) -> Clues | None:
    """None for a tile that shows no trace of a decoder."""
    slices, channels, rows, columns = tile.shape
    if tile.dtype != np.uint8 or slices * rows * columns < LEAST_PIXELS:
        return None
    number, is_certain = 0, 0
    if channels >= 3:
        pixels = np.empty((3, _LOOK), np.uint8)
        number, is_certain = _find_lattice(*_conversions(), tile.reshape(slices, channels, -1), pixels)
    colouring, has_grid = Colouring.numbered(number), False
    if for_grid and min(rows, columns) >= LEAST_SIDE and rows * columns >= LEAST_PIXELS:
        from pixfold.codecs.once_jpeg.search.grid import shows_grid

        is_video = colouring.lattice is not None and colouring.lattice.black > 0
        has_grid = not is_video and (bool(is_certain) or shows_grid(tile))
    return Clues(colouring, bool(is_certain), has_grid) if number or has_grid else None


@functools.cache
def _conversions() -> tuple[np.ndarray, np.ndarray]:
    return np.array(LATTICES, np.int64), np.stack([conversion(lattice).weights for lattice in LATTICES])


@routine
def _gather(tile: np.ndarray, count: int, pixels: np.ndarray) -> None:
    for number in range(count):
        picture, at = tile[number % len(tile) * max(1, len(tile) // count)], scattered(number, tile.shape[2])
        is_new = False  # One flat colour would count many times.
        for channel in range(3):
            is_new |= picture[channel, at] != picture[channel, max(at, 1) - 1]
        for channel in range(3):
            pixels[channel, number] = picture[channel, at] * is_new


@routine
def _count_hits(way: Conversion, blue_first: bool, pixels: np.ndarray, count: int) -> tuple[float, int]:
    """The share of pixels on the lattice, of those that are neither grey nor clipped; and about how many hues."""
    hits, telling, hues = ints(0), ints(0), int64(0)
    for at in range(0, count, LANES):
        first, green, third = pixels_at(pixels, at)
        rgb = (third, green, first) if blue_first else (first, green, third)
        tells = (clipped_channels(rgb) == 0) & ((first != green) | (third != green))
        hit = tells & (distance(way.lattice, nearest(way, rgb), rgb) == 0)
        hits, telling = hits + ints(hit), telling + ints(tells)
        if count > _GLANCE:
            hue, is_hit = ((first - green) * 11 + (third - green) * 3) & 63, mask_bits(hit)
            for number in range(LANES):
                hues |= (is_hit >> number & 1) << int64(lane(hue, number))
    return total(hits) / (total(telling) + (_PRIOR if count > _GLANCE else 1)), count_ones(hues)


@kernel
def _find_lattice(lattices: Int64s2D, weights: Int32s3D, tile: Bytes3D, pixels: Bytes2D) -> tuple[int, int]:
    """The number of the likeliest colouring, or 0; and 1 if that is certain."""
    best, best_share, is_certain, gathered = int64(0), _LIKELY, False, int64(_GLANCE)
    _gather(tile, gathered, pixels)
    for number in range(2 * len(lattices)):
        row, blue_first = lattices[number // 2], number % 2 == 1
        way = Conversion(Lattice(row[0], row[1], row[2], row[3], row[4], row[5], row[6]), weights[number // 2])
        if _count_hits(way, blue_first, pixels, int64(_GLANCE))[0] > _PROMISING:
            if gathered < _LOOK:
                gathered = int64(_LOOK)
                _gather(tile, gathered, pixels)
            share, hues = _count_hits(way, blue_first, pixels, gathered)
            if share > best_share and hues >= (_LEAST_HUES if share > _CERTAIN else _CERTAIN_HUES):
                best, best_share, is_certain = number + 1, share, share > _CERTAIN and hues >= _CERTAIN_HUES
    return best, int64(is_certain)
