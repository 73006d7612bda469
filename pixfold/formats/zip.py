"""ZIP, and so DOCX, ODT, EPUB, CBZ and NPZ. Each member is an inner file.

The members are found by walking their own headers, so they cannot overlap, and an archive that
has lost its directory is split all the same.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from pixfold.formats.nested import Found, deflated, find_file, in_place, member_named, split_contents, weave_worthwhile
from pixfold.formats.recipe import NotModelledError, Plain, SplitContext, Step, check_pieces
from pixfold.formats.steps.base import Flow
from pixfold.formats.steps.weave import Placed, Span
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages

_HEADER = re.compile(rb"PK\x03\x04.{26}", re.DOTALL)
_NEXT_RECORD = re.compile(rb"PK(?:\x03\x04|\x01\x02)|\Z")
_FIELDS = struct.Struct("<6xHH4xIIIHH")
_ENCRYPTED, _DESCRIBED_AFTER = 1, 8
_UTF_8 = 1 << 11
_STORED, _DEFLATED = 0, 8
_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "Zstandard", 95: "xz", 98: "PPMd"}
_SEE_ZIP64, _ZIP64_FIELD = 0xFFFFFFFF, 1
# A data descriptor: perhaps a signature, the CRC, and two sizes of 4 or 8 bytes.
_DESCRIPTORS = [struct.Struct(layout) for layout in ("<4sIII", "<4sIQQ", "<0sIII", "<0sIQQ")]
_SMALL_BYTES, _MOST_TOGETHER = 8 << 10, 1024


class _Member(NamedTuple):
    name: str
    flags: int
    method: int
    crc: int
    span: Span


def split_zip(data: Buffer, context: SplitContext) -> Step:
    """Members that are encrypted, damaged or compressed in another way than deflate are kept as they are."""
    view, notes = memoryview(data), len(context.notes)
    placed: list[Placed | None] = []
    small: dict[Found, Buffer] = {}
    for member in _members(view):
        with member_named(member.name, context):
            placed.append(_open(view, member, small, context))
        if len(small) == _MOST_TOGETHER:
            placed.append(_together(view, small, context))
        check_pieces(len(placed), "members")
        release_pages(view)
    return weave_worthwhile(data, [*placed, _together(view, small, context)], context, notes)


def _together(view: memoryview, small: dict[Found, Buffer], context: SplitContext) -> Placed | None:
    """One step for these members, which costs far less time and room than one each. It empties `small`."""
    streams, source = list(small), Plain(b"".join(small.values()))
    small.clear()
    try:
        return deflated(view, streams, source, context) if streams else None
    except NotModelledError as error:
        context.notes.append(str(error))
        return None


def _open(view: memoryview, member: _Member, small: dict[Found, Buffer], context: SplitContext) -> Placed | None:
    """The member's step. One that is only a few plain bytes goes to `small` instead."""
    span = member.span
    if span.end > len(view):
        raise NotModelledError("the file ends before a member does")
    if member.flags & _ENCRYPTED:
        raise NotModelledError("an encrypted member is not modelled")
    if member.method == _STORED:
        placed, crc = in_place(view, span, context), 0
        for piece in Flow([view[span.offset : span.end]]).up_to(span.length) if placed else ():
            crc = zlib.crc32(piece, crc)
        if placed and crc != member.crc:
            raise NotModelledError("a member fails its check")
        return placed
    if member.method != _DEFLATED:
        raise NotModelledError(f"a member in {_METHODS.get(member.method, 'an unknown compression')} is not modelled")
    if (found := find_file(view[: span.end], span.offset, context)) is None:
        return None
    if found.crc != member.crc:
        raise NotModelledError("a member fails its check")
    source = split_contents(view, [found], context)
    if isinstance(source, Plain) and found.size <= _SMALL_BYTES:
        small[found] = source.data
        return None
    return deflated(view, [found], source, context) if source else None


def _members(view: memoryview) -> Iterator[_Member]:
    position = 0
    while header := _HEADER.search(view, position):
        flags, method, crc, length, size, name_bytes, extra_bytes = _FIELDS.unpack(header[0])
        start = header.end() + name_bytes + extra_bytes
        if flags & _DESCRIBED_AFTER:
            crc, length = _descriptor(view, start) or (0, len(view))
        elif length == _SEE_ZIP64:
            length = _long_length(view[start - extra_bytes : start], size == _SEE_ZIP64)
        name, position = bytes(view[header.end() :][:name_bytes]), min(start + length, len(view))
        if length:
            yield _Member(
                name.decode("utf-8" if flags & _UTF_8 else "cp437", "replace"), flags, method, crc, Span(start, length)
            )


def _descriptor(view: memoryview, start: int) -> tuple[int, int] | None:
    """The CRC and length of data that is followed by them, and then by another record."""
    for record in _NEXT_RECORD.finditer(view, start):
        for layout in _DESCRIPTORS:
            end = record.start() - layout.size
            if end >= start:
                signature, crc, length, _ = layout.unpack_from(view, end)
                if length == end - start and signature in (b"PK\x07\x08", b""):
                    return crc, length
    return None


def _long_length(extra: memoryview, after_size: bool) -> int:
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        if kind == _ZIP64_FIELD:
            return int.from_bytes(extra[4 + 8 * (after_size or length >= 16) :][:8], "little")
        extra = extra[4 + length :]
    return _SEE_ZIP64
