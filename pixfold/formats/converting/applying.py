"""What the targets share, and the traits that can be worked into the samples themselves."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pixfold.errors import UnsupportedInputError
from pixfold.formats.picture import Colour, Picture
from pixfold.formats.steps.base import slabs
from pixfold.formats.traits import UPRIGHT, Scale, Traits
from pixfold.system.scratch import scratch_array

OWN_CHANNELS = {Colour.RGB: 3, Colour.YCBCR: 3, Colour.CMYK: 4}
# For each orientation from 1, the axes to reverse. From 5 on, rows and columns first change places.
_REVERSED = "", "X", "XY", "Y", "", "X", "XY", "Y"
_EXACT_IN_FLOAT_32 = 1 << 24


class Described(NamedTuple):
    """A picture, and those of its traits that are not yet in its samples."""

    picture: Picture
    traits: Traits


def refuse_if(condition: object, to: str, loss: str) -> None:
    """Raise, naming what the target cannot hold."""
    if condition:
        raise UnsupportedInputError(f"{to.upper()} would lose {loss}")


def channel_count(picture: Picture) -> int:
    """1 if it has no axis for channels."""
    return picture.shape[picture.axes.index("C")] if "C" in picture.axes else 1


def largest(array: np.ndarray) -> int:
    """The highest sample, found in bounded memory."""
    return max(int(array[slab].max()) for slab in slabs(array.shape, array.itemsize, array))


def in_order(picture: Picture, order: list[int]) -> Picture:
    """With axis `order[i]` as its axis i."""
    shape, axes = tuple(picture.shape[axis] for axis in order), "".join(picture.axes[axis] for axis in order)
    return replace(picture, shape=shape, axes=axes, read=lambda: picture.read().transpose(order), is_part=False)


def upright(picture: Picture, traits: Traits) -> Described:
    """Turned and mirrored as a viewer shows it."""
    if traits.orientation == UPRIGHT:
        return Described(picture, traits)
    axes, resolution, turned = picture.axes, traits.resolution, picture
    if traits.orientation > 4:
        order = list(range(len(axes)))
        order[axes.index("Y")], order[axes.index("X")] = axes.index("X"), axes.index("Y")
        turned = replace(in_order(picture, order), axes=axes)
        resolution = resolution and resolution._replace(across=resolution.down, down=resolution.across)
    reversed_axes = tuple(map(axes.index, _REVERSED[traits.orientation - 1]))
    shown = replace(turned, read=lambda: np.flip(turned.read(), reversed_axes), is_part=False)
    return Described(shown, traits._replace(orientation=UPRIGHT, resolution=resolution))


def scaled(picture: Picture, traits: Traits) -> Described:
    """As the floats that its samples stand for, with NaN for those that are missing."""
    (slope, offset), nodata = traits.scale, traits.nodata
    if traits.scale == Scale():
        return Described(picture, traits)
    whole = picture.dtype.kind in "iu" and float(slope).is_integer() and float(offset).is_integer()
    exact = whole and abs(slope) * 256**picture.dtype.itemsize + abs(offset) <= _EXACT_IN_FLOAT_32
    dtype = np.dtype(np.float32) if exact else np.result_type(picture.dtype, np.float64)

    def read() -> np.ndarray:
        stored, values = picture.read(), scratch_array(picture.shape, dtype)
        for slab in slabs(picture.shape, dtype.itemsize, stored, values):
            with np.errstate(over="ignore", invalid="ignore"):
                values[slab] = stored[slab].astype(dtype) * slope + offset
            if nodata is not None:
                values[slab][stored[slab] == nodata] = math.nan
        return values

    floats = replace(picture, dtype=dtype, read=read, maximum=0, is_part=False)
    return Described(floats, traits._replace(scale=Scale(), nodata=None if nodata is None else math.nan))
