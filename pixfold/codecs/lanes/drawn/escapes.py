"""A pixel that no candidate gave, channel by channel: a prediction, then a search outwards from it.

The search asks whether the value is at least `split`. It gallops away from the prediction and then bisects. Splits are
multiples of powers of two, so the same ones come up again, and a context can learn which values are in use.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.lanes.drawn.candidates import NORTH, WEST
from pixfold.codecs.lanes.drawn.canvas import SAMPLE_BITS, SAMPLE_MASK, Canvas, bit_length, cell, mix
from pixfold.codecs.lanes.drawn.flags import MixerWeights, code_flag, new_weights
from pixfold.codecs.lanes.drawn.prediction import Earlier, Predictors, learn, new_predictors, predict
from pixfold.entropy.range_coder import Coder
from pixfold.kernels.arrays import Int64s, Uint16s
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import floats, gather, ints, lane, lane_numbers, mask_bits, prefetch, where

_VARIANCES = (8.0, 40.0, 20.0, 16.0)  # frozen
_SURE_RUN = 4  # frozen: a guess that has held this often gets a flag of its own.
_MAX_RUN = 15  # frozen
_FIRST, _UP, _DOWN, _BISECT, _EQUAL = range(5)  # frozen: the phases of a search.
_GUESS = np.dtype([("value", "u2"), ("check", "u1"), ("run", "u1")])  # free
_Guesses: TypeAlias = Annotated[np.ndarray, _GUESS, 1]


class Escapes(NamedTuple):
    """What the coding of single samples has learned."""

    tops: Int64s
    predictors: Predictors
    guesses: _Guesses  # a hash table of the values that last followed a pixel's earlier channels
    bits: int  # It has 2^bits entries.
    weights: MixerWeights
    offered: Uint16s  # the candidates' colours as uint16


def new_escapes(bits: int, columns: int, tops: Sequence[int], offered: np.ndarray) -> Escapes:
    """A model that knows nothing yet. `offered` is where the candidates' colours will be."""
    predictors, guesses = new_predictors(columns, len(tops)), np.zeros(1 << bits, _GUESS)
    return Escapes(
        np.array(tops, np.int64), predictors, guesses, bits, new_weights(_VARIANCES), offered.view(np.uint16)
    )


@inline
def _claim(guesses: np.ndarray, bits: int, key: int) -> Any:
    guess = guesses[uint32(key >> (63 - bits))]
    check = (key >> 32) & 255
    guess.check, guess.run = check, guess.run * (guess.check == check)
    return guess


@inline
def _next_split(phase: int, level: int, low: int, high: int, centre: int) -> tuple[int, int, int]:
    """The phase, the level and the split of the next question."""
    if phase == _FIRST:
        return phase, level, min(max(((centre >> 2 >> level) + 1) >> 1 << level, 1), high)
    split = ((low >> level) + 1) << level if phase == _UP else high >> level << level
    if phase != _BISECT and low < split <= high:
        return phase, level, split
    level = bit_length(low ^ high) - 1
    return _BISECT, level, high >> level << level


@inline
def code_escape(coder: Coder, canvas: Canvas, escapes: Escapes, pixel: Any, at: int, column: int) -> None:
    """Write the pixel's colour, or read it into the canvas."""
    west, north, colour = pixel.colours[WEST], pixel.colours[NORTH], cell(canvas.colours, at)
    lanes, zeros, table, bits = lane_numbers(), floats(0), escapes.guesses, escapes.bits
    earlier, known = Earlier(zeros, zeros, zeros), 0
    refused = ((pixel.refused >> lanes) & 1) != 0  # the refused candidates that agree with the channels so far
    for channel in range(len(escapes.tops)):
        shift = SAMPLE_BITS * channel
        wanted, low, high = (colour >> shift) & SAMPLE_MASK, 0, escapes.tops[channel]
        far_key = mix(channel + 1, known if channel else north)
        near_key = mix(far_key if channel else 0, west)
        prefetch(table, far_key >> (63 - bits))
        prefetch(table, near_key >> (63 - bits))
        prediction = predict(canvas.samples, escapes.predictors, at, column, channel, high, earlier)
        centre = int64(lane(ints(prediction.mean * 8.0 + 4.5), 0))  # in eighths, and half a level up, as splits are
        level = first_level = bit_length(lane(ints(prediction.scale * 0.375), 0))

        far, near = _claim(table, bits, far_key), _claim(table, bits, near_key)
        sure = int64(near.value) if near.run >= _SURE_RUN else int64(far.value) if far.run >= _SURE_RUN else -1
        phase = _EQUAL if channel and 0 <= sure <= high else _FIRST
        # Lanes 0 to 2 hold the predictions from W, from N and from the gradient; lanes 3 and 4 the table's guesses.
        guesses = where(lanes == 3, far.value if far.run else -1, ints(prediction.plain))
        guesses = where(lanes == 4, near.value if near.run else -1, guesses)
        offered = gather(escapes.offered, 4 * lanes + channel)
        excluded = where(refused, offered, -2)  # No split is within 1 of this.
        salt = far_key >> 40 if channel and far.run else 0
        runs = 16 * bit_length(far.run) + 2 * bit_length(near.run) + (channel > 0)
        mask = (1 << shift) - 1
        alike = 4 * channel + 2 * (west & mask == known) + (north & mask == known)

        while low < high:
            split = sure
            if phase != _EQUAL:
                phase, level, split = _next_split(phase, level, low, high, centre)
            inside = mask_bits((guesses >= low) & (guesses <= high))
            sides = 256 * inside + (inside & mask_bits(guesses >= split))
            beside = 2 * (mask_bits(excluded == split - 1) != 0) + (mask_bits(excluded == split) != 0)
            room = 4 * min(split - low, 3) + min(high + 1 - split, 3)
            offset = min(max((8 * split - centre) >> first_level >> 2, -16), 16)
            contexts = (
                ((split * 32 + level) * 4 + channel) * 8 + phase + salt,
                ((sides & 0x1818) * 128 + runs) * 8 + phase,
                ((sides & 0x707) * 16 + alike) * 8 + phase,
                ((offset * 4 + beside) * 16 + room) * 8 + phase,
            )
            bit, probability = code_flag(
                coder, escapes.weights, contexts, wanted == split if phase == _EQUAL else wanted >= split
            )
            pixel.frequency *= probability
            if phase == _EQUAL:
                if bit:
                    low = high = split
                phase, guesses = _FIRST, where(guesses == split, -1, guesses)
            else:
                low, high = (split, high) if bit else (low, split - 1)
                direction = _UP if bit else _DOWN
                level += phase == direction
                phase = direction if phase in (_FIRST, direction) else _BISECT

        earlier = learn(escapes.predictors, column, channel, low, prediction)
        for guess in (far, near):
            guess.value, guess.run = low, min(guess.run + 1, _MAX_RUN) if guess.value == low else 1
        refused &= offered == low
        known |= low << shift
    canvas.colours[uint32(at)] = known
