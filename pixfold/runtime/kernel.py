"""The decorators that turn Python loops into machine code.

None allows `fastmath`, which would let results differ between processors. None counts references either, so
compiled code cannot allocate or return arrays: callers pass in what it needs.
"""

import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^from (pixfold[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_cache_setting = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its machine code is kept between runs."""
    with _cache_setting:
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder() / _fingerprint(Path(function.__code__.co_filename)))
        try:
            return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
        except RuntimeError:  # No folder is writable.
            return cast(Function, numba.njit(**_OPTIONS)(function))
        finally:
            numba.config.CACHE_DIR = before


def routine(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Like `routine`, for a small function that is merged into each of its callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def cache_folder() -> Path:
    """Where machine code is kept: under NUMBA_CACHE_DIR if that is set, else in the user's cache folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "pixfold"
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home() raises where there is no home
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or home) / "pixfold" / "kernels"
    if sys.platform == "darwin":
        return home / "Library" / "Caches" / "pixfold" / "kernels"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache") / "pixfold" / "kernels"


@functools.cache
def _fingerprint(source: Path) -> str:
    """A hash of a module and of all that it imports from pixfold.

    numba looks at the kernel's own file alone, and would run stale code after a change to a function that it calls.
    """
    reached, waiting = {source}, [source]
    while waiting:
        fresh = _imported_files(waiting.pop()) - reached
        reached |= fresh
        waiting += fresh
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for text in sorted(_read(path) for path in reached):
        digest.update(text)
    return digest.hexdigest()[:16]


@functools.cache
def _imported_files(source: Path) -> frozenset[Path]:
    found = set()
    for module, names in _IMPORT.findall(_read(source)):
        folder = _PACKAGE_PARENT.joinpath(*module.decode().split("."))
        candidates = [folder, *(folder / name.decode() for name in re.findall(rb"\w+", names))]
        found |= {path for candidate in candidates if (path := candidate.with_suffix(".py")).is_file()}
    return frozenset(found)


@functools.cache
def _read(source: Path) -> bytes:
    return source.read_bytes() if source.is_file() else b""
