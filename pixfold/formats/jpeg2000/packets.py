"""A tile's precincts, the order of their packets, and what a packet's header says of its code-blocks (Annex B).

Frozen: part of the file format.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pixfold.formats.jpeg2000.markers import BYPASS, MOST_PLANES, TERMINATE_ALL, Area, Component, Progression, check
from pixfold.formats.jpeg2000.wavelet import ceil_shift
from pixfold.parts import Buffer


class Bits:
    """Reads packet headers, where a byte after 0xFF has seven bits."""

    def __init__(self, data: Buffer, at: int = 0) -> None:
        self.data, self.at, self._byte, self._left = data, at, 0, 0

    def bit(self) -> int:
        """The next one."""
        if not self._left:
            return self.take(1)
        self._left -= 1
        return self._byte >> self._left & 1

    def take(self, count: int) -> int:
        """A number of so many bits."""
        value = 0
        while count > self._left:
            check(self.at < len(self.data))
            value, count = value << self._left | self._byte & (1 << self._left) - 1, count - self._left
            self._left, self._byte, self.at = 8 - (self._byte == 0xFF), self.data[self.at], self.at + 1
        self._left -= count
        return value << count | self._byte >> self._left & (1 << count) - 1

    def end_header(self) -> None:
        """A header never ends in 0xFF."""
        self.at, self._byte, self._left = self.at + (self._byte == 0xFF), 0, 0

    def skip(self, marker: bytes, length: int) -> None:
        """Pass this marker's segment, if it comes next."""
        if self.data[self.at : self.at + 2] == marker:
            self.at += length


class _TagTree:
    """B.10.2. A node is twice the least value that it may have, plus 1 once that is known to be its value."""

    def __init__(self, side: int) -> None:
        self._levels = range((side - 1).bit_length(), -1, -1)
        self._nodes: dict[tuple[int, int, int], int] = {}

    def value(self, bits: Bits, x: int, y: int, threshold: int) -> int:
        """A leaf's value, or `threshold` if it is no less than that."""
        least, nodes = 0, self._nodes
        for level in self._levels:
            key = level, x >> level, y >> level
            node = nodes.get(key, 0)
            if not node & 1:
                node = node if node > 2 * least else 2 * least
                while node < 2 * threshold and not node & 1:
                    node += 2 - bits.bit()
                nodes[key] = node
                if not node & 1:
                    return threshold
            least = node >> 1
        return least


class Band(NamedTuple):
    """A subband of one of a tile's components."""

    component: int
    level: int  # Its coefficients are 2 ** level samples apart.
    orientation: int  # LL, HL, LH or HH: 1 for high-pass across, plus 2 for high-pass down.
    planes: int
    style: int

    @property
    def offset(self) -> tuple[int, int]:
        """Where on the reference grid its coefficient (0, 0) lies."""
        return (self.orientation & 1) << self.level >> 1, (self.orientation >> 1) << self.level >> 1


@dataclass(slots=True)
class Block:
    """A code-block that some packet includes."""

    band: Band
    area: Area  # In its subband.
    planes: int
    passes: int = 0
    length_bits: int = 3  # The standard's Lblock.
    segments: list[int] = field(default_factory=list)  # The length of each codeword segment.
    pieces: list[tuple[int, int]] = field(default_factory=list)  # Where in the stream each layer's bytes start and end.

    def read_layer(self, bits: Bits) -> int:
        """Read what a packet adds to the block, and return the number of its bytes."""
        passes, total = 1, 0
        for count in 1, 1, 2, 5, 7:  # Table B.4.
            passes += (more := bits.take(count))
            if more != (1 << count) - 1:
                break
        while bits.bit():
            self.length_bits += 1
            check(self.length_bits <= 32)
        check(self.passes + passes <= 3 * self.planes - 2)
        while passes:
            first, stop = self._segment_of(self.passes)
            count = min(passes, stop - self.passes)
            length = bits.take(self.length_bits + count.bit_length() - 1)
            self.segments.append(length + (0 if first == self.passes else self.segments.pop()))
            self.passes, passes, total = self.passes + count, passes - count, total + length
        return total

    def _segment_of(self, number: int) -> tuple[int, int]:
        """The passes that share a segment with this one, as in Table D.9."""
        if self.band.style & TERMINATE_ALL:
            return number, number + 1
        if not self.band.style & BYPASS:
            return 0, 3 * MOST_PLANES
        if number < 10:
            return 0, 10
        cleanup = number + -number % 3
        return (number, number + 1) if number == cleanup else (cleanup - 2, cleanup)


