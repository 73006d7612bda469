"""An archive's originals as a folder, through FUSE."""

import contextlib
import errno
import itertools
import os
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pixfold.errors import FileAccessError, OptionError, PixfoldError
from pixfold.extras import import_extra
from pixfold.system.sources import is_local, system_behind


def mount(
    archive: str, folder: str, mounted: Callable[[], None], failed: Callable[[str], None], **options: Any
) -> None:
    """Serve until the folder is unmounted. `failed` is told why a read fails; `options` go to the file system."""
    below, root = system_behind(archive, "mount")
    try:
        fuse = import_extra("mfusepy", "mount", "mounting")
    except OSError as error:
        raise PixfoldError("mounting needs FUSE; on Debian or Ubuntu, install fuse3 and libfuse2") from error
    from pixfold.reading.filesystem import PixfoldFileSystem

    if not below.isdir(root):
        raise FileAccessError(f"{archive}: {'not a folder' if below.exists(root) else 'no such folder'}")
    _check_mount_point(folder, Path(root) if is_local(below) else None)
    operations = _Operations(PixfoldFileSystem(fs=below, skip_instance_cache=True, **options), root, mounted, failed)
    try:
        fuse.FUSE(operations, str(Path(folder).absolute()), foreground=True, ro=True, fsname="pixfold")
    except RuntimeError as error:
        if not operations.started:  # Otherwise a signal has ended it, and it is unmounted.
            raise FileAccessError(f"{folder}: FUSE did not allow the mount") from error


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


class _Operations:
    """The calls that FUSE makes, on several threads. Each answers, or raises an OSError with the number to give."""

    use_ns = True

    def __init__(self, system: Any, root: str, mounted: Callable[[], None], failed: Callable[[str], None]) -> None:
        self._system, self._root, self._local = system, root.rstrip("/"), is_local(system.fs)
        self._mounted, self._failed, self._last_failure = mounted, failed, ""
        self._files: dict[int, tuple[BinaryIO, threading.Lock]] = {}
        self._handles = itertools.count(1)
        self.started = 0

    def init(self, path: str) -> None:
        self.started = time.time_ns()
        self._mounted()

    def readdir(self, path: str, handle: int) -> list[str]:
        with self._answering(path):
            return [".", "..", *self._system.names(self._root + path)]

    def getattr(self, path: str, handle: int | None = None) -> dict[str, int]:
        with self._answering(path):
            place = self._root + path
            if self._local and path != "/" and Path(place).is_symlink() and not Path(f"{place}.pxf").is_file():
                return _attributes(Path(place).lstat())
            details = self._system.info(place)
            size = details["size"] or 0
            sizes = {"st_size": size, "st_blocks": -(-size // 512)}
            if self._local:
                return _attributes(Path(self._system.stored_path(place)).stat()) | sizes
            changed, mode = self.started, stat.S_IFDIR | 0o555
            if details["type"] != "directory":
                mode = stat.S_IFREG | 0o444
                with contextlib.suppress(NotImplementedError):
                    changed = int(self._system.modified(place).timestamp() * 1e9)
            times = dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), changed)
            owner = {"st_uid": os.getuid(), "st_gid": os.getgid()} if hasattr(os, "getuid") else {}
            return {"st_mode": mode, "st_nlink": 1} | owner | times | sizes

    def readlink(self, path: str) -> str:
        return os.readlink(self._root + path)  # noqa: PTH115 - a Path would tidy the link's text.

    def open(self, path: str, flags: int) -> int:
        with self._answering(path):
            handle = next(self._handles)
            self._files[handle] = self._system.open(self._root + path, "rb"), threading.Lock()
            return handle

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        file, lock = self._files[handle]
        with self._answering(path), lock:
            file.seek(offset)
            return file.read(size)

    def release(self, path: str, handle: int) -> None:
        self._files.pop(handle)[0].close()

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


def _attributes(status: os.stat_result) -> dict[str, int]:
    """One link: the count of a folder's links would mislead `find`, and a file's other names may not be shown."""
    times = {name: getattr(status, f"{name}_ns") for name in ("st_atime", "st_mtime", "st_ctime")}
    return (
        {name: getattr(status, name) for name in ("st_mode", "st_uid", "st_gid", "st_size")} | times | {"st_nlink": 1}
    )
