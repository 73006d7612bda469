"""Smooth data as its differences of a high order, to the last bit.

A float is predicted as a float, and its residual counts the floats between. So a change of exponent costs nothing.

Frozen: part of the file format.
"""

import math
from typing import NamedTuple

import numpy as np

from pixfold.kernels.arrays import Bytes2D, Float64s2D, Int64s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel

MOST_ORDER = 4  # frozen
_SIGNED = range(MOST_ORDER + 1)  # free
_BINOMIALS = np.array([[math.comb(order, n) * (-1) ** n for n in _SIGNED] for order in _SIGNED])  # free
_LEAST_SINGLE, _MOST_SINGLE = 2.0**-100, 2.0**120  # frozen: a float beyond these counts as 0...
_LEAST_DOUBLE, _MOST_DOUBLE = 2.0**-900, 2.0**1000  # frozen: ...so that no sum is subnormal or infinite.


class Orders(NamedTuple):
    """How often the samples are differenced along each axis."""

    across: int = 0
    down: int = 0


def as_integers(samples: np.ndarray) -> np.ndarray:
    """New int64: integers as they are, modulo 2^64, and floats by their rank, with 0 for 0 and -1 for -0."""
    if samples.dtype.kind != "f":
        return samples.astype(np.int64)
    return _flipped(samples.view(f"i{samples.itemsize}")).astype(np.int64, copy=False)


def as_samples(integers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `as_integers`, from their low bits."""
    bits = integers.astype(f"i{dtype.itemsize}", copy=False)
    return (_flipped(bits) if dtype.kind == "f" else bits).view(dtype)


def _flipped(bits: np.ndarray) -> np.ndarray:
    flipped: np.ndarray = bits ^ (bits >> 8 * bits.itemsize - 1 & np.iinfo(bits.dtype).max)
    return flipped


@inline
def _usable(value: float, single: bool) -> float:
    least, most = (_LEAST_SINGLE, _MOST_SINGLE) if single else (_LEAST_DOUBLE, _MOST_DOUBLE)
    return value if least <= abs(value) <= most else 0.0


@inline
def _value_of(rank: int, single: bool) -> float:
    if single:
        low = np.int32(rank)
        return _usable(np.float64(np.int32(low ^ (low >> 31 & 0x7FFFFFFF)).view(np.float32)), single)
    return _usable(np.int64(rank ^ (rank >> 63 & 0x7FFFFFFFFFFFFFFF)).view(np.float64), single)


@inline
def _rank_of(value: float, single: bool) -> int:
    if single:
        bits = int64(np.float32(_usable(value, single)).view(np.int32))
        return bits ^ (bits >> 31 & 0x7FFFFFFF)
    bits = int64(np.float64(_usable(value, single)).view(np.int64))
    return bits ^ (bits >> 63 & 0x7FFFFFFFFFFFFFFF)


@inline
def _sum_of_taps(plane: np.ndarray, row: int, column: int, across: int, down: int, anchor: float) -> float:
    """The value that makes the difference of these orders 0. The anchor keeps a float's sum from rounding."""
    total = anchor - anchor
    for up in range(down + 1):
        for left in range(0 if up else 1, across + 1):
            total -= (plane[row - up, column - left] - anchor) * (_BINOMIALS[down, up] * _BINOMIALS[across, left])
    return total + anchor


@kernel
def _walk(
    numbers: Int64s2D,
    residuals: Int64s2D,
    mask: Bytes2D,
    values: Float64s2D,
    orders: Orders,
    width: int,
    decoding: bool,
) -> None:
    """`width` is the bytes of a float, or 0 for integers. A masked sample repeats its neighbour."""
    edge = min(orders.across + orders.down, MOST_ORDER)
    for row in range(numbers.shape[0]):
        for column in range(numbers.shape[1]):
            across = min(orders.across if row else edge, column)
            down = min(orders.down if column else edge, row)
            beside = (row, column - 1) if column else (row - 1, column)
            if not (across or down):
                guess = int64(0)
            elif mask[row, column]:
                guess = numbers[beside]
            elif width:
                guess = _rank_of(_sum_of_taps(values, row, column, across, down, values[beside]), width == 4)
            else:
                guess = int64(_sum_of_taps(numbers, row, column, across, down, int64(0)))
            if decoding or mask[row, column]:
                numbers[row, column] = guess + residuals[row, column]
            else:
                residuals[row, column] = numbers[row, column] - guess
            if width:
                values[row, column] = _value_of(numbers[row, column], width == 4)


def difference(numbers: np.ndarray, mask: np.ndarray, orders: Orders, width: int, decoding: bool = False) -> np.ndarray:
    """The residuals of a tile of int64, whose masked samples it changes. `decoding` goes the other way."""
    result, values = np.zeros_like(numbers), np.empty(numbers.shape[2:] if width else (0, 0))
    pair = (result, numbers) if decoding else (numbers, result)
    for plane in np.ndindex(numbers.shape[:2]):
        _walk(pair[0][plane], pair[1][plane], mask[plane], values, orders, width, decoding)
    return result
