"""Read and write bits in kernels, highest bit first.

Nothing here checks a bound. A buffer has SLACK bytes after its last bit, and a kernel compares its cursor with the
limit often enough to stay within them.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline

SLACK = 128  # free
LONGEST = 56  # free: the most bits that one `peek` or `put` can carry.
_POSITIVE = (1 << 60) - 1  # free: spares an index the test for being negative, so that eight loads merge into one.
# `held` ends with the bits of the byte being written. `limit` is the number of bits that there are to read.
_CURSOR = np.dtype([("bit", np.int64), ("held", np.int64), ("limit", np.int64)])  # free
Cursor: TypeAlias = Annotated[Record, _CURSOR]


def new_cursor() -> Any:
    """A place at the start of a buffer."""
    return np.zeros(1, _CURSOR)[0]


@inline
def peek(data: np.ndarray, bit: int) -> int:
    """A word that starts with the LONGEST bits from `bit` on."""
    at, word = (bit >> 3) & _POSITIVE, int64(0)
    for place in range(8):
        word |= int64(data[at + place]) << (56 - 8 * place)
    return word << (bit & 7)


@inline
def highest(word: int, count: int) -> int:
    """The first 0 to 32 bits of a word."""
    return ((word >> 32) & 0xFFFFFFFF) >> (32 - count)


@inline
def bit_length(value: int) -> int:
    """As `int.bit_length`, for a value that is not negative."""
    return 64 - int64(leading_zeros(int64(value)))


@inline
def zeros_before_one(word: int) -> int:
    """The zeros that a word starts with, or LONGEST if there are more."""
    return int64(leading_zeros(word | (1 << (63 - LONGEST))))


@inline
def take(cursor: Cursor, data: np.ndarray, count: int) -> int:
    """Read 0 to 32 bits."""
    value = highest(peek(data, cursor.bit), count)
    cursor.bit += count
    return value


@inline
def take_unary(cursor: Cursor, data: np.ndarray) -> int:
    """Read zeros and the one that ends them, and return their number. It may stop early past the limit."""
    start, zeros = cursor.bit, zeros_before_one(peek(data, cursor.bit))
    while zeros == LONGEST and cursor.bit <= cursor.limit:
        cursor.bit += LONGEST
        zeros = zeros_before_one(peek(data, cursor.bit))
    cursor.bit += zeros + 1
    return cursor.bit - 1 - start


@inline
def put(cursor: Cursor, data: np.ndarray, value: int, count: int) -> None:
    """Write a value of 0 to LONGEST bits. Zeros fill its last byte."""
    bit, held = cursor.bit, (cursor.held << count) | value
    cursor.bit, cursor.held = bit + count, held
    at, word = (bit >> 3) & _POSITIVE, (held << 1) << (63 - (bit & 7) - count)
    for place in range(8):
        data[at + place] = (word >> (56 - 8 * place)) & 0xFF


@inline
def put_zeros(cursor: Cursor, data: np.ndarray, count: int) -> None:
    """Write any number of zeros."""
    while count > 0:
        put(cursor, data, int64(0), min(count, LONGEST))
        count -= LONGEST
