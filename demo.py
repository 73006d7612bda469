"""The whole loop in a few minutes: train, export, compress and restore. `make demo` runs it."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import skimage

ROOT = Path(__file__).resolve().parent
FOLDER = Path("runs", "demo")
MODEL = FOLDER / "run" / "model.onnx"
PHOTO = FOLDER / "motorcycle_right.png"  # Not among the photos that training takes, though its left view is.


def run(*command: object) -> None:
    print("\n$ python", *command, flush=True)
    subprocess.run([sys.executable, *map(str, command)], check=True)


def round_trip(name: str, model: list[object], options: list[str]) -> int:
    """Compress the photo, restore it, and return the compressed size."""
    packed, restored = FOLDER / f"{name}.pxf", FOLDER / f"{name}.png"
    run("encode.py", PHOTO, "-o", packed, "-f", "--no-verify", *options, *model)
    run("decode.py", packed, "-o", restored, "-f", *model)
    if restored.read_bytes() != PHOTO.read_bytes():
        sys.exit(f"{restored} differs from {PHOTO}")
    return packed.stat().st_size


def main() -> None:
    os.chdir(ROOT)
    FOLDER.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(Path(skimage.__file__).parent / "data" / PHOTO.name, PHOTO)
    run("train/fit.py", "--arch", "mlp", "--max-time", "40s", "--size-files", 0, "--out", MODEL.parent, "-f")
    sizes = {
        "the PNG file": PHOTO.stat().st_size,
        "laplace-mlp, just trained": round_trip("own", ["--model", MODEL], []),
        "laplace-mlp, shipped": round_trip("shipped", [], ["--codec", "laplace-mlp"]),
        "the default level": round_trip("default", [], []),
    }
    print(f"\nEach came back with the same bytes: SHA-256 {hashlib.sha256(PHOTO.read_bytes()).hexdigest()}")
    for name, size in sizes.items():
        print(f"  {name:<27}{size:>9,} bytes")


if __name__ == "__main__":
    main()
