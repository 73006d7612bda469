"""A palette as the coding loop reads it: for each key, the runs of symbols that are nearest to one value.

It is one array. First comes the start of each key's row. A row has, for each 32 symbols, a bit where a run begins and
the place of the run before those. A run is its first symbol, its value and its last symbol, a byte each.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.lanes.palette import PALETTE_TOP
from pixfold.kernels.arrays import Int32s, Int64s, Record
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import Ints, prefetch, store
from pixfold.kernels.simd_shorts import count_ones
from pixfold.kernels.simd_wide import WIDE, load_wide

_KEYS, _ROW = 1 << 16, 16  # free
NO_RUNS = np.zeros(0, np.int32)  # free


def room_for(colours: int) -> int:
    """The most items that the table of so many colours takes."""
    return _KEYS + _ROW * (1 + min(colours, _KEYS)) + 1 + colours


@kernel
def list_runs(colours: Int64s, table: Int32s) -> None:
    """Fill `table`, runs from its end down. A key without colours, which only damage reaches, has the value 0."""
    row, run, count = _KEYS, len(table) - 1 - len(colours), len(colours)
    for key in range(_KEYS):
        table[key] = row
    for word in range(row, row + _ROW, 2):
        table[word], table[word + 1] = 0, run
    table[run], first = PALETTE_TOP << 16, int64(0)
    for index in range(count):
        key, value, after = colours[index] >> 8, colours[index] & PALETTE_TOP, colours[min(index + 1, count - 1)]
        if first == 0:
            table[key] = row = row + _ROW
            for word in range(row, row + _ROW, 2):
                table[word], table[word + 1] = 0, run
        last = value + (after & PALETTE_TOP) >> 1 if after > colours[index] and after >> 8 == key else PALETTE_TOP
        run += 1
        table[uint32(run)] = first | value << 8 | last << 16
        table[uint32(row + (first >> 5) * 2)] |= 1 << (first & 31)
        for word in range(2, _ROW, 2):
            table[uint32(row + word + 1)] += word * 16 > first
        first = last + 1 & PALETTE_TOP


@inline
def find_rows(table: np.ndarray, rows: np.ndarray, first: Ints, second: Ints) -> None:
    """Note the rows for the references' values. A plane with one reference gives that twice."""
    store(rows, 0, (first & PALETTE_TOP) << 8 | second & PALETTE_TOP)
    for lane in range(WIDE):
        rows[lane] = table[uint32(rows[lane])]
        prefetch(table, uint32(rows[lane]))


@inline
def snap(table: np.ndarray, symbols: Record, symbol: Ints) -> tuple[Ints, Ints, Ints]:
    """The value in use that is nearest to each symbol, the lower of two, and the ends of its run."""
    store(symbols.runs, 0, load_wide(symbols.rows, 0) + (symbol >> 4 & _ROW - 2))
    store(symbols.shifts, 0, ~symbol & 31)
    for lane in range(WIDE):
        word = uint32(symbols.runs[lane])
        begun = count_ones(table[word] << symbols.shifts[lane] & 0xFFFFFFFF)
        symbols.runs[lane] = table[uint32(table[word + uint32(1)] + begun)]
    runs = load_wide(symbols.runs, 0)
    return runs >> 8 & PALETTE_TOP, runs & PALETTE_TOP, runs >> 16
