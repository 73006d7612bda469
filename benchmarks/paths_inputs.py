"""The inputs of `benchmarks.paths`: a file of each format, as its usual library writes it, at any size."""

import functools
import gzip
import io
import json
import math
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import h5py
import imagecodecs
import img2pdf
import mrcfile
import nibabel
import numpy as np
import OpenEXR
import skimage.data
from astropy.io import fits
from PIL import Image, ImageDraw
from psd_tools import PSDImage
from scipy.io import netcdf_file

from fuzz.seeds import saved
from tests.formats.makers import dicom, tiff

PHOTO = "PNG photo"
SIDE = 320  # Of a picture of size 1.
MEMBERS = 40  # In an archive of size 1.


class Input(NamedTuple):
    """A file, and the bytes of the samples and other contents that it unpacks to."""

    data: bytes
    unpacked: int


@functools.cache
def photo(size: int) -> np.ndarray:
    """The same content at every size, mirrored, under a little noise so that nothing repeats."""
    side = round(SIDE * math.sqrt(size))
    mirrored = np.pad(skimage.data.astronaut()[:SIDE, :SIDE], ((0, side - SIDE), (0, side - SIDE), (0, 0)), "symmetric")
    return (mirrored + np.random.default_rng(0).normal(0.5, 1, mirrored.shape)).clip(0, 255).astype(np.uint8)


