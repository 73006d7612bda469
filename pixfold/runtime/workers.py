"""Tiles on several threads, with results in order and only a few in memory at once."""

import collections
import itertools
import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TypeAlias, TypeVar

from pixfold.errors import OptionError

Result = TypeVar("Result")
Progress: TypeAlias = Callable[[float], None]  # Told the share of the work that is done, from 0 to 1.


def thread_count(threads: int | None) -> int:
    """`threads`, checked, or else the number of cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, Integral) or threads < 1:
        raise OptionError(f"threads must be 1 or more, or None for all cores, not {threads!r}")
    return int(threads)


def run_in_order(
    jobs: Iterable[Callable[[], Result]], count: int, threads: int, progress: Progress | None = None
) -> Generator[Result, None, None]:
    """The results of these `count` jobs."""
    results = (job() for job in jobs) if min(threads, count) <= 1 else _run_on_pool(jobs, threads)
    for done, result in enumerate(results, 1):
        if progress:
            progress(done / count)
        yield result


def _run_on_pool(jobs: Iterable[Callable[[], Result]], threads: int) -> Generator[Result, None, None]:
    pool, waiting = ThreadPoolExecutor(threads, "pixfold"), iter(jobs)
    try:
        running = collections.deque(pool.submit(job) for job in itertools.islice(waiting, 2 * threads))
        while running:
            yield running.popleft().result()
            running.extend(pool.submit(job) for job in itertools.islice(waiting, 1))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
