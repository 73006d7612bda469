import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from pixfold.errors import OptionError, UnsupportedInputError
from pixfold.formats.convert import convert
from pixfold.formats.listing import entries_of_original
from pixfold.limits import DEFAULT_LIMITS
from tests.formats.checks import noise, scene
from tests.formats.makers import npy, pillow, tiff

READERS = {
    "png": imagecodecs.png_decode,
    "tiff": lambda data: tifffile.imread(io.BytesIO(data)),
    "npy": lambda data: np.load(io.BytesIO(data)),
}
PALETTE = Image.fromarray(scene(0, 20, 30)).quantize(16)


def converted(data, to):
    target = io.BytesIO()
    convert(entries_of_original(data, DEFAULT_LIMITS), to, target)
    return target.getvalue()


def look(data):
    with Image.open(io.BytesIO(data)) as image:
        return np.array(image.convert("RGBA"))


@pytest.mark.parametrize("to", READERS)
@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2"])
@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 2), (9, 11, 3), (9, 11, 4)])
def test_samples_stay_the_same(shape, dtype, to):
    array = noise(0, shape, dtype)
    assert np.array_equal(READERS[to](converted(npy(array), to)), array)


@pytest.mark.parametrize("to", ["tiff", "npy"])
@pytest.mark.parametrize("dtype", ["i1", "f4", "u8", "c8", "?"])
@pytest.mark.parametrize("shape", [(5, 9, 11), (2, 3, 9, 11), (2, 9, 11, 3), (20, 20, 6), (9, 11, 1)])
def test_stacks_and_other_numbers_go_to_tiff_and_npy(shape, dtype, to):
    array = noise(0, shape, dtype, 2 if dtype == "?" else None)
    found = READERS[to](converted(npy(array), to))
    assert (found.shape, found.dtype, found.tobytes()) == (array.shape, array.dtype, array.tobytes())


@pytest.mark.parametrize("to", ["png", "tiff"])
@pytest.mark.parametrize(
    "data",
    [
        pillow(PALETTE, "GIF"),
        pillow(PALETTE, "TIFF"),
        pillow(scene(0, 20, 30)[..., 0] > 40, "PPM"),
        pillow(scene(0, 20, 30)[..., 0] > 40, "PNG"),
        pillow(noise(0, (9, 11, 4)), "PNG"),
        tiff(noise(0, (9, 11)), photometric="miniswhite"),
        tiff(noise(0, (3, 9, 11)), photometric="rgb", planarconfig="separate"),
    ],
    ids=["palette", "wide palette", "PBM", "1-bit", "alpha", "zero is white", "planes"],
)
def test_pictures_look_the_same(data, to):
    assert np.array_equal(look(converted(data, to)), look(data))


@pytest.mark.parametrize(
    "data",
    [pillow(PALETTE, "GIF", transparency=3), pillow(scene(0, 20, 30), "PNG", transparency=(230, 230, 230))],
    ids="ab",
)
def test_png_keeps_transparent_colours(data):
    assert look(data)[..., 3].min() == 0
    assert np.array_equal(look(converted(data, "png")), look(data))


def test_tiff_takes_all_the_pictures():
    pages = [noise(0, (9, 11)), noise(1, (4, 5, 3), np.uint16)]
    with tifffile.TiffFile(io.BytesIO(converted(tiff(*pages), "tiff"))) as file:
        assert [series.asarray().tolist() for series in file.series] == [page.tolist() for page in pages]


@pytest.mark.parametrize(
    ("data", "to", "loss"),
    [
        (npy(noise(0, (9, 11), "f4")), "png", "float32 samples"),
        (npy(noise(0, (9, 11), "i2")), "png", "int16 samples"),
        (npy(noise(0, (6, 9, 11))), "png", "6 frames"),
        (npy(noise(0, (20, 20, 5))), "png", "5 channels"),
        (npy(noise(0, 9)), "tiff", "the shape"),
        (npy(noise(0, (2, 2), "M8[s]")), "tiff", "datetime64"),
        (tiff(noise(0, (9, 11)), noise(0, (4, 5))), "npy", "2 pictures"),
        (tiff(noise(0, (9, 11, 4)), photometric="separated"), "png", "colour space"),
        (tiff(noise(0, (9, 11, 4)), photometric="rgb", extrasamples=[1]), "png", "premultiplied"),
        (tiff(noise(0, (9, 11)), colormap=noise(1, (3, 256), "u2")), "png", "16-bit palette"),
        (pillow(PALETTE, "PNG"), "npy", "the palette"),
        (pillow(PALETTE, "PNG", transparency=3), "tiff", "transparency"),
        (pillow(scene(0, 20, 30), "JPEG"), "png", "coefficients"),
        (b"some text", "tiff", "no picture"),
    ],
    ids=range(14),
)
def test_a_loss_is_named_and_nothing_is_written(data, to, loss):
    target = io.BytesIO()
    with pytest.raises(UnsupportedInputError, match=loss):
        convert(entries_of_original(data, DEFAULT_LIMITS), to, target)
    assert target.getvalue() == b""


def test_an_unknown_target_is_refused():
    with pytest.raises(OptionError, match="png, tiff, npy"):
        converted(npy(noise(0, (2, 2))), "gif")
