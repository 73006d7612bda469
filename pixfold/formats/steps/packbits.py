"""PackBits, as in TIFF and DICOM. Writers differ in what they do with a run of two, and with a run's first byte.

Frozen: part of the file format.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeAlias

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

_LONGEST = 128  # frozen: also the header that stands for nothing.
_STATE = np.dtype([*COUNTERS, *((name, np.int64) for name in ("position", "pairs", "row_bytes", "late"))])  # free
_State: TypeAlias = Annotated[Record, _STATE]


class Pairs(enum.IntEnum):
    """When two equal bytes make a run."""

    ALWAYS = 0
    UNLESS_BETWEEN_LITERALS = 1
    UNLESS_AFTER_LITERALS = 2
    NEVER = 3
    UNLESS_FIRST_BETWEEN_LITERALS = 4


_ALWAYS, _UNLESS_BETWEEN, _UNLESS_AFTER, _NEVER, _UNLESS_FIRST_BETWEEN = map(int, Pairs)  # frozen


@dataclass(frozen=True)
class PackBits(Streams):
    """A PackBits stream for each stretch of the source."""

    ID = 14
    LATE: ClassVar[bool] = False
    pairs: int
    row_bytes: int  # No packet is predicted to cross a multiple of this. 0 for no rows.
    even: bool  # Whether a stream of odd length gets a zero at its end.
    exceptions: tuple[int, ...]
    tails: tuple[Tail, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        require(0 <= self.row_bytes < 1 << 62, "rows")
        state = _new_state(member_of(Pairs, self.pairs, "PackBits settings"), self.row_bytes, self.LATE)
        exceptions, tails = checked_exceptions(self.exceptions, 256), {tail.stream: tail for tail in self.tails}
        for number, plain in enumerate(self.stretches()):
            yield with_tail(_write(state, plain, exceptions, NO_CODES, self.even), tails.get(number))


@dataclass(frozen=True)
class LatePackBits(PackBits):
    """From a writer that notices a run only at its second byte, and so leaves the first in the literal before it."""

    ID = 38
    LATE = True


class PackBitsUnpacker:
    """Unpacks streams one after another, and notes how to make each again."""

    def __init__(self, row_bytes: int, even: bool = False) -> None:
        self._even, self._count = even, 0
        ways = [(pairs, False) for pairs in Pairs] + [(Pairs.ALWAYS, True), (Pairs.UNLESS_AFTER_LITERALS, True)]
        self._rules: list[tuple[Any, list[int]]] = [
            (_new_state(pairs, rows, late), []) for rows in (row_bytes, 0) for pairs, late in ways
        ]
        self._tails: list[Tail] = []

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes that `stream` holds."""
        count = -1
        if size <= _LONGEST // 2 * len(stream):
            plain, headers = scratch_array((size,), np.uint8), scratch_array((len(stream),), np.uint16)
            count = _read_packets(Flow([stream]).take(len(stream)), plain, headers)
        if count < 0:
            raise NotModelledError("a PackBits stream does not match the size of its picture")
        trials = []
        for state, exceptions in self._rules:
            found, state["used"] = room_for_exceptions(count), 0
            tail = tail_of(self._count, stream, _write(state, plain, found, headers[:count], self._even))
            trials.append((len(exceptions) + state["used"], state, exceptions, found[: state["used"]], tail))
        fewest, *_, tail = min(trials, key=lambda trial: trial[0])
        self._rules = []
        for total, state, exceptions, found, _ in trials:
            if total <= fewest + 200:
                add_exceptions(exceptions, found)
                self._rules.append((state, exceptions))
        self._tails += [tail] if tail else []
        self._count += 1
        return plain

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> PackBits:
        """The step that makes all the streams again, from a source that gives their plain data."""
        state, exceptions = min(self._rules, key=lambda rule: (len(rule[1]), rule[0]["late"]))
        rule = int(state["pairs"]), int(state["row_bytes"]), self._even
        return (LatePackBits if state["late"] else PackBits)(
            source, sizes, *rule, tuple(exceptions), tuple(self._tails)
        )


def _new_state(pairs: int, row_bytes: int, late: bool) -> Any:
    state = np.zeros(1, _STATE)[0]
    state["pairs"], state["row_bytes"], state["late"] = pairs, row_bytes, late
    return state


def _write(state: Any, plain: np.ndarray, exceptions: np.ndarray, truth: np.ndarray, even: bool) -> Iterator[Buffer]:
    state["position"] = state["index"] = length = 0
    while state["position"] < len(plain):
        written = np.empty(min(CHUNK_BYTES, 2 * len(plain)) + _LONGEST, np.uint8)
        filled = _write_packets(state, plain, exceptions, truth, written)
        require(filled >= 0, "PackBits packets")
        length += filled
        yield written[:filled].data
        release_pages(plain)
    yield bytes(even and length % 2)


@inline
def _length_of(header: int) -> int:
    return header + 1 if header < _LONGEST else 0 if header == _LONGEST else 257 - header


@kernel
def _read_packets(stream: Bytes, plain: Bytes, headers: Uint16s) -> int:
    """Fill `plain`, and return the number of packets that this took, or -1."""
    taken = count = position = 0
    while position < len(plain):
        if taken == len(stream):
            return -1
        header = int64(stream[taken])
        length, literal = _length_of(header), header <= _LONGEST
        after = taken + 1 + (length if literal else 1)
        if after > len(stream):
            return -1
        if position + length > len(plain):  # Readers drop what is over. The stream's tail keeps the true packet.
            length = len(plain) - position
            header = length - 1 if literal or length == 1 else 257 - length
        for place in range(length):
            plain[position + place] = stream[taken + 1 + place * literal]
        headers[count], count, taken, position = header, count + 1, after, position + length
    return count


@inline
def _run_at(plain: np.ndarray, position: int, end: int) -> int:
    length = 0
    while position + length < end and plain[position + length] == plain[position]:
        length += 1
    return length


@inline
def _predict(state: Any, plain: np.ndarray) -> int:
    start, end = state.position, len(plain)
    if state.row_bytes:
        end = min(end, (start // state.row_bytes + 1) * state.row_bytes)
    run = _run_at(plain, start, min(end, start + _LONGEST))
    if run > 1 + (state.pairs == _NEVER):
        return 257 - run
    length, pairs = 1, state.pairs
    while length < min(_LONGEST, end - start):
        run = _run_at(plain, start + length, min(end, start + length + 3))
        if run == 2 and pairs in (_UNLESS_BETWEEN, _UNLESS_FIRST_BETWEEN):
            after = start + length + 2
            if length > _LONGEST - 2 or _run_at(plain, after, min(end, after + 2)) != 1:
                break
            pairs = _ALWAYS if pairs == _UNLESS_FIRST_BETWEEN else pairs
        elif run > 1 + (pairs != _ALWAYS):
            length += state.late
            break
        length += 1
    return length - 1


@kernel
def _write_packets(state: _State, plain: Bytes, exceptions: Int64s, truth: Uint16s, written: Bytes) -> int:
    """Go on until `written` is full or the plain data ends. Returns the bytes written, or -1 if a packet overruns."""
    filled = 0
    while state.position < len(plain) and filled < len(written) - _LONGEST:
        header = settle(state, _predict(state, plain), exceptions, truth)
        length = _length_of(header)
        if state.position + length > len(plain):
            return -1
        written[filled], filled = header, filled + 1
        for place in range(length if header <= _LONGEST else 1):
            written[filled], filled = plain[state.position + place], filled + 1
        state.position += length
    return filled
