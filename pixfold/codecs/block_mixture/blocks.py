"""Code a plane of symbols block by block.

A block X starts from a mixture of the histograms of three blocks, and goes on counting as it is coded:

    X1 X2
    X3 X

The weights are tenths. Counts are in units of 1 / ONE, so that tenths and sixteenths of a count are whole.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.entropy.count_tree import code_symbol, count_symbol, new_tree, sum_up, symbol_bits
from pixfold.entropy.range_coder import Coder, code_plain_bits
from pixfold.kernels.arrays import Bytes2D, Float32s2D, Float64s, Float64s2D, Int32s, Int32s2D
from pixfold.kernels.jit import inline, kernel, routine

BLOCK = 16  # frozen
SYMBOLS = 256  # frozen
NEIGHBOURS = 3  # frozen
ONE = 80  # frozen
# What every symbol's count starts from, beyond the mixture's share: the paper's 1, or our 1/16.
WHOLE_FLOOR, SMALL_FLOOR = ONE, ONE // 16  # frozen

_TENTHS = 10  # frozen
_CHOICE_BITS = 8  # frozen
_UNIFORM = 0xFF  # frozen: in place of two weights; any pair that sums to more than ten tenths reads the same.
_EM_STEPS = 100  # free
_EM_TOLERANCE = 1e-3  # free
_SMALLEST_WEIGHT = 1e-9  # free: a weight that only shrinks would reach the subnormals.
_RESCALE = float(1 << 200)  # free


class Workspace(NamedTuple):
    """What one block needs."""

    histograms: Int32s2D  # (4, SYMBOLS): X1, X2, X3 and, for the encoder, X
    densities: Float64s2D  # (NEIGHBOURS, SYMBOLS)
    weights: Float64s  # (NEIGHBOURS,)
    tree: Int32s
    side: int  # BLOCK, which the kernels take from here so that a benchmark can try others


def new_workspace() -> Workspace:
    """A workspace for any number of planes."""
    histograms = np.zeros((NEIGHBOURS + 1, SYMBOLS), np.int32)
    return Workspace(histograms, np.zeros((NEIGHBOURS, SYMBOLS)), np.zeros(NEIGHBOURS), new_tree(SYMBOLS), BLOCK)


@routine
def em_step(densities: np.ndarray, histogram: np.ndarray, weights: np.ndarray) -> float:
    """One expectation and one maximisation step (equations 12 and 13). Returns how far `weights` moved."""
    first = second = third = samples = 0.0
    for symbol in range(len(histogram)):
        if histogram[symbol]:
            share = histogram[symbol] / (
                weights[0] * densities[0, symbol]
                + weights[1] * densities[1, symbol]
                + weights[2] * densities[2, symbol]
            )
            first += share * densities[0, symbol]
            second += share * densities[1, symbol]
            third += share * densities[2, symbol]
            samples += histogram[symbol]
    moved = 0.0
    for neighbour, responsibility in enumerate((first, second, third)):
        weight = max(weights[neighbour] * responsibility / samples, _SMALLEST_WEIGHT)
        moved += abs(weight - weights[neighbour])
        weights[neighbour] = weight
    return moved


@routine
def _take_histogram(symbols: np.ndarray, top: int, left: int, side: int, histogram: np.ndarray) -> None:
    """Count a block's symbols. A block outside the plane has none."""
    for symbol in range(SYMBOLS):
        histogram[symbol] = 0
    for y in range(max(top, 0), min(top + side, symbols.shape[0])):
        for x in range(max(left, 0), min(left + side, symbols.shape[1])):
            histogram[symbols[y, x]] += 1


@routine
def _fit_weights(space: Workspace, floor: int) -> Any:
    """The first two weights of the most likely mixture, in tenths, as two nibbles."""
    for neighbour in range(NEIGHBOURS):
        total = SYMBOLS * floor
        for symbol in range(SYMBOLS):
            total += space.histograms[neighbour, symbol] * ONE
        for symbol in range(SYMBOLS):
            space.densities[neighbour, symbol] = (space.histograms[neighbour, symbol] * ONE + floor) / total
        space.weights[neighbour] = 1 / NEIGHBOURS
    for _ in range(_EM_STEPS):
        if em_step(space.densities, space.histograms[NEIGHBOURS], space.weights) < _EM_TOLERANCE:
            break
    first = np.int64(space.weights[0] * _TENTHS + 0.5)
    return 16 * first + np.int64((space.weights[0] + space.weights[1]) * _TENTHS + 0.5) - first


