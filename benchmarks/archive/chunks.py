"""A zarr store's size and processor time for each size of chunk, beside zarr's default compressor.

python -m benchmarks.archive.chunks IMAGE [--sides 64 256 512]
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from pixfold.bench.cases import load_case
from pixfold.plugins.zarr import PixfoldCodec


def round_trip(array: np.ndarray, side: int, codecs: dict[str, Any]) -> tuple[int, float, float]:
    """The bytes of all chunks, and the seconds to write and to read them."""
    store: dict[str, Any] = {}
    stored = zarr.create_array(
        store, shape=array.shape, dtype=array.dtype, chunks=(side, side, array.shape[2]), **codecs
    )
    start = time.process_time()
    stored[...] = array
    middle = time.process_time()
    assert np.array_equal(stored[...], array)
    size = sum(len(chunk) for key, chunk in store.items() if key.startswith("c/"))
    return size, middle - start, time.process_time() - middle


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("image", type=Path)
    parser.add_argument("--sides", type=int, nargs="+", default=[64, 256, 512])
    given = parser.parse_args()
    array = load_case(given.image).content
    array = array[: len(array) - len(array) % max(given.sides), : array.shape[1] - array.shape[1] % max(given.sides)]
    print(f"{array.shape} {array.dtype}\n| codec | chunk | bits a sample | write, s | read, s |")
    for name in ("zstd", "instant", "fast", "high"):
        ours = {} if name == "zstd" else {"serializer": PixfoldCodec(name, verify=False), "compressors": None}
        round_trip(array[:64, :64], 64, ours)
        for side in given.sides:
            size, writing, reading = round_trip(array, side, ours)
            print(
                f"| {name} | {side}x{side} | {8 * size / array.size:.3f} | {writing:.2f} | {reading:.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
