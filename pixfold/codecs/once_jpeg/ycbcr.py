"""The `ycbcr` codec: Y, Cb and Cr through another codec, and corrections for the pixels that they do not give.

Frozen: part of the file format.
"""

from typing import TYPE_CHECKING

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.nesting import Attempt, nested, read_samples
from pixfold.codecs.once_jpeg.colours import Colouring
from pixfold.codecs.once_jpeg.corrections import BLUE, GREEN, RED, Corrector
from pixfold.codecs.once_jpeg.nesting import NestingCodec
from pixfold.codecs.once_jpeg.stacks import Pairing, Stack
from pixfold.entropy.range_coder import finish_encoding, start_decoding, start_encoding
from pixfold.errors import DamagedFileError
from pixfold.varint import ByteReader, varint

if TYPE_CHECKING:
    from pixfold.codecs.once_jpeg.search.probe import Clues

_STORED_ORDER = [1, 0, 2]  # frozen: Y is in the middle, since codecs take that channel for green and code it first


class YCbCrCodec(NestingCodec):
    """For pictures whose colours lie on a lattice."""

    family = "ycbcr"

    def __init__(self, samples: SampleCodec) -> None:
        self.samples, self.inner = samples, (samples,)

    def attempt(self, colours: np.ndarray, clues: "Clues") -> Attempt | None:
        from pixfold.codecs.once_jpeg.search.lattice import find_planes

        if clues.colouring.lattice is None:
            return None
        actual, guess = Stack(colours.shape), Stack(colours.shape)
        actual.pictures[...] = clues.colouring.red_first(colours.swapaxes(0, 1))
        pairing, chroma = find_planes(clues.colouring.lattice, actual, guess)
        tiles = [guess.tile[:, :1], chroma.swapaxes(0, 1)] if any(pairing) else [guess.tile[:, _STORED_ORDER]]
        streams = [nested(self.samples, tile) for tile in tiles]
        coder = start_encoding(colours.size)
        _finish(Corrector(coder), clues.colouring, guess, actual)
        if (corrections := finish_encoding(coder)) is None:
            return None
        start = varint(clues.colouring.number, 3 * pairing.down + pairing.across)
        return Attempt(b"".join([start, *streams, corrections]), clues.is_certain)

    def decode_colours(self, reader: ByteReader, colours: np.ndarray) -> None:
        slices, channels, rows, columns = colours.shape
        colouring = Colouring.numbered(reader.varint())
        if colouring.lattice is None or channels != 3:
            raise DamagedFileError("a ycbcr stream has no colours to convert")
        pairing, stack = Pairing(*divmod(reader.bounded(0, 8, "the pairing of chroma"), 3)), Stack(colours.shape)
        if any(pairing):
            stack.tile[:, :1] = read_samples(self.samples, reader, (slices, 1, rows, columns))
            chroma = read_samples(self.samples, reader, (slices, 2, *pairing.shrunk(rows, columns)))
            pairing.expand(chroma, stack.tile[:, 1:])
        else:
            stack.tile[:, _STORED_ORDER] = read_samples(self.samples, reader, colours.shape)
        _finish(Corrector(start_decoding(reader.take(reader.remaining))), colouring, stack, stack)
        colouring.red_first(colours.swapaxes(0, 1))[...] = stack.pictures


def _finish(corrector: Corrector, colouring: Colouring, stack: Stack, actual: Stack) -> None:
    colouring.convert(stack.planes)
    corrector.correct(stack.planes, actual.planes, None, (RED, GREEN, BLUE), stack.window)


def make_codec(model: None, device: str, samples: SampleCodec) -> YCbCrCodec:
    """The registry's entry point."""
    return YCbCrCodec(samples)
