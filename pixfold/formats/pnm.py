"""PBM, PGM, PPM and PAM, binary or ASCII, with any number of pictures in a file."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from pixfold.formats.cataloguing import label_of
from pixfold.formats.labels import Label
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import Flow
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.raster import Geometry, Layout, Raster
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

# Repeated groups are atomic, not possessive: Python before 3.11.5 matches possessive groups wrongly.
_NUMBER = rb"(?>(?:\s|#[^\r\n]*+){1,65536})(\d{1,10}+)"
_END = rb"(?:#[^\r\n]*+)?\s"
_BITMAP = re.compile(rb"\s*+P([14])" + _NUMBER * 2 + _END)
_PIXMAP = re.compile(rb"\s*+P([2356])" + _NUMBER * 3 + _END)
_PAM = re.compile(rb"\s*+P7\s(?>(?:(?!ENDHDR)[^\n]{0,4096}+\n){1,1024})ENDHDR\r?\n")
_PAM_FIELD = re.compile(rb"^[ \t]*(WIDTH|HEIGHT|DEPTH|MAXVAL)[ \t]+(\d{1,10})\s*$", re.MULTILINE)
_ASCII_KINDS, _BITMAP_KINDS = (1, 2, 3), (1, 4)


class _Header(NamedTuple):
    kind: int
    height: int
    width: int
    channels: int
    maximum: int
    colour: Colour

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.height, self.width) if self.channels == 1 else (self.height, self.width, self.channels)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8 if self.maximum < 256 else ">u2")


def split_pnm(data: Buffer, context: SplitContext) -> Step:
    """Pictures that follow one another with equal headers make a stack."""
    found: list[tuple[_Header, Span]] = []
    texts: dict[Span, Step] = {}
    position, kept = 0, []
    while parsed := _read_header(data, position):
        header, start = parsed
        try:
            if header.kind in _ASCII_KINDS:
                text = _ascii_picture(memoryview(data)[start:], header, context)
                span = Span(start, text[1])
                texts[span] = text[0]
            else:
                row_bytes = -(-header.width // 8) if header.kind == 4 else header.width * header.dtype.itemsize
                span = Span(start, header.height * row_bytes * header.channels)
                next(contents(data, [span]))
                check_pieces(len(found), "pictures")
        except NotModelledError as error:
            if not found:
                raise
            context.notes.append(f"picture {len(found) + 1}: {error}")
            kept.append(Label(reason=str(error)))
            break
        found.append((header, span))
        position = span.end
    if not found:
        raise NotModelledError("the header is not valid")
    placed = []
    for header, group in itertools.groupby(found, lambda item: item[0]):
        spans = [span for _, span in group]
        if header.kind in _ASCII_KINDS:
            placed += [Placed(texts[span], [span]) for span in spans]
        else:
            context.admit(len(spans) * math.prod(header.shape), len(data))
            placed.append(Placed(_binary_pictures(data, header, spans, context), spans))
    context.labels += [*(label_of(item.step) for item in placed), *kept]
    return weave(data, placed)


def _read_header(data: Buffer, position: int) -> tuple[_Header, int] | None:
    if match := _BITMAP.match(data, position):
        kind, width, height = map(int, match.groups())
        header = _Header(kind, height, width, 1, 1, Colour.INVERTED_GREY)
    elif match := _PIXMAP.match(data, position):
        kind, width, height, maximum = map(int, match.groups())
        channels, colour = (3, Colour.RGB) if kind in (3, 6) else (1, Colour.GREY)
        header = _Header(kind, height, width, channels, maximum, colour)
    elif match := _PAM.match(data, position):
        fields = dict(_PAM_FIELD.findall(match[0]))
        height, width, depth, maximum = (
            int(fields.get(name, 0)) for name in (b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL")
        )
        colour = Colour.CMYK if b"TUPLTYPE CMYK" in match[0] else Colour.RGB if depth in (3, 4) else Colour.GREY
        header = _Header(7, height, width, depth, maximum, colour)
    else:
        return None
    return (header, match.end()) if min(header[:5]) > 0 and header.maximum <= 0xFFFF else None


def _image(array: np.ndarray, header: _Header) -> Image:
    axes = "T" * (array.ndim - len(header.shape)) + "YXC"[: len(header.shape)]
    has_alpha = header.channels == {Colour.RGB: 4, Colour.CMYK: 5}.get(header.colour, 2)
    maximum = 0 if header.maximum == np.iinfo(array.dtype).max else header.maximum
    return Image(Samples(array, axes), header.colour, Alpha.STRAIGHT if has_alpha else Alpha.NONE, maximum)


def _binary_pictures(data: Buffer, header: _Header, spans: list[Span], context: SplitContext) -> Step:
    shape = header.shape if len(spans) == 1 else (len(spans), *header.shape)
    with context.budget.charged():
        if header.kind not in _BITMAP_KINDS:
            return _image(array_at(data, spans, shape, header.dtype), header)
        array, layout = scratch_array(shape, np.uint8), Layout(interleaved=False, bits=1)
    padding = Geometry(layout, shape, array.dtype).read(Flow(contents(data, spans)), array)
    return Raster(_image(array, header), layout, padding)


def _ascii_picture(text: Buffer, header: _Header, context: SplitContext) -> tuple[Step, int]:
    from pixfold.formats.steps.decimal import Decimal, read_decimal  # Binary files need no kernel.

    context.admit(math.prod(header.shape), len(text))
    values, width, skeleton, length = read_decimal(text, math.prod(header.shape), header.kind in _BITMAP_KINDS)
    with context.budget.charged():
        array = scratch_array(header.shape, np.uint8 if max(header.maximum, values.max()) < 256 else values.dtype)
    array[...] = values.reshape(header.shape)
    return Decimal(_image(array, header), width, skeleton), length
