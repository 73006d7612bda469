"""LZW as in TIFF and GIF. The predicted code is that of the longest string in the table.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError
from pixfold.formats.steps.base import Flow, SizedStep, require
from pixfold.formats.steps.mispredictions import (
    COUNTERS,
    NO_CODES,
    Tail,
    add_exceptions,
    checked_exceptions,
    room_for_exceptions,
    settle,
    tail_of,
    with_tail,
)
from pixfold.formats.steps.streams import Streams
from pixfold.kernels.arrays import Bytes, Int64s, Record, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

TIFF = 0  # frozen: in place of GIF's code size: 8 bits, codes highest bit first, and widths that grow one code early.
_MAX_WIDTH = 12  # frozen
_CODES = 1 << _MAX_WIDTH  # frozen
_DAMAGED, _TOO_LONG = -1, -2  # free

# free
_TABLE = np.dtype(
    [
        *COUNTERS,
        ("tiff", np.int64),
        ("clear", np.int64),  # The code after the single bytes. The one after it ends the stream.
        ("period", np.int64),
        ("since_clear", np.int64),  # -1 before a stream's first code.
        ("position", np.int64),  # -1 after its last.
        ("bits", np.int64),
        ("bit_count", np.int64),
        # For each code: where its string has occurred, its length, and 256 times its prefix's code plus its last byte.
        ("starts", np.int64, _CODES),
        ("lengths", np.int64, _CODES),
        ("keys", np.int32, _CODES),
        ("codes", np.uint16, 256 * _CODES),  # By key. Never cleared, so an entry holds only if `keys` agrees.
    ],
    align=True,
)
_Table: TypeAlias = Annotated[Record, _TABLE]


class Dialect(NamedTuple):
    """Settings that hold from one stream on."""

    stream: int
    code_size: int
    period: int  # A clear code is predicted after this many others. 0 for never.


_FIRST_DIALECT = Dialect(0, TIFF, 3836)  # frozen: libtiff's.


@dataclass(frozen=True)
class Lzw(Streams):
    """An LZW stream for each stretch of the source."""

    ID = 13
    dialects: tuple[Dialect, ...]
    exceptions: tuple[int, ...]
    tails: tuple[Tail, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        table, exceptions = np.zeros(1, _TABLE)[0], checked_exceptions(self.exceptions, _CODES)
        dialects, tails = {item.stream: item for item in self.dialects}, {item.stream: item for item in self.tails}
        dialect = _FIRST_DIALECT
        for number, plain in enumerate(self.stretches()):
            dialect = dialects.get(number, dialect)
            require(dialect.code_size in (TIFF, *range(2, 9)) and 0 <= dialect.period < 1 << 62, "LZW settings")
            yield with_tail(_write(table, dialect, plain, exceptions, NO_CODES), tails.get(number))


class LzwUnpacker:
    """Unpacks streams one after another, and notes how to make each again."""

    def __init__(self) -> None:
        self.code_size = TIFF  # Of the next stream.
        self._table, self._count = np.zeros(1, _TABLE)[0], 0
        self._dialects: list[Dialect] = []
        self._exceptions: list[int] = []
        self._tails: list[Tail] = []

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes that `stream` holds."""
        if self.code_size == TIFF and len(stream) > 1 and stream[0] == 0 and stream[1] & 1:
            raise NotModelledError("LZW of the kind before TIFF 6 is not modelled")
        plain, codes = self._read(stream, size)
        dialect = self._dialects[-1] if self._dialects else _FIRST_DIALECT
        clears = np.flatnonzero(codes == self._table["clear"])
        runs = np.diff(clears, prepend=-1, append=len(codes)) - 1
        # The last run of codes was not ended by a clear code, and a writer may clear early if its ratio falls.
        period = int(runs[:-1].max(initial=0))
        if dialect.code_size == self.code_size and runs.max() <= dialect.period:
            period = period if period and np.count_nonzero(runs == period) > 2 else dialect.period
        if dialect[1:] != (self.code_size, period):
            dialect = Dialect(self._count, self.code_size, period)
            self._dialects.append(dialect)
        found, self._table["used"] = room_for_exceptions(len(codes)), 0
        if tail := tail_of(self._count, stream, _write(self._table, dialect, plain, found, codes)):
            self._tails.append(tail)
        add_exceptions(self._exceptions, found[: self._table["used"]])
        self._count += 1
        return plain

    def _read(self, stream: Buffer, size: int) -> tuple[np.ndarray, np.ndarray]:
        count = _DAMAGED
        if size <= _CODES * len(stream):
            plain = scratch_array((size,), np.uint8)
            codes = scratch_array((len(stream) * 8 // (1 + (self.code_size or 8)) + 1,), np.uint16)
            _begin(self._table, Dialect(0, self.code_size, 0))
            count = _read_codes(self._table, Flow([stream]).take(len(stream), 2), plain, codes)
        if count < 0:
            cause = "is damaged or cut short" if count == _DAMAGED else "holds more than its picture"
            raise NotModelledError(f"an LZW stream {cause}")
        return plain, codes[:count]

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> Lzw:
        """The step that makes all the streams again, from a source that gives their plain data."""
        return Lzw(source, sizes, tuple(self._dialects), tuple(self._exceptions), tuple(self._tails))


def _begin(table: _Table, dialect: Dialect) -> None:
    table["tiff"], table["clear"] = dialect.code_size == TIFF, 1 << (dialect.code_size or 8)
    table["period"], table["since_clear"] = dialect.period, -1
    table["position"] = table["bits"] = table["bit_count"] = table["index"] = 0


def _write(
    table: _Table, dialect: Dialect, plain: np.ndarray, exceptions: np.ndarray, truth: np.ndarray
) -> Iterator[Buffer]:
    _begin(table, dialect)
    while table["position"] >= 0:
        written = np.empty(min(CHUNK_BYTES, 2 * len(plain) + 64), np.uint8)
        filled = _write_codes(table, plain, exceptions, truth, written)
        require(filled >= 0, "LZW codes")
        yield written[:filled].data
        release_pages(plain)


@inline
def _last_code(table: _Table) -> int:
    return table.clear + 1 + max(table.since_clear, 0)


@inline
def _width(table: _Table) -> int:
    width = _MAX_WIDTH
    while _last_code(table) + table.tiff < 1 << width - 1:
        width -= 1
    return width


@inline
def _length_of(table: _Table, code: int) -> int:
    """0 if the table has no such string."""
    return 1 if code < table.clear else table.lengths[code] if table.clear + 1 < code <= _last_code(table) else 0


@kernel
def _read_codes(table: _Table, stream: Bytes, plain: Bytes, codes: Uint16s) -> int:
    """Fill `plain`, and return the number of codes that this took. Two zeros follow the stream."""
    bit = count = position = 0
    while position < len(plain):
        width = _width(table)
        if bit + width > 8 * (len(stream) - 2):
            return _DAMAGED
        first, second, third = int64(stream[bit >> 3]), stream[(bit >> 3) + 1], int64(stream[(bit >> 3) + 2])
        if table.tiff:
            code = (first << 16 | int64(second) << 8 | third) >> 24 - width - (bit & 7) & (1 << width) - 1
        else:
            code = (third << 16 | int64(second) << 8 | first) >> (bit & 7) & (1 << width) - 1
        codes[count], count, bit = code, count + 1, bit + width
        if code == table.clear:
            table.since_clear = 0
            continue
        length = _length_of(table, code)
        if length == 0 or position + length > len(plain):
            return _TOO_LONG if length else _DAMAGED
        for place in range(length):
            plain[position + place] = code if length == 1 else plain[table.starts[code] + place]
        table.since_clear = max(table.since_clear, 0) + 1
        if _last_code(table) < _CODES:
            table.starts[_last_code(table)], table.lengths[_last_code(table)] = position, length + 1
        position += length
    return count


@inline
def _code_for(table: _Table, key: int) -> int:
    code = int64(table.codes[key])
    return code if table.clear + 1 < code <= _last_code(table) and table.keys[code] == key else 0


@inline
def _predict(table: _Table, plain: np.ndarray) -> int:
    if table.since_clear < 0:
        return table.clear
    if table.position == len(plain):
        return table.clear + 1
    if table.since_clear == table.period > 0:
        return table.clear
    code = int64(plain[table.position]) & table.clear - 1
    for place in range(table.position + 1, len(plain)):
        longer = _code_for(table, code << 8 | int64(plain[place]))
        if longer == 0:
            break
        code = longer
    return code


@kernel
def _write_codes(table: _Table, plain: Bytes, exceptions: Int64s, truth: Uint16s, written: Bytes) -> int:
    """Go on until `written` is full or the stream ends. Returns the bytes written, or -1 on an impossible code."""
    filled = 0
    while table.position >= 0 and filled < len(written) - 3:
        code, width = settle(table, _predict(table, plain), exceptions, truth), _width(table)
        ends = code == table.clear + 1
        spare = -(table.bit_count + width) & 7 if ends else 0
        if table.tiff:
            table.bits = ((table.bits & 0xFF) << width | code) << spare
        else:
            table.bits |= code << table.bit_count
        table.bit_count += width + spare
        while table.bit_count >= 8:
            table.bit_count -= 8
            written[filled], filled = (table.bits >> table.bit_count if table.tiff else table.bits) & 0xFF, filled + 1
            table.bits >>= 0 if table.tiff else 8
        if ends:
            table.position = -1
        elif code == table.clear:
            table.since_clear = 0
        else:
            length = _length_of(table, code)
            if length == 0 or table.position + length > len(plain):
                return -1
            table.position += length
            key = code << 8 | int64(plain[min(table.position, len(plain) - 1)])
            known, table.since_clear = _code_for(table, key), max(table.since_clear, 0) + 1
            if _last_code(table) < _CODES:
                table.lengths[_last_code(table)], table.keys[_last_code(table)] = length + 1, key
                table.codes[key] = known if known else _last_code(table)
    return filled
