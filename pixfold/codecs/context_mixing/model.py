"""One walk over a plane for both directions. A pixel is eight binary decisions, top bit first.

predictions, matches -> stationary maps ---+
contexts             -> indirect maps -----+-> gated mixer -> probability maps -> range coder
rays                 -> contextual memory -+

Throughout, `place` counts the pixel's known bits, and `node` is a 1 followed by them.

Frozen: part of the file format.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.context_mixing.contexts import (
    BLEND,
    CURVES,
    HASHED_CONTEXTS,
    MIXER_SETS,
    PREDICTIONS,
    STEPS_PER_LEVEL,
    choose_curves,
    choose_weights,
    expected_bit,
    expected_pair,
    fill_contexts,
    fill_predictions,
    look_around,
)
from pixfold.codecs.context_mixing.contextual_memory import (
    RAY_CONTEXTS,
    SIMPLE,
    ContextualMemory,
    hash_rays,
    locate_memory,
    new_contextual_memory,
    predict_memory,
    update_memory,
)
from pixfold.codecs.context_mixing.counters import (
    INPUTS_PER_MAP,
    StationaryMaps,
    new_counters,
    new_probability_map,
    new_stationary_maps,
    predict_stationary,
    refine,
    squash_one,
    update_map,
    update_stationary,
)
from pixfold.codecs.context_mixing.gated_mixer import GatedMixer, mix, new_gated_mixer, update_mixer
from pixfold.codecs.context_mixing.indirect_maps import (
    INPUTS_PER_CONTEXT,
    IndirectMaps,
    new_indirect_maps,
    predict_indirect,
    prefetch_indirect,
    update_indirect,
)
from pixfold.codecs.context_mixing.least_squares import (
    LeastSquares,
    new_least_squares,
    predict_least_squares,
    update_least_squares,
)
from pixfold.codecs.context_mixing.match import MATCHES, RECORDS, Matches, new_matches, predict_matches, update_matches
from pixfold.codecs.planes.bordered import new_bordered, put
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.kernels.arrays import Bytes2D, Float32s2D, Int32s
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, lane_numbers, load, store
from pixfold.kernels.simd_math import clip

# A stationary map tells apart so many steps on either side of a decision's threshold. Neither size is a power of
# two, or all maps would compete for the same sets of the processor's cache.
_REACH = 264  # frozen
_MAP_SIZE = 8 * 2 * _REACH + 16  # frozen
_MAPS = PREDICTIONS + MATCHES  # frozen

_FIRST_INDIRECT = INPUTS_PER_MAP * _MAPS  # frozen
# frozen: the memory's inputs follow.
_BIAS = _FIRST_INDIRECT + INPUTS_PER_CONTEXT * LANES * -(-HASHED_CONTEXTS // LANES)
_INPUTS = _BIAS + 2 * LANES  # frozen
_MAX_LINE_BITS, _MAX_MEMORY_BITS = 20, 18  # frozen


class Model(NamedTuple):
    """What is learned. It carries over from one plane of a tile to the next."""

    least_squares: LeastSquares
    predictions: Int32s  # (_MAPS,)
    stationary: StationaryMaps
    indirect: IndirectMaps
    memory: ContextualMemory
    mixer: GatedMixer
    curves: Float32s2D


class Surroundings(NamedTuple):
    """What is known of the plane in hand."""

    pixels: Bytes2D  # bordered
    errors: Bytes2D  # bordered: how far least squares missed, in steps of a prediction
    matches: Matches


def _first_counters() -> np.ndarray:
    """A bit is the likelier to be 1, the further its prediction lies above the threshold."""
    margins = np.resize(np.arange(-_REACH, _REACH) / STEPS_PER_LEVEL, _MAP_SIZE)
    chances = np.full((_MAPS, _MAP_SIZE), 0.5)
    chances[:PREDICTIONS] += 0.5 * margins / np.sqrt(margins * margins + 64)
    return new_counters(chances, hits=1)


def _first_weights() -> np.ndarray:
    """Some trust in every logit, and most in those of least squares."""
    weights = np.zeros(_INPUTS, np.float32)
    stationary = weights[:_FIRST_INDIRECT].reshape(-1, INPUTS_PER_MAP, LANES)
    stationary[:, 0], stationary[-1, 0] = 0.02, 0.5
    weights[_FIRST_INDIRECT:_BIAS].reshape(-1, INPUTS_PER_CONTEXT, LANES)[:, 0] = 0.06
    return weights


def new_model(samples: int, lookup: int | None) -> Model:
    """A model for a tile of so many samples, with contextual memory unless `lookup` is None."""
    size_bits = (samples - 1).bit_length()
    rays = 0 if lookup is None else RAY_CONTEXTS
    return Model(
        new_least_squares(),
        np.zeros(_MAPS, np.int32),
        new_stationary_maps(_MAPS, _first_counters()),
        new_indirect_maps(HASHED_CONTEXTS, min(size_bits + 3, _MAX_LINE_BITS)),
        new_contextual_memory(rays, min(size_bits + 6, _MAX_MEMORY_BITS), SIMPLE if lookup is None else lookup),
        new_gated_mixer(_first_weights(), MIXER_SETS),
        new_probability_map(CURVES),
    )


def new_surroundings(rows: int, columns: int) -> Surroundings:
    """The state before a plane's first pixel."""
    return Surroundings(new_bordered(rows, columns, 128), new_bordered(rows, columns, 8), new_matches(rows * columns))


