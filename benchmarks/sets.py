"""Measure every level and peer on each set of a corpus, and write the results page and the README's tables.

  python -m benchmarks.sets CORPUS [--run quick] [--sets eval/kodak ...] [--codecs best jxl-e9 ...]
  python -m benchmarks.sets            the page alone, from the rows kept in benchmarks/results

CORPUS holds data/ and peers/. The sizes of paq8px and packJPG come from peers/*.csv; the other codecs run here.
"""

import argparse
import csv
import dataclasses
import json
import os
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import pixfold
from benchmarks import results_page
from benchmarks.jpeg import saved
from benchmarks.results_page import JPEG_SETS, LISTED_PEERS, PIXEL_SETS, RUNS, TIMED, kept, machine_file, relative_rows
from pixfold.bench.cases import Case, load_case
from pixfold.bench.contender import our_contenders
from pixfold.bench.measure import WRONG, Row, csv_bytes, measure_all, read_csv
from pixfold.bench.peers import PEERS
from pixfold.bench.plot import plot_bytes
from pixfold.codecs.registry import LEVELS

PLOT = results_page.PAGE.with_name("size-against-time.png")


def cases_of(corpus: Path, name: str) -> Iterator[Case]:
    """A set named like eval/kodak-q75 is that folder's pictures, saved as JPEG at this quality."""
    folder, _, quality = name.partition("-q")
    for path in sorted((corpus / "data" / folder).iterdir()):
        case = dataclasses.replace(load_case(path), name=path.name)
        if quality:
            data = saved(path, quality=int(quality))
            case = Case(f"{path.stem}.jpg", "jpeg", data, len(data), case.samples)
        yield case


def listed_rows(corpus: Path, name: str, measured: list[Row]) -> Iterator[Row]:
    """The peers that do not run here, on those of the files that the corpus has their sizes for."""
    files = {Path(row.file).stem: row for row in measured}
    for path in sorted((corpus / "peers").glob("*.csv")):
        for line in csv.DictReader(path.read_text().splitlines()):
            same_set = line["set"].rpartition("/")[2] == name.rpartition("/")[2]
            if same_set and line["codec"] in LISTED_PEERS and (row := files.get(Path(line["file"]).stem)):
                yield Row(row.file, row.kind, row.samples, row.source_bytes, line["codec"], False, int(line["bytes"]))


def measure_set(corpus: Path, name: str, codecs: list[str], run: str = "sets") -> None:
    contenders = [one for codec in codecs for one in (our_contenders(codec) if codec in LEVELS else [PEERS[codec]])]
    rows = list(measure_all(cases_of(corpus, name), contenders))
    if failed := [row for row in rows if row.ours and row.bytes is None]:
        raise SystemExit(f"{failed[0].file}: {failed[0].problem or WRONG}")
    rows += list(listed_rows(corpus, name, rows)) if run == "sets" else []
    measured = {row.codec for row in rows}
    others = [row for row in read_csv(kept(name, run)) if row.codec not in measured] if kept(name, run).exists() else []
    kept(name, run).write_bytes(csv_bytes(others + rows))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    flags = facts.get("flags", "").split()
    vectors = " with AVX-512" if "avx512f" in flags else " with AVX2" if "avx2" in flags else ""
    vectors += f", kernels compiled for {target}" if (target := os.environ.get("PIXFOLD_TARGET")) else ""
    cores = f"{os.cpu_count()} {'virtual ' * ('hypervisor' in flags)}cores"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "imagecodecs", "lepton_jpeg_python"))
    system = f"{platform.system()}, Python {platform.python_version()}"
    libraries += f", pixfold {pixfold.__version__}"
    return f"{facts.get('model name', platform.machine())}{vectors}, {cores}; {system}, {libraries}"


def main() -> None:
    sets, codecs = [*PIXEL_SETS, *JPEG_SETS], [*LEVELS, *PEERS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path, nargs="?")
    parser.add_argument("--sets", nargs="+", default=sets, choices=sets)
    parser.add_argument("--run", choices=RUNS, default="sets")
    parser.add_argument("--codecs", nargs="+", choices=codecs, help="default: all of the run's")
    options = parser.parse_args()
    if options.corpus:
        if not (options.corpus / "data").is_dir():
            parser.error(f"{options.corpus / 'data'} is not a folder")
        for name in options.sets:
            measure_set(options.corpus, name, options.codecs or RUNS[options.run], options.run)
            machines = json.loads(machine_file(options.run).read_text()) | {name: machine()}
            machine_file(options.run).write_text(json.dumps(machines, indent=1) + "\n")
    if missing := [name for name in sets if not all(kept(name, run).exists() for run in RUNS)]:
        raise SystemExit(f"the page is not written until these are measured too: {' '.join(missing)}")
    results_page.PAGE.write_text(results_page.page(), encoding="utf-8")
    results_page.README.write_text(results_page.readme(), encoding="utf-8")
    timed = [row for name in (TIMED, "eval/jpeg") for row in relative_rows(name) if row.encode_s]
    units = {"samples": "JPEG XL's decoding at effort 7", "jpeg": "Lepton's"}
    PLOT.write_bytes(plot_bytes(timed, titles={"samples": "Photos", "jpeg": "Real JPEG files"}, units=units))


if __name__ == "__main__":
    main()
