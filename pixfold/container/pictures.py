"""The pictures inside a .pxf file. Each is decoded when it is asked for, from its own tiles alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO, cast

import numpy as np

from pixfold.container.header import Content
from pixfold.container.layouts import Region, SampleLayout, TileGrid
from pixfold.container.reader import Reader, fitting_recipe
from pixfold.container.selection import Selection, TileCache
from pixfold.errors import OptionError
from pixfold.formats.cataloguing import evident_entries
from pixfold.formats.convert import check_convertible, chosen, convert, convert_file
from pixfold.formats.detect import format_name
from pixfold.formats.entries import Entry, choose
from pixfold.formats.listing import entries_of_array, entries_of_original, entries_of_recipe
from pixfold.formats.picture import Kept, Picture
from pixfold.formats.recipe import Step
from pixfold.formats.steps.base import gathered
from pixfold.parts import Buffer, Coefficients, Part, Samples
from pixfold.system.locks import cached_property
from pixfold.system.scratch import release_pages, scratch_array, unshared

_CHEAP_ROOM = 1 << 24  # Samples.


class Pictures:
    """Not for several threads at once. Where a file's tiles have no checks, it is first held against its hash."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._stand_ins: dict[Part, int] = {}
        self._blank: dict[Part, int] = {}  # The parts behind `_readable` that are still to be decoded.
        # An archive's recipe is slow to read, so where room for its parts is cheap, they are their own stand-ins.
        parts = reader.header.parts
        self._shared = (
            len(parts) > 1 and reader.trusts_tiles and sum(one.layout.samples for one in parts) <= _CHEAP_ROOM
        )

    @cached_property
    def listed(self) -> list[Entry] | None:
        """The pictures over stand-ins for their samples, or None if only the original's bytes can tell them."""
        header = self.reader.header
        parts = self.reader.blank_parts() if self._shared else [entry.layout.placeholder() for entry in header.parts]
        self._stand_ins = {part: number for number, part in enumerate(parts)}
        if header.content == Content.ARRAY and isinstance(parts[0], Samples):
            return entries_of_array(parts[0])
        return self._entries(self.reader.recipe(parts)) if header.content in (Content.RECIPE, Content.PIXELS) else None

    @property
    def entries(self) -> list[Entry]:
        """The same, after a restore if that is needed."""
        return self._readable if self.listed is None else self.listed

    def part_of(self, place: int) -> int | None:
        """The number of the part that a picture is, if it is not computed from parts, as a palette's indices are."""
        picture = self.entries[place].picture()
        return self._stand_ins.get(picture.parts[0]) if picture.is_part else None

    def array(self, index: int | str | None) -> np.ndarray:
        """One picture's samples. Unless it is a part, they may be shared with a later call's."""
        header = self.reader.header
        if index is None and header.content == Content.ARRAY:
            return unshared(self.reader.array())
        if index is None and header.picture is not None:
            layout = cast(SampleLayout, header.parts[header.picture].layout)
            return unshared(self.reader.array(header.picture, layout.dtype.newbyteorder("=")))
        place = choose(self.entries, index)
        part = self.part_of(place)
        if part is not None and (self.reader.trusts_tiles or header.content == Content.ARRAY):
            return unshared(self.reader.array(part, self.entries[place].picture().dtype))
        (entry,) = self._decoded(self._readable[place : place + 1])
        with fitting_recipe():
            return unshared(entry.picture().array)

    def region(self, index: int | str | None, region: object) -> np.ndarray:
        """`array[region]`, from the tiles that it touches."""
        key = region if isinstance(region, tuple) else (region,)
        key += () if any(item is Ellipsis for item in key) else (...,)  # So one item is still an array.
        picture = TiledPicture(self, index, 0)
        try:
            selection = Selection(key, picture.grid)
        except (IndexError, TypeError, ValueError):
            raise OptionError(f"region {region!r} is not an index into shape {picture.shape}") from None
        return picture.read(selection, lambda: self)

    def all(self) -> list[Picture | Coefficients | Kept]:
        """Every picture, decoded."""
        return [_for_caller(entry.held) for entry in self._decoded(self._readable)]

    @cached_property
    def _readable(self) -> list[Entry]:
        """The pictures over real parts."""
        reader = self.reader
        if reader.header.content == Content.ARRAY:
            return entries_of_array(Samples(reader.array(), self.entries[0].picture().axes))
        if self.listed is None:  # So a picture that is too small or too noisy to model has samples all the same.
            return entries_of_original(_original(reader), reader.limits)
        if self._shared:
            self._blank = dict(self._stand_ins)
            return self.listed
        if reader.trusts_tiles:
            self._blank = {part: number for number, part in enumerate(reader.blank_parts())}
            return self._entries(reader.recipe(list(self._blank))) or []
        reader.check_tiles()
        for _ in reader.join(recipe := reader.decoded_recipe()):
            pass
        return self._entries(recipe) or []

    def _decoded(self, entries: list[Entry]) -> list[Entry]:
        wanted = {self._blank[part]: part for entry in entries for part in entry.parts if part in self._blank}
        self.reader.fill(wanted)
        for part in wanted.values():
            del self._blank[part]
        return entries

    def _entries(self, recipe: Step) -> list[Entry] | None:
        with fitting_recipe():
            return entries_of_recipe(recipe, format_name(self.reader.header.format_number), self.reader.header.size)


