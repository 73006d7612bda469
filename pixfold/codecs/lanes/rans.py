"""rANS with a 32-bit state for each of 32 lanes, all of which share one stream of 16-bit words.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Int32s, Record, Uint16s
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import LANES, Ints, Mask, floats, ints, load, mask_bits, store, where
from pixfold.kernels.simd_pairs import permuted
from pixfold.kernels.simd_wide import WIDE, load_wide

PRECISION = 15  # frozen
TOTAL = 1 << PRECISION  # frozen
LOWEST_STATE = 1 << 16  # frozen

# free
RANS = np.dtype([("states", np.int32, WIDE), ("position", np.int64)])  # Of the next word, or of the next intervals.
Rans: TypeAlias = Annotated[Record, RANS]

_MASKS = np.arange(1 << LANES)[:, None] >> np.arange(LANES) & 1  # free
_COUNTS = _MASKS.sum(1)  # free
_SPREAD = (_MASKS.cumsum(1) - _MASKS).astype(np.int32)  # free: for each mask: which word a lane takes.
_GATHERED = _MASKS.argsort(1, kind="stable").astype(np.int32)  # free: for each mask: its lanes, moved to the end.


def start_reading(rans: Any, stream: memoryview) -> np.ndarray:
    """Take the states from the start of `stream`, and return its words, with zeros after them."""
    if len(stream) < 4 * WIDE or len(stream) % 2:
        raise DamagedFileError("a stream is cut short")
    rans["states"], rans["position"] = np.frombuffer(stream, "<i4", WIDE), 0
    return np.concatenate([np.frombuffer(stream, "<u2", offset=4 * WIDE), np.zeros(WIDE, np.uint16)], dtype=np.uint16)


def finish_reading(rans: Any, words: np.ndarray) -> None:
    """Raise unless the stream ended just where the samples did."""
    if rans["position"] != len(words) - WIDE or (rans["states"] != LOWEST_STATE).any():
        raise DamagedFileError("a stream does not end with its samples")


@inline
def slots(rans: Any) -> Ints:
    """For each lane, a number that lies in its next symbol's interval."""
    return load_wide(rans.states, 0) & TOTAL - 1


@inline
def refilled(state: Ints, words: np.ndarray, position: int) -> tuple[Ints, int]:
    """Eight states, of which the small ones have read a word, and the position after those words."""
    small = state >> 16 == 0
    fresh = permuted(load(words, position), load(_SPREAD, (mask_bits(small), 0)))
    return where(small, state << 16 | fresh, state), position + _COUNTS[mask_bits(small)]


@inline
def spilled(state: Ints, large: Mask, words: np.ndarray, position: int) -> tuple[Ints, int]:
    """The inverse of `refilled`: the `large` states write a word, before `position`."""
    store(words, position - LANES, permuted(state, load(_GATHERED, (mask_bits(large), 0))))
    return where(large, state >> 16 & 0xFFFF, state), position - _COUNTS[mask_bits(large)]


@inline
def divided(state: Ints, frequency: Ints) -> tuple[Ints, Ints]:
    """The quotient and the remainder. The quotient has at most 21 bits, so one in floats is at most 1 out."""
    quotient = ints(floats(state >> 1 & 0x7FFFFFFF) * (2.0 / floats(frequency)))
    remainder = state - quotient * frequency
    correction = ints(remainder >= frequency) - ints(remainder < 0)
    return quotient + correction, remainder - correction * frequency


@inline
def take(rans: Any, words: np.ndarray, start: Ints, end: Ints) -> None:
    """Pass over these intervals. A state that has become small reads a word, lane 0 first."""
    states = load_wide(rans.states, 0)
    store(rans.states, 0, (end - start) * (states >> PRECISION & 0x1FFFF) + (states & TOTAL - 1) - start)
    position = min(rans.position, len(words) - WIDE)
    for lane in range(0, WIDE, LANES):
        state, position = refilled(load(rans.states, lane), words, position)
        store(rans.states, lane, state)
    rans.position = position


@inline
def put(rans: Any, intervals: np.ndarray, start: Ints, end: Ints) -> None:
    """Note these intervals for `written`, since rANS encodes from the last symbol to the first."""
    store(intervals, rans.position, (end - start - 1) << 16 | start)
    rans.position += WIDE


@kernel
def _encode(intervals: Int32s, states: Int32s, words: Uint16s) -> int:
    position = len(words)
    for group in range(len(intervals) - LANES, -1, -LANES):
        state, interval = load(states, group % WIDE), load(intervals, group)
        frequency = (interval >> 16) + 1
        state, position = spilled(state, state >> 17 & 0x7FFF >= frequency, words, position)
        quotient, remainder = divided(state, frequency)
        store(states, group % WIDE, (quotient << PRECISION) + remainder + (interval & 0xFFFF))
    return position


def written(intervals: np.ndarray) -> bytes:
    """The stream of all that `put` noted: the states that a reader starts with, then the words."""
    states, words = np.full(WIDE, LOWEST_STATE, np.int32), np.empty(len(intervals) + LANES, np.uint16)
    start = _encode(intervals, states, words)
    return states.astype("<i4").tobytes() + words[start:].astype("<u2", copy=False).tobytes()
