"""turbo with all that lies round the codec: whole commands, random access, start-up and memory. Linux only.

  python -m benchmarks.turbo_commands CORPUS [restore] [access] [memory] [--keep FOLDER]

CORPUS holds data/valid/photo, data/eval/kodak and data/eval/deep. The large pictures are mosaics of the first, and
--keep saves making them and their JPEG XL file again. cjxl and djxl must be installed. Kernels use AVX2 alone.
Each time is the least of a few turns, and is processor time, except that two cores are timed by the clock.
"""

import argparse
import filecmp
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import pixfold

PIECE, SLICE = 250, 512
PHOTO_SHARE_AT_FAST = 0.08  # The rest is black. That shortens the run, and can only lower `fast`'s memory.
PIXFOLD = (sys.executable, "-m", "pixfold")


class Usage(NamedTuple):
    clock: float
    processor: float
    peak_mib: float


class Line(NamedTuple):
    what: str
    ours: float
    against: str
    theirs: float
    unit: str
    most: float  # The target for the ratio.


class Folders(NamedTuple):
    data: Path
    kept: Path
    work: Path


def run(*command: object, cores: int = 1, **environment: str) -> Usage:
    """A whole process. A small one starts it, since a child's peak memory starts from its parent's."""
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[-cores:]))
    launcher = (
        "import os,sys,time;s=time.monotonic();_,e,u=os.wait4(os.spawnvp(os.P_NOWAIT,sys.argv[1],sys.argv[1:]),0)"
    )
    launcher += ";print(time.monotonic()-s,u.ru_utime+u.ru_stime,u.ru_maxrss/1024);sys.exit(bool(e))"
    words = [sys.executable, "-S", "-c", launcher, "taskset", "-c", allowed, *map(str, command)]
    done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{command} failed: {done.stderr}")
    return Usage(*map(float, done.stdout.split()[-3:]))


def least(turns: int, *jobs: Callable[[], float]) -> list[float]:
    """The jobs take turns, so that a busy spell slows them alike."""
    return list(map(min, zip(*([job() for job in jobs] for _ in range(turns)), strict=True)))


def timed(call: Callable[[], object], repeats: int = 1) -> Callable[[], float]:
    def seconds() -> float:
        start = time.process_time()
        for _ in range(repeats):
            call()
        return (time.process_time() - start) / repeats

    return seconds


