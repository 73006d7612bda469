"""A tile as its own bytes, as the container stores it where no codec makes it smaller.

Frozen: part of the file format.
"""

import zlib

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer, Coefficients


def _arrays(tile: np.ndarray | Coefficients) -> list[np.ndarray]:
    if isinstance(tile, np.ndarray):
        return [tile.view(f"u{tile.itemsize}")]
    return [array for component in tile.components for array in (component.steps, component.blocks)]


def tile_size(tile: np.ndarray | Coefficients) -> int:
    """The length of `store_tile`'s result."""
    return sum(array.nbytes for array in _arrays(tile))


def store_tile(tile: np.ndarray | Coefficients) -> bytes:
    """A tile's own numbers, little-endian; for a JPEG frame, each component's steps and then its blocks."""
    return b"".join(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in _arrays(tile))


def tile_check(tile: np.ndarray | Coefficients) -> int:
    """The CRC-32 of `store_tile`'s result, without a copy."""
    return _crc(_arrays(tile))


def tables_check(frame: Coefficients) -> int:
    """The same for a JPEG frame's quantisation tables alone."""
    return _crc([component.steps for component in frame.components])


def _crc(arrays: list[np.ndarray]) -> int:
    check = 0
    for array in arrays:
        check = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, check)
    return check


def fill_tile(data: Buffer, tile: np.ndarray | Coefficients) -> None:
    """The inverse of `store_tile`."""
    if len(data) != tile_size(tile):
        raise DamagedFileError("a stored tile has the wrong length")
    start = 0
    for array in _arrays(tile):
        array[...] = np.frombuffer(data, array.dtype.newbyteorder("<"), array.size, start).reshape(array.shape)
        start += array.nbytes
