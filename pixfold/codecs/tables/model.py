"""What is expected of a step's samples: a prediction and a scale, both linear in the cells around them.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.plans import Mode
from pixfold.codecs.lanes.predictor import COEFFICIENT_ONE
from pixfold.codecs.tables.bank import CENTRES, SCALES, UNIT_SCALE
from pixfold.codecs.tables.cells import (
    BIAS,
    FIELDS,
    FIRST_CELL,
    NE,
    STEP,
    Grid,
    N,
    W,
    at,
    clear,
    copy_to_halos,
    keep_with_margins,
    places,
)
from pixfold.codecs.tables.plans import OCTAVES, OTHER_TAPS, OWN_TAPS, OWN_TERMS, REFERENCE_TERMS, TAPS, Plane
from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import Ints, floats, maximum, minimum, prefetch, reinterpret
from pixfold.kernels.simd_pairs import pair_products
from pixfold.kernels.simd_rows import alternating, dealt, load_row, looked_up, store_dealt
from pixfold.kernels.simd_wide import wide

ONE_BITS = 8  # frozen: a prediction is in 256ths.
ERROR_BITS, MOST_ERROR = 5, (1 << 14) - 1  # frozen: an error's size is in 32nds, unless the plane is coarser.
LEAST_BITS = 6  # frozen: of a scale, which is in 64ths of those.
BUSY_BITS = 3  # frozen: the distance from W and N is in units this many bits coarser.
_UNSHIFTED = 7  # frozen: the last octave whose residuals keep all their bits.
CENTRED = 7  # frozen: the first octave in which a prediction's fraction does not pick the table.
_FINEST, _COARSEST = 6, 8  # frozen: the largest `spread` with errors in 32nds, and how often that unit may double.
_OCTAVE_BITS = (4 * CENTRES).bit_length() - 1  # free: of a context.

# Each term of the scale is the sum of two cells of a field: 1 for the errors and 2 for their running mean.
# frozen
_TERMS = (
    (1, (-1, 0), (0, -1)),
    (1, (-1, -1), (1, -1)),
    (1, (-2, 0), (0, -2)),
    (2, (-1, 0), (1, -1)),
    (1, (0, 0), (0, 0)),
    (1, (1, 0), (0, 1)),
)
_TERM_CELLS = np.array([(field, at(*first), at(*second)) for field, first, second in _TERMS])  # free
_OWN, _REFERENCE = (np.array([at(*tap) for tap in taps]) for taps in (OWN_TAPS, OTHER_TAPS))  # free
_AHEAD = 12 * STEP  # free
_LATE = np.array([W, NE, at(2, -2), N])  # free: taps of which some are known only one step before.
MOST_TAPS, MOST_TERMS = len(TAPS[-1]) + 2 * len(TAPS), OWN_TERMS + 2 * REFERENCE_TERMS  # free

MODEL = np.dtype(  # free
    [
        ("taps", np.int64, MOST_TAPS),  # Cells, from the one in work.
        ("weights", np.int16, 4 * MOST_TAPS),  # By pair of taps, parity of the step, and parity of the lane.
        ("terms", np.int64, (MOST_TERMS, 2)),
        ("term_weights", np.int16, 2 * MOST_TERMS),
        ("tables", np.uint8, OCTAVES),  # Of each octave's first quarter.
        ("shifts", np.uint8, OCTAVES),
        ("origins", np.int64, 3),  # Of the plane and its references.
        ("middle_tap", np.int64),
        ("tap_count", np.int64),
        ("term_count", np.int64),
        *((name, np.int32) for name in ("least", "busy_weight", "top", "depth", "coarseness")),
        ("blanks", np.int16, FIELDS),  # What each field holds before and after the samples.
    ],
    align=True,
)
Model: TypeAlias = Annotated[Record, MODEL]
Models: TypeAlias = Annotated[np.ndarray, MODEL, 1]


@routine
def set_depth(model: Model, plane: Plane) -> None:
    """Take the range of the levels and of the errors from a plane's plan."""
    model.top, model.depth = plane.top, 64 - leading_zeros(int64(plane.top))
    model.coarseness = min(max(plane.spread - _FINEST, 0), _COARSEST)
    for octave in range(OCTAVES):
        model.shifts[octave] = min(max(octave + model.coarseness - _UNSHIFTED, 0), model.depth) if octave else 0


@routine
def begin_plane(model: Model, plane: Plane, cells: np.ndarray, grid: Grid, begun: int, slots: int) -> int:
    """Get ready for a modelled plane that comes after `begun` others, and return its first cell."""
    set_predictor(model, plane, grid, begun, slots)
    for field in range(FIELDS):
        clear(cells, grid, model.origins[0] + field * grid.room, int64(model.blanks[field]))
    return model.origins[0] + FIRST_CELL


