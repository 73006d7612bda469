import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import pixfold
from pixfold.codecs.lanes import choice_ways
from pixfold.codecs.turbo.codec import make_codec
from pixfold.onnx.store import shipped_model
from tests.fold.test_fold_arrays import DTYPES, patterned_bits
from tests.golden.makers import turbo as made
from tests.turbo.plain_decoder import decode_tile

PHOTO = skimage.data.astronaut()[60:252, 150:342]
GREY = PHOTO[..., 1]


def size(array, **options):
    return len(pixfold.encode(array, level="turbo", **options))


def turbo():
    return make_codec(shipped_model("turbo"), "cpu")


@pytest.fixture
def network_only(monkeypatch):
    for target, value in made.NETWORK.items():
        monkeypatch.setattr(target, value)


def assert_comes_back(array):
    restored = pixfold.decode(pixfold.encode(array, level="turbo", verify=False))
    assert (restored.shape, restored.dtype, restored.tobytes()) == (array.shape, array.dtype, array.tobytes())


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=12)
@given(shape=arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=40), seed=st.integers(0, 999))
def test_any_array_comes_back_by_the_network(network_only, dtype, shape, seed):
    assert_comes_back(patterned_bits(seed, shape, dtype))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i4", "u8"])
@given(data=st.data())
def test_extreme_numbers_among_smooth_ones_come_back(network_only, dtype, data):
    scale = 2.0 ** data.draw(st.integers(-150, 130) if dtype[0] == "f" else st.integers(0, 8 * int(dtype[1]) - 10))
    with np.errstate(all="ignore"):
        array = ((GREY[:20, :30] + np.random.default_rng(0).random((20, 30)) - 90 * (dtype[0] != "u")) * scale).astype(
            dtype
        )
    odd = data.draw(arrays.arrays(dtype, st.integers(0, 40)))
    array.flat[: 13 * len(odd) : 13] = odd
    tile = array[None, None]
    restored = np.zeros_like(tile)
    stream = turbo().encode(tile)
    turbo().decode(stream, restored)
    assert restored.tobytes() == array.tobytes()


@settings(max_examples=8)
@given(
    shape=st.tuples(
        st.integers(1, 2), st.integers(1, 3), st.sampled_from([1, 4, 32, 37]), st.sampled_from([1, 3, 20, 63])
    ),
    dtype=st.sampled_from(["u1", "i2", "f4"]),
    seed=st.integers(0, 99),
)
def test_the_plain_decoder_agrees(network_only, shape, dtype, seed):
    tile = (np.random.default_rng(seed).normal(0, 2, shape).cumsum(3) * 2 + 100).clip(0, 255).astype(dtype)
    if stream := turbo().encode(tile):
        assert decode_tile(stream, shape, tile.dtype, shipped_model("turbo").weights).tobytes() == tile.tobytes()


def test_the_same_picture_costs_the_same_in_any_guise():
    assert abs(size(np.moveaxis(PHOTO, 2, 0)) - size(PHOTO)) <= 2
    for guise in (
        np.dstack([GREY] * 3),
        GREY.astype(np.uint16) * 257,
        GREY.astype(np.int64) - 99,
        np.stack([GREY] * 6),
    ):
        assert size(guise) <= size(GREY) + 32
    assert size(GREY / np.float32(255)) <= size(GREY) * 1.05
    assert size(np.full((300, 300, 3), 7, np.uint8)) < 62


@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
def test_noise_grows_by_no_more_than_the_header(dtype):
    noise = np.frombuffer(np.random.default_rng(0).bytes(8 * 4096), dtype).reshape(64, -1)
    assert size(noise) <= noise.nbytes + 54


@pytest.mark.parametrize("spread", [1.5, 20, 3000])
def test_gaussian_noise_costs_its_entropy_at_any_depth(spread):
    noise = np.random.default_rng(0).normal(0, spread, (256, 256)).round().astype(np.int32)
    assert 8 * size(noise) / noise.size < np.log2(np.sqrt(2 * np.pi * np.e * (spread**2 + 1 / 12))) + 0.15


def test_floats_around_zero_cost_their_entropy_and_missing_ones_nothing():
    noise = np.random.default_rng(0).normal(0, 1, (256, 256)).astype(np.float32)
    entropy = np.log2(np.sqrt(2 * np.pi * np.e)) - np.log2(np.spacing(np.abs(noise))).mean()
    assert 8 * size(noise) / noise.size < entropy + 0.2
    noise[128:] = np.nan
    assert 8 * size(noise) / noise.size < entropy / 2 + 0.2


