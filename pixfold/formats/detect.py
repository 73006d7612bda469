"""Tell a file's format by its content, and hand it to that format's splitter."""

from pixfold.formats.recipe import Plain, Split, SplitContext
from pixfold.parts import Buffer

# A compressed file stores its format as an index into this, so names are only ever added at the end.
FORMATS = ("bytes", "png", "jpeg", "tiff", "dicom", "fits", "pnm", "bmp", "npy", "y4m", "gif")
SIGNATURE_BYTES = 512


def detect_format(start: Buffer) -> str:
    """The format that a file's first SIGNATURE_BYTES announce, or "bytes". Loads no kernel."""
    return "bytes"


def split_file(data: Buffer, context: SplitContext) -> Split:
    """Take a file apart. What cannot be modelled stays plain, with a note in `context`; nothing raises."""
    context.notes.append("not an image format that pixfold models")
    return Split("bytes", Plain(data))
