"""An archive's originals as a folder, through FUSE.

The kernel keeps one size and one cache of pages for a path. So while a file is open, its path shows that version to
everyone, and a new one appears once it is closed.
"""

import contextlib
import ctypes
import errno
import os
import stat
import sys
import threading
import time
import urllib.parse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from cachetools import LRUCache

from pixfold.errors import FileAccessError, OptionError, PixfoldError
from pixfold.extras import import_extra
from pixfold.system.attributes import attributes_of
from pixfold.system.sources import is_local, is_web, system_behind

_REMEMBERED_SIZES = 1 << 14  # More than the kernel asks for in the second for which it keeps each.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _KEPT_BYTES = -1, -3, 1 << 20  # See mallopt(3).


def mount(
    archive: str,
    folder: str,
    mounted: Callable[[], None],
    failed: Callable[[str], None],
    allow_other: bool = False,
    **options: Any,
) -> None:
    """Serve until the folder is unmounted. `failed` is told why a read fails; `options` go to the file system."""
    below, root = system_behind(archive, "mount")
    if allow_other and not is_local(below):
        raise OptionError(f"{archive}: --allow-other needs a folder on a disk, whose files have permissions to apply")
    root = str(Path(root).resolve()) if allow_other else root
    try:
        fuse = import_extra("mfusepy", "mount", "mounting")
    except OSError as error:
        raise PixfoldError("mounting needs FUSE; on Debian or Ubuntu, install fuse3 and libfuse2") from error
    from pixfold.reading.filesystem import PixfoldFileSystem

    system = PixfoldFileSystem(fs=below, skip_instance_cache=True, **options)
    try:
        if system.info(root)["type"] != "directory":
            raise FileAccessError(f"{archive}: not a folder")
    except FileNotFoundError:
        raise FileAccessError(f"{archive}: {'not a' if below.exists(root) else 'no such'} folder") from None
    _check_mount_point(folder, Path(root) if is_local(below) else None)
    _keep_little_freed_memory()
    operations = _Operations(system, root, mounted, failed, allow_other)
    # The kernel applies the modes and owners that it is shown, and asks for them at each use.
    sharing = {"allow_other": True, "default_permissions": True, "attr_timeout": 0} if allow_other else {}
    try:
        fuse.FUSE(operations, str(Path(folder).absolute()), foreground=True, ro=True, fsname="pixfold", **sharing)
    except RuntimeError as error:
        if not operations.started:  # Otherwise a signal has ended it, and it is unmounted.
            advice = "; unless you are root, --allow-other needs user_allow_other in /etc/fuse.conf" * allow_other
            raise FileAccessError(f"{folder}: FUSE did not allow the mount{advice}") from error


