"""Bytes that are read by range, from any thread or process: a path, a URL, an open file or memory.

No file is mapped, so one that shrinks gives an error and never a signal.
"""

import contextlib
import errno
import io
import itertools
import mmap
import os
import pickle
import re
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias, cast

import numpy as np

from pixfold.errors import FileAccessError, OptionError, PixfoldError, UnsupportedInputError
from pixfold.extras import import_extra
from pixfold.parts import Buffer
from pixfold.system.files import FilePath, naming
from pixfold.system.locks import ForkSafeLock, cached_property
from pixfold.system.scratch import IN_MEMORY_BYTES, release_pages, temporary_file
from pixfold.system.streams import read_chunks

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Readable: TypeAlias = Buffer | FilePath | BinaryIO  # Bytes, or the path, URL or open file that holds them.

_URL = re.compile(r"[a-zA-Z][\w+:.-]+://")
_FIRST_BYTES = 4096  # Are fetched once: they hold nearly every header, and all of a small file.
_CHUNK_BYTES = 8 << 20
_UNPACKERS = ("gzip", "bz2", "lzma", "zipfile")  # Their files go back by unpacking from the start again.
_HTTP_ERRNOS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}


class ChangedError(FileAccessError):
    """A file is no longer the one that was opened."""

    @classmethod
    def of(cls, source: "Source") -> "ChangedError":
        return cls(f"{source.name}: it has changed since it was opened; open it again")


class Source(ABC):
    """Sliced like bytes. Its length is that at its opening. A pickled one opens the same file again."""

    name: str  # For messages.
    size: int

    @abstractmethod
    def _read(self, start: int, count: int) -> Buffer:
        """These bytes, or fewer if the file has shrunk."""

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, span: slice) -> Buffer:
        start, stop, _ = span.indices(self.size)
        return self._first[start:stop] if stop <= _FIRST_BYTES else self.read(start, stop - start)

    @cached_property
    def _first(self) -> bytes:
        return bytes(self.read(0, _FIRST_BYTES))

    def read(self, start: int, count: int) -> Buffer:
        """These bytes as they are now, up to the end."""
        if (count := min(count, self.size - start)) <= 0:
            return b""
        if len(data := self._read(start, count)) != count:
            raise ChangedError.of(self)
        return data

    def chunks(self) -> Iterator[Buffer]:
        """All the bytes, piece by piece."""
        with self.at_hand():
            yield from (self.read(start, _CHUNK_BYTES) for start in range(0, self.size, _CHUNK_BYTES))

    def window(self, start: int, stop: int) -> "Source":
        """Some of the bytes, as a source of their own."""
        return _Window(self, start, stop)

    def at_hand(self) -> contextlib.AbstractContextManager[None]:
        """For reading most of it. Where each range costs a request, the whole is fetched once instead."""
        return contextlib.nullcontext()


class _Window(Source):
    def __init__(self, whole: Source, start: int, stop: int) -> None:
        self._whole, self._start, self.name, self.size = whole, start, whole.name, max(0, min(stop, whole.size) - start)

    def __getitem__(self, span: slice) -> Buffer:
        start, stop, _ = span.indices(self.size)
        return self._whole[self._start + start : self._start + stop]

    def _read(self, start: int, count: int) -> Buffer:
        return self._whole.read(self._start + start, count)

    def at_hand(self) -> contextlib.AbstractContextManager[None]:
        return self._whole.at_hand()


class InMemory(Source):
    """Bytes that are at hand."""

    def __init__(self, data: Buffer, name: str = "the data") -> None:
        self._data, self.name = memoryview(data), name
        self.size = len(self._data)

    def __reduce__(self) -> tuple[object, ...]:
        return InMemory, (bytes(self._data), self.name)

    def __getitem__(self, span: slice) -> Buffer:
        if self.size > IN_MEMORY_BYTES:
            release_pages(self._data)
        return self._data[span]

    def _read(self, start: int, count: int) -> Buffer:
        return self[start : start + count]


class OnDisk(Source):
    """A path. It is open only during a read, so that a data set may hold any number of them."""

    def __init__(self, path: FilePath, name: str | None = None) -> None:
        self.name, self._path = name or os.fspath(path), Path(path).absolute()
        with naming(self.name):
            self.size = self._path.stat().st_size

    def __reduce__(self) -> tuple[object, ...]:
        return OnDisk, (self._path, self.name)

    def _read(self, start: int, count: int) -> Buffer:
        with naming(self.name), self._path.open("rb") as file:
            file.seek(start)
            return file.read(count)


