"""Whether files come back, whether their samples are right, and what their own bytes cost.

    python -m benchmarks.file_formats manifest DIR [--level fast]    DIR holds MANIFEST.tsv and the files that it lists
    python -m benchmarks.file_formats png DIR... [--level fast]      each DIR holds PNG files
    python -m benchmarks.file_formats writers DIR [--level fast]     DIR's PNG files, saved again by Pillow and libpng
    python -m benchmarks.file_formats containers FILE                one picture, saved in other formats
    python -m benchmarks.file_formats time DIR [--every 6]           the deflate re-creator against the pixel codec

Each size is that of a compressed file which was decoded again and compared. Times are processor time on one thread.
"""

import argparse
import csv
import functools
import hashlib
import io
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

import pixfold
from pixfold.formats.detect import split_file
from pixfold.formats.picture import Picture
from pixfold.formats.recipe import SplitContext
from pixfold.formats.serialisation import write_recipe


def compressed(data: bytes, level: str, **options: Any) -> bytes:
    return pixfold.compress(data, level=level, threads=1, verify=True, **options)


def samples_alone(data: bytes, level: str) -> int:
    """The size of the file's samples as arrays. For a palette picture these are its colours."""
    parts: list[Any] = write_recipe(split_file(data, SplitContext()).recipe).parts
    return sum(len(pixfold.encode(part.array, axes=part.axes, level=level, threads=1)) for part in parts)


def compare_samples(row: dict[str, str], pictures: list[Picture], data: bytes) -> str:
    """How a file's pictures relate to those that the manifest describes."""
    dtypes = [np.uint8 if picture.dtype == bool else picture.dtype.newbyteorder("<") for picture in pictures]
    arrays = [picture.array.astype(dtype) for picture, dtype in zip(pictures, dtypes, strict=True)]
    found = [(hashlib.sha256(a.tobytes()).hexdigest(), "x".join(map(str, a.shape)), a.dtype.name) for a in arrays]
    expected = list(zip(*(row[column].split(";") for column in ("samples_sha256", "shape", "dtype")), strict=True))
    if found == expected:
        return "samples match, as booleans" if pictures[0].dtype == bool else "samples match"
    if found[: len(expected)] == expected:
        return "samples match, and reduced levels follow them"
    if "composited" in row["reader"] and first_frame_matches(pictures[0], data):
        return "frames are as stored, not composited; the first matches Pillow's"
    return "SAMPLES DIFFER"


def first_frame_matches(picture: Picture, data: bytes) -> bool:
    frame = picture.array[0] if picture.axes.startswith("T") else picture.array
    colours = picture.palettes[0][frame] if picture.palettes else frame
    with Image.open(io.BytesIO(data)) as image:
        return np.array_equal(colours[..., :3], np.asarray(image.convert("RGB")))


