"""Lossless JPEG and JPEG-LS: alone, in DICOM and in TIFF."""

import io
import re
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate

import pixfold
from data.pictures import read_pictures
from pixfold.container.pictures import write_pictures
from pixfold.container.reader import Reader
from pixfold.parts import Coefficients
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.code_makers import TWICE_LISTED, jpeg_ls, lossless_jpeg, rough, segment
from tests.formats.makers import dicom, pillow, tiff
from tests.formats.specimens import damaged

SEEDS = st.integers(0, 1000)
SIDES = st.tuples(st.integers(1, 12), st.integers(1, 40))
GREY = rough(1, (9, 11), 12)


def libjpeg(array, bits, predictor=1):
    return bytes(imagecodecs.jpeg8_encode(array, lossless=True, predictor=predictor, bitspersample=bits))


def charls(array, **options):
    return bytes(imagecodecs.jpegls_encode(array, out=20 * array.size + 1000, **options))


def assert_survives_damage(data, seed):
    random = np.random.default_rng(seed)
    for _ in range(3):
        cut = int(random.integers(len(data)))
        outcome = round_trip(data[:cut] + damaged(data[cut:], random))
        assert outcome.parts or outcome.notes


@settings(max_examples=80)
@given(SEEDS, SIDES, st.sampled_from([(), (2,), (3,), (4,)]), st.integers(2, 16), st.integers(1, 7))
def test_what_libjpeg_writes_gives_its_samples(seed, sides, channels, bits, predictor):
    array = rough(seed, sides + channels, bits)
    assert_holds(data := libjpeg(array, bits, predictor), array)
    assert_survives_damage(data, seed)


@settings(max_examples=60)
@given(SEEDS, st.integers(4, 16), st.integers(1, 7), st.integers(0, 3), st.integers(0, 3), st.data())
def test_a_writer_s_free_choices_are_recorded(seed, bits, predictor, shift, restart_rows, data):
    array = rough(seed, (11, 5, 3), bits) >> shift << shift
    choices = {
        "filler": data.draw(st.sampled_from("01")),
        "fill": data.draw(st.integers(0, 2)),
        "scans": data.draw(st.sampled_from([None, [[0], [1], [2]], [[1], [0, 2]]])),
    }
    written = lossless_jpeg(array, bits, predictor, shift, restart_rows, **choices)
    assert np.array_equal(imagecodecs.jpeg8_decode(written, colorspace="RGB", outcolorspace="RGB"), array)
    assert_holds(written, array)
    assert_survives_damage(written, seed)


@pytest.mark.parametrize("choices", [{}, {"old": True}, {"tables": [TWICE_LISTED]}], ids=str)
def test_the_largest_difference_and_repeated_categories(choices):
    array = noise(0, (8, 9), "u2", 2) * 32768
    assert_holds(lossless_jpeg(array, 16, **choices), array)


def test_usual_restart_intervals_cost_nothing():
    array = rough(0, (200, 3), 8)
    for filler in "01":
        (frame,) = (
            assert_holds(lossless_jpeg(array, 8, restart_rows=1, filler=filler), array).recipe.source.pieces[1].frames
        )
        assert frame.scans[0].layout.endings == ()


@pytest.mark.parametrize("end", [b"", b"\0\0\xff\xd9", b"\xff\xff\xd9trailer"])
def test_anything_may_follow_the_scan(end):
    assert_holds(lossless_jpeg(GREY, 12)[:-2] + end, GREY)


def test_a_padded_last_byte_need_not_be_stuffed():
    array = np.array([[128 + 127]], "u1")
    data = lossless_jpeg(array, 8)
    assert data.endswith(b"\xff\0\xff\xd9")
    assert_holds(data[:-3] + data[-2:], array)


@settings(max_examples=80)
@given(SEEDS, SIDES, st.sampled_from([(), (3,), (4,)]), st.sampled_from([1, 5, 8, 12, 16]))
def test_what_charls_writes_gives_its_samples(seed, sides, channels, bits):
    array = rough(seed, sides + channels, bits)
    assert_holds(data := charls(array), array)
    assert_survives_damage(data, seed)


@pytest.mark.parametrize("restart_rows", [0, 1, 4])
@pytest.mark.parametrize("bits", [8, 16])
def test_jpeg_ls_planes_and_restart_intervals(restart_rows, bits):
    array = rough(3, (10, 30, 3), bits) >> 2
    data = jpeg_ls(np.moveaxis(array, 2, 0), restart_rows)
    assert sorted(imagecodecs.jpegls_decode(data).ravel()) == sorted(array.ravel())
    assert_holds(data, array)


def test_jpeg_ls_runs_as_long_as_a_row_can_be():
    array = np.zeros((4, 65535), "u1")
    array[2, 40000], array[3, :5] = 1, 9
    assert_holds(charls(array) + bytes(20), array)


def jpeg_ls_with_presets(array, by_sample, reset):
    """imagecodecs cannot ask CharLS for these settings, so the step itself writes the scan."""
    head, step, tail = round_trip(charls(array)).recipe.source.pieces
    start, (frame,) = bytes(head.data), step.frames
    scan, at = (
        frame.scans[0]._replace(by_sample=by_sample, thresholds=(2, 9, 30), reset=reset),
        start.index(b"\xff\xda"),
    )
    body = b"".join(replace(step, frames=(frame._replace(scans=(scan,)),)).join())
    presets = segment(0xF8, bytes([1, 0, 255, 0, 2, 0, 9, 0, 30, 0, reset]))
    return start[:at] + presets + start[at:-2] + bytes([1 + by_sample, 0]) + body + bytes(tail.data)


