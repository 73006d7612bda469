"""A plane in 16-bit cells, along the wavefront that `lanes.wavefront` draws, and the way from and to its rows.

A plane has three fields of `room` cells each: its levels less 2^15, the sizes of its errors, and their running mean.
Each step of a field is a row of 32 lanes. Before it lie copies of the rows above lane 0, and after it of those below
lane 31.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.wavefront import LEFT_MARGIN, SLOPE, period_of, step_count
from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, Ints, Mask, where
from pixfold.kernels.simd_rows import DEALT, dealt, load_row, move_four, store_dealt, transpose_square
from pixfold.kernels.simd_wide import WIDE, load_wide

BIAS = 1 << 15  # frozen
FIELDS, STEP = 3, 48  # free
_SPARE_STEPS = 12  # free: before the first and after the last.
FIRST_CELL = _SPARE_STEPS * STEP + STEP - WIDE  # free
HEAD_CELLS, TAIL_CELLS = (_SPARE_STEPS + SLOPE + 1) * STEP, (_SPARE_STEPS - 1) * STEP + WIDE  # free: start blank.
_LEAD = SLOPE * WIDE + 2 * LANES  # free: a line's room beyond the period.
_LANES = np.array(DEALT, np.int32)  # free

GRID = np.dtype([(name, np.int64) for name in ("rows", "columns", "period", "steps", "room")])  # free
Grid: TypeAlias = Annotated[Record, GRID]


def at(right: int, down: int) -> int:
    """How many cells away a neighbour is."""
    return (right + SLOPE * down) * STEP + down


W, N, NE = at(-1, 0), at(0, -1), at(1, -1)  # free


def grid_of(rows: int, columns: int) -> np.ndarray:
    """One record that describes planes of this shape."""
    steps = step_count(rows, columns) + SLOPE  # References are read two rows down.
    return np.array([(rows, columns, period_of(columns), steps, (steps + 2 * _SPARE_STEPS) * STEP)], GRID)


def line_cells(columns: int) -> int:
    """The room that a band takes on its way from or to rows."""
    return WIDE * (period_of(columns) + _LEAD)


@routine
def clear(cells: np.ndarray, grid: Grid, field: int, blank: int) -> None:
    """Give what lies before and after a plane's samples a value. The field starts at the cell `field`."""
    for cell in range(HEAD_CELLS):
        cells[uint64(field + cell)] = blank
    for cell in range(grid.room - TAIL_CELLS, grid.room):
        cells[uint64(field + cell)] = blank


@inline
def is_full(grid: Grid, band: int, phase: int) -> bool:
    """Whether every lane is at a sample, so many steps after the start of a band."""
    return SLOPE * WIDE < phase < grid.columns + LEFT_MARGIN and (band + 1) * WIDE <= grid.rows


@inline
def places(grid: Grid, band: int, phase: int) -> tuple[Mask, Mask, Mask]:
    """The lanes that are at a sample, those that are left of the plane, and those that are below it."""
    lanes = load_wide(_LANES, 0)
    column = phase - LEFT_MARGIN - (lanes << 1)
    behind = column + LEFT_MARGIN >> 31 & -(band > 0)
    column += behind & grid.period
    left, below = column < 0, lanes + (behind & -WIDE) >= grid.rows - band * WIDE
    return ~(left | below) & (column < grid.columns), left, below


@inline
def keep_with_margins(cells: np.ndarray, cell: int, own: Ints, inside: Mask, left: Mask, below: Mask) -> None:
    """Write a step of one field. Lanes below the plane copy N, those left of it NE, and those right of it W."""
    beside = dealt(load_row(cells, cell + NE), load_row(cells, cell + W))
    above = load_row(cells, cell + N)
    margin = where(below, dealt(above, above), where(left, beside << 16, beside)) >> 16
    store_dealt(cells, cell, where(inside, own, margin))


@inline
def copy_to_halos(cells: np.ndarray, grid: Grid, here: int, step: int) -> None:
    """Copy a step's outer lanes to where their neighbours in other bands will look."""
    lap, room = (grid.period - SLOPE * WIDE) * STEP, grid.room
    if step + grid.period - SLOPE * WIDE < grid.steps:
        for cell in (here, here + room, here + 2 * room):
            move_four(cells, cell + lap - 4, cell + WIDE - 4)
    if step + grid.period + 2 * SLOPE * WIDE >= grid.steps:  # No band may follow.
        for cell in (here, here + room):
            for below in (1, 2):
                cells[uint64(cell + below * (SLOPE * STEP + 1) + WIDE - 1)] = cells[uint64(cell + WIDE - 1)]
    if step >= grid.period:
        for cell in (here, here + room):
            move_four(cells, cell - lap + WIDE, cell)
    else:
        for cell in (here, here + room, here + 2 * room):
            for above in range(1, 4):  # The rows above the plane are its first, moved right by 2, 3 and 4.
                if step + above <= grid.columns + LEFT_MARGIN:
                    cells[uint64(cell - (above - 1) * STEP - above)] = cells[uint64(cell)]


@inline
def take_band(
    cells: np.ndarray, grid: Grid, first: int, band: int, lines: np.ndarray, plane: np.ndarray, add: int
) -> None:
    """Copy a band's levels to its rows of `plane`, with `add` added. The plane's first cell is `first`."""
    stride, start = grid.period + _LEAD, first + (band * grid.period + LEFT_MARGIN) * STEP
    for lane in range(0, min(WIDE, grid.rows - band * WIDE), LANES):
        count = min(LANES, grid.rows - band * WIDE - lane)
        for step in range(0, grid.columns + SLOPE * (count - 1), LANES):
            transpose_square(cells, start + (SLOPE * lane + step) * STEP + lane, STEP, lines, step, stride)
        for number in range(count):
            row, line = plane[band * WIDE + lane + number], lines[number * (stride + SLOPE) :]
            for column in range(len(row)):
                row[column] = line[column] + np.int16(add + BIAS)


@inline
def put_band(cells: np.ndarray, grid: Grid, first: int, band: int, lines: np.ndarray, plane: np.ndarray) -> None:
    """Copy levels from rows to the steps of one period. `lines` carries what is left over to the next."""
    stride, start = grid.period + _LEAD, first + band * grid.period * STEP
    for lane in range(WIDE):
        for step in range(SLOPE * lane):
            lines[uint64(lane * stride + step)] = lines[uint64(lane * stride + grid.period + step)]
        if band * WIDE + lane < grid.rows:
            row, line = plane[band * WIDE + lane], lines[lane * (stride + SLOPE) + LEFT_MARGIN :]
            for column in range(len(row)):
                line[column] = row[column] - BIAS
    for step in range(0, min(grid.period, grid.steps - band * grid.period), LANES):
        for lane in range(int64(0), WIDE, LANES):
            transpose_square(lines, lane * stride + step, stride, cells, start + step * STEP + lane, STEP)
