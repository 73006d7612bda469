"""Dorobanțiu and Brad's contextual memory: the mean of one stored value a context is the logit of the next bit.

An entry is an int32: a 16-bit value with _FRACTION fractional bits, above an 8-bit tag. Each context has a table of
its own. The 15 entries of a nibble lie together, and the second nibble of a byte hashes the first in.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.context_mixing.counters import squash, squash_one
from pixfold.codecs.planes.bordered import neighbour
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Int32s, Int32s2D
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import (
    LANES,
    Ints,
    floats,
    floor,
    gather,
    ints,
    lane_numbers,
    load,
    prefetch,
    scatter,
    store,
    total,
    where,
)
from pixfold.kernels.simd_math import clip

SIMPLE, TAGGED, BUCKET = range(3)  # frozen
FNV_START = 0x811C9DC5  # frozen

_FNV_PRIME = 0x01000193  # frozen
_WAYS = 4  # frozen
_FRACTION = 9  # frozen
_GLOBAL_RATE, _LOCAL_RATE = 0.9, 0.1  # frozen
_TO_LOGIT = 0.4 * 1.4426950408889634 / (1 << _FRACTION)  # frozen: k and k_v, for logits in bits


class ContextualMemory(NamedTuple):
    """The caller sets `hashes` before each byte."""

    hashes: Int32s  # whole vectors
    lookup: int
    table_bits: int
    entries: Int32s
    lanes: Int32s2D  # (3, contexts), with the rows below


_INDEX, _TAG, _VALUE = range(3)  # frozen


def new_contextual_memory(count: int, table_bits: int, lookup: int) -> ContextualMemory:
    """A memory for so many contexts, each with 2 ^ `table_bits` entries; from 6 to 23 bits."""
    entries = aligned_zeros(count << table_bits, np.int32)
    return ContextualMemory(np.zeros(count, np.int32), lookup, table_bits, entries, np.zeros((3, count), np.int32))


@inline
def fnv(hashes: Any, byte: Any) -> Any:
    """One step of the 32-bit FNV-1a hash, of vectors or, in its low 32 bits, of an integer."""
    return (hashes ^ byte) * _FNV_PRIME


@routine
def locate_memory(memory: ContextualMemory, place: Any, node: Any) -> None:
    """Find and prefetch the entries of the next bit. `node` is a 1 followed by the byte's `place` known bits."""
    in_nibble = 1 << (place & 3)
    in_nibble += node & (in_nibble - 1)
    for first in range(0, len(memory.hashes), LANES):
        hashes = load(memory.hashes, first)
        if place >= 4:
            hashes = fnv(hashes, node >> (place - 4))
        # FNV's low bits depend on the bytes' low bits alone, and its top ones hardly on the last byte.
        hashes = fnv(hashes, (hashes >> 15) & 0x1FFFF)
        hashes ^= (hashes >> 13) & 0x7FFFF
        index = (hashes ^ in_nibble) * _WAYS if memory.lookup == BUCKET else hashes ^ in_nibble
        index = (index & ((1 << memory.table_bits) - 1)) + ((lane_numbers() + first) << memory.table_bits)
        store(memory.lanes, (_INDEX, first), index)
        store(memory.lanes, (_TAG, first), (hashes >> 24) & 255)
    if place & 3 == 0 or memory.lookup == BUCKET:
        for number in range(len(memory.hashes)):
            prefetch(memory.entries, memory.lanes[_INDEX, number])


@inline
def _search_buckets(entries: np.ndarray, starts: Ints, tags: Ints) -> Ints:
    """In each bucket, the entry with the tag, or else the one whose value is nearest zero."""
    best, best_rank = starts, ints(1 << 30)
    for way in range(_WAYS):
        entry = gather(entries, starts + way)
        rank = where((entry & 255) == tags, -1, abs(entry >> 8))
        best, best_rank = where(rank < best_rank, starts + way, best), where(rank < best_rank, rank, best_rank)
    return best


@routine
def predict_memory(memory: ContextualMemory) -> Any:
    """The logit that the located bit is 1 (equations 14 and 16)."""
    values, matches = ints(0), ints(0)
    for first in range(0, len(memory.hashes), LANES):
        index, tags = load(memory.lanes, (_INDEX, first)), load(memory.lanes, (_TAG, first))
        if memory.lookup == BUCKET:
            index = _search_buckets(memory.entries, index, tags)
            store(memory.lanes, (_INDEX, first), index)
        entry = gather(memory.entries, index)
        found = ((entry & 255) == tags) | (memory.lookup == SIMPLE)
        value = where(found, entry >> 8, 0)
        store(memory.lanes, (_VALUE, first), value)
        values += value
        matches += ints(found)
    return np.float32(total(values) * _TO_LOGIT * 2 / (total(matches) + len(memory.hashes)))


@routine
def update_memory(memory: ContextualMemory, logit: Any, bit: Any) -> None:
    """Take from each value the whole prediction's error and its own (equations 10, 12 and 13)."""
    global_error = (floats(squash_one(logit)) - bit) * _GLOBAL_RATE
    for first in range(0, len(memory.hashes), LANES):
        value = load(memory.lanes, (_VALUE, first))
        error = global_error + (squash(floats(value) * _TO_LOGIT) - bit) * _LOCAL_RATE
        value = clip(value - ints(floor(error * (1 << _FRACTION) + 0.5)), -32768, 32767)
        scatter(memory.entries, load(memory.lanes, (_INDEX, first)), (value << 8) | load(memory.lanes, (_TAG, first)))


# The contextual memory's contexts: rays to the west, north-west, north and north-east, of every length up to five.
_DIRECTIONS = np.array([(0, -1), (1, -1), (1, 0), (1, 1)], np.int64)  # frozen
_LENGTH = 5  # frozen
_LEVELS = 4  # frozen
RAY_CONTEXTS = len(_DIRECTIONS) * _LEVELS * _LENGTH  # frozen


@routine
def hash_rays(pixels: np.ndarray, y: int, x: int, hashes: np.ndarray) -> None:
    """Hash each ray as it is, and with 1, 2 and 3 low bits masked from its first pixel and from its derivatives."""
    filled, length = 0, len(hashes) // (len(_DIRECTIONS) * _LEVELS)  # _LENGTH, unless a benchmark tries another.
    for direction in range(len(_DIRECTIONS)):
        up, right = _DIRECTIONS[direction, 0], _DIRECTIONS[direction, 1]
        for level in range(_LEVELS):
            hashed, previous = np.int64(FNV_START), np.int64(0)
            for distance in range(1, length + 1):
                pixel = neighbour(pixels, y, x, up * distance, right * distance)
                hashed = fnv(hashed, (pixel - previous if level else pixel) & (255 << level) & 255)
                hashes[filled] = hashed
                previous = pixel
                filled += 1
