"""Uncompressed Windows and OS/2 bitmaps. Codecs see them top down, with red first."""

import functools
import struct
from typing import NamedTuple

import numpy as np

from pixfold.formats.cataloguing import label_of
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image, Reorder, fields_of, lowest_bit
from pixfold.formats.steps.base import ArrayStep, Flow
from pixfold.formats.steps.palette import Entries, Palette, through_colours
from pixfold.formats.steps.raster import Geometry, Layout, Raster
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.formats.traits import Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_FILE_HEADER_BYTES, _OS2_HEADER_BYTES, _MASKS_OFFSET = 14, 12, 54
_VERSION_5_BYTES = 124
_UNCOMPRESSED, _BIT_FIELDS, _ALPHA_BIT_FIELDS = 0, 3, 6
_COMPRESSIONS = {1: "run-length", 2: "run-length", 4: "JPEG", 5: "PNG"}
_DEFAULT_MASKS = {16: (0x7C00, 0x03E0, 0x001F), 32: (0xFF0000, 0xFF00, 0xFF)}


class _Header(NamedTuple):
    start: int
    size: int
    width: int
    height: int  # Negative if the top row comes first.
    bits: int
    compression: int = _UNCOMPRESSED


def split_bmp(data: Buffer, context: SplitContext) -> Step:
    """Run-length coded bitmaps stay plain."""
    header = _read_header(data)
    rows, bits = abs(header.height), header.bits
    span = Span(header.start, rows * 4 * -(-header.width * bits // 32))
    stored = next(contents(data, [span]))
    context.admit(rows * header.width * 4, 4 * span.length)

    shape = (rows, header.width, 3) if bits == 24 else (rows, header.width)
    array = scratch_array(shape, {16: "<u2", 32: "<u4"}.get(bits, "u1"))
    layout = Layout(interleaved=bits == 24, bits=bits if bits < 8 else 0, row_multiple=4)
    padding = Geometry(layout, shape, array.dtype).read(Flow([stored]), array)

    reversed_axes = (0,) * (header.height > 0) + (2,) * (bits == 24)
    array = np.flip(array, reversed_axes)
    picture: ArrayStep
    if bits <= 8:
        entries, width = (Entries.BGR, 3) if header.size == _OS2_HEADER_BYTES else (Entries.BGR_PADDED, 4)
        table = bytes(data[_FILE_HEADER_BYTES + header.size : header.start][: width << bits])
        picture = through_colours(array, "YX", entries, [Palette(table[: len(table) // width * width])])
    else:
        picture = Image(Samples(array, "YXC"), Colour.RGB) if bits == 24 else fields_of(array, _masks(data, header))
    if reversed_axes:
        picture = Reorder(picture, tuple(range(array.ndim)), reversed_axes)
    context.labels.append(label_of(picture)._replace(traits=functools.partial(_traits, data, header)))
    return weave(data, [Placed(Raster(picture, layout, padding), [span])])


def _read_header(data: Buffer) -> _Header:
    start, size = struct.unpack_from("<II", data, 10)
    fields = bytes(data[18:34]).ljust(16, b"\0")
    if size == _OS2_HEADER_BYTES:
        header = _Header(start, size, *struct.unpack_from("<HH2xH", fields))
    else:
        header = _Header(start, size, *struct.unpack("<ii2xHI", fields)[: 3 if size < 20 else 4])
    masked = header.compression in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and header.bits in _DEFAULT_MASKS
    if header.compression != _UNCOMPRESSED and not masked:
        raise NotModelledError(f"{_COMPRESSIONS.get(header.compression, 'its')} compression is not modelled")
    if header.width <= 0 or header.height == 0 or header.bits not in (1, 2, 4, 8, 16, 24, 32):
        raise NotModelledError("the header is not valid")
    return header


def _traits(data: Buffer, header: _Header) -> Traits:
    """The header of version 5 may point to a colour profile."""
    if header.size < _VERSION_5_BYTES or len(data) < _FILE_HEADER_BYTES + _VERSION_5_BYTES:
        return Traits()
    space, start, length = struct.unpack_from("<56x4s52x2I", data, _FILE_HEADER_BYTES)
    if space == b"DEBM":
        return Traits(profile=bytes(data[_FILE_HEADER_BYTES + start :][:length]))
    return Traits(unwritable="its link to a colour profile" if space == b"KNIL" else "")


def _masks(data: Buffer, header: _Header) -> tuple[int, ...]:
    if header.compression == _UNCOMPRESSED:
        return _DEFAULT_MASKS[header.bits]
    masks = struct.unpack("<4I", bytes(data[_MASKS_OFFSET : _MASKS_OFFSET + 16]).ljust(16, b"\0"))
    has_alpha = masks[3] and (header.size >= 56 or header.compression == _ALPHA_BIT_FIELDS)
    masks = masks[: 4 if has_alpha else 3]
    if not all(0 < mask < 1 << header.bits and mask >> lowest_bit(mask) <= 0xFFFF for mask in masks):
        raise NotModelledError("its bit fields are not valid")
    return masks
