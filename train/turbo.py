"""turbo's loss: each sample's code length, which is the logarithm of its bin's share of the distribution."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from data.source import Batch
from pixfold.codecs.lanes import distribution
from pixfold.codecs.turbo.features import INPUT_BITS
from train.base import Pictures, Rate, RateModule

LN2 = math.log(2)
FAR = 30.0  # The logit of an edge at the end of the range.
MOST_BITS = 22.0  # An outlier escapes, and costs about this.


def _power(outputs: Tensor, centre: int, reach: int) -> Tensor:
    """Piecewise linear, as in the kernel."""
    held = functional.hardtanh(outputs, -reach, reach)
    whole = held.detach().floor()
    return (held - whole + 1) * (whole + centre).exp2()


def sample_bits(outputs: Tensor, targets: Tensor) -> Tensor:
    """`targets` holds each sample's mirrored error and bin width, in units, and whether the bin is open at each end."""
    move, steepness, narrowing, widening = outputs.T.contiguous()
    error, width, lowest, highest = targets.T
    steepness = _power(steepness, distribution.STEEPNESS_CENTRE, distribution.STEEPNESS_REACH)
    narrowing = _power(narrowing, distribution.NARROWING_CENTRE, distribution.SHAPE_REACH)
    widening = _power(widening, distribution.WIDENING_CENTRE, distribution.SHAPE_REACH)
    # A narrower bin has the same loss but for a constant, and its two edges would be lost in rounding.
    used = width.clamp(min=1 / 32)
    edges = (torch.stack([error - used / 2, error + used / 2]) - move) * steepness
    lower, upper = edges * (1 + narrowing * edges.abs()) / (1 + widening * edges.abs()) * LN2
    lower, upper = lower - lowest * FAR, upper + highest * FAR
    # sigmoid(upper) - sigmoid(lower) as a product, so that no two close numbers are subtracted.
    log_share = functional.logsigmoid(upper) + functional.logsigmoid(-lower)
    bits = (log_share + torch.log(-torch.expm1(-(upper - lower).clamp(1e-6, FAR)))) / -LN2
    bits = torch.where(bits < MOST_BITS, bits, MOST_BITS + torch.log1p((bits - MOST_BITS).clamp(min=0)))
    return bits + (used / width).log2() * (1 - lowest) * (1 - highest)


class TurboModule(RateModule):
    def outputs(self, role: int, inputs: Tensor) -> Tensor:
        """For inputs that are whole numbers."""
        return self.network.roles[role](inputs / (1 << INPUT_BITS))

    def rate(self, batch: Batch) -> Rate:
        roles = [batch[f"inputs{role}"] for role in range(len(self.network.roles))]
        outputs = torch.cat([self.outputs(role, inputs) for role, inputs in enumerate(roles) if len(inputs)])
        bits = sample_bits(outputs.float(), batch["targets"])
        return Rate(bits, len(bits))

    def pictures(self, preview: Batch) -> Pictures:
        source: Any = preview["source"]
        outputs, (error, width, _, _) = self.outputs(0, preview["inputs"]), preview["targets"].T
        views = (outputs[:, 0] - error) * preview["signs"] / width, (-outputs[:, 1]).exp2() / width
        offset, scale, bits = (
            source.new_zeros(source.numel()).index_put((preview["places"],), view).view_as(source)
            for view in (*views, sample_bits(outputs, preview["targets"]))
        )
        return Pictures(source, source + offset, scale, bits)
