"""Vector operations that move values between lanes.

Frozen: part of the file format.
"""

from typing import Any

from pixfold.kernels.intrinsics import cgutils, intrinsic, ir, types
from pixfold.kernels.simd import FLOATS, INTS, LANES, emit_lane_addresses, emit_shuffle, writable

_QUAD = ir.VectorType(ir.FloatType(), 4)  # free
# Shuffles within each half of a vector are the cheap ones.
_EVENS, _ODDS = [0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15]  # frozen


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Four vectors with the 4 x 4 square in each half transposed."""
    for _ in range(2):
        vectors = [emit_shuffle(builder, vectors[n], vectors[n + 1], way) for way in (_EVENS, _ODDS) for n in (0, 2)]
    return vectors


def _shift(vector: Any, lanes: int) -> Any:
    order = list(range(LANES - lanes, 2 * LANES - lanes))
    return vector(vector, vector), lambda _, builder, __, values: emit_shuffle(builder, values[0], values[1], order)


@intrinsic
def shifted_in(_: Any, before: Any, vector: Any) -> Any:
    """`vector` moved up one lane, with the last lane of `before` in lane 0."""
    return _shift(vector, 1)


@intrinsic
def shifted_in_twice(_: Any, before: Any, vector: Any) -> Any:
    """The same for two lanes."""
    return _shift(vector, 2)


@intrinsic
def totals(_: Any, vectors: Any) -> Any:
    """Lane i is the sum of the i-th of a tuple of eight vectors: ((0 + 1) + (2 + 3)) + ((4 + 5) + (6 + 7))."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, add = cgutils.unpack_tuple(builder, values[0]), builder.fadd if vectors.dtype == FLOATS else builder.add
        halves = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
        for orders in ((_EVENS, _ODDS), (_EVENS, _ODDS), halves):
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [add(*(emit_shuffle(builder, *pair, order) for order in orders)) for pair in pairs]
        return sums[0]

    return vectors.dtype(types.UniTuple(vectors.dtype, LANES)), emit


@intrinsic
def gather_quads(_: Any, array: Any, indices: Any) -> Any:
    """The Floats at `indices`, `indices + 1`, `+ 2` and `+ 3` of a float32 array, in a quarter of the loads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = emit_lane_addresses(context, builder, array, *values)
        quads = [builder.load(builder.bitcast(pointer, _QUAD.as_pointer()), align=4) for pointer in pointers]
        joined = [emit_shuffle(builder, quads[lane], quads[lane + 4], list(range(LANES))) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, _transposed(builder, joined))

    return types.UniTuple(FLOATS, 4)(array, INTS), emit


@intrinsic
def scatter_quads(_: Any, array: Any, indices: Any, vectors: Any) -> Any:
    """The inverse of `gather_quads`, for quads that do not overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        joined = _transposed(builder, cgutils.unpack_tuple(builder, values[2]))
        for lane, pointer in enumerate(emit_lane_addresses(context, builder, array, *values[:2])):
            half = list(range(lane // 4 * 4, lane // 4 * 4 + 4))
            quad = emit_shuffle(builder, joined[lane % 4], joined[lane % 4], half)
            builder.store(quad, builder.bitcast(pointer, _QUAD.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(writable(array), INTS, types.UniTuple(FLOATS, 4)), emit


@intrinsic(prefer_literal=True)
def shifted(_: Any, vector: Any, places: Any) -> Any:
    """A vector moved up by a constant number of lanes, with zeros below."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [LANES - places.literal_value + number for number in range(LANES)]
        return emit_shuffle(builder, ir.Constant(values[0].type, None), values[0], order)

    return vector(vector, places), emit
