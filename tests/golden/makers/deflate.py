"""Every imitation of a deflate encoder, and both ways to correct one. Each stream is a strip of a TIFF file."""

import zlib

import imagecodecs
import numpy as np
from zlib_ng import zlib_ng

from fuzz.seeds import saved
from pixfold.formats.deflate.emulation import FAR_TRIPLES, Encoder, Imitation
from pixfold.formats.deflate.identify import identify, predict
from tests.formats.checks import noise
from tests.formats.makers import tiff
from tests.formats.test_deflate import pinned_plain
from tests.formats.wayward_deflate import wayward_stream
from tests.golden.makers import Case

PREDICT = "pixfold.formats.deflate.step.DeflateUnpacker._predict"
WORTH_WEIGHING = "pixfold.formats.deflate.identify._WORTH_WEIGHING"
ROW_BYTES = 500


def strips(name, streams, imitation=None, weighed=None):
    """The encoder searches afresh for each strip, unless it is given an imitation."""
    rows = len(zlib.decompress(streams[0])) // ROW_BYTES
    shape = {"shape": (rows * len(streams), ROW_BYTES), "dtype": np.uint8, "rowsperstrip": rows}
    forced = {PREDICT: lambda _, stream: predict(stream, imitation) if imitation else identify(stream, ROW_BYTES)}
    forced |= {} if weighed is None else {WORTH_WEIGHING: -1000 if weighed else 1000}
    return Case(f"recipe-deflate-{name}", tiff(iter(streams), compression="zlib", **shape), forced=forced)


def by_rows(plain, compressor, flush=None):
    rows = [plain[start : start + ROW_BYTES] for start in range(0, len(plain), ROW_BYTES)]
    pieces = [compressor.compress(row) + (compressor.flush(flush) if flush else b"") for row in rows]
    return b"".join(pieces) + compressor.flush()


def many_matches():
    """Short words fill blocks with matches. Rare letters come and go, so a block's start sets its least length."""
    random = np.random.default_rng(0)
    words = [bytes(random.integers(0, 60, 3 + n % 2, np.uint8)) for n in range(200)]
    rare = [bytes(range(100, 130)), b""]
    text = b"".join(words[n] + rare[place % 2300 > 0] for place, n in enumerate(random.integers(200, size=9700)))
    return [imagecodecs.deflate_encode((text * 11)[start:][:300_000], 2) for start in range(0, 8000, 2000)]


def cases():
    plain = pinned_plain()[:70_000]  # The window slides.
    short = plain[:12_000]
    for name, library in ("zlib", zlib), ("zlib-ng", zlib_ng):
        settings = [(level, 8, 15, 8, 0) for level in range(10)] + [(level, 8, 15, 9, 1) for level in (4, 6, 9)]
        yield strips(name, [by_rows(plain, library.compressobj(*each)) for each in settings])
    others = [(6, 8, 15, 8, zlib.Z_RLE), (6, 8, 15, 8, zlib.Z_HUFFMAN_ONLY), (6, 8, 15, 8, zlib.Z_FIXED), (9, 8, 10, 2)]
    flushed = by_rows(short, zlib.compressobj(), zlib.Z_SYNC_FLUSH)
    tails = [zlib.compress(short) + b"more"]
    yield strips("strategies", [*(by_rows(short, zlib.compressobj(*each)) for each in others), flushed, *tails])
    yield strips("far-triples", [zlib.compress(short)], Imitation(Encoder.ZLIB, 6, FAR_TRIPLES), weighed=False)
    yield strips("libdeflate", [imagecodecs.deflate_encode(plain, level) for level in range(2, 10)])
    # Repeats from beyond the window, which cost the golden file nothing, and fill libdeflate's longest blocks.
    even = bytes(np.random.default_rng(0).integers(0, 256, (300, 4), np.uint8)[noise(0, 8500, "u2", 300)])
    yield strips("libdeflate-long", [imagecodecs.deflate_encode(even * 10, level) for level in (2, 6)])
    yield strips("libdeflate-many-matches", many_matches())
    optimised = [imagecodecs.deflate_encode(plain[:40_000], 12), imagecodecs.zopfli_encode(plain[:40_000])]
    yield strips("weighed", optimised, weighed=True)
    for name, weighed in ("wayward", False), ("wayward-weighed", True):
        yield strips(name, [wayward_stream(seed, 3000)[1] for seed in range(4)], weighed=weighed)
    skewed = b"".join(bytes([n]) * round(1.7**n) for n in range(19))[:32_000]  # Its code would pass 15 bits.
    literals = by_rows(skewed, zlib.compressobj(6, 8, 15, 9, zlib.Z_HUFFMAN_ONLY))
    yield strips("length-limit", [literals])
    runs = b"".join(bytes([n % 7]) * (20 + n) for n in range(200))[:20_000]  # A code of one distance.
    yield strips(
        "libdeflate-runs",
        [by_rows(runs, zlib.compressobj(6, 8, 15, 8, zlib.Z_RLE))],
        Imitation(Encoder.LIBDEFLATE, 2),
        weighed=False,
    )
    yield strips("length-limit-libdeflate", [literals], Imitation(Encoder.LIBDEFLATE, 2), weighed=True)
    # Few letters give second candidates that are longer, and repeats give first ones that are long enough.
    fastest = runs[:3000] + noise(0, 2000, "u1", 3).tobytes() + short[:5000]
    yield strips("libdeflate-fastest", [imagecodecs.deflate_encode(fastest, 1), zlib.compress(fastest)])
    yield strips("libdeflate-fastest-long", [imagecodecs.deflate_encode(plain + even[:33_000] * 2, 1)])
    yield Case(
        "recipe-gzip-libdeflate-fastest",
        imagecodecs.gzip_encode(saved(np.frombuffer(fastest, np.uint8).reshape(100, 100), "PPM"), 1),
    )
