"""The bytes of an original that can be had without restoring it: its headers, its trailer and its thumbnails.

A recipe is flattened into pieces. Those before the first of unknown length have known offsets, and so have those
after the last, since the file's size is known:

    | signature, Exif | thumbnail | tables |  scan data  | trailer |
      kept              small       kept      restore      kept

The original's hash covers only the whole, so an excerpt rests on the checks of its tiles.
"""

import bisect
import collections
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from pixfold.container.header import PLAIN_TILE_BYTES, Content
from pixfold.container.reader import Reader, fitting_recipe
from pixfold.errors import DamagedFileError
from pixfold.formats.convert import npy_header
from pixfold.formats.recipe import Extent, Step
from pixfold.formats.steps.base import Flow, require
from pixfold.parts import Buffer, Coefficients, Part

# The parts that may be decoded alone: up to this share of a file's samples, and this many. So whoever reads a whole
# file needs a restore, and gets the check against its hash.
_SMALL_SHARE, _SMALL_SAMPLES = 1 / 8, 1 << 22
_SMALL_BYTES = 16 << 20  # The most that such parts may give.
_MOST_PIECES = 1 << 16


class Excerpts:
    """Not for several threads at once. Without `decoding`, no codec runs, so thumbnails are out of reach."""

    def __init__(self, reader: Reader, size: int, decoding: bool = True) -> None:
        with fitting_recipe():
            pieces = list(itertools.islice(_Flattener(reader, decoding).pieces(), _MOST_PIECES))
        self._unplaced = collections.deque([*pieces, Extent()] if len(pieces) == _MOST_PIECES else pieces)
        self._placed: list[tuple[int, Extent]] = []
        self.size = size
        self._front, self._back = 0, size  # What is unplaced lies between these.
        while self._unplaced and (length := self._unplaced[-1].size) is not None:
            self._back -= length
            self._placed.append((self._back, self._unplaced.pop()))
        self._placed = [item for item in reversed(self._placed) if item[1].size]
        self._check_fit()

    def read(self, offset: int, count: int) -> Buffer | None:
        """From 1 to `count` bytes at an offset within the file, or None if that takes a restore."""
        with fitting_recipe():
            while self._front <= offset < self._back:
                if not self._place_next():
                    return None
            start, piece = self._placed[bisect.bisect_right(self._placed, offset, key=_start_of) - 1]
            data = piece.read and piece.read()
        require(data is None or len(data) == piece.size, "lengths")
        return None if data is None else data[offset - start : offset - start + count]

    def ends(self) -> tuple[bytes, bytes] | None:
        """All the bytes before and after the one piece that takes a restore, if there is just one."""
        while self._front < self._back and self.read(self._front, 1) is not None:
            pass
        sides: tuple[list[Buffer], list[Buffer]] = [], []
        for start, piece in self._placed:
            if (data := self.read(start, piece.size or 0)) is None:
                return None
            sides[start >= self._back].append(data)
        return (b"".join(sides[0]), b"".join(sides[1])) if len(self._unplaced) == 1 else None

    def _place_next(self) -> bool:
        piece = self._unplaced[0]
        if piece.size is None:
            if (data := piece.read and piece.read()) is None:
                return False
            piece = Extent.of(data)
        self._unplaced.popleft()
        if piece.size:
            bisect.insort(self._placed, (self._front, piece), key=_start_of)
            self._front += piece.size
        self._check_fit()
        return True

    def _check_fit(self) -> None:
        if self._front > self._back or (self._front < self._back and not self._unplaced):
            raise DamagedFileError("the recipe does not give a file of the original's size")


def _start_of(placed: tuple[int, Extent]) -> int:
    return placed[0]


class _Flattener:
    def __init__(self, reader: Reader, decoding: bool) -> None:
        self._reader, self._decoding = reader, decoding
        self._numbers: dict[Part, int] = {}
        self._small: set[Part] = set()
        self._decoded: set[Part] = set()

    def pieces(self) -> Iterator[Extent]:
        header = self._reader.header
        if header.content == Content.ARRAY:
            array: Any = header.parts[0].layout.placeholder()
            yield from (Extent.of(npy_header(array.array)), Extent(array.array.nbytes))
        elif header.content == Content.PLAIN and header.size > PLAIN_TILE_BYTES:
            yield from (Extent(PLAIN_TILE_BYTES, functools.cache(lambda: self._reader.plain_tile(0))), Extent())
        elif header.parts:
            yield from self._recipe().extents(self)
        else:
            yield Extent()

    def _recipe(self) -> Step:
        layouts = [entry.layout for entry in self._reader.header.parts]
        allowed = min(_SMALL_SAMPLES, _SMALL_SHARE * sum(layout.samples for layout in layouts))
        for number, layout in enumerate(layouts):
            small = self._decoding and layout.samples <= allowed
            part = layout.blank() if small else layout.placeholder()
            self._numbers[part] = number
            if small:
                self._small.add(part)
                allowed -= layout.samples
        return self._reader.recipe(list(self._numbers))

    def joined(self, step: Step) -> Callable[[], Buffer | None] | None:
        parts = set(step.all_parts())

        def join() -> Buffer | None:
            self._reader.fill({self._numbers[part]: part for part in parts - self._decoded})
            self._decoded |= parts
            flow = Flow(step.join())
            data = b"".join(map(bytes, flow.up_to(_SMALL_BYTES)))
            return data if flow.ended else None

        return functools.cache(join) if parts <= self._small else None

    def quantisation(self, part: Coefficients) -> Callable[[], None] | None:
        return functools.cache(lambda: self._reader.fill_tables(self._numbers[part], part)) if self._decoding else None
