"""Measure the papers' codecs and write docs/measurements/papers.md.

    python -m benchmarks.papers                                   the page, from the stored rows
    python -m benchmarks.papers --data DIR                        measure every codec first
    python -m benchmarks.papers --data DIR --codec vq-linear      measure only this one
    python -m benchmarks.papers --data DIR --missing              measure only the runs that have no rows yet

Each module here that defines CODECS is one paper. Its `runs(codec, data)` lists what to measure, and its
`section(results)` turns the stored rows of its codecs into Markdown.
"""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path
from types import ModuleType

from benchmarks.papers import rows

HERE = Path(__file__).resolve().parent
PAGE = HERE.parents[1] / "docs" / "measurements" / "papers.md"

INTRODUCTION = """\
# The papers' codecs

Each published system here is a real codec, which `--codec NAME` chooses. This page sets our figures beside the
published ones, and [the specification](../spec/papers.md#departures-from-the-papers) says where we depart from each.

`python -m benchmarks.papers --data DIR` measures them and writes this page. `DIR` holds the PNG folders `kodak`, and
`waterloo1` and `waterloo2`, which are the University of Waterloo's two grey sets.

`block-mixture`, `vq-linear`, `context-mixing` and `contextual-memory` need no training. They take unsigned 8-bit
samples, one plane at a time. Their variants are settings of a codec object, and the files decode like any other:

```python
from pixfold.codecs.block_mixture.codec import BlockMixture
from pixfold.codecs.context_mixing.memory_codec import ContextualMemoryCodec
from pixfold.codecs.vq_linear.codec import VqLinear

pixfold.encode(image, codec=BlockMixture(domain="pixel", whole_counts=True))  # or "error", "mixed"
pixfold.encode(image, codec=VqLinear(initialisation="errors"))  # or "coefficients", "both"
pixfold.encode(image, codec=ContextualMemoryCodec(lookup="tagged"))  # or "simple", "bucket"
```

The figures follow [the common method](README.md#method), and bits a pixel are averaged over images. Times are
from one run, and the processor differs between sections, so compare them only within one.
"""


def papers() -> list[ModuleType]:
    names = [found.name for found in pkgutil.iter_modules([str(HERE)]) if found.name != "__main__"]
    modules = [importlib.import_module(f"benchmarks.papers.{name}") for name in names]
    return [module for module in modules if hasattr(module, "CODECS")]


def page() -> str:
    sections = [INTRODUCTION]
    for paper in papers():
        results = {codec: rows.load(codec) for codec in paper.CODECS}
        if all(results.values()):
            sections.append(paper.section(results))
    return "\n\n".join(section.strip() for section in sections) + "\n"


def measure(paper: ModuleType, codec: str, data: Path, missing: bool) -> None:
    """Each run is stored as soon as it is whole."""
    for (variant, dataset), run in paper.runs(codec, data).items():
        if missing and rows.select(rows.load(codec), dataset, variant):
            continue
        measured = []
        for row in run:
            print(f"{codec} {row.variant} {row.dataset}/{row.image}: {row.bpp:.4f}", file=sys.stderr)
            measured.append(row)
        others = [row for row in rows.load(codec) if (row.variant, row.dataset) != (variant, dataset)]
        rows.save(codec, others + measured)


def main() -> None:
    paper_of = {codec: paper for paper in papers() for codec in paper.CODECS}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.papers",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, help="the folder of test sets")
    parser.add_argument("--codec", action="extend", nargs="+", choices=list(paper_of))
    parser.add_argument("--missing", action="store_true", help="keep the runs that are stored")
    arguments = parser.parse_args()
    if (arguments.codec or arguments.missing) and not arguments.data:
        parser.error("--codec and --missing need --data")
    if arguments.data:
        if not arguments.data.is_dir():
            parser.error(f"{arguments.data} is not a folder")
        for codec in arguments.codec or paper_of:
            measure(paper_of[codec], codec, arguments.data, arguments.missing)
    PAGE.write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
