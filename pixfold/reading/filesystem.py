"""The fsspec file system `pixfold`: an archive as it was before it was compressed, read-only."""

import errno
import functools
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, NoReturn

import fsspec
from cachetools import LRUCache
from fsspec.implementations.chained import ChainedFileSystem
from fsspec.spec import AbstractBufferedFile
from fsspec.utils import stringify_path

from pixfold.codecs.choice import ModelPath
from pixfold.container.mending import Payload
from pixfold.container.options import Options
from pixfold.container.reader import Reader
from pixfold.errors import FileAccessError, PixfoldError
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.parts import Buffer
from pixfold.reading.original import Original, OriginalFile, original_size
from pixfold.system.files import is_partial, naming
from pixfold.system.locks import ForkSafeLock
from pixfold.system.sources import Source, is_web, source_in, store_errors
from pixfold.system.workers import one_of, thread_count

SUFFIX = ".pxf"
# Programs open one file many times, so the latest originals are kept: the last always, and others within both bounds.
_RECENT_FILES, _RECENT_BYTES = 8, 256 << 20
# What is said of a .pxf file and holds for its original too. Its checksums and its type do not.
_SHARED_DETAILS = ("mtime", "created", "mode", "uid", "gid", "LastModified", "last_modified", "updated")
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)


