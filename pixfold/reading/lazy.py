"""`pixfold.open`: an array that decodes only the tiles that are read."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Self

import numpy as np

from pixfold.codecs.choice import ModelPath
from pixfold.container.layouts import Region, TileGrid
from pixfold.container.options import Options
from pixfold.container.pictures import picture_and_part, read_picture
from pixfold.container.reader import Reader
from pixfold.errors import OptionError
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.parts import Samples
from pixfold.reading.selection import Selection
from pixfold.system.files import naming
from pixfold.system.locks import ForkSafeLock
from pixfold.system.scratch import release_pages, scratch_array, unshared
from pixfold.system.sources import ChangedError, Source, source_of

CACHE_BYTES = 64 << 20


def open(
    source: Any,
    index: int = 0,
    *,
    cache_bytes: int = CACHE_BYTES,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    limits: Limits = DEFAULT_LIMITS,
) -> "LazyArray":
    """The array in a .pxf file, or one picture of a compressed image file, to be decoded as it is indexed.

    `source` is a path, a URL, an open file or bytes. The latest tiles are kept, up to `cache_bytes`.
    """
    if not isinstance(cache_bytes, Integral) or cache_bytes < 0:
        raise OptionError(f"cache_bytes must be 0 or more, not {cache_bytes!r}")
    return LazyArray(source_of(source), index, Options(model, threads, device, limits), cache_bytes)


class LazyArray:
    """A read-only array with NumPy's indexing. Threads may share it, and it can be pickled or forked."""

    def __init__(self, source: Source, index: int, options: Options, cache_bytes: int) -> None:
        self._index, self._options, self._cache = index, options, _Cache(cache_bytes)
        with naming(source.name):
            self._reader = Reader(source, options)
            picture, self._part = picture_and_part(self._reader, index)
            if picture is None:  # Only the original's own bytes can tell its shape.
                picture = read_picture(self._reader, index)
                self._cache.put(0, picture.array)
        self.shape: tuple[int, ...] = picture.shape
        self.dtype: np.dtype = picture.dtype
        self.axes: str = picture.axes
        whole = TileGrid(self.shape, tuple(max(length, 1) for length in self.shape))
        self._grid = whole if self._part is None else self._reader.header.parts[self._part].layout.grid

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a tile, which is the least that can be decoded."""
        return self._grid.tile

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of items."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The size of the whole array, once decoded."""
        return self.size * self.dtype.itemsize

    def __repr__(self) -> str:
        return f"<pixfold array {self._reader.source.name}: shape {self.shape}, {self.dtype}, chunks {self.chunks}>"

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an array with no dimensions has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[number] for number in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a lazy array has to be decoded, which is a copy")
        return np.asarray(self[...], dtype)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the cache. Nothing else is held, so this is never required."""
        self._cache.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyArray, (self._reader.source, self._index, self._options, self._cache.limit), self._reader.header

    def __setstate__(self, header: Any) -> None:
        if header != self._reader.header:
            raise ChangedError.of(self._reader.source)

    def __dask_tokenize__(self) -> Any:
        return "pixfold", self._reader.source.name, self._reader.header.write(), self._index

    def __getitem__(self, key: Any) -> Any:
        selection = Selection(key, self._grid)
        block = scratch_array(selection.shape, self.dtype, deferred=True)

        def place(region: Region, tile: np.ndarray) -> None:
            selection.copy(region, tile, block)
            release_pages(block)

        missing = {}
        for number, region in selection.tiles():
            if (tile := self._cache.get(number)) is None:
                missing[number] = region
            else:
                place(region, tile)
        if missing:
            with naming(self._reader.source.name):
                self._decode(missing, place)
        return unshared(block)[selection.rest]

    def _decode(self, regions: dict[int, Region], place: Any) -> None:
        if self._part is None:
            array = read_picture(self._reader, self._index).array
            self._cache.put(0, array)
            place(regions[0], array)
            return
        layout: Any = self._reader.header.parts[self._part].layout
        numbers = {tuple(span.start for span in region): number for number, region in regions.items()}

        def take(region: Region, decoded: np.ndarray) -> None:
            piece = Samples(np.zeros([span.stop - span.start for span in region], layout.dtype), layout.axes)
            layout.paste(piece, (slice(None),) * len(region), decoded)
            tile = piece.array.astype(self.dtype, copy=False)
            self._cache.put(numbers[tuple(span.start for span in region)], tile)
            place(region, tile)

        self._reader.run(self._reader.jobs_for(self._part, take, regions.items()))


class _Cache:
    """Tiles by number. Those used longest ago go first."""

    def __init__(self, limit: int) -> None:
        self.limit, self.size, self._lock = limit, 0, ForkSafeLock()
        self._tiles: OrderedDict[int, np.ndarray] = OrderedDict()

    def get(self, number: int) -> np.ndarray | None:
        with self._lock:
            if number in self._tiles:
                self._tiles.move_to_end(number)
            return self._tiles.get(number)

    def put(self, number: int, tile: np.ndarray) -> None:
        with self._lock:
            if number not in self._tiles and tile.nbytes <= self.limit:
                self._tiles[number], self.size = tile, self.size + tile.nbytes
            while self.size > self.limit and self._tiles:
                self.size -= self._tiles.popitem(last=False)[1].nbytes

    def clear(self) -> None:
        with self._lock:
            self._tiles.clear()
            self.size = 0
