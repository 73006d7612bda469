"""From the network's outputs to the distribution's, and the gradient of a sample's log-likelihood back to them.

Frozen: part of the file format.
"""

import math

import numpy as np

from pixfold.codecs.lanes.distribution import OUTPUT_BITS, OUTPUTS, SHAPE_REACH, STEEPNESS_REACH, Distribution
from pixfold.codecs.lanes.features import Scale
from pixfold.codecs.learner.passes import output, put_gradients
from pixfold.codecs.learner.state import GRADIENT_BITS, SUM_BITS, Learner
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, Mask, floats, ints, maximum, reinterpret, store, where
from pixfold.kernels.simd_math import clip, sigmoid
from pixfold.kernels.simd_wide import load_wide

SHAPE_GAIN_BITS = 1  # frozen: the shapes' gradients are small, and a gain keeps them from rounding away.
_LN2 = math.log(2)  # frozen
_LEAST_SHARE = 2.0**-17  # frozen


@inline
def scale_outputs(learner: Learner, outputs: np.ndarray) -> None:
    """Into `outputs`, as `distribution_of` reads them."""
    for number in range(OUTPUTS):
        gain = SHAPE_GAIN_BITS if number >= 2 else 0
        store(outputs, (number, 0), output(learner.work, number) << OUTPUT_BITS - SUM_BITS + gain)


@inline
def _at_edge(of: Distribution, symbol: Ints, inner: Mask, outer: float) -> tuple[Floats, ...]:
    """The CDF below `symbol`, and how fast it falls with the distance and with the three logarithms, but for ln 2."""
    distance = clip((of.edge - (floats(symbol << of.shift) - of.anchor)) * of.steepness, -4096.0, 4096.0)
    narrowed, widened = of.narrowing * abs(distance), of.widening * abs(distance)
    inverse = 1.0 / (widened + 1.0)
    ratio = (narrowed + 1.0) * inverse
    below = sigmoid(-distance * ratio)
    density = where(inner, (1.0 - below) * below * inverse, 0.0)
    slope, far = (narrowed + ratio) * density, distance * density
    return where(inner, below, outer), slope, slope * distance, far * narrowed, far * ratio * widened


@inline
def _rounded(gradient: Floats, dither: Floats, taught: Mask) -> Ints:
    return where(taught, ints(clip(gradient, -64.0, 64.0) + dither) - 128, 0)


@inline
def _within(gradient: Ints, outputs: np.ndarray, number: int, reach: int) -> Ints:
    """None that would push an output further beyond its reach."""
    given = load_wide(outputs, (number, 0))
    return where((abs(given) > reach << OUTPUT_BITS) & (gradient ^ given >= 0), 0, gradient)


@inline
def score(
    learner: Learner, of: Distribution, outputs: np.ndarray, scale: Scale, first: Ints, last: Ints, taught: Mask
) -> None:
    """Give the learner the gradients of the lanes that are `taught`, whose symbols run from `first` to `last`."""
    low, high = _at_edge(of, first, first > 0, 0.0), _at_edge(of, last + 1, last < of.last, 1.0)
    factor = (_LN2 * (1 << GRADIENT_BITS)) / (maximum(high[0] - low[0], 0.0) + _LEAST_SHARE)
    # Plain rounding would lose the many small gradients that balance a few large ones. These bits are all but random.
    dither = floats(reinterpret(scale.signed) & 0xFF) * (1 / 256) + (128 + 1 / 512)
    unit = where(scale.signed < 0.0, -scale.unit, scale.unit)
    move = _rounded((low[1] - high[1]) * factor * (of.steepness * unit), dither, taught)
    steepness = _rounded((low[2] - high[2]) * (factor * _LN2), dither, taught)
    factor *= _LN2 * (1 << SHAPE_GAIN_BITS)
    narrowing = _rounded((low[3] - high[3]) * factor, dither, taught)
    widening = _rounded((high[4] - low[4]) * factor, dither, taught)
    put_gradients(learner, 0, move, _within(steepness, outputs, 1, STEEPNESS_REACH))
    put_gradients(learner, 1, _within(narrowing, outputs, 2, SHAPE_REACH), _within(widening, outputs, 3, SHAPE_REACH))
