"""Which files a run takes, as far as their contents and their outputs decide that."""

from pixfold.batch.job import HARD_LINKED, HOLDER, NOT_AN_IMAGE, Job, Task
from pixfold.batch.locations import Named, State
from pixfold.formats.detect import SIGNATURE_BYTES, counts_as_image, may_hold_pictures


def is_image(source: Named) -> bool:
    """Whether a file starts like one of the formats that pixfold models."""
    return counts_as_image(source.read_start(SIGNATURE_BYTES), source.name)


def why_not_taken(job: Job, source: Named) -> str | None:
    """The reason to leave a file that was found in a folder, without --all, and that the patterns have selected."""
    start = source.read_start(SIGNATURE_BYTES)
    if counts_as_image(start, source.name):
        return None
    if may_hold_pictures(start, source.name):
        return None if job.include else HOLDER
    return NOT_AN_IMAGE


def why_left(job: Job, task: Task, state: State | None) -> str | None:
    """The reason not to do a task, whose source is in this state."""
    if task.images_only and isinstance(task.source, Named) and state and (reason := why_not_taken(job, task.source)):
        return reason
    frees_nothing = job.action == "compress" and job.remove and state and state.kind == "file" and state.names > 1
    return HARD_LINKED if frees_nothing else None


def may_be_outdated(job: Job, task: Task) -> bool:
    """Whether an earlier output must be brought up to date even if its source would now be left alone."""
    return (job.update or job.force) and isinstance(task.target, Named) and task.target.state() is not None
