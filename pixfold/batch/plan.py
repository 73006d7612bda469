"""From the command line's inputs to a list of tasks.

The list is complete before the first output is written, so a run never meets its own outputs. It lives in a
temporary database, so memory does not grow with the archive.
"""

import contextlib
import dataclasses
import errno
import fnmatch
import os
import pickle
import sqlite3
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from pixfold.batch import job as reasons
from pixfold.batch.addresses import place_at
from pixfold.batch.job import SUFFIX, Job, Outcome, Task
from pixfold.batch.locations import Local, Named, Place, State
from pixfold.batch.owned import is_owned
from pixfold.batch.selection import why_not_taken
from pixfold.batch.work import failure
from pixfold.errors import FileAccessError, OptionError, PixfoldError
from pixfold.system.files import is_partial

_TABLES = """
CREATE TABLE tasks (source BLOB PRIMARY KEY, target BLOB UNIQUE, loose_source BLOB, loose_target BLOB, task BLOB);
CREATE INDEX loose_sources ON tasks (loose_source);
CREATE INDEX loose_targets ON tasks (loose_target);
CREATE TABLE folders (target BLOB PRIMARY KEY, folder BLOB);
"""
_TASKS_IN_ORDER = """
SELECT task, EXISTS (SELECT 1 FROM tasks WHERE loose_source = this.loose_target AND source != this.source)
    OR EXISTS (SELECT 1 FROM tasks WHERE loose_target = this.loose_target AND source != this.source)
FROM tasks AS this WHERE task IS NOT NULL ORDER BY source
"""


class ArchivePart(NamedTuple):
    """A .pxf file, or a folder of them, that a run checks or writes."""

    place: Named
    is_folder: bool
    by_name: bool  # Whether `decompress -o OUT` would restore it under its own name there, rather than as OUT.


class _Folder(NamedTuple):
    target: Named
    mirrors: Local | None = None
    times: tuple[int, int] | None = None  # Of the folder that it mirrors, before any file is removed from that.
    named: bool = False  # It is the output itself, which may have other uses.


