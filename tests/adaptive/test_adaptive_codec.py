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
from pixfold.codecs.adaptive.codec import AdaptiveCodec, make_codec
from pixfold.onnx.store import shipped_model
from tests.adaptive.plain_decoder import decode_tile
from tests.fold.test_fold_arrays import DTYPES, patterned_bits
from tests.golden.check import FOLDER
from tests.golden.makers import adaptive as golden
from tests.golden.makers import turbo as made

PHOTO = skimage.data.astronaut()[60:252, 150:342]


def adaptive():
    return make_codec(shipped_model("adaptive"), "cpu")


def tile_of(picture):
    return np.moveaxis(np.atleast_3d(picture), 2, 0)[None].copy()


@pytest.fixture
def network_only(monkeypatch):
    for target, value in made.NETWORK.items():
        monkeypatch.setattr(target, value)


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=8)
@given(shape=arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=40), seed=st.integers(0, 999))
def test_any_array_comes_back(network_only, dtype, shape, seed):
    array = patterned_bits(seed, shape, dtype)
    restored = pixfold.decode(pixfold.encode(array, codec="adaptive", verify=False))
    assert (restored.shape, restored.dtype, restored.tobytes()) == (array.shape, array.dtype, array.tobytes())


@settings(max_examples=4)
@given(
    shape=st.tuples(st.integers(1, 2), st.integers(1, 3), st.sampled_from([1, 4, 37]), st.sampled_from([3, 20, 63])),
    dtype=st.sampled_from(["u1", "i2", "f4"]),
    seed=st.integers(0, 99),
)
def test_the_plain_decoder_agrees(network_only, shape, dtype, seed):
    tile = (np.random.default_rng(seed).normal(0, 2, shape).cumsum(3) * 2 + 100).clip(0, 255).astype(dtype)
    model = shipped_model("adaptive")
    if stream := adaptive().encode(tile):
        assert decode_tile(stream, shape, tile.dtype, model.weights, model.settings).tobytes() == tile.tobytes()


@pytest.mark.parametrize("name", ["small", "film", "mosaic", "outliers", "deep", "200x2", "alpha", "own"])
def test_the_plain_decoder_reads_the_golden_files(name, monkeypatch):
    def plainly(codec, stream, tile):
        tile[...] = decode_tile(bytes(stream), tile.shape, tile.dtype, codec.model.weights, codec.model.settings)
        decoded.append(tile)

    blob, decoded = (FOLDER / f"adaptive-{name}.pxf").read_bytes(), []
    wanted = pixfold.decode(blob)
    monkeypatch.setattr(AdaptiveCodec, "decode", plainly)
    assert pixfold.decode(blob).tobytes() == wanted.tobytes() and decoded


def test_a_photo_is_smaller_than_with_turbo():
    assert len(pixfold.encode(PHOTO, codec="adaptive")) < 0.98 * len(pixfold.encode(PHOTO, codec="turbo"))


def test_a_texture_that_training_never_met_is_learned():
    random, (y, x) = np.random.default_rng(0), np.indices((256, 256))
    texture = (128 + random.normal(0, 1, y.shape) * np.where((x + y) % 2, 12, 0.5)).round().astype(np.uint8)
    fixed = adaptive()
    fixed.starts[0].plan["rates"] = 0
    assert len(adaptive().encode(tile_of(texture))) < 0.95 * len(fixed.encode(tile_of(texture)))


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_learning_stays_stable_on_a_mosaic_whose_colours_lie_far_apart(noise):
    (y, x), random = np.indices((450, 600)), np.random.default_rng(0)
    light = (300 + 200 * np.sin(x / 70) * np.cos(y / 50)) * np.array([0.4, 2, 1])[y % 2 + x % 2]
    raw = (128 + light + random.normal(0, np.sqrt(4 + light * noise))).round().astype(np.uint16)
    fixed = adaptive()
    fixed.starts[0].plan["rates"] = 0
    assert len(adaptive().encode(tile_of(raw))) < 0.98 * len(fixed.encode(tile_of(raw)))
    assert len(pixfold.encode(raw)) < 1.01 * len(pixfold.encode(raw, level="instant"))


def test_what_was_learned_leaves_no_trace_in_the_next_tile():
    codec, stack = adaptive(), made.stack()
    first = codec.encode(stack)
    codec.encode(tile_of(golden.flat_and_wild()))
    assert codec.encode(stack) == first


@pytest.mark.parametrize("spread", [1.5, 20, 3000])
def test_gaussian_noise_costs_its_entropy_at_any_depth(spread):
    noise = np.random.default_rng(0).normal(0, spread, (256, 256)).round().astype(np.int32)
    entropy = np.log2(np.sqrt(2 * np.pi * np.e * (spread**2 + 1 / 12)))
    assert 8 * len(pixfold.encode(noise, codec="adaptive")) / noise.size < entropy + 0.1


def test_the_bit_costs_add_up_to_the_stream():
    costs = np.zeros(tile_of(PHOTO).shape, np.float32)
    stream = adaptive().encode(tile_of(PHOTO), costs)
    assert stream == adaptive().encode(tile_of(PHOTO))
    assert 0 < len(stream) - costs.sum() / 8 < 300


def damage():
    """Decode damaged streams. Returns how many were refused."""
    random, refused, codec = np.random.default_rng(0), 0, adaptive()
    for tile in [tile_of(made.film()[:40]), made.stack(), tile_of(made.floats("f4")), tile_of(made.outliers())]:
        stream = codec.encode(tile)
        for trial in range(100):
            damaged = bytearray(stream)
            damaged[random.integers(60 if trial % 3 else len(stream))] ^= 1 << trial % 8
            try:
                codec.decode(damaged[: None if trial % 25 else random.integers(len(stream))], np.zeros_like(tile))
            except pixfold.DamagedFileError:
                refused += 1
    return refused


def test_damaged_streams_stay_in_bounds_and_are_mostly_refused():
    script = "from tests.adaptive.test_adaptive_codec import damage; assert damage() > 240"
    command, checked = [sys.executable, "-W", "error::RuntimeWarning", "-c", script], {"PIXFOLD_BOUNDSCHECK": "1"}
    subprocess.run(command, cwd=Path(__file__).parents[2], env=os.environ | checked, check=True)
