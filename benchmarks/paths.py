"""Every format and interface against a PNG photo, the worst first. Linux only.

  python -m benchmarks.paths [formats] [interfaces] [screens] [--levels turbo] [--sizes 1 10] [--only WORD]

formats     A file's time for each byte that it unpacks to, over the photo's in the same direction, level and size.
interfaces  The photo's time through each interface, over that of `pixfold.compress` or `pixfold.decompress`.
screens     What a screenshot's PNG adds to decoding its samples, over its writer's own time.

Times are processor time on one thread, and compressing includes its check. A command's start-up is left out. Growth is
a case's time over that at the size before, for each byte, so 1 is linear.
"""

import argparse
import contextlib
import functools
import gc
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import fsspec
import h5py
import imageio.v3 as iio
import numcodecs
import numpy as np
import zarr
from PIL import Image

import pixfold
import pixfold.plugins.hdf5
import pixfold.plugins.imageio
import pixfold.plugins.pillow
from benchmarks.paths_inputs import INPUTS, PHOTO, SCREENSHOT_WRITERS, photo, screenshot
from pixfold.cli.commands import ALL
from pixfold.plugins.zarr import PixfoldCodec

Call = Callable[[], object]
_LONG_ENOUGH = 0.25  # A case that takes fewer seconds is timed again.


class Row(NamedTuple):
    ratio: float
    case: str
    direction: str
    level: str
    size: int
    seconds: float
    amount: int  # The bytes that were worked on.


def seconds(call: Call) -> float:
    """The lesser of two turns. A long case gets only one."""
    times: list[float] = []
    while len(times) < 2 and sum(times) < _LONG_ENOUGH:
        gc.freeze()  # Or a case would pay for collecting among all the libraries here.
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
        gc.unfreeze()
    return min(times)


def both_ways(data: bytes, level: str) -> dict[str, float]:
    blobs: list[bytes] = []
    restored: list[bytes] = []
    write = seconds(lambda: blobs.append(pixfold.compress(data, level=level, threads=1)))
    read = seconds(lambda: restored.append(pixfold.decompress(blobs[0], threads=1)))
    if restored[0] != data:
        raise SystemExit("a file did not come back")
    return {"write": write, "read": read}


def formats(level: str, size: int, given: argparse.Namespace) -> Iterator[Row]:
    usual = INPUTS[PHOTO](size)
    both_ways(INPUTS[PHOTO](1).data, level)
    paces = {way: taken / usual.unpacked for way, taken in both_ways(usual.data, level).items()}
    for name in INPUTS:
        if given.only in name:
            if size == given.sizes[0]:  # Loads the kernels that a long case would otherwise be charged for.
                pixfold.compress(INPUTS[name](1).data, level=level, threads=1)
            data, unpacked = INPUTS[name](size)
            for way, taken in both_ways(data, level).items():
                yield Row(taken / unpacked / paces[way], name, way, level, size, taken, unpacked)


def interfaces(level: str, size: int, given: argparse.Namespace) -> Iterator[Row]:
    array, data = photo(size), INPUTS[PHOTO](size).data
    usual = both_ways(data, level)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("archive").mkdir()
        Path("a.png").write_bytes(data)
        pixfold.compress_file("a.png", "archive/a.png.pxf", level=level)
        for name, calls in _interfaces(array, level).items():
            for way, call in zip(usual, calls, strict=True):
                if call and given.only in name:
                    call()
                    taken = seconds(call)
                    yield Row(taken / usual[way], name, way, level, size, taken, array.nbytes)
        if given.only in "mount" and os.access("/dev/fuse", os.W_OK):
            yield Row(
                (taken := _mount_seconds(data, level)) / usual["read"],
                "mount",
                "read",
                level,
                size,
                taken,
                array.nbytes,
            )


