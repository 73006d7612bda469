"""Coefficients to entropy-coded bytes. Any coefficients and quirks give some bytes, within the buffer's bounds.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.formats.jpeg.code_tables import CODE_TABLE, CodeTables, code_tables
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
from pixfold.kernels.arrays import Bytes, Int64s, Int64s2D, Record
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros, trailing_zeros
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.registers import copy_record, load_big_endian, local_copy, shifted_down, store_big_endian
from pixfold.kernels.simd_shorts import count_ones
from pixfold.system.scratch import release_pages

# free
_FIELDS = (
    *("unit", "block", "quirk"),  # the next of each
    *("filled", "bits", "count"),  # whole bytes that wait to be stuffed, and the bits of an unfinished one
    "position",  # bytes of output
    *("run", "run_limit"),  # blocks of the open end-of-band run
    *("waiting", "most_waiting", "waiting_pieces"),  # its correction bits, and the pieces that they are kept in
    *("padding", "fill"),
)
_STATE = np.dtype([(name, np.int64) for name in _FIELDS])  # free
_State: TypeAlias = Annotated[Record, _STATE]
_CHUNK_BYTES = 1 << 17  # free
_STUFFING_BYTES = 1 << 12  # free
# free: more than 64 blocks and fill bytes can add to those that wait. A run's correction bits come on top.
_UNIT_BYTES = 1 << 15
_NO_CODES = np.zeros(SLOTS, CODE_TABLE)  # free


class _Writer(NamedTuple):
    state: _State
    unstuffed: Bytes
    output: Bytes
    tables: CodeTables
    counts: Int64s2D
    quirks: Int64s2D
    previous_dc: Int64s
    waiting_pieces: Int64s  # `bits << 8 | length`, with up to 32 bits each
    counting: bool  # It only counts the symbols.


def write_stretch(scan: Scan, stretch: Stretch, tables: dict[int, HuffmanTable]) -> Iterator[bytes]:
    """The bytes of a stretch, in chunks."""
    return _chunks(scan, stretch, code_tables(scan, tables), np.zeros((0, 256), np.int64))


def count_symbols(scan: Scan, stretch: Stretch) -> np.ndarray:
    """How often a stretch uses each symbol of each table."""
    counts = np.zeros((SLOTS, 256), np.int64)
    for _ in _chunks(scan, stretch, _NO_CODES, counts):
        pass
    return counts


def _chunks(scan: Scan, stretch: Stretch, tables: np.ndarray, counts: np.ndarray) -> Iterator[bytes]:
    state = np.zeros(1, _STATE)[0]
    state["unit"], state["block"], state["padding"] = stretch.start, -1, 0xFF
    state["run_limit"], state["most_waiting"] = MAX_END_RUN, MAX_WAITING_BITS
    room = _UNIT_BYTES + 8 * MAX_END_RUN * scan.refining
    unstuffed, output = np.empty(room, np.uint8), np.empty(_CHUNK_BYTES + 2 * room, np.uint8)
    previous_dc, pieces = np.zeros(MAX_COMPONENTS, np.int64), np.empty(2 * MAX_END_RUN * scan.refining, np.int64)
    writer = _Writer(state, unstuffed, output, tables, counts, stretch.quirks, previous_dc, pieces, len(counts) > 0)
    while state["unit"] < stretch.stop:
        state["position"] = 0
        _write_units(writer, scan, stretch.stop)
        for plane in scan.planes:
            release_pages(plane)
        yield output[: state["position"]].tobytes()


@routine
def _stuff(unstuffed: np.ndarray, count: int, output: np.ndarray, position: int) -> int:
    """Append `count` bytes to the output with a 0 after each FF, and return its new length."""
    for start in range(0, count, 8):
        word = load_big_endian(unstuffed, start)
        if start + 8 <= count and not has_ff(word):
            store_big_endian(output, position, word)
            position += 8
            continue
        for index in range(start, min(start + 8, count)):
            output[position], output[position + 1] = unstuffed[index], 0
            position += 2 if unstuffed[index] == 0xFF else 1
    return position


@inline
def _drain(writer: _Writer) -> None:
    state = writer.state
    state.position, state.filled = _stuff(writer.unstuffed, state.filled, writer.output, state.position), 0


@inline
def _put(writer: _Writer, bits: Any, length: Any) -> None:
    """Append `bits`, which has `length` of them, at most 56. Whole words are stored, so that nothing branches."""
    state = writer.state
    state.bits, count = state.bits << length | bits, state.count + length
    store_big_endian(writer.unstuffed, state.filled, state.bits << (-count & 63))
    state.filled, state.count = state.filled + (count >> 3), count & 7


@inline
def _put_symbol(writer: _Writer, slot: Any, symbol: Any, bits: Any, length: Any) -> None:
    """A symbol, then the low `length` bits of `bits`."""
    if writer.counting:
        writer.counts[uint32(slot), symbol & 0xFF] += 1
    else:
        entry = int64(writer.tables[uint32(slot)].codes[symbol & 0xFF])
        _put(writer, entry >> 8 << length | bits & (1 << length) - 1, (entry & 0xFF) + length)


@inline
def _put_value(writer: _Writer, slot: Any, zeros: Any, magnitude: Any, sign: Any) -> None:
    """`sign` is 0 or -1."""
    size = 64 - leading_zeros(magnitude)
    _put_symbol(writer, slot, zeros << 4 | size, magnitude ^ sign, size)


@inline
def _quirk(writer: _Writer, kind: Any, otherwise: Any) -> Any:
    """The value of the next quirk, if it is of this kind and for this block."""
    state, quirks = writer.state, writer.quirks
    if state.quirk == len(quirks) or quirks[state.quirk, 0] != state.block or quirks[state.quirk, 1] != kind:
        return otherwise
    state.quirk += 1
    return quirks[state.quirk - 1, 2]


@inline
def _end_run(writer: _Writer, slot: Any) -> None:
    state = writer.state
    if state.run > 0:
        size = 63 - leading_zeros(state.run)
        _put_symbol(writer, slot, size << 4, state.run, size)
        for index in range(state.waiting_pieces):
            _put(writer, writer.waiting_pieces[index] >> 8, writer.waiting_pieces[index] & 0xFF)
        state.run = state.waiting = state.waiting_pieces = 0


@inline
def _settle_run(writer: _Writer, slot: Any, has_symbols: bool) -> int:
    """End the open run before this block if that is due. Returns the block's needless symbols for 16 zeros."""
    state, zero_runs = writer.state, int64(0)
    ended = has_symbols or state.run >= state.run_limit or state.waiting > state.most_waiting
    if state.quirk < len(writer.quirks):
        zero_runs = min(_quirk(writer, int64(ZERO_RUNS), zero_runs), 4)
        ended = ended or zero_runs > 0
        if _quirk(writer, int64(RUN_CUT), int64(-1)) >= 0:
            ended, state.run_limit = True, state.run
        elif _quirk(writer, int64(RUN_KEPT), int64(-1)) >= 0:
            ended, state.run_limit, state.most_waiting = False, MAX_END_RUN, 64 * MAX_END_RUN
    if ended or state.run == MAX_END_RUN:
        _end_run(writer, slot)
    return zero_runs


