"""The tokens that libdeflate chooses at levels 1 to 9. What these kernels do is part of the format.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.formats.deflate.parse import MAX_MATCH, MIN_MATCH, SLACK, WINDOW, common_length, put_match, word_at
from pixfold.kernels.arrays import Bytes, Int64s2D, Record
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine

_MASK = WINDOW - 1  # frozen
_MIN_BLOCK, _SOFT_MAX_BLOCK, _MAX_MATCHES = 5000, 300_000, 50_000  # frozen
FASTEST_BUCKETS = 1 << 15  # frozen
_FASTEST_NICE = 32  # frozen
_KINDS = 10  # frozen: eight of literals, then short and long matches.
# The shortest match worth taking, by the number of different literals in use.
_LEAST_LENGTHS = np.repeat([9, 8, 7, 6, 5, 4, 3], [6, 2, 2, 6, 29, 35, 177])  # frozen

# free
MATCHER = np.dtype(
    [
        ("depth", np.int64),  # The most steps of a search.
        ("nice", np.int64),  # A match this long ends the search.
        ("patience", np.int64),  # How many later positions are tried for a better match.
        ("found", np.int64),  # The distance that the last search found.
        ("indexed", np.int64),
        # The block so far: its literals, and its tokens by kind before and since the last check for a change.
        ("literals", np.int64, 256),
        ("old_kinds", np.int64, _KINDS),
        ("new_kinds", np.int64, _KINDS),
        # Positions plus WINDOW, so that 0 is out of reach.
        ("triples", np.int64, 1 << 15),
        ("heads", np.int64, 1 << 16),
        ("links", np.int64, WINDOW),
    ],
    align=True,
)
Matcher: TypeAlias = Annotated[Record, MATCHER]


@inline
def _highest_bit(value: int) -> int:
    bit = 0
    while value >> bit > 1:
        bit += 1
    return bit


@routine
def _search(matcher: Matcher, plain: np.ndarray, position: int, best: int, steps: int) -> Any:
    """Index all up to `position`, and return the length of a match there that is longer than `best`, or `best`."""
    most = min(MAX_MATCH, len(plain) - SLACK - position)
    matcher.found = triple = candidate = 0
    if most < 5:
        return best
    for place in range(matcher.indexed, position + 1):
        word = word_at(plain, place) & 0xFFFFFFFF if place else 0
        short_key, key = (word & 0xFFFFFF) * 0x1E35A7BD >> 17 & 0x7FFF, word * 0x1E35A7BD >> 16 & 0xFFFF
        triple, candidate = matcher.triples[short_key], matcher.heads[key]
        matcher.links[place & _MASK] = candidate
        matcher.triples[short_key] = matcher.heads[key] = place + WINDOW
    matcher.indexed = position + 1
    if best < 4 and triple <= position:
        return best
    if best < MIN_MATCH and (word_at(plain, triple - WINDOW) ^ word_at(plain, position)) & 0xFFFFFF == 0:
        best, matcher.found = MIN_MATCH, position + WINDOW - triple
    for _ in range(steps):
        if candidate <= position or best >= min(matcher.nice, most):
            break
        if plain[candidate - WINDOW + best] == plain[position + best]:
            length = common_length(plain, candidate - WINDOW, position, 0, most)
            if length > max(best, MIN_MATCH):
                best, matcher.found = length, position + WINDOW - candidate
        candidate = matcher.links[candidate & _MASK]
    return best


@routine
def _least_length(matcher: Matcher, rare_shift: int) -> Any:
    total = used = 0
    for count in matcher.literals:
        total += count
    for count in matcher.literals:
        used += count > total >> rare_shift
    return min(_LEAST_LENGTHS[used], 5 if matcher.depth < 10 else 7 if matcher.depth < 16 else 9)


@routine
def _begin_block(matcher: Matcher, plain: np.ndarray, start: int, end: int) -> Any:
    """Clear the block's statistics, and return the least match length that its first bytes suggest."""
    for byte in range(256):
        matcher.literals[byte] = 0
    for place in range(start, min(end, start + 4096)):
        matcher.literals[plain[place]] += 1
    least = _least_length(matcher, int64(32)) if end - start >= 512 else MIN_MATCH
    for byte in range(256):
        matcher.literals[byte] = 0
    for kind in range(_KINDS):
        matcher.old_kinds[kind] = matcher.new_kinds[kind] = 0
    return least


