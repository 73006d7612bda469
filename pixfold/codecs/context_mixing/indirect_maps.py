"""Indirect modelling of bytes: a hashed context leads to a bit history, and that to what has followed such histories.

A line of the hash table is 64 bytes: seven 16-bit checks, then seven slots of seven states. A slot serves up to three
bits of a byte, so each context takes a new one at bits 0, 2 and 5. The first of them needs only three states, and
keeps beside them the byte that last followed the context, and how many times in a row.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.context_mixing.counters import MAX_HITS, new_counters, probabilities, stretch, updated
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Bytes, Int32s, Int32s2D, Int64s, Uint16s
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import (
    LANES,
    floats,
    gather,
    ints,
    lane_numbers,
    load,
    mask_bits,
    prefetch,
    scatter,
    store,
    total,
    where,
)

# What a context has seen, in one byte. State 0 has seen nothing, and 1 to 30 are all sequences of up to four bits. The
# others are counts of zeros and ones, with the last bit while both are small. A bit discounts the opposite count, so
# that recent bits weigh more. States are in order of their total count.
_EXACT_BITS = 4  # frozen
_LARGEST = (44, 22, 12, 8, 7, 6, 6)  # frozen: the larger count's bound, by the smaller count.
_LAST_BIT_TOTAL = 13  # frozen


class History(NamedTuple):
    """One state."""

    zeros: int
    ones: int
    recent: tuple[int, ...]


def _after(history: History, bit: int) -> History:
    counts = [history.zeros, history.ones]
    counts[bit] += 1
    if len(history.recent) == history.zeros + history.ones < _EXACT_BITS:
        return History(counts[0], counts[1], (*history.recent, bit))
    if counts[1 - bit] > 5:
        counts[1 - bit] = 5 + (counts[1 - bit] - 4) // 3
    while min(counts) >= len(_LARGEST) or max(counts) > _LARGEST[min(counts)]:
        # Too many to hold: fewer, in about the same ratio.
        smaller = int(counts[1] < counts[0])
        if counts[smaller] and smaller != bit:
            counts[bit] = counts[bit] * (2 * counts[smaller] - 1) // (2 * counts[smaller])
            counts[smaller] -= 1
        else:
            counts[1 - smaller] -= 1
    return History(counts[0], counts[1], (bit,) if sum(counts) <= _LAST_BIT_TOTAL else ())


def _reachable() -> list[History]:
    found = [History(0, 0, ())]
    for history in found:
        found += [after for bit in (0, 1) if (after := _after(history, bit)) not in found]
    return sorted(found, key=lambda history: (history.zeros + history.ones, history))


HISTORIES = _reachable()  # frozen
STATES = 256  # frozen
NEXT_STATE = np.zeros(2 * STATES, np.uint8)  # frozen: at 2 * state + bit
NEXT_STATE[: 2 * len(HISTORIES)] = [HISTORIES.index(_after(history, bit)) for history in HISTORIES for bit in (0, 1)]
ZEROS, ONES = np.zeros((2, STATES), np.int32)  # frozen
ZEROS[: len(HISTORIES)], ONES[: len(HISTORIES)], _ = zip(*HISTORIES, strict=True)


INPUTS_PER_CONTEXT = 5  # frozen

_LINE, _SLOTS, _SLOT = 64, 7, 7  # frozen
_FIRST_SLOT = 2 * _SLOTS  # frozen
_RUN_LENGTH, _RUN_BYTE = 3, 4  # frozen
_LOWEST_BIT = np.array([(mask & -mask).bit_length() - 1 for mask in range(1 << _SLOTS)], np.int8)  # frozen
_RUN_WEIGHT = np.array([(((length + 1) ** 8).bit_length() - 1) / 32 for length in range(256)], np.float32)  # frozen
_ONE_SIDED = (ZEROS == 0).astype(np.int32) + 2 * (ONES == 0)  # frozen


class IndirectMaps(NamedTuple):
    """Several contexts in one hash table. The caller sets `contexts` before each byte."""

    contexts: Int64s
    table: Bytes  # its last line takes the writes of the lanes that no context fills
    checks: Uint16s  # the same memory as uint16
    counters: Int32s  # by place in the byte, state and context
    lanes: Int32s2D  # (6, contexts rounded up to whole vectors), with the rows below


_SLOT_AT, _RUN_AT, _STATE, _COUNTER, _RUN_PREDICTS, _RUN_SO_FAR = range(6)  # frozen


def new_indirect_maps(count: int, line_bits: int) -> IndirectMaps:
    """Maps for so many contexts, with a table of 2 ^ `line_bits` lines."""
    width = -(-count // LANES) * LANES
    table = aligned_zeros((_LINE << line_bits) + _LINE, np.uint8)
    lanes = np.zeros((6, width), np.int32)
    lanes[_SLOT_AT] = _LINE << line_bits
    counters = new_counters(np.tile(((ONES + 0.4) / (ZEROS + ONES + 0.8))[:, None], (8, 1, width)), hits=2)
    return IndirectMaps(np.zeros(count, np.int64), table, table.view(np.uint16), counters, lanes)


@inline
def combine(first: Any, second: Any) -> Any:
    """A 64-bit hash of two integers, whose high bits are the good ones."""
    mixed = ((first * 0x2F0B4C47A9D31E5B) ^ (second + 1)) * 0x5851F42D4C957F2D
    return mixed ^ ((mixed >> 29) & 0x7FFFFFFFF)


@inline
def _line_and_check(maps: IndirectMaps, number: Any, node: Any) -> tuple[Any, Any]:
    hashed = combine(maps.contexts[number], 256 * number + node)
    return (hashed >> 16) & (len(maps.table) - 2 * _LINE), (hashed >> 48) & 0xFFFF


@inline
def _claim_slot(maps: IndirectMaps, line: Any, check: Any) -> Any:
    """The line's slot with this check, or else, emptied, the one that has seen the fewest bits."""
    matches = mask_bits(load(maps.checks, line >> 1) == check) & ((1 << _SLOTS) - 1)
    if matches:
        return line + _FIRST_SLOT + _SLOT * _LOWEST_BIT[matches]
    weakest = np.int64(STATES * LANES)
    for slot in range(_SLOTS):
        weakest = min(weakest, LANES * np.int64(maps.table[np.uint64(line + _FIRST_SLOT + _SLOT * slot)]) + slot)
    weakest &= LANES - 1
    maps.checks[(line >> 1) + weakest] = check
    start = line + _FIRST_SLOT + _SLOT * weakest
    store(maps.table, start, where(lane_numbers() < _SLOT, 0, load(maps.table, start)))
    return start


