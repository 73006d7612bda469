"""The recipe steps that write JPEGs.

Frozen: part of the file format.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.formats import entries
from pixfold.formats.jpeg.coded_segment import Stretch
from pixfold.formats.jpeg.headers import (
    DHT,
    DQT,
    DRI,
    MAX_SCANS,
    SOS,
    Frame,
    HeaderError,
    Scan,
    read_frame,
    read_scan,
    step_type,
)
from pixfold.formats.jpeg.huffman import implied_tables, optimal_spec
from pixfold.formats.jpeg.scan_writer import count_symbols, write_stretch
from pixfold.formats.jpeg.skeleton import Entry, HuffmanTables, ScanData, Segment, StepTables, unpack_outline
from pixfold.formats.recipe import Access, Extent, Step
from pixfold.parts import Buffer, Coefficients
from pixfold.system.scratch import release_pages, scratch_array

MAX_SCALINGS = 2 * 4 * 64  # frozen: two for each position of each component


@dataclass(frozen=True)
class Jpeg(Step):
    """One JPEG frame, with the bytes around and between its scans."""

    ID = 40
    coefficients: Coefficients
    outline: bytes
    pieces: tuple[Step, ...]  # long metadata, trailers and the pictures inside them, in the outline's order

    def join(self) -> Iterator[Buffer]:
        joiner = _Joiner(self.coefficients)
        try:
            for entry in unpack_outline(self.outline, self.pieces, self.coefficients):
                if isinstance(entry, ScanData):
                    yield from joiner.write_scan_data(entry)
                else:
                    joiner.take(entry)
        except HeaderError as error:
            raise DamagedFileError(f"a JPEG's outline is unsound: {error}") from error
        yield from joiner.write_waiting()

    def entries(self) -> list[entries.Entry]:
        return list(map(entries.Entry, self.pictures()))

    def extents(self, access: Access) -> Iterator[Extent]:
        if whole := access.joined(self):
            yield Extent(None, whole, self)
            return
        fill_tables = access.quantisation(self.coefficients)
        for entry in unpack_outline(self.outline, self.pieces, self.coefficients):
            if isinstance(entry, Step):
                yield from entry.extents(access)
            elif isinstance(entry, StepTables):
                yield Extent(len(entry_bytes(entry)), fill_tables and functools.partial(_filled, entry, fill_tables))
            elif isinstance(entry, ScanData) or (
                isinstance(entry, HuffmanTables) and not all(table.spec for table in entry.tables)
            ):
                yield Extent()  # An optimal Huffman table follows from all the coefficients.
            else:
                yield Extent.of(entry_bytes(entry))


def _filled(entry: StepTables, fill_tables: Callable[[], None]) -> bytes:
    fill_tables()  # The entry's arrays are the part's own.
    return entry_bytes(entry)


class Scaling(NamedTuple):
    """Low bits that are 0 in a band of one component's coefficients, from one block on in row order."""

    component: int
    first: int
    last: int
    start: int
    bits: int


@dataclass(frozen=True)
class ScaledJpeg(Jpeg):
    """A progressive frame that lacks its last scans. Its part leaves out the low bits that those would have brought.

    Where all of a component's blocks are scaled down, the part's quantisation steps are scaled up to match.
    """

    ID = 42
    scalings: tuple[Scaling, ...]

    def join(self) -> Iterator[Buffer]:
        if len(self.scalings) > MAX_SCALINGS:
            raise DamagedFileError("a JPEG has more scalings than bands")
        components = []
        for item in self.coefficients.components:
            components.append(replace(item, blocks=scratch_array(item.blocks.shape, np.int16), steps=item.steps.copy()))
            components[-1].blocks[...] = item.blocks
            release_pages(item.blocks)
        for number, first, last, start, bits in self.scalings:
            if not (0 <= number < len(components) and 0 <= first <= last < 64 and start >= 0 and 0 < bits < 16):
                raise DamagedFileError("a JPEG's scaling lies outside its frame")
            components[number].blocks.reshape(-1, 64)[start:, first : last + 1] <<= bits
            components[number].steps[first : last + 1] >>= bits * (start == 0)
            release_pages(components[number].blocks)
        yield from Jpeg(Coefficients(tuple(components)), self.outline, self.pieces).join()

    def extents(self, access: Access) -> Iterator[Extent]:
        """The part's quantisation tables are not the file's."""
        return Step.extents(self, access)


