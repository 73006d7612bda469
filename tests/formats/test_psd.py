"""Photoshop files, as psd-tools writes and reads them."""

import io

import numpy as np
import pytest
from PIL import Image
from psd_tools import PSDImage

import pixfold
from pixfold.errors import UnsupportedInputError
from pixfold.formats.picture import Alpha, Colour, Kept
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.psd_makers import psd
from tests.formats.test_traits import PROFILE, converted

COLOUR, PATCH, MASK = scene(0, 20, 24), noise(1, (7, 9, 4), below=4), noise(2, (5, 6), below=2)


def layered(dtype="u1", **options):
    planes = {number: PATCH[..., number].astype(dtype) for number in (-1, 0, 1, 2)}
    layers = [("Ebene ü", planes | {-2: MASK.astype(dtype)}), ("a group", {}), ("plain", planes)]
    return psd(COLOUR.astype(dtype), layers, **options)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("compression", range(4))
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_layers_masks_and_the_composite_are_pictures(dtype, compression, version):
    data = layered(dtype, compression=compression, version=version)
    outcome = assert_holds(data, *(array.astype(dtype) for array in (PATCH, MASK, PATCH, COLOUR)))
    assert [entry.name for entry in outcome.entries] == ["Ebene ü", "Ebene ü/mask", "plain", "composite"]
    assert [(one.colour, one.alpha) for one in outcome.pictures[1:3]] == [
        (Colour.GREY, Alpha.NONE),
        (Colour.RGB, Alpha.STRAIGHT),
    ]
    read, full = PSDImage.open(io.BytesIO(data)), 1 if dtype == "f4" else np.iinfo(dtype).max
    assert np.allclose(read[0].numpy() * full, PATCH) and np.allclose(read.numpy() * full, COLOUR)


def test_what_psd_tools_itself_composes():
    document = PSDImage.frompil(Image.fromarray(COLOUR))
    document.create_pixel_layer(Image.fromarray(PATCH[..., :3]), "patch", 3, 4)
    document.save(written := io.BytesIO())
    blob = pixfold.compress(written.getvalue(), codec="plain")
    assert np.array_equal(pixfold.decode(blob, index="patch")[..., :3], PATCH[..., :3])
    assert np.array_equal(pixfold.decode(blob), Image.open(written))


def test_bitmaps_palettes_and_transparency_look_as_they_do_in_pillow():
    palette = psd(MASK, mode=2, palette=noise(0, 768).tobytes())
    for data in psd(MASK, mode=1), palette, psd(PATCH, [("a", {0: MASK})], merged_alpha=True):
        shown = Image.open(converted(data, "png", "composite")).convert("RGBA")
        assert np.array_equal(shown, Image.open(io.BytesIO(data)).convert("RGBA"))
    for compression in range(3):
        bitmap = psd(MASK > 0, mode=0, compression=compression)
        assert assert_holds(bitmap, MASK).pictures[0].colour == Colour.INVERTED_GREY


def test_a_profile_is_carried_over_and_a_mask_is_not_lost():
    data = layered()
    resource = b"8BIM\x04\x0f\0\0" + len(PROFILE).to_bytes(4, "big") + PROFILE
    data = data[:30] + len(resource).to_bytes(4, "big") + resource + data[34:]
    assert Image.open(converted(data, "png", "plain")).info["icc_profile"] == PROFILE
    with pytest.raises(UnsupportedInputError, match="its mask"):
        converted(data, "png", 0)


def test_damage_is_kept_with_the_reason_and_spares_the_rest():
    data = layered()
    assert_kept(data[:40], "cut short")
    cut, miscounted = round_trip(data[:-9]), round_trip(data[:42] + b"\x7f" + data[43:])
    assert [isinstance(entry.held, Kept) for entry in cut.entries] == [False, False, False, True]
    assert [isinstance(entry.held, Kept) for entry in miscounted.entries] == [True, False]
    assert "among its layers" in miscounted.notes[0]


def test_rows_must_be_as_long_as_their_table_says():
    data = bytearray(psd(COLOUR))
    data[41], data[43] = data[41] + 1, data[43] - 1
    assert_kept(bytes(data), "rows are damaged")
