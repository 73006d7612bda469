"""The list of a file's pictures, from its recipe or from its own bytes.

Releases 0.1.0 and 0.2.0 wrote no catalogue. Their recipes leave out the pictures that are only kept, have the others in
another order, and hold wrong samples for a few kinds of file. So theirs are trusted only as far as the file's headers
bear them out. Otherwise the original must be restored and taken apart again.
"""

import bisect
import contextlib
import mmap
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pixfold.errors import LimitError
from pixfold.formats.cataloguing import catalogue_of, completed, evident_entries
from pixfold.formats.detect import detect_format, split_file
from pixfold.formats.entries import Entry
from pixfold.formats.labels import first_part
from pixfold.formats.picture import Kept, Picture
from pixfold.formats.recipe import Extent, NotModelledError, SplitContext, Step
from pixfold.formats.registry import FORMATS
from pixfold.formats.sites import Outcome, Site, labels_of
from pixfold.formats.steps.arrays import Image
from pixfold.limits import Limits
from pixfold.parts import Buffer, Coefficients, Samples
from pixfold.system.scratch import IN_MEMORY_BYTES, temporary_file

_MOST_UNSIZED = 32  # Each stretch of unknown length costs one more survey.
_NOT_MODELLED = "the release that compressed it did not model it"


def entries_of_array(samples: Samples) -> list[Entry]:
    """The one picture of a file that holds an array."""
    return list(map(Entry, Image(samples).pictures()))


def entries_of_recipe(recipe: Step, name: str, size: int) -> list[Entry] | None:
    """The pictures of a file of this format and size, or None if only its own bytes can tell. No part is read."""
    if (entries := evident_entries(recipe, name)) is not None:
        return entries
    if not (surveyor := FORMATS[name].surveyor):
        return _inside_gzip(recipe) if name == "gzip" else None
    try:
        sites, holes = _surveyed(list(recipe.extents(_Opaque())), size, pkgutil.resolve_name(surveyor))
        labels = labels_of(sites, _outcomes(sites, holes))
    except (NotModelledError, LimitError):
        return None
    whole = completed(labels, recipe)
    if not all(isinstance(label.stored[0].part, Coefficients) for label in whole[len(labels) :]):
        return None
    return catalogue_of(recipe, whole).entries()


def entries_of_original(data: Buffer, limits: Limits) -> list[Entry]:
    """The pictures of a file as it would be taken apart today, with their samples and traits."""
    try:
        split = split_file(data, SplitContext(limits, pixels=True))
    except (OSError, MemoryError):
        raise
    except Exception as error:  # As for the writer, a parser's fault means that the file is only kept.
        return [Entry(Kept(0, "", f"it could not be taken apart ({type(error).__name__})"))]
    entries = catalogue_of(split.recipe, split.labels).entries()
    return [replace(entry, traits=label.traits) for entry, label in zip(entries, split.labels, strict=True)]


def _inside_gzip(recipe: Step) -> list[Entry] | None:
    """Volumes are gzipped as a matter of course, and are too large to restore for the sake of a list."""
    inner = next((extent.step.inner_file() for extent in recipe.extents(_Opaque()) if extent.step), None)
    first = inner and next(inner[0].extents(_Opaque()), None)
    start = first and first.read and first.read()
    return entries_of_recipe(inner[0], detect_format(start), inner[1]) if inner and start else None


class _Opaque:
    """Takes each step that holds pictures as one stretch of bytes, and reads none."""

    def joined(self, step: Step) -> Callable[[], None]:
        return lambda: None

    def quantisation(self, part: Coefficients) -> None:
        return None


class _Hole(NamedTuple):
    start: int
    end: int
    step: Step


def _surveyed(
    extents: list[Extent], size: int, survey: Callable[[Buffer], list[Site]]
) -> tuple[list[Site], list[_Hole]]:
    """The sites that the recipe's plain bytes describe, and where its other steps lie.

    A step of compressed streams does not know its length. The headers before it do, and all that is left is the last's.
    """
    unsized = [place for place, extent in enumerate(extents) if extent.size is None]
    if len(unsized) > _MOST_UNSIZED:
        raise NotModelledError("too many lengths are unknown")
    for place in unsized:
        length = size - sum(extent.size or 0 for extent in extents)
        if place != unsized[-1]:
            start = sum(extent.size or 0 for extent in extents[:place])
            with _without_pictures(extents[:place], size) as data:
                spans = [[span for span in site.spans if span.length] for site in survey(data)]
            length = max((max(own).end - start for own in spans if own and min(own).offset == start), default=0)
        extents[place] = extents[place]._replace(size=length)
    if min((extent.size or 0 for extent in extents), default=0) < 0 or sum(item.size or 0 for item in extents) != size:
        raise NotModelledError("the lengths do not add up")
    with _without_pictures(extents, size) as data:
        sites = survey(data)
    return sites, [_Hole(start, start + (item.size or 0), item.step) for start, item in _placed(extents) if item.step]


def _placed(extents: Sequence[Extent]) -> Iterator[tuple[int, Extent]]:
    start = 0
    for extent in extents:
        yield start, extent
        start += extent.size or 0


@contextlib.contextmanager
def _without_pictures(extents: Sequence[Extent], size: int) -> Iterator[Buffer]:
    """The original, with zeros wherever it is not plain bytes. A large one is a sparse file."""
    plain = [(start, data) for start, item in _placed(extents) if item.read and not item.step and (data := item.read())]
    if any(not 0 <= start <= size - len(data) for start, data in plain):
        raise NotModelledError("the lengths do not add up")
    if size <= IN_MEMORY_BYTES:
        whole = mmap.mmap(-1, max(1, size))  # Its pages cost nothing until they are written.
        for start, data in plain:
            whole[start : start + len(data)] = data
        yield memoryview(whole)[:size]
        return
    with temporary_file() as file:
        file.truncate(size)
        for start, data in plain:
            file.seek(start)
            file.write(data)
        file.flush()
        yield memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def _outcomes(sites: Sequence[Site], holes: Sequence[_Hole]) -> list[Outcome]:
    """The picture that lies at each site. Raises unless each is all of one site, in the shape that the headers give."""
    outcomes: list[Outcome] = []
    ends, used = [hole.end for hole in holes], set()
    for site in sites:
        steps: dict[int, Step | None] = {}
        for span in site.spans:
            if span.length:
                at = bisect.bisect_right(ends, span.offset)
                step = holes[at].step if at < len(holes) and holes[at].start < span.end else None
                steps[id(step)] = step
        if not any(steps.values()):
            outcomes.append(site.label.reason or _NOT_MODELLED)
            continue
        (step, *others) = steps.values()
        picture = step and next(step.pictures(), None)
        if not picture or site.shape is None or first_part(picture) in used:
            raise NotModelledError("the recipe may have a picture wrong")
        if isinstance(picture, Picture) and (others or picture.shape != site.shape):
            raise NotModelledError("the recipe has a picture wrong")
        used.add(first_part(picture))
        outcomes.append(picture)
    return outcomes
