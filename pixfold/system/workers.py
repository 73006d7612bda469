"""Tiles on several threads, with results in order and only a few in memory at once."""

import collections
import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from numbers import Integral
from typing import TypeAlias, TypeVar

from pixfold.errors import OptionError

Result = TypeVar("Result")
Progress: TypeAlias = Callable[[float], None]  # Told the share of the work that is done, from 0 to 1.

_shared_cores: ContextVar[threading.Semaphore | None] = ContextVar("shared_cores", default=None)
_step_threads: ContextVar[int | None] = ContextVar("step_threads", default=None)


def thread_count(threads: int | None) -> int:
    """`threads`, checked, or else the number of cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, Integral) or threads < 1:
        raise OptionError(f"threads must be 1 or more, or None for all cores, not {threads!r}")
    return int(threads)


def step_threads() -> int:
    """The threads that a recipe's step, or its splitter, may use."""
    return thread_count(_step_threads.get())


@contextlib.contextmanager
def steps_on(threads: int) -> Iterator[None]:
    """Set `step_threads` for what this thread does inside."""
    token = _step_threads.set(threads)
    try:
        yield
    finally:
        _step_threads.reset(token)


def joined_on(threads: int, chunks: Iterator[Result]) -> Iterator[Result]:
    """As `steps_on`, while each chunk is made. The caller may do other work between them."""
    context = copy_context()
    context.run(_step_threads.set, threads)
    while (chunk := context.run(lambda: next(chunks, None))) is not None:
        yield chunk


@contextlib.contextmanager
def one_of(cores: threading.Semaphore) -> Iterator[None]:
    """Take one of `cores` for this thread. Its jobs get further threads only while others are free."""
    token = _shared_cores.set(cores)
    try:
        with cores:
            yield
    finally:
        _shared_cores.reset(token)


def run_in_order(
    jobs: Iterable[Callable[[], Result]], count: int, threads: int, progress: Progress | None = None
) -> Generator[Result, None, None]:
    """The results of these `count` jobs."""
    results = (job() for job in jobs) if min(threads, count) <= 1 else _run_on_threads(jobs, threads)
    for done, result in enumerate(results, 1):
        if progress:
            progress(done / count)
        yield result


def _run_on_threads(jobs: Iterable[Callable[[], Result]], threads: int) -> Generator[Result, None, None]:
    """The caller works too, so it finishes even if it gets no help. An executor would refuse work at exit."""
    cores, helpers = _shared_cores.get() or threading.Semaphore(threads), threading.Semaphore(threads - 1)
    unstarted: collections.deque[tuple[Callable[[], Result], Future[Result]]] = collections.deque()
    results: collections.deque[Future[Result]] = collections.deque()

    def run_next(failures: type[BaseException]) -> bool:
        try:
            job, result = unstarted.popleft()
        except IndexError:
            return False
        try:
            result.set_result(job())
        except failures as error:
            result.set_exception(error)
        return True

    def help_out() -> None:
        while run_next(BaseException):
            pass
        helpers.release()
        cores.release()

    def start_helper() -> bool:
        with contextlib.ExitStack() as taken, contextlib.suppress(RuntimeError):  # No new thread is to be had.
            for limit in (helpers, cores):
                if not limit.acquire(blocking=False):
                    return False
                taken.callback(limit.release)
            threading.Thread(target=help_out, name="pixfold").start()
            taken.pop_all()
            return True
        return False

    waiting = iter(jobs)
    try:
        while True:
            for job in itertools.islice(waiting, 2 * threads - len(results)):
                results.append(Future())
                unstarted.append((job, results[-1]))
            if not results:
                return
            while len(unstarted) > 1 and start_helper():
                pass
            if results[0].done() or not run_next(Exception):
                yield results.popleft().result()
    finally:
        unstarted.clear()
