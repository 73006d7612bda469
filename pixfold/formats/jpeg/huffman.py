"""Huffman tables. A table's `spec` is its form in a DHT segment: 16 counts of code lengths, then the symbols.

Frozen: part of the file format.
"""

import functools
import heapq
from dataclasses import dataclass

import numpy as np

SLOTS = 8  # frozen: four DC tables, then four AC tables.
_LONGEST = 16  # frozen


def _typical_ac(counts: str, frequent: str) -> bytes:
    """The standard lists an AC table's frequent symbols first, and all the others in rising order."""
    symbols = bytes.fromhex(frequent)
    others = [run << 4 | size for run in range(16) for size in range(1, 11) if run << 4 | size not in symbols]
    return bytes.fromhex(counts) + symbols + bytes(others)


# Tables K.3 to K.6 of ITU-T T.81: luminance and chrominance DC, then luminance and chrominance AC.
# frozen
STANDARD_SPECS = (
    bytes.fromhex("00010501010101010100000000000000") + bytes(range(12)),
    bytes.fromhex("00030101010101010101010000000000") + bytes(range(12)),
    _typical_ac(
        "0002010303020403050504040000017d", "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282"
    ),
    _typical_ac(
        "00020102040403040705040400010277",
        "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
    ),
)


@dataclass
class HuffmanTable:
    """One table of a DHT segment."""

    slot: int
    spec: bytes
    optimal: bool = False  # It is what `optimal_spec` makes of the next scan's symbols, so it need not be stored.

    @property
    def selector(self) -> int:
        """The byte that names its slot in the file."""
        return self.slot // 4 << 4 | self.slot % 4


def implied_tables() -> dict[int, HuffmanTable]:
    """The tables in force before any DHT segment, which motion JPEG frames rely on."""
    return {slot: HuffmanTable(slot, spec) for slot, spec in zip((0, 1, 4, 5), STANDARD_SPECS, strict=True)}


def read_tables(payload: bytes) -> list[HuffmanTable] | None:
    """The tables of a DHT segment, or None if it is malformed."""
    tables, start = [], 0
    while start < len(payload):
        selector, count = payload[start], sum(payload[start + 1 : start + 1 + _LONGEST])
        stop = start + 1 + _LONGEST + count
        if selector & ~0x13 or count > 256 or stop > len(payload):
            return None
        tables.append(HuffmanTable((selector >> 4) * 4 + (selector & 3), payload[start + 1 : stop]))
        start = stop
    return tables


def is_optimal(spec: bytes, counts: np.ndarray) -> bool:
    """Whether `optimal_spec` makes this table of these counts."""
    return len(spec) - _LONGEST == np.count_nonzero(counts) and spec == optimal_spec(counts)


def optimal_spec(counts: np.ndarray) -> bytes:
    """The table that annex K.2 of the standard builds from 256 symbol counts, with ties broken as libjpeg does."""
    return _optimal_spec(tuple(counts.tolist()))


@functools.lru_cache(64)  # A file that was just split asks for the same tables when it is joined.
def _optimal_spec(counts: tuple[int, ...]) -> bytes:
    reserved = 256  # Takes the code of all ones.
    trees = [(count, -symbol, [symbol]) for symbol, count in enumerate([*counts, 1]) if count]
    lengths = {tree[2][0]: 0 for tree in trees}
    if len(trees) == 1:
        return bytes(_LONGEST)
    heapq.heapify(trees)
    while len(trees) > 1:
        first, second = heapq.heappop(trees), heapq.heappop(trees)
        for symbol in first[2] + second[2]:
            lengths[symbol] += 1
        heapq.heappush(trees, (first[0] + second[0], first[1], first[2] + second[2]))
    per_length = np.bincount(list(lengths.values()), minlength=_LONGEST + 1).tolist()
    for length in range(len(per_length) - 1, _LONGEST, -1):
        while per_length[length]:
            donor = max(shorter for shorter in range(length - 1) if per_length[shorter])
            per_length[length] -= 2
            per_length[length - 1] += 1
            per_length[donor + 1] += 2
            per_length[donor] -= 1
    per_length[max(length for length in range(_LONGEST + 1) if per_length[length])] -= 1
    del lengths[reserved]
    symbols = sorted(lengths, key=lambda symbol: (lengths[symbol], symbol))
    return bytes(min(count, 255) for count in per_length[1 : _LONGEST + 1]) + bytes(symbols)
