"""The tokens that zlib and zlib-ng choose. What these kernels do is part of the format, wherever those libraries go.

Each kernel writes a parse of `plain` over zeros, and may stop once it has passed `stop`.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.formats.deflate.parse import (
    MAX_MATCH,
    MIN_MATCH,
    SLACK,
    WINDOW,
    common_length,
    length_at,
    put_match,
    word_at,
)
from pixfold.kernels.arrays import Bytes, Record
from pixfold.kernels.casts import int64, uint32, uint64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import prefetch

LOOKAHEAD = MAX_MATCH + MIN_MATCH + 1  # frozen
_MASK = WINDOW - 1  # frozen
_FILTERED_MATCH = 6  # frozen
_AHEAD = 4  # free
_LONG_RUN = 16  # free

# free
MATCHER = np.dtype(
    [
        # Settings.
        ("ng", np.int64),
        ("hash_bits", np.int64),  # Of a hash of three bytes. 0 for zlib-ng's hash of four.
        ("window", np.int64),
        ("good", np.int64),  # After a match this long, the next search takes a quarter of the steps.
        ("lazy", np.int64),  # A match this long is taken at once, or in greedy parsing is not indexed.
        ("nice", np.int64),  # A match this long ends the search.
        ("chain", np.int64),  # The most steps of a search.
        ("impatient", np.int64),  # Whether a near miss ends the search, and no next match is looked for.
        ("filtered", np.int64),
        ("too_far", np.int64),  # The greatest distance of a three-byte match.
        ("feed", np.int64),  # The bytes that each call gave the library.
        ("start", np.int64),  # The bytes before this are history: greedy and lazy parsing only index them.
        # Where the library's window starts, how far it is filled, and how far the caller's data reaches.
        ("base", np.int64),
        ("filled", np.int64),
        ("fed", np.int64),
        ("found", np.int64),  # Where the last search found its match.
        ("hidden", np.uint8, LOOKAHEAD + 2),
        # Position 0 stands for none.
        ("heads", np.int64, 1 << 16),
        ("links", np.int64, WINDOW),
        # Shortcuts that change no result: chains of four and of five bytes, and each position's place in its own.
        # They count modulo 2^16, to fit the cache: a head older than that leads only to bytes that are not alike.
        ("long_heads", np.uint16, (2, 1 << 15)),
        ("long_links", np.uint16, (2, WINDOW)),  # Distances.
        ("places", np.uint16, WINDOW),
    ],
    align=True,
)
Matcher: TypeAlias = Annotated[Record, MATCHER]


@inline
def _hash(bits: int, plain: np.ndarray, position: int) -> int:
    word = word_at(plain, position)
    if bits == 0:
        return uint32(word * 2654435761 >> 16 & 0xFFFF)
    shift = (bits + 2) // 3
    mixed = (word & 0xFF) << 2 * shift ^ (word >> 8 & 0xFF) << shift ^ word >> 16 & 0xFF
    return uint32(mixed & (1 << bits) - 1)


@routine
def _insert(matcher: Matcher, plain: np.ndarray, start: int, end: int) -> Any:
    """Put these positions at the heads of their chains, and return what the last one displaced."""
    head = 0
    for position in range(start, end):
        key = _hash(matcher.hash_bits, plain, position)
        head = matcher.heads[key]
        if head != position:
            matcher.links[position & _MASK], matcher.heads[key] = head, position
    return head


@inline
def _usable(matcher: Matcher, position: int, head: int) -> bool:
    return head != 0 and 0 < position - head <= matcher.window - LOOKAHEAD


@routine
def _search(matcher: Matcher, plain: np.ndarray, position: int, candidate: int) -> Any:
    """The length of the longest match along a chain, or less than MIN_MATCH."""
    best, most = MIN_MATCH - 1, min(MAX_MATCH, len(plain) - SLACK - position)
    if not _usable(matcher, position, candidate):
        return best
    limit = max(0, position - matcher.window + LOOKAHEAD)
    for _ in range(matcher.chain):
        if plain[candidate + best] == plain[position + best]:
            length = common_length(plain, candidate, position, 0, most)
            if length > best:
                best, matcher.found = length, candidate
                if best >= min(matcher.nice, most):
                    break
            elif (
                matcher.impatient
                and length >= 8
                and word_at(plain, candidate + best - 7) == word_at(plain, position + best - 7)
            ):
                break
        candidate = matcher.links[candidate & _MASK]
        if not limit < candidate < position:
            break
    return best


@routine
def _refill(matcher: Matcher, plain: np.ndarray, position: int) -> None:
    """zlib-ng's choices depend on when it reads more data, for it then indexes the byte before once more."""
    size = len(plain) - SLACK
    if position - matcher.base >= 2 * matcher.window - LOOKAHEAD:
        matcher.base += matcher.window
    if matcher.filled < size and position > 0:
        _insert(matcher, plain, position - 1, position)
    while matcher.filled < min(size, position + LOOKAHEAD):
        if matcher.filled == matcher.fed:
            matcher.fed = min(size, matcher.fed + matcher.feed)
        matcher.filled = min(matcher.fed, matcher.base + 2 * matcher.window)