class _Grid:
    """The code-blocks that a precinct has in one subband."""

    def __init__(self, band: Band, area: Area, block: tuple[int, int]) -> None:
        self._band, self._area, self._block = band, area, block
        self._columns = range(area.left >> block[0], (area.right - 1 >> block[0]) + 1)
        self._rows = range(area.top >> block[1], (area.bottom - 1 >> block[1]) + 1)
        across, down = len(self._columns), len(self._rows)
        self.count, side = across * down, max(across, down)
        self._first_layers, self._zero_planes = _TagTree(side), _TagTree(side)
        self.blocks: dict[tuple[int, int], Block] = {}

    def read_layer(self, bits: Bits, layer: int) -> Iterator[tuple[Block, int]]:
        width, height = self._block
        for (y, row), (x, column) in itertools.product(enumerate(self._rows), enumerate(self._columns)):
            if block := self.blocks.get((x, y)):
                if bits.bit():
                    yield block, block.read_layer(bits)
            elif self._first_layers.value(bits, x, y, layer + 1) <= layer:
                planes = self._band.planes - self._zero_planes.value(bits, x, y, self._band.planes)
                check(planes <= MOST_PLANES, f"JPEG 2000 of over {MOST_PLANES} bit-planes is not modelled")
                area = self._area
                if self.count > 1:
                    area = area.within(column << width, row << height, 1 << width, 1 << height)
                block = self.blocks[x, y] = Block(self._band, area, planes)
                yield block, block.read_layer(bits)


@dataclass(slots=True)
class Precinct:
    """What one packet in each layer adds to."""

    component: int
    resolution: int
    position: tuple[int, int]  # Its top and left on the reference grid.
    grids: list[_Grid]
    layers: int = 0  # Read so far.

    def read_header(self, bits: Bits, spend: Callable[[int], None]) -> list[tuple[Block, int]]:
        """The blocks that the next packet adds to, each with the number of its bytes."""
        found: list[tuple[Block, int]] = []
        for grid in self.grids if bits.bit() else ():
            spend(grid.count)
            found += grid.read_layer(bits, self.layers)
        bits.end_header()
        self.layers += 1
        return found


def _scaled(tile: Area, level: int, x: int = 0, y: int = 0) -> Area:
    left, top, right, bottom = tile
    return Area(-(x - left >> level), -(y - top >> level), -(x - right >> level), -(y - bottom >> level))


def precincts_of(
    on_grid: Area, number: int, step: tuple[int, int], component: Component, expect: Callable[[int], None]
) -> Iterator[Precinct]:
    """Those of a tile's component. `expect` is told how many each resolution has, before they are made."""
    tile = on_grid.sampled(*step)
    for resolution, (width, height) in enumerate(component.precincts):
        level, halved = component.levels - resolution, int(resolution > 0)
        area = _scaled(tile, level)
        columns = range(area.left >> width, ceil_shift(area.right, width))
        rows = range(area.top >> height, ceil_shift(area.bottom, height))
        expect(count := len(rows) * len(columns) if min(area.shape) else 0)
        if not count:
            continue
        bands = [
            Band(number, level + halved, way, component.planes[3 * (resolution - halved) + way], component.style)
            for way in ((1, 2, 3) if halved else (0,))
        ]
        areas = [_scaled(tile, band.level, *band.offset) for band in bands]
        across, down = width - halved, height - halved
        block = min(component.block[0], across), min(component.block[1], down)
        for row, column in itertools.product(rows, columns):
            cell = column << across, row << down, 1 << across, 1 << down
            parts = [whole.within(*cell) for whole in areas] if count > 1 else areas
            grids = [_Grid(band, part, block) for band, part in zip(bands, parts, strict=True) if min(part.shape) > 0]
            position = (
                max(on_grid.top, step[1] * row << height + level),
                max(on_grid.left, step[0] * column << width + level),
            )
            yield Precinct(number, resolution, position, grids)


def in_order(precincts: list[Precinct], progression: Progression, spend: Callable[[int], None]) -> Iterator[Precinct]:
    """The precinct of each packet (B.12). Each packet must be read before the next is asked for."""
    check(progression.order < 5)
    spend(len(precincts))
    outer, _, inner = ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")[progression.order].partition("L")

    def key(precinct: Precinct, letters: str) -> list[int | tuple[int, int]]:
        values = precinct.resolution, precinct.component, precinct.position
        return [values["RCP".index(letter)] for letter in letters]

    chosen = [p for p in precincts if p.resolution in progression.resolutions and p.component in progression.components]
    chosen.sort(key=lambda precinct: key(precinct, outer + inner))
    for _, members in itertools.groupby(chosen, lambda precinct: key(precinct, outer)):
        group = list(members)
        for layer in range(progression.layers):
            spend(len(group))
            yield from (precinct for precinct in group if precinct.layers == layer)
