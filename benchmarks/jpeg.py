"""Checks on JPEG files, at each level. benchmarks.sets has their sizes and times.

python -m benchmarks.jpeg PHOTOS twins     progressive files against their baseline twins
python -m benchmarks.jpeg PHOTOS parts     what the counts and the perceptron's learning gain and cost
python -m benchmarks.jpeg PHOTOS memory    a 50-megapixel file with a 20 MB trailer, on two threads
"""

import argparse
import io
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

import pixfold
from benchmarks.large_images import run
from data.jpeg_blocks import coefficients_of
from pixfold.codecs.dct.codec import DctCodec
from pixfold.codecs.registry import LEVELS, levels_of
from pixfold.onnx.store import shipped_model
from pixfold.parts import Coefficients


def saved(path: Path, **options: object) -> bytes:
    Image.open(path).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def twins(photos: Path, level: str) -> None:
    def size(path: Path, progressive: bool) -> int:
        return len(pixfold.compress(saved(path, progressive=progressive), level=level, verify=True))

    growth = max(size(path, True) / size(path, False) - 1 for path in sorted(photos.iterdir())[::6])
    print(f"progressive over baseline twin, {level}: at most {growth:+.3%}")


def parts(photos: Path, level: str) -> None:
    """Every eighth photo at quality 90, with one part of the shipped model turned off."""
    if level not in levels_of("dct"):
        return
    files = [saved(path, quality=90) for path in sorted(photos.iterdir())[::8]]
    model = shipped_model(levels_of("dct")[level])
    frames = [frame for data in files if (frame := coefficients_of(data))]
    DctCodec(model).encode(frames[0])
    for name, change in (("whole", {}), ("without learning", {"rate": 0}), ("without counts", {"trust": 1 << 24})):
        codec = DctCodec(model)
        codec.weights = codec.weights._replace(learning=codec.weights.learning._replace(**change))
        start = time.process_time()
        streams = [codec.encode(frame) or b"" for frame in frames]
        spent = time.process_time() - start
        for frame, stream in zip(frames, streams, strict=True):
            blank = [replace(item, blocks=item.blocks * 0, steps=item.steps * 0) for item in frame.components]
            codec.decode(stream, Coefficients(tuple(blank)))
            if not all(np.array_equal(a.blocks, b.blocks) for a, b in zip(blank, frame.components, strict=True)):
                raise SystemExit("a picture did not come back")
        print(f"{level}, {name}: {sum(map(len, streams)):,} bytes of streams in {spent:.2f} s")


def memory(photos: Path, level: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source, packed, restored = (Path(scratch) / name for name in ("large.jpg", "large.pxf", "restored.jpg"))
        picture = Image.open(min(photos.iterdir())).resize((8688, 5792))
        picture.save(source, quality=85, subsampling=0)
        picture.close()
        with source.open("ab") as file:
            file.write(np.random.default_rng(0).bytes(20_000_000))
        writing = run("compress", source, "-o", packed, "--level", level, "-j", 2)
        reading = run("decompress", packed, "-o", restored, "-j", 2)
        if restored.read_bytes() != source.read_bytes():
            raise SystemExit("the large file did not come back")
    print(
        f"50 megapixels, {level}: {writing.peak_mib:.0f} MiB to compress and verify, {reading.peak_mib:.0f} to restore"
    )


def main() -> None:
    checks = {check.__name__: check for check in (twins, parts, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--levels", nargs="+", choices=LEVELS, default=LEVELS)
    options = parser.parse_args()
    if not options.photos.is_dir():
        parser.error(f"{options.photos} is not a folder")
    for level in options.levels:
        checks[options.check](options.photos, level)


if __name__ == "__main__":
    main()
