"""An array as HDF5 cuts it up: chunks of one shape, padded at the edges, then shuffled or given a checksum.

Frozen: part of the file format.
"""

import enum
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError, PageMeter
from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, member_of, require, slabs
from pixfold.parts import Buffer
from pixfold.system.locks import cached_property
from pixfold.system.scratch import scratch_array

CHECKSUM_BYTES = 4  # frozen
_MAX_AXES = 32  # frozen
# Chunks may overhang an array, but not so far that a few samples stand for any amount of bytes.
_MAX_PADDING_FACTOR = 64  # frozen
_FREE_PADDING_BYTES = 64 << 20  # frozen
_MAX_KEPT_PADDING_BYTES = 64 << 20  # free
_SUMMED_BYTES = 1 << 20  # free: the sums of so many stay within 64 bits.


class Filter(enum.IntEnum):
    """What is done to a chunk's bytes. The numbers are HDF5's."""

    SHUFFLE = 2
    FLETCHER_32 = 3


class Chunking(NamedTuple):
    """Chunks are numbered in C order."""

    shape: tuple[int, ...]
    order: tuple[int, ...] = ()  # The chunks that the file holds, by number, unless it holds all in order.
    filters: tuple[int, ...] = ()  # In the order in which they are applied.


class Padding(NamedTuple):
    """The bytes of one chunk that lie outside the array, where they are not all the fill value."""

    number: int
    data: Buffer


