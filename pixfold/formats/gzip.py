"""gzip. The contents of all its members together are one inner file."""

import re
import struct

from pixfold.formats.nested import Found, find_file, open_streams, weave_worthwhile
from pixfold.formats.recipe import NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.steps.weave import Span
from pixfold.parts import Buffer

_MEMBER = re.compile(rb"\0*\x1f\x8b\x08([\0-\x1f]).{6}", re.DOTALL)  # Zeros may pad the member before.
_TEXT = re.compile(rb"[^\0]*+\0?")
_HEADER_CRC, _EXTRA, _NAME, _COMMENT = 2, 4, 8, 16
_TRAILER_BYTES = 8


def split_gzip(data: Buffer, context: SplitContext) -> Step:
    """A damaged member, and all that follows it or the last member, is kept as it is."""
    view, position, notes = memoryview(data), 0, len(context.notes)
    members: list[Found] = []
    while header := _MEMBER.match(view, position):
        try:
            found = _member(view, header, context, later=bool(members))
        except NotModelledError as error:
            context.notes.append(str(error))
            break
        if found is None:
            break
        members.append(found)
        position = found.span.end + _TRAILER_BYTES
        check_pieces(len(members), "members")
    return weave_worthwhile(data, [open_streams(data, members, context) if members else None], context, notes)


def whole_member(view: memoryview, span: Span, context: SplitContext) -> Found:
    """The stream of the member that starts at `span` and lies within it."""
    header = _MEMBER.match(view, span.offset, span.end)
    if not (found := header and _member(view[: span.end], header, context, later=True)):
        raise NotModelledError("a gzip member has no header")
    return found


def _member(view: memoryview, header: re.Match[bytes], context: SplitContext, later: bool) -> Found | None:
    flags, position = header[1][0], header.end()
    if flags & _EXTRA:
        position += 2 + int.from_bytes(view[position : position + 2], "little")
    for flag in _NAME, _COMMENT:
        if flags & flag and (text := _TEXT.match(view, position)):
            position = text.end()
    found = find_file(view, position + 2 * bool(flags & _HEADER_CRC), context, whatever=later)
    if found and view[found.span.end :][:_TRAILER_BYTES] != struct.pack("<II", found.crc, found.size % (1 << 32)):
        raise NotModelledError("a gzip member fails its check")
    return found
