"""Deflate streams of any length, a segment at a time: one walk writes their corrections or reads them.

Frozen: part of the file format.
"""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.formats.deflate.blocks import NO_BLOCK, BlockCoder
from pixfold.formats.deflate.corrections import Corrections
from pixfold.formats.deflate.emulation import WEIGHED, Encoder, Imitation
from pixfold.formats.deflate.inflate import Block, Inflated
from pixfold.formats.deflate.parse import (
    DISTANCES,
    EXTRA_BITS,
    SLACK,
    SYMBOLS,
    WINDOW,
    count_symbols,
    skip_equal_tokens,
)
from pixfold.formats.deflate.tables import DYNAMIC, STORED
from pixfold.formats.steps.base import require

MIN_SEGMENT, MAX_SEGMENT = 1 << 14, 1 << 25  # frozen: plain bytes. A stream's last segment may be shorter.
_GNU_PERIOD, _GNU_TOKENS = 4096, 32767  # frozen
_AT_THE_END, _AFTER_TOKENS, _AS_GNU, _SAME_SIZE, _EXPLICIT = range(5)  # frozen


class Memory(enum.IntEnum):
    """What the encoder knew of the bytes before a segment."""

    CONTINUED = 0  # It had just coded them.
    PRESET = 1  # They were its dictionary, as in pigz.
    FORGOTTEN = 2  # Nothing, as after a full flush.


class Ending(enum.IntEnum):
    """Where a segment ends. Some encoders make a whole stream one block."""

    AFTER_BLOCK = 0
    IN_BLOCK = 1
    IN_FINAL_BLOCK = 2


