"""Read a zlib stream, keeping all that its plain data does not tell: the parse, the blocks and their headers.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.formats.deflate.emulation import Imitation
from pixfold.formats.deflate.huffman import MAX_BITS, canonical_codes
from pixfold.formats.deflate.parse import (
    BASES,
    DISTANCES,
    END_OF_BLOCK,
    EXTRA_BITS,
    LAST_DISTANCE,
    LAST_LENGTH,
    MAX_MATCH,
    SLACK,
    SYMBOLS,
    put_match,
    word_at,
)
from pixfold.formats.deflate.tables import (
    DYNAMIC,
    FIRST_LENGTH,
    FIXED,
    FIXED_LENGTHS,
    ITEM_BITS,
    ITEM_LEAST,
    MIN_PRECODE_COUNT,
    REPEAT,
    STORED,
    Spelling,
    precode_lengths,
)
from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError
from pixfold.kernels.arrays import Bytes, Bytes2D, Int64s, ReadOnly, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel
from pixfold.system.scratch import release_pages, scratch_array

STREAM_SLACK = 1024  # free: more than the longest header.
MAX_EXPANSION = 1032  # free
_DAMAGED = "a deflate stream is damaged or cut short"  # free


class Block(NamedTuple):
    """All but a block's tokens."""

    kind: int
    last: bool
    end: int  # In the plain data.
    padding: int = 0  # The bits that a stored block skips.
    lengths: bytes = FIXED_LENGTHS
    spelling: Spelling | None = None


def most_blocks(size: int) -> int:
    """Blocks cost time even if empty, so a stream with more than this is not modelled."""
    return 1024 + size // 8


