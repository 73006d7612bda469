"""Vectors of float32 or int32 lanes for kernels: eight of them, or 32 from `simd_wide`.

They are portable LLVM vectors: each lane gives the IEEE 754 or two's complement result on every processor, whatever
instructions it has. `Floats` have + - * / and comparisons; `Ints` have + - * & | ^ << >> (arithmetic) and comparisons;
`Mask`s, which comparisons give, have & | ^ ~. A scalar operand is converted to the lanes' type and repeated.

Frozen: part of the file format.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from pixfold.kernels.intrinsics import (
    cgutils,
    intrinsic,
    ir,
    lower_builtin,
    models,
    register_model,
    type_callable,
    types,
)

LANES = 8  # frozen

Floats: TypeAlias = Any
Ints: TypeAlias = Any
Mask: TypeAlias = Any

_I32 = ir.IntType(32)  # free


class VectorType(types.Type):
    """The numba type of a vector."""

    def __init__(self, lane: Any, count: int = LANES) -> None:
        self.lane, self.count = lane, count
        super().__init__(f"{lane}x{count}")

    def of(self, lane: Any) -> "VectorType":
        """The vector of as many lanes of another type."""
        return VectorType(lane, self.count)

    @property
    def llvm(self) -> Any:
        """The matching LLVM type."""
        lanes = {types.float32: ir.FloatType(), types.int32: _I32, types.boolean: ir.IntType(1)}
        return ir.VectorType(lanes[self.lane], self.count)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


FLOATS, INTS, MASK = VectorType(types.float32), VectorType(types.int32), VectorType(types.boolean)  # free


def _kind(given: Any) -> Any:
    """FLOATS, INTS or MASK for a vector of any length, and None for a scalar."""
    return VectorType(given.lane) if isinstance(given, VectorType) else None


def _like(given: Any, lane: Any) -> VectorType:
    return given.of(lane) if isinstance(given, VectorType) else VectorType(lane)


def emit_shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """For intrinsics: these lanes of two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), order))


def emit_conversion(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    """`value` as a vector of type `wanted`: converted lane by lane, or repeated if it is a scalar."""
    if given == wanted:
        return value
    if _kind(given) == FLOATS:
        return builder.fptosi(value, wanted.llvm)
    if _kind(given) in (INTS, MASK):
        whole = builder.zext(value, wanted.of(types.int32).llvm) if _kind(given) == MASK else value
        return builder.sitofp(whole, wanted.llvm) if _kind(wanted) == FLOATS else whole
    empty = ir.Constant(wanted.llvm, None)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.lane), _I32(0))
    return emit_shuffle(builder, first, empty, [0] * wanted.count)


def _common(*operands: Any) -> Any:
    """The one vector type among these operands, if the others are scalars that fit it."""
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    scalars = (types.Integer, types.Float) if _kind(vector) == FLOATS else (types.Integer, types.Boolean)
    return vector if all(operand == vector or isinstance(operand, scalars) for operand in operands) else None


def _operands(context: Any, builder: Any, given: Any, values: Any) -> list[Any]:
    return [
        emit_conversion(context, builder, value, kind, _common(*given))
        for value, kind in zip(values, given, strict=True)
    ]


def _binary(functions: tuple[Any, ...], emitters: dict[VectorType, Callable[..., Any]], result: Any = None) -> None:
    """Teach numba `functions` on each vector type that has an emitter of (builder, left, right)."""

    def typer(_: Any) -> Callable[..., Any]:
        def resolve(left: Any, right: Any) -> Any:
            vector = _common(left, right)
            return vector.of(result or vector.lane) if _kind(vector) in emitters else None

        return resolve

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emitters[_kind(_common(*signature.args))](builder, *_operands(context, builder, signature.args, values))

    for function in functions:
        type_callable(function)(typer)
        lower_builtin(function, VectorType, VectorType)(lower)
        for scalar in (types.Number, types.Boolean):
            lower_builtin(function, VectorType, scalar)(lower)
            lower_builtin(function, scalar, VectorType)(lower)


def _comparison(symbol: str) -> dict[VectorType, Callable[..., Any]]:
    return {
        FLOATS: lambda builder, left, right: builder.fcmp_ordered(symbol, left, right),
        INTS: lambda builder, left, right: builder.icmp_signed(symbol, left, right),
    }


