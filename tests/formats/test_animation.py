import dataclasses

import numpy as np
import pytest

import pixfold
from pixfold.errors import DamagedFileError
from pixfold.formats.animation import paint_all
from pixfold.formats.cutting import with_cutouts
from pixfold.formats.detect import split_file
from pixfold.formats.recipe import Splice, SplitContext
from pixfold.formats.serialisation import read_recipe, write_recipe
from pixfold.formats.steps.cutout import Place
from pixfold.limits import DEFAULT_LIMITS, Limits
from tests.formats.animation_makers import animated, blended, frames
from tests.formats.checks import noise, round_trip

FILM = frames()
ANIMATIONS = {
    "gif": animated(FILM, "GIF", optimize=False),
    "gif with clear pixels": animated(FILM, "GIF", optimize=True),
    "grey gif": animated(FILM[..., 0], "GIF"),
    "apng": animated(FILM, "PNG"),
    "grey apng": animated(FILM[..., 0], "PNG"),
    "blended apng": blended(FILM),
    "partly blended apng": blended(FILM, opaque_rows=9),
}


def painted(data, limits=DEFAULT_LIMITS):
    context = SplitContext(limits)
    recipe = split_file(data, context).recipe
    return recipe, list(paint_all(context, write_recipe(recipe).parts, context.samples))


def stored_and_read(recipe):
    stored = write_recipe(recipe)
    return read_recipe(b"".join(stored.chunks), stored.parts, DEFAULT_LIMITS)


@pytest.mark.parametrize("name", ANIMATIONS)
def test_the_canvas_is_what_a_viewer_shows_and_gives_the_same_file_and_pictures(name):
    recipe, (animation,) = painted(ANIMATIONS[name])
    canvas = animation.parts[0].array
    assert np.array_equal(canvas if canvas.ndim == 3 else canvas[..., :3], FILM[..., 0] if "grey" in name else FILM)
    changed = stored_and_read(with_cutouts(recipe, animation.cutouts))
    assert b"".join(changed.join()) == ANIMATIONS[name]
    for old, new in zip(recipe.pictures(), changed.pictures(), strict=True):
        assert np.array_equal(old.array, new.array) and all(map(np.array_equal, old.palettes, new.palettes))
        assert (old.axes, old.colour, old.alpha, old.dtype) == (new.axes, new.colour, new.alpha, new.dtype)


@pytest.mark.parametrize("name", ["gif", "apng"])
def test_frames_that_change_little_cost_little_and_decode_as_stored(name):
    data = ANIMATIONS[name]
    blob = pixfold.compress(data, level="turbo")
    assert len(blob) < 1.4 * len(pixfold.compress(animated(FILM[:1], "PNG"), level="turbo"))
    for index, picture in enumerate(round_trip(data).pictures):
        assert np.array_equal(pixfold.decode(blob, index=index), picture.array)
    assert np.array_equal(pixfold.open(blob, index)[1:5], picture.array[1:5]) and index == 4


def test_an_animation_that_gains_nothing_keeps_its_rectangles():
    film = np.zeros((3, 40, 40, 3), np.uint8)
    film[1, :9, :9], film[2, :9, :12] = noise(1, (9, 9, 3)), noise(2, (9, 12, 3))
    parts = pixfold.info(pixfold.compress(animated(film, "PNG"), codec="plain")).parts
    assert [part.shape for part in parts] == [(40, 40, 3), (9, 9, 3), (9, 12, 3)]


def test_no_canvas_is_painted_past_the_limits_or_for_tiny_changes_to_a_large_picture():
    assert painted(ANIMATIONS["apng"], Limits(max_samples=FILM.size))[1] == []
    film = np.zeros((40, 800, 800), np.uint8)
    film[range(40), 0, 0] = range(40)
    assert painted(animated(film, "PNG", compress_level=1))[1] == []


@pytest.mark.parametrize(
    "change",
    [
        {"places": ()},
        {"places": (Place(6, 0, 0),)},
        {"places": (Place(-1, 0, 0),)},
        {"places": (Place(0, 0, 0, bytes(3)),)},
        {"places": (Place(1, 0, 0, bytes(2)),)},
        {"places": (Place(1, 1, 0),)},
        {"places": (Place(1, 0, -1),)},
        {"places": (Place(1, 0, 0),) * 7},
        {"height": 0},
        {"width": 1 << 40},
    ],
)
def test_rectangles_outside_the_canvas_are_refused(change):
    whole = next(iter(painted(ANIMATIONS["apng"])[1][0].cutouts.values()))
    with pytest.raises(DamagedFileError):
        stored_and_read(dataclasses.replace(whole, **change))


def test_steps_together_cannot_take_more_than_the_canvas_holds():
    whole = next(iter(painted(ANIMATIONS["apng"])[1][0].cutouts.values()))
    assert len(b"".join(stored_and_read(Splice((whole,) * 3)).join())) == FILM.size  # Each has two whole frames.
    with pytest.raises(DamagedFileError, match="more from a part"):
        stored_and_read(Splice((whole,) * 4))
