"""A kernel takes only the types that it declares, so whatever a user hands in must reach it as those."""

import io

import numpy as np
import pytest
import skimage.data
from PIL import Image

import pixfold
from fuzz import seeds
from pixfold.codecs.registry import FAMILIES

PICTURE = (np.add.outer(np.arange(40), np.arange(36)) + np.random.default_rng(0).integers(0, 5, (40, 36))).astype("u1")
FOR_SAMPLES = [
    (row.variants or (name,))[0] for name, row in FAMILIES.items() if row.takes == "samples" and not row.inner
]


def unaligned(data):
    """Read-only, and at an odd address."""
    return memoryview(b"\0" + data)[1:]


def guises(array):
    yield np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
    yield np.frombuffer(unaligned(array.tobytes()), array.dtype).reshape(array.shape)
    yield np.asfortranarray(array)
    yield np.repeat(array, 2, axis=1)[:, ::2]
    yield array.astype(array.dtype.newbyteorder())


@pytest.mark.parametrize("codec", FOR_SAMPLES)
def test_every_codec_takes_an_array_however_it_lies_in_memory(codec):
    arrays = [PICTURE, np.dstack([PICTURE] * 3) + np.arange(3, dtype="u1"), PICTURE // 30]
    for array in (*arrays, *(PICTURE.astype(dtype) * 37 for dtype in ("u2", "i4", "f4"))):
        for guise in guises(array):
            try:
                blob = pixfold.encode(guise, codec=codec, verify=False)
            except pixfold.UnsupportedInputError:
                assert array.dtype != np.uint8
                break
            assert np.array_equal(pixfold.decode(unaligned(blob)), array)


@pytest.mark.parametrize(("level", "wrapper"), [("instant", "ycbcr"), ("turbo", "once-jpeg"), ("turbo", "numbers")])
def test_so_does_every_codec_that_wraps_another(level, wrapper):
    Image.fromarray(skimage.data.astronaut()[:160, 160:320]).save(jpeg := io.BytesIO(), "JPEG")
    array = np.asarray(Image.open(jpeg))
    if wrapper == "numbers":
        array = np.random.default_rng(0).normal(0, 9, (160, 160)).cumsum(0).cumsum(1).round(2)
    for guise in guises(array):
        blob = pixfold.encode(guise, level=level, verify=False)
        assert pixfold.info(blob).parts[0].codec.startswith(wrapper)
        assert np.array_equal(pixfold.decode(unaligned(blob)), array)


def test_every_format_takes_bytes_however_they_lie_in_memory():
    for data in seeds.originals():
        blob = pixfold.compress(data, level="turbo", verify=False)
        for guise in unaligned(data), bytearray(data):
            assert pixfold.compress(guise, level="turbo", verify=False) == blob
        assert pixfold.decompress(unaligned(blob)) == pixfold.decompress(bytearray(blob)) == data