class InFile(Source):
    """The rest of a seekable file, which stays open and the caller's."""

    def __init__(self, file: BinaryIO, name: str | None = None) -> None:
        self._file, self._lock, self.name = file, ForkSafeLock(), name or _name_of(file)
        with store_errors(self.name):
            self._start = file.tell()
            file.seek(0, io.SEEK_END)
            self.size = max(0, file.tell() - self._start)
            file.seek(self._start)
        # Forked processes share a descriptor's position. A file that wraps another may show that one's.
        self._by_descriptor = hasattr(os, "pread") and isinstance(getattr(file, "raw", file), io.FileIO)

    def __reduce__(self) -> tuple[object, ...]:
        return InMemory, (b"".join(self.chunks()), self.name)

    def _read(self, start: int, count: int) -> Buffer:
        if getattr(self._file, "closed", False):
            raise FileAccessError(f"{self.name}: the file has been closed; keep it open, or give its path")
        pieces, start = [], self._start + start
        with store_errors(self.name):
            while count and (piece := self._some(start, count)):
                pieces.append(piece)
                start, count = start + len(piece), count - len(piece)
        return b"".join(pieces)

    def _some(self, start: int, count: int) -> bytes:
        if self._by_descriptor:
            return os.pread(self._file.fileno(), count, start)
        with self._lock:
            self._file.seek(start)
            return self._file.read(count)


class InStore(Source):
    """A path on an fsspec file system. `size` must be fresh, if it is given."""

    def __init__(self, system: "AbstractFileSystem", path: str, size: int | None = None, url: str = "") -> None:
        self._system, self._path, self._url, self._process = system, path, url, os.getpid()
        self.name = url or system.unstrip_protocol(path)
        self._copy: Source | None = None
        if size is None:
            with store_errors(self.name):
                system.invalidate_cache(path)  # A listing that it remembers may be out of date.
                size = system.size(path)
        if size is None:  # Some web servers do not say.
            self._copy = self._download()
            size = self._copy.size
        self.size = size

    def __reduce__(self) -> tuple[object, ...]:
        # A URL goes alone, so that each machine uses its own settings and secrets.
        return (source_of, (self._url,)) if self._url else (InStore, (self._system, self._path))

    def _read(self, start: int, count: int) -> Buffer:
        if (copy := self._copy) is None:
            with store_errors(self.name):
                data = self._connected().cat_file(self._path, start=start, end=start + count)
            if len(data) <= count:
                return data
            copy = self._copy = held([data], self.name)  # A web server may ignore the range.
        return copy.read(start, count)

    @contextlib.contextmanager
    def at_hand(self) -> Iterator[None]:
        if self._copy is not None or self.size <= _FIRST_BYTES:
            yield
            return
        self._copy = self._download()
        try:
            yield
        finally:
            self._copy = None

    def _download(self) -> Source:
        system = self._connected()

        def chunks() -> Iterator[bytes]:
            with store_errors(self.name):
                system.invalidate_cache(self._path)
                # Without blocks, a web server is asked once, and for no range.
                with system.open(self._path, "rb", block_size=0 if is_web(system) else None) as stream:
                    yield from read_chunks(stream)

        return held(chunks(), self.name)

    def _connected(self) -> "AbstractFileSystem":
        if self._process != os.getpid():  # A connection's event loop does not survive a fork.
            self._system, self._process = pickle.loads(pickle.dumps(self._system)), os.getpid()
        return self._system


def held(chunks: Iterable[Buffer], name: str, in_memory: int = IN_MEMORY_BYTES) -> Source:
    """A copy of these chunks. Past `in_memory` bytes it is a temporary file, which lasts as long as the result."""
    first, size, chunks = list[bytes](), 0, iter(chunks)
    while size <= in_memory:
        if (chunk := next(chunks, None)) is None:
            return InMemory(b"".join(first), name)
        first.append(bytes(chunk))  # Its maker may use the room again.
        size += len(chunk)
    with temporary_file() as copy:
        copy.writelines(itertools.chain(first, chunks))
        copy.flush()
        file = io.FileIO(os.dup(copy.fileno()))
    file.seek(0)
    weakref.finalize(source := InFile(file, name), file.close)
    return source


