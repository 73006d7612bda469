"""Importing this module lets Pillow open and save .pxf files.

An image is saved as a compressed PNG, or as a compressed TIFF where PNG has no place for its mode, so
`pixfold decompress` gives an ordinary image file. Opening hands Pillow's reader the original, or a PNG that
differs from it only in not being compressed.
"""

import io
import json
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageSequence, TiffImagePlugin

import pixfold
from pixfold.container.header import MAGIC
from pixfold.plugins.pillow_frames import (
    EXIF_TAG,
    TIMING_TAG,
    ArrayFrames,
    Draft,
    FileFrames,
    PillowError,
    as_pillow_errors,
    frames_of,
    parsed_exif,
    without_layout,
)

FORMAT = "PXF"

_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_COMPRESS_OPTIONS = ("level", "codec", "model", "embed_model", "threads", "verify", "device", "chunks")


class PxfImageFile(ImageFile.ImageFile):
    """An opened .pxf file. Its samples are decoded when they are first asked for."""

    format = FORMAT
    format_description = "pixfold"
    # A pickled or copied image has its current frame alone, and is made without `_open`.
    _exclusive_fp = False
    fp: IO[bytes] | None = None
    _frames: FileFrames | ArrayFrames | None = None
    _loaded, _number, _min_frame = True, 0, 0

    def _open(self) -> None:
        assert self.fp is not None
        with as_pillow_errors():
            self._frames, self._loaded = frames_of(self.fp.read()), False
            self._mode, self._size, self.info, self.palette = self._frames.outline()
        self._outlined = set(self.info)

    @property
    def n_frames(self) -> int:
        with as_pillow_errors():
            return self._frames.count if self._frames else 1

    @property
    def is_animated(self) -> bool:
        return self.n_frames > 1

    def _show(self, number: int) -> dict[Any, Any]:
        """Take a frame's samples, and return its metadata."""
        assert self._frames
        with as_pillow_errors():
            frame = self._frames.frame(number)
        self.im, self._mode, self._size = frame.im, frame.mode, frame.size
        self.palette, self.readonly, self._number, self._loaded = frame.palette, frame.readonly, number, True
        return frame.info

    def seek(self, frame: int) -> None:
        if frame != self._number and self._seek_check(frame):
            self.info, self._exif = self._show(frame), None

    def tell(self) -> int:
        return self._number

    def draft(self, mode: str | None, size: tuple[int, int] | None) -> Draft:
        if self._loaded or not self._frames or not (drafted := self._frames.draft(mode, size)):
            return None
        self._mode, self._size, *_ = self._frames.outline()
        return drafted

    def getexif(self) -> Image.Exif:
        if not self._loaded and self._frames and self._frames.exif_may_follow:
            self.load()
        return super().getexif()

    def load(self) -> Any:
        if self._exclusive_fp and self.fp:
            self.fp.close()
        self.fp = None
        if not self._loaded:  # The caller may have edited `info`, so it gains only what is new.
            found = self._show(0)
            self.info = {name: value for name, value in found.items() if name not in self._outlined} | self.info
        return Image.Image.load(self)

    def verify(self) -> None:
        self.load()

    def close(self) -> None:
        self._frames, self._loaded = None, True
        super().close()

    def __getstate__(self) -> list[Any]:
        self.load()  # Pillow takes `info` before the samples.
        return super().__getstate__()


def _metadata(image: Image.Image) -> dict[str, Any]:
    """What is saved beside the pixels: the caller's arguments, or else the image's own."""
    kept = ("icc_profile", "exif", "dpi", "transparency", "pnginfo")
    found = {
        name: value for name, value in (image.info | image.encoderinfo).items() if name in kept and value is not None
    }
    if "exif" not in image.encoderinfo and dict(image.getexif()) != dict(parsed_exif(found.get("exif", b""))):
        found["exif"] = image.getexif()  # The caller has edited it.
    if isinstance(found.get("exif"), Image.Exif):
        found["exif"] = found["exif"].tobytes()
    return found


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
    tags = without_layout(exif)
    tags[EXIF_TAG] = exif or Image.Exif().tobytes()
    with TiffImagePlugin.AppendingTiffWriter(written) as pages:
        for frame, timing in zip(frames, timings, strict=False):
            if timing:
                tags[TIMING_TAG] = json.dumps(timing)
            frame.save(pages, "TIFF", compression="raw", exif=tags, **metadata)
            pages.newFrame()
    return written.getvalue(), "TIFF"


def _write(image: Image.Image, frames: list[Image.Image], target: IO[bytes]) -> None:
    options = {name: value for name, value in image.encoderinfo.items() if name in _COMPRESS_OPTIONS}
    data, carrier = _carrier(frames, _metadata(image), _timings(image.encoderinfo, frames))
    stored = FileFrames(io.BytesIO(data), carrier)
    for number, frame in enumerate(frames):
        back = stored.frame(number)
        if (back.mode, back.size, back.tobytes()) != (frame.mode, frame.size, frame.tobytes()):
            raise PillowError(f"an image of mode {frame.mode} would not come back the same; convert it first")
    with as_pillow_errors():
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
