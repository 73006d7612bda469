"""Adding parity to a file: the choice of blocks and groups, and writing the envelope."""

import dataclasses
import math
import numbers
import os
from typing import Any, BinaryIO

from pixfold.container.envelope import (
    DESCRIPTION_BYTES,
    LARGEST_BLOCK,
    SMALLEST_BLOCK,
    Geometry,
    data_syndromes,
)
from pixfold.container.reed_solomon import GROUP_BLOCKS, missing_blocks
from pixfold.errors import OptionError
from pixfold.parts import Buffer
from pixfold.system.sources import Source, source_of

ALLOWANCE = 300  # bytes on top of the percentage, without which a small file could have no parity at all
SECTOR = 4096
_MOST_ROWS = 16  # The time to write grows with the rows, so a high percentage gets more groups instead.
_STRIPE_BYTES = 1 << 20


def check_percent(percent: Any) -> None:
    """Raise unless this is a parity. Under 1%, a file of 40 kB has no room for one block and the checks."""
    if not isinstance(percent, numbers.Real) or not (percent == 0 or 1 <= float(percent) <= 100):
        raise OptionError(f"parity is {percent!r}, not 0 or a percentage from 1 to 100")


def basis_points(percent: float) -> int:
    """A percentage as a description holds it, rounded down."""
    return math.floor(round(100 * percent, 6))


def plan_parity(payload_size: int, percent: float) -> Geometry:
    """The best protection that adds at most `percent` and ALLOWANCE."""
    points = basis_points(percent)
    # From 4 MiB on, blocks grow with the square root of the size, so that less goes on their checks.
    block_size = min(LARGEST_BLOCK, max(SECTOR, 2 << math.isqrt(payload_size).bit_length()))
    # Two parity blocks survive a lost sector, and keep the two tables more than a sector apart.
    for check_bytes in (4, 2):
        found = _filled(Geometry(payload_size, block_size, 0, 0, check_bytes, 2, points), ALLOWANCE)
        if found and found.rows * found.groups >= 2:
            return found
    # One parity block and the checks together are smallest near the square root.
    thrifty = max(SMALLEST_BLOCK, math.isqrt(2 * payload_size), payload_size // (GROUP_BLOCKS - 2) + 1)
    sizes = [thrifty, *(SMALLEST_BLOCK << shift for shift in range((SECTOR // SMALLEST_BLOCK).bit_length()))]
    fitting = filter(None, (_filled(Geometry(payload_size, size, 0, 0, 2, 1, points), 0) for size in sizes))
    least = Geometry(payload_size, thrifty, 1, 1, 2, 1, points)  # For a file whose percentage pays for none.
    return max(fitting, key=lambda found: (found.rows * found.groups - 0.5) * found.block_size, default=least)


def _filled(bare: Geometry, allowance: int) -> Geometry | None:
    """With as many parity blocks as there is room for, in as few groups as can hold them."""
    room = bare.payload_size + bare.payload_size * bare.basis_points // 10_000 + allowance - bare.file_size
    count = room // (bare.block_size + bare.tables * bare.check_bytes)
    fewest_groups = max(-(-count // _MOST_ROWS), -(-(bare.data_blocks + count) // GROUP_BLOCKS), 1)
    for rows in range(count // fewest_groups, 0, -1):
        found = dataclasses.replace(bare, rows=rows, groups=min(count // rows, bare.data_blocks))
        if found.possible:
            return found
    return None


class PayloadFile:
    """An empty file as a writer of its payload sees it: starting after the room for the description."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.write, self.writelines, self.truncate = file.write, file.writelines, file.truncate
        file.write(bytes(DESCRIPTION_BYTES))

    def seek(self, offset: int) -> None:
        """Go to this offset in the payload."""
        self._file.seek(DESCRIPTION_BYTES + offset)

    def tell(self) -> int:
        """The offset in the payload."""
        return self._file.tell() - DESCRIPTION_BYTES

    def seal(self, percent: float) -> None:
        """Put the envelope round what has been written."""
        _seal(self._file, plan_parity(self._file.seek(0, os.SEEK_END) - DESCRIPTION_BYTES, percent))


def write_enveloped(file: BinaryIO, payload: Source | Buffer, geometry: Geometry) -> None:
    """Write a finished payload, with this envelope, to an empty file."""
    PayloadFile(file).writelines(source_of(payload).chunks())
    _seal(file, geometry)


def _seal(file: BinaryIO, geometry: Geometry) -> None:
    def read(start: int, size: int) -> bytes:
        file.seek(start)
        return file.read(size)

    def write(start: int, data: Buffer) -> None:
        file.seek(start)
        file.write(data)

    write(0, geometry.description())
    size, step = geometry.block_size, max(1, _STRIPE_BYTES // geometry.block_size)
    table = bytearray()
    for start in range(0, geometry.data_size, step * size):
        data = memoryview(read(start, min(step * size, geometry.data_size - start)))
        table += b"".join(geometry.check_of(data[offset : offset + size]) for offset in range(0, len(data), size))
    table += bytes(geometry.table_size - len(table))
    for first in range(0, geometry.groups, step):
        groups = range(first, min(first + step, geometry.groups))
        for row, stripe in enumerate(missing_blocks(data_syndromes(geometry, groups, read), range(geometry.rows))):
            for group, parity in zip(groups, map(bytes, stripe.reshape(-1, size)), strict=True):
                block = geometry.parity_block(group, row)
                write(geometry.span(block).start, parity)
                table[block * geometry.check_bytes : (block + 1) * geometry.check_bytes] = geometry.check_of(parity)
    for start in geometry.table_starts:
        write(start, table)
    write(geometry.file_size - DESCRIPTION_BYTES, geometry.description())
    file.flush()
