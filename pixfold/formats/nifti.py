"""NIfTI-1 and NIfTI-2 files of brain imaging, with header and voxels in one file."""

import math
import struct
from typing import NamedTuple

import numpy as np

from pixfold.formats.cataloguing import label_of
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import NoPictureError, NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.weave import Placed, Span, weave
from pixfold.formats.traits import Scale, Traits
from pixfold.parts import Buffer, Samples

_VERSION_2 = 540  # A header starts with its size.
_EXTENSION_FLAG_BYTES = 4
_RGB, _RGBA = 128, 2304
_CHANNELS = {_RGB: (3,), _RGBA: (4,)}
_DTYPES = {
    **{2: "u1", 512: "u2", 768: "u4", 1280: "u8", 256: "i1", 4: "i2", 8: "i4", 1024: "i8"},
    **{16: "f4", 64: "f8", 32: "c8", 1792: "c16", _RGB: "u1", _RGBA: "u1"},
}
_MAX_AXES, _VECTOR_AXIS, _MOST_COMPONENTS = 7, 4, 4


class _NiftiHeader(NamedTuple):
    order: str
    datatype: int
    shape: tuple[int, ...]  # The axis that changes fastest in the file comes first.
    offset: int
    scale: Scale


def split_nifti(data: Buffer, context: SplitContext) -> Step:
    """Samples are unscaled, and shaped as nibabel shapes them. Colours take one more axis, the last."""
    header = _read_header(data)
    if header.datatype not in _DTYPES:
        raise NotModelledError(f"voxels of data type {header.datatype} are not modelled")
    dtype, channels = np.dtype(header.order + _DTYPES[header.datatype]), _CHANNELS.get(header.datatype, ())
    stored = header.shape[::-1] + channels
    span = Span(header.offset, math.prod(stored) * dtype.itemsize)
    array = array_at(data, [span], stored, dtype)
    context.admit(array.size, span.length)
    order = (*reversed(range(len(header.shape))), *range(len(header.shape), len(stored)))
    samples = Samples(array.transpose(order), _axes(header.shape, bool(channels)))
    image = Image(samples, Colour.RGB if channels else Colour.GREY, Alpha(header.datatype == _RGBA))
    context.labels.append(label_of(image)._replace(traits=lambda: Traits(scale=Scale() if channels else header.scale)))
    return weave(data, [Placed(Reorder(image, order), [span])])


def _axes(shape: tuple[int, ...], coloured: bool) -> str:
    """In this order a codec predicts a slice from the same slice a moment before, which beats the slice below it."""
    letters = list("XYZTUVW"[: len(shape)])
    long = [axis for axis, side in enumerate(shape) if side > 1][:2]
    for letter, axis in zip(
        "XY", long if len(long) == 2 else (), strict=False
    ):  # Surfaces and matrices have flat axes.
        letters[letters.index(letter)], letters[axis] = letters[axis], letter
    if not coloured and letters[_VECTOR_AXIS:] == ["U"] and 1 < shape[_VECTOR_AXIS] <= _MOST_COMPONENTS:
        letters[_VECTOR_AXIS] = "C"
    return "".join(letters) + "C" * coloured


def _read_header(data: Buffer) -> _NiftiHeader:
    order = "<" if data[0] else ">"
    (size,) = struct.unpack_from(order + "i", data)
    if len(data) < size:
        raise NotModelledError("the file ends before its header does")
    if size == _VERSION_2:
        datatype, count, *sides, offset, slope, intercept = struct.unpack_from(order + "12xh2x8q88xq2d", data)
    else:
        count, *sides, datatype, offset, slope, intercept, long_side = struct.unpack_from(
            order + "40x8h14xh36x3f24xi", data
        )
        # FreeSurfer has two ways to state a side that 16 bits do not hold.
        if sides[:3] == [-1, 1, 1]:
            sides[0] = long_side
        elif sides[:3] == [27307, 1, 6]:
            sides[:3] = 163842, 1, 1
    if not 0 < count <= _MAX_AXES or min(sides[:count]) < 0 or not math.isfinite(offset):
        raise NotModelledError("the header is not valid")
    if 0 in sides[:count]:
        raise NoPictureError("it holds no image")
    # A slope of zero, or one that is no number, means that there is no scale.
    scale = Scale(slope, intercept if math.isfinite(intercept) else 0) if slope and math.isfinite(slope) else Scale()
    return _NiftiHeader(order, datatype, tuple(sides[:count]), max(int(offset), size + _EXTENSION_FLAG_BYTES), scale)
