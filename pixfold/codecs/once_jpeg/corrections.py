"""What turns predicted planes into the actual ones, in cells of 8 x 8 samples. An exact cell costs next to nothing.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixfold.codecs.once_jpeg.transform import FINE_BITS
from pixfold.entropy.numbers import code_counted
from pixfold.entropy.range_coder import Coder, code_plain_bits
from pixfold.kernels.arrays import Bytes2D, Int8s2D, Int16s2D, Int64s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import LANES, ints, lane_numbers, load, total, where

CELL = 8  # frozen
# Kinds of plane, each with statistics of its own. The last has only cells, of grade 0 or 1.
LUMA, CHROMA, UPSAMPLED, RED, GREEN, BLUE, FOREIGN = range(7)  # frozen
# A cell's grade. From `_RIM` + 1 on, it only hints at how large the corrections are.
_EXACT, _RIM, _GRADES = 0, 1, 7  # frozen
_ACTIVITIES, _LEANS, _PLACES, _LENGTHS = 6, 6, 3, 8  # frozen
_SUMS = (3, 14, 48, 160)  # free: the most that the magnitudes of a cell add up to, in each grade after `_RIM`


class Window(NamedTuple):
    """A rectangle of samples. It ends before `bottom` and `right`."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """As an index."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        return self.bottom - self.top, self.right - self.left

    @property
    def area(self) -> int:
        """Its pixels."""
        return (self.bottom - self.top) * (self.right - self.left)


class _Counts(NamedTuple):
    """How often each decision went each way, for one kind of plane."""

    grades: Int64s2D
    zeros: Int64s2D
    signs: Int64s2D
    lengths: Int64s2D
    mantissas: Int64s2D


class _Plane(NamedTuple):
    kind: int
    samples: Bytes2D  # Predicted, and then corrected.
    actual: Bytes2D  # For the encoder.
    fine: Int16s2D  # Empty for R, G and B.
    corrections: Int8s2D  # With a border of zeros above and on both sides.
    earlier: Int8s2D  # Those of the plane before.


