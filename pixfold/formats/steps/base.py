"""The two kinds of step whose size is known beforehand, and the helpers that keep steps within bounded memory.

Frozen: part of the file format.
"""

import enum
import functools
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.formats.recipe import CHUNK_BYTES, Access, Extent, Step
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

Choice = TypeVar("Choice", bound=enum.IntEnum)


def require(condition: Any, what: str) -> None:
    """Refuse a step whose fields hold what no splitter writes."""
    if not condition:
        raise DamagedFileError(f"the recipe has impossible {what}")


def member_of(choices: type[Choice], value: int, what: str) -> Choice:
    """The member of an enumeration that a field holds."""
    member = _by_value(choices).get(value)
    require(member is not None, what)
    return cast(Choice, member)


@functools.cache
def _by_value(choices: type[enum.IntEnum]) -> dict[int, enum.IntEnum]:
    return {member.value: member for member in choices}


class SizedStep(Step):
    """A step whose length follows from its parts, so that the step above it can allocate safely."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of bytes that `join` yields."""

    def extents(self, access: Access) -> Iterator[Extent]:
        yield Extent(self.size, access.joined(self), self)


class ArrayStep(SizedStep):
    """A step that stands for an array. Its bytes are the array's, in C order."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The array's shape. No part is read."""

    @property
    @abstractmethod
    def dtype(self) -> np.dtype:
        """The array's dtype, byte order included. No part is read."""

    @abstractmethod
    def array(self) -> np.ndarray:
        """The array, with any strides."""

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def join(self) -> Iterator[Buffer]:
        array = self.array()
        for slab in slabs(array.shape, array.itemsize, array):
            yield np.ascontiguousarray(array[slab]).reshape(-1).view(np.uint8).data


def slabs(shape: tuple[int, ...], item_bytes: int, *mapped: Any) -> Iterator[tuple[Any, ...]]:
    """Indices that cover an array in C order, a chunk at a time. The pages of `mapped` are released after each."""
    if math.prod(shape) * item_bytes == 0:
        return
    if not shape:
        yield (...,)
        return
    axis = 0
    while axis < len(shape) - 1 and math.prod(shape[axis + 1 :]) * item_bytes > CHUNK_BYTES:
        axis += 1
    step = max(1, CHUNK_BYTES // (math.prod(shape[axis + 1 :]) * item_bytes))
    for outer in range(math.prod(shape[:axis])):
        for start in range(0, shape[axis], step):
            yield (*np.unravel_index(outer, shape[:axis]), slice(start, start + step))
            for holder in mapped:
                release_pages(holder)


def bands(rows: int, row_bytes: int) -> Iterator[tuple[int, int]]:
    """The first row and the number of rows of each chunk."""
    step = max(1, CHUNK_BYTES // max(1, row_bytes))
    for start in range(0, rows, step):
        yield start, min(step, rows - start)


class Flow:
    """Reads chunks of any length as one run of bytes."""

    def __init__(self, chunks: Iterable[Buffer]) -> None:
        self._chunks = iter(chunks)
        self._held = memoryview(b"")

    @property
    def ended(self) -> bool:
        """Whether nothing is left."""
        while not len(self._held):
            chunk = next(self._chunks, None)
            if chunk is None:
                return True
            self._held = memoryview(chunk)
        return False

    def up_to(self, count: int) -> Iterator[memoryview]:
        """The next `count` bytes, or all that are left, in chunks."""
        while count > 0 and not self.ended:
            length = min(count, CHUNK_BYTES)
            piece, self._held = self._held[:length], self._held[length:]
            count -= len(piece)
            yield piece
            if len(piece) == CHUNK_BYTES:
                release_pages(piece)

    def exactly(self, count: int) -> Iterator[memoryview]:
        """The next `count` bytes, in chunks."""
        for piece in self.up_to(count):
            count -= len(piece)
            yield piece
        require(count == 0, "lengths")

    def take(self, count: int, slack: int = 0) -> np.ndarray:
        """A writable copy of the next `count` bytes, with `slack` zeros after them."""
        copy, filled = scratch_array((count + slack,), np.uint8), 0
        for piece in self.exactly(count):
            copy[filled : filled + len(piece)] = piece
            filled += len(piece)
            release_pages(copy)
        return copy


def gathered(chunks: Iterable[Buffer], size: int) -> Buffer:
    """A copy of chunks that make up `size` bytes. They are read to their end, where a hash may be checked."""
    flow = Flow(chunks)
    data = flow.take(size).data
    require(flow.ended, "lengths")
    return data.toreadonly()
