"""How tiles are framed in a file, and found again.

    label | check of the decoded tile | check of the frame | stream

The label holds the stream's length, so that a file cut short still shows its first tiles. A file of many tiles also
ends with an index of the labels, so that one damaged label does not hide the tiles after it.

Frozen: part of the file format.
"""

import bisect
import contextlib
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from pixfold.codecs.registry import CodecEntry
from pixfold.codecs.stored import tile_size
from pixfold.container.header import CHECK_BYTES, FIRST_VERSION, PLAIN, PLAIN_TILE_BYTES, Header
from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer
from pixfold.system.sources import ChangedError, Source
from pixfold.varint import ByteReader, varint

INDEXED_FROM = 4  # frozen: frames
FRAMING_BYTES = 11  # free: about what a tile takes beside its stream
_LONGEST_LABEL = 10  # frozen


class Stream(NamedTuple):
    """One tile's bytes."""

    data: Buffer
    codec: CodecEntry | None  # None for a stored tile: its own numbers, little-endian.
    check: int | None  # The CRC-32 of the tile's stored form. Version 1 has none.


def write_container(header: Header, streams: Iterable[Stream], target: BinaryIO) -> None:
    """Write a header, a stream for each tile that is no copy, and their index."""
    target.write(start := header.write())
    header_check, codecs, labels = int.from_bytes(start[-CHECK_BYTES:], "little"), header.numbered_codecs, []
    for number, stream in zip(_uncopied(header), streams, strict=True):
        assert stream.check is not None
        key = _key(header_check, number)
        labels.append(varint(len(stream.data) * len(codecs) + codecs.index(stream.codec)))
        front = labels[-1] + _little(stream.check ^ key)
        target.write(front + _little(_frame_check(key, front, stream.data)))
        target.write(stream.data)
    target.write(_index(labels))


