"""The sensor data and previews of camera raws, and real files in all the weak codes."""

import io

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from pixfold.formats.detect import counts_as_image
from pixfold.formats.entries import choose
from pixfold.parts import Coefficients
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.code_makers import cr2, dng, lossless_jpeg, rough, tiff_of
from tests.formats.makers import pillow

SENSOR, THUMBNAIL = rough(0, (12, 28), 14), scene(0, 20, 24)
PREVIEW = pillow(scene(0, 48, 64), "JPEG")
RGB = {256: 24, 257: 20, 258: (8, 8, 8), 262: 2, 277: 3}
MOSAIC = {256: 28, 257: 12, 258: 14, 262: 32803}


def shapes(outcome):
    return ["JPEG" if isinstance(picture, Coefficients) else picture.shape for picture in outcome.pictures]


@pytest.mark.parametrize("slices", [(0, 0, 28), (1, 14, 14), (2, 8, 12), (2, 12, 4)])
@pytest.mark.parametrize(("components", "rows"), [(2, 12), (4, 12)])
def test_a_cr2_s_slices_give_the_sensor_as_one_plane(slices, components, rows):
    outcome = assert_holds(cr2(SENSOR, slices, components=components, rows=rows), SENSOR)
    assert (outcome.format, outcome.parts[0].axes, outcome.parts[0].array.shape) == ("cr2", "YX", SENSOR.shape)


def test_a_cr2_s_frame_may_claim_another_shape():
    assert_holds(cr2(SENSOR, (1, 14, 14), components=4, rows=6), SENSOR)
    assert_kept(cr2(SENSOR, (1, 14, 15)), "CR2 camera raw: its slices do not cover the sensor")


@pytest.mark.parametrize("compression", [6, 1])
def test_a_cr2_s_pictures_are_in_its_own_order_and_the_sensor_is_the_main_one(compression):
    thumbnail = RGB | {259: compression}, THUMBNAIL.tobytes()
    outcome = round_trip(cr2(SENSOR, (1, 14, 14), ({256: 64, 257: 48, 259: 6}, PREVIEW), thumbnail))
    assert (shapes(outcome), outcome.notes) == (["JPEG", THUMBNAIL.shape, SENSOR.shape], [])
    assert np.array_equal(outcome.pictures[1].array, THUMBNAIL)
    assert choose(outcome.entries, None) == choose(outcome.entries, "sensor") == 2


def test_a_dng_s_preview_follows_its_sensor_if_the_file_has_it_so():
    preview = RGB | {256: 64, 257: 48, 259: 7, 262: 6}, PREVIEW
    assert shapes(round_trip(tiff_of((MOSAIC | {259: 7}, lossless_jpeg(SENSOR, 14)), preview))) == [(12, 28), "JPEG"]


@given(st.integers(0, 99), st.integers(2, 40), st.integers(2, 70), st.sampled_from([1, 2, 4]))
def test_a_dng_s_tiles_give_the_sensor_as_one_plane(seed, rows, columns, components):
    sensor = rough(seed, (rows, columns), 14)
    outcome = assert_holds(dng(sensor, (16, 32), components), sensor)
    assert (outcome.format, outcome.parts[0].axes) == ("dng", "YX")


def test_previews_are_modelled_beside_a_sensor_code_that_is_not():
    outcome = round_trip(tiff_of((MOSAIC | {259: 34713}, noise(0, 500).tobytes()), start=PREVIEW + b"notes" + PREVIEW))
    assert (shapes(outcome), outcome.notes) == (["JPEG"] * 2, ["Nikon's compression is not modelled"])


@pytest.mark.parametrize(
    ("start", "name"), [(b"\0\0\0\x18ftypcrx ", "cr3"), (b"FUJIFILMCCD-RAW ", "raf"), (b"IIRO\x08\0\0\0", "orf")]
)
def test_previews_are_found_in_raws_that_are_not_parsed(start, name):
    outcome = round_trip(start + PREVIEW + b"\xff\xd8\xff\xe0" + noise(0, 300).tobytes() + PREVIEW)
    assert (outcome.format, shapes(outcome)) == (name, ["JPEG"] * 2)
    assert outcome.notes == [f"{name.upper()} camera raw: its sensor data is not modelled"]
    assert counts_as_image(start + PREVIEW, "no suffix")


def read_with_libraw(data):
    import rawpy

    with rawpy.imread(io.BytesIO(data)) as raw:
        return raw.raw_image.copy()


def read_with_astropy(data):
    from astropy.io import fits

    return fits.getdata(io.BytesIO(data), 1, do_not_scale_image_data=True)


def read_with_pydicom(data):
    """pydicom finds the frame, and libjpeg-turbo stands in for the plug-in that it would need."""
    (frame,) = pydicom.encaps.generate_frames(pydicom.dcmread(io.BytesIO(data)).PixelData, number_of_frames=1)
    return imagecodecs.jpeg8_decode(frame)


def read_with_libtiff(data):
    return ~np.array(Image.open(io.BytesIO(data)))  # Pillow turns these pages so that zero is black.


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("canon_30d.cr2", read_with_libraw),
        ("lossless_jpeg.dng", read_with_libraw),
        ("lossless_jpeg_nm.dcm", read_with_pydicom),
        ("rice.fits", read_with_astropy),
        ("g4_book_page.tif", read_with_libtiff),
        ("g4_magazine_page.tif", read_with_libtiff),
    ],
)
def test_real_files_give_the_samples_that_their_usual_readers_do(shared, name, read):
    data = (shared / "real" / name).read_bytes()
    outcome = round_trip(data)
    samples = outcome.entries[choose(outcome.entries, None)].picture().array
    if name.endswith(".dng"):  # LibRaw applies the linearisation table.
        samples = np.array(tifffile.TiffFile(io.BytesIO(data)).pages[0].tags["LinearizationTable"].value)[samples]
    assert outcome.notes == []
    assert np.array_equal(samples, read(data))
