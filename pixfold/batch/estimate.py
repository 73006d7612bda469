"""What a run would do, and about how long it would take and how much it would save. Nothing is written."""

import dataclasses
import math
import random
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pixfold.batch.job import Job, Outcome, Task
from pixfold.batch.locations import Named
from pixfold.batch.selection import why_left
from pixfold.batch.work import failure, finished_before
from pixfold.container.coding import shortest_stream
from pixfold.container.layouts import Region
from pixfold.container.parity import plan_parity
from pixfold.container.reader import Reader
from pixfold.container.recovery import Recovery, recoveries_for
from pixfold.container.repeats import Tile
from pixfold.container.summary import summarise
from pixfold.container.tiling import TILE_SAMPLES, layout_of
from pixfold.entropy.lzma2 import lzma_compress
from pixfold.errors import OptionError, PixfoldError
from pixfold.formats.detect import SIGNATURE_BYTES, detect_format, split_file
from pixfold.formats.recipe import SplitContext
from pixfold.formats.serialisation import write_recipe
from pixfold.parts import Buffer, Part
from pixfold.system.sources import Source

FILES_A_FORMAT = 4
TRIAL_SAMPLES = 1_200_000  # A larger picture is judged by a piece from its middle.
TRIAL_BYTES = 1 << 20
HEADER_BYTES = 64


class Cost(NamedTuple):
    """Output and processor time."""

    bytes: float
    seconds: float


class Estimator:
    """Tries a few files of each format, each byte with the same chance, and scales the result to all."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.pieces = 0  # About how many cores the work could keep busy.
        self._bytes: Counter[str] = Counter()
        self._drawn: dict[str, list[Task]] = defaultdict(list)
        self._random = random.Random(0)

    def survey(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Each task with what would become of it."""
        for task in tasks:
            try:
                yield task, self._survey(task)
            except (OSError, PixfoldError) as error:
                yield task, failure(task.source, error)

    def total(self) -> Cost:
        """The estimate for the files that were surveyed as "planned"."""
        size = seconds = 0.0
        for name, drawn in self._drawn.items():
            rates = {task.source.key: self._rate(task) for task in {task.source.key: task for task in drawn}.values()}
            size += self._bytes[name] * sum(rates[task.source.key].bytes for task in drawn) / len(drawn)
            seconds += self._bytes[name] * sum(rates[task.source.key].seconds for task in drawn) / len(drawn)
        return Cost(size, seconds)

    def _survey(self, task: Task) -> Outcome:
        source, target = task.source, str(task.target)
        if not isinstance(source, Named):
            raise OptionError("--dry-run works on files, not pipes")
        if self.job.action == "compress":
            name = detect_format(source.read_start(SIGNATURE_BYTES))
        else:
            name = summarise(source.ranged()).format
        if reason := why_left(self.job, task, source.state()):
            return Outcome(str(source), "left", bytes_in=task.size, message=reason)
        if finished_before(self.job, task):
            return Outcome(str(source), "skipped", target, task.size, format=name)
        self._bytes[name] += task.size
        self.pieces += 1 + task.size // TILE_SAMPLES
        drawn = self._drawn[name] or [task] * FILES_A_FORMAT
        chance = task.size / max(1, self._bytes[name])
        self._drawn[name] = [task if self._random.random() < chance else earlier for earlier in drawn]
        return Outcome(str(source), "planned", target, task.size, format=name)

    def _rate(self, task: Task) -> Cost:
        """The cost of one byte of this file."""
        try:
            if self.job.action == "compress":
                cost = self._try_compressing(task.source.read())
            else:
                cost = self._try_decoding(task.source.source())
        except (OSError, PixfoldError):
            return Cost(1, 0)
        return Cost(cost.bytes / max(1, task.size), cost.seconds / max(1, task.size))

    def _try_compressing(self, data: Buffer) -> Cost:
        if len(data) < 16 * TRIAL_BYTES:
            split_file(data, SplitContext(self.job.limits))  # The first call loads or compiles kernels.
        start = time.process_time()
        stored = write_recipe(split_file(data, SplitContext(self.job.limits, self.job.pixels)).recipe)
        splitting = time.process_time() - start
        costs = [_plain_cost(stored.chunks)]
        if stored.parts:
            sizes = [layout_of(part).samples for part in stored.parts]
            largest = sizes.index(max(sizes))
            part, codec = stored.parts[largest], self.job.choice.for_parts(stored.parts)[largest]
            recoveries = recoveries_for(self.job.choice, part, codec)
            trial = _part_cost(part, codec, layout_of(part, codec, self.job.chunks), recoveries)
            costs.append(Cost(trial.bytes * sum(sizes), trial.seconds * sum(sizes) * (1 + self.job.verify)))
        size = min(len(data), sum(cost.bytes for cost in costs)) + HEADER_BYTES
        size = plan_parity(round(size), self.job.parity).file_size if self.job.parity else size
        return Cost(size, 2 * splitting + sum(cost.seconds for cost in costs))

    def _try_decoding(self, blob: Source) -> Cost:
        reader = Reader(blob, dataclasses.replace(self.job, threads=1), warn=False)
        layouts, seconds = [entry.layout for entry in reader.header.parts], 0.0
        if layouts and (jobs := reader.jobs_for(0, lambda *_: None)):
            for _ in range(2):  # The first round loads or compiles kernels.
                start = time.process_time()
                jobs[0]()
                seconds = time.process_time() - start
            seconds *= len(jobs) * sum(layout.samples for layout in layouts) / layouts[0].samples
        return Cost(summarise(blob).original_size, seconds)


def _plain_cost(chunks: list[Buffer]) -> Cost:
    total = sum(map(len, chunks))
    share = min(1.0, TRIAL_BYTES / max(1, total))
    trial = b"".join(chunk[: math.ceil(share * len(chunk))] for chunk in chunks)
    start = time.process_time()
    size = len(lzma_compress(trial) or trial)
    return Cost(size / share, (time.process_time() - start) / share)


def _part_cost(part: Part, codec: Any, layout: Any, recoveries: list[Recovery]) -> Cost:
    """The cost of one sample."""
    if not layout.samples:
        return Cost(0, 0)
    # The first call loads or compiles kernels.
    shortest_stream([codec], Tile(part, layout, _middle(layout, 16384)), None, recoveries)
    region = _middle(layout, TRIAL_SAMPLES)
    samples = layout.samples * math.prod(span.stop - span.start for span in region) / math.prod(layout.grid.shape)
    start = time.process_time()
    stream = shortest_stream([codec], Tile(part, layout, region), None, recoveries)
    return Cost(len(stream.data) / samples, (time.process_time() - start) / samples)


def _middle(layout: Any, samples: int) -> Region:
    """A region of at most about `samples`, in the middle of a part."""
    extent, a_cell = list(layout.grid.tile), layout.samples / math.prod(layout.grid.shape)
    while math.prod(extent) * a_cell > samples and max(extent) > 1:
        extent[extent.index(max(extent))] = 3 * max(extent) // 4
    starts = [(length - side) // 2 for length, side in zip(layout.grid.shape, extent, strict=True)]
    return tuple(slice(start, start + side) for start, side in zip(starts, extent, strict=True))
