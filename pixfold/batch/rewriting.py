"""Replacing a .pxf file that may be the only copy. At every moment its name holds the old file or a checked new one."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from pixfold.batch.job import HARD_LINKED, SUFFIX, TOO_LITTLE, Job, Outcome
from pixfold.batch.locations import Local, Named, Place, State
from pixfold.batch.removal import check_nothing_lost
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.registry import LEVELS
from pixfold.container.digests import measure
from pixfold.container.known_answers import prove
from pixfold.container.mending import SALVAGE, Payload
from pixfold.container.packing import read_back
from pixfold.container.parity import basis_points
from pixfold.container.reader import Reader
from pixfold.container.summary import summarise
from pixfold.container.upkeep import (
    check_intact,
    check_readable,
    new_codecs,
    recoded,
    same_payload,
    write_recoded,
    write_repaired,
)
from pixfold.errors import DamagedFileError, OptionError, VerificationError
from pixfold.system.attributes import attributes_of, give
from pixfold.system.files import CHANGED
from pixfold.system.sources import Source
from pixfold.system.workers import Progress

_PADDING = b"\0\xff\x1a \t\r\n"


class TooLittleSavedError(Exception):
    """Abandons an output that is not worth having."""


def saves_enough(job: Job, before: int, after: int) -> bool:
    """Whether these sizes satisfy `--min-saving`."""
    return job.min_saving is None or 100 * (before - after) >= job.min_saving * before


def check_saving(job: Job, before: int, after: int) -> None:
    """Raise TooLittleSavedError unless they do."""
    if not saves_enough(job, before, after):
        raise TooLittleSavedError


@contextlib.contextmanager
def replacing(job: Job, place: Named, before: State | None, like: Place) -> Iterator[BinaryIO]:
    """A file that takes this name from another, under the lock of a removal.

    With `before`, the other must still be in that state: otherwise a newer output, whose source may be gone already,
    could give way to an older one. Without, as for -f, the lock only keeps this write out of such a check.
    """
    with contextlib.ExitStack() as until_replaced, place.write(True, like, job.drop_attributes) as file:
        yield file
        if before:
            # A run that relies on the file loses nothing by a mere rewriting.
            until_replaced.enter_context(place.changing() if like == place else place.removing())
            if place.state() != before:
                raise VerificationError(CHANGED)
        elif (found := place.state()) and found.kind == "file":
            with contextlib.suppress(PermissionError):  # A file that cannot be read can still be replaced.
                until_replaced.enter_context(place.removing())


def keep_numbered(job: Job, place: Named, before: State | None, blob: Source) -> tuple[Named, bool]:
    """A checked copy beside a file, as photo.~1~.jpg.pxf, and whether it is new: a killed run may have made it."""
    stem = place.name.removesuffix(SUFFIX)
    original, expected = PurePosixPath(stem or "_"), measure(blob.chunks())
    for number in itertools.count(1):
        restored = f"{original.stem}.~{number}~{original.suffix}"
        copy = place.parent.child(restored + place.name.removeprefix(stem))
        if found := copy.state():
            if found.kind == "file" and found.size == len(blob) and _holds(copy, expected):
                return copy, False
        elif not place.parent.child(restored).state():  # Or it would be in the way of that file's output.
            break
    with copy.write(False, place, job.drop_attributes) as file:
        file.writelines(blob.chunks())
        if place.state() != before:  # The copy may be a mixture of two files.
            raise VerificationError(CHANGED)
    if not _holds(copy, expected):
        raise VerificationError(f"{copy} does not read back as it was written, so {place} is not replaced")
    return copy, True


def keep_appended(job: Job, place: Named, payload: Payload) -> str:
    """Before a file goes, save whatever was added to its end, unless that is only padding. Says where, if anywhere."""
    if not any(bytes(chunk).strip(_PADDING) for chunk in payload.appended.chunks()):
        return ""
    copy, expected = place.parent.child(f"{place.name}.appended"), measure(payload.appended.chunks())
    if not (copy.state() and _holds(copy, expected)):
        with copy.write(False, place, job.drop_attributes) as file:
            file.writelines(payload.appended.chunks())
    return f"what had been added to its end is in {copy}"


def _holds(place: Named, expected: tuple[bytes, int]) -> bool:
    return place.measure_back() == expected


class Rewriter:
    """One .pxf file, as it was found in the state `before`."""

    def __init__(self, job: Job, place: Named, before: State, blob: Source, progress: Progress | None = None) -> None:
        if before.kind != "file":
            raise OptionError("only a regular file is rewritten in place, and this is a link or a special file")
        self.job, self.place, self.before, self.blob, self.progress = job, place, before, blob, progress

    def repair(self) -> Outcome:
        """Rewrite the file if its parity has damage to mend."""
        try:
            old = self._reader(self.blob)
            check_readable(old)
        except DamagedFileError as error:
            if str(error).endswith(SALVAGE):
                raise
            raise DamagedFileError(f"{error}, and no parity is found to repair it with; {SALVAGE}") from error
        if not old.payload.damaged:
            return self._skipped()
        with old.payload.past_repair():
            for _ in old.restore():  # The hash is the proof that the mending is right.
                pass
        return self._replace(old, lambda file: write_repaired(old, file))

    def recompress(self) -> Outcome:
        """Rewrite the file if the job would change a codec or the parity."""
        job, old = self.job, self._reader(self.blob)
        check_readable(old)
        choice = CodecChoice(job.level, job.codec, None, job.device)
        level = job.level if job.level in LEVELS else None
        codecs = {} if job.keep_level else new_codecs(old, choice, only_named=bool(job.codec) and level is None)
        parity = old.payload.parity if job.keep_parity else job.parity
        due = old.payload.damaged or basis_points(parity) != basis_points(old.payload.parity)
        if not (codecs or due):
            return self._skipped()
        if self.before.names > 1:
            return self.repair() if old.payload.damaged else self._left(HARD_LINKED)
        codings, would_grow = recoded(old, codecs, choice, level)
        if not (codings or due):
            return self._left(TOO_LITTLE) if would_grow else self._skipped()

        def write(file: BinaryIO) -> None:
            write_recoded(old, codings, parity, file)
            check_saving(job, len(self.blob), file.seek(0, os.SEEK_END))

        try:
            return self._replace(old, write)
        except TooLittleSavedError:
            return self.repair() if old.payload.damaged else self._left(TOO_LITTLE)

    def add_parity(self) -> Outcome:
        """Give an earlier run's output, which has been checked, the job's parity."""
        old = self._reader(self.blob)
        return self._replace(old, lambda file: write_recoded(old, [], self.job.parity, file))

    def _reader(self, blob: Source) -> Reader:
        return Reader(blob, dataclasses.replace(self.job, embed_model=False), self.progress, warn=False)

    def _skipped(self) -> Outcome:
        name, size = str(self.place), len(self.blob)
        return Outcome(name, "skipped", name, size, size, summarise(self.blob).format)

    def _left(self, reason: str) -> Outcome:
        return Outcome(str(self.place), "left", bytes_in=len(self.blob), message=reason)

    def _replace(self, old: Reader, write: Callable[[BinaryIO], None]) -> Outcome:
        spare, made, before = None, False, self._skipped()
        with replacing(self.job, self.place, self.before, self.place) as file:
            write(file)
            written = self._check(old, read_back(file))
            message = keep_appended(self.job, self.place, old.payload)
            if isinstance(self.place, Local):
                give(new := Path(file.name), attributes := self.place.attributes())
                check_nothing_lost(self.job, attributes.missing_from(attributes_of(new)), "its new form")
            else:  # A store can be read back only under the final name, so the old file needs another until then.
                spare, made = keep_numbered(self.job, self.place, self.before, self.blob)
                self._check_spare(spare, made)
        if spare and not _holds(self.place, written):
            raise VerificationError(f"it does not read back as it was written; the earlier file is {spare}")
        if spare and made:
            spare.remove()
        return dataclasses.replace(
            before, status="done", bytes_out=written[1], mended=old.payload.damaged, message=message
        )

    def _check_spare(self, spare: Named, made: bool) -> None:
        """The copy shows what the new form would lack."""
        if made and (lost := self.place.lost_to(spare)) and not self.job.drop_attributes:
            spare.remove()
            check_nothing_lost(self.job, lost, "its new form")

    def _check(self, old: Reader, blob: Source) -> tuple[bytes, int]:
        """The hash and length of a new file. Raises unless it is intact and holds what the old one does."""
        try:
            new = self._reader(blob)
            check_intact(new)
            if dataclasses.replace(new.header, parts=old.header.parts, copies=old.header.copies) != old.header:
                raise DamagedFileError("its header describes another file")
            if changed := not same_payload(old, new):
                prove(new)
            if changed or old.payload.damaged:
                for _ in new.restore():
                    pass
        except DamagedFileError as error:
            raise VerificationError(f"its new form does not decode to the original ({error}), so it stays") from error
        return measure(blob.chunks())
