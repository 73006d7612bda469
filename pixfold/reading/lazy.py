"""`pixfold.open`: an array that decodes only the tiles that are read."""

import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pixfold.codecs.choice import ModelPath
from pixfold.container.options import Options
from pixfold.container.pictures import Pictures, TiledPicture
from pixfold.container.reader import Reader
from pixfold.container.selection import Selection
from pixfold.errors import OptionError
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.system.files import naming
from pixfold.system.sources import ChangedError, Readable, Source, source_of

CACHE_BYTES = 64 << 20


def open(
    source: Readable,
    index: int | str | None = None,
    *,
    cache_bytes: int = CACHE_BYTES,
    model: ModelPath | None = None,
    threads: int | None = None,
    device: str = "cpu",
    limits: Limits = DEFAULT_LIMITS,
) -> "LazyArray":
    """The array in a .pxf file, or one picture of a compressed image file, to be decoded as it is indexed.

    `source` is a path, a URL, an open file or bytes, and `index` a picture's number or name. The latest tiles are kept,
    up to `cache_bytes`.
    """
    if not isinstance(cache_bytes, Integral) or cache_bytes < 0:
        raise OptionError(f"cache_bytes must be 0 or more, not {cache_bytes!r}")
    return LazyArray(source_of(source), index, Options(model, threads, device, limits), cache_bytes)


class LazyArray(NDArrayOperatorsMixin):
    """A read-only array with NumPy's indexing. Threads may share it, and it can be pickled or forked."""

    def __init__(self, source: Source, index: int | str | None, options: Options, cache_bytes: int) -> None:
        self._source, self._options = source, options
        with naming(source.name):
            self._picture = TiledPicture(Pictures(Reader(source, options)), index, cache_bytes)
        self.shape: tuple[int, ...] = self._picture.shape
        self.dtype: np.dtype = self._picture.dtype
        self.axes: str = self._picture.axes

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a tile, which is the least that can be decoded."""
        return self._picture.grid.tile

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
        return f"<pixfold array {self._source.name}: shape {self.shape}, {self.dtype}, chunks {self.chunks}>"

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
        self._picture.cache.clear()

    def __reduce__(self) -> tuple[object, ...]:
        picture = self._picture
        arguments = self._source, picture.place, self._options, picture.cache.limit
        return LazyArray, arguments, picture.reader.header.identity

    def __setstate__(self, identity: object) -> None:
        if identity != self._picture.reader.header.identity:
            raise ChangedError.of(self._source)

    def __dask_tokenize__(self) -> object:
        return "pixfold", self._source.name, self._picture.reader.header.write(), self._picture.place

    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> object:
        """Comparisons and arithmetic decode all of it."""
        if any(isinstance(item, LazyArray) for item in (*options.get("out", ()), *inputs[: method == "at"])):
            raise TypeError("a lazy array is read-only")
        decoded = (np.asarray(item) if isinstance(item, LazyArray) else item for item in inputs)
        return getattr(ufunc, method)(*decoded, **options)

    def __getitem__(self, key: Any) -> Any:
        names = key if isinstance(key, list) else [key]
        if self.dtype.names and names and all(isinstance(name, str) for name in names):  # Fields lie in every tile.
            np.zeros((), self.dtype)[key]
            return self[...][key]
        selection = Selection(key, self._picture.grid)
        with naming(self._source.name):
            return self._picture.read(selection, lambda: Pictures(self._picture.reader))
