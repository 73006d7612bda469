"""docs/measurements/results.md and the README's tables, from the rows that benchmarks.sets keeps."""

import dataclasses
import itertools
import json
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from statistics import fmean, median

from benchmarks.papers.rows import RESULTS, table
from pixfold.bench.measure import Row, read_csv
from pixfold.bench.summary import Score, scores
from pixfold.codecs.registry import DEFAULT_LEVEL, LEVELS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "measurements" / "results.md"
README = PAGE.parents[2] / "README.md"
_TABLES = re.compile(r"(<!-- benchmarks.sets writes the (\w+) -->\n).*?(?=<!-- end -->)", re.DOTALL)
# The slow codecs take an hour, so the others have a run of their own. Both hold the yardsticks, JPEG XL and Lepton.
RUNS = {
    "sets": ["best", "png", "jpegls", "jpeg2000", "webp", "jxl-e7", "jxl-e9", "jxl-jpeg", "lepton"],
    "quick": ["instant", "turbo", "fast", "high", "blosc2", "pcodec", "htj2k", "jxl-e1", "jxl-e3", "jxl-e7", "lepton"],
}
TIMED = "eval/photo"
PIXEL_SETS = {
    TIMED: "Photos",
    "valid/photo": "Small photos",
    "eval/once-jpeg": "Once JPEG",
    "eval/kodak": "Kodak",
    "eval/waterloo2": "Waterloo grey 2",
    "eval/waterloo1": "Waterloo grey 1",
    "eval/screen": "Screenshots",
    "eval/deep": "16-bit",
}
JPEG_SETS = {
    "eval/jpeg": "Real JPEG files",
    "eval/kodak-q75": "Kodak, quality 75",
    "eval/kodak-q95": "Kodak, quality 95",
}
OURS = {f"pixfold-{level}": f"`{level}`" for level in LEVELS}
LISTED_PEERS = {"packjpg": "packJPG", "paq8px-8": "paq8px", "paq8px-8-generic": "paq8px, with no model for it"}
PIXEL_CODECS = {
    "blosc2": "blosc2",
    "pcodec": "pcodec",
    "png": "PNG",
    "jpegls": "JPEG-LS",
    "jpeg2000": "JPEG 2000",
    "htj2k": "HTJ2K",
    "webp": "WebP",
    "jxl-e1": "JPEG XL, effort 1",
    "jxl-e3": "JPEG XL, effort 3",
    "jxl-e7": "JPEG XL, effort 7",
    "jxl-e9": "JPEG XL, effort 9",
} | OURS
JPEG_CODECS = {"jxl-jpeg": "JPEG XL", "lepton": "Lepton"} | OURS

TEXT = """\
# Results

`python -m benchmarks.sets CORPUS --run RUN` measures all this by [the common method](README.md#method), at the settings
of [`pixfold bench`](../manual/benchmarking.md#size-and-time). Each file's row is in `benchmarks/results/`.

The run `sets` has `best`, PNG, JPEG-LS, JPEG 2000, WebP and JPEG XL at effort 9, and shares the machine with other
work. The run `quick` has the rest, on an idle machine. Each time is a multiple of a peer's in the same run.

{machines}

## Pixels

Bits a sample, as a mean over images:

{bits}

The mean and the median saving over JPEG XL at effort 9:

{savings}

The time to encode and to decode, over the time that JPEG XL takes to decode its effort 7 files. On the photos that is
{quick_unit} ns a sample.

{times}

- No image here was trained on, but no set is a blind test: settings were chosen on the small photos, and parts of the
  codecs were designed with the others in view.
- The photos were never lossy, and four of the six are developed camera raws. The small photos are 256 x 256 crops from
  McMaster, LIVE, USC-SIPI, Darmstadt, Middlebury, Urban100 and others. Urban100's were once JPEG, and raise the mean.
- Kodak's pictures use few of the possible colours, which favours a codec that learns them.
- The 16-bit set has CT, MR, X-ray, microscopy, satellite, astronomy and a photo.
- Among pictures of over 1 KB, the default level does worst against JPEG XL at effort 7 on {worst}.
- {disorder}

## JPEG files

Whole files, summed over each set, with times over Lepton's in the same direction. The real files come from cameras,
phones, a scanner and the web. Pillow saved the Kodak pictures.

{jpeg}

## paq8px and packJPG

The sizes of paq8px v216 at `-8` and of packJPG 2.5k come with the corpus. Each line compares the same files.

{listed}
"""


