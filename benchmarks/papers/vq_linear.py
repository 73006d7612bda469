"""`vq-linear` beside tables 2 and 4 of its paper."""

from pathlib import Path

from benchmarks.papers.rows import Row, Runs, mean_bpp, measure_images, select, table
from pixfold.codecs.vq_linear.codec import VqLinear

CODECS = ("vq-linear",)
PUBLISHED = {"lena2": 3.96, "mandrill": 5.74}
SINGLE_INITIALISATIONS = {"errors": VqLinear("errors"), "coefficients": VqLinear("coefficients")}


def runs(codec: str, data: Path) -> Runs:
    return {("", "waterloo2"): measure_images(data / "waterloo2", "", codec)} | {
        (variant, "waterloo2"): measure_images(data / "waterloo2", variant, settings, only=list(PUBLISHED))
        for variant, settings in SINGLE_INITIALISATIONS.items()
    }


def section(results: dict[str, list[Row]]) -> str:
    both, *singles = (select(results["vq-linear"], "waterloo2", name) for name in ("", *SINGLE_INITIALISATIONS))
    lines: list[list[object]] = [
        [name, row.bpp, f"{PUBLISHED[name]:.2f}", *(run[name].bpp for run in singles)]
        if name in PUBLISHED
        else [name, row.bpp, "", "", ""]
        for name, row in both.items()
    ]
    lines.append(["mean", mean_bpp(both), "", "", ""])
    lena = both["lena2"]
    return f"""
## `vq-linear`

Frydrychowicz and Ulacha, "Lossless image compression method using vector quantization based on minimizing mean
absolute error" (2025). The encoder fits a linear predictor of least absolute error to each 8x8 block, and clusters
them into a dictionary of 6, 16 or 32, by the plane's size (algorithm 5, with table 3's settings). Errors lose their
context's bias and go through adaptive Golomb codes into a binary arithmetic coder.

Bits a pixel on `waterloo2`, of which the paper has two images. The codec starts its search from both of the paper's
initialisations; the last two columns use one alone.

{table(["image", "ours", "published", "algorithm 3 alone", "algorithm 4 alone"], lines)}

`lena2` takes {lena.encode_s:.1f} s to encode and {lena.decode_s:.2f} s to decode. The paper has 263.8 s and 0.33 s, on
a Ryzen 7 5700X.
"""
