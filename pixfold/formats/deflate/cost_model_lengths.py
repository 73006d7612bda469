"""Code a block's code lengths before its tokens, by comparing them with those of a parse of our own.

Frozen: part of the file format.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pixfold.entropy.range_coder import Coder
from pixfold.formats.deflate.huffman import MAX_BITS
from pixfold.formats.deflate.parse import DISTANCES, END_OF_BLOCK, SYMBOLS
from pixfold.formats.deflate.softmax import CODE_LENGTH, Choice, code_choice
from pixfold.formats.deflate.tables import FIXED_LENGTHS, predict_lengths
from pixfold.kernels.arrays import Int64s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel

_COUNT_STEPS = np.array([1, 2, 3, 5, 9, 17, 65])  # frozen
_RELATIONS = 34  # frozen
# Each range is coded after a new trial parse, which uses all the true lengths that are known by then.
_RANGES = ((DISTANCES, SYMBOLS), (END_OF_BLOCK, DISTANCES), (0, END_OF_BLOCK))  # frozen


def code_lengths(
    coder: Coder,
    choice: Any,
    plain: np.ndarray,
    trial_counts: Callable[[np.ndarray], np.ndarray],
    before: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write or fill `lengths`. `before` has the last block's, and `plain` the bytes that trial parses cover."""
    absent = np.bincount(plain, minlength=SYMBOLS) == 0
    absent[END_OF_BLOCK:] = False
    counts = trial_counts(np.array(list(FIXED_LENGTHS), np.int64))
    known = SYMBOLS
    for start, stop in _RANGES:
        trial = _guesses(counts)
        trial[trial == 0] = min(trial.max() + 1, MAX_BITS)
        trial[known:] = lengths[known:]
        counts, known = trial_counts(trial), start
        sureness = np.where(absent, len(_COUNT_STEPS) + 1, np.searchsorted(_COUNT_STEPS, counts, "right"))
        _code_range(coder, choice, _guesses(counts), sureness, before, lengths, start, stop)


def _guesses(counts: np.ndarray) -> np.ndarray:
    counts[END_OF_BLOCK] = 1
    return np.array(list(predict_lengths(counts, False)), np.int64)


@inline
def _relation(length: int, other: int) -> int:
    if other == 0:
        return 31 + (length > 0)
    return length - other + MAX_BITS if length else 33


@kernel
def _code_range(
    coder: Coder,
    choice: Choice,
    guesses: Int64s,
    sureness: Int64s,
    before: Int64s,
    lengths: Int64s,
    start: int,
    stop: int,
) -> None:
    group = (start > 0) + (start == DISTANCES)
    room, deepest = 1 << MAX_BITS, 0  # What a complete code has left, in codes of the greatest length.
    for symbol in range(END_OF_BLOCK, DISTANCES if start == 0 else END_OF_BLOCK):
        room -= 1 << MAX_BITS - lengths[symbol] if lengths[symbol] else 0
    last = second = 0
    error = 0  # Of the last guess.
    for symbol in range(start, stop):
        guess, sure = guesses[symbol], sureness[symbol]
        # Residuals of filters are about as often negative as positive.
        mirror = lengths[END_OF_BLOCK - symbol] if 128 < symbol < END_OF_BLOCK else 0
        for length in range(MAX_BITS + 1):
            share = 1 << MAX_BITS - length if length else 0
            choice.scores[length] = -16.0 if share > room else -min(abs(length - guess), 3) * (1.0 if guess else 0.5)
            choice.features[length, 0] = _relation(length, guess) + _RELATIONS * sure
            choice.features[length, 1] = _relation(length, guess) + _RELATIONS * (5 * group + error + 2)
            choice.features[length, 2] = _relation(length, last) + _RELATIONS * (
                3 * (guess > 0) + group + 6 * (second == last)
            )
            choice.features[length, 3] = _relation(length, before[symbol]) + _RELATIONS * (3 * (guess > 0) + group)
            choice.features[length, 4] = _relation(length, mirror) + _RELATIONS * (guess > 0)
            choice.features[length, 5] = _relation(length, deepest) + _RELATIONS * sure
            choice.features[length, 6] = 4 * group + (0 < share == room & -room) + 2 * (share == room)
        length = code_choice(coder, choice, int64(CODE_LENGTH), int64(7), int64(MAX_BITS + 1), lengths[symbol])
        lengths[symbol], last, second, deepest = length, length, last, max(deepest, length)
        error = min(max(length - guess, -2), 2) if length and guess else error
        room -= 1 << MAX_BITS - length if length else 0
