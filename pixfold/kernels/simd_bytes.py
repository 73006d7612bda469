"""Products of bytes for 32 lanes, which take half the instructions of 16-bit ones.

`Halves` are 32 lanes of 16 bits, kept as an `Ints` of 16 lanes, so `store` and the bitwise operators take them. A lane
is a number that wraps at 16 bits, or a pair of bytes with the first in its low half.

Frozen: part of the file format.
"""

from typing import Any, TypeAlias

from pixfold.kernels.intrinsics import cgutils, has_avx2, has_avx512, intrinsic, ir, types
from pixfold.kernels.simd import INTS, Ints, VectorType, emit_conversion, emit_shuffle, loading
from pixfold.kernels.simd_wide import WIDE

Halves: TypeAlias = Ints
HALVES = WIDE // 2  # frozen: the int32 that hold them.
_HALVES = VectorType(types.int32, HALVES)  # free


def _as(builder: Any, value: Any, bits: int) -> Any:
    """The same vector, as lanes of so many bits."""
    return builder.bitcast(value, ir.VectorType(ir.IntType(bits), value.type.count * value.type.element.width // bits))


def _repeated(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), None)
    return emit_shuffle(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), empty, [0] * count)


def _all(like: Any, number: int) -> Any:
    return ir.Constant(like.type, [number] * like.type.count)


def _products(context: Any, builder: Any, unsigned: Any, signed: Any) -> Any:
    if not has_avx2(context):
        left, right = _as(builder, unsigned, 16), _as(builder, signed, 16)
        eight = _all(left, 8)
        low = builder.mul(builder.and_(left, _all(left, 0xFF)), builder.ashr(builder.shl(right, eight), eight))
        return builder.add(low, builder.mul(builder.lshr(left, eight), builder.ashr(right, eight)))
    operands = _as(builder, unsigned, 8), _as(builder, signed, 8)
    count = operands[0].type.count
    size, name = (64, "avx512.pmaddubs.w.512") if count == 64 and has_avx512(context) else (32, "avx2.pmadd.ub.sw")
    kind = ir.FunctionType(ir.VectorType(ir.IntType(16), size // 2), [ir.VectorType(ir.IntType(8), size)] * 2)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}")
    pieces = [
        builder.call(function, [emit_shuffle(builder, one, one, list(range(at, at + size))) for one in operands])
        for at in range(0, count, size)
    ]
    return emit_shuffle(builder, pieces[0], pieces[-1], list(range(count // 2)))


@intrinsic
def load_halves(_: Any, array: Any, index: Any) -> Any:
    """16 items of an int32 array, along the last axis from `array[index]` on."""
    return loading(array, index, HALVES)


@intrinsic
def halves(_: Any, value: Any) -> Any:
    """One int32, which is two lanes, over and over."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_conversion(context, builder, values[0], value, _HALVES)

    return _HALVES(value), emit


@intrinsic
def add_byte_products(_: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """Each lane of `sums` plus the two products of its bytes in `unsigned` and in `signed`.

    The vectors are Halves, or Ints with half as many lanes. A factor may be a scalar of 16 or 32 bits, which is
    repeated. The signed bytes must lie from -64 to 64: beyond that, x86 saturates where others wrap.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = [
            value if kind == sums else _repeated(builder, value, 32 * sums.count // kind.bitwidth)
            for value, kind in zip(values[1:], (unsigned, signed), strict=True)
        ]
        return _as(builder, builder.add(_as(builder, values[0], 16), _products(context, builder, *factors)), 32)

    return sums(sums, unsigned, signed), emit


@intrinsic
def multiplied(_: Any, vector: Any, factor: Any) -> Any:
    """Each lane of 16 bits times a scalar."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _as(builder, values[0], 16)
        return _as(builder, builder.mul(lanes, _repeated(builder, values[1], lanes.type.count)), 32)

    return vector(vector, types.int16), emit


@intrinsic
def widened(_: Any, vector: Any) -> Any:
    """Halves as 32 signed Ints."""
    wanted = VectorType(types.int32, WIDE)
    return wanted(_HALVES), lambda _, builder, __, values: builder.sext(_as(builder, values[0], 16), wanted.llvm)


@intrinsic
def as_byte_pairs(_: Any, first: Any, second: Any, shift: Any, low: Any, high: Any) -> Any:
    """The pairs of two Halves, or of two vectors of 32 Ints: each number shifted right, then held within bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalars, narrow = [_repeated(builder, value, WIDE) for value in values[2:]], []
        for vector in values[:2]:
            lanes = builder.ashr(_as(builder, vector, scalar.bitwidth), scalars[0])
            lanes = builder.select(builder.icmp_signed(">", lanes, scalars[1]), lanes, scalars[1])
            lanes = builder.select(builder.icmp_signed("<", lanes, scalars[2]), lanes, scalars[2])
            narrow.append(builder.trunc(lanes, ir.VectorType(ir.IntType(8), WIDE)))
        order = [n // 2 + n % 2 * WIDE for n in range(2 * WIDE)]
        return _as(builder, emit_shuffle(builder, narrow[0], narrow[1], order), 32)

    scalar = types.int16 if first == _HALVES else types.int32
    return _HALVES(first, first, scalar, scalar, scalar), emit


@intrinsic
def bytes_apart(_: Any, pairs: Any) -> Any:
    """The first and the second bytes of 32 pairs, each as the bits of an Ints."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = _as(builder, values[0], 8)
        apart = [emit_shuffle(builder, both, both, list(range(start, 2 * WIDE, 2))) for start in (0, 1)]
        return context.make_tuple(builder, signature.return_type, [_as(builder, one, 32) for one in apart])

    return types.UniTuple(INTS, 2)(_HALVES), emit


@intrinsic
def where_nonzero(_: Any, test: Any, pairs: Any) -> Any:
    """The bytes of `pairs`, with 0 where the same byte of `test` is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tested, given = (_as(builder, value, 8) for value in values)
        zeros = _all(given, 0)
        return _as(builder, builder.select(builder.icmp_signed("==", tested, zeros), zeros, given), 32)

    return _HALVES(_HALVES, _HALVES), emit
