"""A step of the coding loop over one plane, for both directions: all but what a network does.

Frozen: part of the file format.
"""

import math
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.lanes import rans
from pixfold.codecs.lanes.distribution import MASS, OUTPUTS, Distribution, guess, interval
from pixfold.codecs.lanes.features import Trends, remember
from pixfold.codecs.lanes.predictor import Predictor
from pixfold.codecs.lanes.rans import Rans
from pixfold.codecs.lanes.raw_bits import code_bits
from pixfold.codecs.lanes.runs import find_rows, snap
from pixfold.codecs.lanes.wavefront import (
    ERROR,
    FIRST_CELL,
    SLOPE,
    SPREAD,
    STEP,
    VALUE,
    Wavefront,
    advance,
    fill_margins,
    inside,
)
from pixfold.kernels.arrays import Float32s, Int32s, Int64s, Record, Uint16s, Uint32s
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, Mask, ints, mask_bits, minimum, prefetch, store, where
from pixfold.kernels.simd_wide import WIDE, load_wide

LEVEL_BITS = 23  # frozen: up to here, float32 holds a sample and the mean of two.

_AHEAD, _LINE = 6, 16  # free: steps, and the cells in a cache line.

SYMBOLS = np.dtype(  # free
    [
        ("outputs", np.int32, (OUTPUTS, WIDE)),
        ("places", np.int32, WIDE),  # In the flat plane. A lane in a margin has the spare one at its end.
        ("values", np.int32, WIDE),
        ("raw_counts", np.int32, WIDE),
        ("frequencies", np.int32, WIDE),
        ("origin", np.int64),  # The plane's first cell.
        ("top", np.int64),
        ("depth", np.int64),  # The bits of `top`.
        ("most_shift", np.int64),
        ("rows", np.int32, WIDE),  # With a palette: see runs.py.
        ("runs", np.int32, WIDE),
        ("shifts", np.int32, WIDE),
    ]
)
Symbols: TypeAlias = Annotated[Record, SYMBOLS]


class Sweep(NamedTuple):
    """The state of a pass over one plane."""

    wavefront: Wavefront
    predictor: Predictor
    trends: Trends
    symbols: Symbols
    cells: Float32s
    palette: Int32s  # As runs.py lays it out, or empty.


class Streams(NamedTuple):
    """Where a plane comes from and where it goes."""

    coder: Rans
    words: Uint16s
    intervals: Int32s
    raw_words: Uint32s
    raw_cursor: Int64s
    decoding: bool
    plane: Int32s  # Flat, with a spare item at its end.
    costs: Float32s  # Likewise, for each sample's bits; or empty.


@inline
def locate(wavefront: Wavefront, symbols: Symbols, active: Mask) -> None:
    """Find the lanes' places in the flat plane."""
    places = load_wide(wavefront.row, 0) * wavefront.columns + load_wide(wavefront.column, 0)
    store(symbols.places, 0, where(active, places, wavefront.rows * wavefront.columns))


@inline
def fetch(symbols: Symbols, plane: np.ndarray) -> Ints:
    """The samples at those places."""
    for lane in range(WIDE):
        symbols.values[lane] = plane[np.uint32(symbols.places[lane])]
    return load_wide(symbols.values, 0)


@inline
def _fetch_ahead(wavefront: Wavefront, cells: np.ndarray, here: int, predictor: Predictor) -> None:
    """A plane's cells outgrow the nearer caches."""
    soon = here + _AHEAD * STEP
    for cell in range(soon, soon + STEP, _LINE):
        prefetch(cells, cell)
        for reference in range(predictor.references):
            prefetch(cells, cell + predictor.distances[reference])
    for field in (VALUE, ERROR, SPREAD):
        prefetch(cells, soon + field + (wavefront.period - SLOPE * WIDE) * STEP - 1)


