"""An array as rows of bytes: samples packed, rows padded, and pages cut into tiles, strips or interlace passes.

Frozen: part of the file format.
"""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pixfold.formats.recipe import CHUNK_BYTES, PageMeter
from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, bands, member_of, require
from pixfold.parts import Buffer
from pixfold.system.locks import cached_property
from pixfold.system.scratch import release_pages

MAX_ROW_BYTES = 16 * CHUNK_BYTES  # frozen
# Tiles may overhang a picture, but not so far that a few samples stand for any amount of bytes.
_MAX_PADDING_FACTOR = 64  # frozen
_FREE_PADDING_BYTES = 64 << 20  # frozen


class Cut(enum.IntEnum):
    """How a page is cut into blocks."""

    WHOLE = 0
    ADAM7 = 1
    GIF_PASSES = 2
    STRIPS = 3  # The last is as short as the rows that are left.
    TILES = 4  # Those at the edges are padded to the full size.


# The first row, row step, first column and column step of each pass.
# frozen
_PASSES = {
    Cut.WHOLE: ((0, 1, 0, 1),),
    Cut.ADAM7: ((0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2), (0, 2, 1, 2), (1, 2, 0, 1)),
    Cut.GIF_PASSES: ((0, 8, 0, 1), (4, 8, 0, 1), (2, 4, 0, 1), (1, 2, 0, 1)),
}


class Patch(NamedTuple):
    """The samples of a block, as an index into the array, and its size in the file."""

    where: tuple[Any, ...]
    rows: int
    row_bytes: int


class Layout(NamedTuple):
    """How a file lays out an array whose last axes are rows, columns and, if `interleaved`, channels."""

    interleaved: bool
    bits: int = 0  # Of a sample, highest first. 0 for whole items in their own byte order.
    row_multiple: int = 1  # Rows are padded to a multiple of this many bytes.
    cut: int = Cut.WHOLE
    block: tuple[int, ...] = ()  # The rows of a strip, or the rows and columns of a tile.
    order: tuple[int, ...] = ()  # The blocks that the file holds, by number, unless it holds all in order.


