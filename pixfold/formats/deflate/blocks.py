"""One walk over a stream's blocks that either writes their corrections or reads them.

Frozen: part of the file format.
"""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pixfold.formats.deflate import tables
from pixfold.formats.deflate.corrections import Corrections
from pixfold.formats.deflate.emulation import WEIGHED, Encoder, Imitation
from pixfold.formats.deflate.huffman import MAX_BITS
from pixfold.formats.deflate.inflate import Block, Inflated, most_blocks
from pixfold.formats.deflate.parse import (
    DISTANCES,
    END_OF_BLOCK,
    LAST_LENGTH,
    MAX_MATCH,
    MIN_MATCH,
    SLACK,
    SYMBOLS,
    WINDOW,
    count_symbols,
    next_longest_match,
    skip_equal_tokens,
)
from pixfold.formats.deflate.tables import DYNAMIC, FIXED_LENGTHS, RUNS, STORED, Spelling
from pixfold.formats.recipe import CHUNK_BYTES
from pixfold.formats.steps.base import require
from pixfold.system.scratch import release_pages

if TYPE_CHECKING:
    from pixfold.formats.deflate.cost_model import WeighedCoder

# What a reader passes where a writer passes the truth.
_NO_SPELLING = Spelling(0, 0, b"", b"")  # free
NO_BLOCK = Block(DYNAMIC, False, 0, 0, FIXED_LENGTHS, _NO_SPELLING)  # free
_UNUSUAL = re.compile(rb"\xff\x01\0{254}")  # free: the end of a longest match with the unusual spelling, in a parse.
_AFTER_TOKENS, _AT_THE_END, _SAME_SIZE, _EXPLICIT = range(4)  # frozen


