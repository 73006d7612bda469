"""Lay an archive's small pictures side by side, so that a codec starts once for many and learns from them all."""

import collections
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from pixfold.codecs.choice import CodecChoice
from pixfold.container.coding import PartCoder
from pixfold.formats.cutting import cutout_for, part_of, with_cutouts
from pixfold.formats.recipe import Shared, Splice, SplitContext, Step, members
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.cutout import Cutout, Place
from pixfold.formats.steps.palette import Entries, Indexed
from pixfold.formats.steps.raster import Raster
from pixfold.parts import Part, Samples
from pixfold.system.scratch import release_pages, scratch_array

_SMALL_PIXELS = 64 * 64
_SHEET_SAMPLES = 1 << 18  # To read one picture is to decode its sheet.
_TRIED = 6


def on_sheets(recipe: Step, context: SplitContext, level: str) -> Step:
    """The recipe with sheets for the kinds of picture that gain by them."""
    animated = {part for offer in context.animations for shown in offer for part in shown.stack.all_parts()}
    leaves = [leaf for leaf in _small_leaves(recipe) if part_of(leaf) not in animated]
    checks = [zlib.crc32(part_of(leaf).array.tobytes()) for leaf in leaves]
    counts = collections.Counter(checks)
    kinds: dict[object, list[Image | Indexed]] = collections.defaultdict(list)
    for leaf, check in zip(leaves, checks, strict=True):
        if counts[check] == 1:  # Equal parts are stored once.
            array = part_of(leaf).array
            kinds[type(leaf), array.dtype, len(array), array.shape[2:]].append(leaf)
    cutouts: dict[Part, Cutout] = {}
    for alike in kinds.values():
        if len(alike) >= _TRIED and _gain(list(map(part_of, alike)), level):
            count = -(-sum(part_of(leaf).array.size for leaf in alike) // _SHEET_SAMPLES)
            with context.budget.charged():
                for number in range(count):
                    cutouts |= _cutouts(alike[number * len(alike) // count : (number + 1) * len(alike) // count])
    return with_cutouts(recipe, cutouts) if cutouts else recipe


def _small_leaves(step: Step) -> Iterator[Image | Indexed]:
    for member in members(step):
        if not isinstance(member, Image | Indexed):
            yield from _small_leaves(member) if isinstance(member, Step) else ()
        elif isinstance(step, Raster | Reorder | Splice):  # Some others take nothing but an `Image`.
            array, axes = part_of(member).array, part_of(member).axes
            fits = axes in ("YX", "YXC") and array.dtype.kind == "u" and 0 < array.size <= 4 * _SMALL_PIXELS
            if fits and len(array) * array.shape[1] <= _SMALL_PIXELS:
                yield from [member] if isinstance(member, Image) or member.layout == Entries.RGB else ()


def _gain(parts: Sequence[Samples], level: str) -> bool:
    """Whether a few of them are smaller together. Those with palettes or JPEG tables of their own may not be."""
    tried = [parts[(2 * place + 1) * len(parts) // (2 * _TRIED)] for place in range(_TRIED)]
    together, *apart = PartCoder(CodecChoice(level), 1).code([_sheet(tried), *tried], None)
    return together.size < sum(coding.size for coding in apart)


def _cutouts(leaves: Sequence[Image | Indexed]) -> dict[Part, Cutout]:
    sheet, left, cutouts = _sheet(list(map(part_of, leaves))), 0, dict[Part, Cutout]()
    for leaf in leaves:
        cutouts[part_of(leaf)] = cutout_for(leaf, sheet, None, [Place(0, 0, left)])
        left += part_of(leaf).array.shape[1]
    return cutouts


def _sheet(parts: Sequence[Samples]) -> Shared:
    first, width = parts[0].array, sum(part.array.shape[1] for part in parts)
    array = scratch_array((1, len(first), width, *first.shape[2:]), first.dtype)
    np.concatenate([part.array for part in parts], 1, out=array[0])
    for mapped in array, first:
        release_pages(mapped)
    return Shared(Samples(array, "T" + parts[0].axes))
