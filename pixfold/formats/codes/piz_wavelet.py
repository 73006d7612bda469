"""PIZ's Haar wavelet on 16-bit words. It is exact in both directions.

Frozen: part of the file format.
"""

from collections.abc import Iterator

import numpy as np

NARROW = 1 << 14  # frozen: where all words are below this, no sum or difference wraps.
_HALF = 1 << 15  # frozen


def transform(words: np.ndarray, narrow: bool) -> None:
    """Replace rows and columns of uint16 with their coefficients."""
    for first, second in _pairs(words):
        if narrow:
            a, b = first.view(np.int16).astype(np.int32), second.view(np.int16)
            first[...], second[...] = (a + b) >> 1, a - b
        else:
            a, b = first.astype(np.int32) ^ _HALF, second.astype(np.int32)
            first[...], second[...] = ((a + b) >> 1) + _HALF * (a < b), a - b


def undo(words: np.ndarray, narrow: bool) -> None:
    """The inverse of `transform`."""
    for first, second in reversed(list(_pairs(words))):
        if narrow:
            mean, difference = first.view(np.int16), second.view(np.int16).astype(np.int32)
            a = mean + (difference & 1) + (difference >> 1)
            first[...], second[...] = a, a - difference
        else:
            difference = second.astype(np.int32)
            b = first - (difference >> 1)
            first[...], second[...] = difference + b - _HALF, b


def _pairs(words: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The words that each pass takes together: across and then down, among every word, every second, and so on."""
    step = 1
    while 2 * step <= min(words.shape):
        level = words[::step, ::step][: words.shape[0] // step, : words.shape[1] // step]
        yield level[:, :-1:2], level[:, 1::2]
        yield level[:-1:2], level[1::2]
        step *= 2
