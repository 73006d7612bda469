"""Floats that are whole numbers times a slope, or that have so many decimals.

Frozen: part of the file format.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.varint import ByteReader, varint

LEAST, MOST = 2.0**-60, 2.0**60  # frozen: of a slope's or an offset's size, so that no result is subnormal.


class Formula(IntEnum):
    """How a float comes of a whole number n."""

    NONE = 0
    LINEAR = 1  # n * slope + offset, in float64
    SINGLE = 2  # The same in float32.
    QUOTIENT = 3  # n / slope + offset, in float64


class Scale(NamedTuple):
    formula: Formula = Formula.NONE
    slope: float = 1.0
    offset: float = 0.0

    @property
    def is_sound(self) -> bool:
        return LEAST <= abs(self.slope) <= MOST and (self.offset == 0 or LEAST <= abs(self.offset) <= MOST)

    def floats(self, whole: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """What these int64 stand for."""
        kind = np.float32 if self.formula == Formula.SINGLE else np.float64
        values: np.ndarray = whole.astype(np.float64).astype(kind, copy=False)
        (np.divide if self.formula == Formula.QUOTIENT else np.multiply)(values, kind(self.slope), out=values)
        values += kind(self.offset)
        return values.astype(dtype, copy=False)

    def write(self) -> bytes:
        return varint(self.formula) + (struct.pack("<2d", self.slope, self.offset) if self.formula else b"")

    @classmethod
    def read(cls, reader: ByteReader, dtype: np.dtype) -> "Scale":
        if not (formula := Formula(reader.bounded(0, max(Formula), "a scale's formula"))):
            return cls()
        scale = cls(formula, *struct.unpack("<2d", reader.take(16)))
        if dtype.kind != "f" or dtype.itemsize < 4 or not scale.is_sound:
            raise DamagedFileError("a tile has a scale that no encoder writes")
        return scale
