"""Importing this module lets Pillow open and save .pxf files.

An image is saved as a compressed PNG, or as a compressed TIFF where PNG has no place for its mode, so
`pixfold decompress` gives an ordinary image file. Opening hands Pillow's reader the original, or a PNG that
differs from it only in not being compressed.
"""

import contextlib
import io
import json
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageMode, ImageSequence, TiffImagePlugin, UnidentifiedImageError

import pixfold
from pixfold.container.header import MAGIC
from pixfold.container.pictures import Pictures
from pixfold.container.reader import Reader
from pixfold.errors import PixfoldError
from pixfold.formats.entries import choose
from pixfold.formats.picture import Alpha, Colour, Picture
from pixfold.formats.registry import TIFF_FORMATS
from pixfold.reading.excerpts import Excerpts

FORMAT = "PXF"

_PILLOW_READS = {
    "png": "PNG",
    "jpeg": "JPEG",
    **dict.fromkeys(TIFF_FORMATS, "TIFF"),
    "bmp": "BMP",
    "gif": "GIF",
    "pnm": "PPM",
    "bytes": "WEBP",
}
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_PNG_CHANNELS = {0: 1, 2: 3, 4: 2, 6: 4}  # By colour type.
_COMPRESS_OPTIONS = ("level", "codec", "model", "embed_model", "threads", "verify", "device", "chunks")
# Pillow turns a TIFF upright as it loads it, and drops the orientation. This private tag marks the files saved
# here, whose pixels and Exif must come back as they went in.
_EXIF_TAG = 65000
_TIMING_TAG = 65001  # A frame's duration and the animation's loop count, as JSON.
_ORIENTATION = 274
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


class PillowError(PixfoldError, OSError):
    """Any of pixfold's errors, as the OSError that Pillow's users catch."""


@contextlib.contextmanager
def _as_pillow_errors() -> Iterator[None]:
    try:
        yield
    except PixfoldError as error:
        raise PillowError(str(error)) from error


def _too_deep(what: str) -> PillowError:
    return PillowError(f"Pillow cannot hold {what} at full depth; use pixfold.decode")


class _FileFrames:
    """The frames of an image file, as Pillow reads them."""

    def __init__(self, data: bytes, pillow_format: str, bits: int = 8) -> None:
        self._image = Image.open(io.BytesIO(data), formats=[pillow_format])
        self._bits = data[24] if pillow_format == "PNG" else bits
        self.count = getattr(self._image, "n_frames", 1)

    def frame(self, number: int) -> Image.Image:
        self._image.seek(number)
        tags = dict(getattr(self._image, "tag_v2", {}))
        self._check_depth(tags)
        frame = self._image.copy()
        if _EXIF_TAG in tags:
            if tags.get(_ORIENTATION) in _UNDO_ORIENTATION:
                frame = frame.transpose(_UNDO_ORIENTATION[tags[_ORIENTATION]])
            frame.info["exif"] = tags[_EXIF_TAG]
            with contextlib.suppress(KeyError, TypeError, ValueError):
                frame.info.update(json.loads(tags[_TIMING_TAG]))
        elif tags:
            frame.info["exif"] = _without_layout(self._image.getexif().tobytes()).tobytes()
        return frame

    def _check_depth(self, tags: dict[int, Any]) -> None:
        mode, bits = self._image.mode, max(tags.get(TiffImagePlugin.BITSPERSAMPLE, (self._bits,)))
        held = np.dtype(ImageMode.getmode(mode).typestr)
        signed = tags.get(TiffImagePlugin.SAMPLEFORMAT, (1,))[0] == 2
        wraps = bool(tags) and held.kind in "iu" and bits == 8 * held.itemsize and signed != (held.kind == "i")
        if bits > 8 * held.itemsize or wraps:
            raise _too_deep(f"this file's {bits}-bit samples in its mode {mode}")
        if any(level % 256 and level % 257 for level in tags.get(TiffImagePlugin.COLORMAP, ())):
            raise _too_deep("a 16-bit palette")


