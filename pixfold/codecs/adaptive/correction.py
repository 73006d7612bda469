"""A correction of the linear prediction, by least squares over the nearest samples.

A lane's equations are a fading blend of its own and those of the lane above, which are those at W and at NE. One
Gauss-Seidel sweep a step keeps its weights near their solution.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.predictor import ROLES, Predictor
from pixfold.codecs.lanes.wavefront import ERROR, NE, NN, NW, WW, N, W, at
from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Mask, floats, ints, store, where
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

_TERMS = 8  # frozen
_FADE, _RIDGE, _WEIGHT_LIMIT = 29 / 64, 6144.0, 4.0  # frozen
_ROUNDER = 768.0  # frozen: adding it rounds a weight to 2^-14, so that no product is subnormal.
_HALO = 16  # free

# free: for each number of references, each term's plane and cell.
_PLACES = np.array(
    [
        [(0, W), (0, N), (0, NW), (0, NE), (0, WW), (0, NN), (0, at(-2, -1)), (0, at(1, -2))],
        [(0, W), (0, N), (0, NW), (0, NE), (1, 0), (1, W), (1, N), (1, NE)],
        [(0, W), (0, N), (0, NW), (0, NE), (1, 0), (1, W), (1, N), (2, 0)],
    ]
)
_FIRST, _SECOND = np.indices((_TERMS, _TERMS + 1))  # free
_LOWER = np.minimum(_FIRST, _SECOND)  # free
_ENTRIES = _LOWER * (2 * _TERMS + 3 - _LOWER) // 2 + abs(_FIRST - _SECOND)  # free: in the upper triangle.

EQUATIONS = np.dtype(  # free
    [
        ("products", np.float32, (_ENTRIES.max() + 1, _HALO + WIDE)),
        ("weights", np.float32, (_TERMS, _HALO + WIDE)),
        ("terms", np.float32, (_TERMS + 1, WIDE)),  # The last is what they should have predicted.
        ("centres", np.float32, (ROLES, WIDE)),
    ]
)
Equations: TypeAlias = Annotated[Record, EQUATIONS]


@inline
def _with_above(rows: np.ndarray, row: int) -> Floats:
    return load_wide(rows, (row, _HALO)) + load_wide(rows, (row, _HALO - 1))


@inline
def _keep(rows: np.ndarray, row: int, value: Floats) -> None:
    """Lane 0 stands in for the lane above it."""
    store(rows, (row, _HALO), value)
    rows[uint32(row), _HALO - 1] = rows[uint32(row), _HALO]


@inline
def correct(equations: Equations, predictor: Predictor, cells: np.ndarray, here: int, base: Floats) -> Floats:
    """What to add to the prediction `base`. A term is a neighbour less its own plane's prediction here."""
    store(equations.centres, (0, 0), base)
    for reference in range(predictor.references):
        there = here + predictor.distances[reference]
        store(equations.centres, (reference + 1, 0), load_wide(cells, there) - load_wide(cells, there + ERROR))
    total = wide(0.0)
    for term in range(_TERMS):
        plane, cell = _PLACES[predictor.references, term, 0], _PLACES[predictor.references, term, 1]
        there = here + (predictor.distances[plane - 1] if plane else 0)
        value = load_wide(cells, there + cell) - load_wide(equations.centres, (plane, 0))
        weight = _with_above(equations.weights, term) * 0.5
        store(equations.terms, (term, 0), value)
        store(equations.weights, (term, _HALO), weight)
        total += value * weight
    return total


@inline
def refit(equations: Equations, active: Mask, wanted: Floats, error: Floats, unit: Floats) -> None:
    """Add the step's samples, whose correction should have been `wanted`, and was off by `error`."""
    products, weights, terms = equations.products, equations.weights, equations.terms
    scaling = where(active, 32.0 / (unit * 0.875 + abs(error) * 0.125 + 0.5), 0.0)
    store(terms, (_TERMS, 0), wanted)
    for term in range(_TERMS + 1):  # Odd numbers are never 0, so no sum fades until it is subnormal.
        store(terms, (term, 0), floats(ints(load_wide(terms, (term, 0)) * scaling) | 1))
    for one in range(_TERMS):
        value = load_wide(terms, (one, 0))
        for other in range(one, _TERMS + 1):
            entry = _ENTRIES[one, one] + other - one
            _keep(products, entry, _with_above(products, entry) * _FADE + value * load_wide(terms, (other, 0)))
    for one in range(_TERMS):
        left = load_wide(products, (_ENTRIES[one, _TERMS], _HALO))
        for turn in range(1, _TERMS):  # The newest weight comes last, so that the rest need not wait for it.
            other = (one + turn) % _TERMS
            left -= load_wide(products, (_ENTRIES[one, other], _HALO)) * load_wide(weights, (other, _HALO))
        weight = left * (1.0 / (load_wide(products, (_ENTRIES[one, one], _HALO)) + _RIDGE))
        _keep(weights, one, (clip(weight, -_WEIGHT_LIMIT, _WEIGHT_LIMIT) + _ROUNDER) - _ROUNDER)