def _choice(symbol: str) -> dict[VectorType, Callable[..., Any]]:
    def choose(compare: Callable[..., Any]) -> Callable[..., Any]:
        return lambda builder, left, right: builder.select(compare(builder, left, right), left, right)

    return {vector: choose(compare) for vector, compare in _comparison(symbol).items()}


def minimum(left: Any, right: Any) -> Any:
    """The smaller value of each lane; `right` where either is NaN."""
    return left if left < right else right


def maximum(left: Any, right: Any) -> Any:
    """The larger value of each lane; `right` where either is NaN."""
    return left if left > right else right


_B = ir.IRBuilder  # free
_binary((operator.add, operator.iadd), {FLOATS: _B.fadd, INTS: _B.add})
_binary((operator.sub, operator.isub), {FLOATS: _B.fsub, INTS: _B.sub})
_binary((operator.mul, operator.imul), {FLOATS: _B.fmul, INTS: _B.mul})
_binary((operator.truediv, operator.itruediv), {FLOATS: _B.fdiv})
_binary((operator.and_, operator.iand), {INTS: _B.and_, MASK: _B.and_})
_binary((operator.or_, operator.ior), {INTS: _B.or_, MASK: _B.or_})
_binary((operator.xor, operator.ixor), {INTS: _B.xor, MASK: _B.xor})
_binary((operator.lshift, operator.ilshift), {INTS: _B.shl})
_binary((operator.rshift, operator.irshift), {INTS: _B.ashr})
_binary((minimum,), _choice("<"))
_binary((maximum,), _choice(">"))
for _function, _symbol in zip(
    (operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt),
    ("<", "<=", "==", "!=", ">=", ">"),
    strict=True,
):
    _binary((_function,), _comparison(_symbol), types.boolean)


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    kind = ir.FunctionType(vector, [vector] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f32"), values)


def _unary(function: Any, emitters: dict[VectorType, Callable[..., Any]]) -> None:
    type_callable(function)(lambda _: lambda value: value if _kind(value) in emitters else None)
    lower_builtin(function, VectorType)(
        lambda _, builder, call, values: emitters[_kind(call.args[0])](builder, *values)
    )


def _negated(builder: Any, value: Any) -> Any:
    return builder.sub(ir.Constant(value.type, None), value)


def _magnitude(builder: Any, value: Any) -> Any:
    return _choice(">")[INTS](builder, value, _negated(builder, value))


_unary(operator.neg, {FLOATS: _B.fneg, INTS: _negated})
_unary(operator.invert, {MASK: _B.not_, INTS: _B.not_})
_unary(abs, {FLOATS: lambda builder, value: _call(builder, "fabs", value), INTS: _magnitude})


@intrinsic
def floats(_: Any, value: Any) -> Any:
    """Floats from a scalar, Ints, or a Mask (0 or 1)."""
    wanted = _like(value, types.float32)
    return wanted(value), lambda context, builder, _, given: emit_conversion(context, builder, given[0], value, wanted)


@intrinsic
def ints(_: Any, value: Any) -> Any:
    """Ints from a scalar, a Mask (0 or 1), or Floats, which must be in range and are cut towards zero."""
    wanted = _like(value, types.int32)
    return wanted(value), lambda context, builder, _, given: emit_conversion(context, builder, given[0], value, wanted)


@intrinsic
def reinterpret(_: Any, value: Any) -> Any:
    """The same bits as the other type: Ints of Floats, or Floats of Ints."""
    other = value.of({FLOATS: types.int32, INTS: types.float32}[_kind(value)])
    return other(value), lambda _, builder, __, values: builder.bitcast(values[0], other.llvm)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes that `mask` sets, `otherwise` in the rest. One of the two may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:]))

    return _common(chosen, otherwise)(mask, chosen, otherwise), emit


@intrinsic
def exact_multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, fused where the processor can. Only for products that never round."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fmuladd", *_operands(context, builder, signature.args, values))

    return FLOATS(left, right, addend), emit


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    """The correctly rounded square root."""
    return value(value), lambda _, builder, __, values: _call(builder, "sqrt", values[0])


@intrinsic
def floor(_: Any, value: Any) -> Any:
    """Each lane rounded down."""
    return value(value), lambda _, builder, __, values: _call(builder, "floor", values[0])


