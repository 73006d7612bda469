"""Rows summed for each codec, and shown as a table."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from pixfold.bench.measure import Row
from pixfold.bench.peers import REFERENCES


class Score(NamedTuple):
    """One codec over the files that it restored."""

    codec: str
    ours: bool
    files: int
    bytes: int
    source_bytes: int
    samples: int
    bits: float  # A sample, the mean over files.
    encode_s: float
    decode_s: float
    # Against the reference on the same files: for samples the mean of each file's ratio, for JPEG that of the totals.
    relative_size: float | None

    @property
    def saved(self) -> float:
        """The percentage of the source files' total size."""
        return 100 * (1 - self.bytes / self.source_bytes)


def reference(rows: Sequence[Row], kind: Any) -> str | None:
    """The strongest peer that ran on this kind of input."""
    ran = {row.codec for row in rows if row.kind == kind and row.bytes is not None}
    return next((name for name in REFERENCES[kind] if name in ran), None)


def scores(rows: Sequence[Row], kind: str) -> list[Score]:
    """A score for each codec that restored any file of this kind."""
    best, by_codec = reference(rows, kind), dict[str, list[Row]]()
    for row in rows:
        if row.kind == kind and row.bytes is not None:
            by_codec.setdefault(row.codec, []).append(row)
    yardstick = {row.file: row.bytes or 0 for row in by_codec.get(best or "", [])}
    return [_score(own, yardstick) for own in by_codec.values()]


def _score(rows: list[Row], yardstick: dict[str, int]) -> Score:
    sizes = [row.bytes or 0 for row in rows]
    pairs = [(size, yardstick[row.file]) for row, size in zip(rows, sizes, strict=True) if row.file in yardstick]
    relative = None
    if pairs and rows[0].kind == "jpeg":
        relative = sum(size for size, _ in pairs) / sum(other for _, other in pairs)
    elif pairs:
        relative = fmean(size / other for size, other in pairs)
    return Score(
        rows[0].codec,
        rows[0].ours,
        len(rows),
        sum(sizes),
        sum(row.source_bytes for row in rows),
        sum(row.samples for row in rows),
        fmean([8 * size / row.samples for row, size in zip(rows, sizes, strict=True) if row.samples] or [0]),
        sum(row.encode_s for row in rows),
        sum(row.decode_s for row in rows),
        relative,
    )


def table(rows: Sequence[Row], kind: str) -> list[str]:
    """The lines of a table, largest output first. There are none if nothing of this kind ran."""
    found, best = scores(rows, kind), reference(rows, kind)
    jpeg = kind == "jpeg"
    lines = [["JPEG files" if jpeg else "samples", "files", "bytes", "saved" if jpeg else "bits/sample"]]
    lines[0] += [*([f"vs {best}"] if best else []), "encode s", "decode s"]
    for score in sorted(found, key=lambda score: score.saved if jpeg else -score.bits):
        rate = f"{score.saved:.2f}%" if jpeg else f"{score.bits:.3f}"
        versus = "" if score.relative_size is None else f"{100 * (score.relative_size - 1):+.1f}%"
        times = f"{score.encode_s:.2f}", f"{score.decode_s:.2f}"
        lines.append([score.codec, str(score.files), f"{score.bytes:,}", rate, *([versus] if best else []), *times])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines]
    return ["  ".join(line) for line in aligned] if found else []