@functools.cache
def screenshot(size: int) -> np.ndarray:
    """Lines of text on a flat ground."""
    side, random = 2 * len(photo(size)), np.random.default_rng(0)
    page = Image.new("RGB", (side, side), (245, 245, 240))
    for top in range(0, side, 18):
        words = "".join(random.choice(list("etaoin shrdlu "), side // 16))
        ImageDraw.Draw(page).text((int(random.integers(side // 2)), top), words, (20, 20, 60), font_size=13)
    return np.array(page)


def _volume(size: int, dtype: str = "i2") -> np.ndarray:
    """Three noisy slices of twelve bits."""
    slices = 16.0 * np.moveaxis(photo(size), 2, 0)
    return (slices + np.random.default_rng(0).random(slices.shape) * 8).astype(dtype, order="C")


def _thumbnails(size: int) -> list[np.ndarray]:
    large, across = photo(size), len(photo(size)) // 32
    return [large[n // across * 32 :, n % across * 32 :][:32, :32].copy() for n in range(MEMBERS * size)]


def _written(write: Callable[[str], object], suffix: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(str(path := Path(folder, f"a{suffix}")))
        return path.read_bytes()


def _of(array: np.ndarray, data: bytes) -> Input:
    return Input(data, array.nbytes)


def _by_pillow(array: np.ndarray, kind: str, mode: str = "RGB", **options: object) -> Input:
    image = Image.fromarray(array).convert(mode, palette=Image.Palette.ADAPTIVE, dither=Image.Dither.NONE)
    return _of(np.asarray(image), saved(image, kind, **options))


def _by(array: np.ndarray, write: Callable[[str, np.ndarray], object], suffix: str) -> Input:
    return _of(array, _written(lambda path: write(path, array), suffix))


def _animation(size: int, kind: str) -> Input:
    frames = [Image.fromarray(np.roll(photo(1)[:160, :160], 3 * number, 1)).convert("L") for number in range(4 * size)]
    return Input(saved(frames[0], kind, save_all=True, append_images=frames[1:]), len(frames) * 160 * 160)


def _hdf5(path: str, array: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=array, chunks=(1, 64, 64), compression="gzip", shuffle=True)


def _netcdf(path: str, array: np.ndarray) -> None:
    with netcdf_file(path, "w") as file:
        for name, length in zip("zyx", array.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("values", array.dtype, tuple("zyx"))[:] = array


def _exr(path: str, array: np.ndarray) -> None:
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, dict(zip("RGB", array, strict=True))).write(path)


def _y4m(size: int) -> Input:
    planes = np.moveaxis(photo(size), 2, 0)
    header = b"YUV4MPEG2 W%d H%d F25:1 Cmono\n" % planes.shape[:0:-1]
    return _of(planes, header + b"".join(b"FRAME\n" + plane.tobytes() for plane in planes))


def _pictures(size: int, kind: str) -> list[Input]:
    return [_by_pillow(thumbnail, kind) for thumbnail in _thumbnails(size)]


def _labels(size: int) -> list[Input]:
    boxes = np.random.default_rng(0).integers(0, 999, (MEMBERS * size, 200)).tolist()
    return [Input(text := json.dumps({"boxes": box}).encode(), len(text)) for box in boxes]


def _zip(members: list[Input]) -> Input:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, member in enumerate(members):
            archive.writestr(f"{number:05}", member.data)
    return Input(file.getvalue(), _unpacked(members))


def _tar_gz(members: list[Input]) -> Input:
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for number, member in enumerate(members):
            info = tarfile.TarInfo(f"{number:05}")
            info.size = len(member.data)
            archive.addfile(info, io.BytesIO(member.data))
    return Input(gzip.compress(file.getvalue(), 6, mtime=0), _unpacked(members))


def _pdf(pages: list[Input]) -> Input:
    return Input(img2pdf.convert([page.data for page in pages]), _unpacked(pages))


def _unpacked(members: Iterable[Input]) -> int:
    return sum(member.unpacked for member in members)


def _tiff(**options: object) -> Callable[[int], Input]:
    return lambda size: _of(array := _volume(size, "u2"), tiff(array, photometric="minisblack", **options))


SCREENSHOT_WRITERS: dict[str, Callable[[np.ndarray], bytes]] = {
    "Pillow": lambda array: saved(array, "PNG"),
    "libpng": lambda array: bytes(imagecodecs.png_encode(array)),
}
INPUTS: dict[str, Callable[[int], Input]] = {
    PHOTO: lambda size: _by_pillow(photo(size), "PNG"),
    "PNG photo, level 1": lambda size: _by_pillow(photo(size), "PNG", compress_level=1),
    "PNG with a palette": lambda size: _by_pillow(photo(size), "PNG", "P"),
    "PNG screenshot": lambda size: _by_pillow(screenshot(size), "PNG"),
    "PNG screenshot, level 9": lambda size: _by_pillow(screenshot(size), "PNG", compress_level=9),
    "PNG screenshot, libpng": lambda size: _of(screenshot(size), SCREENSHOT_WRITERS["libpng"](screenshot(size))),
    "APNG": lambda size: _animation(size, "PNG"),
    "GIF": lambda size: _by_pillow(photo(size), "GIF", "P"),
    "GIF animation": lambda size: _animation(size, "GIF"),
    "JPEG": lambda size: _by_pillow(photo(size), "JPEG", quality=92),
    "JPEG, progressive": lambda size: _by_pillow(photo(size), "JPEG", quality=92, progressive=True),
    "JPEG, lossless": lambda size: _of(array := _volume(size, "u2")[0], bytes(imagecodecs.ljpeg_encode(array))),
    "JPEG 2000": lambda size: _of(photo(size), bytes(imagecodecs.jpeg2k_encode(photo(size), reversible=True))),
    "BMP": lambda size: _by_pillow(photo(size), "BMP"),
    "PPM": lambda size: _by_pillow(photo(size), "PPM"),
    "TGA with runs": lambda size: _by_pillow(photo(size), "TGA", rle=True),
    "PFM": lambda size: _by_pillow(photo(size), "PPM", "F"),
    "Photoshop": lambda size: _by(photo(size), lambda path, a: PSDImage.frompil(Image.fromarray(a)).save(path), ".psd"),
    "OpenEXR": lambda size: _by(_volume(size, "f2"), _exr, ".exr"),
    "TIFF": _tiff(),
    "TIFF, LZW": _tiff(compression="lzw", predictor=True),
    "TIFF, deflated tiles": _tiff(compression="zlib", predictor=True, tile=(64, 64)),
    "TIFF, libdeflate 1": _tiff(compression="zlib", predictor=True, compressionargs={"level": 1}),
    "TIFF, PackBits": lambda size: _by_pillow(photo(size), "TIFF", compression="packbits"),
    "TIFF, JPEG strips": lambda size: _by_pillow(photo(size), "TIFF", compression="jpeg"),
    "TIFF, fax": lambda size: _by_pillow(screenshot(size), "TIFF", "1", compression="group4"),
    "DICOM": lambda size: _of(array := _volume(size), dicom(array[..., None])),
    "FITS": lambda size: _by(_volume(size, "f4"), lambda path, a: fits.PrimaryHDU(a).writeto(path), ".fits"),
    "FITS, Rice": lambda size: _by(_volume(size), lambda path, a: fits.CompImageHDU(a).writeto(path), ".fits"),
    "NIfTI, gzipped": lambda size: _by(
        _volume(size).T, lambda path, a: nibabel.Nifti1Image(a, None).to_filename(path), ".nii.gz"
    ),
    "MRC": lambda size: _by(_volume(size), mrcfile.write, ".mrc"),
    "HDF5, gzip": lambda size: _by(_volume(size), _hdf5, ".h5"),
    "NetCDF-3": lambda size: _by(_volume(size), _netcdf, ".nc"),
    "NPY": lambda size: _by(_volume(size), np.save, ".npy"),
    "NPZ": lambda size: _by(_volume(size), np.savez_compressed, ".npz"),
    "Y4M": _y4m,
    "PDF of small JPEGs": lambda size: _pdf(_pictures(size, "JPEG")),
    "ZIP of small JPEGs": lambda size: _zip(_pictures(size, "JPEG")),
    "ZIP of small PNGs": lambda size: _zip(_pictures(size, "PNG")),
    "ZIP of small texts": lambda size: _zip(_labels(size)),
    "tar.gz of small PNGs": lambda size: _tar_gz(_pictures(size, "PNG")),
}
