"""An inner codec's stream within that of a codec which wraps it.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.base import CoefficientCodec, SampleCodec
from pixfold.codecs.stored import fill_tile, store_tile, tile_size
from pixfold.parts import Coefficients
from pixfold.varint import ByteReader, varint


class Attempt(NamedTuple):
    """A tile's stream, and whether it is so good that no other codec need be tried."""

    stream: bytes
    is_certain: bool


def nested(codec: SampleCodec | CoefficientCodec, tile: np.ndarray | Coefficients) -> bytes:
    """An inner tile's stream, after its length plus 1; or 0, and the tile stored."""
    stream = codec.encode(tile.copy() if isinstance(tile, np.ndarray) else tile)  # type: ignore[arg-type]
    return varint(0) + store_tile(tile) if stream is None else varint(len(stream) + 1) + stream


def read_nested(codec: SampleCodec | CoefficientCodec, reader: ByteReader, tile: np.ndarray | Coefficients) -> None:
    """The inverse of `nested`, into a tile of zeros."""
    if length := reader.varint():
        codec.decode(reader.take(length - 1), tile)  # type: ignore[arg-type]
    else:
        fill_tile(reader.take(tile_size(tile)), tile)


def read_samples(
    codec: SampleCodec, reader: ByteReader, shape: tuple[int, ...], dtype: np.dtype | str = "u1"
) -> np.ndarray:
    """The same, into a new tile."""
    tile = np.zeros(shape, dtype)
    read_nested(codec, reader, tile)
    return tile
