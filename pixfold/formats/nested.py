"""Files inside files: splitting them like any other, and opening the deflate streams that hold them.

    found = find_stream(data, offset, context)         where a stream ends, and how much it holds
    placed = open_streams(data, [found], context)      its step, or None if it is better kept
    return weave(data, worthwhile(data, [placed]))     less those without pictures that would not gain

`in_place` is for a file that lies in another as it is. A limit that is passed here keeps the whole outermost
file as it is, whoever catches the error.
"""

import contextlib
import dataclasses
import lzma
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pixfold.errors import LimitError
from pixfold.formats.cataloguing import within
from pixfold.formats.detect import SIGNATURE_BYTES, Splitter, detect_format, note_kept_format, split_file, split_with
from pixfold.formats.labels import Label
from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError, Plain, Splice, SplitContext, Step
from pixfold.formats.registry import ARCHIVES, has_picture_suffix
from pixfold.formats.serialisation import write_recipe
from pixfold.formats.steps.base import Flow
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

STEPS_A_FILE = 5  # Of max_nesting, for each file inside another.
# LZMA gains a fifth or so over deflate, but slowly. So only this much of a file's pictureless streams is opened.
MAX_PICTURELESS_BYTES = 64 << 20
_FEED_BYTES = 1 << 16
_JUDGED_ALONE = 1 << 16  # Smaller streams gain mostly from each other.
_LEAST_RATIO = 1.05  # Where deflate has found less than this, so will LZMA.
_WEAVING_BYTES = 24  # About what it costs to put steps in their places.
# Many short streams are sure to gain if each is cheap to make again, since each has had to describe its own code.
_MANY, _SHORT_BYTES, _CHEAP_BYTES = 32, 1024, 4
_DAMAGED = "a deflate stream is damaged or cut short"


class Found(NamedTuple):
    """A sound deflate stream."""

    span: Span
    size: int  # Of its contents.
    crc: int  # Their CRC-32.
    wrapped: bool  # Whether it has zlib's header and checksum.


