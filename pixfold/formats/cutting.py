"""Put `Cutout` steps in a recipe, in place of pictures whose samples have been moved to a canvas."""

from collections.abc import Sequence
from typing import cast

from pixfold.formats.recipe import Shared, Step, holding_fields, stored_fields
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.cutout import Cutout, Meaning, Place
from pixfold.formats.steps.palette import Indexed
from pixfold.parts import Part, Samples


def part_of(leaf: Image | Indexed) -> Samples:
    """The part that a picture's step holds."""
    return leaf.samples if isinstance(leaf, Image) else leaf.colours


def cutout_for(leaf: Image | Indexed, canvas: Shared, exceptions: Shared | None, places: Sequence[Place]) -> Cutout:
    """The step for the same picture, whose frames lie at these places."""
    part = part_of(leaf)
    height, width = part.array.shape[part.axes.index("Y") :][:2]
    if isinstance(leaf, Indexed):
        return Cutout(canvas, exceptions, height, width, tuple(places), Meaning(), leaf.palettes)
    meaning = Meaning(leaf.colour, leaf.alpha, leaf.maximum, leaf.transparent)
    return Cutout(canvas, exceptions, height, width, tuple(places), meaning, ())


def with_cutouts(recipe: Step, cutouts: dict[Part, Cutout]) -> Step:
    """A recipe in which these steps stand for the pictures that they replace."""
    return cast(Step, _replaced(recipe, cutouts))


def _replaced(value: object, cutouts: dict[Part, Cutout]) -> object:
    kind: type = type(value)
    if isinstance(value, Image | Indexed):
        return cutouts.get(part_of(value), value)
    if isinstance(value, tuple) and kind is tuple:
        return tuple(_replaced(item, cutouts) for item in value)
    if not (holding := holding_fields(kind)):
        return value
    fields = {name: getattr(value, name) for name in stored_fields(kind)}
    return kind(**fields | {name: _replaced(fields[name], cutouts) for name in holding})
