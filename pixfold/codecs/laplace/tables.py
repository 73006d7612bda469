"""Laplace distributions as integer frequencies, the same on every machine.

Frozen: part of the file format.
"""

import decimal
from functools import cache

import numpy as np

from pixfold.entropy.range_coder import TOTAL
from pixfold.kernels.arrays import Float32s2D, Int64s, Int64s2D
from pixfold.kernels.jit import inline, kernel
from pixfold.onnx.fixed_point import FixedPoint

LEVELS = 256  # frozen
SAMPLE_GRID = FixedPoint(0, 0, LEVELS - 1)  # frozen
MEAN_STEPS = 16  # frozen: in one level.
MEAN_GRID = FixedPoint(4, 0, (LEVELS - 1) * MEAN_STEPS)  # frozen
LOG_SCALE_GRID = FixedPoint(4, -5 * 16, 8 * 16)  # frozen: log2 β, for β from 1/32 to 256.

_DECAY_BITS = 31  # frozen
_SHARED = TOTAL - LEVELS  # frozen: what the distribution shares out, after one count for every value.
_GUARD_BITS = 8  # frozen
_HALF = (_SHARED // 2) << _GUARD_BITS  # frozen


@cache
def decays() -> np.ndarray:
    """exp(-d / β) in 31 bits, for each β and each distance d from 0 to one level. `decimal` rounds as specified."""
    context = decimal.Context(prec=30, rounding=decimal.ROUND_HALF_EVEN, traps=[])
    table = np.empty((LOG_SCALE_GRID.high - LOG_SCALE_GRID.low + 1, MEAN_STEPS + 1), np.int64)
    table[:, 0] = 1 << _DECAY_BITS
    with decimal.localcontext(context):
        log_step = decimal.Decimal(2).ln() / (1 << LOG_SCALE_GRID.bits)
        for row, steps in enumerate(range(LOG_SCALE_GRID.low, LOG_SCALE_GRID.high + 1)):
            table[row, 1] = int((-(-steps * log_step).exp() / MEAN_STEPS).exp() * (1 << _DECAY_BITS))
    for distance in range(2, MEAN_STEPS + 1):
        table[:, distance] = table[:, distance - 1] * table[:, 1] >> _DECAY_BITS
    return table


def frequencies_less_one(mean: np.ndarray, log_scale: np.ndarray) -> np.ndarray:
    """One row of 256 a sample, as float32: the form in which constriction keeps integer frequencies as they are."""
    means = (mean.reshape(-1) * MEAN_STEPS).astype(np.int64)
    scales = (log_scale.reshape(-1) / LOG_SCALE_GRID.step).astype(np.int64) - LOG_SCALE_GRID.low
    table = np.zeros((len(means), LEVELS), np.float32)
    # The clips cost little, and keep the kernel inside its arrays even if a provider misbehaves.
    _fill(means.clip(0, MEAN_GRID.high), scales.clip(0, len(decays()) - 1), decays(), table)
    return table


@inline
def _fill_side(row: np.ndarray, centre: int, direction: int, decay: np.ndarray, distance: int) -> int:
    """Share out the mass beyond the centre's edge, which is `distance` from the mean, and return that mass."""
    tail = _HALF * decay[distance] >> _DECAY_BITS
    mass = tail >> _GUARD_BITS
    end = LEVELS - 1 if direction > 0 else 0
    if centre == end:
        return 0
    value = centre + direction
    while value != end and tail >> _GUARD_BITS:
        beyond = tail * decay[MEAN_STEPS] >> _DECAY_BITS
        row[value] = (tail >> _GUARD_BITS) - (beyond >> _GUARD_BITS)
        tail = beyond
        value += direction
    row[end] = tail >> _GUARD_BITS  # The end bin takes all that lies outside the range.
    return int(mass)


@kernel
def _fill(means: Int64s, scales: Int64s, decays: Int64s2D, table: Float32s2D) -> None:
    for sample in range(len(means)):
        # Value k owns the interval from k - 1/2 to k + 1/2.
        centre, past_edge = divmod(means[sample] + MEAN_STEPS // 2, MEAN_STEPS)
        row, decay = table[sample], decays[scales[sample]]
        below = _fill_side(row, centre, -1, decay, past_edge)
        above = _fill_side(row, centre, 1, decay, MEAN_STEPS - past_edge)
        row[centre] = _SHARED - below - above
