"""tar, in its old, POSIX and GNU forms. Each regular member is an inner file."""

import re
import tarfile
from collections.abc import Iterator

from pixfold.formats.nested import in_place, member_named, weave_worthwhile
from pixfold.formats.recipe import NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.registry import TAR_HEADER
from pixfold.formats.steps.weave import Placed, Span
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages

_BLOCK = tarfile.BLOCKSIZE
_HEADER = re.compile(TAR_HEADER, re.DOTALL)
_PAX_SIZE = re.compile(rb"(?:^|\n)\d{1,3} size=(\d{1,20})\n")
_PAX_PATH = re.compile(rb"(?:^|\n)\d{1,4} path=([^\n]{1,4096})\n")
_GNU_PATH = re.compile(rb"([^\0]{1,4096})")
_FILES = (tarfile.REGTYPE, tarfile.AREGTYPE, tarfile.CONTTYPE)
_WITHOUT_DATA = (tarfile.LNKTYPE, tarfile.SYMTYPE, tarfile.CHRTYPE, tarfile.BLKTYPE, tarfile.DIRTYPE, tarfile.FIFOTYPE)


def split_tar(data: Buffer, context: SplitContext) -> Step:
    """After a damaged header or the zeros that end an archive, it goes on at the next block that is a header."""
    view, notes = memoryview(data), len(context.notes)
    placed: list[Placed | None] = []
    for name, span in _members(view, context):
        with member_named(name, context):
            if span.end > len(view):
                raise NotModelledError("the file ends before a member does")
            placed.append(in_place(view, span, context))
        check_pieces(len(placed), "members")
        release_pages(view)
    return weave_worthwhile(data, placed, context, notes)


def _members(view: memoryview, context: SplitContext) -> Iterator[tuple[str, Span]]:
    """tarfile's own walk reads long names of any length, and follows negative sizes."""
    position, long_size, long_name = 0, None, None
    while (position := position + _BLOCK) <= len(view):
        if not _HEADER.match(view, position - _BLOCK):
            continue
        try:
            header = tarfile.TarInfo.frombuf(bytes(view[position - _BLOCK : position]), "utf-8", "replace")
        except (tarfile.HeaderError, ValueError):
            context.notes.append("a member's header is damaged")
            continue
        size = int(long_size[1]) if long_size and header.type in _FILES else header.size
        span = Span(position, 0 if header.type in _WITHOUT_DATA else max(0, size))
        if header.type in _FILES or span.end > len(view):
            yield long_name[1].decode(errors="replace") if long_name else header.name, span
        content = view[span.offset : span.end]
        if header.type == tarfile.XHDTYPE:
            long_size, long_name = _PAX_SIZE.search(content), _PAX_PATH.search(content)
        else:
            long_size, long_name = None, _GNU_PATH.match(content) if header.type == tarfile.GNUTYPE_LONGNAME else None
        position = span.end + -span.end % _BLOCK
