"""Vectors of sixteen 16-bit integers for kernels, and products of bytes.

`Shorts` have + - * << >> (arithmetic) and abs, all wrapping at 16 bits; a scalar operand is cut to 16 bits and
repeated. Each operation is defined by its portable form, and the x86 instruction that stands in gives the same bits.

Frozen: part of the file format.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from pixfold.kernels.intrinsics import (
    cgutils,
    has_avx2,
    intrinsic,
    ir,
    lower_builtin,
    models,
    register_model,
    type_callable,
    types,
)
from pixfold.kernels.simd import INTS, LANES, _address, emit_shuffle, writable

SHORT_LANES = 2 * LANES  # frozen
Shorts: TypeAlias = Any

_I8, _I16, _I32, _I64 = map(ir.IntType, (8, 16, 32, 64))  # free
_SHORTS, _BYTES, _WIDE = ir.VectorType(_I16, 16), ir.VectorType(_I8, 32), ir.VectorType(_I32, 16)  # free
# Shuffles within each half of a vector are the cheap ones.
_EVENS, _ODDS = [0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15]  # free
_HALVES = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]  # free


class ShortsType(types.Type):
    """The numba type of `Shorts`."""

    def __init__(self) -> None:
        super().__init__(f"int16x{SHORT_LANES}")


@register_model(ShortsType)
class _ShortsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: ShortsType) -> None:
        super().__init__(manager, vector, _SHORTS)


SHORTS = ShortsType()  # free


def _all(kind: Any, number: int) -> Any:
    return ir.Constant(kind, [number] * kind.count)


def _repeated(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), None)
    return emit_shuffle(builder, builder.insert_element(empty, value, _I32(0)), empty, [0] * count)


def _as_shorts(context: Any, builder: Any, value: Any, given: Any) -> Any:
    if given in (SHORTS, INTS):
        return builder.bitcast(value, _SHORTS)
    return _repeated(builder, context.cast(builder, value, given, types.int16), SHORT_LANES)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _pick(builder: Any, symbol: str, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed(symbol, left, right), left, right)


def _binary(function: Any, emitter: Callable[..., Any]) -> None:
    def resolve(left: Any, right: Any) -> Any:
        return SHORTS if left == SHORTS and (right == SHORTS or isinstance(right, types.Integer)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emitter(builder, values[0], _as_shorts(context, builder, values[1], signature.args[1]))

    type_callable(function)(lambda _: resolve)
    for right in (ShortsType, types.Integer):
        lower_builtin(function, ShortsType, right)(lower)


for _function, _emitter in {
    operator.add: ir.IRBuilder.add,
    operator.iadd: ir.IRBuilder.add,
    operator.sub: ir.IRBuilder.sub,
    operator.mul: ir.IRBuilder.mul,
    operator.lshift: ir.IRBuilder.shl,
    operator.rshift: ir.IRBuilder.ashr,
}.items():
    _binary(_function, _emitter)
type_callable(abs)(lambda _: lambda value: SHORTS if value == SHORTS else None)
lower_builtin(abs, ShortsType)(lambda _, builder, __, values: _pick(builder, ">", values[0], builder.neg(values[0])))


@intrinsic
def shorts(_: Any, value: Any) -> Any:
    """Shorts from a scalar, or the bits of Ints: each lane's low half, then its high half."""
    return SHORTS(value), lambda context, builder, _, values: _as_shorts(context, builder, values[0], value)


@intrinsic
def as_pairs(_: Any, vector: Any) -> Any:
    """The bits of Shorts as Ints."""
    return INTS(SHORTS), lambda _, builder, __, values: builder.bitcast(values[0], INTS.llvm)


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: Any, count: int) -> Any:
    """To `count` items from `array[index]` on, as one value of type `kind`."""
    if signature.args[0].layout != "C" or signature.args[0].dtype != types.int16:
        raise TypeError(f"Shorts need a C-ordered array of int16, not {signature.args[0]}")
    return builder.bitcast(_address(context, builder, signature, values, count), kind.as_pointer())


@intrinsic
def load_shorts(_: Any, array: Any, index: Any) -> Any:
    """Sixteen items along the last axis from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, _SHORTS, SHORT_LANES), align=1)

    return SHORTS(array, index), emit


@intrinsic
def store_shorts(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write sixteen items along the last axis from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values, _SHORTS, SHORT_LANES), align=1)
        return context.get_dummy_value()

    return types.void(writable(array), index, SHORTS), emit


@intrinsic
def pair_at(_: Any, array: Any, index: Any) -> Any:
    """Two items from `array[index]` on, as the low and the high half of an int32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, _I32, 2), align=1)

    return types.int32(array, index), emit


