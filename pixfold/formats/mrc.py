"""MRC and CCP4 files of electron microscopy, with the header of 2014 or an older one."""

import math
import struct
from typing import NamedTuple

import numpy as np

from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NoPictureError, NotModelledError, Plain, SplitContext, Step
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import Flow
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.nibbles import Nibbles, swap_halves
from pixfold.formats.steps.raster import Geometry, Layout, Raster
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_HEADER_BYTES = 1024
_FOUR_BITS = 101
_DTYPES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2", _FOUR_BITS: "u1"}
_IMAGE_STACK, _VOLUME_STACKS = 0, range(401, 631)  # Space groups.


class _MrcHeader(NamedTuple):
    order: str
    columns: int
    rows: int
    sections: int
    mode: int
    sections_a_volume: int
    space_group: int
    extended_bytes: int

    @property
    def shape(self) -> tuple[int, ...]:
        depth = self.sections_a_volume
        if self.space_group in _VOLUME_STACKS and depth and self.sections % depth == 0:
            return self.sections // depth, depth, self.rows, self.columns
        if self.space_group == _IMAGE_STACK and self.sections == 1:
            return self.rows, self.columns
        return self.sections, self.rows, self.columns


def split_mrc(data: Buffer, context: SplitContext) -> Step:
    """Samples are in the file's order, shaped as the mrcfile library shapes them."""
    header = _read_header(data)
    if header.mode not in _DTYPES:
        raise NotModelledError(f"samples of mode {header.mode} are not modelled")
    shape, dtype = header.shape, np.dtype(header.order + _DTYPES[header.mode])
    if not all(shape):
        raise NoPictureError("it holds no image")
    offset, axes = _HEADER_BYTES + header.extended_bytes, "TZYX"[-len(shape) :]
    if header.mode == _FOUR_BITS:
        return weave(data, [_split_four_bits(data, offset, shape, axes, context)])
    span = Span(offset, math.prod(shape) * dtype.itemsize)
    array = array_at(data, [span], shape, dtype)
    context.admit(array.size, span.length)
    return weave(data, [Placed(Image(Samples(array, axes), Colour.GREY), [span])])


def _split_four_bits(data: Buffer, offset: int, shape: tuple[int, ...], axes: str, context: SplitContext) -> Placed:
    """Each row starts on a whole byte."""
    span, layout = Span(offset, math.prod(shape[:-1]) * -(-shape[-1] // 2)), Layout(False, bits=4)
    (packed,) = contents(data, [span])
    context.admit(math.prod(shape), span.length)
    with context.budget.charged():
        array = scratch_array(shape, np.uint8)
    padding = Geometry(layout, shape, array.dtype).read(Flow(map(swap_halves, Plain(packed).join())), array)
    return Placed(Nibbles(Raster(Image(Samples(array, axes), Colour.GREY, maximum=15), layout, padding)), [span])


def _read_header(data: Buffer) -> _MrcHeader:
    """Old headers do not state their byte order, and some new ones misstate it. The right one gives small numbers."""
    if len(data) < _HEADER_BYTES:
        raise NotModelledError("the file ends before its header does")
    readings = (_MrcHeader(order, *struct.unpack_from(order + "4I20xI48x2I", data)) for order in "<>")
    return min(readings, key=lambda header: (header.mode, header.columns * header.rows * header.sections))
