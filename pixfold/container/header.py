"""The header of a .pxf file.

Frozen: part of the file format.
"""

import functools
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias

from pixfold.codecs.registry import FAMILIES, CodecEntry
from pixfold.container.layouts import CoefficientLayout, Layout, SampleLayout
from pixfold.errors import DamagedFileError, NewerFormatError
from pixfold.limits import Limits
from pixfold.parts import Buffer
from pixfold.system.sources import Source
from pixfold.varint import ByteReader, varint

MAGIC = b"\x89PXF"  # frozen
VERSION = 3  # free
FIRST_VERSION = 1  # frozen: one codec a part, and no check of what a tile decodes to
ENVELOPE_VERSION = 2  # frozen: parity round a file of another version
MODEL_ID_BYTES = 8  # frozen
ARRAY_DIGEST_BYTES = 8  # frozen
FILE_DIGEST_BYTES = 32  # frozen
CHECK_BYTES = 4  # frozen
PLAIN_TILE_BYTES = 8 << 20  # frozen
MAX_EMBEDDED_MODEL_BYTES = 1 << 28  # frozen
MAX_CODECS = 62  # frozen: in a file's table
PLAIN = CodecEntry("plain")  # free
_COPIES = 5  # frozen: in place of a content, it starts a list of the tiles that are copies.
_START_BYTES = 24  # free: enough for the magic number, the version and the length
_SHORT_BYTES = 200  # free


class Content(IntEnum):
    """What a file holds."""

    ARRAY = 0  # One part.
    RECIPE = 1  # Plain bytes that hold a recipe, and the parts that it names.
    PIXELS = 2  # The same, but the recipe gives another file with the original's pixels.
    PLAIN = 3  # The original is the plain bytes.
    STORED = 4  # The original follows the header as it is.


@dataclass(frozen=True)
class PartEntry:
    """A part's geometry, and its main codec. From version 3 on, each tile's label may name another."""

    layout: Layout
    codec: CodecEntry
    tables_check: int | None = None  # Of a JPEG frame's quantisation tables, which can be read without its blocks.


_Codecs: TypeAlias = tuple[CodecEntry, ...]
_Parts: TypeAlias = tuple[PartEntry, ...]