def manifest(folder: Path, level: str) -> None:
    outcomes: Counter[tuple[str, str]] = Counter()
    with (folder / "MANIFEST.tsv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    restored, growth = 0, []
    for row in rows:
        data = (folder / row["file"]).read_bytes()
        blob = pixfold.compress(data, level=level, threads=1, verify=False)
        restored += hashlib.sha256(pixfold.decompress(blob, threads=1)).hexdigest() == row["file_sha256"]
        growth.append(len(blob) - len(data))
        context = SplitContext()
        split = split_file(data, context)
        kinds = {type(picture) for picture in split.recipe.pictures()}
        outcome = "JPEG coefficients" if kinds else f"kept: {'; '.join(context.notes)}"
        if Picture in kinds:
            pictures: list[Any] = pixfold.decode_pictures(blob, threads=1)
            outcome = compare_samples(row, pictures, data)
        outcomes[split.format, outcome] += 1
    for (name, outcome), count in sorted(outcomes.items()):
        print(f"{name:6} {count:4}  {outcome}")
    print(f"{restored} of {len(rows)} files came back at {level}; the most that one grew was {max(growth)} bytes")


def png_cost(name: str, files: dict[str, bytes], level: str, alone: Callable[[str], int]) -> None:
    costs = {file: len(compressed(data, level)) - alone(file) for file, data in files.items()}
    worst = max(files, key=lambda file: costs[file] / len(files[file]))
    total, cost = sum(map(len, files.values())), sum(costs.values())
    print(
        f"{name}: {len(files)} files, {total:,} bytes; their own bytes cost {cost:,} ({cost / total:.3%}); "
        f"most for {worst}: {costs[worst]:,} of {len(files[worst]):,} ({costs[worst] / len(files[worst]):.2%})"
    )


def png_files(folder: Path, every: int = 1) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*.png"))[::every]}


def png_folder(folder: Path, level: str, every: int) -> None:
    files = png_files(folder, every)
    png_cost(folder.name, files, level, lambda file: samples_alone(files[file], level))


def by_pillow(array: np.ndarray, kind: str, **options: Any) -> bytes:
    written = io.BytesIO()
    Image.fromarray(array).save(written, kind, **options)
    return written.getvalue()


def written_by(write: Callable[..., Any], array: np.ndarray, **options: Any) -> bytes:
    written = io.BytesIO()
    write(written, array, **options)
    return written.getvalue()


def writers(folder: Path, level: str, every: int) -> None:
    arrays = {name: imagecodecs.png_decode(data) for name, data in png_files(folder, every).items()}
    alone = {name: len(pixfold.encode(array, level=level, threads=1)) for name, array in arrays.items()}
    ways: dict[str, Callable[[np.ndarray], Any]] = {
        "Pillow": functools.partial(by_pillow, kind="PNG"),
        "Pillow, optimize": functools.partial(by_pillow, kind="PNG", optimize=True),
        "libpng": imagecodecs.png_encode,
    }
    for way, write in ways.items():
        png_cost(way, {name: bytes(write(array)) for name, array in arrays.items()}, level, alone.__getitem__)


def containers(path: Path, level: str) -> None:
    array = imagecodecs.png_decode(path.read_bytes())
    tiff = functools.partial(written_by, tifffile.imwrite, array)
    files = {
        "PPM": by_pillow(array, "PPM"),
        "BMP": by_pillow(array, "BMP"),
        "NPY": written_by(np.save, array),
        "TIFF": tiff(),
        "TIFF, tiled": tiff(tile=(128, 128)),
        "TIFF, LZW, tifffile": tiff(compression="lzw", predictor=True),
        "TIFF, LZW, libtiff": by_pillow(array, "TIFF", compression="tiff_lzw"),
        "TIFF, deflate, tifffile": tiff(compression="zlib", predictor=True),
        "TIFF, deflate, libtiff": by_pillow(array, "TIFF", compression="tiff_adobe_deflate"),
    }
    alone = len(pixfold.encode(array, level=level, threads=1))
    print(f"{path.name} as an array at {level}: {alone:,} bytes")
    for name, data in files.items():
        extra = len(compressed(data, level)) - alone
        print(f"{name:24} {extra:+6,} bytes ({extra / alone:+.3%})", flush=True)


def seconds(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def timing(folder: Path, level: str, every: int) -> None:
    """The re-creator runs on every file, and the codec, whose speed hardly varies, on some."""
    files = list(png_files(folder).values())
    compressed(by_pillow(imagecodecs.png_decode(files[0])[:64, :64], "PNG"), level)  # Loads the kernels.
    splits, joins, encodes, decodes = [], [], [], []
    for number, data in enumerate(files):
        split_time, split = seconds(split_file, data, SplitContext())
        splits.append(split_time)
        joins.append(seconds(lambda recipe: b"".join(recipe.join()), split.recipe)[0])
        if number % every == 0:
            encode_time, blob = seconds(
                pixfold.encode, imagecodecs.png_decode(data), level=level, threads=1, verify=False
            )
            encodes.append(encode_time)
            decodes.append(seconds(pixfold.decode, blob, threads=1)[0])
    split, join, encode, decode = map(np.mean, (splits, joins, encodes, decodes))
    print(f"seconds a file: split {split:.2f}, join {join:.2f}, encode {encode:.2f}, decode {decode:.2f}")
    print(
        f"added to compress: {(split + 2 * join) / (encode + decode):.1%}, without verify {(split + join) / encode:.1%}"
    )
    print(f"added to decompress: {join / decode:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=["manifest", "png", "writers", "containers", "time"])
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--level", default="fast")
    parser.add_argument("--every", type=int, default=1, help="use only every so many files")
    arguments = parser.parse_args()
    for path in arguments.paths:
        if arguments.measure in ("manifest", "containers"):
            {"manifest": manifest, "containers": containers}[arguments.measure](path, arguments.level)
        else:
            measure = {"png": png_folder, "writers": writers, "time": timing}[arguments.measure]
            measure(path, arguments.level, arguments.every)


if __name__ == "__main__":
    main()
