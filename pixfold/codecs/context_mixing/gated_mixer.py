"""A gated linear network of two layers: up to eight neurons on the same logits, and one on their outputs.

A context chooses each first-layer neuron's weights. Every neuron follows the gradient of its own log loss.

Sums have a fixed order. Nothing becomes subnormal: an input must be zero or at least 2^-28 in size, and a step is at
least 2^-20, so every weight is a multiple of 2^-71; the first layer's outputs are rounded to a grid. Steps are bounded,
so nothing overflows.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.context_mixing.counters import MAX_LOGIT, squash, squash_one
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Float32s, Float32s2D, Int32s
from pixfold.kernels.jit import routine
from pixfold.kernels.simd import (
    LANES,
    floats,
    floor,
    gather,
    lane,
    lane_numbers,
    load,
    minimum,
    scatter,
    store,
    total,
    where,
)
from pixfold.kernels.simd_math import clip

_NEGLIGIBLE_ERROR = 1 / 4096  # frozen
_RATE = 0.005  # frozen
_EARLY_RATE = 0.02  # frozen: added at first; half of it is left when a set's errors sum to _EARLY_USES.
_EARLY_USES = 200.0  # frozen
_FINAL_RATE = 0.0004  # frozen
_GRID = 4096.0  # frozen


class GatedMixer(NamedTuple):
    """The caller sets `inputs` and `contexts` before each bit."""

    inputs: Float32s  # an even number of whole vectors
    contexts: Int32s  # one a neuron of the first layer
    first_sets: Int32s  # where each neuron's sets of weights begin
    chosen_sets: Int32s  # (LANES,)
    weights: Float32s2D  # (sets, inputs)
    uses: Float32s  # 1 plus the sum of each set's errors so far; 0 until it is first chosen
    final_weights: Float32s  # (LANES,)
    outputs: Float32s  # (LANES,): the first layer's logits


def new_gated_mixer(start: np.ndarray, sets: Sequence[int]) -> GatedMixer:
    """A mixer whose neurons have so many sets of weights each, and begin with the weights `start`."""
    weights = aligned_zeros((sum(sets) + 1) * len(start), np.float32).reshape(-1, len(start))
    weights[-1] = start
    final_weights = np.zeros(LANES, np.float32)
    final_weights[: len(sets)] = 1 / len(sets)
    return GatedMixer(
        inputs=aligned_zeros(len(start), np.float32),
        contexts=np.zeros(len(sets), np.int32),
        first_sets=np.cumsum([0, *sets[:-1]], dtype=np.int32),
        chosen_sets=np.full(LANES, sum(sets), np.int32),
        weights=weights,
        uses=np.zeros(len(weights), np.float32),
        final_weights=final_weights,
        outputs=np.zeros(LANES, np.float32),
    )


@routine
def mix(mixer: GatedMixer) -> Any:
    """The logit that the next bit is 1."""
    inputs, weights, neurons = mixer.inputs, mixer.weights, len(mixer.first_sets)
    outputs = floats(0.0)
    for neuron in range(neurons):
        chosen = mixer.first_sets[neuron] + mixer.contexts[neuron]
        if mixer.uses[chosen] == 0:  # A new set starts from what the neuron used last.
            mixer.uses[chosen] = 1
            for at in range(0, len(inputs), LANES):
                store(weights, (chosen, at), load(weights, (mixer.chosen_sets[neuron], at)))
        mixer.chosen_sets[neuron] = chosen
        even = odd = floats(0.0)
        for at in range(0, len(inputs), 2 * LANES):
            even += load(weights, (chosen, at)) * load(inputs, at)
            odd += load(weights, (chosen, at + LANES)) * load(inputs, at + LANES)
        outputs = where(lane_numbers() == neuron, total(even + odd), outputs)
    outputs = floor(clip(outputs, -MAX_LOGIT, MAX_LOGIT) * _GRID + 0.5) * (1 / _GRID)
    store(mixer.outputs, 0, outputs)
    logit = total(outputs * load(mixer.final_weights, 0))
    return lane(clip(floats(logit), -MAX_LOGIT, MAX_LOGIT), 0)


@routine
def update_mixer(mixer: GatedMixer, logit: Any, bit: Any) -> None:
    """Learn the bit for which `mix` gave `logit`."""
    inputs, weights, neurons = mixer.inputs, mixer.weights, len(mixer.first_sets)
    outputs = load(mixer.outputs, 0)
    final_step = (floats(bit) - squash_one(logit)) * _FINAL_RATE
    store(mixer.final_weights, 0, load(mixer.final_weights, 0) + final_step * outputs)

    errors, chosen_sets = floats(bit) - squash(outputs), load(mixer.chosen_sets, 0)
    uses = gather(mixer.uses, chosen_sets)
    scatter(mixer.uses, chosen_sets, minimum(uses + abs(errors), 1e6))
    steps = errors * (_RATE + _EARLY_RATE * _EARLY_USES / (uses + _EARLY_USES))
    for neuron in range(neurons):
        if abs(lane(errors, neuron)) > _NEGLIGIBLE_ERROR:
            chosen, step = mixer.chosen_sets[neuron], floats(lane(steps, neuron))
            for at in range(0, len(inputs), LANES):
                store(weights, (chosen, at), load(weights, (chosen, at)) + step * load(inputs, at))
