"""The walk over a drawn tile, which is the same for writing and reading.

Frozen: part of the file format.
"""

from collections.abc import Sequence

import numpy as np

from pixfold.codecs.lanes.drawn.candidates import (
    ESCAPE,
    Candidates,
    code_candidates,
    find_slots,
    learn_candidates,
    new_candidates,
)
from pixfold.codecs.lanes.drawn.canvas import Canvas, cell, new_canvas
from pixfold.codecs.lanes.drawn.escapes import Escapes, code_escape, new_escapes
from pixfold.codecs.lanes.drawn.prediction import aim_predictors
from pixfold.codecs.lanes.drawn.shortcuts import Counters, code_shortcuts, new_counters
from pixfold.entropy.range_coder import TOTAL, Coder
from pixfold.kernels.arrays import Float64s2D
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import kernel

_BAND_CELLS = 1 << 15  # free
_MIN_BITS, _MAX_BITS = 10, 15  # frozen: of an index into the hash tables that grow with the tile


def code_drawn(coder: Coder, levels: np.ndarray, tops: Sequence[int], costs: np.ndarray | None = None) -> None:
    """Write `levels`, or fill it when decoding. `costs`, of the same shape, gets the bits spent.

    `levels` is uint16, shaped (slices, channels, rows, columns), with up to four channels. Channel c is from 0 to
    `tops[c]`, also when the stream is damaged. A pixel's cost is shared equally among its channels.
    """
    slices, channels, rows, columns = levels.shape
    bits = min(max((slices * rows * columns).bit_length() - 3, _MIN_BITS), _MAX_BITS)
    canvas, candidates = new_canvas(slices, rows, columns), new_candidates(bits, columns)
    escapes, counters = new_escapes(bits, columns, tops, candidates.pixel["colours"]), new_counters()
    grid = canvas.samples[4 * canvas.start :].reshape(slices, rows, canvas.stride, 4)[:, :, :columns]
    # Copying band by band keeps the canvas in the cache from one channel to the next.
    band = max(_BAND_CELLS // canvas.stride, 1)
    planes = [
        (grid[:, top : top + band, :, channel], levels[:, channel, top : top + band])
        for top in range(0, rows, band)
        for channel in range(channels)
    ]
    if not coder.decoding:
        for cells, plane in planes:
            cells[:] = plane
    frequencies = np.empty((1 if costs is None else slices * rows, columns))
    for first, end, behind in (0, rows, 2 * canvas.stride), (rows, slices * rows, rows * canvas.stride):
        if first == end:
            break
        candidates.pixel["behind"] = candidates.pixel["distance"] = candidates.columns["distance"][:] = behind
        aim_predictors(escapes.predictors, canvas.stride, behind)
        _code_rows(coder, canvas, candidates, escapes, counters, first, end, frequencies)
    if coder.decoding:
        for cells, plane in planes:
            plane[:] = cells
    if costs is not None:
        costs[:] = np.log2(TOTAL / np.maximum(frequencies, 1e-300)).reshape(slices, 1, rows, columns) / channels


@kernel
def _code_rows(
    coder: Coder,
    canvas: Canvas,
    candidates: Candidates,
    escapes: Escapes,
    counters: Counters,
    first: int,
    end: int,
    frequencies: Float64s2D,
) -> None:
    """Code rows `first` to `end` of all slices end to end. `frequencies` has a row for each, or one for all."""
    pixel, cells, columns = candidates.pixel, canvas.colours, canvas.stride - 2
    for row in range(first, end):
        start, row_frequencies = canvas.start + row * canvas.stride, frequencies[row % len(frequencies)]
        cells[start - 1] = cells[start - canvas.stride]
        column = int64(0)
        while True:
            column = code_shortcuts(coder, canvas, candidates, counters, start, column, row_frequencies)
            if column == columns:
                break
            at = start + column
            slots = find_slots(canvas, candidates, at)
            outcome = code_candidates(coder, canvas, candidates, slots, at, column)
            if outcome == ESCAPE:
                code_escape(coder, canvas, escapes, pixel, at, column)
            learn_candidates(candidates, slots, at, column, cell(cells, at), outcome)
            row_frequencies[uint32(column)] = pixel.frequency
            column += 1
        cells[start + columns] = cells[start + columns - 1]
