"""Between a tile's samples and its coefficients, and the sharing of its code-blocks among threads.

Frozen: part of the file format.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from pixfold.formats.jpeg2000.blocks import BLOCK
from pixfold.formats.jpeg2000.codestream import Tile
from pixfold.formats.jpeg2000.markers import Size, check
from pixfold.formats.jpeg2000.packets import Block
from pixfold.formats.jpeg2000.wavelet import transform
from pixfold.formats.steps.base import bands
from pixfold.system.scratch import release_pages, scratch_array
from pixfold.system.workers import run_in_order, step_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH_SAMPLES = 1 << 16  # free
_SMALL_TILE = 1 << 20  # free: up to so many samples, each thread takes whole tiles.
_INEXACT = "its JPEG 2000 coefficients are not those of any samples"  # free


def thread_shares(size: Size) -> tuple[int, int]:
    """The threads for a stream's tiles, and those for the work within each."""
    small = math.prod(size.tiling[:2]) * len(size.depths) <= _SMALL_TILE and size.grid != (1, 1)
    threads = step_threads() if math.prod(size.shape) > _BATCH_SAMPLES else 1
    return (threads, 1) if small else (1, threads)


def on_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """As `map`."""
    return run_in_order((functools.partial(work, item) for item in items), threads, threads)


class Batch(NamedTuple):
    """Blocks for one call of the kernel."""

    blocks: list[Block]
    table: np.ndarray
    edges: np.ndarray  # Of their segments, laid end to end.

    def pieces(self) -> Iterator[tuple[int, int]]:
        """Where those bytes lie in the stream."""
        return itertools.chain.from_iterable(block.pieces for block in self.blocks)


class Planes:
    """A tile's coefficients, by component. `picture` is all the stream's samples, with channels last."""

    def __init__(self, size: Size, tile: Tile, picture: np.ndarray, threads: int) -> None:
        self._tile, self._threads = tile, threads
        self._planes = scratch_array((len(size.depths), *tile.area.shape), np.int32)
        self.coefficients = self._planes.reshape(-1)
        top, left, (height, width) = tile.area.top - size.area.top, tile.area.left - size.area.left, tile.area.shape
        self._samples = picture[top : top + height, left : left + width].transpose(2, 0, 1)
        self._halves = np.array([1 << depth - 1 for depth in size.depths], np.int32)[:, None, None]
        self._level_shift = self._halves * (not size.signed)

    def batches(self) -> Iterator[Batch]:
        """All the tile's blocks, in the order in which packets first include them."""
        totals = itertools.accumulate(math.prod(block.area.shape) for block in self._tile.blocks)
        for _, group in itertools.groupby(self._tile.blocks, lambda _: next(totals) // _BATCH_SAMPLES):
            blocks = list(group)
            edges = np.cumsum([0, *(length for block in blocks for length in block.segments)], dtype=np.int64)
            yield Batch(blocks, np.array(list(map(self._row, blocks)), BLOCK), edges)
            release_pages(self._planes)

    def _row(self, block: Block) -> tuple[int, ...]:
        band, tile, (_, height, width) = block.band, self._tile.area, self._planes.shape
        x, y = band.offset
        x, y = x + (block.area.left << band.level) - tile.left, y + (block.area.top << band.level) - tile.top
        place = (band.component * height + y) * width + x, 1 << band.level, min(1 << band.level, height) * width
        return *place, *block.area.shape[::-1], band.orientation, band.style, block.planes, block.passes

    def analyse(self) -> None:
        """Make the coefficients from the samples."""
        for planes, samples in self._strips():
            planes[:] = samples
            planes -= self._level_shift
            if self._tile.coding.colour_transform:  # G.2, as lifting steps.
                red, green, blue = planes[:3]
                red, blue = red - green, blue - green
                planes[0], planes[1], planes[2] = green + (red + blue >> 2), blue, red
        self._transform(inverse=False)

    def synthesise(self) -> None:
        """Fill in the samples. Raises NotModelledError unless they give the same coefficients again."""
        check(self._transform(inverse=True), _INEXACT)
        for planes, samples in self._strips():
            if self._tile.coding.colour_transform:
                luma, blue, red = planes[:3]
                green = luma - (red + blue >> 2)
                planes[0], planes[1], planes[2] = red + green, green, blue + green
            least, most = planes.min((1, 2), keepdims=True), planes.max((1, 2), keepdims=True)
            check(((least >= -self._halves) & (most < self._halves)).all(), _INEXACT)
            planes += self._level_shift
            samples[:] = planes

    def _strips(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for top, rows in bands(self._planes.shape[1], self._planes[:, 0].nbytes):
            yield self._planes[:, top : top + rows], self._samples[:, top : top + rows]
            release_pages(self._planes)
            release_pages(self._samples)

    def _transform(self, inverse: bool) -> bool:
        area, components = self._tile.area, self._tile.coding.components

        def one(number: int) -> bool:
            exact = transform(self._planes[number], area.top, area.left, components[number].levels, inverse)
            release_pages(self._planes)
            return exact

        return False not in list(on_threads(one, range(len(components)), self._threads))


def item_type(size: Size, item_bytes: int) -> np.dtype:
    """How a stream's samples lie in its stretch."""
    check(item_bytes in (1, 2, 4) and max(size.depths) <= 8 * item_bytes, "its JPEG 2000 samples are too deep for it")
    return np.dtype(f"<{'i' if size.signed else 'u'}{item_bytes}")
