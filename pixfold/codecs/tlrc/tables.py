"""Code whole numbers under mixtures of logistic, Laplace or Gaussian distributions, through tables of 32 frequencies.

A number's first table has one bin for each of the 30 values around its mean, and one for each tail. A number in a
tail gets another table, of wider bins, and one in a wide bin a table that splits it, until a single value is left.
Every table comes from the same CDF, so the steps together cost what one table of all the values would.

Frozen: part of the file format.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from pixfold.codecs.tlrc.layout import LOG_SCALE_GRID, LOG_WEIGHT_GRID, MEAN_GRID
from pixfold.entropy.range_coder import PRECISION, TOTAL
from pixfold.entropy.table_coder import TableDecoder, TableEncoder
from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Float32s2D, Float64s, Int32s, Int32s2D, Int64s, Int64s2D
from pixfold.kernels.jit import inline, kernel
from pixfold.onnx.fixed_point import FixedPoint

BINS = 32  # frozen
# frozen
DISTRIBUTIONS: dict[str, Callable[[float], float]] = {  # The mass beyond so many scales above the mean.
    "logistic": lambda distance: 1 / (1 + math.exp(distance)),
    "laplace": lambda distance: math.exp(-distance) / 2,
    "gaussian": lambda distance: math.erfc(distance / math.sqrt(2)) / 2,
}

_TAIL_GROWTH = 8  # frozen
_CDF_BITS, _WEIGHT_BITS, _SHARPNESS_BITS = 26, 16, 20  # frozen
_NODE_BITS, _NODES = 5, 18 << 5  # frozen: the CDF is linear between nodes, of which a scale has 2^5.
_MEAN_BITS = MEAN_GRID.bits  # frozen
_FRACTION_BITS = _MEAN_BITS + _SHARPNESS_BITS - _NODE_BITS  # frozen
_LOG_STEPS = 1 << LOG_SCALE_GRID.bits  # frozen


class Curves(NamedTuple):
    tails: Int64s  # at each node
    sharpnesses: Int64s  # 1 / scale, for each step of LOG_SCALE_GRID
    weights: Int64s  # for each step by which a log weight is under the largest


class Mixtures(NamedTuple):
    """int32 (numbers, components), in steps of the three grids."""

    means: Int32s2D
    log_scales: Int32s2D
    log_weights: Int32s2D


class _Search(NamedTuple):
    """Each number lies from `low` up to below `high`. Its next table has inner edges at start + width * (1 to 31)."""

    low: Int64s
    high: Int64s
    start: Int64s
    width: Int64s


def exact_curves(distribution: str) -> Curves:
    """No entry is near a tie, so every maths library rounds them alike."""
    tails = [DISTRIBUTIONS[distribution](node / (1 << _NODE_BITS)) for node in range(_NODES)]
    return Curves(
        np.array([*tails, 0, 0]) * (1 << _CDF_BITS),
        np.exp2(_SHARPNESS_BITS - np.arange(LOG_SCALE_GRID.low, LOG_SCALE_GRID.high + 1) / _LOG_STEPS),
        np.exp2(_WEIGHT_BITS - np.arange(LOG_WEIGHT_GRID.high - LOG_WEIGHT_GRID.low + 1) / _LOG_STEPS),
    )


@cache
def _curves(distribution: str) -> Curves:
    return Curves(*(np.rint(curve).astype(np.int64) for curve in exact_curves(distribution)))


def mixtures_of(means: np.ndarray, log_scales: np.ndarray, log_weights: np.ndarray) -> Mixtures:
    """From a network's outputs (rows, components, channels). The numbers are in the order of rows, then channels."""

    def in_steps(values: np.ndarray, grid: FixedPoint) -> np.ndarray:
        # The clip costs little, and keeps the kernel inside its arrays even if a provider misbehaves.
        steps = (values.swapaxes(1, 2) / np.float32(grid.step)).astype(np.int32, order="C").clip(grid.low, grid.high)
        return steps.reshape(-1, values.shape[1])

    scales = in_steps(log_scales, LOG_SCALE_GRID) - LOG_SCALE_GRID.low
    return Mixtures(in_steps(means, MEAN_GRID), scales, in_steps(log_weights, LOG_WEIGHT_GRID))


def centred(log_scales: np.ndarray) -> Mixtures:
    """One distribution with a mean of 0 for each item."""
    log_scales = log_scales.reshape(-1, 1, 1)
    return mixtures_of(np.zeros_like(log_scales), log_scales, np.zeros_like(log_scales))