def kept(name: str, run: str = "sets") -> Path:
    return RESULTS / f"{run}-{name.replace('/', '-')}.csv"


def machine_file(run: str) -> Path:
    return RESULTS / f"{run}-machines.json"


def _yardstick(rows: list[Row]) -> Score:
    kind = rows[0].kind
    return next(score for score in scores(rows, kind) if score.codec == ("lepton" if kind == "jpeg" else "jxl-e7"))


@cache
def relative_rows(name: str) -> list[Row]:
    """A set's rows from both runs, with each time as a share of the yardstick's for the whole set in that run."""
    merged: dict[tuple[str, str], Row] = {}
    for run in RUNS:
        rows = read_csv(kept(name, run))
        unit = _yardstick(rows)
        encoding = unit.encode_s if name in JPEG_SETS else unit.decode_s
        for row in rows:
            times = {"encode_s": row.encode_s / encoding, "decode_s": row.decode_s / unit.decode_s}
            merged.setdefault((row.codec, row.file), dataclasses.replace(row, **times))  # type: ignore[arg-type]
    return list(merged.values())


@cache
def _scores(name: str) -> dict[str, Score]:
    return {score.codec: score for score in scores(relative_rows(name), "jpeg" if name in JPEG_SETS else "samples")}


def _by_set(codecs: dict[str, str], cell: Callable[[Score], str]) -> str:
    """A line for each codec and a column for each set, empty where the codec did not restore every file."""
    sets = [_scores(name) for name in PIXEL_SETS]
    counts = [max(score.files for score in found.values()) for found in sets]

    def cells(codec: str) -> Iterator[str]:
        for found, count in zip(sets, counts, strict=True):
            yield cell(found[codec]) if codec in found and found[codec].files == count else ""

    header = [f"{title} ({count})" for title, count in zip(PIXEL_SETS.values(), counts, strict=True)]
    return table(["", *header], ([title, *cells(codec)] for codec, title in codecs.items()))


def _saving(score: Score) -> str:
    return f"{1 - score.relative_size:.1%}" if score.relative_size else ""


def _ratios(name: str, codec: str, peer: str, least: int = 0) -> list[tuple[float, str]]:
    """For each file on which the peer spent more than `least` bytes, the codec's size over the peer's."""
    rows = relative_rows(name)
    sizes = {row.file: row.bytes for row in rows if row.codec == peer and row.bytes and row.bytes > least}
    return [
        (row.bytes / sizes[row.file], row.file)
        for row in rows
        if row.codec == codec and row.bytes and row.file in sizes
    ]


def _median_saving(name: str, codec: str) -> str:
    return f"{1 - median(ratio for ratio, _ in _ratios(name, codec, 'jxl-e9')):.1%}"


def _worst() -> str:
    ratio, file = max(pair for name in PIXEL_SETS for pair in _ratios(name, "pixfold-fast", "jxl-e7", 1024))
    return f"{Path(file).stem}, at {ratio - 1:+.1%}"


def _saving_lines() -> Iterator[list[str]]:
    for codec, title in OURS.items():
        yield [title, *(f"{_saving(_scores(name)[codec])}, {_median_saving(name, codec)}" for name in PIXEL_SETS)]


def _multiples(score: Score) -> list[str]:
    return [f"{time:.{2 if time < 2 else 1 if time < 20 else 0}f}" for time in (score.encode_s, score.decode_s)]


def _nanoseconds(run: str) -> str:
    unit = _yardstick(read_csv(kept(TIMED, run)))
    return f"{unit.decode_s / unit.samples * 1e9:.0f}"


def _jpeg_lines() -> Iterator[list[str]]:
    for name, set_title in JPEG_SETS.items():
        found = _scores(name)
        for number, (codec, title) in enumerate(JPEG_CODECS.items()):
            score = found[codec]
            sizes = [str(score.files), f"{score.bytes:,}", f"{score.saved:.1f}%", _saving(score)]
            yield ["" if number else set_title, title, *sizes, *_multiples(score)]


