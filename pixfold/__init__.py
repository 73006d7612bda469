"""Lossless compression for arrays and image files, JPEG included.

blob = pixfold.compress(file_bytes)    # pixfold.decompress(blob) gives the same bytes
blob = pixfold.encode(array)           # pixfold.decode(blob) gives the same shape, dtype and bits
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from pixfold.errors import (
    DamagedFileError,
    DamageWarning,
    DeviceError,
    FileAccessError,
    LimitError,
    MissingModelError,
    ModelError,
    NewerFormatError,
    OptionError,
    PixfoldError,
    UnsupportedInputError,
    VerificationError,
)
from pixfold.limits import Limits

if TYPE_CHECKING:
    from pixfold.api import (
        compress,
        compress_file,
        decode,
        decode_pictures,
        decompress,
        decompress_file,
        encode,
        info,
        verify_file,
    )
    from pixfold.container.summary import Info, PartInfo, PictureInfo
    from pixfold.formats.picture import Kept, Picture
    from pixfold.parts import Coefficients
    from pixfold.reading.lazy import LazyArray as LazyArray
    from pixfold.reading.lazy import open as open

# onnxruntime reads this when it is first imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__version__ = "0.3.0"
__all__ = [
    "Coefficients",
    "DamageWarning",
    "DamagedFileError",
    "DeviceError",
    "FileAccessError",
    "Info",
    "Kept",
    "LimitError",
    "Limits",
    "MissingModelError",
    "ModelError",
    "NewerFormatError",
    "OptionError",
    "PartInfo",
    "Picture",
    "PictureInfo",
    "PixfoldError",
    "UnsupportedInputError",
    "VerificationError",
    "compress",
    "compress_file",
    "decode",
    "decode_pictures",
    "decompress",
    "decompress_file",
    "encode",
    "info",
    "verify_file",
]
_NOT_EXPORTED = ("LazyArray", "open")  # `from pixfold import *` must not hide the built-in `open`.


def __getattr__(name: str) -> Any:
    """Import the functions on first use, so that `pixfold --help` does not wait for NumPy."""
    if name in _NOT_EXPORTED:
        return getattr(importlib.import_module("pixfold.reading.lazy"), name)
    if name not in __all__:
        raise AttributeError(f"module 'pixfold' has no attribute {name!r}")
    module = importlib.import_module("pixfold.container.summary" if "Info" in name else "pixfold.api")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_NOT_EXPORTED})
