import io

import imagecodecs
import imageio.v2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import pixfold
import pixfold.plugins.imageio
from fuzz.seeds import picture, saved
from tests.formats import makers
from tests.reading.originals import STACK, photo


@pytest.mark.parametrize("array", [STACK, picture(dtype=np.uint16), np.arange(240.0).reshape(2, 2, 3, 4, 5)])
def test_a_stack_is_written_and_read_at_its_own_dtype(array, tmp_path):
    iio.imwrite(path := tmp_path / "a.pxf", array, codec="plain")
    assert iio.imwrite("<bytes>", array, extension=".pxf", codec="plain") == path.read_bytes()
    for found in (iio.imread(path), iio.imread(path.read_bytes(), plugin="pixfold", threads=1)):
        assert found.dtype == array.dtype and np.array_equal(found, array)
    assert (iio.improps(path).shape, iio.improps(path).dtype) == (array.shape, array.dtype)


def test_each_picture_of_a_file_has_an_index(packed):
    pages = [picture(40, 50), picture(30, 20, 1, np.uint16)]
    path = packed(makers.tiff(*pages)) + ".pxf"
    assert [page.tolist() for page in iio.imiter(path)] == [page.tolist() for page in pages]
    assert iio.immeta(path, index=1) == {"format": "tiff", "axes": "YX", "date": None, "camera": None}
    with pytest.raises(pixfold.OptionError, match="2 pictures"):
        iio.imread(path, index=2)


def test_palettes_and_jpeg_files_give_what_pillow_gives(packed):
    for data in (saved(Image.fromarray(picture(40, 50)).quantize(16), "PNG"), photo()):
        path, expected = packed(data) + ".pxf", np.asarray(Image.open(io.BytesIO(data)).convert("RGB"))
        assert np.array_equal(iio.imread(path), expected) and iio.improps(path).shape == expected.shape
    assert iio.immeta(path)["camera"] == "Canon EOS R6"


def test_other_files_still_go_to_other_plugins(tmp_path):
    assert np.array_equal(iio.imread(saved(picture(), "PNG")), picture())
    (tmp_path / "a.pxf").write_bytes(b"something else")
    with pytest.raises(pixfold.DamagedFileError, match="not a pixfold file"):
        iio.imread(tmp_path / "a.pxf")


def test_a_lossless_jpeg_gives_its_samples(packed):
    deep = picture(64, 96, 1, np.uint16)
    for data in imagecodecs.jpegls_encode(deep), imagecodecs.ljpeg_encode(deep):
        assert np.array_equal(iio.imread(packed(bytes(data)) + ".pxf"), deep)


def test_the_older_interface_writes_several_frames(tmp_path):
    imageio.v2.mimwrite(tmp_path / "a.pxf", list(STACK), codec="plain")
    assert np.array_equal(pixfold.decode(tmp_path / "a.pxf"), STACK)


@pytest.mark.parametrize("file_format", ["GIF", "PNG"])
def test_an_animation_gives_whole_frames_as_imageio_does(file_format, packed):
    frames = [picture(40, 50) for _ in range(3)]
    frames[1][5:9, 5:9], frames[2][20:30, 9:15] = 255, 0
    data = saved(frames[0], file_format, save_all=True, append_images=list(map(Image.fromarray, frames[1:])))
    path, expected = packed(data) + ".pxf", iio.imread(data)
    assert iio.improps(path).shape == expected.shape == (3, 40, 50, 3)
    assert np.array_equal(iio.imread(path), expected) and np.array_equal(list(iio.imiter(path)), expected)
    assert np.array_equal(iio.imread(path, index=-1), expected[2])


def test_writing_takes_the_level_instant(tmp_path):
    iio.imwrite(path := tmp_path / "a.pxf", array := picture(64, 80), level="instant")
    assert pixfold.info(path).parts[0].codec == "tables" and np.array_equal(iio.imread(path), array)