@intrinsic
def repeated_quad(_: Any, array: Any, index: Any) -> Any:
    """Four items from `array[index]` on, four times over, as pairs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = builder.load(_pointer(context, builder, signature, values, _I64, 4), align=1)
        return builder.bitcast(_repeated(builder, quad, 4), INTS.llvm)

    return INTS(array, index), emit


@intrinsic
def capped(_: Any, vector: Any, limit: Any) -> Any:
    """Each lane, or the scalar `limit` if that is smaller."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pick(builder, "<", values[0], _as_shorts(context, builder, values[1], limit))

    return SHORTS(SHORTS, limit), emit


@intrinsic
def halfway(_: Any, left: Any, right: Any) -> Any:
    """(left + right + 1) >> 1 without overflow, with the lanes taken as unsigned."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = builder.add(builder.add(*(builder.zext(value, _WIDE) for value in values)), _all(_WIDE, 1))
        return builder.trunc(builder.lshr(total, _all(_WIDE, 1)), _SHORTS)

    return SHORTS(SHORTS, SHORTS), emit


@intrinsic
def times_fraction(_: Any, vector: Any, fraction: Any) -> Any:
    """(vector * fraction + 2^14) >> 15, for a scalar `fraction`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = values[0], _as_shorts(context, builder, values[1], fraction)
        if has_avx2(context):
            return _call(builder, "llvm.x86.avx2.pmul.hr.sw", _SHORTS, *factors)
        product = builder.mul(*(builder.sext(factor, _WIDE) for factor in factors))
        return builder.trunc(builder.ashr(builder.add(product, _all(_WIDE, 1 << 14)), _all(_WIDE, 15)), _SHORTS)

    return SHORTS(SHORTS, fraction), emit


@intrinsic
def interleaved(_: Any, first: Any, second: Any) -> Any:
    """Two Shorts that hold the lanes of `first` and `second` in turn."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        orders = ([start + n // 2 + n % 2 * SHORT_LANES for n in range(SHORT_LANES)] for start in (0, LANES))
        shuffled = [emit_shuffle(builder, values[0], values[1], order) for order in orders]
        return context.make_tuple(builder, signature.return_type, shuffled)

    return types.UniTuple(SHORTS, 2)(SHORTS, SHORTS), emit


def _packed(context: Any, builder: Any, first: Any, second: Any) -> Any:
    """Ints saturated to int16, or Shorts to uint8, in x86's order: both low halves, then both high halves."""
    count = first.type.count
    name, result, low, high = ("ssdw", _SHORTS, -32768, 32767) if count == LANES else ("uswb", _BYTES, 0, 255)
    if has_avx2(context):
        return _call(builder, f"llvm.x86.avx2.pack{name}", result, first, second)
    both = emit_shuffle(builder, first, second, _middle_swapped(2 * count))
    both = _pick(builder, "<", _pick(builder, ">", both, _all(both.type, low)), _all(both.type, high))
    return builder.trunc(both, result)


