"""A kernel's annotations, read as the types that the compiler builds for and the bridge checks."""

import functools
import itertools
import typing
from collections.abc import Callable
from types import UnionType
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.kernels.arrays import READ_ONLY, Record


class Number(NamedTuple):
    dtype: np.dtype


class Memory(NamedTuple):
    """An array, or with rank 0 a record."""

    dtype: np.dtype
    rank: int
    writable: bool


class Fields(NamedTuple):
    """A tuple, named or not."""

    class_: type
    names: tuple[str, ...]
    kinds: "tuple[Kind, ...]"


Kind: TypeAlias = Number | Memory | Fields


class Signature(NamedTuple):
    symbol: str  # What a library exports it as.
    arguments: Fields
    results: tuple[Number, ...]
    returns_tuple: bool


_NUMBERS: dict[object, Number] = {
    annotation: Number(np.dtype(name))
    for annotation, name in ((int, "int64"), (bool, "bool"), (float, "float64"), (np.float32, "float32"))
}


def name_of(function: Callable[..., Any]) -> str:
    """A name for files and symbols. A module outside the package may run under any name, so it is left out."""
    inside = function.__module__.startswith("pixfold.")
    return f"{function.__module__ if inside else 'outside'}.{function.__name__}".replace(".", "__")


def signatures_of(function: Callable[..., Any]) -> list[Signature]:
    """One signature for each choice among the parameters that take several types."""
    code, annotations = function.__code__, function.__annotations__
    names = code.co_varnames[: code.co_argcount]
    try:
        if function.__qualname__ != function.__name__ or function.__defaults__:
            raise TypeError("it must stand at the top level of its module, and have no defaults")
        if missing := [name for name in (*names, "return") if name not in annotations]:
            raise TypeError(f"{missing[0]} has no annotation")
        choices = [list(map(_kind, _alternatives(annotations[name]))) for name in names]
        returned = None if annotations["return"] is None else _kind(annotations["return"])
        results = returned.kinds if isinstance(returned, Fields) else () if returned is None else (returned,)
        numbers = tuple(result for result in results if isinstance(result, Number))
        if numbers != results:
            raise TypeError("it can return only numbers")
    except TypeError as error:
        raise TypeError(f"{function.__qualname__} cannot be a kernel: {error}") from None
    return [
        Signature(f"{name_of(function)}_{number}", Fields(tuple, names, kinds), numbers, isinstance(returned, Fields))
        for number, kinds in enumerate(itertools.product(*choices))
    ]


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    return typing.get_args(annotation) if typing.get_origin(annotation) in (typing.Union, UnionType) else (annotation,)


@functools.cache
def _kind(annotation: Any) -> Kind:
    origin, details = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated and details[0] in (np.ndarray, Record):
        rank = 0 if details[0] is Record else details[2]
        return Memory(np.dtype(details[1]), rank, writable=details[-1] is not READ_ONLY)
    if origin is tuple and ... not in details:
        return Fields(tuple, tuple(map(str, range(len(details)))), tuple(map(_kind, details)))
    if fields := getattr(annotation, "_fields", None):
        return Fields(annotation, fields, tuple(_kind(annotation.__annotations__[name]) for name in fields))
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    raise TypeError(f"{annotation!r} is not among the types that pixfold.kernels.arrays lists")