def mosaic(folders: Folders, rows: int, columns: int, share: float = 1) -> Path:
    """A PPM file of pieces of photos. Each round of them is turned another way, so that none repeats."""
    path = folders.kept / f"{columns}x{rows}-{share}.ppm"
    if not path.exists():
        photos = map(Image.open, sorted((folders.data / "valid/photo").iterdir()))
        large = (photo for photo in photos if photo.mode == "RGB" and min(photo.size) >= PIECE)
        pieces = [np.asarray(photo)[:PIECE, :PIECE] for photo in large]
        if not pieces:
            raise SystemExit(f"{folders.data}: valid/photo holds no colour photo of {PIECE} pixels a side")
        supply = (np.rot90(piece[:: (-1) ** (turn // 4)], turn) for turn in itertools.count() for piece in pieces)
        with path.with_suffix(".partial").open("wb") as file:
            file.write(b"P6\n%d %d\n255\n" % (columns, rows))
            for top in range(0, rows, PIECE):
                band = np.hstack(list(itertools.islice(supply, -(-columns // PIECE))))[: rows - top, :columns].copy()
                band[max(0, round(share * rows) - top) :] = 0
                file.write(band.tobytes())
        path.with_suffix(".partial").rename(path)
    return path


def restore(folders: Folders) -> Iterator[Line]:
    source, packed, out = mosaic(folders, 4000, 6000), folders.work / "large.pxf", folders.work / "large.ppm"
    if not (jxl := source.with_suffix(".jxl")).exists():
        run("cjxl", source, jxl, "-d", 0, "-e", 7, cores=2)
    run(*PIXFOLD, "compress", source, "-fo", packed, "--level", "turbo", "--no-verify", cores=2)
    yield Line(
        "Size of the 24-megapixel PPM", packed.stat().st_size / 1e6, "cjxl -e 7", jxl.stat().st_size / 1e6, "MB", 1
    )

    def restoring(cores: int, *command: object) -> Callable[[], float]:
        def seconds() -> float:
            usage = run(*command, cores=cores)
            assert filecmp.cmp(source, out, shallow=False)
            out.unlink()
            return usage.processor if cores == 1 else usage.clock

        return seconds

    for cores, name, most in (1, "one core", 0.6), (2, "two cores", 0.75):
        ours = restoring(cores, *PIXFOLD, "decompress", packed, "-o", out)
        theirs = restoring(cores, "djxl", jxl, out, f"--num_threads={cores if cores > 1 else 0}")
        times = least(2, ours, theirs)
        yield Line(f"Restoring it, {name}", times[0], "djxl", times[1], "s", most)


def access(folders: Folders) -> Iterator[Line]:
    import tifffile

    def decoding(array: np.ndarray, region: int | None = None) -> Callable[[], object]:
        blob = pixfold.encode(array, level="turbo", verify=False)
        assert np.array_equal(pixfold.decode(blob, region=region), array if region is None else array[region])
        return lambda: pixfold.decode(blob, threads=1, region=region)

    scan = tifffile.imread(folders.data / "eval/deep/ct_abdomen.tif")
    scan = scan.reshape(-1, *scan.shape[-2:])[0, :SLICE, :SLICE]
    volume = np.stack([np.roll(scan, 3 * number, 0) for number in range(-40, 24)])
    inside, lone = least(7, timed(decoding(volume, 40), 3), timed(decoding(scan), 3))
    yield Line("One 512x512 slice of 64", 1000 * inside, "a lone slice", 1000 * lone, "ms", 2)

    photo = np.asarray(Image.open(sorted((folders.data / "eval/kodak").iterdir())[0]))
    for name, large in ("grey", photo[..., 1].copy()), ("colour", photo):
        small, whole = least(7, timed(decoding(large[200:264, 300:364]), 20), timed(decoding(large)))
        share = whole * 30_000 / large.size
        yield Line(f"Decoding a {name} 64x64 array", 1000 * small, "30,000 samples of a photo", 1000 * share, "ms", 1)


def memory(folders: Folders) -> Iterator[Line]:
    peaks = []
    for level, share in ("turbo", 1), ("fast", PHOTO_SHARE_AT_FAST):
        source, packed, out = mosaic(folders, 5888, 8832, share), folders.work / "huge.pxf", folders.work / "huge.ppm"
        small = mosaic(folders, PIECE, PIECE)  # Run first, so that the compiler's memory is not counted.
        run(*PIXFOLD, "compress", small, "-fo", packed, "--level", level)
        writing = run(*PIXFOLD, "compress", source, "-fo", packed, "--level", level, cores=2)
        peaks.append((writing.peak_mib, run(*PIXFOLD, "decompress", packed, "-fo", out, cores=2).peak_mib))
        assert filecmp.cmp(source, out, shallow=False)
    for name, ours, theirs in zip(("compress", "restore"), *peaks, strict=True):
        against = f"`fast`, {PHOTO_SHARE_AT_FAST:.0%} photo"
        yield Line(f"Memory to {name} 52 megapixels, two threads", ours, against, theirs, "MiB", 1)


PARTS = {part.__name__: part for part in (restore, access, memory)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("parts", nargs="*", help="all, if none is named")
    parser.add_argument("--keep", type=Path, help="a folder for the large inputs")
    given = parser.parse_intermixed_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(PARTS)}")
    os.environ.setdefault("PIXFOLD_TARGET", "avx2")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    print("| | `turbo` | against | | ratio | target |\n| --- | --: | --- | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as work:
        folders = Folders(given.corpus / "data", given.keep or Path(work), Path(work))
        folders.kept.mkdir(parents=True, exist_ok=True)
        for name in given.parts or PARTS:
            for what, ours, against, theirs, unit, most in PARTS[name](folders):
                cells = what, f"{ours:.3g} {unit}", against, f"{theirs:.3g} {unit}", f"{ours / theirs:.2f}", f"{most:g}"
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
