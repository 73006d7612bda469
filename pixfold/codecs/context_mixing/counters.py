"""Adaptive probabilities: their logits, counters, and two kinds of map that learn them directly.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.kernels.arrays import Int32s
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, Floats, Ints, floats, gather, ints, lane, load, minimum, scatter, store
from pixfold.kernels.simd_math import clip, exp2, log2

# Probabilities to logits and back, eight at a time. Logits are in bits: log2(p / (1 - p)).
MAX_LOGIT = 20.0  # frozen


@inline
def stretch(probabilities: Floats) -> Floats:
    """The logits of probabilities strictly between 0 and 1."""
    return log2(probabilities / (1.0 - probabilities))


@inline
def squash(logits: Floats) -> Floats:
    """The probabilities of logits, which are first held within MAX_LOGIT."""
    return 1.0 / (1.0 + exp2(clip(-logits, -MAX_LOGIT, MAX_LOGIT)))


@inline
def squash_one(logit: Any) -> Any:
    """`squash` of one number."""
    return lane(squash(floats(logit)), 0)


# Adaptive probabilities, eight at a time. A counter is an int32: 21 bits of the chance of a 1, then 10 of hits.
_HIT_BITS = 10  # frozen
_SCALE = 1 << 21  # frozen
MAX_HITS = (1 << _HIT_BITS) - 1  # frozen


def new_counters(probabilities: np.ndarray, hits: int = 0) -> np.ndarray:
    """A flat array of counters that start from these probabilities, as if they had been hit so often."""
    scaled = np.clip(probabilities * _SCALE, 0, _SCALE - 1).astype(np.int32)
    return ((scaled << _HIT_BITS) | hits).ravel()


@inline
def probabilities(counters: Ints) -> Floats:
    """The chance of a 1, never 0 or 1."""
    return (floats(counters >> _HIT_BITS) + 0.5) * (1.0 / _SCALE)


@inline
def updated(counters: Ints, bit: Any, limit: Any) -> Ints:
    """Each counter moved 1 / (hits + 1.5) of the way to `bit`. Hits stop at `limit`, so old bits fade."""
    scaled, hits = counters >> _HIT_BITS, counters & MAX_HITS
    step = ints(floats(bit * (_SCALE - 1) - scaled) / (floats(hits) + 1.5))
    return ((scaled + step) << _HIT_BITS) | minimum(hits + 1, limit)


# Direct modelling: each context value has a counter of its own, which gives a mixer two inputs.
INPUTS_PER_MAP = 2  # frozen


class StationaryMaps(NamedTuple):
    """Several maps in one table. The caller sets `chosen` before each bit."""

    counters: Int32s
    chosen: Int32s  # an index into `counters` for each map; whole vectors of them
    seen: Int32s  # the chosen counters, kept from prediction to update


def new_stationary_maps(count: int, counters: np.ndarray) -> StationaryMaps:
    """So many maps, which share out `counters` as the caller likes."""
    return StationaryMaps(counters, np.zeros(count, np.int32), np.zeros(count, np.int32))


@routine
def predict_stationary(maps: StationaryMaps, inputs: np.ndarray) -> None:
    """Write each map's stretched and centred probability to `inputs`."""
    for first in range(0, len(maps.chosen), LANES):
        counters = gather(maps.counters, load(maps.chosen, first))
        store(maps.seen, first, counters)
        chance = probabilities(counters)
        store(inputs, INPUTS_PER_MAP * first, stretch(chance) * 0.1)
        store(inputs, INPUTS_PER_MAP * first + LANES, (chance - 0.5) * 4.0)


@routine
def update_stationary(maps: StationaryMaps, bit: Any) -> None:
    """Count `bit` in the counters that predicted it."""
    for first in range(0, len(maps.chosen), LANES):
        scatter(maps.counters, load(maps.chosen, first), updated(load(maps.seen, first), bit, MAX_HITS))


# Adaptive probability maps: for each context, a learned curve from a logit to a probability. A map is float32
# (contexts, POINTS). The points are evenly spaced in the logit, and each holds a correction to it.
_SPACING = 2.0  # frozen
POINTS = int(2 * MAX_LOGIT / _SPACING) + 2  # frozen
_RATE = 0.04  # frozen


def new_probability_map(contexts: int) -> np.ndarray:
    """A map that changes nothing yet."""
    return np.zeros((contexts, POINTS), np.float32)


@inline
def _between(logit: Any) -> tuple[Any, Any]:
    position = (np.float64(logit) + MAX_LOGIT) / _SPACING
    return np.int64(position), position - np.int64(position)


@inline
def refine(points: np.ndarray, context: Any, logit: Any) -> Any:
    """The logit, corrected by interpolating between the two nearest points. Both logits lie within MAX_LOGIT."""
    below, share = _between(logit)
    correction = points[context, below] * (1 - share) + points[context, below + 1] * share
    return np.float32(min(max(logit + correction, -MAX_LOGIT), MAX_LOGIT))


@inline
def update_map(points: np.ndarray, context: Any, logit: Any, refined: Any, bit: Any) -> None:
    """Move the two points that turned `logit` into `refined` towards the bit."""
    below, share = _between(logit)
    step = (bit - np.float64(squash_one(refined))) * _RATE
    points[context, below] += step * (1 - share)
    points[context, below + 1] += step * share
