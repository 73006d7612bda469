"""A bilevel picture whose part has zeros and ones exchanged.

`fold` makes a page of text a tenth smaller when its paper is 1, and most scans store paper as 0.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pixfold.formats.picture import Picture
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import ArrayStep, require, slabs
from pixfold.system.scratch import scratch_array


@dataclass(frozen=True)
class Inverted(ArrayStep):
    """The source's bytes, each with its lowest bit flipped. The source's meaning is that of the result."""

    ID = 25
    source: Image

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype:
        require(self.source.dtype == np.uint8, "bilevel samples")
        return self.source.dtype

    def array(self) -> np.ndarray:
        flipped = scratch_array(self.shape, self.dtype)
        _flip(self.source.array(), flipped)
        return flipped

    def pictures(self) -> Iterator[Picture]:
        for picture in self.source.pictures():
            yield replace(picture, dtype=self.dtype, read=self.array, is_part=False)


def with_paper_as_ones(page: Image) -> ArrayStep:
    """A step for the same picture, whose part is mostly ones. This changes the array of `page` itself."""
    array = page.array()
    ones = sum(np.count_nonzero(array[slab]) for slab in slabs(array.shape, 1, array))
    if 2 * ones >= array.size:
        return page
    _flip(array, array)
    return Inverted(page)


def _flip(source: np.ndarray, target: np.ndarray) -> None:
    for slab in slabs(source.shape, 1, source, target):
        np.bitwise_xor(source[slab], 1, out=target[slab])
