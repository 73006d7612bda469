"""Predict each pixel with its block's predictor, remove the bias of its context, and code the error. All in integers.

Predictions and biases are in steps of 2^-FRACTION.

Frozen: part of the file format.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.planes.bordered import neighbour, new_bordered, put
from pixfold.codecs.vq_linear.layout import BLOCK, MAX_ORDER, NEIGHBOURS
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.kernels.arrays import Bytes2D, Float32s2D, Int32s2D, Int64s, Int64s2D
from pixfold.kernels.jit import inline, kernel, routine

# Adaptive Golomb codes whose bits go through an adaptive binary arithmetic coder. The errors around a pixel choose the
# code: a unary quotient, then a remainder of `shift` bits. Each bit's probability is a mean of three counters',
# weighted by how much each has seen. Their contexts are the expected error in fine steps, the near and the wide errors
# apart, and the block's class.
_NEAR = 6  # frozen
_STEPS = 6  # frozen: levels to an octave
_LEVEL_UNIT = 16  # frozen: a mean error of 1 is this index into _LEVEL.
# frozen
_LEVEL = np.array([((mean + 4) ** _STEPS).bit_length() - 2 * _STEPS - 1 for mean in range(256 * _LEVEL_UNIT)], np.uint8)
_LEVELS = int(_LEVEL[-1]) + 1  # frozen
_COARSE = _LEVELS // 3 + 1  # frozen
_FIRST_SHIFTED_LEVEL = 16  # frozen
_SHIFTS = 6  # frozen
# In proportion to 1 / distance, and summing to 2^12 at most.
# frozen
_WEIGHTS = np.array([math.isqrt((1 << 16) // int(up * up + right * right)) for up, right in NEIGHBOURS], np.int64)
_NEAR_TOTAL, _WIDE_TOTAL = int(_WEIGHTS[:_NEAR].sum()), int(_WEIGHTS.sum())  # frozen

_UNARY_NODES = 16  # frozen
_NODES = _UNARY_NODES + 3 * _SHIFTS  # frozen
_MEMORY = 1000  # frozen: a counter moves by 1 / (its count), and no less than this.
_TRUSTED = 100  # frozen


class GolombModel(NamedTuple):
    """The counters, by context and place in the code word."""

    zero_frequencies: Int32s2D  # (contexts, _NODES)
    counts: Int32s2D


def new_golomb_model(classes: int) -> GolombModel:
    """Counters that have seen nothing."""
    shape = (_LEVELS + (_COARSE + classes) * _COARSE * _SHIFTS, _NODES)
    return GolombModel(np.full(shape, TOTAL // 2, np.int32), np.ones(shape, np.int32))


@routine
def error_levels(magnitudes: np.ndarray, y: int, x: int) -> tuple[Any, Any, Any]:
    """Logarithms of the mean error: among the nearest neighbours, among all, and a blend that predicts the next."""
    near = wide = np.int64(0)
    for index in range(MAX_ORDER):
        wide += _WEIGHTS[index] * neighbour(magnitudes, y, x, NEIGHBOURS[index, 0], NEIGHBOURS[index, 1])
        if index == _NEAR - 1:
            near = wide
    near, wide = near * _LEVEL_UNIT // _NEAR_TOTAL, wide * _LEVEL_UNIT // _WIDE_TOTAL
    return np.int64(_LEVEL[near]), np.int64(_LEVEL[wide]), np.int64(_LEVEL[(3 * near + 5 * wide) >> 3])


@routine
def _code_decision(coder: Coder, model: GolombModel, contexts: Any, node: Any, bit: Any) -> tuple[Any, float]:
    """The bit, and the probability that it had."""
    weighted = weights = np.int64(0)
    for context in contexts:
        weight = min(model.counts[context, node], _TRUSTED)
        weighted += weight * model.zero_frequencies[context, node]
        weights += weight
    zero_frequency = weighted // weights
    bit = code_bit(coder, zero_frequency, bit)
    for context in contexts:
        count = min(model.counts[context, node] + 1, _MEMORY)
        frequency = np.int64(model.zero_frequencies[context, node])
        if bit:
            model.zero_frequencies[context, node] = frequency - frequency // count
        else:
            model.zero_frequencies[context, node] = frequency + (TOTAL - frequency) // count
        model.counts[context, node] = count
    return bit, (TOTAL - zero_frequency if bit else zero_frequency) / TOTAL


@inline
def golomb_shift(level: Any) -> Any:
    """The code's divisor is 2 to this power."""
    return min(max((level - _FIRST_SHIFTED_LEVEL) // _STEPS + 1, 0), _SHIFTS - 1)


@routine
def code_rank(coder: Coder, model: GolombModel, levels: Any, block_class: Any, rank: Any) -> tuple[Any, float]:
    """Write a number from 0 to 255, or read one. Returns it, with its probability for reports."""
    near, wide, level = levels
    shift = golomb_shift(level)
    contexts = (
        level,
        _LEVELS + ((near // 3) * _COARSE + wide // 3) * _SHIFTS + shift,
        _LEVELS + ((_COARSE + block_class) * _COARSE + level // 3) * _SHIFTS + shift,
    )
    quotient, likelihood = np.int64(0), 1.0
    while quotient < 255 >> shift:
        more, chance = _code_decision(
            coder, model, contexts, min(quotient, _UNARY_NODES - 1), np.int64(rank >> shift > quotient)
        )
        likelihood = max(likelihood * chance, 1e-200)
        if not more:
            break
        quotient += 1
    coded: Any = quotient
    for place in range(shift - 1, -1, -1):
        node = _UNARY_NODES + 3 * place + min(coded, 2)
        bit, chance = _code_decision(coder, model, contexts, node, (rank >> place) & 1)
        coded, likelihood = 2 * coded + bit, likelihood * chance
    return coded, likelihood


FRACTION = 10  # frozen

_TEXTURE_BITS = 6  # frozen
_BIAS_LEVELS = 16  # frozen
_BIAS_CONTEXTS = _BIAS_LEVELS << _TEXTURE_BITS  # frozen
_BIAS_PRIOR = 32  # frozen: a context starts as if it had seen so many errors of zero.
_BIAS_MEMORY = 512  # frozen


class PixelModel(NamedTuple):
    """All that coding a plane learns."""

    pixels: Bytes2D  # bordered
    magnitudes: Bytes2D  # bordered: |error|
    signs: Bytes2D  # bordered: whether the pixel was above its prediction
    bias_sums: Int64s  # S: the contexts of the pixels' texture, then those of the errors' signs
    bias_counts: Int64s  # M
    golomb: GolombModel


def new_pixel_model(rows: int, columns: int, classes: int) -> PixelModel:
    """The state before a plane's first pixel."""
    planes = [new_bordered(rows, columns, value) for value in (128, 4, 0)]
    sums, counts = np.zeros(2 * _BIAS_CONTEXTS, np.int64), np.full(2 * _BIAS_CONTEXTS, _BIAS_PRIOR, np.int64)
    return PixelModel(planes[0], planes[1], planes[2], sums, counts, new_golomb_model(classes))


@inline
def to_rank(value: Any, centre: Any, upwards: Any) -> Any:
    """The place of `value` among 0 to 255 in order of distance from `centre`, starting `upwards` or down."""
    distance, room = abs(value - centre), min(centre, 255 - centre)
    if distance > room:
        return distance + room
    return 2 * distance - np.int64(distance > 0 and (value > centre) == upwards)


@inline
def from_rank(rank: Any, centre: Any, upwards: Any) -> Any:
    """The inverse of `to_rank`."""
    if rank > 2 * min(centre, 255 - centre):
        return rank if centre < 128 else 255 - rank
    distance = (rank + 1) >> 1
    return centre + distance if ((rank & 1) == 1) == upwards else centre - distance


@routine
def _predict(pixels: np.ndarray, y: int, x: int, coefficients: np.ndarray) -> Any:
    west = neighbour(pixels, y, x, NEIGHBOURS[0, 0], NEIGHBOURS[0, 1])
    prediction = west << FRACTION
    for index in range(1, len(coefficients) + 1):
        difference = neighbour(pixels, y, x, NEIGHBOURS[index, 0], NEIGHBOURS[index, 1]) - west
        prediction += coefficients[index - 1] * difference
    return min(max(prediction, 0), 255 << FRACTION)


@routine
def _bias_contexts(model: PixelModel, y: int, x: int, prediction: Any, level: Any) -> tuple[Any, Any]:
    texture = signs = min(level // 4, _BIAS_LEVELS - 1)
    for index in range(_TEXTURE_BITS):
        up, right = NEIGHBOURS[index, 0], NEIGHBOURS[index, 1]
        texture = 2 * texture + np.int64(neighbour(model.pixels, y, x, up, right) << FRACTION > prediction)
        signs = 2 * signs + neighbour(model.signs, y, x, up, right)
    return texture, _BIAS_CONTEXTS + signs


@kernel
def code_pixels(
    coder: Coder, plane: Bytes2D, dictionary: Int64s2D, classes: Int64s2D, model: PixelModel, costs: Float32s2D
) -> None:
    """Write `plane`, or fill it from the stream (the paper's algorithms 1 and 2)."""
    sums, counts = model.bias_sums, model.bias_counts
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            block_class = classes[y // BLOCK, x // BLOCK]
            prediction = _predict(model.pixels, y, x, dictionary[block_class])
            levels = error_levels(model.magnitudes, y, x)
            first, second = contexts = _bias_contexts(model, y, x, prediction, levels[2])
            corrected = prediction + (sums[first] // counts[first] + sums[second] // counts[second]) // 2
            centre = min(max((corrected + (1 << FRACTION - 1)) >> FRACTION, 0), 255)
            upwards = corrected >= centre << FRACTION

            rank = to_rank(np.int64(plane[y, x]), centre, upwards)
            rank, likelihood = code_rank(coder, model.golomb, levels, block_class, rank)
            value = from_rank(rank, centre, upwards)
            if coder.decoding:
                plane[y, x] = value
            if costs.size:
                costs[y, x] -= math.log2(likelihood)

            error = (value << FRACTION) - prediction
            reach = (2 << FRACTION << levels[2] // 6) >> 2  # Outliers would drag the mean away from the peak.
            for context in contexts:
                sums[context] += min(max(error, -reach), reach)
                counts[context] += 1
                if counts[context] == _BIAS_MEMORY:
                    sums[context] >>= 1
                    counts[context] >>= 1
            put(model.pixels, y, x, value)
            put(model.magnitudes, y, x, abs(value - centre))
            put(model.signs, y, x, np.int64(error > 0))
