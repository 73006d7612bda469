"""Vector operations on pairs of 16-bit integers, whose products take half the instructions of float32's.

A vector of pairs is an `Ints`: the low half of each lane is its first number, and the high half its second. An int16
array viewed as int32 holds pairs in that order on every processor that numba runs on. Each operation is defined by its
portable form; the x86 instruction that stands in for it gives the same bits.

Frozen: part of the file format.
"""

from typing import Any

from pixfold.kernels.intrinsics import cgutils, has_avx2, has_avx512, intrinsic, ir, types
from pixfold.kernels.simd import INTS, LANES, emit_conversion, emit_shuffle

_I16, _I32 = ir.IntType(16), ir.IntType(32)  # free


def _x86(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), values)


def _in_registers(context: Any, builder: Any, names: tuple[str, str], halves_in: bool, *values: Any) -> Any:
    """An instruction, by its AVX2 and AVX-512 names, on each register's worth of these Ints."""
    count = values[0].type.count
    large = count > LANES and has_avx512(context)
    lanes = 2 * LANES if large else LANES
    whole, halves = ir.VectorType(_I32, lanes), ir.VectorType(_I16, 2 * lanes)
    given, result = (halves, whole) if halves_in else (whole, halves)
    pieces: list[Any] = []
    for start in range(0, count, lanes):
        operands = (emit_shuffle(builder, value, value, list(range(start, start + lanes))) for value in values)
        piece = _x86(builder, names[large], result, *(builder.bitcast(operand, given) for operand in operands))
        pieces.append(builder.bitcast(piece, whole))
    while len(pieces) > 1:
        order = list(range(2 * pieces[0].type.count))
        pieces = [emit_shuffle(builder, *pair, order) for pair in zip(pieces[::2], pieces[1::2], strict=True)]
    return pieces[0]


def _clipped(builder: Any, vector: Any, low: Any, high: Any) -> Any:
    vector = builder.select(builder.icmp_signed(">", vector, low), vector, low)
    return builder.select(builder.icmp_signed("<", vector, high), vector, high)


@intrinsic
def pair_products(_: Any, left: Any, right: Any) -> Any:
    """first * first + second * second in each lane, wrapping at 32 bits. `right` may be one int32."""
    count = 2 * left.count

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = values[0], emit_conversion(context, builder, values[1], right, left)
        if has_avx2(context):
            return _in_registers(context, builder, ("avx2.pmadd.wd", "avx512.pmaddw.d.512"), True, *values)
        halves = (builder.bitcast(value, ir.VectorType(_I16, count)) for value in values)
        products = builder.mul(*(builder.sext(half, ir.VectorType(_I32, count)) for half in halves))
        return builder.add(*(emit_shuffle(builder, products, products, list(range(n, count, 2))) for n in (0, 1)))

    return left(left, right), emit


@intrinsic
def paired(_: Any, first: Any, second: Any, low: Any, high: Any) -> Any:
    """The pairs of two Ints, each number held within the scalars `low` and `high`, which fit 16 bits."""
    count = 2 * first.count
    narrow = ir.VectorType(_I16, count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if has_avx2(context):
            packed = _in_registers(context, builder, ("avx2.packssdw", "avx512.packssdw.512"), False, *values[:2])
            order = [start + n + 4 * which for start in range(0, count, 8) for n in range(4) for which in (0, 1)]
            packed = builder.bitcast(packed, narrow)
            halves = emit_shuffle(builder, packed, packed, order)
        else:
            both = emit_shuffle(builder, values[0], values[1], [n // 2 + n % 2 * first.count for n in range(count)])
            ends = (ir.Constant(both.type, [end] * count) for end in (-(1 << 15), (1 << 15) - 1))
            halves = builder.trunc(_clipped(builder, both, *ends), narrow)
        empty = ir.Constant(narrow, None)
        bounds = (builder.insert_element(empty, bound, _I32(0)) for bound in values[2:])
        repeated = (emit_shuffle(builder, bound, empty, [0] * count) for bound in bounds)
        return builder.bitcast(_clipped(builder, halves, *repeated), first.llvm)

    return first(first, first, types.int16, types.int16), emit


@intrinsic
def permuted(_: Any, vector: Any, order: Any) -> Any:
    """Lane i is lane `order[i] & 7` of `vector`; both are Ints."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if has_avx2(context):
            return _x86(builder, "avx2.permd", INTS.llvm, *values)
        result, sources = ir.Constant(INTS.llvm, None), builder.and_(values[1], ir.Constant(INTS.llvm, [7] * LANES))
        for number in map(_I32, range(LANES)):
            item = builder.extract_element(values[0], builder.extract_element(sources, number))
            result = builder.insert_element(result, item, number)
        return result

    return INTS(INTS, INTS), emit