class History(NamedTuple):
    """The plain data before a segment, and its parse. It starts at a multiple of WINDOW, as zlib's own buffer does."""

    plain: np.ndarray = np.zeros(0, np.uint8)
    parse: np.ndarray = np.zeros(0, np.uint8)

    @classmethod
    def after(cls, plain: np.ndarray, parse: np.ndarray) -> "History":
        """What the next segment needs of these arrays, which end in SLACK zeros."""
        end = len(plain) - SLACK
        start = max(0, end // WINDOW - 1) * WINDOW
        return cls(plain[start:end].copy(), parse[start:end].copy())

    def extended(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """A segment's plain data and parse: these, and then zeros for `size` bytes and SLACK."""
        length = len(self.plain)
        plain, parse = np.zeros(length + size + SLACK, np.uint8), np.zeros(length + size + SLACK, np.uint8)
        if length:
            plain[:length], parse[:length] = self
        return plain, parse

    def predict(self, imitation: Imitation, memory: int, plain: np.ndarray, stop: int) -> np.ndarray:
        """An imitation's parse of the extended plain data."""
        blank = np.zeros(len(self.parse), np.uint8)
        if memory == Memory.FORGOTTEN:
            return np.concatenate([blank, imitation.predict(plain[len(blank) :], stop - len(blank))])
        return imitation.predict(plain, stop, self.parse if memory == Memory.CONTINUED else blank)


class Settings(NamedTuple):
    """What is coded before a segment's blocks."""

    size: int = 0
    imitation: int = 0  # Its place in the step's list.
    memory: int = Memory.CONTINUED
    ending: int = Ending.AFTER_BLOCK


def most_blocks(size: int) -> int:
    """Blocks cost time even if empty, so a segment with more than this is not modelled."""
    return 16 + size // 8


class SegmentCoder(BlockCoder):
    """What it learns carries over from one segment and stream of a step to the next."""

    def __init__(self, corrections: Corrections) -> None:
        super().__init__(corrections)
        self.settings = Settings()
        self._way = _AT_THE_END  # The last that served, which a writer tries first.

    def code_settings(self, truth: Settings, left: int, first: bool) -> Settings:
        """Of the next segment, in a stream that has `left` plain bytes to go."""
        corrections, last, size, ending = self.corrections, self.settings, left, 0
        if left >= MIN_SEGMENT and corrections.bit("more segments", truth.size < left):
            size = corrections.difference("segment size", truth.size, last.size)
            ending = corrections.number("ending", truth.ending)
            require(MIN_SEGMENT <= size < left and ending in list(Ending), "deflate segments")
        imitation = corrections.difference("imitation", truth.imitation, last.imitation)
        memory = last.memory if first else corrections.difference("memory", truth.memory, last.memory)
        require(size <= MAX_SEGMENT and memory in list(Memory), "deflate segments")
        self.settings = Settings(size, imitation, memory, ending)
        return self.settings

    def blocks(
        self, imitation: Imitation, plain: np.ndarray, predicted: np.ndarray, parse: np.ndarray, truth: Inflated | None
    ) -> Iterator[Block]:
        """Each block of the segment whose settings were just coded. `last` marks the one that ends the segment."""
        self._plain, self._predicted, self._parse = plain, predicted, parse
        self._libdeflate = imitation.encoder == Encoder.LIBDEFLATE
        self._block_tokens = self._block_tokens or imitation.block_tokens
        weighed = self._begin_weighing() if imitation.options & WEIGHED else None
        stop, kind, empty = len(plain) - SLACK, DYNAMIC, False
        start = stop - self.settings.size
        for number in range(most_blocks(self.settings.size)):
            block = truth.block(number) if truth else NO_BLOCK
            before = kind
            kind = DYNAMIC - self.corrections.number(("kind", kind, start == stop), DYNAMIC - block.kind)
            end = stop if start == stop else self._code_end(start, block.end, (kind, before))
            require(
                kind >= STORED and start <= end <= (min(stop, start + 0xFFFF) if kind == STORED else stop), "blocks"
            )
            empty, others = start == end, truth is not None and number + 1 < len(truth.places)
            last = end == stop and not self.corrections.bit(("more blocks", kind, empty), others)
            if kind == STORED:
                yield Block(kind, last, end, self.corrections.number("padding", block.padding))
            else:
                yield self._code_compressed(Block(kind, last, end), block, start, weighed)
            if last:
                return
            start = end
        require(False, "numbers of blocks")

    def _code_end(self, start: int, end: int, context: tuple[int, int]) -> int:
        way = 0
        if not self.corrections.coder.decoding:
            ways = dict.fromkeys([self._way, *range(_EXPLICIT)])
            way = next((way for way in ways if self._end_by(way, start) == end), _EXPLICIT)
        way = self.corrections.number(("end", context), way)
        if way >= _EXPLICIT:
            end = start + self.corrections.number("size", max(0, end - start))
        else:
            end = self._end_by(way, start)
        if start < end < len(self._plain) - SLACK:
            self._block_size, self._way = end - start, way if way < _EXPLICIT else self._way
        return end

    def _end_by(self, way: int, start: int) -> int:
        stop = len(self._plain) - SLACK
        if way == _AFTER_TOKENS:
            return skip_equal_tokens(self._predicted, self._predicted, start, stop, self._block_tokens)
        if way == _AS_GNU:
            return _gnu_block_end(self._plain, self._predicted, start, stop)
        return stop if way == _AT_THE_END else start + self._block_size


def _gnu_block_end(plain: np.ndarray, parse: np.ndarray, start: int, stop: int) -> int:
    """GNU gzip and Info-ZIP look every 4096 tokens, and end a block of mostly literals that has halved its data."""
    counts, end = np.zeros(SYMBOLS, np.int64), start
    for tokens in range(_GNU_PERIOD, _GNU_TOKENS, _GNU_PERIOD):
        position, last = end, skip_equal_tokens(parse, parse, end, stop, _GNU_PERIOD - 1)
        end = skip_equal_tokens(parse, parse, last, stop, 1)
        count_symbols(plain, parse, position, end, counts)
        matches, estimate = counts[DISTANCES:].sum(), tokens + counts[DISTANCES:] @ (5 + EXTRA_BITS[DISTANCES:]) // 8
        if end == stop or (matches < tokens // 2 and estimate < (last + 1 - start) // 2):
            return end
    return skip_equal_tokens(parse, parse, end, stop, _GNU_PERIOD - 1)
