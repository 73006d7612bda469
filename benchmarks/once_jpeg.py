"""Pictures that were once JPEG: their sizes, their times, and what looking for them costs other pictures.

python -m benchmarks.once_jpeg DATA [--levels instant turbo fast] [--only NAME...]

DATA has the folders eval/ and valid/. Times are processor time on one thread, the least of three turns.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
from PIL import Image

import pixfold
from pixfold.codecs.registry import LEVELS
from pixfold.container import coding
from pixfold.container.recovery import Recovery, recovered_stream

SETS = {"once-jpeg": "eval/once-jpeg/*", "urban100": "valid/photo/urban100*", "jpeg": "eval/jpeg/*"}
ORDINARY = {
    "photo": "eval/photo/*",
    "kodak": "eval/kodak/*0[1-6].*",
    "grey": "eval/waterloo[12]/*",
    "screen": "eval/screen/*",
}


def seconds(*jobs: Callable[[], object], turns: int = 3) -> list[float]:
    """Of each job, taken in turns."""
    times = np.zeros((turns, len(jobs)))
    for turn, number in np.ndindex(times.shape):
        start = time.process_time()
        jobs[number]()
        times[turn, number] = time.process_time() - start
    return times.min(0).tolist()


def encoded(array: np.ndarray, level: str) -> bytes:
    """Unverified."""
    return pixfold.encode(array, level=level, threads=1, verify=False)


def reference_size(path: Path, array: np.ndarray, level: str) -> int:
    """A JPEG file's own size at the level; or else JPEG XL's, at effort 7 for `instant` and at 9 for the others."""
    if path.suffix == ".jpg":
        return len(pixfold.compress(path.read_bytes(), level=level, verify=False))
    return len(imagecodecs.jpegxl_encode(array, lossless=True, effort=7 if level == "instant" else 9, numthreads=1))


def measure(path: Path, level: str) -> list[float]:
    """Our size and the reference's, our times both ways, and those of JPEG XL and the level's codec to decode."""
    array = np.array(Image.open(path))
    blob = encoded(array, level)
    assert np.array_equal(pixfold.decode(blob), array)
    corner = np.ascontiguousarray(array[:768, :1024])  # JPEG XL would take minutes to encode all of a large photo.
    peer = imagecodecs.jpegxl_encode(corner, lossless=True, effort=7, numthreads=1)
    usual = pixfold.encode(corner, level=level, codec=LEVELS[level].samples.codec, verify=False)
    times = seconds(
        lambda: encoded(array, level),
        lambda: pixfold.decode(blob, threads=1),
        lambda: imagecodecs.jpegxl_decode(peer, numthreads=1),
        lambda: pixfold.decode(usual, threads=1),
        turns=3 if array.size == corner.size else 1,
    )
    return [
        len(blob),
        reference_size(path, array, level),
        *times[:2],
        *np.multiply(times[2:], array.size / corner.size),
    ]


def ratios(times: np.ndarray, others: np.ndarray) -> str:
    """Of the sums, and the largest for one picture."""
    return f"{times.sum() / others.sum():.2f} (at most {(times / others).max():.2f})"


def report(name: str, paths: Sequence[Path], level: str) -> None:
    """One line for a set of decoded JPEGs."""
    size, reference, encoding, decoding, peer, usual = np.array([measure(path, level) for path in paths]).T
    print(
        f"{name} at {level}: size over the reference's {(size / reference).mean():.3f} in the mean,",
        f"{size.sum() / reference.sum():.3f} in all; encoding over JPEG XL's decoding {ratios(encoding, peer)};",
        f"decoding over that of the level's own codec {ratios(decoding, usual)}",
        flush=True,
    )


def report_looking(name: str, arrays: Sequence[np.ndarray], level: str) -> None:
    """One line for a set of other pictures."""
    looking, real = [0.0], recovered_stream

    def timed(recoveries: Sequence[Recovery], tile: np.ndarray) -> object:
        start, found = time.process_time(), real(recoveries, tile)
        looking[0] += time.process_time() - start
        return found

    others = [one for one in arrays if pixfold.info(encoded(one, level)).parts[0].codec not in ("ycbcr", "once-jpeg")]
    with mock.patch.object(coding, "recovered_stream", timed):
        (encoding,) = seconds(lambda: [encoded(array, level) for array in others], turns=1)
    share = looking[0] / encoding
    print(
        f"{name} at {level}: looking takes {share:.2%} for the {len(others)} of {len(arrays)} with no JPEG", flush=True
    )


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--levels", nargs="*", default=["instant", "turbo", "fast"])
    parser.add_argument("--only", nargs="*", default=[*SETS, *ORDINARY], choices=[*SETS, *ORDINARY])
    options = parser.parse_args()
    for name in options.only:
        paths = sorted(options.data.glob((SETS | ORDINARY)[name]))
        for level in options.levels:
            if name in SETS:
                report(name, paths, level)
                continue
            arrays = [np.array(Image.open(path)) for path in paths]
            report_looking(name, arrays, level)
            if name == "photo":
                for side in (32, 64, 256):
                    pieces = [array[y : y + side, :side].copy() for array in arrays for y in range(0, 100, 10)]
                    report_looking(f"{side} x {side}", pieces, level)


if __name__ == "__main__":
    main()
