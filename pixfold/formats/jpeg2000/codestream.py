"""Walk a codestream's tile-parts and packets, to find where the bytes of each code-block lie.

A stream's *skeleton* is all of it but those bytes. The walk reads nothing else, so it serves for either.

Frozen: part of the file format.
"""

import array
import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

from pixfold.formats.jpeg2000.markers import (
    SOD,
    SOT,
    Area,
    Coding,
    Header,
    Progression,
    check,
    fields,
    progressions,
    read_coding,
    read_size,
)
from pixfold.formats.jpeg2000.packets import Bits, Block, Precinct, in_order, precincts_of
from pixfold.parts import Buffer

_SOP, _EPH = b"\xff\x91", b"\xff\x92"  # frozen
# A few bytes can declare endless empty blocks and packets, so the visits to them are counted. These may only rise.
_FREE_VISITS, _VISITS_A_BYTE, _SAMPLES_A_VISIT = 1 << 16, 32, 64  # frozen
_MOST_HELD = 1 << 20  # frozen: the precincts and blocks of unfinished tiles.
_TOO_FINE = "its JPEG 2000 codestream has too many code-blocks or packets"  # free


class Tile(NamedTuple):
    """A tile whose packets have all been read."""

    area: Area
    coding: Coding
    blocks: list[Block]


class _OpenTile:
    def __init__(self, area: Area, coding: Coding, precincts: list[Precinct], order: list[Progression]) -> None:
        self.tile, self.precincts, self.left = Tile(area, coding, []), precincts, len(precincts) * coding.layers
        self.progressions = collections.deque(order)
        self.packets: Iterator[Precinct] = iter(())


class Codestream:
    """`data` is a stream of `length` bytes, or its skeleton. The codestream in it starts at `start`."""

    def __init__(self, data: Buffer, start: int, length: int) -> None:
        self.size = read_size(data, start)
        self.bodies = array.array("q")  # Where in the stream each packet's body starts and ends, so far.
        self._bits, self._length, self._is_skeleton = Bits(memoryview(data), start + 2), length, len(data) < length
        self._body_bytes = self._packets = self._held = 0
        self._main_coding: Coding | None = None
        self._visits = -_FREE_VISITS - self.size.samples // _SAMPLES_A_VISIT

    @property
    def _position(self) -> int:
        return self._bits.at + self._body_bytes * self._is_skeleton

    def gaps(self) -> Iterator[tuple[int, int]]:
        """Where the pieces of the skeleton start and end, once all tiles have been read."""
        edges = iter([0, *self.bodies, self._length])
        return zip(edges, edges, strict=True)

    def tiles(self) -> Iterator[Tile]:
        """Every tile, as soon as its last packet has been read."""
        bits, count = self._bits, math.prod(self.size.grid)
        main, finished = Header(bits.data, bits.at, SOT), set[int]()
        unfinished: dict[int, _OpenTile] = {}
        bits.at, packed_at = main.end, 0
        while len(finished) < count:
            marker, _, number, length = fields("HHHI", bits.data, bits.at)
            end = self._position + length if length else self._length
            check(marker == 0xFF00 | SOT and number < count and end <= self._length)
            header = Header(bits.data, bits.at + 12, SOD)
            bits.at, packed = header.end + 2, header.packed
            if main.packed:
                first = packed_at + 4
                packed_at = first + fields("I", main.packed, packed_at)[0]
                packed = main.packed[first:packed_at]
            if number not in finished:
                if number not in unfinished:
                    unfinished[number] = self._open(number, main, header)
                current, headers = unfinished[number], Bits(packed) if packed else bits
                current.progressions += progressions(header.changes)
                while current.left and (headers.at < len(packed) if packed else self._position < end):
                    self._read_packet(current, headers, end)
                if not current.left:
                    finished.add(number)
                    self._held -= len(current.precincts) + len(current.tile.blocks)
                    yield unfinished.pop(number).tile
            check(self._position <= end)
            bits.at += end - self._position
        check(not self._is_skeleton or len(bits.data) + self._body_bytes == self._length)

    def _spend(self, visits: int) -> None:
        self._visits += visits
        check(self._visits <= _VISITS_A_BYTE * (self._position - self._body_bytes), _TOO_FINE)

    def _hold(self, count: int) -> None:
        self._held += count
        check(self._held <= _MOST_HELD, _TOO_FINE)

    def _open(self, number: int, main: Header, header: Header) -> _OpenTile:
        area, coding = self.size.tile(number), self._main_coding
        if header.segments or not coding:
            coding = read_coding(main, header, self.size)
            self._main_coding = self._main_coding if header.segments else coding

        def expect(precincts: int) -> None:
            self._packets += precincts * coding.layers
            check(self._packets <= len(self._bits.data))  # Each has a header.
            self._hold(precincts)
            self._spend(1)

        precincts: list[Precinct] = []
        for place, component in enumerate(coding.components):
            precincts += precincts_of(area, place, self.size.steps[place], component, expect)
        self._spend(len(main.changes))
        whole = Progression(range(33), range(len(coding.components)), coding.layers, coding.order)
        return _OpenTile(area, coding, precincts, [] if header.changes else [*progressions(main.changes)] or [whole])

    def _read_packet(self, current: _OpenTile, headers: Bits, end: int) -> None:
        coding = current.tile.coding
        while not (precinct := next(current.packets, None)):
            check(current.progressions)
            progression = current.progressions.popleft()
            progression = progression._replace(layers=min(progression.layers, coding.layers))
            current.packets = in_order(current.precincts, progression, self._spend)
        if coding.has_sop:
            self._bits.skip(_SOP, 6)
        found = precinct.read_header(headers, self._spend)
        if coding.has_eph:
            headers.skip(_EPH, 2)
        start = position = self._position
        for block, length in found:
            if not block.pieces:
                self._hold(1)
                current.tile.blocks.append(block)
            block.pieces.append((position, position + length))
            position += length
        check(position <= end)
        if position > start:
            self.bodies.extend((start, position))
        self._body_bytes += position - start
        self._bits.at += 0 if self._is_skeleton else position - start
        current.left -= 1
