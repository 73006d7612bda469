"""What a sample's neighbours and references say, in units of the local error: the inputs that all networks have.

Signed inputs are mirrored so that the errors at W and N never sum to less than zero. A network then need not learn
each case twice. An input is a whole number with `bits` bits of fraction.

Frozen: part of the file format.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.lanes.wavefront import ERROR, NE, NN, NW, SE, SPREAD, SW, WW, E, N, S, W, keep
from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats, Ints, Mask, ints, maximum, minimum, reinterpret, store, where
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

_HALO = 8  # free
_UNITY = 127 << 23  # frozen: the bits of 1.
_NEAREST = np.array([W, N, NW, NE])  # free

# free
TRENDS = np.dtype([("level", np.float32, _HALO + WIDE)])  # A slow mean of each lane's errors, kept from row to row.
Trends: TypeAlias = Annotated[Record, TRENDS]


class Scale(NamedTuple):
    """How large errors are round 32 samples."""

    unit: Floats
    signed: Floats  # 1 over the unit, with the mirror's sign.
    spread: Floats
    activity: Floats


@inline
def log_ratio(value: Floats, over: Ints | int, shift: int) -> Ints:
    """The piecewise linear logarithm of `value` over the float whose bits are `over`, with `shift` bits of fraction."""
    return reinterpret(value) - over >> 23 - shift


@inline
def reciprocal(value: Floats) -> Floats:
    """Piecewise linear too: up to an eighth too large."""
    return reinterpret(0x7F000000 - reinterpret(value))


@inline
def local_scale(cells: np.ndarray, here: int, base: Floats) -> Scale:
    """For the prediction `base`."""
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
    return Scale(unit, where(west + north < 0.0, -inverse, inverse), spread, activity)


@inline
def scale_inputs(
    cells: np.ndarray, here: int, trends: Trends, scale: Scale, base: Floats, energy: Floats, top: int, bits: int
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    """The unit, the room to the nearer end of the range, and four other measures of scale against the unit."""
    # Logarithms of ratios are differences of bits.
    unit, inverse = reinterpret(scale.unit), abs(scale.signed)
    room = maximum(minimum(base, top - base), 0.0) * inverse + 0.5
    return (
        log_ratio(minimum(scale.unit, 64.0), _UNITY, bits - 2),
        log_ratio(minimum(room, 8.0), _UNITY + (3 << 23), bits - 1),
        log_ratio(scale.activity, unit + (2 << 23), bits - 1),
        log_ratio(energy * inverse, unit + (5 << 23), bits - 2),
        log_ratio(load_wide(trends.level, _HALO) + 0.125, unit, bits),
        log_ratio(load_wide(cells, here + SPREAD + NE) + 0.125, unit, bits),
    )


@inline
def reference_inputs(
    cells: np.ndarray, here: int, there: int, scaling: Floats, bits: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """The reference's error, what it and the reference's likeness to its neighbours predict, and its errors ahead."""
    spread, error = load_wide(cells, there + SPREAD) + 0.25, load_wide(cells, there + ERROR)
    together, alone, blend, weights = wide(0.0), spread * spread * 2.0, wide(0.0), wide(0.0)
    for neighbour in _NEAREST:
        own, other = load_wide(cells, here + ERROR + neighbour), load_wide(cells, there + ERROR + neighbour)
        weight = reciprocal(abs(load_wide(cells, there + neighbour) - load_wide(cells, there)) + spread)
        together, alone, blend, weights = (
            together + own * other,
            alone + other * other,
            blend + own * weight,
            weights + weight,
        )
    ahead = abs(load_wide(cells, there + ERROR + E)) + abs(load_wide(cells, there + ERROR + S))
    ahead += abs(load_wide(cells, there + ERROR + SW)) + abs(load_wide(cells, there + ERROR + SE))
    return (
        ints(error * reciprocal(spread) * where(scaling < 0.0, wide(-float(1 << bits)), float(1 << bits))),
        ints(together * reciprocal(alone) * error * scaling * 2.0),
        ints(blend * reciprocal(weights) * scaling),
        log_ratio(ahead + 0.5, reinterpret(spread) + (2 << 23), bits),
    )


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
