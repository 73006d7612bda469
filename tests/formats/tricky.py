"""Files that are easy to misread or to misnumber, each with the reader that judges it.

    python -m tests.formats.tricky FOLDER     writes them, to be compressed by another release

A judge gives the file's pictures in order: an array, or KEPT or JPEG for one whose samples pixfold does not give.
"""

import gzip
import io
import struct
import sys
import zipfile
from pathlib import Path

import h5py
import imagecodecs
import nibabel
import numpy as np
import pikepdf
import pydicom
import rawpy
import tifffile
from astropy.io import fits
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate

from tests.formats import pdf_makers
from tests.formats.archive_makers import gzipped, zipped
from tests.formats.checks import noise, scene
from tests.formats.code_makers import END_OF_LINE, cr2, fax_of, lossless_jpeg, rough, segment
from tests.formats.makers import dicom, npy, pages_tiff, pillow, tiff
from tests.formats.misread_makers import (
    PATCHES,
    in_words,
    ome_without_a_plane,
    patchy_gif,
    predicted_pdf,
    retagged,
    sony_lossless,
    sparse_tiff,
)
from tests.formats.volume_makers import hdf5_of, nifti

KEPT, JPEG = "kept", "JPEG"
PAGES, SENSOR = noise(0, (4, 16, 20), below=9), rough(0, (32, 48), 14)
SIGNED = noise(1, (12, 14), "i2", 4096) - np.int16(2048)
LOWEST = np.finfo("f4").min
ZLIB, LZMA = {"compression": "zlib"}, {"compression": "lzma"}


def libraw(data):
    with rawpy.imread(io.BytesIO(data + bytes(1 << 16))) as raw:  # It reads ahead.
        return [raw.raw_image.copy()]


def libtiff(data):
    return [np.array(Image.open(io.BytesIO(data))).astype("u1")]


def tiff_series(data):
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        return [level.asarray() for series in file.series for level in series.levels]


def tiff_pages(*groups):
    """Each group is a page's number, a list of those in a stack, or KEPT."""

    def judge(data):
        pages = [page.asarray() for page in tifffile.TiffFile(io.BytesIO(data)).pages]
        return [
            KEPT if one is KEPT else pages[one] if isinstance(one, int) else np.stack([pages[n] for n in one])
            for one in groups
        ]

    return judge


def by_pydicom(data):
    return [pydicom.dcmread(io.BytesIO(data)).pixel_array]


def by_pikepdf(data):
    with pikepdf.open(io.BytesIO(data)) as document:
        return [np.array(pikepdf.PdfImage(document.get_object(1, 0)).as_pil_image())]


def by_astropy(*kept):
    def judge(data):
        with fits.open(io.BytesIO(data)) as units:
            return [KEPT if n in kept else unit.data.astype("=i2") for n, unit in enumerate(units[1:])]

    return judge


def by_h5py(*names):
    def judge(data):
        with h5py.File(io.BytesIO(data)) as file:
            return [KEPT if name is KEPT else file[name][...] for name in names]

    return judge


def given(*pictures):
    return lambda _: list(pictures)


def fits_of(*units):
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(written := io.BytesIO())
    return written.getvalue()


def partly_quantised():
    floats = np.random.default_rng(0).normal(100, 3, (6, 50)).astype("f4")
    floats[2] = 1.5
    return fits_of(fits.CompImageHDU(floats, dither_seed=7), fits.ImageHDU(SIGNED))


def stray_predictor():
    data = tiff(PAGES[0], compression="packbits", extratags=[(316, "H", 1, 2)])
    return data.replace(struct.pack("<HHI", 316, 3, 1), struct.pack("<HHI", 317, 3, 1))


def empty_runs():
    """The first row starts with an empty white and an empty black run, which the second is coded against."""
    first = "001" + "00110101" + "0000110111" + "1"
    return fax_of(first + "111" + "1" + "001" + "1000" + "11" + "1" + "111" * 4 + 2 * END_OF_LINE, (6, 8), 4)


def short_signed_jpeg_ls():
    """Twelve bits in the stream, and sixteen in the header."""
    from pixfold.formats.codes.jpeg_ls import JpegLs, LsScan, Thresholds
    from pixfold.formats.codes.scans import ScanLayout
    from pixfold.formats.steps.arrays import Image as Part
    from pixfold.parts import Samples

    words = SIGNED.view("u2") & 4095
    scan = LsScan(ScanLayout((0,)), False, 4095, Thresholds(18, 67, 276), 64)
    coded = b"".join(JpegLs(Part(Samples(words, "YX")), (), 2, ((14, 1, (scan,)),)).join())
    head = segment(0xF7, struct.pack(">BHH4B", 12, 12, 14, 1, 1, 0x11, 0)) + segment(0xDA, bytes([1, 1, 0, 0, 0, 0]))
    stream = b"\xff\xd8" + head + coded + b"\xff\xd9"
    assert np.array_equal(imagecodecs.jpegls_decode(stream), words)
    return dicom(SIGNED[None, ..., None], uid.JPEGLSLossless, encapsulate([stream]))


