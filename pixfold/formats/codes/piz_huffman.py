"""PIZ's Huffman code of 16-bit words, with one more symbol that repeats the word before.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.formats.codes.bits import LONGEST, Cursor, peek, put, take
from pixfold.kernels.arrays import Bytes, Int64s, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel

MAX_LENGTH = LONGEST  # frozen: of a code. No block is large enough to need more.
_LENGTH_BITS, _COUNT_BITS = 6, 8  # frozen
# In a table, what stands for two unused symbols, and for a counted run of them.
_SHORT_ZEROS, _LONG_ZEROS, _LEAST_LONG_ZEROS = 59, 63, 6  # frozen
_MOST_REPEATS, _OLD_LEAST_REPEATS = 255, 33  # frozen


@inline
def _after(weights: np.ndarray, one: int, other: int, by_symbol: bool) -> bool:
    return weights[one] > weights[other] or (by_symbol and weights[one] == weights[other] and one > other)


@inline
def _sift_up(heap: np.ndarray, hole: int, top: int, item: int, weights: np.ndarray, by_symbol: bool) -> None:
    while hole > top and _after(weights, heap[(hole - 1) // 2], item, by_symbol):
        heap[hole], hole = heap[(hole - 1) // 2], (hole - 1) // 2
    heap[hole] = item


@inline
def _settle(heap: np.ndarray, top: int, count: int, item: int, weights: np.ndarray, by_symbol: bool) -> None:
    """Move the hole at `top` down to a leaf, and then `item` up from there, as GCC's library does."""
    hole = top
    while 2 * hole + 1 < count:
        child = 2 * hole + 2
        if child == count or _after(weights, heap[child], heap[child - 1], by_symbol):
            child -= 1
        heap[hole], hole = heap[child], child
    _sift_up(heap, hole, top, item, weights, by_symbol)


@kernel
def find_lengths(weights: Int64s, by_symbol: bool, heap: Int64s, merged: Int64s, lengths: Int64s) -> None:
    """The code lengths for two weights or more, which it uses up. The other arrays are as long."""
    count = len(weights)
    for at in range(count):
        heap[at], lengths[at] = at, 0
    for top in range(count // 2 - 1, -1, -1):
        _settle(heap, top, count, heap[top], weights, by_symbol)
    for left in range(count - 1, 0, -1):
        lightest = heap[0]
        _settle(heap, int64(0), left, heap[left], weights, by_symbol)
        survivor = heap[0]
        _settle(heap, int64(0), left - 1, heap[left - 1], weights, by_symbol)
        weights[survivor] += weights[lightest]
        _sift_up(heap, left - 1, int64(0), survivor, weights, by_symbol)
        heap[left], merged[left] = lightest, survivor  # The heap has no more use for that place.
    for at in range(1, count):  # From the last merge to the first.
        lengths[merged[at]] += 1
        lengths[heap[at]] = lengths[merged[at]]


def first_codes(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each length, its lowest code and its number of codes. Longer codes take the lower values."""
    counts, firsts = np.bincount(lengths, minlength=MAX_LENGTH + 1), np.zeros(MAX_LENGTH + 1, np.int64)
    for length in range(MAX_LENGTH, 1, -1):
        firsts[length - 1] = (firsts[length] + counts[length]) >> 1
    counts[0] = 0
    return firsts, counts.astype(np.int64)


@kernel
def assign_codes(lengths: Int64s, firsts: Int64s, codes: Int64s) -> None:
    """Symbols of one length take its codes in turn. This uses up `firsts`."""
    for symbol in range(len(lengths)):
        codes[symbol] = firsts[lengths[symbol]] & ((1 << lengths[symbol]) - 1)
        firsts[lengths[symbol]] += 1


@kernel
def write_table(cursor: Cursor, bits: Bytes, lengths: Int64s) -> None:
    """At most a byte for each length."""
    at = 0
    while at < len(lengths):
        zeros = 0
        while at + zeros < len(lengths) and zeros < _LEAST_LONG_ZEROS + _MOST_REPEATS and not lengths[at + zeros]:
            zeros += 1
        if zeros >= _LEAST_LONG_ZEROS:
            put(cursor, bits, _LONG_ZEROS << _COUNT_BITS | zeros - _LEAST_LONG_ZEROS, int64(_LENGTH_BITS + _COUNT_BITS))
        else:
            put(cursor, bits, _SHORT_ZEROS + zeros - 2 if zeros > 1 else lengths[at], int64(_LENGTH_BITS))
        at += max(1, zeros)


@kernel
def read_table(cursor: Cursor, bits: Bytes, lengths: Int64s) -> bool:
    """Fill an array of zeros. Returns whether the table is sound."""
    at = 0
    while at < len(lengths) and cursor.bit <= cursor.limit:
        value = take(cursor, bits, int64(_LENGTH_BITS))
        if value == _LONG_ZEROS:
            at += _LEAST_LONG_ZEROS + take(cursor, bits, int64(_COUNT_BITS))
        elif value >= _SHORT_ZEROS:
            at += value - _SHORT_ZEROS + 2
        elif value > MAX_LENGTH:
            return False
        else:
            lengths[at], at = value, at + 1
    return at == len(lengths) and cursor.bit <= cursor.limit


@kernel
def write_words(cursor: Cursor, bits: Bytes, words: Uint16s, lengths: Int64s, codes: Int64s, old_runs: bool) -> None:
    """The tables start at word 0, and end with the symbol for repeats. A word takes at most 8 bytes."""
    at, repeat = 0, len(lengths) - 1
    while at < len(words):
        word, repeats = int64(words[at]), 0
        while at + repeats + 1 < len(words) and repeats < _MOST_REPEATS and words[at + repeats + 1] == word:
            repeats += 1
        pays = lengths[word] + lengths[repeat] + _COUNT_BITS < lengths[word] * repeats
        counted = repeats >= _OLD_LEAST_REPEATS if old_runs else pays
        for _ in range(1 if counted else 1 + repeats):
            put(cursor, bits, codes[word], lengths[word])
        if counted:
            put(cursor, bits, codes[repeat], lengths[repeat])
            put(cursor, bits, int64(repeats), int64(_COUNT_BITS))
        at += 1 + repeats


@kernel
def read_words(cursor: Cursor, bits: Bytes, firsts: Int64s, counts: Int64s, symbols: Int64s, words: Uint16s) -> bool:
    """`symbols` are sorted by length, with -1 for that of repeats. Returns whether the code fills `words`."""
    at = 0
    while at < len(words) and cursor.bit < cursor.limit:
        ahead, length, shorter = peek(bits, cursor.bit), 1, 0
        while length <= MAX_LENGTH:
            place = ((ahead >> (64 - length)) & ((1 << length) - 1)) - firsts[length]
            if 0 <= place < counts[length]:
                break
            shorter, length = shorter + counts[length], length + 1
        if length > MAX_LENGTH:
            return False
        symbol, cursor.bit = symbols[shorter + place], cursor.bit + length
        count = 1 if symbol >= 0 else take(cursor, bits, int64(_COUNT_BITS))
        if at + count > len(words) or (symbol < 0 and not at):
            return False
        word = symbol if symbol >= 0 else int64(words[at - 1])
        for _ in range(count):
            words[at], at = word, at + 1
    return at == len(words)
