"""NumPy's .npy files."""

import ast
import math
import struct
import warnings

import numpy as np

from pixfold.axes import guess_axes
from pixfold.formats.recipe import NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.base import ArrayStep
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.weave import Placed, Span, weave
from pixfold.parts import Buffer, Samples

_MAX_HEADER_BYTES = 1 << 14
_MAX_DIMENSIONS = 32


def split_npy(data: Buffer, context: SplitContext) -> Step:
    """Codecs see the array as `numpy.load` gives it, whichever order the file has."""
    dtype, shape, fortran, start = _read_header(data)
    if dtype.hasobject:
        raise NotModelledError("it holds pickled objects")
    if dtype.itemsize == 0 or dtype.subdtype or len(shape) > _MAX_DIMENSIONS:
        raise NotModelledError("its dtype or shape is not one that pixfold stores")
    span = Span(start, math.prod(shape) * dtype.itemsize)
    array = array_at(data, [span], shape[::-1] if fortran else shape, dtype)
    context.admit(array.size, span.length)
    step: ArrayStep = Image(Samples(array.T if fortran else array, guess_axes(shape)))
    if fortran:
        step = Reorder(step, tuple(reversed(range(len(shape)))))
    return weave(data, [Placed(step, [span])])


def _read_header(data: Buffer) -> tuple[np.dtype, tuple[int, ...], bool, int]:
    """NumPy's own readers of headers leave out version 3."""
    try:
        start, length_format = (10, "<H") if data[6] == 1 else (12, "<I")
        (length,) = struct.unpack_from(length_format, data, 8)
        text = bytes(data[start : start + min(length, _MAX_HEADER_BYTES)])
        with warnings.catch_warnings(action="ignore"):
            fields = ast.literal_eval(text.decode("utf-8" if data[6] > 2 else "latin-1"))
            dtype = np.lib.format.descr_to_dtype(fields["descr"])
        shape = tuple(fields["shape"])
        if all(type(side) is int and side >= 0 for side in shape) and math.prod(filter(None, shape)) < 1 << 46:
            return dtype, shape, bool(fields["fortran_order"]), start + length
    except Exception as error:  # Neither parser documents what it raises.
        raise NotModelledError("the header is not valid") from error
    raise NotModelledError("the header is not valid")
