"""Fan, Li and Chen: JPEG transcoding by a lossy code of the DCT image and a model of its residual."""

import functools
import io
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

import pixfold
from benchmarks.papers.rows import Row, Runs, mean_bpp, microseconds, select, table, timed
from benchmarks.trained import stored_rows
from pixfold.bench.peers import PEERS
from pixfold.codecs.tlrc.codec import TlrcCodec
from pixfold.onnx.store import load_model, shipped_model
from pixfold.parts import Coefficients

CODECS = ("tlrc",)
QUALITIES = (55, 65, 75, 85, 95)

SECTION = """
## Joint lossy and residual coding of JPEG

Xiaoshuai Fan, Xin Li and Zhibo Chen, "Learned Lossless JPEG Transcoding via Joint Lossy and Residual Compression".
Each component becomes an image of 64 channels, one for each frequency. A transform with GDN and a hyperprior codes it
with loss; a masked convolution and the transform's features then give a mixture of logistics for each residual.
`tlrc` takes any JPEG file that `dct` takes. It is here to be studied: [`dct`](../spec/dct.md) makes smaller files.

`--arch tlrc-paper` is a larger network with the paper's schedule, for a GPU. We have not trained it.

The files are `kodak` saved by Pillow (4:2:0, standard Huffman tables), which at quality 95 gives the paper's 3.392 bits
a pixel. Ours, Lepton's and JPEG XL's are whole files. The published model had 500 epochs on a GPU.

{headline}

The lossy row is what y and z take, and the residual row all the rest. Encoding takes {encode:.1f} µs a pixel at quality
95, and decoding {decode:.1f}. The last row is the paper's ablation, trained [as below](#what-the-lossy-branch-gains).

One model serves every quality. The paper shows its own results for 55 to 85 only as a plot.

{qualities}

### What the lossy branch gains

The paper's ablation takes away the mixture as well as the lossy branch, so it cannot tell the two apart. This command
trains the full model, then the same without its lossy branch, then the ablation, all for the first one's processor
time, and codes `kodak` at quality 95.

```sh
python -m benchmarks.tlrc_training --data PHOTOS JPEGS --valid HELD_OUT --kodak DIR
```

{lossy_branch}

With the lossy branch, the files are **{branch}** than without it. With the mixture, they are {mixture} than with
one Laplace distribution. Each row is one run.
"""


class ItemisingCodec(TlrcCodec):
    """Writes the same streams, and counts the lossy branch's bits in them."""

    lossy_bits = 0.0

    def encode(self, tile: Coefficients, costs: object = None) -> bytes | None:
        stream, spent = self.encode_itemised(tile)
        self.lossy_bits += sum(float(bits.lossy.sum()) for bits in spent)
        return stream


def _as_jpeg(image: Image.Image, quality: int) -> bytes:
    image.save(file := io.BytesIO(), "JPEG", quality=quality)
    return file.getvalue()


def _measure_file(image: Image.Image, name: str, quality: int, variant: str, model: Path | None) -> Row:
    data, codec = _as_jpeg(image, quality), ItemisingCodec(load_model(model) if model else shipped_model("tlrc"))
    blob, encode_s = timed(lambda: pixfold.compress(data, codec=codec, threads=1, verify=False))
    restored, decode_s = timed(lambda: pixfold.decompress(blob, model=model, threads=1))
    lepton = PEERS["lepton"].encode(data)
    if restored != data or PEERS["lepton"].decode(lepton) != data:
        raise SystemExit(f"{name} at quality {quality}: the restored file differs")
    extra = f"lossy={round(codec.lossy_bits / 8)} lepton={len(lepton)}"
    pixels = image.width * image.height
    return Row(variant, f"kodak-q{quality}", name, pixels, len(data), len(blob), encode_s, decode_s, extra)


def _pictures(folder: Path) -> dict[str, Image.Image]:
    if not (images := {path.stem: Image.open(path).convert("RGB") for path in sorted(folder.glob("*.png"))}):
        raise SystemExit(f"{folder}: no PNG files to measure")
    return images


