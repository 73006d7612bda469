"""From a channel's samples, of any dtype, to levels: small whole numbers from 0 up that keep their order.

Frozen: part of the file format.
"""

from dataclasses import dataclass

import numpy as np

from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError
from pixfold.kernels.lookup import looked_up

PLANE_BITS = 16  # frozen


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


@dataclass(frozen=True)
class Levels:
    """Level k stands for `lowest + step * k`, or for the k-th value in use where `gaps` lists them in steps."""

    lowest: int = 0
    step: int = 1
    top: int = 0
    gaps: np.ndarray | None = None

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
        ranks = np.zeros(int(used[-1]) + 1, numbers.dtype)
        ranks[used] = np.arange(len(used))
        return looked_up(ranks, numbers)

    def to_numbers(self, levels: np.ndarray) -> np.ndarray:
        """The inverse of `to_levels`."""
        if levels.itemsize > 2 or self.top >= levels.size:
            return self._values(levels).astype(levels.dtype)
        return looked_up(self._values(np.arange(self.top + 1)), levels)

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
