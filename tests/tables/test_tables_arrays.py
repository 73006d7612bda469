import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import pixfold
from pixfold.codecs.tables.codec import TablesCodec
from tests.fold.test_fold_arrays import DTYPES, patterned_bits
from tests.golden.makers import tables, turbo
from tests.tables.plain_decoder import decode_tile
from tests.tables.tiles import as_tile, only_tile, walk
from tests.turbo.test_turbo_arrays import GREY, PHOTO

CODEC = TablesCodec()


def size(array, level="instant", **options):
    return len(pixfold.encode(array, level=level, **options))


@pytest.fixture
def never_drawn(monkeypatch):
    for target, value in turbo.NETWORK.items():
        monkeypatch.setattr(target, value)


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=12)
@given(shape=arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=24), seed=st.integers(0, 999))
def test_any_array_comes_back(never_drawn, dtype, shape, seed):
    array = patterned_bits(seed, shape, dtype)
    restored = pixfold.decode(pixfold.encode(array, level="instant", verify=False))
    assert (restored.shape, restored.dtype, restored.tobytes()) == (array.shape, array.dtype, array.tobytes())


TILES = {
    "dtype": st.sampled_from(["u1", "i1", "u2", "i2", "i4", "f4"]),
    "grain": st.sampled_from([0.1, 1, 30, 2000]),
    "seed": st.integers(0, 999),
}


@settings(max_examples=300)
@given(shape=st.tuples(st.integers(1, 3), st.integers(1, 4), st.integers(1, 100), st.integers(1, 140)), **TILES)
def test_planes_of_any_shape_and_noise_come_back(never_drawn, shape, dtype, grain, seed):
    restored = np.zeros_like(tile := walk(shape, dtype, grain, seed))
    if stream := CODEC.encode(tile):
        CODEC.decode(stream, restored)
        assert restored.tobytes() == tile.tobytes()


@settings(max_examples=12)
@given(rows=st.sampled_from([1, 4, 30, 31, 32, 33, 34, 64]), columns=st.sampled_from([1, 3, 20, 59, 60, 71]), **TILES)
def test_the_plain_decoder_agrees(never_drawn, monkeypatch, rows, columns, dtype, grain, seed):
    monkeypatch.setattr(TablesCodec, "effort", CODEC.effort._replace(tap_bits=-1.0))
    if stream := CODEC.encode(tile := walk((1, 2, rows, columns), dtype, grain, seed)):
        assert decode_tile(stream, tile.shape, tile.dtype).tobytes() == tile.tobytes()


def test_a_photo_comes_near_turbo_and_takes_the_direct_form():
    assert size(PHOTO) < 1.06 * size(PHOTO, "turbo")
    assert CODEC.encode(as_tile(PHOTO))[0] == CODEC.encode(as_tile(GREY.astype(np.int16) - 99))[0] == 0


def test_the_same_picture_costs_the_same_in_any_guise():
    for guise in np.dstack([GREY] * 3), GREY.astype("u2") * 257, GREY.astype("i8") - 99, np.stack([GREY] * 6):
        assert size(guise) <= size(GREY) + 32
    assert size(np.dstack([PHOTO, np.full_like(GREY, 255)])) <= size(PHOTO) + 4


@pytest.mark.parametrize("spread", [0.7, 1.5, 20, 3000, 200_000])
def test_gaussian_noise_costs_its_entropy_at_any_depth(spread):
    noise = np.random.default_rng(0).normal(0, spread, (256, 256)).round().astype(np.int32)
    assert 8 * size(noise) / noise.size < np.log2(np.sqrt(2 * np.pi * np.e * (spread**2 + 1 / 12))) + 0.1


def test_smooth_numbers_beyond_16_bits_keep_their_low_bits_modelled():
    y, x = np.indices((256, 256))
    noise = np.random.default_rng(0).normal(0, 3, y.shape).round()
    assert size((y * 3000 + x * 40 + noise).astype(np.int32)) < 1.3 * size(noise.astype(np.int32))


