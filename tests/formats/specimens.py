"""Small files that between them use every recipe step, and ways to damage them."""

import io

import imagecodecs
import numpy as np
import pydicom
from PIL import Image

from tests.formats import quirk_makers
from tests.formats.animation_makers import animated, blended, frames
from tests.formats.archive_makers import cgbi, gzipped, tarred, zipped
from tests.formats.checks import noise, scene
from tests.formats.code_makers import cr2, fax_tiff, lossless_jpeg, rice_fits
from tests.formats.exr_makers import exr, part
from tests.formats.jpeg2000_makers import SUBSAMPLED, jpeg2000
from tests.formats.makers import (
    bmp,
    chunk,
    dicom,
    fits_unit,
    late_runs_tiff,
    npy,
    pages_tiff,
    pillow,
    png,
    tiff,
    wayward_gif,
)
from tests.formats.pdf_makers import pdf_of_text
from tests.formats.psd_makers import psd
from tests.formats.volume_makers import four_bit_mrc, hdf5, netcdf3, nifti, sparse_hdf5
from tests.formats.wayward_deflate import wayward_stream


def specimens():
    picture, grey = scene(0, 20, 24), noise(0, (12, 14), below=4)
    run_length, written = pydicom.dcmread(io.BytesIO(dicom(noise(0, (2, 6, 7, 1), "u2", 3)))), io.BytesIO()
    run_length.compress(pydicom.uid.RLELossless, encoding_plugin="pydicom", generate_instance_uid=False)
    run_length.save_as(written)
    plain, stream = wayward_stream(3, 3000)
    words = noise(0, 600, below=3).tobytes()
    strip = {"shape": (1, len(plain)), "dtype": np.uint8, "compression": "zlib"}
    return {
        "png": pillow(picture, "PNG"),
        "palette png": pillow(Image.fromarray(picture).quantize(4), "PNG", transparency=1),
        "apng": pillow(Image.fromarray(picture), "PNG", save_all=True, append_images=[Image.fromarray(~picture)]),
        "interlaced png": png(1, 1, 8, 0, chunk(b"IDAT", b"x\x9cch\0\0\0\x82\0\x81"), interlaced=True),
        "tiled tiff": tiff(picture, tile=(16, 16), compression="zlib", predictor=True),
        "wayward tiff": tiff(iter([stream]), **strip),
        "fastest tiff": tiff(iter([imagecodecs.deflate_encode(words, 1)]), **strip | {"shape": (1, len(words))}),
        "fastest gzip": bytes(imagecodecs.gzip_encode(b"P5 30 20 255\n" + words, 1)),
        "lzw tiff": tiff(noise(0, (2, 6, 7), "f4", 9), compression="lzw", predictor=True, photometric="minisblack"),
        "packbits tiff": tiff(grey, compression="packbits", rowsperstrip=5),
        "imagej": tiff(noise(0, (2, 3, 4, 5)), file_options={"imagej": True}),
        "ome": tiff(noise(0, (2, 5, 6)), file_options={"ome": True}, metadata={"axes": "ZYX", "UUID": "urn:uuid:0"}),
        "dicom": dicom(noise(0, (2, 5, 6, 3), "i2"), BitsStored=12, PlanarConfiguration=1),
        "run-length dicom": written.getvalue(),
        "fits": fits_unit(noise(0, (5, 6), "i2"), BZERO=32768),
        "lossless jpeg": lossless_jpeg(picture[:6, :7], 8, 4, restart_rows=2, fill=1, scans=[[0, 2], [1]]),
        "cr2": cr2(noise(0, (6, 14), "u2", 40), (2, 4, 6)),
        "jpeg-ls": bytes(imagecodecs.jpegls_encode(picture[6:14, :9])),
        "fax": fax_tiff(grey > 2, "group3", {292: 5, 266: 2, 278: 5}),
        "rice": rice_fits(noise(0, (7, 9), "i2", 50), tile_shape=(4, 5)),
        "hdf5": hdf5(noise(0, (5, 7), "u2", 9), {"libver": "latest"}, chunks=(4, 4), shuffle=True, fletcher32=True),
        "sparse hdf5": sparse_hdf5((9, 14), (4, 4), [(np.s_[8, 13], 5), (np.s_[:4, 4:8], 7)], fillvalue=3),
        "swapped dicom": dicom(noise(0, (1, 3, 5, 1)), pydicom.uid.ExplicitVRBigEndian, vr="OW"),
        "mixed tiff": pages_tiff((grey, {}), (grey, {}), (grey, {"compression": "packbits"})),
        "pdf": pdf_of_text(grey),
        "nifti": nifti(noise(0, (5, 4, 3, 2), "i2")),
        "4-bit mrc": four_bit_mrc(noise(0, (2, 3, 5), below=16), padding=3),
        "gif": wayward_gif(grey, 2, 1),
        "animated gif": animated(frames(3, 7, 8), "GIF", optimize=True),
        "blended apng": blended(frames(3, 7, 8), opaque_rows=3),
        "late runs": late_runs_tiff(noise(0, (20, 30), below=4)),
        "bmp": bmp([b"abcdef"] * 4, 3, 16, filler=b"x"),
        "pnm": b"P2 3 2 999\n  1  20 300\n  4   5  60\nP4 9 2\n\xaa\xff\x55\0",
        "npy": npy(np.asfortranarray(grey)),
        "gzip": gzipped(npy(grey)[:200]) + gzipped(npy(grey)[200:], 1) + b"\0\0",
        "zip of tar": zipped({"a.tar": tarred({"a.npy": npy(grey)})}),
        "cgbi": cgbi(noise(0, (5, 6, 4), below=9)),
        "trimmed tiff": quirk_makers.trimmed_tiff(noise(0, (18, 19), below=3), narrow=True),
        "complex tiff": quirk_makers.complex_integers(noise(0, (4, 5, 2), "i2")),
        "gzip fits": rice_fits(noise(0, (3, 9), "i2", 50), compression_type="GZIP_2"),
        "old jpeg": quirk_makers.old_jpeg_tiff(picture, strip_rows=16),
        "netcdf3": netcdf3(
            {"a": noise(0, (3, 4), "i2"), "b": noise(0, (3, 5), "i1"), "x": np.arange(5.0)}, records=True
        ),
        "pfm": pillow(grey.astype("f4"), "PPM"),
        "tga": pillow(picture[8:14], "TGA", rle=True),
        "psd": psd(picture[:5, :6], [("a", {number: grey[:3, :5] for number in (-1, 0, 1, 2, -2)})]),
        "exr": exr(
            *(part({"RGB": (picture[8:, 12:] // 64).astype("u2").view("f2")}, way, name=way) for way in ("RLE", "PIZ"))
        ),
        "jpeg 2000": jpeg2000(picture[:9, :10], resolutions=2),
        "subsampled jpeg 2000": SUBSAMPLED["mixed"],
        "y4m": b"YUV4MPEG2 W2 H2\n" + b"FRAME\nabcdef" * 3,
    }


def damaged(data, random):
    """`data` with a few bytes changed, dropped or added, most often near its start."""
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        place, way = int(len(data) * random.random() ** random.integers(1, 4)), random.integers(8)
        if way == 0:
            del data[place : place + int(random.choice([1, 4, len(data)]))]
        elif way == 1:
            data[place:place] = b"\xfe" * random.integers(1, 9)
        elif data:
            data[place] = (0, 255, data[place] + 1, data[place] + 2, data[place] - 2, random.integers(256))[
                way - 2
            ] % 256
    return bytes(data)
