"""The planes of the `ycbcr` codec, and the chroma that pixels share.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.corrections import CELL, Window


class Pairing(NamedTuple):
    """Along rows and along columns: 0 if each pixel has its own chroma, or 1 if pairs share it, or 2 if all but the
    first pixel are in such pairs."""

    down: int = 0
    across: int = 0

    def shrunk(self, rows: int, columns: int) -> tuple[int, int]:
        """The shape of a chroma plane."""
        return (rows + self.down) // 2 if self.down else rows, (columns + self.across) // 2 if self.across else columns

    def expand(self, small: np.ndarray, planes: np.ndarray) -> None:
        """Repeat chroma into `planes`. Rows and columns are the last axes of both."""
        for rows, small_rows in members(self.down, planes.shape[-2]):
            for columns, small_columns in members(self.across, planes.shape[-1]):
                planes[..., rows, columns] = small[..., small_rows, small_columns]


def members(pairing: int, length: int) -> list[tuple[slice, slice]]:
    """Every other pixel of an axis, or all of them, each time with their chroma samples."""
    if not pairing:
        return [(slice(None), slice(None))]
    starts = 0, pairing - 1
    return [(slice(n, None, 2), slice(start, start + (length + 1 - n) // 2)) for n, start in enumerate(starts)]


class Stack:
    """Three planes of whole cells that hold a tile's slices, each below the last."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        slices, _, rows, columns = shape
        self.window = Window(0, slices * rows, 0, columns)
        self.planes = np.zeros((3, *(length + -length % CELL for length in self.window.shape)), np.uint8)
        self.pictures = self.planes[:, : slices * rows].reshape(3, slices, rows, -1)[..., :columns]
        self.tile = self.pictures.swapaxes(0, 1)
