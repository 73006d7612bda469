"""The geometry of each kind of part: what the header says of it, and how it is cut into independent tiles.

Frozen: part of the file format.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from pixfold.axes import axes_fit
from pixfold.container.dtypes import as_bits, number_dtype, read_dtype, write_dtype
from pixfold.errors import DamagedFileError
from pixfold.parts import Coefficients, Component, Samples
from pixfold.system.locks import cached_property
from pixfold.system.scratch import claim, release_pages, scratch_array
from pixfold.varint import ByteReader, varint

Region: TypeAlias = tuple[slice, ...]

# What a reader accepts, which bounds a codec's memory.
MAX_TILE_BYTES = 1 << 26  # frozen
MAX_TILE_NUMBERS = 1 << 24  # frozen
MAX_DIMENSIONS = 62  # frozen
_MAX_LENGTH = (1 << 62) - 1  # frozen
_FEW_CHANNELS = 8  # free
_LEAST_FOR_KERNEL = 1 << 13  # free: samples


@dataclass(frozen=True)
class TileGrid:
    """Tiles of one shape, in C order; those at the far edges are smaller."""

    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @cached_property
    def count(self) -> int:
        """The number of tiles."""
        return math.prod(-(-length // step) for length, step in zip(self.shape, self.tile, strict=True))

    def regions(self) -> Iterator[Region]:
        """Each tile's place."""
        if self.count:
            yield from itertools.product(
                *(
                    [slice(start, min(start + step, length)) for start in range(0, length, step)]
                    for length, step in zip(self.shape, self.tile, strict=True)
                )
            )

    @cached_property
    def whole(self) -> Region:
        """The place of all of it."""
        return tuple(slice(0, length) for length in self.shape)

    def region(self, number: int) -> Region:
        """One tile's place."""
        spans = []
        for length, step in zip(reversed(self.shape), reversed(self.tile), strict=True):
            number, at = divmod(number, -(-length // step))
            spans.append(slice(at * step, min((at + 1) * step, length)))
        return tuple(reversed(spans))

    def write(self) -> bytes:
        """The lengths, then how far a tile falls short of each."""
        return varint(*self.shape, *(max(length, 1) - step for length, step in zip(self.shape, self.tile, strict=True)))

    @classmethod
    def read(cls, reader: ByteReader, dimensions: int) -> Self:
        """The inverse of `write`."""
        shape = tuple(reader.bounded(0, _MAX_LENGTH, "a length") for _ in range(dimensions))
        whole = [max(length, 1) for length in shape]
        return cls(shape, tuple(length - reader.bounded(0, length - 1, "a tile's margin") for length in whole))


def _extent(region: Region) -> tuple[int, ...]:
    return tuple([span.stop - span.start for span in region])


def _view(array: np.ndarray, region: Region) -> np.ndarray:
    """The ellipsis keeps an array with no axes from becoming a number."""
    index: tuple[Any, ...] = (*region, ...)
    return array[index]


@dataclass(frozen=True)
class SampleLayout:
    """An array. Its tiles reach a codec as native numbers shaped (slices, channels, rows, columns)."""

    kind: ClassVar[str] = "samples"
    grid: TileGrid
    dtype: np.dtype
    axes: str

    def write(self) -> bytes:
        """The header's entry."""
        return write_dtype(self.dtype) + varint(len(self.axes)) + self.axes.encode() + self.grid.write()

    @classmethod
    def read(cls, reader: ByteReader) -> Self:
        """The inverse of `write`."""
        dtype = read_dtype(reader)
        axes = bytes(reader.take(reader.bounded(0, MAX_DIMENSIONS, "the number of axes"))).decode("latin-1")
        grid = TileGrid.read(reader, len(axes))
        tile_bytes = math.prod(grid.tile) * dtype.itemsize
        if not axes_fit(axes, len(axes)) or math.prod(filter(None, grid.shape)) * dtype.itemsize > _MAX_LENGTH:
            raise DamagedFileError("an array's axes are impossible")
        if tile_bytes > min(MAX_TILE_BYTES, MAX_TILE_NUMBERS * number_dtype(dtype).itemsize):
            raise DamagedFileError("a tile is larger than the format allows")
        return cls(grid, dtype, axes)

    @cached_property
    def samples(self) -> int:
        """What counts against `Limits.max_samples`."""
        return math.prod(self.grid.shape) * max(1, self.dtype.itemsize // 8)

    @cached_property
    def tile_dtype(self) -> np.dtype:
        """The dtype that a codec sees."""
        return number_dtype(self.dtype).newbyteorder("=")

    def blank(self) -> Samples:
        """A part of zeros, for tiles to be pasted into.

        If columns come before rows, it lies in memory as in its file, first axis fastest. In C order, joining each
        chunk would touch all its pages.
        """
        order = list(range(len(self.axes)))
        if 0 <= self.axes.find("X") < self.axes.find("Y"):
            order.reverse()
        array = scratch_array(tuple(self.grid.shape[axis] for axis in order), self.dtype)
        return Samples(array.transpose(order), self.axes)

    def placeholder(self) -> Samples:
        """A part of zeros that takes no memory."""
        return Samples(np.broadcast_to(np.zeros((), self.dtype), self.grid.shape), self.axes)

    def blank_tile(self, region: Region) -> np.ndarray:
        """A tile of zeros."""
        shape = [1, self.dtype.itemsize // self.tile_dtype.itemsize, 1, 1]
        for place, span in zip(self._places, region, strict=True):
            shape[place] *= span.stop - span.start
        return np.zeros(shape, self.tile_dtype)

    def in_tile_order(self, numbers: np.ndarray) -> np.ndarray:
        """A view of an array that has a last axis for its items' numbers, with its axes in a tile's order."""
        return numbers.transpose(self._order)

    @cached_property
    def _places(self) -> list[int]:
        """The axis of a tile that each of the part's goes into."""
        return ["CYX".find(letter) + 1 for letter in self.axes]

    @cached_property
    def _own_order(self) -> list[int]:
        return sorted(range(len(self.axes)), key=self._places.__getitem__)

    @cached_property
    def _order(self) -> list[int]:
        """An item's numbers come after the channels."""
        places = [*self._places, 1]
        return sorted(range(len(places)), key=places.__getitem__)

    def cut(self, part: Samples, region: Region) -> np.ndarray:
        """A copy of one tile."""
        tile = self.blank_tile(region)
        if not self._copied_as_colours(tile, part.array, region, True):
            source = self.in_tile_order(as_bits(_view(part.array, region)))
            self._copy(source, tile.view(f"u{tile.itemsize}").reshape(source.shape))
        release_pages(part.array)
        return tile

    def paste(self, part: Samples, region: Region, tile: np.ndarray) -> None:
        """The inverse of `cut`."""
        target = self.in_tile_order(as_bits(_view(part.array, region)))
        claim(target)
        if not self._copied_as_colours(tile, part.array, region, False):
            self._copy(tile.view(f"u{tile.itemsize}").reshape(target.shape), target)
        release_pages(part.array)

    def array_of(self, region: Region, tile: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """A tile with the part's own axes, as `dtype`, which is the part's in some byte order. It may be a view."""
        if dtype != tile.dtype:
            self.paste(Samples(array := np.empty(_extent(region), dtype), self.axes), (), tile)
        elif self._places == sorted(self._places):
            array = tile.reshape(_extent(region))
        elif not self._copied_as_colours(tile, array := np.empty(_extent(region), dtype), (), False):
            target = array.transpose(self._own_order)
            self._copy(tile.reshape(target.shape), target)
        return array

    def _copied_as_colours(self, tile: np.ndarray, array: np.ndarray, region: Region, to_tile: bool) -> bool:
        """A kernel makes the copy for an ordinary colour picture. No region stands for all of it."""
        if not (self.axes == "YXC" and tile.size >= _LEAST_FOR_KERNEL and array.dtype == np.uint8):
            return False
        if not (array.flags.c_contiguous and 3 <= tile.shape[1] == array.shape[2] <= 4):
            return False
        from pixfold.container.colours import copy_colours

        top, left = (region[0].start, region[1].start) if region else (0, 0)
        assert top + tile.shape[2] <= array.shape[0] and left + tile.shape[3] <= array.shape[1]
        copy_colours(tile, array, top, left, to_tile)
        return True

    def _copy(self, source: np.ndarray, target: np.ndarray) -> None:
        """Both are in a tile's order. A few channels go one by one: NumPy would run its inner loop over them."""
        stack: tuple[Any, ...] = (slice(None),) * self._places.count(0)
        if "C" in self.axes and source.shape[len(stack)] <= _FEW_CHANNELS:
            for channel in range(source.shape[len(stack)]):
                target[(*stack, channel)] = source[(*stack, channel)]
        else:
            target[...] = source


@dataclass(frozen=True)
class CoefficientLayout:
    """A JPEG frame, on a grid of coding units."""

    kind: ClassVar[str] = "coefficients"
    grid: TileGrid
    sampling: tuple[tuple[int, int], ...]  # Each component's vertical and horizontal factor.

    def write(self) -> bytes:
        """The header's entry."""
        factors = (4 * (vertical - 1) + horizontal - 1 for vertical, horizontal in self.sampling)
        return varint(len(self.sampling), *factors) + self.grid.write()

    @classmethod
    def read(cls, reader: ByteReader) -> Self:
        """The inverse of `write`."""
        factors = [reader.bounded(0, 15, "a sampling code") for _ in range(reader.bounded(1, 4, "the components"))]
        layout = cls(TileGrid.read(reader, 2), tuple((code // 4 + 1, code % 4 + 1) for code in factors))
        if not layout.grid.count or math.prod(layout.grid.tile) * layout.unit_coefficients > MAX_TILE_NUMBERS:
            raise DamagedFileError("a JPEG frame is empty, or its tile larger than the format allows")
        return layout

    @property
    def unit_coefficients(self) -> int:
        """The coefficients in one coding unit."""
        return 64 * sum(map(math.prod, self.sampling))

    @cached_property
    def samples(self) -> int:
        """What counts against `Limits.max_samples`."""
        return math.prod(self.grid.shape) * self.unit_coefficients

    def blank(self) -> Coefficients:
        """A part of zeros, for tiles to be pasted into."""
        return self._frame([scratch_array(shape, np.int16) for shape in self._shapes(*self.grid.shape)])

    def placeholder(self) -> Coefficients:
        """A part of zeros that takes no memory."""
        return self._frame([np.broadcast_to(np.int16(0), shape) for shape in self._shapes(*self.grid.shape)])

    def blank_tile(self, region: Region) -> Coefficients:
        """A tile of zeros."""
        return self._frame([np.zeros(shape, np.int16) for shape in self._shapes(*_extent(region))])

    def cut(self, part: Coefficients, region: Region) -> Coefficients:
        """One tile, which must not be changed: its blocks are the part's own where they lie in one piece."""
        pieces = (whole.blocks[block_region(whole, region)] for whole in part.components)
        tile = self._frame([np.require(blocks, np.int16, ["C", "W", "A", "E"]) for blocks in pieces])
        for whole, piece in zip(part.components, tile.components, strict=True):
            piece.steps[...] = whole.steps
            release_pages(whole.blocks)
        return tile

    def paste(self, part: Coefficients, region: Region, tile: Coefficients) -> None:
        """The inverse of `cut`."""
        for whole, piece in zip(part.components, tile.components, strict=True):
            claim(target := whole.blocks[block_region(whole, region)])
            target[...], whole.steps[...] = piece.blocks, piece.steps
            release_pages(whole.blocks)

    def _shapes(self, rows: int, columns: int) -> list[tuple[int, int, int]]:
        return [(rows * vertical, columns * horizontal, 64) for vertical, horizontal in self.sampling]

    def _frame(self, arrays: list[np.ndarray]) -> Coefficients:
        pairs = zip(arrays, self.sampling, strict=True)
        return Coefficients(tuple(Component(blocks, np.zeros(64, np.uint16), *factors) for blocks, factors in pairs))


def block_region(component: Component, units: Region) -> Region:
    """Where a rectangle of coding units lies among one component's blocks."""
    factors = component.vertical, component.horizontal
    return tuple(slice(span.start * factor, span.stop * factor) for span, factor in zip(units, factors, strict=True))


Layout: TypeAlias = SampleLayout | CoefficientLayout
