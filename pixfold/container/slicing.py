"""Whether a stack's slices share tiles, and so refer to their neighbours. The header records it, so it may change."""

import dataclasses
import math
from typing import Any

import numpy as np

from pixfold.codecs.registry import FAMILIES, levels_of
from pixfold.container.layouts import SampleLayout, TileGrid
from pixfold.container.repeats import Tile, find_copies, tiles_of
from pixfold.container.tiles import FRAMING_BYTES
from pixfold.entropy.lzma_forecast import count_distinct
from pixfold.parts import Samples

_LEAST_SLICE = 4096  # Samples. A tile's start would cost a smaller slice more than its neighbours can.
_TRIED_SLICES, _BANDS = 4, 4
_TRIED_SAMPLES = 8 << 10, 64 << 10  # Of each: a 64th of the stack, within these.


def with_or_without_neighbours(part: Samples, layout: SampleLayout, codec: Any) -> SampleLayout:
    """`layout`, or the same with one slice to a tile, if neighbours mislead the codec or many slices are repeats."""
    stack = [axis for axis, letter in enumerate(part.axes) if letter not in "CYX"]
    tile = tuple(1 if axis in stack else side for axis, side in enumerate(layout.grid.tile))
    whole = tuple(1 if axis in stack else side for axis, side in enumerate(layout.grid.shape))
    if tile == layout.grid.tile or math.prod(tile) < _LEAST_SLICE or not (layout.samples and levels_of(codec.family)):
        return layout
    apart = dataclasses.replace(layout, grid=TileGrid(layout.grid.shape, tile))
    slices = list(tiles_of(part, dataclasses.replace(layout, grid=TileGrid(layout.grid.shape, whole))))
    # Large slices are known by their first tile.
    slices = [item._replace(region=_within(item.region, tile)) for item in slices]
    copies, chooses_itself = find_copies(slices), FAMILIES[codec.family].small_tiles
    distinct = [item for number, item in enumerate(slices) if number not in copies]
    paid = _paid_for(slices, copies, layout.grid.tile, chooses_itself)
    if paid == len(distinct) and (chooses_itself or paid == 1):
        return layout
    if len(distinct) == 1:
        return apart
    middle = max(0, len(distinct) - _TRIED_SLICES) // 2
    wanted = int(np.clip(layout.samples // 64, *_TRIED_SAMPLES))
    sample = np.concatenate([bands(item.cut(), wanted) for item in distinct[middle : middle + _TRIED_SLICES]])
    alone = sum(stream_size(codec, one[None]) for one in sample)
    if alone * len(distinct) >= stream_size(codec, sample) * paid or _shares_rare_values(part, layout, sample):
        return layout
    return apart


def _within(region: tuple[slice, ...], tile: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(span.start, span.start + side) for span, side in zip(region, tile, strict=True))


def _paid_for(slices: list[Tile], copies: dict[int, int], tile: tuple[int, ...], only_last: bool) -> int:
    """How many slices are new to their tile. With `only_last`, a codec notices only a repeat of the slice before."""
    seen: dict[tuple[int, ...], set[int]] = {}
    paid = 0
    for number, item in enumerate(slices):
        known = seen.setdefault(tuple(span.start // side for span, side in zip(item.region, tile, strict=True)), set())
        original = copies.get(number, number)
        paid += original not in known
        if only_last:
            known.clear()
        known.add(original)
    return paid


def bands(tile: np.ndarray, samples: int) -> np.ndarray:
    """About so many samples of a slice, from bands across it: a middle alone may be unlike the rest."""
    _, channels, rows, columns = tile.shape
    height = max(8, samples // (_BANDS * channels * columns))
    if _BANDS * height >= rows:
        return tile
    width = min(columns, max(64, 2 * samples // (_BANDS * channels * height)))
    tops = [rows * (2 * band + 1) // (2 * _BANDS) - height // 2 for band in range(_BANDS)]
    return np.concatenate([tile[..., top : top + height, (columns - width) // 2 :][..., :width] for top in tops], 2)


def stream_size(codec: Any, tile: np.ndarray) -> int:
    """The bytes that a tile would take."""
    stream = codec.encode(tile.copy())
    return FRAMING_BYTES + (tile.nbytes if stream is None else len(stream))


def _shares_rare_values(part: Samples, layout: SampleLayout, sample: np.ndarray) -> bool:
    """Whether wide numbers come back in far slices, as in a symmetric map. A tile lists each of them once."""

    def distinct_share(tile: np.ndarray) -> float:
        return count_distinct(tile.view(f"u{tile.itemsize}")) / tile.size

    if sample.itemsize <= 2 or (in_sample := distinct_share(sample)) < 0.5:
        return False
    return distinct_share(next(tiles_of(part, layout)).cut()) < 0.7 * in_sample