class PixfoldFileSystem(ChainedFileSystem):
    """Shows each NAME.pxf of another file system, by default the local one, as NAME, and other files as they are."""

    protocol = "pixfold"
    root_marker = ""

    def __init__(
        self,
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        fs: Any = None,
        fo: str | None = None,
        *,
        model: ModelPath | None = None,
        threads: int | None = None,
        device: str = "cpu",
        limits: Limits = DEFAULT_LIMITS,
        **others: Any,
    ) -> None:
        """`fo` is the path that fsspec passes along a chain of URLs. Each call is given it again."""
        super().__init__(**others)
        self.fs = fs or fsspec.filesystem(target_protocol or "file", **(target_options or {}))
        self._options, self._lock = Options(model, threads, device, limits), ForkSafeLock()
        self._cores, self._process = threading.Semaphore(thread_count(threads)), os.getpid()
        self._originals: weakref.WeakValueDictionary[Any, Original] = weakref.WeakValueDictionary()
        self._recent: LRUCache[object, Original] = LRUCache(_RECENT_BYTES, _room_for)
        # fsspec calls this on the class too, where the file system below is not known.
        self._strip_protocol = self._path_below  # type: ignore[method-assign]

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(item) for item in path]
        return stringify_path(path).removeprefix("pixfold://").removeprefix("pixfold::")

    def _path_below(self, path: Any) -> Any:
        if isinstance(path, list):
            return [self._path_below(item) for item in path]
        path = self.fs._strip_protocol(type(self)._strip_protocol(path))
        return path.rstrip("/") if is_web(self.fs) else path

    def names(self, path: str) -> list[str]:
        """What a folder holds. No file is read."""
        return [name.rpartition("/")[2] for name in self._listing(self._path_below(path))]

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        path = self._path_below(path)
        found = self._find(path)
        listing = self._listing(path) if found["type"] == "directory" else {path: found}
        return [self._details(name, stored) for name, stored in listing.items()] if detail else list(listing)

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        path = self._path_below(path)
        return self._details(path, self._find(path))

    def stored_path(self, path: str) -> str:
        """The path, on the file system below, of what is shown here."""
        return self._find(self._path_below(path))["name"]

    def modified(self, path: str) -> Any:
        return self.fs.modified(self.stored_path(path))

    def created(self, path: str) -> Any:
        return self.fs.created(self.stored_path(path))

    def invalidate_cache(self, path: str | None = None) -> None:
        """Forget the restored copies of files that are no longer open."""
        with self._lock:
            self._recent.clear()
        self.fs.invalidate_cache(path and self._path_below(path))

    def _open(self, path: str, mode: str = "rb", cache_type: str | None = None, **_: Any) -> Any:
        if mode != "rb":
            self._refuse(path)
        path = self._path_below(path)
        stored = self._find(path)
        if stored["type"] == "directory":
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if stored["name"] != path:
            original = self._original(stored)
            if cache_type:  # Asked for by fsspec's block cache, which puts its own in.
                return _BlockFile(self, path, original.read, original.size, cache_type)
            return OriginalFile(original.read, original.size)
        if is_web(self.fs):  # fsspec's own file fails on a server that ignores ranges.
            source = self._source(stored)
            return _BlockFile(self, path, source.read, source.size, cache_type or "readahead")
        return self.fs.open(path, "rb")

    def _refuse(self, path: Any = None, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "pixfold's file system is read-only", path)

    mkdir = makedirs = rmdir = rm = rm_file = cp_file = mv = touch = pipe_file = put_file = _refuse

    def _stored(self, path: str) -> dict[str, Any] | None:
        """What the file system below says of a path now, rather than what it remembers."""
        try:
            with store_errors(path):
                self.fs.invalidate_cache(path)
                details = self.fs.info(path) | {"name": path}
                if details.get("islink") and details["type"] not in ("file", "directory"):
                    details["type"] = "directory" if self.fs.isdir(path) else "file"
        except FileAccessError as error:
            if error.errno in _ABSENT:
                return None
            raise
        # To fsspec every web page is a file. A server sends the client on to a folder's address with a slash.
        if is_web(self.fs) and (details.get("url", "").endswith("/") or path.count("/") == 2):
            return {"name": path, "type": "directory", "size": 0}
        return details

    def _find(self, path: str) -> dict[str, Any]:
        """The details of what stands for a path. NAME itself goes before NAME.pxf, which may be out of date."""
        failure: OSError = FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        try:
            own = self._stored(path)
        except FileAccessError as error:
            if error.errno != errno.EACCES:  # A store says this of a missing name to those who may not list it.
                raise
            own, failure = None, error
        if own and own["type"] != "directory":
            stem = _stem(path)
            if is_partial(path.rpartition("/")[2]) or (stem and not _is_folder(self._stored(stem))):
                own = None
        if own and not (is_web(self.fs) and own["type"] == "file"):
            return own
        packed = self._stored(path + SUFFIX) if _stem(path + SUFFIX) else None
        # A web server may answer for a missing name with a page of its own, or with the file that starts like it.
        made_up = own and packed and (own.get("mimetype") == "text/html" or own["size"] == packed["size"])
        if packed and not _is_folder(packed) and (made_up or not own):
            return packed
        if own:
            return own
        raise failure

    def _listing(self, folder: str) -> dict[str, dict[str, Any]]:
        """`_find` for everything in a folder, by the path that is shown."""
        web = is_web(self.fs)
        with store_errors(folder):
            self.fs.invalidate_cache(folder)
            found = {item["name"].rstrip("/"): item for item in self.fs.ls(folder + "/" * web, detail=True)}
        shown: dict[str, dict[str, Any]] = {}
        for path, details in sorted(found.items()):  # So NAME comes before NAME.pxf.
            name = path.removeprefix(f"{folder}/")
            if path == folder or is_partial(path.rpartition("/")[2]) or (web and set(name) & set("/?#")):
                continue
            found[path] = details = (details.get("islink") and self._stored(path)) or details | {"name": path}
            stem = None if details["type"] == "directory" else _stem(path)
            shown.setdefault(stem if stem and not _is_folder(found.get(stem)) else path, details)
        return shown

    def _details(self, path: str, stored: dict[str, Any]) -> dict[str, Any]:
        if stored["name"] == path:  # A web server's listing has no sizes.
            return (stored["size"] is None and stored["type"] == "file" and self._stored(path)) or stored
        details = {name: stored[name] for name in _SHARED_DETAILS if name in stored} | {"name": path, "type": "file"}
        try:
            source = self._source(stored)
            with naming(source.name):
                header = Payload(source).header()[0]
        except PixfoldError as error:  # One bad file must not hide its folder. Opening it raises.
            return details | {"size": 0, "error": str(error)}
        return details | {"size": original_size(header), "sha256": header.digest.hex()}

    def _source(self, stored: dict[str, Any]) -> Source:
        return source_in(self.fs, stored["name"], stored.get("size"))

    def _original(self, stored: dict[str, Any]) -> Original:
        """One for all who read the same file, so that it is restored once."""
        system, name, options = self.fs, stored["name"], self._options
        with naming((source := self._source(stored)).name):
            reader = Reader(source, options)
        key = name, reader.header.identity
        with self._lock:
            if self._process != os.getpid():  # The threads that held some cores are not in a forked child.
                self._cores, self._process = threading.Semaphore(thread_count(options.threads)), os.getpid()
            original = self._originals.get(key) or Original(
                reader, lambda: Reader(source_in(system, name), options), functools.partial(one_of, self._cores)
            )
            self._originals[key] = self._recent[key] = original
        return original


def _room_for(original: Original) -> int:
    """A small file takes a whole share, and the last file stays however large it is."""
    return min(max(original.size, _RECENT_BYTES // _RECENT_FILES), _RECENT_BYTES)


class _BlockFile(AbstractBufferedFile):
    """fsspec's kind of file, over a function like `Original.read`."""

    def __init__(
        self, system: PixfoldFileSystem, path: str, read: Callable[[int, int], Buffer], size: int, cache_type: str
    ) -> None:
        self._file = OriginalFile(read, size)
        super().__init__(system, path, cache_type=cache_type, size=size)

    def _fetch_range(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.read(end - start)


def _is_folder(details: dict[str, Any] | None) -> bool:
    return bool(details and details["type"] == "directory")


def _stem(path: str) -> str | None:
    """What a .pxf file's path restores to."""
    name = path.rpartition("/")[2]
    return path.removesuffix(SUFFIX) if name.removesuffix(SUFFIX) not in (name, "", ".", "..") else None
