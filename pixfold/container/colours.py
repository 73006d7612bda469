"""Between a tile's planes and pixels of three or four bytes, several times as fast as NumPy's strided copies."""

import numpy as np

from pixfold.kernels.arrays import Bytes2D, Bytes3D, ReadOnly
from pixfold.kernels.jit import inline, kernel


@inline
def _weave_row(planes: np.ndarray, row: int, pixels: np.ndarray, count: int) -> None:
    first, second, third, last = planes[0, row], planes[1, row], planes[2, row], planes[count - 1, row]
    for column in range(len(first)):
        pixel = first[column], second[column], third[column], last[column]
        for channel in range(count):
            pixels[np.uint64(count * column + channel)] = pixel[channel]


@inline
def _part_row(planes: np.ndarray, row: int, pixels: np.ndarray, count: int) -> None:
    for channel in range(count):
        own = planes[channel, row]
        for column in range(len(own)):
            own[column] = pixels[np.uint64(count * column + channel)]


@kernel
def _weave(planes: ReadOnly[Bytes3D], picture: Bytes2D, top: int, start: int) -> None:
    for row in range(planes.shape[1]):
        if len(planes) == 3:  # The loop is vectorised only for a constant.
            _weave_row(planes, row, picture[top + row, start:], 3)
        else:
            _weave_row(planes, row, picture[top + row, start:], 4)


@kernel
def _part(planes: Bytes3D, picture: ReadOnly[Bytes2D], top: int, start: int) -> None:
    for row in range(planes.shape[1]):
        if len(planes) == 3:
            _part_row(planes, row, picture[top + row, start:], 3)
        else:
            _part_row(planes, row, picture[top + row, start:], 4)


def copy_colours(tile: np.ndarray, picture: np.ndarray, top: int, left: int, to_tile: bool) -> None:
    """Copy between a tile of one slice and its place in a C-ordered picture, shaped (rows, columns, channels)."""
    (_part if to_tile else _weave)(tile[0], picture.reshape(len(picture), -1), top, left * picture.shape[2])
