"""A picture as its file stores it, with what a viewer needs to show it.

Frozen: part of the file format.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from pixfold.errors import UnsupportedInputError
from pixfold.parts import Samples


class Colour(enum.IntEnum):
    """What a picture's channels stand for. The numbers are stored in recipes."""

    UNKNOWN = 0  # The file is an array, and says nothing.
    GREY = 1
    INVERTED_GREY = 2  # Zero is white.
    RGB = 3
    CMYK = 4
    YCBCR = 5
    PALETTE = 6
    OTHER = 7  # The file has a meaning that is not among these, such as Lab.


class Alpha(enum.IntEnum):
    """What the channel after the colour's own stands for. The numbers are stored in recipes."""

    NONE = 0
    STRAIGHT = 1
    PREMULTIPLIED = 2


@dataclass(frozen=True, eq=False)
class Picture:
    """One picture or stack. Everything but `read` and `array` is known before any part is decoded."""

    shape: tuple[int, ...]
    dtype: np.dtype  # In the machine's byte order, unless the file is itself an array.
    axes: str
    parts: tuple[Samples, ...]  # These must be decoded before the samples are read.
    read: Callable[[], np.ndarray]  # The samples without a copy where possible: any strides and byte order.
    colour: Colour = Colour.UNKNOWN
    alpha: Alpha = Alpha.NONE
    maximum: int = 0  # The value of full intensity, or 0 where that is the dtype's largest or is not stated.
    palettes: tuple[np.ndarray, ...] = ()  # (entries, 3 or 4) uint8 or uint16: one for all frames, or one a frame.
    transparent: tuple[int, ...] = ()  # The grey or RGB value that stands for a transparent pixel.
    name: str = ""  # Where its file gives it one.
    is_part: bool = False  # Whether its samples are its one part as it is, so that each tile is a region of them.

    @property
    def array(self) -> np.ndarray:
        """The samples in C order, as `dtype`."""
        return np.asarray(self.read(), self.dtype, order="C")


@dataclass(frozen=True)
class Kept:
    """A picture that is only kept as bytes. It has its place among the others, and asking for its samples raises."""

    index: int
    name: str
    reason: str

    @property
    def error(self) -> UnsupportedInputError:
        """What asking for its samples raises."""
        named = f" ({self.name[-200:]!r})" if self.name else ""
        return UnsupportedInputError(f"picture {self.index}{named} is only kept, so restore the file: {self.reason}")

    @property
    def array(self) -> NoReturn:
        """Raises UnsupportedInputError."""
        raise self.error

    def read(self) -> NoReturn:
        """Raises UnsupportedInputError."""
        raise self.error