@routine
def set_predictor(model: Model, plane: Plane, grid: Grid, begun: int, slots: int) -> None:
    """Take the places of the cells and the weights of the taps from a plane's plan."""
    for number in range(len(model.origins)):
        back = plane.references[number - 1] if 0 < number <= plane.reference_count else 0
        model.origins[number] = (begun - back) % slots * FIELDS * grid.room
    set_depth(model, plane)
    spread = min(1 << max(plane.spread - 2 + ERROR_BITS - model.coarseness, 0), MOST_ERROR)
    model.blanks[0], model.blanks[1], model.blanks[2] = plane.value - BIAS, 0, spread
    model.tap_count = len(_LATE)
    for slot in range(MOST_TAPS):
        model.taps[slot] = _LATE[min(slot, len(_LATE) - 1)]
    for place in range(len(model.weights)):
        model.weights[place] = 0
    for number in range(1, 1 + plane.reference_count):
        _add_taps(model, plane, len(_OWN) + (number - 1) * len(_REFERENCE), len(_REFERENCE), number)
    _add_taps(model, plane, int64(0), len(_OWN), int64(0))
    model.middle_tap = (len(_LATE) + model.tap_count) // 4 * 2


@routine
def _add_tap(model: Model, cell: int, first: int, second: int, third: int, fourth: int) -> None:
    """The weights are for the four places of a 2 x 2 block, row by row. Step 0 is at an odd column."""
    slot = int64(0)
    while slot < model.tap_count and model.taps[uint64(slot)] != cell:
        slot += 1
    model.taps[slot], model.tap_count = cell, max(model.tap_count, slot + 1)
    for number, weight in enumerate((second, fourth, first, third)):
        model.weights[4 * (slot & -2) + (slot & 1) + 2 * number] += weight


@routine
def _add_taps(model: Model, plane: Plane, first: int, count: int, source: int) -> None:
    """Each tap is a difference from the mean of W and N, so those two take what is left."""
    distance, apart = model.origins[source] - model.origins[0], int64(plane.mode == Mode.PHASED)
    left_a = left_b = left_c = left_d = int64(0 if source else COEFFICIENT_ONE)
    for tap in range(first, first + count):
        own = plane.coefficients
        a, b, c, d = own[0, tap], own[apart, tap], own[2 * apart, tap], own[3 * apart, tap]
        if a | b | c | d:
            _add_tap(model, distance + (_REFERENCE[tap - first] if source else _OWN[tap]), 2 * a, 2 * b, 2 * c, 2 * d)
            left_a, left_b, left_c, left_d = left_a - a, left_b - b, left_c - c, left_d - d
    if left_a | left_b | left_c | left_d:
        for cell in (N, W):
            _add_tap(model, distance + cell, left_a, left_b, left_c, left_d)


@inline
def term_cells(model: Model, grid: Grid, term: int) -> tuple[int, int]:
    """How far away the two cells of a term of the scale are."""
    source = 0 if term < OWN_TERMS else 1 + (term - OWN_TERMS) // REFERENCE_TERMS
    kind = term - max(source - 1, 0) * REFERENCE_TERMS
    start = model.origins[source] - model.origins[0] + _TERM_CELLS[kind, 0] * grid.room
    return start + _TERM_CELLS[kind, 1], start + _TERM_CELLS[kind, 2]


@routine
def set_scale(model: Model, plane: Plane, grid: Grid) -> None:
    """Take the weights of the scale from a plane's plan."""
    count, terms = int64(0), OWN_TERMS + plane.reference_count * REFERENCE_TERMS
    for term in range(terms - 1, -2, -1):
        weight = plane.weights[term] if term >= 0 else 0
        if weight or (term < 0 and count & 1):
            model.terms[count, 0], model.terms[count, 1] = term_cells(model, grid, max(term, 0))
            place = 2 * (count & -2) + (count & 1)
            model.term_weights[place] = model.term_weights[place + 2] = weight
            count += 1
    model.term_count, model.least = count, plane.least << LEAST_BITS
    model.busy_weight = plane.busy_weight << BUSY_BITS


@inline
def usual_scale(model: Model, octave: int) -> int:
    """The scale in the bank that an octave's first quarter has, unless its plan moves it."""
    return UNIT_SCALE + 4 * (octave - ERROR_BITS + model.coarseness - model.shifts[octave])


@routine
def set_tables(model: Model, plane: Plane) -> None:
    """Take each octave's table from a plane's plan."""
    for octave in range(OCTAVES):
        scale = min(max(usual_scale(model, octave) + plane.moves[octave], 0), SCALES - 4)
        model.tables[octave] = plane.shapes[octave] * SCALES + scale


@inline
def _with_taps(total: Ints, model: Model, cells: np.ndarray, here: int, step: int, first: int, end: int) -> Ints:
    for tap in range(first, end, 2):
        one, other = here + model.taps[uint64(tap)], here + model.taps[uint64(tap + 1)]
        weights = alternating(model.weights, 4 * (tap + (step & 1)))
        total += pair_products(dealt(load_row(cells, one), load_row(cells, other)), weights)
    return total


@inline
def start_prediction(model: Model, cells: np.ndarray, here: int, step: int) -> Ints:
    """Half of the taps that do not wait for the step before."""
    return _with_taps(wide(BIAS << ONE_BITS), model, cells, here, step, len(_LATE), model.middle_tap)


