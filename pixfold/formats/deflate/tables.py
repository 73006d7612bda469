"""A dynamic block's header: its code lengths, the way they are spelt, and what zlib and libdeflate would write.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.formats.deflate.huffman import MAX_BITS, canonical_codes, libdeflate_lengths, zlib_lengths
from pixfold.formats.deflate.parse import DISTANCES, FIRST_LENGTH
from pixfold.kernels.arrays import Bytes, Int64s, ReadOnly
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel

STORED, FIXED, DYNAMIC = 0, 1, 2  # frozen
FIXED_LENGTHS = bytes([8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32)  # frozen

# Code lengths are spelt in items: a length itself, or one of these runs with its extra bits and its least count.
REPEAT, FEW_ZEROS, MANY_ZEROS = 16, 17, 18  # frozen
RUNS = {REPEAT: (2, 3), FEW_ZEROS: (3, 3), MANY_ZEROS: (7, 11)}  # frozen
PRECODE_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)  # frozen
PRECODE_BITS = 7  # frozen
MIN_PRECODE_COUNT = 4  # frozen
ITEM_BITS = np.array([RUNS.get(symbol, (0, 1))[0] for symbol in range(max(RUNS) + 1)], np.int64)  # free
ITEM_LEAST = np.array([RUNS.get(symbol, (0, 1))[1] for symbol in range(max(RUNS) + 1)], np.int64)  # free
_ORDER = np.array(PRECODE_ORDER)  # free


class Spelling(NamedTuple):
    """How a header writes its code lengths."""

    literal_count: int
    distance_count: int
    items: bytes  # Pairs of a symbol, and the number of lengths that it stands for.
    precode: bytes  # The lengths of the items' own code, in PRECODE_ORDER, as many as the header lists.


def predict_lengths(counts: np.ndarray, libdeflate: bool) -> bytes:
    """The lengths of both codes for these counts of symbols."""
    choose = libdeflate_lengths if libdeflate else zlib_lengths
    return choose(counts[:DISTANCES], MAX_BITS - libdeflate).tobytes() + choose(counts[DISTANCES:], MAX_BITS).tobytes()


def least_counts(lengths: bytes) -> tuple[int, int]:
    """How many lengths of each code a header must list."""
    return max(FIRST_LENGTH, len(lengths[:DISTANCES].rstrip(b"\0"))), max(1, len(lengths[DISTANCES:].rstrip(b"\0")))


def predict_spelling(lengths: bytes, libdeflate: bool) -> Spelling:
    """zlib spells the two codes one after the other, and libdeflate as one."""
    literal_count, distance_count = least_counts(lengths)
    codes = [lengths[:literal_count], lengths[DISTANCES : DISTANCES + distance_count]]
    room, filled = np.empty(2 * len(lengths), np.uint8), 0
    for code in [b"".join(codes)] if libdeflate else codes:
        filled = _spell_greedily(np.frombuffer(code, np.uint8), room, filled)
    items = room[:filled].tobytes()
    return Spelling(literal_count, distance_count, items, shortest_precode(predict_precode(items, libdeflate)))


@kernel
def _spell_greedily(lengths: ReadOnly[Bytes], items: Bytes, filled: int) -> int:
    place = int64(0)
    while place < len(lengths):
        symbol, run = int64(lengths[place]), int64(1)
        while place + run < len(lengths) and lengths[place + run] == symbol:
            run += 1
        if run < ITEM_LEAST[REPEAT] or (symbol and (place == 0 or lengths[place - 1] != symbol)):
            run = 1
        else:
            symbol = REPEAT if symbol else FEW_ZEROS if run < ITEM_LEAST[MANY_ZEROS] else MANY_ZEROS
            run = min(run, ITEM_LEAST[symbol] + (1 << ITEM_BITS[symbol]) - 1)
        items[filled], items[filled + 1] = symbol, run
        place, filled = place + run, filled + 2
    return filled


def longest_run(symbol: int) -> int:
    """The most lengths that one item can stand for."""
    extra_bits, least = RUNS[symbol]
    return least + (1 << extra_bits) - 1


def predict_precode(items: bytes, libdeflate: bool) -> bytes:
    """All the lengths of the items' code, in PRECODE_ORDER."""
    counts = np.bincount(np.frombuffer(items[::2], np.uint8), minlength=len(PRECODE_ORDER)).astype(np.int64)
    return (libdeflate_lengths if libdeflate else zlib_lengths)(counts, PRECODE_BITS)[_ORDER].tobytes()


def shortest_precode(precode: bytes) -> bytes:
    """Without the zeros at its end that a header may leave out."""
    return precode.rstrip(b"\0").ljust(MIN_PRECODE_COUNT, b"\0")


def precode_lengths(precode: bytes) -> np.ndarray:
    """The lengths by symbol."""
    lengths = np.zeros(len(PRECODE_ORDER), np.uint8)
    lengths[_ORDER[: len(precode)]] = np.frombuffer(precode, np.uint8)
    return lengths


def header_bits(spelling: Spelling) -> tuple[int, int]:
    """What follows a dynamic block's first three bits, as a number whose lowest bit comes first, and its length."""
    listed = len(spelling.precode)
    bits = spelling.literal_count - FIRST_LENGTH | spelling.distance_count - 1 << 5 | listed - MIN_PRECODE_COUNT << 10
    for place, length in enumerate(spelling.precode):
        bits |= length << 14 + 3 * place
    lengths, spelt = precode_lengths(spelling.precode), np.zeros(len(spelling.items) + 4, np.uint8)
    count = _write_items(np.frombuffer(spelling.items, np.uint8), canonical_codes(lengths)[0], lengths, spelt)
    return bits | int.from_bytes(spelt.data, "little") << 14 + 3 * listed, 14 + 3 * listed + count


@kernel
def _write_items(items: ReadOnly[Bytes], codes: Int64s, lengths: Bytes, spelt: Bytes) -> int:
    """Returns the number of bits. An item takes under 16 of them, so under the two bytes that it has in `items`."""
    bit = int64(0)
    for place in range(0, len(items), 2):
        symbol = items[place]
        value = (codes[symbol] | items[place + 1] - ITEM_LEAST[symbol] << lengths[symbol]) << (bit & 7)
        for byte in range(3):
            spelt[(bit >> 3) + byte] |= value >> 8 * byte
        bit += lengths[symbol] + ITEM_BITS[symbol]
    return bit
