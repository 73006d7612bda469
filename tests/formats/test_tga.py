"""TGA, as Pillow writes and reads it, and as other writers cut its packets."""

import io
import struct

import numpy as np
import pytest
from PIL import Image

from pixfold.formats.detect import counts_as_image, detect_format
from pixfold.formats.picture import Alpha
from tests.formats.checks import assert_holds, assert_kept, noise, scene, steps_of
from tests.formats.makers import pillow, tga, wayward_packets

COLOUR = Image.fromarray(scene(0, 30, 300))


def runs_step(outcome):
    return next(step for step in steps_of(outcome.recipe) if step.ID == 56)


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("options", [{}, {"rle": True}, {"rle": True, "orientation": 1, "id_section": b"odd"}])
def test_what_pillow_writes_gives_its_samples(mode, options):
    data = pillow(COLOUR.convert(mode), "TGA", **options)
    outcome = assert_holds(data, np.array(image := Image.open(io.BytesIO(data))))
    assert (outcome.format, bool(outcome.pictures[0].alpha)) == ("tga", "A" in mode)
    assert mode != "P" or outcome.pictures[0].palettes[0].ravel().tolist() == image.getpalette()
    assert not options or len(runs_step(outcome).exceptions) <= 4


@pytest.mark.parametrize("flags", [0, 0x10, 0x20, 0x30])
def test_any_corner_and_any_packets(flags):
    pixels = noise(0, (9, 11, 3), below=2) * noise(1, (9, 1, 1), below=2)
    data = tga(pixels.shape[:2], 24, wayward_packets(pixels.reshape(-1, 3), across_rows=False), 10, flags)
    assert runs_step(assert_holds(data + b"trailer", np.array(Image.open(io.BytesIO(data))))).exceptions


def test_packets_may_cross_rows():
    pixels = noise(0, (9, 11), below=2)
    assert_holds(tga(pixels.shape, 8, wayward_packets(pixels.reshape(-1, 1)), 11, 0x20), pixels)


def test_five_bits_a_channel():
    data = tga((5, 7), 16, noise(0, (5, 7), "<u2").tobytes(), 2)
    outcome = assert_holds(data, np.array(Image.open(io.BytesIO(data)).convert("RGB")) >> 3)
    assert outcome.pictures[0].maximum == 31


def test_the_extension_area_says_whether_alpha_is_premultiplied():
    data = tga((1, 1), 32, b"\1\2\3\4", 2, 8)
    data += struct.pack("<H492xBI4x18s", 495, 4, len(data), b"TRUEVISION-XFILE.")
    assert assert_holds(data, np.array([[[3, 2, 1, 4]]], "u1")).pictures[0].alpha == Alpha.PREMULTIPLIED


def test_damage_is_kept_with_the_reason():
    assert_kept(pillow(COLOUR, "TGA")[:999], "ends before")
    assert_kept(pillow(COLOUR, "TGA", rle=True)[:999], "does not match the size")
    assert_kept(tga((1, 1), 24, b"abc", 3), "24-bit pixels of this kind")


def test_with_no_signature_it_counts_as_an_image_only_by_its_name():
    assert counts_as_image(data := pillow(COLOUR, "TGA"), "a.TGA") and not counts_as_image(data, "a.bin")
    assert {detect_format(other) for other in (pillow(COLOUR, "ICO"), bytes(99), b"\0\0\2" + bytes(99))} == {"bytes"}
