"""The process in which h5py runs. It gets a file's length on a line, and answers with lines of JSON.

It follows no soft or external link, opens no virtual or external data set, and loads no filter.
"""

import contextlib
import faulthandler
import io
import itertools
import json
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5t

from pixfold.formats.hdf5.survey import ELSEWHERE, SMALL_AND_ODD, DataSet

MAX_CHUNKS = 1 << 20  # In one file.
_MEMORY_BYTES = 1 << 30
_PATIENCE_SECONDS = 10
_SHUFFLE = 2
_LARGEST_ITEMS = {"b": 1, "i": 8, "u": 8, "f": 8, "c": 16}
_NOTICED_BYTES = 1024  # Less than this is kept without a word.


class _UnfitError(Exception):
    """A sound data set that is not modelled."""


class _Watchdog:
    """Ends the process once it has shown no progress for a while, even inside the library."""

    def __init__(self) -> None:
        self._fed = -math.inf

    def feed(self) -> None:
        if (now := time.monotonic()) > self._fed + 1:
            faulthandler.dump_traceback_later(_PATIENCE_SECONDS, exit=True)
            self._fed = now


class _PipedFile(io.RawIOBase):
    """The file, as the parent process serves it."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._position = self.last_read = 0
        self.watchdog = _Watchdog()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._length)[whence]
        return self._position

    def readinto(self, target: Any) -> int:
        """What lies past the end reads as zeros."""
        view, self.last_read = memoryview(target).cast("B"), self._position
        length = max(0, min(len(view), self._length - self._position)) if self._position >= 0 else 0
        self.watchdog.feed()
        _say("read", self._position, length)
        view[:] = sys.stdin.buffer.read(length).ljust(len(view), b"\0")
        self._position += length
        return length


class _Surveyor:
    def __init__(self, source: _PipedFile) -> None:
        self._source, self._chunks_left = source, MAX_CHUNKS
        self.sound = True

    def data_sets(self) -> Iterator[DataSet]:
        names: list[bytes] = []

        def note(name: bytes, about: Any) -> None:
            self._source.watchdog.feed()
            names.extend([name] * (about.type == h5o.TYPE_DATASET))

        with h5py.File(self._source, "r") as file:
            h5o.visit(file.id, note, info=True)
            for name in names:
                self._source.watchdog.feed()
                shown = DataSet(name.decode(errors="replace"))
                try:
                    handle = h5d.open(file.id, name)
                    if (dtype := _numbers(handle.get_type())) is None:
                        continue
                    settings = handle.get_create_plist()
                    # The mere shape of a virtual data set can make the library open other files.
                    if settings.get_layout() == h5d.VIRTUAL or settings.get_external_count():
                        raise _UnfitError(ELSEWHERE)
                    shown = shown._replace(dtype=dtype.str, shape=handle.shape or ())
                    if shown.shape and 0 not in shown.shape and (found := self._described(handle, settings, shown)):
                        yield _with_packing(handle, found)
                except _UnfitError as error:
                    yield shown._replace(fault=str(error))
                except Exception as error:
                    self.sound = False
                    yield shown._replace(fault=f"h5py cannot read it ({_cause(error)})")

    def _described(self, handle: Any, settings: Any, found: DataSet) -> DataSet | None:
        """None if no sample of it has been written."""
        layout, dtype = settings.get_layout(), np.dtype(found.dtype)
        size = math.prod(found.shape) * dtype.itemsize
        if layout == h5d.COMPACT or not _is_as_numpy_has_it(handle.get_type(), dtype):
            if size < _NOTICED_BYTES:
                raise _UnfitError(SMALL_AND_ODD)
            raise _UnfitError("compact storage is not modelled" if layout == h5d.COMPACT else "its numbers are unusual")
        if layout == h5d.CHUNKED:
            return self._chunked(handle, settings, found)
        return None if (offset := handle.get_offset()) is None else found._replace(pieces=((offset, size, 0),))

    def _chunked(self, handle: Any, settings: Any, found: DataSet) -> DataSet | None:
        chunk, dtype = settings.get_chunk(), np.dtype(found.dtype)
        counts = [-(-side // step) for side, step in zip(found.shape, chunk, strict=True)]
        filters = [settings.get_filter(number) for number in range(settings.get_nfilters())]
        if not (stored := self._stored_chunks(handle, chunk, counts)):
            return None
        if any(number == _SHUFFLE and values != (dtype.itemsize,) for number, _, values, _ in filters):
            raise _UnfitError("it is shuffled by another size than its items'")
        if len(masks := {item.filter_mask for item in stored}) > 1:
            raise _UnfitError("its chunks have not all been through the same filters")
        places = [[start // step for start, step in zip(item.chunk_offset, chunk, strict=True)] for item in stored]
        numbers = np.ravel_multi_index(tuple(np.array(places).T), counts).tolist()
        skipped, present = masks.pop(), set(numbers)
        found = found._replace(
            chunk=chunk,
            filters=tuple(item[0] for place, item in enumerate(filters) if not skipped >> place & 1),
            pieces=tuple(sorted((item.byte_offset, item.size, n) for item, n in zip(stored, numbers, strict=True))),
        )
        if (absent := next(number for number in itertools.count() if number not in present)) < math.prod(counts):
            # Reading is the one sure way to learn what the fill value and the fill time make of an absent chunk.
            corner = [int(at) * step for at, step in zip(np.unravel_index(absent, counts), chunk, strict=True)]
            item = h5py.Dataset(handle)[tuple(slice(start, start + 1) for start in corner)]
            found = found._replace(absent=np.asarray(item, dtype).tobytes().hex())
        return found

    def _stored_chunks(self, handle: Any, chunk: tuple[int, ...], counts: list[int]) -> list[Any]:
        stored: list[Any] = []

        def note(item: Any) -> bool | None:
            self._source.watchdog.feed()
            stored.append(item)
            return len(stored) > self._chunks_left or None

        handle.chunk_iter(note)
        self._spend(len(stored))
        limits = handle.get_space().get_simple_extent_dims(True)
        if len(stored) < 2 or limits.count(h5py.h5s.UNLIMITED) != 1 or limits[0] == h5py.h5s.UNLIMITED:
            return stored
        # HDF5 2.0 lists wrong places for chunks in an extensible array that grows along a later axis. Reading is right.
        by_offset, placed = {item.byte_offset: item for item in stored}, []
        self._spend(math.prod(counts) - len(stored))
        for corner in itertools.product(*map(range, itertools.repeat(0), handle.shape, chunk)):
            self._source.watchdog.feed()
            with contextlib.suppress(RuntimeError, OSError):  # The chunk is absent.
                handle.read_direct_chunk(corner)
                placed.append(by_offset.pop(self._source.last_read)._replace(chunk_offset=corner))
        if by_offset:
            raise ValueError("a chunk cannot be read")
        return placed

    def _spend(self, chunks: int) -> None:
        self._chunks_left -= max(0, chunks)
        if self._chunks_left < 0:
            raise _UnfitError(f"chunks after the first {MAX_CHUNKS:,} are not modelled")


def _with_packing(handle: Any, found: DataSet) -> DataSet:
    """With the attributes by which NetCDF packs numbers."""

    def number(name: bytes, default: float | None) -> Any:
        attribute = h5a.open(handle, name) if h5a.exists(handle, name) else None
        if attribute is None or attribute.shape not in ((), (1,)) or attribute.dtype.kind not in "iuf":
            return default
        attribute.read(value := np.zeros(attribute.shape, attribute.dtype))
        return value.item()

    scale = number(b"scale_factor", 1), number(b"add_offset", 0)
    return found._replace(scale=scale, nodata=number(b"_FillValue", number(b"missing_value", None)))


def _numbers(stored: Any) -> np.dtype | None:
    """The dtype that h5py reads, if that is one number an item."""
    try:
        dtype = stored.dtype
    except (TypeError, ValueError):  # NumPy has no such type.
        return None
    return dtype if dtype.itemsize <= _LARGEST_ITEMS.get(dtype.kind, 0) else None


def _is_as_numpy_has_it(stored: Any, dtype: np.dtype) -> bool:
    """Whether reading converts nothing. HDF5 also has 12-bit integers, and floats of any layout."""
    if stored.get_class() == h5t.ENUM:
        stored = stored.get_super()
    if stored.get_class() in (h5t.INTEGER, h5t.BITFIELD) and stored.get_size() == dtype.itemsize:
        return stored.get_class() == h5t.BITFIELD or stored.get_precision() == 8 * dtype.itemsize
    return bool(stored == h5t.py_create(dtype))


def _cause(error: Exception) -> str:
    """The library's words, which are in brackets after h5py's."""
    text = str(error)
    return ascii(text[text.find("(") + 1 :].removesuffix(")")[:100] or type(error).__name__)[1:-1]


def _say(*message: Any) -> None:
    sys.stdout.buffer.write(json.dumps(message).encode() + b"\n")
    sys.stdout.buffer.flush()


def main() -> None:
    """Survey one file after another, until the parent closes the pipe."""
    if sys.platform != "win32":
        import resource

        for limit, most in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_DATA, _MEMORY_BYTES):
            with contextlib.suppress(ValueError, OSError):  # It is lower already.
                resource.setrlimit(limit, (most, most))
    while line := sys.stdin.buffer.readline():
        surveyor = _Surveyor(_PipedFile(int(line)))
        try:
            for found in surveyor.data_sets():
                _say("set", *found)
        except Exception as error:  # A parser that meets a damaged file may raise anything.
            _say("failed", _cause(error))
        else:
            faulthandler.cancel_dump_traceback_later()
            _say("done", surveyor.sound)


if __name__ == "__main__":
    main()
