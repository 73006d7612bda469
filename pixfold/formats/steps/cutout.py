"""Rectangles cut from a canvas: an animation's as it stands after each frame, or a sheet of small pictures.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pixfold.formats.picture import Picture
from pixfold.formats.recipe import Shared
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import ArrayStep, bands, require
from pixfold.formats.steps.palette import Entries, Indexed, Palette
from pixfold.parts import Samples
from pixfold.system.locks import cached_property
from pixfold.system.scratch import release_pages, scratch_array


class Place(NamedTuple):
    """Where one rectangle lies. If it has a `clear` pixel, that stands wherever the canvas has not changed."""

    frame: int
    top: int
    left: int
    clear: bytes = b""


class Meaning(NamedTuple):
    """As in `Image`."""

    colour: int = 0
    alpha: int = 0
    maximum: int = 0
    transparent: tuple[int, ...] = ()


@dataclass(frozen=True)
class Cutout(ArrayStep):
    """Rectangles of one size, as an `Image`, or as `Indexed` if there are palettes. One alone has no axis T."""

    ID = 37
    canvas: Shared  # "TYX" or "TYXC"
    exceptions: Shared | None  # "TYX": not 0 where a pixel has not changed, and yet is not clear.
    height: int
    width: int
    places: tuple[Place, ...]
    meaning: Meaning
    palettes: tuple[Palette, ...]

    @property
    def claims(self) -> tuple[tuple[Samples, int], ...]:
        return ((self.canvas, self._stand_in.array.size),)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._over(self._stand_in).shape

    @property
    def dtype(self) -> np.dtype:
        return self._over(self._stand_in).dtype

    def array(self) -> np.ndarray:
        stand_in, canvas = self._stand_in, self.canvas.array
        cut = scratch_array((len(self.places), self.height, self.width, *canvas.shape[3:]), canvas.dtype)
        for rectangle, place in zip(cut, self.places, strict=True):
            for start, rows in bands(self.height, rectangle[0].nbytes):
                rectangle[start : start + rows] = self._band(place, start, rows)
                release_pages(cut)
                release_pages(canvas)
        return self._over(Samples(cut.reshape(stand_in.array.shape), stand_in.axes)).array()

    def pictures(self) -> Iterator[Picture]:
        parts = (self.canvas,) if self.exceptions is None else (self.canvas, self.exceptions)
        for picture in self._over(self._stand_in).pictures():
            yield replace(picture, parts=parts, read=self.array, is_part=False)

    def _band(self, place: Place, start: int, rows: int) -> np.ndarray:
        box = slice(place.top + start, place.top + start + rows), slice(place.left, place.left + self.width)
        band = np.array(self.canvas.array[place.frame][box])
        if place.clear:
            clear = (band == self.canvas.array[place.frame - 1][box]).reshape(rows, self.width, -1).all(axis=2)
            if self.exceptions is not None:
                clear &= self.exceptions.array[place.frame][box] == 0
            band[clear] = np.frombuffer(place.clear, band.dtype)
        return band

    def _over(self, samples: Samples) -> Image | Indexed:
        return Indexed(samples, Entries.RGB, self.palettes) if self.palettes else Image(samples, *self.meaning)

    @cached_property
    def _stand_in(self) -> Samples:
        """The rectangles' shape and dtype, once the fields are checked."""
        canvas, axes, flags = self.canvas.array, self.canvas.axes, self.exceptions
        require(axes in ("TYX", "TYXC") and canvas.dtype.kind == "u" and canvas.size, "canvases")
        require(flags is None or (flags.array.shape, flags.array.dtype) == (canvas.shape[:3], np.uint8), "canvases")
        require(self.places and self.height > 0 and self.width > 0, "rectangles")
        frames, rows, columns = canvas.shape[:3]
        for frame, top, left, clear in self.places:
            require(bool(clear) <= frame < frames and len(clear) in (0, canvas[0, 0, :1].nbytes), "rectangles")
            require(0 <= top <= rows - self.height and 0 <= left <= columns - self.width, "rectangles")
        shape, alone = (len(self.places), self.height, self.width, *canvas.shape[3:]), len(self.places) == 1
        return Samples(np.broadcast_to(np.zeros((), canvas.dtype), shape[alone:]), axes[alone:])
