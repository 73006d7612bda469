"""A coefficient coded under the mixture of logistics that the perceptron gives, and the gradient of its cost.

Each round cuts the range known to hold the value into eight pieces, one a lane, and codes which piece it is in.
The six inner pieces are equally wide, and the outer two take the rest. Most values need one round.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.dct.layout import (
    COMPONENTS,
    GAINS,
    GATE_GAIN,
    LOG_END_ODDS,
    LOG_GAIN,
    LOG_LIMIT,
    LOG_SHARPNESS,
    LOG_WEIGHTS,
)
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit, code_interval, peek_quantile
from pixfold.kernels.intrinsics import trailing_zeros
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import (
    LANES,
    Floats,
    floats,
    ints,
    lane,
    lane_numbers,
    load,
    mask_bits,
    maximum,
    store,
    total,
    where,
)
from pixfold.kernels.simd_math import clip, exp2, nearest, sigmoid
from pixfold.kernels.simd_shuffles import shifted

# A shape is the distribution of one event, in a row of floats.
SHARPNESS, WEIGHTS, END_ODDS = 0, LOG_WEIGHTS - LOG_SHARPNESS, LOG_END_ODDS - LOG_SHARPNESS  # frozen
MEAN, SHAPE = LANES, 2 * LANES  # frozen
COUNTED_VALUES = 512  # frozen: counts are kept for values modulo this.
COUNTS_SHAPE = (64, 2, COUNTED_VALUES + LANES)  # frozen: by position: how often each value was seen, and was expected

_LOWEST, _HIGHEST = -0x8000, 0x7FFF  # frozen
# frozen: they keep every share far from subnormal numbers and from overflow.
_LEAST_SHARE, _LARGEST_RATIO = 1e-9, 4096.0
_FREE_FREQUENCIES = float(TOTAL - 16 * LANES)  # frozen: the rest covers each lane's least frequency and rounding.
_LN_2 = 0.6931471805599453  # frozen
_LARGEST_GRADIENT, _GRADIENT_STEPS = 4.0, 4096.0  # frozen


@inline
def describe_shape(
    outputs: np.ndarray, start: int, candidates: np.ndarray, first: int, shapes: np.ndarray, at: int
) -> None:
    """Turn the outputs from `start` on into the shape at `at`. Candidates are in steps."""
    gated = load(outputs, start) * load(candidates, first) + load(outputs, start + LANES) * load(
        candidates, first + LANES
    )
    shapes[at + MEAN] = min(max(candidates[first] + total(gated) * GATE_GAIN, 2.0 * _LOWEST), 2.0 * _HIGHEST)
    store(shapes, at, exp2(clip(load(outputs, start + LOG_SHARPNESS) * LOG_GAIN, -LOG_LIMIT, LOG_LIMIT)))


@inline
def code_end(coder: Coder, shapes: np.ndarray, at: int, ends: Any) -> tuple[Any, float]:
    """Code whether the block has only zeros left. Returns that, and the probability that it had."""
    frequency = np.int64(TOTAL / (1.0 + shapes[at + END_ODDS]))  # LOG_LIMIT keeps it off 0 and TOTAL.
    ends = code_bit(coder, frequency, ends)
    return ends, (TOTAL - frequency if ends else frequency) / TOTAL


@inline
def code_value(
    coder: Coder, shape: np.ndarray, gains: np.ndarray, offset: Any, counts: np.ndarray, trust: Any, value: Any
) -> tuple[Any, float]:
    """Code a value whose distribution is `shape` moved by `offset`. Returns it, and the probability that it had.

    `counts` corrects the shape, as if every value had `trust` sightings and expectations more.
    """
    mean, spread, mass_above = shape[MEAN], np.float32(0), np.float32(0)
    for number in range(COMPONENTS):
        spread += shape[WEIGHTS + number] / shape[SHARPNESS + number]
        mass_above += shape[WEIGHTS + number]
    width = 1 if spread < mass_above else 8 if spread < 8 * mass_above else 64
    centre: Any = min(max(np.int64(mean + offset + 0x40000) - 0x40000, _LOWEST), _HIGHEST)
    first_edge = centre + 1 - 3 * width - width // 2
    low: Any = _LOWEST
    high: Any = _HIGHEST + 1
    mass_below, probability, lanes = np.float32(0), 1.0, lane_numbers()
    while True:
        tops = where(lanes == LANES - 1, high, clip(lanes * width + first_edge, low, high))
        bottoms = where(lanes == 0, low, shifted(tops, 1))
        masses, places = floats(0), floats(tops) - (offset + 0.5)
        for number in range(COMPONENTS):
            logit = (places - (mean + mean * gains[number])) * shape[SHARPNESS + number]
            masses += shape[WEIGHTS + number] / (exp2(-logit) + 1.0)
        masses = where(tops == high, mass_above, masses)
        masses_below = where(lanes == 0, mass_below, shifted(masses, 1))
        shares = prior = maximum(masses - masses_below, mass_above * np.float32(_LEAST_SHARE))
        counted, place = width == 1, (first_edge - 1 + COUNTED_VALUES // 2) & (COUNTED_VALUES - 1)
        single = tops - bottoms == 1
        if counted:
            ratios = (load(counts, (0, place)) + trust) / (load(counts, (1, place)) + trust)
            shares = where(single, prior * clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO), prior)
        scale = np.float32(1) / total(shares)
        frequencies = ints(shares * (scale * np.float32(_FREE_FREQUENCIES))) + 1
        ends = frequencies + shifted(frequencies, 1)
        ends += shifted(ends, 2)
        ends += shifted(ends, 4)
        beyond = ends > peek_quantile(coder) if coder.decoding else tops > value
        piece = trailing_zeros(mask_bits(beyond) | 1 << LANES - 1)
        frequency = lane(frequencies, piece)
        code_interval(coder, lane(ends, piece) - frequency, frequency)
        probability *= frequency / TOTAL
        if counted:
            store(counts, (0, place), load(counts, (0, place)) + floats(single & (lanes == piece)))
            store(counts, (1, place), load(counts, (1, place)) + where(single, prior * scale, 0.0))

        low, high = np.int64(lane(bottoms, piece)), np.int64(lane(tops, piece))
        if high - low <= 1:  # Only a damaged stream picks an empty piece.
            return min(low, _HIGHEST), probability
        mass_below, mass_above = lane(masses_below, piece), lane(masses, piece)
        width = width // 8 if high - low <= width else width * 8
        first_edge = high - 7 * width if piece == 0 and high - low > 8 * width else low + width


@inline
def _on_gradient_grid(gradient: Floats) -> Floats:
    return nearest(clip(gradient, -_LARGEST_GRADIENT, _LARGEST_GRADIENT) * _GRADIENT_STEPS) * (1 / _GRADIENT_STEPS)


@inline
def store_gradient(
    outputs: np.ndarray, shape: np.ndarray, candidates: np.ndarray, value: float, may_end: bool, ends: bool
) -> None:
    """Replace an event's outputs by the gradient of its cost in nats. `value` is taken from the shape's offset."""
    used = lane_numbers() < (0 if ends else COMPONENTS)
    sharpness, weights = load(shape, SHARPNESS), where(lane_numbers() < COMPONENTS, load(shape, WEIGHTS), 0.0)
    weights = where(used, weights / total(weights), 0.0)
    gains = load(outputs, GAINS) + 1.0
    distance = value - gains * shape[MEAN]
    upper, lower = (0.5 - abs(distance)) * sharpness, (-0.5 - abs(distance)) * sharpness
    below_upper, below_lower = sigmoid(upper), sigmoid(lower)
    masses = below_upper - below_lower
    posterior = weights / (total(weights * masses) + np.float32(_LEAST_SHARE))
    upper_slope, lower_slope = below_upper * (1.0 - below_upper), below_lower * (1.0 - below_lower)
    by_mean = posterior * (upper_slope - lower_slope) * sharpness * where(distance < 0.0, floats(_LN_2), -_LN_2)
    by_gate = total(by_mean * gains) * GATE_GAIN
    by_sharpness = posterior * (lower_slope * lower - upper_slope * upper) * (_LN_2 * _LN_2 * LOG_GAIN)
    by_weight = (weights - posterior * masses) * (_LN_2 * LOG_GAIN)
    by_end = (shape[END_ODDS] / (1.0 + shape[END_ODDS]) - ends) * may_end * (_LN_2 * LOG_GAIN)
    by_logs = where(lane_numbers() == END_ODDS, by_end, by_sharpness + shifted(by_weight, WEIGHTS))
    store(outputs, 0, _on_gradient_grid(load(candidates, 0) * by_gate))
    store(outputs, LANES, _on_gradient_grid(load(candidates, LANES) * by_gate))
    store(outputs, LOG_SHARPNESS, _on_gradient_grid(by_logs))
    store(outputs, GAINS, _on_gradient_grid(by_mean * shape[MEAN]))
