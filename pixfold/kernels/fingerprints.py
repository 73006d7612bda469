"""A hash of all that a kernel's machine code depends on, so that an edit makes stale only the kernels that reach it.

It covers the text of each function that the kernel reaches, the value of each constant that they name, the whole
modules behind their intrinsics, and the compiler's own code. It leaves out comments, docstrings, paths and the version
of Python, so that checkouts and machines can share machine code. It is the same in the compiler's process as outside.
"""

import enum
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pixfold.kernels.signatures import signatures_of

_KERNELS = Path(__file__).resolve().parent
_PACKAGE_PARENT = _KERNELS.parents[1]
_COMPILER = [_KERNELS / f"{name}.py" for name in ("intrinsics", "compiler/lowering", "compiler/objects")]
_NOT_FOLLOWED = {_KERNELS / "jit.py", _KERNELS / "arrays.py"}  # The loader, and annotations.

_IMPORT = re.compile(rb"^ *(?:from (pixfold[\w.]*) import (\([^)]*\)|.*)|import (pixfold\.[\w.]+))", re.MULTILINE)
_PROSE = re.compile(rb'^ *"""[\w`](?s:.*?)"""$|(?:^ *|  )# .*', re.MULTILINE)
_DEFINITION = re.compile(rb"^def (\w+)\(.*(?:\n[ )].*)*", re.MULTILINE)


@functools.cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Of a kernel, given as the plain function."""
    reached: dict[FunctionType, bytes] = {}
    waiting: list[Any] = [function]
    while waiting:
        if (one := waiting.pop()) not in reached:
            reached[one], callees = _own_digest(one)
            waiting += callees
    signatures = "".join(map(_spelt, signatures_of(function))).encode()
    return _digest(signatures, *map(code_of, _COMPILER), *reached.values()).hex()[:16]


def _digest(*pieces: bytes) -> bytes:
    return hashlib.sha256(b"\0".join(pieces)).digest()


@functools.cache
def _own_digest(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """Of one compiled function without those that it calls, and those."""
    source = Path(function.__code__.co_filename)
    text = _definitions(source).get(function.__qualname__.encode()) or _with_imports(source)
    pieces, callees = [vars(function)["role"].encode(), text], []
    for name, value in _named_by(function):
        value = getattr(value, "__wrapped__", value)
        if isinstance(value, FunctionType) and "role" in vars(value):
            callees.append(value)
            pieces.append(f"{name}={value.__qualname__}".encode())
        elif isinstance(value, FunctionType) and _is_ours(value.__module__, function):
            # An intrinsic. What a factory made it from is in the module that names it, or in one that this imports.
            made = "<locals>" in value.__qualname__
            pieces.append(_with_imports(source if made else Path(value.__code__.co_filename)))
            pieces.append(f"{name}={value.__qualname__}".encode())
        else:
            pieces.append(f"{name}={_spelt(value)}".encode())
    return _digest(*pieces), callees


def _is_ours(module: str, function: FunctionType) -> bool:
    return module.partition(".")[0] in ("pixfold", function.__module__.partition(".")[0])


def _named_by(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The globals that a function may read, and the members of those that are our modules."""
    names = sorted(_names_in(function.__code__))
    for name in filter(function.__globals__.__contains__, names):
        value = function.__globals__[name]
        if isinstance(value, ModuleType) and _is_ours(value.__name__, function):
            yield from ((f"{name}.{member}", vars(value)[member]) for member in names if member in vars(value))
        else:
            yield name, value


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _spelt(value: Any) -> str:
    """A constant as text, whatever NumPy's version. It is empty for numba's objects, which only the compiler has."""
    if isinstance(value, np.ndarray | np.generic):
        return f"{_spelt(value.dtype)}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, np.dtype):
        fields = {name: (_spelt(field[0]), field[1]) for name, field in (value.fields or {}).items()}
        return f"{value.base.str}{value.shape}{value.alignment}{fields or (value.shape and _spelt(value.base))}"
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', '')}({','.join(map(_spelt, value))})"
    if isinstance(value, enum.Enum):
        return _spelt(value.value)
    if isinstance(value, enum.EnumType):
        return repr({name: _spelt(value[name]) for name in value.__members__})
    if isinstance(value, int | float | str | bytes | range | None):
        return repr(value)
    if isinstance(value, type) and issubclass(value, np.generic):
        return np.dtype(value).str
    if isinstance(value, type) and issubclass(value, tuple):
        return repr(getattr(value, "_fields", ()))
    return value.__name__ if isinstance(value, BuiltinFunctionType | np.ufunc) else ""


@functools.cache
def code_of(source: Path) -> bytes:
    """A module's text without its comments and docstrings."""
    text = source.read_bytes().replace(b"\r\n", b"\n") if source.is_file() else b""
    return b"\n".join(filter(None, _PROSE.sub(b"", text).split(b"\n")))


@functools.cache
def _definitions(source: Path) -> dict[bytes, bytes]:
    return {found[1]: found[0] for found in _DEFINITION.finditer(code_of(source))}


@functools.cache
def _with_imports(source: Path) -> bytes:
    """A hash of a module and of all that it imports from pixfold."""
    reached, waiting = {source.resolve()}, [source]
    while waiting:
        fresh = _imported_files(waiting.pop()) - reached - _NOT_FOLLOWED
        reached |= fresh
        waiting += fresh
    return _digest(*sorted(map(code_of, reached)))


@functools.cache
def _imported_files(source: Path) -> frozenset[Path]:
    found = set()
    for module, names, whole in _IMPORT.findall(code_of(source)):
        folder = _PACKAGE_PARENT.joinpath(*(module or whole).decode().split("."))
        candidates = [folder, *(folder / name.decode() for name in re.findall(rb"\w+", names) if folder.is_dir())]
        found |= {path for candidate in candidates if (path := candidate.with_suffix(".py")).is_file()}
    return frozenset(found)
