"""A tile of int64 as narrow numbers for the inner codec, and a list of those that would not fit.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.nesting import nested, read_samples
from pixfold.entropy.numbers import NumberCode
from pixfold.entropy.range_coder import Coder, finish_encoding, start_decoding, start_encoding
from pixfold.errors import DamagedFileError
from pixfold.varint import ByteReader, signed_varint, varint

_WIDTHS = 0, 1, 2, 4, 8  # frozen
_SAMPLE, _RARITY, _REACH = 1 << 14, 128, 8  # free: one in so many may be listed, if so many spans from the rest.


def _code_list(coder: Coder, gaps: np.ndarray, additions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return NumberCode(coder).many(gaps), NumberCode(coder).signed(additions)


def _bulk(flat: np.ndarray) -> tuple[int, int, int]:
    """The range that is worth modelling, and a usual value."""
    sample = np.sort(flat[:: flat.size // _SAMPLE + 1 | 1])
    spare = min(max(len(sample) // _RARITY, 4), len(sample) // 4)
    low, usual, high = sample[[spare, len(sample) // 2, -1 - spare]].tolist()
    reach = max(_REACH * (high - low), 1 << 14) if high > low else 0
    return max(low - reach, -1 << 63), min(high + reach, (1 << 63) - 1), usual


def write_integers(codec: SampleCodec, tile: np.ndarray) -> bytes:
    """It changes the tile."""
    flat = tile.reshape(-1)
    low, high, usual = _bulk(flat)
    places = np.flatnonzero((flat < low) | (flat > high))
    listed = b""
    if len(places):
        _code_list(
            coder := start_encoding(32 * len(places) + 16), np.diff(places, prepend=-1) - 1, flat[places] - usual
        )
        listed, flat[places] = finish_encoding(coder) or b"", usual
    lowest = int(flat.min())
    width = next(width for width in _WIDTHS if not int(flat.max()) - lowest >> 8 * width)
    body = nested(codec, (tile - lowest).astype(f"u{width}")) if width else b""
    return signed_varint(lowest) + varint(width) + body + varint(len(places), len(listed)) + listed


def read_integers(codec: SampleCodec, reader: ByteReader, shape: tuple[int, ...]) -> np.ndarray:
    """The inverse of `write_integers`."""
    lowest, width = reader.signed_varint(), reader.varint()
    if width not in _WIDTHS or not -1 << 63 <= lowest < 1 << 63:
        raise DamagedFileError("a tile has numbers of a width that no encoder writes")
    tile = read_samples(codec, reader, shape, f"u{width}").astype(np.int64) if width else np.zeros(shape, np.int64)
    tile += lowest
    count, listed = reader.bounded(0, tile.size, "the count of listed numbers"), reader.take(reader.varint())
    if count:
        gaps, additions = _code_list(start_decoding(listed), *np.zeros((2, count), np.int64))
        places = np.cumsum(np.minimum(gaps, tile.size).astype(np.int64) + 1) - 1
        if places[-1] >= tile.size:
            raise DamagedFileError("a tile lists a number beyond its end")
        tile.reshape(-1)[places] += additions
    return tile
