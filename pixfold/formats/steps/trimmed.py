"""A raster whose tiles at the edges are not filled to the full size, although TIFF says that they must be.

Frozen: part of the file format.
"""

import math
from dataclasses import dataclass

import numpy as np

from pixfold.formats.steps.base import require
from pixfold.formats.steps.raster import Cut, Geometry, Layout, Patch, Raster
from pixfold.system.locks import cached_property


class TrimmedGeometry(Geometry):
    """Tiles at the bottom have only the rows that are left. If `narrow`, so it is with columns on the right."""

    def __init__(self, layout: Layout, shape: tuple[int, ...], dtype: np.dtype, narrow: bool) -> None:
        require(layout.cut == Cut.TILES, "blocks")
        self._narrow = narrow
        super().__init__(layout, shape, dtype)

    def block(self, number: int) -> Patch:
        where = super().block(number).where
        rows, columns = len(range(self._height)[where[-2]]), len(range(self._width)[where[-1]])
        return Patch(where, rows, self._row_bytes(columns if self._narrow else self._block_columns))

    def _full_size(self) -> int:
        across = (self._across - 1) * self._row_bytes(self._block_columns) + self.block(self._across - 1).row_bytes
        return math.prod(self._pages) * self._height * across


@dataclass(frozen=True)
class TrimmedRaster(Raster):
    """A `Raster` in a `TrimmedGeometry`."""

    ID = 53
    narrow: bool = False

    @cached_property
    def grid(self) -> Geometry:
        return TrimmedGeometry(self.layout, self.source.shape, self.source.dtype, self.narrow)