@inline
def continue_prediction(model: Model, cells: np.ndarray, here: int, step: int, early: Ints) -> Ints:
    """The other half."""
    return _with_taps(early, model, cells, here, step, model.middle_tap, model.tap_count)


@inline
def predict_early(model: Model, cells: np.ndarray, here: int, step: int) -> Ints:
    """Both at once."""
    return _with_taps(wide(BIAS << ONE_BITS), model, cells, here, step, len(_LATE), model.tap_count)


@inline
def predict(model: Model, cells: np.ndarray, here: int, step: int, early: Ints) -> Ints:
    """The prediction, in 256ths of a level."""
    return minimum(maximum(_with_taps(early, model, cells, here, step, 0, len(_LATE)), 0), model.top << ONE_BITS)


@inline
def fetch_ahead(model: Model, cells: np.ndarray, grid: Grid, here: int) -> None:
    """A plane's cells outgrow the nearer caches."""
    for cell in (here + _AHEAD, here + _AHEAD + STEP // 2):
        for field in range(FIELDS):
            prefetch(cells, cell + field * grid.room)
        for reference in (1, 2):
            for field in range(2):
                prefetch(cells, cell + model.origins[reference] - model.origins[0] + field * grid.room)


@inline
def rounded(prediction: Ints) -> tuple[Ints, Ints, Ints]:
    """The nearest level, -1 where the prediction is below that, and how far it is from there, as a centre."""
    fraction = prediction << 32 - ONE_BITS
    below = fraction >> 31
    return (prediction >> ONE_BITS) - below, below, (fraction ^ below) >> 30


@inline
def term_at(cells: np.ndarray, first: int, second: int) -> Ints:
    """One term of the scale, as a row."""
    return load_row(cells, first) + load_row(cells, second)


@inline
def busy_at(model: Model, cells: np.ndarray, here: int, nearest: Ints) -> Ints:
    """How far W and N are from the level that is nearest to the prediction."""
    pairs, own = dealt(load_row(cells, here + W), load_row(cells, here + N)), nearest - BIAS
    distance = abs((pairs << 16 >> 16) - own) + abs((pairs >> 16) - own)
    return minimum(distance << ERROR_BITS - BUSY_BITS >> model.coarseness, MOST_ERROR)


@inline
def scale_of(model: Model, cells: np.ndarray, here: int, busy: Ints) -> Ints:
    """The size of error to be expected, in 64ths of the errors' unit."""
    total, terms = wide(model.least), model.terms
    for term in range(0, model.term_count, 2):
        first, second = uint64(term), uint64(term + 1)
        pairs = dealt(
            term_at(cells, here + terms[first, 0], here + terms[first, 1]),
            term_at(cells, here + terms[second, 0], here + terms[second, 1]),
        )
        total += pair_products(pairs, alternating(model.term_weights, 2 * term))
    return maximum(total + pair_products(busy, model.busy_weight), 1 << LEAST_BITS)


@inline
def context_of(scale: Ints, centre: Ints) -> Ints:
    """The scale's logarithm in quarter octaves, times `CENTRES`, plus the centre where that matters."""
    quarters = minimum((reinterpret(floats(scale)) >> 21) - 4 * (127 + LEAST_BITS), 4 * OCTAVES - 1)
    return quarters * CENTRES + (centre | (4 * CENTRED - 1 - quarters >> 31) & 1)


@inline
def table_of(model: Model, context: Ints) -> Ints:
    """Its place in the bank."""
    return looked_up(model.tables, 0, context >> _OCTAVE_BITS) * CENTRES + (context & 4 * CENTRES - 1)


@inline
def shift_of(model: Model, context: Ints) -> Ints:
    """How many of a residual's bits are raw."""
    return looked_up(model.shifts, 0, context >> _OCTAVE_BITS)


@inline
def keep_step(
    model: Model,
    cells: np.ndarray,
    grid: Grid,
    here: int,
    step: int,
    level: Ints,
    prediction: Ints,
    band: int,
    full: bool,
) -> None:
    """Write a step's cells."""
    errors, spreads = here + grid.room, here + 2 * grid.room
    error = minimum(abs((level << ONE_BITS) - prediction) >> ONE_BITS - ERROR_BITS + model.coarseness, MOST_ERROR)
    before = pair_products(dealt(load_row(cells, spreads + W), load_row(cells, spreads + NE)), 13 << 16 | 13)
    spread = before + pair_products(error, 6) >> 5
    if full:
        store_dealt(cells, here, level - BIAS)
        store_dealt(cells, errors, error)
        store_dealt(cells, spreads, spread)
    else:
        inside, left, below = places(grid, band, step - band * grid.period)
        keep_with_margins(cells, here, level - BIAS, inside, left, below)
        keep_with_margins(cells, errors, error, inside, left, below)
        keep_with_margins(cells, spreads, spread, inside, left, below)
    copy_to_halos(cells, grid, here, step)
