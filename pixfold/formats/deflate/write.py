"""Write blocks and their tokens as deflate's bits. No parse or table, however wrong, makes it go out of bounds.

Frozen: part of the file format.
"""

from collections.abc import Iterator

import numpy as np

from pixfold.formats.deflate.huffman import canonical_codes
from pixfold.formats.deflate.inflate import Block
from pixfold.formats.deflate.parse import (
    BASES,
    DISTANCES,
    END_OF_BLOCK,
    EXTRA_BITS,
    SLACK,
    distance_at,
    distance_symbol,
    length_at,
    length_symbol_at,
)
from pixfold.formats.deflate.tables import STORED, header_bits
from pixfold.formats.recipe import CHUNK_BYTES
from pixfold.kernels.arrays import Bytes, Int64s
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer


class BitWriter:
    """Yields whole bytes, and holds the bits that are left over."""

    def __init__(self) -> None:
        self._bits = self._count = 0

    def put(self, bits: int, count: int) -> bytes:
        """Add the low `count` bits of a number."""
        bits, count = self._bits | (bits & (1 << count) - 1) << self._count, self._count + count
        self._bits, self._count = bits >> (count & ~7), count & 7
        return bits.to_bytes(count // 8 + 1, "little")[:-1]

    def pad(self, bits: int) -> bytes:
        """Fill the byte that has been begun."""
        return self.put(bits, -self._count % 8)

    def block(
        self, block: Block, plain: np.ndarray, parse: np.ndarray, position: int, begins: bool = True, ends: bool = True
    ) -> Iterator[Buffer]:
        """The block that begins at `position` of the plain data, or a piece of one that is not stored."""
        if begins:
            yield self.put(block.last | block.kind << 1, 3)
        if block.kind == STORED:
            size = block.end - position
            yield self.pad(block.padding) + self.put(size | ~size << 16, 32) + plain[position : block.end].tobytes()
            return
        if block.spelling and begins:
            yield self.put(*header_bits(block.spelling))
        lengths = np.frombuffer(block.lengths, np.uint8)
        codes = np.concatenate([canonical_codes(code)[0] for code in (lengths[:DISTANCES], lengths[DISTANCES:])])
        lengths = lengths.astype(np.int64)
        while position < block.end:
            stop = min(block.end, position + CHUNK_BYTES // 2)
            written = np.empty(2 * (stop - position) + SLACK, np.uint8)  # No token takes over 16 bits a byte.
            position, filled, self._bits, self._count = _write_tokens(
                plain, parse, position, stop, codes, lengths, self._bits, self._count, written
            )
            yield written[:filled].data
        if ends:
            yield self.put(int(codes[END_OF_BLOCK]), int(lengths[END_OF_BLOCK]))


@kernel
def _write_tokens(
    plain: Bytes,
    parse: Bytes,
    position: int,
    stop: int,
    codes: Int64s,
    lengths: Int64s,
    bits: int,
    count: int,
    written: Bytes,
) -> tuple[int, int, int, int]:
    filled = 0
    while position < stop:
        length = length_at(parse, position)
        if length == 1:
            bits |= codes[plain[position]] << count
            count += lengths[plain[position]]
        else:
            symbol = length_symbol_at(parse, position)
            bits |= (codes[symbol] | length - BASES[symbol] << lengths[symbol]) << count
            count += lengths[symbol] + EXTRA_BITS[symbol]
            distance = distance_at(parse, position)
            symbol = distance_symbol(distance)
            bits |= (codes[symbol] | distance - BASES[symbol] << lengths[symbol]) << count
            count += lengths[symbol] + EXTRA_BITS[symbol]
        for byte in range(7):  # All that a token can fill, so that there is no branch to miss.
            written[np.uint64(filled + byte)] = bits >> 8 * byte
        filled, bits, count = filled + (count >> 3), bits >> (count & ~7), count & 7
        position += length
    return position, filled, bits, count
