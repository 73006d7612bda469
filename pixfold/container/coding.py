"""From parts to streams. The header lists the file's codecs, so some tiles are coded before it is written.

1. Tiles that equal an earlier one are set aside.
2. The level's codec codes a sample of each part's other tiles, which for most parts is all of them. Where a tile is a
   decoded JPEG, it does so inside a codec that undoes the decoding.
3. Where another codec might do better, it codes the same sample. It joins the part's codecs if it wins enough there,
   and replaces them if they then add too little.
4. The rest are coded as they are written. Each takes the shortest stream of its part's codecs.

Only the sample decides, so the bytes do not depend on the number of threads.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.registry import CodecEntry
from pixfold.codecs.stored import store_tile, tables_check, tile_check, tile_size
from pixfold.container.chunks import Chunks
from pixfold.container.header import Header, PartEntry, codec_table
from pixfold.container.layouts import SampleLayout
from pixfold.container.recovery import Recovery, recovered_stream, recoveries_for
from pixfold.container.repeats import Tile, find_copies, tiles_of, with_a_tile_a_frame
from pixfold.container.rivals import LEAST_FOLDED, Rival, fold_may_beat_plain, rivals_for
from pixfold.container.slicing import with_or_without_neighbours
from pixfold.container.tiles import FRAMING_BYTES, Stream
from pixfold.container.tiling import layout_of
from pixfold.parts import Coefficients, Part
from pixfold.system.scratch import Budget, release_pages
from pixfold.system.workers import Progress, run_in_order

_SAMPLED_TILES = 4
_AHEAD = 4  # Tiles a thread that are coded along with a sample, so that none waits for it.
# What one more codec must save, as a share and in bytes: it costs room in the header, and time to load.
_MARGINS = {Rival.PLAIN: (0.002, 8), Rival.INSTANT: (0.002, 8), Rival.FAST: (0.002, 16), Rival.FOLD: (0.03, 32)}
_CLOSE = 1.05  # As a ratio of two sizes that samples suggest.


class Kept(NamedTuple):
    """A part whose streams are all an older file's."""

    codecs: list[CodecEntry]  # The main one first.
    stream: Callable[[int], Stream]


@dataclass(eq=False)
class Coding:
    """How one part is coded, and the streams that are made already, by the tile's number within it."""

    part: Part
    layout: Any
    codecs: list[Any]  # Each tile takes the shortest of their streams. The first is the part's main codec.
    kept: Kept | None = None  # In place of codecs.
    copies: dict[int, tuple["Coding", int]] = field(default_factory=dict)
    sample: list[int] = field(default_factory=list)
    streams: dict[int, Stream] = field(default_factory=dict)
    rivals: Rival = Rival.NONE
    recoveries: list[Recovery] = field(default_factory=list)  # Tried first, unless the sample had no use for them.
    recovering: list[CodecEntry] = field(default_factory=list)  # The codecs that they may give a tile.

    def __post_init__(self) -> None:
        self.tiles = list(tiles_of(self.part, self.layout))

    @property
    def entries(self) -> list[CodecEntry]:
        """What the header says of its codecs."""
        return self.kept.codecs if self.kept else [*self.recovering, *(codec.entry for codec in self.codecs)]

    @property
    def sample_size(self) -> int:
        """The bytes of the sample's streams."""
        return _size(self.streams[number] for number in self.sample)

    @property
    def size(self) -> int:
        """About the bytes that it would add to a file that has no other part."""
        if self.copies and not self.sample:
            return self.copies[0][0].size
        own = len(self.tiles) - len(self.copies)
        return round(self.sample_size * own / max(1, len(self.sample))) + len(self.layout.write()) + FRAMING_BYTES * own

    @property
    def exact_size(self) -> int:
        """The same from all its tiles, which had better be coded already."""
        own = [number for number in range(len(self.tiles)) if number not in self.copies]
        return _size(map(self.stream, own)) + FRAMING_BYTES * len(own)

    def stream(self, number: int) -> Stream:
        """One tile's stream."""
        if (held := self.streams.get(number)) is None:
            return self.kept.stream(number) if self.kept else self.coded(number)
        release_pages(held.data)
        return held

    def coded(self, number: int, tile: Any = None) -> Stream:
        """The same, made afresh. The tile may be cut already."""
        return shortest_stream(self.codecs, self.tiles[number], tile, self.recoveries)

    def settle_recovery(self) -> None:
        """Once the sample is coded: go on with the recoveries only if it used them."""
        if not (self.recoveries or self.recovering):
            return
        used = [codec for number in self.sample if (codec := self.streams[number].codec) and codec.inner]
        if not used:
            self.recoveries = []
            self.streams = {n: item for n, item in self.streams.items() if not (item.codec and item.codec.inner)}
        elif len(self.sample) + len(self.copies) < len(self.tiles):
            used += [
                one.codec(family).entry for one in self.recoveries for family in one.families(self.layout.tile_dtype)
            ]
        self.recovering = list(dict.fromkeys(used))


