"""DICOM. The samples are the stored bits alone; whatever the other bits of each word hold is a part of its own."""

import functools
import itertools
import math
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pydicom

from pixfold.formats import embedded
from pixfold.formats.cataloguing import label_of
from pixfold.formats.codes.markers import frame_header
from pixfold.formats.dicom_traits import dicom_traits
from pixfold.formats.labels import Label
from pixfold.formats.nested import find_stream, has_pictures, open_streams, worthwhile
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NoPictureError, NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.sites import Site
from pixfold.formats.steps.arrays import Fields, Image, Reorder, with_rest
from pixfold.formats.steps.base import ArrayStep, Flow, slabs
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.raster import Layout, Raster
from pixfold.formats.steps.recast import Recast
from pixfold.formats.steps.streams import Unpacker
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.formats.third_party import BufferFile, parsing_with
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_PIXEL_GROUP, _FLOAT_ELEMENTS, _UNDEFINED_LENGTH = 0x7FE0, (0x0008, 0x0009), 0xFFFFFFFF
_ITEM, _JPEG_END, _RLE_HEADER_BYTES = b"\xfe\xff\x00\xe0", b"\xff\xd9", 64
_STREAM_START = re.compile(rb"\xff\xd8\xff|\xff\x4f\xff\x51|\0\0\0\x0cjP  ")  # JPEG, or JPEG 2000.
_DEFLATED, _MOST_META_BYTES = re.compile(re.escape(pydicom.uid.DeflatedExplicitVRLittleEndian.encode())), 4096
_ZLIB_START = b"x"  # The standard asks for a bare stream, but some writers add zlib's header.
# By transfer syntax. The streams of a JPEG syntax say themselves which of its family's codes they are in.
_CODES = {
    "1.2.840.10008.1.2.5": embedded.PACKBITS,
    **{f"1.2.840.10008.1.2.4.{process}": embedded.DCT for process in (50, 51, 53, 55, 57, 70, 80, 81)},
    **{f"1.2.840.10008.1.2.4.{process}": embedded.JPEG_2000 for process in (90, 91)},
}
_JPEG_LS_SYNTAXES = "1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81"
_COLOURS = {
    "MONOCHROME1": Colour.INVERTED_GREY,
    "MONOCHROME2": Colour.GREY,
    "RGB": Colour.RGB,
    "YBR_RCT": Colour.RGB,  # Undoing JPEG 2000 undoes its colour transform.
    "YBR_FULL": Colour.YCBCR,
}


class _Pixels(NamedTuple):
    frames: int
    rows: int
    columns: int
    channels: int
    allocated: int
    stored: int
    shift: int
    kind: str  # As in a dtype.
    planar: bool
    photometric: str
    big_endian: bool
    syntax: Any
    span: Span
    swapped: bool  # Whether bytes lie in big-endian words, and so have changed places in pairs.

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.frames,) * (self.frames > 1) + (self.rows, self.columns) + (self.channels,) * (self.channels > 1)

    @property
    def axes(self) -> str:
        return "Z" * (self.frames > 1) + "YX" + "C" * (self.channels > 1)

    @property
    def planar_order(self) -> tuple[int, ...]:
        return tuple(self.axes.index(axis) for axis in "ZCYX" if axis in self.axes)


def split_dicom(data: Buffer, context: SplitContext) -> Step:
    """Channels come last, as in pydicom, even where the file holds planes."""
    if start := _deflated_from(data):
        found = find_stream(data, start, context, wrapped=data[start : start + 1] == _ZLIB_START)
        return weave(data, worthwhile(data, [open_streams(data, [found], context, split_dicom)]))
    pixels = _read_header(data)
    placed = _split_pixels(data, pixels, context)
    if not has_pictures(placed.step):
        raise NotModelledError("its JPEG is not modelled")
    context.labels.append(label_of(placed.step)._replace(traits=functools.partial(dicom_traits, data)))
    return weave(data, [placed])


def dicom_sites(data: Buffer) -> list[Site]:
    """The one picture of a file that is not deflated."""
    if _deflated_from(data):
        raise NotModelledError("its header is deflated")
    pixels = _read_header(data)
    misread = pixels.swapped or (pixels.kind == "i" and pixels.syntax in _JPEG_LS_SYNTAXES)
    split = functools.partial(_split_pixels, data, pixels)
    spans = [Span(pixels.span.offset, len(data) - pixels.span.offset)]
    return [Site(Label(), spans, split, None if misread else pixels.shape)]