class _ArrayFrames:
    """The slices of an array, or of a picture in a format that Pillow does not read."""

    def __init__(self, pictures: Pictures) -> None:
        picture = pictures.entries[choose(pictures.entries, None)].picture()
        if not {"Y", "X"} <= set(picture.axes) or 0 in picture.shape:
            raise PillowError(f"an array of shape {picture.shape} is not an image; use pixfold.decode")
        sides = [dict(zip(picture.axes, picture.shape, strict=True)).get(letter, 1) for letter in "YXC"]
        order = sorted(range(len(picture.axes)), key=lambda axis: "YXC".find(picture.axes[axis]))
        self._slices = pictures.array(None).transpose(order).reshape(-1, *sides)
        self._picture, self.count = picture, len(self._slices)

    def frame(self, number: int) -> Image.Image:
        array, picture = self._slices[number], self._picture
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


class PxfImageFile(ImageFile.ImageFile):
    """An opened .pxf file. It is decoded as it is opened, for its mode and metadata are in the compressed data."""

    format = FORMAT
    format_description = "pixfold"
    # A pickled or copied image has its current frame alone, and is made without `_open`.
    _exclusive_fp = False
    fp: IO[bytes] | None = None
    _frames: _FileFrames | _ArrayFrames
    n_frames, is_animated, _number, _min_frame = 1, False, 0, 0

    def _open(self) -> None:
        assert self.fp is not None
        with _as_pillow_errors():
            self._frames = _frames_of(self.fp.read())
        self.n_frames, self.is_animated = self._frames.count, self._frames.count > 1
        self._show(0)

    def _show(self, number: int) -> None:
        frame = self._frames.frame(number)
        self.im, self._mode, self._size = frame.im, frame.mode, frame.size
        self.palette, self.info, self.readonly = frame.palette, frame.info, frame.readonly
        self._number, self._exif = number, None

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._show(frame)

    def tell(self) -> int:
        return self._number

    def load(self) -> Any:
        if self._exclusive_fp and self.fp:
            self.fp.close()
        self.fp = None
        return Image.Image.load(self)


def _frames_of(blob: bytes) -> _FileFrames | _ArrayFrames:
    held = pixfold.info(blob)
    for part in held.parts:  # Pillow's own guard would come only after the decoding.
        pixels = np.prod([side for side, axis in zip(part.shape, part.axes, strict=True) if axis in "YX"], dtype=object)
        if Image.MAX_IMAGE_PIXELS and pixels > 2 * Image.MAX_IMAGE_PIXELS:
            raise Image.DecompressionBombError(f"{pixels:,} pixels is over twice Image.MAX_IMAGE_PIXELS")
    if held.format in _PILLOW_READS:
        pictures = [entry.held for entry in Pictures(Reader(blob)).entries] if held.format == "pnm" else []
        bits = max((8 * picture.dtype.itemsize for picture in pictures if isinstance(picture, Picture)), default=8)
        with contextlib.suppress(UnidentifiedImageError):
            data = (held.format == "png" and _undeflated_png(Reader(blob))) or pixfold.decompress(blob)
            return _FileFrames(data, _PILLOW_READS[held.format], bits)
    return _ArrayFrames(Pictures(Reader(blob)))


def _undeflated_png(reader: Reader) -> bytes | None:
    """A still PNG's own chunks round its bare rows. Deflating those as its writer did takes most of a restore."""
    if reader.header.picture is None or not (ends := Excerpts(reader, reader.header.size, decoding=False).ends()):
        return None
    head, tail = ends
    if not head.endswith(b"IDAT") or b"acTL" in head:
        return None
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


def _without_layout(exif: bytes) -> Image.Exif:
    """Exif less the tags that say how a TIFF stores its samples, which would contradict another file's."""
    tags = _parsed(exif)
    for tag in (*_LAYOUT_TAGS, TiffImagePlugin.ICCPROFILE, _EXIF_TAG, _TIMING_TAG):
        tags.pop(tag, None)
    return tags


