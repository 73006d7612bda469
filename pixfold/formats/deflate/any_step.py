"""The recipe step for deflate streams that hold any bytes, such as another file.

Frozen: part of the file format.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from pixfold.formats.deflate.corrections import Corrections
from pixfold.formats.deflate.emulation import Imitation
from pixfold.formats.deflate.parse import SLACK
from pixfold.formats.deflate.segments import Ending, History, SegmentCoder, Settings
from pixfold.formats.deflate.tables import STORED
from pixfold.formats.deflate.write import BitWriter
from pixfold.formats.recipe import Step
from pixfold.formats.steps.base import Flow, require
from pixfold.formats.steps.streams import Streams
from pixfold.parts import Buffer


@dataclass(frozen=True)
class AnyDeflate(Streams):
    """A stream for each of `sizes`, which do not repeat. Joining holds one segment, whatever they claim."""

    ID = 15
    EXTENDED = False
    source: Step  # type: ignore[assignment]
    sizes: tuple[int, ...]
    wrapped: bool  # Whether each stream has zlib's header and checksum.
    imitations: tuple[Imitation, ...]
    corrections: Buffer = b""

    @property
    def inner_bytes(self) -> int:
        return sum(map(abs, self.sizes))

    def inner_file(self) -> tuple[Step, int]:
        return self.source, self.inner_bytes

    def streams(self) -> Iterator[Iterator[Buffer]]:
        require(self.sizes and min(self.sizes) >= 0, "stream sizes")
        coder, source = SegmentCoder(Corrections(self.corrections)), Flow(self.source.join())
        for size in self.sizes:
            yield self._stream(coder, source, size)
        require(source.ended, "stream sizes")

    def _stream(self, coder: SegmentCoder, source: Flow, left: int) -> Iterator[Buffer]:
        writer, history, checksum, first = BitWriter(), History(), 1, True
        begins = True
        while first or left:
            size, number, memory, ending = coder.code_settings(Settings(), left, first)
            require(0 <= number < len(self.imitations), "deflate settings")
            imitation = self.imitations[number]
            imitation.check(self.EXTENDED)
            if first and self.wrapped:
                yield (imitation.header ^ coder.corrections.number("header", 0) & 0xFFFF).to_bytes(2, "big")
            plain, parse = history.extended(size)
            position = start = len(history.plain)
            for piece in source.exactly(size):
                plain[position : position + len(piece)] = piece
                position += len(piece)
                checksum = zlib.adler32(piece, checksum) if self.wrapped else checksum
            left, first = left - size, False
            predicted = history.predict(imitation, memory, plain, len(plain) - SLACK)
            for block in coder.blocks(imitation, plain, predicted, parse, None):
                ends, final = not (block.last and ending), block.last and (ending == Ending.IN_FINAL_BLOCK or not left)
                require(block.kind != STORED or (begins and ends), "blocks")
                yield from writer.block(block._replace(last=final), plain, parse, start, begins, ends)
                start, begins = block.end, ends
            history = History.after(plain, parse) if left else history
        yield writer.pad(coder.corrections.number("padding", 0))
        if self.wrapped:
            yield checksum.to_bytes(4, "big")


@dataclass(frozen=True)
class ExtendedAnyDeflate(AnyDeflate):
    """The same, with libdeflate's level 1 among its imitations."""

    ID = 17
    EXTENDED = True
