"""Tasks on this machine's cores. The kernels release the GIL, so threads serve, and share models and machine code."""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from pixfold.batch.job import Job, Outcome, Task
from pixfold.batch.work import run_task
from pixfold.system.workers import Result, one_of

LARGE_FILE_BYTES = 32 << 20  # Such a file has tiles enough for several cores, and gets one more for each such share.

TaskProgress = Callable[[Task, float], None]


def run_locally(
    job: Job, tasks: Iterable[Task], count: int, threads: int, progress: TaskProgress
) -> Iterator[tuple[Task, Outcome]]:
    """Each of `count` tasks with its outcome, as they finish."""
    return on_cores(
        lambda task, own: run_task(job, task, own, functools.partial(progress, task)), tasks, count, threads
    )


def on_cores(
    work: Callable[[Task, int], Result], tasks: Iterable[Task], count: int, threads: int
) -> Iterator[tuple[Task, Result]]:
    """`work` is given a task and the threads that it may use. Files and tiles together keep to `threads`."""
    pool, all_cores = ThreadPoolExecutor(threads, "pixfold-file"), threading.Semaphore(threads)
    running: dict[Future[Result], tuple[Task, int]] = {}

    def run(task: Task, own_threads: int) -> Result:
        with one_of(all_cores):
            return work(task, own_threads)

    def finished() -> Iterator[tuple[Task, Result]]:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future)[0], future.result()

    try:
        for started, task in enumerate(tasks):
            cores = min(threads, 1 + task.size // LARGE_FILE_BYTES)
            while sum(taken for _, taken in running.values()) + cores > threads:
                yield from finished()
            # The last files spread their tiles over the cores that no later file will use.
            own_threads = max(cores, math.ceil(threads / max(1, count - started)))
            running[pool.submit(run, task, own_threads)] = task, cores
        while running:
            yield from finished()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
