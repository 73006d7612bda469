"""Places behind fsspec URLs. Their contents pass through nameless temporary files."""

import contextlib
import errno
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, Self

from pixfold import files
from pixfold.archive.places import Kind, Named, Place, State
from pixfold.errors import OptionError
from pixfold.extras import require
from pixfold.parts import Buffer

ABANDONED_AFTER = 3600  # seconds; an object store has no locks to show that an upload's writer is alive
_VERSION_FIELDS = ("ETag", "etag", "generation", "VersionId", "mtime", "LastModified", "last_modified", "created")


@dataclass(frozen=True)
class Remote(Named):
    """A path on an fsspec file system."""

    system: Any
    path: str

    @classmethod
    def at(cls, url: str) -> Self:
        """The place that a URL names."""
        try:
            system, path = require("fsspec", "dask", "a URL").url_to_fs(url)
        except (ValueError, ImportError) as error:
            raise OptionError(f"{url}: {str(error).partition(chr(10))[0]}") from None
        return cls(system, path.rstrip("/") or path)

    def __str__(self) -> str:
        return self.system.unstrip_protocol(self.path)

    @property
    def key(self) -> str:
        return str(self)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0])

    def child(self, name: str) -> Self:
        return replace(self, path=f"{self.path.rstrip('/')}/{name}")

    def state(self, follow: bool = False) -> State | None:
        self.system.invalidate_cache(self.parent.path)
        try:
            return _state(self.system.info(self.path), follow)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def entries(self) -> Iterator[tuple[str, State]]:
        listed = self.system.ls(self.path, detail=True)
        self.system.invalidate_cache(self.path)
        for details in listed:
            path = details["name"].rstrip("/")
            name = path.rpartition("/")[2]
            # An object's key is any text, and must not steer an output out of its folder.
            if path != self.path and name not in ("", ".", "..") and "\\" not in name:
                yield name, _state(details, False)

    def read(self) -> Buffer:
        with self.system.open(self.path, "rb") as stream, tempfile.TemporaryFile(prefix="pixfold-") as copy:
            shutil.copyfileobj(stream, copy)
            copy.flush()
            return files.contents(copy)

    def read_start(self, count: int) -> bytes:
        return self.system.cat_file(self.path, 0, count)

    def read_back(self) -> Buffer:
        self.system.invalidate_cache(self.parent.path)
        return self.read()

    @contextlib.contextmanager
    def write(self, overwrite: bool, like: Place) -> Iterator[BinaryIO]:
        partial = self.parent.child(files.partial_name())
        with tempfile.TemporaryFile(prefix="pixfold-") as staged:
            with files.naming(str(self)):
                self._check_free(overwrite)
            yield staged
            staged.seek(0)
            with files.naming(str(self)):
                try:
                    self.system.makedirs(self.parent.path, exist_ok=True)
                    with self.system.open(partial.path, "wb") as stream:
                        shutil.copyfileobj(staged, stream)
                    self._check_free(overwrite)
                    self._take_name_from(partial)
                finally:
                    with contextlib.suppress(OSError):
                        partial.remove()

    def remove(self) -> None:
        self.system.rm_file(self.path)  # Unlike `rm`, this does not read [ and * in a name as a pattern.

    def clear_leftovers(self) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # Some file systems know no times.
            for partial in [self.child(name) for name, _ in self.entries() if files.is_partial(name)]:
                if time.time() - self.system.modified(partial.path).timestamp() > ABANDONED_AFTER:
                    partial.remove()

    def _check_free(self, overwrite: bool) -> None:
        found = self.state()
        if found and (found.kind != "file" or not overwrite):
            raise OSError(errno.EEXIST, "already exists; use -f to replace it")

    def _take_name_from(self, partial: "Remote") -> None:
        # fsspec's own `mv` expands patterns and then copies; a file system that can rename overrides it.
        if type(self.system).mv is require("fsspec", "dask", "a URL").AbstractFileSystem.mv:
            self.system.cp_file(partial.path, self.path)
        else:
            self.system.mv(partial.path, self.path)


def _state(details: dict[str, Any], follow: bool) -> State:
    kinds: dict[str, Kind] = {"file": "file", "directory": "folder", "link": "link"}
    kind = "link" if details.get("islink") and not follow else kinds.get(details["type"], "special")
    return State(kind, details.get("size") or 0, tuple(details.get(name) for name in _VERSION_FIELDS))
