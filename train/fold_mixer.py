"""Where fold's mixer should start: between the places that it learns its way to on real pictures.

The mixer sees counts, which exist only while a picture is coded, so gradient descent on batches cannot reach it.
This is Reptile (Nichol, Achiam and Schulman, "On First-Order Meta-Learning Algorithms") with a plane as a task.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from models.fold import FoldNetwork
from pixfold.codecs.fold.codec import FoldCodec
from pixfold.codecs.fold.parameters import MIXER_FIELDS, Parameters, packed
from pixfold.codecs.fold.walk import code_plane
from pixfold.codecs.fold.workspace import Learner, Surfaces
from pixfold.entropy.range_coder import Coder

SIDE = 128
FIRST_STEP, LAST_STEP = 0.8, 0.1


def _weights_only(mixer: Any) -> list[np.ndarray]:
    """Views of a mixer's weights, without their sums of squared gradients."""
    return [mixer["by_confidence"].reshape(-1, 4)[:, :2], mixer["by_set"][:, :2], mixer["prior_weight"][0]]


def fit_mixers(network: FoldNetwork, crops: Iterable[np.ndarray], count: int) -> None:
    """Code `count` crops, and after each plane move its role's starting mixer towards where it ended."""
    mixers = [{name: getattr(role, name).cpu().numpy().copy() for name in MIXER_FIELDS} for role in network.roles]
    weights = [packed([matrix.cpu().numpy() for matrix in network.whole_weights(role)]) for role in range(len(mixers))]
    steps = np.linspace(FIRST_STEP, LAST_STEP, count)

    for step, crop in zip(steps, crops, strict=False):

        def walk(work: Any, surfaces: Surfaces, learner: Learner, coder: Coder, step: float = step) -> None:
            code_plane(work, surfaces, learner, coder)
            for start, end in zip(
                _weights_only(mixers[work["references"]]), _weights_only(learner.memory), strict=True
            ):
                start += step * (end - start)

        tile = np.ascontiguousarray(crop[..., :SIDE, :SIDE])
        FoldCodec(Parameters(network.plan, weights, mixers), walk).encode(
            tile.view(np.uint8) if tile.dtype == bool else tile
        )

    for role, mixer in zip(network.roles, mixers, strict=True):
        for name, values in mixer.items():
            getattr(role, name).copy_(torch.from_numpy(values))