def _listed_lines() -> Iterator[list[str]]:
    for name, set_title in (PIXEL_SETS | JPEG_SETS).items():
        rows = read_csv(kept(name))
        best = {row.file: row.bytes or 0 for row in rows if row.codec == "pixfold-best"}
        for peer, title in LISTED_PEERS.items():
            if pairs := [(row.bytes, best[row.file], row.samples) for row in rows if row.codec == peer and row.bytes]:
                bits = [fmean(8 * pair[side] / pair[2] for pair in pairs) for side in (0, 1)]
                smaller = sum(ours < theirs for theirs, ours, _ in pairs)
                yield [set_title, title, *(f"{one:.3f}" for one in bits), f"{smaller} of {len(pairs)}"]


def _machines() -> str:
    found = {machine for run in RUNS for machine in json.loads(machine_file(run).read_text()).values()}
    return f"Measured on: {'. And on: '.join(sorted(found))}."


def _disorder() -> str:
    """How far a level's file is ever larger than a quicker one's, among the levels that are measured together."""
    levels = [f"pixfold-{level}" for level in RUNS["quick"] if level in LEVELS]
    pairs = [(name, *pair) for name in PIXEL_SETS | JPEG_SETS for pair in itertools.combinations(levels, 2)]
    ratio, file = max(found for name, quicker, slower in pairs for found in _ratios(name, slower, quicker, 3200))
    most = f"{ratio - 1:.2%} ({Path(file).stem})"
    return f"Up to `high`, no file of over 3,200 bytes is larger than at a quicker level by more than {most}."


def _headline() -> str:
    """The default level beside the best of the usual tools."""
    photos, jpegs, once = (_scores(name)[f"pixfold-{DEFAULT_LEVEL}"] for name in (TIMED, "eval/jpeg", "eval/once-jpeg"))
    lines = [
        ["Photos", f"**{_saving(photos)}** under JPEG XL at effort 9", f"{_decoding(photos)} of its time at effort 7"],
        [
            "JPEG files",
            f"**{jpegs.saved:.1f}%** under the originals, and {_saving(jpegs)} under Lepton",
            f"{_decoding(jpegs)} of Lepton's",
        ],
        [
            "Pictures that were once JPEG",
            f"**{_saving(once)}** under JPEG XL at effort 9",
            f"{_decoding(once)} of its time at effort 7",
        ],
    ]
    return table(["", "Size", "Time to decode"], lines).replace("--:", "---")


def _levels() -> str:
    def line(title: str, name: str, cell: Callable[[Score], str]) -> list[str]:
        return [title, *(cell(_scores(name)[codec]) for codec in OURS)]

    lines = [
        line("Photos, saved over JPEG XL at effort 9", TIMED, _saving),
        line("Screenshots and drawings, likewise", "eval/screen", _saving),
        line("Medical and scientific images, likewise", "eval/deep", _saving),
        line("*Time to decode the photos, over JPEG XL's at effort 7*", TIMED, _decoding),
        line("JPEG files, saved", "eval/jpeg", lambda score: f"{score.saved:.1f}%"),
        line("*Time to restore them, over Lepton's*", "eval/jpeg", _decoding),
    ]
    return table(["", *(title + " (default)" * (title == f"`{DEFAULT_LEVEL}`") for title in OURS.values())], lines)


def _decoding(score: Score) -> str:
    return _multiples(score)[1]


def readme() -> str:
    tables = {"headline": _headline(), "levels": _levels()}
    return _TABLES.sub(lambda found: f"{found[1]}\n{tables[found[2]]}\n\n", README.read_text(encoding="utf-8"))


def page() -> str:
    return TEXT.format(
        machines=_machines(),
        quick_unit=_nanoseconds("quick"),
        disorder=_disorder(),
        worst=_worst(),
        bits=_by_set(PIXEL_CODECS, lambda score: f"{score.bits:.3f}"),
        savings=table(["", *PIXEL_SETS.values()], _saving_lines()),
        times=_by_set(PIXEL_CODECS, lambda score: "/".join(_multiples(score))),
        jpeg=table(["Set", "Codec", "Files", "Bytes", "Saved", "Under Lepton", "Encoding", "Decoding"], _jpeg_lines()),
        listed=table(["Set", "Peer", "Its bits a sample", "`best`", "Files where `best` is smaller"], _listed_lines()),
    )
