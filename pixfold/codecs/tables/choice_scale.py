"""How the encoder fits the weights of a plane's scale. The stream records them, so this may change."""

import numpy as np

from pixfold.codecs.tables.cells import STEP, Grid
from pixfold.codecs.tables.model import scale_of, set_scale, term_at, term_cells
from pixfold.codecs.tables.plans import MOST_WEIGHT, OWN_TERMS, REFERENCE_TERMS, USUAL_WEIGHTS, Plane
from pixfold.codecs.tables.work import State
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import routine
from pixfold.kernels.simd import floats, load, minimum, store, total, where
from pixfold.kernels.simd_rows import dealt, load_row, quarters
from pixfold.kernels.simd_wide import WIDE, load_wide

_ROUND_STEPS = 96, 384  # That each round looks at.
_LEAST_SAMPLES = 2048  # With fewer, the weights would cost more than they save.
_SWEEPS = 60
_ONE = 64.0  # Of a weight.
_FLOOR = 4.0  # In the errors' unit. Flat areas are nearly free whatever the weights, and must not outweigh the rest.
_OUTLIER = 5.0


@routine
def _sum_products(
    state: State, grid: Grid, cells: np.ndarray, notes: np.ndarray, first: int, terms: int, steps: int
) -> None:
    """Of the terms, `busy`, the constant and the error, each relative to the present scale."""
    model, features, products = state.model, state.features, state.products
    for one in range(terms + 3):
        for other in range(one + 1):
            store(products, (one, other, 0), floats(0.0))
    for step in range(0, grid.steps, grid.steps // steps | 1):
        here = first + step * STEP
        note = load_wide(notes, step * WIDE)
        busy = note >> 17 & 0x3FFF
        share = where(note >= 0, _ONE / (floats(scale_of(model, cells, here, busy)) + _FLOOR * _ONE), 0.0)
        for term in range(terms):
            one, other = term_cells(model, grid, term)
            row = term_at(cells, here + one, here + other)
            store(features, (term, 0), floats(dealt(row, row) >> 16) * (share * (1 / _ONE)))
        row = load_row(cells, here + grid.room)
        store(features, (terms, 0), floats(busy) * (share * (8 / _ONE)))
        store(features, (terms + 1, 0), share)
        store(features, (terms + 2, 0), minimum(floats(dealt(row, row) >> 16) * share, _OUTLIER))
        for one in range(terms + 3):
            own = load_wide(features, (one, 0))
            for other in range(one + 1):
                a, b, c, d = quarters(own * load_wide(features, (other, 0)))
                store(products, (one, other, 0), load(products, (one, other, 0)) + ((a + b) + (c + d)))


@routine
def _solve(state: State, plane: Plane, terms: int) -> None:
    """Least squares by coordinate descent, with no weight below 0."""
    products, solution = state.products, state.solution
    for one in range(terms + 3):
        for other in range(one + 1):
            products[other, one, 0] = products[one, other, 0] = total(load(products, (one, other, 0)))
    for term in range(terms):
        solution[term] = plane.weights[term]
    solution[terms], solution[terms + 1] = plane.busy_weight, plane.least
    for sweep in range(_SWEEPS):
        for term in range(terms + 2):
            left = np.float64(products[terms + 2, term, 0])
            for other in range(terms + 2):
                left -= products[term, other, 0] * solution[other]
            weight = min(max(solution[term] + left / (products[term, term, 0] + 1e-9), 0.0), MOST_WEIGHT)
            solution[term] = np.rint(weight) if sweep >= _SWEEPS - 2 else weight
    for term in range(terms):
        plane.weights[term] = solution[term]
    plane.busy_weight, plane.least = solution[terms], solution[terms + 1]


@routine
def fit_scale(state: State, plane: Plane, grid: Grid, cells: np.ndarray, notes: np.ndarray, first: int) -> None:
    """Set the plan's weights, from a sample of the errors that `cells` holds."""
    terms, plane.least, plane.busy_weight = OWN_TERMS + plane.reference_count * REFERENCE_TERMS, 1, 2
    for term in range(terms):
        plane.weights[term] = USUAL_WEIGHTS[term]
    if grid.rows * grid.columns >= _LEAST_SAMPLES:
        for steps in _ROUND_STEPS:
            set_scale(state.model, plane, grid)
            _sum_products(state, grid, cells, notes, first, int64(terms), steps)
            _solve(state, plane, int64(terms))
