"""The marker segments of a codestream (Annex A), as far as they say where code-blocks lie and how they are coded.

Frozen: part of the file format.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from pixfold.formats.recipe import NotModelledError
from pixfold.parts import Buffer

START = b"\xff\x4f\xff\x51"  # frozen: SOC and SIZ.
COD, COC, QCD, QCC, RGN, POC, PPM, PPT = 0x52, 0x53, 0x5C, 0x5D, 0x5E, 0x5F, 0x60, 0x61  # frozen
SOT, SOD = 0x90, 0x93  # frozen
BYPASS, RESET, TERMINATE_ALL, CAUSAL, SEGMENTATION = 1, 2, 4, 8, 32  # frozen: bits of a code-block style.
MOST_PLANES = 30  # frozen
_MOST_COMPONENTS = 256  # frozen: more would take two bytes to name.
_HIGH_THROUGHPUT, _EXTENDED = 1 << 14, 1 << 15  # frozen: bits of Rsiz.
LOSSY = "lossy JPEG 2000 is not modelled"  # free
_NO_HIGH_THROUGHPUT = "high-throughput JPEG 2000 is not modelled"  # free


def check(condition: object, reason: str = "its JPEG 2000 codestream is damaged or cut short") -> None:
    """Raise NotModelledError unless the condition holds."""
    if not condition:
        raise NotModelledError(reason)


def fields(layout: str, data: Buffer, offset: int = 0) -> tuple[int, ...]:
    """Big-endian numbers, which must all be there."""
    check(offset + struct.calcsize(">" + layout) <= len(data))
    return struct.unpack_from(">" + layout, data, offset)


class Area(NamedTuple):
    """A rectangle, without its right and bottom edges."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def sampled(self, across: int, down: int) -> "Area":
        """Its place on a coarser grid."""
        return Area(-(-self.left // across), -(-self.top // down), -(-self.right // across), -(-self.bottom // down))

    def within(self, left: int, top: int, width: int, height: int) -> "Area":
        """Its part of another rectangle."""
        return Area(max(self[0], left), max(self[1], top), min(self[2], left + width), min(self[3], top + height))


class Size(NamedTuple):
    """What SIZ says."""

    area: Area
    tiling: tuple[int, ...]  # The tiles' width and height, and the first one's left and top.
    depths: tuple[int, ...]
    signs: tuple[bool, ...]
    steps: tuple[tuple[int, int], ...]  # How far apart each component's samples are, across and down.

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.area.shape, len(self.depths)

    @property
    def is_one_array(self) -> bool:
        """Whether all components fill the reference grid, and are of one sign."""
        return set(self.steps) == {(1, 1)} and len(set(self.signs)) == 1

    @property
    def component_shapes(self) -> list[tuple[int, int]]:
        return [self.area.sampled(*step).shape for step in self.steps]

    @property
    def samples(self) -> int:
        return sum(rows * columns for rows, columns in self.component_shapes)

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of tiles down and across."""
        width, height, left, top = self.tiling
        return -((top - self.area.bottom) // height), -((left - self.area.right) // width)

    def tile(self, number: int) -> Area:
        """Where a tile lies."""
        (width, height, left, top), (row, column) = self.tiling, divmod(number, self.grid[1])
        return self.area.within(left + column * width, top + row * height, width, height)


def read_size(data: Buffer, start: int) -> Size:
    """The SIZ of the codestream that starts here."""
    check(start >= 0 and data[start : start + 4] == START)
    length, abilities, right, bottom, left, top, *tiling, count = fields("HH8IH", data, start + 4)
    check(not abilities & _HIGH_THROUGHPUT, _NO_HIGH_THROUGHPUT)
    check(not abilities & _EXTENDED, "the extensions of JPEG 2000's Part 2 are not modelled")
    check(count and length == 38 + 3 * count and left < right and top < bottom)
    check(0 <= left - tiling[2] < tiling[0] and 0 <= top - tiling[3] < tiling[1])
    check(count <= _MOST_COMPONENTS, f"JPEG 2000 with over {_MOST_COMPONENTS} components is not modelled")
    components = fields(f"{3 * count}B", data, start + 42)
    depths, signs = tuple((kind & 0x7F) + 1 for kind in components[::3]), tuple(kind > 0x7F for kind in components[::3])
    check(max(depths) <= MOST_PLANES, f"JPEG 2000 of over {MOST_PLANES} bits is not modelled")
    steps = tuple(zip(components[1::3], components[2::3], strict=True))
    size = Size(Area(left, top, right, bottom), tuple(tiling), depths, signs, steps)
    check(all(map(all, steps)) and all(map(all, size.component_shapes)))
    return size


class Header:
    """The marker segments of the main header or of a tile-part's, from `start` up to the marker `last`."""

    def __init__(self, data: Buffer, start: int, last: int) -> None:
        self.segments: dict[tuple[int, int | None], bytes] = {}
        self.changes, self.packed, self.end = bytearray(), bytearray(), start
        while fields("BB", data, self.end) != (0xFF, last):
            first, marker, length = fields("BBH", data, self.end)
            check(first == 0xFF and length > 2 and self.end + 2 + length <= len(data))
            body, self.end = bytes(data[self.end + 4 : self.end + 2 + length]), self.end + 2 + length
            check(marker != RGN, "JPEG 2000 with a region of interest is not modelled")
            if marker in (COC, QCC):
                self.segments[marker, body[0]] = body[1:]
            elif marker in (COD, QCD):
                self.segments[marker, None] = body
            elif marker == POC:
                self.changes += body
            elif marker in (PPM, PPT):
                self.packed += body[1:]

    def segment(self, general: int, own: int = 0, component: int | None = None) -> tuple[int, bytes] | None:
        """The marker and the body of a component's own segment, or else of the general one."""
        for key in (own, component), (general, None):
            if key in self.segments:
                return key[0], self.segments[key]
        return None


class Progression(NamedTuple):
    """The packets of these resolutions and components, up to a layer, in one of the five orders."""

    resolutions: range
    components: range
    layers: int
    order: int


def progressions(changes: Buffer) -> Iterator[Progression]:
    """What POC segments say."""
    for offset in range(0, len(changes), 7):
        resolution, component, layers, resolutions, components, order = fields("BBHBBB", changes, offset)
        yield Progression(range(resolution, resolutions), range(component, components or 256), layers, order)


class Component(NamedTuple):
    """How one component of a tile is coded. Sizes are powers of two, width first."""

    levels: int
    block: tuple[int, int]
    style: int
    precincts: list[tuple[int, int]]  # By resolution.
    planes: list[int]  # By subband, the standard's Mb.


class Coding(NamedTuple):
    """How a tile is coded."""

    has_sop: bool
    has_eph: bool
    order: int
    layers: int
    colour_transform: bool
    components: list[Component]


def read_coding(main: Header, own: Header, size: Size) -> Coding:
    """A tile's first header comes before the main one."""
    count = len(size.depths)

    def segment(general: int, special: int = 0, component: int | None = None) -> tuple[int, bytes]:
        found = own.segment(general, special, component) or main.segment(general, special, component)
        check(found)
        assert found
        return found

    flags, order, layers, colour_transform = fields("BBHB", segment(COD)[1])
    components = [_component(*segment(COD, COC, number), segment(QCD, QCC, number)[1]) for number in range(count)]
    check(flags < 8 and layers and colour_transform <= (count >= 3 and len(set(size.steps[:3])) == 1))
    return Coding(bool(flags & 2), bool(flags & 4), order, layers, bool(colour_transform), components)


def _component(marker: int, body: bytes, quantisation: bytes) -> Component:
    offset = 5 if marker == COD else 1
    levels, width, height, style, reversible = fields("5B", body, offset)
    check(style < 64, _NO_HIGH_THROUGHPUT)
    check(reversible == 1 and not fields("B", quantisation)[0] & 0x1F, LOSSY)
    check(levels <= 32 and width + height <= 8)
    sizes = fields(f"{levels + 1}B", body, offset + 5) if body[0] & 1 else (0xFF,) * (levels + 1)
    precincts = [(size & 15, size >> 4) for size in sizes]
    check(all(map(all, precincts[1:])))
    guard, *exponents = fields(f"{3 * levels + 2}B", quantisation)
    planes = [(guard >> 5) + (exponent >> 3) - 1 for exponent in exponents]
    return Component(levels, (width + 2, height + 2), style, precincts, planes)
