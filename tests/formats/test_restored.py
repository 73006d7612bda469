"""`decode` and `--to` against what the formats' own readers see."""

import io
import struct

import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate

import pixfold
from fuzz.forge import open_file
from pixfold.container.pictures import write_pictures
from pixfold.container.reader import Reader
from tests.formats.checks import assert_kept, noise, round_trip, scene
from tests.formats.makers import dicom, fits_unit, pillow, tiff
from tests.formats.misread_makers import retagged

GREY = scene(0, 40, 48)[..., 0]


def modelled(data):
    blob = open_file(data, codec="plain").sealed()
    assert pixfold.info(blob).parts and pixfold.decompress(blob) == data
    return blob


def converted(blob, to, index=None):
    write_pictures(Reader(blob), to, index, file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("shape", [(1, 6, 8, 1), (1, 5, 7, 1), (3, 5, 7, 3)])
@pytest.mark.parametrize("tags", [{}, {"PlanarConfiguration": 1}, {"BitsStored": 6}])
@pytest.mark.parametrize("vr", ["OW", "OB"])
def test_big_endian_dicom_bytes_are_pydicoms(shape, tags, vr):
    data = dicom(noise(0, shape), uid.ExplicitVRBigEndian, vr=vr, **tags)
    expected = pydicom.dcmread(io.BytesIO(data)).pixel_array
    for blob in modelled(data), pixfold.compress(data, codec="plain"):
        assert np.array_equal(pixfold.decode(blob), expected)
        assert np.array_equal(pixfold.decode(blob, region=np.s_[1:, 2]), expected[1:, 2])
        assert np.array_equal(np.load(converted(blob, "npy")), expected)


def sparse_tiff(dtype, values, **options):
    """A page for each nodata value, without its second tile. Pages are series of their own unless `metadata=None`."""
    file = io.BytesIO()
    with tifffile.TiffWriter(file, byteorder=options.pop("byteorder", "<")) as writer:
        for value in values:
            tiles = (None if number == 1 else GREY[:16, :16].astype(dtype) + number for number in range(4))
            tags = [(42113, "s", 0, value, False)]
            writer.write(tiles, shape=(30, 32), dtype=dtype, tile=(16, 16), extratags=tags, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("dtype", "values", "options"),
    [
        ("u1", ["255"], {}),
        ("i2", ["-9999", "-1"], {"byteorder": ">"}),
        ("f4", ["nan", "-9999.5"], {"metadata": None}),
        ("u2", ["7", "0"], {"compression": "zlib", "predictor": True}),
        ("u1", ["9"], {"photometric": "palette", "colormap": noise(0, (3, 256), "u2")}),
    ],
)
def test_absent_tiles_hold_the_nodata_value(dtype, values, options):
    data = sparse_tiff(dtype, values, **options)
    blob = modelled(data)
    expected = np.stack([page.asarray() for page in tifffile.TiffFile(io.BytesIO(data)).pages])
    assert np.array_equal(expected[:, 0, 16], np.array(values).astype(dtype), equal_nan=True)
    found = [picture.array for picture in pixfold.decode_pictures(blob)]
    assert np.array_equal(np.stack(found).reshape(expected.shape), expected, equal_nan=True)
    assert np.array_equal(pixfold.decode(blob, region=np.s_[..., 3, 9:]), found[0][..., 3, 9:], equal_nan=True)


def test_a_tile_at_offset_zero_is_absent_too():
    data = sparse_tiff("u1", ["200"])
    data = retagged(data, 0, TileByteCounts=(256,) * 4)
    assert np.array_equal(pixfold.decode(modelled(data)), tifffile.imread(io.BytesIO(data)))


def fax_then_grey():
    return retagged(tiff(GREY[:8] > 99, GREY), 0, Compression=4)


@pytest.mark.parametrize("to", ["png", "tiff", "npy"])
@pytest.mark.parametrize(
    "data",
    [
        fax_then_grey(),
        retagged(tiff(GREY, GREY[:20]), 1, Compression=50000),
        fits_unit(GREY)
        + fits_unit(GREY, first=False).replace(b"END     ", b"ZIMAGE  = T".ljust(80) + b"END     ")[:-80],
        b"P5 48 40 255\n" + GREY.tobytes() + b"P5 9 9 255\ncut short",
    ],
    ids=["fax", "zstandard", "fits", "pnm"],
)
def test_converting_never_drops_a_picture_that_is_only_kept(data, to):
    for blob in modelled(data), pixfold.compress(data, codec="plain"):
        with pytest.raises(pixfold.UnsupportedInputError, match="would lose a picture that pixfold only keeps"):
            converted(blob, to)
        assert np.array_equal(np.load(converted(blob, "npy", index=int(data == fax_then_grey()))), GREY)


def test_pages_that_are_all_modelled_are_all_converted():
    pages = tifffile.TiffFile(converted(modelled(tiff(GREY, GREY[:20])), "tiff")).pages
    assert [page.asarray().tolist() for page in pages] == [GREY.tolist(), GREY[:20].tolist()]


def test_what_cannot_be_given_is_refused_before_decoding(monkeypatch):
    jpeg, floats = modelled(pillow(GREY, "JPEG")), pixfold.encode(GREY / 2, codec="plain")
    monkeypatch.setattr(Reader, "jobs_for", None)
    for attempt, reason in [
        (lambda: converted(jpeg, "png"), "stores coefficients"),
        (lambda: pixfold.decode(jpeg), "stores coefficients"),
        (lambda: converted(floats, "png"), "float64"),
        (lambda: converted(floats, "npy", index=1), "index 1"),
    ]:
        with pytest.raises(pixfold.PixfoldError, match=reason):
            attempt()


@pytest.mark.parametrize("region", [True, np.True_, (0, False)])
def test_a_truth_value_is_a_mask_as_in_numpy(region):
    assert np.array_equal(pixfold.decode(pixfold.encode(GREY, codec="plain"), region=region), GREY[region])


def test_a_transfer_syntax_is_named_in_full():
    assert_kept(dicom(noise(0, (1, 2, 2, 1)), uid.HTJ2KLosslessRPCL, encapsulate([b"xy"])), "(Lossless Only)'")


def raw_tiff(compression, *tags):
    return retagged(tiff(GREY, photometric="cfa", extratags=tags), 0, Compression=compression)


def cr2():
    data = bytearray(retagged(tiff(GREY, rowsperstrip=2), 0, Compression=6))
    directory = data[8 : 14 + 12 * struct.unpack_from("<H", data, 8)[0]]
    data[4:12] = struct.pack("<I", len(data)) + b"CR\x02\0"
    return bytes(data + directory)


@pytest.mark.parametrize(
    ("data", "name", "note"),
    [
        (raw_tiff(52546, (50706, "B", 4, b"\1\7\0\0")), "dng", "DNG camera raw: JPEG XL compression is not modelled"),
        (raw_tiff(34713, (271, "s", 0, "NIKON CORPORATION")), "nef", "NEF camera raw: Nikon's compression is not"),
        (cr2(), "cr2", "CR2 camera raw: old-style JPEG"),
        (b"\0\0\0\x18ftypcrx " + bytes(99), "cr3", "CR3 camera raw"),
        (retagged(tiff(GREY, extratags=[(271, "s", 0, "NIKON")]), 0, Compression=4), "tiff", "CCITT"),
    ],
    ids=range(5),
)
def test_camera_raws_are_named(data, name, note):
    assert round_trip(data).notes[0].startswith(note)
    assert pixfold.info(pixfold.compress(data, codec="plain")).format == name
