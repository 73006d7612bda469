"""Whether a file's animations are smaller as rectangles or on their canvases."""

from collections.abc import Callable

from pixfold.container.coding import Coding
from pixfold.formats.animation import paint_all
from pixfold.formats.cutting import with_cutouts
from pixfold.formats.recipe import SplitContext, Step
from pixfold.formats.steps.cutout import Cutout
from pixfold.parts import Part

# What a canvas must save: a share, and bytes for each frame's place.
_LEAST_SHARE, _PLACE_BYTES = 0.02, 8


def on_canvases(
    recipe: Step, codings: list[Coding], context: SplitContext, code: Callable[[list[Part]], list[Coding]]
) -> tuple[Step, dict[Part, Coding]] | None:
    """The recipe with the canvases that win, and how to code each part that it may name. None if none wins."""
    by_part = {coding.part: coding for coding in codings}
    painted = list(paint_all(context, list(by_part), sum(coding.layout.samples for coding in codings)))
    by_part |= {coding.part: coding for coding in code([part for animation in painted for part in animation.parts])}
    cutouts: dict[Part, Cutout] = {}
    for animation in painted:
        places = sum(len(cutout.places) for cutout in animation.cutouts.values())
        before, after = (sum(by_part[part].size for part in parts) for parts in (animation.cutouts, animation.parts))
        if after + _PLACE_BYTES * places < (1 - _LEAST_SHARE) * before:
            cutouts |= animation.cutouts
    return (with_cutouts(recipe, cutouts), by_part) if cutouts else None
