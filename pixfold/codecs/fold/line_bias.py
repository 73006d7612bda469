"""What sets a whole column or row apart: a sensor's offset, or the edge of a block from an earlier compression.

Each keeps four floats: its mean error and mean excess size of error, in units of the scale; a count; and a spare.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.skewed import coordinates
from pixfold.codecs.fold.workspace import Work
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import Floats, Ints, floats, load, minimum, where
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_shuffles import gather_quads, scatter_quads

AXES = 2  # frozen
# frozen: means start as if of so many zeros, and forget once they hold the most.
_FIRST_COUNT, _MOST_COUNT = 12.0, 100.0
_USUAL_SIZE = 0.8  # frozen
_ROUNDER = 192.0  # frozen: adding it leaves 16 fraction bits, so that a fading mean reaches zero.


def trends_size(rows: int, columns: int) -> int:
    """The float32 values that a plane needs."""
    return 4 * (rows + columns + 1)


@inline
def _places(work: Work, row: int, axis: int) -> Ints:
    x, y, inside = coordinates(work, row)
    return where(inside, y + work.columns if axis else x, work.rows + work.columns) * 4


@inline
def read_trend(work: Work, trends: np.ndarray, row: int, axis: int) -> tuple[Floats, Floats]:
    """The two means of a group's columns (axis 0) or rows (axis 1)."""
    bias, excess, _, _ = gather_quads(trends, _places(work, row, axis))
    return bias, excess


@routine
def remember_trends(work: Work, trends: np.ndarray, row: int, column: int) -> None:
    """Add a group's errors."""
    error = clip((floats(load(work.value, column)) - load(work.base, column)) / load(work.scale, column), -3.0, 3.0)
    for axis in range(AXES):
        places = _places(work, row, axis)
        bias, excess, count, spare = gather_quads(trends, places)
        rate = floats(load(work.pending, column)) / minimum(count + _FIRST_COUNT, _MOST_COUNT)
        bias = (bias + (error - bias) * rate + _ROUNDER) - _ROUNDER
        excess = (excess + (abs(error) - _USUAL_SIZE - excess) * rate + _ROUNDER) - _ROUNDER
        scatter_quads(trends, places, (bias, excess, count + 1.0, spare))
