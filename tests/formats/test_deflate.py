import hashlib
import zlib

import imagecodecs
import numpy as np
import pytest
from zlib_ng import zlib_ng

from pixfold.errors import DamagedFileError
from pixfold.formats.deflate import identify
from pixfold.formats.deflate.emulation import FAR_TRIPLES, FILTERED, LEVELS, WEIGHED, Encoder, Imitation
from pixfold.formats.deflate.parse import SLACK
from pixfold.formats.deflate.step import Deflate, DeflateUnpacker, inflate
from pixfold.formats.recipe import NotModelledError
from pixfold.formats.steps.arrays import Image
from pixfold.parts import Samples
from tests.formats.checks import noise, scene
from tests.formats.wayward_deflate import wayward_stream

ROW_BYTES = 600
PLAIN = np.diff(scene(0, 240), axis=1, prepend=np.uint8(0)).tobytes()  # Enough to slide the window twice.


def source(plain):
    return Image(Samples(np.frombuffer(plain, np.uint8), "X"))


def recreate(*streams, size=None):
    """The step for streams of equal plain size, after a check that it makes them again."""
    size, unpacker = size or len(zlib.decompress(streams[0])), DeflateUnpacker(ROW_BYTES)
    plain = b"".join(unpacker.unpack(stream, size).tobytes() for stream in streams)
    step = unpacker.step(source(plain), (size,))
    assert b"".join(step.join()) == b"".join(streams)
    return step


def by_rows(compressor, flush=None):
    rows = [PLAIN[start : start + ROW_BYTES] for start in range(0, len(PLAIN), ROW_BYTES)]
    pieces = [compressor.compress(row) + (compressor.flush(flush) if flush else b"") for row in rows]
    return b"".join(pieces) + compressor.flush()


@pytest.mark.parametrize("strategy", [zlib.Z_DEFAULT_STRATEGY, zlib.Z_FILTERED])
@pytest.mark.parametrize("level", range(10))
@pytest.mark.parametrize("library", [zlib, zlib_ng], ids=["zlib", "zlib-ng"])
def test_zlib_and_zlib_ng_are_nearly_free_at_every_level(library, level, strategy):
    stream = by_rows(library.compressobj(level, memLevel=8 + strategy, strategy=strategy))
    assert len(recreate(stream).corrections) <= 24


@pytest.mark.parametrize(
    "settings",
    [(6, 8, 15, 8, zlib.Z_RLE), (6, 8, 15, 8, zlib.Z_HUFFMAN_ONLY), (6, 8, 15, 8, zlib.Z_FIXED), (9, 8, 10, 5, 0)],
)
def test_other_strategies_and_small_windows_are_nearly_free(settings):
    assert len(recreate(by_rows(zlib.compressobj(*settings))).corrections) <= 24


@pytest.mark.parametrize(("library", "level"), [(zlib, 4), (zlib, 6), (zlib, 9), (zlib_ng, 7), (zlib_ng, 9)])
def test_a_screenshots_runs_are_predicted_token_for_token(library, level):
    """Long runs cross the window's end, and the marks between them return after over 64 KiB."""
    random, plain = np.random.default_rng(level), np.zeros(400_000, np.uint8)
    for start in random.integers(0, len(plain) - 600, 900):
        plain[start : start + random.integers(1, 600)] = random.choice([0, 0, 255])
        plain[start : start + 9] = random.integers(0, 6, 9)
    stream = library.compress(plain, level)
    assert identify.identify(inflate([stream], len(stream), len(plain)), 0).misses == 0


@pytest.mark.parametrize("level", range(1, 10))
def test_libdeflate_is_nearly_free_below_its_optimising_levels(level):
    assert len(recreate(imagecodecs.deflate_encode(PLAIN, level)).corrections) <= 32


@pytest.mark.parametrize(
    "encode",
    [
        lambda plain: imagecodecs.deflate_encode(plain, 12),
        lambda plain: imagecodecs.zopfli_encode(plain, numiterations=2),
    ],
    ids=["libdeflate", "zopfli"],
)
def test_optimising_encoders_cost_a_few_percent(encode):
    stream = encode(PLAIN)
    step = recreate(stream)
    assert step.imitations[0].options & WEIGHED
    assert len(step.corrections) < 0.05 * len(stream)


def test_a_flush_after_every_row_comes_back():
    stream = by_rows(zlib.compressobj(), zlib.Z_SYNC_FLUSH)
    assert len(recreate(stream).corrections) < 0.05 * len(stream)


