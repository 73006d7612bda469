"""Complex samples whose real and imaginary parts are integers, as radar products have them.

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
class ComplexPairs(ArrayStep):
    """The source as it is. Its picture has a complex float for each two channels."""

    ID = 54
    source: Image

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    def array(self) -> np.ndarray:
        return self.source.array()

    def pictures(self) -> Iterator[Picture]:
        require(self.dtype.kind == "i" and self.dtype.itemsize in (2, 4), "complex samples")
        require(self.shape and self.shape[-1] and self.shape[-1] % 2 == 0, "complex samples")
        shape = self.shape[:-1] + (self.shape[-1] // 2,) * (self.shape[-1] > 2)
        dtype = np.dtype(f"c{4 * self.dtype.itemsize}")

        def read() -> np.ndarray:
            pairs, floats = self.array(), scratch_array(self.shape, f"f{2 * self.dtype.itemsize}")
            for slab in slabs(self.shape, floats.itemsize, pairs, floats):
                floats[slab] = pairs[slab]
            return floats.view(dtype).reshape(shape)

        for picture in self.source.pictures():
            yield replace(picture, shape=shape, dtype=dtype, axes=picture.axes[: len(shape)], read=read, is_part=False)
