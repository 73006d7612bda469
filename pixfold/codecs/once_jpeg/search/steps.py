"""Quantisation tables, from the coefficients of blocks that were not clipped."""

import functools

import numpy as np

from pixfold.codecs.coefficients.quantisation import KNOWN_TABLES
from pixfold.codecs.once_jpeg.transform import ZIGZAG
from pixfold.kernels.arrays import Float32s, Float32s2D, Int64s, Int64s2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import LANES, floats, floor, lane, lane_numbers, maximum, store, where
from pixfold.kernels.simd_math import log2

_MOST_VALUES = 192  # That do not vanish, at each position.
_OUTLIER = -3.0  # Bits of evidence against a step, from a value that lies far from all its multiples.
_NOISE_REACH, _DETAIL = 3.5, 6.0  # In standard deviations.
_STRAY_SHARE, _BEST_EXCUSE, _EXCUSE_SLOPE = 0.15, 2.0, 0.7
_QUALITIES = 100  # The known tables start with so many for luma, and then for chroma.
_LOW = ZIGZAG[:6]
_MOST_CLASHES = 3  # Steps that may differ from a known table before it is no guide.
_CONVINCING = 9.0  # Bits of evidence that outweigh what other positions suggest.


def weigh_steps(coefficients: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each position and each step from 1 to 256, the bits of evidence for it. The last column has the count."""
    scores = np.zeros((64, 257), np.float32)
    _, firsts = np.unique(coefficients.view(np.uint32).sum(1, np.uint64), return_index=True)
    coefficients = coefficients[
        firsts
    ]  # A block that recurs, as flat ones do, would argue for its own values as steps.
    gains = np.empty(len(coefficients), np.float32)
    _rate_noise(coefficients, noise, gains)
    _weigh(coefficients, noise, gains, np.empty((2, len(coefficients)), np.float32), scores)
    return scores


def choose_steps(scores: np.ndarray, luma: np.ndarray | None = None) -> np.ndarray:
    """The likeliest table. Where the blocks leave a step open, it follows the best of the well-known tables.

    Of those that fit alike, chroma takes the nearest to its `luma` table's quality, and luma the coarsest.
    """
    steps, known = np.zeros(64, np.int64), _known_tables()
    if luma is None:
        distances = -known.sum(1)
    else:
        quality = np.abs(known[:_QUALITIES, _LOW] - luma[_LOW]).sum(1).argmin()
        distances = np.abs(np.arange(len(known)) - _QUALITIES - quality)
    _choose_steps(scores, known[np.argsort(distances, kind="stable")], np.zeros(64, np.float32), steps)
    return steps


@functools.cache
def _known_tables() -> np.ndarray:
    """In the order of a block's rows."""
    known = np.empty((len(KNOWN_TABLES), 64), np.int64)
    known[:, ZIGZAG] = KNOWN_TABLES
    return known


@kernel
def _choose_steps(scores: Float32s2D, known: Int64s2D, peaks: Float32s, steps: Int64s) -> None:
    for position in range(64):
        for score in scores[position, :255]:
            peaks[position] = max(peaks[position], score)
    closest, least, clashes = 0, 1e9, 0
    for number in range(len(known)):
        loss, count = 0.0, 0
        for position in range(64):
            own = peaks[position] - scores[position, known[number, position] - 1]
            loss, count = loss + min(own, 2 * _CONVINCING), count + (own > _CONVINCING)
        if loss < least - 2:
            closest, least, clashes = number, loss, count
    for position in range(64):
        expected, doubt = known[closest, position], 4 * _CONVINCING
        if clashes > _MOST_CLASHES:  # Steps grow smoothly with frequency.
            expected, doubt = max(steps[position - 1] if position & 7 else 0, steps[position - 8]), _CONVINCING
        best = -1e9
        for step in range(1, 256):
            unlike = max(step, expected) / min(step, max(1, expected)) - 1
            penalty = (min(8 * unlike, doubt) if clashes > _MOST_CLASHES else doubt * (step != expected)) * (
                expected > 0
            )
            if scores[position, step - 1] - penalty > best:
                best, steps[position] = scores[position, step - 1] - penalty, step


def evidence(scores: np.ndarray, steps: np.ndarray) -> float:
    """The bits in favour of a table, over all the blocks."""
    counts = scores[:, -1].astype(np.float64)
    return float((scores[np.arange(64), steps - 1] * np.maximum(1, counts / _MOST_VALUES)).sum())


@kernel
def _rate_noise(coefficients: Float32s2D, noise: Float32s, gains: Float32s) -> None:
    """A block that is even along an axis rounds alike all along it, so its noise gathers in few coefficients."""
    for number in range(len(coefficients)):
        down = across = False
        for position in range(1, 64):
            if coefficients[number, position] ** 2 > _DETAIL**2 * noise[position]:
                down, across = down or position >= 8, across or position & 7 > 0
        gains[number] = (1.0 if down else np.sqrt(8)) * (1.0 if across else np.sqrt(8))


@kernel
def _weigh(coefficients: Float32s2D, noise: Float32s, gains: Float32s, room: Float32s2D, scores: Float32s2D) -> None:
    sizes, deviations = room[0], room[1]
    for position in range(64):
        count, strays, largest, usual = 0, 0, 0.0, np.sqrt(noise[position])
        for number in range(len(coefficients)):
            size, deviation = abs(coefficients[number, position]), usual * gains[number]
            if size > _NOISE_REACH * deviation:
                sizes[count], deviations[count] = size, deviation
                count, strays, largest = count + 1, strays + (size < 2 * _NOISE_REACH * deviation), max(largest, size)
        # Rounding has heavier tails than a normal distribution. The fewer values lie there, the better they explain.
        excuse = min(lane(log2(floats(_STRAY_SHARE * len(coefficients) / (strays + 1))), 0), _BEST_EXCUSE)
        score = floats(0)
        for first in range(0, 256, LANES):
            if first < largest + 2 + LANES:
                steps, score = floats(lane_numbers() + (first + 1)), floats(0)
                inverse, lengths = 1 / steps, log2(steps)
                for number in range(min(count, _MOST_VALUES)):
                    at = number * max(count, _MOST_VALUES) // _MOST_VALUES
                    size, scale = sizes[at], 1 / deviations[at]
                    multiple = floor(inverse * size + 0.5)
                    miss = (size - multiple * steps) * scale
                    fit = maximum(lengths + log2(floats(0.38 * scale)), 0) - miss * miss * 0.72
                    stray = max(excuse - _EXCUSE_SLOPE * (size * scale - _NOISE_REACH), _OUTLIER)
                    score += where(multiple > 0, maximum(where(steps * scale > 2.5, fit, 0), _OUTLIER), stray)
                score = where(steps > 1, score, 0)
            store(scores, (position, first), score)
        scores[position, 256] = count
