"""Reading files of any size, and writing them whole or not at all."""

import contextlib
import errno
import mmap
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pixfold.errors import FileAccessError, PixfoldError
from pixfold.parts import Buffer
from pixfold.runtime.scratch import IN_MEMORY_BYTES

FilePath: TypeAlias = str | os.PathLike[str]

PARTIAL_PREFIX, PARTIAL_SUFFIX = ".pixfold-", ".partial"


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
def atomic_output(path: FilePath, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A file, open to write and read, that takes the name `path` only once it is complete and on the disk."""
    path = Path(path)
    partial = path.parent / f"{PARTIAL_PREFIX}{secrets.token_hex(8)}{PARTIAL_SUFFIX}"
    try:
        _check_target(path, overwrite)
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _publish(partial, path, overwrite)
        sync_folder(path.parent)
    except OSError:
        with naming(path):
            raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def sync_folder(folder: Path) -> None:
    """Make a folder's new names survive a power cut, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
