"""Lossless JPEG-LS (ITU-T T.87). One walk serves both directions, and reads only what it would write.

Frozen: part of the file format.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.formats.codes.bits import Cursor, bit_length, highest, peek, put, take, zeros_before_one
from pixfold.formats.codes.scans import ScanLayout, write_frames
from pixfold.formats.steps.base import require
from pixfold.formats.steps.streams import Streams
from pixfold.kernels.arrays import Bytes, Int8s, Int32s3D, Int64s, Uint16s2D
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.parts import Buffer

_REGULAR_CONTEXTS = 365  # frozen: the two contexts of samples that interrupt a run follow them.
# The standard's J: by run index, the bits of a run's remainder.
_RUN_BITS = np.array([*sorted([0, 1, 2, 3] * 4), *sorted([4, 5, 6, 7] * 2), *range(8, 16)], np.int64)  # frozen
# The standard's A, B, C, N and Nn.
_CONTEXT = np.dtype([(name, np.int64) for name in ("magnitudes", "bias", "correction", "count", "negatives")])  # free
_Contexts: TypeAlias = Annotated[np.ndarray, _CONTEXT, 1]


class Thresholds(NamedTuple):
    """The least gradients of regions 2, 3 and 4."""

    low: int
    middle: int
    high: int


class LsScan(NamedTuple):
    """The settings of a scan."""

    layout: ScanLayout
    by_sample: bool  # Whether components take turns by sample, and not by row.
    maximum: int
    thresholds: Thresholds
    reset: int

    @property
    def stuffed_bits(self) -> int:
        return 1

    def coder(self, columns: int) -> "_Coder":
        low, middle, high = self.thresholds
        require(0 < low <= middle <= high <= self.maximum < 1 << 16 and 3 <= self.reset < 1 << 16, "JPEG-LS settings")
        return _Coder(self, columns)


class Frame(NamedTuple):
    """The shape that a stream gives its stretch, and its scans in order."""

    columns: int
    channels: int
    scans: tuple[LsScan, ...]


@dataclass(frozen=True)
class JpegLs(Streams):
    """The scan data of a JPEG-LS stream for each stretch of the source, without the marker segments around it."""

    ID = 22
    item_bytes: int
    frames: tuple[Frame, ...]

    def streams(self) -> Iterator[Iterator[Buffer]]:
        return write_frames(self, self.item_bytes, self.frames)


class _Walk(NamedTuple):
    cursor: Cursor
    bits: Bytes
    decoding: bool
    maximum: int
    reset: int
    value_bits: int  # The standard's qbpp.
    longest_code: int  # Its LIMIT.
    group: int  # The components that are coded together in a line.
    regions: Int8s  # By `maximum` plus a gradient: -4 to 4.
    contexts: _Contexts
    run_indices: Int64s  # For each line of a row.
    lines: Int32s3D  # By line of a row, and the row's parity. Each has a pixel more at both ends.


@functools.lru_cache(4)
def _regions(maximum: int, thresholds: Thresholds) -> np.ndarray:
    positive = np.repeat(np.arange(5, dtype=np.int8), np.diff([0, 1, *thresholds, maximum + 1]))
    return np.concatenate([-positive[:0:-1], positive])


class _Coder:
    def __init__(self, scan: LsScan, columns: int) -> None:
        components, value_bits = len(scan.layout.components), scan.maximum.bit_length()
        group = components if scan.by_sample else 1
        self._settings = scan.maximum, scan.reset, value_bits, 2 * (max(2, value_bits) + max(8, value_bits)), group
        self._regions = _regions(scan.maximum, scan.thresholds)
        self._contexts = np.zeros(_REGULAR_CONTEXTS + 2, _CONTEXT)
        self._run_indices = np.zeros(components // group, np.int64)
        self._lines = np.zeros((components // group, 2, (columns + 2) * group), np.int32)

    def code(self, cursor: Any, bits: np.ndarray, samples: np.ndarray, rows: range, decoding: bool) -> bool:
        if rows.start == 0:
            self._contexts[:] = max(2, (self._settings[0] + 33) // 64), 0, 0, 1, 0
            self._run_indices[:] = self._lines[:] = 0
        state = self._contexts, self._run_indices, self._lines
        walk = _Walk(cursor, bits, decoding, *self._settings, self._regions, *state)
        return _code_rows(walk, samples, rows.start, rows.stop)


@inline
def _golomb(walk: _Walk, value: int, low_bits: int, longest: int) -> int:
    """Write `value`, or read one. Returns it, or -1 for a code that no writer makes."""
    cursor, escape = walk.cursor, longest - walk.value_bits - 1
    if not walk.decoding:
        zeros = value >> low_bits
        if zeros < min(escape, 32):
            put(cursor, walk.bits, (1 << low_bits) | (value & ((1 << low_bits) - 1)), zeros + 1 + low_bits)
        else:
            count, rest = (low_bits, value & ((1 << low_bits) - 1)) if zeros < escape else (walk.value_bits, value - 1)
            put(cursor, walk.bits, int64(1), min(zeros, escape) + 1)
            put(cursor, walk.bits, rest, count)
        return value
    word = peek(walk.bits, cursor.bit)
    zeros = zeros_before_one(word)
    if zeros < min(escape, 32):
        cursor.bit += zeros + 1 + low_bits
        return (zeros << low_bits) | highest(word << (zeros + 1), low_bits)
    cursor.bit += zeros + 1
    if zeros < escape:
        return (zeros << low_bits) | take(cursor, walk.bits, low_bits)
    value = take(cursor, walk.bits, walk.value_bits) + 1
    return value if zeros == escape and value >> low_bits >= escape else -1


@inline
def _low_bits(count: int, magnitudes: int) -> int:
    """The least shift of `count` that reaches `magnitudes`."""
    shift = max(0, bit_length(magnitudes) - bit_length(count))
    return shift + ((count << shift) < magnitudes)


@inline
def _reduced(error: int, maximum: int) -> int:
    """An error modulo the range of the samples, as near to zero as it can be."""
    error += (maximum + 1) & (error >> 63)
    return error - (maximum + 1 if error > maximum >> 1 else 0)


@inline
def _sample_of(prediction: int, error: int, sign: int, maximum: int) -> int:
    """The sample that has this reduced error, or -1 if the error is not reduced."""
    if not (maximum >> 1) - maximum <= error <= maximum >> 1:
        return -1
    value = prediction + sign * error
    value += (maximum + 1) & (value >> 63)
    return value - (maximum + 1 if value > maximum else 0)


@inline
def _regular(walk: _Walk, number: int, prediction: int, value: int) -> int:
    """Code a sample in the context of this signed number. Returns the sample, or -1."""
    context, sign = walk.contexts[uint32(abs(number))], (number >> 63) | 1
    count, bias, magnitudes = context.count, context.bias, context.magnitudes
    prediction = max(0, min(walk.maximum, prediction + sign * context.correction))
    low_bits = _low_bits(count, magnitudes)
    flip = -int64((low_bits == 0) & (2 * bias <= -count))
    if walk.decoding:
        mapped = _golomb(walk, int64(0), low_bits, walk.longest_code)
        error = (mapped >> 1) ^ -(mapped & 1) ^ flip
        value = _sample_of(prediction, error, sign, walk.maximum) if mapped >= 0 else -1
    else:
        error = _reduced(sign * (value - prediction), walk.maximum)
        _golomb(walk, (2 * (error ^ flip)) ^ ((error ^ flip) >> 63), low_bits, walk.longest_code)
    halved = int64(count == walk.reset)
    count, bias = (count >> halved) + 1, (bias + error) >> halved
    change = int64(bias > 0) - int64(bias <= -count)
    context.count, context.magnitudes = count, (magnitudes + abs(error)) >> halved
    context.bias = max(1 - count, min(0, bias - change * count))
    context.correction = max(-128, min(127, context.correction + change))
    return value


@inline
def _interruption(walk: _Walk, west: int, north: int, value: int, run_bits: int) -> int:
    """Code a sample that ends a run. Returns the sample, or -1."""
    alike = int64(west == north and walk.group == 1)
    context, sign = walk.contexts[_REGULAR_CONTEXTS + alike], -1 if west > north else 1
    low_bits = _low_bits(context.count, context.magnitudes + (context.count >> 1) * alike)
    negative_first = low_bits > 0 or 2 * context.negatives >= context.count
    error = _reduced(sign * (value - north), walk.maximum)
    mapped = 2 * abs(error) - alike - int64(error < 0 if negative_first else error > 0)
    mapped = _golomb(walk, mapped, low_bits, walk.longest_code - run_bits - 1)
    if walk.decoding:
        magnitude = (mapped + alike + 1) >> 1
        error = -magnitude if ((mapped + alike) & 1) == negative_first else magnitude
        value = _sample_of(north, error, sign, walk.maximum) if mapped >= 0 else -1
    halved = int64(context.count == walk.reset)
    context.negatives = (context.negatives + (error < 0)) >> halved
    context.magnitudes = (context.magnitudes + ((mapped + 1 - alike) >> 1)) >> halved
    context.count = (context.count >> halved) + 1
    return value


@inline
def _run_length(walk: _Walk, which: int, length: int, room: int) -> int:
    """Code the length of a run that has `room` to the end of its line. Returns it, or -1."""
    cursor, done = walk.cursor, 0
    while done < room:
        count = _RUN_BITS[walk.run_indices[which]]
        if walk.decoding:
            if cursor.bit > cursor.limit:
                return -1
            if not take(cursor, walk.bits, int64(1)):
                done += take(cursor, walk.bits, count)
                return done if done < room else -1
        elif length == room or length - done >= 1 << count:
            put(cursor, walk.bits, int64(1), int64(1))
        else:
            put(cursor, walk.bits, length - done, count + 1)
            return length
        done += 1 << count
        if done <= room:
            walk.run_indices[which] = min(walk.run_indices[which] + 1, len(_RUN_BITS) - 1)
    return room


@routine
def _run(walk: _Walk, which: int, line: np.ndarray, above: np.ndarray, start: int) -> int:
    """Code a run from `start` on, and the pixel that interrupts it. Returns the place after them, or -1."""
    group, end, at = walk.group, len(line) - walk.group, start
    while not walk.decoding and at < end and line[uint32(at)] == line[uint32(at - group)]:
        at += 1
    length = _run_length(walk, which, (at - start) // group, (end - start) // group)
    if length < 0:
        return -1
    stop = start + length * group
    if walk.decoding:
        for component in range(group):
            value = line[start - group + component]
            for place in range(start + component, stop, group):
                line[uint32(place)] = value
    if stop == end:
        return end
    differs, run_bits = False, _RUN_BITS[walk.run_indices[which]]
    for place in range(stop, stop + group):
        west = int64(line[place - group])
        value = _interruption(walk, west, int64(above[place]), int64(line[place]), run_bits)
        if value < 0:
            return -1
        line[place], differs = value, differs or value != west
    walk.run_indices[which] = max(0, walk.run_indices[which] - 1)
    return stop + group if differs else -1


@inline
def _context_number(walk: _Walk, line: np.ndarray, above: np.ndarray, at: int) -> int:
    west, corner = int64(line[uint32(at - walk.group)]), int64(above[uint32(at - walk.group)])
    north, east = int64(above[uint32(at)]), int64(above[uint32(at + walk.group)])
    regions, zero = walk.regions, walk.maximum
    number = 81 * int64(regions[uint32(zero + east - north)]) + 9 * int64(regions[uint32(zero + north - corner)])
    return number + int64(regions[uint32(zero + corner - west)])


@inline
def _code_line(walk: _Walk, which: int, line: np.ndarray, above: np.ndarray) -> bool:
    group, end = walk.group, len(line) - walk.group
    for component in range(group):
        line[component], above[end + component] = above[group + component], above[end - group + component]
    at = next_pixel = group
    while at < end:
        if walk.decoding and walk.cursor.bit > walk.cursor.limit:
            return False
        number = _context_number(walk, line, above, at)
        if at == next_pixel:
            flat, next_pixel = number == 0, at + group
            if flat:
                for other in range(at + 1, at + group):
                    flat &= _context_number(walk, line, above, other) == 0
            if flat:
                at = next_pixel = _run(walk, which, line, above, at)
                if at < 0:
                    return False
                continue
        west, north = int64(line[uint32(at - group)]), int64(above[uint32(at)])
        median = max(min(west, north), min(max(west, north), west + north - int64(above[uint32(at - group)])))
        value = _regular(walk, number, median, int64(line[uint32(at)]))
        if value < 0:
            return False
        line[uint32(at)], at = value, at + 1
    return True


@kernel
def _code_rows(walk: _Walk, samples: Uint16s2D, top: int, bottom: int) -> bool:
    turns = len(walk.lines)
    for y in range(top, bottom):
        for which in range(turns):
            line, row, count = walk.lines[which, y & 1], samples[y], samples.shape[1] // turns
            if not walk.decoding:
                for x in range(count):
                    value = int64(row[uint32(x * turns + which)])
                    if value > walk.maximum:
                        return False
                    line[uint32(walk.group + x)] = value
            if not _code_line(walk, which, line, walk.lines[which, 1 - (y & 1)]):
                return False
            if walk.decoding:
                for x in range(count):
                    row[uint32(x * turns + which)] = line[uint32(walk.group + x)]
    return True
