"""The Rice code of tile-compressed FITS images. Tiles are mostly single rows, so kernels take many at once.

Frozen: part of the file format.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.formats.codes.bits import (
    SLACK,
    Cursor,
    bit_length,
    highest,
    new_cursor,
    peek,
    put,
    put_zeros,
    take,
    take_unary,
    zeros_before_one,
)
from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError, Step
from pixfold.formats.steps.base import Flow, SizedStep, bands, require
from pixfold.kernels.arrays import Bytes, Int32s, Int64s, Record
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

# By the bytes of a word: the bits of a block's selector, and the selector that means plain differences.
_SELECTORS = {1: (3, 7), 2: (4, 15), 4: (5, 26)}  # frozen
_ITEMS = {1: "u1", 2: ">i2", 4: ">i4"}  # frozen
_MAX_BLOCK = 1024  # frozen
_ZEROS_A_SAMPLE = 64  # frozen: the most that the unary parts of a block may average.
_BYTES_A_SAMPLE = 16  # free: more than those zeros, a one, the low bits and a selector take.
_BATCH_SAMPLES = 1 << 20  # free
_PLACE = np.dtype([(name, np.int64) for name in ("tile", "done", "sample", "block")])  # free
_Place: TypeAlias = Annotated[Record, _PLACE]


class Coding(NamedTuple):
    """What a file's header says of the code."""

    item_bytes: int  # Of the source's samples: unsigned bytes, or big-endian signed integers.
    word_bytes: int  # Differences wrap at this size.
    block: int  # The samples that share a selector.

    def checked(self) -> "_Settings":
        """The settings, fit for a kernel."""
        require(self.item_bytes in _ITEMS and self.word_bytes in _SELECTORS, "Rice settings")
        require(self.item_bytes <= self.word_bytes and 0 < self.block <= _MAX_BLOCK, "Rice settings")
        return _Settings(8 * self.word_bytes, *_SELECTORS[self.word_bytes], np.zeros(self.block, np.int64))


class _Settings(NamedTuple):
    word_bits: int
    selector_bits: int
    plain_selector: int
    differences: Int64s  # Of a block, mapped to 0, 1, 2... from 0, -1, 1...


class _Batch(NamedTuple):
    samples: Int32s  # of all its tiles.
    counts: Int64s  # The samples of each tile.
    selectors: Bytes  # For each block: its selector XOR the predicted one.
    padding: Bytes  # For each tile: the bits that fill its last byte.


