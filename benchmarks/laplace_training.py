"""Train variants of the Laplace networks for the same processor time, and compare real files.

    python -m benchmarks.laplace_training --data TRAIN_DIR... --valid DIR [--cpu-time 20s]

Each model codes the 96 x 96 centres of up to 20 pictures of --valid, which are decoded again and compared.
"""

import argparse
import csv
import tempfile
from pathlib import Path
from statistics import fmean

from PIL import Image

from benchmarks.papers.rows import RESULTS, measure_images
from train import fit
from train.checkpoint import read_checkpoint

TABLE = RESULTS / "laplace-training.csv"
SIDE, PICTURES = 96, 20
VARIANTS = (
    "--arch mlp",
    "--arch mlp --schedule alternate",
    "--arch mlp --context 24",
    "--arch mlp --inputs raw",
    "--arch transformer",
    "--arch transformer --schedule alternate",
)


def write_crops(source: Path, target: Path) -> None:
    paths = sorted(source.glob("*.png"))
    if not paths:
        raise SystemExit(f"{source}: no PNG files to measure")
    target.mkdir()
    for path in paths[:: -(-len(paths) // PICTURES)]:
        with Image.open(path) as image:
            left, top = (max(length - SIDE, 0) // 2 for length in image.size)
            box = (left, top, min(left + SIDE, image.width), min(top + SIDE, image.height))
            image.convert("L").crop(box).save(target / path.name)


def measure(variant: str, options: argparse.Namespace, scratch: Path) -> dict[str, object]:
    run, crops = scratch / "run", scratch / "crops"
    flags = f"{variant} --cpu-time {options.cpu_time} -f --wandb off --size-files 0 --validation-batches 1"
    if fit.main([*flags.split(), "--out", str(run), "--valid", str(crops), "--data", *map(str, options.data)]):
        raise SystemExit(1)
    checkpoint = read_checkpoint(run / "last.ckpt")
    rows = list(measure_images(crops, variant, None, run / "model.onnx"))
    return {
        "flags": variant,
        "cpu_s": round(checkpoint["budget"]["spent"]["cpu_time"]),
        "parameters": sum(value.numel() for value in checkpoint["state_dict"].values()),
        "samples_seen": checkpoint["global_step"] * checkpoint["config"]["batches"]["batch_size"],
        "bits_a_pixel": round(fmean(row.bpp for row in rows), 4),
        "decode_us_a_pixel": round(1e6 * sum(row.decode_s for row in rows) / sum(row.pixels for row in rows), 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, nargs="+", required=True)
    parser.add_argument("--valid", type=Path, required=True)
    parser.add_argument("--cpu-time", default="20s")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        write_crops(options.valid, Path(scratch) / "crops")
        rows = []
        for variant in VARIANTS:
            rows.append(measure(variant, options, Path(scratch)))
            print(rows[-1], flush=True)
    with TABLE.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    main()
