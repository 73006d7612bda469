"""OpenEXR, as its own library writes and reads it."""

import numpy as np
import OpenEXR
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from pixfold.errors import UnsupportedInputError
from pixfold.formats.codes.piz import Choices
from pixfold.formats.entries import choose
from pixfold.formats.picture import Alpha, Kept
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene, steps_of
from tests.formats.code_makers import rough
from tests.formats.exr_makers import exr, other_piz, part, read_exr, with_levels
from tests.formats.test_traits import converted

LIGHT = (scene(0, 70, 45) / 99).astype("f2")
LIGHT[3:40, :20] = noise(0, (37, 20, 3), "f2")  # Some blocks do not shrink, and are stored as they are.
CHANNELS = {
    "RGBA": np.dstack([LIGHT, np.ones((70, 45), "f2")]),
    "Z": scene(1, 70, 45)[..., 0] / np.float32(4),
    "id": noise(1, (70, 45), "u4", 3),
}
COMPRESSIONS = ["NO", "RLE", "ZIPS", "ZIP", "PIZ"]


def assert_as_read(data):
    outcome, expected = round_trip(data), read_exr(data)
    assert (outcome.format, outcome.notes) == ("exr", [])
    found = {entry.name: entry.picture().array for entry in outcome.entries}
    assert {name: (one.shape, one.dtype, one.tobytes()) for name, one in found.items()} == {
        name: (one.shape, one.dtype, one.tobytes()) for name, one in expected.items()
    }
    return outcome


def step_of(outcome, number):
    return next(step for step in steps_of(outcome.recipe) if number == step.ID)


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("options", [{}, {"tile": (16, 20)}, {"lineOrder": OpenEXR.DECREASING_Y}])
def test_channels_are_pictures_as_the_library_groups_them(compression, options):
    outcome = assert_as_read(exr(part(CHANNELS, compression, **options)))
    assert outcome.pictures[0].alpha == Alpha.PREMULTIPLIED
    assert compression != "RLE" or step_of(outcome, 56).exceptions == ()
    assert compression != "PIZ" or step_of(outcome, 59).choices == (Choices(),)


@given(st.integers(0, 999), st.integers(1, 70), st.integers(1, 90), st.sampled_from([0, 1, 8, 16]))
def test_piz_at_any_size(seed, rows, columns, bits):
    words = rough(seed, (rows, columns), bits).astype("u2") if bits else np.zeros((rows, columns), "u2")
    assert_as_read(exr(part({"Y": words.view("f2")}, "PIZ")))


def test_piz_of_more_words_than_its_narrow_wavelet_takes():
    ramp = np.arange(32 * 1100, dtype="u2").reshape(32, -1).view("f2")
    assert step_of(assert_as_read(exr(part({"Y": ramp}, "PIZ"))), 59).source.order == ()


@pytest.mark.parametrize(
    ("choices", "swapped"), [(Choices(False), False), (Choices(False, True), False), (Choices(), True)]
)
def test_piz_of_other_builds_is_followed_too(choices, swapped):
    (found,) = step_of(assert_as_read(other_piz(LIGHT[40:, :, 0], choices, swapped)), 59).choices
    assert (found[:2], bool(found.corrections)) == (choices[:2], swapped)


def test_parts_layers_and_a_window_off_the_origin():
    window = {"dataWindow": (np.array([-3, -20], "i4"), np.array([41, 49], "i4"))}
    layers = {f"left.{letter}": LIGHT[..., number] for number, letter in enumerate("RGB")} | {"left.Z": LIGHT[..., 0]}
    data = exr(part(layers, "ZIP", name="first", **window), part({"RGB": LIGHT}, "PIZ", (32, 32), "second", **window))
    outcome = assert_as_read(data)
    assert outcome.entries[choose(outcome.entries, None)].name == "second/RGB"


@pytest.mark.parametrize(
    ("mode", "sides", "last"),
    [
        (1, {(0, 0): (5, 9), (1, 1): (2, 4), (2, 2): (1, 2), (3, 3): (1, 1)}, "Y/level 3"),
        (0x11, {(0, 0): (5, 3), (1, 1): (3, 2), (2, 2): (2, 1), (3, 3): (1, 1)}, "Y/level 3"),
        (
            2,
            {(0, 0): (2, 5), (1, 0): (2, 2), (2, 0): (2, 1), (0, 1): (1, 5), (1, 1): (1, 2), (2, 1): (1, 1)},
            "Y/level 2,1",
        ),
    ],
)
def test_each_level_is_a_picture(mode, sides, last):
    levels = {numbers: noise(seed, shape, "f4", 9) for seed, (numbers, shape) in enumerate(sides.items())}
    data = with_levels(levels, mode)
    assert np.array_equal(read_exr(data)["Y"], levels[0, 0])
    assert assert_holds(data, *levels.values()).entries[-1].name == last


def test_converting_keeps_the_samples_unless_it_would_lose_the_primaries():
    assert tifffile.imread(converted(exr(part({"RGB": LIGHT})), "tiff")).tobytes() == LIGHT.tobytes()
    with pytest.raises(UnsupportedInputError, match="its primaries"):
        converted(exr(part({"RGB": LIGHT}, chromaticities=(0.73, 0.27, 0.0, 1.0, 0.0, -0.08, 0.32, 0.34))), "tiff")


def test_what_is_not_modelled_is_kept_with_the_reason_and_spares_the_rest():
    outcome = round_trip(exr(part({"RGB": LIGHT}, "B44", name="a"), part({"Y": LIGHT[..., 0]}, "ZIP", name="b")))
    assert [isinstance(entry.held, Kept) for entry in outcome.entries] == [True, False]
    assert outcome.notes == ["B44 compression is not modelled"]
    data = exr(part({"Y": LIGHT[40:, :, 0]}, "PIZ"))
    assert_kept(data[:99], "header is not valid")
    assert_kept(data[:-9], "ends before")
    assert_kept(data[:-1] + bytes([data[-1] ^ 0xFF]), "PIZ block is damaged")
    assert_kept(data.replace(b"\1\0\0\0\1\0\0\0\0", b"\1\0\0\0\2\0\0\0\0", 1), "subsampled")


@pytest.mark.parametrize("name", ["zip", "piz"])
def test_real_files(shared, name):
    outcome = assert_as_read((shared / "kinds" / f"{name}.exr").read_bytes())
    assert outcome.cost < 2000