@inline
def _threshold(place: Any, node: Any) -> Any:
    """The level, in steps of a prediction, between the values whose next bit is 0 and those whose next bit is 1."""
    return (((2 * node + 1) << (7 - place)) - 256) * STEPS_PER_LEVEL - STEPS_PER_LEVEL // 2


@inline
def _choose_counters(predictions: np.ndarray, matches: Matches, place: Any, node: Any, chosen: np.ndarray) -> None:
    for first in range(0, _MAPS, LANES):
        margins = clip(load(predictions, first) - _threshold(place, node), -_REACH, _REACH - 1)
        store(chosen, first, (lane_numbers() + first) * _MAP_SIZE + (2 * place + 1) * _REACH + margins)
    for number in range(MATCHES):
        expected = expected_bit(matches.expected[number], place, node)
        context = ((expected - 1) * RECORDS + matches.records[number]) * 8 + place if expected else _MAP_SIZE - 1
        chosen[PREDICTIONS + number] = (PREDICTIONS + number) * _MAP_SIZE + context


@routine
def _code_refined(coder: Coder, curves: np.ndarray, contexts: Any, logit: Any, bit: Any) -> tuple[Any, Any]:
    """Code a bit with the mean of three probability maps, and teach them. Returns it, and the chance that it had."""
    first = refine(curves, contexts[0], logit)
    second = refine(curves, contexts[1], first)
    third = refine(curves, contexts[2], logit)
    chance = (np.float64(squash_one(first)) + 2 * np.float64(squash_one(second)) + np.float64(squash_one(third))) / 4
    bit = code_bit(coder, TOTAL - np.int64(chance * TOTAL), bit)
    update_map(curves, contexts[0], logit, first, bit)
    update_map(curves, contexts[1], first, second, bit)
    update_map(curves, contexts[2], logit, third, bit)
    return bit, chance if bit else 1 - chance


@kernel
def code_plane(coder: Coder, plane: Bytes2D, model: Model, known: Surroundings, costs: Float32s2D) -> None:
    """Write `plane`, or fill it from the stream."""
    least_squares, predictions, stationary, indirect, memory, mixer, curves = model
    pixels, errors, matches = known
    inputs, remembers = mixer.inputs, len(memory.hashes) > 0
    inputs[_BIAS] = 0.5
    surprises, recalled = np.int64(0), np.float32(0)
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            scene = look_around(pixels, errors, y, x, plane.shape[1])
            predict_least_squares(least_squares, pixels, y, x)
            predict_matches(matches, plane, pixels, y, x)
            fill_predictions(pixels, y, x, least_squares.predictions, predictions)
            fill_contexts(pixels, y, x, predictions, scene.activity, matches.expected, indirect.contexts)
            if remembers:
                hash_rays(pixels, y, x, memory.hashes)

            node = np.int64(1)
            for place in range(8):
                prefetch_indirect(indirect, place, node)
                if remembers:
                    locate_memory(memory, place, node)
                _choose_counters(predictions, matches, place, node, stationary.chosen)
                predict_stationary(stationary, inputs)
                seen = predict_indirect(indirect, place, node, inputs[_FIRST_INDIRECT:])
                if remembers:
                    recalled = predict_memory(memory)
                    inputs[_BIAS + 1], inputs[_BIAS + 2] = recalled, (squash_one(recalled) - 0.5) * 4
                by_matches = expected_pair(matches.expected[0], matches.expected[1], place, node)
                margin = predictions[BLEND] - _threshold(place, node)
                choose_weights(scene, place, node, margin, seen, by_matches, mixer.contexts)
                logit = mix(mixer)

                contexts = choose_curves(scene, place, node, surprises, by_matches)
                bit, chance = _code_refined(coder, curves, contexts, logit, (np.int64(plane[y, x]) >> (7 - place)) & 1)
                if costs.size:
                    costs[y, x] -= math.log2(chance)

                update_mixer(mixer, logit, bit)
                update_stationary(stationary, bit)
                update_indirect(indirect, place, node, bit)
                if remembers:
                    update_memory(memory, recalled, bit)
                node, surprises = 2 * node + bit, (2 * surprises + (chance < 0.5)) & 3

            value = node - 256
            if coder.decoding:
                plane[y, x] = value
            update_least_squares(least_squares, pixels, y, x, value, 64 / (scene.local_error + 16))
            update_matches(matches, value)
            put(pixels, y, x, value)
            put(errors, y, x, min(abs(value * STEPS_PER_LEVEL - predictions[BLEND]), 255))
