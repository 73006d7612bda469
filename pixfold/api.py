"""pixfold's functions. docs/manual/python.md describes their arguments."""

import contextlib
import dataclasses
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pixfold.codecs.base import Codec
from pixfold.codecs.choice import ModelPath
from pixfold.container.chunks import Chunks
from pixfold.container.options import Options
from pixfold.container.packing import as_samples, pack
from pixfold.container.pictures import Pictures
from pixfold.container.reader import Reader
from pixfold.container.summary import Info, picture_info, summarise
from pixfold.container.upkeep import check_readable
from pixfold.formats.picture import Kept, Picture
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.parts import Buffer, Coefficients
from pixfold.system.attributes import UNKNOWN, Attributes, attributes_of
from pixfold.system.files import FilePath, atomic_output, naming, read_file, watch
from pixfold.system.sources import Readable, bytes_of, is_url, opened
from pixfold.system.workers import Progress


def compress(
    data: Buffer,
    *,
    level: str = "default",
    codec: str | Codec | None = None,
    model: ModelPath | None = None,
    threads: int | None = None,
    verify: bool = True,
    device: str = "cpu",
    pixels: bool = False,
    embed_model: bool = False,
    chunks: Chunks | None = None,
    parity: float = 0,
    limits: Limits = DEFAULT_LIMITS,
) -> bytes:
    """Compress the bytes of any file. With `verify`, the result is decoded and compared before it is returned."""
    options = Options(
        model,
        threads,
        device,
        limits,
        level=level,
        codec=codec,
        verify=verify,
        pixels=pixels,
        embed_model=embed_model,
        chunks=chunks,
        parity=parity,
    )
    pack(target := io.BytesIO(), bytes_of(data), options)
    return target.getvalue()


def decompress(
    blob: Readable,
    *,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    limits: Limits = DEFAULT_LIMITS,
) -> bytes:
    """The bytes that `compress` was given, or a .npy file of the array that `encode` was."""
    restored = io.BytesIO()
    with opened(blob) as data:
        restored.writelines(Reader(data, Options(model, threads, device, limits)).restore())
    return restored.getvalue()


def encode(
    array: Any,
    *,
    level: str = "default",
    codec: str | Codec | None = None,
    model: ModelPath | None = None,
    threads: int | None = None,
    verify: bool = True,
    device: str = "cpu",
    axes: str | None = None,
    embed_model: bool = False,
    chunks: Chunks | None = None,
    parity: float = 0,
    limits: Limits = DEFAULT_LIMITS,
) -> bytes:
    """Compress an array. `axes` ("YXC", "TCYX"...) says what its dimensions mean, and is guessed if left out.

    `chunks` is the shape of a tile, the least that `decode` reads for a region. -1 stands for a whole axis.
    """
    options = Options(
        model,
        threads,
        device,
        limits,
        level=level,
        codec=codec,
        verify=verify,
        embed_model=embed_model,
        chunks=chunks,
        parity=parity,
    )
    pack(target := io.BytesIO(), as_samples(array, axes), options)
    return target.getvalue()


def decode(
    blob: Readable,
    *,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    index: int | str | None = None,
    region: Any = None,
    limits: Limits = DEFAULT_LIMITS,
) -> np.ndarray:
    """The array that `encode` was given, or the stored samples of a compressed image file.

    `index` is a picture's number or name, and only its tiles are decoded. `region` is any NumPy index, and gives
    `array[region]` from just the tiles that it touches.
    """
    with opened(blob) as data:
        pictures = Pictures(Reader(data, Options(model, threads, device, limits)))
        array = pictures.array(index) if region is None else pictures.region(index, region)
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()


def decode_pictures(
    blob: Readable,
    *,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    limits: Limits = DEFAULT_LIMITS,
) -> list[Picture | Coefficients | Kept]:
    """All of a file's pictures at once, each with its colour model and palette, or a JPEG frame's coefficients."""
    with opened(blob) as data:
        return Pictures(Reader(data, Options(model, threads, device, limits))).all()


