"""The samples inside a .pxf file: whole, or only the tiles that a region needs."""

import operator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from pixfold.container.header import Content
from pixfold.container.layouts import Region, SampleLayout
from pixfold.container.reader import Reader, fitting_recipe
from pixfold.errors import OptionError
from pixfold.formats.convert import check_convertible, chosen, convert, convert_file
from pixfold.formats.detect import format_name
from pixfold.formats.entries import Entry, choose
from pixfold.formats.listing import entries_of_array, entries_of_original, entries_of_recipe
from pixfold.formats.picture import Kept, Picture
from pixfold.formats.recipe import Step
from pixfold.formats.steps.base import gathered
from pixfold.parts import Buffer, Coefficients, Samples
from pixfold.system.scratch import IN_MEMORY_BYTES, scratch_array, unshared


def read_pictures(reader: Reader) -> list[Picture | Coefficients | Kept]:
    """All the pictures, as the original stores them, after a check of the whole file against its hash."""
    return [_for_caller(entry.held) for entry in _decoded(reader)]


def read_picture(reader: Reader, index: int | str | None) -> Picture:
    """One of `read_pictures`. A wrong `index`, or a JPEG, is refused before anything is decoded."""
    if (listed := _over_stand_ins(reader)[1]) is not None:
        _picked(listed, index)
    picture = _for_caller(_picked(_decoded(reader), index))
    assert isinstance(picture, Picture)
    return picture


def write_pictures(reader: Reader, to: str, index: int | str | None, file: BinaryIO) -> None:
    """Write all of a file's pictures, or one, in another format. What can be refused before decoding is."""
    listed, name = _over_stand_ins(reader)[1], format_name(reader.header.format_number)
    if reader.header.content == Content.ARRAY:
        check_convertible(chosen(listed or [], index), to)
        convert(_decoded(reader), to, file)
    else:
        convert_file(name, listed, lambda: _original(reader), reader.limits, to, index, file)


def list_pictures(reader: Reader) -> list[Picture | Coefficients | Kept]:
    """The pictures over stand-ins for their samples. A small file whose recipe cannot tell them is restored."""
    if (listed := _over_stand_ins(reader)[1]) is not None:
        return [entry.held for entry in listed]
    return read_pictures(reader) if reader.header.format_number and reader.header.size <= IN_MEMORY_BYTES else []


def _decoded(reader: Reader) -> list[Entry]:
    header = reader.header
    if header.content == Content.ARRAY:
        layout: Any = header.parts[0].layout
        return entries_of_array(Samples(reader.array(), layout.axes))
    if _over_stand_ins(reader)[1] is None:
        # A picture too small or too noisy to gain from a model is kept as plain bytes, but has samples all the same.
        return entries_of_original(_original(reader), reader.limits)
    reader.check_tiles()
    recipe = reader.decoded_recipe()
    for _ in reader.join(recipe):
        pass
    return _entries(reader, recipe) or []


def _original(reader: Reader) -> Buffer:
    return gathered(reader.restore(), reader.header.size)


def _entries(reader: Reader, recipe: Step) -> list[Entry] | None:
    with fitting_recipe():
        return entries_of_recipe(recipe, format_name(reader.header.format_number), reader.header.size)


def _for_caller(picture: Picture | Coefficients | Kept) -> Picture | Coefficients | Kept:
    if isinstance(picture, Kept):
        return picture
    if isinstance(picture, Coefficients):
        return Coefficients(tuple(replace(item, blocks=unshared(item.blocks)) for item in picture.components))
    parts = tuple(replace(part, array=unshared(part.array)) for part in picture.parts)
    return replace(picture, parts=parts, read=lambda: unshared(picture.read()))


def pick(pictures: list[Picture | Coefficients | Kept], index: int | None) -> Picture:
    """The picture at this place in a list."""
    return _picked(list(map(Entry, pictures)), index)


def _picked(entries: list[Entry], index: int | str | None) -> Picture:
    """The picture that `index` names; the main one by default."""
    return entries[choose(entries, index)].picture()


