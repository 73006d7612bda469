"""Match models: each follows an earlier place whose neighbourhood was the same, and expects its pixel.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.context_mixing.indirect_maps import combine
from pixfold.codecs.planes.bordered import neighbour
from pixfold.kernels.arrays import Int32s2D, Int64s
from pixfold.kernels.jit import routine

MATCHES = 2  # frozen
RECORDS = 256  # frozen

_CAUSAL = [(up, right) for up in range(5) for right in range(-4, 5) if up > 0 or right < 0]  # frozen
_STEPS = np.array(sorted(_CAUSAL, key=lambda step: (step[0] ** 2 + step[1] ** 2, step)), np.int64)  # frozen
_HASHED = np.array([6, 24], np.int64)  # frozen: how many of the nearest pixels


class Matches(NamedTuple):
    """The state within one plane. Places count pixels from 1 in raster order; 0 is none."""

    places: Int32s2D  # (MATCHES, a power of two): where each hash was last seen
    following: Int64s  # (MATCHES,)
    expected: Int64s  # 256 + the pixel there, or 0
    records: Int64s  # two bits for each of the last three pixels, then two for how the place was found


def new_matches(pixels: int) -> Matches:
    """Match models for a plane of so many pixels."""
    places = np.zeros((MATCHES, 2 << min(pixels.bit_length(), 21)), np.int32)
    return Matches(places, np.zeros(MATCHES, np.int64), np.zeros(MATCHES, np.int64), np.zeros(MATCHES, np.int64))


@routine
def predict_matches(matches: Matches, plane: np.ndarray, pixels: np.ndarray, y: int, x: int) -> None:
    """Set `expected`. A place that was right is followed further; else the hash's last place takes over."""
    columns = plane.shape[1]
    hashed = index = np.int64(0)
    for number in range(MATCHES):
        while index < _HASHED[number]:
            hashed = combine(hashed, neighbour(pixels, y, x, _STEPS[index, 0], _STEPS[index, 1]))
            index += 1
        slot = (hashed >> 32) & (matches.places.shape[1] - 1)
        candidate = np.int64(matches.places[number, slot])
        matches.places[number, slot] = y * columns + x + 1
        if candidate:
            row, column = divmod(candidate - 1, columns)
            for near in range(4):
                up, right = _STEPS[near, 0], _STEPS[near, 1]
                if neighbour(pixels, row, column, up, right) != neighbour(pixels, y, x, up, right):
                    candidate = np.int64(0)
        place = matches.following[number] + 1 if matches.following[number] else 0
        if candidate and (matches.records[number] >> 2) & 3 != 3:
            place = candidate
        matches.following[number] = place
        expected = 256 + plane[(place - 1) // columns, (place - 1) % columns] if place else 0
        matches.expected[number] = expected
        if candidate:
            agrees = 256 + plane[(candidate - 1) // columns, (candidate - 1) % columns] == expected
            matches.records[number] += 1 if place == candidate else 2 + agrees


@routine
def update_matches(matches: Matches, value: Any) -> None:
    """Record how each model did: right (3), near (2), wrong (1) or silent (0)."""
    for number in range(MATCHES):
        miss = abs(matches.expected[number] - 256 - value)
        outcome = 0 if not matches.expected[number] else 3 if miss == 0 else 2 if miss < 4 else 1
        matches.records[number] = (((matches.records[number] & ~3) | outcome) << 2) & (RECORDS - 1)