@routine
def _kinds_changed(matcher: Matcher, block_length: int) -> bool:
    old = new = difference = 0
    for kind in range(_KINDS):
        old, new = old + matcher.old_kinds[kind], new + matcher.new_kinds[kind]
    for kind in range(_KINDS):
        difference += abs(matcher.old_kinds[kind] * new - matcher.new_kinds[kind] * old)
        matcher.old_kinds[kind] += matcher.new_kinds[kind]
        matcher.new_kinds[kind] = 0
    cutoff = new * 200 // 512 * old
    if block_length < 10_000 and old + new < 8192:
        cutoff += cutoff * (8192 - old - new) // 8192
    return old > 0 and difference + block_length // 4096 * old >= cutoff


@routine
def _choose(matcher: Matcher, plain: np.ndarray, position: int, least: int) -> tuple[int, int, int]:
    """The next literals and the match after them: their number, its length or 0, and its distance."""
    length, skipped = _search(matcher, plain, position, least - 1, matcher.depth), 0
    distance = matcher.found
    if length < least or (length == MIN_MATCH and distance > (8192 if matcher.patience else 4096)):
        return 1, 0, 0
    later = 1
    while later <= matcher.patience and length < min(matcher.nice, len(plain) - SLACK - position - skipped):
        other = _search(matcher, plain, position + skipped + later, length - 1, matcher.depth >> later)
        gain = 4 * (other - length) + _highest_bit(distance) - _highest_bit(matcher.found)
        if other >= length and gain > 4 * later - 2:
            length, distance, skipped, later = other, matcher.found, skipped + later, 0
        later += 1
    return skipped, length, distance


@kernel
def parse_like_libdeflate(matcher: Matcher, plain: Bytes, parse: Bytes, stop: int) -> None:
    """Write a parse over zeros, at least up to `stop`. Blocks matter, for each sets its own least match length."""
    size, position = len(plain) - SLACK, int64(0)
    while position < stop:
        start, matches, unchecked = position, 0, 0
        end = size if size - start < _SOFT_MAX_BLOCK + _MIN_BLOCK else start + _SOFT_MAX_BLOCK
        least, next_review = _begin_block(matcher, plain, start, end), start + 10_000
        while position < min(end, stop) and matches < _MAX_MATCHES:
            if matcher.patience and position >= next_review:
                least, next_review = _least_length(matcher, int64(10)), next_review + position - start
            skipped, length, distance = _choose(matcher, plain, position, least)
            for place in range(position, position + skipped):
                matcher.literals[plain[place]] += 1
                matcher.new_kinds[plain[place] >> 5 & 6 | plain[place] & 1] += 1
            if length and position + skipped < stop:
                put_match(parse, position + skipped, length, distance)
                matcher.new_kinds[8 + (length >= 9)] += 1
                matches += 1
            position, unchecked = position + skipped + length, unchecked + skipped + (length > 0)
            if unchecked >= 512 and min(position - start, size - position) >= _MIN_BLOCK:
                if _kinds_changed(matcher, position - start):
                    break
                unchecked = 0


@kernel
def parse_fastest(buckets: Int64s2D, plain: Bytes, parse: Bytes, stop: int) -> None:
    """Level 1: greedy, between the last two places whose four bytes have the same hash. `buckets` starts as zeros."""
    size, position, indexed = len(plain) - SLACK, int64(0), int64(0)
    while position < min(stop, size - 4):
        newer = older = int64(0)  # Positions plus WINDOW, so that 0 is out of reach.
        for place in range(indexed, position + 1):
            key = (word_at(plain, place) & 0xFFFFFFFF) * 0x1E35A7BD >> 17 & FASTEST_BUCKETS - 1 if place else 0
            newer, older = buckets[key, 0], buckets[key, 1]
            buckets[key, 0], buckets[key, 1] = place + WINDOW, newer
        most, best, found, indexed = min(MAX_MATCH, size - position), int64(MIN_MATCH), int64(0), position + 1
        for candidate in (newer, older):
            if candidate > position and best < _FASTEST_NICE:
                length = common_length(plain, candidate - WINDOW, position, 0, most)
                if length > best:
                    best, found = length, candidate
        if found:
            put_match(parse, position, best, position + WINDOW - found)
        position += best if found else 1
