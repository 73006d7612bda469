"""Entropy-coded bytes to coefficients, with a note of each choice in which their writer was unlike ours."""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.formats.jpeg.code_tables import LONGEST, SHORT_BITS, CodeTables, code_tables
from pixfold.formats.jpeg.coded_segment import (
    FILL,
    MAX_FILL,
    MAX_WAITING_BITS,
    PADDING,
    RUN_CUT,
    RUN_KEPT,
    SIXTEEN_ZEROS,
    ZERO_RUNS,
    Stretch,
    block_place,
    has_ff,
    positions_from,
    up_to_lowest,
    without_lowest,
)
from pixfold.formats.jpeg.headers import MAX_COMPONENTS, MAX_END_RUN, RST0, Scan
from pixfold.formats.jpeg.huffman import SLOTS, HuffmanTable
from pixfold.kernels.arrays import Bytes, Int64s, Int64s2D, ReadOnly, Record
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros, trailing_zeros
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.registers import copy_record, load_big_endian, local_copy, shifted_down
from pixfold.kernels.simd_shorts import count_ones

_FIELDS = (
    "position",  # the next byte to fetch
    "bits",  # fetched bits, the oldest at the top, and then zeros or the bits that come next
    "count",  # how many there are; negative once more were taken than the scan has
    "block",
    "quirk_count",
    "run_left",  # blocks that the present end-of-band run still covers
    "run_length",  # blocks that the writer would now hold in a run
    "run_limit",
    "waiting_bits",
    "waiting_limit",
    "padding",
    "fill",
    # The last point that a stretch can stop at.
    "safe_unit",
    "safe_position",
    "safe_count",
    "safe_quirk_count",
)
_STATE = np.dtype([(name, np.int64) for name in _FIELDS])
_State: TypeAlias = Annotated[Record, _STATE]
_LARGEST = 0x7FFF
_UNIT_QUIRKS = 2 * 64 + 3  # Two for each block, and those of a restart and of the scan's end.
_MAX_QUIRKS = 1 << 20  # A stretch with more ends early.


class _Reader(NamedTuple):
    state: _State
    data: ReadOnly[Bytes]
    tables: CodeTables
    counts: Int64s2D
    quirks: Int64s2D
    previous_dc: Int64s


class ScanReader:
    """Reads one scan of `data`, a read-only array of bytes, into the scan's planes."""

    def __init__(self, data: np.ndarray, scan: Scan, tables: dict[int, HuffmanTable]) -> None:
        self.scan = scan
        self.counts = np.zeros((SLOTS, 256), np.int64)  # how often each table's symbols were read
        room = min((scan.units_held + 1) * _UNIT_QUIRKS, _MAX_QUIRKS)
        quirks = np.empty((room, 3), np.int64)  # Pages that stay unused take no memory.
        self._reader = _Reader(
            np.zeros(1, _STATE)[0],
            data,
            code_tables(scan, tables),
            self.counts,
            quirks,
            np.zeros(MAX_COMPONENTS, np.int64),
        )

    def read(self, position: int, unit: int) -> tuple[Stretch, int]:
        """As many units as are sound, from `unit` on, and the position of the first byte that they leave out."""
        state = np.zeros(1, _STATE)[0]
        state["position"] = state["safe_position"] = position
        state["safe_unit"], state["padding"], state["run_limit"] = unit, 0xFF, MAX_END_RUN
        state["waiting_limit"] = MAX_WAITING_BITS
        self._reader.previous_dc[:] = 0
        end = _read_stretch(self._reader._replace(state=state), self.scan)
        return Stretch(unit, int(state["safe_unit"]), self._reader.quirks[: state["safe_quirk_count"]].copy()), end


@routine
def _fetch_bytes(data: np.ndarray, position: int, bits: int, count: int) -> tuple[int, int, int]:
    while 0 <= count <= 54 and position < len(data):
        byte = int64(data[position])
        if byte == 0xFF:
            if position + 1 == len(data) or data[position + 1] != 0:
                break
            position += 1
        position += 1
        bits |= byte << (56 - count)
        count += 8
    return position, bits, count


@inline
def _fetch(state: Any, data: np.ndarray) -> None:
    """Fetch bytes until the register holds 55 bits or a marker is next."""
    word = load_big_endian(data, state.position) if state.position + 8 <= len(data) else -1
    if state.count < 0 or has_ff(word):
        state.position, state.bits, state.count = _fetch_bytes(data, state.position, state.bits, state.count)
    else:
        state.bits |= shifted_down(word, state.count)
        state.position += 63 - state.count >> 3
        state.count |= 56


@inline
def _take(state: Any, length: Any) -> Any:
    """The next `length` bits, which were fetched already."""
    value = shifted_down(shifted_down(state.bits, 1), 63 - length)
    state.bits <<= length
    state.count -= length
    return value


