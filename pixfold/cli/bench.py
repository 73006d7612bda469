"""`pixfold bench`."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pixfold.batch.locations import Local
from pixfold.batch.selection import is_image
from pixfold.bench.cases import Case, load_case
from pixfold.bench.contender import Contender, our_contenders
from pixfold.bench.measure import WRONG, Row, csv_bytes, measure_all
from pixfold.bench.peers import PEERS
from pixfold.bench.plot import plot_bytes
from pixfold.bench.summary import table
from pixfold.cli import text
from pixfold.codecs.choice import check_device
from pixfold.codecs.registry import CODECS, LEVELS, check_option, levels_of
from pixfold.errors import PixfoldError, UnsupportedInputError
from pixfold.extras import figure_format
from pixfold.system.files import atomic_output, files_at, naming


def run_bench(
    inputs: tuple[str, ...],
    levels: tuple[str, ...],
    codecs: tuple[str, ...],
    models: tuple[str, ...],
    peers: tuple[str, ...],
    max_files: int | None,
    device: str,
    csv: str | None,
    plot: str | None,
    force: bool,
    quiet: bool,
    verbose: bool,
) -> int:
    """Measure, print and write, and return the exit status."""
    check_device(device)
    contenders = _contenders(levels, codecs, models, peers, device)
    paths, plot_format = _images(inputs, max_files), figure_format(plot, "bench") if plot else ""
    unreadable: list[Path] = []
    with contextlib.ExitStack() as outputs:
        # Opened first, so that a name in use is found before the work is done.
        files: dict[str, BinaryIO] = {
            name: outputs.enter_context(atomic_output(name, force)) for name in (csv, plot) if name
        }
        rows = []
        for row in measure_all(_cases(paths, unreadable, quiet), contenders):
            rows.append(row)
            _report(row, quiet, verbose)
        tables = [lines for kind in ("samples", "jpeg") if (lines := table(rows, kind))]
        if not tables:
            raise UnsupportedInputError("none of these codecs takes any of these files")
        for line in [line for lines in tables for line in ("", *lines)][1:]:
            text.say(line, err=False)
        if csv:
            files[csv].write(csv_bytes(rows))
        if plot:
            files[plot].write(plot_bytes(rows, plot_format))
    return int(bool(unreadable) or any(row.ours and row.problem == WRONG for row in rows))


def _contenders(
    levels: tuple[str, ...], codecs: tuple[str, ...], models: tuple[str, ...], peers: tuple[str, ...], device: str
) -> list[Contender]:
    for name in peers:
        check_option("peer", name, (*PEERS, "none"))
    names = [name for name in CODECS if not levels_of(name)] if "all" in codecs else list(codecs)
    usual = LEVELS if "all" in codecs or not (codecs or models) else ()
    found = [contender for level in levels or usual for contender in our_contenders(level, device=device)]
    found += [contender for name in names for contender in our_contenders(codec=name, device=device)]
    for model in models:
        twin = sum(Path(other).name == Path(model).name for other in models) > 1
        found += [own._replace(name=model) if twin else own for own in our_contenders(model=model, device=device)]
    found += [PEERS[name] for name in peers or PEERS if name != "none"]
    return list({(contender.name, contender.kind): contender for contender in found}.values())


def _images(inputs: tuple[str, ...], most: int | None) -> list[Path]:
    paths = []
    for path in map(Path, inputs):
        with naming(path):
            images = [file for file in files_at(path) if is_image(Local(file))]
            if not images:
                raise UnsupportedInputError("no image in a format that pixfold models")
        paths += images
    paths = list(dict.fromkeys(paths))
    count = min(most or len(paths), len(paths))
    return [paths[number * len(paths) // count] for number in range(count)]


def _cases(paths: list[Path], unreadable: list[Path], quiet: bool) -> Iterator[Case]:
    with contextlib.ExitStack() as display:
        if not quiet and sys.stderr.isatty():
            from pixfold.cli.progress import count_off

            paths = display.enter_context(count_off(paths))
        for path in paths:
            try:
                with naming(path):
                    case = load_case(path)
            except PixfoldError as error:
                text.complain(str(error))
                unreadable.append(path)
            else:
                yield case


def _report(row: Row, quiet: bool, verbose: bool) -> None:
    if row.ours and row.problem == WRONG:
        text.complain(f"{row.file}: {row.codec}: {WRONG}")
    elif row.problem and not quiet:
        text.say(f"{row.file}: left out for {row.codec}: {row.problem}", "yellow")
    elif verbose:
        text.say(f"{row.file}: {row.codec}: {row.bytes:,} bytes, {row.encode_s:.2f} s and {row.decode_s:.2f} s")
