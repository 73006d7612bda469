"""What a .pxf file's header says, for people and programs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.container.header import ENVELOPE_VERSION, FIRST_VERSION, Content, PartEntry
from pixfold.container.layouts import SampleLayout
from pixfold.container.mending import Payload
from pixfold.formats.detect import format_name
from pixfold.formats.entries import Entry
from pixfold.formats.picture import Kept
from pixfold.parts import Buffer, Coefficients
from pixfold.system.sources import Source


@dataclass(frozen=True)
class PartInfo:
    """One array or JPEG frame in a file. A frame's shape is in samples, rounded up to whole coding units."""

    kind: str  # "samples" or "coefficients"
    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    codec: str  # The main one. Single tiles may have another.
    model: str | None  # The model's id in hexadecimal, where the codec has one.
    tiles: int


class PictureInfo(NamedTuple):
    """One picture. Its place in the list is its `index`, and so is its name if it has one."""

    name: str
    shape: tuple[int, ...] = ()
    dtype: np.dtype | None = None  # None for a JPEG's coefficients.
    axes: str = ""
    colour: str = "unknown"
    kept: str | None = None  # Why it is only kept. Then it has no shape.


@dataclass(frozen=True)
class Info:
    """A compressed file."""

    version: int
    format: str  # "array", the original's format, or "bytes" if pixfold does not know it.
    original_size: int  # For an array, of its items.
    compressed_size: int
    sha256: str  # Of the restored file. For an array, the first 8 bytes of that of its items in C order.
    exact: bool  # False if written with `pixels`: the same pixels come back, in other bytes.
    parts: tuple[PartInfo, ...]  # Empty if the file is kept as plain bytes.
    embedded_model: bool
    notes: tuple[str, ...] = ()  # From `compress_file`: why something is kept as plain bytes.
    kept_size: int = 0  # About how many of the original's bytes are only kept: the recipe's few count too.
    parity: float = 0.0  # The percentage spent on repair.
    pictures: tuple[PictureInfo, ...] | None = None  # Only if they were asked for.


def summarise(source: Source | Buffer) -> Info:
    """Read the header, and nothing after it unless the header needs mending."""
    payload = Payload(source)
    header, _ = payload.header()
    parts, size = tuple(map(_part_info, header.parts)), header.original_size
    return Info(
        version=ENVELOPE_VERSION if payload.envelope and header.version == FIRST_VERSION else header.version,
        format="array" if header.content == Content.ARRAY else format_name(header.format_number),
        original_size=size,
        compressed_size=len(payload.source),
        sha256=header.digest.hex(),
        exact=header.content != Content.PIXELS,
        parts=parts,
        embedded_model=bool(header.model_sizes),
        kept_size=min(header.plain_size, size) if parts else size,
        parity=payload.parity,
    )


def picture_info(entry: Entry) -> PictureInfo:
    """What is known of a picture before it is decoded."""
    if isinstance(held := entry.held, Kept):
        return PictureInfo(entry.name, kept=held.reason)
    if isinstance(held, Coefficients):
        rows, columns = (8 * max(item.blocks.shape[axis] for item in held.components) for axis in (0, 1))
        return PictureInfo(entry.name, (rows, columns, len(held.components)), None, "YXC", "jpeg")
    colour = held.colour.name.lower().replace("_", " ") + (" with alpha" if held.alpha else "")
    return PictureInfo(entry.name, held.shape, held.dtype, held.axes, colour)


def _part_info(entry: PartEntry) -> PartInfo:
    layout, coded = entry.layout, (entry.codec.family, entry.codec.model_id.hex() or None, entry.layout.grid.count)
    if isinstance(layout, SampleLayout):
        return PartInfo("samples", layout.grid.shape, layout.dtype, layout.axes, *coded)
    factors = map(max, zip(*layout.sampling, strict=True))
    rows, columns = (8 * units * factor for units, factor in zip(layout.grid.shape, factors, strict=True))
    return PartInfo("coefficients", (rows, columns, len(layout.sampling)), np.dtype(np.int16), "YXC", *coded)
