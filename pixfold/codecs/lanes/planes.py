"""A tile's planes in turn, for the codecs with a network.

Frozen: part of the file format.
"""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from pixfold.codecs.lanes import predictor, rans, wavefront
from pixfold.codecs.lanes.codec import LaneCodec
from pixfold.codecs.lanes.effort import Effort
from pixfold.codecs.lanes.features import TRENDS
from pixfold.codecs.lanes.plans import Mode, Plan
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.lanes.runs import NO_RUNS, list_runs, room_for
from pixfold.codecs.lanes.sweep import LEVEL_BITS, SYMBOLS, Streams, Sweep
from pixfold.kernels.alignment import aligned_zeros

_KEPT_BYTES = 48 << 20  # free
_NO_COSTS = np.zeros(0, np.float32)  # free

PlaneCoder: TypeAlias = Callable[[Sweep, Streams], None]


class Workspace:
    """The state of each stage of the kernel. It is used again, as fresh memory costs a tenth of the coding."""

    def __init__(self) -> None:
        records = (wavefront.WAVEFRONT, predictor.PREDICTOR, TRENDS, SYMBOLS, rans.RANS)
        self.wavefront, self.predictor, self.trends, self.symbols, self.rans = (
            aligned_zeros(1, kind) for kind in records
        )
        self.cells = np.zeros(0, np.float32)
        self.words, self.intervals, self.runs = np.zeros(0, np.uint16), np.zeros(0, np.int32), NO_RUNS

    def arrange(self, shape: tuple[int, ...], plans: list[Plan]) -> None:
        """Make room for planes of this shape: a slot for the one in work, and one for each that it may refer to."""
        self.shape, self._room, self._begun = shape, wavefront.cell_count(*shape), 0
        self._slots = 1 + max((distance for plan in plans for distance in plan.references), default=0)
        if len(self.cells) < self._slots * self._room:
            self.cells = aligned_zeros(self._slots * self._room, np.float32)

    def begin(self, plan: Plan, top: int, effort: Effort) -> Sweep:
        """Go to the start of the next modelled plane."""
        origin, *others = ((self._begun - back) % self._slots * self._room for back in (0, *plan.references))
        self._begun += 1
        spread = 2.0 ** (plan.spread - 2)
        wavefront.start(self.wavefront, self.cells[origin : origin + self._room], self.shape, plan.value, spread)
        distances = [other - origin for other in others]
        predictor.start(self.predictor[0], effort.taps[len(others)], plan.coefficients, distances)
        self.trends["level"], self.symbols["most_shift"] = spread, 0 if len(plan.colours) else LEVEL_BITS - 1
        self.symbols["origin"], self.symbols["top"], self.symbols["depth"] = origin, top, top.bit_length()
        records = self.wavefront[0], self.predictor[0], self.trends[0], self.symbols[0]
        return Sweep(*records, self.cells, self._runs(plan.colours))

    def _runs(self, colours: np.ndarray) -> np.ndarray:
        if not len(colours):
            return NO_RUNS
        if len(self.runs) < room_for(len(colours)):
            self.runs = aligned_zeros(room_for(len(colours)), np.int32)
        list_runs(colours, self.runs)
        return self.runs

    def streams(self, raw: RawBits, flat: np.ndarray, costs: np.ndarray) -> Streams:
        """`flat` and any `costs` have a spare item at their end."""
        return Streams(self.rans[0], self.words, self.intervals, *raw, flat, costs)


_idle: list[Workspace] = []


@contextlib.contextmanager
def _workspace() -> Iterator[Workspace]:
    try:
        work = _idle.pop()
    except IndexError:
        work = Workspace()
    yield work
    if work.cells.nbytes + work.intervals.nbytes + work.words.nbytes <= _KEPT_BYTES:
        _idle.append(work)


class NetworkCodec(LaneCodec):
    """A subclass gives the loop over one plane."""

    @abstractmethod
    def plane_coder(self) -> PlaneCoder:
        """What codes a tile's modelled planes in turn."""

    def encode_planes(
        self, planes: list[np.ndarray], tops: list[int], plans: list[Plan], raw: RawBits, costs: list[np.ndarray] | None
    ) -> bytes:
        modelled = [number for number, plan in enumerate(plans) if plan.modelled]
        if not modelled:
            return b""
        with _workspace() as work:
            work.arrange(planes[0].shape, plans)
            count = len(modelled) * wavefront.step_count(*work.shape) * rans.WIDE
            if len(work.intervals) < count:
                work.intervals = np.empty(count, np.int32)
            work.rans["position"], flat = 0, np.zeros(planes[0].size + 1, np.int32)
            bits = _NO_COSTS if costs is None else np.zeros(len(flat), np.float32)
            code_plane, streams = self.plane_coder(), work.streams(raw, flat, bits)
            for number in modelled:
                flat[:-1].reshape(work.shape)[...] = planes[number]
                code_plane(work.begin(plans[number], tops[number], self.effort), streams)
                if costs is not None:
                    costs[number] += bits[:-1].reshape(work.shape)
            return rans.written(work.intervals[:count])

    def decode_planes(
        self, planes: list[np.ndarray], tops: list[int], plans: list[Plan], raw: RawBits, stream: memoryview
    ) -> None:
        with _workspace() as work:
            if modelled := any(plan.modelled for plan in plans):
                work.arrange(planes[0].shape, plans)
                work.words, flat = rans.start_reading(work.rans[0], stream), np.empty(planes[0].size + 1, np.int32)
                code_plane, streams = self.plane_coder(), work.streams(raw, flat, _NO_COSTS)
            for number, (plane, top, plan) in enumerate(zip(planes, tops, plans, strict=True)):
                if plan.modelled:
                    code_plane(work.begin(plan, top, self.effort), streams)
                    plane[...] = flat[:-1].reshape(work.shape)
                else:
                    plane[...] = plan.value if plan.mode == Mode.CONSTANT else planes[number - plan.value]
            if modelled:
                rans.finish_reading(work.rans[0], work.words)
