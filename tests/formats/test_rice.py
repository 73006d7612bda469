"""Rice-coded FITS images."""

import io

import imagecodecs
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from pixfold.errors import UnsupportedInputError
from pixfold.formats.codes import rice
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, steps_of
from tests.formats.code_makers import rice_fits, rice_of, rough, to_bytes
from tests.formats.makers import fits_unit
from tests.formats.test_lossless_jpeg import assert_survives_damage

ARRAY = rough(0, (5, 70), 16).view("i2")
ROWS = [bytes(imagecodecs.rcomp_encode(row)) for row in ARRAY]


def rice_step(outcome):
    return next(step for step in steps_of(outcome.recipe) if step.ID == 24)


@settings(max_examples=50)
@given(st.integers(0, 1000), st.sampled_from(["u1", "i2", "u2", "i4", "u4"]), st.integers(1, 3), st.data())
def test_what_astropy_writes_gives_its_samples(seed, dtype, axes, data):
    shape = data.draw(st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 90)))
    array = (
        rough(seed, (shape[0] * shape[1], shape[2]), 8 * int(dtype[1])).view(dtype).reshape(shape)[(0,) * (3 - axes)]
    )
    tile = tuple(data.draw(st.sampled_from([1, side, side // 2 + 1])) for side in array.shape)
    written = rice_fits(array, tile_shape=tile)
    step = rice_step(assert_holds(written, array))
    assert (step.selectors, step.padding) == (b"", b"")
    assert_survives_damage(written.rstrip(b"\0"), seed)


@pytest.mark.parametrize("dither", [-1, 1, 2])
def test_quantised_floats_stay_integers(dither):
    floats = np.random.default_rng(0).normal(100, 3, (20, 50)).astype("f4")
    data = rice_fits(floats, quantize_method=dither, dither_seed=7)
    table = fits.open(io.BytesIO(data), disable_image_compression=True)[1].data
    rows = [imagecodecs.rcomp_decode(row.tobytes(), shape=(50,), dtype="i4") for row in table["COMPRESSED_DATA"]]
    integers = assert_holds(data, np.array(rows)).pictures[0].array
    assert np.abs(integers * table["ZSCALE"][:, None] + table["ZZERO"][:, None] - floats).max() <= table["ZSCALE"].max()


def test_tiles_that_could_not_be_quantised_are_kept():
    floats = np.random.default_rng(0).normal(100, 3, (6, 50)).astype("f4")
    floats[2] = 1.5
    outcome = round_trip(rice_fits(floats, dither_seed=7))
    assert outcome.notes == ["header and data unit 2: 1 of an image's 6 tiles are not Rice-coded"]
    assert len(outcome.parts) == 1
    with pytest.raises(UnsupportedInputError, match=r"picture 0 .* is only kept.*1 of an image's 6 tiles"):
        outcome.entries[0].picture()


def test_a_compressed_image_keeps_its_place_among_plain_ones():
    plain = noise(0, (3, 4), "i2")
    assert_holds(rice_fits(ARRAY) + fits_unit(plain, False), ARRAY, plain)


@pytest.mark.parametrize(("word_bytes", "block"), [(2, 16), (4, 32)])
def test_wide_words_other_blocks_and_a_heap_in_any_order(word_bytes, block):
    rows = [bytes(imagecodecs.rcomp_encode(row.astype(f"i{word_bytes}"), nblock=block)) + b"spare" for row in ARRAY]
    assert_holds(rice_of(rows, ARRAY.shape, 16, word_bytes, block, [3, 1, 0, 4, 2]), ARRAY)


def test_a_writer_s_own_selectors_and_padding_are_recorded():
    stream = to_bytes(f"{7:016b}" + "0011" + "100" + "110" + "0" * 60 + "101", filler="1")
    expected = imagecodecs.rcomp_decode(stream, shape=(3,), dtype="i2")
    step = rice_step(assert_holds(rice_of([stream], (1, 3)), expected[None]))
    assert any(step.selectors) and any(step.padding)


def test_batches_and_chunks_change_nothing(monkeypatch):
    monkeypatch.setattr(rice, "_BATCH_SAMPLES", 100)
    monkeypatch.setattr(rice, "CHUNK_BYTES", 9)
    assert_holds(rice_of(ROWS, ARRAY.shape), ARRAY)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (rice_of([*ROWS[:4], ROWS[4][:-3]], ARRAY.shape), "damaged or cut short"),
        (rice_of(ROWS[:4], ARRAY.shape), "do not cover"),
        (rice_of(ROWS, ARRAY.shape, bits=8), "more bits than"),
        (rice_of(ROWS, ARRAY.shape, block=0), "layout is not valid"),
        (rice_of(ROWS, ARRAY.shape).replace(b"ZNAXIS1", b"ZNAXISX"), "header of a tile-compressed image"),
        (rice_fits(ARRAY, compression_type="NOCOMPRESS"), "tile-compressed images in 'NOCOMPRESS' are not modelled"),
    ],
    ids=range(6),
)
def test_an_image_that_cannot_be_remade_is_kept_with_the_reason(data, reason):
    assert_kept(data, reason)
