"""An array cut into tiles that are not padded: the slices of a CR2 file, and the tiles of a FITS image.

Frozen: part of the file format.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.formats.recipe import PageMeter
from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, require, slabs
from pixfold.parts import Buffer


class Axis(NamedTuple):
    """How many tiles lie along an axis, and the length of all but the last, which takes the rest."""

    tiles: int
    length: int


class Cuts(NamedTuple):
    """Tiles are numbered in C order."""

    axes: tuple[Axis, ...]
    order: tuple[int, ...] = ()  # The tiles that the file holds, by number, unless it holds all in order.

    def places(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        """The tiles in the file's order, as indices into an array."""
        require(0 < len(shape) == len(self.axes), "tiles")
        for (count, length), side in zip(self.axes, shape, strict=True):
            require(count > 0 and length > 0 and (count - 1) * length < side, "tiles")
        total = math.prod(count for count, _ in self.axes)
        require(len(set(self.order)) == len(self.order) and all(0 <= one < total for one in self.order), "tiles")
        for number in self.order or range(total):
            place = []
            for (count, length), side in zip(self.axes[::-1], shape[::-1], strict=True):
                number, at = divmod(number, count)
                place.append(slice(at * length, side if at == count - 1 else (at + 1) * length))
            yield tuple(place[::-1])

    def pieces(self, array: np.ndarray) -> Iterator[np.ndarray]:
        """Views that cover the tiles in the file's order, a chunk at most."""
        meter = PageMeter(array)
        for place in self.places(array.shape):
            tile = array[place]
            for slab in slabs(tile.shape, tile.itemsize):
                yield (piece := tile[slab])
                meter.count(piece.nbytes)

    def read(self, flow: Flow, array: np.ndarray) -> None:
        """Fill `array` from the tiles' bytes."""
        for piece in self.pieces(array):
            piece[...] = flow.take(piece.nbytes).view(array.dtype).reshape(piece.shape)


def samples_in(place: tuple[slice, ...]) -> int:
    """The size of a tile."""
    return math.prod(span.stop - span.start for span in place)


@dataclass(frozen=True)
class Tiles(SizedStep):
    """The bytes of an array's tiles, one after another."""

    ID = 21
    source: ArrayStep
    cuts: Cuts

    @property
    def size(self) -> int:
        if not self.cuts.order:
            return self.source.size
        return sum(map(samples_in, self.cuts.places(self.source.shape))) * self.source.dtype.itemsize

    def join(self) -> Iterator[Buffer]:
        for piece in self.cuts.pieces(self.source.array()):
            yield np.ascontiguousarray(piece).reshape(-1).view(np.uint8).data
