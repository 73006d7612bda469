"""One row of a fax, as its changes: the columns, in rising order, where the colour differs from that on the left.

A row starts white. A list of changes ends with the row's width, END_MARKS times.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.formats.codes.bits import LONGEST, Cursor, peek, put, zeros_before_one
from pixfold.formats.codes.fax_words import (
    HORIZONTAL,
    MODE_CODES,
    PASS,
    RUN_CODES,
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
