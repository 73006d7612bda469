"""Between a tile's samples and its coefficients, and the sharing of its code-blocks among threads.

Frozen: part of the file format.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from pixfold.formats.jpeg2000.blocks import BLOCK
from pixfold.formats.jpeg2000.codestream import Tile
from pixfold.formats.jpeg2000.markers import Area, Size, check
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
    threads = step_threads() if size.samples > _BATCH_SAMPLES else 1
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


class _Plane(NamedTuple):
    """A tile's share of one component."""

    area: Area
    first: int  # Among the tile's coefficients.
    values: np.ndarray
    samples: np.ndarray
    half: int  # Of the samples' range.
    level_shift: int


class Planes:
    """A tile's coefficients. `components` has all the stream's samples."""

    def __init__(self, size: Size, tile: Tile, components: Sequence[np.ndarray], threads: int) -> None:
        self._tile, self._threads, self._planes = tile, threads, list[_Plane]()
        areas = [tile.area.sampled(*step) for step in size.steps]
        firsts = [0, *itertools.accumulate(math.prod(area.shape) for area in areas)]
        self.coefficients = scratch_array((firsts[-1],), np.int32)
        for number, area in enumerate(areas):
            whole, half = size.area.sampled(*size.steps[number]), 1 << size.depths[number] - 1
            values = self.coefficients[firsts[number] : firsts[number + 1]].reshape(area.shape)
            samples = components[number][area.top - whole.top :, area.left - whole.left :][*map(slice, area.shape)]
            self._planes.append(_Plane(area, firsts[number], values, samples, half, 0 if size.signs[number] else half))

    def batches(self) -> Iterator[Batch]:
        """All the tile's blocks, in the order in which packets first include them."""
        totals = itertools.accumulate(math.prod(block.area.shape) for block in self._tile.blocks)
        for _, group in itertools.groupby(self._tile.blocks, lambda _: next(totals) // _BATCH_SAMPLES):
            blocks = list(group)
            edges = np.cumsum([0, *(length for block in blocks for length in block.segments)], dtype=np.int64)
            yield Batch(blocks, np.array(list(map(self._row, blocks)), BLOCK), edges)
            release_pages(self.coefficients)

    def _row(self, block: Block) -> tuple[int, ...]:
        band, plane = block.band, self._planes[block.band.component]
        (x, y), (height, width), step = band.offset, plane.area.shape, 1 << band.level
        x, y = x + block.area.left * step - plane.area.left, y + block.area.top * step - plane.area.top
        place = plane.first + y * width + x, step, min(step, height) * width
        return *place, *block.area.shape[::-1], band.orientation, band.style, block.planes, block.passes

    def analyse(self) -> None:
        """Make the coefficients from the samples."""
        for strips in self._strips():
            for strip in strips:
                np.subtract(strip.samples, strip.level_shift, strip.values, dtype=np.int32, casting="unsafe")
            if len(strips) == 3:  # G.2, as lifting steps.
                red, green, blue = (strip.values for strip in strips)
                green[:], blue[:], red[:] = blue - green, red - green, green.copy()
                red += green + blue >> 2
        self._transform(inverse=False)

    def synthesise(self) -> None:
        """Fill in the samples. Raises NotModelledError unless they give the same coefficients again."""
        check(self._transform(inverse=True), _INEXACT)
        for strips in self._strips():
            if len(strips) == 3:
                luma, blue, red = (strip.values for strip in strips)
                green = luma - (red + blue >> 2)
                luma[:], blue[:], red[:] = red + green, green, blue + green
            for strip in strips:
                check(-strip.half <= strip.values.min() and strip.values.max() < strip.half, _INEXACT)
                np.add(strip.values, strip.level_shift, strip.samples, casting="unsafe")

    def _strips(self) -> Iterator[list[_Plane]]:
        """Some rows of one plane, or of the three that the colour transform joins."""
        joined = 3 if self._tile.coding.colour_transform else 1
        for planes in self._planes[:joined], *([plane] for plane in self._planes[joined:]):
            height, width = planes[0].area.shape
            for top, count in bands(height if width else 0, 4 * width):
                rows = slice(top, top + count)
                yield [plane._replace(values=plane.values[rows], samples=plane.samples[rows]) for plane in planes]
                for array in self.coefficients, *(plane.samples for plane in planes):
                    release_pages(array)

    def _transform(self, inverse: bool) -> bool:
        def one(number: int) -> bool:
            plane, levels = self._planes[number], self._tile.coding.components[number].levels
            exact = transform(plane.values, plane.area.top, plane.area.left, levels, inverse)
            release_pages(self.coefficients)
            return exact

        return False not in list(on_threads(one, range(len(self._planes)), self._threads))


def item_type(size: Size, item_bytes: int) -> np.dtype:
    """How a stream's samples lie in its stretch."""
    check(size.is_one_array, "JPEG 2000 with unlike components is not modelled in a frame or tile")
    check(item_bytes in (1, 2, 4) and max(size.depths) <= 8 * item_bytes, "its JPEG 2000 samples are too deep for it")
    return np.dtype(f"<{'i' if size.signs[0] else 'u'}{item_bytes}")


def components_of(picture: np.ndarray) -> list[np.ndarray]:
    """Views of each channel."""
    return list(picture.transpose(2, 0, 1))
