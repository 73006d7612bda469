"""The commands that work through files: plan, run and report."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pixfold.batch.job import Action, Job, Outcome, Task
from pixfold.batch.manifest import Manifest
from pixfold.batch.plan import Plan
from pixfold.batch.pool import run_locally
from pixfold.batch.work import check_model_is_kept, failure
from pixfold.cli.options import take_limits
from pixfold.cli.report import Report
from pixfold.codecs.choice import check_device
from pixfold.errors import OptionError, PixfoldError
from pixfold.system.workers import thread_count


def run_batch(
    action: Action,
    inputs: tuple[str, ...],
    threads: int | None,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    output: str | None = None,
    stdout: bool = False,
    dry_run: bool = False,
    manifest: str | None = None,
    record: bool = False,
    **settings: Any,
) -> int:
    """Run a command, and return its exit status."""
    limits = take_limits(settings)
    job = Job(action=action, limits=limits, **settings)
    if stdout and output not in (None, "-"):
        raise OptionError("-c and -o name two different outputs")
    output = "-" if stdout or output == "/dev/stdout" else output
    _check_streams(job, inputs, output, as_json)
    _check_job(job, locally=scheduler is None)
    report = Report(job, verbosity=0 if quiet else 2 if verbose else 1, as_json=as_json, named=inputs)
    if record and manifest is None:
        raise OptionError("--record writes the file that --manifest names, which is missing")
    listed = None if manifest is None else Manifest(manifest, record or action == "compress", report.warn)
    plan = Plan(job, scheduler is not None, listed.place if listed else None)
    with contextlib.closing(plan), report:
        for outcome in plan.scan(inputs, output):
            report.add(outcome)
        for folder in plan.barren if action == "verify" or job.in_place else ():  # Such as a drive that is not mounted.
            report.add(failure(folder, PixfoldError(f"no .pxf file was found to {action}")))
        report.start(plan.count, plan.bytes, plan.has_folders)
        if dry_run:
            _estimate(job, plan, thread_count(threads), report)
        else:
            plan.prepare_folders()
            if listed:
                listed.begin(plan)
            for task, outcome in _run(job, plan, threads, scheduler, report):
                report.add(_entered(listed, action, record)(task, outcome) if listed else outcome, task)
            if listed:
                for outcome in _close_manifest(listed, action, record, report.totals.failures > 0):
                    report.add(outcome)
            plan.finish_folders()
    return int(report.totals.failures > 0)


def _entered(manifest: Manifest, action: Action, record: bool) -> Callable[[Task, Outcome], Outcome]:
    return manifest.note_output if action == "compress" else manifest.meet if record else manifest.compare


def _close_manifest(manifest: Manifest, action: Action, record: bool, failed: bool) -> Iterable[Outcome]:
    if action == "compress":
        return manifest.record_outputs()
    if not record:
        return manifest.missing()
    if failed:
        return [failure(manifest.place, PixfoldError("not written, since a file has failed"))]
    manifest.record_met()
    return []


def _run(
    job: Job, plan: Plan, threads: int | None, scheduler: str | None, report: Report
) -> Iterator[tuple[Task, Outcome]]:
    if scheduler is None:
        return run_locally(job, plan.tasks(), plan.count, thread_count(threads), report.advance)
    from pixfold.batch.cluster import run_on_cluster

    return run_on_cluster(job, plan.tasks(), scheduler, threads or 1)


def _estimate(job: Job, plan: Plan, threads: int, report: Report) -> None:
    from pixfold.batch.estimate import Estimator

    estimator = Estimator(job)
    for task, outcome in estimator.survey(plan.tasks()):
        report.add(outcome, task)
    cost = estimator.total(threads)
    report.estimate(round(cost.bytes), cost.seconds, min(threads, estimator.pieces))


def _check_streams(job: Job, inputs: tuple[str, ...], output: str | None, as_json: bool) -> None:
    to_stdout = job.action != "verify" and (output == "-" or (output is None and "-" in inputs))
    if to_stdout and as_json:
        raise OptionError("--json and the data cannot share standard output; name an output with -o")
    if to_stdout and sys.stdout.isatty() and not job.force:
        raise OptionError("binary data would go to a terminal; redirect it, or use -f")


def _check_job(job: Job, locally: bool) -> None:
    """Raise once, now, what every file would otherwise fail with."""
    if job.action == "compress":
        _ = job.choice
        check_model_is_kept(job)
    if locally:
        check_device(job.device)
