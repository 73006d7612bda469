import lzma

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import pixfold
from pixfold.codecs.numbers.codec import NumbersCodec
from pixfold.codecs.numbers.differences import Orders
from pixfold.codecs.numbers.form import Form
from pixfold.codecs.numbers.scale import Formula, Scale
from pixfold.codecs.numbers.search import find_form
from pixfold.codecs.plain import PlainCodec
from pixfold.codecs.registry import LEVELS
from tests.golden.check import FOLDER, entries
from tests.golden.makers import numbers as made
from tests.numbers.plain_decoder import decode_tile

RANDOM = np.random.default_rng(0)
PACKED = (skimage.data.camera()[100:220, 200:320].astype(int) * 90 + RANDOM.integers(0, 90, (120, 120)) - 12000).astype(
    "i2"
)
Y, X = np.indices(PACKED.shape)
CODEC = NumbersCodec(PlainCodec())
DTYPES = ["u2", "i2", "f2", "i4", "u4", "f4", "i8", "u8", "f8"]


def size(array, **options):
    blob = pixfold.encode(array, verify=False, **options)
    assert pixfold.decode(blob).tobytes() == array.tobytes()
    return len(blob)


def decoded(codec, stream, shape, dtype):
    codec.decode(stream, tile := np.zeros(shape, dtype))
    return tile


def plainly(codec, stream, shape, dtype):
    return decode_tile(stream, shape, dtype, lambda *given: decoded(codec.samples, *given))


@pytest.mark.parametrize(
    "array",
    [
        PACKED * 0.0015259254737998596 + 273.1234567890123,
        PACKED * -1.725027467 + 66825.5,
        PACKED * 1.7234e-5,
        (PACKED * 0.0015259254737998596 + 273.12345).astype("f4"),
        PACKED.astype("f4") * np.float32(0.0317) + np.float32(21.7),
        PACKED / np.float32(4095),
        (PACKED / 4).astype(">f4"),
        np.round(PACKED * 0.001 + 5, 3),
    ],
    ids=["packed", "falling", "no offset", "rounded", "in float32", "quotient", "quarters", "decimals"],
)
def test_scaled_floats_cost_what_their_integers_do(array):
    assert size(array) < 1.03 * size(PACKED)


@pytest.mark.parametrize("level", ["instant", "turbo"])
def test_the_quick_levels_find_decimals_too(level):
    assert size((PACKED / 100).astype("f4"), level=level) < size(PACKED, level=level) + 64


def test_values_that_do_not_fit_a_scale_cost_only_themselves():
    heights = (PACKED / 100).astype("f4")
    heights[::17, ::13] = RANDOM.normal(size=heights[::17, ::13].shape)
    assert size(heights) < size(PACKED) + 12 * heights[::17, ::13].size


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    "ramp",
    [np.arange(20_000, dtype="u2"), np.arange(20_000).reshape(100, -1), np.arange(0, 9e5, 40).astype("M8[ms]")],
    ids=["indices", "rows", "times"],
)
def test_a_ramp_costs_next_to_nothing(ramp, level):
    assert size(ramp, level=level) < 120 < len(lzma.compress(ramp.tobytes()))


def test_an_even_grid_of_floats_costs_next_to_nothing():
    assert size(np.linspace(0, 7.3, 50_000)) < 200


def test_smooth_floats_cost_little_more_than_their_rounding():
    latitudes = np.degrees(np.arctan(np.hypot(X - 150.5, Y + 40) / 90) - 0.9).astype("f4")
    assert 8 * size(latitudes) / latitudes.size < 3


def test_a_mask_costs_no_more_than_a_gap_of_zeros():
    counts = RANDOM.poisson(1.5, (4, 110, 110)).astype("u2")
    counts[:, 50:57] = counts[:, :, 80:84] = 0
    masked = counts.copy()
    masked[:, 50:57] = masked[:, :, 80:84] = 65535
    assert size(masked) < 1.02 * size(counts)


def test_ordinary_pictures_and_noise_have_no_form():
    for array in PACKED, RANDOM.normal(size=PACKED.shape), np.float32(PACKED) + RANDOM.random(PACKED.shape, "f4"):
        assert find_form(array[None, None], thorough=True) is None


@st.composite
def tiles_and_forms(draw):
    dtype = np.dtype(draw(st.sampled_from(DTYPES)))
    tile = draw(arrays.arrays(dtype, arrays.array_shapes(min_dims=4, max_dims=4, max_side=6)))
    fills = draw(st.lists(st.sampled_from(tile.view(f"u{dtype.itemsize}").ravel().tolist()), max_size=2, unique=True))
    sizes = st.floats(2.0**-60, 2.0**60) | st.floats(-10, -0.01)
    scales = st.builds(Scale, st.sampled_from(Formula), sizes, sizes | st.just(0.0))
    scale = draw(scales) if dtype.kind == "f" and dtype.itemsize > 2 else Scale()
    return tile, Form(tuple(fills), scale, Orders(*draw(st.tuples(*[st.integers(0, 4)] * 2))), draw(st.booleans()))


@settings(max_examples=150)
@given(tiles_and_forms())
def test_any_tile_comes_back_in_any_form_and_the_plain_decoder_agrees(case):
    tile, form = case
    stream = CODEC.encode_as(tile, form)
    for decode in decoded, plainly:
        assert decode(CODEC, stream, tile.shape, tile.dtype).tobytes() == tile.tobytes()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(data=st.data(), dtype=st.sampled_from(DTYPES), shape=st.sampled_from([(1, 1), (3, 40), (40, 2), (30, 30)]))
def test_the_search_takes_any_numbers(data, dtype, shape):
    with np.errstate(all="ignore"):
        tile = (PACKED[: shape[0], : shape[1]] * 2.0 ** data.draw(st.integers(-1070, 1010))).astype(dtype)[None, None]
    odd = data.draw(arrays.arrays(dtype, st.integers(0, tile.size)))
    tile.flat[: len(odd)] = odd
    stream = CODEC.encode(tile)
    assert stream is None or decoded(CODEC, stream, tile.shape, dtype).tobytes() == tile.tobytes()


@pytest.mark.parametrize("name", [name for name in entries() if name.startswith("numbers-")])
def test_the_plain_decoder_reads_the_golden_files(name, monkeypatch):
    def decode(codec, stream, tile):
        tile[...] = plainly(codec, stream, tile.shape, tile.dtype)
        tiles.append(tile)

    blob, tiles = (FOLDER / name).read_bytes(), []
    wanted = pixfold.decode(blob)
    monkeypatch.setattr(NumbersCodec, "decode", decode)
    assert pixfold.decode(blob).tobytes() == wanted.tobytes() and tiles


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_stream_gives_samples_or_a_clear_error():
    outcomes = set()
    for _, array, form in made.forms():
        tile = array.reshape(-1, 1, *array.shape[-2:])
        stream = CODEC.encode_as(tile, form)
        for trial in range(200):
            damaged = bytearray(stream)
            damaged[RANDOM.integers(-30, 30) % len(stream)] = RANDOM.integers(256)
            try:
                decoded(CODEC, damaged[: None if trial % 9 else trial], tile.shape, tile.dtype)
                outcomes.add("samples")
            except pixfold.DamagedFileError:
                outcomes.add("refused")
    assert outcomes == {"samples", "refused"}
