"""The network's outputs as a mixture of logistics: its cumulative mass, and the gradient of a value's code length.

Outputs come in three blocks: the components' shares before a softmax, their centres in units of the scale from the
base prediction, and the logarithms of their widths in those units. Powers and logarithms are to base 2 throughout.

Frozen: part of the file format.
"""

from pixfold.codecs.fold.fixed_point import OUTPUT_ONE, SLOPE_LIMIT, SLOPE_ONE
from pixfold.codecs.fold.workspace import COMPONENTS, Term, Work
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import Floats, Ints, floats, ints, load, store, where
from pixfold.kernels.simd_math import LOG2_E, clip, exp2, log2, nearest, sigmoid

SHARE_LIMIT = 10.0  # frozen
WIDTH_LIMIT = 9.0  # frozen
_TAIL = 30.0  # frozen
_UNEXPLAINED = 1e-9  # frozen: a value this unlikely teaches the network nothing.


@inline
def _output(work: Work, block: int, component: int, column: int) -> Floats:
    return load(work.units, (work.unit_start[work.layers] + block * COMPONENTS + component, column)) * (1 / OUTPUT_ONE)


@routine
def shape_mixture(work: Work, column: int) -> None:
    """Turn a group's outputs into shares, centres and steepnesses, and into the terms that describe them."""
    base, scale = load(work.base, column), load(work.scale, column)
    total, mean, width = floats(0), floats(0), floats(0)
    for component in range(COMPONENTS):
        share = exp2(clip(_output(work, 0, component, column), -SHARE_LIMIT, SHARE_LIMIT))
        store(work.share, (component, column), share)
        total += share
    for component in range(COMPONENTS):
        share = load(work.share, (component, column)) / total
        centre = base + _output(work, 1, component, column) * scale
        log_width = clip(_output(work, 2, component, column), -WIDTH_LIMIT, WIDTH_LIMIT)
        store(work.share, (component, column), share)
        store(work.centre, (component, column), centre)
        store(work.steepness, (component, column), exp2(-log_width) / scale)
        mean += share * centre
        width += share * log_width
    mean = clip(mean, 0.0, work.top)
    store(work.terms, (Term.MEAN.value, column), ints(mean * 2.0))
    store(work.terms, (Term.NEAREST.value, column), ints(mean + 0.5))
    store(work.terms, (Term.WIDTH.value, column), ints(clip((width + log2(scale)) * 2.0 + 8.0, 0.0, 63.0)))


@inline
def mass_before(work: Work, column: int, value: Ints) -> Floats:
    """Each lane's mass of the values below this one. The lowest and the top value take the tails."""
    edge, mass = floats(value) - 0.5, floats(0)
    for component in range(COMPONENTS):
        distance = (load(work.centre, (component, column)) - edge) * load(work.steepness, (component, column))
        mass += load(work.share, (component, column)) / (exp2(distance) + 1.0)
    return where(value > work.top, 1.0, where(value == 0, 0.0, mass))


@inline
def masses_before(work: Work, column: int, values: Ints) -> Floats:
    """`mass_before` for one sample and eight values."""
    edge, mass = floats(values) - 0.5, floats(0)
    for component in range(COMPONENTS):
        distance = (work.centre[component, column] - edge) * work.steepness[component, column]
        mass += work.share[component, column] / (exp2(distance) + 1.0)
    return where(values > work.top, 1.0, where(values == 0, 0.0, mass))


@inline
def _put_slope(work: Work, unit: int, column: int, slope: Floats) -> None:
    store(work.slopes, (unit, column), nearest(clip(slope * SLOPE_ONE, -SLOPE_LIMIT, SLOPE_LIMIT)))


@routine
def write_slopes(work: Work, column: int) -> None:
    """The gradient of a group's code lengths at the outputs; zero where a sample did not need the network."""
    value, first, slopes = floats(load(work.value, column)), work.unit_start[work.layers], work.slopes
    explained = floats(0)
    for component in range(COMPONENTS):
        share, steepness = load(work.share, (component, column)), load(work.steepness, (component, column))
        offset = value - load(work.centre, (component, column))
        upper = where(value == work.top, _TAIL, clip((offset + 0.5) * steepness, -_TAIL, _TAIL))
        lower = where(value == 0.0, -_TAIL, clip((offset - 0.5) * steepness, -_TAIL, _TAIL))
        # Mirrored into the lower tail, where float32 can still tell the two edges apart.
        mirrored = upper + lower > 0.0
        upper, lower = where(mirrored, -lower, upper), where(mirrored, -upper, lower)
        high, low = sigmoid(upper), sigmoid(lower)
        mass = share * (high - low)
        pull = mass * (1.0 - high - low)
        explained += mass
        store(slopes, (first + component, column), mass)
        by_centre = where(mirrored, -pull, pull) * steepness * load(work.scale, column)
        store(slopes, (first + COMPONENTS + component, column), by_centre)
        by_width = (pull * lower + share * (upper - lower) * high * (1.0 - high)) * (1 / LOG2_E)
        store(slopes, (first + 2 * COMPONENTS + component, column), by_width)
    inverse = floats(load(work.pending, column)) / (abs(explained) + _UNEXPLAINED)
    for component in range(COMPONENTS):
        unit = first + component
        excess = load(work.share, (component, column)) * explained - load(slopes, (unit, column))
        _put_slope(work, unit, column, excess * inverse)
        for unit in range(first + COMPONENTS + component, first + 3 * COMPONENTS, COMPONENTS):
            _put_slope(work, unit, column, load(slopes, (unit, column)) * inverse)