def info(blob: Readable, *, pictures: bool = False, limits: Limits = DEFAULT_LIMITS) -> Info:
    """What the header of compressed data says. With `pictures`, they are listed too, with their names."""
    with opened(blob) as data:
        if not pictures:
            return summarise(data)
        entries = Pictures(Reader(data, Options(limits=limits))).entries
        return dataclasses.replace(summarise(data), pictures=tuple(map(picture_info, entries)))


def compress_file(
    source: FilePath,
    target: FilePath,
    *,
    level: str = "default",
    codec: str | Codec | None = None,
    model: ModelPath | None = None,
    threads: int | None = None,
    verify: bool = True,
    device: str = "cpu",
    pixels: bool = False,
    embed_model: bool = False,
    chunks: Chunks | None = None,
    parity: float = 0,
    limits: Limits = DEFAULT_LIMITS,
    overwrite: bool = False,
    drop_attributes: bool = False,
    progress: Progress | None = None,
) -> Info:
    """Like `compress`, in bounded memory. `target` appears whole or not at all."""
    options = Options(
        model,
        threads,
        device,
        limits,
        level=level,
        codec=codec,
        verify=verify,
        pixels=pixels,
        embed_model=embed_model,
        chunks=chunks,
        parity=parity,
    )
    _ = options.choice  # A wrong option is not the source's fault.
    with naming(source):
        check_unchanged, data = _watched(source, target), read_file(source)
        with atomic_output(target, overwrite, _attributes(source), drop_attributes) as file:
            summary = pack(file, data, options, progress)
            check_unchanged()
    return summary


def decompress_file(
    source: Readable,
    target: FilePath,
    *,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    limits: Limits = DEFAULT_LIMITS,
    overwrite: bool = False,
    drop_attributes: bool = False,
    progress: Progress | None = None,
) -> Info:
    """Like `decompress`, in bounded memory. `target` appears whole and checked, or not at all."""
    with opened(source) as blob:
        check_unchanged = _watched(source, target)
        reader = Reader(blob, Options(model, threads, device, limits), progress)
        with atomic_output(target, overwrite, _attributes(source), drop_attributes) as file:
            file.writelines(reader.restore())
            check_unchanged()
        return summarise(blob)


def verify_file(
    source: Readable,
    *,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress | None = None,
    quick: bool = False,
) -> Info:
    """Decode a compressed file and check its hash, writing nothing. The error names any damaged tiles.

    With `quick`, every byte's checksum is checked instead, and nothing is decoded.
    """
    with opened(source) as blob:
        check_unchanged = _watched(source)
        reader = Reader(blob, Options(model, threads, device, limits), progress)
        if quick:
            check_readable(reader)
            reader.payload.tell()
        else:
            for _ in reader.restore():
                pass
        check_unchanged()
        return summarise(blob)


def _attributes(source: Readable) -> Attributes:
    """What an output takes over from its source, as on the command line."""
    if isinstance(source, str) and is_url(source):
        from pixfold.batch.addresses import place_at

        return place_at(source).attributes()
    if isinstance(source, str | os.PathLike):
        return attributes_of(Path(source)) if Path(source).is_file() else UNKNOWN
    if isinstance(source, io.BytesIO) or not isinstance(source, io.IOBase):
        return UNKNOWN
    with contextlib.suppress(OSError, AttributeError, TypeError):
        path = Path(source.name)
        if path.is_file() and os.path.samestat(os.fstat(source.fileno()), path.stat()):
            return attributes_of(path)
    return Attributes(mode=0o600)  # Nothing shows that this open file is for others to read.


def _watched(source: Readable, target: FilePath | None = None) -> Callable[[], None]:
    """For long work on a local file, a function that raises if it has changed since."""
    if not isinstance(source, str | os.PathLike) or is_url(os.fspath(source)):
        return lambda: None
    return watch(source, target)