class Frames:
    """Where a file's tiles lie. Its framing must be just as it was written, unless it is `damaged`."""

    def __init__(self, data: Source, header: Header, start: int, damaged: bool = False) -> None:
        self.data, self._header, self._start, self._old = data, header, start, header.version == FIRST_VERSION
        self._radix, self._checks = (2, CHECK_BYTES) if self._old else (len(header.codecs) + 2, 2 * CHECK_BYTES)
        self._originals = _originals(header)
        self._places: dict[int, tuple[int, int]] = {}  # Each frame's offset and label, by the tile's number.
        total = header.first_tiles[-1]
        count = total if self._old else total - len(self._originals)
        numbers = range(total) if count == total else _uncopied(header)
        if count < INDEXED_FROM:
            end, missing = self._locate(numbers, index := [])
        elif index := self._read_index(count):
            end, missing = self._locate(numbers, index)
            end += len(varint(*index)) + 2 * CHECK_BYTES
        else:
            with data.at_hand():
                end, missing = self._locate(numbers, index)
        self._indexed = bool(index)
        self._exact = missing is None and end == data.size and self._indexed == (count >= INDEXED_FROM)
        if not (self._exact or damaged):
            self._check_unchanged()
            if missing is not None:
                raise DamagedFileError(f"the file is cut short or damaged at tile {missing + 1} of {total}")
            raise DamagedFileError("the end of the file is damaged, cut short or added to")
        self._checks_labels = not damaged

    def stream(self, number: int) -> Stream | None:
        """A tile's stream, or its original's. None if that fails its check."""
        return self._framed(self._originals.get(number, number), number)

    def damaged(self) -> list[int]:
        """The tiles whose own frames fail their checks."""
        return [number for number in self._places if self._framed(number, number) is None]

    def codec(self, number: int) -> CodecEntry | None:
        """What a tile's label says that it was coded with, before any check."""
        return self._codec(self._places[self._originals.get(number, number)][1], number)

    def _codec(self, label: int, number: int) -> CodecEntry | None:
        if not self._old:
            return self._header.numbered_codecs[label % self._radix]
        part = self._section(number) - len(self._header.model_sizes) - 1
        return None if label & 1 else PLAIN if part < 0 else self._header.parts[part].codec

    def _framed(self, frame: int, number: int) -> Stream | None:
        if frame not in self._places:
            return None
        offset, label = self._places[frame]
        written = varint(label)
        front = len(written) + self._checks
        whole = memoryview(self.data[offset : offset + front + label // self._radix])
        data, found, check = whole[front:], int.from_bytes(whole[front - CHECK_BYTES : front], "little"), None
        if self._old:
            intact = zlib.crc32(data) == found and self._is_believable(frame, label)
        else:
            key, stored = _key(self._header.check, frame), whole[len(written) : front - CHECK_BYTES]
            intact, check = _frame_check(key, written + stored, data) == found, int.from_bytes(stored, "little") ^ key
        if self._old or not intact:  # In version 1, the tile of another file of the same name would pass.
            self._check_unchanged()
        if not intact or (self._checks_labels and whole[: len(written)] != written):
            return None
        return Stream(data, self._codec(label, number), check)

    def _is_believable(self, frame: int, label: int) -> bool:
        """In version 1 only the index covers a label, and five zeros are the frame of an empty stream."""
        if self._indexed or frame in self._originals:
            return True
        if label == 0:
            later = [number for number, place in self._places.items() if number > frame and place[1]]
            return self._exact and all(self._framed(number, number) for number in later)
        header, section = self._header, self._section(frame)
        sizes, at = (*header.model_sizes, header.plain_size), frame - header.first_tiles[section]
        if section < len(sizes):
            size = min(PLAIN_TILE_BYTES, sizes[section] - at * PLAIN_TILE_BYTES)
        else:
            layout = header.parts[section - len(sizes)].layout
            size = tile_size(layout.blank_tile(layout.grid.region(at)))
        return label == 2 * size + 1 if label & 1 else label < 2 * size  # A codec's stream is shorter than its tile.

    def _section(self, number: int) -> int:
        return bisect.bisect_right(self._header.first_tiles, number) - 1

    def _check_unchanged(self) -> None:
        if self.data.read(self._start - CHECK_BYTES, CHECK_BYTES) != _little(self._header.check):
            raise ChangedError.of(self.data)

    def _locate(self, numbers: Iterable[int], index: list[int]) -> tuple[int, int | None]:
        """Where the frames end, and the first tile that has none."""
        position = self._start
        for frame, number in enumerate(numbers):
            try:
                label = index[frame] if index else ByteReader(self.data[position : position + _LONGEST_LABEL]).varint()
            except DamagedFileError:
                return position, number
            end = position + (label.bit_length() + 6) // 7 + (not label) + self._checks + label // self._radix
            if end > self.data.size:
                return position, number
            self._places[number], position = (position, label), end
        return position, None

    def _read_index(self, count: int) -> list[int]:
        """The labels in the index, or none if there is no sound one."""
        end = len(self.data) - 2 * CHECK_BYTES
        if end - count < self._start:
            return []
        tail = memoryview(self.data[max(self._start, end - _LONGEST_LABEL * count) :])
        length, check = struct.unpack("<II", tail[-2 * CHECK_BYTES :])
        reader = ByteReader(tail[-2 * CHECK_BYTES - length : -2 * CHECK_BYTES])
        with contextlib.suppress(DamagedFileError):
            if (reader.remaining, zlib.crc32(reader.data)) == (length, check):
                labels = [reader.varint() for _ in range(count)]
                return [] if reader.remaining else labels
        return []


def _originals(header: Header) -> dict[int, int]:
    first = header.first_tile(0)
    return {first + tile: first + original for tile, original in header.copies} if header.copies else {}


def _uncopied(header: Header) -> Iterator[int]:
    copies = _originals(header)
    return (number for number in range(header.first_tiles[-1]) if number not in copies)


def _key(header_check: int, number: int) -> int:
    """Binds a tile's checks to its file, and to its place there."""
    return zlib.crc32(number.to_bytes(8, "little"), header_check)


def _frame_check(key: int, front: bytes, stream: Buffer) -> int:
    """Never 0, so that no run of zeros passes."""
    return zlib.crc32(stream, zlib.crc32(front, key)) or 1


def _little(number: int) -> bytes:
    return number.to_bytes(CHECK_BYTES, "little")


def _index(labels: list[bytes]) -> bytes:
    if len(labels) < INDEXED_FROM:
        return b""
    index = b"".join(labels)
    return index + _little(len(index)) + _little(zlib.crc32(index))
