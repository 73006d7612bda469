"""Matrix products for kernels, on tiles that stay in vector registers.

Each output is summed in the order of its terms, so the shape of a tile changes only the speed.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.kernels.intrinsics import cgutils, has_avx512, intrinsic, ir, types
from pixfold.kernels.jit import routine
from pixfold.kernels.simd import emit_shuffle, writable

# frozen: arrays have room for a multiple of these rows, and are a multiple of this wide.
TILE_ROWS, TILE_COLUMNS = 8, 16
Size: TypeAlias = tuple[Any, Any, Any]  # rows, terms of a sum, columns; constants as np.int64, for one signature

_I32, _I64 = ir.IntType(32), ir.IntType(64)  # free


class ProductKind(NamedTuple):
    fused: bool
    biased: bool = False
    rounds_to: tuple[float, int, int] | None = None  # a step, and the least and most steps, which are not negative


class _Emitter:
    """Writes the loops of one product in LLVM's language."""

    def __init__(self, kind: ProductKind, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.kind, self.builder = kind, builder
        self.left, self.starts, self.right, self.biases, self.output = (
            context.make_array(signature.args[index])(context, builder, values[index]).data for index in range(5)
        )
        self.rows, self.depth, self.width = cgutils.unpack_tuple(builder, values[5])
        self.stride = values[6]
        # Eight registers of sums keep two multipliers busy, and leave enough for the operands.
        self.tile_sums = 8 * (16 if has_avx512(context) else 8)

    def emit(self) -> None:
        """Double tiles need fewer loads and waste fewer rows, so they take all the columns that they can."""
        double = self.builder.and_(self.width, _I64(-2 * TILE_COLUMNS))
        for start, stop, columns in ((_I64(0), double, 2 * TILE_COLUMNS), (double, self.width, TILE_COLUMNS)):
            with (
                cgutils.for_range_slice(self.builder, start, stop, _I64(columns)) as (column, _),
                cgutils.for_range_slice(self.builder, _I64(0), self.rows, _I64(self.tile_sums // columns)) as (top, _),
            ):
                self._tile(top, column, ir.VectorType(ir.FloatType(), columns))

    def _tile(self, top: Any, column: Any, strip: Any) -> None:
        builder = self.builder

        def place(array: Any, row: Any) -> Any:
            offset = builder.add(builder.mul(row, self.width), column)
            return builder.bitcast(builder.gep(array, [offset]), strip.as_pointer())

        start = builder.load(place(self.biases, _I64(0)), align=4) if self.kind.biased else ir.Constant(strip, None)
        rows = [builder.add(top, _I64(number)) for number in range(self.tile_sums // strip.count)]
        lefts = [builder.gep(self.left, [builder.load(builder.gep(self.starts, [row]))]) for row in rows]
        sums = [cgutils.alloca_once_value(builder, start) for _ in rows]
        with cgutils.for_range(builder, self.depth) as loop:
            weights, along = builder.load(place(self.right, loop.index), align=4), builder.mul(loop.index, self.stride)
            for pointer, total in zip(lefts, sums, strict=True):
                one = builder.insert_element(start, builder.load(builder.gep(pointer, [along])), _I32(0))
                factor = emit_shuffle(builder, one, one, [0] * strip.count)
                builder.store(self._multiply_add(factor, weights, builder.load(total)), total)
        for row, total in zip(rows, sums, strict=True):
            result = builder.load(total)
            builder.store(
                self._rounded(result, *self.kind.rounds_to) if self.kind.rounds_to else result,
                place(self.output, row),
                align=4,
            )

    def _multiply_add(self, first: Any, second: Any, addend: Any) -> Any:
        builder, strip = self.builder, first.type
        if not self.kind.fused:
            return builder.fadd(addend, builder.fmul(first, second))
        name, kind = f"llvm.fmuladd.v{strip.count}f32", ir.FunctionType(strip, [strip] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [first, second, addend])

    def _rounded(self, sums: Any, size: float, least: int, most: int) -> Any:
        builder, strip = self.builder, sums.type
        scale, half, low, high, step = (
            ir.Constant(strip, [float(value)] * strip.count) for value in (1 / size, 0.5, least, most, size)
        )
        steps = self._multiply_add(sums, scale, half)
        for comparison, limit in ((">", low), ("<", high)):
            steps = builder.select(builder.fcmp_ordered(comparison, steps, limit), steps, limit)
        return builder.fmul(builder.sitofp(builder.fptosi(steps, ir.VectorType(_I32, strip.count)), strip), step)


def product_intrinsic(kind: ProductKind) -> Any:
    """A product of this kind for kernels, called as (left, starts, right, biases, output, size, stride)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _Emitter(kind, context, builder, signature, values).emit()
        return context.get_dummy_value()

    def product(_: Any, left: Any, starts: Any, right: Any, biases: Any, output: Any, size: Any, stride: Any) -> Any:
        floats = all(array.layout == "C" and array.dtype == types.float32 for array in (left, right, biases, output))
        if not floats or starts.dtype != types.int64:
            raise TypeError("products need C-ordered arrays of float32, and starts of int64")
        return types.void(
            left, starts, right, biases, writable(output), types.UniTuple(types.int64, 3), types.int64
        ), emit

    return intrinsic(product)


_fused, _ordered = product_intrinsic(ProductKind(fused=True)), product_intrinsic(ProductKind(fused=False))


@routine
def exact_product(left: np.ndarray, starts: np.ndarray, right: np.ndarray, output: np.ndarray, size: Size) -> None:
    """Row i of `output` becomes `left[starts[i] : starts[i] + depth] @ right`. All are flat, and no sum may round."""
    _fused(left, starts, right, right, output, size, 1)


@routine
def ordered_product(
    left: np.ndarray, starts: np.ndarray, right: np.ndarray, output: np.ndarray, size: Size, stride: Any
) -> None:
    """Like `exact_product` for any values, which round alike everywhere. A row's items lie `stride` apart."""
    _ordered(left, starts, right, right, output, size, stride)
