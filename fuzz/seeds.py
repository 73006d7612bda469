"""Small, valid inputs for mutation to start from."""

import dataclasses
import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

import pixfold
from pixfold.formats.animation import paint_all
from pixfold.formats.cutting import with_cutouts
from pixfold.formats.detect import detect_format, split_file
from pixfold.formats.recipe import Split, SplitContext
from pixfold.formats.serialisation import write_recipe

LARGEST_SEED = 6000  # bytes
_GOLDEN = Path(__file__).parents[1] / "tests" / "golden" / "files"


def picture(rows: int = 18, columns: int = 24, channels: int = 3, dtype: Any = np.uint8, seed: int = 0) -> np.ndarray:
    """Slopes with a little noise and a flat corner, which every codec can shrink."""
    y, x, channel = np.ogrid[:rows, :columns, :channels]
    values = (3 * y + 2 * x + 20 * channel) % 120 + np.random.default_rng(seed).integers(
        0, 3, (rows, columns, channels)
    )
    values[: rows // 3, : columns // 3] = 7
    values = values * (1 if np.dtype(dtype).itemsize == 1 else 37)
    return (values[..., 0] if channels == 1 else values).astype(dtype)


def saved(image: Any, file_format: str, **options: Any) -> bytes:
    """The file that Pillow writes of an image or array."""
    written = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(written, file_format, **options)
    return written.getvalue()


def split_on_canvases(data: bytes, context: SplitContext) -> Split:
    """A file taken apart, with its animations on their canvases whether or not that gains."""
    split = split_file(data, context)
    painted = paint_all(context, write_recipe(split.recipe).parts, context.samples)
    cutouts = {part: cutout for animation in painted for part, cutout in animation.cutouts.items()}
    return dataclasses.replace(split, recipe=with_cutouts(split.recipe, cutouts)) if cutouts else split


def arrays() -> list[np.ndarray]:
    """One array for each way in which a codec sees samples."""
    stack = np.stack([picture(8, 9, 1, seed=seed) for seed in range(5)])
    deep = [picture(12, 14, 1, dtype) for dtype in ("<u2", ">i2", "<i4", "<f4")]
    return [picture(), picture(channels=1), picture(10, 12, 4), stack, picture(channels=1) // 40 * 80, *deep]


def decoded_jpegs() -> list[np.ndarray]:
    """Pictures that the writer gives to `ycbcr` and `once-jpeg`."""
    return [pixfold.decode((_GOLDEN / f"once-jpeg-{name}.pxf").read_bytes()) for name in ("cropped", "seams", "pasted")]


def originals(folder: Path | None = None) -> list[bytes]:
    """Files of every format that pixfold models, and the small files below `folder`."""
    found = [*_from_pillow(), *_from_tifffile(), *_by_hand()]
    paths = sorted(folder.rglob("*")) if folder else []
    small = [path.read_bytes() for path in paths if path.is_file() and path.stat().st_size <= LARGEST_SEED]
    return found + [data for data in small if detect_format(data) != "bytes"]


def golden_originals(prefix: str) -> list[bytes]:
    """The originals of the golden files whose names start so. Between them they use every setting of their steps."""
    blobs = map(Path.read_bytes, sorted(_GOLDEN.glob(f"{prefix}*.pxf")))
    return [pixfold.decompress(blob) for blob in blobs]


def deflate_streams() -> list[bytes]:
    """Raw deflate, from each of zlib's ways to look for matches."""
    data = picture(12, 16).tobytes()
    settings = [(level, 0) for level in (0, 1, 4, 6, 9)] + [(6, strategy) for strategy in range(1, 5)]
    encoders = [zlib.compressobj(level, wbits=-15, strategy=strategy) for level, strategy in settings]
    return [encoder.compress(data) + encoder.flush() for encoder in encoders]


def flushed_streams() -> list[bytes]:
    """Raw deflate that is long enough for several segments."""
    data, streams = picture(4, 16).tobytes() * 90, []
    for level, flush in (1, zlib.Z_SYNC_FLUSH), (6, zlib.Z_FULL_FLUSH), (6, zlib.Z_PARTIAL_FLUSH):
        encoder = zlib.compressobj(level, wbits=-15)
        streams.append(encoder.compress(data) + encoder.flush(flush) + encoder.compress(data) + encoder.flush())
    return streams


def tiff_around(stream: bytes) -> bytes:
    """A one-row TIFF whose strip is this raw deflate stream, with the length and checksum that it implies."""
    try:
        plain = zlib.decompressobj(-15).decompress(stream, 60_000)
    except zlib.error:
        plain = bytes(500)
    strip = b"\x78\x9c" + stream + struct.pack(">I", zlib.adler32(plain))
    tags = {256: max(1, len(plain)), 257: 1, 258: 8, 259: 8, 262: 1, 273: 8, 278: 1, 279: len(strip)}
    directory = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    return b"II*\0" + struct.pack("<I", 8 + len(strip)) + strip + struct.pack("<H", len(tags)) + directory + bytes(4)


def _from_pillow() -> Iterator[bytes]:
    colour, grey = Image.fromarray(picture()), Image.fromarray(picture(channels=1))
    frames = {"save_all": True, "append_images": [Image.fromarray(picture(seed=1))]}
    for image in (colour, grey, colour.quantize(12), grey.convert("1"), colour.convert("RGBA")):
        yield from (saved(image, "PNG"), saved(image, "BMP"))
    yield from (saved(picture(channels=1, dtype="u2"), "PNG", compress_level=1), saved(colour, "PNG", **frames))
    yield from (saved(colour, "GIF"), saved(colour, "GIF", **frames), saved(grey, "GIF", interlace=True))
    yield from (saved(colour, "PPM"), saved(grey, "PPM"), saved(grey.convert("1"), "PPM"))
    for options in ({}, {"progressive": True}, {"subsampling": 0, "optimize": True}, {"restart_marker_blocks": 1}):
        yield saved(colour, "JPEG", **options)
    yield from (
        saved(grey, "JPEG", progressive=True),
        saved(colour.convert("CMYK"), "JPEG"),
        saved(colour, "MPO", **frames),
    )
    for compression in ("raw", "tiff_lzw", "packbits", "tiff_adobe_deflate", "jpeg"):
        yield saved(colour, "TIFF", compression=compression)


def _from_tifffile() -> Iterator[bytes]:
    cases: list[tuple[np.ndarray, dict[str, Any]]] = [
        (picture(), {"tile": (16, 16), "compression": "zlib", "predictor": True}),
        (picture(channels=1, dtype="u2"), {"rowsperstrip": 5, "byteorder": ">", "bigtiff": True}),
        (picture().transpose(2, 0, 1), {"planarconfig": "separate", "photometric": "rgb"}),
        (picture(5, 8, 9), {"imagej": True}),
    ]
    for array, options in cases:
        written = io.BytesIO()
        tifffile.imwrite(written, array, **options)
        yield written.getvalue()


def _by_hand() -> Iterator[bytes]:
    grey, deep = picture(8, 10, 1), picture(8, 10, 1, ">i2")
    for array in (deep, np.asfortranarray(picture(6, 7))):
        written = io.BytesIO()
        np.save(written, array)
        yield written.getvalue()
    yield b"P2\n# note\n10 8\n255\n" + b"\n".join(b" ".join(b"%d" % value for value in row) for row in grey) + b"\n"
    yield b"P7\nWIDTH 10\nHEIGHT 8\nDEPTH 2\nMAXVAL 255\nENDHDR\n" + picture(8, 10, 2).tobytes()
    yield b"YUV4MPEG2 W10 H8 F25:1 C420jpeg\n" + 2 * (b"FRAME\n" + grey.tobytes() + grey.tobytes()[:40])
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 10, "NAXIS2": 8}
    header = "".join(f"{key:<8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    yield header.ljust(2880).encode() + deep.tobytes()
    yield _dicom(deep.astype("<i2"))


def _dicom(samples: np.ndarray) -> bytes:
    def element(group: int, number: int, kind: bytes, value: bytes) -> bytes:
        return struct.pack("<HH2sH", group, number, kind, len(value)) + value

    shape = {2: 1, 0x10: samples.shape[0], 0x11: samples.shape[1], 0x100: 16, 0x101: 14, 0x102: 13, 0x103: 1}
    fields = [element(0x28, number, b"US", struct.pack("<H", value)) for number, value in shape.items()]
    fields.insert(1, element(0x28, 4, b"CS", b"MONOCHROME2 "))
    pixels = struct.pack("<HH2s2xI", 0x7FE0, 0x10, b"OW", samples.nbytes) + samples.tobytes()
    return bytes(128) + b"DICM" + element(2, 0x10, b"UI", b"1.2.840.10008.1.2.1\0") + b"".join(fields) + pixels