@inline
def _write_first_bits(writer: _Writer, scan: Scan, slot: Any, block: np.ndarray, fresh: Any, zero_runs: Any) -> None:
    position, nothing = max(scan.first, 1), int64(0)
    while fresh:
        target = trailing_zeros(fresh)
        while target - position > 15:
            _put_symbol(writer, slot, int64(SIXTEEN_ZEROS), nothing, nothing)
            position += 16
        value = int64(block[uint32(target)])
        _put_value(writer, slot, target - position, abs(value) >> scan.shift, value >> 63)
        position, fresh = target + 1, without_lowest(fresh)
    while zero_runs > 0 and position <= scan.last:
        _put_symbol(writer, slot, int64(SIXTEEN_ZEROS), nothing, nothing)
        position, zero_runs = position + 16, zero_runs - 1
    if position <= scan.last:
        writer.state.run += 1
        if not scan.progressive:
            _end_run(writer, slot)


@inline
def _write_refinement(
    writer: _Writer, scan: Scan, slot: Any, block: np.ndarray, fresh: Any, zero_runs: Any, known: Any
) -> None:
    """Each symbol is followed by a correction bit for each known coefficient that it passed over."""
    state, ahead = writer.state, -1 << scan.first & ~(-2 << scan.last)
    corrections, unread = 0, 0 if writer.counting else known  # the first at the top
    while unread:
        position = 63 - leading_zeros(unread)
        corrections = shifted_down(corrections, 1) | abs(int64(block[uint32(position)])) >> scan.shift << 63
        unread ^= 1 << position
    while ahead and (fresh or zero_runs > 0):
        passed = ahead & up_to_lowest(fresh)
        zeros = passed & ~known & ~fresh
        if fresh and count_ones(zeros) <= 15:
            _put_value(writer, slot, count_ones(zeros), int64(1), int64(block[uint32(trailing_zeros(fresh))]) >> 63)
            fresh = without_lowest(fresh)
        else:
            for _ in range(15):
                zeros = without_lowest(zeros)
            passed = ahead & up_to_lowest(zeros)
            _put_symbol(writer, slot, int64(SIXTEEN_ZEROS), int64(0), int64(0))
            zero_runs -= fresh == 0
        count, ahead = count_ones(passed & known), ahead ^ passed
        if count > 32:
            _put(writer, shifted_down(corrections, 32), int64(32))
            corrections, count = corrections << 32, count - 32
        _put(writer, shifted_down(shifted_down(corrections, 1), 63 - count), count)
        corrections <<= count
    if ahead:
        count = count_ones(ahead & known)
        state.run, state.waiting = state.run + 1, state.waiting + count
        while count > 0:
            length = min(count, 32)
            writer.waiting_pieces[uint32(state.waiting_pieces)] = shifted_down(corrections, 64 - length) << 8 | length
            state.waiting_pieces, corrections, count = state.waiting_pieces + 1, corrections << 32, count - length


