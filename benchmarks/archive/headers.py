"""The processor time of reading a JPEG's Exif or a DICOM header through the file system, beside a restore.

python -m benchmarks.archive.headers FILE... [--levels turbo fast high]
"""

import argparse
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fsspec
import pydicom
from PIL import Image

import pixfold


def read_header(file: Any, is_jpeg: bool) -> Any:
    """What a program that catalogues pictures asks of one."""
    return Image.open(file).getexif() if is_jpeg else pydicom.dcmread(file, stop_before_pixels=True)


def seconds(work: Callable[[], object]) -> float:
    """The least of up to 20 runs, or of as many as fit in a second."""
    times: list[float] = []
    while len(times) < 20 and sum(times) < 1:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure(data: bytes, level: str, folder: str) -> tuple[float, float, float]:
    """The seconds of a restore, of the header through the file system, and of the header from the original."""
    blob, is_jpeg = pixfold.compress(data, level=level, verify=False), data.startswith(b"\xff\xd8")
    Path(folder, "a.pxf").write_bytes(blob)
    system = fsspec.filesystem("pixfold", threads=1)

    def through_the_file_system() -> Any:
        system.invalidate_cache()
        with system.open(f"{folder}/a") as file:
            return read_header(file, is_jpeg)

    def restore() -> None:
        assert pixfold.decompress(blob, threads=1) == data

    assert dict(through_the_file_system()) == dict(read_header(io.BytesIO(data), is_jpeg))
    return seconds(restore), seconds(through_the_file_system), seconds(lambda: read_header(io.BytesIO(data), is_jpeg))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--levels", nargs="+", default=["turbo", "fast", "high"])
    given = parser.parse_args()
    print("| file | level | restore, ms | header, ms | share | header of the original, ms |")
    with tempfile.TemporaryDirectory() as folder:
        for path in given.files:
            for level in given.levels:
                restore, header, bare = (1000 * value for value in measure(path.read_bytes(), level, folder))
                times = f"{restore:,.0f} | {header:.1f} | {header / restore:.2%} | {bare:.1f}"
                print(f"| {path.name} | {level} | {times} |", flush=True)


if __name__ == "__main__":
    main()