@pytest.mark.parametrize(("by_sample", "reset"), [(False, 17), (True, 64)])
def test_charls_reads_jpeg_ls_by_rows_and_with_presets_as_we_do(by_sample, reset):
    array = rough(2, (12, 30, 3), 8)
    data = jpeg_ls_with_presets(array, by_sample, reset)
    assert np.array_equal(imagecodecs.jpegls_decode(data), array)
    assert_holds(data, array)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (charls(GREY, level=2), "the JPEG-LS stream, because it is near-lossless"),
        (charls(GREY).replace(b"\xff\xda", segment(0xE8, b"mrfx\1") + b"\xff\xda"), "colour transform"),
        (charls(GREY)[:-30], "cut short"),
        (lossless_jpeg(GREY, 12)[:-30], "the lossless JPEG, because its scan data is damaged, cut short"),
        (lossless_jpeg(GREY, 12, restart_rows=8).replace(b"\xff\xd0", b"\xff\xd9"), "restart marker is missing"),
        (lossless_jpeg(GREY, 12, restart_rows=1).replace(b"\xdd\0\4\0\x0b", b"\xdd\0\4\0\x0c"), "not whole rows"),
        (lossless_jpeg(rough(0, (4, 4, 3), 8), 8).replace(b"\1\x11\0", b"\1\x21\0"), "subsampled"),
        (lossless_jpeg(GREY, 8), "more bits than"),
        (lossless_jpeg(GREY, 12).replace(b"\xff\xc4", b"\xff\xfe"), "table is missing"),
        (re.sub(rb"(\xff\xf7\0\x0b).", rb"\1m", charls(GREY), flags=re.DOTALL), "its samples have 109 bits"),
    ],
    ids=range(10),
)
def test_a_stream_that_cannot_be_remade_is_kept_with_the_reason(data, reason):
    assert_kept(data, reason)


def test_a_thumbnail_follows_its_picture():
    data = lossless_jpeg(GREY, 12)
    picture, thumbnail = round_trip(data[:2] + segment(0xE1, pillow(scene(0, 32, 32), "JPEG")) + data[2:]).pictures
    assert isinstance(thumbnail, Coefficients)
    assert np.array_equal(picture.array, GREY)


@given(SEEDS, st.integers(1, 3), st.sampled_from([1, 3]), st.integers(1, 3), st.booleans(), st.booleans())
def test_dicom_frames_in_any_fragments(seed, frames, channels, fragments, signed, ls):
    stored = rough(seed, (frames * 6, 7, channels), 12).reshape(frames, 6, 7, channels)
    streams = [charls(frame) if ls else libjpeg(frame, 12, 1 + seed % 7) for frame in stored]
    words = stored.view("i2") << 4 >> 4 if signed else stored
    syntax = uid.JPEGLSLossless if ls else uid.JPEGLossless
    data = dicom(words, syntax, encapsulate(streams, fragments, has_bot=bool(seed % 2)), BitsStored=12)
    assert_holds(data, words.squeeze())
    assert_survives_damage(data, seed)


def test_dicom_with_a_frame_too_few_is_kept():
    data = dicom(np.zeros((2, 9, 11, 1), "u2"), uid.JPEGLosslessSV1, encapsulate([libjpeg(GREY, 12)]))
    assert_kept(data, "not one a frame")


@pytest.mark.parametrize("cut", [{"rowsperstrip": 16}, {"tile": (16, 32)}], ids=str)
@pytest.mark.parametrize(("bits", "channels"), [(8, (3,)), (12, ()), (16, ())])
def test_tiff_strips_and_tiles(bits, channels, cut):
    array = rough(0, (40, 50, *channels), bits)
    arguments = {"lossless": True, "bitspersample": bits, "colorspace": "RGB" if channels else None}
    options = {"compressionargs": arguments | {"outcolorspace": arguments["colorspace"]}, "bitspersample": bits}
    data = tiff(array, compression="jpeg", **options, **cut)
    assert_holds(data, array)


def test_a_big_endian_tiff_gives_the_same_samples():
    options = {"shape": GREY.shape, "dtype": "u2", "compression": "jpeg", "file_options": {"byteorder": ">"}}
    assert_holds(tiff(iter([libjpeg(GREY, 16)]), bitspersample=16, **options), GREY)


@pytest.mark.parametrize("data", [libjpeg(GREY, 12), charls(GREY)], ids=["lossless", "ls"])
def test_decode_conversion_and_training_read_the_samples(data, tmp_path):
    blob, converted = pixfold.compress(data, codec="plain"), io.BytesIO()
    assert np.array_equal(pixfold.decode(blob), GREY)
    write_pictures(Reader(blob), "png", None, converted)
    assert np.array_equal(Image.open(converted), GREY)
    (tmp_path / "picture").write_bytes(data)
    assert np.array_equal(read_pictures(tmp_path / "picture")[0], GREY[None, None])
