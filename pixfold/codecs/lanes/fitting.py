"""How the encoder fits a plane's linear predictor. None of this is part of the format."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pixfold.codecs.lanes.predictor import (
    COEFFICIENT_LIMIT,
    COEFFICIENT_ONE,
    FAR_TAPS,
    NEAR_TAPS,
    REFERENCE_TAPS,
    tap_count,
)
from pixfold.kernels.arrays import Float32s, Float32s2D, Float32s3D, Float32s4D, Int32s, Int64s, Int64s2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import LANES, floats, load, store, total
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

_MOST_RUNS = 2048  # Of eight samples along a row.
_BLOCK = 256  # Samples whose taps fit the first cache.
_COEFFICIENT_BITS = 7
_FIRST_ROUND_SHARE = 4  # One block in so many is enough for the weights of the second round.
_GOLDEN = (math.sqrt(5) - 1) / 2
_OWN_TAPS, _REFERENCE_TAPS = np.array([(0, 0), *NEAR_TAPS, *FAR_TAPS]), np.array(REFERENCE_TAPS)


class Fit(NamedTuple):
    """A predictor, and what the sample says of it."""

    coefficients: np.ndarray  # (1, 1, taps) or (2, 2, taps)
    mean_error: float
    bits: float  # For the whole plane.


@kernel
def _gather(plane: Int32s, columns: int, places: Int64s, offsets: Int64s2D, taps: Float32s3D, first: int) -> None:
    for run in range(len(places)):
        place, block, start = places[run], run * LANES // _BLOCK, run * LANES % _BLOCK
        anchor = floats(load(plane, place - 1) + load(plane, place - columns)) * 0.5
        for tap in range(len(offsets)):
            value = floats(load(plane, place + offsets[tap, 0] + offsets[tap, 1] * columns))
            store(taps, (block, first + tap, start), value - anchor)


@kernel
def _errors(taps: Float32s3D, coefficients: Float32s3D, errors: Float32s2D) -> None:
    """The sizes of the errors that these coefficients leave. A block's first row is the samples themselves."""
    for block in range(len(taps)):
        for start in range(0, _BLOCK, WIDE):
            error = load_wide(taps, (block, 0, start))
            for tap in range(1, taps.shape[1]):
                error -= load_wide(taps, (block, tap, start)) * load_wide(coefficients, (block % 2, tap - 1, 0))
            store(errors, (block, start), abs(error))


@kernel
def _products(taps: Float32s3D, weights: Float32s2D, scaled: Float32s, sums: Float32s4D) -> None:
    """Add the weighted products of every two rows to `sums`, by the block's parity and by lane."""
    for block in range(len(taps)):
        for one in range(taps.shape[1]):
            for start in range(0, _BLOCK, WIDE):
                store(scaled, start, load_wide(taps, (block, one, start)) * load_wide(weights, (block, start)))
            for other in range(one + 1):
                summed = wide(0.0)
                for start in range(0, _BLOCK, WIDE):
                    summed += load_wide(scaled, start) * load_wide(taps, (block, other, start))
                store(scaled, _BLOCK, summed)
                place = block % 2, one, other, 0
                half = load(scaled, _BLOCK) + load(scaled, _BLOCK + LANES)
                store(sums, place, load(sums, place) + half + (load(scaled, _BLOCK + 16) + load(scaled, _BLOCK + 24)))


