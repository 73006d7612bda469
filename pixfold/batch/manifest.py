"""A record of an archive's files, which outlasts `recompress` and `repair`.

A run changes it by reading it again under a claim, so runs that meet keep one another's lines. No line is changed
or dropped without a word.
"""

import contextlib
import dataclasses
import functools
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import BinaryIO

from pixfold.batch import claims
from pixfold.batch.addresses import place_at
from pixfold.batch.job import SUFFIX, Job, Outcome, Task
from pixfold.batch.locations import Local, Named, Pipe
from pixfold.batch.manifest_lines import Lines
from pixfold.batch.manifest_paths import Paths, listed
from pixfold.batch.plan import Plan
from pixfold.batch.work import failure, identity
from pixfold.container.summary import summarise
from pixfold.errors import OptionError, PixfoldError
from pixfold.system.attributes import UNKNOWN, Attributes
from pixfold.system.files import atomic_output, naming

_PATIENCE = 120  # seconds to wait for another run's writing
_REPLACING = b"# pixfold may be replacing: "


class Manifest:
    """The file at `address`. With `create`, there need be none yet. `tell` is for what its user must hear."""

    def __init__(self, address: str, create: bool, tell: Callable[[str], None]) -> None:
        place = place_at(address)
        if not isinstance(place, Named):
            raise OptionError("--manifest takes a file, not a pipe")
        self.place = Local(place.path.resolve()) if isinstance(place, Local) and place.path.is_symlink() else place
        self._tell = tell
        self._met: dict[str, str] = {}  # What this run has found under each path.
        self._written: dict[str, str] = {}  # What it has written or matched with its source, by the output's key.
        self._replacing: set[str] = set()
        self._private = False  # Whether not everybody may read the files that were met.
        with naming(str(place)):
            if not (create or self.place.state()):
                raise OptionError("no such manifest; verify --record writes one")
            lines = self._read()
        self.entries = lines.entries
        if lines.unread:
            more = f" and {len(lines.unread) - 1:,} more" * (len(lines.unread) > 1)
            tell(f"{place}: passed over line {lines.unread[0]}{more}: not a SHA-256 and a path")

    def begin(self, plan: Plan) -> None:
        """Find the run's place in the manifest, and note the listed files that it may replace.

        If it is stopped, those notes let the next run tell a new version from a swapped file.
        """
        self._plan, self._paths = plan, Paths(plan.archive, self.entries, _digest_of)
        if plan.job.action == "compress" and (plan.job.force or plan.job.update):
            for target in (task.target for task in plan.tasks() if isinstance(task.target, Named)):
                name = self._paths.name_of(target)
                if name in self.entries and self._holds(target, self.entries[name]):
                    self._replacing.add(name)
        if self._replacing:
            with self._rewriting() as (lines, _):
                lines.set_notes(_REPLACING, lines.notes(_REPLACING) | self._replacing)

    def meet(self, task: Task, outcome: Outcome) -> Outcome:
        """Note a file of the archive. Its outcome becomes a failure if another has the same path."""
        assert isinstance(task.source, Named)
        name = self._name_of(task.source, outcome.digest)
        if name in self._met:
            return failure(task.source, PixfoldError(f"another input is also {name} in the manifest"))
        self._met[name] = outcome.digest or ""
        self._private = self._private or (not self.entries and _is_private(task.source))
        return outcome

    def compare(self, task: Task, outcome: Outcome) -> Outcome:
        """A verified file's outcome, as a failure if the manifest has other contents for it or none."""
        assert isinstance(task.source, Named)
        outcome, expected = self.meet(task, outcome), self.entries.get(self._name_of(task.source, outcome.digest))
        if outcome.status != "done" or expected == outcome.digest:
            return outcome
        what = "new: it is not in" if expected is None else "changed: it holds another file than in"
        return dataclasses.replace(outcome, status="failed", message=f"{task.source}: {what} {self.place}")

    def missing(self) -> Iterator[Outcome]:
        """A failure for each entry that `compare` should have met."""
        for name in sorted({*self._unmet(), *self._not_expanded()}):
            yield Outcome(name + SUFFIX, "failed", message=f"{name}{SUFFIX}: missing: it is in {self.place}")

    def record_met(self) -> None:
        """Make the files that were met the whole record of what the run was given."""
        with self._rewriting() as (lines, entries):
            for name in self._unmet():
                if entries.get(name) == self.entries[name]:
                    self._tell(
                        f"{name}{SUFFIX}: missing, so its line is dropped from {self.place}: {entries.pop(name)}"
                    )
            for name, digest in self._met.items():
                if entries.get(name) == self.entries.get(name):  # Otherwise another run knows better.
                    self._enter(entries, name, digest)
            lines.set_notes(_REPLACING, lines.notes(_REPLACING) - self._met.keys())

    def note_output(self, task: Task, outcome: Outcome) -> Outcome:
        """Note a file that `compress` has written or has matched with its source."""
        if outcome.digest and task.target:
            self._written[task.target.key] = outcome.digest
        return outcome

    def record_outputs(self) -> list[Outcome]:
        """Add all the .pxf files where `compress` has written, those of a killed run too. Returns the failures.

        A line changes only if its file was replaced on purpose, so that one which was lost or swapped is still noticed.
        """
        with naming(str(self.place)):
            lines = self._read()
        if not self.entries:  # Another run may have begun the manifest meanwhile.
            self._paths = Paths(self._plan.archive, lines.entries, _digest_of)
        self.entries, replacing = lines.entries, lines.notes(_REPLACING) | self._replacing
        failures = [outcome for outcome in self._meet_outputs(replacing) if outcome.status == "failed"]
        with self._rewriting() as (lines, entries):
            for name, digest in self._met.items():
                now, known = entries.get(name), self.entries.get(name)
                if now is None or (now == known and name in replacing):
                    self._enter(entries, name, digest)
                elif digest not in (now, known):
                    cause = f"changed: {self.place} lists another file under this path, and that line stays"
                    message = f"{name}{SUFFIX}: {cause}; verify --record replaces it"
                    failures.append(Outcome(name + SUFFIX, "failed", message=message))
            lines.set_notes(_REPLACING, lines.notes(_REPLACING) - self._met.keys())
        return failures

    def _meet_outputs(self, replacing: set[str]) -> Iterator[Outcome]:
        with contextlib.closing(Plan(Job(action="verify"))) as plan:
            for _ in plan.scan_places([part.place for part in self._plan.archive], None):
                pass  # What is not there has been reported by the run itself.
            for task in plan.tasks():
                assert isinstance(task.source, Named)
                name = self._paths.name_of(task.source)
                try:
                    digest = self._written.get(task.source.key) or (name not in replacing and self.entries.get(name))
                    digest = digest or identity(summarise(task.source.ranged()))
                    yield self.meet(task, Outcome(str(task.source), "done", digest=digest))
                except (OSError, PixfoldError) as error:
                    yield failure(task.source, error)

    def _enter(self, entries: dict[str, str], name: str, digest: str) -> None:
        if entries.get(name, digest) != digest:
            self._tell(f"{name}{SUFFIX}: changed, so its line is replaced in {self.place}; it was {entries[name]}")
        entries[name] = digest

    def _name_of(self, file: Named, digest: str | None) -> str:
        """A file's path, as spelled on the system that listed it if that has other accents or slashes."""
        name = self._paths.name_of(file)
        if name in self.entries or not digest:
            return name
        return self._spellings.get((_respelled(name), digest), name)

    @functools.cached_property
    def _spellings(self) -> dict[tuple[str, str], str]:
        odd = ((name, digest) for name, digest in self.entries.items() if "\\" in name or not name.isascii())
        return {(_respelled(name), digest): name for name, digest in odd}

    def _unmet(self) -> list[str]:
        unmet = (name for name in self.entries if name not in self._met)
        return [name for name in unmet if self._paths.covers(name, self._plan.looks_for)]

    def _not_expanded(self) -> Iterable[str]:
        """The entries below whatever has gone from among several inputs, since `archive/*` cannot name that."""
        if len(self._plan.archive) < 2 or not self._paths.roots:
            return ()
        there = {listed(name, root) for root in self._paths.roots.values() for name, _ in root.entries()}
        unmet = (name for name in self.entries if name not in self._met and self._plan.looks_for(name + SUFFIX))
        return (name for name in unmet if (name + SUFFIX).partition("/")[0] not in there)

    @staticmethod
    def _holds(target: Named, digest: str) -> bool:
        """Whether a file is the listed one, as far as its header can still say."""
        return (found := _digest_of(target)) == digest or (found is None and target.state() is not None)

    def _read(self) -> Lines:
        return Lines(b"".join(self.place.chunks()) if self.place.state() else b"")

    @contextlib.contextmanager
    def _rewriting(self) -> Iterator[tuple[Lines, dict[str, str]]]:
        """The file as it is now, and its entries to change. It is then written, whole or not at all."""
        place = self.place
        with naming(str(place)):
            if isinstance(place, Local):
                place.parent.make_folder(None)
                place.parent.clear_leftovers()
            with claims.alone(place, _PATIENCE):
                lines, exists = self._read(), place.state()
                yield lines, (entries := dict(lines.entries))
                output: AbstractContextManager[BinaryIO]
                if isinstance(place, Local):
                    like = Attributes(mode=0o600) if self._private and not exists else UNKNOWN
                    output = atomic_output(place.path, True, like, may_open=True)
                else:
                    output = place.write(True, place if exists else Pipe())
                with output as file:
                    file.write(lines.text(entries))


def _digest_of(file: Named) -> str | None:
    try:
        return identity(summarise(file.ranged()))
    except (OSError, PixfoldError):
        return None


def _is_private(file: Named) -> bool:
    with contextlib.suppress(OSError):
        return isinstance(file, Local) and not (file.attributes().safe_mode(UNKNOWN) & 4 and file.folder_modes()[0] & 4)
    return False


def _respelled(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")