def _middle_swapped(count: int) -> list[int]:
    return [quarter * count // 4 + n for quarter in (0, 2, 1, 3) for n in range(count // 4)]


@intrinsic
def narrowed(_: Any, first: Any, second: Any) -> Any:
    """The lanes of two Ints, one after the other, each saturated to 16 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = _packed(context, builder, *values)
        return emit_shuffle(builder, packed, packed, _middle_swapped(SHORT_LANES))

    return SHORTS(INTS, INTS), emit


def _compared(builder: Any, symbol: str, first: Any, second: Any, other: Any) -> Any:
    both, others = (
        emit_shuffle(builder, a, b, list(range(2 * SHORT_LANES))) for a, b in ((first, second), (other, other))
    )
    return builder.bitcast(builder.icmp_signed(symbol, both, others), _I32)


@intrinsic
def nonzero_bits(_: Any, first: Any, second: Any) -> Any:
    """An integer with bit i set where lane i of two Shorts, laid end to end, is not zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(_compared(builder, "!=", values[0], values[1], _all(_SHORTS, 0)), _I64)

    return types.int64(SHORTS, SHORTS), emit


@intrinsic
def count_above(_: Any, first: Any, second: Any, limits: Any) -> Any:
    """How many lanes of two Shorts are above the same lane of a third."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not has_avx2(context):
            return builder.zext(builder.ctpop(_compared(builder, ">", *values)), _I64)
        masks = (builder.sext(builder.icmp_signed(">", value, values[2]), _SHORTS) for value in values[:2])
        packed = _call(builder, "llvm.x86.avx2.packsswb", _BYTES, *masks)
        return builder.zext(builder.ctpop(_call(builder, "llvm.x86.avx2.pmovmskb", _I32, packed)), _I64)

    return types.int64(SHORTS, SHORTS, SHORTS), emit


@intrinsic
def count_ones(_: Any, number: Any) -> Any:
    """The number of set bits of an int64."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


def _neighbour_sums(builder: Any, vectors: list[Any]) -> list[Any]:
    pairs = zip(vectors[::2], vectors[1::2], strict=True)
    return [builder.add(*(emit_shuffle(builder, *pair, order) for order in (_EVENS, _ODDS))) for pair in pairs]


@intrinsic
def four_totals(_: Any, vectors: Any) -> Any:
    """The sum of the lanes of each of four Ints, wrapping at 32 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (halves,) = _neighbour_sums(builder, _neighbour_sums(builder, cgutils.unpack_tuple(builder, values[0])))
        sums = builder.add(*(emit_shuffle(builder, halves, halves, order[:4]) for order in _HALVES))
        totals = [builder.sext(builder.extract_element(sums, _I32(n)), _I64) for n in range(4)]
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.int64, 4)(types.UniTuple(INTS, 4)), emit


@intrinsic
def quad_sums(_: Any, vectors: Any) -> Any:
    """Four Ints from eight: lane i of result j is the sum of lanes 2j and 2j + 1 of vector i."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = _neighbour_sums(builder, cgutils.unpack_tuple(builder, values[0]))
        sides = [[emit_shuffle(builder, sums[n], sums[n + 1], order) for n in (0, 2)] for order in (_EVENS, _ODDS)]
        results = [emit_shuffle(builder, side[0], side[1], half) for half in _HALVES for side in sides]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(INTS, 4)(types.UniTuple(INTS, LANES)), emit


# A byte pair is an Ints whose lanes each hold two unsigned bytes twice over (a b a b), ready for `byte_products`.


def _byte_pairs(context: Any, builder: Any, signature: Any, packed: Any, place: Callable[[int, int], int]) -> Any:
    """`place(lane, which)` is where each of a lane's four bytes lies in its half of `packed`."""
    orders = (
        [lane // 4 * 16 + place(lane % 4, first + n % 2) for lane in range(LANES) for n in range(4)] for first in (0, 2)
    )
    pairs = [builder.bitcast(emit_shuffle(builder, packed, packed, order), INTS.llvm) for order in orders]
    return context.make_tuple(builder, signature.return_type, pairs)


@intrinsic
def byte_pairs(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Two byte pairs from four Ints, each number held within 0 and 255."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = _packed(context, builder, *(_packed(context, builder, *values[n : n + 2]) for n in (0, 2)))
        return _byte_pairs(context, builder, signature, packed, lambda lane, which: 4 * which + lane)

    return types.UniTuple(INTS, 2)(INTS, INTS, INTS, INTS), emit


@intrinsic
def byte_pairs_of_shorts(_: Any, first: Any, second: Any) -> Any:
    """A byte pair from the pairs of each of two Shorts, each number held within 0 and 255."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = _packed(context, builder, *values)
        return _byte_pairs(context, builder, signature, packed, lambda lane, n: n // 2 * 8 + 2 * lane + n % 2)

    return types.UniTuple(INTS, 2)(SHORTS, SHORTS), emit


@intrinsic
def byte_products(_: Any, unsigned: Any, signed: Any) -> Any:
    """Each lane is the sum of two products: of its bytes in the Ints `unsigned`, and in the Shorts `signed`.

    The signed bytes must lie from -64 to 64. Beyond that, x86 saturates where others wrap.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if has_avx2(context):
            return _call(builder, "llvm.x86.avx2.pmadd.ub.sw", _SHORTS, *(builder.bitcast(v, _BYTES) for v in values))
        left, right, eight = builder.bitcast(values[0], _SHORTS), values[1], _all(_SHORTS, 8)
        low = builder.mul(builder.and_(left, _all(_SHORTS, 0xFF)), builder.ashr(builder.shl(right, eight), eight))
        return builder.add(low, builder.mul(builder.lshr(left, eight), builder.ashr(right, eight)))

    return SHORTS(INTS, SHORTS), emit