def code_numbers(
    coder: TableEncoder | TableDecoder, distribution: str, mixtures: Mixtures, limit: int, numbers: np.ndarray
) -> np.ndarray:
    """Write `numbers` (int32, flat, within ±`limit`), or read them into that array. Returns the bits of each."""
    count, curves = len(numbers), _curves(distribution)
    start = (mixtures.means[:, 0] >> _MEAN_BITS).astype(np.int64) + 1 - BINS // 2
    search = _Search(np.full(count, -limit, np.int64), np.full(count, limit + 1, np.int64), start, np.ones_like(start))
    pending, shares, scratch = np.arange(count, dtype=np.int64), np.ones(count), np.zeros((2, BINS + 1), np.int64)
    while len(pending):
        tables, bins = np.empty((len(pending), BINS), np.float32), np.empty(len(pending), np.int32)
        _fill_tables(curves, mixtures, search, pending, numbers, scratch, tables, bins)
        if isinstance(coder, TableEncoder):
            coder.encode(bins, tables)
        else:
            bins = coder.decode(tables)
        left = _narrow(search, pending, tables, bins, shares)
        if left < 0:
            raise DamagedFileError("a stream holds a number that no encoder writes")
        pending = pending[:left]
    numbers[:] = search.low
    return -np.log2(shares)


@inline
def _edge(search: _Search, number: int, index: int) -> int:
    """The first value of a bin."""
    low, high = search.low[number], search.high[number]
    inner = min(max(search.start[number] + index * search.width[number], low), high)
    return low if index == 0 else high if index == BINS else inner


@inline
def _mass_below(tails: np.ndarray, position: int) -> int:
    node, fraction = min(abs(position) >> _FRACTION_BITS, _NODES), abs(position) & (1 << _FRACTION_BITS) - 1
    here, further = tails[np.uint64(node)], tails[np.uint64(node + 1)]
    tail: int = here - ((here - further) * fraction >> _FRACTION_BITS)
    return tail if position < 0 else (1 << _CDF_BITS) - tail


@kernel
def _fill_tables(
    curves: Curves,
    mixtures: Mixtures,
    search: _Search,
    pending: Int64s,
    numbers: Int32s,
    scratch: Int64s2D,
    tables: Float32s2D,
    bins: Int32s,
) -> None:
    """Each pending number's frequencies less one, and the bin that holds it."""
    edges, sums = scratch[0], scratch[1]
    for row, number in enumerate(pending):
        bins[row] = min(max((numbers[number] - search.start[number]) // search.width[number], 0), BINS - 1)
        heaviest = mixtures.log_weights[number, 0]
        for log_weight in mixtures.log_weights[number]:
            heaviest = max(heaviest, log_weight)
        for index in range(BINS + 1):
            edges[index], sums[index] = _edge(search, number, index), 0
        for component, mean in enumerate(mixtures.means[number]):
            weight = curves.weights[heaviest - mixtures.log_weights[number, component]]
            sharpness = curves.sharpnesses[mixtures.log_scales[number, component]]
            for index in range(BINS + 1):
                distance = (2 * edges[index] - 1 << _MEAN_BITS - 1) - mean
                sums[index] += weight * _mass_below(curves.tails, distance * sharpness)
        if sums[BINS] == sums[0]:  # So far out that the CDF is flat: share evenly.
            for index in range(BINS + 1):
                sums[index] = edges[index]
        factor, given = (TOTAL - BINS) / (sums[BINS] - sums[0]), 0
        for index in range(BINS - 1):
            reached = int((sums[index + 1] - sums[0]) * factor)
            tables[row, index], given = reached - given, reached
        tables[row, BINS - 1] = TOTAL - BINS - given


@kernel
def _narrow(search: _Search, pending: Int64s, tables: Float32s2D, bins: Int32s, shares: Float64s) -> int:
    """Keep each number's bin, and move the unsettled to the front. Returns their count, or -1 for an empty bin."""
    left = 0
    for row, index in enumerate(bins):
        number = pending[row]
        shares[number] *= (tables[row, index] + 1.0) / (1 << PRECISION)
        low, high = _edge(search, number, index), _edge(search, number, index + 1)
        if high <= low:
            return -1
        width = min((high - low + BINS - 1) // BINS, search.width[number] * _TAIL_GROWTH)
        search.low[number], search.high[number], search.width[number] = low, high, width
        search.start[number] = low if index else high - BINS * width
        if high - low > 1:
            pending[left] = number
            left += 1
    return left