@contextlib.contextmanager
def store_errors(name: str) -> Iterator[None]:
    """Make one true line of any failure inside. Stores and web servers each have errors of their own."""
    try:
        yield
    except (PixfoldError, MemoryError):
        raise
    except Exception as error:
        # fsspec calls every failure of a web server "not found", and keeps the real one as its cause.
        cause = error.__cause__ if isinstance(error, FileNotFoundError) and error.__cause__ else error
        if isinstance(status := getattr(cause, "status", None), int):
            number, said = _HTTP_ERRNOS.get(status), f"the server answers {status} {getattr(cause, 'message', '')}"
        elif isinstance(error, FileNotFoundError) and (cause is error or hasattr(cause, "response")):
            number, said = errno.ENOENT, "no such file or folder"
        else:
            number = errno.EACCES if isinstance(cause, PermissionError) else getattr(cause, "errno", None)
            said = (getattr(cause, "strerror", None) or str(cause) or type(cause).__name__).partition("\n")[0]
        failure = FileAccessError(f"{name}: {said[:1].lower()}{said[1:].rstrip()}")
        failure.errno = number
        raise failure from error


def is_url(address: str) -> bool:
    """Whether this starts with a scheme. A Windows drive's one letter is none."""
    return _URL.match(address) is not None


def is_local(system: "AbstractFileSystem") -> bool:
    """Whether an fsspec file system is this machine's own."""
    return "file" in _protocols(system)


def is_web(system: "AbstractFileSystem") -> bool:
    """Whether an fsspec file system is a web server."""
    return "http" in _protocols(system)


def _protocols(system: "AbstractFileSystem") -> Iterable[str]:
    return [system.protocol] if isinstance(system.protocol, str) else system.protocol


def system_behind(url: str, extra: str = "fsspec") -> tuple["AbstractFileSystem", str]:
    """A URL's file system, and its path there. Unlike `fsspec.open`, this does not read [ and * as a pattern."""
    try:
        return import_extra("fsspec", extra, "a URL").url_to_fs(url)
    except (ValueError, ImportError) as error:
        raise OptionError(f"{url}: {str(error).partition(chr(10))[0]}") from None


def source_in(system: "AbstractFileSystem", path: str, size: int | None = None, url: str = "") -> Source:
    """A path on an fsspec file system."""
    return OnDisk(path) if is_local(system) else InStore(system, path, size, url)


def source_of(given: Readable | Source) -> Source:
    """What a path, a URL, an open file or some bytes stand for. Nothing is left open."""
    if isinstance(given, bytes):
        return InMemory(given)
    if isinstance(given, Source):
        return given
    if hasattr(given, "read") and not isinstance(given, mmap.mmap):
        return _in_file(cast(BinaryIO, given))
    if isinstance(given, str) and is_url(given):
        return source_in(*system_behind(given), url=given)
    return OnDisk(given) if isinstance(given, str | os.PathLike) else InMemory(bytes_of(given))


@contextlib.contextmanager
def opened(given: Readable | Source) -> Iterator[Source]:
    """The same, with a local file held open, so that a new file of its name changes nothing. Errors inside name it."""
    if isinstance(given, str | os.PathLike) and not hasattr(given, "read") and not is_url(os.fspath(given)):
        with naming(given), open(given, "rb", buffering=0) as file:  # noqa: PTH123 - it keeps the name as given
            yield _in_file(file)
    elif isinstance(source := source_of(given), InMemory) and not hasattr(given, "name"):
        yield source
    else:
        with naming(source.name):
            yield source


def bytes_of(data: object) -> Buffer:
    """A caller's bytes, in whatever holds them."""
    if isinstance(data, bytes):
        return data
    if isinstance(data, np.ndarray) and (data.ndim != 1 or data.itemsize != 1):
        raise UnsupportedInputError("expected bytes, not an array; use encode for arrays")
    try:
        view = memoryview(cast(bytes, data))
    except TypeError:
        raise UnsupportedInputError(f"expected bytes, not {type(data).__name__}") from None
    return view.cast("B").toreadonly() if view.c_contiguous and view.nbytes else view.tobytes()


def _in_file(file: BinaryIO) -> Source:
    name = _name_of(file)
    if isinstance(file, io.TextIOBase):
        raise UnsupportedInputError(f"{name}: it is open as text, and must be opened as binary")
    if getattr(file, "closed", False):
        raise FileAccessError(f"{name}: it is closed")
    # fsspec's own file would not outlast a fork, so its path is read instead, unless it names one version of many.
    system, versioned = getattr(file, "fs", None), any(getattr(file, key, None) for key in ("version_id", "generation"))
    if system and hasattr(file, "path") and not (versioned or is_local(system) or file.tell()):
        return InStore(system, file.path)
    if hasattr(file, "seekable") and file.seekable() and type(file).__module__.rpartition(".")[2] not in _UNPACKERS:
        return InFile(file)

    def chunks() -> Iterator[bytes]:
        with store_errors(name):
            yield from read_chunks(file)

    return held(chunks(), name)


def _name_of(file: BinaryIO) -> str:
    name = getattr(file, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else "the open file"
