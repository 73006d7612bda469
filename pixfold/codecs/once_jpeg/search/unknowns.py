"""A block's coefficients where some of its samples are clipped, or were cropped away.

Each such sample's error is an unknown with a normal prior. The coefficients are rounded one at a time, the plainest
first, and each tells a Kalman filter more about the unknowns, so that the next is plainer.
"""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.search.analysis import DCT
from pixfold.codecs.once_jpeg.transform import ZIGZAG
from pixfold.kernels.arrays import Bytes, Float32s, Float32s2D, Int32s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, floats, load, store, total

_MARGINS = (5.0, 3.0, -1.0)  # In each sweep, the lead in nats that a value needs over the next best to be taken.
_FEW_UNKNOWNS, _SMALL_DOUBT = 24, 1.0
_OPEN, _DECIDED = 0, 1


class Prior(NamedTuple):
    """What is expected of each of a block's coefficients."""

    steps: Int32s
    noise: Float32s  # The variance that rounding gives it.
    sizes: Float32s  # Its mean magnitude, in steps.
    prices: Float32s  # What each step away from 0 costs, in nats.


class Filter(NamedTuple):
    """Room for up to 64 unknowns."""

    doubts: Float32s  # The variance of each sample of the block.
    down: Float32s2D  # [frequency, unknown]
    across: Float32s2D
    means: Float32s
    covariances: Float32s2D
    basis: Float32s  # How much each unknown adds to the coefficient in hand.
    gains: Float32s
    states: Bytes


def new_filter() -> Filter:
    """An empty one."""
    shapes = 64, (8, 64), (8, 64), 64, (64, 64), 64, 64
    doubts, down, across, means, covariances, basis, gains = (np.zeros(shape, np.float32) for shape in shapes)
    return Filter(doubts, down, across, means, covariances, basis, gains, np.zeros(64, np.uint8))


@inline
def _start(state: Filter) -> tuple[int, float]:
    """List the unknowns. Returns their number, and the variance of many small doubts, which is taken for noise."""
    count, doubted, least, noise = int64(0), int64(0), 1e9, 0.0
    for doubt in state.doubts:
        doubted, least = doubted + (doubt > 0), min(least, doubt)
    for place in range(64):
        state.states[place], state.means[place] = _OPEN, 0
        if state.doubts[place] <= (0 if doubted <= _FEW_UNKNOWNS else _SMALL_DOUBT + 2 * least):
            noise += state.doubts[place] / 64
        else:
            for k in range(8):
                state.down[k, count], state.across[k, count] = DCT[k, place >> 3], DCT[k, place & 7]
                store(state.covariances, (count, LANES * k), floats(0))
            state.covariances[count, count] = state.doubts[place]
            count += 1
    for unused in range(count, (count + LANES - 1) & -LANES):
        for k in range(8):
            state.down[k, unused] = 0
    return count, noise


@inline
def _predict(state: Filter, count: int, position: int) -> tuple[float, float]:
    """The mean and the variance of what the unknowns add to a coefficient."""
    mean = variance = floats(0)
    for at in range(0, count, LANES):
        store(state.basis, at, load(state.down, (position >> 3, at)) * load(state.across, (position & 7, at)))
    for at in range(0, count, LANES):
        even = odd = floats(0)
        for row in range(0, count - 1, 2):
            even += load(state.covariances, (row, at)) * state.basis[row]
            odd += load(state.covariances, (row + 1, at)) * state.basis[row + 1]
        if count & 1:
            even += load(state.covariances, (count - 1, at)) * state.basis[count - 1]
        store(state.gains, at, even + odd)
        mean += load(state.means, at) * load(state.basis, at)
        variance += (even + odd) * load(state.basis, at)
    return total(mean), max(total(variance), 0.0)


@inline
def _observe(state: Filter, count: int, surprise: float, variance: float) -> None:
    for at in range(0, count, LANES):
        gains = load(state.gains, at) * (1 / variance)
        store(state.means, at, load(state.means, at) + gains * surprise)
        for row in range(count):
            store(state.covariances, (row, at), load(state.covariances, (row, at)) - gains * state.gains[row])


@inline
def _likeliest(mean: float, variance: float, price: float) -> tuple[int, float]:
    """A whole number near `mean`, and its lead over the next best."""
    size = abs(mean)
    best = int64(min(max(size - variance * price, 0.0), 4096.0) + 0.5)
    lead = (0.5 + best - size) / variance + price
    if best:
        lead = min(lead, (0.5 - best + size) / variance - price)
    return (-best if mean < 0 else best), lead


@routine
def solve(state: Filter, prior: Prior, measured: np.ndarray, quantised: np.ndarray) -> int:
    """Fill `quantised` from coefficients that were `measured` with `state.doubts`. Returns a measure of the work."""
    (count, more_noise), work = _start(state), int64(0)
    for sweep in range(len(_MARGINS)):
        for position in ZIGZAG[::-1]:
            if state.states[position] == _OPEN:
                shift, doubt = _predict(state, count, position)
                mean = measured[position >> 3, position & 7] + shift
                noise, step = prior.noise[position] + more_noise, prior.steps[position]
                value, lead = _likeliest(mean / step, (doubt + noise) / (step * step), prior.prices[position])
                if lead > _MARGINS[sweep] or doubt < noise / 4:
                    quantised[position], state.states[position] = value, _DECIDED
                    _observe(state, count, value * step - mean, doubt + noise)
                elif position and not sweep:  # That it is probably small tells something too.
                    size = prior.sizes[position]
                    _observe(state, count, -mean, doubt + noise + step * step * size * (1 + 2 * size))
                work += 8 + count * (count + LANES) // 32
    return work
