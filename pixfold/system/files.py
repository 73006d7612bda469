"""Reading files of any size, and writing them whole or not at all."""

import contextlib
import dataclasses
import errno
import gc
import os
import re
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pixfold.errors import FileAccessError, OptionError, PixfoldError, VerificationError
from pixfold.parts import Buffer
from pixfold.system import xattrs
from pixfold.system.attributes import TOO_OPEN, UNKNOWN, Attributes, attributes_of, close_off, give
from pixfold.system.locks import ForkSafeLock
from pixfold.system.maps import mapped
from pixfold.system.scratch import IN_MEMORY_BYTES, temporary_file
from pixfold.system.streams import read_chunks

if sys.platform != "win32":
    import fcntl

FilePath: TypeAlias = str | os.PathLike[str]

PARTIAL_PREFIX, PARTIAL_SUFFIX = ".pixfold-", ".partial"
_PARTIAL_NAME = re.compile(f"{re.escape(PARTIAL_PREFIX)}[0-9a-f]{{16}}{re.escape(PARTIAL_SUFFIX)}")
_ABANDONED_AFTER = 24 * 3600  # seconds; used only where a lock cannot tell
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EBADF)
CHANGED = "it changed while it was being read, so it stays and nothing is written"
OWN_SOURCE = "the output would replace its own source"

_open_partials: set[Path] = set()
_publishing = ForkSafeLock()
if sys.platform != "win32":  # A forked child has none of its parent's threads, so none of their outputs.
    os.register_at_fork(after_in_child=_open_partials.clear)


def spool(pieces: Iterable[Buffer], name: str) -> Buffer:
    """The contents of the stream of this name in one piece, by way of a temporary file."""

    def chunks() -> Iterator[Buffer]:
        with naming(name):
            yield from pieces

    with temporary_file() as copy:
        copy.writelines(chunks())
        copy.flush()
        return contents(copy)


def contents(file: BinaryIO) -> Buffer:
    """All of an open file: read if it is small, else mapped. A pipe is first copied to a temporary file."""
    status = os.fstat(file.fileno())
    if not stat.S_ISREG(status.st_mode):
        return spool(read_chunks(file), file.name)
    if status.st_size > IN_MEMORY_BYTES:
        return mapped(file)
    file.seek(0)
    return file.read()


def read_file(path: FilePath) -> Buffer:
    """The `contents` of the file at `path`."""
    with Path(path).open("rb") as file:
        return contents(file)


def files_at(path: Path) -> list[Path]:
    """The files below a folder, at any depth and by name, or else the path itself."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def version(status: os.stat_result) -> object:
    """What differs once a regular file has been replaced or written to."""
    return stat.S_ISREG(status.st_mode) and (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


def watch(path: FilePath, target: FilePath | None = None) -> Callable[[], None]:
    """A function that raises if the file has changed since this call. The `target` of the work must be another."""
    if target is not None and Path(target).exists() and Path(path).samefile(target):
        raise OptionError(OWN_SOURCE)
    before = version(Path(path).stat())

    def check() -> None:
        if not Path(path).exists() or version(Path(path).stat()) != before:
            raise VerificationError(CHANGED)

    return check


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
        missing = error.errno == errno.ENOENT and getattr(error, "winerror", None)  # Windows has several wordings.
        cause = os.strerror(errno.ENOENT) if missing else error.strerror or str(error)
        failure = FileAccessError(f"{os.fspath(path)}: {cause.lower()}")
        failure.errno = error.errno
        raise failure from error


@contextlib.contextmanager
def atomic_output(
    path: FilePath, overwrite: bool = False, like: Attributes = UNKNOWN, may_open: bool = False
) -> Iterator[BinaryIO]:
    """A file, open to write and read, that takes the name `path` only once it is complete and on the disk.

    It gets its source's attributes, `like`. Unless `may_open`, it is never open to those whom they keep out.
    """
    path = Path(path)
    partial = path.parent / partial_name()
    _open_partials.add(partial)
    try:
        _check_target(path, overwrite)
        if like.mode is None and path.exists():  # With nothing else to go by, it stays as private as it was.
            was = attributes_of(path)
            like = dataclasses.replace(was, mtime_ns=like.mtime_ns, extended={**was.extended, **like.extended})
        mode = 0o666 if like.mode is None else 0o600
        with contextlib.ExitStack() as until_published:
            with open(partial, "x+b", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                _hold(file, until_published)
                if not (close_off(partial, like) or may_open):
                    raise FileAccessError(f"{path}: {TOO_OPEN}")
                yield file
                file.flush()
                give(partial, like)
                sync_file(file)
            with _publishing:
                _publish(partial, path, overwrite)
        if sys.platform == "win32" and xattrs.HIDDEN not in like.extended:
            xattrs.drop(path, xattrs.HIDDEN)  # Samba and Wine hide a name with a dot, and that outlasts the renaming.
    except OSError:
        with naming(path):
            raise
    finally:
        with contextlib.suppress(OSError):
            remove(partial)
        _open_partials.discard(partial)
    with naming(path):
        sync_folder(path.parent)


def partial_name(digits: str | None = None) -> str:
    """A name for something that a run leaves only if it is killed: a new one, or that of 16 hexadecimal digits."""
    return f"{PARTIAL_PREFIX}{digits or os.urandom(8).hex()}{PARTIAL_SUFFIX}"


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
        remove(partial)


def remove(path: Path) -> None:
    """Delete a file, even a read-only one."""
    _displace(path, path.unlink)


def _displace(path: Path, action: Callable[[], object]) -> None:
    """Remove or replace a file. Windows refuses while it is read-only, or mapped by garbage."""
    try:
        action()
    except PermissionError:
        if sys.platform != "win32":
            raise
        gc.collect()
        mode = path.stat().st_mode
        path.chmod(mode | stat.S_IWRITE)
        try:
            action()
        except OSError:
            path.chmod(mode)
            raise


def discard_partials() -> None:
    """Remove this process's incomplete outputs, before it exits without waiting for its threads."""
    for partial in list(_open_partials):
        with contextlib.suppress(OSError):
            remove(partial)


def sync_file(file: BinaryIO) -> None:
    """Wait until a file's contents are on the disk."""
    file.flush()
    _sync(file.fileno())


def forget(file: BinaryIO) -> None:
    """Sync a file and drop it from the page cache, where the system allows."""
    sync_file(file)
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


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
            until.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # A forked child's descriptor would keep it.


def _check_target(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise OSError(errno.EEXIST, "exists and is not a regular file")
    if os.path.lexists(path) and not overwrite:
        raise OSError(errno.EEXIST, "already exists; use -f or overwrite to replace it")


def _publish(partial: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            # Unlike a POSIX rename, these fail if someone took the name meanwhile.
            (os.rename if sys.platform == "win32" else os.link)(partial, path)
            return
        except OSError:
            _check_target(path, overwrite)  # Otherwise the file system has no hard links.
    _displace(path if path.exists() else partial, lambda: partial.replace(path))
