"""From a channel's samples, of any dtype, to levels: small whole numbers from 0 up that keep their order."""

import math
from dataclasses import dataclass

import numpy as np

from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError

PLANE_BITS = 16
_ROW_STRIDE = 4
_LEAST_GAIN = 0.02  # Bits a sample. Ranks bend the scale, which costs the predictors a little.


def ordered(samples: np.ndarray) -> np.ndarray:
    """The samples' bits as unsigned integers that sort as the samples do."""
    bits = samples.view(f"u{samples.itemsize}")
    if samples.dtype.kind == "u":
        return bits
    sign = bits.dtype.type(1 << (8 * samples.itemsize - 1))
    return bits ^ sign if samples.dtype.kind == "i" else np.where(bits & sign, ~bits, bits ^ sign)


def unordered(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `ordered`, as unsigned integers."""
    if dtype.kind == "u":
        return numbers
    sign = numbers.dtype.type(1 << (8 * dtype.itemsize - 1))
    return numbers ^ sign if dtype.kind == "i" else np.where(numbers & sign, numbers ^ sign, ~numbers)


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
    saved = np.minimum(counts[:-1], counts[1:]) @ np.log2(np.minimum(widths, 4 * np.median(widths)))
    return bool(saved > 1.5 * _listing_bits(gaps) + _LEAST_GAIN * counts.sum())


def _ranks_smooth(numbers: np.ndarray, used: np.ndarray, step: int, gaps: np.ndarray) -> bool:
    """Whether ranks shorten the steps between neighbours by enough, as where a wide range is used unevenly."""
    if numbers.itemsize == 1 or gaps.sum() < 1.1 * len(gaps):
        return False
    rows = numbers[..., ::_ROW_STRIDE, :]
    as_values, as_ranks = (rows - rows.min()) / float(step), np.searchsorted(used.astype(rows.dtype), rows)
    saved = np.sum(np.log2((1 + np.abs(np.diff(as_values))) / (1 + np.abs(np.diff(as_ranks)))))
    return bool(saved * numbers.size / rows.size > 2 * _listing_bits(gaps) + _LEAST_GAIN * numbers.size)


def _comb_bits(numbers: np.ndarray) -> float:
    """How much of their two lowest bits these numbers' histogram gives away."""
    fine, coarse = (np.bincount(part).clip(1) for part in (numbers, numbers >> 2))
    return 2 + math.fsum([*(fine * np.log2(fine)), *(-coarse * np.log2(coarse))]) / len(numbers)


def moves_in_steps(values: np.ndarray) -> bool:
    """Whether the steps along rows take few sizes though the values do not, as after a lossy wavelet or DPCM."""
    rows = values[..., ::_ROW_STRIDE, :].astype(np.int32)
    steps = np.abs(np.diff(rows))
    large = steps >= 16
    if np.count_nonzero(large) < max(1024, large.size // 4):
        return False
    return _comb_bits(steps[large]) > _comb_bits(rows[..., 1:][large]) + 0.25


@dataclass(frozen=True)
class Levels:
    """Level k stands for `lowest + step * k`, or for the k-th value in use where `gaps` lists them in steps."""

    lowest: int = 0
    step: int = 1
    top: int = 0
    gaps: np.ndarray | None = None

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Levels":
        """The encoder's choice for these ordered numbers."""
        used, counts = _histogram(numbers)
        if len(used) == 1:
            return cls(int(used[0]))
        step = np.gcd.reduce(np.diff(used))
        gaps = np.diff(used) // step
        top = int(gaps.sum())
        few = len(used) <= 16 and top >= 4 * len(used)
        ranked = few or _ranks_pay(gaps, counts) or _ranks_smooth(numbers, used, int(step), gaps)
        # Ranks would make equal steps unequal.
        if ranked and not (len(used) >= 256 and top >> PLANE_BITS == 0 and moves_in_steps((numbers - used[0]) // step)):
            return cls(int(used[0]), int(step), len(gaps), gaps)
        return cls(int(used[0]), int(step), top)

    def coded(self, code: NumberCode, samples: int) -> "Levels":
        """Write these levels, or read those of a channel with so many samples."""
        lowest, top = code.one(self.lowest), code.one(self.top)
        step = code.one(self.step) if top else 1
        if top < 2 or not code.one(self.gaps is not None):
            return Levels(lowest, step, top)
        if top >= samples:
            raise DamagedFileError("a channel lists more values than it has samples")
        gaps = np.zeros(top, np.uint64) if self.gaps is None else self.gaps
        return Levels(lowest, step, top, NumberCode(code.coder).many(gaps))

    def _values(self, levels: np.ndarray) -> np.ndarray:
        if self.gaps is not None:
            levels = np.append(np.uint64(0), np.cumsum(self.gaps)).take(levels.astype(np.intp), mode="clip")
        return levels.astype(np.uint64) * np.uint64(self.step) + np.uint64(self.lowest)

    def to_levels(self, numbers: np.ndarray) -> np.ndarray:
        """Each number's level."""
        if self.gaps is None:
            shifted = numbers - numbers.dtype.type(self.lowest)
            return shifted if self.step == 1 else shifted // numbers.dtype.type(self.step)
        used = self._values(np.arange(self.top + 1)).astype(numbers.dtype)
        if numbers.itemsize > 2:
            return np.searchsorted(used, numbers).astype(numbers.dtype)
        return np.searchsorted(used, np.arange(int(used[-1]) + 1)).astype(numbers.dtype)[numbers]

    def to_numbers(self, levels: np.ndarray) -> np.ndarray:
        """The inverse of `to_levels`."""
        if levels.itemsize > 2 or self.top >= levels.size:
            return self._values(levels).astype(levels.dtype)
        return self._values(np.arange(self.top + 1)).astype(levels.dtype).take(levels, mode="clip")

    @property
    def digits(self) -> list[tuple[int, int]]:
        """The shift and the largest value of each plane that a level is split into, most significant first."""
        shift = max(0, self.top.bit_length() - PLANE_BITS)
        digits = [(shift, self.top >> shift)] if self.top else []
        while shift:
            bits = min(shift, PLANE_BITS)
            shift -= bits
            digits.append((shift, (1 << bits) - 1))
        return digits
