"""Levels as the steps between them, for pictures whose steps take few sizes though their levels do not.

Scanned sky plates that went through a lossy wavelet are such.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError
from pixfold.kernels.lookup import looked_up

STEP_BITS = 16  # frozen


def steps_of(levels: np.ndarray) -> np.ndarray:
    """Each level less the one to its left, or above it in the first column, modulo 2^16."""
    steps = levels.astype(np.uint16)
    steps[..., 1:] -= (levels := levels.astype(np.uint16, copy=False))[..., :-1]
    steps[..., 1:, 0] -= levels[..., :-1, 0]
    return steps


def code_steps(code: NumberCode, table: np.ndarray, samples: int) -> np.ndarray:
    """Write a list of steps, or read and check one."""
    count = code.one(len(table))
    if count > min(samples, 1 << STEP_BITS):
        raise DamagedFileError("a channel lists more steps than it has samples")
    if not count:
        return table
    return NumberCode(code.coder).signed(np.resize(table, count).view(np.int16)).astype(np.uint16)


def to_places(levels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Where each of these levels' steps is in the list."""
    places = np.zeros(1 << STEP_BITS, np.uint16)
    places[table] = np.arange(len(table))
    return looked_up(places, steps_of(levels))


def to_levels(places: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The inverse of `to_places`."""
    steps = looked_up(table, places)
    steps[..., 0] = steps[..., 0].cumsum(-1, np.uint16)
    return steps.cumsum(-1, np.uint16)
