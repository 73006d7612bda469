"""PNG and APNG. Frames of one size make a stack."""

import functools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pixfold.formats.animation import PATCHES, Shown
from pixfold.formats.cataloguing import label_of, runs_of
from pixfold.formats.deflate.step import DeflateUnpacker, fresh_deflate, inflate
from pixfold.formats.labels import Label
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.png_texts import with_texts_opened
from pixfold.formats.png_traits import png_traits
from pixfold.formats.recipe import NotModelledError, Plain, Splice, SplitContext, Step, check_pieces
from pixfold.formats.steps.arrays import Fields, Image
from pixfold.formats.steps.base import ArrayStep, Flow
from pixfold.formats.steps.palette import ENTRIES, Entries, Palette, through_colours
from pixfold.formats.steps.png_chunks import MAX_CHUNK_BYTES, SIGNATURE, Chunk, Ihdr, PngChunks, PngFrame, checksum
from pixfold.formats.steps.raster import Cut, Geometry, Layout, Raster
from pixfold.formats.steps.row_filter import LIBPNG_RULE, NONE, Filtered, Unfilterer, filtered_size
from pixfold.formats.steps.streams import Streams
from pixfold.formats.traits import Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import release_pages, scratch_array

GREY, RGB, PALETTE, GREY_ALPHA, RGB_ALPHA = 0, 2, 3, 4, 6
CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGB_ALPHA: 4}
_DEPTHS = {GREY: (1, 2, 4, 8, 16), RGB: (8, 16), PALETTE: (1, 2, 4, 8), GREY_ALPHA: (8, 16), RGB_ALPHA: (8, 16)}
FRESH_CHUNK_BYTES = 1 << 20


@dataclass
class _Stream:
    """The chunks that hold one frame."""

    before: list[Chunk]
    height: int
    width: int
    sequence: int | None
    pieces: list[Buffer] = field(default_factory=list)

    @property
    def length(self) -> int:
        return sum(map(len, self.pieces))


def split_png(data: Buffer, context: SplitContext) -> Step:
    """With `context.pixels`, the recipe writes new image data, and all other chunks as they are."""
    chunks, wrong_checks, end = read_chunks(memoryview(data))
    header = read_header(chunks)
    ended = chunks[-1] == (b"IEND", b"")
    streams, after = gather_streams(header, chunks[1 : len(chunks) - ended])
    # New chunks with good CRCs would hide the damage.
    fresh = context.pixels and not wrong_checks
    if context.pixels and wrong_checks:
        context.notes.append("it has a wrong CRC, so its exact bytes are stored")

    groups: dict[tuple[int, int], list[_Stream]] = {}
    for stream in streams:
        groups.setdefault((stream.height, stream.width), []).append(stream)
    kept = {chunk.kind: bytes(chunk.data) for chunk in streams[0].before if chunk.kind in (b"PLTE", b"tRNS")}
    sources = tuple(_split_frames(header, group, kept, fresh, context) for group in groups.values())
    numbers = {size: number for number, size in enumerate(groups)}
    frames = [
        PngFrame(tuple(stream.before), numbers[stream.height, stream.width], stream.sequence, chunk_lengths(stream))
        for stream in streams
    ]
    traits = functools.partial(_traits, header, chunks, frames)
    labels = [label_of(source)._replace(traits=traits) for source in sources]
    context.labels += runs_of([labels[frame.source] for frame in frames])
    if not ended and any(chunk.kind == b"acTL" and _frames_stated(chunk) > len(frames) for chunk in chunks):
        context.labels.append(Label(reason="the file is cut short"))
    if len(frames) > 1:
        context.animations.append([Shown(sources[frame.source], *_place(frame)) for frame in frames])
    if fresh:
        frames, after = _renumbered(frames, after)
        context.exact = False
    recipe = PngChunks(header, sources, tuple(frames), tuple(after), ended, tuple(wrong_checks))
    return followed_by(with_texts_opened(recipe, context), memoryview(data)[end:])


def _frames_stated(control: Chunk) -> int:
    return int.from_bytes(control.data[:4], "big")


def _traits(header: Ihdr, chunks: list[Chunk], frames: list[PngFrame]) -> Traits:
    clear = header.colour_type in (GREY_ALPHA, RGB_ALPHA) or any(chunk.kind == b"tRNS" for chunk in chunks)
    patched = any(frame.source or (clear and _place(frame)[2]) for frame in frames[1:])
    return Traits(unwritable=PATCHES) if patched else png_traits(chunks)


