"""PNG's row filters, and the rules by which writers choose among them.

Frozen: part of the file format.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pixfold.formats.recipe import NotModelledError
from pixfold.formats.steps.base import Flow, SizedStep, bands, require
from pixfold.formats.steps.raster import Geometry, Raster
from pixfold.kernels.arrays import Bytes2D, Int64s2D
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Buffer

NONE, SUB, UP, AVERAGE, PAETH = FILTERS = range(5)  # frozen
LIBPNG_RULE = bytes(FILTERS)  # free
# One filter throughout, libpng's rule, Pillow's without and with `optimize`, and libpng's as Go orders it.
# free
_RULES = (
    *(bytes([only]) for only in FILTERS),
    LIBPNG_RULE,
    bytes([NONE, UP, SUB, PAETH]),
    bytes([NONE, UP, SUB, AVERAGE, PAETH]),
    bytes([UP, PAETH, NONE, SUB, AVERAGE]),
)


@dataclass(frozen=True)
class Filtered(SizedStep):
    """Each row of a raster, filtered, after the number of its filter.

    A row takes the first filter of `rule` whose output, read as signed bytes, has the least sum of magnitudes. If its
    byte of `exceptions` is there and not zero, it takes that filter less one instead.
    """

    ID = 10
    source: Raster
    rule: bytes
    exceptions: Buffer = b""

    @property
    def size(self) -> int:
        return filtered_size(self.source.grid)

    def join(self) -> Iterator[Buffer]:
        exceptions = np.frombuffer(self.exceptions, np.uint8)
        require(0 < len(self.rule) <= len(FILTERS) and max(self.rule) <= PAETH, "row filters")
        require(exceptions.max(initial=0) <= PAETH + 1, "row filters")
        flow, grid, rule = Flow(self.source.join()), self.source.grid, np.array(list(self.rule))
        for rows in _row_bands(grid):
            count, row_bytes = len(rows) - 1, rows.shape[1] - _step(grid)
            rows[1:, _step(grid) :] = flow.take(count * row_bytes).reshape(count, row_bytes)
            given, exceptions = exceptions[:count], exceptions[count:]
            filtered = np.zeros((count, 1 + row_bytes), np.uint8)
            filtered[:, 0] = rule[0] if len(rule) == 1 else _by_rule(_scores(rows, _step(grid)), self.rule)
            filtered[np.flatnonzero(given), 0] = given[given > 0] - 1
            _filter_rows(rows, _step(grid), filtered)
            yield filtered.reshape(-1).data


def filtered_size(grid: Geometry) -> int:
    """The bytes of all rows, each with its filter's number."""
    return grid.size + grid.rows


class Unfilterer:
    """Takes the filters off rows, and notes how to choose them again."""

    def __init__(self) -> None:
        self._chosen = bytearray()
        self._expected = {rule: bytearray() for rule in _RULES}

    def rows(self, grid: Geometry, flow: Flow) -> Iterator[Buffer]:
        """The raster's bytes, from the filtered rows that `flow` gives."""
        for rows in _row_bands(grid):
            filtered = flow.take((len(rows) - 1) * (1 + rows.shape[1] - _step(grid))).reshape(len(rows) - 1, -1)
            if filtered[:, 0].max() > PAETH:
                raise NotModelledError("a row has an unknown filter")
            _unfilter_rows(filtered, _step(grid), rows)
            self._chosen += filtered[:, 0].tobytes()
            scores = _scores(rows, _step(grid))
            for rule, expected in self._expected.items():
                expected += rule * len(scores) if len(rule) == 1 else _by_rule(scores, rule).tobytes()
            yield rows[1:, _step(grid) :].tobytes()

    def step(self, source: Raster) -> Filtered:
        """The step that filters `source` as all the rows so far were, by the rule that leaves the least to store."""
        if faultless := [rule for rule, expected in self._expected.items() if expected == self._chosen]:
            return Filtered(source, faultless[0])
        chosen, steps = np.frombuffer(self._chosen, np.uint8), []
        for rule, expected in self._expected.items():
            exceptions = np.where(chosen == np.frombuffer(expected, np.uint8), 0, chosen + 1)
            steps.append(Filtered(source, rule, exceptions.tobytes().rstrip(b"\0")))
        return min(steps, key=lambda step: len(zlib.compress(step.exceptions)))


def _step(grid: Geometry) -> int:
    """How far to the left filters look: a pixel, and at least a byte."""
    return -(-grid.pixel_bits // 8)


def _row_bands(grid: Geometry) -> Iterator[np.ndarray]:
    """Room for each chunk of rows, with a pixel of zeros on the left and the row above on top."""
    for block in grid.blocks():
        above = np.zeros(_step(grid) + block.row_bytes, np.uint8)
        for _, count in bands(block.rows, block.row_bytes + 64):
            rows = np.zeros((1 + count, len(above)), np.uint8)
            rows[0] = above
            yield rows
            above = rows[-1]


def _scores(rows: np.ndarray, step: int) -> np.ndarray:
    scores = np.zeros((len(rows) - 1, len(FILTERS)), np.int64)
    _score_rows(rows, step, scores)
    return scores


def _by_rule(scores: np.ndarray, rule: bytes) -> np.ndarray:
    return np.frombuffer(rule, np.uint8)[scores[:, list(rule)].argmin(axis=1)]


@inline
def _paeth(left: int, above: int, corner: int) -> int:
    to_left, to_above, to_corner = abs(above - corner), abs(left - corner), abs(left + above - 2 * corner)
    other = above if to_above <= to_corner else corner
    return left if to_left <= min(to_above, to_corner) else other


@inline
def _predicted(kind: int, rows: np.ndarray, row: int, column: int, step: int) -> int:
    """For the byte at `column + step` of `row + 1`."""
    left, above = int64(rows[row + 1, column]), int64(rows[row, column + step])
    if kind == PAETH:
        return _paeth(left, above, int64(rows[row, column]))
    return left + above >> 1 if kind == AVERAGE else above if kind == UP else left if kind == SUB else 0


@kernel
def _filter_rows(rows: Bytes2D, step: int, filtered: Bytes2D) -> None:
    shift, one = uint64(step), uint64(1)
    for row in range(len(filtered)):
        kind = int64(filtered[row, 0])
        for column in range(uint64(filtered.shape[1] - 1)):
            filtered[row, column + one] = rows[row + 1, column + shift] - _predicted(kind, rows, row, column, shift)


@kernel
def _unfilter_rows(filtered: Bytes2D, step: int, rows: Bytes2D) -> None:
    shift, one = uint64(step), uint64(1)
    for row in range(len(filtered)):
        kind = int64(filtered[row, 0])
        for column in range(uint64(filtered.shape[1] - 1)):
            rows[row + 1, column + shift] = filtered[row, column + one] + _predicted(kind, rows, row, column, shift)


@kernel
def _score_rows(rows: Bytes2D, step: int, scores: Int64s2D) -> None:
    shift = uint64(step)
    for row in range(len(scores)):
        for kind in range(PAETH + 1):
            score = 0
            for column in range(uint64(rows.shape[1] - step)):
                residual = int64(rows[row + 1, column + shift]) - _predicted(kind, rows, row, column, shift)
                score += abs((residual + 128 & 0xFF) - 128)
            scores[row, kind] = score
