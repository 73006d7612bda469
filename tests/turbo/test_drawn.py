import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pixfold.codecs.lanes import choice_ways
from pixfold.codecs.lanes.drawn.coder import code_drawn
from pixfold.codecs.lanes.drawn.sampling import drawn_bits
from pixfold.entropy.range_coder import finish_encoding, start_decoding, start_encoding
from tests.turbo.drawn_cases import drawn_cases, noise
from tests.turbo.plain_drawn import decode_drawn
from tests.turbo.plain_range import PlainRangeDecoder

CASES = drawn_cases()
SIDES = st.sampled_from([1, 2, 3, 5, 9, 14])
TOPS = st.lists(st.sampled_from([1, 2, 7, 255, 256, 1000, 65535]), min_size=1, max_size=4)


def encode(levels, tops, costs=None):
    coder = start_encoding(8 * levels.size + 64)
    code_drawn(coder, levels, tops, costs)
    return finish_encoding(coder)


def decode(stream, shape, tops):
    levels = np.full(shape, 12345, np.uint16)
    code_drawn(start_decoding(stream), levels, tops)
    return levels


def few_coloured(seed, shape, tops, colours):
    rng = np.random.default_rng(seed)
    palette = rng.integers(0, np.add(tops, 1), (colours, len(tops)), dtype=np.uint16)
    return np.ascontiguousarray(palette[rng.integers(0, colours, shape)].transpose(0, 3, 1, 2))


def photo(channels, side):
    ramp = np.add.outer(np.arange(side), np.arange(side)) * 100 // side
    return (ramp + noise("photo", (1, channels, side, side), 12)).astype(np.uint16)


@given(st.integers(0, 999), st.tuples(st.integers(1, 3), SIDES, SIDES), TOPS, st.sampled_from([1, 2, 5, 500]))
def test_both_decoders_restore_any_shape(seed, shape, tops, colours):
    levels = few_coloured(seed, shape, tops, colours)
    stream = encode(levels, tops)
    assert np.array_equal(decode(stream, levels.shape, tops), levels)
    assert np.array_equal(decode_drawn(PlainRangeDecoder(stream), levels.shape, tops), levels)


@pytest.mark.parametrize("name", CASES)
def test_both_decoders_restore_the_cases(name):
    levels, tops = CASES[name]
    stream = encode(levels, tops)
    assert np.array_equal(decode(stream, levels.shape, tops), levels)
    assert np.array_equal(decode_drawn(PlainRangeDecoder(stream), levels.shape, tops), levels)


def test_the_plain_decoder_agrees_where_the_tables_are_largest():
    levels = np.zeros((1, 3, 512, 512), np.uint16)
    levels[..., :64, :72] = CASES["screenshot"][0]
    stream = encode(levels, [255] * 3)
    assert np.array_equal(decode_drawn(PlainRangeDecoder(stream), levels.shape, [255] * 3), levels)


@given(st.binary(max_size=300), st.tuples(st.integers(1, 3), SIDES, SIDES), TOPS)
@example(b"", (1, 1, 14), [1, 2, 2])  # asks whether a sample is 0, so that split - 1 is negative
def test_any_stream_decodes_within_the_tops_and_alike_in_both(stream, shape, tops):
    stream, shape = b"\x7f" + stream, (shape[0], len(tops), *shape[1:])  # Eight bytes of 255 are refused.
    levels = decode(stream, shape, tops)
    assert (levels.max(axis=(0, 2, 3)) <= tops).all()
    assert np.array_equal(decode_drawn(PlainRangeDecoder(stream), shape, tops), levels)


def decode_damaged_streams():
    rng = np.random.default_rng(0)
    thin = [(few_coloured(0, shape, [9, 300], 3), [9, 300]) for shape in [(1, 1, 1), (5, 1, 1), (3, 1, 40), (2, 40, 2)]]
    for levels, tops in [*CASES.values(), *thin]:
        stream = encode(levels, tops, np.empty(levels.shape, np.float32))
        assert np.array_equal(decode(stream, levels.shape, tops), levels)
        for cut in rng.integers(0, len(stream) + 1, 20):
            for tail in b"", rng.bytes(1) + stream[cut + 1 :], rng.bytes(500):
                assert (decode(stream[:cut] + tail, levels.shape, tops).max(axis=(0, 2, 3)) <= tops).all()


def test_damaged_streams_stay_in_bounds():
    script = "from tests.turbo.test_drawn import decode_damaged_streams; decode_damaged_streams()"
    checked = {**os.environ, "PIXFOLD_BOUNDSCHECK": "1"}
    subprocess.run([sys.executable, "-c", script], env=checked, cwd=Path(__file__).parents[2], check=True)


def test_costs_add_up_to_the_stream():
    levels, tops = CASES["screenshot"]
    costs = np.empty(levels.shape, np.float32)
    stream = encode(levels, tops, costs)
    assert stream == encode(levels, tops)
    assert costs.sum() / 8 == pytest.approx(len(stream), abs=8)
    assert costs[..., 22:32, 40:60].mean() > 2 > 0.1 > costs[..., 40:, :].mean()


def test_repeats_are_nearly_free():
    levels, tops = few_coloured(0, (1, 40, 40), [255] * 3, 500), [255] * 3
    alone = len(encode(levels, tops))
    assert len(encode(np.tile(levels, (4, 1, 1, 1)), tops)) < 1.05 * alone
    assert len(encode(np.tile(levels, (1, 1, 2, 2)), tops)) < 1.2 * alone


def test_threads_write_the_same_streams():
    jobs = list(CASES.values()) * 4
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda job: encode(*job), jobs)) == [encode(*job) for job in jobs]


def test_drawings_look_drawn_and_photos_do_not():
    def looks_drawn(levels):
        return choice_ways.looks_drawn(list(levels.swapaxes(0, 1)))

    assert looks_drawn(CASES["screenshot"][0])
    assert looks_drawn(CASES["labels"][0])
    assert looks_drawn(np.tile(CASES["dither"][0], (1, 1, 4, 4)))
    assert looks_drawn(few_coloured(0, (1, 200, 200), [255] * 3, 256))
    assert not looks_drawn(photo(3, 200))
    assert not looks_drawn(photo(1, 200))


@pytest.mark.parametrize(
    "shape", [(1, 30, 30), (1, 300, 300), (5, 64, 64), (1, 1, 9000), (1, 9000, 1), (900, 3, 3), (9000, 1, 1)]
)
def test_the_estimate_is_near_the_size(shape):
    levels = few_coloured(0, shape, [15, 15], 8)
    assert drawn_bits(levels, [15, 15]) == pytest.approx(8 * len(encode(levels, [15, 15])), rel=0.15)


def test_the_estimate_finds_a_small_busy_part():
    levels = np.zeros((1, 3, 600, 600), np.uint16)
    levels[..., 300:396, 200:296] = photo(3, 96)
    assert drawn_bits(levels, [255] * 3) == pytest.approx(8 * len(encode(levels, [255] * 3)), rel=0.25)