def rle_with_extra_frames():
    data_set = pydicom.dcmread(io.BytesIO(dicom(PAGES[..., None])))
    data_set.compress(uid.RLELossless, encoding_plugin="pydicom", generate_instance_uid=False)
    data_set.NumberOfFrames = 2
    data_set.save_as(written := io.BytesIO())
    return written.getvalue()


def data_sets(file):
    file["a/axis"], file["c"] = np.arange(300.0), PAGES
    file.create_dataset("b", data=PAGES, compression="lzf")
    file.create_dataset("d", data=PAGES[::-1], compression="gzip", chunks=(1, 16, 20))


def pyramid():
    levels = [(PAGES[0, ::step, ::step], ZLIB | {"subfiletype": 1, "tile": (16, 16)}) for step in (2, 4)]
    return pages_tiff((PAGES[0], ZLIB | {"subifds": 2, "tile": (16, 16)}), *levels)


def with_lowest_nodata():
    expected = np.block([[np.full((16, 16), LOWEST if number == 1 else number, "f4") for number in range(3)]])
    return sparse_tiff(expected, "-3.4028234663852886e+38"), given(expected)  # As GDAL reads it.


def _cases():
    preview, webp = pillow(scene(0, 24, 32), "JPEG"), pillow(scene(0, 20, 24), "WEBP")
    lossless = lossless_jpeg(PAGES[0], 8)
    rice, other = (
        fits.CompImageHDU(SIGNED, name="SCI"),
        fits.CompImageHDU(SIGNED, compression_type="HCOMPRESS_1", tile_shape=(12, 14)),
    )
    undecodable = pdf_makers.image(PAGES[0], b"jp2", "/Filter/JPXDecode")
    return {
        "sony-words": (in_words(SENSOR), libraw),
        "sony-12-bit-words": (in_words(SENSOR >> 2, 12), libraw),
        "nikon-words": (in_words(SENSOR, 14, "NIKON CORPORATION", "NIKON D850", ">"), libraw),
        "sony-quads": (sony_lossless(SENSOR, 16), libraw),
        "cr2-order": (cr2(SENSOR, (1, 24, 24), ({256: 32, 257: 24, 259: 6}, preview)), given(JPEG, SENSOR)),
        "fax-empty-runs": (empty_runs(), libtiff),
        "stray-predictor": (stray_predictor(), libtiff),
        "lowest-nodata": with_lowest_nodata(),
        "ome-missing-plane": (ome_without_a_plane(PAGES), tiff_series),
        "kept-first-page": (pages_tiff((PAGES[0], LZMA), (PAGES[1, :8], ZLIB)), tiff_pages(KEPT, 1)),
        "kept-page-in-stack": (pages_tiff((PAGES[0], ZLIB), (PAGES[1], LZMA), (PAGES[2], ZLIB)), given(KEPT)),
        "stack-in-two-codes": (pages_tiff((PAGES[0], ZLIB), (PAGES[1], {}), (PAGES[2], ZLIB)), tiff_pages([0, 1, 2])),
        "sideways-page": (pages_tiff((PAGES[0], {}), (PAGES[1].T, {}), (PAGES[2], {})), tiff_pages(0, 1, 2)),
        "unmeasured-first-page": (
            retagged(tiff(PAGES[0], PAGES[1, :8]), 0, StripByteCounts=0),
            given(PAGES[0], PAGES[1, :8]),
        ),
        "pyramid": (pyramid(), tiff_series),
        "dicom-extra-frames": (dicom(PAGES[..., None], NumberOfFrames=2), by_pydicom),
        "dicom-rle-extra-frames": (rle_with_extra_frames(), by_pydicom),
        "dicom-swapped": (dicom(noise(0, (3, 5, 7, 3)), uid.ExplicitVRBigEndian, vr="OW"), by_pydicom),
        "dicom-short-jpeg-ls": (short_signed_jpeg_ls(), given(SIGNED)),  # As pydicom reads it with pyjpegls.
        "fits-order": (fits_of(rice, other, fits.ImageHDU(-SIGNED, name="ERR")), by_astropy(1)),
        "fits-kept-tile": (partly_quantised(), by_astropy(0)),
        "hdf5-order": (hdf5_of(data_sets), by_h5py("a/axis", KEPT, "c", "d")),
        "pdf-predictor": (predicted_pdf(scene(0, 14, 16)), by_pikepdf),
        "pdf-kept-image": (pdf_makers.pdf(undecodable, pdf_makers.flate(PAGES[1])), given(KEPT, PAGES[1])),
        "zip-kept-member": (zipped({"a.webp": webp, "b.npy": npy(PAGES)}, zipfile.ZIP_STORED), given(KEPT, PAGES)),
        "gzipped-volume": (gzipped(nifti(PAGES)), lambda data: [read_nifti(data)]),
        "gif-order": (patchy_gif(), given(PATCHES[0], np.stack(PATCHES[1:3]), *PATCHES[3:])),
        "lossless-jpeg-thumbnail": (lossless[:2] + segment(0xE1, preview) + lossless[2:], given(PAGES[0], JPEG)),
    }


def read_nifti(data):
    return nibabel.Nifti1Image.from_bytes(gzip.decompress(data)).dataobj.get_unscaled()


CASES = _cases()

if __name__ == "__main__":
    for name, (data, _) in CASES.items():
        Path(sys.argv[1], name).write_bytes(data)