@dataclass(frozen=True)
class Rice(Step):
    """A Rice stream for each tile of the source. `counts` has their numbers of samples, and repeats."""

    ID = 24
    source: SizedStep
    counts: tuple[int, ...]
    coding: Coding
    selectors: Buffer  # As in a batch. Both go on with zeros.
    padding: Buffer

    def join(self) -> Iterator[Buffer]:
        settings, flow, item_bytes = self.coding.checked(), Flow(self.source.join()), self.coding.item_bytes
        require(self.counts and min(self.counts) > 0 and self.source.size % item_bytes == 0, "Rice tiles")
        selectors, padding = memoryview(self.selectors), memoryview(self.padding)
        for counts in _batches(self.counts, self.source.size // item_bytes):
            batch = _new_batch(counts, self.coding.block)
            for start, count in bands(len(batch.samples), 4):
                batch.samples[start : start + count] = flow.take(count * item_bytes).view(_ITEMS[item_bytes])
                release_pages(batch.samples)
            selectors, padding = _moved(selectors, batch.selectors), _moved(padding, batch.padding)
            cursor, place = new_cursor(), np.zeros(1, _PLACE)[0]
            while place["tile"] < len(counts):
                room = min(CHUNK_BYTES, 8 * len(batch.samples)) + _BYTES_A_SAMPLE * self.coding.block
                written, cursor["bit"] = np.empty(room + SLACK, np.uint8), cursor["bit"] % 8
                require(_write_tiles(cursor, written, settings, batch, place), "Rice selectors")
                yield written[: cursor["bit"] // 8].data
                release_pages(batch.samples)


class RiceUnpacker:
    """Unpacks the tiles of one image, and notes how to make them again."""

    def __init__(self, coding: Coding, counts: tuple[int, ...]) -> None:
        self._coding, self._counts = coding, counts
        self._selectors, self._padding = bytearray(), bytearray()

    def unpack(self, data: Buffer, starts: np.ndarray, ends: np.ndarray, samples: int) -> Iterator[Buffer]:
        """The bytes of all the `samples`. Tiles lie in `data` in order, and `ends` are moved to where they stop."""
        settings, done = self._coding.checked(), 0
        for counts in _batches(self._counts, samples):
            batch, tiles = _new_batch(counts, self._coding.block), slice(done, done + len(counts))
            first, done = int(starts[done]), tiles.stop
            heap = Flow([data[first : ends[done - 1]]]).take(int(ends[done - 1]) - first, SLACK)
            stops = ends[tiles] - first
            if not _read_tiles(new_cursor(), heap, settings, batch, starts[tiles] - first, stops):
                raise NotModelledError("a Rice-coded tile is damaged or cut short")
            ends[tiles] = stops + first
            self._selectors += batch.selectors.data
            self._padding += batch.padding.data
            for start, count in bands(len(batch.samples), 4):
                words = batch.samples[start : start + count]
                items = words.astype(_ITEMS[self._coding.item_bytes])
                if self._coding.item_bytes < self._coding.word_bytes and not np.array_equal(items, words):
                    raise NotModelledError("a Rice-coded tile has more bits than its header declares")
                yield items.view(np.uint8).data
                release_pages(batch.samples)

    def step(self, source: SizedStep) -> Rice:
        """The step that makes all the tiles again, from a source that gives their samples."""
        return Rice(source, self._counts, self._coding, self._selectors.rstrip(b"\0"), self._padding.rstrip(b"\0"))


def _batches(counts: tuple[int, ...], samples: int) -> Iterator[np.ndarray]:
    """The sizes of the tiles that make up `samples`, some at a time."""
    batch: list[int] = []
    held = 0
    for count in itertools.cycle(counts):
        if count >= samples:
            require(samples > 0, "Rice tiles")
            yield np.array([*batch, samples], np.int64)
            return
        batch.append(count)
        samples, held = samples - count, held + count
        if held >= _BATCH_SAMPLES:
            yield np.array(batch, np.int64)
            batch, held = [], 0


def _new_batch(counts: np.ndarray, block: int) -> _Batch:
    selectors = scratch_array((int((-(-counts // block)).sum()),), np.uint8)
    return _Batch(scratch_array((int(counts.sum()),), np.int32), counts, selectors, np.zeros(len(counts), np.uint8))


def _moved(stored: memoryview, target: np.ndarray) -> memoryview:
    """Copy the start of `stored` to `target`, and return the rest."""
    target[: len(stored)] = stored[: len(target)]
    return stored[len(target) :]


@inline
def _predicted_selector(settings: _Settings, total: int, count: int) -> int:
    """CFITSIO's choice: 0 if all differences are 0, and otherwise one more than the low bits of each."""
    mean = max(0, total - (count >> 1) - 1) // count
    return min(bit_length(mean >> 1) + 1, settings.plain_selector) if total else 0


@inline
def _signed(value: int, bits: int) -> int:
    return (value << (64 - bits)) >> (64 - bits)


@inline
def _write_block(cursor: Cursor, written: np.ndarray, settings: _Settings, count: int, selector: int) -> None:
    put(cursor, written, selector, settings.selector_bits)
    low_bits = selector - 1
    for at in range(count if selector else 0):
        value = settings.differences[at]
        if selector == settings.plain_selector:
            put(cursor, written, value, settings.word_bits)
            continue
        zeros = value >> low_bits
        if zeros > 24:
            put_zeros(cursor, written, zeros)
            zeros = 0
        put(cursor, written, (1 << low_bits) | (value & ((1 << low_bits) - 1)), zeros + 1 + low_bits)


@inline
def _may_code(settings: _Settings, selector: int, total: int, count: int) -> bool:
    if selector == 0 or selector >= settings.plain_selector:
        return total == 0 if selector == 0 else selector == settings.plain_selector
    return total >> (selector - 1) <= _ZEROS_A_SAMPLE * count


@kernel
def _write_tiles(cursor: Cursor, written: Bytes, settings: _Settings, batch: _Batch, place: _Place) -> bool:
    """Go on until `written` is full or the batch ends. Returns False if a selector cannot code its block."""
    block, bits = len(settings.differences), settings.word_bits
    while place.tile < len(batch.counts) and cursor.bit >> 3 < len(written) - SLACK - _BYTES_A_SAMPLE * block:
        count, total = min(block, batch.counts[place.tile] - place.done), 0
        samples = batch.samples[place.sample : place.sample + count]
        last = int64(batch.samples[place.sample - (place.done > 0)])
        if place.done == 0:
            put(cursor, written, last & ((1 << bits) - 1), bits)
        for at in range(count):
            difference, last = _signed(int64(samples[at]) - last, bits), int64(samples[at])
            settings.differences[at] = mapped = (2 * difference) ^ (difference >> 63)
            total += mapped
        selector = _predicted_selector(settings, total, count) ^ int64(batch.selectors[place.block])
        if not _may_code(settings, selector, total, count):
            return False
        _write_block(cursor, written, settings, count, selector)
        place.done, place.sample, place.block = place.done + count, place.sample + count, place.block + 1
        if place.done == batch.counts[place.tile]:
            spare = -cursor.bit & 7
            put(cursor, written, int64(batch.padding[place.tile]) & ((1 << spare) - 1), spare)
            place.tile, place.done = place.tile + 1, 0
    return True


@inline
def _read_difference(cursor: Cursor, heap: np.ndarray, settings: _Settings, selector: int) -> int:
    if selector == 0 or selector == settings.plain_selector:
        return take(cursor, heap, settings.word_bits if selector else 0)
    word, low_bits = peek(heap, cursor.bit), selector - 1
    zeros = zeros_before_one(word)
    if zeros > 24:
        zeros = min(take_unary(cursor, heap), 1 << 32)
        return (zeros << low_bits) | take(cursor, heap, low_bits)
    cursor.bit += zeros + selector
    return (zeros << low_bits) | highest(word << (zeros + 1), low_bits)


@kernel
def _read_tiles(cursor: Cursor, heap: Bytes, settings: _Settings, batch: _Batch, starts: Int64s, ends: Int64s) -> bool:
    block, bits, sample, number = len(settings.differences), settings.word_bits, 0, 0
    for tile in range(len(batch.counts)):
        cursor.bit, cursor.limit = 8 * starts[tile], 8 * ends[tile]
        first = last = _signed(take(cursor, heap, bits), bits)
        for done in range(0, batch.counts[tile], block):
            samples, total = batch.samples[sample + done : sample + min(done + block, batch.counts[tile])], 0
            selector = take(cursor, heap, settings.selector_bits)
            for at in range(len(samples)):
                mapped = _read_difference(cursor, heap, settings, selector)
                if cursor.bit > cursor.limit or mapped >> bits:
                    return False
                last += (mapped >> 1) ^ -(mapped & 1)
                samples[at], total = _signed(last, bits), total + mapped
            if not _may_code(settings, selector, total, len(samples)):
                return False
            batch.selectors[number], number = selector ^ _predicted_selector(settings, total, len(samples)), number + 1
        if batch.samples[sample] != first:
            return False
        batch.padding[tile] = take(cursor, heap, -cursor.bit & 7)
        ends[tile], sample = cursor.bit >> 3, sample + batch.counts[tile]
    return True