class ChunkGrid:
    """A chunking applied to an array's shape and item size."""

    def __init__(self, chunking: Chunking, shape: tuple[int, ...], item_bytes: int) -> None:
        require(0 < len(shape) == len(chunking.shape) <= _MAX_AXES, "chunks")
        require(min(item_bytes, *shape, *chunking.shape) > 0, "chunks")
        self.filters = [member_of(Filter, number, "chunk filters") for number in chunking.filters]
        require(len(set(self.filters)) == len(self.filters), "chunk filters")
        self._shape, self._chunk, self._item_bytes = shape, chunking.shape, item_bytes
        self._counts = [-(-side // step) for side, step in zip(shape, chunking.shape, strict=True)]
        order, total = chunking.order, math.prod(self._counts)
        require(len(set(order)) == len(order) and all(0 <= number < total for number in order), "chunks")
        self._sample_bytes = math.prod(chunking.shape) * item_bytes
        self.numbers = order or range(total)
        self.chunk_bytes = self._sample_bytes + CHECKSUM_BYTES * (Filter.FLETCHER_32 in self.filters)
        self.size = (len(order) or total) * self.chunk_bytes
        require(self.size <= _FREE_PADDING_BYTES + _MAX_PADDING_FACTOR * math.prod(shape) * item_bytes, "chunks")

    def write(self, array: np.ndarray, fill: bytes, paddings: dict[int, Buffer]) -> Iterator[Buffer]:
        """The bytes of the chunks."""
        require(len(fill) == self._item_bytes, "fill values")
        for number, samples in self._pieces(array):
            data = scratch_array((self._sample_bytes,), np.uint8)
            inside, outside = self._regions(data, samples.shape)
            _copy(samples, inside)
            flow = Flow([paddings[number]]) if number in paddings else None
            for region in outside:
                if flow:
                    _copy(self._items(flow.take(region.nbytes)).reshape(region.shape), region)
                else:
                    _copy(np.broadcast_to(self._items(np.frombuffer(fill, np.uint8)), region.shape), region)
            require(flow is None or flow.ended, "chunk padding")
            for stage in self.filters:
                data = self._shuffled(data) if stage == Filter.SHUFFLE else _with_checksum(data)
            yield from Flow([data.data]).exactly(len(data))

    def read(self, chunks: Iterable[np.ndarray], array: np.ndarray) -> tuple[bytes, tuple[Padding, ...]]:
        """Fill `array` from the bytes of each chunk. Returns the fill value, and the padding that differs from it."""
        fill, paddings, kept = b"", [], 0
        for (number, samples), data in zip(self._pieces(array), chunks, strict=True):
            for stage in reversed(self.filters):
                data = self._shuffled(data, undo=True) if stage == Filter.SHUFFLE else _without_checksum(data)
            inside, outside = self._regions(data, samples.shape)
            _copy(inside, samples)
            if outside:
                fill = fill or data[-self._item_bytes :].tobytes()
                if not all(_holds_only(region, fill) for region in outside):
                    kept += sum(region.nbytes for region in outside)
                    if kept > _MAX_KEPT_PADDING_BYTES:
                        raise NotModelledError("its chunks hold too much outside the array")
                    paddings.append(Padding(number, b"".join(region.tobytes() for region in outside)))
        return fill or bytes(self._item_bytes), tuple(paddings)

    def _items(self, data: np.ndarray) -> np.ndarray:
        """Items are moved as raw bytes, so that no NaN or Boolean is changed."""
        return data.view(f"V{self._item_bytes}")

    def _pieces(self, array: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each chunk's number and its part of the array, in the file's order."""
        items, meter = self._items(array), PageMeter(array)
        for number in self.numbers:
            place, rest = [], number
            for count, step in zip(self._counts[::-1], self._chunk[::-1], strict=True):
                rest, at = divmod(rest, count)
                place.append(slice(at * step, (at + 1) * step))
            yield number, items[tuple(place[::-1])]
            meter.count(self._sample_bytes)

    def _regions(self, data: np.ndarray, extent: tuple[int, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The items of a chunk that lie in the array, and for each axis those that first leave it along that axis."""
        chunk, within = self._items(data).reshape(self._chunk), tuple(map(slice, extent))
        beyond = [(*within[:axis], slice(side, None)) for axis, side in enumerate(extent) if side < self._chunk[axis]]
        return chunk[within], [chunk[place] for place in beyond]

    def _shuffled(self, data: np.ndarray, undo: bool = False) -> np.ndarray:
        """All items' first bytes, then their second bytes and so on. Bytes that make no whole item stay at the end."""
        result, count = scratch_array(data.shape, np.uint8), len(data) // self._item_bytes
        whole, (mixed, planes) = count * self._item_bytes, (result, data) if undo else (data, result)
        for byte in range(self._item_bytes):
            pair = mixed[byte : whole : self._item_bytes], planes[byte * count : (byte + 1) * count]
            _copy(*(pair[::-1] if undo else pair))
        result[whole:] = data[whole:]
        return result


@dataclass(frozen=True)
class Chunked(SizedStep):
    """The bytes of an array's chunks, one after another. Outside the array they hold `fill`, or their `paddings`."""

    ID = 35
    source: ArrayStep
    chunking: Chunking
    fill: bytes
    paddings: tuple[Padding, ...] = ()

    @cached_property
    def grid(self) -> ChunkGrid:
        """The checked chunking."""
        return ChunkGrid(self.chunking, self.source.shape, self.source.dtype.itemsize)

    @property
    def size(self) -> int:
        return self.grid.size

    def join(self) -> Iterator[Buffer]:
        return self.grid.write(self.source.array(), self.fill, dict(self.paddings))


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    if source.nbytes <= CHUNK_BYTES:
        target[...] = source
        return
    for slab in slabs(source.shape, source.itemsize, source, target):
        target[slab] = source[slab]


def _holds_only(region: np.ndarray, item: bytes) -> bool:
    pieces = (region[slab] for slab in slabs(region.shape, region.itemsize))
    return all(piece.tobytes() == item * piece.size for piece in pieces)


def _fletcher_32(data: np.ndarray) -> bytes:
    """HDF5's checksum: over big-endian words, with each sum brought into 1 to 65535 unless it is 0."""
    first = second = 0
    for start in range(0, len(data), _SUMMED_BYTES):
        piece = data[start : start + _SUMMED_BYTES].tobytes()
        sums = np.cumsum(np.frombuffer(piece + bytes(len(piece) % 2), ">u2"), dtype=np.uint64)
        first, second = first + int(sums[-1]), second + first * len(sums) + int(sums.sum())
    return b"".join((total and (total - 1) % 0xFFFF + 1).to_bytes(2, "little") for total in (first, second))


def _with_checksum(data: np.ndarray) -> np.ndarray:
    return Flow([data.data, _fletcher_32(data)]).take(len(data) + CHECKSUM_BYTES)


def _without_checksum(data: np.ndarray) -> np.ndarray:
    if data[-CHECKSUM_BYTES:].tobytes() != _fletcher_32(data[:-CHECKSUM_BYTES]):
        raise NotModelledError("a chunk does not match its checksum")
    return data[:-CHECKSUM_BYTES]
