"""The frames that the Pillow plug-in shows. Each kind can describe its first frame without decoding the samples."""

import contextlib
import io
import json
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple, cast

import numpy as np
from PIL import Image, ImageMode, ImagePalette, TiffImagePlugin, UnidentifiedImageError

import pixfold
from pixfold.container.pictures import Pictures
from pixfold.container.reader import Reader
from pixfold.errors import PixfoldError
from pixfold.formats.entries import choose
from pixfold.formats.picture import Alpha, Colour, Picture
from pixfold.formats.registry import TIFF_FORMATS
from pixfold.reading.excerpts import Excerpts
from pixfold.reading.original import Original, OriginalFile
from pixfold.system.locks import cached_property

_PILLOW_READS = {
    "png": "PNG",
    "jpeg": "JPEG",
    **dict.fromkeys(TIFF_FORMATS, "TIFF"),
    "bmp": "BMP",
    "gif": "GIF",
    "pnm": "PPM",
    "bytes": "WEBP",
}
_PNG_CHANNELS = {0: 1, 2: 3, 4: 2, 6: 4}  # By colour type.
_JPEG_FRAMES, _JPEG_SCAN = (0xC0, 0xC1, 0xC2), b"\xff\xda\0\2"
# Pillow turns a TIFF upright as it loads it, and drops the orientation. This private tag marks the files saved
# here, whose pixels and Exif must come back as they went in.
EXIF_TAG = 65000
TIMING_TAG = 65001  # A frame's duration and the animation's loop count, as JSON.
_WIDTH, _HEIGHT, _ORIENTATION = 256, 257, 274
_UNDO_ORIENTATION = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_90,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_270,
}
_LAYOUT_TAGS = (256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325, 338, 339, 347, 530)

Draft = tuple[str, tuple[int, int, float, float]] | None


class PillowError(PixfoldError, OSError):
    """Any of pixfold's errors, as the OSError that Pillow's users catch."""


@contextlib.contextmanager
def as_pillow_errors() -> Iterator[None]:
    """Raise what Pillow's users expect."""
    try:
        yield
    except PixfoldError as error:
        raise PillowError(str(error)) from error


def _too_deep(what: str) -> PillowError:
    return PillowError(f"Pillow cannot hold {what} at full depth; use pixfold.decode")


class Outline(NamedTuple):
    """What Pillow tells of an image before it is loaded."""

    mode: str
    size: tuple[int, int]
    info: dict[Any, Any]
    palette: ImagePalette.ImagePalette | None


class FileFrames:
    """The frames of an image file, as Pillow reads them. With `whole`, `start` need hold only the header."""

    def __init__(
        self, start: IO[bytes], pillow_format: str, bits: int = 8, whole: Callable[[], bytes] | None = None
    ) -> None:
        if pillow_format == "PNG":
            bits = max(start.read(25)[24:], default=8)
        self._image, self._format = Image.open(start, formats=[pillow_format]), pillow_format
        self._bits, self._whole = bits, whole
        self._drafts: list[tuple[str | None, tuple[int, int] | None]] = []

    @property
    def count(self) -> int:
        return getattr(self._image, "n_frames", 1)

    @property
    def exif_may_follow(self) -> bool:
        """Whether there may be Exif that is found only by loading."""
        return self._format == "PNG" and "exif" not in self._image.info

    def outline(self) -> Outline:
        """Of the current frame."""
        image, tags = self._image, self._tags()
        self._check_depth(tags)
        size, info = image.size, dict(image.info)
        if EXIF_TAG in tags:
            size, info["exif"] = (tags[_WIDTH], tags[_HEIGHT]), tags[EXIF_TAG]
            with contextlib.suppress(KeyError, TypeError, ValueError):
                info.update(json.loads(tags[TIMING_TAG]))
        elif tags:
            exif = without_layout(image.getexif().tobytes())
            exif.pop(_ORIENTATION, None)
            info["exif"] = exif.tobytes()
            size = (tags[_HEIGHT], tags[_WIDTH]) if tags.get(_ORIENTATION) in (5, 6, 7, 8) else size
        return Outline(image.mode, size, info, image.palette.copy() if image.palette else None)

    def draft(self, mode: str | None, size: tuple[int, int] | None) -> Draft:
        self._drafts.append((mode, size))
        return self._image.draft(mode, size)

    def frame(self, number: int) -> Image.Image:
        if self._whole:
            self._image, self._whole = Image.open(io.BytesIO(self._whole()), formats=[self._format]), None
            for draft in self._drafts:
                self._image.draft(*draft)
        self._image.seek(number)
        tags, info = self._tags(), self.outline().info
        frame = self._image.copy()
        if EXIF_TAG in tags and tags.get(_ORIENTATION) in _UNDO_ORIENTATION:
            frame = frame.transpose(_UNDO_ORIENTATION[tags[_ORIENTATION]])
        if tags:
            frame.info = info
        return frame

    def _tags(self) -> dict[int, Any]:
        return dict(getattr(self._image, "tag_v2", {}))

    def _check_depth(self, tags: dict[int, Any]) -> None:
        mode, bits = self._image.mode, max(tags.get(TiffImagePlugin.BITSPERSAMPLE, (self._bits,)))
        held = np.dtype(ImageMode.getmode(mode).typestr)
        signed = tags.get(TiffImagePlugin.SAMPLEFORMAT, (1,))[0] == 2
        wraps = bool(tags) and held.kind in "iu" and bits == 8 * held.itemsize and signed != (held.kind == "i")
        if bits > 8 * held.itemsize or wraps:
            raise _too_deep(f"this file's {bits}-bit samples in its mode {mode}")
        if any(level % 256 and level % 257 for level in tags.get(TiffImagePlugin.COLORMAP, ())):
            raise _too_deep("a 16-bit palette")


