"""The turbo-dct codec against Lepton, and on a folder.

python -m benchmarks.turbo_dct lepton FOLDER    sizes, and processor times on one thread; other pictures become JPEG
python -m benchmarks.turbo_dct cores FOLDER     the whole command on copies of these JPEG files, on one core and on two

Set PIXFOLD_TARGET=avx2 to use AVX2 alone.
"""

import argparse
import io
import itertools
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import pixfold
from pixfold.bench.peers import PEERS


def as_jpeg(path: Path, quality: int) -> bytes:
    if (data := path.read_bytes()).startswith(b"\xff\xd8"):
        return data
    Image.open(path).convert("RGB").save(file := io.BytesIO(), "JPEG", quality=quality)
    return file.getvalue()


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def one_round(data: bytes, model: Path | None) -> list[float]:
    """Bytes, seconds to encode and seconds to decode: for each, ours and then Lepton's."""
    ours, our_encoding = timed(pixfold.compress, data, codec="turbo-dct", model=model, verify=False, threads=1)
    theirs, their_encoding = timed(PEERS["lepton"].encode, data)
    restored, our_decoding = timed(pixfold.decompress, ours, model=model, threads=1)
    their_restored, their_decoding = timed(PEERS["lepton"].decode, theirs)
    if restored != data or their_restored != data:
        raise SystemExit("a file did not come back")
    return [len(ours), len(theirs), our_encoding, their_encoding, our_decoding, their_decoding]


def show(name: str, row: np.ndarray) -> None:
    size, encoding, decoding = row[::2] / row[1::2]
    print(f"{name:36}{row[0]:11,.0f}{1 - size:14.2%}{encoding:10.2f}{decoding:10.2f}", flush=True)


def lepton(options: argparse.Namespace) -> None:
    files = {path.name: as_jpeg(path, options.quality) for path in sorted(options.folder.iterdir())}
    one_round(min(files.values(), key=len), options.model)  # Loads the kernels.
    print(f"{'file':36}{'bytes':>11}{'under Lepton':>14}{'encoding':>10}{'decoding':>10}")
    total = np.zeros(6)
    for name, data in files.items():
        show(name, best := np.min([one_round(data, options.model) for _ in range(options.rounds)], 0))
        total += best
    show("all", total)


def cores(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        (source := Path(scratch) / "source").mkdir()
        paths = itertools.islice(itertools.cycle(sorted(options.folder.iterdir())), options.files)
        size = sum((source / f"{n}.jpg").write_bytes(as_jpeg(path, options.quality)) for n, path in enumerate(paths))
        pixfold.compress((source / "0.jpg").read_bytes(), codec="turbo-dct", verify=True)  # Compiles the kernels.
        for jobs in (1, 2):
            command = ["compress", source, "-o", Path(scratch) / str(jobs), "--codec", "turbo-dct", "-j", jobs, "-q"]
            before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
            subprocess.run([sys.executable, "-m", "pixfold", *map(str, command)], check=True)
            wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
            spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
            print(f"-j {jobs}: {wall:.1f} s, {size / wall / 1e6:.2f} MB/s, {spent:.1f} s of processor time", flush=True)


def main() -> None:
    checks = {check.__name__: check for check in (lepton, cores)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quality", type=int, default=75, help="for pictures that are not JPEG files")
    parser.add_argument("--rounds", type=int, default=3, help="lepton: each time is the best of so many")
    parser.add_argument("--model", type=Path, help="lepton: a model other than the shipped one")
    parser.add_argument("--files", type=int, default=500, help="cores: how many to compress")
    options = parser.parse_args()
    if not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    checks[options.check](options)


if __name__ == "__main__":
    main()
