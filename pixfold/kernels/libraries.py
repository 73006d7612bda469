"""Find a kernel's machine code: in the installed library, or else wherever a checkout keeps it."""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pixfold.errors import DeviceError
from pixfold.kernels.targets import this_build

INSTALLED = Path(__file__).with_name("lib")  # A wheel has this folder, and a checkout does not.


@functools.cache
def is_installed() -> bool:
    return INSTALLED.is_dir() and not this_build().checked


def address_of(function: Callable[..., Any], symbol: str) -> int:
    """Where one signature of a kernel starts, once its library is loaded."""
    if is_installed() and function.__module__.startswith("pixfold."):
        path = INSTALLED / this_build().file_name
    else:
        from pixfold.kernels.checkout import library_with

        path = library_with(function)
    try:
        return ctypes.cast(_loaded(path)[symbol], ctypes.c_void_p).value or 0
    except (OSError, AttributeError) as error:
        raise DeviceError(f"pixfold's machine code did not load, so install pixfold again: {error}") from None


@functools.cache
def _loaded(path: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(path))
