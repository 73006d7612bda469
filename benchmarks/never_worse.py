"""What the writer's choices gain, and what they cost.

python -m benchmarks.never_worse sizes OUT.csv FOLDER... [--levels turbo fast] [--close-to-xz 0.8 --up-to 100000]
python -m benchmarks.never_worse time FOLDER [--levels turbo] [--every 4] [--arrays]

`sizes` holds each file against `xz -6`, and against the `target` of a MANIFEST.tsv beside it. It adds to OUT.csv as it
goes, and skips what is there. `time` compares the writer with one whose choices are all turned off.
"""

import argparse
import contextlib
import csv
import lzma
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import pixfold
from pixfold.codecs.registry import LEVELS
from pixfold.container.rivals import Rival

FIELDS = ("file", "level", "original", "xz", "size", "codecs")
SLACK_SHARE, SLACK_BYTES = 0.01, 100
NO_CHOICES = {
    "pixfold.container.coding.rivals_for": lambda *_: Rival.NONE,
    "pixfold.container.coding.find_copies": lambda _: {},
    "pixfold.container.coding.with_a_tile_a_frame": lambda _, layout: layout,
    "pixfold.container.coding.with_or_without_neighbours": lambda _, layout, codec: layout,
    "pixfold.container.writer.Writer._plain_below": lambda *_: None,
    "pixfold.container.writer.TRIAL_BYTES": 0,
}


def files_in(folders: list[Path]) -> list[Path]:
    return [path for folder in folders for path in sorted(folder.rglob("*")) if path.is_file()]


def read_rows(path: Path) -> dict[tuple[str, str], dict[str, Any]]:
    rows = csv.DictReader(path.read_text().splitlines(), FIELDS) if path.exists() else ()
    return {(row["file"], row["level"]): row | {name: int(row[name]) for name in FIELDS[2:5]} for row in rows}


def measure(path: Path, level: str, xz: int | None) -> dict[str, Any]:
    data = path.read_bytes()
    blob = pixfold.compress(data, level=level, verify=False, threads=1)
    if pixfold.decompress(blob, threads=1) != data:
        raise SystemExit(f"{path} does not come back at {level}")
    codecs = " ".join(sorted({part.codec for part in pixfold.info(blob).parts}))
    values = str(path), level, len(data), xz or len(lzma.compress(data, preset=6)), len(blob), codecs
    return dict(zip(FIELDS, values, strict=True))


def sizes(given: argparse.Namespace) -> int:
    rows = read_rows(given.out)
    with given.out.open("a", newline="", buffering=1) as file:
        for level in given.levels:
            for path in files_in(given.folders):
                known = rows.get((str(path), "fast")) or rows.get((str(path), "turbo"))
                safe = known and known["size"] < given.close_to_xz * known["xz"] and known["original"] > given.up_to
                if (str(path), level) not in rows and not safe:
                    rows[str(path), level] = measure(path, level, known["xz"] if known else None)
                    csv.DictWriter(file, FIELDS).writerow(rows[str(path), level])
    return report_against_xz(list(rows.values())) + report_targets(rows, given.folders)


def report_against_xz(rows: list[dict[str, Any]]) -> int:
    print("| Level | Files | Larger than xz | By the most | Past 1% and 100 bytes |\n| --- | --: | --: | --: | --: |")
    past = [row for row in rows if row["size"] - row["xz"] > max(SLACK_SHARE * row["xz"], SLACK_BYTES)]
    for level in LEVELS:
        if excess := [row["size"] - row["xz"] for row in rows if row["level"] == level]:
            larger, failed = sum(count > 0 for count in excess), sum(row["level"] == level for row in past)
            print(f"| `{level}` | {len(excess)} | {larger} | {max(excess):,} bytes | {failed} |")
    for row in past:
        print("{file} at {level}: {size:,} bytes, and {xz:,} with xz".format(**row))
    return len(past)


def report_targets(rows: dict[tuple[str, str], dict[str, Any]], folders: list[Path]) -> int:
    """The share saved at each level that was run. The level `high` must meet the target."""
    levels, missed = [level for level in LEVELS if any(level == own for _, own in rows)], 0
    print("\n| File | xz |", *(f"`{level}` |" for level in levels), "Target |\n| --- |" + " --: |" * (len(levels) + 2))
    for path, target in targets(folders):
        if found := {level: rows[str(path), level] for level in levels if (str(path), level) in rows}:
            one = next(iter(found.values()))
            saved = {level: 100 - 100 * row["size"] / one["original"] for level, row in found.items()}
            missed += (short := target != "-" and saved.get("high", 100) < float(target))
            cells = [f"{saved[level]:.1f}%" if level in saved else "" for level in levels]
            xz = f"{100 - 100 * one['xz'] / one['original']:.1f}%"
            print("|", " | ".join([path.name, xz, *cells, target + " (missed)" * short]), "|")
    return missed


def targets(folders: list[Path]) -> Iterator[tuple[Path, str]]:
    for manifest in (folder / "MANIFEST.tsv" for folder in folders):
        for row in csv.DictReader(manifest.read_text().splitlines(), delimiter="\t") if manifest.exists() else ():
            if "target" in row:
                yield manifest.parent / row["file"], row["target"]


def seconds(source: Any, level: str, choosing: bool) -> float:
    with contextlib.ExitStack() as stack:
        for target, stand_in in {} if choosing else NO_CHOICES.items():
            stack.enter_context(mock.patch(target, stand_in))
        write, start = pixfold.compress if isinstance(source, bytes) else pixfold.encode, time.process_time()
        write(source, level=level, verify=False, threads=1)
        return time.process_time() - start


def times(given: argparse.Namespace) -> int:
    sources: list[Any] = [path.read_bytes() for path in files_in([given.folder])[:: given.every]]
    if given.arrays:
        sources = [pixfold.decode(pixfold.compress(data, codec="plain", verify=False)) for data in sources]
    for level in given.levels:
        seconds(min(sources, key=len), level, True)  # Loads the kernels.
        totals = [0.0, 0.0]
        for source in sources:
            rounds = [[seconds(source, level, choosing) for choosing in (False, True)] for _ in range(given.rounds)]
            totals = [total + min(own) for total, own in zip(totals, zip(*rounds, strict=True), strict=True)]
        without, chosen = totals
        print(
            f"{level}: {len(sources)} files, {without:.2f} s without, {chosen:.2f} s with: {chosen / without - 1:+.1%}"
        )
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    by_size, by_time = commands.add_parser("sizes"), commands.add_parser("time")
    by_size.add_argument("out", type=Path)
    by_size.add_argument("folders", type=Path, nargs="+")
    by_size.add_argument("--close-to-xz", type=float, default=0, help="skip files that were below this share of xz...")
    by_size.add_argument("--up-to", type=int, default=0, help="...unless they have at most this many bytes")
    by_time.add_argument("folder", type=Path)
    by_time.add_argument("--every", type=int, default=1, help="take one file in so many")
    by_time.add_argument("--rounds", type=int, default=3, help="the least time of so many counts")
    by_time.add_argument("--arrays", action="store_true", help="encode the files' samples")
    for command, run in (by_size, sizes), (by_time, times):
        command.add_argument("--levels", nargs="+", choices=LEVELS, default=list(LEVELS))
        command.set_defaults(run=run)
    given = parser.parse_args()
    return min(1, given.run(given))


if __name__ == "__main__":
    sys.exit(main())