@routine
def prefetch_indirect(maps: IndirectMaps, place: Any, node: Any) -> None:
    """Ask early for the lines that this bit needs. `node` is a 1 followed by the byte's `place` known bits."""
    if place == 0 or place == 2 or place == 5:
        for number in range(len(maps.contexts)):
            prefetch(maps.table, _line_and_check(maps, number, node)[0])


@inline
def _state_in_slot(place: Any, node: Any) -> Any:
    known = (1 << (place if place < 2 else (place - 2) % 3)) - 1
    return known + (node & known)


@routine
def predict_indirect(maps: IndirectMaps, place: Any, node: Any, inputs: np.ndarray) -> Any:
    """Write five inputs for each context, and return how many contexts have been seen before."""
    lanes = maps.lanes
    if place == 0 or place == 2 or place == 5:
        for number in range(len(maps.contexts)):
            line, check = _line_and_check(maps, number, node)
            lanes[_SLOT_AT, number] = start = _claim_slot(maps, line, check)
            if place == 0:
                lanes[_RUN_AT, number] = start
                lanes[_RUN_SO_FAR, number] = maps.table[start + _RUN_LENGTH]
                lanes[_RUN_PREDICTS, number] = 256 + maps.table[start + _RUN_BYTE]
    known = ints(0)
    for first in range(0, lanes.shape[1], LANES):
        numbers = lane_numbers() + first
        states = gather(maps.table, load(lanes, (_SLOT_AT, first)) + _state_in_slot(place, node))
        states = where(numbers < len(maps.contexts), states, 0)
        counters = gather(maps.counters, (place * STATES + states) * lanes.shape[1] + numbers)
        store(lanes, (_STATE, first), states)
        store(lanes, (_COUNTER, first), counters)
        seen, chance, one_sided = states > 0, probabilities(counters), gather(_ONE_SIDED, states)
        known += ints(seen)
        logit, at = where(seen, stretch(chance) * 0.25, 0.0), INPUTS_PER_CONTEXT * first
        store(inputs, at, logit)
        store(inputs, at + LANES, where(seen, (chance - 0.5) * 2.0, 0.0))
        store(inputs, at + 2 * LANES, where(one_sided == 1, logit, 0.0))
        store(inputs, at + 3 * LANES, where(one_sided == 2, logit, 0.0))
        run = load(lanes, (_RUN_PREDICTS, first)) >> (7 - place)
        weight = gather(_RUN_WEIGHT, load(lanes, (_RUN_SO_FAR, first))) * floats(2 * (run & 1) - 1)
        store(inputs, at + 4 * LANES, where((run >> 1) == node, weight, 0.0))
    return np.int64(total(known))


@routine
def update_indirect(maps: IndirectMaps, place: Any, node: Any, bit: Any) -> None:
    """Learn the bit that `predict_indirect` was last asked about."""
    lanes = maps.lanes
    for first in range(0, lanes.shape[1], LANES):
        states = load(lanes, (_STATE, first))
        counters = updated(load(lanes, (_COUNTER, first)), bit, MAX_HITS)
        scatter(maps.counters, (place * STATES + states) * lanes.shape[1] + first + lane_numbers(), counters)
        slots = load(lanes, (_SLOT_AT, first))
        scatter(maps.table, slots + _state_in_slot(place, node), gather(NEXT_STATE, 2 * states + bit))
    if place == 7:
        byte = 2 * node + bit
        for number in range(len(maps.contexts)):
            length = min(lanes[_RUN_SO_FAR, number] + 1, 255) if lanes[_RUN_PREDICTS, number] == byte else 1
            maps.table[lanes[_RUN_AT, number] + _RUN_LENGTH] = length
            maps.table[lanes[_RUN_AT, number] + _RUN_BYTE] = byte & 255