def _interfaces(array: np.ndarray, level: str) -> dict[str, tuple[Call | None, Call]]:
    """How each writes the photo, if it can, and how it reads it."""
    path, codec, store = "archive/a.png.pxf", numcodecs.get_codec({"id": "pixfold", "level": level}), "a.zarr"
    blob, chunks = codec.encode(array), (256, 256, 3)
    commands = {command.name: command for command in ALL}

    def command(name: str, *words: str) -> Call:
        return lambda: commands[name].main([*words, "-qfj1"], standalone_mode=False)

    def write_hdf5() -> None:
        with h5py.File("a.h5", "w") as file:
            file.create_dataset("x", data=array, chunks=chunks, **pixfold.plugins.hdf5.Pixfold(level=level))

    def read_hdf5() -> None:
        with h5py.File("a.h5") as file:
            file["x"][...]

    def read_by_rows() -> None:
        lazy = pixfold.open(path, threads=1)
        for top in range(0, len(array), 16):
            lazy[top : top + 16]

    def write_zarr() -> None:
        serializer = PixfoldCodec(level=level)
        zarr.create_array(store, data=array, chunks=chunks, serializer=serializer, compressors=None, overwrite=True)

    return {
        "command": (command("compress", "a.png", "-l", level), command("decompress", path, "-o", "b.png")),
        "command, --to npy": (None, command("decompress", path, "--to", "npy", "-o", "b.npy")),
        "arrays": (lambda: pixfold.encode(array, level=level, threads=1), lambda: pixfold.decode(blob, threads=1)),
        "lazy array, by rows": (None, read_by_rows),
        "file system": (
            None,
            lambda: fsspec.filesystem("pixfold", threads=1, skip_instance_cache=True).cat("archive/a.png"),
        ),
        "Pillow": (
            lambda: Image.fromarray(array).save(io.BytesIO(), "PXF", level=level, threads=1),
            lambda: Image.open(path).load(),
        ),
        "imageio": (lambda: iio.imwrite("b.pxf", array, level=level, threads=1), lambda: iio.imread(path)),
        "numcodecs": (lambda: codec.encode(array), lambda: codec.decode(blob)),
        "zarr": (write_zarr, lambda: zarr.open_array(store)[...]),
        "HDF5 filter": (write_hdf5, read_hdf5),
    }


def _mount_seconds(data: bytes, level: str) -> float:
    """The server's time to give a file, once it has given another."""
    Path("archive/first.png.pxf").write_bytes(
        pixfold.compress(SCREENSHOT_WRITERS["Pillow"](photo(1)[::-1]), level=level)
    )
    Path("view").mkdir()
    words = [sys.executable, "-m", "pixfold", "mount", "archive", "view", "-j1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE) as server:
        try:
            assert server.stderr and b"is mounted" in server.stderr.readline()
            clock = ~server.pid << 3 | 2  # What clock_getcpuclockid gives.
            Path("view/first.png").read_bytes()
            start = time.clock_gettime(clock)
            if Path("view/a.png").read_bytes() != data:
                raise SystemExit("a file did not come back")
            return time.clock_gettime(clock) - start
        finally:
            server.terminate()


def screens(level: str, size: int, given: argparse.Namespace) -> Iterator[Row]:
    arrays = {"text": screenshot(size)}
    if given.screens and size == given.sizes[0]:
        arrays |= {path.name: np.asarray(Image.open(path).convert("RGB")) for path in sorted(given.screens.iterdir())}
    for name, array in arrays.items():
        for writer, write in SCREENSHOT_WRITERS.items():
            blob = pixfold.compress(write(array), level=level, threads=1)
            whole, samples = (
                seconds(functools.partial(f, blob, threads=1)) for f in (pixfold.decompress, pixfold.decode)
            )
            ratio = (whole - samples) / seconds(functools.partial(write, array))
            yield Row(ratio, f"{name}, by {writer}", "read", level, size, whole - samples, array.nbytes)


PARTS = {part.__name__: part for part in (formats, interfaces, screens)}


def print_table(rows: list[Row]) -> None:
    earlier: dict[tuple[str, str, str], float] = {}
    growth = {}
    for row in sorted(rows, key=lambda row: row.size):
        key, pace = (row.case, row.direction, row.level), row.seconds / row.amount
        growth[row], earlier[key] = f"{pace / earlier[key]:.2f}" if earlier.get(key) else "", pace
    print("| Case | Direction | Level | Size | ms | Ratio | Growth |\n| --- | --- | --- | --: | --: | --: | --: |")
    for row in sorted(rows, reverse=True):
        cells = (
            row.case,
            row.direction,
            row.level,
            row.size,
            f"{1000 * row.seconds:.1f}",
            f"{row.ratio:.2f}",
            growth[row],
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all, if none is named")
    parser.add_argument("--levels", nargs="+", default=["instant", "turbo", "fast"])
    parser.add_argument("--sizes", nargs="+", type=int, default=[1, 10], help="1 is a tenth of a megapixel")
    parser.add_argument("--only", default="", help="only the formats and interfaces with this in their names")
    parser.add_argument("--screens", type=Path, help="a folder of screenshots")
    given = parser.parse_args(arguments)
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(PARTS)}")
    for name in given.parts or PARTS:
        print(f"\n## {name}\n")
        print_table([row for level in given.levels for size in given.sizes for row in PARTS[name](level, size, given)])


if __name__ == "__main__":
    main()
