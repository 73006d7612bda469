"""Ways to tell the compiler what may stay in the processor's registers, and words of eight bytes."""

from typing import Any

from pixfold.kernels.intrinsics import cgutils, intrinsic, ir, types
from pixfold.kernels.simd import INTS, _address, writable

_I64 = ir.IntType(64)


def _copy(builder: Any, target: Any, source: Any, record: Any) -> None:
    cgutils.raw_memcpy(builder, target, source, _I64(record.size), 1)


@intrinsic
def local_copy(_: Any, record: Any) -> Any:
    """A copy of a record that lasts until the calling function returns.

    No array can overlap it, so its fields stay in registers as long as only `inline` functions are given it.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_I64, -(-record.size // 8)))
        _copy(builder, room, values[0], record)
        return builder.bitcast(room, values[0].type)

    return record(record), emit


@intrinsic
def copy_record(_: Any, record: Any, source: Any) -> Any:
    """Overwrite a record with another, such as its `local_copy`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _copy(builder, values[0], values[1], record)
        return context.get_dummy_value()

    return types.void(record, record), emit


@intrinsic
def through_memory(_: Any) -> Any:
    """Make what was stored before be loaded again. That is cheaper than taking a vector apart lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.fence("seq_cst", "singlethread")
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def with_lane(_: Any, vector: Any, number: Any, value: Any) -> Any:
    """Ints with one lane replaced. Storing the lanes and loading them as a vector would stall the processor."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return INTS(INTS, types.int32, types.int32), emit


def _word_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0].layout != "C" or signature.args[0].dtype != types.uint8:
        raise TypeError(f"words need a C-ordered array of bytes, not {signature.args[0]}")
    return builder.bitcast(_address(context, builder, signature, values, 8), _I64.as_pointer())


@intrinsic
def load_big_endian(_: Any, array: Any, index: Any) -> Any:
    """Eight bytes from `array[index]` on as an int64, the first at the top. numba runs on little-endian machines."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bswap(builder.load(_word_pointer(context, builder, signature, values), align=1))

    return types.int64(array, index), emit


@intrinsic
def store_big_endian(_: Any, array: Any, index: Any, word: Any) -> Any:
    """The inverse of `load_big_endian`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(builder.bswap(values[2]), _word_pointer(context, builder, signature, values), align=1)
        return context.get_dummy_value()

    return types.void(writable(array), index, types.int64), emit


@intrinsic
def shifted_down(_: Any, word: Any, count: Any) -> Any:
    """An int64 shifted right by 0 to 63 bits, with zeros coming in."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, values: builder.lshr(*values)
