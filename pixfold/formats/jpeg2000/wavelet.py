"""The reversible 5-3 wavelet (Annex F), in place: no subband is gathered, so each coefficient stays where it arose.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.kernels.arrays import Int32s
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.jit import inline, kernel


@inline
def _lift(values: np.ndarray, first: int, along: tuple[int, int, int], lines: int, between: int, inverse: bool) -> bool:
    """Transform several lines side by side. Returns False if the result cannot be transformed back."""
    count, stride, odd = along
    exact = True
    if count == 1:
        for line in range(lines * odd):
            value = values[first + line * between]
            exact &= not (inverse and value & 1)
            values[first + line * between] = value >> 1 if inverse else value << 1
        return exact
    for turn in range(2):
        high = int64(turn == inverse)
        sign, rounding, shift = 2 * turn - 1, 2 - 2 * high, 2 - high
        for index in range(high ^ odd, count, 2):
            before, after = -stride if index else stride, stride if index + 1 < count else -stride
            for line in range(lines):
                at = first + index * stride + line * between
                both = int64(values[uint64(at + before)]) + int64(values[uint64(at + after)])
                values[uint64(at)] += sign * ((both + rounding) >> shift)
    return exact


@kernel
def _transform_level(
    values: Int32s, first: int, down: tuple[int, int, int], across: tuple[int, int, int], inverse: bool
) -> bool:
    exact = True
    for turn in range(2):
        if turn == inverse:
            exact &= _lift(values, first, down, across[0], across[1], inverse)
        else:
            for row in range(down[0]):
                exact &= _lift(values, first + row * down[1], across, int64(1), int64(0), inverse)
    return exact


def ceil_shift(value: int, shift: int) -> int:
    """A place on a grid that is coarser by a power of two."""
    return -(-value >> shift)


def transform(plane: np.ndarray, top: int, left: int, levels: int, inverse: bool) -> bool:
    """Transform a tile's component, whose corner is here on the reference grid. Returns whether that can be undone."""
    (height, width), exact = plane.shape, True
    for level in reversed(range(levels)) if inverse else range(levels):
        y, x = ceil_shift(top, level), ceil_shift(left, level)
        rows, columns = ceil_shift(top + height, level) - y, ceil_shift(left + width, level) - x
        if rows and columns:
            first = ((y << level) - top) * width + (x << level) - left
            down, across = (rows, min(1 << level, height) * width, y & 1), (columns, 1 << level, x & 1)
            exact &= _transform_level(plane.reshape(-1), first, down, across, inverse)
    return exact
