"""One file's work. Whatever happens, and whenever it is killed, the source or a checked output is on the disk."""

import contextlib
import dataclasses
import errno
import os
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from pixfold.batch.job import SUFFIX, TOO_LITTLE, WAS_DAMAGED, Job, Outcome, Status, Task
from pixfold.batch.locations import Local, Named, Place, State
from pixfold.batch.removal import check_no_writer, remove_source
from pixfold.batch.rewriting import (
    Rewriter,
    TooLittleSavedError,
    check_saving,
    keep_appended,
    keep_numbered,
    replacing,
    saves_enough,
)
from pixfold.batch.selection import may_be_outdated, why_left
from pixfold.codecs.choice import ModelPath
from pixfold.container.digests import buffer_chunks, measure
from pixfold.container.header import Content
from pixfold.container.known_answers import prove
from pixfold.container.mending import Payload
from pixfold.container.packing import pack, read_back
from pixfold.container.parity import basis_points
from pixfold.container.reader import Reader
from pixfold.container.summary import Info, summarise
from pixfold.container.upkeep import REPAIRABLE, check_intact, check_readable
from pixfold.errors import (
    DamagedFileError,
    FileAccessError,
    MissingModelError,
    OptionError,
    PixfoldError,
    VerificationError,
)
from pixfold.formats.detect import split_file
from pixfold.formats.recipe import SplitContext
from pixfold.parts import Buffer
from pixfold.system.files import CHANGED, OWN_SOURCE, naming
from pixfold.system.maps import check_read
from pixfold.system.scratch import temporary_file
from pixfold.system.sources import Source
from pixfold.system.workers import Progress

_ONLY_COPY = "it may be the only copy of {} version, so move it away first"
_UPDATE = _ONLY_COPY.format("an earlier") + ", or use --update, which gives it a numbered name"


def run_task(job: Job, task: Task, threads: int = 1, progress: Progress | None = None) -> Outcome:
    """Do a task. A failure is an outcome too, so that one bad file does not stop the rest."""
    try:
        with naming(str(task.source)):
            return _Work(dataclasses.replace(job, threads=threads), task, progress).run()
    except Exception as error:
        return failure(task.source, error)


def finished_before(job: Job, task: Task) -> bool:
    """Whether the output is there already, judged by hash. Raises if another file is in its way."""
    work = _Work(dataclasses.replace(job, remove=False, threads=1), task, None)
    return bool(task.target and task.target.state() and work.finished(work.load(), task.target))


def failure(place: Place, error: Exception) -> Outcome:
    """The outcome of an error, as one line that starts with a file's name."""
    if isinstance(error, PixfoldError):
        cause = str(error)
    elif isinstance(error, OSError):
        cause = (error.strerror or str(error)).lower()
    elif isinstance(error, MemoryError):
        cause = "out of memory; try fewer threads with -j"
    else:
        cause = f"unexpected {type(error).__name__}: {str(error).partition(chr(10))[0]}"
    has_name = isinstance(error, FileAccessError) or cause.startswith(f"{place}: ")
    return Outcome(str(place), "failed", message=cause if has_name else f"{place}: {cause}")


def check_model_is_kept(job: Job) -> None:
    """Raise if removing sources would leave files that need a model which `decompress` will not find by itself."""
    if job.action == "compress" and job.remove and not job.embed_model and (model := job.choice.own_model):
        from pixfold.onnx.store import find_model, model_folder

        try:
            find_model(model.id)
        except MissingModelError:
            advice = f"add --embed-model, or copy {job.model} to {model_folder()}"
            raise OptionError(f"--rm would leave files that only this model opens: {advice}") from None


def identity(info: Info) -> str:
    """The restored file's SHA-256. An array has only a short hash of its items, so its dtype and shape are added."""
    if info.format != "array":
        return info.sha256
    return f"array:{info.sha256}:{info.parts[0].dtype.str}:{'x'.join(map(str, info.parts[0].shape))}"


