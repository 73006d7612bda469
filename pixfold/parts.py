"""What formats hand to codecs. Parts compare by identity, and their arrays may be mapped from disk."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Buffer: TypeAlias = bytes | bytearray | memoryview


@dataclass(frozen=True, eq=False)
class Samples:
    """An array of any dtype, byte order and strides.

    `axes` has one capital letter a dimension: Y for rows, X for columns, C for channels, and any other (T, Z...)
    for the axes of a stack. A grey picture is "YX", an interleaved colour one "YXC", pages of them "ZYXC".
    """

    array: np.ndarray
    axes: str


@dataclass(frozen=True, eq=False)
class Component:
    """One colour component of a JPEG frame."""

    blocks: np.ndarray  # int16 (rows, columns, 64): quantised coefficients in zigzag order, DC as a value
    steps: np.ndarray  # uint16 (64,): the quantisation table in zigzag order
    vertical: int  # sampling factors, 1 to 4: the blocks of this component in one coding unit
    horizontal: int


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The DCT coefficients of a JPEG frame: 1 to 4 components that all cover the same whole coding units.

    The container stores only their geometry. A codec's stream carries the blocks and the quantisation tables.
    """

    components: tuple[Component, ...]

    @property
    def units(self) -> tuple[int, int]:
        """Rows and columns of coding units."""
        first = self.components[0]
        return first.blocks.shape[0] // first.vertical, first.blocks.shape[1] // first.horizontal


Part: TypeAlias = Samples | Coefficients
