"""Vectors of 32 lanes. They take the lane-by-lane operations of `simd` and `simd_pairs`, and never mix with eight.

Frozen: part of the file format.
"""

from typing import Any

from pixfold.kernels.intrinsics import intrinsic, types
from pixfold.kernels.simd import VectorType, emit_conversion, emit_shuffle, loading

WIDE = 32  # frozen


@intrinsic
def load_wide(_: Any, array: Any, index: Any) -> Any:
    """32 items along the last axis from `array[index]` on: Floats of float32, Ints of any integers."""
    return loading(array, index, WIDE)


@intrinsic
def load_alternating(_: Any, array: Any, index: Any) -> Any:
    """The float32 at `array[index]` in the even lanes, and the next in the odd ones."""
    _, load_two = loading(array, index, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        two = load_two(context, builder, signature, values)
        return emit_shuffle(builder, two, two, [0, 1] * (WIDE // 2))

    return VectorType(types.float32, WIDE)(array, index), emit


@intrinsic
def wide(_: Any, value: Any) -> Any:
    """A scalar in every lane: Floats of a float, Ints of an integer."""
    wanted = VectorType(types.float32 if isinstance(value, types.Float) else types.int32, WIDE)
    return wanted(value), lambda context, builder, _, given: emit_conversion(context, builder, given[0], value, wanted)
