"""What every loss shares: the optimiser and its schedule, the metrics, and the names that they are logged under."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import lightning
import torch
from torch import Tensor

from data.source import Batch
from models.exact import ExactNetwork, unrounded
from train import panels
from train.budget import Budget
from train.config import Training, TrainingError
from train.metrics import BitsPerSample
from train.soap import Soap

DECAY_SHARE = 0.7  # The learning rate is steady at first, and falls to zero over this share of the run.


class Rate(NamedTuple):
    """What a batch costs."""

    bits: Tensor  # Summed over all its entries.
    samples: float | Tensor
    loss: Tensor | None = None  # What to minimise, if not the bits a sample.


class Pictures(NamedTuple):
    """Four 2-D views of the batch source's preview, in any units."""

    source: Tensor
    mean: Tensor
    scale: Tensor
    bits: Tensor


class RateModule(lightning.LightningModule, ABC):
    """A subclass gives `rate` and `pictures`. Its keyword-only arguments are the config's `module` section."""

    def __init__(self, network: ExactNetwork, settings: Training) -> None:
        super().__init__()
        self.network: Any = network
        self.settings = settings
        self.budget = Budget(settings.limits())  # `budget.progress` runs from 0 to 1, for losses with phases.
        self.train_rate, self.valid_rate, self.float_rate = BitsPerSample(), BitsPerSample(), BitsPerSample()

    @abstractmethod
    def rate(self, batch: Batch) -> Rate:
        """The cost of a batch, in training and validation alike (`self.training` tells which)."""

    @abstractmethod
    def pictures(self, preview: Batch) -> Pictures:
        """What the network makes of `BatchSource.preview()`."""

    def parameter_groups(self) -> list[dict[str, Any]]:
        """The optimiser's groups. One with a `rate_factor` learns that many times as fast."""
        return [{"params": [parameter for parameter in self.parameters() if parameter.requires_grad]}]

    def configure_callbacks(self) -> lightning.Callback:
        return self.budget

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        if self.settings.optimizer == "soap":
            return Soap(self.parameter_groups(), rate, decay)
        return torch.optim.AdamW(self.parameter_groups(), rate, (0.9, 0.99), weight_decay=decay, fused=True)

    def learning_rate(self) -> float:
        warmth = min(1.0, (self.global_step + 1) / (self.settings.warmup_steps + 1))
        return self.settings.learning_rate * warmth * min(1.0, (1 - self.budget.progress) / DECAY_SHARE)

    def training_step(self, batch: Batch, _index: int) -> Tensor:
        learning_rate = self.learning_rate()
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = learning_rate * group.get("rate_factor", 1.0)
        torch.set_float32_matmul_precision(self.settings.matmul)
        with unrounded(self.budget.progress < self.settings.float_share):
            rate = self.rate(batch)
        loss = rate.bits.sum() / rate.samples if rate.loss is None else rate.loss
        self.train_rate.update(rate.bits, rate.samples)
        if self.global_step % self.settings.log_every == 0:
            self._log_training(float(loss.detach()), learning_rate)
        return loss

    def _log_training(self, loss: float, learning_rate: float) -> None:
        if not math.isfinite(loss):
            raise TrainingError(f"the loss is {loss} at step {self.global_step}; lower the learning rate")
        rate = float(self.train_rate.compute())
        self.train_rate.reset()
        self.record({panels.LOSS: loss, panels.TRAIN_RATE: rate, panels.LEARNING_RATE: learning_rate})

    def record(self, values: dict[str, float]) -> None:
        """Log now. Lightning's own `log` costs as much a step as a small network does."""
        for logger in self.loggers:
            logger.log_metrics(values, step=self.global_step)

    def on_validation_start(self) -> None:
        torch.set_float32_matmul_precision("highest")

    def validation_step(self, batch: Batch, _index: int) -> None:
        self.valid_rate.update(*self.rate(batch)[:2])
        with unrounded():
            self.float_rate.update(*self.rate(batch)[:2])
        self.log(panels.VALID_RATE, self.valid_rate, batch_size=1)
        self.log(panels.FLOAT_RATE, self.float_rate, batch_size=1)
