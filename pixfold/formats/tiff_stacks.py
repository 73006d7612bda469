"""Which of a TIFF file's pages make one picture, and what each picture is called."""

import collections
import itertools
import math
from typing import NamedTuple

import numpy as np

from pixfold.formats.recipe import check_pieces
from pixfold.formats.steps.weave import Span
from pixfold.formats.tiff_pages import MASK, REDUCED, Directory, Page, Pages, Series

_PALETTE = 3


class Stack(NamedTuple):
    """Pages that are coded alike, the axes along which they lie, and the strips or tiles of them all."""

    page: Page
    shape: tuple[int, ...]
    axes: str
    spans: list[Span]
    nodata: list[np.generic | None]  # For each page.
    offsets: list[int]  # Of the pages' directories.
    role: int
    name: str
    lost: bool = False  # Whether the file lacks some of its pages.
    continues: int | None = None  # The number of the stack that has the first pages of its picture.

    @property
    def geometry(self) -> tuple[tuple[int, ...], str]:
        """The shape and axes of all its samples."""
        page = self.page
        own = zip((page.planes, page.depth, page.height, page.width, page.channels), "CZYXC", strict=True)
        sides, axes = zip(*((side, axis) for side, axis in own if side > 1 or axis in "YX"), strict=True)
        # One axis at most may count as channels, and colour has the better claim.
        free = "ZT" + "C" * (self.axes.count("C") == 1 and "C" not in axes and page.photometric != _PALETTE)
        leading = "".join(axis if axis in free else "Z" for axis in self.axes)
        return self.shape + sides, leading + "".join(axes)


def stacks_of(pages: Pages, size: int) -> list[Stack]:
    """The series that metadata names, and the runs of like pages among the others, in the file's order.

    Thumbnails, reduced levels and masks do not break a run. Those of a run's pages make stacks of their own.
    """
    left, stacks = dict(pages.directories), list[Stack]()
    named = {next(filter(None, series.offsets)): series for series in pages.series}
    last: int | None = None  # The stack of the latest page in its own right, if more may follow.
    companions: dict[tuple[Page, int], int] = {}
    for offset, (page, spans, nodata, role, name) in pages.directories.items():
        if offset not in left:
            continue
        if offset in named and (stack := _of_series(named[offset], left, pages.directories[offset])):
            stacks.append(stack)
            last, companions = (last, companions) if role else (None, {})
            continue
        del left[offset]
        at = companions.get((page, role)) if role else last
        if at is not None and stacks[at].page == page:
            stack = stacks[at]
            stack.spans.extend(spans)
            stack.nodata.append(nodata)
            stack.offsets.append(offset)
            stacks[at] = stack._replace(shape=(len(stack.offsets),), axes="Z", name=name * (name == stack.name))
            continue
        stack = Stack(page, (), "", list(spans), [nodata], [offset], role, name)
        if role:
            companions[page, role] = len(stacks)
        elif last is not None and stacks[last].page.look == page.look and not pages.self_described:
            first = stacks[last].continues
            stack, last = stack._replace(continues=last if first is None else first), len(stacks)
        else:
            last, companions = len(stacks), {}
        stacks.append(stack)
    return _with_lengths(stacks, sorted({*pages.directories, size}))


def _of_series(series: Series, left: dict[int, Directory], first: Directory) -> Stack | None:
    """Its pages are taken out of `left`, if they are all there and coded alike."""
    offsets = [offset for offset in series.offsets if offset is not None]
    if len(set(offsets) & left.keys()) < len(offsets) or any(left[offset].page != first.page for offset in offsets):
        return None
    check_pieces(len(series.offsets) * len(first.spans), "strips or tiles")
    absent = first._replace(spans=[Span(0, 0)] * len(first.spans))
    members = [absent if offset is None else left.pop(offset) for offset in series.offsets]
    page, spans = first.page, [span for member in members for span in member.spans]
    if series.whole:
        page, spans = page._replace(strip_rows=page.height), [series.whole]
    shape, axes = (series.shape, series.axes) if math.prod(series.shape) > 1 else ((), "")
    nodata = [member.nodata for member in members]
    return Stack(page, shape, axes, spans, nodata, offsets, first.role, series.name, series.lost)


def _with_lengths(stacks: list[Stack], directories: list[int]) -> list[Stack]:
    """A writer that cannot seek back leaves the lengths of its strips at 0. An absent strip has no offset either."""
    lacking = [all(span.offset and not span.length for span in stack.spans) for stack in stacks]
    if not any(lacking):
        return stacks
    starts = sorted({*directories, *(span.offset for stack in stacks for span in stack.spans)})
    lengths = {start: end - start for start, end in itertools.pairwise(starts) if end <= directories[-1]}
    return [
        stack._replace(spans=[Span(start, lengths.get(start, 0)) for start, _ in stack.spans]) if lacks else stack
        for stack, lacks in zip(stacks, lacking, strict=True)
    ]


def families(stacks: list[Stack]) -> list[list[int]]:
    """The numbers of each picture in its own right, and of the reduced levels and masks that follow it."""
    found: list[list[int]] = []
    for number, stack in enumerate(stacks):
        if not found or not (stack.role or stack.continues is not None):
            found.append([])
        found[-1].append(number)
    return found


def names_of(stacks: list[Stack]) -> list[str]:
    """Levels count from 0, the full size. Where a file has several pictures, they follow their picture's name."""
    names, groups, place = [stack.name for stack in stacks], families(stacks), 0
    for first, *others in groups:
        prefix = f"{names[first] or place}/" if len(groups) > 1 else ""
        counts: collections.Counter[int] = collections.Counter()
        for number in others if not stacks[first].role else ():
            role = stacks[number].role
            counts[role] += 1
            words = ["mask"] * bool(role & MASK) + [f"level {counts[role]}"] * bool(role & REDUCED)
            names[number] = names[number] or (prefix + " ".join(words) if role else "")
        if counts[REDUCED] and not names[first]:
            names[first] = prefix + "level 0"
        place += 1 + sum(stacks[number].continues is None for number in others)
    return names
