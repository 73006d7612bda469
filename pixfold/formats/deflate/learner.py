"""Learn an `AnyDeflate` step from streams. Where segments end and what predicts them are free choices."""

from typing import NamedTuple

import numpy as np

from pixfold.formats.deflate.any_step import AnyDeflate, ExtendedAnyDeflate
from pixfold.formats.deflate.corrections import Corrections
from pixfold.formats.deflate.emulation import WEIGHED, Imitation
from pixfold.formats.deflate.identify import Prediction, identify, is_good, predict, with_coding_chosen
from pixfold.formats.deflate.inflate import STREAM_SLACK, Block, Inflated
from pixfold.formats.deflate.parse import MAX_MATCH, SLACK
from pixfold.formats.deflate.segments import (
    MIN_SEGMENT,
    Ending,
    History,
    Memory,
    SegmentCoder,
    Settings,
    most_blocks,
)
from pixfold.formats.deflate.tables import STORED
from pixfold.formats.recipe import NotModelledError, Step
from pixfold.formats.steps.base import Flow
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages

SEGMENT_BYTES = 8 << 20  # A segment ends with the block that reaches this, if no flush ends it sooner.
LONGEST_BYTES = 2 * SEGMENT_BYTES  # Or else here, inside that block. A stored block never reaches so far.
_PIECE_MULTIPLE = 1 << 15  # pigz leaves no mark after a piece that happens to end on a byte.
_USUAL_HEADER = 0x789C


class _Place(NamedTuple):
    """Where a segment starts."""

    bit: int
    left: int  # The plain bytes from there to the stream's end.
    history: History = History()
    flushed: bool = False
    inside: Block | None = None  # The block that it is in the middle of.


class _Segment(Inflated):
    """Once it is read, `stream` and `length` are only its share of the stream."""

    def __init__(self, stream: np.ndarray, place: _Place, wrapped: bool) -> None:
        self.stream, self.length, self.place, self.memory = stream, len(stream) - STREAM_SLACK, place, 0
        self.wrapped, self.header = wrapped, int(stream[0]) << 8 | int(stream[1]) if wrapped else _USUAL_HEADER
        most = place.left if place.left < LONGEST_BYTES + 2 * MAX_MATCH else LONGEST_BYTES
        plain, parse = place.history.extended(most + MAX_MATCH)
        self.start, self.size = len(place.history.plain), len(plain) - SLACK
        self.plain, self.parse = plain[:-MAX_MATCH], parse  # Reading stops at the token that passes `most`.
        self.places, self.coded = [], []
        bit, end, flushed, inside = self._read_blocks(self.start + most)
        self.plain, self.parse, self.size = plain[: end + SLACK], parse[: end + SLACK], end
        left = place.left - (end - self.start)
        self.next = _Place(bit, left, History.after(self.plain, self.parse) if left else place.history, flushed, inside)
        skipped = place.bit // 8
        self.stream, self.length = stream[skipped:], -(-bit // 8) - skipped
        self.places = [(first - 8 * skipped, stop) for first, stop in self.places]

    def _read_blocks(self, limit: int) -> tuple[int, int, bool, Block | None]:
        """Returns the bit and the plain byte after them, whether a flush lies there, and any unfinished block."""
        bit, end, inside, whole = self.place.bit, self.start, self.place.inside, self.start + self.place.left
        while True:
            block, body = (inside, bit) if inside else self._read_header(bit, end)
            start, (end, after), inside = end, self._read_body(block, body, end), None
            self.places.append((bit, end))
            self.final = block
            if block.kind != STORED:
                joins = self.coded and self.coded[-1][1] == start
                self.coded.append((self.coded.pop()[0] if joins else start, end))
            if len(self.places) > most_blocks(end - self.start):
                raise NotModelledError("a deflate stream has too many blocks")
            if limit < end < whole:
                return after, end, False, block
            if end > whole or (block.last and end < whole):
                raise NotModelledError("a deflate stream does not hold what it should")
            unmarked = end % _PIECE_MULTIPLE == 0 and block.kind != STORED
            bit, flushed = after, after % 8 == 0 and (end == start or unmarked)
            if block.last or (end < whole and end - self.start >= (MIN_SEGMENT if flushed else SEGMENT_BYTES)):
                return bit, end, flushed, None

    @property
    def ending(self) -> int:
        inside = self.next.inside
        return Ending.AFTER_BLOCK if not inside else Ending.IN_FINAL_BLOCK if inside.last else Ending.IN_BLOCK

    def block(self, number: int) -> Block:
        inside = self.place.inside
        return inside._replace(end=self.places[0][1]) if inside and not number else super().block(number)

    def predicted(self, imitation: Imitation, stop: int) -> np.ndarray:
        return self.place.history.predict(imitation, self.memory, self.plain, stop)


class DeflateLearner:
    """Takes streams one after another, and notes how to make each again. After an error it is of no more use."""

    def __init__(self, wrapped: bool = False, likely: Imitation | None = None) -> None:
        self.wrapped, self.likely = wrapped, likely
        self._coder = SegmentCoder(Corrections())
        self._imitations: list[Imitation] = []
        self._sizes: list[int] = []
        self._poor_segments = 0

    def learn(self, data: Buffer, size: int) -> None:
        """Add a stream that holds `size` bytes. `data` is exactly the stream, as `nested.find_stream` finds it."""
        stream, corrections = Flow([data]).take(len(data), STREAM_SLACK), self._coder.corrections
        self._sizes.append(size)
        place, first = _Place(16 * self.wrapped, size), True
        while first or place.left:
            segment = _Segment(stream, place, self.wrapped)
            _, imitation, predicted = with_coding_chosen(segment, self._predict(segment, place.flushed))
            self.likely = imitation._replace(options=imitation.options & ~WEIGHED)
            if imitation not in self._imitations:
                self._imitations.append(imitation)
            corrections.reserve(4 * segment.length + 4096)
            number = self._imitations.index(imitation)
            settings = Settings(segment.size - segment.start, number, segment.memory, segment.ending)
            self._coder.code_settings(settings, place.left, first)
            if first and self.wrapped:
                corrections.number("header", segment.header ^ imitation.header)
            for _ in self._coder.blocks(imitation, segment.plain, predicted, segment.parse, segment):
                pass
            place, first = segment.next, False
            release_pages(stream)
        corrections.number("padding", int(stream[place.bit // 8]) >> place.bit % 8 if place.bit % 8 else 0)

    def _predict(self, segment: _Segment, flushed: bool) -> Prediction:
        """Segments nearly always share an encoder, so a search that failed is rarely repeated."""
        if self.likely is None:
            return identify(segment, 0)
        segment.memory = self._coder.settings.memory if flushed else Memory.CONTINUED
        best, memory = predict(segment, self.likely), segment.memory
        if is_good(segment, best):
            return best
        self._poor_segments += 1
        if self._poor_segments > 4 and self._poor_segments.bit_count() > 1:
            return best
        for segment.memory in [other for other in Memory if flushed and other != memory]:
            if (tried := predict(segment, self.likely)).misses < best.misses:
                best, memory = tried, segment.memory
        segment.memory = memory
        return best if is_good(segment, best) else min(best, identify(segment, 0), key=lambda tried: tried.misses)

    def step(self, source: Step) -> AnyDeflate:
        """The step that makes all the streams again, from a source that gives their contents."""
        corrections = self._coder.corrections.finish()
        kind = ExtendedAnyDeflate if any(imitation.extended for imitation in self._imitations) else AnyDeflate
        return kind(source, tuple(self._sizes), self.wrapped, tuple(self._imitations), corrections)
