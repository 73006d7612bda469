"""An OpenEXR file's headers, and where each level has its blocks."""

import itertools
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.formats.recipe import NotModelledError, check_pieces
from pixfold.formats.steps.weave import Span, contents
from pixfold.parts import Buffer

NONE, RLE, ZIPS, ZIP, PIZ = range(5)
_LINES = 1, 1, 1, 16, 32, 16, 32, 32, 32, 256, 256, 32  # In a block, for each compression.
_TILED, _DEEP, _MULTIPART = 0x200, 0x800, 0x1000
_ONE_LEVEL, _MIPMAP, _RIPMAP, _ROUND_UP = 0, 1, 2, 0x10
_DTYPES = "<u4", "<f2", "<f4"
_ATTRIBUTE = re.compile(rb"([^\0]{1,255})\0[^\0]{1,255}\0(.{4})", re.DOTALL)
_CHANNEL = re.compile(rb"([^\0]{1,255})\0([\0-\2])\0{3}.{4}(.{8})", re.DOTALL)
_FULL_SAMPLING = struct.pack("<2i", 1, 1)
_INVALID = "the header is not valid"


class Level(NamedTuple):
    """One size of a part's pictures."""

    numbers: tuple[int, int]  # Across and down.
    height: int
    width: int
    rows: int  # Of a block.
    columns: int

    @property
    def corners(self) -> tuple[range, range]:
        """The tops and the left edges of its blocks."""
        return range(0, self.height, self.rows), range(0, self.width, self.columns)


class Header(NamedTuple):
    """One part of the file. It is no part of a recipe."""

    number: int | None  # None if it is the only one.
    attributes: dict[bytes, bytes]
    channels: dict[str, np.dtype]
    subsampled: bool
    deep: bool
    compression: int
    top: int | None  # The number of its first line, or None if it has tiles.
    levels: list[Level]


def read_levels(data: Buffer) -> Iterator[tuple[Header, Level, np.ndarray]]:
    """Each level of each part, with the offsets of its blocks."""
    view, position, flags = memoryview(data), 8, int.from_bytes(data[4:8], "little")
    headers: list[Header] = []
    while not headers or (flags & _MULTIPART and view[position : position + 1] != b"\0"):
        attributes, position = _attributes(view, position)
        try:
            headers.append(_header(attributes, flags, len(headers)))
        except (KeyError, IndexError, struct.error):
            raise NotModelledError(_INVALID) from None
    position += bool(flags & _MULTIPART)
    for header in headers:
        for level in header.levels:
            span = Span(position, 8 * len(level.corners[0]) * len(level.corners[1]))
            check_pieces(span.end // 8, "blocks")
            yield header, level, np.frombuffer(next(contents(view, [span])), "<u8")
            position = span.end


def block_spans(data: Buffer, header: Header, level: Level, offsets: np.ndarray) -> list[Span]:
    """The data of each block, once its own numbers are seen to agree with the table's."""
    spans = []
    for (top, left), offset in zip(itertools.product(*level.corners), offsets.tolist(), strict=True):
        tile = left // level.columns, top // level.rows, *level.numbers
        expected = (
            *(() if header.number is None else (header.number,)),
            *(tile if header.top is None else (header.top + top,)),
        )
        (head,) = contents(data, [Span(offset, 4 * len(expected) + 4)])
        *found, length = np.frombuffer(head, "<i4").tolist()
        if tuple(found) != expected or length <= 0:
            raise NotModelledError("a block is missing or damaged")
        spans.append(Span(offset + len(head), length))
    return spans


def _attributes(view: memoryview, position: int) -> tuple[dict[bytes, bytes], int]:
    attributes = {}
    while found := _ATTRIBUTE.match(view, position):
        position = found.end() + int.from_bytes(found[2], "little")
        attributes[found[1]] = bytes(view[found.end() : position][: 1 << 20])
    if view[position : position + 1] != b"\0":
        raise NotModelledError(_INVALID)
    return attributes, position + 1


def _header(attributes: dict[bytes, bytes], flags: int, number: int) -> Header:
    channels, samplings, position = {}, set(), 0
    while found := _CHANNEL.match(attributes[b"channels"], position):
        name, position = found[1].decode(errors="backslashreplace"), found.end()
        if name in channels:
            raise NotModelledError(_INVALID)
        channels[name] = np.dtype(_DTYPES[found[2][0]])
        samplings.add(found[3])
    left, top, right, bottom = struct.unpack("<4i", attributes[b"dataWindow"])
    height, width, compression = bottom + 1 - top, right + 1 - left, attributes[b"compression"][0]
    if attributes[b"channels"][position:] != b"\0" or not channels or min(height, width) <= 0:
        raise NotModelledError(_INVALID)
    kind = attributes.get(b"type", b"") if flags & (_DEEP | _MULTIPART) else b""
    tiled = flags & _TILED or b"tile" in kind

    if compression >= len(_LINES):
        raise NotModelledError(f"compression {compression} is unknown")
    lines = Level((0, 0), height, width, min(_LINES[compression], height), width)
    levels = _tiled_levels(height, width, *struct.unpack("<IIB", attributes[b"tiles"])) if tiled else [lines]
    own = channels, samplings != {_FULL_SAMPLING}, kind.startswith(b"deep"), compression, None if tiled else top, levels
    return Header(number if flags & _MULTIPART else None, attributes, *own)


def _tiled_levels(height: int, width: int, columns: int, rows: int, mode: int) -> list[Level]:
    def halved(side: int, times: int) -> int:
        return max(1, -(-side >> times) if mode & _ROUND_UP else side >> times)

    def count(side: int) -> int:
        return (side - 1).bit_length() + 1 if mode & _ROUND_UP else side.bit_length()

    pairs = {
        _ONE_LEVEL: [(0, 0)],
        _MIPMAP: [(number, number) for number in range(count(max(height, width)))],
        _RIPMAP: [(across, down) for down in range(count(height)) for across in range(count(width))],
    }[mode & ~_ROUND_UP]
    if not rows or not columns:
        raise NotModelledError(_INVALID)
    sides = [(halved(height, down), halved(width, across)) for across, down in pairs]
    return [Level(pair, *own, min(rows, own[0]), min(columns, own[1])) for pair, own in zip(pairs, sides, strict=True)]
