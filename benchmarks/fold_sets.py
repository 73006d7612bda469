"""fold on each set of a corpus, against JPEG XL at effort 9: the table of docs/results.md.

  python -m benchmarks.fold_sets CORPUS [--sets eval/kodak ...] [--levels fast default best]

CORPUS holds data/ and peers/. Our rows are real files, decoded again, and are kept in benchmarks/results. On Kodak
the peers run too, taking turns with us on each file, for the ratios of time and the plot. Elsewhere only their sizes
matter, and those come from peers/*.csv. With `--sets` and no names, the table is printed from the kept rows.
"""

import argparse
import csv
import dataclasses
from pathlib import Path
from statistics import mean

from pixfold.bench.cases import load_case
from pixfold.bench.contender import our_contenders
from pixfold.bench.measure import Row, csv_bytes, measure_all, read_csv
from pixfold.bench.peers import PEERS
from pixfold.bench.plot import plot_bytes
from pixfold.codecs.registry import LEVELS

ROOT = Path(__file__).resolve().parent.parent
TIMED = "eval/kodak"
SETS = [TIMED, "valid/photo", "eval/waterloo2", "eval/waterloo1", "eval/screen", "eval/deep"]
PLOT = ROOT / "docs" / "size-against-time.png"


def kept(name: str) -> Path:
    return ROOT / "benchmarks" / "results" / f"fold-{name.replace('/', '-')}.csv"


def measure_set(corpus: Path, name: str, levels: list[str]) -> None:
    contenders = [contender for level in levels for contender in our_contenders(level)]
    contenders += list(PEERS.values()) if name == TIMED else []
    cases = map(load_case, sorted((corpus / "data" / name).iterdir()))
    rows = [dataclasses.replace(row, file=Path(row.file).name) for row in measure_all(cases, contenders)]
    if failed := [row for row in rows if row.ours and row.bytes is None]:
        raise SystemExit(f"{failed[0].file}: {failed[0].problem}")
    measured = {row.codec for row in rows}
    others = [row for row in read_csv(kept(name)) if row.codec not in measured] if kept(name).exists() else []
    kept(name).write_bytes(csv_bytes(rows + others))


def peer_sizes(corpus: Path) -> dict[tuple[str, str, str], int]:
    sizes = {}
    for path in (corpus / "peers").glob("*.csv"):
        with path.open(newline="") as file:
            for row in csv.DictReader(file):
                sizes[row["set"].rpartition("/")[2], row["file"], row["codec"]] = int(row["bytes"] or 0)
    return sizes


def report_set(name: str, sizes: dict[tuple[str, str, str], int]) -> None:
    rows = read_csv(kept(name))

    def peer(row: Row, codec: str) -> int:
        return sizes.get((name.rpartition("/")[2], row.file, codec), 0)

    for codec in sorted({row.codec for row in rows if row.ours}, reverse=True):
        ours = [(row, row.bytes or 0) for row in rows if row.codec == codec]
        bits = mean(8 * size / row.samples for row, size in ours)
        theirs = mean(8 * peer(row, "jxl-e9") / row.samples for row, _ in ours)
        under = mean(1 - size / peer(row, "jxl-e9") for row, size in ours)
        samples = sum(row.samples for row, _ in ours)
        times = [sum(getattr(row, way) for row, _ in ours) / samples * 1e9 for way in ("encode_s", "decode_s")]
        print(f"{name:15}{codec:16}{bits:6.3f} bits (JPEG XL {theirs:.3f}), {under:6.1%} under,", end=" ")
        print(f"{times[0]:5.0f} ns to encode and {times[1]:.0f} to decode")
        for row, size in ours:
            for other in ("jxl-e9", "webp"):
                if peer(row, "jxl-e9") > 1024 and 0 < peer(row, other) < size:
                    print(f"    {row.file}: {size} bytes, but {peer(row, other)} with {other}")
        for other in ("jxl-e7", "jxl-e9") if name == TIMED else ():
            encoding = sum(row.encode_s for row in rows if row.codec == other) / samples * 1e9
            ratios = " and ".join(f"{ours / encoding:.2f}" for ours in times)
            print(f"    {ratios} times {other}'s {encoding:.0f} ns to encode")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--sets", nargs="*", default=SETS, choices=SETS)
    parser.add_argument("--levels", nargs="+", default=LEVELS)
    options = parser.parse_args()
    for name in options.sets:
        measure_set(options.corpus, name, options.levels)
    sizes = peer_sizes(options.corpus)
    for name in SETS:
        if kept(name).exists():
            report_set(name, sizes)
    if TIMED in options.sets:
        PLOT.write_bytes(plot_bytes(read_csv(kept(TIMED)), titles={"samples": "Kodak"}))


if __name__ == "__main__":
    main()