class _InTheWayError(FileAccessError):
    """Another file has an output's name."""


@dataclasses.dataclass
class _Work:
    job: Job
    task: Task
    progress: Progress | None
    opened: State | None = None  # Of the source, or of the file that it links to, when it was read.
    found: State | None = None  # Of the file that had the output's name, when that was read.
    outdated: Source | None = None  # That file, if --update is to replace it.

    def run(self) -> Outcome:
        source, target = self.task.source, self.task.target
        before = source.state()
        self.opened = source.state(follow=True) if before and before.kind == "link" else before
        if reason := why_left(self.job, self.task, before):
            if not (self.job.update and may_be_outdated(self.job, self.task)):
                return Outcome(str(source), "left", bytes_in=self.task.size, message=reason)
            self.job = dataclasses.replace(self.job, remove=False)
        if target is None:
            with self._blaming_changes():
                return self._verify(source.source())
        if self.job.in_place:
            assert isinstance(source, Named)
            blob = source.source()
            rewriter = Rewriter(self.job, source, before or State("special"), blob, self.progress)
            return rewriter.repair() if self.job.action == "repair" else rewriter.recompress()
        if before is None:
            return self._already_removed(target)
        self._check_pair(before, target)
        if self.job.remove and isinstance(source, Named):
            check_no_writer(source)  # Or half a file would get an output, which would be in the next run's way.
        data = self.load()
        check_model_is_kept(self.job)
        try:
            with self._blaming_changes():
                if earlier := self.finished(data, target):
                    outcome = self._brought_up(earlier, target)
                elif isinstance(data, Source):
                    outcome = self._decompress(data, target)
                else:
                    outcome = self._compress(data, target)
        except TooLittleSavedError:
            return Outcome(str(source), "left", bytes_in=len(data), message=TOO_LITTLE)
        except DamagedFileError as error:
            if not (self.job.salvage and isinstance(data, Source)):
                raise
            from pixfold.batch.salvage import salvage

            return salvage(self.job, self.task, data, error)
        if not (self.job.remove and saves_enough(self.job, outcome.bytes_in, outcome.bytes_out)):
            return outcome
        assert isinstance(source, Named) and isinstance(target, Named)
        if isinstance(data, Source):
            outcome = dataclasses.replace(outcome, message=keep_appended(self.job, source, Payload(data)))
        del data  # Windows cannot remove a file that is still mapped.
        remove_source(self.job, source, before, target, lambda: self._hold_the_same(source, target))
        return dataclasses.replace(outcome, removed=True)

    def load(self) -> Buffer | Source:
        """An original to compress, or a .pxf file to restore."""
        return self.task.source.read() if self.job.action == "compress" else self.task.source.source()

    def finished(self, data: Buffer | Source, target: Place) -> Outcome | None:
        """The outcome if an earlier run wrote this output, None if it is still to be written."""
        if (existing := self._existing(target)) is None:
            return None
        if not isinstance(data, Source):
            try:
                self._check_holds(data, existing, target)
            except _InTheWayError:
                if self.task.contested or not self.job.update:
                    raise
                self.outdated = existing
                return None
            return self._outcome("skipped", summarise(existing), len(data), len(existing))
        check_readable(reader := self._reader(data, self.job.model))  # Or its damage would pass unnoticed.
        if measure(existing.chunks()) != self._expected(reader):
            raise self._in_the_way(target, " and differs", _ONLY_COPY.format("another"))
        return self._outcome("skipped", summarise(data), len(data), len(existing))

    def _brought_up(self, earlier: Outcome, target: Place) -> Outcome:
        """An earlier run's output gets this run's parity and its source's present attributes.

        Without `--rm` it is only closed to those who cannot read the source: a user may have changed it on purpose.
        """
        if self.job.action != "compress":
            return earlier
        source = self.task.source
        assert isinstance(target, Named) and self.found
        if self.job.remove:
            check_saving(self.job, earlier.bytes_in, earlier.bytes_out)
        with naming(str(target)):
            if self.job.parity and basis_points(summarise(target.ranged()).parity) < basis_points(self.job.parity):
                reading = dataclasses.replace(self.job, model=None, embed_model=False)
                size = Rewriter(reading, target, self.found, target.source()).add_parity().bytes_out
                earlier = dataclasses.replace(earlier, bytes_out=size, message="parity added")
            if self.job.remove and isinstance(source, Named) and source.lost_to(target):
                target.take_attributes(source)
            elif not self.job.drop_attributes:
                target.narrow(source)
        return earlier

    @property
    def _overwrite(self) -> bool:
        return self.job.force and not self.task.contested

    def _outcome(self, status: Status, info: Info, read: int, written: int) -> Outcome:
        source, target = str(self.task.source), str(self.task.target) if self.task.target else None
        return Outcome(source, status, target, read, written, info.format, notes=info.notes, digest=identity(info))

    def _reader(self, blob: Source, model: ModelPath | None) -> Reader:
        return Reader(blob, dataclasses.replace(self.job, model=model, embed_model=False), self.progress, warn=False)

    def _check_unchanged(self) -> None:
        with naming(str(self.task.source)):
            now = self.task.source.state(follow=True)
        if not (now and self.opened and now.version == self.opened.version):
            raise VerificationError(CHANGED)

    @contextlib.contextmanager
    def _blaming_changes(self) -> Iterator[None]:
        """If the source has changed, that is the cause of whatever goes wrong inside."""
        try:
            yield
        except Exception:
            self._check_unchanged()
            raise

    def _check_pair(self, before: State, target: Place) -> None:
        if self.job.remove and before.kind != "file":
            raise OptionError("--rm removes only regular files, and this is a link or a special file")
        same_file = isinstance(target, Local) and self.opened and target.state(follow=True) == self.opened
        if isinstance(target, Named) and (same_file or target.key == self.task.source.key):
            raise OptionError(OWN_SOURCE)

    def _existing(self, target: Place) -> Source | None:
        """The contents of a file that has the output's name, unless it is to be replaced."""
        if (self._overwrite and not self.job.update) or not isinstance(target, Named):
            return None
        with naming(str(target)):
            self.found = target.state()
            return target.source() if self.found and self.found.kind == "file" else None

    def _in_the_way(self, target: Place, what: str, advice: str = "use -f to replace it") -> FileAccessError:
        advice = "another file of this run has a like name" if self.task.contested else advice
        return _InTheWayError(f"{target}: already exists{what}; {advice}")

    def _already_removed(self, target: Place) -> Outcome:
        """A killed run, or a cluster's worker that died, may have finished this file without saying so."""
        source, found = self.task.source, target.state()
        names = [place.name for place in (source, target) if isinstance(place, Named)]
        paired = len(names) == 2 and min(names) + SUFFIX == max(names)
        if not (self.job.remove and paired and found and found.kind == "file"):
            raise FileNotFoundError(errno.ENOENT, "no such file or folder")
        if self.job.action == "compress":
            with naming(str(target)):
                check_intact(self._reader(target.source(), None))
        return Outcome(str(source), "skipped", str(target), bytes_out=found.size)

    def _verify(self, blob: Source) -> Outcome:
        reader, info = self._reader(blob, self.job.model), summarise(blob)
        if self.job.quick:
            check_readable(reader)
        size = info.original_size if self.job.quick else sum(map(len, reader.restore()))
        self._check_unchanged()
        outcome = self._outcome("done", info, len(blob), size)
        if reader.payload.damaged:  # It still restores, but a check that passed would leave it to rot further.
            return dataclasses.replace(outcome, status="failed", mended=True, message=f"{outcome.source}: {REPAIRABLE}")
        return outcome

    def _compress(self, data: Buffer, target: Place) -> Outcome:
        job, earlier, message = self.job, None, ""
        output = target.write(self._overwrite, self.task.source, job.drop_attributes)
        if isinstance(target, Named) and (self._overwrite or self.outdated is not None):
            output = replacing(job, target, None if self.outdated is None else self.found, self.task.source)
        if self.outdated is not None:
            parity, message = self._condition(self.outdated)
            job = dataclasses.replace(job, parity=max(job.parity, parity)) if job.keep_parity else job
        with output as file:
            info = pack(file, data, job, self.progress, from_disk=job.remove)
            self._check_unchanged()
            if not may_be_outdated(job, self.task):
                check_saving(job, len(data), info.compressed_size)
            if isinstance(target, Named) and self.outdated is not None and not self._overwrite:
                earlier = str(keep_numbered(job, target, self.found, self.outdated)[0])
        outcome = self._outcome("done", info, len(data), info.compressed_size)
        return dataclasses.replace(outcome, earlier=earlier, message=message)

    def _condition(self, outdated: Source) -> tuple[float, str]:
        """The parity of an output that is about to be replaced, and a word on any damage to it."""
        parity = 0.0
        try:
            parity = Payload(outdated, salvage=True).parity
            check_intact(self._reader(outdated, None))
        except DamagedFileError:
            return parity, WAS_DAMAGED
        return parity, ""

    def _check_holds(self, data: Buffer, blob: Source, target: Place) -> None:
        """Raise unless an existing output holds `data`. Before a removal its hash is not enough: it is decoded."""
        try:
            header = Payload(blob).header()[0]
        except DamagedFileError as error:
            raise self._in_the_way(target, f" ({error})") from None
        chunks: Iterable[Buffer] = buffer_chunks(data)
        if self.job.pixels and header.content == Content.PIXELS:
            chunks = split_file(data, SplitContext(self.job.limits, pixels=True)).recipe.join()
        elif header.content == Content.PIXELS:
            raise self._in_the_way(target, " and holds pixels only", _ONLY_COPY.format("an earlier"))
        digest = measure(chunks)[0]
        check_read(data)
        if digest != header.digest:
            raise self._in_the_way(target, " and holds another file", _UPDATE)
        try:
            check_intact(self._reader(blob, None))
            if self.job.remove and isinstance(target, Named):
                target.settle()
                for _ in self._reader(blob, None).restore():
                    pass
        except (DamagedFileError, MissingModelError) as error:
            raise self._in_the_way(target, f" ({error})") from None

    def _decompress(self, blob: Source, target: Place) -> Outcome:
        reader = self._reader(blob, self.job.model)
        with target.write(self._overwrite, self.task.source, self.job.drop_attributes) as file:
            self._restore(reader, file)
            size = file.seek(0, os.SEEK_END)
            self._check_unchanged()
        return dataclasses.replace(
            self._outcome("done", summarise(blob), len(blob), size), mended=reader.payload.damaged
        )

    def _restore(self, reader: Reader, file: BinaryIO) -> None:
        if self.job.to:
            from pixfold.container.pictures import write_pictures

            write_pictures(reader, self.job.to, self.job.index, file)
        else:
            file.writelines(reader.restore())

    def _expected(self, reader: Reader) -> tuple[bytes, int]:
        """The SHA-256 and length of what decompressing writes: from the header where that holds them."""
        if self.job.to is None:
            header = reader.header
            return measure(reader.restore()) if header.content == Content.ARRAY else (header.digest, header.size)
        with temporary_file() as file:
            self._restore(reader, file)
            return measure(read_back(file, from_disk=False).chunks())

    def _hold_the_same(self, source: Named, target: Named) -> bool:
        """Whether the two files, read afresh by their names, are still an original and its intact compressed form."""
        compressing = self.job.action == "compress"
        original, packed = (source, target) if compressing else (target, source)
        with naming(str(target)):
            target.settle()
        found = measure(original.chunks())
        try:
            reader = self._reader(packed.source(), self.job.model)
            prove(reader)
            if compressing:
                check_intact(reader)
            return found == self._expected(reader)
        except DamagedFileError:
            return False
