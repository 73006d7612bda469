"""Finding the tiles, slices and JPEG frames that occur twice. The header records the result, so this may change."""

import hashlib
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.stored import store_tile
from pixfold.container.dtypes import as_bits
from pixfold.container.layouts import MAX_TILE_NUMBERS, CoefficientLayout, Region, TileGrid, block_region
from pixfold.entropy.lzma_forecast import count_distinct
from pixfold.formats.steps.base import bands
from pixfold.parts import Coefficients, Part
from pixfold.system.scratch import release_pages

_LEAST_SAMPLES = 64
_GLIMPSED = 3, 64  # Places along the other axes, and along the last.
_RELEASE_SAMPLES = 1 << 22  # A glimpse may map all of a tile's pages.
# A tile's start, and a copy, cost about as much as this many coefficients that are not zero.
_FRAME_COEFFICIENTS, _COPY_COEFFICIENTS = 400, 20
_LEAST_HEIGHT = 4  # Coding units.
_LEAST_REPEATED = 0.03
_STIR = np.frombuffer(hashlib.shake_128().digest(128), "<u8") | np.uint64(1)  # Sixteen odd numbers with no pattern.


class Tile(NamedTuple):
    """A box of a part."""

    part: Any
    layout: Any
    region: Region

    def cut(self) -> Any:
        """A copy of it, as a codec takes it."""
        return self.layout.cut(self.part, self.region)


def tiles_of(part: Part, layout: Any) -> Iterator[Tile]:
    """A part's tiles, in the file's order."""
    return (Tile(part, layout, region) for region in layout.grid.regions())


def find_copies(tiles: Sequence[Tile]) -> dict[int, int]:
    """Each tile that equals an earlier one, with the first such. Only those that look alike are read whole."""
    if len(tiles) < 2:
        return {}
    glimpses, touched, unreleased = [], set(), 0
    for tile in tiles:
        glimpses.append(_glimpse(tile))
        touched.add(tile.part)
        unreleased += tile.layout.samples // tile.layout.grid.count
        if unreleased > _RELEASE_SAMPLES or len(glimpses) == len(tiles):
            while touched:
                release_pages(_first_array(touched.pop()))
            unreleased = 0
    counts, first, copies = Counter(glimpses), dict[Hashable, int](), {}
    for number, (tile, glimpse) in enumerate(zip(tiles, glimpses, strict=True)):
        key = _content(tile.cut()) if glimpse is not None and counts[glimpse] > 1 else None
        if key and (original := first.setdefault(key, number)) != number:
            copies[number] = original
    return copies


def _first_array(part: Part) -> np.ndarray:
    return part.components[0].blocks if isinstance(part, Coefficients) else part.array


def _glimpse(tile: Tile) -> int | None:
    """A hash of a few samples, which is the same however a part's axes are ordered."""
    part, layout, region = tile
    if isinstance(part, Coefficients):
        box = part.components[0].blocks[block_region(part.components[0], region)]
    elif region:
        box = layout.in_tile_order(as_bits(part.array[region])).squeeze()
    if not region or box.size < _LEAST_SAMPLES:
        return None
    steps = [-(-side // _GLIMPSED[axis == box.ndim - 1]) for axis, side in enumerate(box.shape)]
    seen = box[tuple(slice((step - 1) // 2, None, step) for step in steps)]
    return hash(seen.astype(seen.dtype.newbyteorder("<")).tobytes())


def _content(tile: Any) -> Hashable:
    """None for a tile of one value, whose stream is as short as the note of a copy."""
    if isinstance(tile, Coefficients):
        kind: Any = tuple((item.blocks.shape, item.vertical, item.horizontal) for item in tile.components)
    else:
        kind, bits = (tile.shape, tile.dtype), tile.view(f"u{tile.itemsize}")
        if bits.min() == bits.max():
            return None
    return kind, hashlib.sha256(store_tile(tile)).digest()


def block_hashes(blocks: np.ndarray) -> np.ndarray:
    """A number for each block of coefficients."""
    words = np.ascontiguousarray(blocks).view(np.uint64)
    return (words ^ words >> np.uint64(31)) @ _STIR


def with_a_tile_a_frame(part: Coefficients, layout: CoefficientLayout) -> CoefficientLayout:
    """`layout`, unless the part is frames of one height, top to bottom, of which enough are repeats."""
    rows, columns = part.units
    if not _may_repeat_rows(part):
        return layout
    hashes, weights = _rows_of(part)
    best, least = layout, (1 - _LEAST_REPEATED) * weights.sum()
    for height in range(_LEAST_HEIGHT, min(rows // 2, MAX_TILE_NUMBERS // (columns * layout.unit_coefficients)) + 1):
        if rows % height == 0:
            distinct = np.unique(hashes.reshape(-1, height), axis=0, return_index=True)[1]
            cost = weights.reshape(-1, height)[distinct].sum()
            cost += _FRAME_COEFFICIENTS * len(distinct) + _COPY_COEFFICIENTS * rows // height
            # Frames that are cut up know less of their neighbours.
            if (cost := cost * (1 + 0.1 / height)) < least:
                best, least = CoefficientLayout(TileGrid(part.units, (height, columns)), layout.sampling), cost
    return best


def _may_repeat_rows(part: Coefficients) -> bool:
    """Judged by three blocks of each row of coding units, where the middle one has any detail."""
    (rows, columns), blocks = part.units, part.components[0].blocks
    by_rows, seen = blocks.reshape(rows, -1, 64), np.zeros((rows, 3, 64), np.int16)
    for start, count in bands(rows, by_rows[0].nbytes):
        seen[start : start + count] = by_rows[start : start + count, (columns // 3, columns // 2, 2 * columns // 3)]
        release_pages(blocks)
    busy = block_hashes(seen).sum(axis=1)[seen[:, 1, 1:].any(axis=1)]
    return not len(busy) or count_distinct(busy) <= (1 - _LEAST_REPEATED) * len(busy)


def _rows_of(part: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    """For each row of coding units, a hash, and how many of its AC coefficients are not zero."""
    rows = part.units[0]
    hashes, weights = np.zeros(rows, np.uint64), np.zeros(rows, np.int64)
    for item in part.components:
        by_rows = item.blocks.reshape(rows, -1, 64)
        places = np.arange(1, 2 * by_rows.shape[1], 2, dtype=np.uint64)
        for start, count in bands(rows, 2 * math.prod(by_rows.shape[1:])):
            band = by_rows[start : start + count]
            hashes[start : start + count] = hashes[start : start + count] * _STIR[0] + block_hashes(band) @ places
            weights[start : start + count] += np.count_nonzero(band[..., 1:], axis=(1, 2))
            release_pages(item.blocks)
    return hashes, weights
