"""The bytes of an original that can be had without restoring it: its headers, its trailer and its thumbnails.

A recipe is flattened into pieces. Those before the first of unknown length have known offsets, and so have those
after the last, since the file's size is known:

    | signature, Exif | thumbnail | tables |  scan data  | trailer |
      kept              small       kept      restore      kept

The original's hash covers only the whole, so an excerpt is checked by the CRCs of the header and of its tiles.
"""

import bisect
import collections
import functools
import itertools
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pixfold.container.header import PLAIN_TILE_BYTES, Content
from pixfold.container.reader import Reader, fitting_recipe
from pixfold.errors import DamagedFileError
from pixfold.formats.convert import npy_header
from pixfold.formats.recipe import Plain, Splice, Step, members
from pixfold.formats.steps.base import Flow, SizedStep, require
from pixfold.formats.steps.png_chunks import SIGNATURE, Chunk, PngChunks, checksum
from pixfold.formats.steps.weave import Weave
from pixfold.parts import Buffer, Part

# The parts that may be decoded alone: up to this share of a file's samples, and this many. So whoever reads a whole
# file needs a restore, and gets the check against its hash.
_SMALL_SHARE, _SMALL_SAMPLES = 1 / 8, 1 << 22
_SMALL_BYTES = 16 << 20  # The most that such parts may give.
_MOST_PIECES = 1 << 16
_JPEG_STEP = 40


class Piece(NamedTuple):
    """A run of the original's bytes."""

    size: int | None = None  # If it is known before they are read.
    read: Callable[[], Buffer | None] | None = None  # None, here or as its result, where they take a restore.


def _kept(data: Buffer) -> Piece:
    return Piece(len(data), lambda: data)


class Excerpts:
    """Not for several threads at once. Without `decoding`, no codec runs, so thumbnails are out of reach."""

    def __init__(self, reader: Reader, size: int, decoding: bool = True) -> None:
        with fitting_recipe():
            pieces = list(itertools.islice(_Flattener(reader, decoding).pieces(), _MOST_PIECES))
        self._unplaced = collections.deque([*pieces, Piece()] if len(pieces) == _MOST_PIECES else pieces)
        self._placed: list[tuple[int, Piece]] = []
        self._front, self._back = 0, size  # What is unplaced lies between these.
        while self._unplaced and (length := self._unplaced[-1].size) is not None:
            self._back -= length
            self._placed.append((self._back, self._unplaced.pop()))
        self._placed = [item for item in reversed(self._placed) if item[1].size]
        self._check_fit()

    def read(self, offset: int, count: int) -> Buffer | None:
        """From 1 to `count` bytes at an offset within the file, or None if that takes a restore."""
        with fitting_recipe():
            while self._front <= offset < self._back:
                if not self._place_next():
                    return None
            start, piece = self._placed[bisect.bisect_right(self._placed, offset, key=_start_of) - 1]
            data = piece.read and piece.read()
        require(data is None or len(data) == piece.size, "lengths")
        return None if data is None else data[offset - start : offset - start + count]

    def _place_next(self) -> bool:
        piece = self._unplaced[0]
        if piece.size is None:
            if (data := piece.read and piece.read()) is None:
                return False
            piece = _kept(data)
        self._unplaced.popleft()
        if piece.size:
            bisect.insort(self._placed, (self._front, piece), key=_start_of)
            self._front += piece.size
        self._check_fit()
        return True

    def _check_fit(self) -> None:
        if self._front > self._back or (self._front < self._back and not self._unplaced):
            raise DamagedFileError("the recipe does not give a file of the original's size")


def _start_of(placed: tuple[int, Piece]) -> int:
    return placed[0]


class _Cutter:
    """Cuts pieces at given lengths."""

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces, self._held, self._used = pieces, Piece(0), 0

    def exactly(self, count: int) -> Iterator[Piece]:
        """The next `count` bytes. A piece of unknown size ends them, and nothing after it can be placed."""
        while count:
            if self._used == self._held.size:
                self._held, self._used = next(self._pieces, Piece(-1)), 0
            if self._held.size is None:
                yield Piece()
                return
            require(self._held.size >= 0, "lengths")
            length = min(count, self._held.size - self._used)
            yield Piece(length, functools.partial(_slice_of, self._held.read, self._used, length))
            self._used, count = self._used + length, count - length

    def rest(self) -> Iterator[Piece]:
        yield from self.exactly((self._held.size or 0) - self._used)
        yield from self._pieces


