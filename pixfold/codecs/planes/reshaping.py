"""The shape in which a tile is coded, and the order of its channels.

Frozen: part of the file format.
"""

import numpy as np

_SMALL_PLANE, _MANY_PLANES = 256, 16  # frozen
_THIN, _LONG, _STRIP = 32, 2048, 512  # frozen


class Reshaping:
    """Wavefronts need planes with some width and height: many tiny ones are joined, and a long thin one is folded."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        slices, channels, rows, columns = self.original = shape
        self.joins_slices = rows * columns < _SMALL_PLANE and slices * channels > _MANY_PLANES
        if self.joins_slices:
            slices, rows = 1, slices * rows
            if rows * columns < _SMALL_PLANE and channels > _MANY_PLANES:
                channels, rows = 1, channels * rows
        self.joined = (slices, channels, rows, columns)
        self.folds = min(rows, columns) < _THIN and max(rows, columns) > _LONG
        self.turns = self.folds and rows > columns
        self.thickness, self.length = sorted((rows, columns))
        self.strips = -(-self.length // _STRIP)
        if self.folds:
            rows, columns = self.strips * self.thickness, -(-self.length // self.strips)
        self.shape, self.changes = (slices, channels, rows, columns), self.joins_slices or self.folds

    def apply(self, tile: np.ndarray) -> np.ndarray:
        """The tile in its new shape. The last strip of a folded plane is filled up with its last column."""
        tile = (tile.swapaxes(0, 1) if self.joins_slices else tile).reshape(self.joined)
        if not self.folds:
            return tile
        spare = self.strips * self.shape[3] - self.length
        tile = np.pad(tile.swapaxes(2, 3) if self.turns else tile, [(0, 0)] * 3 + [(0, spare)], "edge")
        return tile.reshape(*self.shape[:2], self.thickness, self.strips, -1).swapaxes(2, 3).reshape(self.shape)

    def undo(self, tile: np.ndarray) -> np.ndarray:
        """The inverse of `apply`."""
        if self.folds:
            tile = tile.reshape(*self.shape[:2], self.strips, self.thickness, -1).swapaxes(2, 3)
            tile = tile.reshape(*self.shape[:2], self.thickness, -1)[..., : self.length]
            tile = tile.swapaxes(2, 3) if self.turns else tile
        slices, channels, rows, columns = self.original
        return tile.reshape(channels, slices, rows, columns).swapaxes(0, 1) if self.joins_slices else tile


def channel_order(channels: int) -> list[int]:
    """Green goes first, as the best reference for red and for blue."""
    return [1, 0, *range(2, channels)] if channels in (3, 4) else list(range(channels))
