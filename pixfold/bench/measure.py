"""Run codecs on inputs: one row for each pair."""

import csv
import dataclasses
import gc
import io
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pixfold.bench.cases import Case, for_peers
from pixfold.bench.contender import Contender
from pixfold.errors import PixfoldError, UnsupportedInputError
from pixfold.kernels.calls import entries_of


@dataclasses.dataclass(frozen=True)
class Row:
    """One codec on one file. `bytes` is None where it refused the file or did not restore it."""

    file: str
    kind: str
    samples: int
    source_bytes: int
    codec: str
    ours: bool
    bytes: int | None = None
    encode_s: float = 0.0  # Processor time.
    decode_s: float = 0.0
    problem: str = ""


WRONG = "it did not restore the input"


def measure_all(cases: Iterable[Case], contenders: Sequence[Contender]) -> Iterator[Row]:
    """Each contender on each case of its kind. They take turns on each file, so a busy spell slows them alike."""
    warm = set()
    for case in cases:
        for contender in contenders:
            if contender.kind == case.kind:
                if (key := (contender.name, case.kind, getattr(case.content, "dtype", None))) not in warm:
                    measure(case.small(), contender)
                    warm.add(key)
                yield measure(case, contender)


def measure(case: Case, contender: Contender) -> Row:
    """Encode, decode and compare. A run in which kernels were loaded is repeated."""
    row = Row(case.name, case.kind, case.samples, case.source_bytes, contender.name, contender.ours)
    try:
        loaded, result = entries_of.cache_info().misses, _round_trip(case, contender)
        if entries_of.cache_info().misses > loaded:
            result = _round_trip(case, contender)
        size, encoding, decoding, same = result
    except UnsupportedInputError as error:
        return dataclasses.replace(row, problem=str(error))
    except PixfoldError:
        raise
    except Exception as error:  # Each peer refuses in its own way.
        if contender.ours:
            raise
        return dataclasses.replace(row, problem=str(error).partition("\n")[0] or type(error).__name__)
    if not same:
        return dataclasses.replace(row, problem=WRONG)
    return dataclasses.replace(row, bytes=size, encode_s=round(encoding, 6), decode_s=round(decoding, 6))


def _round_trip(case: Case, contender: Contender) -> tuple[int, float, float, bool]:
    inputs, options = [case.content], {}
    if case.kind == "samples" and contender.ours:
        options = {"axes": "ZYXC"[-case.content.ndim :]}
    elif case.kind == "samples":
        inputs = for_peers(case.content)
    gc.collect(0)
    start = time.process_time()
    streams = [contender.encode(item, **options) for item in inputs]
    middle = time.process_time()
    restored = [contender.decode(stream) for stream in streams]
    end = time.process_time()
    return sum(map(len, streams)), middle - start, end - middle, all(map(_same, inputs, restored))


def _same(original: Any, restored: Any) -> bool:
    if isinstance(original, bytes):
        return original == restored
    if restored.size != original.size:
        return original.dtype == restored.dtype == np.uint8 and np.array_equal(_rgba(original), _rgba(restored))
    return restored.dtype == original.dtype and restored.tobytes() == original.tobytes()


def _rgba(picture: np.ndarray) -> np.ndarray:
    """WebP gives grey back as colour, and drops an alpha channel that is opaque."""
    picture = np.atleast_3d(picture)
    channels = picture.shape[-1]
    colour = picture[..., :3] if channels >= 3 else picture[..., :1].repeat(3, -1)
    return np.dstack([colour, picture[..., 3 if channels > 2 else 1 :] if channels % 2 == 0 else colour[..., 0] | 255])


def csv_bytes(rows: Iterable[Row]) -> bytes:
    """The rows as a CSV file."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in dataclasses.fields(Row))
    writer.writerows(map(dataclasses.astuple, rows))
    return text.getvalue().encode(errors="backslashreplace")


def read_csv(path: Path) -> list[Row]:
    """The inverse of `csv_bytes`."""
    with path.open(newline="", encoding="utf-8") as file:
        lines = list(csv.reader(file))[1:]
    kinds = str, str, int, int, str, "True".__eq__, lambda size: int(size) if size else None, float, float, str
    return [Row(*(kind(cell) for kind, cell in zip(kinds, line, strict=True))) for line in lines]  # type: ignore[operator]