class BlockCoder:
    """What it learns carries over from one stream of a step to the next."""

    def __init__(self, corrections: Corrections) -> None:
        self.corrections = corrections
        self._weighed: WeighedCoder | None = None
        self._block_tokens = self._block_size = 0

    def walk(
        self, imitation: Imitation, plain: np.ndarray, predicted: np.ndarray, parse: np.ndarray, truth: Inflated | None
    ) -> Iterator[Block]:
        """Each block of a stream. A reader gives no `truth`, and zeros as `parse`, which fills up block by block."""
        self._plain, self._predicted, self._parse = plain, predicted, parse
        self._libdeflate = imitation.encoder == Encoder.LIBDEFLATE
        self._block_tokens = self._block_tokens or imitation.block_tokens
        weighed = self._begin_weighing() if imitation.options & WEIGHED else None
        size, start, kind = len(plain) - SLACK, 0, DYNAMIC
        for number in range(most_blocks(size)):
            block = truth.block(number) if truth else NO_BLOCK
            before, kind = kind, DYNAMIC - self.corrections.number(("kind", kind), DYNAMIC - block.kind)
            end = self._code_end(start, block.end, (kind, before))
            require(
                kind >= STORED and start <= end <= (min(size, start + 0xFFFF) if kind == STORED else size), "blocks"
            )
            last = end == size and not self.corrections.bit("more blocks", not block.last)
            if kind == STORED:
                yield Block(kind, last, end, self.corrections.number("padding", block.padding))
            else:
                yield self._code_compressed(Block(kind, last, end), block, start, weighed)
            if last:
                return
            if end // CHUNK_BYTES > start // CHUNK_BYTES:
                for array in plain, predicted, parse:
                    release_pages(array)
            start = end
        require(False, "numbers of blocks")

    def _begin_weighing(self) -> "WeighedCoder":
        from pixfold.formats.deflate.cost_model import WeighedCoder  # Most streams never need it.

        self._weighed = self._weighed or WeighedCoder()
        self._weighed.begin_stream()
        return self._weighed

    def _code_end(self, start: int, end: int, context: tuple[int, int]) -> int:
        size = len(self._plain) - SLACK
        after_tokens = skip_equal_tokens(self._predicted, self._predicted, start, size, self._block_tokens)
        guesses = [after_tokens, size, start + self._block_size]
        way = self.corrections.number(("end", context), guesses.index(end) if end in guesses else _EXPLICIT)
        end = guesses[way] if way < _EXPLICIT else start + self.corrections.number("size", max(0, end - start))
        if start < end < size:
            self._block_size = end - start
        return end

    def _code_compressed(self, block: Block, truth: Block, start: int, weighed: "WeighedCoder | None") -> Block:
        lengths = FIXED_LENGTHS
        if weighed:
            span, given = range(start, block.end), truth.lengths if block.kind == DYNAMIC else None
            lengths = weighed.code_block(self.corrections.coder, self._plain, self._predicted, self._parse, span, given)
        else:
            self._code_misses(start, block.end)
        counts = self._count_symbols(start, block.end)
        if start < block.end < len(self._plain) - SLACK:
            self._block_tokens = int(counts[:DISTANCES].sum()) - 1
        if block.kind != DYNAMIC:
            return block
        if not weighed:
            lengths = self._code_lengths(truth.lengths, tables.predict_lengths(counts, self._libdeflate))
        return block._replace(lengths=lengths, spelling=self._code_spelling(lengths, truth.spelling or _NO_SPELLING))

    def _code_misses(self, position: int, end: int) -> None:
        """Stretches where the prediction holds, and between them one token each, spelt out."""
        parse, corrections, decoding = self._parse, self.corrections, self.corrections.coder.decoding
        missed = False
        while position < end:
            miss = position if decoding else skip_equal_tokens(parse, self._predicted, position, end, end)
            more = corrections.bit(("miss", missed), miss < end)
            miss = position + corrections.number(("gap", missed), miss - position) if more else end
            require(miss < end or not more, "deflate tokens")
            if decoding:
                parse[position:miss] = self._predicted[position:miss]
            position, missed = miss + (more and self._code_token(miss, end)), True

    def _code_token(self, position: int, end: int) -> int:
        first, second, third = self._parse[position : position + 3].tolist()
        if not self.corrections.bit("match", first > 0):
            return 1
        length = self.corrections.number("length", third)
        distance = self.corrections.number("distance", (first & 0x7F) << 8 | second)
        require(length + MIN_MATCH <= min(MAX_MATCH, end - position) and distance < WINDOW, "deflate tokens")
        self._parse[position : position + 3] = 0x80 | distance >> 8, distance & 0xFF, length
        return length + MIN_MATCH

    def _count_symbols(self, start: int, end: int) -> np.ndarray:
        """Also codes which of the longest matches have the unusual spelling."""
        parse, counts = self._parse, np.zeros(SYMBOLS, np.int64)
        count_symbols(self._plain, parse, start, end, counts)
        suspect = not self.corrections.coder.decoding and counts[LAST_LENGTH - 1] > 0
        suspect = suspect and bool(_UNUSUAL.search(parse[start:end].data))
        unusual = suspect and any(parse[place + 3] for place in self._longest_matches(start, end))
        if self.corrections.bit("unusual spellings", unusual):
            for place in self._longest_matches(start, end):
                parse[place + 3] = self.corrections.bit("unusual spelling", parse[place + 3] > 0)
            counts[:] = 0
            count_symbols(self._plain, parse, start, end, counts)
        counts[END_OF_BLOCK] = 1
        return counts

    def _longest_matches(self, position: int, end: int) -> Iterator[int]:
        while position < end:
            position = next_longest_match(self._parse, position, end)
            if position < end:
                yield position
            position += MAX_MATCH

    def _code_lengths(self, lengths: bytes, predicted: bytes) -> bytes:
        if not self.corrections.bit("other lengths", lengths != predicted):
            return predicted
        return self._code_near("lengths", lengths, predicted, MAX_BITS)

    def _code_near(self, name: str, lengths: bytes, predicted: bytes, most: int) -> bytes:
        pairs = zip(lengths.ljust(len(predicted), b"\0"), predicted, strict=False)
        coded = [self.corrections.difference((name, expected > 0), length, expected) for length, expected in pairs]
        require(min(coded) >= 0 and max(coded) <= most, "code lengths")
        return bytes(coded)

    def _code_spelling(self, lengths: bytes, truth: Spelling) -> Spelling:
        corrections, predicted = self.corrections, tables.predict_spelling(lengths, self._libdeflate)
        if not corrections.bit("other spelling", truth != predicted):
            return predicted
        literal_count = corrections.difference("literal count", truth.literal_count, predicted.literal_count)
        distance_count = corrections.difference("distance count", truth.distance_count, predicted.distance_count)
        require(END_OF_BLOCK < literal_count <= DISTANCES and 0 < distance_count <= SYMBOLS - DISTANCES, "code lengths")
        items = self._code_items(lengths[:literal_count] + lengths[DISTANCES:][:distance_count], truth)
        precode = tables.predict_precode(items, self._libdeflate)
        precode = self._code_near("precode", truth.precode, precode, tables.PRECODE_BITS)
        count = corrections.difference("precode count", len(truth.precode), len(tables.shortest_precode(precode)))
        require(tables.MIN_PRECODE_COUNT <= count <= len(precode), "code lengths")
        return Spelling(literal_count, distance_count, items, precode[:count])

    def _code_items(self, listed: bytes, truth: Spelling) -> bytes:
        """For each run that could begin at a place, the longest kind first: whether it does, and how short it falls."""
        items, place = bytearray(), 0
        while place < len(listed):
            length, (true_symbol, true_count) = listed[place], truth.items[len(items) :][:2] or (0, 0)
            run, item = len(listed) - place - len(listed[place:].lstrip(bytes([length]))), (length, 1)
            for symbol in tables.MANY_ZEROS, tables.FEW_ZEROS, tables.REPEAT:
                fits = place > 0 and listed[place - 1] == length if symbol == tables.REPEAT else length == 0
                context, least = (symbol, min(run, 12)), RUNS[symbol][1]
                if fits and run >= least and not self.corrections.bit(("no run", context), true_symbol != symbol):
                    most = min(run, tables.longest_run(symbol))
                    item = symbol, most - self.corrections.number(("shortfall", context), max(0, most - true_count))
                    require(item[1] >= least, "code lengths")
                    break
            items.extend(item)
            place += item[1]
        return bytes(items)
