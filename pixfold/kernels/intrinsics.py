"""What intrinsics are written with. Outside the compiler, this is the only module that names numba or llvmlite."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

__all__ = [
    "cgutils",
    "has_avx2",
    "has_avx512",
    "intrinsic",
    "ir",
    "leading_zeros",
    "lower_builtin",
    "models",
    "register_model",
    "trailing_zeros",
    "type_callable",
    "types",
]


def has_avx2(context: Any) -> bool:
    """For emitters: whether the code being made may use all of x86-64-v3."""
    _, name, features = context.codegen().magic_tuple()
    return "+avx2" in features.split(",") or (name == "haswell" and not features)


def has_avx512(context: Any) -> bool:
    """For emitters: whether it may use all of x86-64-v4, which is AVX-512 F, BW, CD, DQ and VL."""
    return "+avx512bw" in context.codegen().magic_tuple()[2].split(",")
