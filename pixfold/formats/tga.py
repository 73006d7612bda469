"""Truevision's TGA, plain or run-length coded. Codecs see it from the top left, with red first."""

import functools
import struct
from typing import NamedTuple

import numpy as np

from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image, Reorder, fields_of
from pixfold.formats.steps.base import ArrayStep
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.palette import ENTRIES, Entries, Palette, through_colours
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.parts import Buffer, Samples

_HEADER = struct.Struct("<BBBHHB4xHHBB")
_MAPPED, _TRUE_COLOUR, _GREY, _RUN_LENGTH = 1, 2, 3, 8
_RIGHT_FIRST, _TOP_FIRST, _ALPHA_BITS = 0x10, 0x20, 0x0F
_FIVE_BITS, _EIGHT_BITS = (0x7C00, 0x3E0, 0x1F), (0xFF0000, 0xFF00, 0xFF, 0xFF000000)  # Masks of red, green and so on.
_FOOTER = struct.Struct("<I4x18s")
_ATTRIBUTES_TYPE, _PREMULTIPLIED = 494, b"\4"  # A place in the extension area, and a value there.


class _Header(NamedTuple):
    id_bytes: int
    has_map: int
    kind: int
    first_entry: int
    entries: int
    entry_bits: int
    width: int
    height: int
    bits: int
    flags: int

    @property
    def map(self) -> Span:
        return Span(_HEADER.size + self.id_bytes, self.has_map * self.entries * -(-self.entry_bits // 8))


def split_tga(data: Buffer, context: SplitContext) -> Step:
    """A thumbnail in the extension area stays plain."""
    header = _Header._make(_HEADER.unpack_from(data))
    unit, start = -(-header.bits // 8), header.map.end
    size, stream = header.height * header.width * unit, memoryview(data)[start:]
    if unit not in {_MAPPED: (1,), _TRUE_COLOUR: (2, 3, 4), _GREY: (1, 2)}[header.kind & ~_RUN_LENGTH]:
        raise NotModelledError(f"{header.bits}-bit pixels of this kind are not modelled")
    context.admit(size * (2 if unit == 2 else 1), len(data))
    picture = functools.partial(_picture, data, header, context)
    if not header.kind & _RUN_LENGTH:
        return weave(data, [Placed(picture(next(contents(data, [Span(start, size)]))), [Span(start, size)])])
    from pixfold.formats.steps.run_lengths import Headers, RunLengthUnpacker  # Plain files need no kernel.

    unpacker = RunLengthUnpacker(Headers.TGA, unit, header.width)
    length = unpacker.length_of(stream, size)
    source = picture(unpacker.unpack(stream[:length], size).data)
    return weave(data, [Placed(unpacker.step(source, ()), [Span(start, length)])])


def _picture(data: Buffer, header: _Header, context: SplitContext, pixels: Buffer) -> ArrayStep:
    kind, unit = header.kind & ~_RUN_LENGTH, -(-header.bits // 8)
    in_words = kind == _TRUE_COLOUR and unit != 3
    shape = (header.height, header.width) + (unit,) * (unit > 1 and not in_words)
    flipped = (0,) * (not header.flags & _TOP_FIRST) + (1,) * bool(header.flags & _RIGHT_FIRST) + (2,) * (unit == 3)
    array = np.flip(array_at(pixels, [Span(0, len(pixels))], shape, np.dtype(f"<u{unit if in_words else 1}")), flipped)
    alpha = Alpha.PREMULTIPLIED if _is_premultiplied(data) else Alpha.STRAIGHT
    picture: ArrayStep
    with context.budget.charged():
        if kind == _MAPPED:
            picture = through_colours(array, "YX", *_palette(data, header))
        elif in_words:
            picture = fields_of(
                array, _EIGHT_BITS if unit == 4 else _FIVE_BITS + (0x8000,) * bool(header.flags & _ALPHA_BITS), alpha
            )
        else:
            colour = Colour.RGB if unit == 3 else Colour.GREY
            picture = Image(Samples(array, "YXC"[: array.ndim]), colour, alpha if unit == 2 else Alpha.NONE)
    return Reorder(picture, tuple(range(array.ndim)), flipped) if flipped else picture


def _palette(data: Buffer, header: _Header) -> tuple[Entries, list[Palette]]:
    (table,), width = contents(data, [header.map]), -(-header.entry_bits // 8)
    if width not in (3, 4) or header.first_entry + header.entries > ENTRIES:
        raise NotModelledError("its colour map is not modelled")
    entries = bytes(width * header.first_entry) + table
    return (Entries.BGR, [Palette(entries)]) if width == 3 else (Entries.BGR_PADDED, [Palette(entries, entries[3::4])])


def _is_premultiplied(data: Buffer) -> bool:
    start, mark = _FOOTER.unpack(bytes(data[-_FOOTER.size :]).rjust(_FOOTER.size))
    return mark == b"TRUEVISION-XFILE.\0" and start > 0 and data[start + _ATTRIBUTES_TYPE :][:1] == _PREMULTIPLIED
