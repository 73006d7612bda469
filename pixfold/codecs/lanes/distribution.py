"""A sample's distribution: a logistic of t = u (1 + a |u|) / (1 + g |u|), where u is the distance from the mean.

`a` narrows the tails and `g` widens them. The CDF inverts in closed form, so the decoder needs no table at any depth.
`guess` only saves a search, and may be inexact.

Frozen: part of the file format.
"""

from typing import NamedTuple

from pixfold.codecs.lanes.features import Scale
from pixfold.codecs.lanes.rans import TOTAL
from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, floats, ints, maximum, minimum, reinterpret, square_root, where
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_wide import load_wide

OUTPUTS, OUTPUT_BITS = 4, 14  # frozen: of a network, and their bits of fraction.
MASS = TOTAL - 2  # frozen: the rest is the escape's, for a sample whose share of MASS is nothing.
# For outputs 1 to 3: what is added to each, and how far it may stray, in powers of two.
STEEPNESS_CENTRE, NARROWING_CENTRE, WIDENING_CENTRE = 1, -4, -3  # frozen
STEEPNESS_REACH, SHAPE_REACH = 7, 5  # frozen
_LOGIT_LIMIT = 16.0  # frozen
_LEAST_STEEPNESS = 127 - 3  # frozen: as an exponent field. A flatter distribution has its symbols' low bits sent raw.
_MANTISSA, _EXPONENT, _UNITY = 0x7FFFFF, 0x7F800000, 0x3F800000  # frozen


class Distribution(NamedTuple):
    """Of 32 samples. A symbol is a sample shifted right by `shift`."""

    anchor: Floats
    edge: Floats  # The mean less the anchor, plus a half.
    steepness: Floats
    narrowing: Floats
    widening: Floats
    shift: Ints
    last: Ints  # The largest symbol.


@inline
def _power(output: Ints, centre: int, reach: int) -> Floats:
    """The piecewise linear power of two that a float's bits give."""
    held = clip(output, -reach << OUTPUT_BITS, reach << OUTPUT_BITS)
    return reinterpret((held << 23 - OUTPUT_BITS) + (127 + centre << 23))


@inline
def distribution_of(anchor: Floats, offset: Floats, scale: Scale, symbols: Record) -> Distribution:
    """From the network's outputs, and the linear prediction `anchor + offset`."""
    outputs, unit, signed = symbols.outputs, scale.unit, scale.signed
    move = floats(load_wide(outputs, (0, 0))) * 2.0**-OUTPUT_BITS * where(signed < 0.0, -unit, unit)
    steepness = _power(load_wide(outputs, (1, 0)), STEEPNESS_CENTRE, STEEPNESS_REACH) * abs(signed)
    narrowing = _power(load_wide(outputs, (2, 0)), NARROWING_CENTRE, SHAPE_REACH)
    widening = _power(load_wide(outputs, (3, 0)), WIDENING_CENTRE, SHAPE_REACH)
    shift = clip(_LEAST_STEEPNESS - (reinterpret(steepness) >> 23), 0, symbols.most_shift)
    return Distribution(anchor, offset + move + 0.5, steepness, narrowing, widening, shift, symbols.top >> shift)


@inline
def _cdf(of: Distribution, symbol: Ints) -> Ints:
    distance = (of.edge - (floats(symbol << of.shift) - of.anchor)) * of.steepness
    logit = distance * (of.narrowing * abs(distance) + 1.0) / (of.widening * abs(distance) + 1.0)
    bits = ints(clip(logit, -_LOGIT_LIMIT, _LOGIT_LIMIT) * float(1 << 23)) + _UNITY
    # A parabola between powers of two, whose slope has no jumps.
    mantissa = reinterpret(bits & _MANTISSA | _UNITY)
    return ints(float(MASS) / ((mantissa * mantissa + 2.0) * (1 / 3) * reinterpret(bits & _EXPONENT) + 1.0))


@inline
def interval(of: Distribution, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Where the share of MASS of a run of symbols starts and ends. The symbols at the ends take the tails."""
    return where(first > 0, _cdf(of, first), 0), where(last < of.last, _cdf(of, last + 1), MASS)


@inline
def guess(of: Distribution, slot: Ints) -> Ints:
    """The symbol whose interval holds `slot`, or nearly."""
    bits = reinterpret(maximum(floats(MASS - 1 - slot) / floats(slot + 1), 2.0**-16))
    logit = floats((bits >> 23) - 128) + square_root(reinterpret(bits & _MANTISSA | _UNITY) * 3.0 - 2.0)
    linear = 1.0 - of.widening * abs(logit)
    root = square_root(linear * linear + of.narrowing * abs(logit) * 4.0)
    distance = logit * 2.0 / (maximum(linear + root, 2.0**-20) * of.steepness)
    symbol = ints(clip(of.anchor + (of.edge - distance), 0.0, float(1 << 23))) >> of.shift
    return where(slot < MASS - 1, minimum(symbol, of.last), of.last)
