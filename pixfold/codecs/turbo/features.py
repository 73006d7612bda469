"""The network's inputs: what the neighbours and the references say, in units of the local error.

Signed inputs are mirrored so that the errors at W and N never sum to less than zero. The network then need not learn
each case twice.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.codecs.turbo.predictor import Predictor
from pixfold.codecs.turbo.wavefront import ERROR, NE, NN, NW, SE, SPREAD, SW, WW, E, N, S, W, at, keep
from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, Mask, ints, maximum, minimum, reinterpret, store, where
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_pairs import paired
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

INPUTS = 20  # frozen
INPUT_BITS, INPUT_LIMIT = 6, 1023  # frozen
_ONE = float(1 << INPUT_BITS)  # frozen
_COMMON_PAIRS = 6  # frozen
_HALO = 8  # free
_UNITY = 127 << 23  # frozen: the bits of 1.
_NEAREST = np.array([W, N, NW, NE])  # free
# The samples whose values stand in for the first and for the second reference, where a plane has none.
_STAND_INS = np.array([[NW, NE, at(-1, -2), at(-2, -1)], [W, N, WW, NN]])  # free

_ERRORS = np.array([[W, N], [NW, NE], [WW, NN]]) + ERROR  # free

# free
TRENDS = np.dtype([("level", np.float32, _HALO + WIDE)])  # A slow mean of each lane's errors, kept from row to row.
Trends: TypeAlias = Annotated[Record, TRENDS]


@inline
def _log2(value: Floats, over: Any, halvings: int) -> Ints:
    """The piecewise linear logarithm of `value` over the float whose bits are `over`, as an input."""
    return reinterpret(value) - over >> 23 - INPUT_BITS + halvings


@inline
def _reciprocal(value: Floats) -> Floats:
    """Piecewise linear too: up to an eighth too large."""
    return reinterpret(0x7F000000 - reinterpret(value))


@inline
def _put(inputs: np.ndarray, pair: int, first: Ints, second: Ints) -> None:
    store(inputs, (pair, 0), paired(first, second, -INPUT_LIMIT, INPUT_LIMIT))


@inline
def _from_reference(inputs: np.ndarray, pair: int, cells: np.ndarray, here: int, there: int, scaling: Floats) -> None:
    """The reference's error, what it and the reference's likeness to its neighbours predict, and its errors ahead."""
    spread, error = load_wide(cells, there + SPREAD) + 0.25, load_wide(cells, there + ERROR)
    together, alone, blend, weights = wide(0.0), spread * spread * 2.0, wide(0.0), wide(0.0)
    for neighbour in _NEAREST:
        own, other = load_wide(cells, here + ERROR + neighbour), load_wide(cells, there + ERROR + neighbour)
        weight = _reciprocal(abs(load_wide(cells, there + neighbour) - load_wide(cells, there)) + spread)
        together, alone, blend, weights = (
            together + own * other,
            alone + other * other,
            blend + own * weight,
            weights + weight,
        )
    ahead = abs(load_wide(cells, there + ERROR + E)) + abs(load_wide(cells, there + ERROR + S))
    ahead += abs(load_wide(cells, there + ERROR + SW)) + abs(load_wide(cells, there + ERROR + SE))
    relative = error * _reciprocal(spread) * where(scaling < 0.0, wide(-_ONE), _ONE)
    _put(inputs, pair, ints(relative), ints(together * _reciprocal(alone) * error * scaling * 2.0))
    _put(
        inputs,
        pair + 1,
        ints(blend * _reciprocal(weights) * scaling),
        _log2(ahead + 0.5, reinterpret(spread) + (2 << 23), 0),
    )


@inline
def describe(
    inputs: np.ndarray,
    cells: np.ndarray,
    here: int,
    predictor: Predictor,
    trends: Trends,
    base: Floats,
    energy: Floats,
    top: int,
) -> tuple[Floats, Floats, Floats]:
    """Fill `inputs` for the prediction `base`. Returns the unit, 1 over it with the mirror's sign, and the spread."""
    errors, spreads = here + ERROR, here + SPREAD
    west, north = load_wide(cells, errors + W), load_wide(cells, errors + N)
    near = (abs(west) + abs(north)) * 2.0
    for neighbour in (NW, NE, WW, NN):
        near += abs(load_wide(cells, errors + neighbour))
    spread = load_wide(cells, spreads + W) * 0.5 + load_wide(cells, spreads + N) * 0.1875
    spread += load_wide(cells, spreads + NE) * 0.3125
    activity = wide(0.25)
    for neighbour in _NEAREST:
        activity += abs(load_wide(cells, here + neighbour) - base)
    unit = near * (1 / 16) + spread * 0.5 + activity * (1 / 128) + 0.125
    inverse = 1.0 / unit
    signed = where(west + north < 0.0, -inverse, inverse)

    # Logarithms of ratios are differences of bits.
    scale, room = reinterpret(unit), maximum(minimum(base, top - base), 0.0) * inverse + 0.5
    _put(inputs, 3, _log2(minimum(unit, 64.0), _UNITY, 2), _log2(minimum(room, 8.0), _UNITY + (3 << 23), 1))
    _put(inputs, 4, _log2(activity, scale + (2 << 23), 1), _log2(energy * inverse, scale + (5 << 23), 2))
    level, upstream = load_wide(trends.level, _HALO), load_wide(cells, spreads + NE)
    _put(inputs, 5, _log2(level + 0.125, scale, 0), _log2(upstream + 0.125, scale, 0))
    scaling = signed * _ONE
    for pair in range(len(_ERRORS)):
        first, second = load_wide(cells, here + _ERRORS[pair, 0]), load_wide(cells, here + _ERRORS[pair, 1])
        _put(inputs, pair, ints(first * scaling), ints(second * scaling))
    for number in range(len(_STAND_INS)):
        pair = _COMMON_PAIRS + 2 * number
        if number < predictor.references:
            _from_reference(inputs, pair, cells, here, here + predictor.distances[number], scaling)
            continue
        for half in range(2):
            first = (load_wide(cells, here + _STAND_INS[number, 2 * half]) - base) * scaling * 0.5
            second = (load_wide(cells, here + _STAND_INS[number, 2 * half + 1]) - base) * scaling * 0.5
            _put(inputs, pair + half, ints(clip(first, -2048.0, 2048.0)), ints(clip(second, -2048.0, 2048.0)))
    return unit, signed, spread


@inline
def remember(
    cells: np.ndarray,
    here: int,
    trends: Trends,
    step: int,
    active: Mask,
    value: Floats,
    error: Floats,
    spread: Floats,
) -> None:
    """Keep a coded step, and move the running means. They have a floor, so neither becomes subnormal."""
    size = abs(error) + 2.0**-12
    keep(cells, here, value, error, spread * 0.84375 + size * 0.15625)
    level = load_wide(trends.level, _HALO)
    store(trends.level, _HALO, level + where(active, (size - level) * (1 / 32), 0.0))
    if step % 4 == 3:
        trends.level[_HALO - 1] = trends.level[_HALO]
        store(trends.level, _HALO, (load_wide(trends.level, _HALO) + load_wide(trends.level, _HALO - 1)) * 0.5)
