"""Tell a file's format by its content, and hand it to that format's splitter."""

import importlib
import re

from pixfold.errors import DamagedFileError, LimitError
from pixfold.formats.recipe import NotModelledError, Plain, Splice, Split, SplitContext, Step
from pixfold.parts import Buffer

# A compressed file stores its format as an index into this, so names are only ever added at the end.
FORMATS = ("bytes", "png", "jpeg", "tiff", "dicom", "fits", "pnm", "bmp", "npy", "y4m", "gif")
SIGNATURE_BYTES = 512

# DICOM comes first, for its preamble may be a TIFF header.
_SIGNATURES = {
    "dicom": rb".{128}DICM|\x08\0[\0\x01\x05\x08\x12\x16]\0(?:UL|CS|DA|UI|.\0\0\0).*?1\.2\.840\.10008\.",
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "fits": rb"SIMPLE  = +[TF]",
    "pnm": rb"P[1-6]\s*(?:#|\s\d)|P7\s+[#A-Z]",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "npy": rb"\x93NUMPY[\x01-\x03]",
    "y4m": rb"YUV4MPEG2 ",
    "gif": rb"GIF8[79]a",
}
# Picture formats that are only kept, so that the reason can name them.
_KEPT = {
    "WebP": rb"RIFF.{4}WEBP",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "JPEG 2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ",
    "AVIF": rb".{4}ftypavi[fs]",
    "HEIF": rb".{4}ftyp(?:hei[cx]|mif1)",
    "OpenEXR": rb"\x76\x2f\x31\x01",
    "Photoshop": rb"8BPS",
}


def detect_format(start: Buffer) -> str:
    """The format that a file's first SIGNATURE_BYTES announce, or "bytes". Loads no kernel."""
    return _first_match(_SIGNATURES, start) or "bytes"


def split_file(data: Buffer, context: SplitContext) -> Split:
    """Take a file apart. What cannot be modelled stays plain, with a note in `context`; nothing raises."""
    name = detect_format(data)
    if name == "bytes":
        kept = _first_match(_KEPT, data)
        context.notes.append(f"{kept} pictures are not modelled" if kept else "not an image format that pixfold models")
        return Split(name, Plain(data))
    module = importlib.import_module("pixfold.formats.jpeg.split" if name == "jpeg" else f"pixfold.formats.{name}")
    try:
        recipe: Step = getattr(module, f"split_{name}")(data, context)
    except (NotModelledError, LimitError) as error:
        context.notes.append(str(error))
    except DamagedFileError:  # A step has refused the geometry that the file declares.
        context.notes.append("its layout is not valid, or is past what pixfold models")
    else:
        if not (isinstance(recipe, Splice) and all(isinstance(piece, Plain) for piece in recipe.pieces)):
            return Split(name, recipe, context.exact)
    return Split(name, Plain(data))


def _first_match(signatures: dict[str, bytes], data: Buffer) -> str | None:
    start = bytes(data[:SIGNATURE_BYTES])
    return next((name for name, pattern in signatures.items() if re.match(pattern, start, re.DOTALL)), None)
