"""What intrinsics are written with. Only in the compiler's process are these numba's and llvmlite's own names.

Elsewhere they are inert. A module may call them as it is imported, but may not depend on what they return.
"""

import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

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

Function = TypeVar("Function", bound=Callable[..., Any])
COMPILING = os.environ.get("PIXFOLD_COMPILING") == "1"


class _Inert:
    """Can be called, looked into and derived from, to no effect."""

    def __init__(self, *given: object) -> None:
        pass

    def __getattr__(self, name: str) -> "_Inert":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *given: object, **named: object) -> "_Inert":
        return self

    def __mro_entries__(self, bases: object) -> tuple[type]:
        return (_Inert,)

    def __bool__(self) -> bool:
        raise TypeError("only compiled code may use this")


if COMPILING or TYPE_CHECKING:
    from llvmlite import ir
    from numba import njit, types
    from numba.core import cgutils
    from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
    from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
else:
    ir = types = cgutils = leading_zeros = trailing_zeros = _Inert()
    lower_builtin = models = register_model = type_callable = _Inert()

    def intrinsic(definition=None, **options):
        def refuse(*arguments):
            raise RuntimeError(f"only compiled code may call {definition.__name__}")

        return functools.wraps(definition)(refuse) if definition else intrinsic


def compiled(role: str) -> Callable[[Function], Function]:
    """A decorator that notes a function's role, such as "kernel", and hands it to numba if this process compiles.

    Without `fastmath`, results are the same on every processor. Without reference counts, nothing can allocate.
    """

    def decorate(function: Function) -> Function:
        vars(function)["role"] = role
        if not COMPILING:
            return function
        bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        # Left unset, `forceinline` would be inherited from the first caller.
        dispatcher = njit(error_model="numpy", forceinline=role == "inline", **bare)(function)
        dispatcher._compile_for_args = _refuse_call
        return dispatcher

    return decorate


def _refuse_call(*arguments: object) -> None:
    raise RuntimeError("the compiler imports each module that has kernels, so none may call one as it is imported")


def has_avx2(context: Any) -> bool:
    """For emitters: whether the code being made may use all of x86-64-v3."""
    return context.ask_for_target() in ("avx2", "avx512")


def has_avx512(context: Any) -> bool:
    """For emitters: whether it may use all of x86-64-v4, which is AVX-512 F, BW, CD, DQ and VL."""
    return context.ask_for_target() == "avx512"