class ArrayFrames:
    """The slices of an array, or of a picture in a format that Pillow does not read."""

    exif_may_follow = False

    def __init__(self, pictures: Pictures) -> None:
        picture = pictures.entries[choose(pictures.entries, None)].picture()
        if not {"Y", "X"} <= set(picture.axes) or 0 in picture.shape:
            raise PillowError(f"an array of shape {picture.shape} is not an image; use pixfold.decode")
        self._pictures, self._picture = pictures, picture
        self._sides = [dict(zip(picture.axes, picture.shape, strict=True)).get(letter, 1) for letter in "YXC"]
        self.count = math.prod(picture.shape) // math.prod(self._sides)

    def outline(self) -> Outline:
        """Of the first frame."""
        height, width, channels = self._sides
        pixel = self._image(np.zeros((1, 1, channels), self._picture.dtype), 0)
        return Outline(pixel.mode, (width, height), {}, pixel.palette)

    def draft(self, mode: str | None, size: tuple[int, int] | None) -> Draft:
        return None

    def frame(self, number: int) -> Image.Image:
        return self._image(self._slices[number], number)

    @cached_property
    def _slices(self) -> np.ndarray:
        axes = self._picture.axes
        order = sorted(range(len(axes)), key=lambda axis: "YXC".find(axes[axis]))
        return self._pictures.array(None).transpose(order).reshape(-1, *self._sides)

    def _image(self, array: np.ndarray, number: int) -> Image.Image:
        picture = self._picture
        channels, native = array.shape[-1], array.dtype.newbyteorder("=")
        holders = (np.bool_, np.uint8, np.uint16, np.int32, np.float32) if channels == 1 else (np.uint8,)
        held = next((kind for kind in holders if np.can_cast(native, kind)), None)
        if held is None or channels > 4 or any(table.dtype != np.uint8 for table in picture.palettes):
            raise _too_deep(f"{channels} channels of {array.dtype}" if channels > 1 else f"{array.dtype} samples")
        image = Image.fromarray(np.ascontiguousarray(array[..., 0] if channels == 1 else array, held))
        modes = {(Colour.CMYK, Alpha.NONE, 4): "CMYK", (Colour.YCBCR, Alpha.NONE, 3): "YCbCr"}
        if mode := modes.get((picture.colour, picture.alpha, channels)):
            return Image.frombytes(mode, image.size, image.tobytes())
        if picture.palettes:
            table = picture.palettes[number % len(picture.palettes)]
            image.putpalette(table.tobytes(), "RGBA"[: table.shape[1]])
        return image


