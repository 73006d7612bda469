"""Local least squares: linear predictions whose coefficients follow the image.

Each row keeps normal equations. Before each sample they become a blend of the row's own and those of the row above,
so that they hold the samples nearby with weights that fade with distance. A few Gauss-Seidel sweeps from the blended
coefficients stand in for solving them. A fit with a period of 2 keeps apart the four places of a 2 x 2 block, as a
camera's colour filter does: it has one state for even wavefronts and one for odd, and blends with the row two above.

A group's state, in vectors: the sample's weight and offset, the running error, the regressors with the target last,
the coefficients, and the lower triangle of the regressors' and target's products.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.skewed import coordinates
from pixfold.codecs.fold.workspace import NORTH, OWN, WEST, Work
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, Floats, floats, lane_numbers, load, store, where
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_shuffles import shifted_in, shifted_in_twice

PREDICTION, RUNNING_ERROR = range(2)  # frozen: rows of `work.fitted`.

_WEIGHT, _OFFSET, _PREDICTED, _ERROR, _SAMPLE = (LANES * number for number in range(5))  # frozen
_OWN_SHARE, _ABOVE_SHARE, _RIDGE = range(3)  # frozen: columns of `work.fit_tuning`.
_LARGEST_COEFFICIENT = 8.0  # frozen
_ERROR_MEMORY = 0.85  # frozen
# These keep every sum away from subnormal numbers, which some processes flush to zero.
_NEVER_ZERO = 1 / 1024  # frozen
_COEFFICIENT_ROUNDER = 192.0  # frozen: adding it leaves 16 fraction bits.


def state_size(regressors: int) -> int:
    """The float32 values in one group's state."""
    return _SAMPLE + LANES * (2 * regressors + 1 + (regressors + 1) * (regressors + 2) // 2)


@inline
def _group_start(work: Work, row: int) -> int:
    """Groups take turns in a ring, so that a tall plane needs no more room than a square one."""
    return (row // LANES & work.fit_groups - 1) * work.fit_start[work.fits]


@routine
def start_group(work: Work, fits: np.ndarray, row: int) -> None:
    """Clear the state of a group that the wavefront has just reached."""
    for place in range(_group_start(work, row), _group_start(work, row) + work.fit_start[work.fits], LANES):
        store(fits, place, floats(0))


@inline
def _state(work: Work, fit: int, row: int) -> tuple[int, int]:
    """Where a group's state starts, and its number of regressors."""
    count = work.regressors[fit, 0] + work.regressors[fit, 1] + work.regressors[fit, 2]
    start = _group_start(work, row) + work.fit_start[fit]
    if work.time & (work.fit_period[fit] - 1):
        start += (work.fit_start[fit + 1] - work.fit_start[fit]) >> 1
    return start, count


@inline
def _blended(work: Work, fit: int, period: int, item: int, value: Floats, own: Floats, above: Floats) -> Floats:
    """Blend each lane with the one a period above it; those above the first are left by the group before."""
    before = load(work.carried, (fit, item, 0))
    store(work.carried, (fit, item, 0), value)
    return value * own + (shifted_in(before, value) if period == 1 else shifted_in_twice(before, value)) * above


@inline
def _absorb_sample(work: Work, fits: np.ndarray, fit: int, row: int) -> None:
    """Add the group's last sample to its equations, blend them, and spread them out in `work.matrix`."""
    start, count = _state(work, fit, row)
    own_share, above_share = work.fit_tuning[fit, _OWN_SHARE], work.fit_tuning[fit, _ABOVE_SHARE]
    kept, period = own_share + above_share, work.fit_period[fit]
    above = where(coordinates(work, row)[0] < period, floats(kept), above_share)
    above = where(lane_numbers() < period * (work.last_fitted != row - LANES), 0.0, above)
    own = kept - above
    sample, weight = start + _SAMPLE, load(fits, start + _WEIGHT)
    products, item = sample + LANES * (2 * count + 1), 0
    for i in range(count + 1):
        weighted = load(fits, sample + LANES * i) * weight + _NEVER_ZERO * _NEVER_ZERO
        for j in range(i + 1):
            product = load(fits, products + LANES * item) + weighted * (load(fits, sample + LANES * j) + _NEVER_ZERO)
            product = _blended(work, fit, period, item, product, own, above)
            store(fits, products + LANES * item, product)
            store(work.matrix, (i, j, 0), product)
            store(work.matrix, (j, i, 0), product)
            item += 1
    own, above = own / kept, above / kept
    for i in range(count):
        place = sample + LANES * (count + 1 + i)
        store(fits, place, _blended(work, fit, period, item + i, load(fits, place), own, above))
    store(fits, start + _ERROR, _blended(work, fit, period, item + count, load(fits, start + _ERROR), own, above))


@inline
def _refine(work: Work, fits: np.ndarray, fit: int, row: int) -> None:
    start, count = _state(work, fit, row)
    coefficients, matrix = start + _SAMPLE + LANES * (count + 1), work.matrix
    for _ in range(work.fit_sweeps[fit]):
        for i in range(count):
            diagonal = load(matrix, (i, i, 0))
            inverse = 1.0 / (abs(diagonal) + work.fit_tuning[fit, _RIDGE])
            even, odd = load(matrix, (i, count, 0)) + diagonal * load(fits, coefficients + LANES * i), floats(0)
            for j in range(0, count, 2):
                even -= load(matrix, (i, j, 0)) * load(fits, coefficients + LANES * j)
                odd += load(matrix, (i, j + 1, 0)) * load(fits, coefficients + LANES * (j + 1))
            solved = clip((even - odd) * inverse, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)
            store(fits, coefficients + LANES * i, (solved + _COEFFICIENT_ROUNDER) - _COEFFICIENT_ROUNDER)


@routine
def predict_group(work: Work, values: np.ndarray, fits: np.ndarray, row: int) -> None:
    """Leave each fit's prediction for a group, and its running error, in `work.fitted`."""
    for fit in range(work.fits):
        _absorb_sample(work, fits, fit, row)
        _refine(work, fits, fit, row)
        start, count = _state(work, fit, row)
        place, prediction = start + _SAMPLE, floats(0)
        for window in range(3):
            west, north = (WEST, NORTH) if window == OWN else (WEST + 1, NORTH + 1)
            mean = floats(load(values, work.at[window, west] + row) + load(values, work.at[window, north] + row)) * 0.5
            if window == OWN:
                store(fits, start + _OFFSET, mean)
                prediction = mean
            for tap in range(work.regressors[fit, window]):
                regressor = floats(load(values, work.at[window, tap] + row)) - mean
                store(fits, place, regressor)
                prediction += regressor * load(fits, place + LANES * (count + 1))
                place += LANES
        prediction = clip(prediction, 0.0, work.top)
        store(fits, start + _PREDICTED, prediction)
        store(work.fitted, (fit, PREDICTION, 0), prediction)
        store(work.fitted, (fit, RUNNING_ERROR, 0), load(fits, start + _ERROR))
    work.last_fitted = row


@routine
def remember_sample(work: Work, fits: np.ndarray, row: int, column: int) -> None:
    """Give each fit the values that it predicted. It learns from them when the group next needs it."""
    inside, value = coordinates(work, row)[2], floats(load(work.value, column))
    for fit in range(work.fits):
        start, count = _state(work, fit, row)
        error, running = abs(value - load(fits, start + _PREDICTED)), load(fits, start + _ERROR)
        store(fits, start + _SAMPLE + LANES * count, value - load(fits, start + _OFFSET))
        store(fits, start + _WEIGHT, where(inside, 1.0 / (load(work.scale, column) + error * 0.25 + 0.5), 0.0))
        updated = running * _ERROR_MEMORY + (error + _NEVER_ZERO) * (1 - _ERROR_MEMORY)
        store(fits, start + _ERROR, where(inside, updated, running + _NEVER_ZERO))
