"""Bind a kernel's machine code to the bridge, with the plan by which the bridge checks and passes its arguments."""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pixfold.kernels import bridge
from pixfold.kernels.libraries import address_of
from pixfold.kernels.signatures import Fields, Kind, Memory, Number, Signature, signatures_of

_NAMES = "dtype", "flags", "writeable"
_NUMBERS = {  # By the dtype's kind: the bridge's kind, and the classes that pass.
    "i": (bridge.INTEGER, (int, np.integer)),
    "b": (bridge.BOOLEAN, (int, np.bool_, np.integer)),
    "f": (bridge.FLOAT, (float, int, np.floating, np.integer)),
}


class Refusal(Exception):  # noqa: N818
    """The bridge raises it with the number of the step that an argument failed."""


class Failure(Exception):  # noqa: N818
    """The bridge raises it with what the kernel raised, such as the IndexError of a checked bound."""

    def unpickled(self) -> Exception:
        import pickle

        class_, arguments, _ = pickle.loads(self.args[0])
        return class_(*arguments or ())


class _Step(NamedTuple):
    kind: Kind
    parent: int
    path: tuple[int, ...]
    label: str


class Entry(NamedTuple):
    """One signature of a kernel, ready to call."""

    call: Callable[..., Any]
    steps: list[_Step]

    def explain(self, arguments: tuple[Any, ...], number: int) -> str:
        """Why these arguments failed a step."""
        step, value = self.steps[number], arguments
        for index in step.path:
            value = value[index]
        return f"{step.label[1:] or 'the arguments'} must be {_wanted(step.kind)}, not {_found(value)}"


@functools.cache
def entries_of(function: Callable[..., Any]) -> list[Entry]:
    """Load a kernel."""
    return [_entry(signature, address_of(function, signature.symbol)) for signature in signatures_of(function)]


def _entry(signature: Signature, address: int) -> Entry:
    steps = _steps(signature.arguments)
    if sum(1 + getattr(step.kind, "rank", 0) for step in steps) > bridge.ROOM:
        raise TypeError(f"{signature.symbol} takes more values than the bridge has room for")
    plan: list[Any] = [address, len(steps), len(signature.results), int(signature.returns_tuple)]
    plan += [None, Refusal, Failure, *_NAMES]
    for step in steps:
        kind, *checks = _checks(step.kind)
        plan += [kind, step.parent, step.path[-1] if step.path else 0, *checks]
    plan += [_NUMBERS[result.dtype.kind][0] for result in signature.results]
    words = struct.pack(f"{len(plan)}Q", *(item if type(item) is int else id(item) for item in plan))
    return Entry(_new_function()((words, plan)), steps)  # `plan` keeps alive all that `words` point to.


def _steps(arguments: Fields) -> list[_Step]:
    """The arguments and all that they hold, each tuple before its fields."""
    steps: list[_Step] = []
    waiting = [_Step(arguments, 0, (), "")]
    while waiting:
        kind, _, path, label = step = waiting.pop()
        if isinstance(kind, Fields):
            for index in reversed(range(len(kind.kinds))):
                waiting.append(_Step(kind.kinds[index], len(steps), (*path, index), f"{label}.{kind.names[index]}"))
        steps.append(step)
    return steps


def _checks(kind: Kind) -> tuple[int, object, int, object, int, int]:
    """A step's kind, class, size, dtype, writability and alignment."""
    if isinstance(kind, Number):
        return *_NUMBERS[kind.dtype.kind], 0, None, 0, 1
    if isinstance(kind, Fields):
        return bridge.TUPLE, kind.class_, len(kind.kinds), None, 0, 1
    if kind.rank:
        return bridge.ARRAY, np.ndarray, kind.rank, kind.dtype, int(kind.writable), kind.dtype.alignment
    return bridge.RECORD, np.void, 0, kind.dtype, int(kind.writable), kind.dtype.alignment


@functools.cache
def _new_function() -> Callable[[object], Callable[..., Any]]:
    """Makes a built-in function that runs the bridge, bound to an object."""
    name = ctypes.create_string_buffer(b"kernel")
    address = address_of(bridge.bridge, signatures_of(bridge.bridge)[0].symbol)
    definition = (ctypes.c_uint64 * 4)(ctypes.addressof(name), address, 1, 0)  # A PyMethodDef, with METH_VARARGS.
    kind = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    new = kind(("PyCFunction_NewEx", ctypes.pythonapi))
    for kept in name, definition:  # CPython does not copy a definition, and reads it as late as its own exit.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))
    return lambda bound: new(definition, bound, None)


def _dtype_name(dtype: np.dtype) -> str:
    return f"({', '.join(dtype.names[:3])}{', ...' * (len(dtype.names) > 3)})" if dtype.names else str(dtype)


def _wanted(kind: Kind) -> str:
    if isinstance(kind, Memory):
        shape = f"aligned C-ordered {kind.rank}-D array" if kind.rank else "record"
        return f"a {'writable' if kind.writable else 'readable'} {shape} of {_dtype_name(kind.dtype)}"
    return f"a {kind.class_.__name__} of {len(kind.kinds)}" if isinstance(kind, Fields) else f"a number of {kind.dtype}"


def _found(value: object) -> str:
    if isinstance(value, np.ndarray | np.void):
        faults = {"read-only": "WRITEABLE", "strided": "C_CONTIGUOUS", "unaligned": "ALIGNED"}
        words = [fault for fault, flag in faults.items() if not value.flags[flag]]  # type: ignore[index]
        shape = f"{value.ndim}-D array" if isinstance(value, np.ndarray) else "record"
        return f"a {' '.join([*words, shape])} of {_dtype_name(value.dtype)}"
    if isinstance(value, tuple):
        return f"a {type(value).__name__} of {len(value)}"
    return repr(value) if isinstance(value, int | float | None) else f"a {type(value).__name__}"
