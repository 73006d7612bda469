"""Vector operations that move values between lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pixfold.runtime.simd import FLOATS, INTS, LANES, emit_lane_addresses, emit_shuffle

_PAIR = ir.IntType(64)
# Shuffles within each half of a vector are the cheap ones, so pairs travel in this order of lanes.
_PAIR_LANES = ((0, 1, 4, 5), (2, 3, 6, 7))
_EVENS, _ODDS = [0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15]


@intrinsic
def shifted_in(_: Any, before: Any, vector: Any) -> Any:
    """`vector` moved up one lane, with the last lane of `before` in lane 0."""
    order = list(range(LANES - 1, 2 * LANES - 1))
    return vector(vector, vector), lambda _, builder, __, values: emit_shuffle(builder, *values, order)


@intrinsic
def totals(_: Any, vectors: Any) -> Any:
    """Lane i is the sum of the i-th of a tuple of eight Floats: ((0 + 1) + (2 + 3)) + ((4 + 5) + (6 + 7))."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = cgutils.unpack_tuple(builder, values[0])
        halves = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
        for orders in ((_EVENS, _ODDS), (_EVENS, _ODDS), halves):
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [builder.fadd(*(emit_shuffle(builder, *pair, order) for order in orders)) for pair in pairs]
        return sums[0]

    return FLOATS(types.UniTuple(FLOATS, LANES)), emit


@intrinsic
def gather_pairs(_: Any, array: Any, indices: Any) -> Any:
    """`(array[indices], array[indices + 1])` of a float32 array, in half the loads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers, mixed = emit_lane_addresses(context, builder, array, *values), []
        for lanes in _PAIR_LANES:
            pairs = ir.Constant(ir.VectorType(_PAIR, len(lanes)), None)
            for place, lane in enumerate(lanes):
                pair = builder.load(builder.bitcast(pointers[lane], _PAIR.as_pointer()), align=4)
                pairs = builder.insert_element(pairs, pair, _PAIR(place))
            mixed.append(builder.bitcast(pairs, FLOATS.llvm))
        results = [emit_shuffle(builder, *mixed, order) for order in (_EVENS, _ODDS)]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(FLOATS, 2)(array, INTS), emit


@intrinsic
def scatter_pairs(_: Any, array: Any, indices: Any, firsts: Any, seconds: Any) -> Any:
    """The inverse of `gather_pairs`, for pairs that do not overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = emit_lane_addresses(context, builder, array, *values[:2])
        for lanes in _PAIR_LANES:
            mixed = emit_shuffle(builder, *values[2:], [lane + side for lane in lanes for side in (0, LANES)])
            pairs = builder.bitcast(mixed, ir.VectorType(_PAIR, len(lanes)))
            for place, lane in enumerate(lanes):
                target = builder.bitcast(pointers[lane], _PAIR.as_pointer())
                builder.store(builder.extract_element(pairs, _PAIR(place)), target, align=4)
        return context.get_dummy_value()

    return types.void(array, INTS, FLOATS, FLOATS), emit
