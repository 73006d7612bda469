"""The inputs of turbo's network.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.lanes.features import Scale, local_scale, reference_inputs, scale_inputs
from pixfold.codecs.lanes.sweep import Sweep
from pixfold.codecs.lanes.wavefront import ERROR, NE, NN, NW, WW, N, W, at
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, ints, store
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_pairs import paired
from pixfold.kernels.simd_wide import load_wide

INPUTS = 20  # frozen
INPUT_BITS, INPUT_LIMIT = 6, 1023  # frozen
_ONE = float(1 << INPUT_BITS)  # frozen
_COMMON_PAIRS = 6  # frozen
# The samples whose values stand in for the first and for the second reference, where a plane has none.
_STAND_INS = np.array([[NW, NE, at(-1, -2), at(-2, -1)], [W, N, WW, NN]])  # free
_ERRORS = np.array([[W, N], [NW, NE], [WW, NN]]) + ERROR  # free


@inline
def _put(inputs: np.ndarray, pair: int, first: Ints, second: Ints) -> None:
    store(inputs, (pair, 0), paired(first, second, -INPUT_LIMIT, INPUT_LIMIT))


@inline
def describe(inputs: np.ndarray, sweep: Sweep, here: int, base: Floats, energy: Floats) -> Scale:
    """Fill `inputs` for the prediction `base`."""
    cells, predictor = sweep.cells, sweep.predictor
    scale = local_scale(cells, here, base)
    sizes = scale_inputs(cells, here, sweep.trends, scale, base, energy, sweep.symbols.top, INPUT_BITS)
    _put(inputs, 3, sizes[0], sizes[1])
    _put(inputs, 4, sizes[2], sizes[3])
    _put(inputs, 5, sizes[4], sizes[5])
    scaling = scale.signed * _ONE
    for pair in range(len(_ERRORS)):
        first, second = load_wide(cells, here + _ERRORS[pair, 0]), load_wide(cells, here + _ERRORS[pair, 1])
        _put(inputs, pair, ints(first * scaling), ints(second * scaling))
    for number in range(len(_STAND_INS)):
        pair = _COMMON_PAIRS + 2 * number
        if number < predictor.references:
            seen = reference_inputs(cells, here, here + predictor.distances[number], scaling, INPUT_BITS)
            _put(inputs, pair, seen[0], seen[1])
            _put(inputs, pair + 1, seen[2], seen[3])
            continue
        for half in range(2):
            first = (load_wide(cells, here + _STAND_INS[number, 2 * half]) - base) * scaling * 0.5
            second = (load_wide(cells, here + _STAND_INS[number, 2 * half + 1]) - base) * scaling * 0.5
            _put(inputs, pair + half, ints(clip(first, -2048.0, 2048.0)), ints(clip(second, -2048.0, 2048.0)))
    return scale
