"""A picture whose channels or blocks a file codes apart, each in its own way. The codec still sees it whole.

Frozen: part of the file format.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.formats.picture import Picture
from pixfold.formats.recipe import Shared
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import Flow, SizedStep, bands, require
from pixfold.formats.steps.raster import MAX_ROW_BYTES
from pixfold.parts import Buffer, Samples
from pixfold.system.locks import cached_property
from pixfold.system.scratch import release_pages

_MIDDLE = 128  # frozen


class Channel(NamedTuple):
    """One channel of a part whose axes are rows, columns and perhaps channels."""

    part: Shared
    number: int

    @property
    def plane(self) -> np.ndarray:
        """Its rows and columns."""
        array = self.part.array
        require(array.ndim in (2, 3) and array.dtype.kind in "iuf", "channels")
        require(0 <= self.number < math.prod(array.shape[2:]), "channels")
        return array if array.ndim == 2 else array[..., self.number]


@dataclass(frozen=True)
class ChannelRows(SizedStep):
    """Blocks, in each of which a row has all its samples of one channel, then those of the next, and so on."""

    ID = 57
    channels: tuple[Channel, ...]
    rows: int  # Of a block. Those at the edges have only what is left.
    columns: int
    order: tuple[int, ...] = ()  # The blocks that it stands for, by number, unless it has all in order.
    deltas: bool = False  # Whether a block's bytes are then split and made differences, as OpenEXR does.

    @cached_property
    def planes(self) -> list[np.ndarray]:
        """The channels' samples, checked."""
        planes = [channel.plane for channel in self.channels]
        require(len({plane.shape for plane in planes}) == 1 and planes[0].size, "channels")
        require(0 < self.rows <= planes[0].shape[0] and 0 < self.columns <= planes[0].shape[1], "blocks")
        row_bytes = self.columns * sum(plane.itemsize for plane in planes)
        require(row_bytes * (self.rows if self.deltas else 1) <= MAX_ROW_BYTES, "blocks")
        return planes

    def blocks(self) -> Iterator[list[np.ndarray]]:
        """Each block's samples of each channel. Blocks are numbered row by row."""
        height, width = self.planes[0].shape
        across = -(-width // self.columns)
        count = across * -(-height // self.rows)
        require(all(0 <= number < count for number in self.order), "blocks")
        for number in self.order or range(count):
            top, left = number // across * self.rows, number % across * self.columns
            yield [plane[top : top + self.rows, left : left + self.columns] for plane in self.planes]

    @cached_property
    def _pixels(self) -> int:
        return sum(block[0].size for block in self.blocks()) if self.order else self.planes[0].size

    @property
    def size(self) -> int:
        return self._pixels * sum(plane.itemsize for plane in self.planes)

    @property
    def claims(self) -> tuple[tuple[Samples, int], ...]:
        pixels = self._pixels
        return tuple((channel.part, pixels) for channel in self.channels)

    def join(self) -> Iterator[Buffer]:
        for band in self._bands():
            data = np.hstack([np.ascontiguousarray(rows).view(np.uint8) for rows in band]).reshape(-1)
            if self.deltas:
                data = np.concatenate([data[::2], data[1::2]])
                data[1:] = np.diff(data) + np.uint8(_MIDDLE)
            yield data.data

    def read(self, flow: Flow) -> None:
        """Fill the channels from the step's bytes."""
        for band in self._bands():
            data = flow.take(sum(rows.nbytes for rows in band))
            if self.deltas:
                data[1:] -= _MIDDLE
                sums = np.cumsum(data, dtype=np.uint8)
                data[::2], data[1::2] = sums[: len(data) - len(data) // 2], sums[len(data) - len(data) // 2 :]
            edges = np.cumsum([rows[0].nbytes for rows in band[:-1]], dtype=int)
            for rows, own in zip(band, np.hsplit(data.reshape(len(band[0]), -1), edges), strict=True):
                rows[...] = np.ascontiguousarray(own).view(rows.dtype)

    def _bands(self) -> Iterator[list[np.ndarray]]:
        for block in self.blocks():
            row_bytes = 0 if self.deltas else sum(rows[0].nbytes for rows in block)
            for start, count in bands(len(block[0]), row_bytes) if row_bytes else [(0, self.rows)]:
                yield [rows[start : start + count] for rows in block]
                for plane in self.planes:
                    release_pages(plane)


@dataclass(frozen=True)
class SharedImage(SizedStep):
    """No bytes. It stores the picture of a part that other steps take their bytes from, as an `Image` would."""

    ID = 58
    samples: Shared
    colour: int
    alpha: int

    @property
    def size(self) -> int:
        return 0

    def join(self) -> Iterator[Buffer]:
        return iter(())

    def pictures(self) -> Iterator[Picture]:
        return Image(self.samples, self.colour, self.alpha).pictures()
