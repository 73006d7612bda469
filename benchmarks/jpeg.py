"""Sizes and processor time of pixfold on JPEG files, against Lepton in the same run.

    python -m benchmarks.jpeg DATA                    DATA holds kodak/ (PNG files) and jpeg/
    python -m benchmarks.jpeg DATA --levels fast --sets jpeg --files
    python -m benchmarks.jpeg DATA --memory           a 50-megapixel file with a 20 MB trailer, on two threads

Every size is that of a whole file which was decoded again and compared. Times are on one thread, with kernels
compiled already, and without the decoding by which `compress` verifies its output by default.
"""

import argparse
import functools
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import lepton_jpeg_python
import numpy as np
from PIL import Image

import pixfold
from pixfold.codecs.registry import LEVELS

SETS = ("kodak-q75", "kodak-q95", "jpeg", "twins")
_LEPTON_OPTIONS = {"max_partitions": 1}


class Result(NamedTuple):
    size: int
    encoding_seconds: float
    decoding_seconds: float


def saved(path: Path, **options: object) -> bytes:
    file = io.BytesIO()
    Image.open(path).save(file, "JPEG", **options)
    return file.getvalue()


def read_set(folder: Path, name: str) -> dict[str, bytes]:
    if name == "jpeg":
        return {path.name: path.read_bytes() for path in sorted((folder / "jpeg").iterdir())}
    quality = int(name.removeprefix("kodak-q"))
    return {path.name: saved(path, quality=quality) for path in sorted((folder / "kodak").iterdir())}


def measure(data: bytes, encode: Callable[[bytes], bytes], decode: Callable[[bytes], bytes]) -> Result:
    start = time.process_time()
    stream = encode(data)
    middle = time.process_time()
    restored = decode(stream)
    end = time.process_time()
    if restored != data:
        raise SystemExit("a file did not come back")
    return Result(len(stream), middle - start, end - middle)


def measure_level(data: bytes, level: str) -> Result:
    encode = functools.partial(pixfold.compress, level=level, threads=1, verify=False)
    return measure(data, encode, functools.partial(pixfold.decompress, threads=1))


def measure_lepton(data: bytes) -> Result:
    return measure(
        data,
        lambda data: lepton_jpeg_python.compress_bytes(data, _LEPTON_OPTIONS),
        lambda stream: lepton_jpeg_python.decompress_bytes(stream, _LEPTON_OPTIONS),
    )


def compare(name: str, files: dict[str, bytes], levels: list[str], each_file: bool) -> None:
    """The codecs take turns on each file, so that a change in the machine's load meets them all."""
    for level in levels:
        measure_level(min(files.values(), key=len), level)
    results = []
    for file, data in files.items():
        results.append([measure_lepton(data), *(measure_level(data, level) for level in levels)])
        if each_file:
            lepton, *others = (result.size for result in results[-1])
            print(f"{file:40}", *(f"{1 - size / lepton:7.2%}" for size in others), file=sys.stderr, flush=True)
    totals, original = np.sum(results, axis=0), sum(map(len, files.values()))
    lepton_size, lepton_seconds, _ = totals[0]
    for codec, (size, encoding, decoding) in zip(["Lepton", *levels], totals, strict=True):
        sizes = f"{size:,.0f} | {1 - size / original:.2%} | {1 - size / lepton_size:.2%}"
        times = (f"{seconds:.2f} s, {seconds / lepton_seconds:.1f}x" for seconds in (encoding, decoding))
        print(f"| {name} | {codec} | {sizes} | {' | '.join(times)} |", flush=True)


def compare_twins(folder: Path, level: str) -> None:
    ratios = []
    for path in sorted((folder / "kodak").iterdir())[::6]:
        baseline, progressive = (measure_level(saved(path, progressive=flag), level).size for flag in (False, True))
        ratios.append(progressive / baseline - 1)
    print(f"progressive over baseline twin, {level}: at most {max(ratios):+.3%}")


def peak_memory(*arguments: object) -> float:
    """Run the command line, and give its largest resident size in GiB."""
    process = subprocess.Popen([sys.executable, "-m", "pixfold", *map(str, arguments), "-j", "2"], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"pixfold {arguments[0]} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 2**30


def measure_memory(folder: Path, level: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source, packed, restored = (Path(scratch) / name for name in ("large.jpg", "large.pxf", "restored.jpg"))
        picture = Image.open(min((folder / "kodak").iterdir())).resize((8688, 5792))
        picture.save(source, quality=85, subsampling=0)
        picture.close()
        with source.open("ab") as file:
            file.write(np.random.default_rng(0).bytes(20_000_000))
        peaks = (
            peak_memory("compress", source, "-o", packed, "--level", level),
            peak_memory("decompress", packed, "-o", restored),
        )
        if restored.read_bytes() != source.read_bytes():
            raise SystemExit("the large file did not come back")
    print(f"50 megapixels at 4:4:4, {level}: {peaks[0]:.2f} GiB to compress and verify, {peaks[1]:.2f} GiB to restore")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--levels", nargs="+", choices=LEVELS, default=["fast", "default"])
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--files", action="store_true", help="also print each file's size under Lepton's")
    parser.add_argument("--memory", action="store_true", help="measure memory instead")
    options = parser.parse_args()
    for folder in ("kodak", "jpeg"):
        if not (options.data / folder).is_dir():
            parser.error(f"{options.data / folder} is not a folder")
    if options.memory:
        for level in options.levels:
            measure_memory(options.data, level)
        return
    print("| set | codec | bytes | saved | under Lepton | encoding | decoding |\n| --- | --- |" + " --: |" * 5)
    for name in options.sets:
        if name != "twins":
            compare(name, read_set(options.data, name), options.levels, options.files)
    if "twins" in options.sets:
        compare_twins(options.data, options.levels[0])


if __name__ == "__main__":
    main()