def test_green_that_was_interpolated_from_red_two_samples_away_is_nearly_free():
    red = GREY // 2
    other = np.pad(red, 2, "edge").astype(int)
    green = (other[4:, 2:-2] + other[2:-2, 4:] >> 1).astype(np.uint8)
    assert size(np.stack([red, green]), axes="CYX") < 1.3 * size(red)


@pytest.mark.parametrize("array", [PHOTO, np.dstack([PHOTO, GREY // 128]), turbo.floats("f4")], ids=range(3))
def test_the_bit_costs_add_up_to_the_stream(array):
    costs = np.zeros((tile := as_tile(array)).shape, np.float32)
    stream = CODEC.encode(tile, costs)
    assert stream == CODEC.encode(tile)
    assert 0 < len(stream) - costs.sum() / 8 < 400


def test_what_was_coded_before_leaves_no_trace():
    first = pixfold.encode(PHOTO[:63, :70], level="instant")
    size(tables.swelling(16)), size(PHOTO[::-1])
    assert pixfold.encode(PHOTO[:63, :70], level="instant") == first


def test_the_bytes_do_not_depend_on_the_threads():
    assert len({pixfold.encode(PHOTO, level="instant", chunks=(64, 64, 3), threads=count) for count in (1, 4)}) == 1


def damage():
    """Decode damaged streams of both forms. Returns how many were refused."""
    rng, refused = np.random.default_rng(0), 0
    for name in "small", "mosaic", "plate", "floats", "outliers", "swelling", "stack", "200x2", "slope":
        stream, tile = only_tile(f"tables-{name}.pxf")
        for trial in range(300):
            damaged = bytearray(stream)
            damaged[rng.integers(min(120, len(stream)) if trial % 3 else len(stream))] ^= 1 << trial % 8
            if trial % 10 == 0:
                damaged[rng.integers(len(stream)) if trial % 20 else 9 :] = rng.bytes(rng.integers(4) * 50)
            try:
                CODEC.decode(damaged, np.zeros_like(tile))
            except pixfold.DamagedFileError:
                refused += 1
    return refused


def test_damaged_streams_stay_in_bounds_and_are_mostly_refused():
    script = "from tests.tables.test_tables_arrays import damage; assert damage() > 1800"
    command, checked = [sys.executable, "-W", "error::RuntimeWarning", "-c", script], {"PIXFOLD_BOUNDSCHECK": "1"}
    subprocess.run(command, cwd=Path(__file__).parents[2], env=os.environ | checked, check=True)


def test_a_photo_with_a_flat_border_is_not_drawn_and_a_drawing_is():
    framed, chart = np.pad(GREY, 30), np.kron(GREY[::8, ::8], np.ones((8, 8), np.uint8))
    assert CODEC.encode(as_tile(framed))[0] == 0
    assert size(chart) <= size(chart, "turbo")


@pytest.mark.parametrize("channels", [3, 4])
def test_colour_tiles_are_cut_from_and_pasted_to_their_own_places(channels):
    picture = np.dstack([PHOTO, GREY.T])[:150, :, :channels].copy()
    blob = pixfold.encode(picture, level="instant", chunks=(70, 83, channels), verify=False)
    assert blob == pixfold.encode(np.asfortranarray(picture), level="instant", chunks=(70, 83, channels))
    assert np.array_equal(pixfold.decode(blob), picture)
    assert np.array_equal(pixfold.decode(pixfold.encode(picture, level="instant")), picture)


@pytest.mark.parametrize("kind", ["stretched", "comb", "plate", "filled"])
def test_a_glance_does_not_pass_over_levels_that_pay(kind, monkeypatch):
    rng = np.random.default_rng(0)
    array = {
        "stretched": (GREY // 2 * 1.3).astype("u1"),
        "comb": (GREY.astype("i2") * 5 + (rng.random(GREY.shape) < 0.002) * 2 - 99).astype("i2"),
        "plate": turbo.plate(),
        "filled": np.where(GREY > 150, -30000, GREY.astype("i2")).astype("i2"),
    }[kind]
    glanced = size(array)
    monkeypatch.setattr(TablesCodec, "effort", CODEC.effort._replace(glances=False))
    assert glanced == size(array) and CODEC.encode(as_tile(array))[0] == 1
