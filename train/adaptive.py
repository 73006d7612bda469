"""adaptive's loss is turbo's. Its weights have narrow limits, and its learner needs axes."""

import numpy as np
import torch
from torch import Tensor

from pixfold.codecs.adaptive.gradients import SHAPE_GAIN_BITS
from pixfold.codecs.learner.model import INPUT_GRID
from train.turbo import TurboModule

AXIS_BATCHES = 32


class AdaptiveModule(TurboModule):
    def outputs(self, role: int, inputs: Tensor) -> Tensor:
        sums = self.network.roles[role](inputs * INPUT_GRID.step)
        return torch.cat([sums[:, :2], sums[:, 2:] * (1 << SHAPE_GAIN_BITS)], 1)

    def on_train_batch_end(self, *_: object) -> None:
        for network in self.network.roles:
            network.hold_weights()

    def on_validation_start(self) -> None:
        """A role that the pictures lack keeps its axes."""
        super().on_validation_start()
        source = self.trainer.datamodule.training  # type: ignore[attr-defined]
        batches = [source.batch(np.random.default_rng(seed)) for seed in range(AXIS_BATCHES)]
        for role, network in enumerate(self.network.roles):
            if len(inputs := np.concatenate([batch[f"inputs{role}"] for batch in batches])):
                network.fit_axes(torch.from_numpy(inputs).to(self.device) * INPUT_GRID.step)