def _place(frame: PngFrame) -> tuple[int, int, bool]:
    """An animation frame's top and left, and whether it blends with the canvas."""
    controls = [data for kind, data in frame.before if kind == b"fcTL" and len(data) == 26]
    left, top, blends = struct.unpack_from(">II5x?", controls[-1], 12) if controls else (0, 0, False)
    return top, left, blends


def followed_by(recipe: Step, trailer: Buffer) -> Step:
    """With whatever comes after the last chunk."""
    return Splice((recipe, Plain(trailer))) if len(trailer) else recipe


def read_header(chunks: list[Chunk]) -> Ihdr:
    """The checked fields of the first chunk."""
    if not chunks or chunks[0].kind != b"IHDR" or len(chunks[0].data) != 13:
        raise NotModelledError("it does not begin with a header chunk")
    header = Ihdr(*struct.unpack(">IIBBxxB", chunks[0].data))
    if header.depth not in _DEPTHS.get(header.colour_type, ()) or header.interlace > 1 or header.pack() != chunks[0][1]:
        raise NotModelledError("the header is not valid")
    return header


def read_chunks(data: memoryview) -> tuple[list[Chunk], list[tuple[int, int]], int]:
    """The whole chunks up to IEND, those of them with a wrong CRC, and where they end."""
    chunks: list[Chunk] = []
    wrong_checks, position = [], len(SIGNATURE)
    while position + 12 <= len(data) and not (chunks and chunks[-1].kind == b"IEND"):
        length, kind = struct.unpack_from(">I4s", data, position)
        if length > min(MAX_CHUNK_BYTES, len(data) - position - 12):
            break
        content = data[position + 8 : position + 8 + length]
        (check,) = struct.unpack_from(">I", data, position + 8 + length)
        if check != checksum(kind, [content]):
            wrong_checks.append((len(chunks), check))
        chunks.append(Chunk(kind, content))
        position += 12 + length
        if len(chunks) % 1024 == 0:
            check_pieces(len(chunks), "chunks")
            release_pages(data)
    return chunks, wrong_checks, position


def gather_streams(header: Ihdr, chunks: list[Chunk]) -> tuple[list[_Stream], list[Chunk]]:
    """Each frame's chunks, and those after the last."""
    streams: list[_Stream] = []
    kept: list[Chunk] = []
    size: tuple[int, int] | None = header.height, header.width
    for chunk in chunks:
        sequence, content = None, chunk.data
        if chunk.kind == b"fcTL" and len(content) == 26 and streams:
            size = struct.unpack_from(">II", content, 4)[::-1]
        if chunk.kind == b"fdAT" and len(content) >= 4:
            sequence, content = int.from_bytes(content[:4], "big"), content[4:]
        elif chunk.kind != b"IDAT":
            kept.append(chunk)
            continue
        last = streams[-1] if streams and not kept else None
        if last and sequence == (None if last.sequence is None else last.sequence + len(last.pieces)):
            last.pieces.append(content)
        elif size and (sequence is None) == (not streams):
            streams.append(_Stream(kept, *size, sequence, [content]))
            kept, size = [], None
        else:
            kept.append(chunk)
    if not streams:
        raise NotModelledError("it has no whole image data chunk")
    # A step stops when its stream does, so empty chunks after that are kept like any other.
    for stream, following in zip(streams, [*(stream.before for stream in streams[1:]), kept], strict=True):
        empty = []
        while len(stream.pieces) > 1 and not stream.pieces[-1]:
            stream.pieces.pop()
            number = None if stream.sequence is None else stream.sequence + len(stream.pieces)
            empty.append(Chunk(b"IDAT", b"") if number is None else Chunk(b"fdAT", number.to_bytes(4, "big")))
        following[:0] = reversed(empty)
    return streams, kept


def chunk_lengths(stream: _Stream) -> tuple[int, ...]:
    """A frame's `lengths`: the last one repeats."""
    lengths = [len(piece) for piece in stream.pieces]
    if len(lengths) > 1 and lengths[-1] <= lengths[-2]:
        lengths.pop()
    while len(lengths) > 1 and lengths[-1] == lengths[-2]:
        lengths.pop()
    return tuple(lengths)


def _renumbered(frames: list[PngFrame], after: list[Chunk]) -> tuple[list[PngFrame], list[Chunk]]:
    """Frames whose new streams take one fdAT chunk each, with the animation's sequence numbers to match."""
    sequence = 0

    def numbered(chunks: tuple[Chunk, ...] | list[Chunk]) -> Iterator[Chunk]:
        nonlocal sequence
        for kind, data in chunks:
            counted = kind in (b"fcTL", b"fdAT") and len(data) >= 4
            yield Chunk(kind, sequence.to_bytes(4, "big") + data[4:] if counted else data)
            sequence += counted

    fresh = []
    for frame in frames:
        before = tuple(numbered(frame.before))
        if frame.sequence is None:
            fresh.append(PngFrame(before, frame.source, None, (FRESH_CHUNK_BYTES,)))
        else:
            fresh.append(PngFrame(before, frame.source, sequence, (MAX_CHUNK_BYTES - 4,)))
            sequence += 1
    return fresh, list(numbered(after))


