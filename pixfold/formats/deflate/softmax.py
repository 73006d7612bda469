"""Code one of several candidates with a softmax over learned weights of their features.

Only addition, multiplication and division of float64 are used, so every machine gets the same frequencies.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.entropy.range_coder import TOTAL, Coder, code_interval, peek_quantile
from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import routine

MAX_CANDIDATES, MAX_FEATURES, FEATURE_VALUES = 264, 8, 512  # frozen
TOKEN, DISTANCE, CODE_LENGTH, KINDS = range(4)  # frozen: each kind of choice has its own weights.
_STEPS = 16  # frozen: scores are rounded to this many steps a bit.
_RANGE = 30 * _STEPS  # frozen
_RATE, _FIRST_CURVATURE, _MOST_CURVATURE = 0.5, 0.5, 16.0  # frozen
_NEGLIGIBLE = 1 / 8192  # frozen

# 2^(30 - step / _STEPS), from integers alone.
_POWERS = np.empty(_RANGE + 1, np.int64)  # frozen
_POWERS[0] = 1 << 30
for _step in range(_RANGE):
    _POWERS[_step + 1] = _POWERS[_step] * 1028218693 >> 30

# free
CHOICE = np.dtype(
    [
        # The caller fills these for each candidate. `scores` begins as a prior, in bits.
        ("features", np.int64, (MAX_CANDIDATES, MAX_FEATURES)),
        ("scores", np.float64, MAX_CANDIDATES),
        ("frequencies", np.int64, MAX_CANDIDATES),
        ("weights", np.float64, (KINDS, MAX_FEATURES, FEATURE_VALUES)),
        ("curvatures", np.float64, (KINDS, MAX_FEATURES, FEATURE_VALUES)),
    ],
    align=True,
)
Choice: TypeAlias = Annotated[Record, CHOICE]


@routine
def code_choice(coder: Coder, choice: Choice, kind: int, features: int, count: int, chosen: int) -> int:
    """Write `chosen`, one of `count` candidates, or read it, and learn from it."""
    top, total = -1e300, 0
    for candidate in range(count):
        for feature in range(features):
            choice.scores[candidate] += choice.weights[kind, feature, choice.features[candidate, feature]]
        top = max(top, choice.scores[candidate])
    for candidate in range(count):
        choice.frequencies[candidate] = _POWERS[int64(min((top - choice.scores[candidate]) * _STEPS, _RANGE))]
        total += choice.frequencies[candidate]
    scale = ((TOTAL - count) << 32) // total
    quantile, start, found = peek_quantile(coder) if coder.decoding else 0, 0, False
    for candidate in range(count):
        frequency = 1 + (choice.frequencies[candidate] * scale >> 32)
        frequency = TOTAL - start if candidate == count - 1 else frequency
        here = not found and (quantile < start + frequency if coder.decoding else candidate == chosen)
        if here:
            code_interval(coder, start, frequency)
            chosen, found = candidate, True
        start += frequency
        chance = frequency / TOTAL
        if here or chance > _NEGLIGIBLE:
            for feature in range(features):
                value = choice.features[candidate, feature]
                curvature = min(choice.curvatures[kind, feature, value] + chance * (1 - chance), _MOST_CURVATURE)
                choice.curvatures[kind, feature, value] = curvature
                choice.weights[kind, feature, value] += _RATE * (here - chance) / (_FIRST_CURVATURE + curvature)
    return chosen
