"""What a run would do, and about how long it would take and how much it would save. No output is written.

The files to try are drawn by priority sampling (Duffield, Lund and Thorup): a file's priority is its size over a random
share, and the highest go first. So a file's chance follows its size, and none is drawn twice.
"""

import dataclasses
import heapq
import math
import random
import statistics
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pixfold.batch.job import Job, Outcome, Task
from pixfold.batch.locations import Named
from pixfold.batch.pool import on_cores
from pixfold.batch.rewriting import saves_enough
from pixfold.batch.selection import why_left
from pixfold.batch.work import failure, finished_before
from pixfold.container.packing import pack
from pixfold.container.reader import Reader
from pixfold.container.summary import summarise
from pixfold.container.tiling import TILE_SAMPLES
from pixfold.errors import OptionError, PixfoldError
from pixfold.formats.detect import SIGNATURE_BYTES, detect_format
from pixfold.system.scratch import temporary_file

FEWEST_FILES, MOST_FILES = 24, 64
_GOOD_ERROR = 0.008  # The standard error of the saving at which the trials stop.
_PATIENCE = 120  # The seconds after which no further round of trials begins.
_ROUND = 4


class Cost(NamedTuple):
    """Output and processor time."""

    bytes: float
    seconds: float


class _Drawn(NamedTuple):
    priority: float
    number: int  # Settles ties.
    task: Task
    format: str


class Estimator:
    """Tries whole files, and scales the result to the others of their format."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.pieces = 0  # About how many cores the work could keep busy.
        self._bytes: Counter[str] = Counter()
        self._restored = 0
        self._drawn: list[_Drawn] = []  # A heap, of one more than can be tried.
        self._random = random.Random(0)

    def survey(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Each task with what would become of it."""
        for task in tasks:
            try:
                yield task, self._survey(task)
            except (OSError, PixfoldError) as error:
                yield task, failure(task.source, error)

    def total(self, threads: int) -> Cost:
        """The estimate for the files that were surveyed as "planned"."""
        drawn, start = sorted(self._drawn, reverse=True), time.monotonic()
        costs: list[Cost] = []
        total = Cost(0, 0)
        while batch := drawn[len(costs) : min(MOST_FILES, len(costs) + max(_ROUND, threads))]:
            costs += self._try_all([each.task for each in batch], threads)
            total, error = self._scaled(drawn, costs)
            if (len(costs) >= FEWEST_FILES and error <= _GOOD_ERROR) or time.monotonic() - start > _PATIENCE:
                break
        if self.job.action != "compress":
            return Cost(self._restored, total.seconds)
        return Cost(total.bytes, total.seconds * (1 + self.job.verify))

    def _survey(self, task: Task) -> Outcome:
        source, target, restored = task.source, str(task.target), 0
        if not isinstance(source, Named):
            raise OptionError("--dry-run works on files, not pipes")
        if self.job.action == "compress":
            name: str = detect_format(source.read_start(SIGNATURE_BYTES))
        else:
            info = summarise(source.ranged())
            name, restored = info.format, info.original_size
        if reason := why_left(self.job, task, source.state()):
            return Outcome(str(source), "left", bytes_in=task.size, message=reason)
        if finished_before(self.job, task):
            return Outcome(str(source), "skipped", target, task.size, format=name)
        self._bytes[name] += task.size
        self._restored += restored
        self.pieces += 1 + task.size // TILE_SAMPLES
        heapq.heappush(self._drawn, _Drawn(task.size / (1 - self._random.random()), self.pieces, task, name))
        if len(self._drawn) > MOST_FILES + 1:
            heapq.heappop(self._drawn)
        return Outcome(str(source), "planned", target, task.size, format=name)

    def _scaled(self, drawn: list[_Drawn], costs: list[Cost]) -> tuple[Cost, float]:
        """The cost of all files, given that of the first that were drawn, and its standard error as a share."""
        bar = drawn[len(costs)].priority if len(drawn) > len(costs) else 0
        size, seconds = (sum(column) for column in zip(*costs, strict=True))
        untried = self._bytes.copy()
        for each in drawn[: len(costs)]:
            untried[each.format] -= each.task.size
        # A file above the bar was sure to be drawn, so it says less about the untried ones than one that had luck.
        tried = [(each, cost) for each, cost in zip(drawn, costs, strict=False) if each.task.size]
        lucky = [(each, cost) for each, cost in tried if each.task.size < bar] or tried
        for name, count in (+untried).items():
            alike = [pair for pair in lucky if pair[0].format == name] or lucky
            size += count * statistics.fmean(cost.bytes / each.task.size for each, cost in alike)
            seconds += count * statistics.fmean(cost.seconds / each.task.size for each, cost in alike)
        rates = [cost.bytes / each.task.size for each, cost in lucky]
        spread = statistics.stdev(rates) / math.sqrt(len(rates)) if len(rates) > 1 else 1
        return Cost(size, seconds), spread * untried.total() / max(1, self._bytes.total())

    def _try_all(self, tasks: list[Task], threads: int) -> list[Cost]:
        """Only the whole process's processor time is known, so the files share it by how long each took."""
        start = time.process_time()
        costs = {id(task): cost for task, cost in on_cores(self._try, tasks, len(tasks), threads)}
        busy = (time.process_time() - start) / max(1e-9, sum(cost.seconds for cost in costs.values()))
        return [Cost(costs[id(task)].bytes, busy * costs[id(task)].seconds) for task in tasks]

    def _try(self, task: Task, threads: int) -> Cost:
        job = dataclasses.replace(self.job, threads=threads, verify=False, remove=False)
        size, start = task.size, time.perf_counter()
        try:
            if job.action == "compress":
                with temporary_file() as file:
                    size = pack(file, task.source.read(), job).compressed_size
            else:
                size = sum(map(len, Reader(task.source.source(), job, warn=False).restore()))
        except (OSError, PixfoldError):  # The run would leave this file as it is.
            pass
        return Cost(size if saves_enough(job, task.size, size) else task.size, time.perf_counter() - start)
