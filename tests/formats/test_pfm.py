"""Portable float maps."""

import io

import numpy as np
import pytest
from PIL import Image

from pixfold.errors import UnsupportedInputError
from tests.formats.checks import assert_holds, assert_kept, noise
from tests.formats.makers import pillow
from tests.formats.test_traits import converted

GREY, COLOUR = noise(0, (5, 7), "f4", 999) / np.float32(7), noise(1, (5, 7, 3), "f4")


def test_what_pillow_writes_and_reads():
    assert assert_holds(pillow(GREY, "PPM"), GREY).format == "pfm"
    data = b"Pf\n7 5\n1.0\n" + GREY.astype(">f4").tobytes()
    assert_holds(data, np.array(Image.open(io.BytesIO(data))))


@pytest.mark.parametrize(("header", "order"), [(b"PF\n7 5\n-1.000000\n", "<"), (b"PF\r\n7\r\n5\r\n1e0\r\n", ">")])
def test_colours_come_top_down(header, order):
    assert_holds(header + COLOUR[::-1].astype(order + "f4").tobytes() + b"trailer", COLOUR)


def test_a_sample_may_start_with_a_line_feed():
    assert_holds(b"Pf\r1 1\r-1\r\n\0\0\0", np.array([[10]], "<u4").view("f4"))


def test_a_scale_is_not_lost():
    with pytest.raises(UnsupportedInputError, match="its scale"):
        converted(b"Pf\n7 5\n-0.25\n" + GREY.tobytes(), "npy")


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"Pf\n7 5\n-1\nabc", "ends before"),
        (b"Pf\r\n1 1\r\n1\r\nabc", "ends before"),
        (b"Pf\n7 5\n0\n", "not valid"),
        (b"PF\n0 5\n1\n", "not valid"),
    ],
)
def test_damage_is_kept_with_the_reason(data, reason):
    assert_kept(data, reason)
