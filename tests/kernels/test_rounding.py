import ctypes
import ctypes.util
import platform

import numpy as np
import pytest

import pixfold
from pixfold.codecs.block_mixture.codec import make_codec

pytestmark = pytest.mark.posix
PICTURE = (np.add.outer(np.arange(48), np.arange(48)) + np.random.default_rng(0).integers(0, 9, (48, 48))).astype("u1")


@pytest.fixture(params=[1, 2, 3])
def change_rounding(request):
    """Round down, up or towards zero from when this is called until the test ends."""
    libm, unit = ctypes.CDLL(ctypes.util.find_library("m")), 0x400 if platform.machine() == "x86_64" else 0x400000
    yield lambda: libm.fesetround(request.param * unit)
    libm.fesetround(0)


def test_nothing_is_coded_under_another_rounding_mode(change_rounding):
    blob, codec = pixfold.encode(PICTURE, level="turbo"), make_codec(None, "cpu")
    change_rounding()
    for call in (
        lambda: pixfold.encode(PICTURE, level="turbo", verify=False),
        lambda: pixfold.encode(PICTURE, codec=codec, verify=False),
        lambda: pixfold.decode(blob),
    ):
        with pytest.raises(pixfold.DeviceError, match="rounds floats"):
            call()
