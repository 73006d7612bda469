"""Rows of 32 int16 in memory, and the way between them and 32-bit lanes.

A *row* is an `Ints` of 16 lanes that holds the bits of 32 items. Two rows may be added while no item's sum carries.
Widening is cheap only within each 16 bytes, so a vector of 32 lanes has the items in the *dealt* order, `DEALT`.

Frozen: part of the file format.
"""

from typing import Any

from pixfold.kernels.intrinsics import cgutils, has_avx2, intrinsic, ir, types
from pixfold.kernels.simd import INTS, LANES, VectorType, _address, emit_conversion, emit_shuffle
from pixfold.kernels.simd_pairs import _in_registers, _x86
from pixfold.kernels.simd_wide import WIDE

DEALT = tuple(start + n for half in (0, 4) for start in range(half, WIDE, 8) for n in range(4))  # frozen

_I8, _I16, _I32, _I64 = map(ir.IntType, (8, 16, 32, 64))  # free
_ROW, _WIDE = VectorType(types.int32, WIDE // 2), VectorType(types.int32, WIDE)  # free


def _pointer(context: Any, builder: Any, signature: Any, values: Any, item: Any, count: int) -> Any:
    """To a vector of `count` items from `array[index]` on."""
    if signature.args[0].layout != "C" or signature.args[0].dtype.bitwidth != item.width:
        raise TypeError(f"this needs a C-ordered array of {item.width}-bit items, not {signature.args[0]}")
    return builder.bitcast(
        _address(context, builder, signature, values, count), ir.VectorType(item, count).as_pointer()
    )


def _pieces(builder: Any, vector: Any, count: int) -> list[Any]:
    starts = range(0, vector.type.count, count)
    return [emit_shuffle(builder, vector, vector, list(range(start, start + count))) for start in starts]


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        order = list(range(2 * pieces[0].type.count))
        pieces = [emit_shuffle(builder, *pair, order) for pair in zip(pieces[::2], pieces[1::2], strict=True)]
    return pieces[0]


@intrinsic
def load_row(_: Any, array: Any, index: Any) -> Any:
    """The row from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.load(_pointer(context, builder, signature, values, _I16, WIDE), align=1)
        return builder.bitcast(items, _ROW.llvm)

    return _ROW(array, index), emit


@intrinsic
def dealt(_: Any, first: Any, second: Any) -> Any:
    """The pairs of two rows' items."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.bitcast(value, ir.VectorType(_I16, WIDE)) for value in values]
        order = [item + WIDE * which for item in DEALT for which in (0, 1)]
        return builder.bitcast(emit_shuffle(builder, rows[0], rows[1], order), _WIDE.llvm)

    return _WIDE(_ROW, _ROW), emit


@intrinsic
def store_dealt(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write 32 lanes as the row from `array[index]` on, each held within the range of int16."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if has_avx2(context):
            names, halves = ("avx2.packssdw", "avx512.packssdw.512"), _pieces(builder, values[2], WIDE // 2)
            items = builder.bitcast(_in_registers(context, builder, names, False, *halves), ir.VectorType(_I16, WIDE))
        else:
            held = emit_shuffle(builder, values[2], values[2], [DEALT.index(item) for item in range(WIDE)])
            for symbol, end in (">", -(1 << 15)), ("<", (1 << 15) - 1):
                ends = ir.Constant(held.type, [end] * WIDE)
                held = builder.select(builder.icmp_signed(symbol, held, ends), held, ends)
            items = builder.trunc(held, ir.VectorType(_I16, WIDE))
        builder.store(items, _pointer(context, builder, signature, values, _I16, WIDE), align=1)
        return context.get_dummy_value()

    return types.void(array, index, _WIDE), emit


@intrinsic
def alternating(_: Any, array: Any, index: Any) -> Any:
    """The two pairs of int16 from `array[index]` on: one in the even lanes of 32, and one in the odd."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.load(_pointer(context, builder, signature, values, _I16, 4), align=1)
        one = builder.bitcast(items, ir.VectorType(_I64, 1))
        return builder.bitcast(emit_shuffle(builder, one, one, [0] * (WIDE // 2)), _WIDE.llvm)

    return _WIDE(array, index), emit


@intrinsic
def move_four(_: Any, array: Any, target: Any, source: Any) -> Any:
    """Copy four int16 within an array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to, since = (_pointer(context, builder, signature, (values[0], index), _I16, 4) for index in values[1:])
        builder.store(builder.load(since, align=1), to, align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64), emit


@intrinsic
def transpose_square(_: Any, source: Any, start: Any, pitch: Any, target: Any, place: Any, stride: Any) -> Any:
    """Copy 8 x 8 int16, transposed. Their lines are `pitch` apart in the source, and `stride` in the target."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def line(kind: Any, number: int, array: Any, first: Any, apart: Any) -> Any:
            index = builder.add(first, builder.mul(apart, _I64(number)))
            return _pointer(context, builder, types.void(kind, types.int64), (array, index), _I16, LANES)

        lines = [builder.load(line(source, number, *values[:3]), align=1) for number in range(LANES)]
        for width in (1, 2, 4):
            runs = [[*range(at, at + width), *range(LANES + at, LANES + at + width)] for at in range(0, LANES, width)]
            order = [item for run in runs for item in run]
            firsts = [number for number in range(LANES) if not number & width]
            lines = [
                emit_shuffle(builder, lines[first], lines[first + width], half)
                for first in firsts
                for half in (order[:LANES], order[LANES:])
            ]
        for number, items in enumerate(lines):
            builder.store(items, line(target, number, *values[3:]), align=1)
        return context.get_dummy_value()

    return types.void(source, types.int64, types.int64, target, types.int64, types.int64), emit


@intrinsic
def looked_up(_: Any, array: Any, index: Any, places: Any) -> Any:
    """In each of 32 lanes, one of the 16 bytes from `array[index]` on. The `places` are from 0 to 15."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = builder.load(_pointer(context, builder, signature, values, _I8, 16), align=1)
        if not has_avx2(context):
            result = ir.Constant(_WIDE.llvm, None)
            for number in map(_I32, range(WIDE)):
                item = builder.extract_element(table, builder.extract_element(values[2], number))
                result = builder.insert_element(result, builder.zext(item, _I32), number)
            return result
        twice = emit_shuffle(builder, table, table, [*range(16)] * 2)
        marked = builder.or_(values[2], ir.Constant(_WIDE.llvm, [-0x7F7F8000] * WIDE))  # A set top bit gives 0.
        orders = (builder.bitcast(piece, twice.type) for piece in _pieces(builder, marked, LANES))
        found = (_x86(builder, "avx2.pshuf.b", twice.type, twice, order) for order in orders)
        return _joined(builder, [builder.bitcast(piece, INTS.llvm) for piece in found])

    return _WIDE(array, index, _WIDE), emit


@intrinsic
def quarters(_: Any, vector: Any) -> Any:
    """32 lanes as four Ints."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, _pieces(builder, values[0], LANES))

    return types.UniTuple(VectorType(vector.lane), 4)(vector), emit


@intrinsic
def of_quarters(_: Any, vectors: Any) -> Any:
    """The inverse of `quarters`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _joined(builder, cgutils.unpack_tuple(builder, values[0]))

    return _WIDE(types.UniTuple(INTS, 4)), emit


@intrinsic
def unsigned_shift(_: Any, vector: Any, count: Any) -> Any:
    """Ints shifted right by 0 to 31 bits, with zeros coming in."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.lshr(values[0], emit_conversion(context, builder, values[1], count, vector))

    return vector(vector, count), emit
