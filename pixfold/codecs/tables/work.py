"""The memory that the kernels work in. It is used again, since the bank's tables are in it."""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.tables.bank import BANK, CENTRES, SYMBOLS
from pixfold.codecs.tables.model import MODEL
from pixfold.codecs.tables.plans import CURSOR, OCTAVES, PLANE, USUAL_WEIGHTS
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Record
from pixfold.kernels.simd_wide import WIDE

_KEPT_BYTES = 48 << 20
UNKNOWNS = len(USUAL_WEIGHTS) + 2  # Of the scale.

STATE = np.dtype(
    [
        ("states", np.int32, WIDE),
        ("lanes", np.int32, WIDE),
        ("features", np.float32, (UNKNOWNS + 1, WIDE)),
        ("products", np.float32, (UNKNOWNS + 1, UNKNOWNS + 1, 8)),
        ("counts", np.int32, 4 * OCTAVES * CENTRES * SYMBOLS + SYMBOLS),
        ("used", np.int32, 4 * CENTRES * SYMBOLS // WIDE),
        ("solution", np.float64, UNKNOWNS),
        ("position", np.int64),  # Of the next word.
        ("model", MODEL),
        ("cursor", CURSOR),
        ("bank", BANK),
    ],
    align=True,
)
State: TypeAlias = Annotated[Record, STATE]


class Work:
    """One thread's arrays, which only grow. Give it back with `release`."""

    def __init__(self) -> None:
        self.state = aligned_zeros(1, STATE)[0]
        self.cells, self.words = np.zeros(0, np.int16), np.zeros(0, np.uint16)
        self.planes, self.symbols = np.zeros(0, PLANE), np.zeros(0, np.int32)

    def reserve(self, name: str, count: int) -> np.ndarray:
        """One of the arrays, with at least so many items. What it held may be lost."""
        array: np.ndarray = getattr(self, name)
        if len(array) < count:
            setattr(self, name, array := aligned_zeros(count, array.dtype))
        return array

    def release(self) -> None:
        """Keep it for the next tile, unless it has grown large."""
        if self.cells.nbytes + self.symbols.nbytes + self.words.nbytes + self.planes.nbytes <= _KEPT_BYTES:
            _idle.append(self)


_idle: list[Work] = []


def take_work() -> Work:
    """One that no other thread has."""
    try:
        return _idle.pop()
    except IndexError:
        return Work()