def measure_files(folder: Path, quality: int, variant: str, model: Path | None) -> Iterator[Row]:
    """The pictures of a folder, saved as JPEG and coded with a model or the shipped one."""
    images = _pictures(folder)
    _measure_file(next(iter(images.values())).crop((0, 0, 64, 64)), "warm-up", 95, variant, model)
    yield from (_measure_file(image, name, quality, variant, model) for name, image in images.items())


def _measure_jpeg_xl(folder: Path) -> Iterator[Row]:
    peer = PEERS["jxl-jpeg"]
    for name, image in _pictures(folder).items():
        data = _as_jpeg(image, 95)
        blob, encode_s = timed(functools.partial(peer.encode, data))
        restored, decode_s = timed(functools.partial(peer.decode, blob))
        if restored != data:
            raise SystemExit(f"{name}: JPEG XL's restored file differs")
        yield Row("jpeg-xl", "kodak-q95", name, image.width * image.height, len(data), len(blob), encode_s, decode_s)


def runs(codec: str, data: Path) -> Runs:
    folder = data / "kodak"
    return {("", f"kodak-q{quality}"): measure_files(folder, quality, "", None) for quality in QUALITIES} | {
        ("jpeg-xl", "kodak-q95"): _measure_jpeg_xl(folder),
    }


def _lossy_branch(rows: list[dict[str, str]]) -> str:
    lines = [
        [
            f"`{row['flags']}`",
            *(f"{int(row[name]):,}" for name in ("cpu_s", "steps", "parameters")),
            float(row["bits_a_pixel"]),
            f"{1 - int(row['bytes']) / int(row['jpeg_bytes']):.2%}",
        ]
        for row in rows
    ]
    header = ["`train/fit.py`", "CPU seconds", "steps", "parameters", "bits a pixel", "saved"]
    return table(header, lines)


def _change(row: dict[str, str], other: dict[str, str]) -> str:
    change = int(row["bytes"]) / int(other["bytes"]) - 1
    return f"{abs(change):.2%} {'larger' if change > 0 else 'smaller'}"


def _bpp(run: dict[str, Row], name: str) -> float:
    """The bits a pixel of the JPEG files, or of a size in `extra`."""
    sizes = [dict(item.split("=") for item in f"jpeg={row.source_bytes} {row.extra}".split()) for row in run.values()]
    return 8 * sum(int(size[name]) for size in sizes) / sum(row.pixels for row in run.values())


def section(results: dict[str, list[Row]]) -> str:
    measured = {quality: select(results["tlrc"], f"kodak-q{quality}") for quality in QUALITIES}
    run, trained = measured[95], stored_rows("tlrc-training")
    full, without, ablation = trained

    def saved(bpp: float, run: dict[str, Row] = run) -> list[object]:
        return [bpp, f"{1 - bpp / _bpp(run, 'jpeg'):.2%} saved"]

    total, lossy = mean_bpp(run), _bpp(run, "lossy")
    headline: list[list[object]] = [
        ["JPEG", _bpp(run, "jpeg"), "", 3.392, ""],
        ["JPEG XL", *saved(mean_bpp(select(results["tlrc"], "kodak-q95", "jpeg-xl"))), 2.782, "17.98% saved"],
        ["Lepton", *saved(_bpp(run, "lepton")), 2.777, "18.12% saved"],
        ["**`tlrc`**", *saved(total), 2.665, "21.43% saved"],
        ["its lossy part", lossy, f"{lossy / total:.2%} of it", 0.513, "19.25% of it"],
        ["its residual", total - lossy, f"{1 - lossy / total:.2%} of it", 2.152, "80.75% of it"],
        ["no lossy branch, Laplace", *saved(float(ablation["bits_a_pixel"])), 2.834, "16.45% saved"],
    ]
    qualities = [
        [quality, _bpp(each, "jpeg"), *saved(mean_bpp(each), each), *saved(_bpp(each, "lepton"), each)]
        for quality, each in measured.items()
    ]
    encode, decode = microseconds(run)
    return SECTION.format(
        headline=table(["quality 95", "bits a pixel", "", "published", ""], headline),
        qualities=table(["quality", "JPEG", "`tlrc`", "", "Lepton", ""], qualities),
        lossy_branch=_lossy_branch(trained),
        branch=_change(full, without),
        mixture=_change(without, ablation),
        encode=encode,
        decode=decode,
    )