@inline
def _write_ac(writer: _Writer, scan: Scan, slot: Any, block: np.ndarray) -> None:
    band = -1 << max(scan.first, 1) & ~(-2 << scan.last)
    known = positions_from(block, scan.shift + 1) & band if scan.refining else 0
    fresh = positions_from(block, scan.shift) & band & ~known
    zero_runs = _settle_run(writer, slot, fresh != 0)
    if scan.refining:
        _write_refinement(writer, scan, slot, block, fresh, zero_runs, known)
    else:
        _write_first_bits(writer, scan, slot, block, fresh, zero_runs)


@inline
def _write_dc(writer: _Writer, scan: Scan, member: Any, value: Any) -> None:
    if scan.refining:
        _put(writer, value & 1, int64(1))
    else:
        difference = value - writer.previous_dc[uint32(member.plane)]
        _put_value(writer, member.dc_slot, int64(0), abs(difference), difference >> 63)
        writer.previous_dc[uint32(member.plane)] = value


@inline
def _end_bits(writer: _Writer, slot: Any, padded: bool) -> None:
    """At a restart marker or the stretch's end."""
    state = writer.state
    _end_run(writer, slot)
    if padded:
        state.padding = _quirk(writer, int64(PADDING), state.padding)
        _put(writer, state.padding & (1 << (-state.count & 7)) - 1, -state.count & 7)
    _drain(writer)


@inline
def _write_restart(writer: _Writer, number: Any) -> None:
    state = writer.state
    state.fill = min(_quirk(writer, int64(FILL), state.fill), MAX_FILL)
    for index in range(state.fill + 1):
        writer.output[state.position + index] = 0xFF
    writer.output[state.position + state.fill + 1] = RST0 + (number & 7)
    state.position += state.fill + 2
    for plane in range(MAX_COMPONENTS):
        writer.previous_dc[plane] = 0


@kernel
def _write_units(given: _Writer, scan: Scan, stop: int) -> None:
    """Go on from `state.unit` until `stop`, or until the output holds a chunk."""
    state = local_copy(given.state)
    writer = _Writer(state, *given[1:])
    row, column = divmod(state.unit, scan.columns)
    next_restart = (state.unit // scan.restart_interval + 1) * scan.restart_interval
    while state.unit < stop and state.position < _CHUNK_BYTES:
        for number in range(len(scan.members)):
            member = scan.members[number]
            plane = scan.planes[member.plane]
            block = plane[block_place(plane, member, row, column)]
            state.block += 1
            if scan.first == 0:
                _write_dc(writer, scan, member, int64(block[0]) >> scan.shift)
            if scan.last > 0:
                _write_ac(writer, scan, member.ac_slot, block)
        state.unit += 1
        row, column = (row, column + 1) if column + 1 < scan.columns else (row + 1, 0)
        if state.unit in (stop, next_restart):
            _end_bits(writer, scan.members[0].ac_slot, state.unit < stop or stop == scan.units)
            if state.unit < stop:
                _write_restart(writer, state.unit // scan.restart_interval - 1)
                next_restart += scan.restart_interval
        elif state.filled > _STUFFING_BYTES:
            _drain(writer)
    copy_record(given.state, state)
