"""Reading files of any size, and writing them whole or not at all."""

import contextlib
import errno
import mmap
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pixfold.errors import FileAccessError, PixfoldError
from pixfold.parts import Buffer
from pixfold.runtime.scratch import IN_MEMORY_BYTES

if sys.platform != "win32":
    import fcntl

FilePath: TypeAlias = str | os.PathLike[str]

PARTIAL_PREFIX, PARTIAL_SUFFIX = ".pixfold-", ".partial"
_PARTIAL_NAME = re.compile(f"{re.escape(PARTIAL_PREFIX)}[0-9a-f]{{16}}{re.escape(PARTIAL_SUFFIX)}")
_ABANDONED_AFTER = 24 * 3600  # seconds; used only where a lock cannot tell
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EBADF)

_open_partials: set[Path] = set()
_publishing = threading.Lock()


def contents(file: BinaryIO) -> Buffer:
    """All of an open file: read if it is small, else mapped. A pipe is first copied to a temporary file."""
    status = os.fstat(file.fileno())
    if not stat.S_ISREG(status.st_mode):
        with tempfile.TemporaryFile(prefix="pixfold-") as copy:
            shutil.copyfileobj(file, copy)
            copy.flush()
            return contents(copy)
    if status.st_size > IN_MEMORY_BYTES:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    file.seek(0)
    return file.read()


def read_file(path: FilePath) -> Buffer:
    """The `contents` of the file at `path`."""
    with Path(path).open("rb") as file:
        return contents(file)


@contextlib.contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Give each error inside a message that starts with a file's name: `path`, unless it names another."""
    try:
        yield
    except PixfoldError as error:
        if not isinstance(error, FileAccessError) and not str(error).startswith(f"{os.fspath(path)}: "):
            error.args = (f"{os.fspath(path)}: {error}",)
        raise
    except OSError as error:
        failure = FileAccessError(f"{os.fspath(path)}: {(error.strerror or str(error)).lower()}")
        failure.errno = error.errno
        raise failure from error


@contextlib.contextmanager
def atomic_output(path: FilePath, overwrite: bool = False, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file, open to write and read, that takes the name `path` only once it is complete and on the disk."""
    path = Path(path)
    partial = path.parent / partial_name()
    _open_partials.add(partial)
    try:
        _check_target(path, overwrite)
        with contextlib.ExitStack() as until_published:
            with open(partial, "x+b", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                _hold(file, until_published)
                yield file
                sync_file(file)
            with _publishing:
                _publish(partial, path, overwrite)
    except OSError:
        with naming(path):
            raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
        _open_partials.discard(partial)
    with naming(path):
        sync_folder(path.parent)


def partial_name() -> str:
    """A new name for an output that is not yet complete."""
    return f"{PARTIAL_PREFIX}{secrets.token_hex(8)}{PARTIAL_SUFFIX}"


def is_partial(name: str) -> bool:
    """Whether `partial_name` could have given this name."""
    return _PARTIAL_NAME.fullmatch(name) is not None


def remove_if_abandoned(partial: Path) -> None:
    """Remove an incomplete output, unless a live process is still writing it."""
    with contextlib.suppress(OSError):
        if sys.platform != "win32":  # Windows itself refuses to remove a file that is open.
            with partial.open("rb") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except OSError as error:
                    if isinstance(error, BlockingIOError) or time.time() - partial.stat().st_ctime < _ABANDONED_AFTER:
                        return
        partial.unlink()


def discard_partials() -> None:
    """Remove this process's incomplete outputs, before it exits without waiting for its threads."""
    for partial in list(_open_partials):
        with contextlib.suppress(OSError):
            partial.unlink()


def sync_file(file: BinaryIO) -> None:
    """Wait until a file's contents are on the disk."""
    file.flush()
    _sync(file.fileno())


def contents_on_disk(file: BinaryIO) -> Buffer:
    """A file's `contents` once synced, and from the disk rather than from memory where the system allows."""
    sync_file(file)
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return contents(file)


def sync_folder(folder: Path) -> None:
    """Make a folder's new names survive a power cut, where the system can."""
    with contextlib.suppress(PermissionError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # There, fsync stops at the drive's cache.
            with contextlib.suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _hold(file: BinaryIO, until: contextlib.ExitStack) -> None:
    """Lock a partial file, so that no other run takes it for abandoned. The lock dies with this process."""
    if sys.platform != "win32":
        descriptor = os.dup(file.fileno())
        until.callback(os.close, descriptor)
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)


def _check_target(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise OSError(errno.EEXIST, "exists and is not a regular file")
    if os.path.lexists(path) and not overwrite:
        raise OSError(errno.EEXIST, "already exists; use -f or overwrite to replace it")


def _publish(partial: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(partial, path)  # Unlike a rename, this fails if someone took the name meanwhile.
            return
        except OSError:
            _check_target(path, overwrite)  # Otherwise the file system has no hard links.
    partial.replace(path)
