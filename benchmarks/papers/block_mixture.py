"""`block-mixture` beside tables 4 and 5 of its paper."""

import itertools
from pathlib import Path

from benchmarks.papers.rows import Row, Runs, mean_bpp, measure_images, microseconds, select, table, with_constants
from pixfold.codecs.block_mixture import blocks
from pixfold.codecs.block_mixture.codec import BlockMixture

CODECS = ("block-mixture",)
VARIANTS = {
    "pixel": BlockMixture("pixel"),
    "error": BlockMixture("error"),
    "": BlockMixture(),
    "pixel, whole counts": BlockMixture("pixel", whole_counts=True),
    "error, whole counts": BlockMixture("error", whole_counts=True),
    "mixed, whole counts": BlockMixture(whole_counts=True),
}
DOMAINS = ("pixel", "error", "")
OTHER_SIDES = (4, 8, 32, 64)
PUBLISHED = {  # pixel domain, error domain
    "barb": (5.96, 4.96),
    "boat": (5.36, 4.53),
    "france": (3.05, 0.67),
    "frog": (3.57, 5.29),
    "goldhill2": (5.85, 4.85),
    "lena2": (5.47, 4.45),
    "library": (4.45, 5.24),
    "mandrill": (6.64, 6.19),
    "mountain": (5.08, 6.53),
    "peppers2": (5.61, 4.84),
    "washsat": (2.71, 2.31),
    "zelda": (5.57, 4.22),
}
PUBLISHED_MEANS = (4.94, 4.51, 4.18)


def runs(codec: str, data: Path) -> Runs:
    folder = data / "waterloo2"
    listed = {
        (variant, folder.name): measure_images(folder, variant, settings) for variant, settings in VARIANTS.items()
    }
    for side, domain in itertools.product(OTHER_SIDES, DOMAINS):
        rows = measure_images(folder, variant := _sized(domain, side), VARIANTS[domain])
        listed[variant, folder.name] = with_constants({f"{blocks.__name__}.BLOCK": side}, rows)
    return listed


def _sized(domain: str, side: int) -> str:
    return domain if side == blocks.BLOCK else f"{domain or 'mixed'}, blocks of {side}"


def _block_sizes(rows: list[Row]) -> str:
    lines = [
        [f"{side} x {side}", *(mean_bpp(select(rows, "waterloo2", _sized(domain, side))) for domain in DOMAINS)]
        for side in sorted([*OTHER_SIDES, blocks.BLOCK])
    ]
    return table(["block", "pixel", "error", "mixed"], lines)


def section(results: dict[str, list[Row]]) -> str:
    measured = [select(results["block-mixture"], "waterloo2", variant) for variant in VARIANTS]
    ours, whole = measured[:3], [mean_bpp(run) for run in measured[3:]]

    def line(name: str, measured: list[float], published: tuple[float, ...]) -> list[object]:
        return [name, *(cell for own, paper in zip(measured, published, strict=True) for cell in (own, f"{paper:.2f}"))]

    lines = [line(name, [run[name].bpp for run in ours], (*pair, min(pair))) for name, pair in PUBLISHED.items()]
    lines.append(line("mean", [mean_bpp(run) for run in ours], PUBLISHED_MEANS))
    encode_us, decode_us = microseconds(ours[2])
    return f"""
## `block-mixture`

Masmoudi, Puech and Masmoudi, "An improved lossless image compression based arithmetic coding using mixture of
non-parametric distributions" (2015). Each 16x16 block starts from a mixture of three neighbours' histograms, with
weights found by expectation maximisation, or from a uniform distribution, and goes on counting as it is coded. The
symbols are pixels, or errors of the median edge detector; the codec tries both and keeps the shorter ("mixed").

Bits a pixel on `waterloo2`:

{table(["image", "pixel", "published", "error", "published", "mixed", "published"], lines)}

The codec encodes in {encode_us:.2f} µs a pixel and decodes in {decode_us:.2f}.

### Block sizes

The paper's Table 1 has smaller blocks ever better, but it leaves out what describing their distributions costs. These
are the means of whole files on `waterloo2`. The format has only 16 x 16; the benchmark changes that constant while it
encodes and decodes.

{_block_sizes(results["block-mixture"])}

The paper's 16 x 16 is the best for the mixed codec. Pixels alone do best in slightly smaller blocks, and errors alone
in larger ones.

With counts that start at 1, as the paper prints them, the means are {whole[0]:.3f}, {whole[1]:.3f} and {whole[2]:.3f}.
"""
