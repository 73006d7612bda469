"""Read damaged files through every interface. Each read must give the right result or refuse.

python -m fuzz.reading --count 2000 --old CHECKOUT --mount

Half of the files have the first version of the container. CHECKOUT is release 0.2.0's, to write those with.
"""

import argparse
import contextlib
import functools
import io
import os
import pickle
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import fsspec
import imageio.v3
import numcodecs
import numpy as np
import tifffile
from PIL import Image

import pixfold
import pixfold.plugins.imageio
import pixfold.plugins.pillow
from fuzz.forge import open_packed
from fuzz.seeds import picture, saved
from pixfold.cli.main import invoke
from pixfold.cli.main import pixfold as command
from pixfold.codecs.registry import LEVELS
from pixfold.container.parity import plan_parity, write_enveloped

OLD_LEVELS = ("turbo", "fast", "default", "best")
KINDS = ("flips", "sector", "tail", "stream")
_OLD_WRITER = """
import pickle, sys, pixfold
assert pixfold.__version__ == "0.2.0" and not hasattr(pixfold, "Kept")
jobs = pickle.load(sys.stdin.buffer)
blobs = [(pixfold.compress if isinstance(a, bytes) else pixfold.encode)(a, **options) for a, options in jobs]
pickle.dump(blobs, sys.stdout.buffer)
"""

Original = tuple[bytes | np.ndarray, tuple[int, ...] | None]  # With its chunks.
Reads = dict[str, Callable[[], object]]


class Victim(NamedTuple):
    """A sound file, and what each way of reading gives for it."""

    blob: bytes
    old: bool
    right: dict[str, object]


def originals() -> list[Original]:
    """Arrays and files of one, two, three and many tiles, with copies, palettes, thumbnails and plain bytes."""
    photo, deep = picture(24, 32), picture(32, 32, 1, np.uint16)
    with tifffile.TiffWriter(pages := io.BytesIO()) as writer:
        for page in deep, deep[:10, :12]:
            writer.write(page, metadata=None)
    thumbnail = b"Exif\0\0" + saved(picture(16, 16), "JPEG")
    return [
        (photo, None),
        (deep, (16, 32)),
        (np.cumsum(np.random.default_rng(0).normal(size=(24, 20)), 1).astype(np.float32), (8, 20)),
        (np.stack([picture(16, 20, 1, seed=seed) for seed in (0, 1, 0, 2, 3, 1)]), (1, 16, 20)),
        ((deep > 2000).astype(np.uint8), (16, 32)),
        (saved(photo, "PNG"), (12, 32)),
        (saved(Image.fromarray(picture(40, 48)).quantize(16), "PNG", compress_level=0), None),
        (saved(picture(48, 64), "JPEG", exif=thumbnail), (32, 64)),
        (pages.getvalue(), None),
        (b"P5 32 32 65535\n" + deep.byteswap().tobytes(), (4, 32)),
        (b"".join(b"line %d\n" % number for number in range(300)), None),
        (random.Random(0).randbytes(700), None),
    ]


def write_all(levels: Sequence[str], old: bool, checkout: Path | None) -> list[bytes]:
    """Each original at each level. Without a checkout, old files are today's streams in the old frames."""
    jobs = [(content, {"level": level, "chunks": chunks}) for level in levels for content, chunks in originals()]
    if old and checkout:
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        line = [sys.executable, "-P", "-c", _OLD_WRITER]
        return pickle.loads(subprocess.check_output(line, input=pickle.dumps(jobs), env=environment))
    blobs = [(pixfold.compress if isinstance(a, bytes) else pixfold.encode)(a, **options) for a, options in jobs]  # type: ignore[arg-type]
    files = (file for file in map(open_packed, blobs) if file.fits_first_version)
    return [file.sealed(first_version=True) for file in files] if old else blobs


def reads_of(path: Path, view: Path | None) -> Reads:
    """Every way to read a file. The names of those that read only some of a picture or file start with "some"."""
    name, system = path.with_suffix(""), fsspec.filesystem("pixfold", skip_instance_cache=True)

    def by_command(*options: str) -> bytes:
        with contextlib.redirect_stderr(io.StringIO()):
            failed = invoke(command, ["decompress", "-fq", str(path), "-o", f"{name}.out", *options], "pixfold")
        if failed:
            raise pixfold.PixfoldError
        return Path(f"{name}.out").read_bytes()

    def pictures() -> list[object]:
        found = pixfold.decode_pictures(path)
        return [[*vars(one.components[0]).values()] if hasattr(one, "components") else one.array for one in found]

    def range_of(start: float, stop: float) -> bytes:
        size = system.size(name) or 1
        return system.cat_file(name, int(start * size), int(stop * size) + 1)

    reads: Reads = {
        "decompress": lambda: pixfold.decompress(path.read_bytes()),
        "verify_file": lambda: pixfold.verify_file(path).sha256,
        "info": lambda: (pixfold.info(path).sha256, pixfold.info(path).parts),
        "decode": lambda: pixfold.decode(path),
        "decode(index=-1)": lambda: pixfold.decode(path, index=-1),
        "decode(region=...)": lambda: pixfold.decode(path, region=...),
        "decode_pictures": pictures,
        "open": lambda: np.asarray(pixfold.open(path)),
        "imageio": lambda: list(imageio.v3.imiter(path)),
        "Pillow": lambda: _through_pillow(path),
        "numcodecs": lambda: numcodecs.get_codec({"id": "pixfold"}).decode(path.read_bytes()),
        "some by region": lambda: pixfold.decode(path, region=np.s_[-3:]),
        "some by open": lambda: pixfold.open(path)[1],
        "some of the start": functools.partial(range_of, 0, 0.01),
        "some of the end": functools.partial(range_of, 0.93, 1),
        "file system": lambda: system.cat_file(name),
        "command": by_command,
        "command --to": functools.partial(by_command, "--to", "npy", "--index", "0"),
    }
    return reads | ({"mount": (view / name.name).read_bytes} if view else {})


