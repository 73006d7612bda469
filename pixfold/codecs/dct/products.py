"""Matrix products for kernels, on tiles of 8 rows by 16 columns that stay in vector registers.

Each output is summed in the order of its terms, so the shape of a tile changes only the speed.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pixfold.runtime.kernel import routine
from pixfold.runtime.simd import LANES

TILE_ROWS, TILE_COLUMNS = 8, 16
Size: TypeAlias = tuple[int, int, int]  # rows, terms of a sum, columns

_FLOAT, _I32 = ir.FloatType(), ir.IntType(32)
_STRIP = ir.VectorType(_FLOAT, TILE_COLUMNS)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _tile_intrinsic(fused: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, starts, right, output = (
            context.make_array(signature.args[index])(context, builder, values[index]) for index in range(4)
        )
        stride, depth, width, top, column = cgutils.unpack_tuple(builder, values[4])
        fuse = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_STRIP, [_STRIP] * 3), f"llvm.fmuladd.v{TILE_COLUMNS}f32"
        )

        def strip(array: Any, row: Any) -> Any:
            offset = builder.add(builder.mul(row, width), column)
            return builder.bitcast(builder.gep(array.data, [offset]), _STRIP.as_pointer())

        # Without 512-bit registers, eight rows of sums would spill.
        height = TILE_ROWS if "+avx512f" in context.codegen().magic_tuple()[2] else TILE_ROWS // 2
        for first in range(0, TILE_ROWS, height):
            rows = [builder.add(top, top.type(number)) for number in range(first, first + height)]
            lefts = [builder.gep(left.data, [builder.load(builder.gep(starts.data, [row]))]) for row in rows]
            sums = [cgutils.alloca_once_value(builder, ir.Constant(_STRIP, None)) for _ in rows]
            with cgutils.for_range(builder, depth) as loop:
                weights, along = builder.load(strip(right, loop.index), align=4), builder.mul(loop.index, stride)
                for pointer, total in zip(lefts, sums, strict=True):
                    empty = ir.Constant(_STRIP, None)
                    one = builder.insert_element(empty, builder.load(builder.gep(pointer, [along])), _I32(0))
                    factor, before = _shuffle(builder, one, empty, [0] * TILE_COLUMNS), builder.load(total)
                    if fused:
                        builder.store(builder.call(fuse, [factor, weights, before]), total)
                    else:
                        builder.store(builder.fadd(before, builder.fmul(factor, weights)), total)
            for row, total in zip(rows, sums, strict=True):
                builder.store(builder.load(total), strip(output, row), align=4)
        return context.get_dummy_value()

    def tile(_: Any, left: Any, starts: Any, right: Any, output: Any, place: Any) -> Any:
        if not all(array.layout == "C" and array.dtype == types.float32 for array in (left, right, output)):
            raise TypeError("products need C-ordered arrays of float32")
        return types.void(left, starts, right, output, types.UniTuple(types.intp, 5)), emit

    return intrinsic(tile)


_fused_tile, _ordered_tile = _tile_intrinsic(True), _tile_intrinsic(False)


@routine
def exact_product(left: np.ndarray, starts: np.ndarray, right: np.ndarray, output: np.ndarray, size: Size) -> None:
    """Row i of `output` becomes `left[starts[i] : starts[i] + depth] @ right`. No sum may round.

    All arrays are flat. The rows are computed in whole tiles, so `starts` and `output` must have those too.
    """
    rows, depth, width = size
    for top in range(0, rows, TILE_ROWS):
        for column in range(0, width, TILE_COLUMNS):
            _fused_tile(left, starts, right, output, (1, depth, width, top, column))


@routine
def ordered_product(
    left: np.ndarray, starts: np.ndarray, right: np.ndarray, output: np.ndarray, size: Size, stride: int
) -> None:
    """Like `exact_product` for any values, which round alike everywhere. A row's items lie `stride` apart."""
    rows, depth, width = size
    for top in range(0, rows, TILE_ROWS):
        for column in range(0, width, TILE_COLUMNS):
            _ordered_tile(left, starts, right, output, (stride, depth, width, top, column))


@intrinsic(prefer_literal=True)
def shifted(_: Any, vector: Any, places: Any) -> Any:
    """A vector moved up by a constant number of lanes, with zeros below."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [LANES - places.literal_value + number for number in range(LANES)]
        return _shuffle(builder, ir.Constant(values[0].type, None), values[0], order)

    return vector(vector, places), emit
