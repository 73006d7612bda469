"""The boxes of a JP2 file (Annex I): where its codestream lies, and what its samples mean."""

from collections.abc import Iterator
from typing import NamedTuple

from pixfold.formats.jpeg2000.markers import START, Size, check, fields, read_size
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.steps.weave import Span
from pixfold.formats.traits import Resolution, Traits
from pixfold.parts import Buffer

_COLOURS = {12: Colour.CMYK, 16: Colour.RGB, 17: Colour.GREY, 18: Colour.YCBCR}
_PROFILE_COLOURS = {b"GRAY": Colour.GREY, b"RGB ": Colour.RGB, b"CMYK": Colour.CMYK}
_CHANNELS = {Colour.GREY: 1, Colour.RGB: 3, Colour.YCBCR: 3, Colour.CMYK: 4}
_ALPHAS = {1: Alpha.STRAIGHT, 2: Alpha.PREMULTIPLIED}
_ENUMERATED, _METRES_AN_INCH, _MOST_BOXES = 1, 0.0254, 1 << 16


class Boxes(NamedTuple):
    """The first codestream, and the first header box of each type."""

    codestream: Span
    header: dict[bytes, memoryview]

    def meaning(self, size: Size) -> tuple[Colour, Alpha]:
        """A bare codestream says nothing, and is taken as viewers take it."""
        channels, stated = len(size.depths), self.header.get(b"colr")
        if len(set(size.depths)) > 1:  # They have no one maximum.
            return Colour.OTHER, Alpha.NONE
        colour = Colour.GREY if channels < 3 else Colour.RGB
        if stated and stated[0] != _ENUMERATED:
            colour = _PROFILE_COLOURS.get(bytes(stated[19:23]), Colour.OTHER)
        elif stated and (space := int.from_bytes(stated[3:7])):
            colour = _COLOURS.get(space, Colour.OTHER)
        if colour not in _CHANNELS or channels - _CHANNELS[colour] not in (0, 1):
            return Colour.OTHER, Alpha.NONE
        kinds = {channel: kind for channel, kind, _ in self.channels()} or {channels - 1: 1}
        extra = channels - 1 - _CHANNELS[colour] if self.is_reversed(size) else _CHANNELS[colour]
        return colour, _ALPHAS.get(kinds.get(extra, 0), Alpha.NONE)

    def is_reversed(self, size: Size) -> bool:
        """Whether the colours are stored last first. Raises NotModelledError for any third order."""
        places = [
            (channel, colour - 1) for channel, kind, colour in self.channels() if not kind and 0 < colour < 0xFFFF
        ]
        if all(channel == place for channel, place in places):
            return False
        backwards = all(channel + place == len(size.depths) - 1 for channel, place in places)
        check(backwards and b"pclr" not in self.header, "JPEG 2000 with its channels in this order is not modelled")
        return True

    def palette(self, size: Size) -> bytes:
        """Red, green and blue for each index, if there is a palette. Raises NotModelledError for a rare kind."""
        if (box := self.header.get(b"pclr")) is None:
            return b""
        count, columns = fields("HB", box)
        mapping = b"".join(bytes([0, 0, 1, column]) for column in range(columns))
        usual = size.is_one_array and size.shape[2] == 1 and size.depths[0] <= 8 and not size.signs[0]
        usual &= 0 < count <= 256 and len(box) == 3 + columns * (count + 1) and self.header.get(b"cmap") == mapping
        colour, _ = self.meaning(size._replace(depths=(8,) * columns))
        usual &= (colour, bytes(box[3 : 3 + columns])) in ((Colour.GREY, b"\7"), (Colour.RGB, b"\7\7\7"))
        check(usual, "JPEG 2000 with this kind of palette is not modelled")
        return bytes(value for value in box[3 + columns :] for _ in range(3 // columns))

    def channels(self) -> list[tuple[int, ...]]:
        """Each channel that is defined: its number, its kind, and the number of its colour from 1 on."""
        box = self.header.get(b"cdef", b"")
        return [fields("3H", box, offset) for offset in range(2, min(len(box), 6 * _MOST_BOXES) - 5, 6)]

    def traits(self) -> Traits:
        """Its profile and its resolution."""
        stated, grid = self.header.get(b"colr"), self.header.get(b"resd") or self.header.get(b"resc")
        resolution = None
        if grid and len(grid) == 10 and all((numbers := fields("4H2b", grid))[:4]):
            down, across = (numbers[2 * axis] / numbers[2 * axis + 1] * 10.0 ** numbers[4 + axis] for axis in (0, 1))
            resolution = Resolution(across * _METRES_AN_INCH, down * _METRES_AN_INCH)
        return Traits(profile=bytes(stated[3:]) if stated and stated[0] != _ENUMERATED else b"", resolution=resolution)


def _boxes(view: memoryview) -> Iterator[tuple[bytes, Span]]:
    """Each box's type and contents. Those that hold the header's boxes are entered."""
    at = 0
    for _ in range(_MOST_BOXES):
        (length,), kind, start = fields("I4x", view, at), bytes(view[at + 4 : at + 8]), at + 8
        if length == 1:
            (length,), start = fields("Q", view, start), start + 8
        end = min(at + length, len(view)) if length else len(view)
        check(end >= start)
        yield kind, Span(start, end - start)
        at = start if kind in (b"jp2h", b"res ") else end


def read_boxes(data: Buffer) -> Boxes:
    """A bare codestream has none."""
    view = memoryview(data)
    boxes = Boxes(Span(0, len(view)), {})
    if view[:4] == START:
        return boxes
    for kind, span in _boxes(view):
        if kind == b"jp2c":
            boxes = boxes._replace(codestream=span)
            break
        boxes.header.setdefault(kind, view[span.offset : span.end])
    return boxes


def size_of(stream: Buffer) -> Size:
    """What a bare codestream or a JP2 file says of its samples."""
    return read_size(stream, read_boxes(stream).codestream.offset)
