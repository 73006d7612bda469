"""Run `compress --rm`, `decompress --rm` and kills against one another on one folder, and count the files lost.

python -m benchmarks.archive.races --rounds 500
"""

import argparse
import errno
import functools
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pixfold
from benchmarks.archive.faults import COMPRESS, DECOMPRESS, finish, start, warm_up
from benchmarks.archive.trees import listing, make_tree
from pixfold.system import files

STEPS = {"open", "os.link", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "fcntl.flock"}  # Python's audit events
MOST_STEPS = 250  # About as many as a run takes.
MAPPED_FROM = 50_000  # bytes; lowered, so that a cheap file takes the way of a large one


def disturb(seed: int, kill_at: int | None, locks: bool) -> None:
    """Make this process dawdle before its steps on the disk, and die at one of them. It may have no locks."""
    rng, steps = random.Random(seed), iter(range(sys.maxsize))

    def before(event: str, _: object) -> None:
        if event == "fcntl.flock" and not locks:
            raise OSError(errno.ENOLCK, "No locks available")
        if event in STEPS:
            if next(steps) == kill_at:
                os.kill(os.getpid(), signal.SIGKILL)
            if rng.random() < (0.5 if event == "os.remove" else 0.05):
                time.sleep(rng.uniform(0, 0.02))

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    sys.addaudithook(before)


def one_round(folder: Path, forms: dict[str, tuple[bytes, ...]], rng: random.Random, counts: Counter[str]) -> None:
    """Each file starts in one form or both. Two to four runs then meet, and an undisturbed one clears up.

    A .pxf file may lack parity at first, so that `compress --rm` replaces it while the others rely on it.
    """
    for name, (original, *blobs) in forms.items():
        for suffix in rng.choice([[""], [".pxf"], ["", ".pxf"], ["", ".pxf"]]):
            (folder / f"{name}{suffix}").write_bytes(rng.choice(blobs) if suffix else original)
            os.utime(folder / f"{name}{suffix}", (1e9, 1e9))
    commands = [[*COMPRESS, "--all"], DECOMPRESS]
    commands += rng.choices(commands, k=rng.randint(0, 2))
    rng.shuffle(commands)
    runs = []
    for command in commands:
        seed, kill_at = rng.getrandbits(32), rng.choice([None, rng.randrange(MOST_STEPS)])
        arguments = [*command, str(folder), "-j", rng.choice("124")]
        runs.append(start(arguments, functools.partial(disturb, seed, kill_at, rng.random() < 0.6)))
    statuses = [finish(pid) for pid in runs]
    assert set(statuses) <= {0, 1, -signal.SIGKILL}, statuses
    counts.update(runs=len(runs), killed=statuses.count(-signal.SIGKILL), files=len(forms))
    for name, (original, *blobs) in forms.items():
        right = {folder / name: [original], folder / f"{name}.pxf": blobs}
        counts["lost"] += not any(path.exists() for path in right)
        counts["wrong"] += any(path.exists() and path.read_bytes() not in right[path] for path in right)
    counts["unfinished"] += finish(start([*DECOMPRESS, str(folder)])) != 0 or not listing(folder) <= set(forms)
    for name in listing(folder):
        (folder / name).unlink()


def trial(work: Path, rounds: int, seed: int, huge_every: int) -> Counter[str]:
    """Four small images and two that are mapped; now and then also one past the real threshold for that."""
    rng, counts = random.Random(seed), Counter[str]()
    originals = {Path(name).name: data for name, data in make_tree(work / "made", 4, seed).items()}
    originals |= {"noise.bin": rng.randbytes(60_000), "flat.pgm": b"P5 300 300 255\n" + bytes(90_000)}
    if rounds >= huge_every:
        originals["huge.pgm"] = b"P5 8200 8200 255\n" + bytes(8200 * 8200)
    forms = {
        name: (data, *(pixfold.compress(data, codec="plain", threads=1, parity=parity) for parity in (0, 1)))
        for name, data in originals.items()
    }
    files.IN_MEMORY_BYTES = MAPPED_FROM
    (work / "folder").mkdir()
    for number in range(1, rounds + 1):
        chosen = {name: pair for name, pair in forms.items() if name != "huge.pgm" or number % huge_every == 0}
        one_round(work / "folder", chosen, rng, counts)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--huge-every", type=int, default=50, help="rounds; the file has 67 MB")
    given = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        counts = trial(Path(folder), given.rounds, given.seed, given.huge_every)
    print(f"{given.rounds} rounds:", ", ".join(f"{count:,} {what}" for what, count in counts.items()))
    sys.exit(bool(counts["lost"] or counts["wrong"] or counts["unfinished"]))


if __name__ == "__main__":
    main()
