"""Places behind fsspec URLs. Their contents pass through nameless temporary files."""

import contextlib
import errno
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, BinaryIO, Self
from urllib.parse import quote, unquote

from pixfold.batch import claims, metadata
from pixfold.batch.locations import Kind, Local, Named, Place, State
from pixfold.errors import FileAccessError, OptionError
from pixfold.extras import import_extra
from pixfold.parts import Buffer
from pixfold.system import files
from pixfold.system.attributes import TOO_OPEN, Attributes
from pixfold.system.locks import cached_property
from pixfold.system.scratch import temporary_file
from pixfold.system.sources import InStore, Source, held, store_errors, system_behind

_REQUEST_BYTES = 16 << 20
_VERSION_FIELDS = ("ETag", "etag", "generation", "VersionId", "mtime", "LastModified", "last_modified", "created")
_TIME_FIELDS = ("mtime", "LastModified", "last_modified")
_WITH_USERS = {"sftp", "ftp", "smb", "hdfs", "webhdfs"}  # Their files have permissions, which fsspec cannot set.
_WITH_METADATA = {"gcs", "abfs"}


@dataclass(frozen=True)
class Connection:
    """A URL's file system. Only the URL is pickled, so that each machine uses its own settings and secrets."""

    url: str

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Connection, (self.url,)

    @property
    def protocols(self) -> set[str]:
        """The names of the file system's kind."""
        names = self.opened[0].protocol
        return {names} if isinstance(names, str) else set(names)

    @cached_property
    def opened(self) -> tuple[Any, str]:
        """The file system and the URL's path in it."""
        system, path = system_behind(self.url)
        from fsspec.implementations.cached import CachingFileSystem
        from fsspec.implementations.dirfs import DirFileSystem

        # A wrapper hides what the store can do, and a cache would answer in its place when an output is read back.
        while isinstance(system, DirFileSystem | CachingFileSystem):
            system, path = system.fs, system._join(path) if isinstance(system, DirFileSystem) else path
        return system, path


@dataclass(frozen=True)
class Remote(Named):
    """A path on an fsspec file system."""

    connection: Connection
    path: str

    @property
    def system(self) -> Any:
        """The file system."""
        return self.connection.opened[0]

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
        # An object's key is any text. These would lead elsewhere: s3fs cuts a key at ?versionId=.
        if name in ("", ".", "..") or "?versionId=" in name:
            raise FileAccessError(f"{self}/{name}{'' if name else '/'}: a path cannot stand for this key; rename it")
        return replace(self, path=f"{self.path.rstrip('/')}/{name}")

    def state(self, follow: bool = False) -> State | None:
        self.system.invalidate_cache(self.parent.path)
        try:
            with store_errors(str(self)):
                return _state(self._details(), follow)
        except FileAccessError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR) or isinstance(error.__cause__, NotADirectoryError):
                return None
            raise

    def entries(self) -> Iterator[tuple[str, State]]:
        self.system.invalidate_cache(self.path)
        listed = self.system.ls(self.path, detail=True)
        self.system.invalidate_cache(self.path)
        for details in listed:
            path, state = details["name"].rstrip("/"), _state(details, False)
            if path != self.path:
                yield path.rpartition("/")[2], state
            elif self._hides_keys(details):
                yield "", state

    def read(self) -> Buffer:
        return files.spool(self.chunks(), str(self))

    def source(self) -> Source:
        return held(self.chunks(), str(self))

    def ranged(self) -> Source:
        self.system.invalidate_cache(self.parent.path)
        return InStore(self.system, self.path)

    def chunks(self) -> Iterator[Buffer]:
        source = self.ranged()
        return (source.read(start, _REQUEST_BYTES) for start in range(0, len(source), _REQUEST_BYTES))

    def attributes(self) -> Attributes:
        self.system.invalidate_cache(self.parent.path)
        return attributes_in(self._details())

    def lost_to(self, output: Named) -> list[str]:
        # As with tar, a restored file belongs to the user who restores it, unless that is root.
        return [what for what in super().lost_to(output) if what != "owner"]

    @contextlib.contextmanager
    def write(self, overwrite: bool, like: Place, may_open: bool = False) -> Iterator[BinaryIO]:
        self._check_free(overwrite)
        if self.connection.protocols & _WITH_USERS and not may_open and not _open_to_all(like.attributes()):
            raise FileAccessError(f"{self}: {TOO_OPEN}")
        with temporary_file() as staged:
            yield staged
            staged.seek(0)
            with files.naming(str(self)), contextlib.nullcontext() if overwrite else self._creating():
                self._upload(staged, overwrite, like)

    def remove(self) -> None:
        self.system.rm_file(self.path)  # Unlike `rm`, this does not read [ and * in a name as a pattern.

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.system.rmdir(self.path)

    @contextlib.contextmanager
    def marking(self) -> Iterator[None]:
        self._make_parent()
        self.system.pipe_file(self.path, b"")
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                self.remove()
                self.parent.remove_if_empty()

    def age(self) -> float:
        try:
            return time.time() - self.system.modified(self.path).timestamp()
        except RuntimeError:  # Some file systems know no times.
            return 0

    def clear_leftovers(self) -> None:
        with contextlib.suppress(OSError):
            claims.sweep(self)

    def _creating(self) -> AbstractContextManager[None]:
        """Keeps another run from taking the name between the look at it and the upload."""
        return claims.alone(self)

    def _details(self) -> dict[str, Any]:
        return self.system.info(self.path)

    def _hides_keys(self, details: dict[str, Any]) -> bool:
        """Whether an entry with this folder's own name stands for data."""
        return False

    def _make_parent(self) -> None:
        self.system.makedirs(self.parent.path, exist_ok=True)

    def _check_free(self, overwrite: bool) -> None:
        with files.naming(str(self)):
            if (found := self.state()) and (found.kind != "file" or not overwrite):
                raise OSError(errno.EEXIST, "already exists; use -f to replace it")

    def _upload(self, staged: BinaryIO, overwrite: bool, like: Place) -> None:
        partial = self.parent.child(claims.own_name())
        try:
            self._make_parent()
            with self.system.open(partial.path, "wb") as stream:
                shutil.copyfileobj(staged, stream)
            self._check_free(overwrite)
            # fsspec's own `mv` expands patterns and then copies; a file system that can rename overrides it.
            renames = type(self.system).mv is not import_extra("fsspec", "fsspec", "a URL").AbstractFileSystem.mv
            (self.system.mv if renames else self.system.cp_file)(partial.path, self.path)
        finally:
            with contextlib.suppress(OSError):
                partial.remove()


