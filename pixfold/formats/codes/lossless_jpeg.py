"""Lossless JPEG (ITU-T T.81, annex H): a fixed predictor, and a Huffman code for the size of each difference.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pixfold.formats.codes.bits import Cursor, bit_length, highest, peek, put
from pixfold.formats.codes.scans import ScanLayout, write_frames
from pixfold.formats.jpeg.code_tables import writing_table
from pixfold.formats.steps.base import require
from pixfold.formats.steps.streams import Streams
from pixfold.kernels.arrays import Bytes, Int64s2D, Uint16s2D
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.parts import Buffer

LAST_CATEGORY = 16  # frozen: a difference's category is the bit length of its magnitude. This one holds only -32768.
_SHORT_BITS = 9  # free: codes up to this length are found with one look.


class HuffmanScan(NamedTuple):
    """The settings of a scan."""

    layout: ScanLayout
    precision: int
    predictor: int
    tables: tuple[bytes, ...]  # For each component: 16 counts of codes by length, then the categories.
    bits_after_last: bool = False  # Whether the last category is followed by bits like the others, as before DNG 1.1.

    @property
    def stuffed_bits(self) -> int:
        return 8

    def coder(self, columns: int) -> "_Coder":
        require(self.layout.shift < self.precision <= 16 and 1 <= self.predictor <= 7, "lossless JPEG settings")
        require(len(self.tables) == len(self.layout.components), "Huffman tables")
        codes = np.array([writing_table(table)[: LAST_CATEGORY + 1] for table in self.tables], np.int64)
        first = 1 << (self.precision - self.layout.shift - 1)
        return _Coder(self.predictor, first, LAST_CATEGORY * self.bits_after_last, codes)


class Frame(NamedTuple):
    """The shape that a stream gives its stretch, and its scans in order."""

    columns: int
    channels: int
    scans: tuple[HuffmanScan, ...]


@dataclass(frozen=True)
class LosslessJpeg(Streams):
    """The scan data of a lossless JPEG for each stretch of the source, without the marker segments around it."""

    ID = 20
    item_bytes: int
    frames: tuple[Frame, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        return write_frames(self, self.item_bytes, self.frames)


class _Coder:
    def __init__(self, predictor: int, first: int, last_bits: int, codes: np.ndarray) -> None:
        self._settings = predictor, first, last_bits
        self._codes = codes  # By component and category: `code << 8 | length`, or 0.
        self._short: np.ndarray | None = None

    def code(self, cursor: Any, bits: np.ndarray, samples: np.ndarray, rows: range, decoding: bool) -> bool:
        if not decoding:
            return _write_rows(cursor, bits, samples, rows.start, rows.stop, self._settings, self._codes)
        if self._short is None:
            self._short = np.zeros((len(self._codes), 1 << _SHORT_BITS), np.uint16)
            _list_short_codes(self._codes, self._short)
        return _read_rows(cursor, bits, samples, rows.start, rows.stop, self._settings, self._codes, self._short)


@inline
def _predict(samples: np.ndarray, y: int, x: int, step: int, predictor: int, first: int) -> int:
    """`step` is the distance to the same component's sample on the left."""
    row, above, left = uint32(y), uint32(y - 1), uint32(x - step)
    if x < step:
        return int64(samples[above, uint32(x)]) if y else first
    west = int64(samples[row, left])
    if predictor == 1 or y == 0:
        return west
    north, corner = int64(samples[above, uint32(x)]), int64(samples[above, left])
    if predictor < 4:
        return north if predictor == 2 else corner
    if predictor < 6:
        return west + ((north - corner) >> (predictor - 4))
    return north + ((west - corner) >> 1) if predictor == 6 else (west + north) >> 1


@kernel
def _write_rows(
    cursor: Cursor,
    bits: Bytes,
    samples: Uint16s2D,
    top: int,
    bottom: int,
    settings: tuple[int, int, int],
    codes: Int64s2D,
) -> bool:
    (predictor, first, last_bits), step, component = settings, len(codes), 0
    for y in range(top, bottom):
        for x in range(samples.shape[1]):
            difference = int64(samples[uint32(y), x]) - _predict(samples, y, x, step, predictor, first)
            difference = ((difference + 0x8000) & 0xFFFF) - 0x8000
            category = bit_length(abs(difference))
            code, count = codes[uint32(component), uint32(category)], category if category < 16 else last_bits
            if code == 0:
                return False
            extra = (difference + (difference >> 63)) & ((1 << count) - 1)
            put(cursor, bits, ((code >> 8) << count) | extra, (code & 0xFF) + count)
            component = component + 1 if component + 1 < step else 0
    return True


@kernel
def _list_short_codes(codes: Int64s2D, short: Uint16s2D) -> None:
    """Fill `short` with `category << 8 | length`, by component and the next bits."""
    for component in range(len(codes)):
        for category in range(LAST_CATEGORY + 1):
            code, length = codes[component, category] >> 8, codes[component, category] & 0xFF
            if 0 < length <= _SHORT_BITS:
                for entry in range(code << (_SHORT_BITS - length), (code + 1) << (_SHORT_BITS - length)):
                    short[component, entry] = (category << 8) | length


@routine
def _long_code(codes: np.ndarray, component: int, word: int) -> int:
    for category in range(LAST_CATEGORY + 1):
        length = codes[component, category] & 0xFF
        if length and highest(word, length) == codes[component, category] >> 8:
            return (category << 8) | length
    return 0


@kernel
def _read_rows(
    cursor: Cursor,
    bits: Bytes,
    samples: Uint16s2D,
    top: int,
    bottom: int,
    settings: tuple[int, int, int],
    codes: Int64s2D,
    short: Uint16s2D,
) -> bool:
    (predictor, first, last_bits), step, component = settings, len(codes), int64(0)
    bit, limit = cursor.bit, cursor.limit
    for y in range(top, bottom):
        for x in range(samples.shape[1]):
            if bit > limit:
                return False
            word = peek(bits, bit)
            entry = int64(short[uint32(component), highest(word, int64(_SHORT_BITS))])
            if entry == 0:
                entry = _long_code(codes, component, word)
                if entry == 0:
                    return False
            category, length = entry >> 8, entry & 0xFF
            extra = highest(word << length, category)
            if category == LAST_CATEGORY:
                if last_bits and extra != 0x7FFF:
                    return False
                difference, bit = 0x8000, bit + length + last_bits
            else:
                negative = ~((word << length) >> 63)  # All ones if the first extra bit is 0.
                difference, bit = extra - (negative & ((1 << category) - 1)), bit + length + category
            samples[uint32(y), x] = (_predict(samples, y, x, step, predictor, first) + difference) & 0xFFFF
            component = component + 1 if component + 1 < step else 0
    cursor.bit = bit
    return True
