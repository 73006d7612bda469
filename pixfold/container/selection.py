"""Which tiles a NumPy index touches, and where their items go, and a cache of the latest."""

import bisect
import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from cachetools import LRUCache

from pixfold.container.layouts import Region, TileGrid
from pixfold.system.locks import ForkSafeLock
from pixfold.system.scratch import claim


class Selection:
    """`array[key]` as `block[rest]`, where the block holds, in rising order, just the indices used on each axis."""

    def __init__(self, key: Any, grid: TileGrid) -> None:
        items = [_plain(item) for item in (key if isinstance(key, tuple) else (key,))]
        np.broadcast_to(np.zeros((), []), grid.shape)[tuple(items)]  # NumPy's own checks, on items of no size.
        self._grid = grid
        self._used: list[range | np.ndarray] = []
        rest: list[Any] = []
        for item in items:
            if item is Ellipsis:
                self._use_all(len(grid.shape) - sum(map(_axes_taken, items)))
            if not _axes_taken(item):
                rest.append(item)
            else:
                masked = isinstance(item, np.ndarray) and item.dtype == bool
                rest += map(self._use, item.nonzero() if masked else [item])
        self._use_all(len(grid.shape) - len(self._used))
        self.shape, self.rest = tuple(map(len, self._used)), tuple(rest)

    def tiles(self) -> Iterator[tuple[int, Region]]:
        """The number and region of each tile that the block needs."""
        lengths, steps = self._grid.shape, self._grid.tile
        for place in itertools.product(*map(_tiles_along, self._used, steps)):
            number, region = 0, []
            for at, length, step in zip(place, lengths, steps, strict=True):
                number = number * -(-length // step) + at
                region.append(slice(at * step, min((at + 1) * step, length)))
            yield number, tuple(region)

    def copy(self, region: Region, tile: np.ndarray, block: np.ndarray) -> None:
        """Put a tile's share into the block, bit for bit."""
        items = np.dtype((np.void, tile.itemsize))
        share, target = tile.view(items), block.view(items)
        for axis, (used, span) in enumerate(zip(self._used, region, strict=True)):
            places = slice(bisect.bisect_left(used, span.start), bisect.bisect_left(used, span.stop))
            inside, before = used[places], (slice(None),) * axis
            if isinstance(inside, range):
                share = share[(*before, slice(inside.start - span.start, inside.stop - span.start, inside.step))]
            else:
                share = share.take(inside - span.start, axis)
            target = target[(*before, places)]
        claim(target)
        target[...] = share

    def _use_all(self, axes: int) -> None:
        self._used += map(range, self._grid.shape[len(self._used) :][:axes])

    def _use(self, item: Any) -> Any:
        """Note the indices that an item takes from the next axis, and give what takes the same from the block."""
        length = self._grid.shape[len(self._used)]
        if isinstance(item, slice):
            taken = range(length)[item]
            direction = 1 if taken.step > 0 else -1
            self._used.append(taken[::direction])
            return slice(None, None, direction)
        if isinstance(item, int):
            self._used.append(range(item % length, item % length + 1))
            return 0
        used, places = np.unique(item.astype(np.intp) % max(length, 1), return_inverse=True)
        self._used.append(used[:length])
        return places.reshape(item.shape)


class TileCache:
    """Tiles by number, for threads to share. Those used longest ago go first."""

    def __init__(self, limit: int) -> None:
        self.limit, self._lock = limit, ForkSafeLock()
        self._tiles: LRUCache[int, np.ndarray] = LRUCache(limit, lambda tile: tile.nbytes)

    def get(self, number: int) -> np.ndarray | None:
        with self._lock:
            return self._tiles.get(number)

    def put(self, number: int, tile: np.ndarray) -> None:
        with self._lock:
            if tile.nbytes <= self.limit:
                self._tiles.setdefault(number, tile)

    def clear(self) -> None:
        with self._lock:
            self._tiles.clear()


def _plain(item: Any) -> Any:
    """An item of a key as a slice, an int, an array, None or the ellipsis."""
    if item is None or item is Ellipsis or isinstance(item, slice):
        return item
    array = np.asarray(item)
    if not array.ndim and array.dtype.kind in "iu":
        return operator.index(array)
    return array if array.size or isinstance(item, np.ndarray) else array.astype(np.intp)


def _axes_taken(item: Any) -> int:
    if item is None or item is Ellipsis:
        return 0
    return item.ndim if isinstance(item, np.ndarray) and item.dtype == bool else 1


def _tiles_along(used: range | np.ndarray, step: int) -> list[int]:
    tiles, at = [], 0
    while at < len(used):
        tiles.append(int(used[at]) // step)
        at = bisect.bisect_left(used, (tiles[-1] + 1) * step, at)
    return tiles