class Inflated:
    """A stream taken apart. `stream` is followed by STREAM_SLACK zeros, and must hold `size` plain bytes."""

    start = 0  # Where its first block begins in `plain`.
    wrapped = True  # Whether it has zlib's header and checksum.
    final: Block | None = None  # The last block, which in a small stream is the only one.

    def __init__(self, stream: np.ndarray, size: int) -> None:
        self.stream, self.size, self.length = stream, size, len(stream) - STREAM_SLACK
        self.header = int(stream[0]) << 8 | int(stream[1])
        if self.header & 0x8F20 != 0x0800 or size > MAX_EXPANSION * self.length:
            raise NotModelledError(_DAMAGED)
        self.plain, self.parse = (scratch_array((size + SLACK,), np.uint8) for _ in range(2))
        self.places: list[tuple[int, int]] = []  # Each block's first bit, and its end in the plain data.
        self.coded: list[tuple[int, int]] = []  # The stretches of the plain data that are not in stored blocks.
        bit, start, last = 16, 0, False
        while not last:
            if len(self.places) == most_blocks(size):
                raise NotModelledError("a deflate stream has too many blocks")
            block, body = self._read_header(bit, start)
            end, after = self._read_body(block, body, start)
            self.places.append((bit, end))
            if block.kind != STORED:
                joins = self.coded and self.coded[-1][1] == start
                self.coded.append((self.coded.pop()[0] if joins else start, end))
            if end // CHUNK_BYTES > start // CHUNK_BYTES:
                self.release()
            bit, start, last = after, end, block.last
        if start != size:
            raise NotModelledError("a deflate stream ends before its picture does")
        self.final = block
        self.padding = int(stream[bit // 8]) >> bit % 8 if bit % 8 else 0
        self.tail = stream[-(-bit // 8) : self.length].data

    def predicted(self, imitation: Imitation, stop: int) -> np.ndarray:
        """The parse that an imitation would make of it, up to `stop`."""
        return imitation.predict(self.plain, stop)

    def release(self) -> None:
        """Hand back the pages of the large arrays."""
        for array in self.stream, self.plain, self.parse:
            release_pages(array)

    def block(self, number: int) -> Block:
        """A block's header, read again so that not all need be kept."""
        bit, end = self.places[number]
        known = self.final if number == len(self.places) - 1 else None
        return (known or self._read_header(bit, 0)[0])._replace(end=end)

    def _read_header(self, bit: int, start: int) -> tuple[Block, int]:
        if bit + 3 > 8 * self.length:
            raise NotModelledError(_DAMAGED)
        bits = _Bits(self.stream, bit)
        last, kind = bool(bits.take(1)), bits.take(2)
        if kind == FIXED:
            return Block(kind, last, start), bits.position
        if kind == DYNAMIC:
            return Block(kind, last, start, 0, *_read_tables(bits)), bits.position
        padding, size, check = bits.take(-bits.position % 8), bits.take(16), bits.take(16)
        if kind != STORED or size ^ check != 0xFFFF:
            raise NotModelledError(_DAMAGED)
        return Block(kind, last, start + size, padding), bits.position

    def _read_body(self, block: Block, bit: int, start: int) -> tuple[int, int]:
        """Returns the block's end in the plain data, and the bit after it."""
        if block.kind == STORED:
            end, after = block.end, bit + 8 * (block.end - start)
            if end <= self.size and after <= 8 * self.length:
                self.plain[start:end] = self.stream[bit // 8 : after // 8]
        else:
            lengths = np.frombuffer(block.lengths, np.uint8)
            tables = _lookup_table(lengths[:DISTANCES]), _lookup_table(lengths[DISTANCES:])
            end, after = _read_tokens(self.stream, bit, 8 * self.length, *tables, self.plain, self.parse, start)
        if end > self.size:
            raise NotModelledError("a deflate stream holds more than its picture")
        if not 0 <= after <= 8 * self.length:
            raise NotModelledError(_DAMAGED)
        return end, after


class _Bits:
    """The first 120 bits of a header."""

    def __init__(self, stream: np.ndarray, bit: int) -> None:
        self.stream, self.position = stream, bit
        self.ahead = int.from_bytes(stream[bit // 8 : bit // 8 + 16].tobytes(), "little") >> bit % 8

    def take(self, count: int) -> int:
        value = self.ahead & (1 << count) - 1
        self.ahead >>= count
        self.position += count
        return value


def _read_tables(bits: _Bits) -> tuple[bytes, Spelling]:
    literal_count, distance_count = FIRST_LENGTH + bits.take(5), 1 + bits.take(5)
    count = MIN_PRECODE_COUNT + bits.take(4)
    spelt = bits.take(3 * count)
    precode = bytes([spelt >> place & 7 for place in range(0, 3 * count, 3)])
    table, listed, items = (
        _lookup_table(precode_lengths(precode)),
        np.zeros(2 * SYMBOLS, np.uint8),
        np.empty((SYMBOLS, 2), np.uint8),
    )
    wanted = literal_count + distance_count
    bits.position, count, filled = _read_items(bits.stream, bits.position, table, wanted, listed, items)
    if filled != wanted:
        raise NotModelledError(_DAMAGED)
    lengths = listed[:literal_count].tobytes().ljust(DISTANCES, b"\0") + listed[literal_count:wanted].tobytes()
    spelling = Spelling(literal_count, distance_count, items[:count].tobytes(), precode)
    return lengths.ljust(SYMBOLS, b"\0"), spelling


@kernel
def _read_items(
    stream: Bytes, bit: int, table: Uint16s, wanted: int, listed: Bytes, items: Bytes2D
) -> tuple[int, int, int]:
    """Returns the bit after them, and how many items and lengths there are. A fault leaves too few lengths."""
    count = filled = int64(0)
    while filled < wanted:
        ahead = word_at(stream, bit >> 3) >> (bit & 7)
        entry = int64(table[ahead & len(table) - 1])
        symbol, width = entry >> 4, entry & 15
        if width == 0 or (symbol == REPEAT and filled == 0):
            break
        run = ITEM_LEAST[symbol] + (ahead >> width & (1 << ITEM_BITS[symbol]) - 1)
        length = symbol if symbol < REPEAT else int64(listed[filled - 1]) if symbol == REPEAT else 0
        for place in range(filled, filled + run):
            listed[place] = length
        items[count, 0], items[count, 1] = symbol, run
        bit, count, filled = bit + width + ITEM_BITS[symbol], count + 1, filled + run
    return bit, count, filled


def _lookup_table(lengths: np.ndarray) -> np.ndarray:
    """For the next bits of a stream, 16 times their symbol plus its length, or 0 if they are no code."""
    codes, fits = canonical_codes(lengths)
    if not fits:
        raise NotModelledError(_DAMAGED)
    table = np.empty(1 << MAX_BITS, np.uint16)
    return table[: _fill_table(codes, lengths, table)]


@kernel
def _fill_table(codes: Int64s, lengths: ReadOnly[Bytes], table: Uint16s) -> int:
    """Returns the number of entries."""
    size = int64(1)
    for length in lengths:
        size = max(size, 1 << int64(length))
    for bits in range(size):
        table[bits] = 0
    for symbol in range(len(codes)):
        if lengths[symbol]:
            for bits in range(codes[symbol], size, 1 << int64(lengths[symbol])):
                table[bits] = 16 * symbol + lengths[symbol]
    return size


@kernel
def _read_tokens(
    stream: Bytes,
    bit: int,
    last_bit: int,
    literals: Uint16s,
    distances: Uint16s,
    plain: Bytes,
    parse: Bytes,
    position: int,
) -> tuple[int, int]:
    """Returns the position and the bit after the block, or after a token that overfills `plain`. A fault gives -1."""
    while bit <= last_bit and position <= len(plain) - SLACK:
        ahead = word_at(stream, bit >> 3) >> (bit & 7)
        entry = int64(literals[ahead & len(literals) - 1])
        symbol, used = entry >> 4, entry & 15
        if used == 0 or symbol > LAST_LENGTH:
            break
        if symbol == END_OF_BLOCK:
            return position, bit + used
        if symbol < END_OF_BLOCK:
            plain[position] = symbol
            position, bit = position + 1, bit + used
            continue
        length = BASES[symbol] + (ahead >> used & (1 << EXTRA_BITS[symbol]) - 1)
        if length == MAX_MATCH and symbol != LAST_LENGTH:
            parse[position + 3] = 1
        used += EXTRA_BITS[symbol]
        entry = int64(distances[ahead >> used & len(distances) - 1])
        symbol, used = DISTANCES + (entry >> 4), used + (entry & 15)
        distance = BASES[symbol] + (ahead >> used & (1 << EXTRA_BITS[symbol]) - 1)
        if entry == 0 or symbol > LAST_DISTANCE or distance > position:
            break
        put_match(parse, position, length, distance)
        for place in range(position, position + length):
            plain[place] = plain[place - distance]
        position, bit = position + length, bit + used + EXTRA_BITS[symbol]
    return position, bit if position > len(plain) - SLACK else -1
