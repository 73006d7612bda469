"""Files as their writers really save them give the samples that their formats' own readers do."""

import io
import zlib

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from tests.formats import quirk_makers as make
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.code_makers import rice_fits
from tests.formats.makers import dicom, pillow, tiff
from tests.formats.misread_makers import retagged


def by_tifffile(data):
    return tifffile.imread(io.BytesIO(data))


@pytest.mark.parametrize("shape", [(20, 37), (32, 21, 3), (5, 6)])
@pytest.mark.parametrize(("narrow", "predictor"), [(False, False), (False, True), (True, False)])
def test_tiles_that_end_with_the_picture(shape, narrow, predictor):
    data = make.trimmed_tiff(array := noise(0, shape, "u2", 99), narrow, predictor)
    assert np.array_equal(by_tifffile(data), array)
    assert_holds(data, array)


def test_narrow_tiles_under_a_predictor_are_kept():
    assert_kept(make.trimmed_tiff(noise(0, (20, 37)), narrow=True, predictor=True), "deflate stream")


@pytest.mark.parametrize("dtype", ["i2", "i4"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 20), {}),
        ((9, 20), {"compression": "zlib", "tile": (16, 16), "file_options": {"byteorder": ">"}}),
        ((9, 20, 2), {"planarconfig": "contig"}),
        ((2, 9, 20), {"planarconfig": "separate", "compression": "lzw"}),
    ],
)
def test_complex_integers(dtype, shape, options):
    data = make.complex_integers(noise(0, (*shape, 2), dtype), **options)
    assert assert_holds(data, by_tifffile(data)).parts[0].array.dtype.kind == "i"


@pytest.mark.parametrize("predictor", [34894, 34895])
@pytest.mark.parametrize(("shape", "dtype"), [((9, 20), "f2"), ((2, 20, 24), "f4")])
@pytest.mark.parametrize("blocks", [{}, {"tile": (16, 16)}])
def test_dng_s_predictors_for_floats(predictor, shape, dtype, blocks):
    array = noise(0, shape, dtype, 999) / np.dtype(dtype).type(7)
    assert_holds(tiff(array, compression="zlib", predictor=predictor, **blocks), array)


@pytest.mark.parametrize(("predictor", "reach"), [(34892, 2), (34893, 4)])
def test_dng_s_predictors_for_integers(predictor, reach):
    """tifffile has neither, so this follows the DNG specification."""
    differences = (array := noise(0, (9, 20), "u2")).copy()
    differences[:, reach:] -= array[:, :-reach]
    data = tiff(iter([zlib.compress(differences)]), shape=(9, 20), dtype="u2", compression="zlib", predictor=2)
    assert_holds(retagged(data, 0, Predictor=predictor), array)
    assert_kept(retagged(data, 0, Predictor=predictor, ImageWidth=45, ImageLength=4), "do not suit predictor")


@pytest.mark.parametrize("shape", [(1, 8, 16), (3, 5, 7), (2, 1, 3)])
def test_dicom_frames_of_one_bit(shape):
    frames = noise(0, (*shape, 1), below=2)
    data = dicom(frames, data=pydicom.pixels.pack_bits(frames), BitsAllocated=1, BitsStored=1)
    assert_holds(data, pydicom.dcmread(io.BytesIO(data)).pixel_array)
    assert_kept(data[:-2], "ends before")


@pytest.mark.parametrize("compression", [None, "packbits", "lzw", "zlib"])
def test_a_tile_that_is_cut_short_does_not_pass_for_a_narrow_one(compression):
    data = tiff(noise(0, (16, 20)), tile=(16, 16), compression=compression)
    first, second = tifffile.TiffFile(io.BytesIO(data)).pages[0].databytecounts
    assert round_trip(retagged(data, 0, TileByteCounts=(first, second * 2 // 3))).pictures == []


@pytest.mark.filterwarnings("ignore:The decoded RLE segment contains non-conformant padding")
@pytest.mark.parametrize("last", [[3, 4], [5, 5], [3, 3, 3]])
def test_run_length_segments_that_are_a_byte_over(last):
    plane = noise(0, (5, 7), below=250) + np.uint8(6)
    plane.reshape(-1)[-len(last) :] = last
    segment = bytes(imagecodecs.packbits_encode(plane.tobytes() + bytes(last[-1:])))
    frame = np.array([1, 64, *[0] * 14], "<u4").tobytes() + segment + bytes(len(segment) % 2)
    data = dicom(plane[None, ..., None], pydicom.uid.RLELossless, pydicom.encaps.encapsulate([frame]))
    assert_holds(data, pydicom.dcmread(io.BytesIO(data)).pixel_array)


@pytest.mark.parametrize("method", ["GZIP_1", "GZIP_2"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "i8", "f4", "f8"])
@pytest.mark.parametrize("tile", [None, (2, 3, 5)])
def test_fits_images_in_gzip_tiles(method, dtype, tile):
    data = rice_fits(noise(0, (2, 6, 10), dtype, 200), compression_type=method, tile_shape=tile, quantize_level=0)
    assert_holds(data, fits.getdata(io.BytesIO(data), 1).astype(dtype))


def test_gzip_tiles_that_are_quantised_uneven_or_damaged():
    floats, whole = noise(0, (6, 50), "f4", 999) / np.float32(7), noise(0, (7, 9), "i2", 99)
    integers = round_trip(rice_fits(floats, dither_seed=1)).pictures[0].array
    assert_holds(rice_fits(floats, dither_seed=1, compression_type="GZIP_2"), integers)
    assert_holds(data := rice_fits(whole, compression_type="GZIP_1", tile_shape=(4, 5)), whole)
    assert_kept(rice_fits(whole, compression_type="GZIP_2", tile_shape=(4, 5)), "several sizes")
    assert_kept(data.replace(b"\x1f\x8b\x08", b"abc", 1), "no header")
    assert_kept(data.replace(b"ZBITPIX =                   16", b"ZBITPIX =                   32"), "does not hold")


@pytest.mark.parametrize("header", ["tags", "apart", "first"])
@pytest.mark.parametrize("strip_rows", [None, 16])
@pytest.mark.parametrize(("channels", "subsampling"), [(slice(None), 2), (slice(None), 1), (0, 0)])
def test_old_style_jpeg_has_the_coefficients_of_the_same_picture_as_a_jpeg(header, strip_rows, channels, subsampling):
    picture = scene(0, 40, 48)[..., channels]
    data, jpeg = (
        make.old_jpeg_tiff(picture, header, strip_rows, subsampling),
        pillow(picture, "JPEG", subsampling=subsampling),
    )
    if picture.ndim == 3:  # libtiff reads it as the same picture. Pillow takes all such files for colour.
        assert np.abs(np.array(Image.open(io.BytesIO(data)), int) - Image.open(io.BytesIO(jpeg))).mean() < 5
    outcome, (expected,) = round_trip(data), round_trip(jpeg).pictures
    assert (outcome.notes, len(outcome.pictures)) == ([], 1)
    for found, component in zip(outcome.pictures[0].components, expected.components, strict=True):
        assert np.array_equal(found.blocks, component.blocks) and np.array_equal(found.steps, component.steps)


def test_old_style_jpeg_without_tables_is_kept():
    assert_kept(make.old_jpeg_tiff(scene(0, 20, 24), header=None), "without a sound header or tables")
