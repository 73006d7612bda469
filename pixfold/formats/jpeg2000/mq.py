"""The MQ arithmetic coder (Annex C), and the raw bits that may bypass it (D.6).

It always writes. When decoding, it writes the decisions that it reads, so one pass also shows how much of a codeword
segment can be written again.

Frozen: part of the file format.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pixfold.kernels.arrays import Bytes, Int64s, ReadOnly, Record
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, routine

# Table C.2: Qe, and the next state after the more and the less probable symbol.
# fmt: off
_QE = (  # frozen
    0x5601, 0x3401, 0x1801, 0x0AC1, 0x0521, 0x0221, 0x5601, 0x5401, 0x4801, 0x3801, 0x3001, 0x2401, 0x1C01, 0x1601,
    0x5601, 0x5401, 0x5101, 0x4801, 0x3801, 0x3401, 0x3001, 0x2801, 0x2401, 0x2201, 0x1C01, 0x1801, 0x1601, 0x1401,
    0x1201, 0x1101, 0x0AC1, 0x09C1, 0x08A1, 0x0521, 0x0441, 0x02A1, 0x0221, 0x0141, 0x0111, 0x0085, 0x0049, 0x0025,
    0x0015, 0x0009, 0x0005, 0x0001, 0x5601,
)
# fmt: on
_AFTER_MPS = (1, 2, 3, 4, 5, 38, *range(7, 14), 29, *range(15, 46), 45, 46)  # frozen
_AFTER_LPS = (1, 6, 9, 12, 29, 33, 6, 14, 14, 14, 17, 18, 20, 21, 14, *range(14, 20), *range(19, 44), 46)  # frozen
_SWITCHING = 0, 6, 14  # frozen
_FLUSHED_BYTES = 5  # frozen: all that the registers can hold.


def context_in(state: int, mps: int = 0) -> int:
    """A context as it is held: Qe above a byte of its state and its more probable symbol."""
    return _QE[state] << 8 | state << 1 | mps


# free
_NEXT = np.array(
    [
        context_in(after[state], mps ^ (after is _AFTER_LPS and state in _SWITCHING))
        for state in range(len(_QE))
        for mps in (0, 1)
        for after in (_AFTER_MPS, _AFTER_LPS)
    ],
    np.int64,
)
# The standard's A, C, CT, B and BP; the segment's place; and the reader's distance from C, with `spare` more low bits.
_FIELDS = "span", "low", "room", "held", "written", "start", "end", "offset", "spare", "read", "last"  # free
REGISTERS = np.dtype([(name, np.int64) for name in _FIELDS])  # free


class Coder(NamedTuple):
    """A segment has the same place in `source`, which only decoding reads, and in `target`."""

    registers: Annotated[Record, REGISTERS]
    contexts: Int64s
    source: ReadOnly[Bytes]
    target: Bytes
    decoding: bool


@inline
def _emit(coder: Coder, byte: int) -> None:
    state = coder.registers
    if state.start <= state.written < state.end:
        coder.target[state.written] = byte
    state.written += 1


@inline
def _byte_out(coder: Coder) -> None:
    state = coder.registers
    low, held = state.low << state.room, state.held
    if held != 0xFF:
        low, held = low & 0x7FFFFFF, held + (low >> 27)
    _emit(coder, held)
    kept = 19 + int64(held == 0xFF)
    state.held, state.low, state.room = low >> kept, low & ((1 << kept) - 1), 27 - kept


@inline
def _refill(coder: Coder) -> None:
    """Ones follow a marker, and the segment's end."""
    state = coder.registers
    offset, spare, read, last = state.offset, state.spare, state.read, state.last
    while spare < 36:
        byte, bits = int64(coder.source[read]) if read < state.end else 0xFF, 8
        if last == 0xFF and byte > 0x8F:
            byte = 0xFF
        else:
            bits, read, last = 8 - int64(last == 0xFF), read + 1, byte
        offset, spare = (offset << bits) + byte, spare + bits
    state.offset, state.spare, state.read, state.last = offset, spare, read, last


@inline
def begin(coder: Coder, start: int, end: int, raw: bool) -> None:
    """Start the segment that lies between these places."""
    state = coder.registers
    state.span, state.low, state.held, state.start, state.end = 0x8000, 0, 0, start, end
    state.room, state.written = 8 if raw else 12, start if raw else start - 1
    state.offset, state.spare, state.read, state.last = 0, 0 if raw else -15, start, 0
    if coder.decoding:
        _refill(coder)


@inline
def code_decision(coder: Coder, context: int, bit: int) -> int:
    """Write `bit`, or read one and write that. Returns it."""
    state, entry = coder.registers, coder.contexts[uint32(context)]
    qe = entry >> 8
    rest = state.span - qe
    exchanged = int64(rest >= qe) ^ (entry & 1)  # The symbol of the lower part of the interval.
    if coder.decoding:
        upper = int64(state.offset >= qe << state.spare)
        state.offset -= (qe << state.spare) & -upper
        bit = upper ^ exchanged
    else:
        upper = bit ^ exchanged
    span = qe ^ ((qe ^ rest) & -upper)
    shift = int64(leading_zeros(span)) - 48
    adapted = _NEXT[uint32(2 * (entry & 0xFF) + (bit ^ (entry & 1)))]
    coder.contexts[uint32(context)] = entry ^ ((entry ^ adapted) & ((span >> 15) - 1))
    state.span = span << shift
    state.low += qe & -upper
    if coder.decoding:
        state.spare -= shift
        if state.spare < 0:
            _refill(coder)
    while shift >= state.room:
        shift -= state.room
        _byte_out(coder)
    state.low <<= shift
    state.room -= shift
    return bit


@inline
def _put_raw(coder: Coder, bit: int) -> None:
    state = coder.registers
    state.low, state.room = 2 * state.low + bit, state.room - 1
    if state.room == 0:
        _emit(coder, state.low)
        state.room, state.low = 8 - int64(state.low == 0xFF), 0


@inline
def code_bit(coder: Coder, context: int, bit: int, raw: bool) -> int:
    """As `code_decision`, or without the arithmetic coder."""
    if not raw:
        return code_decision(coder, context, bit)
    state = coder.registers
    if coder.decoding:
        state.spare -= 1
        if state.spare < 0:
            _refill(coder)
        bit = (state.offset >> state.spare) & 1
    _put_raw(coder, bit)
    return bit


@routine
def finish(coder: Coder, raw: bool, predictable: int) -> int:
    """End the segment as in C.2.9, or as in D.4.2 if `predictable`. It may be ended again, in the other way.

    When decoding, returns the number of bytes from the first that differs to the segment's end.
    """
    state = coder.registers
    before = state.low, state.room, state.held, state.written
    if raw:
        for place in range(state.room):
            _put_raw(coder, place & 1)
    else:
        if not predictable:
            ones = state.low | 0xFFFF
            state.low = ones if ones < state.low + state.span else ones - 0x8000
        for _ in range(_FLUSHED_BYTES):
            _byte_out(coder)
    state.low, state.room, state.held, state.written = before
    same = state.start
    while coder.decoding and same < state.end and coder.source[same] == coder.target[same]:
        same += 1
    return state.end - same