@routine
def _start_counts(space: Workspace, choice: Any, floor: int) -> None:
    first, second = choice >> 4, choice & 15
    third = _TENTHS - first - second
    histograms = space.histograms
    for symbol in range(SYMBOLS):
        tenths = first * histograms[0, symbol] + second * histograms[1, symbol] + third * histograms[2, symbol]
        count = tenths * (ONE // _TENTHS) if third >= 0 else 0
        space.tree[SYMBOLS + symbol] = count - count % floor + floor
    sum_up(space.tree)


@inline
def _mixture_beats_uniform(tree: np.ndarray, histogram: np.ndarray, floor: int) -> bool:
    """Whether the block is likelier from the counts in `tree` (equation 15) than from even ones (equation 17)."""
    odds, exponent, coded = 1.0, 0, 0
    for symbol in range(SYMBOLS):
        for seen in range(0, histogram[symbol] * ONE, ONE):
            odds *= (tree[SYMBOLS + symbol] + seen) * (SYMBOLS * floor + coded) / ((tree[1] + coded) * (floor + seen))
            coded += ONE
            if odds >= _RESCALE:
                odds, exponent = odds / _RESCALE, exponent + 1
            elif odds < 1:
                odds, exponent = odds * _RESCALE, exponent - 1
    return exponent >= 0


@kernel
def code_blocks(coder: Coder, symbols: Bytes2D, floor: int, space: Workspace, costs: Float32s2D) -> None:
    """Write the plane `symbols`, or fill it from the stream."""
    (rows, columns), side = symbols.shape, space.side
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            _take_histogram(symbols, top - side, left - side, side, space.histograms[0])
            _take_histogram(symbols, top - side, left, side, space.histograms[1])
            _take_histogram(symbols, top, left - side, side, space.histograms[2])
            choice = np.int64(_UNIFORM)
            if not coder.decoding:
                _take_histogram(symbols, top, left, side, space.histograms[NEIGHBOURS])
                mixture = _fit_weights(space, floor)
                _start_counts(space, mixture, floor)
                if _mixture_beats_uniform(space.tree, space.histograms[NEIGHBOURS], floor):
                    choice = mixture
            _start_counts(space, code_plain_bits(coder, _CHOICE_BITS, choice), floor)
            bottom, right = min(top + side, rows), min(left + side, columns)
            for y in range(top, bottom):
                for x in range(left, right):
                    symbol = code_symbol(coder, space.tree, np.int64(symbols[y, x]))
                    if coder.decoding:
                        symbols[y, x] = symbol
                    if costs.size:
                        costs[y, x] += symbol_bits(space.tree, symbol) + _CHOICE_BITS / (
                            (bottom - top) * (right - left)
                        )
                    count_symbol(space.tree, symbol, ONE)


# The prediction error domain: errors of the median edge detector, folded into 0 to 255 (equations 18 to 20).
@inline
def _predict(plane: np.ndarray, y: int, x: int) -> Any:
    if y == 0:
        return np.int64(plane[y, x - 1]) if x else np.int64(128)
    north = np.int64(plane[y - 1, x])
    if x == 0:
        return north
    west = np.int64(plane[y, x - 1])
    return min(max(west + north - np.int64(plane[y - 1, x - 1]), min(west, north)), max(west, north))


@kernel
def to_errors(plane: Bytes2D, errors: Bytes2D) -> None:
    """Fill `errors` with 0, 1, 2, 3... for the errors 0, -1, 1, -2..., taken modulo 256."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            error = ((np.int64(plane[y, x]) - _predict(plane, y, x) + 128) & 255) - 128
            errors[y, x] = 2 * error if error >= 0 else -2 * error - 1


@kernel
def to_pixels(plane: Bytes2D) -> None:
    """Undo `to_errors` in place."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            folded = np.int64(plane[y, x])
            plane[y, x] = (_predict(plane, y, x) + ((folded >> 1) ^ -(folded & 1))) & 255