@dataclass(unsafe_hash=True)  # It is never changed, but a frozen one takes four times as long to make.
class Header:
    """All that precedes the tiles. They follow in this order: embedded models, plain bytes, parts."""

    content: Content
    digest: bytes
    parts: tuple[PartEntry, ...] = ()
    model_sizes: tuple[int, ...] = ()
    format_number: int = 0
    size: int = 0  # Of the restored file. 0 for an array.
    plain_size: int = 0
    # Tiles that have the stream of an earlier one, each with that one. They count from the first part's first.
    copies: tuple[tuple[int, int], ...] = ()
    codecs: tuple[CodecEntry, ...] = field(default=(), compare=False)  # The `codec_table` of all that tiles may use.
    picture: int | None = None  # A part that is the main picture as it is, so that reading that needs no recipe.
    version: int = field(default=VERSION, compare=False)
    check: int = field(default=0, compare=False)  # The CRC-32 that it was read with.
    # The first tile of each embedded model, of the plain bytes and of each part, and then the number of tiles.
    first_tiles: list[int] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.first_tiles = firsts = [0]
        for size in *self.model_sizes, self.plain_size:
            firsts.append(firsts[-1] - (-size // PLAIN_TILE_BYTES))
        for part in self.parts:
            firsts.append(firsts[-1] + part.layout.grid.count)

    @property
    def numbered_codecs(self) -> tuple[CodecEntry | None, ...]:
        """What each number in a label stands for. None is a stored tile."""
        return None, PLAIN, *self.codecs

    def first_tile(self, part: int) -> int:
        """The number of a part's first tile."""
        return self.first_tiles[len(self.model_sizes) + 1 + part]

    @property
    def original_size(self) -> int:
        """The length of the original or, for an array, of its items."""
        if self.content == Content.ARRAY and isinstance(layout := self.parts[0].layout, SampleLayout):
            return math.prod(layout.grid.shape) * layout.dtype.itemsize
        return self.size

    @property
    def identity(self) -> object:
        """What is equal for two files of one original. An array's hash leaves out its shape and dtype."""
        layout = self.parts[0].layout if self.content == Content.ARRAY else None
        return self.digest, isinstance(layout, SampleLayout) and (layout.grid.shape, layout.dtype)

    def write(self) -> bytes:
        """The stored form in the latest version, from the magic number to the check."""
        body = _write_copies(self.copies)
        body += varint(self.content + 8 * len(self.model_sizes), *self.model_sizes) + self.digest
        if self.content != Content.ARRAY:
            body += varint(self.format_number, self.size)
        if self.content in (Content.RECIPE, Content.PIXELS):
            body += varint(self.plain_size, len(self.parts))
        if self.parts:
            number = self.numbered_codecs.index
            body += varint(len(self.codecs))
            for codec in self.codecs:
                body += varint(FAMILIES[codec.family].id) + codec.model_id + varint(*map(number, codec.inner))
            for part in self.parts:
                is_frame = isinstance(part.layout, CoefficientLayout)
                body += varint(2 * number(part.codec) + is_frame) + part.layout.write()
                body += (part.tables_check or 0).to_bytes(CHECK_BYTES, "little") if is_frame else b""
            body += b"" if self.picture is None else varint(self.picture)
        start = MAGIC + varint(VERSION, len(body)) + body
        return start + zlib.crc32(start).to_bytes(CHECK_BYTES, "little")

    def check_limits(self, limits: Limits) -> None:
        """Raise if restoring the file would pass `limits`."""
        limits.check("max_samples", sum([part.layout.samples for part in self.parts]), "samples")
        limits.check("max_bytes", max(self.original_size, self.plain_size), "bytes")


def codec_table(codecs: Iterable[CodecEntry]) -> tuple[CodecEntry, ...]:
    """These codecs as a header lists them: once each, after their inner ones, and without `plain`."""
    return tuple(dict.fromkeys(entry for codec in codecs for entry in (*codec.inner, codec) if entry != PLAIN))


def read_header(data: Buffer | Source) -> tuple[Header, int]:
    """The header and its length. `Payload.header` takes a file with parity too."""
    start = data[:_START_BYTES]
    if start[: len(MAGIC)] != MAGIC:
        raise DamagedFileError("not a pixfold file" if len(start) else "the file is empty")
    reader = ByteReader(start, len(MAGIC))
    if (version := reader.varint()) > VERSION:
        raise NewerFormatError(f"format version {version} is newer than this release's {VERSION}; upgrade pixfold")
    end = reader.varint() + reader.position
    if end + CHECK_BYTES > len(data):
        raise DamagedFileError("the data is cut short")
    whole = memoryview(data[: end + CHECK_BYTES])
    check = int.from_bytes(whole[end:], "little")
    if zlib.crc32(whole[:end]) != check or version not in (FIRST_VERSION, VERSION):
        raise DamagedFileError("the header is damaged")
    return _read_body(ByteReader(whole[:end], reader.position), version, check), len(whole)


def _read_body(reader: ByteReader, version: int, check: int) -> Header:
    copies: tuple[tuple[int, int], ...] = ()
    code = reader.bounded(0, 8 * MAX_CODECS, "the content code")
    if code == _COPIES:
        copies, code = _read_copies(reader), reader.bounded(0, 8 * MAX_CODECS, "the content code")
    models, code = divmod(code, 8)
    if code > Content.STORED:
        raise NewerFormatError(f"content {code} is unknown to this release; upgrade pixfold")
    content = Content(code)
    model_sizes = tuple([reader.bounded(1, MAX_EMBEDDED_MODEL_BYTES, "a model's size") for _ in range(models)])
    digest = bytes(reader.take(ARRAY_DIGEST_BYTES if content == Content.ARRAY else FILE_DIGEST_BYTES))
    format_number, size = (0, 0) if content == Content.ARRAY else (reader.varint(), reader.varint())
    if content in (Content.RECIPE, Content.PIXELS):
        plain_size, count = reader.varint(), reader.bounded(0, reader.remaining, "the number of parts")
    else:
        plain_size, count = size if content == Content.PLAIN else 0, int(content == Content.ARRAY)
    rest = bytes(reader.data[reader.position :])
    codecs, parts, picture = (_remembered_rest if len(rest) < _SHORT_BYTES else _read_rest)(rest, count, version)
    if content == Content.ARRAY and not isinstance(parts[0].layout, SampleLayout):
        raise DamagedFileError("the header does not describe its content")
    if copies and copies[-1][0] >= sum(part.layout.grid.count for part in parts):
        raise DamagedFileError("the header lists a copy that is no tile")
    sizes = format_number, size, plain_size
    return Header(content, digest, parts, model_sizes, *sizes, copies, codecs, picture, version, check)


def _read_rest(rest: bytes, count: int, version: int) -> tuple[_Codecs, _Parts, int | None]:
    reader, picture = ByteReader(rest), None
    codecs, parts = (_read_first_parts if version == FIRST_VERSION else _read_parts)(reader, count)
    for part in parts:
        check_takes(part.codec, part.layout.kind)
    if reader.remaining and version != FIRST_VERSION:
        picture = reader.bounded(0, count - 1, "the main picture's part")
    if reader.remaining or not (picture is None or isinstance(parts[picture].layout, SampleLayout)):
        raise DamagedFileError("the header does not describe its content")
    return codecs, parts, picture


_remembered_rest = functools.lru_cache(256)(_read_rest)  # The chunks of a store, and most data sets' files, share it.


def _write_copies(copies: tuple[tuple[int, int], ...]) -> bytes:
    numbers, last = [], -1
    for tile, original in copies:
        numbers += [tile - last - 1, tile - original]
        last = tile
    return varint(_COPIES, len(copies), *numbers) if copies else b""


def _read_copies(reader: ByteReader) -> tuple[tuple[int, int], ...]:
    copies, tile = dict[int, int](), -1
    for _ in range(reader.bounded(1, reader.remaining, "the number of copies")):
        tile += 1 + reader.varint()
        copies[tile] = tile - reader.bounded(1, tile, "a copy's distance")
        if copies[tile] in copies:
            raise DamagedFileError("the header lists a copy of a copy")
    return tuple(copies.items())


def _read_parts(reader: ByteReader, count: int) -> tuple[_Codecs, _Parts]:
    codecs, parts = [PLAIN], []  # Their numbers start at 1.
    for _ in range(count and reader.bounded(0, MAX_CODECS, "the number of codecs")):
        codec = _read_codec(reader, reader.varint())
        for kind in FAMILIES[codec.family].inner:
            inner = codecs[reader.bounded(1, len(codecs), "an inner codec's number") - 1]
            if inner.inner:
                raise DamagedFileError("an inner codec has inner codecs of its own")
            check_takes(inner, kind)
            codec = codec._replace(inner=(*codec.inner, inner))
        codecs.append(codec)
    for _ in range(count):
        number, is_frame = divmod(reader.bounded(2, 2 * len(codecs) + 1, "a part's code"), 2)
        layout = (CoefficientLayout if is_frame else SampleLayout).read(reader)
        tables_check = int.from_bytes(reader.take(CHECK_BYTES), "little") if is_frame else None
        parts.append(PartEntry(layout, codecs[number - 1], tables_check))
    return tuple(codecs[1:]), tuple(parts)


def _read_first_parts(reader: ByteReader, count: int) -> tuple[_Codecs, _Parts]:
    """In version 1, a part names its codec by id, and the first to do so gives the model."""
    codecs: dict[int, CodecEntry] = {}
    parts = []
    for _ in range(count):
        family_id, is_frame = divmod(reader.varint(), 2)
        if family_id not in codecs:
            codecs[family_id] = _read_codec(reader, family_id)
        if FAMILIES[codecs[family_id].family].inner:
            raise DamagedFileError("a codec is named without its inner codecs")
        parts.append(PartEntry((CoefficientLayout if is_frame else SampleLayout).read(reader), codecs[family_id]))
    return codec_table(codecs.values()), tuple(parts)


def _read_codec(reader: ByteReader, family_id: int) -> CodecEntry:
    for name, family in FAMILIES.items():
        if family.id == family_id:
            return CodecEntry(name, bytes(reader.take(MODEL_ID_BYTES if family.has_model else 0)))
    raise NewerFormatError(f"codec {family_id} is unknown to this release; upgrade pixfold")


def check_takes(codec: CodecEntry, kind: str) -> None:
    """Refuse a file that names a codec for the wrong kind of part."""
    if not codec.takes(kind):
        raise DamagedFileError(f"the codec {codec.family} is named for a part that it cannot hold")
