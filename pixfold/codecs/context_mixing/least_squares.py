"""Five predictors by ordinary least squares, each on its own part of the neighbourhood.

A sample is the regressors and then the pixel, all less the mean of W and N, in whole vectors. Each predictor sums the
samples' products, and every few pixels fades the sums and solves the normal equations by Cholesky decomposition.
Stored values are rounded to a grid and clipped, so none is ever subnormal, infinite or NaN.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.planes.bordered import neighbour
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Float32s, Float32s2D, Float32s3D
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import (
    LANES,
    Floats,
    floats,
    lane,
    lane_numbers,
    load,
    maximum,
    square_root,
    store,
    total,
    where,
)
from pixfold.kernels.simd_math import clip

PREDICTORS = 5  # frozen

_WIDTH = 32  # frozen
_RIDGE = 4.0  # frozen
_RELATIVE_RIDGE = 1 / (1 << 17)  # frozen
_ROUNDER = 384.0  # frozen: adding this and taking it away leaves a multiple of 2^-16.


def _nearest(count: int, across: int, lean: int) -> list[tuple[int, int]]:
    """Causal (up, right) steps, nearest first. A step up costs 4, one sideways `across`, and the centre leans east."""
    causal = [(up, right) for up in range(7) for right in range(-6, 7) if up > 0 or right < 0]
    return sorted(causal, key=lambda step: (4 * step[0] ** 2 + across * step[1] ** 2 - lean * step[1], step))[:count]


# The whole half plane, the near pixels, and the west, north and north-east.
# frozen
_REGRESSORS = (_nearest(31, 4, 0), _nearest(7, 4, 0), _nearest(15, 2, -4), _nearest(15, 12, 0), _nearest(15, 4, 6))
_COUNTS = np.array([len(steps) for steps in _REGRESSORS], np.int64)  # frozen
_STEPS = np.array([steps + [(0, 0)] * (_WIDTH - len(steps)) for steps in _REGRESSORS], np.int64)  # frozen
_INTERVALS = np.array([8, 1, 4, 2, 4], np.int64)  # frozen: pixels between solutions; powers of two
_FADES = np.array([0.984, 0.8, 0.94, 0.92, 0.98], np.float32)  # frozen: at each solution


class LeastSquares(NamedTuple):
    """All five predictors. Arrays are float32, and only the upper triangles of matrices mean anything."""

    samples: Float32s2D  # (PREDICTORS, _WIDTH)
    weights: Float32s2D  # (PREDICTORS, _WIDTH)
    products: Float32s3D  # (PREDICTORS, _WIDTH, _WIDTH)
    factor: Float32s2D  # (_WIDTH, _WIDTH)
    predictions: Float32s  # (PREDICTORS,), from 0 to 255


def new_least_squares() -> LeastSquares:
    """Predictors that give the mean of W and N."""
    shapes = [(PREDICTORS, _WIDTH), (PREDICTORS, _WIDTH), (PREDICTORS, _WIDTH, _WIDTH), (_WIDTH, _WIDTH), (PREDICTORS,)]
    return LeastSquares(*(aligned_zeros(int(np.prod(shape)), np.float32).reshape(shape) for shape in shapes))


@inline
def _rounded(values: Floats) -> Floats:
    return (values + _ROUNDER) - _ROUNDER


@inline
def _centre(pixels: np.ndarray, y: int, x: int) -> Any:
    return (neighbour(pixels, y, x, 0, -1) + neighbour(pixels, y, x, 1, 0)) * 0.5


@routine
def predict_least_squares(state: LeastSquares, pixels: np.ndarray, y: int, x: int) -> None:
    """Set `predictions` for this pixel."""
    centre = _centre(pixels, y, x)
    for number in range(PREDICTORS):
        for index in range(_COUNTS[number]):
            up, right = _STEPS[number, index, 0], _STEPS[number, index, 1]
            state.samples[number, index] = neighbour(pixels, y, x, up, right) - centre
    for number in range(PREDICTORS):
        sums = floats(0.0)
        for at in range(0, _COUNTS[number], LANES):
            sums += load(state.samples, (number, at)) * load(state.weights, (number, at))
        state.predictions[number] = min(max(total(sums) + centre, 0.0), 255.0)


@routine
def _solve(products: np.ndarray, count: Any, factor: np.ndarray, weights: np.ndarray) -> None:
    """Factor the matrix as U'U, which also turns its last column b into U'^-1 b, then substitute backwards."""
    for row in range(count):
        ridge = floats(products[row, row]) * _RELATIVE_RIDGE + _RIDGE
        scale = floats(0.0)
        for at in range(row - row % LANES, count, LANES):
            values = load(products, (row, at))
            for above in range(row):
                values -= load(factor, (above, at)) * factor[np.uint64(above), np.uint64(row)]
            if at <= row:
                scale = 1.0 / square_root(maximum(floats(lane(values, row - at)), 0.0) + ridge)
            # The diagonal keeps its reciprocal.
            values = where(lane_numbers() + at == row, scale, _rounded(clip(values * scale, -16384.0, 16384.0)))
            store(factor, (row, at), values)
    for at in range(0, count, LANES):
        store(weights, at, floats(0.0))
    for row in range(count - 1, -1, -1):
        start, sums = row - row % LANES, floats(0.0)
        for at in range(start, count, LANES):
            sums += load(factor, (row, at)) * load(weights, at)
        weight = _rounded(clip((floats(factor[row, count]) - total(sums)) * factor[row, row], -8.0, 8.0))
        store(weights, start, where(lane_numbers() + start == row, weight, load(weights, start)))


@routine
def update_least_squares(state: LeastSquares, pixels: np.ndarray, y: int, x: int, value: Any, weight: Any) -> None:
    """Learn the pixel's value, as a sample of this weight."""
    target = value - _centre(pixels, y, x)
    for number in range(PREDICTORS):
        count, sample, products = _COUNTS[number], state.samples[number], state.products[number]
        sample[count] = target
        due = (x + y) & (_INTERVALS[number] - 1) == 0
        for row in range(count):
            scaled = floats(sample[row]) * weight
            for at in range(row - row % LANES, count, LANES):
                sums = load(products, (row, at)) + scaled * load(sample, at)
                store(products, (row, at), _rounded(sums * _FADES[number]) if due else sums)
        if due:
            _solve(products, count, state.factor, state.weights[number])