def new_png(array: np.ndarray, depth: int, colour_type: int, chunks: list[tuple[bytes, bytes]]) -> Step:
    """The recipe of a file that holds these samples, after these chunks."""
    header = Ihdr(array.shape[1], array.shape[0], depth, colour_type, 0)
    image = Image(Samples(array, "YXC"[: array.ndim]))
    picture = Fields(image, 2, True, (0xFFFF,)) if depth > 8 else image
    source = fresh_deflate(_fresh_rows(header, Raster(picture, layout_of(header))), ())
    frame = PngFrame(tuple(Chunk(*chunk) for chunk in chunks), 0, None, (FRESH_CHUNK_BYTES,))
    return PngChunks(header, (source,), (frame,), ())


def layout_of(header: Ihdr) -> Layout:
    """How a PNG with this header lays out its rows."""
    cut = Cut.ADAM7 if header.interlace else Cut.WHOLE
    return Layout(CHANNELS[header.colour_type] > 1, header.depth if header.depth < 8 else 0, cut=cut)


def _fresh_rows(header: Ihdr, raster: Raster) -> Filtered:
    """Rows filtered as libpng does by default."""
    return Filtered(raster, bytes([NONE]) if header.colour_type == PALETTE or header.depth < 8 else LIBPNG_RULE)


def _split_frames(
    header: Ihdr, streams: list[_Stream], kept: dict[bytes, bytes], fresh: bool, context: SplitContext
) -> Streams:
    first, layout, channels = streams[0], layout_of(header), CHANNELS[header.colour_type]
    if not (0 < first.height <= MAX_CHUNK_BYTES and 0 < first.width <= MAX_CHUNK_BYTES):
        raise NotModelledError("a frame has no valid size")
    shape = (len(streams),) * (len(streams) > 1) + (first.height, first.width) + (channels,) * (channels > 1)
    axes, dtype = "T" * (len(streams) > 1) + "YX" + "C" * (channels > 1), np.dtype(">u2" if header.depth > 8 else "u1")
    context.admit(math.prod(shape), sum(stream.length for stream in streams))
    grid = Geometry(layout, shape, dtype)
    size = filtered_size(grid) // len(streams)
    unpacker, unfilterer = DeflateUnpacker(1 + grid.block(0).row_bytes), Unfilterer()

    def plain_data() -> Iterator[Buffer]:
        for stream in streams:
            inflated = inflate(stream.pieces, stream.length, size)
            if not fresh:
                unpacker.learn(inflated)
            yield inflated.plain[:size].data

    # No array is made until a stream has shown that it holds what the header claims.
    filtered = Flow(plain_data())
    array_shape = (0,) if filtered.ended else shape
    with context.budget.charged():
        array = scratch_array(array_shape, dtype)
    padding = grid.read(Flow(unfilterer.rows(grid, filtered)), array)
    with context.budget.charged():
        picture, sizes = _picture(header, array, axes, kept), (size,) * (len(streams) > 1)
    if fresh:
        return fresh_deflate(_fresh_rows(header, Raster(picture, layout)), sizes)
    return unpacker.step(unfilterer.step(Raster(picture, layout, padding)), sizes)


def _picture(header: Ihdr, array: np.ndarray, axes: str, kept: dict[bytes, bytes]) -> ArrayStep:
    transparency = kept.get(b"tRNS", b"")
    if header.colour_type == PALETTE:
        entries = kept.get(b"PLTE", b"")[: 3 * ENTRIES]
        palette = Palette(entries[: len(entries) // 3 * 3], transparency[:ENTRIES])
        return through_colours(array, axes, Entries.RGB, [palette])
    colour = Colour.RGB if header.colour_type & RGB else Colour.GREY
    alpha = Alpha.STRAIGHT if header.colour_type in (GREY_ALPHA, RGB_ALPHA) else Alpha.NONE
    keyed = not alpha and len(transparency) == 2 * CHANNELS[header.colour_type]
    key = tuple(np.frombuffer(transparency, ">u2").tolist()) if keyed else ()
    return Image(Samples(array, axes), colour, alpha, (1 << header.depth) - 1 if header.depth < 8 else 0, key)
