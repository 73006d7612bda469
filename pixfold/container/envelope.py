"""The envelope that adds parity to a .pxf file, and how damage inside it is found and mended.

    description | payload | checks | parity blocks | checks again, in most files | description

The payload is a whole file without parity. docs/spec/parity.md defines the rest.

Frozen: part of the file format.
"""

import struct
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from pixfold.container.header import ENVELOPE_VERSION, MAGIC
from pixfold.container.reed_solomon import GROUP_BLOCKS, add_blocks, missing_blocks
from pixfold.parts import Buffer
from pixfold.system.locks import cached_property
from pixfold.system.scratch import release_pages, scratch_array
from pixfold.system.sources import InMemory, Source, source_of

DESCRIPTION_BYTES = 30  # frozen
SMALLEST_BLOCK, LARGEST_BLOCK = 16, 1 << 20  # frozen
_FIELDS = "<QIIBBBH"  # frozen: those of Geometry, in order
_START = MAGIC + bytes([ENVELOPE_VERSION])  # frozen
_BATCH_BYTES = 4 << 20  # free
_MOST_TO_TRY = 4 << 20  # free: bytes; no file with checks of 2 bytes is written as large


@dataclass(frozen=True)
class Geometry:
    """What the description says. Blocks are numbered from the start of the file: data first, then parity."""

    payload_size: int
    block_size: int
    groups: int  # Block number n is in group n % groups, so that a run of damage spreads over them all.
    rows: int  # The parity blocks of each group.
    check_bytes: int
    tables: int  # Copies of the checks.
    basis_points: int  # The parity that was asked for, in hundredths of a percent.

    @property
    def data_size(self) -> int:
        """What the parity covers: the first description and the payload."""
        return DESCRIPTION_BYTES + self.payload_size

    @property
    def data_blocks(self) -> int:
        """The last may be short."""
        return -(-self.data_size // self.block_size)

    @property
    def blocks(self) -> int:
        """Data and parity blocks together."""
        return self.data_blocks + self.rows * self.groups

    @property
    def table_size(self) -> int:
        """The bytes of one copy of the checks."""
        return self.blocks * self.check_bytes

    @property
    def table_starts(self) -> tuple[int, ...]:
        """Where each copy of the checks is."""
        return (self.data_size, self.span(self.blocks - 1).stop)[: self.tables]

    @property
    def file_size(self) -> int:
        """The length of the whole file."""
        parity_size = self.rows * self.groups * self.block_size
        return self.data_size + self.tables * self.table_size + parity_size + DESCRIPTION_BYTES

    def span(self, block: int) -> slice:
        """Where a block is in the file."""
        if block < self.data_blocks:
            return slice(block * self.block_size, min((block + 1) * self.block_size, self.data_size))
        start = self.data_size + self.table_size + (block - self.data_blocks) * self.block_size
        return slice(start, start + self.block_size)

    def exponent(self, block: int) -> int:
        """A block's place in its group's code: the parity blocks come first."""
        if block < self.data_blocks:
            return self.rows + block // self.groups
        return (block - self.data_blocks) // self.groups

    def parity_block(self, group: int, row: int) -> int:
        """The number of a group's parity block."""
        return self.data_blocks + row * self.groups + (group - self.data_blocks) % self.groups

    def check_of(self, block: Buffer) -> bytes:
        """A block's entry in the table."""
        return zlib.crc32(block).to_bytes(4, "little")[: self.check_bytes]

    def description(self) -> bytes:
        """The stored form."""
        start = _START + struct.pack(_FIELDS, *astuple(self))
        return start + zlib.crc32(start).to_bytes(4, "little")

    @property
    def possible(self) -> bool:
        """Whether the fields are within the format's bounds."""
        return (
            SMALLEST_BLOCK <= self.block_size <= LARGEST_BLOCK
            and 1 <= self.groups <= self.data_blocks
            and 1 <= self.rows <= GROUP_BLOCKS - -(-self.data_blocks // self.groups)
            and self.check_bytes in (2, 4)
            and self.tables in (1, 2)
        )


def data_syndromes(geometry: Geometry, groups: range, read: Callable[[int, int], Buffer]) -> np.ndarray:
    """The syndromes of the data blocks of neighbouring groups, side by side. `read` takes an offset and a length."""
    width, stride = len(groups) * geometry.block_size, geometry.groups * geometry.block_size
    starts = range(groups.start * geometry.block_size, geometry.data_size, stride)
    syndromes, step = np.zeros((geometry.rows, width), np.uint8), max(1, _BATCH_BYTES // width)
    for first in range(0, len(starts), step):
        batch = starts[first : first + step]
        if width == stride:
            data = bytes(read(batch.start, min(len(batch) * width, geometry.data_size - batch.start)))
        else:
            data = b"".join(read(start, min(width, geometry.data_size - start)) for start in batch)
        blocks = np.frombuffer(data.ljust(len(batch) * width, b"\0"), np.uint8).reshape(len(batch), width)
        add_blocks(syndromes, blocks, geometry.rows + first)
    return syndromes


class Mended(NamedTuple):
    """What came of checking a whole envelope."""

    payload: Source  # In place unless a block of it had to be rebuilt.
    damaged: bool  # Whether any byte of the file differs from what was written.


class Envelope:
    """A file with parity, read in place."""

    def __init__(self, file: Source, geometry: Geometry) -> None:
        self.file, self.geometry = file, geometry
        self.payload = file.window(DESCRIPTION_BYTES, geometry.data_size)

    @cached_property
    def _tables(self) -> list[Buffer]:
        return [self.file[start : start + self.geometry.table_size] for start in self.geometry.table_starts]

    def mend(self, is_sound: Callable[[Source], bool]) -> Mended:
        """Check every byte, and rebuild all the data that the parity allows. `is_sound` judges a payload."""
        geometry, description = self.geometry, self.geometry.description()
        if len(self.file) < geometry.data_size + geometry.table_size:  # Cut short before the parity.
            return Mended(self.payload, True)
        failing = list(self._failing())
        if not failing and (tries := self._tries()):
            return Mended(next(filter(is_sound, tries), self.payload), True)
        ends = self.file[:DESCRIPTION_BYTES], self.file[geometry.file_size - DESCRIPTION_BYTES :]
        damaged = bool(failing) or self._tables[0] != self._tables[-1] or any(end != description for end in ends)
        by_group = defaultdict(list)
        for block in failing:
            by_group[block % geometry.groups].append(block)
        mendable = [lost for lost in by_group.values() if lost[0] < geometry.data_blocks and len(lost) <= geometry.rows]
        return Mended(self._rebuilt(mendable) if mendable else self.payload, damaged)

    def _failing(self) -> Iterator[int]:
        geometry, size, step = self.geometry, self.geometry.block_size, max(1, _BATCH_BYTES // self.geometry.block_size)
        for blocks in (range(geometry.data_blocks), range(geometry.data_blocks, geometry.blocks)):
            for batch in (blocks[first : first + step] for first in range(0, len(blocks), step)):
                data = memoryview(self.file[geometry.span(batch[0]).start : geometry.span(batch[-1]).stop])
                for at, block in enumerate(batch):
                    check = geometry.check_of(data[at * size : (at + 1) * size])
                    entry = slice(block * geometry.check_bytes, (block + 1) * geometry.check_bytes)
                    if check != self._tables[0][entry] and check != self._tables[-1][entry]:
                        yield block

    def _tries(self) -> Iterator[Source] | None:
        """The payloads that may be right, if all blocks pass their checks but a group does not sum to zero.

        One wrong byte can pass a check of 2 bytes. The sum then says what is wrong, but not in which block.
        """
        geometry = self.geometry
        if geometry.check_bytes != 2 or geometry.file_size > _MOST_TO_TRY:
            return None
        parity = slice(geometry.span(geometry.data_blocks).start, geometry.span(geometry.blocks - 1).stop)
        data = bytes(self.file[: geometry.data_size]).ljust(geometry.data_blocks * geometry.block_size, b"\0")
        stored = data + bytes(self.file[parity]).ljust(parity.stop - parity.start, b"\0")
        blocks = np.frombuffer(stored, np.uint8).reshape(geometry.blocks, geometry.block_size)
        sums = np.zeros((geometry.groups, geometry.block_size), np.uint8)
        for start in range(0, geometry.blocks, geometry.groups):
            sums[: geometry.blocks - start] ^= blocks[start : start + geometry.groups]
        if not sums.any():
            return None
        group = int(sums.any(axis=1).argmax())

        def tries() -> Iterator[Source]:
            yield self.payload  # The byte may be in a parity block.
            for block in range(group, geometry.data_blocks, geometry.groups):
                changed = blocks.copy()
                changed[block] ^= sums[group]
                yield InMemory(changed.reshape(-1).data[DESCRIPTION_BYTES : geometry.data_size], self.file.name)

        return tries()

    def _rebuilt(self, failing_by_group: list[list[int]]) -> Source:
        geometry = self.geometry
        data = scratch_array((geometry.data_size,), np.uint8)
        for start in range(0, len(data), _BATCH_BYTES):
            piece = self.file[start : min(start + _BATCH_BYTES, len(data))]
            data[start : start + len(piece)] = np.frombuffer(piece, np.uint8)
            release_pages(data)
        for failing in failing_by_group:
            self._rebuild(data, failing)
            release_pages(data)
        return InMemory(data.data[DESCRIPTION_BYTES:].toreadonly(), self.file.name)

    def _rebuild(self, data: np.ndarray, failing: list[int]) -> None:
        geometry, group = self.geometry, failing[0] % self.geometry.groups
        spans = [geometry.span(block) for block in failing if block < geometry.data_blocks]
        for span in spans:
            data[span] = 0
        syndromes = data_syndromes(geometry, range(group, group + 1), lambda start, size: data.data[start:][:size])
        for row in range(geometry.rows):
            if (block := geometry.parity_block(group, row)) not in failing:
                parity = bytes(self.file[geometry.span(block)]).ljust(geometry.block_size, b"\0")
                add_blocks(syndromes, np.frombuffer(parity, np.uint8)[None], row)
        for span, found in zip(spans, missing_blocks(syndromes, list(map(geometry.exponent, failing))), strict=False):
            data[span] = found[: span.stop - span.start]


def find_geometry(size: int, read: Callable[[int, int], Buffer]) -> Geometry | None:
    """What a file of this size says of its envelope, unless it has none or its descriptions are both lost."""
    first = _read_description(bytes(read(0, DESCRIPTION_BYTES)))
    if first is None or first.file_size != size:
        # A stored original may itself end with a description, but that one gives a shorter length.
        last = _read_description(bytes(read(max(0, size - DESCRIPTION_BYTES), DESCRIPTION_BYTES)))
        if last is not None and last.file_size == size:
            return last
    return first


def find_envelope(blob: Source | Buffer) -> Envelope | None:
    """The envelope that `find_geometry` finds in a whole file."""
    geometry = find_geometry(len(blob), lambda start, count: blob[start : start + count])
    return None if geometry is None else Envelope(source_of(blob), geometry)


def has_envelope_version(blob: Source | Buffer) -> bool:
    """Whether a file starts as an envelope does."""
    return bytes(blob[: len(_START)]) == _START


def _read_description(stored: bytes) -> Geometry | None:
    if len(stored) != DESCRIPTION_BYTES or not stored.startswith(_START):
        return None
    geometry = Geometry(*struct.unpack_from(_FIELDS, stored, len(_START)))
    return geometry if geometry.description() == stored and geometry.possible else None
