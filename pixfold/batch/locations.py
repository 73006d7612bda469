"""Where files are read and written: local paths and pipes here, URLs in remote.py."""

import contextlib
import dataclasses
import errno
import os
import stat
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple, Self, TypeAlias

from pixfold.batch import claims
from pixfold.container.digests import measure
from pixfold.errors import FileAccessError, VerificationError
from pixfold.parts import Buffer
from pixfold.system import files, sharing
from pixfold.system.attributes import UNKNOWN, Attributes, attributes_of, give, narrow
from pixfold.system.scratch import temporary_file
from pixfold.system.sources import InMemory, OnDisk, Source
from pixfold.system.streams import read_chunks, write_all

Kind: TypeAlias = Literal["file", "folder", "link", "special"]

_NAME_SURROGATE = 1 << 29  # In a Windows reparse tag: this stands for another place, as a junction does.
_TRIES = 20


class State(NamedTuple):
    """What is at a place."""

    kind: Kind
    size: int = 0
    version: object = None  # Differs once the file has been replaced or written to.
    names: int = 1  # Its hard links.


class Place(ABC):
    """Something to read, or to write whole. `str` gives the name to show."""

    @abstractmethod
    def state(self, follow: bool = False) -> State | None:
        """What is here, if anything. A link stands for itself unless `follow`."""

    @abstractmethod
    def read(self) -> Buffer:
        """All of an original, which the formats need in one piece."""

    @abstractmethod
    def source(self) -> Source:
        """A file of which all will be read, perhaps several times."""

    def attributes(self) -> Attributes:
        """What an output is to take over from this source."""
        return UNKNOWN

    @abstractmethod
    def write(self, overwrite: bool, like: "Place", may_open: bool = False) -> AbstractContextManager[BinaryIO]:
        """A real, empty file whose contents arrive here whole or not at all, with the attributes of `like`.

        Unless `may_open`, this raises where they would be open to more users than `like` is.
        """

    @property
    @abstractmethod
    def key(self) -> str:
        """The same for two ways to spell one place."""


class Named(Place):
    """A place in a tree of folders."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The last part of the path."""

    @property
    @abstractmethod
    def parent(self) -> Self:
        """The folder that holds this."""

    @abstractmethod
    def child(self, name: str) -> Self:
        """A place in this folder. Raises FileAccessError for a name that would lead elsewhere."""

    @abstractmethod
    def entries(self) -> Iterator[tuple[str, State]]:
        """What this folder holds, in any order."""

    @abstractmethod
    def ranged(self) -> Source:
        """The file, of which only what is asked for is fetched."""

    @abstractmethod
    def chunks(self) -> Iterator[Buffer]:
        """The contents, once, without a copy."""

    def settle(self) -> None:
        """Make the next read give what the storage holds, once it is safe there."""

    def read_start(self, count: int) -> bytes:
        """Up to `count` bytes."""
        return bytes(self.ranged().read(0, count))

    def measure_back(self) -> tuple[bytes, int]:
        """The SHA-256 and length of what the storage holds."""
        self.settle()
        return measure(self.chunks())

    @abstractmethod
    def remove(self) -> None:
        """Delete the file."""

    @abstractmethod
    def remove_if_empty(self) -> None:
        """Delete the folder, if that can be done."""

    @abstractmethod
    def marking(self) -> AbstractContextManager[None]:
        """An empty file here, in a folder that is made for it, while this lasts."""

    @abstractmethod
    def age(self) -> float:
        """The seconds since the file was written, or 0 if the storage does not say."""

    def has_writer(self) -> bool:
        """Whether a program is seen to have the file open for writing."""
        return False

    def lost_to(self, output: "Named") -> list[str]:
        """In words, what this file has besides its bytes, and `output` has not."""
        return self.attributes().missing_from(output.attributes())

    def take_attributes(self, like: Place) -> None:
        """Give an existing file the attributes of `like`, as far as that can be done."""

    def narrow(self, like: Place) -> None:
        """Close an existing file to those who cannot read `like`."""

    def _locked(self, exclusive: bool) -> AbstractContextManager[bool]:
        """A lock on the file, and whether there is such a thing here."""
        return contextlib.nullcontext(False)

    @contextlib.contextmanager
    def keeping(self) -> Iterator[None]:
        """While this lasts, no run gets into `removing` for this file."""
        with self._locked(exclusive=False) as held, contextlib.ExitStack() as stack:
            try:  # A run on another machine, or one that comes through a URL, may not see the lock.
                stack.enter_context(claims.keeping(self))
            except OSError as error:
                if error.errno in (errno.EROFS, errno.ENOSYS):
                    message = f"{self} is on a read-only mount, which may be only a view of it, so it stays"
                    raise VerificationError(message) from None
                if not held:
                    cause = (error.strerror or str(error)).lower()
                    raise VerificationError(f"{self} takes neither a lock nor a claim ({cause}), so it stays") from None
            yield

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """While this lasts, no other run replaces or removes this file."""
        with self._locked(exclusive=True) as held, contextlib.nullcontext() if held else claims.alone(self):
            yield

    @contextlib.contextmanager
    def removing(self) -> Iterator[None]:
        """The same, for a change that takes its contents away. Raises VerificationError if a run is `keeping` it."""
        with self.changing():
            if claims.is_kept(self):
                raise VerificationError(claims.CLAIMED)
            yield

    def check_reachable(self) -> None:
        """Raise if no output could be written below this place."""

    @abstractmethod
    def clear_leftovers(self) -> None:
        """Delete the incomplete outputs that killed runs left in this folder."""


