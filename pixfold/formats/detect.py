"""Tell a file's format by its content, and hand it to that format's splitter."""

import contextlib
import functools
import pkgutil
import re
import zlib
from collections.abc import Callable

from pixfold.errors import DamagedFileError, LimitError
from pixfold.formats.cataloguing import catalogued, completed
from pixfold.formats.hdf5.signature import superblock_offset
from pixfold.formats.labels import Label
from pixfold.formats.previews import previews
from pixfold.formats.recipe import (
    INVALID_LAYOUT,
    NoPictureError,
    NotModelledError,
    Plain,
    Splice,
    Split,
    SplitContext,
    Step,
)
from pixfold.formats.registry import ARCHIVES, FORMATS
from pixfold.formats.steps.weave import weave
from pixfold.parts import Buffer

Splitter = Callable[[Buffer, SplitContext], Step]

SIGNATURE_BYTES = 512
_NO_SENSOR = "its sensor data is not modelled"
_GZIP_BITS = 16 + zlib.MAX_WBITS
# Their first bytes need not tell: HDF5 may follow a user block.
_HOLDERS = ".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4"
# Picture formats that are only kept, so that the reason can name them.
_KEPT = {
    "WebP": rb"RIFF.{4}WEBP",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "AVIF": rb".{4}ftypavi[fs]",
    "HEIF": rb".{4}ftyp(?:hei[cx]|mif1)",
}


def format_name(number: int) -> str:
    """The format that a header names. One that only a later release knows is "bytes"."""
    return next((name for name, row in FORMATS.items() if row.id == number), "bytes")


def detect_format(start: Buffer) -> str:
    """The format that a file's first SIGNATURE_BYTES announce, or "bytes". Loads no kernel."""
    return _first_match(_signatures(camera_raw=False), start) or "bytes"


def counts_as_image(start: Buffer, name: str) -> bool:
    """Whether a file that starts so and has this name is taken from a folder."""
    found = _first_match(_signatures(camera_raw=True), start) or detect_format(start)
    if found == "gzip":  # Volumes are handed out gzipped as a matter of course.
        with contextlib.suppress(zlib.error):
            if detect_format(zlib.decompressobj(_GZIP_BITS).decompress(start, SIGNATURE_BYTES)) in ("nifti", "mrc"):
                return True
    return FORMATS[found].image or name.lower().endswith(FORMATS[found].suffixes)


def may_hold_pictures(start: Buffer, name: str) -> bool:
    """Whether a file is a document, an archive or a file of data sets. Other programs open these by their names."""
    return detect_format(start) in (*ARCHIVES, "hdf5", "netcdf3", "pdf") or name.lower().endswith(_HOLDERS)


def split_file(data: Buffer, context: SplitContext) -> Split:
    """Take a file apart. What cannot be modelled stays plain, with a note in `context`; nothing raises.

    The outermost file's recipe lists its pictures. An inner file leaves its labels in `context`, for the outer one.
    """
    name, earlier_notes, earlier_labels = detect_format(data), len(context.notes), len(context.labels)
    if name == "bytes" and superblock_offset(data):
        name = "hdf5"
    if not context.nest.depth:
        context.nest.outer_bytes = len(data)
    recipe = _split_as(name, data, context)
    if context.nest.overrun:
        context.notes[earlier_notes:] = [str(context.nest.overrun)]
        return Split(name, Plain(data), labels=(Label(reason=context.notes[-1]),))
    if raw := _first_match(_signatures(camera_raw=True), data) or context.format:
        if isinstance(recipe, Plain):
            if name == "bytes":
                context.notes[earlier_notes:] = [_NO_SENSOR]
                context.labels.append(Label(reason=_NO_SENSOR, name="sensor"))
            if found := list(previews(data, [], context)):
                recipe = weave(data, found)
        context.notes[earlier_notes:] = [f"{raw.upper()} camera raw: {note}" for note in context.notes[earlier_notes:]]
    context.labels[earlier_labels:] = labels = completed(context.labels[earlier_labels:], recipe)
    if isinstance(recipe, Plain):
        return Split(raw or name, recipe, labels=tuple(labels))
    recipe = recipe if context.nest.depth else catalogued(recipe, raw or name, labels)
    return Split(raw or name, recipe, context.exact, tuple(labels))


def _split_as(name: str, data: Buffer, context: SplitContext) -> Step:
    if (splitter := FORMATS[name].splitter) is None:
        if not note_kept_format(data, context) and not context.nest.depth:
            context.notes.append("not an image format that pixfold models")
        return Plain(data)
    # A JPEG's arrays are all pictures. Other splitters also make passing ones, and say themselves which to charge.
    with context.budget.charged() if name == "jpeg" else contextlib.nullcontext():
        return split_with(pkgutil.resolve_name(splitter), data, context)


def note_kept_format(start: Buffer, context: SplitContext) -> bool:
    """Give a note and a label to a file in a picture format that is only kept. Returns whether it is one."""
    if kept := _first_match(_KEPT, start):
        context.notes.append(f"{kept} pictures are not modelled")
        context.labels.append(Label(reason=context.notes[-1]))
    return bool(kept)


def split_with(splitter: Splitter, data: Buffer, context: SplitContext) -> Step:
    """A splitter's recipe. If it fails, the plain bytes, with a note and a label for whatever picture they hold."""
    earlier_labels = len(context.labels)
    try:
        recipe = splitter(data, context)
    except (NotModelledError, LimitError, DamagedFileError) as error:
        # DamagedFileError: a step has refused the geometry that the file declares.
        context.notes.append(INVALID_LAYOUT if isinstance(error, DamagedFileError) else str(error))
        context.labels[earlier_labels:] = [] if isinstance(error, NoPictureError) else [Label(reason=context.notes[-1])]
        return Plain(data)
    all_plain = isinstance(recipe, Splice) and all(isinstance(piece, Plain) for piece in recipe.pieces)
    return Plain(data) if all_plain else recipe


@functools.cache
def _signatures(camera_raw: bool) -> dict[str, bytes]:
    return {name: row.signature for name, row in FORMATS.items() if row.signature and row.camera_raw == camera_raw}


def _first_match(signatures: dict[str, bytes], data: Buffer) -> str | None:
    start = bytes(data[:SIGNATURE_BYTES])
    for name, signature in signatures.items():
        if _compiled(signature).match(start):
            return name
    return None


@functools.cache
def _compiled(signature: bytes) -> re.Pattern[bytes]:
    """Only when it is first tried, which keeps the start short."""
    return re.compile(signature, re.DOTALL)
