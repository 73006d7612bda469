"""docs/measurements/results.md, from the rows that benchmarks.sets keeps."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from statistics import fmean, median

from benchmarks.papers.rows import RESULTS, table
from pixfold.bench.measure import Row, read_csv
from pixfold.bench.summary import Score, scores
from pixfold.codecs.registry import LEVELS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "measurements" / "results.md"
# The slow codecs take hours, so the quick ones have a run of their own. Both hold the yardsticks, JPEG XL and Lepton.
RUNS = {
    "sets": ["fast", "high", "best", "png", "jpegls", "jpeg2000", "webp", "jxl-e7", "jxl-e9", "jxl-jpeg", "lepton"],
    "quick": ["turbo", "blosc2", "pcodec", "htj2k", "jxl-e1", "jxl-e3", "jxl-e7", "lepton"],
}
TIMED = "eval/kodak"
PIXEL_SETS = {
    "valid/photo": "Ordinary photos",
    TIMED: "Kodak",
    "eval/waterloo2": "Waterloo grey 2",
    "eval/waterloo1": "Waterloo grey 1",
    "eval/screen": "Screenshots",
    "eval/deep": "Deep images",
}
JPEG_SETS = {
    "eval/jpeg": "Real JPEG files",
    "eval/kodak-q75": "Kodak, quality 75",
    "eval/kodak-q95": "Kodak, quality 95",
}
OURS = {f"pixfold-{level}": f"`{level}`" for level in LEVELS if any(level in run for run in RUNS.values())}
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

`python -m benchmarks.sets CORPUS --run RUN` measures all this, writes this page, and keeps each file's row in
`benchmarks/results/`. It follows [the common method](README.md#method). The codecs take turns on each file, at the
settings of [`pixfold bench`](../manual/benchmarking.md#size-and-time).

| Run | Codecs | Machine |
| --- | --- | --- |
| `quick` | `turbo`, blosc2, pcodec, HTJ2K, and JPEG XL at efforts 1 and 3 | {quick_machine} |
| `sets` | The rest | {sets_machine} |

JPEG XL at effort 7 and Lepton are in both runs, and every time is a multiple of theirs in the same run.

## Pixels

Bits a sample, as a mean over images. WebP cannot hold deep images.

{bits}

The mean saving over JPEG XL at effort 9:

{savings}

The median saving:

{medians}

- No image here was trained on. The ordinary photos are 256 x 256 crops of the McMaster, LIVE, USC-SIPI, Darmstadt,
  Middlebury and Urban100 sets and others. They are the validation set, on which settings were chosen, so they are not a
  blind test.
- Kodak's colours lie on a sparse lattice, which flatters any codec that counts. Some of the ordinary photos have such a
  lattice too, and `best` was built and trained to find it. It also prompted `turbo`'s palettes. Expect the first column
  for photos.
- The deep images are CT, MR, X-ray, microscopy, satellite, astronomy and a 16-bit photo.
- The deep and Waterloo sets are not wholly blind either. The astronomical plate prompted the coding of fixed steps in
  [`fold`](../spec/fold.md#the-order-of-samples) and [`turbo`](../spec/turbo.md#channels). The Waterloo sets prompted
  training on palettes and tone curves, and more contexts for grey.
- `turbo`'s choice between its two ways was adjusted after seeing it on the deep images and screenshots, and the size of
  its drawn way's tables after timing the screenshots.
- Among the pictures for which JPEG XL at effort 7 needs over 1 KB, `turbo`'s worst is {worst}.

Time to encode / to decode, as a multiple of the time that JPEG XL takes to decode its effort 7 files. On Kodak that was
{quick_unit} ns a sample in the run `quick`, and {sets_unit} in `sets`. [Parts of the
codecs](codecs.md#where-the-time-goes) splits ours by stage.

{times}

## JPEG files

Whole files, summed over each set. The real ones come from cameras, phones, a scanner and the web. Pillow saved the
Kodak pictures with only the quality set. Times are multiples of Lepton's in the same direction. The real files' times
are not a blind test: the size of `fast`'s network, and how often `default` learns, were chosen by them.

{jpeg}

## paq8px and packJPG

paq8px v216 at `-8` and packJPG 2.5k did not run here: their sizes come with the corpus, and paq8px's only for some
files. Each line compares the same files. On all of Kodak, paq8px's README gives 1.881 bits a sample.

{listed}
"""


def kept(name: str, run: str = "sets") -> Path:
    return RESULTS / f"{run}-{name.replace('/', '-')}.csv"


def machine_file(run: str) -> Path:
    return RESULTS / f"{run}-machine.txt"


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
    ratio, file = max(pair for name in PIXEL_SETS for pair in _ratios(name, "pixfold-turbo", "jxl-e7", 1024))
    return f"{Path(file).stem}, at {ratio - 1:+.1%}"


def _median_lines() -> Iterator[list[str]]:
    for codec, title in OURS.items():
        yield [title, *(_median_saving(name, codec) for name in PIXEL_SETS)]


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


def page() -> str:
    return TEXT.format(
        **{f"{run}_machine": machine_file(run).read_text().strip() for run in RUNS},
        **{f"{run}_unit": _nanoseconds(run) for run in RUNS},
        worst=_worst(),
        bits=_by_set(PIXEL_CODECS, lambda score: f"{score.bits:.3f}"),
        savings=_by_set(OURS, _saving),
        medians=table(["", *PIXEL_SETS.values()], _median_lines()),
        times=_by_set(PIXEL_CODECS, lambda score: " / ".join(_multiples(score))),
        jpeg=table(["Set", "Codec", "Files", "Bytes", "Saved", "Under Lepton", "Encoding", "Decoding"], _jpeg_lines()),
        listed=table(["Set", "Peer", "Its bits a sample", "`best`", "Files where `best` is smaller"], _listed_lines()),
    )