def read_region(reader: Reader, index: int | str | None, region: Any) -> np.ndarray:
    """`picture[region]`, from the tiles that it touches where the picture is one of the file's parts."""
    picture, number = picture_and_part(reader, index)
    if picture and number is not None:
        return _read_tiles(reader, number, region).astype(picture.dtype, copy=False)
    array = read_picture(reader, index).array
    ranges, kept = _ranges(region, array.shape)
    return array[np.ix_(*ranges)].reshape(kept) if ranges else array


def picture_and_part(reader: Reader, index: int | str | None) -> tuple[Picture | None, int | None]:
    """A picture over stand-ins, if the recipe can tell it, and the number of the part that it is, if it is one."""
    parts, listed = _over_stand_ins(reader)
    picture = None if listed is None else _picked(listed, index)
    return picture, parts.index(picture.parts[0]) if picture and picture.is_part else None


def _over_stand_ins(reader: Reader) -> tuple[list[Any], list[Entry] | None]:
    parts: list[Any] = [entry.layout.placeholder() for entry in reader.header.parts]
    if reader.header.content == Content.ARRAY:
        return parts, entries_of_array(parts[0])
    if reader.header.content in (Content.PLAIN, Content.STORED):
        return parts, None
    return parts, _entries(reader, reader.recipe(parts))


def _ranges(region: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[int, ...]]:
    """The indices that `region` takes along each axis, and the shape of the result."""
    items = list(region) if isinstance(region, tuple) else [region]
    at = next((place for place, item in enumerate(items) if item is Ellipsis), len(items))
    items[at : at + 1] = [slice(None)] * (len(shape) - len(items) + (at < len(items)))
    try:
        taken = [
            range(length)[item if isinstance(item, slice) else _index(item)]
            for item, length in zip(items, shape, strict=True)
        ]
    except (TypeError, ValueError, IndexError):
        raise OptionError(f"region {region!r} is not slices and indices within shape {shape}") from None
    ranges = [item if isinstance(item, range) else range(item, item + 1) for item in taken]
    return ranges, tuple(len(item) for item in taken if isinstance(item, range))


def _index(item: Any) -> int:
    if isinstance(item, bool | np.bool_):  # To NumPy it is a mask, not 0 or 1.
        raise TypeError
    return operator.index(item)


def _overlap(wanted: range, span: slice) -> tuple[slice, slice]:
    """The indices that `wanted` and a tile's `span` share: as places in `wanted`, and as places in the tile."""
    near, far = (span.start, span.stop) if wanted.step > 0 else (span.stop - 1, span.start - 1)
    first, last = (min(len(wanted), len(range(wanted.start, edge, wanted.step))) for edge in (near, far))
    shared = wanted[first:last]
    stop = shared.stop - span.start
    return slice(first, last), slice(shared.start - span.start, stop if stop >= 0 else None, shared.step)


def _read_tiles(reader: Reader, number: int, region: Any) -> np.ndarray:
    layout = reader.header.parts[number].layout
    assert isinstance(layout, SampleLayout)
    ranges, kept = _ranges(region, layout.grid.shape)
    result = scratch_array(tuple(map(len, ranges)), layout.dtype)
    items = np.dtype((np.void, layout.dtype.itemsize))

    def touched(place: Region) -> bool:
        return all(inside.start < inside.stop for inside, _ in map(_overlap, ranges, place))

    def take(place: Region, tile: np.ndarray) -> None:
        piece = Samples(np.zeros([span.stop - span.start for span in place], layout.dtype), layout.axes)
        layout.paste(piece, tuple(slice(None) for _ in place), tile)
        overlaps = list(map(_overlap, ranges, place))
        result.view(items)[tuple(pair[0] for pair in overlaps)] = piece.array.view(items)[
            tuple(pair[1] for pair in overlaps)
        ]

    reader.run(reader.tile_jobs(number, take, touched))
    return unshared(result).reshape(kept)
