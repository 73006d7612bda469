"""What the tests of every format share."""

from typing import NamedTuple

import numpy as np

from pixfold.entropy.lzma2 import lzma_compress
from pixfold.formats.cataloguing import catalogue_of
from pixfold.formats.detect import split_file
from pixfold.formats.listing import entries_of_recipe
from pixfold.formats.picture import Kept
from pixfold.formats.recipe import SplitContext, Step, members
from pixfold.formats.serialisation import read_recipe, write_recipe
from pixfold.limits import DEFAULT_LIMITS


class Outcome(NamedTuple):
    format: str
    recipe: Step
    pictures: list
    parts: list
    notes: list
    cost: int  # The bytes of the stored recipe.
    entries: list  # The file's pictures in its own order, with those that are only kept.


def round_trip(data, limits=DEFAULT_LIMITS, splitter=split_file):
    """Split a file, store and load its recipe, and check that this gives the same bytes."""
    context = SplitContext(limits)
    split = splitter(data, context)
    stored = write_recipe(split.recipe)
    plain = b"".join(stored.chunks)
    recipe = read_recipe(plain, stored.parts, limits)
    assert b"".join(recipe.join()) == data
    cost = len(lzma_compress(plain) or plain)
    entries = entries_of_recipe(recipe, split.format, len(data)) if stored.parts else None
    entries = catalogue_of(split.recipe, split.labels).entries() if entries is None else entries
    pictures = [entry.held for entry in entries if not isinstance(entry.held, Kept)]
    return Outcome(split.format, recipe, pictures, stored.parts, context.notes, cost, entries)


def assert_holds(data, *arrays):
    """The file comes back, is modelled with no reason given, and has exactly these pictures."""
    outcome = round_trip(data)
    assert outcome.notes == []
    assert [(picture.shape, picture.dtype) for picture in outcome.pictures] == [(a.shape, a.dtype) for a in arrays]
    assert [picture.array.tobytes() for picture in outcome.pictures] == [array.tobytes() for array in arrays]
    return outcome


def assert_kept(data, reason):
    outcome = round_trip(data)
    assert outcome.pictures == []
    assert any(reason in note for note in outcome.notes), outcome.notes


def steps_of(step):
    yield step
    for member in members(step):
        if isinstance(member, Step):
            yield from steps_of(member)


def noise(seed, shape, dtype=np.uint8, below=None):
    """Random samples below a value, or else random bits."""
    random, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if below is not None:
        return random.integers(0, below, shape).astype(dtype)
    return np.frombuffer(random.bytes(int(np.prod(shape)) * dtype.itemsize), dtype).reshape(shape).copy()


def scene(seed=0, height=160, width=200):
    """An RGB picture with noisy gradients, flat areas and repeated patterns, so that every kind of match occurs."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    picture = np.stack([x + y, 2 * y, 128 + 60 * np.sin(x / 9)], axis=-1) + random.normal(0, 1.2, (height, width, 3))
    picture[height // 2 :] = 230
    glyphs = random.integers(0, 4, (12, 6, 5, 1)) * 70
    for _ in range(height * width // 150):
        top, left = random.integers(height // 2, height - 6), random.integers(0, width * 2 // 3)
        picture[top : top + 6, left : left + 5] = glyphs[random.integers(12)]
    return picture.astype(np.int64).astype(np.uint8)
