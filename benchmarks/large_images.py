"""Threads, memory and scaling on large files, each as a whole process of the command line. Linux only.

  python -m benchmarks.large_images PHOTOS [threads] [memory] [stack] [--level fast] [--share 1]

The pictures are mosaics of the colour photos in the folder PHOTOS, each piece shifted in value so that none repeats.
With a --share under 1, only so much of each is photos and the rest is black, which shortens runs at the slow levels.
Run it on an idle machine: the gain from threads is a ratio of times on the clock.
"""

import argparse
import filecmp
import itertools
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

PIECE = 512
STACK_CAP = 1 << 30


class Usage(NamedTuple):
    clock: float
    processor: float
    peak_mib: float


def run(*arguments: object, cap: int | None = None) -> Usage:
    """`cap` bounds the memory that the process may allocate; mapped files do not count towards it."""

    def limit() -> None:
        if cap:
            resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "pixfold", *map(str, arguments), "-qf"], preexec_fn=limit)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"pixfold {arguments[0]} failed")
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def write_mosaic(photos: Path, path: Path, rows: int, columns: int, share: float = 1) -> Path:
    pieces = [
        np.asarray(Image.open(file).convert("RGB").crop((0, 0, PIECE, PIECE))) for file in sorted(photos.iterdir())
    ]
    supply = ((piece // 16 * 15 + piece % 16 * 15 // 16 + turn % 16) for turn in itertools.count() for piece in pieces)
    with path.open("wb") as file:
        file.write(b"P6 %d %d 255\n" % (columns, rows))
        for top in range(0, rows, PIECE):
            band = np.hstack(list(itertools.islice(supply, -(-columns // PIECE))))
            file.write((band[: rows - top, :columns] * (top < share * rows)).tobytes())
    return path


def threads(photos: Path, folder: Path, level: str, share: float) -> None:
    source = write_mosaic(photos, folder / "24.ppm", 4000, 6000, share)
    one, two = (
        run("compress", source, "-o", folder / f"{n}.pxf", "--level", level, "--no-verify", "-j", n) for n in (1, 2)
    )
    same = filecmp.cmp(folder / "1.pxf", folder / "2.pxf", shallow=False)
    print(f"24 megapixels: {one.clock:.1f} s on one thread, {two.clock:.1f} s on two,", end=" ")
    print(f"{one.clock / two.clock:.2f} times as fast; {'the same' if same else 'OTHER'} bytes")


def round_trip(source: Path, level: str, cap: int | None = None) -> tuple[Usage, Usage]:
    packed, restored = source.with_suffix(".pxf"), source.with_suffix(".restored")
    writing = run("compress", source, "-o", packed, "--level", level, "--no-verify", "-j", 2, cap=cap)
    reading = run("decompress", packed, "-o", restored, "-j", 2, cap=cap)
    if not filecmp.cmp(source, restored, shallow=False):
        raise SystemExit(f"{source.name} did not come back")
    restored.unlink()
    return writing, reading


def memory(photos: Path, folder: Path, level: str, share: float) -> None:
    for rows, columns in ((1824, 2744), (5888, 8832)):
        usages = round_trip(write_mosaic(photos, folder / "mosaic.ppm", rows, columns, share), level)
        for way, usage in zip(("compress", "decompress"), usages, strict=True):
            per_sample = usage.processor / (3 * rows * columns) * 1e9
            print(
                f"{rows * columns / 1e6:.0f} megapixels, {way}: {per_sample:.0f} ns a sample, {usage.peak_mib:.0f} MiB"
            )


def stack(photos: Path, folder: Path, level: str, share: float) -> None:
    """A time series in which the scene changes only now and then, which keeps the run short."""
    scenes = [np.asarray(Image.open(file).convert("L").crop((0, 0, PIECE, PIECE))) for file in sorted(photos.iterdir())]
    shape = (3 * STACK_CAP // 2 // (2 * PIECE * PIECE), PIECE, PIECE)
    with (folder / "stack.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
        for number in range(shape[0]):
            file.write((scenes[number // 64 % len(scenes)].astype("<u2") * (9 * (number < share * shape[0]))).tobytes())
    writing, reading = round_trip(folder / "stack.npy", level, STACK_CAP)
    print(f"a stack of {2 * np.prod(shape) >> 20} MiB under a cap of {STACK_CAP >> 20} MiB came back:", end=" ")
    print(f"{writing.peak_mib:.0f} MiB to compress, {reading.peak_mib:.0f} MiB to restore")


def main() -> None:
    checks = {check.__name__: check for check in (threads, memory, stack)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path)
    parser.add_argument("checks", nargs="*", default=list(checks))
    parser.add_argument("--level", default="fast")
    parser.add_argument("--share", type=float, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        round_trip(write_mosaic(options.photos, Path(name, "warm.ppm"), 64, 64), options.level)
        for check in options.checks:
            checks[check](options.photos, Path(name), options.level, options.share)


if __name__ == "__main__":
    main()
