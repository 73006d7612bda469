"""`context-mixing` and `contextual-memory` beside tables 1 and 2 of their paper."""

from pathlib import Path
from typing import Literal, NamedTuple

from benchmarks.papers.rows import Row, Runs, mean_bpp, measure_images, microseconds, select, table, with_constants
from pixfold.codecs.context_mixing import model
from pixfold.codecs.context_mixing.memory_codec import ContextualMemoryCodec


class Trial(NamedTuple):
    lookup: Literal["simple", "tagged", "bucket"]
    length: int  # At most 6, which is as far as a plane's border reaches.
    table_bits: int

    @property
    def variant(self) -> str:
        return f"{self.lookup}, rays of {self.length}, {self.table_bits} bits"


TRIALS = [
    *(Trial("bucket", length, 18) for length in (1, 3, 6)),
    *(Trial(lookup, 5, bits) for bits in (14, 22) for lookup in ("simple", "tagged", "bucket")),
]
TRIED_ON = ("barb", "frog", "library")  # A photo, a sparse histogram and a montage.
CONTEXTS_A_STEP = 16  # Of a ray's length: four directions, each at four precisions.
CODECS = ("context-mixing", "contextual-memory")
OTHER_LOOKUPS = {"simple": ContextualMemoryCodec("simple"), "tagged": ContextualMemoryCodec("tagged")}
PUBLISHED = {  # PAQ8PX 167, and the same with contextual memory
    "waterloo1": {
        "bird": (2.6073, 2.6077),
        "bridge": (5.5074, 5.5037),
        "camera": (3.8176, 3.8173),
        "circles": (0.0281, 0.0282),
        "crosses": (0.0176, 0.0171),
        "goldhill1": (5.0220, 5.0197),
        "horiz": (0.0139, 0.0140),
        "lena1": (4.1302, 4.1293),
        "montage": (2.1505, 2.1501),
        "slope": (0.7186, 0.7194),
        "squares": (0.0129, 0.0128),
        "text": (0.1053, 0.1052),
        "mean": (2.0109, 2.0103),
    },
    "waterloo2": {
        "barb": (3.9319, 3.9297),
        "boat": (3.8165, 3.8145),
        "france": (0.0992, 0.0966),
        "frog": (2.4656, 2.4581),
        "goldhill2": (4.4227, 4.4214),
        "lena2": (3.8608, 3.8604),
        "library": (3.3253, 3.3200),
        "mandrill": (5.6364, 5.6339),
        "mountain": (4.0799, 4.0744),
        "peppers2": (4.1493, 4.1470),
        "washsat": (1.7478, 1.7466),
        "zelda": (3.6437, 3.6435),
        "mean": (3.4316, 3.4288),
    },
}


def runs(codec: str, data: Path) -> Runs:
    listed = {("", dataset): measure_images(data / dataset, "", codec) for dataset in PUBLISHED}
    if codec == "contextual-memory":
        for variant, settings in OTHER_LOOKUPS.items():
            listed[variant, "waterloo2"] = measure_images(data / "waterloo2", variant, settings)
        for trial in TRIALS:
            rows = measure_images(data / "waterloo2", trial.variant, ContextualMemoryCodec(trial.lookup), only=TRIED_ON)
            constants = {"RAY_CONTEXTS": CONTEXTS_A_STEP * trial.length, "_MAX_MEMORY_BITS": trial.table_bits}
            listed[trial.variant, "waterloo2"] = with_constants(
                {f"{model.__name__}.{name}": value for name, value in constants.items()}, rows
            )
    return listed


def _trials(results: dict[str, list[Row]]) -> str:
    def size(codec: str, variant: str) -> int:
        return sum(row.bytes for row in results[codec] if row.variant == variant and row.image in TRIED_ON)

    variants = {trial: trial.variant for trial in TRIALS}
    variants |= {Trial(lookup, 5, 18): lookup for lookup in ("simple", "tagged")} | {Trial("bucket", 5, 18): ""}
    sizes = {trial: size("contextual-memory", variant) for trial, variant in sorted(variants.items())}
    plain = size("context-mixing", "")
    lines = [
        [trial.lookup, trial.length, f"2^{trial.table_bits}", f"{size:,}", f"{1 - size / plain:.3%}"]
        for trial, size in sizes.items()
        if size
    ]
    return table(
        ["lookup", "ray length", "entries", "bytes", "saved"], [["no memory", "", "", f"{plain:,}", ""], *lines]
    )


def _beside_published(results: dict[str, list[Row]], dataset: str) -> str:
    measured = [select(results[codec], dataset) for codec in CODECS]
    plain, memory = ({name: row.bpp for name, row in run.items()} | {"mean": mean_bpp(run)} for run in measured)
    lines = [[name, plain[name], first, memory[name], second] for name, (first, second) in PUBLISHED[dataset].items()]
    return table([f"`{dataset}`", "`context-mixing`", "published", "`contextual-memory`", "published"], lines, 4)


def _lookups(results: dict[str, list[Row]]) -> str:
    measured = {"no memory": select(results["context-mixing"], "waterloo2")}
    measured |= {name: select(results["contextual-memory"], "waterloo2", name) for name in OTHER_LOOKUPS}
    measured["bucket (the default)"] = select(results["contextual-memory"], "waterloo2")
    lines = [[name, mean_bpp(run), *(f"{time:.1f}" for time in microseconds(run))] for name, run in measured.items()]
    return table(["lookup", "bits a pixel", "encode, µs a pixel", "decode"], lines, 4)


def section(results: dict[str, list[Row]]) -> str:
    return f"""
## `context-mixing` and `contextual-memory`

Dorobanțiu and Brad, "Improving Lossless Image Compression with Contextual Memory" (2019). `context-mixing` is the grey
model of PAQ8PX as that paper describes it, written from the description alone: 62 stationary maps, 27 indirect contexts
with bit histories and runs, five least-squares predictors, a gated mixer of seven neurons and one, and three adaptive
probability maps. `contextual-memory` adds the paper's own model: 80 hashed rays, whose stored values are averaged and
learn from both the whole prediction's error and their own.

Bits a pixel:

{_beside_published(results, "waterloo1")}

{_beside_published(results, "waterloo2")}

The memory's three lookups, on `waterloo2`:

{_lookups(results)}

### Ray length and table size

The format has rays of 5 and tables of 2^18 entries; the benchmark changes those constants while it encodes and
decodes. These are the files of `barb`, `frog` and `library` together.

{_trials(results)}

`tagged` loses to `simple` here, although the paper ranks it higher, because our tables are small: when two
contexts meet in an entry, it starts again from zero. At 2^22 entries the order is the paper's.
"""