class TiledPicture:
    """One picture, read tile by tile. One that is not a part counts as one tile. Threads may share it."""

    def __init__(self, pictures: Pictures, index: int | str | None, cache_bytes: int) -> None:
        self.reader, self.place = pictures.reader, choose(pictures.entries, index)
        picture, self._part = pictures.entries[self.place].picture(), pictures.part_of(self.place)
        self.shape, self.dtype, self.axes, self.name = picture.shape, picture.dtype, picture.axes, picture.name
        whole = TileGrid(self.shape, tuple(max(length, 1) for length in self.shape))
        self.grid = whole if self._part is None else self.reader.header.parts[self._part].layout.grid
        self.cache = TileCache(cache_bytes)
        if pictures.listed is None and cache_bytes:  # It had to be decoded to be listed.
            self.cache.put(0, picture.array)

    def read(self, selection: Selection, pictures: Callable[[], Pictures]) -> np.ndarray:
        """The selected items. `pictures` serves if the picture has to be decoded whole."""
        block, regions = scratch_array(selection.shape, self.dtype, deferred=True), dict(selection.tiles())

        def take(number: int, tile: np.ndarray) -> None:
            self.cache.put(number, tile)
            selection.copy(regions[number], tile, block)
            release_pages(block)

        # A read of every tile can be checked even where the tiles cannot.
        unproved = len(regions) == self.grid.count and not self.reader.trusts_tiles
        missing = []
        for number in regions:
            if unproved or (tile := self.cache.get(number)) is None:
                missing.append(number)
            else:
                take(number, tile)
        if missing and self._part is None:
            take(0, pictures().array(self.place))
        elif missing and unproved:
            self.cache.clear()
            whole = pictures().array(self.place)
            for number in missing:
                take(number, np.array(whole[regions[number]], self.dtype))
        elif missing:
            self._decode({number: regions[number] for number in missing}, take)
        return unshared(block)[selection.rest]

    def _decode(self, regions: dict[int, Region], take: Callable[[int, np.ndarray], None]) -> None:
        assert self._part is not None
        layout = self.reader.header.parts[self._part].layout
        assert isinstance(layout, SampleLayout)
        jobs = self.reader.jobs_for(
            self._part, lambda number, region, tile: take(number, layout.array_of(region, tile, self.dtype)), regions
        )
        self.reader.run(jobs)


def main_part(recipe: Step, format_number: int, parts: list[Part]) -> int | None:
    """What a writer puts in `Header.picture`."""
    entries = evident_entries(recipe, format_name(format_number))
    main = entries[choose(entries, None)].held if entries else None
    if isinstance(main, Picture) and main.is_part and main.dtype == main.parts[0].array.dtype.newbyteorder("="):
        return parts.index(main.parts[0])
    return None


def write_pictures(reader: Reader, to: str, index: int | str | None, file: BinaryIO) -> None:
    """Write all of a file's pictures, or one, in another format. What can be refused before decoding is."""
    pictures, name = Pictures(reader), format_name(reader.header.format_number)
    if reader.header.content == Content.ARRAY:
        check_convertible(chosen(pictures.entries, index), to)
        convert([Entry(held) for held in pictures.all()], to, file)
    else:
        convert_file(name, pictures.listed, lambda: _original(reader), reader.limits, to, index, file)


def _original(reader: Reader) -> Buffer:
    return gathered(reader.restore(), reader.header.size)


def _for_caller(picture: Picture | Coefficients | Kept) -> Picture | Coefficients | Kept:
    if isinstance(picture, Kept):
        return picture
    if isinstance(picture, Coefficients):
        return Coefficients(tuple(replace(item, blocks=unshared(item.blocks)) for item in picture.components))
    parts = tuple(replace(part, array=unshared(part.array)) for part in picture.parts)
    return replace(picture, parts=parts, read=lambda: unshared(picture.read()))
