"""Palette pictures, which codecs see as colours: neighbouring colours are alike where neighbouring indices are not.

Frozen: part of the file format.
"""

import enum
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.formats.picture import Colour, Picture
from pixfold.formats.steps.base import ArrayStep, member_of, require, slabs
from pixfold.kernels.arrays import Bytes, Bytes2D, Int32s, ReadOnly
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Samples
from pixfold.system.scratch import scratch_array

ENTRIES = 256  # frozen
_SLOT_BITS = 12  # free


class Entries(enum.IntEnum):
    """How a file lays out its palette. Steps keep that layout, so that the second copy costs next to nothing."""

    RGB = 0
    BGR = 1
    BGR_PADDED = 2
    PLANES_16_LITTLE = 3
    PLANES_16_BIG = 4


_ENTRY_BYTES = (3, 3, 4, 6, 6)  # frozen


class Palette(NamedTuple):
    """A palette's bytes, and the opacity of its first entries."""

    entries: bytes
    opacity: bytes = b""


@dataclass(frozen=True)
class Indexed(ArrayStep):
    """The palette indices of a part that holds colours: grey if the part has no C axis, else RGB."""

    ID = 5
    colours: Samples
    layout: int
    palettes: tuple[Palette, ...]  # One, or one for each index of the first axis.

    @property
    def shape(self) -> tuple[int, ...]:
        array, grey = self.colours.array, self._grey
        require(array.dtype == np.uint8 and (grey or array.shape[-1] == 3) and array.ndim + grey >= 3, "palettes")
        require(len(self.palettes) == 1 or (array.ndim + grey > 3 and len(self.palettes) == len(array)), "palettes")
        return array.shape if grey else array.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8)

    @property
    def _grey(self) -> bool:
        return not self.colours.axes.endswith("C")

    def array(self) -> np.ndarray:
        indices = scratch_array(self.shape, np.uint8)
        for palette, frame in _frames(self.palettes):
            keys = _distinct_keys(palette.entries, self.layout, self._grey)
            colours, found = self.colours.array[frame], indices[frame]
            for slab in slabs(found.shape, 16, colours, indices):
                pixels = np.ascontiguousarray(colours[slab]).reshape(-1, 1 if self._grey else 3)
                _look_up(keys, np.full(1 << _SLOT_BITS, -1, np.int32), pixels, found[slab].reshape(-1))
        return indices

    def pictures(self) -> Iterator[Picture]:
        shape, tables = self.shape, tuple(_shown(palette, self.layout) for palette in self.palettes)
        axes = self.colours.axes[: len(shape)]
        yield Picture(shape, self.dtype, axes, (self.colours,), self.array, Colour.PALETTE, palettes=tables)


@inline
def _slot_of(key: int, keys: np.ndarray, slots: np.ndarray) -> int:
    """The slot that holds a key's index, or the empty one that would."""
    slot = int64(uint32(key * 0x9E3779B1) >> 32 - _SLOT_BITS)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = slot + 1 & len(slots) - 1
    return slot


@kernel
def _look_up(keys: Int32s, slots: Int32s, pixels: ReadOnly[Bytes2D], indices: Bytes) -> None:
    """`slots` is an empty hash table. A colour that no index has, which only damage gives, gets the last."""
    for index in range(len(keys)):
        slots[_slot_of(int64(keys[index]), keys, slots)] = index
    for place in range(len(indices)):
        key = int64(0)
        for channel in range(pixels.shape[1]):
            key = key << 8 | pixels[place, channel]
        indices[place] = slots[_slot_of(key, keys, slots)]


def through_colours(indices: np.ndarray, axes: str, layout: Entries, palettes: Sequence[Palette]) -> Indexed:
    """The step for uint8 `indices`, given one palette or one for each index of their first axis."""
    palettes = tuple(palettes[:1] if len(set(palettes)) == 1 else palettes)
    grey = all(not np.ptp(_table(palette.entries, layout), axis=1).any() for palette in palettes)
    colours = scratch_array(indices.shape if grey else (*indices.shape, 3), np.uint8)
    for palette, frame in _frames(palettes):
        keys = _distinct_keys(palette.entries, layout, grey)
        table = (keys if grey else keys[:, None] >> np.array([16, 8, 0])).astype(np.uint8)
        for slab in slabs(indices[frame].shape, 16, indices, colours):
            colours[frame][slab] = table[indices[frame][slab]]
    return Indexed(Samples(colours, axes if grey else axes + "C"), layout, palettes)


def colour_of(palette: Palette, layout: int, index: int, grey: bool) -> bytes:
    """The samples that stand for an index."""
    return int(_distinct_keys(palette.entries, layout, grey)[index]).to_bytes(1 if grey else 3, "big")


def _frames(palettes: Sequence[Palette]) -> list[tuple[Palette, int | slice]]:
    if len(palettes) == 1:
        return [(palettes[0], slice(None))]
    return [(palette, frame) for frame, palette in enumerate(palettes)]


def _table(entries: bytes, layout: int) -> np.ndarray:
    """Rows of red, green and blue."""
    width = _ENTRY_BYTES[member_of(Entries, layout, "palettes")]
    require(len(entries) % width == 0 and len(entries) <= ENTRIES * width, "palettes")
    if layout >= Entries.PLANES_16_LITTLE:
        planes = np.frombuffer(entries, ">u2" if layout == Entries.PLANES_16_BIG else "<u2")
        return planes.reshape(3, len(entries) // width).T.astype(np.uint16)
    rows = np.frombuffer(entries, np.uint8).reshape(-1, width)
    return rows if layout == Entries.RGB else rows[:, 2::-1]


def _shown(palette: Palette, layout: int) -> np.ndarray:
    table = _table(palette.entries, layout)
    if not palette.opacity:
        return table
    opacity = np.frombuffer(palette.opacity.ljust(len(table), b"\xff"), np.uint8)[: len(table)]
    return np.column_stack([table, opacity])


def _keys_of(colours: np.ndarray) -> np.ndarray:
    wide = colours.astype(np.int32)
    return wide[..., 0] << 16 | wide[..., 1] << 8 | wide[..., 2]


@functools.lru_cache(maxsize=16)
def _distinct_keys(entries: bytes, layout: int, grey: bool) -> np.ndarray:
    """Each index's colour as a number. One that an earlier index has taken moves up to the next that is free."""
    table = _table(entries, layout)
    table = table >> 8 if table.max(initial=0) > 255 else table
    wanted = (table[:, 0] if grey else _keys_of(table)).tolist()
    taken: dict[int, None] = {}
    moved_to: dict[int, int] = {}
    for colour in wanted + [0] * (ENTRIES - len(wanted)):
        key = moved_to.get(colour, colour)
        while key in taken:
            key = (key + 1) % (1 << (8 if grey else 24))
        taken[key], moved_to[colour] = None, key
    return np.array(list(taken), np.int32)
