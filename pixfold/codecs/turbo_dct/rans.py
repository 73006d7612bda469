"""rANS in eight lanes, with 32-bit states, 15-bit frequencies and one stream of 16-bit words.

Two sets of states take the steps in turn, so that one step need not wait for the last. The encoder only logs its steps,
and codes a chunk of them backwards. An idle lane codes a symbol that has all of the probability.

Frozen: part of the file format.
"""

import threading
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.turbo_dct.layout import GROUP_BLOCKS, PRECISION, TOTAL, record_type
from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Int32s, Record, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, floats, ints, load, mask_bits, store, where
from pixfold.kernels.simd_pairs import permuted
from pixfold.kernels.simd_shorts import count_ones
from pixfold.parts import Buffer

CHUNK_STEPS = 1 << 17  # frozen: a group starts a new chunk once the last holds so many steps.
_LOW = 1 << 16  # frozen: the least state, and the encoder's first
_STATE_WORDS = 4 * LANES  # frozen
_GROUP_STEPS = 5 * 64 * GROUP_BLOCKS // LANES  # free: an event takes at most five steps.
# free
_REGISTERS = record_type(
    ("states", np.int32, (2, LANES)), ("position", np.int64), ("steps", np.int64), ("chunk_steps", np.int64)
)
Registers: TypeAlias = Annotated[Record, _REGISTERS]

_SET = np.arange(1 << LANES)[:, None] >> np.arange(LANES) & 1  # free
# Orders for `permuted`, by a mask's bits: its lanes moved to the front, to the back, and back from the front.
TO_FRONT = np.argsort(1 - _SET, kind="stable").astype(np.uint8)  # free
_TO_BACK = np.argsort(_SET, kind="stable").astype(np.uint8)  # free
_FROM_FRONT = (np.cumsum(_SET, 1) - _SET).astype(np.uint8)  # free

_thread = threading.local()


class Coder(NamedTuple):
    """A stream being written or read."""

    registers: Registers
    words: Uint16s  # with _STATE_WORDS spare ones. A position beyond the others means that it ran out.
    log: Int32s  # start | frequency << 16 for each lane of each step
    log_words: Uint16s  # the same memory as uint16
    decoding: bool


class Cursor(NamedTuple):
    """A coder's registers, held in the processor's while a loop runs."""

    states: Ints  # those of the next step
    waiting: Ints
    position: int
    steps: int


def _new_registers(steps: int) -> Any:
    registers = np.zeros(1, _REGISTERS)[0]
    registers["steps"], registers["chunk_steps"] = steps, CHUNK_STEPS
    return registers