class PartCoder:
    """Codes the parts of one file. `progress` is told of the tiles that are coded ahead, as a share of all."""

    def __init__(self, choice: CodecChoice, threads: int, progress: Progress | None = None) -> None:
        self.choice, self.threads, self.progress = choice, threads, progress
        self._done = 0.0
        self._room = Budget()

    def code(self, parts: list[Part], chunks: Chunks | None) -> list[Coding]:
        """How to code each part, in the caller's tiles or in those that suit it."""
        codings = self._laid_out(parts, chunks)
        self.choose(codings)
        return codings if chunks else self._or_in_quicker_tiles(codings)

    def _laid_out(self, parts: list[Part], chunks: Chunks | None) -> list[Coding]:
        def coding(part: Any, codec: Any) -> Coding:
            layout = layout_of(part, codec, chunks)
            if isinstance(layout, SampleLayout):
                codec.check(layout.tile_dtype)
                return Coding(part, layout if chunks else with_or_without_neighbours(part, layout, codec), [codec])
            return Coding(part, layout if chunks else with_a_tile_a_frame(part, layout), [codec])

        pairs = zip(parts, self.choice.for_parts(parts), strict=True)
        jobs = (functools.partial(coding, *pair) for pair in pairs)
        return list(run_in_order(jobs, len(parts), self.threads))

    def choose(self, codings: Sequence[Coding]) -> None:
        """Settle each part's copies and codecs."""
        places = [(coding, number) for coding in codings for number in range(len(coding.tiles))]
        for copy, original in find_copies([coding.tiles[number] for coding, number in places]).items():
            places[copy][0].copies[places[copy][1]] = places[original]
        self._code_samples(codings)
        for rival in Rival:
            self._try(rival, [coding for coding in codings if rival in coding.rivals])
        for coding in codings:
            if coding.copies and not coding.sample:
                coding.codecs, coding.recovering = list(coding.copies[0][0].codecs), coding.copies[0][0].recovering

    def finish(self, codings: Sequence[Coding]) -> None:
        """Code the tiles that would otherwise wait until they are written."""
        places = [(one, number) for one in codings for number in range(len(one.tiles))]
        wanted = [(one, number) for one, number in places if number not in one.streams and number not in one.copies]
        told = self._progress_within(share := (1 - self._done) * len(wanted) / max(1, len(places)))
        self._done += share
        for (coding, number), stream in zip(wanted, self._run(Coding.stream, wanted, told), strict=True):
            coding.streams[number] = self._held(stream)

    def _or_in_quicker_tiles(self, codings: list[Coding]) -> list[Coding]:
        """Where the level `fast` would cut a part otherwise, its whole coding replaces a slower level's if smaller."""
        shared = {source for coding in codings for source, _ in coding.copies.values()}
        contested = [one for one in codings if Rival.FAST in one.rivals and not one.copies and one not in shared]
        quicker = PartCoder(CodecChoice("fast"), self.threads)
        pairs = zip(contested, quicker._laid_out([coding.part for coding in contested], None), strict=True)
        others = {old: new for old, new in pairs if new.layout != old.layout}
        for new in others.values():
            quicker.choose([new])
        # Samples of unlike tiles tell too little, unless the level's own codec has lost on its own tiles already.
        lost = {old for old, new in others.items() if old.entries == new.entries and len(old.sample) < len(old.tiles)}
        close = {old: new for old, new in others.items() if old not in lost and new.size < _CLOSE * old.size}
        self.finish([*close, *close.values()])
        better = lost | {old for old, new in close.items() if new.exact_size < old.exact_size}
        return [others[coding] if coding in better else coding for coding in codings]

    def remaining_progress(self) -> Progress | None:
        """For the work that follows."""
        return self._progress_within(1 - self._done)

    def _progress_within(self, share: float) -> Progress | None:
        progress, start = self.progress, self._done
        return None if progress is None else lambda done: progress(min(1.0, start + share * done))

    def _code_samples(self, codings: Sequence[Coding]) -> None:
        def code(coding: Coding, number: int) -> tuple[Stream, Rival]:
            tile = coding.tiles[number].cut()
            stream = coding.coded(number, tile)
            open_to_rivals = number in coding.sample and not self.choice.is_named(coding.codecs[0])
            return stream, rivals_for(tile, stream, self.choice) if open_to_rivals else Rival.NONE

        wanted: list[tuple[Coding, int]] = []
        for coding in codings:
            own = [number for number in range(len(coding.tiles)) if number not in coding.copies]
            count = min(len(own), _SAMPLED_TILES)
            coding.recoveries = recoveries_for(self.choice, coding.part, coding.codecs[0])
            coding.sample = [own[(2 * place + 1) * len(own) // (2 * count)] for place in range(count)]
            ahead = own[: _AHEAD * self.threads] if len(wanted) < _AHEAD * self.threads else []
            wanted += [(coding, number) for number in sorted({*coding.sample, *ahead})]
        share = len(wanted) / max(1, sum(len(coding.tiles) for coding in codings)) * (1 - self._done)
        told = self._progress_within(share)
        for (coding, number), (stream, rivals) in zip(wanted, self._run(code, wanted, told), strict=True):
            coding.streams[number], coding.rivals = self._held(stream), coding.rivals | rivals
        for coding in codings:
            coding.settle_recovery()
        self._done += share

    def _try(self, rival: Rival, codings: list[Coding]) -> None:
        codecs = {coding: rival.codec(coding.part) for coding in codings}
        wanted = [(coding, number) for coding in codings for number in coding.sample]
        recoveries = {coding: rival.recoveries() if coding.recoveries else [] for coding in codings}
        results = self._run(lambda one, n: shortest_stream([codecs[one]], one.tiles[n], None, recoveries[one]), wanted)
        share, least = _MARGINS[rival]
        for coding in codings:
            own = {number: next(results) for number in coding.sample}
            best = {n: min(coding.streams[n], stream, key=lambda item: len(item.data)) for n, stream in own.items()}
            size = _size(best.values())
            if size < (1 - share) * coding.sample_size - least:
                mixed = size < (1 - share) * _size(own.values()) - least
                coding.codecs = [*coding.codecs, codecs[coding]] if mixed else [codecs[coding]]
                coding.streams = {number: self._held(item) for number, item in (best if mixed else own).items()}
                coding.recoveries = [*coding.recoveries, *recoveries[coding]] if mixed else recoveries[coding]
                coding.settle_recovery()
                if rival == Rival.PLAIN and self.choice.level == "fast" and size >= LEAST_FOLDED:
                    tile = coding.tiles[coding.sample[0]].cut()
                    coding.rivals |= Rival.FOLD if fold_may_beat_plain(tile) else Rival.NONE

    def _run(self, job: Any, places: list[tuple[Coding, int]], progress: Progress | None = None) -> Iterator[Any]:
        return run_in_order((functools.partial(job, *place) for place in places), len(places), self.threads, progress)

    def _held(self, stream: Stream) -> Stream:
        """Streams wait in memory up to a budget, and then on disk."""
        room = self._room.take(len(stream.data)).data
        room[:] = stream.data
        return stream._replace(data=room)


def described(header: Header, codings: Sequence[Coding]) -> Header:
    """The header, with these parts and their codecs and copies."""
    firsts, total, copies, parts = {}, 0, [], []
    for coding in codings:
        firsts[coding], total = total, total + len(coding.tiles)
        for number, (source, original) in coding.copies.items():
            if source in firsts:  # Otherwise its part has been replaced.
                copies.append((firsts[coding] + number, firsts[source] + original))
        check = tables_check(coding.part) if isinstance(coding.part, Coefficients) else None
        parts.append(PartEntry(coding.layout, coding.entries[0], check))
    codecs = codec_table(entry for coding in codings for entry in coding.entries)
    return dataclasses.replace(header, parts=tuple(parts), copies=tuple(copies), codecs=codecs)


def stream_jobs(codings: Sequence[Coding], header: Header) -> Iterator[Callable[[], Stream]]:
    """A job for each of the parts' tiles that is no copy, in the file's order."""
    copies = dict(header.copies)
    places = ((coding, number) for coding in codings for number in range(len(coding.tiles)))
    return (functools.partial(Coding.stream, *place) for tile, place in enumerate(places) if tile not in copies)


def shortest_stream(
    codecs: Sequence[Any], place: Tile, tile: Any = None, recoveries: Sequence[Recovery] = ()
) -> Stream:
    """The shortest of these codecs' streams for a tile, which may be cut already, or the tile stored if none is less.

    A codec may write on its tile, so the next one gets a fresh cut.
    """
    tile = place.cut() if tile is None else tile
    best, is_certain = recovered_stream(recoveries, tile)
    check, least = (best.check, len(best.data)) if best else (tile_check(tile), tile_size(tile))
    for number, codec in enumerate(() if is_certain else codecs):
        if (data := codec.encode(place.cut() if number else tile)) is not None and len(data) < least:
            best, least = Stream(data, codec.entry, check), len(data)
    return best or Stream(store_tile(place.cut()), None, check)


def _size(streams: Iterable[Stream]) -> int:
    return sum(len(stream.data) for stream in streams)
