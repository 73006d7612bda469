"""The network's inputs. Differences are in units of the local error scale, so that one network serves every depth.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.fixed_point import UNIT_LIMIT, UNIT_ONE
from pixfold.codecs.fold.least_squares import PREDICTION, RUNNING_ERROR
from pixfold.codecs.fold.line_bias import AXES, read_trend
from pixfold.codecs.fold.matcher import WRONG
from pixfold.codecs.fold.skewed import coordinates
from pixfold.codecs.fold.workspace import CENTRE, FIRST, FIRST_CAUSAL, OWN, SECOND, Term, Work
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import Floats, floats, floor, ints, load, store, where
from pixfold.kernels.simd_math import clip, log2, nearest

_SMALLEST_SCALE = 0.25  # frozen
_LARGEST_INPUT = UNIT_LIMIT / UNIT_ONE  # frozen


def fixed_inputs(references: int, fits: int, phases: int) -> int:
    """How many inputs there are besides the neighbours' values and errors."""
    return 14 + 2 * (phases - 1) + references + 2 * (fits - 1)


@inline
def _put(work: Work, unit: int, column: int, value: Floats) -> int:
    store(work.units, (unit, column), nearest(clip(value * UNIT_ONE, -UNIT_LIMIT, UNIT_LIMIT)))
    return unit + 1


@inline
def _put_ratio(work: Work, unit: int, column: int, difference: Floats, scale: Floats) -> int:
    """`difference / scale`, bent so that it nears the grid's limit and never reaches it."""
    store(work.units, (unit, column), nearest(difference * UNIT_ONE / (scale + abs(difference) * (1 / _LARGEST_INPUT))))
    return unit + 1


@inline
def _error_scale(work: Work, errors: np.ndarray, window: int, row: int, near: int, far: int) -> Floats:
    """A mean of the sizes of a window's first `far` errors, in which the first `near` count double."""
    total = floats(0)
    for tap in range(far):
        total += abs(load(errors, work.at[window, tap] + row)) * (2.0 if tap < near else 1.0)
    return total * (1 / (near + far)) + _SMALLEST_SCALE


@routine
def write_inputs(work: Work, values: np.ndarray, errors: np.ndarray, trends: np.ndarray, row: int, column: int) -> None:
    """Fill a group's columns of the input layer, after `predict_group`."""
    x, y, _ = coordinates(work, row)
    base, running = load(work.fitted, (0, PREDICTION, 0)), load(work.fitted, (0, RUNNING_ERROR, 0))
    scale = _error_scale(work, errors, OWN, row, int64(2), int64(6)) * 0.75 + (running + _SMALLEST_SCALE) * 0.25
    store(work.base, column, base)
    store(work.scale, column, scale)
    log_scale, quality = log2(scale), load(work.terms, (Term.QUALITY.value, column))
    match = floats(load(work.terms, (Term.MATCH.value, column)))

    unit = _put(work, int64(0), column, floats(1))
    unit = _put(work, unit, column, log_scale * 0.5 - 0.5)
    unit = _put(work, unit, column, log2(running + _SMALLEST_SCALE) - log_scale)
    unit = _put(work, unit, column, base * 2.0 / floats(work.top) - 1.0)
    unit = _put(work, unit, column, scale * 2.0 / (scale + base) - scale * 2.0 / (scale + (work.top - base)))
    unit = _put(work, unit, column, (floor(base + 0.5) - base) / scale)
    unit = _put(work, unit, column, floats((x == 0) | (y == 0)))
    for axis in range(AXES):
        bias, excess = read_trend(work, trends, row, axis)
        unit = _put(work, _put(work, unit, column, bias * 3.0), column, excess * 4.0)
        for phase in range(1, work.phases):
            unit = _put(work, unit, column, floats((y if axis else x) & (work.phases - 1) == phase))
    unit = _put_ratio(work, unit, column, where(quality > 0, match - base, 0.0), scale)
    unit = _put(work, unit, column, where(quality == WRONG, 0.0, floats(quality) * 0.5))
    unit = _put(work, unit, column, floats(quality == WRONG))
    for fit in range(1, work.fits):
        unit = _put_ratio(work, unit, column, load(work.fitted, (fit, PREDICTION, 0)) - base, scale * 0.5)
        ratio = (load(work.fitted, (fit, RUNNING_ERROR, 0)) + _SMALLEST_SCALE) / (running + _SMALLEST_SCALE)
        unit = _put(work, unit, column, log2(ratio) * 4.0)

    for window in range(FIRST + work.references):
        centre, window_scale = base, scale
        if window != OWN:
            centre = floats(load(values, work.at[window, CENTRE] + row))
            window_scale = _error_scale(work, errors, window, row, int64(1), int64(9))
            unit = _put(work, unit, column, (log2(window_scale) - log_scale) * 0.5)
            # What the base prediction leaves of this plane's neighbours once the reference's steps are taken out.
            causal = FIRST_CAUSAL + window - FIRST
            for tap in range(work.value_inputs[causal]):
                step = load(values, work.at[OWN, tap] + row) - load(values, work.at[causal, tap] + row)
                unit = _put_ratio(work, unit, column, floats(step) + (centre - base), scale * 1.5)
        first = int64(window != OWN)
        for tap in range(first, first + work.value_inputs[window]):
            difference = floats(load(values, work.at[window, tap] + row)) - centre
            unit = _put_ratio(work, unit, column, difference, window_scale * 2.0)
        for tap in range(work.error_inputs[window]):
            unit = _put_ratio(work, unit, column, load(errors, work.at[window, tap] + row), window_scale)


@routine
def write_terms(work: Work, values: np.ndarray, row: int, column: int) -> None:
    """Fill in the terms that only the counts need."""
    x, y, _ = coordinates(work, row)
    terms = work.terms
    for tap in range(3):
        store(terms, (Term.O.value + tap, column), load(terms, (Term.A.value + tap, column)) & -work.relative)
    store(terms, (Term.X.value, column), x)
    store(terms, (Term.Y.value, column), y)
    store(terms, (Term.BLOCK.value, column), x >> 4 | y >> 4 << 16)
    store(terms, (Term.AREA.value, column), x >> 6 | y >> 6 << 16)
    store(terms, (Term.PHASE.value, column), (x & 1) | (y & 1) << 1)
    for tap in range(4):
        store(terms, (Term.AE.value + tap, column), load(values, work.at[FIRST, 3 + tap] + row))
        store(terms, (Term.BE.value + tap, column), load(values, work.at[SECOND, 3 + tap] + row))
    west, north = load(terms, (Term.W.value, column)), load(terms, (Term.N.value, column))
    north_west = load(terms, (Term.NW.value, column))
    pattern = ints(west == north) | ints(west == north_west) << 1 | ints(north == north_west) << 2
    pattern |= ints(north == load(terms, (Term.NE.value, column))) << 3
    pattern |= ints(west == load(terms, (Term.WW.value, column))) << 4
    pattern |= ints(north == load(terms, (Term.NN.value, column))) << 5
    first, second = load(values, work.at[FIRST, CENTRE] + row), load(values, work.at[SECOND, CENTRE] + row)
    for tap in range(1, 3):
        same = (first == load(values, work.at[FIRST, tap] + row)) & (second == load(values, work.at[SECOND, tap] + row))
        pattern |= ints(same) << 5 + tap
    store(terms, (Term.PATTERN.value, column), pattern)
