"""Compressed files taken apart and sealed again with fresh CRCs, so that damage reaches the code behind them."""

import contextlib
import dataclasses
import hashlib
import io
import zlib
from typing import Any, NamedTuple

import numpy as np

import pixfold
from fuzz.checks import LIMITS
from fuzz.seeds import split_on_canvases
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.registry import FAMILIES
from pixfold.container.coding import Coding, described
from pixfold.container.header import FIRST_VERSION, MAGIC, Content, Header
from pixfold.container.reader import Reader
from pixfold.container.tiles import INDEXED_FROM, Stream, write_container
from pixfold.container.tiling import layout_of
from pixfold.formats.recipe import SplitContext
from pixfold.formats.registry import FORMATS
from pixfold.formats.serialisation import write_recipe
from pixfold.parts import Buffer
from pixfold.varint import ByteReader as Fields
from pixfold.varint import varint

_LAST_OLD_CODEC = 10


class Opened(NamedTuple):
    """A .pxf file in pieces, and what it must restore to."""

    header: Header
    recipe: bytes  # Empty for an array.
    streams: tuple[Stream, ...]  # Of every tile but the recipe's, copies included.
    original: bytes

    @property
    def fits_first_version(self) -> bool:
        """Whether it has one codec a part, and only those of that version's time."""
        mains = [part.codec for part in self.header.parts for _ in range(part.layout.grid.count)]
        alike = all(item.codec in (None, main) for item, main in zip(self.streams[::-1], mains[::-1], strict=False))
        return alike and all(FAMILIES[codec.family].id <= _LAST_OLD_CODEC for codec in self.header.codecs)

    def sealed(self, first_version: bool = False) -> bytes:
        """The file. A recipe is stored rather than compressed.

        In the first version no check covers what a tile decodes to, so that garbage reaches the steps behind it.
        """
        header, streams = self.header, list(self.streams)
        if self.recipe:
            header = dataclasses.replace(header, plain_size=len(self.recipe))
            streams.insert(0, Stream(self.recipe, None, zlib.crc32(self.recipe)))
        copies = {header.first_tile(0) + tile for tile, _ in header.copies}
        stored = self.original if header.content == Content.STORED else b""
        if first_version:
            frames = _first_tiles([None if number in copies else item for number, item in enumerate(streams)])
            return _first_header(header) + frames + stored
        write_container(header, [item for n, item in enumerate(streams) if n not in copies], written := io.BytesIO())
        return written.getvalue() + stored


def _first_header(header: Header) -> bytes:
    """Its fields are those of the latest version up to the table of codecs."""
    fields, _ = split_header(dataclasses.replace(header, parts=(), picture=None).write())
    if header.content in (Content.RECIPE, Content.PIXELS):
        fields = fields[:-1] + varint(len(header.parts))
    named = set()
    for part in header.parts:
        fields += varint(2 * FAMILIES[part.codec.family].id + (part.layout.kind == "coefficients"))
        fields += (b"" if part.codec in named else part.codec.model_id) + part.layout.write()
        named.add(part.codec)
    return with_header(fields, b"")


def _first_tiles(streams: list[Stream | None]) -> bytes:
    labels = [varint(2 * len(stream.data) + (stream.codec is None) if stream else 0) for stream in streams]
    frames = (label + _checked(stream.data if stream else b"") for label, stream in zip(labels, streams, strict=True))
    index = b"".join(labels)
    ending = index + len(index).to_bytes(4, "little") + _checked(index)[:4]
    return b"".join(frames) + (ending if len(streams) >= INDEXED_FROM else b"")


def _checked(data: Buffer) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little") + data


def open_packed(blob: bytes) -> Opened:
    """A file without parity, as it was written."""
    reader = Reader(blob)
    streams = tuple(item._replace(data=bytes(item.data)) for item in map(reader.stream, range(reader.tile_count)))
    return Opened(reader.header, b"", streams, pixfold.decompress(blob))


def open_array(array: np.ndarray, **options: Any) -> Opened:
    """An array as `pixfold.encode` writes it."""
    return open_packed(pixfold.encode(array, verify=False, **options))


def open_file(data: bytes, **options: Any) -> Opened:
    """A file with its recipe, even where it is so small that `pixfold.compress` would keep it plain."""
    split = split_on_canvases(data, SplitContext(LIMITS))
    stored = write_recipe(split.recipe)
    pairs = zip(stored.parts, CodecChoice(**options).for_parts(stored.parts), strict=True)
    codings = [Coding(part, layout_of(part), [codec]) for part, codec in pairs]
    streams = (coding.stream(number) for coding in codings for number in range(len(coding.tiles)))
    header = Header(Content.RECIPE, hashlib.sha256(data).digest(), (), (), FORMATS[split.format].id, len(data))
    return Opened(described(header, codings), b"".join(stored.chunks), tuple(streams), data)


def split_header(blob: bytes) -> tuple[bytes, bytes]:
    """The header's fields, and all that follows its check."""
    reader = Fields(blob, len(MAGIC) + 1)
    return bytes(reader.take(reader.varint())), blob[reader.position + 4 :]


def with_header(fields: bytes, tiles: bytes, version: int = FIRST_VERSION) -> bytes:
    """The inverse of `split_header`."""
    start = MAGIC + varint(version, len(fields)) + fields
    return start + zlib.crc32(start).to_bytes(4, "little") + tiles


def resealed(blob: bytes) -> bytes:
    """Any bytes as a file of the first version, with a right CRC wherever a header or a tile would have one."""
    try:
        fields, tiles = split_header(blob)
    except pixfold.DamagedFileError:
        return blob
    body, reader = bytearray(tiles), Fields(tiles)
    with contextlib.suppress(pixfold.DamagedFileError):
        while True:
            length, place = reader.varint() >> 1, reader.position
            body[place : place + 4] = zlib.crc32(reader.take(4 + length)[4:]).to_bytes(4, "little")
    return with_header(fields, bytes(body))
