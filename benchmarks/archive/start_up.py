"""How long whole commands take, with and without compiled kernels in the cache.

python -m benchmarks.archive.start_up
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image
from skimage import data

from pixfold.cli.compiling import NOTICE

REPEATS = 5


def timed(work: Path, *arguments: str) -> tuple[float, float, bool]:
    """The processor and elapsed seconds of one command, and whether it compiled."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(work / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
    command = [sys.executable, "-m", "pixfold", *arguments]
    said = subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stderr
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.monotonic() - start, NOTICE in said


def warm(work: Path, *arguments: str) -> str:
    processor, elapsed, compiled = zip(*(timed(work, *arguments) for _ in range(REPEATS)), strict=True)
    assert not any(compiled), "a later run compiled again"
    return f"{statistics.median(processor):.2f} s ({min(elapsed):.2f} s elapsed)"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(f"--help: {warm(Path(folder), '--help')}")
        for suffix in ("png", "jpg"):
            work = Path(folder) / suffix  # Each format starts with an empty cache.
            work.mkdir()
            Image.fromarray(data.astronaut()[100:164, 200:264]).save(source := work / f"small.{suffix}")
            seconds, _, compiled = timed(work, "compress", str(source))
            assert compiled, "the first run did not say that it was compiling"
            restore = warm(work, "decompress", "-f", f"{source}.pxf")
            print(f"64x64 {suffix}: first run (compress and verify) {seconds:.1f} s; then restoring {restore}")


if __name__ == "__main__":
    main()
