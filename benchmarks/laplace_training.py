"""Train variants of the Laplace networks for the same processor time, and compare real files.

    python -m benchmarks.laplace_training --data TRAIN_DIR... --valid DIR [--seconds 300]

Each model codes the 64 x 64 centres of up to 20 pictures of --valid, which are decoded again and compared.
Started again, it skips the rows that it has and resumes the run that it was in.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import fmean

from PIL import Image

from benchmarks.papers.rows import measure_images
from benchmarks.trained import store_row, stored_rows, train, training_parser
from pixfold.onnx.store import load_model

TABLE = "laplace-training"
SIDE, PICTURES = 64, 20
PAPER = "--inputs raw --schedule alternate"
TRANSFORMER = "--arch transformer --width 20 --float-share 0"  # The paper's width.
VARIANTS = (
    "--arch mlp",
    f"--arch mlp {PAPER}",
    "--arch mlp --context 50 --batch-size 512",
    f"{TRANSFORMER} --context 10",
    f"{TRANSFORMER} --context 10 {PAPER} --dropout 0.13",
    f"{TRANSFORMER} --context 50 --batch-size 256",
    "--arch cnn",
    f"--arch cnn {PAPER}",
    "--arch cnn --context 50 --batch-size 32",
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


def measure(variant: str, options: argparse.Namespace, crops: Path) -> dict[str, object]:
    flags = f"{variant} --cpu-time {options.seconds}s --validation-batches 1 --validate-every 500"
    run = train(flags, options.data, [options.valid], options.runs)
    rows = list(measure_images(crops, variant, None, run.model))
    return {
        "flags": variant,
        "cpu_s": run.cpu_s,
        "parameters": run.parameters,
        "samples_seen": run.steps * run.config["batches"]["batch_size"],
        "bits_a_pixel": round(fmean(row.bpp for row in rows), 4),
        "decode_us_a_pixel": round(1e6 * sum(row.decode_s for row in rows) / sum(row.pixels for row in rows), 1),
        "neighbours": len(load_model(run.model).settings["context"]),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = training_parser(__doc__)
    parser.add_argument("--seconds", type=int, default=300, help="of processor time, for each variant")
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        write_crops(options.valid, crops := Path(scratch) / "crops")
        for variant in VARIANTS:
            if not any(row["flags"] == variant and int(row["cpu_s"]) >= options.seconds for row in stored_rows(TABLE)):
                store_row(TABLE, measure(variant, options, crops))


if __name__ == "__main__":
    main()
