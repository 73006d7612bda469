"""The sizes of real files, compressed with the new model and the shipped one, and decoded again."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pixfold
from data.source import SizeCase
from pixfold.container.reader import Reader
from pixfold.errors import MissingModelError, UnsupportedInputError
from pixfold.onnx.store import load_model


class FileSize(NamedTuple):
    file: str
    samples: int
    original_bytes: int
    shipped_bytes: int | None  # None for an architecture that ships no model.
    new_bytes: int


def measure_sizes(cases: Iterable[SizeCase], model: Path, coding: dict[str, Any]) -> list[FileSize]:
    rows = []
    for case in cases:
        print(f"compressing {case.name}, {case.samples:,} samples", flush=True)
        try:
            new = _compressed(case, model=model, **coding)
        except UnsupportedInputError as error:
            print(f"{case.name}: not measured: {error}")
            continue
        if not _is_coded_by(new, load_model(model).id):
            print(f"{case.name}: not measured: the new model does not make it smaller, so it is kept another way")
            continue
        try:
            shipped = len(_compressed(case, **coding))
        except MissingModelError:
            shipped = None
        original = len(case.data) if isinstance(case.data, bytes) else case.data.nbytes
        rows.append(FileSize(case.name, case.samples, original, shipped, len(new)))
    return rows


def _compressed(case: SizeCase, **options: Any) -> bytes:
    if isinstance(case.data, bytes):
        return pixfold.compress(case.data, verify=True, **options)
    return pixfold.encode(case.data, axes="ZCYX", verify=True, **options)


def _is_coded_by(blob: bytes, model_id: bytes) -> bool:
    """Whether the model coded anything. A file or a tile that would grow is stored instead."""
    reader = Reader(blob)
    codecs = map(reader.frames.codec, range(reader.header.first_tile(0), reader.tile_count))
    return any(codec and codec.model_id == model_id for codec in codecs)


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