class WebPage(Remote):
    """An address on a web server, whose folders are pages of links."""

    @property
    def name(self) -> str:
        name = unquote(super().name)
        return super().name if {"/", "\0"} & set(name) else name

    def child(self, name: str) -> Self:
        return super().child(quote(name, errors="surrogateescape"))

    def entries(self) -> Iterator[tuple[str, State]]:
        with store_errors(str(self)):
            links = {link.removeprefix(f"{self.path}/").rstrip("/") for link in self.system.ls(f"{self.path}/", False)}
        for name in (unquote(link) for link in links if not {"?", "#"} & set(link)):
            if name.strip(".") and not {"/", "\0"} & set(name) and (state := self.child(name).state()):
                yield name, state

    def chunks(self) -> Iterator[Buffer]:
        return self.ranged().chunks()  # It may ignore ranges.

    def _details(self) -> dict[str, Any]:
        details = super()._details()  # To fsspec every page is a file. A server sends a client on to a folder's slash.
        return (
            details | {"type": "directory"}
            if details.get("url", "").endswith("/") or self.path.count("/") == 2
            else details
        )


class StoredObject(Remote):
    """A key in an object store. Folders there are only prefixes, and an upload appears whole or not at all."""

    def check_reachable(self) -> None:
        bucket = replace(self, path=self.path.partition("/")[0])
        missing = False
        with contextlib.suppress(Exception):  # A user may have rights to one prefix only; writing will tell.
            missing = ":" not in bucket.path and bucket.state() is None  # An access point's name has colons.
        if missing:
            raise OptionError(f"{bucket}: no such bucket")

    def _hides_keys(self, details: dict[str, Any]) -> bool:
        # The prefix of keys with //, or a folder's placeholder that is not empty.
        return details["name"].endswith("/") and bool(details["type"] == "directory" or details.get("size"))

    def _make_parent(self) -> None:
        """`makedirs` would create a mistyped bucket."""

    def remove_if_empty(self) -> None:
        """A prefix goes with its last key."""

    def take_attributes(self, like: Place) -> None:
        """Metadata is replaced only with its object."""
        before = self.state()
        with self.changing(), temporary_file() as staged:
            staged.writelines(self.chunks())
            if self.state() == before:
                staged.seek(0)
                self._upload(staged, True, like)

    def narrow(self, like: Place) -> None:
        """The store decides who reads the object, but its metadata decides who reads the restored file."""
        if like.attributes().keeps_out_more_than(self.attributes()):
            self.take_attributes(like)

    def lost_to(self, output: Named) -> list[str]:
        theirs = output._labels() if isinstance(output, StoredObject) else {}
        labels = [name for name, value in self._labels().items() if value is None or theirs.get(name) != value]
        return super().lost_to(output) + labels

    def _labels(self) -> dict[str, str | None]:
        """What users have attached to the object, each under a name to show. None is what may not be read."""
        return {f"metadata {key}": value for key, value in self._metadata().items() if key != metadata.KEY}

    def _metadata(self) -> Mapping[str, str]:
        return self._details().get("metadata") or {}

    def _upload(self, staged: BinaryIO, overwrite: bool, like: Place) -> None:
        self._check_free(overwrite)
        options = (
            {"metadata": metadata_for(like, like.attributes())} if self.connection.protocols & _WITH_METADATA else {}
        )
        with self.system.open(self.path, "wb", **options) as stream:
            try:
                shutil.copyfileobj(staged, stream)
            except BaseException:
                stream.closed = True  # Closing would publish the part that was sent.
                stream.discard()
                raise


def metadata_for(like: Place, attributes: Attributes) -> dict[str, str]:
    """The metadata of an object that is made from `like`, which has these attributes."""
    if isinstance(like, Local):
        attributes = replace(attributes, folder_modes=like.folder_modes())
    return metadata.with_attributes(like._metadata() if isinstance(like, StoredObject) else {}, attributes)


def _open_to_all(attributes: Attributes) -> bool:
    return attributes.mode is None or attributes.mode & 0o044 == 0o044


def attributes_in(details: Mapping[str, Any]) -> Attributes:
    """Those of a file of which fsspec's `info` says this."""
    if stored := (details.get("metadata") or {}).get(metadata.KEY):
        return metadata.stored_attributes(stored)
    moments = (details.get(name) for name in _TIME_FIELDS)
    return Attributes(next((int(each.timestamp()) * 10**9 for each in moments if isinstance(each, datetime)), None))


def _state(details: dict[str, Any], follow: bool) -> State:
    kinds: dict[str, Kind] = {"file": "file", "directory": "folder", "link": "link"}
    kind = "link" if details.get("islink") and not follow else kinds.get(details["type"], "special")
    return State(kind, details.get("size") or 0, tuple(details.get(name) for name in _VERSION_FIELDS))
