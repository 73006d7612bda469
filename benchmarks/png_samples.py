"""The processor time of reading a compressed PNG's samples, over that of decoding the same array.

python -m benchmarks.png_samples [--level turbo]
"""

import argparse
import io
import time
from collections.abc import Callable

import numpy as np
from PIL import Image
from skimage import data

import pixfold
import pixfold.plugins.pillow


def least_seconds(functions: list[Callable[[], object]], calls: int) -> list[float]:
    """The least of nine turns each."""
    least = [float("inf")] * len(functions)
    for _ in range(9):
        for number, function in enumerate(functions):
            start = time.process_time()
            for _ in range(calls):
                function()
            least[number] = min(least[number], (time.process_time() - start) / calls)
    return least


def row(side: int, level: str) -> str:
    image = Image.fromarray(data.astronaut()).resize((side, side), Image.Resampling.LANCZOS)
    image.save(png := io.BytesIO(), "PNG")
    array, packed = pixfold.encode(np.asarray(image), level=level), pixfold.compress(png.getvalue(), level=level)
    assert np.array_equal(pixfold.decode(packed), np.asarray(image))
    reads: list[Callable[[], object]] = [
        lambda: pixfold.decode(array),
        lambda: pixfold.decode(packed),
        lambda: Image.open(io.BytesIO(packed)).load(),
        lambda: pixfold.decompress(packed),
    ]
    first, *others = least_seconds(reads, max(1, 2048 // side // 2))
    return f"| {side}x{side} | {1000 * first:.2f} | " + " | ".join(f"{other / first:.2f}" for other in others) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--level", default="turbo")
    level = parser.parse_args().level
    print("| Photo | `decode` of the array, ms | `decode` of the PNG | Pillow's plug-in | `decompress` |")
    print("| --- | --: | --: | --: | --: |")
    for side in 32, 256, 1024:
        print(row(side, level), flush=True)


if __name__ == "__main__":
    main()