class _Flattener:
    def __init__(self, reader: Reader, decoding: bool) -> None:
        self._reader, self._decoding = reader, decoding
        self._numbers: dict[Part, int] = {}
        self._small: set[Part] = set()
        self._decoded: set[Part] = set()

    def pieces(self) -> Iterator[Piece]:
        header = self._reader.header
        if header.content == Content.ARRAY:
            array: Any = header.parts[0].layout.placeholder()
            yield from (_kept(npy_header(array.array)), Piece(array.array.nbytes))
        elif header.content == Content.PLAIN and header.size > PLAIN_TILE_BYTES:
            yield from (Piece(PLAIN_TILE_BYTES, functools.cache(lambda: self._reader.plain_tile(0))), Piece())
        elif header.parts:
            yield from self._of(self._recipe())
        else:
            yield Piece()

    def _recipe(self) -> Step:
        layouts = [entry.layout for entry in self._reader.header.parts]
        allowed = min(_SMALL_SAMPLES, _SMALL_SHARE * sum(layout.samples for layout in layouts))
        for number, layout in enumerate(layouts):
            small = self._decoding and layout.samples <= allowed
            part = layout.blank() if small else layout.placeholder()
            self._numbers[part] = number
            if small:
                self._small.add(part)
                allowed -= layout.samples
        return self._reader.recipe(list(self._numbers))

    def _of(self, step: Any) -> Iterator[Piece]:
        if isinstance(step, Plain):
            yield _kept(step.data)
        elif isinstance(step, Splice):
            yield from itertools.chain.from_iterable(map(self._of, step.pieces))
        elif isinstance(step, Weave):
            yield from self._of_weave(step)
        elif isinstance(step, PngChunks):
            yield from _of_png(step)
        elif step.ID == _JPEG_STEP and step.coefficients not in self._small:
            yield from self._of_jpeg(step)
        else:
            yield Piece(step.size if isinstance(step, SizedStep) else None, self._if_small(step))

    def _if_small(self, step: Step) -> Callable[[], Buffer | None] | None:
        parts = set(_parts_in(step))

        def join() -> Buffer | None:
            for part in parts - self._decoded:
                layout: Any = self._reader.header.parts[self._numbers[part]].layout
                self._reader.run(self._reader.tile_jobs(self._numbers[part], functools.partial(layout.paste, part)))
                self._decoded.add(part)
            flow = Flow(step.join())
            data = b"".join(map(bytes, flow.up_to(_SMALL_BYTES)))
            return data if flow.ended else None

        return functools.cache(join) if parts <= self._small else None

    def _of_weave(self, step: Weave) -> Iterator[Piece]:
        frame = _Cutter(self._of(step.frame))
        sources, used = list(map(self._if_small, step.sources)), [0] * len(step.sources)
        for gap, source, length, count in step.runs:
            require(0 <= source < len(sources) and gap >= 0 and length > 0 and count > 0, "runs")
            for _ in range(count):
                for piece in frame.exactly(gap):
                    yield piece
                    if piece.size is None:
                        return
                yield Piece(length, functools.partial(_slice_of, sources[source], used[source], length))
                used[source] += length
        yield from frame.rest()

    def _of_jpeg(self, step: Any) -> Iterator[Piece]:
        from pixfold.formats.jpeg.skeleton import HuffmanTables, ScanData, StepTables, unpack_outline
        from pixfold.formats.jpeg.steps import entry_bytes

        read_tables = functools.cache(
            lambda: self._reader.fill_tables(self._numbers[step.coefficients], step.coefficients)
        )

        def quantisation_segment(entry: StepTables) -> bytes:
            read_tables()  # The entry's arrays are the part's own.
            return entry_bytes(entry)

        for entry in unpack_outline(step.outline, step.pieces, step.coefficients):
            if isinstance(entry, Step):
                yield from self._of(entry)
            elif isinstance(entry, StepTables):
                read = functools.partial(quantisation_segment, entry) if self._decoding else None
                yield Piece(len(entry_bytes(entry)), read)
            elif isinstance(entry, ScanData) or (
                isinstance(entry, HuffmanTables) and not all(table.spec for table in entry.tables)
            ):
                yield Piece()  # An optimal Huffman table follows from all the coefficients.
            else:
                yield _kept(entry_bytes(entry))


def _of_png(step: PngChunks) -> Iterator[Piece]:
    """Up to the type of the first IDAT, whose length the splitter always lists, and again after the last."""

    def framed(chunk: Chunk) -> Iterator[Piece]:
        check = struct.pack(">I", checksum(chunk.kind, [chunk.data]))
        return map(_kept, (struct.pack(">I4s", len(chunk.data), chunk.kind), chunk.data, check))

    yield _kept(SIGNATURE)
    if step.wrong_checks or not step.frames or step.frames[0].sequence is not None:
        yield Piece()
        return
    first = step.frames[0]
    try:
        header, start = step.header.pack(), struct.pack(">I4s", first.lengths[0], b"IDAT")
    except struct.error:
        raise DamagedFileError("the recipe has an impossible PNG header") from None
    yield from itertools.chain.from_iterable(map(framed, (Chunk(b"IHDR", header), *first.before)))
    yield from (_kept(start), Piece())
    yield from itertools.chain.from_iterable(map(framed, (*step.after, *[Chunk(b"IEND", b"")] * step.ended)))


def _slice_of(whole: Callable[[], Buffer | None] | None, start: int, length: int) -> Buffer | None:
    data = whole and whole()
    return None if data is None else memoryview(data)[start : start + length]


def _parts_in(step: Step) -> Iterator[Part]:
    for member in members(step):
        yield from _parts_in(member) if isinstance(member, Step) else [member]
