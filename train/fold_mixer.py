"""Where fold's mixer and scorer should start: between the places that they learn their way to on real pictures.

They see counts, which exist only while a picture is coded, so gradient descent on batches cannot reach them.
This is Reptile (Nichol, Achiam and Schulman, "On First-Order Meta-Learning Algorithms") with a plane as a task.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from models.fold import FoldNetwork
from pixfold.codecs.fold.codec import FoldCodec
from pixfold.codecs.fold.parameters import MIXER_FIELDS, Parameters, packed, with_transposes
from pixfold.codecs.fold.workspace import UNROUNDED, Learner

SIDE = 128
FIRST_STEP, LAST_STEP = 0.8, 0.1
APART_SHARE = 0.15  # Of colour crops lose or gain a channel, so that the roles which are not woven are met too.


@dataclass(frozen=True)
class _Watched(Parameters):
    """Keeps the learners that it hands out, each with its role."""

    learners: list[tuple[int, Learner]] = field(default_factory=list)

    def new_learner(self, role: int) -> Learner:
        self.learners.append((role, super().new_learner(role)))
        return self.learners[-1][1]


def _weights_only(mixer: Any, scorer: np.ndarray) -> list[np.ndarray]:
    """Views of the weights, without the mixer's sums of squared gradients."""
    return [mixer["by_confidence"].reshape(-1, 4)[:, :2], mixer["by_set"][:, :2], mixer["prior_weight"][0], scorer]


def fit_mixers(network: FoldNetwork, crops: Iterable[np.ndarray], count: int) -> None:
    """Code `count` crops, and after each move its roles' starting weights towards where they ended."""
    mixers = [{name: getattr(role, name).cpu().numpy().copy() for name in MIXER_FIELDS} for role in network.roles]
    scorers = [role.scorer.cpu().numpy().copy() for role in network.roles]
    weights = [packed([matrix.cpu().numpy() for matrix in network.whole_weights(role)]) for role in range(len(mixers))]
    bases = [with_transposes(role.bases.cpu().numpy(), network.plan) for role in network.roles]
    random = np.random.default_rng(0)

    for step, crop in zip(np.linspace(FIRST_STEP, LAST_STEP, count), crops, strict=False):
        tile = np.ascontiguousarray(crop[..., :SIDE, :SIDE])
        if network.plan.weaves and tile.shape[1] == 3 and random.random() < APART_SHARE:
            tile = np.concatenate([tile, tile[:, :1, ::-1]], axis=1)[:, : random.choice((2, 4))]
        watched = _Watched(network.plan, weights, mixers, scorers, bases)
        FoldCodec(watched).encode(tile.view(np.uint8) if tile.dtype == bool else tile)
        for role, learner in watched.learners:
            ends = _weights_only(learner.memory, learner.scorer.weights[UNROUNDED])
            for start, end in zip(_weights_only(mixers[role], scorers[role]), ends, strict=True):
                start += step * (end - start)

    for role, mixer, scorer in zip(network.roles, mixers, scorers, strict=True):
        for name, values in (mixer | {"scorer": scorer}).items():
            getattr(role, name).copy_(torch.from_numpy(values))
