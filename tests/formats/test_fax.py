"""CCITT Group 3 and Group 4 in TIFF."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import pixfold
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, steps_of
from tests.formats.code_makers import END_OF_LINE, fax_of, fax_tiff, page, tiff_of
from tests.formats.pdf_makers import strip
from tests.formats.test_lossless_jpeg import assert_survives_damage

# Group 3's options are 1 for two dimensions and 4 for fill bits.
KINDS = [("group4", {}), ("tiff_ccitt", {}), *(("group3", {292: options}) for options in (0, 1, 4, 5))]
ROW = np.array([[0, 0, 0, 1, 1, 0, 0, 0]], "u1")
WHITE_0, WHITE_1, WHITE_2, WHITE_3, BLACK_0, BLACK_2 = "00110101", "000111", "0111", "1000", "0000110111", "11"
ALONE, HORIZONTAL, SAME = WHITE_3 + BLACK_2 + WHITE_3, "001", "1"
FIRST = HORIZONTAL + WHITE_3 + BLACK_2 + SAME


def fax_step(outcome):
    return next(step for step in steps_of(outcome.recipe) if step.ID == 23)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(1, 30), st.sampled_from([1, 7, 8, 57, 200, 1728, 6000])),
    kind=st.sampled_from(KINDS),
    fill_order=st.sampled_from([1, 2]),
    strip_rows=st.sampled_from([1, 7, 99]),
)
def test_what_libtiff_writes_gives_its_pixels(seed, shape, kind, fill_order, strip_rows):
    pixels = page(seed, shape)
    data = fax_tiff(pixels, kind[0], kind[1] | {266: fill_order, 278: strip_rows})
    step = fax_step(assert_holds(data, pixels.astype("u1")))
    assert step.literal_rows == () and len(step.tails) <= 1
    assert step.dialect.lowest_first == (fill_order == 2)
    assert_survives_damage(data, seed)


def test_every_run_length_has_libtiff_s_code_word():
    lengths = np.array([*range(64), *range(64, 2800, 64), 5200])[:, None]
    columns = np.arange(2 * lengths.max() + 1)
    pixels = (lengths <= columns) & (columns < 2 * lengths)
    assert_holds(fax_tiff(pixels, "group3"), pixels.astype("u1"))


@pytest.mark.parametrize(
    ("bits", "compression", "tags", "literal_rows"),
    [
        (FIRST + FIRST + 3 * SAME, 4, {}, [1]),
        (FIRST + 6 * SAME + 2 * END_OF_LINE + "1" * 30, 4, {}, []),
        (END_OF_LINE + ALONE + "0" * 300 + END_OF_LINE + ALONE + END_OF_LINE + ALONE + 6 * END_OF_LINE, 3, {}, []),
        (2 * (END_OF_LINE + ALONE) + END_OF_LINE + WHITE_1 + BLACK_0 + WHITE_2 + ALONE[4:], 3, {}, [2]),
        (END_OF_LINE + "1" + ALONE + END_OF_LINE + "0111" + END_OF_LINE + "1" + ALONE, 3, {292: 5}, []),
    ],
    ids=range(5),
)
def test_a_writer_s_free_choices_are_recorded(bits, compression, tags, literal_rows):
    data, pixels = fax_of(bits, (3, 8), compression, tags), ROW.repeat(3, axis=0)
    assert np.array_equal(Image.open(io.BytesIO(data)), pixels)
    assert [row for row, _ in fax_step(assert_holds(data, pixels)).literal_rows] == literal_rows


@pytest.mark.parametrize("options", [0, 1, 4, 5])
def test_a_bad_row_of_a_received_fax_is_what_libtiff_makes_of_it(options):
    random, modelled = np.random.default_rng(options), 0
    for seed in range(150):
        strip_bits = np.unpackbits(
            np.frombuffer(strip(page(seed, (9, 200)), compression="group3", tiffinfo={292: options}), "u1")
        )
        rows = "".join(map(str, strip_bits)).split(END_OF_LINE)
        at = random.integers(1, 9)
        cut, garbage = random.integers(2, len(rows[at]) + 1), "".join(map(str, random.integers(0, 2, seed % 3 * 9)))
        rows[at] = rows[at][:cut] + garbage + "000"
        data = fax_of(END_OF_LINE.join(rows) + 6 * (END_OF_LINE + "1" * (options & 1)), (9, 200), 3, {292: options})
        for picture in round_trip(data).pictures:
            assert np.array_equal(picture.array, Image.open(io.BytesIO(data))), seed
            modelled += 1
    assert modelled > 75


def test_rows_without_an_end_of_line_or_on_words():
    assert_holds(fax_of(ALONE + END_OF_LINE + ALONE, (2, 8), 3), ROW.repeat(2, axis=0))
    assert_holds(fax_of(2 * (WHITE_3 + "0011").ljust(16, "0"), (2, 8), 32771), np.array([[0] * 3 + [1] * 5] * 2, "u1"))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (fax_of(FIRST + "0000001111", (2, 8), 4), "row 1 of a CCITT stream is damaged"),
        (fax_of(END_OF_LINE + 3 * ALONE, (1, 7), 3), "row 0"),
        (fax_of(FIRST, (99, 8), 4), "too short"),
        (fax_of(2000 * FIRST, (2000, 8), 4), "too many rows"),
        (fax_of(FIRST, (1, 8), 4, {258: 8}), "more than a bit a pixel"),
    ],
    ids=range(5),
)
def test_a_stream_that_cannot_be_remade_is_kept_with_the_reason(data, reason):
    assert_kept(data, reason)


def test_fax_pages_keep_their_places_among_others():
    grey, fax = noise(0, (3, 4)), ({256: 8, 257: 1, 258: 1, 259: 4, 262: 0}, b"\x31\xc0")
    data = tiff_of(fax, fax, ({256: 4, 257: 3, 258: 8, 262: 1}, grey.tobytes()), fax)
    assert_holds(data, np.stack([ROW, ROW]), grey, ROW)


@pytest.mark.parametrize("paper", [False, True])
def test_the_codec_gets_paper_as_ones_and_decode_gives_what_is_stored(paper):
    pixels = (noise(0, (40, 50), below=9) == 0) ^ paper
    data = fax_tiff(pixels, "group4")
    assert np.array_equal(round_trip(data).parts[0].array, pixels == paper)
    blob = pixfold.compress(data, codec="plain")
    assert np.array_equal(pixfold.decode(blob), pixels)
    assert np.array_equal(pixfold.decode(blob, region=np.s_[3:9, 5]), pixels[3:9, 5])


def test_a_white_page_is_within_the_limit_on_expansion():
    outcome = round_trip(fax_tiff(np.zeros((3508, 2480), bool), "group4", {278: 3508}))
    assert (outcome.notes, outcome.pictures[0].shape) == ([], (3508, 2480))
