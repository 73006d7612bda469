"""Where an LZW or PackBits stream departs from what is predicted: single codes, and the way that it ends.

Frozen: part of the file format.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pixfold.formats.recipe import NotModelledError
from pixfold.formats.steps.base import require
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline
from pixfold.parts import Buffer

# Fields for a kernel's record: codes since the last exception, numbers of their list used, and codes in this stream.
COUNTERS = [("gap", np.int64), ("used", np.int64), ("index", np.int64)]  # free
NO_CODES = np.zeros(0, np.uint16)  # free
_MOST_NUMBERS = 1 << 21  # free


@inline
def settle(state: Any, guess: int, exceptions: np.ndarray, truth: np.ndarray) -> Any:
    """The code that stands where `guess` is predicted. Given a stream's true codes, this writes the exceptions.

    They are pairs: the number of codes as predicted since the last one, and the code itself.
    """
    if len(truth):
        code = int64(truth[state.index]) if state.index < len(truth) else guess
        missed = code != guess and state.used < len(exceptions)
        if missed:
            exceptions[state.used], exceptions[state.used + 1] = state.gap, code
    else:
        missed = state.used < len(exceptions) and exceptions[state.used] == state.gap
        code = exceptions[state.used + 1] if missed else guess
    state.index, state.used, state.gap = state.index + 1, state.used + 2 * missed, 0 if missed else state.gap + 1
    return code


def checked_exceptions(numbers: tuple[int, ...], codes: int) -> np.ndarray:
    """A step's exceptions, fit for a kernel."""
    require(len(numbers) % 2 == 0 and all(0 <= number < 1 << 62 for number in numbers), "exceptions")
    require(max(numbers[1::2], default=0) < codes, "exceptions")
    return np.array(numbers, np.int64)


def room_for_exceptions(codes: int) -> np.ndarray:
    """Where a kernel writes the exceptions of one stream."""
    return np.empty(min(2 * codes, _MOST_NUMBERS) + 2, np.int64)


def add_exceptions(numbers: list[int], found: np.ndarray) -> None:
    """Add a stream's exceptions to those of its step."""
    if len(numbers) + len(found) > _MOST_NUMBERS:
        raise NotModelledError("its compressed data is too irregular")
    numbers += found.tolist()


class Tail(NamedTuple):
    """A stream that has only the first `kept` of the bytes that its step makes, and then `rest`."""

    stream: int
    kept: int
    rest: Buffer


def tail_of(number: int, stream: Buffer, made: Iterable[Buffer]) -> Tail | None:
    """What turns the chunks that were `made` into `stream`, if they differ."""
    true, kept, alike = np.frombuffer(stream, np.uint8), 0, True
    for chunk in made:
        if alike:
            piece = true[kept : kept + len(chunk)]
            differences = np.flatnonzero(piece != np.frombuffer(chunk, np.uint8)[: len(piece)])
            kept += int(differences[0]) if len(differences) else len(piece)
            alike = len(piece) == len(chunk) and not len(differences)
    return None if alike and kept == len(true) else Tail(number, kept, stream[kept:])


def with_tail(made: Iterable[Buffer], tail: Tail | None) -> Iterator[Buffer]:
    """The inverse of `tail_of`."""
    if tail is None:
        yield from made
        return
    left = tail.kept
    for chunk in made:
        yield chunk[: max(0, left)]
        left -= len(chunk)
    yield tail.rest
