"""Put `Cutout` steps in a recipe, in place of pictures whose samples have been moved to a canvas."""

import dataclasses
from collections.abc import Sequence
from typing import TypeVar, cast

from pixfold.formats.recipe import Shared, Step, holding_fields
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.cutout import Cutout, Meaning, Place
from pixfold.formats.steps.palette import Indexed
from pixfold.parts import Part, Samples

Value = TypeVar("Value")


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


def with_cutouts(value: Value, cutouts: dict[Part, Cutout]) -> Value:
    """A recipe, or a field of one, in which these steps stand for the pictures that they replace."""
    if isinstance(value, Image | Indexed):
        return cast(Value, cutouts.get(part_of(value), value))
    if type(value) is tuple:
        return cast(Value, tuple(with_cutouts(item, cutouts) for item in value))
    if not (changes := {name: with_cutouts(getattr(value, name), cutouts) for name in holding_fields(type(value))}):
        return value
    return dataclasses.replace(value, **changes) if isinstance(value, Step) else value._replace(**changes)  # type: ignore[attr-defined,type-var]
