"""Figueiredo et al.: Laplace distributions from a perceptron, a CNN and a transformer."""

from pathlib import Path
from statistics import fmean

from benchmarks.papers.rows import Row, Runs, mean_bpp, measure_images, select, table
from benchmarks.trained import stored_rows
from pixfold.onnx.store import shipped_model

CODECS = ("laplace-mlp", "laplace-cnn", "laplace-transformer")
PUBLISHED_UVG = (2.43, 2.71, 2.98)  # The paper's Table 2, in the order of CODECS.

SECTION = """
## Laplace distributions from a neural context

Victor F. Figueiredo, Lucas S. Lopes, Ricardo L. de Queiroz and Philip A. Chou, "Lossless Image Coding Using
Context-Driven Neural Distribution Estimation". Two networks read a sample's neighbours and give the mean and the scale
of a Laplace distribution. The paper measures on UVG video and the Rawzor images, which we do not have, so its figures
show only how its three networks rank. Ours are bits a pixel on `waterloo2`, where JPEG-LS needs 4.633.

{images}

On `kodak`, with each colour plane coded by itself, `laplace-mlp` needs {kodak:.3f} bits a sample.

### Schedules and context sizes

Each variant below trained once, for five minutes, and then coded the 64 x 64 centres of 20 grey pictures that it had
not seen. At such a budget a cheaper step counts for much, so expect the order to differ after long
training. Each network has three rows: our recipe at N = 10, the paper's recipe, and ours at N = 50.

```sh
python -m benchmarks.laplace_training --data TRAIN_DIR... --valid GREY_DIR
```

{variants}
"""


def runs(codec: str, data: Path) -> Runs:
    datasets = ("waterloo2", "kodak") if codec == "laplace-mlp" else ("waterloo2",)
    return {("", dataset): measure_images(data / dataset, "", codec) for dataset in datasets}


def section(results: dict[str, list[Row]]) -> str:
    measured = [select(results[codec], "waterloo2") for codec in CODECS]
    speeds = [
        1e6 * sum(row.decode_s for row in run.values()) / sum(row.pixels for row in run.values()) for run in measured
    ]
    lines: list[list[object]] = [[image, *(run[image].bpp for run in measured)] for image in measured[0]]
    lines.append(["**mean**", *map(mean_bpp, measured)])
    lines.append(["published, on UVG", *map(str, PUBLISHED_UVG)])
    lines.append(["decoding, µs a pixel", *(f"{speed:.0f}" for speed in speeds)])
    lines.append(["neighbours read", *(len(shipped_model(codec).settings["context"]) for codec in CODECS)])
    header = ["`train/fit.py`", "CPU seconds", "neighbours", "parameters", "samples seen", "bits a pixel"]
    return SECTION.format(
        images=table(["image", *(f"`{codec}`" for codec in CODECS)], lines),
        kodak=fmean(8 * row.bytes / row.source_bytes for row in select(results["laplace-mlp"], "kodak").values()),
        variants=table(header, map(_variant_line, stored_rows("laplace-training"))),
    )


def _variant_line(row: dict[str, str]) -> list[object]:
    counts = (f"{int(row[name]):,}" for name in ("cpu_s", "neighbours", "parameters", "samples_seen"))
    return [f"`{row['flags']}`", *counts, float(row["bits_a_pixel"])]
