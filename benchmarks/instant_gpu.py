"""How fast a GPU decodes the level instant, beside the same machine's processor.

python -m benchmarks.instant_gpu [--megabytes 600] [PHOTO...]

The array is a stack of the photos, each moved by other distances so that no tile repeats.
"""

import argparse
import functools
import statistics
import time
from collections.abc import Callable

import numpy as np
import skimage.data
from numba import cuda
from PIL import Image

import pixfold
from pixfold.codecs.tables.codec import direct_field, is_general
from pixfold.codecs.tables.gpu_batch import all_slots, batch_of
from pixfold.codecs.tables.gpu_warp import read_tiles
from pixfold.container.reader import Reader
from pixfold.kernels.simd_wide import WIDE

SIDE = 512
CHUNKS = {"512 x 512": None, "256 x 256": (1, 256, 256, 3)}
THREADS = 1, 2, 4, 8


def stack_of(photos: list[np.ndarray], megabytes: int) -> np.ndarray:
    padded = [np.pad(photo[:SIDE, :SIDE], [(0, SIDE), (0, SIDE), (0, 0)], "symmetric") for photo in photos]
    numbers = range(megabytes * 10**6 // (3 * SIDE * SIDE))
    return np.stack([padded[n % len(padded)][n // 61 % SIDE :, n % 61 :][:SIDE, :SIDE] for n in numbers])


def seconds(work: Callable[[], object], rounds: int = 2) -> float:
    """The mean, after one round that warms up."""
    times = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.mean(times[1:])


def kernel_rate(blob: bytes) -> float:
    """Bytes of samples a second, from streams in the GPU's memory to samples there."""
    reader = Reader(blob)
    layout, first = reader.header.parts[0].layout, reader.header.first_tile(0)
    pairs = [(reader.stream(n), layout.blank_tile(region)) for n, region in enumerate(layout.grid.regions(), first)]
    direct = [(stream.data, tile) for stream, tile in pairs if stream.codec and stream.codec.family == "tables"]
    batch = batch_of([direct_field(*pair) for pair in direct if not is_general(pair[0])])  # type: ignore[arg-type]
    arrays = [*map(cuda.to_device, (batch.tiles, batch.planes, batch.models, batch.words, all_slots()))]
    arrays += [cuda.device_array(batch.cell_count, np.int16), cuda.device_array(batch.byte_count, np.uint8)]
    wrong = cuda.to_device(np.zeros(1, np.uint8))

    def launch() -> None:
        read_tiles[len(batch.tiles), WIDE](*arrays, wrong)
        assert not wrong.copy_to_host()[0]

    return batch.byte_count / seconds(launch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", nargs="*", help="default: three of scikit-image's")
    parser.add_argument("--megabytes", type=int, default=600)
    options = parser.parse_args()
    photos = [np.asarray(Image.open(path).convert("RGB")) for path in options.photos]
    photos = photos or [skimage.data.astronaut(), skimage.data.coffee(), skimage.data.chelsea()]
    array = stack_of(photos, options.megabytes)
    print("GB/s | Tiles | The GPU's kernel | decode on cuda, then on cpu, with threads:", *THREADS)
    for name, chunks in CHUNKS.items():
        blob = pixfold.encode(array, codec="tables", chunks=chunks, verify=False)
        assert np.array_equal(pixfold.decode(blob, device="cuda"), array)
        ways = [
            functools.partial(pixfold.decode, blob, device=on, threads=n) for on in ("cuda", "cpu") for n in THREADS
        ]
        rates = [kernel_rate(blob), *(array.nbytes / seconds(way) for way in ways)]
        print(name, Reader(blob).tile_count, *(f"{rate / 1e9:.2f}" for rate in rates), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
