"""A file's own list of its pictures: their order, their names, and those that are only kept.

Frozen: part of the file format.
"""

import collections
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pixfold.formats.entries import Entry
from pixfold.formats.picture import Kept, Picture
from pixfold.formats.recipe import Access, Extent, Step
from pixfold.formats.steps.base import require, slabs
from pixfold.parts import Buffer, Coefficients
from pixfold.system.scratch import scratch_array


class Pages(NamedTuple):
    """Some pages of one of the source's pictures."""

    skip: int = 0  # Its number, less that of the one named last, less one.
    first: int = 0  # Along its first axis.
    pages: int = 0  # 0 for all of it, as one page.


class Item(NamedTuple):
    """One picture of the file."""

    name: bytes
    runs: tuple[Pages, ...]  # None if it is only kept.
    reason: bytes = b""  # Why it is.


class _Run(NamedTuple):
    picture: Picture
    pages: range | None

    @property
    def page_shape(self) -> tuple[int, ...]:
        return self.picture.shape[self.pages is not None :]


@dataclass(frozen=True)
class Catalogue(Step):
    """The source's bytes. Without `items`, the file's pictures are the source's, in its order, and have no names."""

    ID = 50
    source: Step
    items: tuple[Item, ...] = ()
    main: int = 0  # The picture to give when none is asked for.

    def join(self) -> Iterator[Buffer]:
        return self.source.join()

    def extents(self, access: Access) -> Iterator[Extent]:
        return self.source.extents(access)

    def entries(self) -> list[Entry]:
        stored = list(self.source.pictures())
        require(0 <= self.main < max(1, len(self.items)), "picture numbers")
        if not self.items:
            return list(map(Entry, stored))
        entries, shelf = [], _Shelf(stored)
        for place, item in enumerate(self.items):
            name = item.name.decode(errors="replace")
            held = shelf.take(item.runs) if item.runs else Kept(place, name, _printable(item.reason))
            entries.append(
                Entry(replace(held, name=name) if isinstance(held, Picture) else held, name, place == self.main)
            )
        return entries


def _printable(reason: bytes) -> str:
    """It comes from a stranger's file, and goes to a terminal."""
    return "".join(filter(str.isprintable, reason[:1000].decode(errors="replace")))


class _Shelf:
    """Hands out the stored pictures, each no more than once over, so that a short list cannot stand for any size."""

    def __init__(self, stored: list[Picture | Coefficients]) -> None:
        self._stored, self._number = stored, -1
        self._taken: collections.Counter[int] = collections.Counter()

    def take(self, runs: Sequence[Pages]) -> Picture | Coefficients:
        found = []
        for skip, first, pages in runs:
            number = self._number = self._number + 1 + skip
            require(0 <= number < len(self._stored), "picture numbers")
            picture = self._stored[number]
            length = picture.shape[0] if isinstance(picture, Picture) and len(picture.shape) > 2 else 0
            require(0 <= first <= first + pages <= length and (pages or not first), "pages")
            if pages and isinstance(picture, Picture) and not self._taken[number]:
                # Its pages may be in many pictures, and some steps work out all the samples for each read.
                picture = self._stored[number] = replace(picture, read=functools.cache(picture.read))
            self._taken[number] += pages or max(1, length)
            require(self._taken[number] <= max(1, length), "pages")
            if len(runs) == 1 and not pages:
                return picture
            require(isinstance(picture, Picture), "pages")
            assert isinstance(picture, Picture)
            found.append(_Run(picture, range(first, first + pages) if pages else None))
        return _stacked(found)


def _stacked(runs: list[_Run]) -> Picture:
    """The pages along one axis, or without it if there is only one."""
    first, page_shape = runs[0].picture, runs[0].page_shape
    looks = {(run.page_shape, run.picture.dtype, bool(run.picture.palettes)) for run in runs}
    require(len(looks) == 1, "pages")
    pages = [(picture, page) for picture, numbers in runs for page in ((None,) if numbers is None else numbers)]
    require(all(page is not None or len(picture.palettes) < 2 for picture, page in pages), "palettes")
    palettes = [one.palettes[(page or 0) % len(one.palettes)] for one, page in pages if one.palettes]
    alike = all(np.array_equal(palette, palettes[0]) for palette in palettes)
    shape = (len(pages),) * (len(pages) > 1) + page_shape

    def read() -> np.ndarray:
        if len(runs) == 1 and (numbers := runs[0].pages):
            return first.read()[numbers.start : numbers.stop].reshape(shape)
        array = scratch_array(shape, first.dtype)
        for target, (picture, page) in zip(array, pages, strict=True):
            source = picture.read() if page is None else picture.read()[page]
            for slab in slabs(page_shape, array.itemsize, array, source):
                target[(*slab, ...)] = source[slab]
        return array

    axes = first.axes if runs[0].pages else "Z" + first.axes
    parts = tuple(dict.fromkeys(part for run in runs for part in run.picture.parts))
    own = {"palettes": tuple(palettes[:1] if alike else palettes), "is_part": False}
    return replace(first, shape=shape, axes=axes[len(pages) == 1 :], parts=parts, read=read, **own)  # type: ignore[arg-type]
