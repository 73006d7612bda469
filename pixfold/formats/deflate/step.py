"""The recipe step for zlib streams, and the object that learns it from them.

Frozen: part of the file format.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pixfold.formats.deflate.blocks import BlockCoder
from pixfold.formats.deflate.corrections import Corrections
from pixfold.formats.deflate.emulation import FILTERED, Encoder, Imitation
from pixfold.formats.deflate.identify import Prediction, identify, is_good, predict, with_coding_chosen
from pixfold.formats.deflate.inflate import STREAM_SLACK, Inflated
from pixfold.formats.deflate.parse import SLACK
from pixfold.formats.deflate.write import BitWriter
from pixfold.formats.steps.base import Flow, SizedStep, require
from pixfold.formats.steps.streams import Streams
from pixfold.parts import Buffer
from pixfold.system.scratch import scratch_array


@dataclass(frozen=True)
class Deflate(Streams):
    """A zlib stream for each stretch of the source. With no corrections it is an encoder in its own right."""

    ID = 11
    EXTENDED = False
    imitations: tuple[Imitation, ...]
    corrections: Buffer = b""
    tails: tuple[Buffer, ...] = ()  # What follows a stream's last block, wherever that is not just its checksum.

    def streams(self) -> Iterator[Iterator[Buffer]]:
        corrections, tails, chosen = Corrections(self.corrections), iter(self.tails), 0
        blocks = BlockCoder(corrections)
        for plain in self.stretches(SLACK):
            chosen = corrections.difference("imitation", 0, chosen)
            require(0 <= chosen < len(self.imitations), "deflate settings")
            self.imitations[chosen].check(self.EXTENDED)
            yield _write_stream(blocks, self.imitations[chosen], plain, tails)


@dataclass(frozen=True)
class ExtendedDeflate(Deflate):
    """The same, with libdeflate's level 1 among its imitations."""

    ID = 16
    EXTENDED = True


def _write_stream(
    blocks: BlockCoder, imitation: Imitation, plain: np.ndarray, tails: Iterator[Buffer]
) -> Iterator[Buffer]:
    corrections, writer, start, checksum = blocks.corrections, BitWriter(), 0, 1
    yield (imitation.header ^ corrections.number("header", 0) & 0xFFFF).to_bytes(2, "big")
    parse = scratch_array(plain.shape, np.uint8)
    for block in blocks.walk(imitation, plain, imitation.predict(plain, len(plain) - SLACK), parse, None):
        yield from writer.block(block, plain, parse, start)
        start, checksum = block.end, zlib.adler32(plain[start : block.end].data, checksum)
    yield writer.pad(corrections.number("padding", 0))
    tail = next(tails, None) if corrections.bit("tail", 0) else checksum.to_bytes(4, "big")
    require(tail is not None, "deflate streams")
    yield tail or b""


def fresh_deflate(source: SizedStep, sizes: tuple[int, ...]) -> Deflate:
    """New streams, like those of libpng's default settings."""
    return Deflate(source, sizes, (Imitation(Encoder.ZLIB, 6, FILTERED),))


def inflate(chunks: Iterable[Buffer], length: int, size: int) -> Inflated:
    """Take apart the stream of `length` bytes that these chunks make up."""
    return Inflated(Flow(chunks).take(length, STREAM_SLACK), size)


class DeflateUnpacker:
    """Unpacks streams one after another, and notes how to make each again."""

    def __init__(self, row_bytes: int = 0) -> None:
        self.row_bytes = row_bytes  # Writers tend to give their library a row at a time.
        self._blocks = BlockCoder(Corrections())
        self._imitations: list[Imitation] = []
        self._tails: list[Buffer] = []
        self._chosen = self._poor_streams = 0

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes that `stream` holds."""
        inflated = inflate([stream], len(stream), size)
        self.learn(inflated)
        return inflated.plain[:size]

    def learn(self, inflated: Inflated) -> None:
        """Add a stream's corrections."""
        _, imitation, predicted = with_coding_chosen(inflated, self._predict(inflated))
        if imitation not in self._imitations:
            self._imitations.append(imitation)
        corrections, start, checksum = self._blocks.corrections, 0, 1
        corrections.reserve(4 * inflated.length + 4096)
        self._chosen = corrections.difference("imitation", self._imitations.index(imitation), self._chosen)
        corrections.number("header", inflated.header ^ imitation.header)
        for block in self._blocks.walk(imitation, inflated.plain, predicted, inflated.parse, inflated):
            start, checksum = block.end, zlib.adler32(inflated.plain[start : block.end].data, checksum)
        corrections.number("padding", inflated.padding)
        if corrections.bit("tail", inflated.tail != checksum.to_bytes(4, "big")):
            self._tails.append(bytes(inflated.tail))
        inflated.release()

    def _predict(self, inflated: Inflated) -> Prediction:
        """The streams of one file nearly always share an encoder, so a search that failed is rarely repeated."""
        if not self._imitations:
            return identify(inflated, self.row_bytes)
        prediction = predict(inflated, self._imitations[self._chosen])
        if not is_good(inflated, prediction):
            self._poor_streams += 1
            if self._poor_streams <= 4 or self._poor_streams.bit_count() == 1:
                return min(prediction, identify(inflated, self.row_bytes), key=lambda tried: tried.misses)
        return prediction

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> Deflate:
        """The step that makes all the streams again, from a source that gives their plain data."""
        kind = ExtendedDeflate if any(imitation.extended for imitation in self._imitations) else Deflate
        return kind(source, sizes, tuple(self._imitations), self._blocks.corrections.finish(), tuple(self._tails))
