"""PNG's framing: the signature, and each chunk's length, type and CRC.

Frozen: part of the file format.
"""

import itertools
import mmap
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pixfold.errors import DamagedFileError
from pixfold.formats.recipe import Access, Extent, Step
from pixfold.formats.steps.base import Flow, require
from pixfold.formats.steps.streams import Streams
from pixfold.parts import Buffer
from pixfold.system import scratch

SIGNATURE = b"\x89PNG\r\n\x1a\n"  # frozen
MAX_CHUNK_BYTES = (1 << 31) - 1  # frozen


class Ihdr(NamedTuple):
    """The fields of IHDR that can vary."""

    width: int
    height: int
    depth: int
    colour_type: int
    interlace: int

    def pack(self) -> bytes:
        """The chunk's data."""
        return struct.pack(">IIBBxxB", *self)


class Chunk(NamedTuple):
    """A chunk that is kept as it is."""

    kind: bytes
    data: Buffer


class PngFrame(NamedTuple):
    """Some kept chunks, then the next stream of a source in IDAT chunks, or in fdAT chunks if it has a `sequence`."""

    before: tuple[Chunk, ...]
    source: int
    sequence: int | None
    lengths: tuple[int, ...]  # The stream's bytes in each chunk. The last repeats until the stream ends.


@dataclass(frozen=True)
class PngChunks(Step):
    """A PNG file up to the end of IEND."""

    ID = 12
    header: Ihdr
    sources: tuple[Streams, ...]
    frames: tuple[PngFrame, ...]
    after: tuple[Chunk, ...]
    ended: bool = True  # Whether there is an IEND.
    wrong_checks: tuple[tuple[int, int], ...] = ()  # A chunk's number, and what stands in place of its CRC.

    def join(self) -> Iterator[Buffer]:
        wrong = dict(self.wrong_checks)
        require(all(0 <= check < 1 << 32 for check in wrong.values()), "checksums")
        yield SIGNATURE
        for number, (kind, pieces) in enumerate(self._chunks()):
            require(len(kind) == 4 and sum(map(len, pieces)) <= MAX_CHUNK_BYTES, "chunks")
            yield struct.pack(">I4s", sum(map(len, pieces)), kind)
            yield from Flow(pieces).up_to(MAX_CHUNK_BYTES)
            yield struct.pack(">I", wrong.get(number, checksum(kind, pieces)))

    def extents(self, access: Access) -> Iterator[Extent]:
        """Up to the type of the first IDAT, whose length the splitter always lists, and again after the last."""
        yield Extent.of(SIGNATURE)
        if self.wrong_checks or not self.frames or self.frames[0].sequence is not None:
            yield Extent()
            return
        first = self.frames[0]
        require(first.lengths and 0 <= first.lengths[0] < 1 << 32, "frames")
        yield from _framed([self._header_chunk(), *first.before])
        yield from (Extent.of(struct.pack(">I4s", first.lengths[0], b"IDAT")), Extent())
        yield from _framed([*self.after, *[Chunk(b"IEND", b"")] * self.ended])

    def _header_chunk(self) -> Chunk:
        try:
            return Chunk(b"IHDR", self.header.pack())
        except struct.error:
            raise DamagedFileError("the recipe has an impossible PNG header") from None

    def _chunks(self) -> Iterator[tuple[bytes, list[Buffer]]]:
        yield b"IHDR", [self._header_chunk().data]
        streams = [source.streams() for source in self.sources]
        last_frames = {frame.source: place for place, frame in enumerate(self.frames)}
        for place, frame in enumerate(self.frames):
            yield from ((kind, [data]) for kind, data in frame.before)
            require(0 <= frame.source < len(streams) and frame.lengths and frame.lengths[-1] > 0, "frames")
            require(min(frame.lengths) >= 0 and 0 <= (frame.sequence or 0) < 1 << 32, "frames")
            flow = Flow(next(streams[frame.source], ()))
            require(not flow.ended, "frames")
            for number, length in enumerate(itertools.chain(frame.lengths, itertools.repeat(frame.lengths[-1]))):
                if flow.ended:
                    break
                if frame.sequence is None:
                    yield b"IDAT", _gathered(flow.up_to(length))
                else:
                    yield (
                        b"fdAT",
                        [struct.pack(">I", (frame.sequence + number) % (1 << 32)), *_gathered(flow.up_to(length))],
                    )
            if last_frames[frame.source] == place:
                require(next(streams[frame.source], None) is None, "frames")
        yield from ((kind, [data]) for kind, data in self.after)
        if self.ended:
            yield b"IEND", []


def _framed(chunks: Iterable[Chunk]) -> Iterator[Extent]:
    for kind, data in chunks:
        yield from map(
            Extent.of, (struct.pack(">I4s", len(data), kind), data, struct.pack(">I", checksum(kind, [data])))
        )


def _gathered(chunks: Iterator[Buffer]) -> list[Buffer]:
    """A chunk's length comes before its data, so all of that must be held: on disk, if there is much."""
    held: list[Buffer] = []
    size = 0
    for chunk in chunks:
        held.append(chunk)
        size += len(chunk)
        if size > scratch.IN_MEMORY_BYTES:
            with scratch.temporary_file() as file:
                file.writelines(itertools.chain(held, chunks))
                file.flush()
                return [memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))]
    return held


def checksum(kind: bytes, pieces: Iterable[Buffer]) -> int:
    """The CRC of a chunk."""
    check = zlib.crc32(kind)
    for piece in Flow(pieces).up_to(MAX_CHUNK_BYTES):
        check = zlib.crc32(piece, check)
    return check