def frames_of(blob: bytes) -> FileFrames | ArrayFrames:
    """Those of a .pxf file."""
    held = pixfold.info(blob)
    for part in held.parts:  # Pillow's own guard would come only after the decoding.
        pixels = np.prod([side for side, axis in zip(part.shape, part.axes, strict=True) if axis in "YX"], dtype=object)
        if Image.MAX_IMAGE_PIXELS and pixels > 2 * Image.MAX_IMAGE_PIXELS:
            raise Image.DecompressionBombError(f"{pixels:,} pixels is over twice Image.MAX_IMAGE_PIXELS")
    reader = Reader(blob)
    reader.check_tiles()
    if held.format in _PILLOW_READS:
        pictures = [entry.held for entry in Pictures(reader).entries] if held.format == "pnm" else []
        bits = max((8 * picture.dtype.itemsize for picture in pictures if isinstance(picture, Picture)), default=8)
        with contextlib.suppress(UnidentifiedImageError):
            return _file_frames(reader, _PILLOW_READS[held.format], bits)
    return ArrayFrames(Pictures(reader))


def _file_frames(reader: Reader, pillow_format: str, bits: int) -> FileFrames:
    original = Original(reader)
    if pillow_format == "PNG" and (ends := _still_png_ends(reader)):
        head, tail = ends
        return FileFrames(
            io.BytesIO(head), "PNG", bits, lambda: _undeflated_png(reader, head, tail) or original.whole()
        )
    if pillow_format == "JPEG" and (header := _jpeg_header(Excerpts(reader, original.size))):
        return FileFrames(io.BytesIO(header), "JPEG", bits, original.whole)
    if pillow_format == "PPM" and (start := Excerpts(reader, original.size, decoding=False).read(0, 1 << 16)):
        return FileFrames(io.BytesIO(start), "PPM", bits, original.whole)  # Pillow would look past a short header.
    return FileFrames(cast(IO[bytes], OriginalFile(original.read, original.size)), pillow_format, bits, original.whole)


def _jpeg_header(excerpts: Excerpts) -> bytes | None:
    """The segments that can be had without a restore, closed by an empty scan, if the frame's header is among them.

    Pillow reads up to the first scan, but a small file's Huffman tables are fitted to its coefficients.
    """
    header, place, framed = b"", 2, False

    def reaches(end: int) -> bool:
        nonlocal header
        while len(header) < end <= excerpts.size and (piece := excerpts.read(len(header), max(end, 1 << 12))):
            header += bytes(piece)
        return len(header) >= end

    while reaches(place + 4) and header[place] == 0xFF and header[place + 1] not in (0xFF, _JPEG_SCAN[1]):
        end = place + 2 + int.from_bytes(header[place + 2 : place + 4], "big")
        if not reaches(end):
            break
        framed, place = framed or header[place + 1] in _JPEG_FRAMES, end
    return header[:place] + _JPEG_SCAN if framed and b"MPF\0" not in header else None


def _still_png_ends(reader: Reader) -> tuple[bytes, bytes] | None:
    """A still PNG's bytes before and after its deflated rows."""
    ends = None if reader.header.picture is None else Excerpts(reader, reader.header.size, decoding=False).ends()
    return ends if ends and ends[0].endswith(b"IDAT") and b"acTL" not in ends[0] else None


def _undeflated_png(reader: Reader, head: bytes, tail: bytes) -> bytes | None:
    """Its own chunks round its bare rows. Deflating those as its writer did takes much of a restore."""
    width, height, depth, colour, _, _, interlaced = struct.unpack_from(">IIBBBBB", head, 16)
    if depth < 8 or interlaced or colour not in _PNG_CHANNELS:
        return None
    array = Pictures(reader).array(None)
    if array.shape[:2] != (height, width) or 8 * array.nbytes != height * width * _PNG_CHANNELS[colour] * depth:
        return None
    rows = np.zeros((height, 1 + array.nbytes // height), np.uint8)  # Each starts with its filter, which is none.
    rows[:, 1:] = array.astype(array.dtype.newbyteorder(">"), copy=False).reshape(height, -1).view(np.uint8)
    data = zlib.compress(rows.data, 0)
    check = struct.pack(">I", zlib.crc32(data, zlib.crc32(b"IDAT")))
    return b"".join((head[:-8], struct.pack(">I4s", len(data), b"IDAT"), data, check, tail))


def without_layout(exif: bytes) -> Image.Exif:
    """Exif less the tags that say how a TIFF stores its samples, which would contradict another file's."""
    tags = parsed_exif(exif)
    for tag in (*_LAYOUT_TAGS, TiffImagePlugin.ICCPROFILE, EXIF_TAG, TIMING_TAG):
        tags.pop(tag, None)
    return tags


def parsed_exif(exif: bytes) -> Image.Exif:
    """The tags in these bytes."""
    tags = Image.Exif()
    tags.load(exif)
    return tags