def _metadata(image: Image.Image) -> dict[str, Any]:
    """What is saved beside the pixels: the caller's arguments, or else the image's own."""
    kept = ("icc_profile", "exif", "dpi", "transparency", "pnginfo")
    found = {
        name: value for name, value in (image.info | image.encoderinfo).items() if name in kept and value is not None
    }
    if "exif" not in image.encoderinfo and dict(image.getexif()) != dict(_parsed(found.get("exif", b""))):
        found["exif"] = image.getexif()  # The caller has edited it.
    if isinstance(found.get("exif"), Image.Exif):
        found["exif"] = found["exif"].tobytes()
    return found


def _parsed(exif: bytes) -> Image.Exif:
    tags = Image.Exif()
    tags.load(exif)
    return tags


def _timings(options: dict[Any, Any], frames: list[Image.Image]) -> list[dict[str, float]]:
    """Each frame's duration and the loop count: the caller's arguments, or else the frames' own, as with PNG."""
    durations, loop = options.get("duration"), options.get("loop", frames[0].info.get("loop"))
    if durations is None:
        durations = [frame.info.get("duration") for frame in frames]
    elif np.ndim(durations) == 0:
        durations = [durations] * len(frames)
    if len(durations) < len(frames):
        raise PillowError(f"duration has {len(durations)} values for {len(frames)} frames")
    if loop is None and all(duration is None for duration in durations):
        return [{}] * len(frames)
    return [{"duration": float(duration or 0), "loop": int(loop or 0)} for duration in durations]


def _carrier(frames: list[Image.Image], metadata: dict[str, Any], timings: list[dict[str, float]]) -> tuple[bytes, str]:
    """An uncompressed image file that holds the frames, and its format."""
    written, first = io.BytesIO(), frames[0]
    if len(frames) == 1 and first.mode in _PNG_MODES:
        if first.mode == "P":  # PNG has no room for an index past the palette, which Pillow shows as black.
            mode = first.palette.mode if first.palette else "RGB"
            palette, entries = bytes(first.getpalette(mode) or ()), max(first.tobytes()) + 1
            first.putpalette(palette + b"\0\0\0\xff"[: len(mode)] * (entries - len(palette) // len(mode)), mode)
        first.save(written, "PNG", compress_level=0, **metadata)
        return written.getvalue(), "PNG"
    if "transparency" in metadata or any(frame.palette and frame.palette.mode != "RGB" for frame in frames):
        raise PillowError("several frames cannot keep a transparent colour; convert them to RGBA first")
    exif = metadata.pop("exif", b"")
    tags = _without_layout(exif)
    tags[_EXIF_TAG] = exif or Image.Exif().tobytes()
    with TiffImagePlugin.AppendingTiffWriter(written) as pages:
        for frame, timing in zip(frames, timings, strict=False):
            if timing:
                tags[_TIMING_TAG] = json.dumps(timing)
            frame.save(pages, "TIFF", compression="raw", exif=tags, **metadata)
            pages.newFrame()
    return written.getvalue(), "TIFF"


def _write(image: Image.Image, frames: list[Image.Image], target: IO[bytes]) -> None:
    options = {name: value for name, value in image.encoderinfo.items() if name in _COMPRESS_OPTIONS}
    data, carrier = _carrier(frames, _metadata(image), _timings(image.encoderinfo, frames))
    stored = _FileFrames(data, carrier)
    for number, frame in enumerate(frames):
        back = stored.frame(number)
        if (back.mode, back.size, back.tobytes()) != (frame.mode, frame.size, frame.tobytes()):
            raise PillowError(f"an image of mode {frame.mode} would not come back the same; convert it first")
    with _as_pillow_errors():
        target.write(pixfold.compress(data, pixels=True, **options))


def _save(image: Image.Image, target: IO[bytes], filename: str | bytes) -> None:
    _write(image, [image.copy()], target)


def _save_all(image: Image.Image, target: IO[bytes], filename: str | bytes) -> None:
    images = [image, *image.encoderinfo.get("append_images", ())]
    _write(image, [frame for each in images for frame in ImageSequence.all_frames(each)], target)


Image.register_open(FORMAT, PxfImageFile, lambda start: start.startswith(MAGIC))
Image.register_save(FORMAT, _save)
Image.register_save_all(FORMAT, _save_all)
Image.register_extension(FORMAT, ".pxf")