@kernel
def parse_runs(plain: Bytes, parse: Bytes, stop: int) -> None:
    """Matches at distance 1 only: the strategy Z_RLE."""
    position = 1
    while position < stop:
        length = common_length(plain, position - 1, position, 0, min(MAX_MATCH, len(plain) - SLACK - position))
        if length >= MIN_MATCH:
            put_match(parse, position, length, 1)
        position += length if length >= MIN_MATCH else 1


@kernel
def parse_greedy(matcher: Matcher, plain: Bytes, parse: Bytes, stop: int) -> None:
    """zlib's levels 1 to 3 and zlib-ng's 1 and 2. A chain of 0 is zlib-ng's level 1, which tries one candidate."""
    size, least, position = len(plain) - SLACK, MIN_MATCH + matcher.ng, int64(0)
    while position < matcher.start:  # `parse` holds the history's tokens, which decide what was indexed.
        length = length_at(parse, position)
        _insert(matcher, plain, position, position + (length if length <= matcher.lazy else 1))
        position += length
    position = matcher.start
    while position < min(stop, size - least + 1):
        if matcher.ng and matcher.filled - position < LOOKAHEAD:
            _refill(matcher, plain, position)
        head, length = _insert(matcher, plain, position, position + 1), 0
        if matcher.chain:
            length = _search(matcher, plain, position, head)
        elif 0 < position - head <= matcher.window - LOOKAHEAD:
            length, matcher.found = common_length(plain, head, position, 0, min(MAX_MATCH, size - position)), head
        if length < least:
            position += 1
            continue
        put_match(parse, position, length, position - matcher.found)
        if length <= matcher.lazy and size - position - length >= least:
            _insert(matcher, plain, position + 1, position + length)
        elif matcher.ng and matcher.chain:
            _insert(matcher, plain, position + length - 1, position + length)
        position += length


@routine
def _search_ahead(matcher: Matcher, plain: np.ndarray, position: int) -> Any:
    """A search that may run past the data read so far, where zlib-ng's window holds zeros or older bytes."""
    filled = matcher.filled
    unread = min(LOOKAHEAD, position + LOOKAHEAD - filled)
    for place in range(unread):
        matcher.hidden[place] = plain[filled + place]
        plain[filled + place] = plain[filled + place - matcher.window] if matcher.base else 0
    length = _search(matcher, plain, position, _insert(matcher, plain, position, position + 1))
    for place in range(unread):
        plain[filled + place] = matcher.hidden[place]
    return length if length > MIN_MATCH else 1


