"""The linear predictor, whose coefficients the stream gives.

Frozen: part of the file format.
"""

import functools
from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.wavefront import N, W, at
from pixfold.kernels.arrays import Int64s2D, Int64s3D, ReadOnly, Record
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import Floats
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_wide import load_alternating, load_wide, wide

# Each tap is a sample at (right, down), less the mean of W and N in the same plane.
# frozen
NEAR_TAPS = ((0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2), (-2, -1), (-1, -2), (1, -2), (-2, -2), (2, -2), (-3, 0))
# frozen
FAR_TAPS = ((0, -3), (-1, -3), (1, -3), (-3, -1), (2, -3), (-2, -3), (-3, -2))
REFERENCE_TAPS = ((0, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1), (-2, 0), (0, -2))  # frozen
# frozen: with them, a reference gives all but two corners of its 5 x 5 samples.
RING_TAPS = (2, 0), (0, 2), (-2, -1), (2, -1), (-1, -2), (1, -2), (-2, 1), (2, 1), (-1, 2), (1, 2), (-2, -2), (2, -2)
MOST_REFERENCES = 2  # frozen
ROLES = 1 + MOST_REFERENCES  # frozen: a model has a network for each number of references.
COEFFICIENT_ONE = 128  # frozen
COEFFICIENT_LIMIT = 64 * COEFFICIENT_ONE  # frozen

Taps: TypeAlias = tuple[tuple[int, int, int], ...]  # Each is a plane, 0 for its own or a reference, right and down.


def _taps_of(own: tuple[tuple[int, int], ...], reference: tuple[tuple[int, int], ...], references: int) -> Taps:
    return tuple((source, *tap) for source in range(1 + references) for tap in (reference if source else own))


# By the number of references, in the order of the coefficients. Demosaiced photos gain much from the wide ones.
NARROW_TAPS = tuple(_taps_of(NEAR_TAPS + FAR_TAPS * (not n), REFERENCE_TAPS, n) for n in range(ROLES))  # free
WIDE_TAPS = tuple(_taps_of(NEAR_TAPS + FAR_TAPS, REFERENCE_TAPS + RING_TAPS, n) for n in range(ROLES))  # free
_NEAR, _MOST_TAPS = np.array([at(*tap) for tap in NEAR_TAPS]), len(WIDE_TAPS[-1])  # free

PREDICTOR = np.dtype(  # free
    [
        ("weights", np.float32, (2, _MOST_TAPS, 2)),  # For even and for odd steps, and lanes.
        ("cells", np.int64, _MOST_TAPS),  # The near taps, then those others that have a weight.
        ("ends", np.int64, ROLES),  # Of each plane's taps.
        ("distances", np.int64, MOST_REFERENCES),  # In cells, from the plane to its references.
        ("references", np.int64),
    ]
)
Predictor: TypeAlias = Annotated[Record, PREDICTOR]


@kernel
def _list_taps(predictor: Predictor, coefficients: ReadOnly[Int64s3D], taps: ReadOnly[Int64s2D]) -> None:
    count, odd = 0, len(coefficients) - 1
    for tap in range(len(taps)):
        used = tap < len(_NEAR)
        for step in range(2):
            for lane in range(2):
                coefficient = coefficients[lane & odd, ~step & odd, tap]  # Step 0 is at an odd column.
                predictor.weights[step, count, lane], used = coefficient / COEFFICIENT_ONE, used or coefficient != 0
        predictor.cells[count] = taps[tap, 1]
        predictor.ends[taps[tap, 0]] = count = count + used


@functools.cache
def _cells_of(taps: Taps) -> np.ndarray:
    return np.array([(source, at(right, down)) for source, right, down in taps], np.int64)


def start(predictor: Predictor, taps: Taps, coefficients: np.ndarray, distances: list[int]) -> None:
    """`coefficients` are whole numbers, shaped (1, 1, taps), or (2, 2, taps) by the parity of row and column."""
    _list_taps(predictor, np.ascontiguousarray(coefficients), _cells_of(taps))
    predictor["distances"][: len(distances)], predictor["references"] = distances, len(distances)


@inline
def anchor_at(cells: np.ndarray, here: int) -> Floats:
    """The mean of W and N."""
    return (load_wide(cells, here + W) + load_wide(cells, here + N)) * 0.5


@inline
def predict(predictor: Predictor, cells: np.ndarray, here: int, step: int) -> tuple[Floats, Floats]:
    """The prediction less the anchor, and the sum of the near taps' squares."""
    weights, phase, anchor, offset, energy = predictor.weights, step & 1, anchor_at(cells, here), wide(0.0), wide(0.25)
    for tap in range(len(_NEAR)):
        value = load_wide(cells, here + _NEAR[tap]) - anchor
        offset += value * load_alternating(weights, (phase, tap, 0))
        energy += value * value
    first = len(_NEAR)
    for source in range(predictor.references + 1):
        there = here + (predictor.distances[source - 1] if source else 0)
        anchor = anchor_at(cells, there)
        for tap in range(uint32(first), uint32(predictor.ends[source])):
            value = load_wide(cells, there + predictor.cells[tap]) - anchor
            offset += value * load_alternating(weights, (phase, tap, 0))
        first = predictor.ends[source]
    return clip(offset, -float(1 << 23), float(1 << 23)), energy
