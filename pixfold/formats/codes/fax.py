"""CCITT Group 3 and Group 4 streams (ITU-T T.4 and T.6): rows, and the fill bits and ends of line between them.

Frozen: part of the file format.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pixfold.formats.codes.bits import SLACK, Cursor, highest, new_cursor, peek, put, put_zeros, take, take_unary
from pixfold.formats.codes.fax_reading import LOST, WHOLE, read_row, skip_to_end_of_line, without_empty_runs
from pixfold.formats.codes.fax_rows import END_MARKS, close, find_changes, paint, write_row
from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError
from pixfold.formats.steps.base import Flow, SizedStep, member_of, require
from pixfold.formats.steps.mispredictions import Tail, with_tail
from pixfold.formats.steps.streams import Streams
from pixfold.kernels.arrays import Bytes, Int32s2D, Int64s, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

_MAX_COLUMNS = 1 << 20  # frozen
_LINE_ZEROS = 11  # frozen: an end of line is these and a one.
# A row's mark: whether it lacks its end of line, whether it is coded alone among mixed rows, and then its fill bits.
_NO_END_OF_LINE, _ALONE, _FILL_SHIFT, _MAX_FILL = 1, 2, 2, (1 << 14) - 1  # frozen
_CLOSINGS = 0, 2, 6  # frozen: the ends of line after the last row.
_REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")  # free
_MAX_LITERAL_SHARE = 0.2  # free: past this, modelling a page would save nothing.


class Rows(enum.IntEnum):
    """How rows are coded."""

    ALONE = 0  # One-dimensional Group 3.
    MIXED = 1  # Two-dimensional Group 3: a bit before each row says how.
    AGAINST_ABOVE = 2  # Group 4.


_ROWS_ALONE, _ROWS_MIXED = int(Rows.ALONE), int(Rows.MIXED)  # frozen


class Dialect(NamedTuple):
    """What a file's tags say of its streams."""

    columns: int
    rows: int  # One of Rows.
    ends_of_line: bool  # Whether one comes before each row.
    alignment: int  # Fill bits make a row start, or its end of line end, at a multiple of this: 1, 8 or 16.
    lowest_first: bool  # The order of bits in the stream's bytes.

    @property
    def row_bytes(self) -> int:
        """Of the packed pixels."""
        return -(-self.columns // 8)


class LiteralRow(NamedTuple):
    """A row whose code is not the standard's choice."""

    row: int
    bits: int


class _Page(NamedTuple):
    """One stream's rows, and room to work on them."""

    dialect: Dialect
    packed: Bytes
    marks: Uint16s  # for each row.
    literal_bits: Int64s  # For each row: 0, or the length of a code that is not the standard's choice.
    changes: Int32s2D  # By a row's parity.


@dataclass(frozen=True)
class Fax(Streams):
    """A CCITT stream for each stretch of the source, which is rows of packed pixels. A 1 is what the code calls black.

    Rows are counted on from one stream to the next.
    """

    ID = 23
    dialect: Dialect
    closing: int
    marks: Buffer  # Two bytes a row, little-endian. They go on with zeros.
    literal_rows: tuple[LiteralRow, ...]  # In rising order.
    literals: Buffer  # Their codes, each filled to whole bytes.
    tails: tuple[Tail, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        _check(self.dialect)
        require(self.closing in _CLOSINGS and len(self.marks) % 2 == 0, "CCITT settings")
        require(all(0 <= row < 1 << 62 and 0 < bits < 1 << 31 for row, bits in self.literal_rows), "CCITT rows")
        rows, lengths = np.array(self.literal_rows, np.int64).reshape(-1, 2).T
        require((np.diff(rows) > 0).all() and (-(-lengths // 8)).sum() == len(self.literals), "CCITT rows")
        literals, literal_cursor = Flow([self.literals]).take(len(self.literals), SLACK), new_cursor()
        marks, tails, top = np.frombuffer(self.marks, "<u2"), {tail.stream: tail for tail in self.tails}, 0
        for number, packed in enumerate(self.stretches(SLACK)):
            page = _new_page(self.dialect, packed)
            bottom = top + len(page.marks)
            own = slice(*np.searchsorted(rows, [top, bottom]))
            page.marks[: len(marks[top:bottom])] = marks[top:bottom]
            page.literal_bits[rows[own] - top], top = lengths[own], bottom
            yield with_tail(self._write(page, literals, literal_cursor), tails.get(number))

    def _write(self, page: _Page, literals: np.ndarray, literal_cursor: Any) -> Iterator[Buffer]:
        cursor, row = new_cursor(), 0
        reserve = _row_room(self.dialect) + int(page.literal_bits.max()) // 8
        while row < len(page.marks):
            written = np.empty(min(CHUNK_BYTES, len(page.packed)) + reserve, np.uint8)
            cursor["bit"], cursor["limit"] = cursor["bit"] % 8, 8 * (len(written) - reserve)
            row = _write_rows(cursor, written, page, row, literal_cursor, literals)
            yield _in_file_order(self.dialect, written[: cursor["bit"] // 8]).data
            release_pages(page.packed)
        yield _ending(self.dialect, int(cursor["held"]), int(cursor["bit"]) % 8, self.closing)


class FaxUnpacker:
    """Unpacks streams one after another, and notes how to make each again."""

    def __init__(self, dialect: Dialect) -> None:
        _check(dialect)
        self._dialect, self._count = dialect, 0
        self._marks, self._literals = bytearray(), bytearray()
        self._literal_rows: list[LiteralRow] = []
        self._tails: dict[int, list[Tail]] = {closing: [] for closing in _CLOSINGS}
        self._stream_bytes = 0

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes of packed rows that `stream` holds."""
        dialect, cursor = self._dialect, new_cursor()
        if size // dialect.row_bytes > 8 * len(stream):
            raise NotModelledError("a CCITT stream is too short for its picture")
        page = _new_page(dialect, scratch_array((size + SLACK,), np.uint8))
        bits, cursor["limit"] = _in_file_order(dialect, Flow([stream]).take(len(stream), SLACK)), 8 * len(stream)
        starts, trial = np.zeros(len(page.marks), np.int64), np.empty(_row_room(dialect), np.uint8)
        coded = np.full((2, 2 * dialect.columns + 4 * END_MARKS), dialect.columns, np.int32)
        if (row := _read_rows(cursor, bits, page, coded, starts, new_cursor(), trial)) < len(page.marks):
            raise NotModelledError(f"row {row} of a CCITT stream is damaged, cut short or in uncompressed mode")
        for row in np.flatnonzero(page.literal_bits).tolist():
            (start, skipped), length = divmod(int(starts[row]), 8), int(page.literal_bits[row])
            code = np.unpackbits(bits[start : start + length // 8 + 2])[skipped : skipped + length]
            self._literal_rows.append(LiteralRow(len(self._marks) // 2 + row, length))
            self._literals += np.packbits(code).data
        self._marks += page.marks.astype("<u2").tobytes()
        whole, used = divmod(int(cursor["bit"]), 8)
        for closing, tails in self._tails.items():
            if stream[whole:] != _ending(dialect, int(bits[whole]) >> (8 - used), used, closing):
                tails.append(Tail(self._count, whole, stream[whole:]))
        self._count, self._stream_bytes = self._count + 1, self._stream_bytes + len(stream)
        return page.packed[:size]

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> Fax:
        """The step that makes all the streams again, from a source that gives their packed rows."""
        if len(self._literals) > max(1024, _MAX_LITERAL_SHARE * self._stream_bytes):
            raise NotModelledError("too many rows of a CCITT stream are not coded as the standard says")
        closing, used = min(_CLOSINGS, key=lambda closing: len(self._tails[closing])), len(self._marks.rstrip(b"\0"))
        rows = self._marks[: used + used % 2], tuple(self._literal_rows), self._literals
        return Fax(source, sizes, self._dialect, closing, *rows, tuple(self._tails[closing]))


def _check(dialect: Dialect) -> None:
    member_of(Rows, dialect.rows, "CCITT settings")
    require(0 < dialect.columns <= _MAX_COLUMNS and dialect.alignment in (1, 8, 16), "CCITT settings")


def _new_page(dialect: Dialect, packed: np.ndarray) -> _Page:
    rows, rest = divmod(len(packed) - SLACK, dialect.row_bytes)
    require(rest == 0, "CCITT rows")
    changes = np.full((2, dialect.columns + END_MARKS), dialect.columns, np.int32)
    plain = dialect._replace(rows=int(dialect.rows))  # An enumeration would get kernels of its own.
    return _Page(plain, packed, scratch_array((rows,), np.uint16), scratch_array((rows,), np.int64), changes)


def _row_room(dialect: Dialect) -> int:
    """More bytes than a row and its fill bits can take."""
    return 6 * dialect.columns + _MAX_FILL // 8 + SLACK


def _in_file_order(dialect: Dialect, data: np.ndarray) -> np.ndarray:
    return _REVERSED[data] if dialect.lowest_first else data


def _ending(dialect: Dialect, last: int, count: int, closing: int) -> bytes:
    """The low `count` bits of `last`, so many ends of line, and zeros to fill a byte."""
    word, length = (3, _LINE_ZEROS + 2) if dialect.rows == Rows.MIXED else (1, _LINE_ZEROS + 1)
    last &= (1 << count) - 1
    for _ in range(closing):
        last, count = (last << length) | word, count + length
    ending = (last << (-count % 8)).to_bytes(-(-count // 8), "big")
    return ending.translate(_REVERSED.tobytes()) if dialect.lowest_first else ending


@inline
def _usual_fill(dialect: Dialect, bit: int) -> int:
    return -(bit + (_LINE_ZEROS + 1) * dialect.ends_of_line) & (dialect.alignment - 1)


@kernel
def _write_rows(cursor: Cursor, bits: Bytes, page: _Page, row: int, literal_cursor: Cursor, literals: Bytes) -> int:
    """Go on from `row` until the cursor's limit or the page's end, and return the row reached."""
    dialect = page.dialect
    while row < len(page.marks) and cursor.bit < cursor.limit:
        mark, changes = int64(page.marks[row]), page.changes[row & 1]
        put_zeros(cursor, bits, (mark >> _FILL_SHIFT) ^ _usual_fill(dialect, cursor.bit))
        if dialect.ends_of_line and not mark & _NO_END_OF_LINE:
            put(cursor, bits, int64(1), int64(_LINE_ZEROS + 1))
        alone = dialect.rows == _ROWS_ALONE
        if dialect.rows == _ROWS_MIXED:
            alone = mark & _ALONE != 0
            put(cursor, bits, int64(alone), int64(1))
        find_changes(page.packed, row * ((dialect.columns + 7) >> 3), dialect.columns, changes)
        for left in range(page.literal_bits[row], 0, -8):
            put(cursor, bits, take(literal_cursor, literals, int64(8)) >> max(0, 8 - left), min(8, left))
        if not page.literal_bits[row]:
            write_row(cursor, bits, dialect.columns, changes, page.changes[1 - (row & 1)], alone)
        row += 1
    return row


@inline
def _read_mark(cursor: Cursor, bits: np.ndarray, dialect: Dialect) -> int:
    """Read what comes before a row's code, and return its mark, or -1."""
    start, fill = cursor.bit, _usual_fill(dialect, cursor.bit)
    if not dialect.ends_of_line:
        mark = -1 if take(cursor, bits, fill) else 0
    else:
        found = take_unary(cursor, bits) - _LINE_ZEROS
        mark = (found ^ fill) << _FILL_SHIFT if found <= _MAX_FILL else -1
        if found < 0:
            mark, cursor.bit = (fill << _FILL_SHIFT) | _NO_END_OF_LINE, start
    return mark | (_ALONE * take(cursor, bits, int64(dialect.rows == _ROWS_MIXED)))


@kernel
def _read_rows(
    cursor: Cursor, bits: Bytes, page: _Page, coded: Int32s2D, starts: Int64s, trial_cursor: Cursor, trial: Bytes
) -> int:
    """Returns the rows read. Each is written again into `trial`, to see whether it needs a literal.

    `coded` has room for two rows' changes with their empty runs.
    """
    columns, row_bytes = page.dialect.columns, (page.dialect.columns + 7) >> 3
    close(page.changes[1], int64(0), columns)
    for row in range(len(page.marks)):
        changes, above = page.changes[row & 1], page.changes[1 - (row & 1)]
        mark = _read_mark(cursor, bits, page.dialect)
        alone, start = page.dialect.rows == _ROWS_ALONE or mark & _ALONE != 0, cursor.bit
        state = LOST if mark < 0 else read_row(cursor, bits, columns, coded[row & 1], coded[1 - (row & 1)], alone)
        # Where rows have ends of line, whatever lies before the next belongs to this one, and a bad row stops there.
        marked = page.dialect.ends_of_line and not mark & _NO_END_OF_LINE
        sought = state != LOST and marked and (state != WHOLE or row + 1 < len(page.marks))
        if not ((sought and skip_to_end_of_line(cursor, bits)) or state == WHOLE) or cursor.bit == start:
            return row
        without_empty_runs(coded[row & 1], columns, changes)
        page.marks[row], starts[row], trial_cursor.bit = mark, start, 0
        paint(page.packed[row * row_bytes :], columns, changes)
        write_row(trial_cursor, trial, columns, changes, above, alone)
        length = cursor.bit - start
        alike = trial_cursor.bit == length
        for done in range(0, length if alike else 0, 32):
            alike &= highest(peek(bits, start + done) ^ peek(trial, done), min(32, length - done)) == 0
        page.literal_bits[row] = 0 if alike else length
    return len(page.marks)