def start_encoding(max_bytes: int) -> Coder:
    """A coder with room for `max_bytes`. A thread has one at a time, since they share the log."""
    if not hasattr(_thread, "log"):  # Fresh pages would cost a tenth of a small picture's time.
        _thread.log = np.empty((CHUNK_STEPS + _GROUP_STEPS + 2) * LANES, np.int32)
    words = np.empty(max_bytes // 2 + _STATE_WORDS + 1, np.uint16)
    return Coder(_new_registers(0), words, _thread.log, _thread.log.view(np.uint16), False)


def finish_encoding(coder: Coder) -> bytes | None:
    """The stream, or None if it outgrew its room."""
    _write_last_chunk(coder)
    position = int(coder.registers["position"])
    return coder.words[:position].astype("<u2").tobytes() if position < len(coder.words) - _STATE_WORDS else None


def start_decoding(stream: Buffer) -> Coder:
    """A coder that reads `stream`."""
    if len(stream) % 2:
        raise DamagedFileError("a turbo-dct stream ends in the middle of a word")
    words = np.zeros(len(stream) // 2 + _STATE_WORDS + 1, np.uint16)
    words[: len(stream) // 2] = np.frombuffer(stream, "<u2")
    return Coder(_new_registers(CHUNK_STEPS), words, np.empty(0, np.int32), np.empty(0, np.uint16), True)


def finish_decoding(coder: Coder) -> None:
    """Raise unless the stream ends here, in the states that the encoder started from."""
    registers = coder.registers
    if registers["position"] != len(coder.words) - _STATE_WORDS - 1 or (registers["states"] != _LOW).any():
        raise DamagedFileError("a turbo-dct stream does not end with its last block")


@inline
def take_cursor(coder: Coder) -> Cursor:
    """The registers, which `put_cursor` must bring back."""
    registers = coder.registers
    return Cursor(load(registers.states, (0, 0)), load(registers.states, (1, 0)), registers.position, registers.steps)


@inline
def put_cursor(coder: Coder, cursor: Cursor) -> None:
    """The inverse of `take_cursor`."""
    registers = coder.registers
    store(registers.states, (0, 0), cursor.states)
    store(registers.states, (1, 0), cursor.waiting)
    registers.position, registers.steps = cursor.position, cursor.steps


@inline
def slots(cursor: Cursor) -> Ints:
    """When reading: for each lane a number below TOTAL that lies in its next symbol's interval."""
    return cursor.states & (TOTAL - 1)


@inline
def code_step(coder: Coder, cursor: Cursor, starts: Ints, frequencies: Ints) -> Cursor:
    """Write a symbol in each lane, or pass over those that `slots` has shown."""
    if not coder.decoding:
        store(coder.log, cursor.steps * LANES, starts | frequencies << 16)
        return Cursor(cursor.states, cursor.waiting, cursor.position, cursor.steps + 1)
    states = frequencies * (cursor.states >> PRECISION & 0x1FFFF) + (slots(cursor) - starts)
    short = states >> 16 == 0
    lanes = mask_bits(short)
    words = permuted(load(coder.words, cursor.position), load(_FROM_FRONT, (lanes, 0)))
    position = min(cursor.position + count_ones(lanes), len(coder.words) - _STATE_WORDS)
    return Cursor(cursor.waiting, where(short, states << 16 | words, states), position, cursor.steps + 1)


@inline
def code_raw_bits(coder: Coder, cursor: Cursor, counts: Ints, numbers: Ints) -> tuple[Cursor, Ints]:
    """Write the low `counts` bits of `numbers`, at most PRECISION, or read so many. Returns them too."""
    spare = PRECISION - counts
    starts = (slots(cursor) >> spare if coder.decoding else numbers) << spare & (TOTAL - 1)
    return code_step(coder, cursor, starts, 1 << spare), starts >> spare


@routine
def _write_chunk(coder: Coder) -> None:
    """Words grow downwards, over the part of the log that has been read."""
    registers, log, words = coder.registers, coder.log, coder.log_words
    states = waiting = ints(_LOW)
    start = end = 2 * LANES * (registers.steps + 1)
    for step in range(registers.steps - 1, -1, -1):
        entries = load(log, step * LANES)
        frequencies = entries >> 16 & 0xFFFF
        full = states >> (32 - PRECISION) & (TOTAL - 1) >= frequencies
        lanes = mask_bits(full)
        store(words, start - LANES, permuted(states, load(_TO_BACK, (lanes, 0))))
        start -= count_ones(lanes)
        states = where(full, states >> 16 & 0xFFFF, states)
        # The estimate is the quotient or one more, however the floats round.
        reciprocals = 2.0 / floats(frequencies)
        quotients = ints(floats(states >> 1 & 0x7FFFFFFF) * reciprocals + (reciprocals * 0.25 + 0.5))
        remainders = states - quotients * frequencies
        mended = remainders - (remainders >> 31 & TOTAL - frequencies)
        states, waiting = waiting, (quotients << PRECISION) + (entries & 0xFFFF) + mended

    position = registers.position + _STATE_WORDS + end - start
    if position < len(coder.words) - _STATE_WORDS:
        for number, quarter in enumerate((waiting, waiting >> 16, states, states >> 16)):
            store(coder.words, registers.position + number * LANES, quarter)
        for index in range(0, end - start, LANES):
            store(coder.words, registers.position + _STATE_WORDS + index, load(words, start + index))
    registers.position, registers.steps = position, 0


@kernel
def _write_last_chunk(coder: Coder) -> None:
    _write_chunk(coder)


@inline
def start_group(coder: Coder) -> None:
    """Begin a new chunk if one is due."""
    registers = coder.registers
    if registers.steps < registers.chunk_steps:
        return
    if not coder.decoding:
        _write_chunk(coder)
        return
    at = registers.position
    states = load(coder.words, at) | load(coder.words, at + LANES) << 16
    waiting = load(coder.words, at + 2 * LANES) | load(coder.words, at + 3 * LANES) << 16
    put_cursor(coder, Cursor(states, waiting, min(at + _STATE_WORDS, len(coder.words) - _STATE_WORDS), int64(0)))