def _through_pillow(path: Path) -> bytes:
    with Image.open(path, formats=["PXF"]) as image:
        return image.tobytes()


def outcome(read: Callable[[], object]) -> object:
    """What a read gives, in a form that compares exactly, or None if it refuses."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray):
            return value.shape, value.dtype.str, value.tobytes()
        return list(map(plain, value)) if isinstance(value, list) else value

    with warnings.catch_warnings(action="ignore"), contextlib.suppress(pixfold.PixfoldError, OSError):
        return plain(read())
    return None


def damaged(victim: Victim, kind: str, parity: int, rng: random.Random) -> bytes:
    """A "stream" is altered before its CRC and any parity are computed, as by a faulty memory cell."""
    blob = victim.blob
    if kind == "stream" and (file := open_packed(blob)).streams:
        streams, number = list(file.streams), rng.randrange(len(file.streams))
        streams[number] = streams[number]._replace(data=_flipped(bytes(streams[number].data), rng))
        blob = file._replace(streams=tuple(streams)).sealed(victim.old)
    elif kind == "stream":
        blob = _flipped(blob, rng)
    if parity:
        write_enveloped(written := io.BytesIO(), blob, plan_parity(len(blob), parity))
        blob = written.getvalue()
    if kind == "sector":
        size = rng.choice((8, 64, 512))  # These files are so small that a disk's sector would mostly be all of one.
        start = size * rng.randrange(len(blob) // size + 1)
        return (blob[:start] + bytes(size) + blob[start + size :])[: len(blob)]
    if kind == "tail":
        return blob[: rng.randrange(len(blob))].ljust(rng.choice((0, len(blob), len(blob))), b"\0")
    return _flipped(blob, rng) if kind == "flips" else blob


def _flipped(data: bytes, rng: random.Random) -> bytes:
    changed = bytearray(data)
    for _ in range(rng.choice((1, 1, 3)) if data else 0):
        changed[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
    return bytes(changed)


def trial(count: int, folder: Path, blobs: dict[bool, list[bytes]], view: Path | None = None) -> Counter[str]:
    """How many reads were "right", "refused" and "wrong". `blobs` has the new files and the old."""

    @functools.cache
    def victim_of(old: bool, number: int) -> Victim:
        (path := folder / f"sound-{old}-{number}.pxf").write_bytes(blobs[old][number])
        return Victim(blobs[old][number], old, {name: outcome(read) for name, read in reads_of(path, view).items()})

    counts = Counter[str]()
    for seed in range(count):
        rng, old = random.Random(seed), bool(seed % 2)
        victim, kind = victim_of(old, rng.randrange(len(blobs[old]))), rng.choice(KINDS)
        (path := folder / f"{seed}.pxf").write_bytes(damaged(victim, kind, rng.choice((0, 20)), rng))
        for name, read in reads_of(path, view).items():
            if victim.right[name] is not None:
                found = outcome(read)
                verdict = "refused" if found is None else "right" if found == victim.right[name] else "wrong"
                if verdict == "wrong" and old and kind == "stream" and name.startswith("some"):
                    verdict = "wrong, where version 1 has no check"
                elif verdict == "wrong":
                    print(f"case {seed}, {kind}: {name} is wrong", flush=True)
                counts[verdict] += 1
    return counts


@contextlib.contextmanager
def _mounted(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as view:
        line = [sys.executable, "-m", "pixfold", "mount", str(folder), view]
        with subprocess.Popen(line, stderr=subprocess.DEVNULL) as server:
            try:
                while not os.path.ismount(view):
                    assert server.poll() is None, "the mount failed"
                    time.sleep(0.1)
                yield Path(view)
            finally:
                server.terminate()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--old", type=Path, metavar="CHECKOUT")
    parser.add_argument("--mount", action="store_true", help="also read through a real mount")
    given = parser.parse_args()
    blobs = {old: write_all(OLD_LEVELS if old and given.old else list(LEVELS), old, given.old) for old in (False, True)}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        view = stack.enter_context(_mounted(Path(folder))) if given.mount else None
        counts = trial(given.count, Path(folder), blobs, view)
    print(f"{given.count:,} files, {counts.total():,} reads:", dict(counts))
    return int(bool(counts["wrong"]))


if __name__ == "__main__":
    sys.exit(main())