def test_a_mosaic_costs_no_more_than_its_four_planes():
    y, x = np.indices(GREY.shape)
    mosaic = (
        PHOTO[y, x, y % 2 + x % 2] * (4 - y % 2 - x % 2) + np.random.default_rng(0).integers(0, 4, GREY.shape)
    ).astype("u2")
    assert size(mosaic) < sum(size(mosaic[row::2, column::2]) for row in (0, 1) for column in (0, 1))


def test_slices_use_their_neighbours():
    noise = np.random.default_rng(0).integers(0, 2, (4, *PHOTO.shape), np.uint8)
    for stack in (GREY // 2 + noise[..., 0], PHOTO // 2 + noise):
        assert size(stack) < 0.85 * sum(map(size, stack))


def test_a_lattice_of_colours_gains_from_a_palette(network_only, monkeypatch):
    red, green, blue = np.moveaxis(PHOTO // 2, 2, 0).astype(np.int64)
    lattice = np.dstack([red, green, blue + (red + green - blue) % 4]).astype(np.uint8)
    with_palette = size(lattice)
    monkeypatch.setattr("pixfold.codecs.lanes.choice_planes.PALETTE_TOP", 0)
    assert with_palette < 0.9 * size(lattice)


def test_values_that_move_in_fixed_steps_cost_little_more_than_the_steps():
    plate = made.plate()
    assert size(plate) < 1.5 * plate.size * np.log2(5) / 8


@pytest.mark.parametrize("dtype", ["u2", "i2", "f2"])
def test_a_few_values_between_a_combs_teeth_cost_only_themselves(dtype):
    rng = np.random.default_rng(0)
    comb = rng.normal(0, 6, (300, 300)).round() * 5 + (dtype == "u2") * 500
    mended = comb + (rng.random(comb.shape) < 0.002) * rng.integers(1, 5, comb.shape)
    assert size(mended.astype(dtype)) < 1.02 * size(comb.astype(dtype))


def test_each_channel_takes_the_way_that_suits_it():
    mask, colours = (GREY > 100).astype(np.uint8), list(np.moveaxis(PHOTO[None], 3, 0))
    assert choice_ways.choose_ways([*colours, mask[None]], [255, 255, 255, 1])[0] == [3]
    assert choice_ways.choose_ways([channel // 64 for channel in colours], [3, 3, 3])[0] == [0, 1, 2]
    assert size(np.tile(PHOTO[:24, :24] // 32, (8, 8, 1))) < 2 * size(PHOTO[:24, :24] // 32)


@pytest.mark.parametrize("array", [PHOTO, np.dstack([PHOTO, GREY // 128]), made.floats("f4")[..., None]], ids=range(3))
def test_the_bit_costs_add_up_to_the_stream(array):
    tile = np.moveaxis(array, 2, 0)[None].copy()
    costs = np.zeros(tile.shape, np.float32)
    stream = turbo().encode(tile, costs)
    assert stream == turbo().encode(tile)
    assert 0 < len(stream) - costs.sum() / 8 < 300


def test_what_was_coded_before_leaves_no_trace():
    first = pixfold.encode(made.outliers(), level="turbo")
    size(made.wave(90, 90, 1 << 22, 1 << 20))
    assert pixfold.encode(made.outliers(), level="turbo") == first


def damage():
    """Decode damaged streams of each kind of channel. Returns how many were refused."""
    rng, refused = np.random.default_rng(0), 0
    tiles = [np.moveaxis(made.film()[:40], 2, 0)[None], made.stack(), made.plate()[None, None], made.comb()[None, None]]
    for tile in [*tiles, made.floats("f4")[None, None], made.floats("f8")[None, None], made.outliers()[None, None]]:
        stream = turbo().encode(np.ascontiguousarray(tile))
        for trial in range(150):
            damaged = bytearray(stream)
            damaged[rng.integers(60 if trial % 3 else len(stream))] ^= 1 << trial % 8
            try:
                turbo().decode(
                    damaged[: rng.integers(len(stream))] if trial % 25 == 0 else damaged,
                    np.zeros(tile.shape, tile.dtype),
                )
            except pixfold.DamagedFileError:
                refused += 1
    return refused


def test_damaged_streams_stay_in_bounds_and_are_mostly_refused():
    script = "from tests.turbo.test_turbo_arrays import damage; assert damage() > 600"
    checked = os.environ | {"PIXFOLD_BOUNDSCHECK": "1"}
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        cwd=Path(__file__).parents[2],
        env=checked,
        check=True,
    )
