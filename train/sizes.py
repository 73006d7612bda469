"""The sizes of real files, compressed with the new model and the shipped one, and decoded again."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pixfold
from data.source import SizeCase
from pixfold.errors import MissingModelError, UnsupportedInputError


class FileSize(NamedTuple):
    file: str
    samples: int
    original_bytes: int
    shipped_bytes: int | None  # None for an architecture that ships no model.
    new_bytes: int


def measure_sizes(cases: Iterable[SizeCase], model: Path, coding: dict[str, Any]) -> list[FileSize]:
    rows = []
    for case in cases:
        try:
            new = len(pixfold.compress(case.data, model=model, verify=True, **coding))
        except UnsupportedInputError as error:
            print(f"{case.name}: not measured: {error}")
            continue
        try:
            shipped = len(pixfold.compress(case.data, verify=True, **coding))
        except MissingModelError:
            shipped = None
        rows.append(FileSize(case.name, case.samples, len(case.data), shipped, new))
    return rows


def total(rows: list[FileSize]) -> FileSize:
    shipped = [row.shipped_bytes for row in rows if row.shipped_bytes is not None]
    return FileSize(
        "total",
        sum(row.samples for row in rows),
        sum(row.original_bytes for row in rows),
        sum(shipped) if len(shipped) == len(rows) else None,
        sum(row.new_bytes for row in rows),
    )


def as_table(rows: list[FileSize]) -> str:
    width = max(len("held-out file"), *(len(row.file) for row in rows))
    lines = [
        f"{'held-out file':{width}} {'original':>12} {'shipped':>12} {'new':>12} {'change':>8} {'bits/sample':>11}"
    ]
    for row in [*rows, total(rows)]:
        shipped, change = "-", "-"
        if row.shipped_bytes is not None:
            shipped, change = f"{row.shipped_bytes:,}", f"{row.new_bytes / row.shipped_bytes - 1:+.2%}"
        sizes = f"{row.original_bytes:12,} {shipped:>12} {row.new_bytes:12,}"
        lines.append(f"{row.file:{width}} {sizes} {change:>8} {8 * row.new_bytes / row.samples:11.3f}")
    return "\n".join(lines)


def as_csv(rows: list[FileSize]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([FileSize._fields, *rows])
    return text.getvalue().encode(errors="replace")
