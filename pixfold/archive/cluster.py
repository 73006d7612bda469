"""Tasks on a Dask cluster. Only names and outcomes travel: each worker reads and writes its files itself."""

import dataclasses
import itertools
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from pixfold.archive.job import Job, Outcome, Task
from pixfold.archive.work import failure, run_task
from pixfold.errors import PixfoldError
from pixfold.extras import require

TASKS_A_THREAD = 4  # Enough in flight to hide the scheduler's delay.
FEWEST_IN_FLIGHT = 16
RECOUNT_EVERY = 256  # tasks; a cluster may grow while it works


def run_on_cluster(job: Job, tasks: Iterable[Task], address: str, threads: int) -> Iterator[tuple[Task, Outcome]]:
    """Each task with its outcome, as they finish. The scheduler gives a dead worker's tasks to another."""
    distributed = require("distributed", "dask", "--scheduler")
    job = dataclasses.replace(job, model=job.model and str(Path(job.model).absolute()))
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PixfoldError(f"{address}: no Dask scheduler answers there") from error
    waiting, finished = iter(tasks), distributed.as_completed(loop=client.loop)
    running: dict[str, Task] = {}
    with client:
        try:
            for done in itertools.count():
                if done % RECOUNT_EVERY == 0:
                    window = max(FEWEST_IN_FLIGHT, TASKS_A_THREAD * sum(client.nthreads().values()))
                for task in itertools.islice(waiting, max(0, window - len(running))):
                    key = f"pixfold-{uuid.uuid4().hex}"
                    running[key] = task
                    finished.add(client.submit(_run_packed, _Packed(job, task, threads), key=key))
                if not running:
                    return
                future = next(finished)
                task = running.pop(future.key)
                yield task, _outcome(distributed, future, task)
                future.release()
        except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
            raise PixfoldError(f"{address}: the scheduler is gone; run the command again to finish") from error


class _Packed:
    """Keeps Dask from searching a task's fields for graphs of its own."""

    def __init__(self, job: Job, task: Task, threads: int) -> None:
        self.arguments = job, task, threads


def _run_packed(packed: _Packed) -> Outcome:
    return run_task(*packed.arguments)


def _outcome(distributed: Any, future: Any, task: Task) -> Outcome:
    try:
        return future.result()
    except CancelledError:
        raise
    except distributed.KilledWorker:
        return failure(task.source, PixfoldError("several workers died while they held this file"))
    except Exception as error:  # Such as a worker without pixfold.
        return failure(task.source, error)
