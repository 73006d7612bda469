"""One row of a fax, as its changes: the columns, in rising order, where the colour differs from that on the left.

A row starts white. A list of changes ends with the row's width, END_MARKS times.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.formats.codes.bits import LONGEST, Cursor, highest, peek, put, zeros_before_one
from pixfold.formats.codes.fax_words import (
    HORIZONTAL,
    MODE_BITS,
    MODE_CODES,
    MODE_SYMBOLS,
    PASS,
    RUN_BITS,
    RUN_CODES,
    RUN_SYMBOLS,
)
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, routine

END_MARKS = 3  # free
_LONGEST_RUN = 2560  # frozen: that has a code word.


@inline
def close(changes: np.ndarray, count: int, columns: int) -> None:
    """End a list after `count` changes."""
    for at in range(count, count + END_MARKS):
        changes[at] = columns


@routine
def find_changes(packed: np.ndarray, start: int, columns: int, changes: np.ndarray) -> None:
    """List the changes of the row at byte `start`."""
    column = count = 0
    while column < columns:
        alike = zeros_before_one(peek(packed, 8 * start + column) ^ -(count & 1))
        column += alike
        if alike < LONGEST and column < columns:
            changes[uint32(count)], count = column, count + 1
    close(changes, count, columns)


@routine
def paint(packed: np.ndarray, columns: int, changes: np.ndarray) -> None:
    """Set the black pixels of a row of zeros."""
    at = 0
    while changes[at] < columns:
        left, right = int64(changes[at]), int64(changes[at + 1]) - 1
        first, last = 0xFF >> (left & 7), (0xFF80 >> (right & 7)) & 0xFF
        if left >> 3 == right >> 3:
            packed[uint32(left >> 3)] |= first & last
        else:
            packed[uint32(left >> 3)] |= first
            for byte in range((left >> 3) + 1, right >> 3):
                packed[uint32(byte)] = 0xFF
            packed[uint32(right >> 3)] = last
        at += 2


@inline
def _put_word(cursor: Cursor, bits: np.ndarray, word: int) -> None:
    put(cursor, bits, word >> 8, word & 0xFF)


@routine
def _put_run(cursor: Cursor, bits: np.ndarray, colour: int, length: int) -> None:
    while length >= 64:
        part = min(length, _LONGEST_RUN) >> 6
        _put_word(cursor, bits, RUN_CODES[colour, 63 + part])
        length -= part << 6
    _put_word(cursor, bits, RUN_CODES[colour, length])


@routine
def write_row(
    cursor: Cursor, bits: np.ndarray, columns: int, changes: np.ndarray, above: np.ndarray, alone: bool
) -> None:
    """Write a row `alone`, as runs, or else against the row above."""
    position, at, above_at = int64(-1), int64(0), int64(0)
    while position < columns:
        change, colour = int64(changes[uint32(at)]), at & 1
        if alone:
            _put_run(cursor, bits, colour, change - max(position, 0))
            position, at = change, at + 1
            continue
        while above[uint32(above_at)] <= position:
            above_at += 1
        opposite = above_at + ((above_at ^ colour) & 1)
        offset = change - above[uint32(opposite)]
        if above[uint32(opposite + 1)] < change:
            _put_word(cursor, bits, MODE_CODES[PASS])
            position = int64(above[uint32(opposite + 1)])
        elif abs(offset) <= 3:
            _put_word(cursor, bits, MODE_CODES[uint32(offset + 3)])
            position, at = change, at + 1
        else:
            _put_word(cursor, bits, MODE_CODES[HORIZONTAL])
            _put_run(cursor, bits, colour, change - max(position, 0))
            position, at = int64(changes[at + 1]), at + 2
            _put_run(cursor, bits, 1 - colour, position - change)


@routine
def _take_run(cursor: Cursor, bits: np.ndarray, colour: int) -> int:
    """A run's length, or -1."""
    length = 0
    while cursor.bit <= cursor.limit:
        entry = int64(RUN_SYMBOLS[colour, highest(peek(bits, cursor.bit), int64(RUN_BITS))])
        if entry == 0:
            break
        cursor.bit += entry & 0xFF
        if entry >> 8 < 64:
            return length + (entry >> 8)
        length += ((entry >> 8) - 63) << 6
    return -1


@routine
def read_row(
    cursor: Cursor, bits: np.ndarray, columns: int, changes: np.ndarray, above: np.ndarray, alone: bool
) -> bool:
    """The inverse of `write_row`, for any choice of modes. Returns whether the code fills the row exactly.

    These lists keep a run of no pixels, as two equal changes. libtiff's do too, and it reads the next row against them.
    """
    position, count, colour, above_at, runs_left = int64(0), int64(0), int64(0), int64(0), int64(0)
    while position < columns or runs_left:
        if cursor.bit > cursor.limit or count + END_MARKS >= len(changes):
            return False
        if alone or runs_left:
            change, runs_left = position + _take_run(cursor, bits, colour), max(0, runs_left - 1)
        else:
            entry = int64(MODE_SYMBOLS[highest(peek(bits, cursor.bit), int64(MODE_BITS))])
            if entry == 0:
                return False
            cursor.bit += entry & 0xFF
            while count and above[uint32(above_at)] <= position:
                above_at += 2
            mode = entry >> 8
            if mode == PASS:
                position, above_at = int64(above[uint32(above_at + 1)]), above_at + 2
                continue
            if mode == HORIZONTAL:
                runs_left = 2
                continue
            change = above[uint32(above_at)] + mode - 3
            above_at = above_at - 1 if mode < 3 and above_at else above_at + 1
        if not position <= change <= columns:
            return False
        if change < columns:
            changes[uint32(count)], count = change, count + 1
        position, colour = change, 1 - colour
        if alone and count > 1 and not colour and (changes[uint32(count - 3)] if count > 2 else 0) == position:
            count -= 2  # Among runs, libtiff drops a white and a black one that are both empty.
    close(changes, count, columns)
    return cursor.bit <= cursor.limit


@routine
def without_empty_runs(coded: np.ndarray, columns: int, changes: np.ndarray) -> None:
    """List the true changes of a row that `read_row` has read."""
    at = count = 0
    while coded[at] < columns:
        if count and changes[count - 1] == coded[at]:
            count -= 1
        else:
            changes[count], count = coded[at], count + 1
        at += 1
    close(changes, count, columns)
