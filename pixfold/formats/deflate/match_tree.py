"""For every position, the nearest match of each length, and the least cost of coding all that follows it.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.formats.deflate.parse import (
    LENGTH_SYMBOLS,
    MAX_MATCH,
    MIN_MATCH,
    SLACK,
    SYMBOLS,
    WINDOW,
    common_length,
    distance_symbol,
    word_at,
)
from pixfold.kernels.arrays import Bytes, Int32s, Int64s, Record
from pixfold.kernels.casts import uint64
from pixfold.kernels.jit import kernel

SEGMENT = 1 << 21  # frozen: the most positions that are weighed at once.
UNUSED = 100  # frozen: the cost in bits of a symbol that has no code.
_POOL = 2 * SEGMENT  # frozen
_MAX_DEPTH = 1024  # frozen
_RING = 2 * WINDOW  # frozen

# free
TREE = np.dtype(
    [
        ("inserted", np.int64),
        # Positions plus _RING, so that 0 is out of reach. Each node has a smaller and a larger child.
        ("roots", np.int64, 1 << 16),
        ("children", np.int64, 2 * _RING),
        # For each position of a segment, matches that grow longer and farther: length << 16 | distance.
        ("firsts", np.int32, SEGMENT + 1),
        ("matches", np.int32, _POOL + _MAX_DEPTH),
    ],
    align=True,
)
Tree: TypeAlias = Annotated[Record, TREE]


@kernel
def find_matches(tree: Tree, plain: Bytes, start: int, end: int) -> int:
    """List the matches of a segment that begins at `start`, and return where it ends: at `end` or before."""
    size, listed = len(plain) - SLACK, 0
    last_length = last_distance = 0
    position = max(tree.inserted, start - WINDOW)
    while position < min(end, start + SEGMENT) and listed < _POOL:
        listed = listed if position > start else 0
        tree.firsts[max(0, position - start)] = listed
        most, best = min(MAX_MATCH, size - position), MIN_MATCH - 1
        key = (word_at(plain, position) & 0xFFFFFF) * 0x1E35A7BD >> 16 & 0xFFFF
        node, tree.roots[key] = tree.roots[key] - _RING, position + _RING
        below, above = 2 * (position % _RING), 2 * (position % _RING) + 1
        below_length = above_length = rest_below = rest_above = 0
        known_length, known_distance = last_length - 1, last_distance
        for _ in range(_MAX_DEPTH):
            if position - node > WINDOW:
                break
            known = max(min(below_length, above_length), known_length if position - node == known_distance else 0)
            length, slot = common_length(plain, node, position, known, most), 2 * (node % _RING)
            if length > best:
                best, last_length, last_distance = length, length, position - node
                tree.matches[listed] = length << 16 | position - node
                listed += 1
            if length == most:
                rest_below, rest_above = tree.children[slot], tree.children[slot + 1]
                break
            if plain[node + length] < plain[position + length]:
                tree.children[below], below, below_length = node + _RING, slot + 1, length
                node = tree.children[below] - _RING
            else:
                tree.children[above], above, above_length = node + _RING, slot, length
                node = tree.children[above] - _RING
        tree.children[below], tree.children[above] = rest_below, rest_above
        last_length = last_length if best >= MIN_MATCH else 0
        position += 1
    tree.firsts[position - start], tree.inserted = listed, position
    return position


@kernel
def find_costs(tree: Tree, plain: Bytes, start: int, stop: int, end: int, costs: Int32s, remaining: Int32s) -> None:
    """Set `remaining` to the least cost from each position of a segment to its `stop`. No match may pass `end`.

    `costs` has the cost of each symbol, then of each length.
    """
    for place in range(stop - start, stop - start + MAX_MATCH):
        remaining[place] = 0
    length_costs = uint64(SYMBOLS)
    for place in range(stop - start - 1, -1, -1):
        best, shortest = costs[plain[start + place]] + remaining[place + 1], MIN_MATCH
        for entry in range(tree.firsts[place], tree.firsts[place + 1]):
            longest, least = min(tree.matches[entry] >> 16, end - start - place), np.int32(1 << 30)
            distance_cost = costs[distance_symbol(tree.matches[entry] & 0xFFFF)]
            if distance_cost == UNUSED:
                continue
            for length in range(uint64(shortest), uint64(longest + 1)):
                least = min(least, np.int32(costs[length_costs + length] + remaining[uint64(place) + length]))
            best, shortest = min(best, least + distance_cost), longest + 1
        remaining[place] = best


@kernel
def count_cheapest(
    tree: Tree,
    plain: Bytes,
    start: int,
    stop: int,
    end: int,
    costs: Int32s,
    remaining: Int32s,
    counts: Int64s,
) -> None:
    """Count the symbols of the parse that `find_costs` has found. Of equal tokens it takes the longest."""
    place = 0
    while place < stop - start:
        chosen, symbol, shortest = 1, 0, MIN_MATCH
        for entry in range(tree.firsts[place], tree.firsts[place + 1]):
            longest = min(tree.matches[entry] >> 16, end - start - place)
            distance = distance_symbol(tree.matches[entry] & 0xFFFF)
            if costs[distance] == UNUSED:
                continue
            for length in range(shortest, longest + 1):
                if costs[SYMBOLS + length] + costs[distance] + remaining[place + length] == remaining[place]:
                    chosen, symbol = length, distance
            shortest = longest + 1
        counts[LENGTH_SYMBOLS[chosen] if symbol else plain[start + place]] += 1
        counts[symbol] += symbol > 0
        place += chosen
