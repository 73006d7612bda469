"""Bytes taken as an array, so that the steps for arrays can rearrange them.

Frozen: part of the file format.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, require

_MAX_AXES = 32  # frozen


@dataclass(frozen=True)
class Recast(ArrayStep):
    """The source's bytes and then `tail`, as a uint8 array whose axes have these `sides`."""

    ID = 51
    source: SizedStep
    sides: tuple[int, ...]
    tail: bytes = b""

    @property
    def shape(self) -> tuple[int, ...]:
        require(0 < len(self.sides) <= _MAX_AXES and min(self.sides) > 0, "shapes")
        require(math.prod(self.sides) == self.source.size + len(self.tail), "shapes")
        return self.sides

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8)

    def array(self) -> np.ndarray:
        size = self.size
        return Flow(itertools.chain(self.source.join(), [self.tail])).take(size).reshape(self.sides)