@dataclass(frozen=True)
class Pipe(Place):
    """Standard input or output, or a named pipe or device."""

    path: Path | None = None

    def __str__(self) -> str:
        return str(self.path or "-")

    @property
    def key(self) -> str:
        return f"pipe:{self}"

    def state(self, follow: bool = False) -> State:
        return State("special")

    def read(self) -> Buffer:
        with self._open("rb") as stream:
            return files.spool(read_chunks(stream), str(self))

    def source(self) -> Source:
        return InMemory(self.read(), str(self))

    @contextlib.contextmanager
    def write(self, overwrite: bool, like: Place, may_open: bool = False) -> Iterator[BinaryIO]:
        # Nothing can be taken back from a pipe, so nothing enters it before all is checked.
        with temporary_file() as staged:
            yield staged
            staged.seek(0)
            with files.naming(str(self)), self._open("wb") as stream:
                for chunk in read_chunks(staged):
                    write_all(stream, chunk)

    def _open(self, mode: Literal["rb", "wb"]) -> AbstractContextManager[BinaryIO]:
        if self.path:
            return self.path.open(mode)
        return contextlib.nullcontext(sys.stdin.buffer if mode == "rb" else sys.stdout.buffer)


@dataclass(frozen=True)
class Local(Named):
    """A path on this machine, or on a file system that a cluster shares."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    @property
    def key(self) -> str:
        return str(Path(os.path.realpath(self.path.parent)) / self.path.name)

    @property
    def name(self) -> str:
        return self.path.resolve().name if self.path.name in ("", "..") else self.path.name

    @property
    def parent(self) -> Self:
        return type(self)(self.path.parent)

    def child(self, name: str) -> Self:
        if name == ".." or (sys.platform == "win32" and {":", "\\"} & set(name)):
            raise FileAccessError(f"{self}: a file here cannot have the name {name}")
        return type(self)(self.path / name)

    def state(self, follow: bool = False) -> State | None:
        try:
            return _state(self.path.stat(follow_symlinks=follow))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def entries(self) -> Iterator[tuple[str, State]]:
        with os.scandir(self.path) as found:
            for entry in found:
                with contextlib.suppress(FileNotFoundError):
                    yield entry.name, _state(entry.stat(follow_symlinks=False))

    def attributes(self) -> Attributes:
        return attributes_of(self.path)

    def read(self) -> Buffer:
        return files.read_file(self.path)

    def source(self) -> Source:
        return self.ranged()

    def ranged(self) -> Source:
        return OnDisk(self.path)

    def chunks(self) -> Iterator[Buffer]:
        return self.ranged().chunks()

    def settle(self) -> None:
        files.sync_folder(self.path.parent)
        with self.path.open("rb") as file:
            files.forget(file)

    @contextlib.contextmanager
    def write(self, overwrite: bool, like: Place, may_open: bool = False) -> Iterator[BinaryIO]:
        attributes = like.attributes()
        with files.naming(self.path):
            self.parent.make_folder(like.parent if isinstance(like, Local) else None, attributes.folder_modes)
        with files.atomic_output(self.path, overwrite, attributes, may_open) as file:
            yield file

    def make_folder(self, like: "Local | None", modes: tuple[int, ...] = ()) -> None:
        """Create this folder and those above it, no more open to others than the folders that they mirror.

        Of folders that went through a store, only the `modes` are known.
        """
        if self.path.is_dir():
            return
        self.parent.make_folder(None if like is None or like.name != self.name else like.parent, modes[1:])
        attributes = like.attributes() if like else UNKNOWN
        try:
            self.path.mkdir(0o700 if like else (modes[0] if modes else 0o777) | 0o700)
        except FileExistsError:
            if not self.path.is_dir():
                raise
        else:
            if attributes.mode is not None:
                mode = (
                    attributes.mode | 0o700
                ) & ~0o1002  # A source in /tmp must not get a folder that all can write to.
                give(self.path, dataclasses.replace(attributes, mode=mode, mtime_ns=None))
        files.sync_folder(self.path.parent)

    def folder_modes(self) -> tuple[int, ...]:
        """How open the folders above this file are, nearest first, to one who does not know their groups and ACLs."""
        modes = []
        for folder in self.path.absolute().parents:
            try:
                modes.append(attributes_of(folder).safe_mode(UNKNOWN) & 0o777)
            except OSError:
                modes.append(0o700)
        return tuple(modes)

    def remove(self) -> None:
        files.remove(self.path)

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.path.rmdir()

    @contextlib.contextmanager
    def marking(self) -> Iterator[None]:
        try:
            for tries_left in reversed(range(_TRIES)):
                with contextlib.suppress(FileExistsError):
                    self.path.parent.mkdir()
                try:
                    self.path.touch(exist_ok=False)
                    break
                except (FileNotFoundError, PermissionError):  # Another run has just removed the folder, or soon will.
                    if not tries_left:
                        raise
                    time.sleep(0.01)
            yield
        finally:
            with contextlib.suppress(OSError):
                self.path.unlink()
            self.parent.remove_if_empty()

    def age(self) -> float:
        return time.time() - self.path.stat().st_mtime

    def has_writer(self) -> bool:
        return sharing.has_writer(self.path)

    def take_attributes(self, like: Place) -> None:
        give(self.path, like.attributes())

    def narrow(self, like: Place) -> None:
        narrow(self.path, like.attributes())

    @contextlib.contextmanager
    def _locked(self, exclusive: bool) -> Iterator[bool]:
        try:
            with sharing.locked(self.path, exclusive) as held:
                yield held
        except (BlockingIOError, FileNotFoundError):
            raise VerificationError(claims.NEEDED) from None

    def clear_leftovers(self) -> None:
        with contextlib.suppress(OSError), os.scandir(self.path) as found:
            for entry in (entry for entry in found if files.is_partial(entry.name)):
                if entry.is_dir(follow_symlinks=False):
                    claims.sweep(self.child(entry.name))
                    self.child(entry.name).remove_if_empty()
                elif entry.is_file(follow_symlinks=False):
                    files.remove_if_abandoned(Path(entry))


def _state(status: os.stat_result) -> State:
    kinds: dict[int, Kind] = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}
    kind = kinds.get(stat.S_IFMT(status.st_mode), "special")
    kind = "link" if getattr(status, "st_reparse_tag", 0) & _NAME_SURROGATE else kind
    return State(kind, status.st_size, files.version(status), status.st_nlink)