def _split_pixels(data: Buffer, pixels: _Pixels, context: SplitContext) -> Placed:
    encapsulated = pixels.span.length == _UNDEFINED_LENGTH
    code = _CODES.get(pixels.syntax) if encapsulated else embedded.UNCOMPRESSED
    if code is None:
        raise NotModelledError(f"the transfer syntax {pixels.syntax.name[:200]!r} is not modelled")
    fragments = _fragments(data, pixels.span.offset) if encapsulated else []
    streams = functools.partial(_jpeg_streams, data, fragments, pixels.frames)
    if code is embedded.DCT:
        code = embedded.jpeg_code(streams())
    if code.coefficients:
        return Placed(code.coefficients(streams(), context, None), fragments)
    if min(pixels[:4]) <= 0:
        raise NotModelledError("the picture has no valid size")
    if pixels.allocated not in (
        (32, 64) if pixels.kind == "f" else (8, 16, 32, 64) if encapsulated else (1, 8, 16, 32, 64)
    ):
        raise NotModelledError(f"{pixels.allocated}-bit samples are not modelled")
    if encapsulated:
        frames = sum(1 for _ in streams()) if code.whole_items else len(fragments)
        if frames < pixels.frames:
            raise NotModelledError(f"its {'JPEG streams' if code.whole_items else 'fragments'} are not one a frame")
        pixels = pixels._replace(frames=frames)
    context.admit(math.prod(pixels.shape), len(data))
    if not code.unpacker:
        return (_split_bits if pixels.allocated == 1 else _split_native)(data, pixels)
    unpacker = code.unpacker(embedded.Plan(pixels.columns, pixels.columns, pixels.allocated // 8, even=True))
    if not code.whole_items:
        return _split_rle(data, pixels, fragments, unpacker)
    if code is embedded.JPEG_LS and pixels.kind == "i":
        pixels = _signed_as_streams_are(pixels, streams())
    if code is embedded.JPEG_2000:
        pixels = _as_deep_as_streams_are(pixels, streams())
    return Placed(_split_lossless(data, pixels, streams(), unpacker), fragments)


def _signed_as_streams_are(pixels: _Pixels, streams: Iterator[Buffer]) -> _Pixels:
    """JPEG-LS has no signs. As in pydicom, the highest bit of a stream's samples is one, whatever the header says."""
    depths = {min(header.precision, pixels.stored + pixels.shift) for header in map(frame_header, streams) if header}
    if len(depths) != 1:
        raise NotModelledError("its frames have their signs in different bits")
    depth = depths.pop()
    return pixels if depth == pixels.stored + pixels.shift else pixels._replace(stored=max(1, depth), shift=0)


def _as_deep_as_streams_are(pixels: _Pixels, streams: Iterator[Buffer]) -> _Pixels:
    """As in pydicom, JPEG 2000 streams say how many bits a sample has, and the header whether the highest is a sign."""
    from pixfold.formats.jpeg2000.boxes import size_of

    depths = {max(size_of(stream).depths) for stream in streams}
    if len(depths) != 1:
        raise NotModelledError("its frames are of different depths")
    return pixels._replace(stored=min(depths.pop(), pixels.allocated), shift=0)


def _deflated_from(data: Buffer) -> int:
    """Where the data set starts if it is deflated as a whole, or else 0."""
    if not _DEFLATED.search(data, 0, _MOST_META_BYTES):
        return 0
    with parsing_with("pydicom"), BufferFile(data) as file:
        pydicom.filereader.read_preamble(file, force=True)  # type: ignore[arg-type]
        meta = pydicom.filereader.read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2)  # type: ignore[arg-type]
        return file.tell() if meta.get("TransferSyntaxUID") == pydicom.uid.DeflatedExplicitVRLittleEndian else 0


def _read_header(data: Buffer) -> _Pixels:
    with parsing_with("pydicom"), BufferFile(data) as file:
        tags = pydicom.dcmread(file, stop_before_pixels=True, force=True, defer_size=4096)
        order = "<" if tags.original_encoding[1] else ">"
        start = file.tell()
        head = bytes(data[start : start + 12]).ljust(12, b"\0")
        group, element, length = struct.unpack_from(order + "HHI", head)
        if group != _PIXEL_GROUP:
            raise NoPictureError("it holds no picture")
        explicit = head[4:8] in (b"OB\0\0", b"OW\0\0", b"OF\0\0", b"OD\0\0", b"UN\0\0")
        span = Span(start + 12, struct.unpack_from(order + "I", head, 8)[0]) if explicit else Span(start + 8, length)
        allocated = int(tags.BitsAllocated)
        stored = int(tags.get("BitsStored") or allocated)
        shift = int(tags.get("HighBit") or stored - 1) + 1 - stored
        pixels = _Pixels(
            *(int(tags.get("NumberOfFrames") or 1), int(tags.Rows), int(tags.Columns)),
            channels=int(tags.get("SamplesPerPixel") or 1),
            allocated=allocated,
            stored=stored if 0 < stored <= allocated else allocated,
            shift=shift if stored > 0 and 0 <= shift <= allocated - stored else 0,
            kind="f" if element in _FLOAT_ELEMENTS else "i" if tags.get("PixelRepresentation") else "u",
            planar=bool(tags.get("PlanarConfiguration")),
            photometric=str(tags.get("PhotometricInterpretation")),
            big_endian=order == ">",
            syntax=pydicom.uid.UID(str(tags.file_meta.get("TransferSyntaxUID"))),
            span=span,
            swapped=order == ">" and allocated <= 8 and head[4:6] == b"OW",
        )
    return pixels if span.length == _UNDEFINED_LENGTH else _as_laid_out(pixels, len(data))


def _as_laid_out(pixels: _Pixels, size: int) -> _Pixels:
    """Uncompressed samples as they lie. As in pydicom, whole frames count even where the header states fewer."""
    length = min(pixels.span.length, size - pixels.span.offset)
    if pixels.photometric.endswith("_422") and pixels.columns % 2 == 0:
        if 8 * length >= math.prod(pixels.shape) * pixels.allocated:
            raise NotModelledError("it has more samples than 4:2:2 has room for")
        return pixels._replace(columns=pixels.columns // 2, channels=4, planar=False)  # Y, Y, Cb, Cr.
    frame_bits = math.prod(pixels[1:5])
    padded = -(-pixels.frames * frame_bits // 16) * 2
    return pixels._replace(frames=8 * length // frame_bits) if 0 < padded < length and frame_bits > 0 else pixels


def _fragments(data: Buffer, position: int) -> list[Span]:
    """The items of encapsulated data, less the table of offsets that comes first."""
    spans = []
    while position + 8 <= len(data) and data[position : position + 4] == _ITEM:
        span = Span(position + 8, struct.unpack_from("<I", data, position + 4)[0])
        if span.end > len(data):
            break
        spans.append(span)
        position = span.end
        check_pieces(len(spans), "fragments")
    if len(spans) < 2:
        raise NotModelledError("the file ends before its samples do")
    return spans[1:]


def _jpeg_streams(data: Buffer, spans: list[Span], frames: int) -> Iterator[Buffer]:
    """The stream of each frame, from its fragments."""
    fragments = list(contents(data, spans))
    starts = [number for number, fragment in enumerate(fragments) if number and _STREAM_START.match(fragment)]
    # A fragment may also start where a header holds a start marker, as SPIFF's does.
    after_ends = [number for number in starts if _JPEG_END in bytes(fragments[number - 1][-3:])]
    for start, stop in itertools.pairwise([0, *(after_ends if len(after_ends) + 1 == frames else starts), len(spans)]):
        yield fragments[start] if stop == start + 1 else b"".join(fragments[start:stop])


def _split_lossless(data: Buffer, pixels: _Pixels, streams: Iterator[Buffer], unpacker: Unpacker) -> Step:
    if pixels.allocated > 16:
        raise NotModelledError(f"{pixels.allocated}-bit samples are not modelled in a JPEG")
    words = scratch_array(pixels.shape, f"<{pixels.kind}{pixels.allocated // 8}")
    size = words.nbytes // pixels.frames
    flow = Flow(unpacker.unpack(stream, size).data for stream in streams)
    for slab in slabs(words.shape, words.itemsize, words, data):
        words[slab] = flow.take(words[slab].nbytes).view(words.dtype).reshape(words[slab].shape)
    return unpacker.step(_picture(words, pixels), (size,))


def _split_native(data: Buffer, pixels: _Pixels) -> Placed:
    dtype = np.dtype(f"{'>' if pixels.big_endian else '<'}{pixels.kind}{pixels.allocated // 8}")
    size = math.prod(pixels.shape) * dtype.itemsize
    span = Span(pixels.span.offset, min(pixels.span.length, size + (pixels.swapped and size % 2)))
    if not pixels.swapped:
        return Placed(_native(data, span, pixels, dtype), [span])
    pairs = (-(-size // 2), 2)
    in_order = Flow(Reorder(Image(Samples(array_at(data, [span], pairs, dtype), "YX")), (0, 1), (1,)).join())
    plain = in_order.take(span.length).data
    picture = _native(plain, Span(0, size), pixels, dtype)
    return Placed(Reorder(Recast(picture, pairs, bytes(plain[size:])), (0, 1), (1,)), [span])


def _split_bits(data: Buffer, pixels: _Pixels) -> Placed:
    """The lowest bit of a byte comes first, and neither rows nor frames start on a byte of their own."""
    if pixels.channels > 1 or pixels.swapped:
        raise NotModelledError("1-bit samples are not modelled in colour or in big-endian words")
    count = math.prod(pixels.shape)
    span, layout = Span(pixels.span.offset, min(pixels.span.length, -(-count // 8))), Layout(False, bits=1)
    packed, bits = array_at(data, [span], (-(-count // 8),), np.dtype("u1")), scratch_array((span.length, 8), np.uint8)
    for slab in slabs(packed.shape, 8, data, bits):
        bits[slab] = np.unpackbits(packed[slab], bitorder="little").reshape(-1, 8)
    samples = Samples(bits.reshape(-1)[:count].reshape(pixels.shape), pixels.axes)
    image = Image(samples, _COLOURS.get(pixels.photometric, Colour.OTHER), maximum=1)
    in_bytes = Recast(image, bits.shape, bits.reshape(-1)[count:].tobytes())
    return Placed(Raster(Reorder(in_bytes, (0, 1), (1,)), layout), [span])


def _native(data: Buffer, span: Span, pixels: _Pixels, dtype: np.dtype) -> ArrayStep:
    if not (pixels.planar and pixels.channels > 1):
        return _picture(array_at(data, [span], pixels.shape, dtype), pixels)
    order = pixels.planar_order
    planes = array_at(data, [span], tuple(pixels.shape[axis] for axis in order), dtype)
    return Reorder(_picture(planes.transpose(np.argsort(order)), pixels), order)


def _split_rle(data: Buffer, pixels: _Pixels, fragments: list[Span], unpacker: Unpacker) -> Placed:
    """Each frame has a PackBits stream for each byte of each channel, the highest byte first."""
    dtype, size = np.dtype(f">{pixels.kind}{pixels.allocated // 8}"), pixels.rows * pixels.columns
    spans = [span for fragment in fragments for span in _segments(data, fragment, pixels.channels * dtype.itemsize)]
    planes = pixels.planar_order
    order = (*planes[:-2], len(planes), *planes[-2:])
    words = scratch_array(pixels.shape, dtype)
    stored = words[..., None].view(np.uint8).transpose(order)
    flow = Flow(unpacker.unpack(stream, size).data for stream in contents(data, spans))
    for slab in slabs(stored.shape, 1, words, data):
        stored[slab] = flow.take(stored[slab].size).reshape(stored[slab].shape)
    return Placed(unpacker.step(Reorder(_picture(words, pixels), order, split_items=True), (size,)), spans)


def _segments(data: Buffer, fragment: Span, count: int) -> Iterator[Span]:
    header = struct.unpack("<16I", bytes(data[fragment.offset : fragment.end][:_RLE_HEADER_BYTES]).ljust(64, b"\0"))
    edges = [*header[1 : 1 + count], fragment.length]
    if header[0] != count or len(edges) != count + 1 or edges != sorted(edges):
        raise NotModelledError("a frame's run-length header is not valid")
    return (Span(fragment.offset + start, end - start) for start, end in itertools.pairwise(edges))


def _picture(words: np.ndarray, pixels: _Pixels) -> ArrayStep:
    colour = _COLOURS.get(pixels.photometric, Colour.OTHER)
    spare = 0 if pixels.kind == "f" else pixels.allocated - pixels.stored
    maximum = (1 << pixels.stored) - 1 if spare and pixels.kind == "u" else 0

    def stored_bits(slab: Any) -> np.ndarray:
        return words[slab] << spare - pixels.shift >> spare

    def every_slab(*mapped: np.ndarray) -> Iterator[Any]:
        return slabs(words.shape, words.itemsize, words, *mapped)

    if not spare or all(np.array_equal(stored_bits(slab), words[slab]) for slab in every_slab()):
        return Image(Samples(words, pixels.axes), colour, maximum=maximum)
    samples = scratch_array(words.shape, words.dtype.newbyteorder("="))
    unsigned = words.view(words.dtype.str.replace("i", "u"))
    negative_samples = negative_words = 0
    for slab in every_slab(samples):
        samples[slab] = stored_bits(slab)
        negative_samples += int(np.count_nonzero(samples[slab] < 0))
        negative_words += int(np.count_nonzero((samples[slab] < 0) & (words[slab] < 0)))
    extended = 2 * negative_words > negative_samples  # Whether the writer copied the sign into the spare bits.
    mask = (1 << (pixels.allocated if extended else pixels.stored + pixels.shift)) - (1 << pixels.shift)
    image = Image(Samples(samples, pixels.axes), colour, maximum=maximum)
    return with_rest(Fields(image, words.itemsize, words.dtype.str[0] == ">", (mask,)), unsigned, pixels.axes)
