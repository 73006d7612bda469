"""`--to` carries over or applies what changes a picture's meaning, or refuses and names it."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageCms, ImageOps

from pixfold.errors import UnsupportedInputError
from pixfold.formats.convert import convert_file
from pixfold.formats.detect import detect_format
from pixfold.limits import DEFAULT_LIMITS
from tests.formats import pdf_makers
from tests.formats.archive_makers import zipped
from tests.formats.checks import noise, round_trip, scene
from tests.formats.code_makers import fax_tiff, lossless_jpeg, rice_fits, segment
from tests.formats.makers import chunk, dicom, fits_unit, pages_tiff, pillow, tiff
from tests.formats.misread_makers import patchy_gif
from tests.formats.pdf_makers import flate, pdf, stream
from tests.formats.tricky import CASES, PAGES, SENSOR, SIGNED
from tests.formats.volume_makers import hdf5_of, nifti

COLOUR = scene(0, 14, 16)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
INDICES, PALETTE = noise(0, (6, 7), below=4), noise(1, (4, 3))


def converted(data, to, index=None):
    outcome = round_trip(data)
    convert_file(outcome.format, outcome.entries, lambda: data, DEFAULT_LIMITS, to, index, file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def shown(file):
    return np.array(ImageOps.exif_transpose(Image.open(file)))


def exif(orientation):
    (tags := Image.Exif())[274] = orientation
    return tags


def with_chunk(kind, data):
    png = pillow(COLOUR, "PNG")
    return png[:33] + chunk(kind, data) + png[33:]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_carried_over_or_applied(orientation):
    png, jpeg = pillow(COLOUR, "PNG", exif=exif(orientation)), lossless_jpeg(COLOUR, 8)
    jpeg = jpeg[:2] + segment(0xE1, exif(orientation).tobytes()) + jpeg[2:]
    expected = shown(io.BytesIO(png))
    for data in png, jpeg, tiff(COLOUR, extratags=[(274, "H", 1, orientation)]), zipped({"a.png": png}):
        assert np.array_equal(np.load(converted(data, "npy")), expected)
        assert np.array_equal(Image.open(converted(data, "png")), expected)
        page = tifffile.TiffFile(converted(data, "tiff")).pages[0]
        assert page.tags.valueof(274, 1) == orientation and np.array_equal(page.asarray(), COLOUR)


def bmp_with_profile():
    data = pillow(COLOUR, "BMP")
    header = struct.pack("<I", 124) + data[18:54] + bytes(16) + b"DEBM" + bytes(52)
    header += struct.pack("<3I", len(data) + 70, len(PROFILE), 0)
    return data[:10] + struct.pack("<I", 138) + header + data[54:] + PROFILE


def jpeg_with_profile():
    data, pieces = lossless_jpeg(COLOUR, 8), (b"\2\2" + PROFILE[99:], b"\1\2" + PROFILE[:99])
    return data[:2] + b"".join(segment(0xE2, b"ICC_PROFILE\0" + piece) for piece in pieces) + data[2:]


@pytest.mark.parametrize(
    "data",
    [
        pillow(COLOUR, "PNG", icc_profile=PROFILE),
        tiff(COLOUR, iccprofile=PROFILE),
        dicom(COLOUR[None], ICCProfile=PROFILE),
        pdf(flate(COLOUR, space="[/ICCBased 2 0 R]"), stream("/N 3/Filter/FlateDecode", zlib.compress(PROFILE))),
        bmp_with_profile(),
        jpeg_with_profile(),
    ],
    ids=["png", "tiff", "dicom", "pdf", "bmp", "jpeg"],
)
def test_a_colour_profile_is_carried_over(data):
    for to in "png", "tiff":
        image = Image.open(converted(data, to))
        assert image.info["icc_profile"] == PROFILE and np.array_equal(image, COLOUR)
    with pytest.raises(UnsupportedInputError, match="its colour profile"):
        converted(data, "npy")


def test_gamma_counts_only_where_it_is_not_that_of_srgb():
    assert Image.open(converted(with_chunk(b"gAMA", struct.pack(">I", 100_000)), "png")).info["gamma"] == 1
    assert np.array_equal(np.load(converted(with_chunk(b"gAMA", struct.pack(">I", 45454)), "npy")), COLOUR)


def test_pixels_keep_their_size_and_their_place_on_a_map():
    fax = fax_tiff(PAGES[0] > 4, "group4", {282: 204, 283: 98, 296: 2})
    for to in "png", "tiff":
        assert Image.open(converted(fax, to)).info["dpi"] == pytest.approx((204, 98), rel=1e-3)
    tags = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (34735, "H", 4, (1, 1, 0, 0)),
        (34737, "s", 0, "WGS 84|"),
        (42113, "s", 0, "7"),
    ]
    data = tiff(PAGES[0], extratags=tags)
    page = tifffile.TiffFile(converted(data, "tiff")).pages[0]
    assert [page.tags[code].value for code, *_ in tags] == [value for *_, value in tags]
    assert Image.open(converted(data, "png")).info["transparency"] == 7


def packed_numbers(file):
    file["a"] = SIGNED
    file["a"].attrs.update(scale_factor=np.float32(0.25), add_offset=[100.0], _FillValue=SIGNED[0, 0])


def by_pydicom(data):
    data_set = pydicom.dcmread(io.BytesIO(data))
    return pydicom.pixels.apply_modality_lut(data_set.pixel_array, data_set)


def scale_group(slope):
    (group := pydicom.Dataset()).PixelValueTransformationSequence = [item := pydicom.Dataset()]
    item.RescaleSlope, item.RescaleIntercept = slope, 0
    return group


def gdal_scales(*scales):
    items = "".join(f'<Item name="SCALE" sample="{n}" role="scale">{scale}</Item>' for n, scale in enumerate(scales))
    return [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]


@pytest.mark.parametrize(
    ("data", "judge"),
    [
        (fits_unit(SIGNED, BSCALE=0.5, BZERO=7, BLANK=int(SIGNED[0, 0])), lambda data: fits.getdata(io.BytesIO(data))),
        (dicom(PAGES[..., None], RescaleSlope=2, RescaleIntercept=-1024), by_pydicom),
        (dicom(PAGES[..., None], SharedFunctionalGroupsSequence=[scale_group(0.1)]), lambda _: PAGES * 0.1),
        (hdf5_of(packed_numbers), lambda _: np.where(SIGNED[0, 0] == SIGNED, np.nan, SIGNED / 4 + 100)),
        (tiff(PAGES[0], extratags=gdal_scales(0.1)), lambda _: PAGES[0] * 0.1),
        *((nifti(SIGNED, version, slope=0.5), lambda _: SIGNED / 2 + 10) for version in (1, 2)),
    ],
    ids=range(7),
)
def test_a_scale_is_applied(data, judge):
    assert np.array_equal(np.load(converted(data, "npy")), judge(data), equal_nan=True)
    pages = tifffile.imread(converted(data, "tiff"))
    assert np.array_equal(pages.T if detect_format(data) == "nifti" else pages, judge(data), equal_nan=True)


def test_the_offset_that_marks_unsigned_samples_is_no_scale():
    data = fits_unit(SIGNED, BZERO=32768)
    assert np.array_equal(Image.open(converted(data, "png")), fits.getdata(io.BytesIO(data)))


def test_tiff_pages_keep_their_order_and_are_a_volume_s_slices():
    pages = tifffile.TiffFile(converted(CASES["sideways-page"][0], "tiff")).pages
    assert [page.asarray().tolist() for page in pages] == [PAGES[0].tolist(), PAGES[1].T.tolist(), PAGES[2].tolist()]
    levels = tifffile.TiffFile(converted(CASES["pyramid"][0], "tiff")).pages
    assert [page.is_reduced for page in levels] == [False, True, True]
    volume = noise(0, (8, 7, 3, 2), "i2")
    pages = tifffile.TiffFile(converted(nifti(volume), "tiff")).pages
    assert len(pages) == 6 and np.array_equal(pages[4].asarray(), volume[:, :, 1, 1].T)


def test_a_camera_raw_converts_as_its_sensor():
    assert np.array_equal(Image.open(converted(CASES["cr2-order"][0], "png")), SENSOR)


def indexed(lookup, entries=""):
    return pdf(flate(INDICES, entries, space="[/Indexed/DeviceRGB 3 2 0 R]"), lookup)


@pytest.mark.parametrize(
    "lookup",
    [
        stream("/Filter/LZWDecode", imagecodecs.lzw_encode(PALETTE.tobytes())),
        stream(
            "/Filter[/ASCIIHexDecode/RunLengthDecode]", (b"\x0b" + PALETTE.tobytes() + b"\x80").hex().encode() + b">"
        ),
        stream(
            "/Filter/FlateDecode/DecodeParms<</Predictor 10/Columns 3>>",
            zlib.compress(np.insert(PALETTE, 0, 0, axis=1)),
        ),
    ],
    ids="abc",
)
def test_a_pdf_palette_may_lie_under_any_filter(lookup):
    data = indexed(lookup, "/Mask[1 2]")
    assert pdf_makers.read_by_qpdf(data, 2) == PALETTE.tobytes()
    found = np.array(Image.open(converted(data, "png")).convert("RGBA"))
    assert np.array_equal(found, np.dstack([PALETTE[INDICES], np.array([255, 0, 0, 255])[INDICES]]))


def test_a_pdf_colour_key_is_a_transparent_colour():
    assert Image.open(converted(pdf(flate(COLOUR, "/Mask[1 1 2 2 3 3]")), "png")).info["transparency"] == (1, 2, 3)


@pytest.mark.parametrize(
    ("data", "to", "loss"),
    [
        (rice_fits(SIGNED / np.float32(7)), "tiff", "the scale of each tile"),
        (dicom(PAGES[:1, ..., None], RescaleSlope=1, RescaleIntercept=-1024), "png", "the scale"),
        (
            dicom(PAGES[:2, ..., None], PerFrameFunctionalGroupsSequence=list(map(scale_group, (1, 2)))),
            "npy",
            "scale of each frame",
        ),
        (dicom(PAGES[..., None], ModalityLUTSequence=[pydicom.Dataset()]), "npy", "lookup table"),
        (dicom(PAGES[..., None], PhotometricInterpretation="PALETTE COLOR"), "npy", "its palette"),
        (tiff(COLOUR, extratags=gdal_scales(1, 2, 3)), "tiff", "the scale of each band"),
        (tiff(SENSOR, photometric="cfa", extratags=[(50712, "H", 3, (0, 1, 4))]), "tiff", "linearisation"),
        (
            pages_tiff((PAGES[0], {}), (PAGES[1], {"extratags": [(274, "H", 1, 3)]})),
            "tiff",
            "the orientation of each page",
        ),
        (pages_tiff((PAGES[0], {}), (PAGES[1] > 4, {"subfiletype": 4, "photometric": "mask"})), "png", "its mask"),
        (with_chunk(b"gAMA", struct.pack(">I", 100_000)), "tiff", "its gamma"),
        (with_chunk(b"cICP", bytes([9, 16, 0, 1])), "npy", "its primaries"),
        (with_chunk(b"iCCP", b"a\0\0damaged"), "png", "damaged colour profile"),
        (pillow(COLOUR, "PNG", transparency=(1, 2, 3)), "npy", "its transparent colour"),
        (patchy_gif(), "tiff", "how its frames are laid over one another"),
        (pdf(flate(COLOUR, "/Mask[0 9 0 9 0 9]")), "png", "its colour-key mask"),
        (pdf(flate(COLOUR, "/SMask 2 0 R"), flate(COLOUR[..., 0])), "png", "its soft mask"),
        (pdf(flate(COLOUR, "/Decode[0 .5 0 1 0 1]")), "npy", "its Decode array"),
        (indexed(stream("/Filter/Unknown", b"abc")), "npy", "its palette"),
    ],
    ids=range(18),
)
def test_what_a_target_cannot_hold_is_named(data, to, loss):
    with pytest.raises(UnsupportedInputError, match=loss):
        converted(data, to, index=0)
