"""From a splitter's labels to the catalogue that a recipe stores."""

import collections
import itertools
from collections.abc import Sequence

from pixfold.formats.entries import Entry
from pixfold.formats.labels import Label, Stored, first_part
from pixfold.formats.recipe import Step
from pixfold.formats.registry import FORMATS
from pixfold.formats.steps.catalogue import Catalogue, Item, Pages


def label_of(step: Step) -> Label:
    """The label of a step's first picture."""
    return Label((Stored(first_part(next(step.pictures()))),))


def completed(labels: Sequence[Label], recipe: Step) -> list[Label]:
    """The labels as they hold of a finished recipe, and then one for each of its pictures that has none."""
    parts = dict.fromkeys(map(first_part, recipe.pictures()))
    named = {run.part for label in labels for run in label.stored}
    lost = "it is damaged, or is past what pixfold models"
    held = [
        label if all(run.part in parts for run in label.stored) else label._replace(stored=(), reason=lost)
        for label in labels
    ]
    return held + [Label((Stored(part),)) for part in parts if part not in named]


def catalogue_of(recipe: Step, labels: Sequence[Label]) -> Catalogue:
    """`labels` must be `completed`."""
    numbers = {first_part(picture): number for number, picture in enumerate(recipe.pictures())}
    items, last = [], -1
    for label in labels:
        runs = []
        for part, first, pages in () if label.reason else label.stored:
            runs.append(Pages(numbers[part] - last - 1, first, pages))
            last = numbers[part]
        items.append(Item(label.name.encode(errors="replace"), tuple(runs), label.reason.encode(errors="replace")))
    main = next((place for place, label in enumerate(labels) if label.main), 0)
    as_stored = not main and items == [Item(b"", (Pages(),))] * len(numbers)
    return Catalogue(recipe) if as_stored else Catalogue(recipe, tuple(items), main)


def catalogued(recipe: Step, name: str, labels: Sequence[Label]) -> Step:
    """The recipe with a catalogue, unless it needs none to list its pictures."""
    catalogue = catalogue_of(recipe, labels)
    return recipe if not catalogue.items and evident_entries(recipe, name) is not None else catalogue


def evident_entries(recipe: Step, name: str) -> list[Entry] | None:
    """The pictures of a file of this format, if its recipe alone tells them for certain."""
    if (entries := recipe.entries()) is not None:
        return entries
    stored = list(recipe.pictures())
    return list(map(Entry, stored)) if 0 < len(stored) <= FORMATS[name].evident else None


def within(member: str, labels: Sequence[Label]) -> list[Label]:
    """An inner file's labels as its archive has them. The member's own name stands for its main picture."""
    main = next((place for place, label in enumerate(labels) if label.main), 0)
    names = [f"{member}/{label.name or place}" for place, label in enumerate(labels)]
    if labels and not labels[main].name:
        names[main] = member
    return [label._replace(name=names[place], main=place == main) for place, label in enumerate(labels)]


def runs_of(frames: Sequence[Label]) -> list[Label]:
    """An animation's labels, from one for each frame that names only its stack. Neighbours in one stack are joined."""
    totals = collections.Counter(frame.stored for frame in frames)
    seen: collections.Counter[tuple[Stored, ...]] = collections.Counter()
    labels = []
    for _, group in itertools.groupby(frames, lambda frame: (frame.stored, frame.reason)):
        run = list(group)
        label, first = run[0], seen[run[0].stored]
        seen[label.stored] += len(run)
        if label.stored and len(run) < totals[label.stored]:
            label = label._replace(stored=(Stored(label.stored[0].part, first, len(run)),))
        labels.append(label)
    return labels
