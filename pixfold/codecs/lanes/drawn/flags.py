"""Binary decisions, each predicted from four contexts by online Bayesian logistic regression.

A context selects a weight, which has a mean and a variance. The means add up to the logit, and the variances say
how far an error moves each, so that a new context learns at once and a well-known one stays put.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline

CONTEXTS = 4  # frozen
WEIGHT_BITS = 12  # frozen: larger tables gain little, and fall out of the cache.

_WEIGHT = np.dtype([("mean", np.float32), ("variance", np.float32)])  # free
MixerWeights: TypeAlias = Annotated[np.ndarray, _WEIGHT, 1]
_MAX_LOGIT = 256  # frozen: logits are in sixteenths of a bit.
_CURVATURE = 0.04  # frozen: p (1 - p) times this is the second derivative of a flag's cost.
_DRIFT = 0.5  # frozen: keeps variances from reaching 0, so that weights follow a picture that changes.
_SMALL_ERROR = 1 / 128  # frozen: learning from less is not worth its time.


def _zero_frequencies() -> np.ndarray:
    """The logistic function, in integers so that it is the same everywhere."""
    odds, frequencies = 1 << 32, []
    for _ in range(2 * _MAX_LOGIT + 1):
        frequencies.append((TOTAL << 48) // ((1 << 48) + odds))
        odds = odds * 68438 >> 16  # 2^(1/16)
    return np.array(frequencies, np.int32)


_ZERO_FREQUENCIES = _zero_frequencies()  # frozen


def new_weights(variances: Sequence[float]) -> np.ndarray:
    """One hash table of weights for each context, with means of 0 and these variances."""
    weights = np.empty((CONTEXTS, 1 << WEIGHT_BITS), np.int64)  # Whole words are much quicker to fill than fields.
    weights[:] = np.array([(0, variance) for variance in variances], np.float32).view(np.int64)
    return weights.ravel().view(_WEIGHT)


@inline
def _index(number: int, context: int) -> int:
    return uint32((number << WEIGHT_BITS) + (uint32(context * 0x9E3779B1) >> (32 - WEIGHT_BITS)))


@inline
def code_flag(coder: Coder, weights: np.ndarray, contexts: Any, bit: Any) -> tuple[int, Any]:
    """Write `bit` in a tuple of contexts, or read it. Returns it and its probability."""
    logit, variance = np.float32(_MAX_LOGIT + 0.5), np.float32(0)
    for number in range(CONTEXTS):
        weight = weights[_index(number, contexts[number])]
        logit += weight.mean
        variance += weight.variance
    zero_frequency = _ZERO_FREQUENCIES[uint32(min(max(int64(logit), 0), 2 * _MAX_LOGIT))]
    coded = code_bit(coder, zero_frequency, bit)
    error = np.float32(zero_frequency - TOTAL + TOTAL * coded) * np.float32(1 / TOTAL)
    size = abs(error)
    if size > np.float32(_SMALL_ERROR):
        curvature = size * (np.float32(1) - size) * np.float32(_CURVATURE)
        damping = np.float32(1) / (variance * curvature + np.float32(1))
        for number in range(CONTEXTS):
            weight = weights[_index(number, contexts[number])]
            gain = weight.variance * damping
            weight.mean += gain * error
            weight.variance -= (gain * weight.variance - np.float32(_DRIFT)) * curvature
    return coded, 1.0 - size
