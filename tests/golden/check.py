"""Decode the golden files, and encode fold's and dct's again. Needs only pixfold's own dependencies.

python -m tests.golden.check [--flush-to-zero] [NAME_PREFIX...]
"""

import argparse
import ctypes
import ctypes.util
import hashlib
import json
import platform
import struct
import sys
from pathlib import Path

import numpy as np

import pixfold
from pixfold.container.reader import Reader
from pixfold.runtime.store import SHIPPED_FOLDER, find_model

FOLDER = Path(__file__).parent / "files"
MANIFEST = Path(__file__).parent / "manifest.json"


def entries():
    return json.loads(MANIFEST.read_text())["files"]


def codec_streams(blob):
    """The parts' streams. The LZMA2 tiles before them may differ with liblzma's version, and any of those decodes."""
    reader = Reader(blob)
    count = sum(part.layout.grid.count for part in reader.header.parts)
    return [bytes(frame.stream.data) for frame in reader.frames[len(reader.frames) - count :]]


def check(name, entry):
    blob = (FOLDER / name).read_bytes()
    restored = pixfold.decompress(blob)
    assert hashlib.sha256(restored).hexdigest() == entry["restored"], f"{name} decodes to other bytes"
    if entry["encodes_alike"]:
        info = pixfold.info(blob)
        # The file's own model, which a later one may have replaced as that of its level.
        model = SHIPPED_FOLDER / f"{find_model(bytes.fromhex(info.parts[0].model)).origin}.onnx"
        if info.format == "array":
            again = pixfold.encode(pixfold.decode(blob), verify=False, model=model, **entry["options"])
        else:
            again = pixfold.compress(restored, verify=False, model=model, **entry["options"])
        assert codec_streams(again) == codec_streams(blob), f"{name} encodes to other bytes"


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
    options = parser.parse_args()
    if options.flush_to_zero:
        flush_subnormals_to_zero()
    chosen = {name: entry for name, entry in entries().items() if name.startswith(tuple(options.prefixes))}
    for name, entry in chosen.items():
        check(name, entry)
        print(f"ok {name}", flush=True)
    print(f"{len(chosen)} golden files agree on {platform.machine()}")
    return not chosen


if __name__ == "__main__":
    sys.exit(main())
