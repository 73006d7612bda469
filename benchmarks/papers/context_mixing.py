"""`context-mixing` and `contextual-memory` beside tables 1 and 2 of their paper."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.papers.rows import Row, mean_bpp, measure_images, microseconds, select, table
from pixfold.codecs.context_mixing.memory_codec import ContextualMemoryCodec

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


def measure(codec: str, data: Path) -> Iterator[Row]:
    for dataset in PUBLISHED:
        yield from measure_images(data / dataset, "", codec)
    if codec == "contextual-memory":
        for variant, settings in OTHER_LOOKUPS.items():
            yield from measure_images(data / "waterloo2", variant, settings)


def _beside_published(results: dict[str, list[Row]], dataset: str) -> str:
    runs = [select(results[codec], dataset) for codec in CODECS]
    plain, memory = ({name: row.bpp for name, row in run.items()} | {"mean": mean_bpp(run)} for run in runs)
    lines = [[name, plain[name], first, memory[name], second] for name, (first, second) in PUBLISHED[dataset].items()]
    return table([f"`{dataset}`", "`context-mixing`", "published", "`contextual-memory`", "published"], lines, 4)


def _lookups(results: dict[str, list[Row]]) -> str:
    runs = {"no memory": select(results["context-mixing"], "waterloo2")}
    runs |= {name: select(results["contextual-memory"], "waterloo2", name) for name in OTHER_LOOKUPS}
    runs["bucket (the default)"] = select(results["contextual-memory"], "waterloo2")
    lines = [[name, mean_bpp(run), *(f"{time:.1f}" for time in microseconds(run))] for name, run in runs.items()]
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

### Departures from the paper

- **The predictions, contexts, gates and state table are our own**, since the paper gives their kinds and numbers but
  not the lists. Settings were chosen on other images than these.
- Mixers work in float32 and not in 16-bit integers, which lets a probability come within 2^-20 of certainty. Only
  correctly rounded operations in a fixed order are used, so the bits are the same on every processor.
- Mixer weights and stationary maps start from a rough prior and not from zero. A set of weights that is chosen for
  the first time copies the set that its neuron used last.
- Least squares weights each sample by the inverse of the local error. Predictions are kept in half levels.
- Two match models hash the nearest 6 and 24 pixels, not the last bytes of a file. They never bypass the other models.
- A ray's quantised contexts begin with its first pixel, quantised too, since derivatives alone say nothing about a
  pixel's own bits. Rays have the paper's length of 5, but a table has 2^18 entries and not 2^20: 80 MB in all.
- The extrapolation is 3N - 3NN + NNN, which the paper prints backwards.
"""
