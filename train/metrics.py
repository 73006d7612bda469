"""The rate that training reports."""

import torch
import torchmetrics
from torch import Tensor


class BitsPerSample(torchmetrics.Metric):
    """All bits over all samples. A mean of batch means would misweight batches of unequal size."""

    higher_is_better = False
    full_state_update = False
    bits: Tensor
    samples: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("bits", torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("samples", torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, bits: Tensor, samples: float | Tensor) -> None:
        self.bits += bits.detach().sum(dtype=torch.float64)
        self.samples += samples

    def compute(self) -> Tensor:
        return self.bits / self.samples