@intrinsic
def mask_bits(_: Any, mask: Any) -> Any:
    """An integer with bit i set where lane i is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lane(_: Any, vector: Any, number: Any) -> Any:
    """One lane's value."""
    return vector.lane(vector, types.int32), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """The Ints 0 to 7."""
    return INTS(), lambda *_: ir.Constant(INTS.llvm, list(range(LANES)))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order: the two halves are added, then the halves of that, and so on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        add, value = builder.fadd if vector == FLOATS else builder.add, values[0]
        for half in (4, 2, 1):
            value = add(*(emit_shuffle(builder, value, value, list(range(start, start + half))) for start in (0, half)))
        return builder.extract_element(value, _I32(0))

    return vector.lane(vector), emit


def _address(context: Any, builder: Any, signature: Any, values: Any, count: int) -> Any:
    """A pointer to `count` items from `array[index]` on. Negative indices do not wrap."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        given = [(values[1], index_type)]
    if len(given) != array_type.ndim:
        raise TypeError(f"{len(given)} indices for an array of {array_type.ndim} dimensions")
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    checked = context.enable_boundscheck and count > 0
    if checked:
        last = [*indices[:-1], builder.add(indices[-1], indices[-1].type(count - 1))]
        cgutils.get_item_pointer(context, builder, array_type, array, last, boundscheck=True)
    return cgutils.get_item_pointer(context, builder, array_type, array, indices, boundscheck=checked)


def writable(array: Any) -> Any:
    """For intrinsics: the type of an array that is stored to. numba checks this only for its own stores."""
    if not array.mutable:
        raise TypeError(f"cannot store to a {array}")
    return array


def _vector_of(array: Any) -> VectorType:
    if array.layout != "C" or not (array.dtype == types.float32 or isinstance(array.dtype, types.Integer)):
        raise TypeError(f"vectors need a C-ordered array of float32 or integers, not {array}")
    return FLOATS if array.dtype == types.float32 else INTS


def _resized(builder: Any, value: Any, dtype: Any) -> Any:
    """Lanes as they were read from an array of `dtype`, as 32-bit lanes."""
    lanes = ir.VectorType(_I32, value.type.count)
    if dtype.bitwidth >= 32:
        return builder.trunc(value, lanes) if dtype.bitwidth > 32 else value
    return (builder.sext if dtype.signed else builder.zext)(value, lanes)


def loading(array: Any, index: Any, count: int) -> Any:
    """For intrinsics: the signature and the emitter of a load of `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, count)
        stored = ir.VectorType(context.get_data_type(array.dtype), count)
        return _resized(builder, builder.load(builder.bitcast(pointer, stored.as_pointer()), align=1), array.dtype)

    return VectorType(_vector_of(array).lane, count)(array, index), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight items along the last axis from `array[index]` on: Floats of float32, Ints of any integers."""
    return loading(array, index, LANES)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the lanes along the last axis from `array[index]` on. Narrow integers keep the low bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, vector.count)
        stored, value = ir.VectorType(context.get_data_type(array.dtype), vector.count), values[2]
        if array.dtype.bitwidth != 32:
            value = (builder.trunc if array.dtype.bitwidth < 32 else builder.sext)(value, stored)
        builder.store(value, builder.bitcast(pointer, stored.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.void(writable(array), index, vector.of(_vector_of(array).lane)), emit


def emit_lane_addresses(context: Any, builder: Any, array_type: Any, array: Any, indices: Any) -> list[Any]:
    """For intrinsics: a pointer into a one-dimensional array for each lane of `indices`."""
    call = types.void(array_type, types.uint32)
    numbers = [builder.extract_element(indices, _I32(number)) for number in range(LANES)]
    return [_address(context, builder, call, (array, number), 1) for number in numbers]


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """The items of a one-dimensional array at eight indices, none negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(ir.VectorType(context.get_data_type(array.dtype), LANES), None)
        for number, pointer in enumerate(emit_lane_addresses(context, builder, array, *values)):
            result = builder.insert_element(result, builder.load(pointer), _I32(number))
        return _resized(builder, result, array.dtype)

    return _vector_of(array)(array, INTS), emit


@intrinsic
def scatter(_: Any, array: Any, indices: Any, vector: Any) -> Any:
    """Write each lane to its index of a one-dimensional array. Of two lanes with one index, the later wins."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for number, pointer in enumerate(emit_lane_addresses(context, builder, array, *values[:2])):
            item = builder.extract_element(values[2], _I32(number))
            builder.store(context.cast(builder, item, vector.lane, array.dtype), pointer)
        return context.get_dummy_value()

    return types.void(writable(array), INTS, _vector_of(array)), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of `array[index]` ahead of its use."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, values, 0), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, index), emit
