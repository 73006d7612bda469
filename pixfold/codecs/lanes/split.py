"""Wide numbers as a coarse number, which is modelled, and low bits, which go raw.

An integer loses its `drop` lowest bits. So does a float whose exponent field is at least `floor`. A smaller one loses
more, so that all coarse numbers below there are evenly spaced in value: noise around zero then looks like noise.

Frozen: part of the file format.
"""

from dataclasses import dataclass

import numpy as np

from pixfold.codecs.planes.levels import ordered, unordered
from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError

MOST_SPECIALS = 16  # frozen
_ONE = np.uint64(1)  # frozen
_MIDDLE = np.uint64(1 << 63)  # frozen: the coarse number of the smallest positive floats.


@dataclass(frozen=True)
class Split:
    """How a channel's samples are split. With no `floor`, they are taken as ordered numbers."""

    drop: int = 0
    floor: int = 0
    zeros: int = 0  # Low bits that are 0 in every float.
    specials: tuple[int, ...] = ()  # The bits of samples, such as NaN or a fill value, that are a level each.

    def coded(self, code: NumberCode, dtype: np.dtype) -> "Split":
        """Write this split, or read and check one."""
        drop, floor, zeros, count = code.many([self.drop, self.floor, self.zeros, len(self.specials)]).tolist()
        if floor:
            fits = dtype.kind == "f" and drop + zeros <= np.finfo(dtype).nmant and floor >> np.finfo(dtype).nexp == 0
        else:
            fits = drop < 8 * dtype.itemsize and not zeros
        specials = code.many(self.specials or [0] * min(count, MOST_SPECIALS)).tolist()
        if not fits or count > MOST_SPECIALS or max(specials, default=0) >> 8 * dtype.itemsize:
            raise DamagedFileError("a channel is split in a way that no encoder writes")
        return Split(drop, floor, zeros, tuple(specials))

    def apart(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coarse numbers, and numbers whose low bits are the raw ones; both uint64."""
        if not self.floor:
            numbers = ordered(samples).astype(np.uint64)
            return numbers >> self.drop, numbers
        bits, sign = samples.view(f"u{samples.itemsize}").astype(np.uint64), 8 * samples.itemsize - 1
        fraction = np.finfo(samples.dtype).nmant - self.zeros
        size = (bits & (1 << sign) - 1) >> self.zeros
        field = size >> fraction
        lost = np.minimum(self.floor - np.minimum(field, self.floor) + self.drop, 63)
        small = ((size & (1 << fraction) - 1) | np.minimum(field, 1) << fraction) >> lost
        small[field == 0] = 0
        coarse = np.where(field >= self.floor, size - (self.floor - 1 << fraction) >> self.drop, small)
        return np.where(bits >> sign, _MIDDLE - _ONE - coarse, _MIDDLE + coarse), size

    def raw_counts(self, coarse: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """How many raw bits follow each coarse number."""
        if not self.floor:
            return np.full(coarse.shape, self.drop, np.uint64)
        size, fraction = _size(coarse), np.finfo(dtype).nmant - self.zeros
        kept = np.frexp(np.minimum(size, 1 << fraction - self.drop).astype(np.float64))[1] - 1
        return np.where(size > 0, fraction - kept, fraction + (self.floor - 1).bit_length()).astype(np.uint64)

    def joined(self, coarse: np.ndarray, counts: np.ndarray, raw: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The inverse of `apart`, as the samples' bits."""
        unsigned = np.dtype(f"u{dtype.itemsize}")
        if not self.floor:
            return unordered((coarse << self.drop | raw).astype(unsigned), dtype)
        size, fraction = _size(coarse), np.finfo(dtype).nmant - self.zeros
        # The coarse number's leading one stands for the hidden bit, and adds 1 to the exponent field.
        whole = np.where(size > 0, (size << counts | raw) + (self.floor + self.drop - counts - _ONE << fraction), raw)
        return (whole << self.zeros | (coarse < _MIDDLE).astype(np.uint64) << 8 * dtype.itemsize - 1).astype(unsigned)


def _size(coarse: np.ndarray) -> np.ndarray:
    return np.where(coarse < _MIDDLE, _MIDDLE - _ONE - coarse, coarse - _MIDDLE)
