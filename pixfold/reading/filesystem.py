"""The fsspec file system `pixfold`: an archive as it was before it was compressed, read-only."""

import collections
import errno
import functools
import os
import threading
import weakref
from typing import Any, NoReturn

import fsspec
from fsspec.implementations.chained import ChainedFileSystem
from fsspec.utils import stringify_path

from pixfold.codecs.choice import ModelPath
from pixfold.container.options import Options
from pixfold.container.reader import Reader
from pixfold.errors import PixfoldError
from pixfold.limits import DEFAULT_LIMITS, Limits
from pixfold.reading.original import Original, OriginalFile, original_size
from pixfold.system.files import is_partial, naming
from pixfold.system.locks import ForkSafeLock
from pixfold.system.sources import source_in
from pixfold.system.workers import one_of, thread_count

SUFFIX = ".pxf"
# Programs open one file many times, so the latest originals are kept: the last always, and others within both bounds.
_RECENT_FILES, _RECENT_BYTES = 8, 256 << 20
# What is said of a .pxf file and holds for its original too. Its checksums and its type do not.
_SHARED_DETAILS = ("mtime", "created", "mode", "uid", "gid", "LastModified", "last_modified", "updated")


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
        self._recent: collections.OrderedDict[Any, Original] = collections.OrderedDict()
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
        return self.fs._strip_protocol(type(self)._strip_protocol(path))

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
        """Forget listings, and the restored copies of files that are no longer open."""
        with self._lock:
            self._recent.clear()
        self.fs.invalidate_cache(path and self._path_below(path))

    def _open(self, path: str, mode: str = "rb", **_: Any) -> Any:
        if mode != "rb":
            self._refuse(path)
        path = self._path_below(path)
        stored = self._find(path)
        if stored["type"] == "directory":
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if stored["name"] == path:
            return self.fs.open(path, "rb")
        original = self._original(self._opened(stored))
        return OriginalFile(original.read, original.size)

    def _refuse(self, path: Any = None, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "pixfold's file system is read-only", path)

    mkdir = makedirs = rmdir = rm = rm_file = cp_file = mv = touch = pipe_file = put_file = _refuse

    def _stored(self, path: str) -> dict[str, Any] | None:
        try:
            details = self.fs.info(path)
            if details.get("islink") and details["type"] not in ("file", "directory"):
                details |= {"type": "directory" if self.fs.isdir(path) else "file"}
            return details | {"name": path}
        except OSError as error:
            if isinstance(error, FileNotFoundError | NotADirectoryError) or error.errno == errno.ENAMETOOLONG:
                return None
            raise

    def _find(self, path: str) -> dict[str, Any]:
        """The details of what stands for a path. A folder goes before NAME.pxf, and that before a file NAME."""
        own = self._stored(path)
        if own and own["type"] == "directory":
            return own
        if (packed := self._stored(path + SUFFIX)) and packed["type"] != "directory" and _stem(path + SUFFIX):
            return packed
        stem = _stem(path)
        if own and not is_partial(path.rpartition("/")[2]) and (not stem or self.fs.isdir(stem)):
            return own
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)

    def _listing(self, folder: str) -> dict[str, dict[str, Any]]:
        """`_find` for everything in a folder, by the path that is shown."""
        found = {item["name"].rstrip("/"): item for item in self.fs.ls(folder, detail=True)}
        shown = {}
        for path, details in sorted(found.items()):  # So NAME.pxf comes after NAME.
            if path == folder or is_partial(path.rpartition("/")[2]):
                continue
            found[path] = details = (details.get("islink") and self._stored(path)) or details | {"name": path}
            stem = None if details["type"] == "directory" else _stem(path)
            shown[stem if stem and found.get(stem, {}).get("type") != "directory" else path] = details
        return shown

    def _details(self, path: str, stored: dict[str, Any]) -> dict[str, Any]:
        if stored["name"] == path:
            return stored
        details = {name: stored[name] for name in _SHARED_DETAILS if name in stored} | {"name": path, "type": "file"}
        try:
            header = self._opened(stored).header
        except (PixfoldError, OSError) as error:  # One bad file must not hide its folder. Opening it raises.
            return details | {"size": 0, "error": str(error)}
        return details | {"size": original_size(header), "sha256": header.digest.hex()}

    def _opened(self, stored: dict[str, Any]) -> Reader:
        source = source_in(self.fs, stored["name"], stored.get("size"))
        with naming(source.name):
            return Reader(source, self._options)

    def _original(self, opened: Reader) -> Original:
        """One for all who read the same file, so that it is restored once."""
        key = opened.source.name, len(opened.source), opened.header.write()
        with self._lock:
            if self._process != os.getpid():  # The threads that held some cores are not in a forked child.
                self._cores, self._process = threading.Semaphore(thread_count(self._options.threads)), os.getpid()
            original = self._originals.get(key)
            if original is None:
                original = Original(opened, functools.partial(one_of, self._cores))
            self._originals[key] = self._recent[key] = original
            self._recent.move_to_end(key)
            while len(self._recent) > _RECENT_FILES or (
                len(self._recent) > 1 and sum(item.size for item in self._recent.values()) > _RECENT_BYTES
            ):
                self._recent.popitem(last=False)
        return original


def _stem(path: str) -> str | None:
    """What a .pxf file's path restores to."""
    name = path.rpartition("/")[2]
    return path.removesuffix(SUFFIX) if name.removesuffix(SUFFIX) not in (name, "", ".", "..") else None
