"""What both codecs do alike: they hold their inner codecs' streams, and leave those all channels but the colours.

Frozen: part of the file format.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.nesting import Attempt, nested, read_samples
from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer
from pixfold.varint import ByteReader

if TYPE_CHECKING:
    from pixfold.codecs.once_jpeg.search.probe import Clues


class NestingCodec(SampleCodec):
    """Its last inner codec takes samples."""

    samples: SampleCodec

    @abstractmethod
    def attempt(self, colours: np.ndarray, clues: "Clues") -> Attempt | None:
        """The stream of the colour channels alone, unless the clues lead nowhere. It leaves them as they are."""

    @abstractmethod
    def decode_colours(self, reader: ByteReader, colours: np.ndarray) -> None:
        """Fill the colour channels from the rest of the stream."""

    def attempt_tile(self, tile: np.ndarray, clues: "Clues") -> Attempt | None:
        """As `attempt`, for all channels."""
        colours, others = split_channels(tile)
        if (found := self.attempt(colours, clues)) is None or not others.size:
            return found
        return found._replace(stream=nested(self.samples, others) + found.stream)

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        """None also means that the tile is not of its kind. The bits are spread evenly over `costs`."""
        from pixfold.codecs.once_jpeg.search.probe import look_at

        if (clues := look_at(tile, True)) is None or (found := self.attempt_tile(tile, clues)) is None:
            return None
        if costs is not None:
            costs += 8 * len(found.stream) / tile.size
        return found.stream

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        if tile.dtype != np.uint8:
            raise DamagedFileError(f"the codec {self.family} is named for samples of {tile.dtype}")
        reader, (colours, others) = ByteReader(stream), split_channels(tile)
        if others.size:
            others[...] = read_samples(self.samples, reader, others.shape)
        self.decode_colours(reader, colours)


def split_channels(tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of the one or three channels that hold colour, and of the others, such as alpha."""
    count = 3 if tile.shape[1] >= 3 else 1
    return tile[:, :count], tile[:, count:]
