"""The walk over one plane, the same for writing and reading.

The encoder sees a sample's true value only when it codes it. All else is read from what the decoder has too.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.decisions import code_values
from pixfold.codecs.fold.features import write_inputs, write_terms
from pixfold.codecs.fold.least_squares import predict_group, remember_sample, start_group
from pixfold.codecs.fold.line_bias import remember_trends
from pixfold.codecs.fold.matcher import describe_neighbours, find_matches, remember_matches, take_shortcuts
from pixfold.codecs.fold.mixture import shape_mixture, write_slopes
from pixfold.codecs.fold.network import apply_gradients, backward, forward
from pixfold.codecs.fold.skewed import coordinates, enter_wavefront, fill_margins
from pixfold.codecs.fold.workspace import BATCH, OWN, Learner, Memory, Surfaces, Work
from pixfold.entropy.range_coder import Coder
from pixfold.kernels.jit import kernel, routine
from pixfold.kernels.simd import LANES, floats, load, store, where

_RUN = 64  # frozen: columns coded together: their lines of counts should stay in the nearest caches.


@routine
def _store_group(work: Work, surfaces: Surfaces, memory: Memory, row: int, column: int) -> None:
    """Put a group's values into the plane. A sample that took the shortcut counts as predicted without error."""
    inside, value = coordinates(work, row)[2], load(work.value, column)
    place, pending = work.window_start[OWN] + work.here + row, load(work.pending, column) != 0
    error = where(pending, floats(value) - load(work.base, column), 0.0)
    store(surfaces.values, place, where(inside, value, load(surfaces.values, place)))
    store(surfaces.errors, place, where(inside, error, load(surfaces.errors, place)))
    fill_margins(work, surfaces, row)
    remember_matches(work, surfaces, memory.match_counts, row, column)


@routine
def fill_batch(work: Work, surfaces: Surfaces, memory: Memory, coder: Coder) -> bool:
    """Walk on until columns wait for the network and their wavefront or the batch ends. False at `work.stop`."""
    while True:
        if work.time < 0 or work.next_row >= work.rows or work.next_row * work.slope > work.time:
            if work.filled > work.coded:
                return True
            if work.time + 1 >= work.stop:
                return False
            work.time += 1
            enter_wavefront(work)
        row, column = work.next_row, work.filled
        work.next_row += LANES
        if work.time == row * work.slope:
            start_group(work, surfaces.fits, row)
        describe_neighbours(work, surfaces.values, surfaces.cells, row, column)
        find_matches(work, surfaces, row, column)
        if not take_shortcuts(work, surfaces, memory.match_counts, coder, row, column):
            _store_group(work, surfaces, memory, row, column)
            continue
        predict_group(work, surfaces.values, surfaces.fits, row)
        write_inputs(work, surfaces.values, surfaces.errors, surfaces.trends, row, column)
        write_terms(work, surfaces.values, row, column)
        work.group_row[column // LANES] = row
        work.filled += LANES
        if work.filled == BATCH:
            return True


@routine
def code_batch(work: Work, surfaces: Surfaces, memory: Memory, coder: Coder) -> None:
    """Code the waiting columns, once the network has run on them."""
    for first in range(work.coded, work.filled, _RUN):
        end = min(first + _RUN, work.filled)
        for column in range(first, end, LANES):
            shape_mixture(work, column)
        code_values(work, memory, surfaces.lines, surfaces.costs, coder, first, end)
        for column in range(first, end, LANES):
            write_slopes(work, column)


@routine
def store_batch(work: Work, surfaces: Surfaces, memory: Memory) -> bool:
    """Put the columns just coded into the plane. Returns whether the batch is large enough to learn from."""
    for column in range(work.coded, work.filled, LANES):
        row = work.group_row[column // LANES]
        _store_group(work, surfaces, memory, row, column)
        remember_sample(work, surfaces.fits, row, column)
        remember_trends(work, surfaces.trends, row, column)
    work.coded = work.filled
    return work.filled >= work.learn_from


@kernel
def code_plane(work: Work, surfaces: Surfaces, learner: Learner, coder: Coder) -> None:
    """Write the plane in `surfaces.truth`, or read one. Either way it ends up in its slot of `surfaces.values`."""
    while fill_batch(work, surfaces, learner.memory, coder):
        forward(work, learner.network.weights)
        code_batch(work, surfaces, learner.memory, coder)
        if store_batch(work, surfaces, learner.memory):
            backward(work, learner.network.weights)
            apply_gradients(work, learner.network)
            work.coded = work.filled = np.int64(0)
