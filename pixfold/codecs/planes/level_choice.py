"""An encoder's choice of levels. The stream records it, so a decoder never runs this and it may change."""

import math

import numpy as np

from pixfold.codecs.planes.levels import PLANE_BITS, Levels

_ROW_STRIDE = 4
_LEAST_GAIN = 0.02  # Bits a sample. Ranks bend the scale, which costs the predictors a little.


def _histogram(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if numbers.itemsize > 2 or numbers.size < 1 << (8 * numbers.itemsize - 4):
        used, counts = np.unique(numbers, return_counts=True)
        return used.astype(np.uint64), counts
    counts = np.bincount(numbers.ravel())
    return np.flatnonzero(counts).astype(np.uint64), counts[counts > 0]


def _listing_bits(gaps: np.ndarray) -> float:
    return float(np.sum(np.log2(gaps.astype(np.float64)) + 2 * (gaps > 1))) + len(gaps) / 2


def _ranks_pay(gaps: np.ndarray, counts: np.ndarray) -> bool:
    """Whether skipping the unused values should save more than listing the used ones costs."""
    widths = gaps.astype(np.float64)
    median = np.sort(widths)[[(len(widths) - 1) // 2, len(widths) // 2]].mean()  # np.median would import numpy.ma.
    saved = np.minimum(counts[:-1], counts[1:]) @ np.log2(np.minimum(widths, 4 * median))
    return bool(saved > 1.5 * _listing_bits(gaps) + _LEAST_GAIN * counts.sum())


def _ranks_smooth(numbers: np.ndarray, used: np.ndarray, step: int, gaps: np.ndarray, stride: int) -> bool:
    """Whether ranks shorten the steps between neighbours by enough, as where a wide range is used unevenly."""
    if numbers.itemsize == 1 or gaps.sum() < 1.1 * len(gaps):
        return False
    rows = numbers[..., ::stride, :]
    as_values, as_ranks = (rows - rows.min()) / float(step), np.searchsorted(used.astype(rows.dtype), rows)
    saved = np.sum(np.log2((1 + np.abs(np.diff(as_values))) / (1 + np.abs(np.diff(as_ranks)))))
    return bool(saved * numbers.size / rows.size > 2 * _listing_bits(gaps) + _LEAST_GAIN * numbers.size)


def _comb_bits(numbers: np.ndarray) -> float:
    """How much of their two lowest bits these numbers' histogram gives away."""
    fine, coarse = (counts[counts > 1] for counts in map(np.bincount, (numbers, numbers >> 2)))
    return 2 + math.fsum(np.append(fine * np.log2(fine), -coarse * np.log2(coarse)).tolist()) / len(numbers)


def moves_in_steps(values: np.ndarray, stride: int = _ROW_STRIDE) -> bool:
    """Whether the steps along rows take few sizes though the values do not, as after a lossy wavelet or DPCM."""
    rows = values[..., ::stride, :].astype(np.int32)
    steps = np.abs(np.diff(rows))
    large = steps >= 16
    if np.count_nonzero(large) < max(1024, large.size // 4):
        return False
    comb = _comb_bits(steps[large])
    return comb > 0.25 and comb > _comb_bits(rows[..., 1:][large]) + 0.25


def choose_levels(
    numbers: np.ndarray, stride: int = _ROW_STRIDE, histogram: tuple[np.ndarray, np.ndarray] | None = None
) -> Levels:
    """The scale for these ordered numbers. One row in `stride` is looked at closely."""
    used, counts = histogram or _histogram(numbers)
    if len(used) == 1:
        return Levels(int(used[0]))
    step = np.gcd.reduce(np.diff(used))
    gaps = np.diff(used) // step
    top = int(gaps.sum())
    few = len(used) <= 16 and top >= 4 * len(used)
    ranked = few or _ranks_pay(gaps, counts) or _ranks_smooth(numbers, used, int(step), gaps, stride)
    # Ranks would make equal steps unequal.
    deep = ranked and len(used) >= 256 and top >> PLANE_BITS == 0
    if ranked and not (deep and moves_in_steps((numbers[..., ::stride, :] - used[0]) // step, 1)):
        return Levels(int(used[0]), int(step), len(gaps), gaps)
    return Levels(int(used[0]), int(step), top)
