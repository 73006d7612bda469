"""A fold model as the kernels want it: its settings, and each role's starting weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pixfold.codecs.fold.grids import SLOPE_LIMIT, UNIT_LIMIT, weight_limit
from pixfold.codecs.fold.network import BLOCK
from pixfold.codecs.fold.settings import ROLES, Settings
from pixfold.codecs.fold.workspace import BATCH, MEMORY, OUTPUTS, ROUNDED, UNROUNDED, VARIANCE, Learner, new_record
from pixfold.runtime.grid import Grid
from pixfold.runtime.model import Model
from pixfold.runtime.scratch import aligned_zeros

UNIT_GRID = Grid.signed(0, UNIT_LIMIT)
SLOPE_GRID = Grid.signed(0, SLOPE_LIMIT)
MIXER_GRID = Grid.signed(12, 8 << 12)
MIXER_FIELDS = ("by_confidence", "by_set", "prior_weight")


def weight_grid(inputs: int) -> Grid:
    """The grid of a layer's weights, in whole steps."""
    return Grid.signed(0, weight_limit(inputs))


def packed(matrices: list[np.ndarray]) -> np.ndarray:
    """Each layer's (inputs, outputs) matrix in the kernels' order, end to end."""
    return np.concatenate([matrix.reshape(len(matrix), -1, BLOCK).swapaxes(0, 1).ravel() for matrix in matrices])


def unpacked(weights: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """The inverse of `packed`."""
    pieces = np.split(weights, np.cumsum([inputs * outputs for inputs, outputs in settings.layers])[:-1])
    return [
        piece.reshape(-1, inputs, BLOCK).swapaxes(0, 1).reshape(inputs, outputs)
        for piece, (inputs, outputs) in zip(pieces, settings.layers, strict=True)
    ]


def learner_of(weights: np.ndarray) -> Learner:
    """A learner that starts from these packed weights, with a mixer of zeros."""
    learner = Learner(
        new_record(MEMORY), aligned_zeros((VARIANCE + 1) * len(weights), np.float32).reshape(-1, len(weights))
    )
    learner.weights[[ROUNDED, UNROUNDED]] = weights
    learner.memory["unseen_variance"] = 1
    return learner


@dataclass(frozen=True)
class Parameters:
    """What a model file defines."""

    settings: Settings
    weights: list[np.ndarray]  # Packed, for each role.
    mixers: list[dict[str, np.ndarray]]

    @classmethod
    def of(cls, model: Model) -> "Parameters":
        """Check a model, and read it."""
        try:
            settings = Settings.parse(model.settings)
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            model.require(False, f"its settings are wrong: {error}")
        model.require_input("inputs", UNIT_GRID, (BATCH, settings.widths[0]))
        model.require_input("slopes", SLOPE_GRID, (BATCH, OUTPUTS))
        for layer, shape in enumerate(settings.layers):
            model.require_input(f"weights{layer}", weight_grid(shape[0]), shape)

        def matrices(role: int) -> list[np.ndarray]:
            shapes = enumerate(settings.layers)
            return [model.require_array(f"role{role}.weights{n}", shape, weight_grid(shape[0])) for n, shape in shapes]

        def mixer(role: int) -> dict[str, Any]:
            return {
                name: model.require_array(f"role{role}.{name}", MEMORY[name].shape, MIXER_GRID) for name in MIXER_FIELDS
            }

        return cls(settings, [packed(matrices(role)) for role in range(ROLES)], [mixer(role) for role in range(ROLES)])

    def new_learner(self, role: int) -> Learner:
        """The state in which a channel's first plane of this role starts."""
        learner = learner_of(self.weights[role])
        for name, values in self.mixers[role].items():
            learner.memory[name] = values
        return learner
