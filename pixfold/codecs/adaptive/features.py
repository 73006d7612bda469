"""The inputs of adaptive's network.

No product here passes 32 bits: a difference of levels is under 2^23, and 1 over the unit is at most 8.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.features import Scale, local_scale, log_ratio, reciprocal, reference_inputs, scale_inputs
from pixfold.codecs.lanes.sweep import Sweep
from pixfold.codecs.lanes.wavefront import ERROR, NE, NW, SE, SLOPE, SPREAD, SW, WW, E, N, S, W, at
from pixfold.codecs.learner.passes import put_inputs
from pixfold.codecs.learner.state import UNIT_BITS
from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, Mask, ints, maximum, reinterpret, square_root, store, where
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

INPUTS = 48  # frozen
_ONE = 1 << UNIT_BITS  # frozen
_COMMON_PAIRS = 7  # frozen
_SECOND_RING = (-2, 0), (0, -2), (-2, -1), (1, -2), (-1, -2), (2, -2), (-2, -2)  # frozen
_THIRD_RING = (-3, 0), (0, -3), (1, -3), (-1, -3), (-3, -1), (2, -3), (-3, -2)  # frozen
_NEIGHBOURS = np.array([W, N, NW, NE, *(at(*place) for place in _SECOND_RING + _THIRD_RING)])  # free
_ROUND_ABOUT = np.array([W, N, E, S, NW, SE, SW, WW])  # free
# frozen: by the number of references, the pairs of the plane's errors and values, and of each reference's.
_PAIRS = np.array([[8, 9, 0, 0], [4, 4, 4, 2], [3, 2, 2, 1]])
_HALO = 16  # free

# free: the mean errors along each lane's row, and down its column for even and for odd steps.
BIASES = np.dtype([("rows", np.float32, WIDE), ("columns", np.float32, (SLOPE, _HALO + WIDE))])
Biases: TypeAlias = Annotated[Record, BIASES]


@inline
def _put_cells(
    units: np.ndarray,
    pair: int,
    count: int,
    cells: np.ndarray,
    origin: int,
    places: np.ndarray,
    centre: Floats | float,
    scaling: Floats,
) -> int:
    """So many pairs of cells, less `centre` and scaled. Returns the next pair."""
    for number in range(count):
        first, second = load_wide(cells, origin + places[2 * number]), load_wide(cells, origin + places[2 * number + 1])
        put_inputs(units, pair + number, ints((first - centre) * scaling), ints((second - centre) * scaling))
    return pair + count


@inline
def _bias_input(bias: Floats, scaling: Floats) -> Ints:
    return ints(clip(bias * scaling * 4.0, -128.0, 127.0))


@inline
def describe(
    units: np.ndarray,
    sweep: Sweep,
    biases: Biases,
    here: int,
    step: int,
    base: Floats,
    correction: Floats,
    energy: Floats,
) -> Scale:
    """Fill `units` for the prediction `base`, of which `correction` is the part that least squares gave."""
    cells, predictor, top = sweep.cells, sweep.predictor, sweep.symbols.top
    scale = local_scale(cells, here, base)
    sizes = scale_inputs(cells, here, sweep.trends, scale, base, energy, top, UNIT_BITS)
    put_inputs(units, 0, sizes[0], sizes[1])
    put_inputs(units, 1, sizes[2], sizes[3])
    put_inputs(units, 2, sizes[4], sizes[5])
    scaling, half = scale.signed * _ONE, _ONE // 2
    brightness = ints(square_root(maximum(base, 0.0) * (np.float32(4 * _ONE * _ONE) / np.float32(top)))) - _ONE
    put_inputs(units, 3, ints(correction * scaling * 1.5), brightness)
    across = (load_wide(sweep.wavefront.column, 0) & 1) << UNIT_BITS
    down = (load_wide(sweep.wavefront.row, 0) & 1) << UNIT_BITS
    put_inputs(units, 4, across - half, down - half)
    put_inputs(units, 5, (across ^ down) - half, (reinterpret(scaling) >> 31 & _ONE) - half)
    column, row = load_wide(biases.columns, (step % SLOPE, _HALO - 1)), load_wide(biases.rows, 0)
    put_inputs(units, 6, _bias_input(column, scaling), _bias_input(row, scaling))

    # A mosaic's neighbours lie many errors apart, and inputs of that size would throw the learner off.
    counts, gentler = _PAIRS[predictor.references], scaling / maximum(scale.activity * abs(scale.signed) * 0.125, 2.0)
    pair = _put_cells(units, _COMMON_PAIRS, counts[0], cells, here + ERROR, _NEIGHBOURS, 0.0, scaling)
    pair = _put_cells(units, pair, counts[1], cells, here, _NEIGHBOURS, base, gentler)
    for reference in range(predictor.references):
        there = here + predictor.distances[reference]
        seen, spread = reference_inputs(cells, here, there, scaling, UNIT_BITS), load_wide(cells, there + SPREAD) + 0.25
        put_inputs(units, pair, seen[0], seen[1])
        put_inputs(units, pair + 1, seen[2], seen[3])
        relative = reciprocal(spread) * where(scaling < 0.0, wide(-float(_ONE)), float(_ONE))
        ratio = log_ratio(spread, reinterpret(scale.unit), UNIT_BITS - 1)
        put_inputs(units, pair + 2, ratio, ints(load_wide(cells, there + ERROR + NE) * relative))
        pair = _put_cells(units, pair + 3, counts[2], cells, there + ERROR, _ROUND_ABOUT, 0.0, relative)
        pair = _put_cells(units, pair, counts[3], cells, there, _NEIGHBOURS, load_wide(cells, there), gentler)
    return scale


@inline
def note_biases(biases: Biases, last_lane: np.ndarray, step: int, active: Mask, error: Floats, unit: Floats) -> None:
    """Move the means. `last_lane` has an item for each step of a period, and carries the columns' to the next band."""
    held = clip(error, unit * -2.0, unit * 2.0) + 2.0**-20
    column, row = load_wide(biases.columns, (step % SLOPE, _HALO - 1)), load_wide(biases.rows, 0)
    store(biases.columns, (step % SLOPE, _HALO), where(active, column + (held - column) * (1 / 32), 0.0))
    store(biases.rows, 0, where(active, row + (held - row) * (1 / 32), 0.0))
    last_lane[step % len(last_lane)] = biases.columns[step % SLOPE, _HALO + WIDE - 1]
    biases.columns[step % SLOPE, _HALO - 1] = last_lane[(step + SLOPE * WIDE) % len(last_lane)]
