"""Decode the golden files, and encode some of them again. Needs only pixfold's own dependencies.

python -m tests.golden.check [--flush-to-zero] [--decode-only] [NAME_PREFIX...]
"""

import argparse
import ctypes
import ctypes.util
import functools
import hashlib
import importlib.util
import io
import json
import platform
import struct
import sys
from pathlib import Path

import numpy as np

import pixfold
from pixfold.container.reader import Reader
from pixfold.onnx.store import SHIPPED_FOLDER, find_model

FOLDER = Path(__file__).parent / "files"
MANIFEST = Path(__file__).parent / "manifest.json"  # What each file decodes to. An entry never changes.
ENCODINGS = Path(__file__).parent / "encodings.json"  # What today's encoder writes. A better one may renew these.
# These hold pictures that the first two releases listed in another order, or as they stored them, or not at all.
RELISTED = {
    "recipe-code-raw-cr2.pxf": ["JPEG", (12, 28)],
    "recipe-code-rice-floats.pxf": ["kept"],
    "recipe-jpeg-arithmetic.pxf": ["kept", "JPEG"],
    "recipe-tiff-mixed-pages.pxf": [(8, 21), (5, 6, 3), (8, 21)],
    "recipe-tiff-woven-pages.pxf": [(8, 21), (5, 6, 3), (8, 21)],
}


def entries():
    return json.loads(MANIFEST.read_text())["files"]


@functools.cache
def encodings():
    return json.loads(ENCODINGS.read_text())


def digest(*items):
    """A hash of bytes, arrays, and anything that JSON can write."""
    hashed = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            hashed.update(json.dumps([item.shape, item.dtype.descr]).encode())
            item = item.tobytes()
        hashed.update(item if isinstance(item, bytes) else json.dumps(item).encode())
    return hashed.hexdigest()


def decoded(blob, as_stored=False):
    """A hash of what `decode` and `decode_pictures` give, or else of the pictures as the recipe stores them."""
    items = []
    pictures = Reader(blob).decoded_recipe().pictures() if as_stored else pixfold.decode_pictures(blob)
    for index, picture in enumerate(pictures):
        if hasattr(picture, "components"):
            items += [x for one in picture.components for x in (one.blocks, one.steps, [one.vertical, one.horizontal])]
        elif hasattr(picture, "reason"):
            items += [["kept", picture.name, picture.reason]]
        else:
            meaning = [picture.axes, picture.colour, picture.alpha, picture.maximum, picture.transparent]
            items += [picture.array if as_stored else pixfold.decode(blob, index=index), meaning, *picture.palettes]
    return digest(*items)


def listed(blob):
    kinds = {"Coefficients": "JPEG", "Kept": "kept"}
    return [kinds.get(type(picture).__name__) or picture.shape for picture in pixfold.decode_pictures(blob)]


def encoded_again(blob, restored, options):
    """A hash of the parts' streams. The LZMA2 tiles before them may differ with liblzma's version."""
    info = pixfold.info(blob)
    # The file's own model, which a later one may have replaced as that of its level.
    model = (own := info.parts[0].model) and SHIPPED_FOLDER / f"{find_model(bytes.fromhex(own)).origin}.onnx"
    if info.format == "array":
        reader = Reader(pixfold.encode(np.load(io.BytesIO(restored)), verify=False, model=model, **options))
    else:
        reader = Reader(pixfold.compress(restored, verify=False, model=model, **options))
    tiles, copies = range(reader.header.first_tile(0), reader.tile_count), dict(reader.header.copies)
    return digest(*(bytes(reader.stream(tile).data) for at, tile in enumerate(tiles) if at not in copies))


def check(name, entry, encode=True):
    blob = (FOLDER / name).read_bytes()
    assert digest(blob) == entry["file"], f"{name} has been changed"
    restored = pixfold.decompress(blob)
    assert digest(restored) == entry["restored"], f"{name} decompresses to other bytes"
    if "decoded" in entry:
        # Only h5py can list the data sets of an HDF5 file without a catalogue.
        unlisted = name.startswith("recipe-hdf5") and not importlib.util.find_spec("h5py")
        assert decoded(blob, unlisted or name in RELISTED) == entry["decoded"], f"{name} decodes to other pictures"
        assert name not in RELISTED or listed(blob) == RELISTED[name], f"{name} lists other pictures"
    if encode and (pinned := encodings().get(name)):
        assert encoded_again(blob, restored, pinned["options"]) == pinned["streams"], f"{name} encodes to other bytes"


def flush_subnormals_to_zero():
    """Do to this thread what loading a library built with -ffast-math does."""
    libm, state = ctypes.CDLL(ctypes.util.find_library("m")), ctypes.create_string_buffer(64)
    offset, bits = {"x86_64": (28, 0x8040), "aarch64": (0, 1 << 24)}[platform.machine()]  # In glibc's fenv_t.
    libm.fegetenv(state)
    struct.pack_into("<I", state, offset, struct.unpack_from("<I", state, offset)[0] | bits)
    libm.fesetenv(state)
    assert np.float32(1e-30) * np.float32(1e-10) == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--flush-to-zero", action="store_true")
    parser.add_argument("--decode-only", action="store_true")
    options = parser.parse_args()
    if options.flush_to_zero:
        flush_subnormals_to_zero()
    known = entries()
    chosen = {name: known[name] for prefix in options.prefixes for name in known if name.startswith(prefix)}
    for name, entry in chosen.items():
        check(name, entry, not options.decode_only)
        print(f"ok {name}", flush=True)
    print(f"{len(chosen)} golden files agree on {platform.machine()}")
    return not chosen


if __name__ == "__main__":
    sys.exit(main())
