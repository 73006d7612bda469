"""A picture of which a file holds only a few chunks. The part has those alone, so the rest costs no time or room.

Frozen: part of the file format.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pixfold.formats.picture import Picture
from pixfold.formats.recipe import NotModelledError, SplitContext
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import ArrayStep, require, slabs
from pixfold.system.scratch import release_pages, scratch_array

MAX_SPARSENESS = 1 << 14  # frozen: the picture's samples for each that is stored.
_MAX_AXES = 32  # frozen
LEAST_ABSENT_BYTES = 64 << 20  # free: less is modelled with the rest, so that its tiles can be read one by one.


@dataclass(frozen=True)
class Scattered(ArrayStep):
    """The source as it is: chunks, one after another. Its picture has them in their places, and `fill` elsewhere."""

    ID = 52
    source: Image
    sides: tuple[int, ...]  # Of the picture.
    chunk: tuple[int, ...]
    numbers: tuple[int, ...]  # Of the source's chunks, counted in C order.
    fill: bytes  # One item.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def inner_samples(self) -> int:
        return abs(math.prod(self.sides[:_MAX_AXES]))

    def array(self) -> np.ndarray:
        return self.source.array()

    def pictures(self) -> Iterator[Picture]:
        stored = math.prod(self.shape)
        require(0 < len(self.sides) == len(self.chunk) <= _MAX_AXES and min(*self.sides, *self.chunk) > 0, "chunks")
        require(len(self.shape) == len(self.sides) and len(self.fill) == self.dtype.itemsize, "chunks")
        require(stored == len(self.numbers) * math.prod(self.chunk), "chunks")
        require(math.prod(self.sides) <= MAX_SPARSENESS * stored, "chunks")
        total = math.prod(self._counts)
        require(all(0 <= number < total for number in self.numbers), "chunks")
        for picture in self.source.pictures():
            yield replace(picture, shape=self.sides, read=self._whole, is_part=False)

    @property
    def _counts(self) -> list[int]:
        return [-(-side // step) for side, step in zip(self.sides, self.chunk, strict=True)]

    def _whole(self) -> np.ndarray:
        whole, counts = scratch_array(self.sides, self.dtype), self._counts
        for slab in slabs(self.sides, whole.itemsize, whole) if any(self.fill) else ():
            whole[slab] = np.frombuffer(self.fill, self.dtype)
        for number, chunk in zip(self.numbers, self.array().reshape(-1, *self.chunk), strict=True):
            corner = zip(np.unravel_index(number, counts), self.chunk, strict=True)
            target = whole[tuple(slice(at * step, (at + 1) * step) for at, step in corner)]
            target[...] = chunk[tuple(map(slice, target.shape))]
            release_pages(whole)
        return whole


def is_sparse(shape: tuple[int, ...], stored: int, item_bytes: int, context: SplitContext) -> bool:
    """Whether a picture's part should hold only its `stored` samples. If so, the others are held against the limits."""
    if (absent := math.prod(shape) - stored) <= max(LEAST_ABSENT_BYTES // item_bytes, stored):
        return False
    if absent + stored > MAX_SPARSENESS * stored:
        raise NotModelledError(f"less than one sample in {MAX_SPARSENESS:,} is stored")
    context.limits.check("max_samples", context.samples + absent + stored, "samples")
    context.samples += absent
    return True
