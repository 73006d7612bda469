"""The pixels coded so far, and the operations on colours that every stage uses.

Frozen: part of the file format.
"""

import operator
from typing import Any, NamedTuple

import numpy as np

from pixfold.kernels.arrays import Int64s, Uint16s
from pixfold.kernels.intrinsics import cgutils, intrinsic, ir, types
from pixfold.kernels.simd import LANES, emit_shuffle

SAMPLE_BITS = 16  # frozen
SAMPLE_MASK = (1 << SAMPLE_BITS) - 1  # frozen

_MAX_CELLS = 1 << 29  # free: the index of a sample must fit an int32.
_I64 = ir.IntType(64)  # free


class Canvas(NamedTuple):
    """All rows of all slices end to end, with a cell of padding at both ends of each, after four rows of zeros."""

    colours: Int64s  # channel c is in bits 16 c and up
    samples: Uint16s  # the same memory as uint16
    stride: int  # from a pixel to the one below it
    start: int  # the first pixel


def new_canvas(slices: int, rows: int, columns: int) -> Canvas:
    """A canvas of zeros."""
    stride = columns + 2
    start = 4 * stride + 5
    cells = start + slices * rows * stride
    if cells >= _MAX_CELLS:
        raise ValueError(f"a drawn tile cannot have {slices} slices of {rows} x {columns} pixels")
    colours = np.zeros(cells, np.int64)
    colours[::512] = 0  # A page that is read before it is written faults twice.
    return Canvas(colours, colours.view(np.uint16), stride, start)


# These are intrinsics because numba takes a tenth of a second to compile each form of even the smallest function.
@intrinsic
def cell(_: Any, colours: Any, position: Any) -> Any:
    """`colours[position]`, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_function(operator.getitem, signature)(builder, values)

    return types.int64(colours, types.uint64), emit


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """As `int.bit_length`, for a number that is not negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(_I64(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@intrinsic
def mix(_: Any, key: Any, value: Any) -> Any:
    """A 63-bit hash of both, whose high bits are the best."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        folded = builder.xor(values[0], builder.lshr(values[0], _I64(32)))
        return builder.lshr(builder.mul(builder.add(folded, values[1]), _I64(0x2545F4914F6CDD1D)), _I64(1))

    return types.int64(types.int64, types.int64), emit


@intrinsic
def equal_bits(_: Any, colours: Any, position: Any, colour: Any) -> Any:
    """An integer with bit i set where `colours[position + i]` is `colour`, for i below 8."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, vector = context.make_array(colours)(context, builder, values[0]), ir.VectorType(_I64, LANES)
        _, first = (
            cgutils.get_item_pointer(context, builder, colours, array, [index], boundscheck=context.enable_boundscheck)
            for index in (builder.add(values[1], _I64(LANES - 1)), values[1])
        )
        one = builder.insert_element(vector(None), values[2], _I64(0))
        loaded = builder.load(builder.bitcast(first, vector.as_pointer()), align=1)
        equal = builder.icmp_signed("==", loaded, emit_shuffle(builder, one, one, [0] * LANES))
        return builder.zext(builder.bitcast(equal, ir.IntType(LANES)), _I64)

    return types.int64(colours, types.int64, types.int64), emit
