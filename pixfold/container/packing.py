"""Compress and check: the one way by which a .pxf file is written."""

import dataclasses
import io
import sys
from typing import Any, BinaryIO, cast

import numpy as np

from pixfold.axes import chosen_axes
from pixfold.container.digests import array_chunks, buffer_chunks
from pixfold.container.dtypes import check_dtype
from pixfold.container.known_answers import prove
from pixfold.container.layouts import MAX_DIMENSIONS
from pixfold.container.options import Options
from pixfold.container.parity import PayloadFile
from pixfold.container.reader import Reader
from pixfold.container.summary import Info, summarise
from pixfold.errors import DamagedFileError, UnsupportedInputError, VerificationError
from pixfold.kernels.stirring import fingerprint
from pixfold.parts import Buffer, Samples
from pixfold.system.files import forget
from pixfold.system.maps import check_read
from pixfold.system.sources import InFile, Source
from pixfold.system.workers import Progress


def pack(
    target: BinaryIO,
    original: Buffer | Samples,
    options: Options,
    progress: Progress | None = None,
    from_disk: bool = False,
) -> Info:
    """Write `original`. Raises unless the result decodes to it or, without `verify`, unless it stayed the same.

    With `from_disk`, what is decoded is read from the disk and not from the system's cache.
    """
    from pixfold.container.writer import Writer

    share, notes = 0.5 if options.verify else 1.0, []
    room = PayloadFile(target) if options.parity else None
    writer = Writer(cast(BinaryIO, room or target), options, _scaled(progress, 0, share))
    before = None if options.verify else _fingerprint(original)
    if isinstance(original, Samples):
        writer.write_array(original)
    else:
        notes = writer.write_file(original)
    if not options.verify and _fingerprint(original) != before:
        raise VerificationError("the original changed while it was being compressed")
    if not isinstance(original, Samples):
        check_read(original)
    try:
        return _checked(target, room, from_disk, options, notes, _scaled(progress, share, 1 - share))
    except (OSError, MemoryError):
        raise
    except Exception:
        if isinstance(original, Samples) or not (notes := writer.recipe_faults(original)):
            raise
    writer.write_again_plain(original)
    return _checked(target, room, from_disk, options, notes, None)


def _checked(
    target: BinaryIO,
    room: PayloadFile | None,
    from_disk: bool,
    options: Options,
    notes: list[str],
    progress: Progress | None,
) -> Info:
    """The summary of what was written, once it has its parity and is verified, if those are asked for."""
    if room:
        room.seal(options.parity)
    target.flush()
    blob = target.getvalue() if isinstance(target, io.BytesIO) else read_back(target, from_disk)
    try:
        if options.verify:
            reader = Reader(blob, options, progress, warn=False)
            for _ in reader.restore():
                pass
            if reader.payload.damaged:
                raise DamagedFileError("it needs its parity already")
            prove(reader, fully=False)
    except DamagedFileError as error:
        raise VerificationError(f"the compressed data did not decode to the original ({error})") from error
    return dataclasses.replace(summarise(blob), notes=tuple(notes))


def read_back(file: BinaryIO, from_disk: bool = True) -> Source:
    """All that has been written to a file."""
    if from_disk:
        forget(file)
    file.flush()
    file.seek(0)
    return InFile(file)


def _fingerprint(original: Buffer | Samples) -> int:
    """It has only to show an accidental change."""
    check = 0
    if not isinstance(original, bytes):
        for chunk in array_chunks(original.array) if isinstance(original, Samples) else buffer_chunks(original):
            check = fingerprint(chunk, check)
    return check


def _scaled(progress: Progress | None, start: float, share: float) -> Progress | None:
    return None if progress is None else lambda done: progress(start + share * done)


def as_samples(array: Any, axes: str | None) -> Samples:
    """A caller's array as a part, or an error if something of it would be lost."""
    if "numpy.ma" in sys.modules and isinstance(array, np.ma.MaskedArray):  # It is slow to import.
        raise UnsupportedInputError("a masked array would lose its mask; encode its data and its mask separately")
    if isinstance(array, bytes | bytearray):
        raise UnsupportedInputError("encode takes an array; use compress for a file's bytes")
    array = np.asarray(array)
    check_dtype(array.dtype)
    if array.ndim > MAX_DIMENSIONS:
        raise UnsupportedInputError(f"the array has {array.ndim} dimensions; pixfold stores up to {MAX_DIMENSIONS}")
    return Samples(array, chosen_axes(array.shape, axes))
