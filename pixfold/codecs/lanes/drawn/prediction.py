"""A sample's expected value and error, from sixteen simple predictors weighted by their recent errors.

Eight spatial predictors come in two forms. The plain form adds the error that each made in the previous channel.
The fitted form adds that error times a gain, which is fitted on the neighbours.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.kernels.arrays import Float32s, Int32s
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import LANES, Floats, floats, gather, lane, load, maximum, minimum, store, total


class Predictors(NamedTuple):
    """The spatial predictors a + b - c, and the errors of both forms."""

    offsets: Int32s  # how many samples back the eight a, the eight b and the eight c lie
    errors: Float32s  # for each channel, the sixteen last left in column x, from `step` (x + 1) on
    step: int


class Earlier(NamedTuple):
    """What a channel hands to the next. Zeros for the first."""

    deviations: Floats  # of the spatial predictions from their mean
    errors: Floats  # of the spatial predictions
    error: Floats  # the magnitude of the blend's, in every lane


class Prediction(NamedTuple):
    """All that is worked out for one sample."""

    mean: Floats  # in every lane
    scale: Floats  # in every lane
    spatial: Floats
    deviations: Floats
    plain: Floats
    fitted: Floats
    plain_errors: Floats  # expected ones
    fitted_errors: Floats


def new_predictors(columns: int, channels: int) -> Predictors:
    """Predictors that have made no error yet. They need `aim_predictors`."""
    step = 2 * LANES * channels
    return Predictors(np.zeros(3 * LANES, np.int32), np.zeros((columns + 2) * step, np.float32), step)


def aim_predictors(predictors: Predictors, stride: int, behind: int) -> None:
    """Set the offsets, given how many cells back the row above and the previous slice are."""
    w, n, ne = 1, stride, stride - 1
    a = [w, n, w, w, ne, w, n, w]
    b = [w, n, n, ne, ne, w, ne, behind]
    c = [w, n, n + w, n, ne, w + w, n + ne, behind + w]
    predictors.offsets[:] = [4 * cells for cells in a + b + c]


@inline
def _expected_errors(errors: np.ndarray, index: int, step: int) -> Floats:
    """From W's errors at `index`, N's and NE's."""
    return (load(errors, index) + load(errors, index + step)) * 0.375 + load(errors, index + 2 * step) * 0.25 + 0.5


@inline
def predict(
    samples: np.ndarray, predictors: Predictors, at: int, column: int, channel: int, top: int, earlier: Earlier
) -> Prediction:
    """Predict one channel of the pixel in cell `at`."""
    offsets, here = predictors.offsets, 4 * at + channel
    spatial = floats(
        gather(samples, here - load(offsets, 0))
        + gather(samples, here - load(offsets, LANES))
        - gather(samples, here - load(offsets, 2 * LANES))
    )
    deviations = spatial - floats(total(spatial)) * (1 / LANES)
    if channel:
        covariance, variance = total(deviations * earlier.deviations), total(earlier.deviations * earlier.deviations)
        fitted = spatial + earlier.errors * ((floats(covariance) + 16.0) / (floats(variance) + 64.0))
    else:  # With no channel to lean on, the second form is drawn towards the mean of W and N.
        fitted = spatial * 0.5 + floats(lane(spatial, 0) + lane(spatial, 1)) * 0.25
    plain, fitted = minimum(maximum(spatial + earlier.errors, 0.0), top), minimum(maximum(fitted, 0.0), top)
    index = column * predictors.step + 2 * LANES * channel
    plain_errors = _expected_errors(predictors.errors, index, predictors.step)
    fitted_errors = _expected_errors(predictors.errors, index + LANES, predictors.step)
    plain_weights, fitted_weights = 1.0 / (plain_errors * plain_errors), 1.0 / (fitted_errors * fitted_errors)
    plain_weights, fitted_weights = plain_weights * plain_weights, fitted_weights * fitted_weights
    share = 1.0 / floats(total(plain_weights + fitted_weights))
    mean = share * total(plain * plain_weights + fitted * fitted_weights)
    plain_doubts = (plain_errors * 0.5 + abs(plain - mean)) * plain_weights
    fitted_doubts = (fitted_errors * 0.5 + abs(fitted - mean)) * fitted_weights
    scale = share * total(plain_doubts + fitted_doubts) + earlier.error * 0.5
    return Prediction(mean, scale, spatial, deviations, plain, fitted, plain_errors, fitted_errors)


@inline
def learn(predictors: Predictors, column: int, channel: int, value: int, prediction: Prediction) -> Earlier:
    """Leave the errors in the column, now that the sample is known."""
    index = (column + 1) * predictors.step + 2 * LANES * channel
    store(predictors.errors, index, abs(value - prediction.plain) + prediction.plain_errors * 0.5)
    store(predictors.errors, index + LANES, abs(value - prediction.fitted) + prediction.fitted_errors * 0.5)
    return Earlier(prediction.deviations, value - prediction.spatial, abs(value - prediction.mean))
