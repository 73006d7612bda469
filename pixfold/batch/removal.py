"""Removing a source, once nothing of it would be lost."""

import time
from collections.abc import Callable

from pixfold.batch.job import Job
from pixfold.batch.locations import Named, State
from pixfold.errors import VerificationError
from pixfold.system.attributes import DROP

_LONGEST_REMOVAL = 600  # seconds; well short of the time after which a claim lapses


def check_no_writer(source: Named) -> None:
    """Raise if the source may not be complete yet."""
    if source.has_writer():
        raise VerificationError("another program has it open for writing, so it stays")


def check_nothing_lost(job: Job, lost: list[str], output: object) -> None:
    """Raise if a file would go although its output lacks these of its attributes."""
    if lost and not job.drop_attributes:
        raise VerificationError(f"{output} does not have its {', '.join(lost)}, so it stays; {DROP}")


def remove_source(job: Job, source: Named, before: State, target: Named, hold_the_same: Callable[[], bool]) -> None:
    """Remove a source that is still in the state `before`. `hold_the_same` reads both files afresh."""
    checked = target.state()
    same, began = hold_the_same(), time.time()
    # A run in the other direction has checked the same two files, and is about to remove the other one.
    with target.keeping(), source.removing():
        if not same or checked is None or target.state() != checked:
            raise VerificationError(f"it does not match {target} when both are read again, so it stays")
        check_nothing_lost(job, source.lost_to(target), target)
        check_no_writer(source)
        if source.state() != before:
            raise VerificationError(f"it changed while {target} was being written, so it stays")
        if time.time() - began > _LONGEST_REMOVAL:
            raise VerificationError("the run was held up just before removing it, so it stays")
        source.remove()
