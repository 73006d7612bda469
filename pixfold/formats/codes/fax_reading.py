"""Read one row of a fax as libtiff does, since that is what people have seen of a row which breaks the standard.

Unlike those of fax_rows.py, these lists of changes keep a run of no pixels, as two equal changes. The next row is
coded against them.
"""

import numpy as np

from pixfold.formats.codes.bits import Cursor, highest, peek
from pixfold.formats.codes.fax_rows import END_MARKS, close
from pixfold.formats.codes.fax_words import HORIZONTAL, MODE_BITS, MODE_SYMBOLS, PASS, RUN_BITS, RUN_SYMBOLS
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, routine

# A row's code fills it exactly; or it does not, but has pixels all the same; or nothing can be made of it.
WHOLE, BAD, LOST = range(3)
_LINE_ZEROS = 11
_STRAIGHT_DOWN = 3  # Among the vertical modes.


@inline
def at_end_of_line(bits: np.ndarray, bit: int) -> bool:
    """Whether fill bits or an end of line start here."""
    return highest(peek(bits, bit), int64(_LINE_ZEROS)) == 0


@routine
def _take_run(cursor: Cursor, bits: np.ndarray, colour: int) -> int:
    """A run's length. If it has no last code word, -1 less the length so far."""
    length = 0
    while cursor.bit <= cursor.limit:
        entry = int64(RUN_SYMBOLS[colour, highest(peek(bits, cursor.bit), int64(RUN_BITS))])
        if entry == 0:
            break
        cursor.bit += entry & 0xFF
        if entry >> 8 < 64:
            return length + (entry >> 8)
        length += ((entry >> 8) - 63) << 6
    return -1 - length


@inline
def _last(changes: np.ndarray, count: int) -> int:
    return int64(changes[uint32(count - 1)]) if count else int64(0)


@routine
def _white_from(changes: np.ndarray, count: int, reached: int, columns: int) -> int:
    """End a bad row: its last run goes as far as it had `reached`, if that is inside the row, and the rest is white."""
    if _last(changes, count) < reached <= columns:
        changes[count], count = reached, count + 1
    if count & 1:
        changes[count], count = _last(changes, count), count + 1
    close(changes, count, columns)
    return BAD


@routine
def read_row(
    cursor: Cursor, bits: np.ndarray, columns: int, changes: np.ndarray, above: np.ndarray, alone: bool
) -> int:
    """The inverse of `write_row`, for any choice of modes. Returns WHOLE, BAD or LOST."""
    position, count, colour, above_at, runs_left = int64(0), int64(0), int64(0), int64(0), int64(0)
    while position < columns or runs_left:
        if cursor.bit > cursor.limit or count + 2 + END_MARKS >= len(changes):
            return LOST
        if alone or runs_left:
            length, runs_left = _take_run(cursor, bits, colour), max(0, runs_left - 1)
            if not alone and (length < 0 or position + length > columns):
                return LOST  # libtiff may lose the next row too.
            if length < 0:
                return _white_from(changes, count, position - 1 - length, columns)
            change = position + length
        else:
            entry = int64(MODE_SYMBOLS[highest(peek(bits, cursor.bit), int64(MODE_BITS))])
            if entry == 0:
                close(changes, count, columns)  # The colour goes on to the end.
                return BAD if at_end_of_line(bits, cursor.bit) and position == _last(changes, count) else LOST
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
            change = above[uint32(above_at)] + mode - _STRAIGHT_DOWN
            above_at = above_at - 1 if mode < _STRAIGHT_DOWN and above_at else above_at + 1
        if not position <= change <= columns:
            return _white_from(changes, count, position if change < position else int64(0), columns)
        if change < columns:
            changes[uint32(count)], count = change, count + 1
        position, colour = change, 1 - colour
        if alone and count > 1 and not colour and _last(changes, count - 2) == position:
            count -= 2  # Among runs, a white and a black one that are both empty are dropped.
    close(changes, count, columns)
    return WHOLE if cursor.bit <= cursor.limit else LOST


@routine
def skip_to_end_of_line(cursor: Cursor, bits: np.ndarray) -> bool:
    """Move on to the next one, if there is any."""
    bit = cursor.bit
    while bit + _LINE_ZEROS < cursor.limit:
        if at_end_of_line(bits, bit):
            cursor.bit = bit
            return True
        bit += 1
    return False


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
