"""Pictures as a file's headers describe them, before any sample is read.

A format of several pictures has a *surveyor*, which finds their sites. Its splitter models each of those. The same
sites number the pictures of a file that has no catalogue (see listing.py).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pixfold.errors import DamagedFileError, LimitError
from pixfold.formats.labels import Label, Stored, first_part
from pixfold.formats.picture import Picture
from pixfold.formats.recipe import INVALID_LAYOUT, NotModelledError, SplitContext
from pixfold.formats.steps.weave import Placed, Span
from pixfold.parts import Buffer, Coefficients
from pixfold.system.scratch import release_pages

Outcome = Picture | Coefficients | str  # What became of a site: its picture, or why it is only kept.


class Site(NamedTuple):
    """A picture, or those pages of one that are coded alike."""

    label: Label  # If it has a reason already, the samples are modelled but never given.
    spans: Sequence[Span]
    split: Callable[[SplitContext], Placed]
    shape: tuple[int, ...] | None = None  # None if a recipe without a catalogue may have its samples wrong.
    pages: int = 0  # Along its first axis, if it is a stack of pages.
    continues: int | None = None  # The number of the site that has the first pages of its picture.


def split_sites(data: Buffer, sites: Sequence[Site], context: SplitContext) -> tuple[list[Placed], dict[int, str]]:
    """Model and label each site. Returns the steps, and for each site that stays plain the reason."""
    placed, missed = {}, {}
    for number, site in enumerate(sites):
        try:
            placed[number] = site.split(context)
        except (NotModelledError, LimitError) as error:
            missed[number] = str(error)
        except DamagedFileError:
            missed[number] = INVALID_LAYOUT
        release_pages(data)
    while sharing := _sharing(placed):
        missed |= dict.fromkeys(sharing, "two pictures share the same bytes")
        placed = {number: item for number, item in placed.items() if number not in sharing}
    outcomes = [
        missed.get(number) or next(placed[number].step.pictures(), "its JPEG is not modelled")
        for number in range(len(sites))
    ]
    context.labels += labels_of(sites, outcomes)
    return list(placed.values()), missed


def _sharing(placed: dict[int, Placed]) -> set[int]:
    """Of two sites that overlap, the later."""
    sharing, end, owner = set(), 0, 0
    for span, number in sorted((span, number) for number, item in placed.items() for span in item.spans if span.length):
        if span.offset < end:
            sharing.add(max(owner, number))
        if span.end > end:
            end, owner = span.end, number
    return sharing


def labels_of(sites: Sequence[Site], outcomes: Sequence[Outcome]) -> list[Label]:
    """One for each picture."""
    pictures: dict[int, list[tuple[Site, Outcome]]] = {}
    for number, (site, outcome) in enumerate(zip(sites, outcomes, strict=True)):
        pictures.setdefault(number if site.continues is None else site.continues, []).append((site, outcome))
    return list(map(_label_of, pictures.values()))


def _label_of(members: list[tuple[Site, Outcome]]) -> Label:
    label, first = members[0][0].label, members[0][1]
    if len(members) == 1 or all(isinstance(outcome, Coefficients) for _, outcome in members):
        if isinstance(first, str):
            return label._replace(reason=first)
        return label._replace(stored=(Stored(first_part(first)),))
    stored, reason, page = [], "", 0
    for site, outcome in members:
        fault = outcome if isinstance(outcome, str) else site.label.reason
        if isinstance(outcome, Coefficients):
            fault = "a JPEG stores coefficients, not samples"
        elif isinstance(outcome, Picture):
            stored.append(Stored(first_part(outcome), 0, site.pages))
        reason = reason or (fault and f"at its page {page}, {fault}")
        page += site.pages or 1
    return label._replace(stored=tuple(stored), reason=reason)