class Corrector:
    """Writes or reads the corrections of one stream, and learns from plane to plane."""

    def __init__(self, coder: Coder) -> None:
        self.coder = coder
        self._counts: dict[int, _Counts] = {}

    def _counts_of(self, kind: int) -> _Counts:
        if kind not in self._counts:
            leans, activities = _GRADES * _LEANS, _GRADES * _ACTIVITIES
            sizes = 8 * _GRADES, activities * _LEANS * _PLACES, leans, activities * _LENGTHS, _LENGTHS + 1
            self._counts[kind] = _Counts(*(np.zeros((size, 2), np.int64) for size in sizes))
        return self._counts[kind]

    def mark(self, foreign: np.ndarray, window: Window) -> bool:
        """Write which cells are foreign, as 0 or 1, or read that. Returns whether any is."""
        return _code_grades(self.coder, self._counts_of(FOREIGN).grades, 1, foreign, np.zeros_like(foreign), window)

    def correct(
        self, samples: np.ndarray, actual: np.ndarray, fine: np.ndarray | None, kinds: Sequence[int], window: Window
    ) -> None:
        """Make planes of `samples` equal `actual` within `window`. A decoder's `actual` is not read."""
        _, rows, columns = samples.shape
        no_corrections = earlier = np.zeros((0, 0), np.int8)
        last_grades = np.zeros((rows // CELL, columns // CELL), np.uint8)
        for number, kind in enumerate(kinds):
            counts, grades, corrections = self._counts_of(kind), np.zeros_like(last_grades), no_corrections
            if not self.coder.decoding:
                _choose_grades(samples[number], actual[number], window, grades)
            if _code_grades(self.coder, counts.grades, _GRADES - 1, grades, last_grades, window):
                corrections = np.zeros((rows + 1, columns + 2), np.int8)
                own_fine = np.zeros((0, 0), np.int16) if fine is None else fine[number]
                plane = _Plane(kind, samples[number], actual[number], own_fine, corrections, earlier)
                _code_cells(self.coder, counts, plane, grades, window)
            last_grades, earlier = grades, corrections


@inline
def _wrapped(difference: int) -> int:
    return ((difference + 128) & 255) - 128


@kernel
def _choose_grades(samples: Bytes2D, actual: Bytes2D, window: Window, grades: Bytes2D) -> None:
    for top in range(window.top // CELL * CELL, window.bottom, CELL):
        for left in range(window.left // CELL * CELL, window.right, LANES):
            columns = lane_numbers() + left
            sums = inner = ints(0)
            for y in range(max(top, window.top), min(top + CELL, window.bottom)):
                sizes = abs(_wrapped(load(actual, (y, left)) - load(samples, (y, left))))
                sums += sizes
                if window.top < y < window.bottom - 1:
                    inner += sizes
            size = total(where((columns >= window.left) & (columns < window.right), sums, 0))
            if size:
                grade = _RIM
                if total(where((columns > window.left) & (columns < window.right - 1), inner, 0)):
                    grade += 1 + (size > _SUMS[0]) + (size > _SUMS[1]) + (size > _SUMS[2]) + (size > _SUMS[3])
                grades[top // CELL, left // CELL] = grade


@kernel
def _code_grades(coder: Coder, counts: Int64s2D, highest: int, grades: Bytes2D, last: Bytes2D, window: Window) -> bool:
    """Whether any cell's grade is above 0 and, if so, each one in unary."""
    used = int64(0)
    for row in range(0 if coder.decoding else grades.shape[0]):
        for column in range(grades.shape[1]):
            used |= grades[row, column]
    if not code_plain_bits(coder, int64(1), int64(used > 0)):
        return False
    first_row, last_row = window.top // CELL, (window.bottom - 1) // CELL
    first_column, last_column = window.left // CELL, (window.right - 1) // CELL
    for row in range(first_row, last_row + 1):
        for column in range(first_column, last_column + 1):
            west = int64(grades[row, column - 1]) if column > first_column else 0
            north = int64(grades[row - 1, column]) if row > first_row else 0
            outer = int64((row == first_row) | (row == last_row) | (column == first_column) | (column == last_column))
            grade = int64(0)
            while grade < highest:
                above = int64(west > grade) + int64(north > grade) + int64(last[row, column] > grade)
                if not code_counted(coder, counts, 8 * grade + 4 * outer + above, int64(grades[row, column] > grade)):
                    break
                grade += 1
            grades[row, column] = grade
    return True


@inline
def _bit_length(number: int) -> int:
    return 64 - leading_zeros(number)


@inline
def _code_magnitude(coder: Coder, counts: _Counts, context: int, magnitude: int) -> int:
    """A number from 1 to 511: its length in unary, then its other bits."""
    extra = int64(0)
    while extra < _LENGTHS and code_counted(
        coder, counts.lengths, context * _LENGTHS + extra, int64(magnitude >> (extra + 1) > 0)
    ):
        extra += 1
    if not extra:
        return 1
    second = code_counted(coder, counts.mantissas, extra, magnitude >> (extra - 1) & 1)
    return (2 + second) << (extra - 1) | code_plain_bits(coder, extra - 1, magnitude)


@inline
def _code_sample(coder: Coder, counts: _Counts, plane: _Plane, grade: int, on_rim: bool, y: int, x: int) -> None:
    known = plane.corrections
    west, north_west, north, north_east = known[y + 1, x], known[y, x], known[y, x + 1], known[y, x + 2]
    earlier = int64(plane.earlier[y + 1, x + 1]) if len(plane.earlier) else 0
    guess, lean, mirrored = int64(0), int64(0), earlier < 0
    activity = abs(int64(west)) + abs(int64(north)) + abs(int64(north_west)) + abs(int64(north_east))
    if len(plane.fine):
        fine = int64(plane.fine[y, x])
        expected = 2 * (fine & 15) - 15  # In 32nds.
        if plane.kind == UPSAMPLED and grade > _RIM + 2:
            expected += 22 * int64(west) + 19 * int64(north) - 12 * int64(north_west) + 2 * int64(north_east)
            activity = abs(west - north_west) + abs(north - north_west) + abs(north - north_east)
        if fine >> FINE_BITS & ~255:
            lean, mirrored = _LEANS - 1, fine > 0
        else:
            guess = (expected + 16) >> 5
            rest = expected - 32 * guess
            lean, mirrored = min(rest * rest // 50, _LEANS - 2), rest < 0
    context = grade * _ACTIVITIES + min(_bit_length(activity), _ACTIVITIES - 1)
    place = 2 if on_rim else int64(earlier != 0)
    error = _wrapped(int64(plane.actual[y, x]) - int64(plane.samples[y, x]) - guess)
    correction = guess
    if code_counted(coder, counts.zeros, (context * _LEANS + lean) * _PLACES + place, int64(error != 0)):
        against = code_counted(coder, counts.signs, grade * _LEANS + lean, int64((error < 0) != mirrored))
        magnitude = _code_magnitude(coder, counts, context, abs(error))
        correction += -magnitude if against != int64(mirrored) else magnitude
    known[y + 1, x + 1] = _wrapped(correction)
    plane.samples[y, x] = (plane.samples[y, x] + correction) & 255


@kernel
def _code_cells(coder: Coder, counts: _Counts, plane: _Plane, grades: Bytes2D, window: Window) -> None:
    for row in range(grades.shape[0]):
        for column in range(grades.shape[1]):
            grade = int64(grades[row, column])
            if grade == _EXACT:
                continue
            for y in range(max(row * CELL, window.top), min((row + 1) * CELL, window.bottom)):
                for x in range(max(column * CELL, window.left), min((column + 1) * CELL, window.right)):
                    on_rim = (y == window.top) | (y == window.bottom - 1) | (x == window.left) | (x == window.right - 1)
                    if on_rim or grade != _RIM:
                        _code_sample(coder, counts, plane, grade, on_rim, y, x)
