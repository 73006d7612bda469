"""The run-length codes of TGA and OpenEXR. The step predicts each packet from the plain data, and stores the misses.

Frozen: part of the file format.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError
from pixfold.formats.steps.base import Flow, SizedStep, member_of, require
from pixfold.formats.steps.mispredictions import (
    COUNTERS,
    NO_CODES,
    Tail,
    add_exceptions,
    checked_exceptions,
    room_for_exceptions,
    settle,
    tail_of,
    with_tail,
)
from pixfold.formats.steps.streams import Streams
from pixfold.kernels.arrays import Bytes, Int64s, Record, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

_LONGEST = 128  # frozen: a packet's code is its length less one, plus this for a run.
_MAX_UNIT = 4  # frozen
_STATE = np.dtype([*COUNTERS, ("position", np.int64)])  # free
_State: TypeAlias = Annotated[Record, _STATE]
_LEAD = 200  # free: a rule with so many more numbers of exceptions than the best is given up.


class Headers(enum.IntEnum):
    """What a packet starts with."""

    TGA = 0  # Its code.
    OPENEXR = 1  # A run's length less one, or a literal's length negated.


_OPENEXR = int(Headers.OPENEXR)  # frozen


class Rule(NamedTuple):
    """How a writer cuts its packets. Lengths count units."""

    headers: int
    unit: int  # The bytes that a run repeats.
    shortest_run: int
    longest_literal: int
    row: int  # No packet is predicted to cross a multiple of this. 0 for no rows.


@dataclass(frozen=True)
class RunLengths(Streams):
    """A stream of packets for each stretch of the source."""

    ID = 56
    rule: Rule
    exceptions: tuple[int, ...]
    tails: tuple[Tail, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        rule = self.rule
        member_of(Headers, rule.headers, "run-length settings")
        require(0 < rule.unit <= _MAX_UNIT and 0 <= rule.row < 1 << 40, "run-length settings")
        require(0 < rule.shortest_run <= _LONGEST and 0 < rule.longest_literal <= _LONGEST, "run-length settings")
        exceptions, tails = (
            checked_exceptions(self.exceptions, 2 * _LONGEST),
            {tail.stream: tail for tail in self.tails},
        )
        state = _new_state()
        for number, plain in enumerate(self.stretches()):
            require(len(plain) % rule.unit == 0, "stream sizes")
            yield with_tail(_write(state, rule, plain, exceptions, NO_CODES), tails.get(number))


class RunLengthUnpacker:
    """Unpacks streams one after another, and notes how to make each again."""

    def __init__(self, headers: Headers, unit: int = 1, row: int = 0) -> None:
        ways = [(3, _LONGEST - 1), *((shortest, _LONGEST) for shortest in (2, 3, 1))]
        rules = [Rule(int(headers), unit, *way, rows) for rows in dict.fromkeys((row, 0)) for way in ways]
        self._trials: list[tuple[Rule, Record, list[int]]] = [(rule, _new_state(), []) for rule in rules]
        self._tails: list[Tail] = []
        self._count = 0

    def length_of(self, data: Buffer, size: int) -> int:
        """That of the stream at the start of `data` which holds `size` bytes."""
        return self._read(data, size)[2]

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes that `stream` holds."""
        plain, codes, _ = self._read(stream, size)
        tried = []
        for rule, state, exceptions in self._trials:
            found, state["used"] = room_for_exceptions(len(codes)), 0
            tail = tail_of(self._count, stream, _write(state, rule, plain, found, codes))
            tried.append((len(exceptions) + state["used"], found[: state["used"]], tail))
        fewest, _, tail = min(tried, key=lambda item: item[0])
        close = [
            (trial, found)
            for trial, (total, found, _) in zip(self._trials, tried, strict=True)
            if total <= fewest + _LEAD
        ]
        for (_, _, exceptions), found in close:
            add_exceptions(exceptions, found)
        self._trials, self._count = [trial for trial, _ in close], self._count + 1
        self._tails += [tail] if tail else []
        return plain

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> RunLengths:
        """The step that makes all the streams again, from a source that gives their plain data."""
        rule, _, exceptions = min(self._trials, key=lambda trial: len(trial[2]))
        return RunLengths(source, sizes, rule, tuple(exceptions), tuple(self._tails))

    def _read(self, stream: Buffer, size: int) -> tuple[np.ndarray, np.ndarray, int]:
        count = length = -1
        if size <= _LONGEST * len(stream):
            plain, codes = scratch_array((size,), np.uint8), scratch_array((len(stream) // 2 + 1,), np.uint16)
            count, length = _read_packets(self._trials[0][0], Flow([stream]).take(len(stream)), plain, codes)
        if count < 0:
            raise NotModelledError("a run-length stream does not match the size of its picture")
        return plain, codes[:count], length


def _new_state() -> Record:
    return np.zeros(1, _STATE)[0]


def _write(state: Record, rule: Rule, plain: np.ndarray, exceptions: np.ndarray, truth: np.ndarray) -> Iterator[Buffer]:
    state["position"] = state["index"] = 0
    while state["position"] * rule.unit < len(plain):
        written = np.empty(min(CHUNK_BYTES, 2 * len(plain)) + _LONGEST * _MAX_UNIT + 1, np.uint8)
        filled = _write_packets(state, rule, plain, exceptions, truth, written)
        require(filled >= 0, "run-length packets")
        yield written[:filled].data
        release_pages(plain)


@inline
def _code_of(rule: Rule, value: int) -> int:
    """A packet's code from its first byte."""
    if rule.headers != _OPENEXR:
        return value
    return value + _LONGEST if value < _LONGEST else 255 - value


@kernel
def _read_packets(rule: Rule, stream: Bytes, plain: Bytes, codes: Uint16s) -> tuple[int, int]:
    """Fill `plain`. Returns the number of packets that this took, or -1, and their bytes."""
    taken = count = position = 0
    while position < len(plain):
        if taken == len(stream):
            return -1, 0
        code = _code_of(rule, int64(stream[taken]))
        length = (code % _LONGEST + 1) * rule.unit
        stored = length if code < _LONGEST else rule.unit
        if taken + 1 + stored > len(stream) or position + length > len(plain):
            return -1, 0
        for place in range(length):
            plain[position + place] = stream[taken + 1 + place] if place < stored else plain[position + place - stored]
        codes[count], count, taken, position = code, count + 1, taken + 1 + stored, position + length
    return count, taken


@inline
def _run_at(plain: np.ndarray, unit: int, start: int, end: int) -> int:
    """How many units from `start` on are equal, before `end`."""
    at = (start + 1) * unit
    while at < end * unit and plain[at] == plain[at - unit]:
        at += 1
    return at // unit - start


@inline
def _predict(rule: Rule, plain: np.ndarray, start: int) -> int:
    end = len(plain) // rule.unit
    if rule.row:
        end = min(end, (start // rule.row + 1) * rule.row)
    run = _run_at(plain, rule.unit, start, min(end, start + _LONGEST))
    if run >= rule.shortest_run:
        return _LONGEST + run - 1
    stop = start + 1
    while stop < min(end, start + rule.longest_literal):
        if _run_at(plain, rule.unit, stop, min(end, stop + rule.shortest_run)) == rule.shortest_run:
            break
        stop += 1
    return stop - start - 1


@kernel
def _write_packets(state: _State, rule: Rule, plain: Bytes, exceptions: Int64s, truth: Uint16s, written: Bytes) -> int:
    """Go on until `written` is full or the plain data ends. Returns the bytes written, or -1 if a packet overruns."""
    filled = 0
    while state.position * rule.unit < len(plain) and filled < len(written) - _LONGEST * _MAX_UNIT:
        code = settle(state, _predict(rule, plain, state.position), exceptions, truth)
        start, length = state.position * rule.unit, code % _LONGEST + 1
        if start + length * rule.unit > len(plain):
            return -1
        first = code if rule.headers != _OPENEXR else 255 - code if code < _LONGEST else code - _LONGEST
        written[filled], filled = first, filled + 1
        for place in range(rule.unit * (length if code < _LONGEST else 1)):
            written[filled], filled = plain[start + place], filled + 1
        state.position += length
    return filled
