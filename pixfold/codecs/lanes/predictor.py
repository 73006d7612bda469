"""The linear predictor, whose coefficients the stream gives.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.codecs.lanes.wavefront import N, W, at
from pixfold.kernels.arrays import Record
from pixfold.kernels.jit import inline
from pixfold.kernels.simd import Floats
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

# Each tap is a sample at (right, down), less the mean of W and N in the same plane.
# frozen
NEAR_TAPS = ((0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2), (-2, -1), (-1, -2), (1, -2), (-2, -2), (2, -2), (-3, 0))
# frozen
FAR_TAPS = ((0, -3), (-1, -3), (1, -3), (-3, -1), (2, -3), (-2, -3), (-3, -2))  # Only where there is no reference.
REFERENCE_TAPS = ((0, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1), (-2, 0), (0, -2))  # frozen
MOST_REFERENCES = 2  # frozen
ROLES = 1 + MOST_REFERENCES  # frozen: a model has a network for each number of references.
COEFFICIENT_ONE = 128  # frozen
COEFFICIENT_LIMIT = 64 * COEFFICIENT_ONE  # frozen

# free
_NEAR, _FAR, _REFERENCE = (np.array([at(*tap) for tap in taps]) for taps in (NEAR_TAPS, FAR_TAPS, REFERENCE_TAPS))
_MOST_TAPS = len(_NEAR) + MOST_REFERENCES * len(_REFERENCE)  # free

PREDICTOR = np.dtype(  # free
    [
        ("weights", np.float32, (2, _MOST_TAPS, WIDE)),  # For even and for odd steps.
        ("distances", np.int64, MOST_REFERENCES),  # In cells, from the plane to its references.
        ("references", np.int64),
    ]
)
Predictor: TypeAlias = Annotated[Record, PREDICTOR]


def tap_count(references: int) -> int:
    """The coefficients of one predictor."""
    return len(NEAR_TAPS) + (references * len(REFERENCE_TAPS) or len(FAR_TAPS))


def start(predictor: Any, coefficients: np.ndarray, distances: list[int]) -> None:
    """`coefficients` are whole numbers, shaped (1, 1, taps), or (2, 2, taps) by the parity of row and column."""
    taps = coefficients.shape[2]
    by_step = coefficients[:, ::-1].transpose(1, 2, 0) * np.float32(1 / COEFFICIENT_ONE)  # Step 0 is at an odd column.
    predictor["weights"][:, :taps].reshape(2, taps, -1, 2)[...] = by_step[:, :, None]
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
        offset += value * load_wide(weights, (phase, tap, 0))
        energy += value * value
    if not predictor.references:
        for tap in range(len(_FAR)):
            offset += (load_wide(cells, here + _FAR[tap]) - anchor) * load_wide(weights, (phase, len(_NEAR) + tap, 0))
    for reference in range(predictor.references):
        there, first = here + predictor.distances[reference], len(_NEAR) + reference * len(_REFERENCE)
        anchor = anchor_at(cells, there)
        for tap in range(len(_REFERENCE)):
            offset += (load_wide(cells, there + _REFERENCE[tap]) - anchor) * load_wide(weights, (phase, first + tap, 0))
    return clip(offset, -float(1 << 23), float(1 << 23)), energy
