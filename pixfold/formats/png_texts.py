"""Open a PNG's other deflated chunks: zTXt, iTXt and iCCP. They hold no picture, so they only go to LZMA."""

import contextlib
import dataclasses
import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

from pixfold.formats.nested import MAX_PICTURELESS_BYTES, as_bytes, find_file, open_streams, worthwhile
from pixfold.formats.recipe import NotModelledError, Splice, SplitContext, Step
from pixfold.formats.steps.png_chunks import SIGNATURE, Chunk, PngChunks, checksum
from pixfold.formats.steps.weave import Placed, Run, Weave, weave

_KEYWORD = rb"[^\0]{1,79}\0"
_BEFORE_STREAM = {
    b"zTXt": re.compile(_KEYWORD + rb"\0"),
    b"iCCP": re.compile(_KEYWORD + rb"\0"),
    b"iTXt": re.compile(_KEYWORD + rb"\x01\0[^\0]*+\0[^\0]*+\0"),
}
_LEAST_BYTES = 512  # A shorter stream cannot pay for its steps.
_FRAMING = 12  # A chunk's length, type and CRC.


class _Opened(NamedTuple):
    kept: int  # The number of chunks before the first that is opened.
    step: Step  # For all the others.
    size: int


def with_texts_opened(png: PngChunks, context: SplitContext) -> Step:
    """A step for the same bytes. Chunks between an animation's frames, and those of a damaged file, stay closed."""
    if png.wrong_checks:
        return png
    first = png.frames[0]
    head, tail = _opened(first.before, context), _opened((*png.after, *[Chunk(b"IEND", b"")] * png.ended), context)
    if tail:
        png = dataclasses.replace(png, after=png.after[: tail.kept], ended=False)
    step: Step = png
    if head:
        before = first.before[: head.kept]
        png = dataclasses.replace(png, frames=(first._replace(before=before), *png.frames[1:]))
        gap = len(SIGNATURE) + sum(
            _FRAMING + len(data) for data in (png.header.pack(), *(item.data for item in before))
        )
        step = Weave(png, (head.step,), (Run(gap, 0, head.size, 1),))
    return Splice((step, tail.step)) if tail else step


def _opened(chunks: Sequence[Chunk], context: SplitContext) -> _Opened | None:
    starts = list(map(_stream_start, chunks))
    kept = next((number for number, start in enumerate(starts) if start), len(chunks))
    if kept == len(chunks) or sum(len(chunk.data) for chunk in chunks[kept:]) > MAX_PICTURELESS_BYTES:
        return None
    data, offsets = bytearray(), []
    for (kind, content), start in zip(chunks[kept:], starts[kept:], strict=True):
        data += struct.pack(">I4s", len(content), kind)
        offsets += [(len(data) + start, len(data) + len(content))] * bool(start)
        data += bytes(content) + struct.pack(">I", checksum(kind, [content]))
    view = memoryview(bytes(data))
    placed: list[Placed | None] = []
    for offset, end in offsets:
        with contextlib.suppress(NotModelledError):  # A damaged text costs no picture, so it needs no note.
            if found := find_file(view[:end], offset, context, wrapped=True):
                placed.append(open_streams(view, [found], context, as_bytes))
    chosen = worthwhile(view, placed)
    return _Opened(kept, weave(view, chosen), len(view)) if chosen else None


def _stream_start(chunk: Chunk) -> int:
    """Where its zlib stream starts, or 0 if it has none worth a look."""
    pattern = _BEFORE_STREAM.get(chunk.kind)
    return found.end() if pattern and len(chunk.data) >= _LEAST_BYTES and (found := pattern.match(chunk.data)) else 0
