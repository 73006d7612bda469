"""Imports of the packages that only some features need."""

import importlib
from typing import Any

from pixfold.errors import PixfoldError


def require(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        missing = error.name or module
        raise PixfoldError(f"{purpose} needs {missing}; install it with: pip install 'pixfold[{extra}]'") from error
