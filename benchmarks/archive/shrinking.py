"""Cut short or overwrite a mapped source before a random one of the calls that make up `compress`.

No run may be ended by a signal, or leave a wrong output.

python -m benchmarks.archive.shrinking --count 300
"""

import argparse
import functools
import io
import itertools
import os
import random
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

import pixfold
from benchmarks.archive.faults import finish, start
from pixfold.cli.main import invoke
from pixfold.cli.main import pixfold as command
from pixfold.system import files

SHAPE = 200, 300, 3


def originals(seed: int) -> dict[str, bytes]:
    """Files whose samples are read in place, in each way that the codec may choose, and files that are unpacked."""
    rng = np.random.default_rng(seed)
    photo = (np.add.outer(*map(np.arange, SHAPE[:2]))[..., None] // 8 + rng.integers(0, 9, SHAPE)).astype(np.uint8)
    made = {}
    for name, array in {
        "photo": photo,
        "palette": rng.integers(0, 256, (20, 3), np.uint8)[photo[..., 0] // 12],
        "drawing": np.repeat(photo[:, ::30], 30, 1),
        "sparse": photo[..., 0].astype(np.uint16) * 37 + 500,
        "floats": photo[..., 0] / np.float32(7),
    }.items():
        np.save(file := io.BytesIO(), array)
        made[f"{name}.npy"] = file.getvalue()
    for kind, options in ("PNG", {}), ("JPEG", {"quality": 98}), ("TIFF", {"compression": "tiff_lzw"}), ("GIF", {}):
        Image.fromarray(photo).save(file := io.BytesIO(), kind, **options)
        made[f"photo.{kind.lower()}"] = file.getvalue()
    return made


def before_each_call(action: Callable[[int], object]) -> None:
    """Give `action` the number of each call of a Python function in the threads that start from now on."""
    numbers = itertools.count()
    threading.setprofile(lambda frame, event, _: event == "call" and action(next(numbers)))


def disturb(source: Path, moment: int, kept: int, rest: bytes) -> None:
    def change(number: int) -> None:
        if number == moment:
            with source.open("r+b") as file:
                file.seek(kept)
                file.write(rest)
                file.truncate()

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    before_each_call(change)


def trial(work: Path, count: int, seed: int, level: str) -> Counter[str]:
    rng, counts, made, calls = random.Random(seed), Counter[str](), originals(seed), dict[str, int]()
    files.IN_MEMORY_BYTES, options = 10_000, ["-q", "-j1", "--level", level]
    for name, data in 2 * list(made.items()):  # The first round loads all that the forked runs need.
        (work / name).write_bytes(data)
        before_each_call(functools.partial(calls.__setitem__, name))
        assert invoke(command, ["compress", str(work / name), *options]) == 0
        (work / f"{name}.pxf").unlink()
    for _ in range(count):
        name = rng.choice(sorted(made))
        source, output, data = work / name, work / f"{name}.pxf", made[name]
        source.write_bytes(data)
        kept = rng.choice([0, rng.randrange(len(data))])
        rest = rng.choice([b"", rng.randbytes(len(data) - kept)])
        prepare = functools.partial(disturb, source, rng.randrange(calls[name]), kept, rest)
        pid = start(["compress", str(source), *options], prepare)
        status = finish(pid)
        counts["ended by a signal" if status < 0 else "refused" if status else "finished first"] += 1
        if status < 0:
            print(f"{name}: signal {-status}, {'overwritten' if rest else 'cut short'}")
        elif output.exists():
            counts["wrong"] += pixfold.decompress(output) not in (data, data[:kept] + rest)
        output.unlink(missing_ok=True)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--level", default="turbo")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = trial(Path(folder), given.count, given.seed, given.level)
    print(f"{given.count} runs:", ", ".join(f"{count:,} {what}" for what, count in counts.items()))
    sys.exit(bool(counts["ended by a signal"] or counts["wrong"]))


if __name__ == "__main__":
    main()