class Geometry:
    """A layout applied to an array's shape and dtype."""

    def __init__(self, layout: Layout, shape: tuple[int, ...], dtype: np.dtype) -> None:
        cut = member_of(Cut, layout.cut, "blocks")
        require(len(shape) >= 2 + layout.interleaved and min(shape) > 0 and dtype.kind in "iufc", "rows")
        require(layout.bits == 0 or (dtype.kind == "u" and 0 < layout.bits < 8 * dtype.itemsize), "bit depths")
        require(1 <= layout.row_multiple <= 8, "rows")
        require(len(layout.block) == max(0, cut - Cut.GIF_PASSES) and min(layout.block, default=1) > 0, "blocks")
        self.layout, self.dtype = layout, dtype
        *self._pages, self._height, self._width, self._channels = shape if layout.interleaved else (*shape, 1)
        self.pixel_bits = self._channels * (layout.bits or 8 * dtype.itemsize)
        if cut in _PASSES:
            self._passes = [row for row in _PASSES[cut] if row[0] < self._height and row[2] < self._width]
            self.blocks_a_page = len(self._passes)
        else:
            self._block_rows, self._block_columns = (*layout.block, self._width)[:2]
            self._across = -(-self._width // self._block_columns)
            self.blocks_a_page = self._across * -(-self._height // self._block_rows)
        self.count = math.prod(self._pages) * self.blocks_a_page
        require(len(set(layout.order)) == len(layout.order), "blocks")
        require(all(0 <= number < self.count for number in layout.order), "blocks")
        require(self._row_bytes(max((self._width, *layout.block[1:]))) <= MAX_ROW_BYTES, "rows")
        self.size = sum(block.rows * block.row_bytes for block in self.blocks()) if layout.order else self._full_size()
        require(self.size <= _FREE_PADDING_BYTES + _MAX_PADDING_FACTOR * math.prod(shape) * dtype.itemsize, "blocks")

    def _row_bytes(self, columns: int) -> int:
        return -(-columns * self.pixel_bits // (8 * self.layout.row_multiple)) * self.layout.row_multiple

    def _full_size(self) -> int:
        if self.layout.cut == Cut.TILES:
            return self.count * self._block_rows * self._row_bytes(self._block_columns)
        if self.layout.cut == Cut.STRIPS:
            return math.prod(self._pages) * self._height * self._row_bytes(self._width)
        passes = map(self.block, range(self.blocks_a_page))
        return math.prod(self._pages) * sum(block.rows * block.row_bytes for block in passes)

    @property
    def rows(self) -> int:
        """The rows of all blocks together, where a page is cut into passes and the file holds all in order."""
        require(self.layout.cut in _PASSES and not self.layout.order, "blocks")
        return math.prod(self._pages) * sum(self.block(number).rows for number in range(self.blocks_a_page))

    def block(self, number: int) -> Patch:
        """Blocks are numbered page by page, and within a page row by row or pass by pass."""
        page, number = divmod(number, self.blocks_a_page)
        if self.layout.cut in _PASSES:
            top, row_step, left, column_step = self._passes[number]
            ys, xs = slice(top, None, row_step), slice(left, None, column_step)
            rows, columns = len(range(self._height)[ys]), len(range(self._width)[xs])
        else:
            rows, columns = self._block_rows, self._block_columns
            top, left = number // self._across * rows, number % self._across * columns
            ys, xs = slice(top, top + rows), slice(left, left + columns)
            rows = min(rows, self._height - top) if self.layout.cut == Cut.STRIPS else rows
        return Patch((*np.unravel_index(page, self._pages), ys, xs), rows, self._row_bytes(columns))

    def blocks(self) -> Iterator[Patch]:
        """The blocks in the file's order."""
        return map(self.block, self.layout.order or range(self.count))

    def write(self, array: np.ndarray, padding: Buffer) -> Iterator[Buffer]:
        """The bytes of `array`."""
        filler = Flow([padding]) if len(padding) else None
        for samples, rows, row_bytes in self._bands(array):
            band = np.zeros((rows, row_bytes), np.uint8)
            whole, spare_bits = divmod(samples.shape[1] * self.pixel_bits, 8)
            band[: len(samples), : whole + bool(spare_bits)] = self._packed(samples, whole + bool(spare_bits))
            if filler:
                for region in band[: len(samples), whole:], band[len(samples) :]:
                    region ^= filler.take(region.size).reshape(region.shape)
            yield band.reshape(-1).data

    def read(self, flow: Flow, array: np.ndarray) -> bytes:
        """Fill `array` from the file's bytes. Returns the padding, or nothing if that is all zeros."""
        padding = bytearray()
        for samples, rows, row_bytes in self._bands(array):
            band = flow.take(rows * row_bytes).reshape(rows, row_bytes)
            whole, spare_bits = divmod(samples.shape[1] * self.pixel_bits, 8)
            if len(samples):
                samples[...] = self._unpacked(band[: len(samples), : whole + bool(spare_bits)], samples.shape)
            band[: len(samples), whole : whole + 1] &= 0xFF >> spare_bits
            padding += band[: len(samples), whole:].tobytes() + band[len(samples) :].tobytes()
        return bytes(padding) if padding.count(0) < len(padding) else b""

    def _bands(self, array: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
        meter = PageMeter(array)
        for block in self.blocks():
            # Packing goes through a byte for each bit.
            for start, rows in bands(block.rows, block.row_bytes * (16 if self.layout.bits else 1)):
                yield array[block.where][start : start + rows], rows, block.row_bytes
                meter.count(rows * block.row_bytes)
        release_pages(array)

    def _packed(self, samples: np.ndarray, row_bytes: int) -> np.ndarray:
        flat = np.ascontiguousarray(samples).reshape(len(samples), math.prod(samples.shape[1:]))
        if not self.layout.bits:
            return flat.view(np.uint8).reshape(len(samples), row_bytes)
        if self.layout.bits == 1:
            return np.packbits(flat & 1, axis=1)
        bits = np.empty((*flat.shape, self.layout.bits), np.uint8)
        for position in range(self.layout.bits):
            bits[..., -1 - position] = flat >> position & 1
        return np.packbits(bits.reshape(len(flat), flat.shape[1] * self.layout.bits), axis=1)

    def _unpacked(self, rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if not self.layout.bits:
            return rows.view(self.dtype).reshape(shape)
        bits = np.unpackbits(rows, axis=1, count=math.prod(shape[1:]) * self.layout.bits).reshape(*shape, -1)
        if self.layout.bits == 1:
            return bits[..., 0]
        samples = np.zeros(shape, self.dtype.newbyteorder("="))
        for position in range(self.layout.bits):
            samples <<= 1
            samples |= bits[..., position]
        return samples


@dataclass(frozen=True)
class Raster(SizedStep):
    """An array in a layout. `padding` is XORed, row by row, into each row's bytes after the last that samples fill."""

    ID = 6
    source: ArrayStep
    layout: Layout
    padding: Buffer = b""

    @cached_property
    def grid(self) -> Geometry:
        """The checked layout."""
        return Geometry(self.layout, self.source.shape, self.source.dtype)

    @property
    def size(self) -> int:
        return self.grid.size

    def join(self) -> Iterator[Buffer]:
        return self.grid.write(self.source.array(), self.padding)
