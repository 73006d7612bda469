"""Where a plane's samples lie while 32 rows are coded side by side.

Lane i takes rows i, i + 32, i + 64... one after another, two samples behind lane i - 1:

    lane 0   . . . . . . 0          the digits are coded in one step, which
    lane 1   . . . . 1              fills one row of cells, so a neighbour of
    lane 2   . . 2                  all 32 is one vector load

A row of cells has three fields. Each has a halo: copies of the three rows above lane 0 and of the two below lane 31.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Mask, reinterpret, store, where
from pixfold.kernels.simd_wide import WIDE, load_wide

SLOPE = 2  # frozen
LEFT_MARGIN, RIGHT_MARGIN = 3, 2  # frozen: cells beside a row, which hold copies of samples.

_FIELD = WIDE + 8  # free
VALUE, ERROR, SPREAD = 0, _FIELD, 2 * _FIELD  # free: the sample, the predictor's error, and a running mean of its size.
STEP = 3 * _FIELD  # free
_SPARE_STEPS = 9  # free: before the first and after the last.

WAVEFRONT = np.dtype(  # free
    [
        ("column", np.int32, WIDE),
        ("row", np.int32, WIDE),
        ("columns", np.int64),
        ("rows", np.int64),
        ("period", np.int64),  # Steps from one of a lane's rows to its next.
        ("steps", np.int64),
    ]
)
Wavefront: TypeAlias = Annotated[Record, WAVEFRONT]


def at(right: int, down: int) -> int:
    """How many cells away a neighbour is."""
    return (right + SLOPE * down) * STEP + down


W, N, NW, NE, WW, NN = at(-1, 0), at(0, -1), at(-1, -1), at(1, -1), at(-2, 0), at(0, -2)  # free
E, S, SW, SE = at(1, 0), at(0, 1), at(-1, 1), at(1, 1)  # free
FIRST_CELL = _SPARE_STEPS * STEP + 8  # free


def period_of(columns: int) -> int:
    """It is even, so that a step's columns are all even or all odd, and lets lane 31 keep ahead of lane 0."""
    return max(SLOPE * WIDE, columns + LEFT_MARGIN + RIGHT_MARGIN + 1 & ~1)


def step_count(rows: int, columns: int) -> int:
    """The steps that a plane takes, with those that fill the margins of its last row and of the two below."""
    band, lane = divmod(rows - 1, WIDE)
    return band * period_of(columns) + SLOPE * (lane + 2) + LEFT_MARGIN + columns + RIGHT_MARGIN


def cell_count(rows: int, columns: int) -> int:
    """The room that a plane takes."""
    return (step_count(rows, columns) + 2 * _SPARE_STEPS) * STEP


def start(wavefront: Any, cells: np.ndarray, shape: tuple[int, ...], first_value: int, spread: float) -> None:
    """Go to before the first sample of a plane, whose room `cells` is."""
    rows, columns = shape
    lanes = np.arange(WIDE)
    wavefront[...] = -LEFT_MARGIN - SLOPE * lanes, lanes, columns, rows, period_of(columns), step_count(rows, columns)
    steps, blank = cells.reshape(-1, 3, _FIELD), np.array([[first_value], [0], [spread]], np.float32)
    steps[: _SPARE_STEPS + SLOPE + 1] = steps[-_SPARE_STEPS:] = blank


@inline
def inside(wavefront: Wavefront) -> Mask:
    """The lanes that are at a sample, rather than in a margin."""
    column = load_wide(wavefront.column, 0)
    return (column >= 0) & (column < wavefront.columns) & (load_wide(wavefront.row, 0) < wavefront.rows)


@inline
def keep(cells: np.ndarray, here: int, value: Floats, error: Floats, spread: Floats) -> None:
    """Write a step's cells."""
    store(cells, here + VALUE, value)
    store(cells, here + ERROR, error)
    store(cells, here + SPREAD, spread)


@inline
def fill_margins(wavefront: Wavefront, cells: np.ndarray, here: int) -> None:
    """Cells below the plane copy N, those left of it NE, and those right of it W."""
    left, below = load_wide(wavefront.column, 0) < 0, load_wide(wavefront.row, 0) >= wavefront.rows
    kept = inside(wavefront)
    for cell in range(here, here + STEP, _FIELD):
        beside = where(left, load_wide(cells, cell + NE), load_wide(cells, cell + W))
        margin = where(below, load_wide(cells, cell + N), beside)
        own = reinterpret(load_wide(cells, cell))
        store(cells, cell, reinterpret(own ^ where(kept, 0, own ^ reinterpret(margin))))


@inline
def advance(wavefront: Wavefront, cells: np.ndarray, here: int, step: int) -> None:
    """Copy a step's cells to the halos, and move every lane on."""
    lap = wavefront.period - SLOPE * WIDE
    for field in range(3):
        cell = here + field * _FIELD
        if step + lap < wavefront.steps:
            for above in range(-3, 0):
                cells[cell + lap * STEP + above] = cells[cell + WIDE + above]
        cells[cell + SLOPE * STEP + WIDE] = cells[cell + WIDE - 1]
        if step >= wavefront.period:
            cells[cell - lap * STEP + WIDE] = cells[cell]
        for above in range(1, 4):  # The rows above the plane are its first, moved right by 2, 3 and 4.
            if step + above <= wavefront.columns + LEFT_MARGIN:
                cells[cell - (above - 1) * STEP - above] = cells[cell]
    cells[here + 2 * SLOPE * STEP + WIDE + 1] = cells[here + WIDE - 1]  # Of the second row below, only values are read.
    if step >= wavefront.period:
        cells[here - lap * STEP + WIDE + 1] = cells[here + 1]
    column, row = load_wide(wavefront.column, 0) + 1, load_wide(wavefront.row, 0)
    ended = wavefront.period - LEFT_MARGIN - 1 - column >> 31  # Not a mask: AMD's masked stores are slow.
    store(wavefront.column, 0, column - (ended & wavefront.period))
    store(wavefront.row, 0, row + (ended & WIDE))
