"""The level `instant` beside JPEG XL, Pillow's PNG reader, and other codecs in zarr.

PIXFOLD_TARGET=avx2 python -m benchmarks.instant sets FOLDER...     sizes, and times over JPEG XL's decoding
PIXFOLD_TARGET=avx2 python -m benchmarks.instant small FOLDER       crops of photos, over Pillow's time
PIXFOLD_TARGET=avx2 python -m benchmarks.instant zarr FOLDER        a store of the 16-bit grey pictures
"""

import argparse
import functools
import io
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

import pixfold

SIDE = 256  # Of a chunk.
encode = functools.partial(pixfold.encode, level="instant", threads=1, verify=False)
decode = functools.partial(pixfold.decode, threads=1)


def least_times(
    jobs: list[Callable[[], object]], turns: int, calls: int = 1, clock: Callable[[], float] = time.process_time
) -> np.ndarray:
    """Each job's least seconds a call. They take turns, so that all meet the same load."""
    times = np.empty((turns, len(jobs)))
    for turn, number in np.ndindex(times.shape):
        start = clock()
        for _ in range(calls):
            jobs[number]()
        times[turn, number] = (clock() - start) / calls
    return times.min(0)


def pictures(folder: Path) -> dict[str, np.ndarray]:
    return {path.name: imagecodecs.imread(path) for path in sorted(folder.iterdir())}


def unsigned(array: np.ndarray) -> np.ndarray:
    return (array.astype(np.int32) + 32768).astype(np.uint16) if array.dtype == np.int16 else array


def sets(folder: Path, turns: int, kept: Path) -> None:
    """JPEG XL's files are slow to make, so they are `kept`."""
    savings, bits, times, over = [], [], np.zeros(3), []
    for name, array in pictures(folder).items():
        peer = functools.partial(imagecodecs.jpegxl_encode, unsigned(array), lossless=True, numthreads=1)
        if not (path := kept / f"{folder.parent.name}-{folder.name}-{name}.jxl").exists():
            path.write_bytes(peer(effort=7))
        theirs, ours = path.read_bytes(), encode(array)
        assert np.array_equal(decode(ours), array)
        savings.append(100 - 100 * len(ours) / len(theirs))
        bits.append(8 * len(ours) / array.size)
        over += [name] * (len(ours) > len(peer(effort=1)) > 1000)
        read = functools.partial(imagecodecs.jpegxl_decode, theirs, numthreads=1)
        times += least_times([read, functools.partial(decode, ours), functools.partial(encode, array)], turns)
    print(
        f"{folder}: under effort 7 by {np.mean(savings):.1f}% (mean), {np.median(savings):.1f}% (median);",
        f"{np.mean(bits):.3f} bits a sample; decoding {times[1] / times[0]:.3f}, encoding {times[2] / times[0]:.3f};",
        f"over effort 1: {', '.join(over) or 'none'}",
    )


def small(folder: Path, turns: int) -> None:
    photos = [array for array in pictures(folder).values() if array.ndim == 3 and min(array.shape[:2]) >= SIDE]
    for side in SIDE, 32:
        times = np.zeros(3)
        for photo in photos:
            crop = photo[(len(photo) - side) // 2 :, (photo.shape[1] - side) // 2 :][:side, :side]
            Image.fromarray(crop).save(file := io.BytesIO(), "PNG")
            png = file.getvalue()
            blobs = encode(crop), pixfold.compress(png, level="instant")
            assert all(np.array_equal(decode(blob), crop) for blob in blobs)
            jobs: list[Any] = [functools.partial(_load, png), *(functools.partial(decode, blob) for blob in blobs)]
            times += least_times(jobs, turns, SIDE * 2 // side)
        print(
            f"{side}x{side}: Pillow {times[0] / len(photos) * 1e6:.0f} us;",
            f"an array {times[1] / times[0]:.2f} of that, the PNG's .pxf {times[2] / times[0]:.2f}",
        )


def _load(png: bytes) -> None:
    Image.open(io.BytesIO(png)).load()


def stores(folder: Path, turns: int) -> None:
    """In zarr's format 2, which alone takes all these codecs, and in format 3 for pixfold too."""
    import numcodecs
    import zarr
    from imagecodecs.numcodecs import Blosc2, Jpegls

    from pixfold.plugins.numcodecs import Pixfold
    from pixfold.plugins.zarr import PixfoldCodec

    for peer in Blosc2, Jpegls:
        numcodecs.register_codec(peer)
    greys = [unsigned(array) for array in pictures(folder).values() if array.ndim == 2 and array.itemsize == 2]
    chunks = [
        grey[y : y + SIDE, x : x + SIDE]
        for grey in greys
        for y, x in SIDE * np.argwhere(np.ones(np.array(grey.shape) // SIDE))
    ]
    array = np.hstack(chunks)
    codecs = {"instant": Pixfold("instant"), "JPEG-LS": Jpegls(), "zstd 3": numcodecs.Zstd(3)}
    codecs["blosc2, zstd 5 and shuffle"] = Blosc2(level=5, compressor="zstd", typesize=2, shuffle=1, numthreads=1)
    options: dict[str, Any] = {name: {"zarr_format": 2, "compressors": codec} for name, codec in codecs.items()}
    options["instant, format 3"] = {"serializer": PixfoldCodec(level="instant"), "compressors": None}
    held: dict[str, dict[str, Any]] = {name: {} for name in options}
    arrays = [zarr.create_array(held[name], data=array, chunks=(SIDE, SIDE), **own) for name, own in options.items()]
    assert all(np.array_equal(stored[...], array) for stored in arrays)
    jobs: list[Any] = [functools.partial(stored.__getitem__, ...) for stored in arrays]
    cores, rates = sorted(os.sched_getaffinity(0)), []
    for count, clock in (1, time.process_time), (1, time.perf_counter), (2, time.perf_counter):
        for thread in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(thread.name), cores[:count])
        rates.append(array.nbytes / 1e6 / least_times(jobs, turns, clock=clock))
    print(f"{len(chunks)} chunks: bits a sample; MB/s of processor time, then by the clock on one core and on two")
    for name, own in zip(options, np.transpose(rates), strict=True):
        size = sum(len(data) for key, data in held[name].items() if key[-1].isdigit())
        print(f"{name:28}{8 * size / array.size:6.2f}", *(f"{rate:6.0f}" for rate in own))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["sets", "small", "zarr"])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--keep", type=Path, help="A folder that keeps JPEG XL's files between runs.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as spare:
        measure: dict[str, Any] = {"small": small, "zarr": stores}
        for folder in options.folders:
            measure.get(options.what, functools.partial(sets, kept=options.keep or Path(spare)))(folder, options.turns)


if __name__ == "__main__":
    main()
