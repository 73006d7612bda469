"""The few samples that fall between the values which all the others take.

A camera's tone curve leaves such a comb of values, and its mended pixels do not keep to it.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError


class Strays(NamedTuple):
    """What is added to some samples' 16 bits, once they are decoded."""

    places: np.ndarray = np.zeros(0, np.int64)  # Rising, in the flat channel.
    moves: np.ndarray = np.zeros(0, np.int16)

    def coded(self, code: NumberCode, samples: int) -> "Strays":
        """Write these strays, or read and check those of a channel with so many samples."""
        count = code.one(len(self.places))
        if not count:
            return self
        if count > samples:
            raise DamagedFileError("a channel lists more strays than it has samples")
        gaps = NumberCode(code.coder).many(np.resize(np.diff(self.places, prepend=-1) - 1, count))
        moves = NumberCode(code.coder).signed(np.resize(self.moves, count)).astype(np.int16)
        places = np.cumsum(np.minimum(gaps, samples).astype(np.int64) + 1) - 1
        if places[-1] >= samples:
            raise DamagedFileError("a channel lists a stray beyond its samples")
        return Strays(places, moves)

    def taken_from(self, samples: np.ndarray) -> np.ndarray:
        """The samples without these moves."""
        if not len(self.places):
            return samples
        others = samples.copy()
        others.view(np.int16).flat[self.places] -= self.moves
        return others

    def add_to(self, samples: np.ndarray) -> None:
        """The inverse of `taken_from`, in place."""
        if len(self.places):
            samples.view(np.int16).flat[self.places] += self.moves
