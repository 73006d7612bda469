"""Deflate's alphabets, and the parse: which bytes of the plain data are literals and which are matches.

A parse has a byte for each plain byte. A literal is 0. A match begins with its distance less one, high byte first and
the top bit set, then its length less three; the rest of it is zeros. So all zeros is a valid parse, and equal tokens
are equal bytes. Plain data and parses are followed by SLACK zeros, which lets kernels read whole words.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.kernels.arrays import Bytes, Int64s
from pixfold.kernels.casts import int64
from pixfold.kernels.intrinsics import cgutils, intrinsic, ir, trailing_zeros, types
from pixfold.kernels.jit import inline, kernel

MIN_MATCH, MAX_MATCH, WINDOW = 3, 258, 1 << 15  # frozen
SLACK = 2 * MAX_MATCH  # frozen

# One array holds both alphabets: literals, the end of the block and lengths, then distances from DISTANCES on.
END_OF_BLOCK, FIRST_LENGTH, DISTANCES, SYMBOLS = 256, 257, 288, 320  # frozen
LAST_LENGTH, LAST_DISTANCE = 285, DISTANCES + 29  # frozen

EXTRA_BITS = np.zeros(SYMBOLS, np.int64)  # frozen
EXTRA_BITS[FIRST_LENGTH + 4 : LAST_LENGTH] = np.arange(24) // 4
EXTRA_BITS[DISTANCES + 2 : LAST_DISTANCE + 1] = np.arange(28) // 2
BASES = np.zeros(SYMBOLS, np.int64)  # frozen
for _first, _last, _least in (FIRST_LENGTH, LAST_LENGTH, MIN_MATCH), (DISTANCES, LAST_DISTANCE, 1):
    BASES[_first : _last + 1] = np.cumsum([_least, *(1 << EXTRA_BITS[_first:_last])])
BASES[LAST_LENGTH] = MAX_MATCH
# frozen
LENGTH_SYMBOLS = END_OF_BLOCK + np.searchsorted(BASES[FIRST_LENGTH : LAST_LENGTH + 1], range(MAX_MATCH + 1), "right")
# Distances less one: those under 256, then those above in steps of 128.
# frozen
_DISTANCE_SYMBOLS = (DISTANCES - 1) + np.searchsorted(
    BASES[DISTANCES : LAST_DISTANCE + 1] - 1, [*range(256), *range(0, WINDOW, 128)], "right"
)


@intrinsic
def word_at(_: Any, data: Any, position: Any) -> Any:
    """The eight bytes from `position` on, as a little-endian int64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        if context.enable_boundscheck:
            for index in values[1], builder.add(values[1], ir.Constant(ir.IntType(64), 7)):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        address = builder.bitcast(builder.gep(array.data, [values[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.int64(data, types.int64), emit


@inline
def common_length(plain: np.ndarray, earlier: int, position: int, known: int, most: int) -> int:
    """How many bytes, up to `most`, are equal at the two places, given that the first `known` are."""
    while known < most:
        difference = word_at(plain, earlier + known) ^ word_at(plain, position + known)
        if difference:
            return min(known + (trailing_zeros(difference) >> 3), most)
        known += 8
    return most


@inline
def distance_symbol(distance: int) -> Any:
    """The symbol whose range holds `distance`."""
    return _DISTANCE_SYMBOLS[distance - 1 if distance <= 256 else 256 + (distance - 1 >> 7)]


@inline
def length_at(parse: np.ndarray, position: int) -> Any:
    """The number of bytes that the token at `position` covers."""
    return int64(parse[position + 2]) + MIN_MATCH if parse[position] else 1


@inline
def distance_at(parse: np.ndarray, position: int) -> Any:
    """The distance of the match at `position`."""
    return ((int64(parse[position]) & 0x7F) << 8 | int64(parse[position + 1])) + 1


@inline
def length_symbol_at(parse: np.ndarray, position: int) -> Any:
    """The longest length has two spellings. A fourth byte of 1 marks the one that zlib never writes."""
    length = length_at(parse, position)
    return LAST_LENGTH - 1 if length == MAX_MATCH and parse[position + 3] else LENGTH_SYMBOLS[length]


@inline
def put_match(parse: np.ndarray, position: int, length: int, distance: int) -> None:
    """Write a match over zeros."""
    parse[position] = 0x80 | distance - 1 >> 8
    parse[position + 1] = distance - 1 & 0xFF
    parse[position + 2] = length - MIN_MATCH


@kernel
def count_symbols(plain: Bytes, parse: Bytes, position: int, end: int, counts: Int64s) -> None:
    """Add the symbols of the tokens from `position` to `end` to `counts`."""
    while position < end:
        if parse[position]:
            counts[length_symbol_at(parse, position)] += 1
            counts[distance_symbol(distance_at(parse, position))] += 1
        else:
            counts[plain[position]] += 1
        position += length_at(parse, position)


@kernel
def skip_equal_tokens(parse: Bytes, other: Bytes, position: int, end: int, count: int) -> int:
    """The position after `count` tokens, or at `end`, or at the first token whose bytes differ in `other`."""
    equal = position  # All bytes before this are.
    for _ in range(count):
        length = length_at(parse, position)
        while equal < min(position + length, end) and word_at(parse, equal) == word_at(other, equal):
            equal += 8
        if position + length > end:
            break
        for place in range(max(equal, position), position + length):
            if parse[place] != other[place]:
                return position
        position += length
    return position


@kernel
def next_longest_match(parse: Bytes, position: int, end: int) -> int:
    """Where the next match of MAX_MATCH bytes begins, or `end`."""
    while position < end and length_at(parse, position) != MAX_MATCH:
        position += length_at(parse, position)
    return min(position, end)