@functools.lru_cache(maxsize=16)
def _places(rows: int, columns: int) -> np.ndarray:
    """Where the runs start: at even columns, and in blocks of even and of odd rows by turns."""
    per_block = _BLOCK // LANES
    runs = min(_MOST_RUNS, (rows * columns // (4 * LANES) // (2 * per_block) + 1) * 2 * per_block)
    number = np.arange(runs)
    row = 4 + 2 * (number * ((rows - 5) // 2) // runs) + number // per_block % 2
    column = 4 + 2 * (number * _GOLDEN % 1 * ((columns - LANES - 4) // 2)).astype(np.int64)
    return row * columns + column


def _solve(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients for each matrix of products, and the weighted squared errors that they leave."""
    matrix, target = products[..., 1:, 1:], products[..., 1:, :1]
    ridge = 1e-2 + 1e-6 * np.trace(matrix, axis1=-2, axis2=-1)[..., None, None] / matrix.shape[-1]
    solved = np.linalg.solve(matrix + ridge * np.eye(matrix.shape[-1]), target)
    return solved[..., 0], np.maximum(products[..., 0, 0] - (solved * target).sum((-2, -1)), 0)


@kernel
def _average(runs: Float32s2D, means: Float32s2D) -> None:
    for run in range(len(runs)):
        means[run, 0] = total(load(runs, (run, 0))) / LANES


def _run_means(errors: np.ndarray) -> np.ndarray:
    means = np.empty((errors.size // LANES, 1), np.float32)
    _average(errors.reshape(-1, LANES), means)
    return means


def _fit_round(taps: np.ndarray, errors: np.ndarray, samples: int) -> np.ndarray:
    """Least squares, with each sample weighted by one over the variance that these errors suggest."""
    count, local = taps.shape[1], _run_means(errors) + 0.3
    weights = (1 / (local * (0.75 * local + 0.25 * errors.reshape(-1, LANES)))).reshape(errors.shape)
    sums = np.zeros((2, count, count, LANES), np.float32)
    _products(taps, weights, np.empty(_BLOCK + WIDE, np.float32), sums)
    by_lane = np.moveaxis(sums, -1, 1).astype(np.float64, order="C")
    lower = (by_lane[:, 0:2] + by_lane[:, 2:4]) + (by_lane[:, 4:6] + by_lane[:, 6:8])
    products = lower + lower.swapaxes(-1, -2) * (1 - np.eye(count))
    solved, left = _solve(np.concatenate([products.sum((0, 1))[None], *products]))
    # More coefficients always fit a sample better, by about their number over its size.
    saved = math.log2((left[0] + 1) / (left[1:].sum() + 1)) / 2 - 5 * count / errors.size
    return solved[1:].reshape(2, 2, -1) if saved * samples > 3 * count * _COEFFICIENT_BITS else solved[None, :1]


def _errors_of(taps: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    by_lane, errors = np.empty((2, taps.shape[1] - 1, WIDE // 2, 2), np.float32), np.empty_like(taps[:, 0], order="C")
    by_lane[...] = coefficients.transpose(0, 2, 1)[:, :, None]
    _errors(taps, by_lane.reshape(2, -1, WIDE), errors)
    return errors


def fit(planes: list[np.ndarray], rows: int, columns: int) -> Fit:
    """The predictor of the first of these flat int32 planes, to which the others are references."""
    count, samples = 1 + tap_count(len(planes) - 1), rows * columns
    if rows < 8 or columns < LANES + 6:
        usual = np.zeros((1, 1, count - 1))
        usual[..., 1:3] = -0.25, 0.25
        return _result(usual, np.resize(np.abs(np.diff(planes[0])).astype(np.float32), _BLOCK), samples)
    places = _places(rows, columns)
    taps = np.empty((len(places) * LANES // _BLOCK, count, _BLOCK), np.float32)
    first = count - (len(planes) - 1) * len(_REFERENCE_TAPS)
    _gather(planes[0], columns, places, _OWN_TAPS[:first], taps, 0)
    for number, plane in enumerate(planes[1:]):
        _gather(plane, columns, places, _REFERENCE_TAPS, taps, first + number * len(_REFERENCE_TAPS))
    few = taps.reshape(-1, 2, count, _BLOCK)[::_FIRST_ROUND_SHARE].copy().reshape(-1, count, _BLOCK)
    coefficients = _fit_round(taps, _errors_of(taps, _fit_round(few, np.abs(few[:, 0]), samples)), samples)
    return _result(coefficients, _errors_of(taps, coefficients), samples)


def _result(coefficients: np.ndarray, errors: np.ndarray, samples: int) -> Fit:
    whole = np.rint(coefficients * COEFFICIENT_ONE).clip(-COEFFICIENT_LIMIT, COEFFICIENT_LIMIT).astype(np.int64)
    local = _run_means(errors).astype(np.float64)
    # Laplace's entropy for each run, which bends towards 0 bits where samples are all but certain.
    bits = np.log2(1 + 12 * local * np.sqrt(local)).mean() / 1.5 * samples + whole.size * _COEFFICIENT_BITS
    return Fit(whole, float(local.mean()), float(bits))