class Plan:
    """The tasks of one run. With `on_cluster`, paths are absolute and files are opened by the workers alone."""

    def __init__(self, job: Job, on_cluster: bool = False, manifest: Named | None = None) -> None:
        self.job, self.on_cluster, self.manifest = job, on_cluster, manifest
        self.count = self.bytes = 0
        self.has_folders = False
        self.barren: list[Named] = []  # The input folders that held nothing to work on.
        self.archive: list[ArchivePart] = []
        self._met = 0
        self._database = sqlite3.connect("")
        self._database.executescript(_TABLES)

    def close(self) -> None:
        """Delete the database."""
        self._database.close()

    def scan(self, inputs: Sequence[str], output: str | None) -> Iterator[Outcome]:
        """Add the tasks for these inputs. Yields the outcomes of the files that get none."""
        sources = [place_at(address, self.on_cluster) for address in inputs]
        destination = None if output is None else place_at(output, self.on_cluster)
        return self.scan_places(sources, destination, (output or "").endswith(("/", os.sep)))

    def scan_places(
        self, sources: Sequence[Place], destination: Place | None, gathers: bool = False
    ) -> Iterator[Outcome]:
        """The same for places. With `gathers`, the destination is a folder even for one file."""
        gathers = gathers or len(sources) > 1 or _is_folder(destination)
        self._check(sources, destination, gathers)
        if isinstance(destination, Named):
            is_folder = gathers or _is_folder(sources[0])
            self.archive.append(ArchivePart(destination, is_folder, not is_folder))
        for source in sources:
            try:
                is_folder = _is_folder(source)
                if isinstance(source, Named) and self._is_spared(source, is_folder, destination):
                    yield Outcome(str(source), "left", message=reasons.OWNED)
                elif isinstance(source, Named) and is_folder:
                    self.has_folders, met = True, self._met
                    self.archive += [ArchivePart(source, True, len(sources) > 1)] * (destination is None)
                    yield from self._scan_folder(source, destination, len(sources) > 1)
                    self.barren += [source] * (self._met == met)
                elif self._selected(PurePosixPath(str(source).replace(os.sep, "/"))):
                    yield from self._add_named(source, destination, gathers)
                else:
                    yield Outcome(str(source), "left", message=reasons.NOT_SELECTED)
            except sqlite3.Error as error:
                raise PixfoldError(f"the list of files does not fit in TMPDIR: {error}") from error
            except Exception as error:  # The file systems behind URLs each have errors of their own.
                yield failure(source, error)

    def tasks(self) -> Iterator[Task]:
        """The tasks, by path."""
        for stored, contested in self._database.execute(_TASKS_IN_ORDER):
            yield dataclasses.replace(pickle.loads(stored), contested=bool(contested))

    def looks_for(self, name: str) -> bool:
        """Whether the patterns would let a scan find a file with this path below an input folder."""
        path = PurePosixPath(name)
        return self._selected(path) and not any(_matches(folder, self.job.exclude) for folder in path.parents[:-1])

    def prepare_folders(self) -> None:
        """Delete what killed runs left where this one will write, and close mirrors whose originals are closed."""
        for target, source, _, named in self._folders():
            target.clear_leftovers()
            if isinstance(target, Local) and source and not self.job.drop_attributes:
                with contextlib.suppress(OSError):
                    if not (named and any(target.entries())):
                        target.narrow(source)

    def finish_folders(self) -> None:
        """Give mirrored folders their originals' times, and create the empty ones where a whole tree is wanted."""
        for target, source, times, named in self._folders():
            if isinstance(target, Local) and source and times and not named:
                with contextlib.suppress(OSError):
                    if (self.job.everything or self.job.action == "decompress") and not self.job.include:
                        target.make_folder(source)
                    os.utime(target.path, ns=times)

    def _folders(self) -> Iterator[_Folder]:
        """Each folder that gets outputs, after those inside it."""
        for (stored,) in self._database.execute("SELECT folder FROM folders ORDER BY target DESC"):
            yield pickle.loads(stored)

    def _check(self, sources: Sequence[Place], destination: Place | None, gathers: bool) -> None:
        piped = any(not isinstance(place, Named) for place in (*sources, destination) if place)
        for_files = {
            "--rm": self.job.remove,
            "--scheduler": self.on_cluster,
            "--manifest": self.manifest is not None,
            "--min-saving": self.job.min_saving is not None,
            self.job.action: self.job.in_place,
        }
        if piped and any(for_files.values()):
            raise OptionError(f"{next(name for name, given in for_files.items() if given)} works on files, not pipes")
        if isinstance(destination, Named):
            destination.check_reachable()
        if destination and (gathers or _is_folder(sources[0])):
            if not isinstance(destination, Named):
                raise OptionError("only one file can go to a pipe")
            if destination.state() and not _is_folder(destination):
                raise OptionError(f"{destination}: the output for several files must be a folder")

    def _selected(self, path: PurePosixPath) -> bool:
        stem = None if self.job.action == "compress" else _stem(path.name)
        names = [path, path.with_name(stem)] if stem else [path]
        included = not self.job.include or any(_matches(name, self.job.include) for name in names)
        return included and not any(_matches(name, self.job.exclude) for name in names)

    def _is_spared(self, source: Named, is_folder: bool, destination: Place | None) -> bool:
        """Whether an input is, or is in, a program's folder that the run would harm. A shell may have named it."""
        if self.job.action != "compress" or self.job.program_folders:
            return False
        if self.job.remove:
            folders = folder_key(source if is_folder else source.parent)
            return any(map(is_owned, folders.replace(os.sep, "/").split("/")))
        return is_folder and destination is None and is_owned(source.name)

    def _add_named(self, source: Place, destination: Place | None, gathers: bool) -> Iterator[Outcome]:
        state = source.state(follow=True)
        if state is None and not self.job.remove:  # With --rm, an earlier run may have finished it.
            raise FileNotFoundError(errno.ENOENT, "no such file or folder")
        if self.job.action == "verify":
            target = None
        elif destination and not gathers:
            target = destination
        elif isinstance(source, Named):
            folder = destination if isinstance(destination, Named) else source.parent
            target = folder.child(self._output_name(source.name))
        elif destination is None and str(source) == "-":
            target = source
        else:
            raise OptionError("a pipe has no name to give its output; name that file with -o")
        reason = None
        if isinstance(source, Named):
            beside = isinstance(target, Named) and target.key == source.key + SUFFIX
            if self.job.action == "compress" and beside and _stem(source.name):  # As when `compress *` is run again.
                reason = reasons.COMPRESSED
            if destination is None and isinstance(stored := source if reason else target or source, Named):
                self.archive.append(ArchivePart(stored, False, True))
            reason = reasons.MANIFEST if self._is_manifest(source) else reason
            if self.job.remove:
                self._add_folder(None, source.parent)
        if reason:
            if self.job.force:  # It is still an input, which -f must not replace.
                row = os.fsencode(source.key), os.fsencode(_loosely(source.key))
                self._database.execute("INSERT OR IGNORE INTO tasks (source, loose_source) VALUES (?, ?)", row)
            yield Outcome(str(source), "left", bytes_in=state.size if state else 0, message=reason)
            return
        if isinstance(target, Named):
            self._add_folder(None, target.parent)
        yield from self._add(Task(source, target, state.size if state else 0, named=True))

    def _is_manifest(self, source: Named) -> bool:
        return bool(self.manifest and source.name == self.manifest.name and source.key == self.manifest.key)

    def _scan_folder(self, root: Named, destination: Place | None, keep_name: bool) -> Iterator[Outcome]:
        mirror = destination if isinstance(destination, Named) else root
        mirror = mirror.child(root.name) if keep_name and destination else mirror
        in_place = folder_key(mirror) == folder_key(root)
        outputs = folder_key(destination) if isinstance(destination, Named) else None
        whole_copy = self.job.everything and not (in_place or self.job.remove)
        spares_owned = self.job.action == "compress" and not (whole_copy or self.job.program_folders)
        waiting = [(root, mirror, PurePosixPath())]
        while waiting:
            folder, target, inside = waiting.pop()
            if self.job.action != "verify":
                self._add_folder(None if in_place else folder, target, named=target == destination)
            if self.job.remove:
                self._add_folder(None, folder)
            try:
                for name, state in folder.entries():
                    if is_partial(name):
                        continue
                    try:
                        source = folder.child(name)
                        if state.kind != "folder":
                            yield from self._add_found(source, target, state, inside / name, in_place)
                        elif _matches(inside / name, self.job.exclude):
                            yield Outcome(str(source), "left", message=reasons.NOT_SELECTED)
                        elif spares_owned and is_owned(name):
                            yield Outcome(str(source), "left", message=reasons.OWNED)
                        elif folder_key(source) != outputs:
                            waiting.append((source, target.child(name), inside / name))
                    except FileAccessError as error:  # A name that one of the two places cannot have.
                        yield failure(folder, error)
            except OSError as error:
                yield failure(folder, error)

    def _add_found(
        self, source: Named, folder: Named, state: State, inside: PurePosixPath, in_place: bool
    ) -> Iterator[Outcome]:
        images_only = self.job.action == "compress" and not self.job.everything
        deferred = self.on_cluster or self.job.update or not isinstance(source, Local)
        try:
            reason = self._reason_to_leave(source, state, inside, in_place)
            if not reason and images_only and not deferred:
                reason = why_not_taken(self.job, source)
        except OSError as error:
            yield failure(source, error)
            return
        if reason:
            yield Outcome(str(source), "left", bytes_in=state.size, message=reason)
        else:
            target = None if self.job.action == "verify" else folder.child(self._output_name(source.name))
            yield from self._add(Task(source, target, state.size, False, images_only and deferred))

    def _reason_to_leave(self, source: Named, state: State, inside: PurePosixPath, in_place: bool) -> str | None:
        if state.kind != "file":
            return reasons.LINK if state.kind == "link" else reasons.SPECIAL
        if self._is_manifest(source):
            return reasons.MANIFEST
        if not self._selected(inside):
            return reasons.NOT_SELECTED
        if self.job.action != "compress":
            return None if _stem(source.name) else reasons.NOT_COMPRESSED
        # In place, a .pxf file may be an earlier run's output, and a rerun must not wrap it again.
        return reasons.COMPRESSED if _stem(source.name) and (in_place or not self.job.everything) else None

    def _output_name(self, name: str) -> str:
        if self.job.in_place:
            return name
        if self.job.action == "compress":
            return name + SUFFIX
        if not (stem := _stem(name)):
            raise OptionError(f"the name does not end in {SUFFIX}, so name the output with -o")
        return f"{PurePosixPath(stem).stem}.{self.job.to}" if self.job.to else stem

    def _add_folder(self, source: Named | None, target: Named, named: bool = False) -> None:
        folder = _Folder(target)
        if isinstance(source, Local):
            with contextlib.suppress(OSError):
                status = source.path.stat()
                folder = _Folder(target, source, (status.st_atime_ns, status.st_mtime_ns), named)
        row = os.fsencode(folder_key(target)), pickle.dumps(folder)
        self._database.execute("INSERT OR IGNORE INTO folders VALUES (?, ?)", row)

    def _add(self, task: Task) -> Iterator[Outcome]:
        self._met += 1
        keys = [task.source.key, task.target.key if isinstance(task.target, Named) else None]
        columns = [key and os.fsencode(key) for key in (*keys, *(key and _loosely(key) for key in keys))]
        if self._database.execute("SELECT 1 FROM tasks WHERE source = ?", columns[:1]).fetchone():
            return
        try:
            self._database.execute("INSERT INTO tasks VALUES (?, ?, ?, ?, ?)", (*columns, pickle.dumps(task)))
        except sqlite3.IntegrityError:
            yield failure(task.source, OptionError(f"another input is also bound for {task.target}"))
        else:
            self.count += 1
            self.bytes += task.size


def _is_folder(place: Place | None) -> bool:
    try:
        state = place.state(follow=True) if place else None
    except Exception:  # Reading or writing there will say what is wrong.
        return False
    return state is not None and state.kind == "folder"


def folder_key(folder: Named) -> str:
    """What the keys of all places in a folder start with. It is the same for a link to the folder."""
    return folder.child("_").key[:-1]


def _stem(name: str) -> str | None:
    """What a .pxf file's name restores to."""
    stem = name.removesuffix(SUFFIX)
    return None if stem in (name, "", ".", "..") else stem


def _loosely(key: str) -> str:
    """Equal for names that a file system which ignores case and accents' encoding takes for one."""
    return unicodedata.normalize("NFD", key).casefold()


def _matches(path: PurePosixPath, patterns: tuple[str, ...]) -> bool:
    """A pattern with a slash is held against the path below the input folder, any other against the name."""
    stripped = (pattern.rstrip("/") for pattern in patterns)
    return any(fnmatch.fnmatchcase(str(path) if "/" in pattern else path.name, pattern) for pattern in stripped)