@kernel
def parse_medium(matcher: Matcher, plain: Bytes, parse: Bytes, stop: int) -> None:
    """zlib-ng's levels 3 to 6: greedy, except that the next match may grow backwards and swallow this one."""
    position = next_length = next_distance = indexed = int64(0)
    while position < stop:
        if matcher.filled - position < LOOKAHEAD:
            _refill(matcher, plain, position)
            next_length = 0
        ahead, length, distance = matcher.filled - position, next_length, next_distance
        if length == 0:
            head = _insert(matcher, plain, position, position + 1) if ahead > MIN_MATCH else 0
            length, indexed = _search(matcher, plain, position, head), position + 1
            length, distance = length if length > MIN_MATCH else 1, position - matcher.found
        end, next_length = position + length, 0
        if length > 1 and ahead > length + MIN_MATCH + 1:
            _insert(matcher, plain, indexed if length <= 16 * matcher.lazy else end - 1, end)
        if not matcher.impatient and ahead > LOOKAHEAD and end - matcher.base < 2 * matcher.window - LOOKAHEAD:
            next_length, indexed = _search_ahead(matcher, plain, end), end + 1
            next_distance, grown = end - matcher.found, 0
            if length > 1 and next_length > 1:
                room = min(length, 256 - next_length, matcher.found - matcher.base - 1)
                while grown < room and plain[matcher.found - 1 - grown] == plain[end - 1 - grown]:
                    grown += 1
            if grown > 0 and grown >= length - 1:
                length, next_length = length - grown, next_length + grown
        if length > 1:
            put_match(parse, position, length, distance)
        position += length


@inline
def _long_hash(prefix: int) -> int:
    return prefix * 0x1E35A7BD9E3779B1 >> 49 & 0x7FFF


@routine
def _insert_run(matcher: Matcher, plain: np.ndarray, start: int, end: int) -> Any:
    """Insert the first positions whose five bytes are those of the one before, and return where they end."""
    slot, most = start & _MASK, min(end - start, WINDOW - (start & _MASK))
    count = max(0, common_length(plain, start - 1, start, 0, most + 4) - 4)
    if count:
        place, last = matcher.places[start - 1 & _MASK], start + count - 1
        for number in range(count):
            at = uint64(slot + number)
            matcher.links[at], matcher.places[at] = start - 1 + number, place + 1 + number
            matcher.long_links[0, at] = matcher.long_links[1, at] = 1
        matcher.heads[_hash(matcher.hash_bits, plain, last)] = last
        for longer in range(2):
            matcher.long_heads[longer, _long_hash(word_at(plain, last) << 32 - 8 * longer)] = last
    return start + count


@inline
def _insert_in_order(matcher: Matcher, hash_bits: int, plain: np.ndarray, start: int, end: int) -> Any:
    """Like `_insert`, and keeps the shortcuts."""
    head = 0
    for position in range(start, end):
        key, slot = _hash(hash_bits, plain, position), position & _MASK
        head = matcher.heads[key]
        prefetch(matcher.heads, _hash(hash_bits, plain, position + _AHEAD))
        matcher.places[slot] = matcher.places[head & _MASK] + 1
        matcher.links[slot], matcher.heads[key] = head, position
        for longer in range(2):
            key = _long_hash(word_at(plain, position) << 32 - 8 * longer)
            matcher.long_links[longer, slot] = min(position - matcher.long_heads[longer, key] - 1 & 0xFFFF, _MASK) + 1
            matcher.long_heads[longer, key] = position
    return head


@inline
def _search_longer(matcher: Matcher, plain: np.ndarray, position: int, head: int, best: int, steps: int) -> Any:
    """What `steps` along the chain would find that is longer than `best`, by way of the shortcuts.

    A match of five bytes or more lies on the chain of five. Failing that the nearest of four will do, or of three.
    """
    most, place = min(MAX_MATCH, len(plain) - SLACK - position), int64(matcher.places[position & _MASK])
    limit = min(head - 1, max(0, position - matcher.window + LOOKAHEAD))
    for least in range(5, MIN_MATCH - 1, -1):
        prefix, candidate = word_at(plain, position) << 64 - 8 * least, position
        while least <= most and best < (min(matcher.nice, most) if least == 5 else least):
            slot = candidate & _MASK
            candidate = matcher.links[slot] if least == MIN_MATCH else candidate - matcher.long_links[least - 4, slot]
            if candidate <= limit:
                break
            theirs = word_at(plain, candidate) << 64 - 8 * least
            alike = theirs == prefix
            if alike or least == MIN_MATCH:
                if place - matcher.places[candidate & _MASK] & 0xFFFF > steps:
                    break
            elif _long_hash(theirs) != _long_hash(prefix):
                break  # An old head has led into another chain, which in a screenshot may fill the window.
            if alike and plain[uint64(candidate + best)] == plain[uint64(position + best)]:
                length = common_length(plain, candidate, position, least, most)
                if length > best:
                    best, matcher.found = length, candidate
    return best


