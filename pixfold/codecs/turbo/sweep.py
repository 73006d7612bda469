"""The coding loop over one plane, for both directions.

Frozen: part of the file format.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.turbo import rans
from pixfold.codecs.turbo.distribution import MASS, Distribution, distribution_of, guess, interval
from pixfold.codecs.turbo.features import Trends, describe, remember
from pixfold.codecs.turbo.network import OUTPUTS, forward
from pixfold.codecs.turbo.predictor import Predictor, anchor_at, predict
from pixfold.codecs.turbo.rans import Rans
from pixfold.codecs.turbo.raw_bits import code_bits
from pixfold.codecs.turbo.runs import find_rows, snap
from pixfold.codecs.turbo.wavefront import (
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
from pixfold.kernels.arrays import Float32s, Int32s, Int32s2D, Int64s, Record, Uint16s, Uint32s
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import Ints, Mask, floats, ints, mask_bits, minimum, prefetch, store, where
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
def fetch_ahead(wavefront: Wavefront, cells: np.ndarray, here: int, predictor: Predictor) -> None:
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
) -> tuple[Ints, Ints, Ints]:
    """Step from `symbol` to the one whose interval holds `slot`, in the lanes that are `searching`.

    With a palette, a value in it takes the intervals of all the symbols nearest to it.
    """
    first, last, snapping = symbol, symbol, len(palette) > 0
    if snapping:
        symbol, first, last = snap(palette, symbols, symbol)
    while True:
        start, end = interval(distribution, first, last)
        move = where(searching, ints(slot >= end) - ints(slot < start), 0)
        if not mask_bits(move != 0):
            return symbol, start, end
        symbol = first = last = where(move > 0, last + 1, first + move)
        if snapping:
            symbol, first, last = snap(palette, symbols, symbol)


@kernel
def code_plane(
    wavefront: Wavefront,
    predictor: Predictor,
    trends: Trends,
    symbols: Symbols,
    coder: Rans,
    cells: Float32s,
    palette: Int32s,
    pairs: Int64s,
    numbers: Int32s,
    units: Int32s2D,
    words: Uint16s,
    intervals: Int32s,
    raw_words: Uint32s,
    raw_cursor: Int64s,
    decoding: bool,
    plane: Int32s,
    costs: Float32s,
) -> None:
    """Write the flat `plane`, or fill it. If there are `costs`, each sample's bits are added to them.

    Nothing is passed in a tuple, since numba takes longer to look one over than to code a small plane.
    """
    for step in range(wavefront.steps):
        here, active = symbols.origin + FIRST_CELL + step * STEP, inside(wavefront)
        if len(palette):
            second = ints(load_wide(cells, here + predictor.distances[predictor.references - 1]))
            find_rows(palette, symbols.rows, ints(load_wide(cells, here + predictor.distances[0])), second)
        fetch_ahead(wavefront, cells, here, predictor)
        anchor = anchor_at(cells, here)
        offset, energy = predict(predictor, cells, here, step)
        unit, signed, spread = describe(units, cells, here, predictor, trends, anchor + offset, energy, symbols.top)
        forward(pairs, numbers, units, symbols.outputs)
        distribution = distribution_of(anchor, offset, unit, signed, symbols)

        locate(wavefront, symbols, active)
        for lane in range(2):
            prefetch(plane, np.uint32(symbols.places[2 * step + lane & WIDE - 1] + 2 * _LINE))
        slot = rans.slots(coder)
        symbol = guess(distribution, slot) if decoding else fetch(symbols, plane) >> distribution.shift
        symbol, start, end = _search(distribution, symbol, slot, active & (slot < MASS) & decoding, palette, symbols)
        escaped = slot >= MASS if decoding else end <= start
        start = where(active, where(escaped, MASS, start), 0)
        end = where(active & ~escaped, end, rans.TOTAL)
        raw_counts = where(active, where(escaped, symbols.depth, distribution.shift), 0)
        store(symbols.raw_counts, 0, raw_counts)
        value = where(escaped, 0, symbol << distribution.shift)
        if mask_bits(raw_counts != 0):
            code_bits(raw_words, raw_cursor, decoding, symbols.raw_counts, symbols.values)
            value = minimum(value | load_wide(symbols.values, 0), symbols.top)

        if decoding:
            rans.take(coder, words, start, end)
            store(symbols.values, 0, value)
            for lane in range(WIDE):
                plane[np.uint32(symbols.places[lane])] = symbols.values[lane]
        else:
            rans.put(coder, intervals, start, end)
        if len(costs):
            store(symbols.frequencies, 0, end - start)
            for lane in range(WIDE):
                costs[symbols.places[lane]] = symbols.raw_counts[lane] - math.log2(
                    symbols.frequencies[lane] / rans.TOTAL
                )

        error = where(active, (floats(value) - anchor) - offset, 0.0)
        remember(cells, here, trends, step, active, floats(value), error, spread)
        if mask_bits(~active):
            fill_margins(wavefront, cells, here)
        advance(wavefront, cells, here, step)
