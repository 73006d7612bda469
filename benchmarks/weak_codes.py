"""Measure the steps for lossless JPEG, JPEG-LS, JPEG 2000, CCITT and Rice.

python -m benchmarks.weak_codes speed FOLDER            undoing and remaking each code, over a peer's time
python -m benchmarks.weak_codes sizes FILE... --level L  the share saved, and processor seconds
python -m benchmarks.weak_codes large-dng PATH          write a 60-megapixel DNG, for a measure of memory
python -m benchmarks.weak_codes jpeg2000 FILE...        as `speed`, for the samples of JPEG 2000 files in three layouts
python -m benchmarks.weak_codes large-jp2 PATH          write a 100-megapixel tiled JP2, for a measure of memory
"""

import argparse
import functools
import io
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

import pixfold
from pixfold.formats.detect import split_file
from pixfold.formats.recipe import SplitContext

Peer = Callable[[], Any]


def best_seconds(work: Peer) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(6))


def samples_of(path: Path) -> np.ndarray:
    picture: Any = next(split_file(path.read_bytes(), SplitContext()).recipe.pictures())
    return picture.array


def fax(page: Image.Image, compression: str) -> bytes:
    written = io.BytesIO()
    page.save(written, "TIFF", compression=compression, strip_size=1 << 30)
    return written.getvalue()


def rice(array: np.ndarray) -> bytes:
    from astropy.io import fits

    written = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(array, compression_type="RICE_1")]).writeto(written)
    return written.getvalue()


def cases(folder: Path) -> Iterator[tuple[str, bytes, Peer, Peer]]:
    """A name, a file, and a peer's decoder and encoder for the same samples."""
    sensor = samples_of(folder / "lossless_jpeg.dng")
    for name, array in ("12-bit raw", sensor), ("nuclear medicine", samples_of(folder / "lossless_jpeg_nm.dcm")):
        words = array.view(np.uint16)
        for code, encode, decode in (
            ("lossless JPEG", lambda a: imagecodecs.jpeg8_encode(a, lossless=True), imagecodecs.jpeg8_decode),
            ("JPEG-LS", imagecodecs.jpegls_encode, imagecodecs.jpegls_decode),
        ):
            data = bytes(encode(words))
            yield f"{code}, {name}", data, lambda f=decode, d=data: f(d), lambda f=encode, a=words: f(a)  # type: ignore[misc]
    page = Image.open(folder / "g4_magazine_page.tif").copy()
    for group in "group3", "group4":
        data = fax(page, group)
        yield f"CCITT {group}", data, lambda d=data: Image.open(io.BytesIO(d)).load(), lambda g=group: fax(page, g)  # type: ignore[misc]
    signed = sensor.astype(np.int16)
    rows = [imagecodecs.rcomp_encode(row) for row in signed]
    yield (
        "Rice, a tile a row",
        rice(signed),
        lambda: [imagecodecs.rcomp_decode(row, shape=signed.shape[1:], dtype=np.int16) for row in rows],
        lambda: [imagecodecs.rcomp_encode(row) for row in signed],
    )


def jpeg2000(array: np.ndarray, **layout: Any) -> bytes:
    written = io.BytesIO()
    Image.fromarray(array).save(written, "JPEG2000", mct=int(array.ndim == 3), **layout)
    return written.getvalue()


def jpeg2000_cases(paths: list[Path]) -> Iterator[tuple[str, bytes, Peer, Peer]]:
    layered = {"quality_layers": [*range(44, 0, -4), 0], "precinct_size": (256, 256), "progression": "RPCL"}
    layouts: dict[str, dict[str, Any]] = {
        "usual": {},
        "12 layers": layered,
        "small": {"tile_size": (128, 128), "codeblock_size": (32, 32)},
    }
    for path in paths:
        array = samples_of(path)
        array = (array - array.min()).astype(f"u{array.itemsize}")
        for name, layout in layouts.items():
            encode = functools.partial(jpeg2000, array, **layout)
            data = encode()
            yield f"{path.name}, {name}", data, functools.partial(imagecodecs.jpeg2k_decode, data, numthreads=1), encode


def speed(measured: Iterator[tuple[str, bytes, Peer, Peer]]) -> None:
    for name, data, decode, encode in measured:
        recipe = split_file(data, SplitContext()).recipe
        assert list(recipe.pictures()) and b"".join(recipe.join()) == data, name
        undo = best_seconds(lambda data=data: split_file(data, SplitContext()))  # type: ignore[misc]
        remake = best_seconds(lambda recipe=recipe: b"".join(recipe.join()))  # type: ignore[misc]
        ratios = undo / best_seconds(decode), remake / best_seconds(encode)
        print(f"| {name} | {1e3 * undo:.1f} | {ratios[0]:.2f} | {1e3 * remake:.1f} | {ratios[1]:.2f} |", flush=True)


def sizes(paths: list[Path], level: str) -> None:
    for path in paths:
        data, start = path.read_bytes(), time.process_time()
        blob = pixfold.compress(data, level=level, threads=1, verify=False)
        middle = time.process_time()
        assert pixfold.decompress(blob, threads=1) == data, path
        seconds = f"{middle - start:.2f} | {time.process_time() - middle:.2f}"
        print(f"| {path.name} | {level} | {100 - 100 * len(blob) / len(data):.1f}% | {seconds} |", flush=True)


def large_dng(path: Path, tile: int) -> None:
    """Noise on a slope, 6336 by 9504, with two samples posing as components. A `tile` of 0 gives one strip."""
    shape, random = (6336, 9504), np.random.default_rng(0)
    rows, columns = (tile, tile) if tile else shape

    def streams() -> Iterator[bytes]:
        for number in range(-(-shape[0] // rows) * -(-shape[1] // columns)):
            samples = random.integers(0, 64, (rows, columns // 2, 2), np.uint16) + np.uint16(1000 + number)
            yield bytes(imagecodecs.jpeg8_encode(samples, lossless=True, bitspersample=14))

    cut: dict[str, Any] = {"tile": (tile, tile)} if tile else {"rowsperstrip": rows}
    version = [(50706, "B", 4, b"\1\4\0\0", False)]
    tifffile.imwrite(
        path, streams(), shape=shape, dtype="u2", compression="jpeg", photometric="cfa", extratags=version, **cut
    )


def large_jp2(path: Path) -> None:
    """Noise on a slope, 10,000 pixels square, in RGB tiles of 1024."""
    picture = np.random.default_rng(0).integers(0, 6, (10_000, 10_000, 3), np.uint8)
    picture += (np.arange(10_000) // 42).astype(np.uint8)[:, None]
    path.write_bytes(jpeg2000(picture, tile_size=(1024, 1024)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=("speed", "sizes", "large-dng", "jpeg2000", "large-jp2"))
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--level", default="fast")
    parser.add_argument("--tile", type=int, default=256)
    given = parser.parse_args()
    if given.measure == "speed":
        speed(cases(given.paths[0]))
    elif given.measure == "jpeg2000":
        speed(jpeg2000_cases(given.paths))
    elif given.measure == "large-jp2":
        large_jp2(given.paths[0])
    elif given.measure == "sizes":
        sizes(given.paths, given.level)
    else:
        large_dng(given.paths[0], given.tile)


if __name__ == "__main__":
    main()
