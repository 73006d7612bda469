"""Damaged sources are kept, damaged recipes are refused, and large files go through in chunks."""

import contextlib
import dataclasses
import functools

import numpy as np
import pytest

from fuzz.seeds import split_on_canvases
from pixfold.errors import DamagedFileError, PixfoldError
from pixfold.formats import recipe
from pixfold.formats import serialisation as serial
from pixfold.formats.picture import Picture
from pixfold.formats.serialisation import STEPS, read_recipe, write_recipe
from pixfold.formats.steps import base, raster, scattered
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.raster import Cut, Layout, Raster
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.parts import Samples
from pixfold.system import scratch
from tests.formats import checks
from tests.formats.checks import noise, steps_of
from tests.formats.makers import pillow, tiff
from tests.formats.specimens import damaged, specimens

SPECIMENS = specimens()
round_trip = functools.partial(checks.round_trip, splitter=split_on_canvases)


@pytest.fixture(autouse=True)
def small_pictures_count_as_sparse(monkeypatch):
    monkeypatch.setattr(scattered, "LEAST_ABSENT_BYTES", 0)


def all_pictures(step):
    listed = [entry.held for entry in step.entries() or () if entry.parts]
    return [picture for picture in (*step.pictures(), *listed) if isinstance(picture, Picture)]


def bytes_of(part):
    return part.array.tobytes() if isinstance(part, Samples) else [item.blocks.tobytes() for item in part.components]


def test_the_specimens_use_every_step():
    outcomes = [round_trip(data) for data in SPECIMENS.values()]
    assert [outcome.notes for outcome in outcomes] == [[]] * len(outcomes)
    assert {step.ID for outcome in outcomes for step in steps_of(outcome.recipe)} == {
        n for n in STEPS if n not in (40, 42)
    }


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_damaged_source_comes_back_as_it_is(name):
    random = np.random.default_rng(0)
    for _ in range(25):
        outcome = round_trip(damaged(SPECIMENS[name], random))
        assert outcome.parts or outcome.notes


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_damaged_recipe_joins_or_is_refused(name):
    random, stored, refused = np.random.default_rng(0), write_recipe(round_trip(SPECIMENS[name]).recipe), 0
    for _ in range(60):
        try:
            step = read_recipe(damaged(b"".join(stored.chunks), random), stored.parts, DEFAULT_LIMITS)
            assert sum(map(len, step.join())) < 1 << 27
            assert all(picture.array.shape == picture.shape for picture in all_pictures(step))
        except PixfoldError:
            refused += 1
    assert refused > 0


def other_values(value):
    """Values of the same type with one number inside made extreme."""
    if isinstance(value, bool):
        yield not value
    elif isinstance(value, int):
        yield from {-1, 0, value + 1, 255, 1 << 31, 1 << 68}
    elif isinstance(value, tuple):
        rebuild = getattr(value, "_make", tuple)
        for place, item in enumerate(value[:6]):
            yield from (rebuild([*value[:place], other, *value[place + 1 :]]) for other in other_values(item))
        yield from () if hasattr(value, "_make") else ((), value * 2)
    elif isinstance(value, recipe.Step):
        for field in dataclasses.fields(value):
            others = other_values(getattr(value, field.name))
            yield from (dataclasses.replace(value, **{field.name: other}) for other in others)
    elif isinstance(value, bytes | memoryview):
        yield from (b"", b"\xff" * len(value))


@pytest.mark.parametrize("name", SPECIMENS)
def test_no_value_of_any_field_gets_past_the_checks(name):
    joined = 0
    for step in other_values(round_trip(SPECIMENS[name]).recipe):
        with contextlib.suppress(DamagedFileError):
            assert sum(map(len, step.join())) < 1 << 27
            assert all(picture.array.shape == picture.shape for picture in all_pictures(step))
            joined += 1
    assert joined > 0


def test_a_few_samples_cannot_stand_for_endless_padding():
    layout = Layout(False, cut=Cut.TILES, block=(1 << 20, 1 << 20))
    with pytest.raises(DamagedFileError, match="blocks"):
        Raster(Image(Samples(noise(0, (2, 2)), "YX")), layout).join()


def test_a_part_serves_one_step_only():
    image = Image(Samples(noise(0, (2, 2)), "YX"))
    stored = write_recipe(recipe.Splice((image, image)))
    with pytest.raises(DamagedFileError, match="used"):
        read_recipe(b"".join(stored.chunks), stored.parts, DEFAULT_LIMITS)


def test_an_overlong_recipe_is_neither_written_nor_read(monkeypatch):
    step = round_trip(SPECIMENS["png"]).recipe
    stored = write_recipe(step)
    monkeypatch.setattr(serial, "MAX_SCRIPT_BYTES", 10)
    with pytest.raises(PixfoldError, match="over 10 bytes"):
        write_recipe(step)
    with pytest.raises(DamagedFileError, match="length"):
        read_recipe(b"".join(stored.chunks), stored.parts, DEFAULT_LIMITS)


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_source_past_the_limit_on_samples_is_kept_plain(name):
    outcome = round_trip(SPECIMENS[name], Limits(max_samples=0))
    assert outcome.parts == []
    assert ("coefficients are over the limits" if name == "old jpeg" else "max_samples") in outcome.notes[0]


@pytest.mark.parametrize(
    "data",
    [pillow(np.zeros((300, 300), "u1"), kind) for kind in ("PNG", "GIF")]
    + [tiff(np.zeros((300, 300), "u1"), compression="lzw")],
    ids="abc",
)
def test_a_source_past_the_limit_on_expansion_is_kept_plain(data):
    assert "max_expansion" in round_trip(data, Limits(max_expansion=20)).notes[0]
    assert round_trip(data).notes == []


@pytest.mark.parametrize("name", SPECIMENS)
def test_tiny_chunks_and_arrays_on_disk_change_nothing(monkeypatch, name):
    expected = round_trip(SPECIMENS[name])
    for module in base, raster:
        monkeypatch.setattr(module, "CHUNK_BYTES", 50)
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 100)
    found = round_trip(SPECIMENS[name])
    assert found.cost == expected.cost
    assert list(map(bytes_of, found.parts)) == list(map(bytes_of, expected.parts))
