"""Whether the encoder gives a plane a palette. The stream records it, so this may change."""

import math
import threading

import numpy as np

from pixfold.codecs.lanes.palette import PALETTE_TOP, code_colours
from pixfold.entropy.range_coder import finish_encoding, start_encoding
from pixfold.kernels.arrays import Int32s, Int64s
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros, trailing_zeros
from pixfold.kernels.jit import kernel, routine
from pixfold.kernels.simd_shorts import count_ones

_WORDS = 1 << 18  # Of the bitmap, which has a bit for each colour.
_PROBES = 512
_COLOUR_BITS, _PAIR_BITS = 4, 6
_DOUBT = 1.5  # Scattered colours cost up to so many times the guess.
_FAR = 1024
_kept = threading.local()  # Fresh memory would cost more than the marking.


@routine
def _nearest(bitmap: np.ndarray, colour: int) -> tuple[int, int]:
    """The values in use with this colour's key that are next below and next above its own."""
    start, value, below, above = colour >> 8 << 2, colour & PALETTE_TOP, -_FAR, _FAR
    for number in range(4):
        word, lower = bitmap[start + number], min(max(value - 64 * number, -1), 64)
        under = word & ((1 << lower) - 1 if 0 <= lower < 64 else -(lower > 0))
        over = word & (-2 << lower if 0 <= lower < 64 else -(lower < 0))
        below = 64 * number + 63 - leading_zeros(under) if under else below
        above = min(64 * number + trailing_zeros(over), above) if over else above
    return below, above


@kernel
def _mark(plane: Int32s, first: Int32s, second: Int32s, error: float, bitmap: Int64s) -> tuple[int, float, int]:
    """Set each colour's bit. Returns the number of colours, the bits that they save, and a guess at their cost."""
    for place in range(len(plane)):
        bitmap[uint32(first[place] << 10 | second[place] << 2 | plane[place] >> 6)] |= 1 << (plane[place] & 63)
    colours, words, saved = int64(0), int64(0), 0.0
    for place in range(_WORDS):
        colours, words = colours + count_ones(bitmap[place]), words + (bitmap[place] != 0)
    for probe in range(_PROBES):
        place = probe * 0x9E3779B1 % len(plane)
        if plane[place] == plane[place - 1] == plane[place - 2] and first[place] == first[place - 2]:
            continue  # A flat stretch costs next to nothing anyway.
        below, above = _nearest(bitmap, first[place] << 16 | second[place] << 8 | plane[place])
        run = min(plane[place] + above >> 1, PALETTE_TOP) - max(plane[place] + below >> 1, -1)
        saved += math.log2((1 + 3 * error) / (1 + 3 * error / run))
    return colours, saved / _PROBES * len(plane), colours * _COLOUR_BITS + words * _PAIR_BITS


@kernel
def _list(bitmap: Int64s, colours: Int64s) -> None:
    count = 0
    for place in range(_WORDS):
        word = bitmap[place]
        while word:
            colours[uint32(count)], word, count = place << 6 | trailing_zeros(word), word & word - 1, count + 1


def choose_palette(plane: np.ndarray, first: np.ndarray, second: np.ndarray, error: float) -> tuple[np.ndarray, float]:
    """The colours of a flat plane and its references, and the bits that listing them would save; or none."""
    if not hasattr(_kept, "bitmap"):
        _kept.bitmap = np.empty(_WORDS, np.int64)
    _kept.bitmap.fill(0)
    count, saved, cost = _mark(plane, first, second, error, _kept.bitmap)
    saved -= len(plane) / 10  # A tenth of a bit a sample pays for the time that a palette takes.
    colours = np.empty(count * (saved > cost), np.int64)
    if saved > cost:
        _list(_kept.bitmap, colours)
    if cost < saved < _DOUBT * cost:
        code_colours(coder := start_encoding(8 * count + 16), colours, PALETTE_TOP)
        cost = 8 * len(finish_encoding(coder) or b"")
    return (colours, saved - cost) if saved > cost else (colours[:0], 0.0)
