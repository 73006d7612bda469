"""Levels that are too wide for a codec's planes, as two channels: the high digit and the low.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError


class Digits(NamedTuple):
    """The high digits take their channels' places, and the low ones follow all channels."""

    shifts: dict[int, int]  # The bits of the low digit, for each channel that has two.

    def coded(self, code: NumberCode, tops: list[int], bits: int) -> "Digits":
        """Write these, or read and check those of channels with these tops, for planes of so many bits."""
        wide = [channel for channel, top in enumerate(tops) if top >> bits]
        if not wide:
            return self
        shifts = dict(zip(wide, code.many([self.shifts.get(channel, 0) for channel in wide]).tolist(), strict=True))
        if any(shift > bits or tops[channel] >> shift >> bits for channel, shift in shifts.items()):
            raise DamagedFileError("a channel has a digit that is too wide")
        return Digits(shifts)

    def tops(self, tops: list[int]) -> list[int]:
        """The largest of each digit."""
        high = [top >> self.shifts.get(channel, 0) for channel, top in enumerate(tops)]
        return high + [(1 << shift) - 1 for shift in self.shifts.values()]

    def apart(self, levels: list[np.ndarray]) -> list[np.ndarray]:
        """Each digit's levels."""
        high = [own >> self.shifts[channel] if channel in self.shifts else own for channel, own in enumerate(levels)]
        return high + [levels[channel] & (1 << shift) - 1 for channel, shift in self.shifts.items()]

    def with_room(self, levels: list[np.ndarray]) -> list[np.ndarray]:
        """These channels, and zeros for the low digits."""
        return levels + [np.zeros(levels[channel].shape, np.uint16) for channel in self.shifts]

    def join(self, digits: list[np.ndarray], tops: list[int]) -> None:
        """The inverse of `apart`, in place."""
        for (channel, shift), low in zip(self.shifts.items(), digits[len(tops) :], strict=True):
            np.minimum(digits[channel] << shift | low, tops[channel], out=digits[channel])