class StackedFrame(NamedTuple):
    """A `Jpeg` step whose coefficients are the next rows of coding units in a stack."""

    rows: int
    outline: bytes
    pieces: tuple[Step, ...]


@dataclass(frozen=True)
class JpegStack(Step):
    """JPEG frames of one width, sampling and quantisation, one after another. They share a part, top to bottom."""

    ID = 41
    coefficients: Coefficients
    frames: tuple[StackedFrame, ...]

    def join(self) -> Iterator[Buffer]:
        top = 0
        for rows, outline, pieces in self.frames:
            if not 0 < rows <= self.coefficients.units[0] - top:
                raise DamagedFileError("a JPEG frame lies outside its stack")
            components = tuple(
                replace(item, blocks=item.blocks[top * item.vertical : (top + rows) * item.vertical])
                for item in self.coefficients.components
            )
            yield from Jpeg(Coefficients(components), outline, pieces).join()
            top += rows


class _Joiner:
    """Follows an outline. Entries wait for the next scan data, from which their optimal Huffman tables are built."""

    def __init__(self, part: Coefficients) -> None:
        self.part = part
        self.planes = [np.require(component.blocks, np.int16, ["C", "W", "E"]) for component in part.components]
        self.tables = implied_tables()
        self.restart_interval = 0
        self.frame: Frame | None = None
        self.scan: Scan | None = None
        self.scan_count = self.units_written = 0  # With these, a short outline cannot ask for endless work.
        self.waiting: list[bytes | Step | Segment | StepTables | HuffmanTables] = []

    def take(self, entry: bytes | Step | Segment | StepTables | HuffmanTables) -> None:
        self.waiting.append(entry)
        if isinstance(entry, HuffmanTables):
            self.tables.update({table.slot: table for table in entry.tables})
        elif isinstance(entry, Segment) and entry.marker == DRI:
            self.restart_interval = int.from_bytes(entry.payload[:2], "big")
        elif isinstance(entry, Segment) and entry.marker == SOS:
            self.scan_count, self.units_written = self.scan_count + 1, 0
            if self.frame is None or self.scan_count > MAX_SCANS:
                raise HeaderError("a scan comes before the frame, or after the last possible one")
            self.scan = read_scan(entry.payload, self.frame, self.planes, self.restart_interval)
        elif isinstance(entry, Segment):
            self.frame = read_frame(*entry)
            rows, columns = self.part.units[0], self.frame.units[1]
            shapes = [(rows * item.vertical, columns * item.horizontal, 64) for item in self.frame.components]
            if shapes != [plane.shape for plane in self.planes]:
                raise HeaderError("the frame does not fit the coefficients")

    def write_scan_data(self, data: ScanData) -> Iterator[Buffer]:
        scan = self.scan
        if scan is None or not scan.slots <= self.tables.keys():
            raise HeaderError("scan data lacks its header or a table")
        stretch = Stretch(data.start, scan.units - data.units_after, data.quirks)
        if not self.units_written <= stretch.start < stretch.stop <= scan.units_held:
            raise HeaderError("scan data is out of order or outside the frame")
        self.units_written = stretch.stop
        if unbuilt := [self.tables[slot] for slot in scan.slots if not self.tables[slot].spec]:
            counts = count_symbols(scan, stretch)
            for table in unbuilt:
                table.spec = optimal_spec(counts[table.slot])
        yield from self.write_waiting()
        yield from write_stretch(scan, stretch, self.tables)

    def write_waiting(self) -> Iterator[Buffer]:
        for entry in self.waiting:
            if isinstance(entry, Step):
                yield from entry.join()
            else:
                yield entry_bytes(entry)
        self.waiting.clear()


def entry_bytes(entry: Entry) -> bytes:
    """What an entry other than a piece or scan data stands for."""
    if isinstance(entry, Segment):
        return _segment(*entry)
    if isinstance(entry, StepTables):
        tables = [bytes([selector]) + steps.astype(step_type(selector)).tobytes() for selector, steps in entry.tables]
        return _segment(DQT, b"".join(tables))
    if isinstance(entry, HuffmanTables):
        tables = [bytes([table.selector]) + table.spec for table in entry.tables]
        return b"" if entry.shared else _segment(DHT, b"".join(tables))
    assert isinstance(entry, bytes)
    return entry


def _segment(marker: int, payload: bytes) -> bytes:
    if len(payload) + 2 > 0xFFFF:
        raise HeaderError("a segment is too long")
    return bytes([0xFF, marker]) + (len(payload) + 2).to_bytes(2, "big") + payload