@inline
def _search(
    distribution: Distribution, symbol: Ints, slot: Ints, searching: Mask, palette: np.ndarray, symbols: Symbols
) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Step from `symbol` to the one whose interval holds `slot`, in the lanes that are `searching`.

    With a palette, a value in it takes the intervals of all the symbols nearest to it. Returns the symbol, the first
    and the last of that run, and the ends of the interval.
    """
    first, last, snapping = symbol, symbol, len(palette) > 0
    if snapping:
        symbol, first, last = snap(palette, symbols, symbol)
    while True:
        start, end = interval(distribution, first, last)
        move = where(searching, ints(slot >= end) - ints(slot < start), 0)
        if not mask_bits(move != 0):
            return symbol, first, last, start, end
        symbol = first = last = where(move > 0, last + 1, first + move)
        if snapping:
            symbol, first, last = snap(palette, symbols, symbol)


@inline
def begin_step(sweep: Sweep, step: int) -> tuple[int, Mask]:
    """Returns the step's first cell, and the lanes that are at a sample."""
    cells, predictor = sweep.cells, sweep.predictor
    here = sweep.symbols.origin + FIRST_CELL + step * STEP
    if len(sweep.palette):
        second = ints(load_wide(cells, here + predictor.distances[predictor.references - 1]))
        find_rows(sweep.palette, sweep.symbols.rows, ints(load_wide(cells, here + predictor.distances[0])), second)
    _fetch_ahead(sweep.wavefront, cells, here, predictor)
    return here, inside(sweep.wavefront)


@inline
def code_step(
    sweep: Sweep, streams: Streams, distribution: Distribution, step: int, active: Mask
) -> tuple[Ints, Ints, Ints, Mask]:
    """Write a step's levels or read them. Returns them, the ends of their runs of symbols, and the escapes."""
    symbols, coder, decoding = sweep.symbols, streams.coder, streams.decoding
    plane, costs = streams.plane, streams.costs
    locate(sweep.wavefront, symbols, active)
    for lane in range(2):
        prefetch(plane, np.uint32(symbols.places[2 * step + lane & WIDE - 1] + 2 * _LINE))
    slot = rans.slots(coder)
    symbol = guess(distribution, slot) if decoding else fetch(symbols, plane) >> distribution.shift
    searching = active & (slot < MASS) & decoding
    symbol, first, last, start, end = _search(distribution, symbol, slot, searching, sweep.palette, symbols)
    escaped = slot >= MASS if decoding else end <= start
    start = where(active, where(escaped, MASS, start), 0)
    end = where(active & ~escaped, end, rans.TOTAL)
    raw_counts = where(active, where(escaped, symbols.depth, distribution.shift), 0)
    store(symbols.raw_counts, 0, raw_counts)
    value = where(escaped, 0, symbol << distribution.shift)
    if mask_bits(raw_counts != 0):
        code_bits(streams.raw_words, streams.raw_cursor, decoding, symbols.raw_counts, symbols.values)
        value = minimum(value | load_wide(symbols.values, 0), symbols.top)

    if decoding:
        rans.take(coder, streams.words, start, end)
        store(symbols.values, 0, value)
        for lane in range(WIDE):
            plane[np.uint32(symbols.places[lane])] = symbols.values[lane]
    else:
        rans.put(coder, streams.intervals, start, end)
    if len(costs):
        store(symbols.frequencies, 0, end - start)
        for lane in range(WIDE):
            costs[symbols.places[lane]] = symbols.raw_counts[lane] - math.log2(symbols.frequencies[lane] / rans.TOTAL)
    return value, first, last, escaped


@inline
def end_step(sweep: Sweep, here: int, step: int, active: Mask, value: Floats, error: Floats, spread: Floats) -> None:
    """Keep the step's samples, and move on."""
    remember(sweep.cells, here, sweep.trends, step, active, value, error, spread)
    if mask_bits(~active):
        fill_margins(sweep.wavefront, sweep.cells, here)
    advance(sweep.wavefront, sweep.cells, here, step)
