"""Put the output of several steps in its places among a file's other bytes.

Frozen: part of the file format.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pixfold.formats.recipe import CHUNK_BYTES, Access, Extent, NotModelledError, Plain, Splice, Step
from pixfold.formats.steps.base import Flow, require
from pixfold.parts import Buffer


class Run(NamedTuple):
    """`count` times over: `gap` bytes of the frame, then `length` bytes of a source."""

    gap: int
    source: int
    length: int
    count: int  # type: ignore[assignment]


@dataclass(frozen=True)
class Weave(Step):
    """Runs taken in turn from a frame and from sources, then the rest of the frame."""

    ID = 7
    frame: Step
    sources: tuple[Step, ...]
    runs: tuple[Run, ...]

    def join(self) -> Iterator[Buffer]:
        frame, flows = Flow(self.frame.join()), {}
        last_runs = {run.source: number for number, run in enumerate(self.runs)}
        for number, run in enumerate(self.runs):
            require(0 <= run.source < len(self.sources) and run.gap >= 0 and run.length > 0 and run.count > 0, "runs")
            if run.source not in flows:
                flows[run.source] = Flow(self.sources[run.source].join())
            for _ in range(run.count):
                yield from frame.exactly(run.gap)
                yield from flows[run.source].exactly(run.length)
            if last_runs[run.source] == number:
                require(flows.pop(run.source).ended, "runs")
        while not frame.ended:
            yield from frame.up_to(CHUNK_BYTES)

    def extents(self, access: Access) -> Iterator[Extent]:
        frame, used = _Cutter(self.frame.extents(access)), [0] * len(self.sources)
        sources = [
            Extent.of(step.data) if isinstance(step, Plain) else Extent(None, access.joined(step), step)
            for step in self.sources
        ]
        for gap, source, length, count in self.runs:
            require(0 <= source < len(sources) and gap >= 0 and length > 0 and count > 0, "runs")
            for _ in range(count):
                for extent in frame.exactly(gap):
                    yield extent
                    if extent.size is None:
                        return
                yield _cut(sources[source], used[source], length)
                used[source] += length
        yield from frame.rest()


class _Cutter:
    """Cuts extents at given lengths."""

    def __init__(self, extents: Iterator[Extent]) -> None:
        self._extents, self._held, self._used = extents, Extent(0), 0

    def exactly(self, count: int) -> Iterator[Extent]:
        """The next `count` bytes. An extent of unknown size ends them, and nothing after it can be placed."""
        while count:
            if self._used == self._held.size:
                self._held, self._used = next(self._extents, Extent(-1)), 0
            if self._held.size is None:
                yield Extent()
                return
            require(self._held.size >= 0, "lengths")
            length = min(count, self._held.size - self._used)
            yield _cut(self._held, self._used, length)
            self._used, count = self._used + length, count - length

    def rest(self) -> Iterator[Extent]:
        yield from self.exactly((self._held.size or 0) - self._used)
        yield from self._extents


def _cut(whole: Extent, start: int, length: int) -> Extent:
    return Extent(length, functools.partial(_read_cut, whole, start, length), whole.step)


def _read_cut(whole: Extent, start: int, length: int) -> Buffer | None:
    data = whole.read and whole.read()
    return None if data is None else memoryview(data)[start : start + length]


class Span(NamedTuple):
    """A place in a file."""

    offset: int
    length: int

    @property
    def end(self) -> int:
        """The offset after it."""
        return self.offset + self.length


class Placed(NamedTuple):
    """A step, and the places that its output fills, in rising order."""

    step: Step
    spans: Sequence[Span]


def contents(data: Buffer, spans: Iterable[Span]) -> Iterator[memoryview]:
    """The bytes at each of these places."""
    view = memoryview(data)
    for span in spans:
        if span.offset < 0 or span.length < 0 or span.end > len(view):
            raise NotModelledError("the file ends before its samples do")
        yield view[span.offset : span.end]


def weave(data: Buffer, placed: Sequence[Placed]) -> Step:
    """A recipe for `data` in which these steps stand for their places, and all else is plain."""
    view, position = memoryview(data), 0
    gaps: list[memoryview] = []
    pieces: list[Run] = []
    for span, source in sorted((span, number) for number, item in enumerate(placed) for span in item.spans if span[1]):
        if span.offset < position:
            raise NotModelledError("two pictures share the same bytes")
        if pieces and span.offset == position and pieces[-1].source == source:
            pieces[-1] = pieces[-1]._replace(length=pieces[-1].length + span.length)
        else:
            gaps.append(view[position : span.offset])
            pieces.append(Run(span.offset - position, source, span.length, 1))
        position = span.end
    gaps.append(view[position:])
    if [piece.source for piece in pieces] == list(range(len(placed))):
        steps = [step for gap, item in zip(gaps, placed, strict=False) for step in (Plain(gap), item.step)]
        return Splice(tuple(step for step in (*steps, Plain(gaps[-1])) if not isinstance(step, Plain) or step.data))
    runs: list[Run] = []
    for piece in pieces:
        if runs and runs[-1][:3] == piece[:3]:
            runs[-1] = runs[-1]._replace(count=runs[-1].count + 1)
        else:
            runs.append(piece)
    return Weave(_frame(gaps), tuple(item.step for item in placed), tuple(runs))


def _frame(gaps: Sequence[memoryview]) -> Step:
    """Small gaps are copied into one, and large ones stay views of the file."""
    pieces: list[Buffer] = [bytearray()]
    for gap in gaps:
        if len(gap) > CHUNK_BYTES // 64:
            pieces += [gap, bytearray()]
        else:
            pieces[-1] += gap  # type: ignore[operator]
    return Plain(pieces[0]) if len(pieces) == 1 else Splice(tuple(Plain(piece) for piece in pieces if piece))