def split_inner(data: Buffer, context: SplitContext, splitter: Splitter | None = None) -> Step:
    """The recipe of a file inside the one that is being split, by its own signature or else by `splitter`."""
    nest, outer = context.nest, (context.pixels, context.format)
    with _overrunning(context):
        if nest.depth >= (most := context.limits.max_nesting // STEPS_A_FILE):
            raise LimitError(f"it has files more than {most} deep; raise max_nesting if you trust this file")
    context.pixels, context.format, nest.depth = False, None, nest.depth + 1  # Its length must not change.
    try:
        step = split_with(splitter, data, context) if splitter else split_file(data, context).recipe
    finally:
        context.pixels, context.format, nest.depth = *outer, nest.depth - 1
    with _overrunning(context):
        return step


@contextlib.contextmanager
def member_named(name: str, context: SplitContext) -> Iterator[None]:
    """Give an archive's member's name to the pictures found inside. If it cannot be opened, note why and go on."""
    earlier = len(context.labels)
    try:
        yield
    except NotModelledError as error:
        context.notes.append(str(error))
        if len(context.labels) > earlier or has_picture_suffix(name):
            context.labels[earlier:] = [Label(reason=str(error))]
    context.labels[earlier:] = within(name, context.labels[earlier:])


def in_place(data: Buffer, span: Span, context: SplitContext) -> Placed | None:
    """The step for an inner file that is not compressed, or None if it is only kept."""
    inner = next(contents(data, [span]))
    if context.nest.counting and detect_format(inner) not in ARCHIVES:
        return None
    step = split_inner(inner, context)
    return None if isinstance(step, Plain) else Placed(step, [span])


def check_unpacking(size: int, context: SplitContext) -> None:
    """Raise if this many more bytes may not be unpacked."""
    total = context.nest.unpacked + size
    with _overrunning(context):
        context.limits.check("max_expansion", total // max(1, context.nest.outer_bytes), "unpacked bytes a byte")
        context.limits.check("max_bytes", total, "unpacked bytes")


@contextlib.contextmanager
def _overrunning(context: SplitContext) -> Iterator[None]:
    if context.nest.overrun:
        raise context.nest.overrun
    try:
        yield
    except LimitError as error:
        context.nest.overrun = error
        raise


def find_stream(data: Buffer, offset: int, context: SplitContext, wrapped: bool = False) -> Found:
    """The stream that starts here, counted against the limits but not kept. Raises NotModelledError if damaged."""
    found = find_file(data, offset, context, wrapped, whatever=True)
    assert found
    return found


def find_file(
    data: Buffer, offset: int, context: SplitContext, wrapped: bool = False, whatever: bool = False
) -> Found | None:
    """The same for a stream that holds a whole file. It gives up early on one too long to open without pictures."""
    length, size, crc, start = 0, 0, 0, b""
    for piece, length in _inflate(memoryview(data)[offset:], wrapped):  # noqa: B007
        check_unpacking(len(piece), context)
        context.nest.unpacked += len(piece)
        size, crc, start = size + len(piece), zlib.crc32(piece, crc), start + piece[: SIGNATURE_BYTES - len(start)]
        if not whatever and size > max(SIGNATURE_BYTES, _pictureless_room(context)):
            if detect_format(start) == "bytes":
                note_kept_format(start, context)
                return None
            whatever = True
    return Found(Span(offset, length), size, crc, wrapped)


def _pictureless_room(context: SplitContext) -> int:
    return MAX_PICTURELESS_BYTES - context.nest.pictureless


def _inflate(data: memoryview, wrapped: bool) -> Iterator[tuple[bytes, int]]:
    """Pieces of a stream's contents, each with the bytes of the stream that have been used so far."""
    inflater, fed = zlib.decompressobj(zlib.MAX_WBITS if wrapped else -zlib.MAX_WBITS), 0
    while not inflater.eof:
        if not (feed := inflater.unconsumed_tail):
            feed = data[fed : fed + _FEED_BYTES]  # type: ignore[assignment]
            fed += len(feed)
            if fed % CHUNK_BYTES == 0:
                release_pages(data)
        try:
            piece = inflater.decompress(feed, CHUNK_BYTES)
        except zlib.error:
            raise NotModelledError(_DAMAGED) from None
        if not (feed or piece or inflater.eof):
            raise NotModelledError(_DAMAGED)
        yield piece, fed - len(inflater.unused_data)


def _pieces(data: Buffer, streams: Sequence[Found]) -> Iterator[bytes]:
    for found, stream in zip(streams, contents(data, (found.span for found in streams)), strict=True):
        yield from (piece for piece, _ in _inflate(stream, found.wrapped))


def unpacked(data: Buffer, streams: Sequence[Found], context: SplitContext) -> memoryview:
    """The contents of these streams, one after another: in a temporary file once the file's memory is spent."""
    with context.budget.charged():
        whole, filled = scratch_array((sum(found.size for found in streams),), np.uint8), 0
    for piece in _pieces(data, streams):
        whole[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
        release_pages(whole)
    return whole.data.toreadonly()


def deflated(data: Buffer, streams: Sequence[Found], source: Step, context: SplitContext) -> Placed:
    """The step that makes these streams again from any `source` that gives their contents."""
    from pixfold.formats.deflate.learner import DeflateLearner

    learner, spans = DeflateLearner(streams[0].wrapped, context.nest.imitation), [found.span for found in streams]
    for found, stream in zip(streams, contents(data, spans), strict=True):
        learner.learn(stream, found.size)
    context.nest.imitation = learner.likely
    return Placed(learner.step(source), spans)


def open_streams(
    data: Buffer, streams: Sequence[Found], context: SplitContext, splitter: Splitter | None = None
) -> Placed | None:
    """The step for streams whose contents together are one inner file, or None if opening them is of no use."""
    source = split_contents(data, streams, context, splitter)
    return deflated(data, streams, source, context) if source else None


def split_contents(
    data: Buffer, streams: Sequence[Found], context: SplitContext, splitter: Splitter | None = None
) -> Step | None:
    """The recipe of that inner file alone."""
    size, length = sum(found.size for found in streams), sum(found.span.length for found in streams)
    room = _pictureless_room(context)
    could_gain = _LEAST_RATIO * length < size <= room
    plain = unpacked(data, streams, context) if could_gain and not context.nest.counting else None
    start = b"" if splitter else b"".join(Flow([plain] if plain else _pieces(data, streams)).up_to(SIGNATURE_BYTES))
    name = None if splitter else detect_format(start)
    if not could_gain and (splitter is as_bytes or name == "bytes"):
        note_kept_format(start, context)
        return None
    if context.nest.counting:
        if name in ARCHIVES:
            split_inner(unpacked(data, streams, context), context)
        return None
    plain = plain or unpacked(data, streams, context)
    if name in ARCHIVES:
        _look_for_bomb(plain, context)
    source = Plain(plain) if splitter is as_bytes else split_inner(plain, context, splitter)
    if not has_pictures(source):
        if size > room or (not could_gain and isinstance(source, Plain)):
            return None
        context.nest.pictureless = MAX_PICTURELESS_BYTES - room + size
    return source


def _look_for_bomb(archive: Buffer, context: SplitContext) -> None:
    """Counting what an inner archive unpacks to is many times quicker than splitting it."""
    nest = dataclasses.replace(context.nest, counting=True)
    try:
        split_inner(archive, SplitContext(context.limits, nest=nest))
    finally:
        context.nest.overrun = nest.overrun


def as_bytes(data: Buffer, _: SplitContext) -> Step:
    """The splitter for contents that are not to be looked into."""
    return Plain(data)


def has_pictures(step: Step) -> bool:
    """Whether a codec has anything to do in it."""
    return next(step.pictures(), None) is not None


def worthwhile(data: Buffer, opened: Sequence[Placed | None]) -> list[Placed]:
    """In their order, the steps less those for streams that hold no picture and would not be smaller under LZMA."""
    placed = [item for item in opened if item]
    others = [item for item in placed if item.step.inner_bytes and not has_pictures(item.step)]
    small = [item for item in others if sum(span.length for span in item.spans) < _JUDGED_ALONE]
    alike = set(map(id, small))
    groups = [small, *([item] for item in others if id(item) not in alike)]
    dropped = {id(item) for group in groups if group and not _gains(data, group) for item in group}
    return [item for item in placed if id(item) not in dropped]


def weave_worthwhile(data: Buffer, opened: Sequence[Placed | None], context: SplitContext, notes: int) -> Step:
    """An archive's recipe. `notes` is how many there were before it: if it has no picture, it must have a reason."""
    placed = worthwhile(data, opened)
    if not context.nest.depth and len(context.notes) == notes and not any(has_pictures(item.step) for item in placed):
        context.notes.append("it holds no picture that pixfold models")
    context.notes[notes:] = dict.fromkeys(context.notes[notes:])
    return weave(data, placed)


def _gains(data: Buffer, group: list[Placed]) -> bool:
    spans = [span for item in group for span in item.spans]
    kept = b"".join(contents(data, spans))
    recipe = b"".join(write_recipe(Splice(tuple(item.step for item in group))).chunks)
    cheap = len(recipe) - sum(item.step.inner_bytes for item in group) < _CHEAP_BYTES * len(spans)
    if cheap and len(spans) >= _MANY and len(kept) < _SHORT_BYTES * len(spans):
        return True
    # Deflate's own output shrinks only where it repeats, which a quick look shows.
    glance, opened = len(zlib.compress(kept, 1)), _squeezed(recipe, 1) + _WEAVING_BYTES
    room = len(kept) if glance > 0.98 * len(kept) or opened < 0.8 * glance else _squeezed(kept, 6)
    return opened < room or _squeezed(recipe, 6) + _WEAVING_BYTES < room


def _squeezed(data: bytes, preset: int) -> int:
    settings = {"id": lzma.FILTER_LZMA2, "preset": preset, "dict_size": min(max(len(data), 4096), 8 << 20), "pb": 0}
    return len(lzma.compress(data, lzma.FORMAT_RAW, filters=[settings]))