def _keep_little_freed_memory() -> None:
    """glibc keeps freed blocks for each thread, which suits a run through files. FUSE has many threads, mostly idle."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD:
            mallopt(setting, _KEPT_BYTES)


def _check_mount_point(folder: str, archive: Path | None) -> None:
    place = Path(folder).resolve()
    if archive and place.is_relative_to(archive.resolve()):
        raise OptionError(f"{folder}: the folder must be outside the archive")
    if sys.platform == "win32":  # WinFsp makes the folder itself.
        return
    if not place.is_dir():
        raise FileAccessError(f"{folder}: no such folder; make an empty one")
    if os.path.ismount(place) or any(place.iterdir()):
        raise FileAccessError(f"{folder}: the folder must be empty, and not mounted already")


@dataclass
class _Open:
    """The version that a path shows while any program has it open."""

    file: BinaryIO
    attributes: dict[str, int]
    handles: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Operations:
    """The calls that FUSE makes, on several threads. Each answers, or raises an OSError with the number to give."""

    use_ns = True

    def __init__(
        self, system: Any, root: str, mounted: Callable[[], None], failed: Callable[[str], None], shared: bool = False
    ) -> None:
        self._shared = shared
        self._system, self._root, self._local = system, root.rstrip("/"), is_local(system.fs)
        self._mounted, self._failed, self._last_failure = mounted, failed, ""
        self._open, self._lock = dict[str, _Open](), threading.Lock()
        self._sizes: LRUCache[str, int] = LRUCache(_REMEMBERED_SIZES)  # As the kernel was last told them.
        self.started = 0

    def init(self, path: str) -> None:
        self.started = time.time_ns()
        self._mounted()

    def readdir(self, path: str, handle: int) -> list[str]:
        with self._answering(path):
            names = self._system.names(self._place(path))
            return [".", "..", *(map(urllib.parse.unquote, names) if is_web(self._system.fs) else names)]

    def getattr(self, path: str, handle: int | None = None) -> dict[str, int]:
        with self._answering(path):
            attributes = held.attributes if (held := self._open.get(path)) else self._look_up(path)
        with self._lock:
            attributes = self._open[path].attributes if path in self._open else attributes
            self._sizes[path] = attributes["st_size"]
        return attributes

    def _place(self, path: str) -> str:
        return self._root + (urllib.parse.quote(path) if is_web(self._system.fs) else path)

    def _look_up(self, path: str) -> dict[str, int]:
        place = self._place(path)
        if self._local and path != "/" and Path(place).is_symlink() and not Path(f"{place}.pxf").is_file():
            return _attributes(Path(place).lstat())
        details = self._system.info(place)
        if "error" in details:  # As an empty file, it would be copied without ever being opened.
            raise PixfoldError(details["error"])
        if self._local:
            stored = Path(self._system.stored_path(place))
            return (_shared_attributes(stored) if self._shared else _attributes(stored.stat())) | _sizes(
                details["size"]
            )
        changed, mode = self.started, stat.S_IFDIR | 0o555
        if details["type"] != "directory":
            mode = stat.S_IFREG | 0o444
            with contextlib.suppress(NotImplementedError):
                changed = int(self._system.modified(place).timestamp() * 1e9)
        times = dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), changed)
        owner = {"st_uid": os.getuid(), "st_gid": os.getgid()} if hasattr(os, "getuid") else {}
        return {"st_mode": mode, "st_nlink": 1} | owner | times | _sizes(details["size"] or 0)

    def readlink(self, path: str) -> str:
        return os.readlink(self._root + path)  # noqa: PTH115 - a Path would tidy the link's text.

    def open(self, path: str, flags: int) -> int:
        with self._lock:
            if held := self._open.get(path):
                held.handles += 1
                return 0
        with self._answering(path):
            attributes, file = self._look_up(path), self._system.open(self._place(path), "rb")
        with self._lock:
            if path not in self._open and self._sizes.get(path, file.size) == file.size:
                self._open[path] = _Open(file, attributes | _sizes(file.size))
            else:
                file.close()
            if path not in self._open:
                raise OSError(errno.ESTALE, "")  # The kernel then asks for the size, and opens it again.
            self._open[path].handles += 1
        return 0

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        held = self._open[path]
        with self._answering(path), held.lock:
            held.file.seek(offset)
            return held.file.read(size)

    def release(self, path: str, handle: int) -> None:
        with self._lock:
            self._open[path].handles -= 1
            if not self._open[path].handles:
                self._open.pop(path).file.close()

    @contextlib.contextmanager
    def _answering(self, path: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise OSError(errno.ENOENT, "") from None
        except Exception as error:  # The file systems behind URLs each have errors of their own.
            message = str(error) if isinstance(error, PixfoldError) else f"{self._root}{path}: {error}"
            if message != self._last_failure:  # The kernel tries a failed read again.
                self._last_failure = message
                self._failed(message)
            denied = isinstance(error, OSError) and error.errno == errno.EACCES
            raise OSError(errno.EACCES if denied else errno.EIO, message) from error


def _sizes(size: int) -> dict[str, int]:
    return {"st_size": size, "st_blocks": -(-size // 512)}


def _shared_attributes(stored: Path) -> dict[str, int]:
    """Attributes that let in nobody who could not read the stored file. The kernel sees neither links nor ACLs here."""
    if stored.resolve() != stored:
        raise PermissionError(errno.EACCES, "a mount with --allow-other does not follow a link to a .pxf file")
    attributes = _attributes(stored.stat())
    return attributes | {"st_mode": attributes["st_mode"] & ~0o77} if attributes_of(stored).acl else attributes


def _attributes(status: os.stat_result) -> dict[str, int]:
    """One link: the count of a folder's links would mislead `find`, and a file's other names may not be shown."""
    times = {name: getattr(status, f"{name}_ns") for name in ("st_atime", "st_mtime", "st_ctime")}
    return (
        {name: getattr(status, name) for name in ("st_mode", "st_uid", "st_gid", "st_size")} | times | {"st_nlink": 1}
    )