@pytest.mark.parametrize("weighed", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_any_valid_stream_comes_back(monkeypatch, seed, weighed):
    monkeypatch.setattr(identify, "_WORTH_WEIGHING", -1000 if weighed else 1000)
    plain, stream = wayward_stream(seed, [1, 5, 700, 3000, 40_000][seed % 5])
    assert zlib.decompress(stream) == plain
    step = recreate(stream)
    assert step.source.array().tobytes() == plain
    assert bool(step.imitations[0].options & WEIGHED) == weighed


def test_streams_of_one_step_may_have_different_encoders():
    plain = PLAIN[60_000:90_000]
    streams = [zlib.compress(plain, 9), imagecodecs.deflate_encode(plain, 12), zlib.compress(plain, 1)]
    assert len(recreate(*streams, *streams).imitations) >= 3


def test_stored_blocks_among_others_keep_the_prediction_in_step():
    plain = PLAIN[:50_000] + noise(0, 60_000).tobytes() + PLAIN[50_000:]
    assert len(recreate(zlib.compress(plain)).corrections) <= 32


@pytest.mark.parametrize("ending", [b"", b"\0\0\0\0", b"and more than a checksum"])
def test_a_missing_or_wrong_checksum_is_kept(ending):
    assert recreate(zlib.compress(b"abcabcabc")[:-4] + ending, size=9).tails == (ending,)


@pytest.mark.parametrize(
    ("stream", "size", "reason"),
    [
        (zlib.compress(PLAIN)[:500], len(PLAIN), "cut short"),
        (zlib.compress(PLAIN), len(PLAIN) - 1, "holds more"),
        (zlib.compress(PLAIN), len(PLAIN) + 1, "ends before"),
        (zlib.compress(b"a"), 1 << 40, "damaged"),
        (b"\x78\x9c" + b"\0\0\0\xff\xff" * 2000, 1, "too many blocks"),
        (b"", 1, "damaged"),
    ],
    ids=range(6),
)
def test_a_stream_that_does_not_fit_is_refused_with_its_reason(stream, size, reason):
    with pytest.raises(NotModelledError, match=reason):
        DeflateUnpacker().unpack(stream, size)


def pinned_plain():
    """Runs, copies and noise from a generator that no library's release can change."""
    state, plain = 1, bytearray(b"\0")
    while len(plain) < 150_000:
        state = (state * 6364136223846793005 + 1442695040888963407) % (1 << 64)
        kind, length, distance = state >> 61, (state >> 50) % 300 + 1, (state >> 30) % min(len(plain), 33_000) + 1
        if kind < 5:
            plain += bytes((state >> 20 + 5 * place) % (4 << kind) for place in range(6))
        else:
            for _ in range(length >> (state >> 25) % 7):
                plain.append(plain[-1 if kind == 7 else -distance])
    return bytes(plain)


def test_every_imitation_predicts_what_it_did_when_files_were_written():
    plain, digests = np.frombuffer(pinned_plain() + bytes(SLACK), np.uint8).copy(), {}
    for encoder, levels in LEVELS.items():
        digest = hashlib.sha256()
        for level in levels:
            for settings in (), (FILTERED, 9, 15, 1001), (FAR_TRIPLES, 3, 10, 7):
                digest.update(Imitation(encoder, level, *settings).predict(plain, len(plain) - SLACK))
        digests[encoder.name] = digest.hexdigest()[:16]
    assert digests == {
        "LITERALS": "eb452a1c2382a436",
        "RUNS": "4fa1adbb7f48c107",
        "ZLIB": "61282e917f20796d",
        "ZLIB_NG": "6aa2b83e68429176",
        "LIBDEFLATE": "86e56dc9839a8d7a",
    }


@pytest.mark.parametrize(
    ("imitation", "expected"),
    [
        (Imitation(Encoder.ZLIB, 6, FILTERED), "6151d19c4a89d937"),
        (Imitation(Encoder.LIBDEFLATE, 6), "10d579ca0855acb9"),
    ],
)
def test_without_corrections_the_step_is_an_encoder_whose_output_never_changes(imitation, expected):
    plain = pinned_plain()
    stream = b"".join(Deflate(source(plain), (), (imitation,)).join())
    assert zlib.decompress(stream) == plain
    assert hashlib.sha256(stream).hexdigest()[:16] == expected


@pytest.mark.parametrize(("options", "expected"), [(0, "d890bef35eefb786"), (WEIGHED, "670dc8a8d64481b2")])
def test_corrections_are_coded_as_they_were_when_files_were_written(monkeypatch, options, expected):
    stream = b"".join(Deflate(source(pinned_plain()), (), (Imitation(Encoder.LIBDEFLATE, 9, 0, 5),)).join())
    wrong = Imitation(Encoder.ZLIB, 4, options)
    monkeypatch.setattr(DeflateUnpacker, "_predict", lambda _, inflated: identify.predict(inflated, wrong))
    monkeypatch.setattr(identify, "_WORTH_WEIGHING", -1000 if options else 1000)
    assert hashlib.sha256(recreate(stream).corrections).hexdigest()[:16] == expected


def test_only_the_extended_step_takes_libdeflates_level_1():
    step = recreate(imagecodecs.deflate_encode(PLAIN, 1))
    assert step.ID == 16 and recreate(zlib.compress(PLAIN, 1)).ID == 11
    with pytest.raises(DamagedFileError, match="deflate settings"):
        list(Deflate(step.source, step.sizes, step.imitations, step.corrections).join())