@routine
def _search_hopping(matcher: Matcher, plain: np.ndarray, position: int, candidate: int, best: int, steps: int) -> Any:
    """zlib-ng's level 9 follows the chain of whichever three bytes of the match so far lead farthest back."""
    most, limit = min(MAX_MATCH, len(plain) - SLACK - position), max(0, position - matcher.window + LOOKAHEAD)
    offset = 0
    if best >= MIN_MATCH:
        for place in range(1, best - 1):
            head = matcher.heads[_hash(matcher.hash_bits, plain, position + place)]
            if head < candidate:
                candidate, offset = head, place
        if candidate <= limit + offset:
            return best
    while candidate < position:
        start = candidate - offset
        length = common_length(plain, start, position, 0, most) if plain[start + best] == plain[position + best] else 0
        if length > best:
            best, matcher.found = length, start
            if best >= min(matcher.nice, most):
                break
            if length > MIN_MATCH and start + length < position:
                candidate, offset = start, 0
                for place in range(length - MIN_MATCH + 1):
                    link = matcher.links[start + place & _MASK]
                    if link < candidate:
                        if link <= limit + place:
                            return best
                        candidate, offset = link, place
                head = matcher.heads[_hash(matcher.hash_bits, plain, position + length - MIN_MATCH - 1)]
                if head < candidate:
                    candidate, offset = head, length - MIN_MATCH - 1
                    if head <= limit + offset:
                        break
                continue
        candidate, steps = matcher.links[candidate & _MASK], steps - 1
        if steps == 0 or candidate <= limit + offset:
            break
    return best


@inline
def _parse_lazily(matcher: Matcher, plain: Bytes, parse: Bytes, stop: int, hopping: bool) -> None:
    size, position = len(plain) - SLACK, matcher.start
    hash_bits = matcher.hash_bits  # Read once, since for all that the compiler knows any store might change it.
    held = held_distance = int64(0)
    _insert_in_order(matcher, hash_bits, plain, int64(0), position)
    while position < stop:
        length = 0
        if size - position >= MIN_MATCH + matcher.ng:
            head, best = _insert_in_order(matcher, hash_bits, plain, position, position + 1), max(held, MIN_MATCH - 1)
            if _usable(matcher, position, head) and best < matcher.lazy:
                steps = matcher.chain >> 2 if best >= matcher.good else matcher.chain
                if hopping:
                    length = _search_hopping(matcher, plain, position, head, best, steps)
                else:
                    best = max(best, _FILTERED_MATCH - 1) if matcher.filtered else best
                    length = _search_longer(matcher, plain, position, head, best, steps)
        if length < (_FILTERED_MATCH if matcher.filtered else MIN_MATCH):
            length = 0
        if length == MIN_MATCH and position - matcher.found > matcher.too_far:
            length = 0
        if held and length <= held:
            put_match(parse, position - 1, held, held_distance)
            first, end = position + 1, min(position - 1 + held, size - MIN_MATCH + 1)
            if end - first >= _LONG_RUN:
                first = _insert_run(matcher, plain, first, end)
            _insert_in_order(matcher, hash_bits, plain, first, end)
            position, held = position - 1 + held, 0
        else:
            held, held_distance, position = length, position - matcher.found, position + 1


@kernel
def parse_lazy(matcher: Matcher, plain: Bytes, parse: Bytes, stop: int) -> None:
    """zlib's levels 4 to 9 and zlib-ng's 7 to 9: a match is dropped if the next position has a longer one."""
    if matcher.ng and matcher.hash_bits:  # A loop for each search, so that the two do not compete for registers.
        _parse_lazily(matcher, plain, parse, stop, True)
    else:
        _parse_lazily(matcher, plain, parse, stop, False)