@inline
def _take_more(reader: _Reader, length: Any) -> Any:
    """The next `length` bits, up to 63."""
    state, value = reader.state, 0
    while length > max(state.count, 0):
        _fetch(state, reader.data)
        piece = min(length, 32)
        value, length = value << piece | _take(state, piece), length - piece
    return value << length | _take(state, length)


@routine
def _long_entry(table: Any, bits: int) -> int:
    for length in range(SHORT_BITS + 1, LONGEST + 1):
        number = table.first_listed[length] + shifted_down(bits, 64 - length) - table.first_code[length]
        if table.first_listed[length] <= number < table.first_listed[length + 1]:
            return int64(table.listed[number])
    return 0


@inline
def _symbol(reader: _Reader, slot: Any) -> Any:
    """The next symbol, or -1. Up to 16 more bits can be taken after it."""
    state, table = reader.state, reader.tables[uint32(slot)]
    if state.count < 32:
        _fetch(state, reader.data)
    entry = int64(table.short[shifted_down(state.bits, 64 - SHORT_BITS)])
    if entry == 0:
        entry = _long_entry(table, state.bits)
        if entry == 0:
            return -1
    state.bits <<= entry & 63
    state.count -= entry & 0xFF
    reader.counts[uint32(slot), uint32(entry >> 8)] += 1
    return entry >> 8


@inline
def _signed(state: Any, size: Any) -> Any:
    negative = ~state.bits >> 63
    return _take(state, size) - (negative & (1 << size) - 1)


@inline
def _note(reader: _Reader, kind: Any, value: Any) -> None:
    row = reader.state.quirk_count
    reader.quirks[row, 0], reader.quirks[row, 1], reader.quirks[row, 2] = reader.state.block, kind, value
    reader.state.quirk_count = row + 1


@inline
def _read_dc(reader: _Reader, scan: Scan, member: Any, block: np.ndarray) -> bool:
    if scan.refining:
        block[0] |= _take_more(reader, int64(1)) << scan.shift
        return True
    size = _symbol(reader, member.dc_slot)
    if not 0 <= size <= 16:
        return False
    value = reader.previous_dc[uint32(member.plane)] + _signed(reader.state, size)
    reader.previous_dc[uint32(member.plane)] = value
    block[0] = value << scan.shift
    return -_LARGEST - 1 <= value << scan.shift <= _LARGEST


@inline
def _check_run(reader: _Reader, ended: bool) -> None:
    """At a block with no symbol of its own: note if the writer would have ended the open run otherwise."""
    state = reader.state
    due = state.run_length >= state.run_limit or state.waiting_bits > state.waiting_limit
    if state.run_length > 0 and ended != due:
        _note(reader, RUN_CUT if ended else RUN_KEPT, 0)
        state.run_limit = state.run_length if ended else MAX_END_RUN
        state.waiting_limit = state.waiting_limit if ended else 64 * MAX_END_RUN


@inline
def _start_run(reader: _Reader, scan: Scan, symbol: Any) -> bool:
    """At an end-of-band symbol, or -1."""
    if symbol < 0 or (symbol > 0 and not scan.progressive):
        return False
    reader.state.run_left = (1 << (symbol >> 4)) + _take(reader.state, symbol >> 4)
    return True


@inline
def _end_symbols(reader: _Reader, scan: Scan, zero_runs: Any, empty: bool) -> None:
    """After the last of a block's own symbols."""
    if zero_runs > 0:
        _note(reader, int64(ZERO_RUNS), zero_runs)
    if empty and scan.progressive:
        _check_run(reader, empty)
    reader.state.run_length = reader.state.waiting_bits = 0


@inline
def _read_first_bits(reader: _Reader, scan: Scan, slot: Any, block: np.ndarray) -> bool:
    position = start = max(scan.first, 1)
    zero_runs = int64(0)
    while position <= scan.last:
        symbol = _symbol(reader, slot)
        if symbol > 0 and symbol & 15:
            position += symbol >> 4
            value = _signed(reader.state, symbol & 15) << scan.shift
            if position > scan.last or not -_LARGEST <= value <= _LARGEST:
                return False
            block[uint32(position)], zero_runs = value, 0
            position += 1
        elif symbol == SIXTEEN_ZEROS:
            position, zero_runs = position + 16, zero_runs + 1
        elif _start_run(reader, scan, symbol):
            break
        else:
            return False
    _end_symbols(reader, scan, zero_runs, position == start)
    return True


