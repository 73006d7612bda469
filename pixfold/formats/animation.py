"""A second way to hold an animation: as its canvas after each frame, which a codec predicts from the one before.

A splitter stacks rectangles of one size, and offers their places. Only a codec can tell which way is smaller, so
the writer has the canvas painted, tries both, and puts `Cutout` steps in the recipe if the canvas wins.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pixfold.formats.cutting import cutout_for, part_of
from pixfold.formats.recipe import Shared, SplitContext, Step
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.cutout import Cutout, Place
from pixfold.formats.steps.palette import Indexed, colour_of
from pixfold.parts import Part, Samples
from pixfold.system.scratch import release_pages, scratch_array

# Time goes by the sample, so canvases may have this many times those of their rectangles, and so many more a file.
_MOST_GROWTH, _SPARE_SAMPLES = 8, 1 << 24
_LARGEST_CANVAS = 1 << 24  # Pixels.
PATCHES = "how its frames are laid over one another"  # What a conversion loses of frames that are not whole pictures.


class Shown(NamedTuple):
    """One frame of an animation."""

    stack: Step  # Any step that has the rectangles of its size as its one picture.
    top: int
    left: int
    blends: bool  # Whether the frame before shows through its transparent pixels.


class Painted(NamedTuple):
    """An animation on its canvas."""

    parts: list[Part]
    cutouts: dict[Part, Cutout]  # By the part that each makes needless.


class _Frame(NamedTuple):
    leaf: Image | Indexed
    number: int  # Within the leaf.
    shown: Shown

    @property
    def pixels(self) -> np.ndarray:
        samples = part_of(self.leaf)
        return samples.array[self.number] if samples.axes[0] == "T" else samples.array


def paint_all(context: SplitContext, parts: Sequence[Part], samples: int) -> Iterator[Painted]:
    """The offered animations among a recipe's parts that are worth trying. `samples` counts those of all the parts."""
    used, spare, room = set(parts), _SPARE_SAMPLES, context.limits.max_samples - samples
    for offer in context.animations:
        frames = [frame for frame in _frames_of(offer) if part_of(frame.leaf) in used]
        # Frames with a grey palette have no channels, and stay as they are among others.
        channels = max((frame.pixels.shape[2:] for frame in frames), default=())
        frames = [frame for frame in frames if frame.pixels.shape[2:] == channels]
        if len({id(frame.leaf) for frame in frames}) < 2 and not any(map(_clear_pixel, frames[1:])):
            continue
        sides = _sides(frames)
        size = len(frames) * math.prod(sides) * math.prod(channels)
        excess = max(0, size - _MOST_GROWTH * sum(frame.pixels.size for frame in frames))
        if excess <= spare and 2 * size <= room and math.prod(sides) <= _LARGEST_CANVAS:
            spare, room = spare - excess, room - 2 * size
            with context.budget.charged():
                painted = _paint(frames, (len(frames), *sides, *channels))
            yield painted


def _frames_of(offer: Sequence[Shown]) -> Iterator[_Frame]:
    counts: dict[int, int] = {}
    for shown in offer:
        leaf: Any = shown.stack
        while not isinstance(leaf, Image | Indexed):
            leaf = leaf.source
        counts[id(leaf)] = counts.get(id(leaf), -1) + 1
        yield _Frame(leaf, counts[id(leaf)], shown)


def _sides(frames: list[_Frame]) -> tuple[int, int]:
    ends = [(frame.shown.top + frame.pixels.shape[0], frame.shown.left + frame.pixels.shape[1]) for frame in frames]
    return max(end[0] for end in ends), max(end[1] for end in ends)


def _clear_pixel(frame: _Frame) -> bytes:
    """The samples of a pixel that leaves the canvas as it is, if the frame can have such."""
    leaf, pixel_bytes = frame.leaf, frame.pixels[0, :1].nbytes
    if not frame.shown.blends:
        return b""
    if isinstance(leaf, Image):
        return bytes(pixel_bytes if leaf.alpha else 0)
    palette = leaf.palettes[frame.number % len(leaf.palettes)]
    index = palette.opacity.find(0)
    return b"" if index < 0 else colour_of(palette, leaf.layout, index, grey=pixel_bytes == 1)


def _paint(frames: list[_Frame], shape: tuple[int, ...]) -> Painted:
    canvas, flags = scratch_array(shape, frames[0].pixels.dtype), None
    places: dict[Part, list[Place]] = {}
    for number, frame in enumerate(frames):
        canvas[number] = canvas[number - 1]
        pixels, (_, top, left, _) = frame.pixels, frame.shown
        box = number, slice(top, top + pixels.shape[0]), slice(left, left + pixels.shape[1])
        if clear := _clear_pixel(frame) if number else b"":
            hidden, same = _equal(pixels, np.frombuffer(clear, pixels.dtype)), _equal(pixels, canvas[box])
            if hidden.any():
                pixels = pixels.copy()
                pixels[hidden] = canvas[box][hidden]
                if (same := same & ~hidden).any():
                    flags = scratch_array(shape[:3], np.uint8) if flags is None else flags
                    flags[box] = same
            else:
                clear = b""
        canvas[box] = pixels
        places.setdefault(part_of(frame.leaf), []).append(Place(number, top, left, clear))
        for mapped in canvas, flags, frame.pixels:
            release_pages(mapped)
    whole = Shared(Samples(canvas, "TYXC"[: len(shape)]))
    exceptions = None if flags is None else Shared(Samples(flags, "TYX"))
    leaves: dict[Part, Image | Indexed] = {part_of(frame.leaf): frame.leaf for frame in frames}
    cutouts = {part: cutout_for(leaf, whole, exceptions, places[part]) for part, leaf in leaves.items()}
    return Painted([whole] if exceptions is None else [whole, exceptions], cutouts)


def _equal(pixels: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (pixels == other).reshape(*pixels.shape[:2], -1).all(axis=2)
