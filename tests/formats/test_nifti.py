import gzip
import io
import struct

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import pixfold
from pixfold.container.options import Options
from pixfold.container.pictures import write_pictures
from pixfold.container.reader import Reader
from pixfold.formats.detect import counts_as_image
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip
from tests.formats.volume_makers import nifti

VOLUME = noise(0, (7, 5, 3), np.int16)


def unscaled(data):
    kind = nibabel.Nifti2Image if data[4:7] == b"n+2" else nibabel.Nifti1Image
    array = kind.from_bytes(data).dataobj.get_unscaled()
    return np.ascontiguousarray(array, array.dtype.newbyteorder("="))


def coloured(array):
    return array.view([(letter, "u1") for letter in "RGBA"[: array.shape[-1]]])[..., 0]


def converted(blob, to):
    file = io.BytesIO()
    write_pictures(Reader(blob, Options()), to, None, file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16"])
def test_every_type_gives_the_samples_that_nibabel_reads(dtype, order, version):
    data = nifti(noise(0, (7, 5, 3), dtype, below=100), version, order, b"an extension")
    assert assert_holds(data, unscaled(data)).format == "nifti" and counts_as_image(data, "a")


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((9,), "X"),
        ((7, 5), "XY"),
        ((7, 5, 1), "XYZ"),
        ((7, 5, 3, 2), "XYZT"),
        ((7, 5, 2, 1, 3), "XYZTC"),
        ((3, 2, 2, 2, 2, 2, 2), "XYZTUVW"),
        ((1, 7, 5), "ZXY"),
        ((9, 1, 1, 6), "XTZY"),
        ((1, 1, 1, 1, 4, 9), "UVZTXY"),
    ],
)
def test_shapes_are_those_of_nibabel(shape, axes):
    data = nifti(noise(0, shape, np.int16))
    assert assert_holds(data + b"a trailer", unscaled(data)).pictures[0].axes == axes


@pytest.mark.filterwarnings("ignore:Using large vector")
@pytest.mark.parametrize("length", [40_000, 163_842])
def test_long_vectors_as_freesurfer_states_them(length):
    data = nifti(noise(0, (length, 1, 1)))
    assert_holds(data, unscaled(data))


def test_samples_are_not_scaled():
    data = nifti(VOLUME, slope=2.5)
    assert nibabel.Nifti1Image.from_bytes(data).dataobj.slope == 2.5
    assert_holds(data, VOLUME)


@pytest.mark.parametrize("channels", [3, 4])
def test_colours_are_a_last_axis(channels):
    array = noise(0, (7, 5, 2, channels))
    data = nifti(coloured(array))
    assert np.array_equal(unscaled(data)["G"], array[..., 1])
    assert assert_holds(data, array).pictures[0].axes == "XYZC"


@pytest.mark.parametrize(
    ("offset", "value", "reason"),
    [
        (40, struct.pack("<h", 8), "not valid"),
        (42, struct.pack("<h", -7), "not valid"),
        (42, bytes(2), "no image"),
        (42, 3 * struct.pack("<h", 32767), "ends before"),
        (70, struct.pack("<h", 1536), "data type 1536"),
        (108, struct.pack("<f", float("nan")), "not valid"),
        (108, struct.pack("<f", 1e30), "ends before"),
    ],
)
def test_what_is_not_modelled_is_kept(offset, value, reason):
    data = nifti(VOLUME)
    assert_kept(data[:offset] + value + data[offset + len(value) :], reason)


def test_a_file_that_is_cut_short_is_kept():
    assert_kept(nifti(VOLUME, 2)[:300], "ends before its header")
    assert_kept(nifti(VOLUME)[:-1], "ends before its samples")


def test_an_offset_of_zero_means_after_the_header():
    data = nifti(VOLUME)
    assert_holds(data[:108] + bytes(4) + data[112:], VOLUME)


def test_the_header_of_a_pair_is_not_taken_for_it():
    assert round_trip(nifti(VOLUME).replace(b"n+1\0", b"ni1\0")).format == "bytes"


def test_every_way_of_reading_agrees():
    array = noise(0, (24, 20, 6, 3), np.int16, below=9)
    data = nifti(array, order=">")
    blob = pixfold.compress(data, codec="plain", chunks=(24, 20, 2, 3))
    assert pixfold.decompress(blob) == data and pixfold.info(blob).format == "nifti"
    with pixfold.open(blob) as lazy:
        assert (lazy.axes, lazy.chunks) == ("XYZT", (24, 20, 2, 3)) and np.array_equal(lazy[3:, :, 1], array[3:, :, 1])
    assert pixfold.decode(blob).flags.c_contiguous
    for read in pixfold.decode(blob), np.load(converted(blob, "npy")), tifffile.imread(converted(blob, "tiff")).T:
        assert read.dtype == np.int16 and np.array_equal(read, array)


def test_a_decoded_volume_lies_in_memory_as_in_its_file():
    blob = pixfold.compress(nifti(noise(0, (24, 20, 6), below=3)), codec="plain")
    assert Reader(blob, Options()).decoded_parts()[0].array.flags.f_contiguous


def test_colours_convert():
    array = noise(0, (24, 20, 1, 3), below=3)
    blob = pixfold.compress(nifti(coloured(array)), codec="plain")
    assert np.array_equal(Image.open(converted(blob, "png")), array[:, :, 0].swapaxes(0, 1))
    with tifffile.TiffFile(converted(blob, "tiff")) as file:
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.RGB and np.array_equal(
            file.asarray(), array.transpose(2, 1, 0, 3)
        )


@pytest.mark.parametrize("name", ["epi.nii", "fmri_4d.nii.gz", "atlas_labels.nii.gz", "mni152_t1.nii.gz"])
def test_real_files(shared, name):
    data = (shared / "real" / name).read_bytes()
    data = gzip.decompress(data) if name.endswith(".gz") else data
    assert_holds(data, unscaled(data))