@inline
def _refine(reader: _Reader, scan: Scan, slot: Any, block: np.ndarray, in_run: bool) -> bool:
    """Each known coefficient gets a bit as the symbols pass over it. Those are gathered, and added at the end."""
    state, band = reader.state, -1 << scan.first & ~(-2 << scan.last)
    known, ahead, corrections = positions_from(block, int64(0)) & band, band, 0
    if not in_run:
        zero_runs = int64(0)
        while ahead:
            symbol = _symbol(reader, slot)
            if symbol & 15 == 0 and symbol != SIXTEEN_ZEROS:
                _start_run(reader, scan, symbol)
                break
            if symbol & 15 > 1:
                return False
            value, zeros = _signed(state, symbol & 1) << scan.shift, ahead & ~known
            for _ in range(symbol >> 4):
                zeros = without_lowest(zeros)
            passed = ahead & up_to_lowest(zeros)
            count = count_ones(passed & known)
            corrections, ahead = corrections << count | _take_more(reader, count), ahead ^ passed
            zero_runs += 1
            if symbol & 1:
                if zeros == 0:
                    return False
                block[uint32(trailing_zeros(zeros))], zero_runs = value, 0
        _end_symbols(reader, scan, zero_runs, ahead == band)
    count = count_ones(ahead & known)
    corrections = corrections << count | _take_more(reader, count)
    state.waiting_bits += count
    while known:
        position = uint32(63 - leading_zeros(known))
        value = int64(block[position])
        block[position] = value + ((corrections & 1) << scan.shift) * (value >> 63 | 1)
        known, corrections = known ^ 1 << int64(position), corrections >> 1
    return True


@inline
def _read_ac(reader: _Reader, scan: Scan, slot: Any, block: np.ndarray) -> bool:
    state = reader.state
    in_run = state.run_left > 0
    if in_run:
        _check_run(reader, not in_run)
    if scan.refining:
        sound = _refine(reader, scan, slot, block, in_run)
    else:
        sound = in_run or _read_first_bits(reader, scan, slot, block)
    if state.run_left > 0:
        state.run_left -= 1
        state.run_length += 1
    return sound


@routine
def _byte_of_next_bit(data: np.ndarray, position: int, count: int) -> int:
    """Step back over the bytes that `count` fetched bits came from."""
    for _ in range((count + 7) // 8):
        position -= 2 if data[position - 1] == 0 and data[position - 2] == 0xFF else 1
    return position


@inline
def _read_padding(reader: _Reader) -> None:
    state = reader.state
    length = state.count & 7
    bits, mask = _take(state, length), (1 << length) - 1
    if bits != state.padding & mask:
        state.padding = 0 if bits == 0 else 0xFF & ~mask | bits
        _note(reader, PADDING, state.padding)


@inline
def _read_restart(reader: _Reader, number: Any) -> bool:
    state, data = reader.state, reader.data
    start = position = state.position
    while position < len(data) and data[position] == 0xFF and position - start <= MAX_FILL:
        position += 1
    if state.count != 0 or position in (start, len(data)) or data[position] != RST0 + (number & 7):
        return False
    if position - start - 1 != state.fill:
        state.fill = position - start - 1
        _note(reader, FILL, state.fill)
    state.position, state.run_length, state.waiting_bits = position + 1, 0, 0
    for plane in range(MAX_COMPONENTS):
        reader.previous_dc[plane] = 0
    return True


@kernel
def _read_stretch(given: _Reader, scan: Scan) -> int:
    state = local_copy(given.state)
    reader = _Reader(state, given.data, given.tables, given.counts, given.quirks, given.previous_dc)
    start, sound = state.safe_unit, True
    row, column = divmod(start, scan.columns)
    next_restart = start + scan.restart_interval
    state.block = -1
    for unit in range(start, scan.units_held):
        if state.quirk_count + _UNIT_QUIRKS > len(reader.quirks):
            break
        if unit == next_restart:
            next_restart += scan.restart_interval
            _read_padding(reader)
            if state.run_left > 0 or not _read_restart(reader, unit // scan.restart_interval - 1):
                break
        for number in range(len(scan.members)):
            member = scan.members[number]
            plane = scan.planes[member.plane]
            block = plane[block_place(plane, member, row, column)]
            state.block += 1
            if sound and scan.first == 0:
                sound = _read_dc(reader, scan, member, block)
            if sound and scan.last > 0:
                sound = _read_ac(reader, scan, member.ac_slot, block)
        if not sound or state.count < 0:
            break
        if state.run_left == 0:
            if unit + 1 == scan.units:
                _read_padding(reader)
            state.safe_unit, state.safe_quirk_count = unit + 1, state.quirk_count
            state.safe_position, state.safe_count = state.position, state.count
        row, column = (row, column + 1) if column + 1 < scan.columns else (row + 1, 0)
    copy_record(given.state, state)
    return _byte_of_next_bit(reader.data, state.safe_position, state.safe_count)
