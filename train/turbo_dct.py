"""The turbo-dct codec's loss: the cost of each coefficient and of each block's end."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from data.source import Batch
from models.turbo_dct import Bank, Blocks, Events, Layer, TurboDctNetwork
from models.turbo_dct_priors import cumulative_logits
from pixfold.codecs.turbo_dct import layout
from train.base import Pictures, Rate, RateModule, unmixed
from train.config import Training

_LN_2 = math.log(2)
_LOG_SCALES = [(scale + 0.5 - layout.UNIT_SCALE) / layout.SCALES_AN_OCTAVE for scale in (0, layout.LAST_SCALE)]


def _held(x: Tensor, low: float, high: float) -> Tensor:
    """Clipped, with a little of the gradient left outside, so that it can come back."""
    return torch.lerp(functional.hardtanh(x, low, high), x, 0.02)


def event_costs(events: Events) -> tuple[Tensor, Tensor, Tensor]:
    """The bits of each event, and the mean and the scale of its prediction in steps."""
    gates, (log_scale, shape, log_odds, _) = events.outputs[: layout.BANK], events.outputs[layout.BANK :].unbind()
    mean = events.predictions[0] + (gates * events.predictions).sum(0) * layout.GATE_GAIN
    sharpness = (_held(log_scale * layout.LOG_GAIN, *_LOG_SCALES) * -_LN_2).exp()
    shape = _held(shape * layout.LOG_GAIN + layout.SHAPES // 2, 0.5, layout.SHAPES - 0.5)
    distance = (events.values - mean).abs()
    edges = torch.stack([0.5 - distance, -0.5 - distance]) * sharpness
    upper, lower = functional.hardtanh(cumulative_logits(edges, shape), -40, 40).sigmoid().unbind()
    value_nats = -((upper - lower).relu() + 1e-6).log()
    end_nats = functional.softplus(
        log_odds * torch.where(events.ends, -layout.LOG_GAIN * _LN_2, layout.LOG_GAIN * _LN_2)
    )
    return (value_nats * ~events.ends + end_nats * events.may_end) / _LN_2, mean, 1 / sharpness.detach()


class TurboDctModule(RateModule):
    host_fields = ("lengths",)

    def __init__(
        self, network: TurboDctNetwork, settings: Training, *, predictor_rate: float = 0.2, magnitude_rate: float = 3.0
    ) -> None:
        """The two rates are the banks' learning rates over the perceptron's."""
        super().__init__(network, settings)
        self.rates = {"predictors": predictor_rate, "magnitudes": magnitude_rate, "hidden": 1.0, "outputs": 1.0}

    def parameter_groups(self) -> list[dict[str, Any]]:
        networks = self.network.kinds.values()
        return [
            {
                "params": [item for network in networks for item in getattr(network, part).parameters()],
                "rate_factor": rate,
            }
            for part, rate in self.rates.items()
        ]

    def on_train_batch_end(self, *_: Any) -> None:
        """A weight beyond its grid would get no gradient, and stay there."""
        for module in self.network.modules():
            if isinstance(module, Layer):
                module.weight.data.clamp_(layout.WEIGHT_GRID.minimum, layout.WEIGHT_GRID.maximum)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for module in self.network.modules():
            if isinstance(module, Bank):
                module.settle()  # type: ignore[operator]
        checkpoint["state_dict"] = self.state_dict()

    def _events(self, batch: Batch, kind: str) -> Events:
        blocks = Blocks(*(batch[f"{kind}.{name}"] for name in Blocks._fields))
        with unmixed():  # Nearly all its work needs the levels' bits.
            return self.network.kinds[kind].events(blocks)

    def rate(self, batch: Batch) -> Rate:
        kinds = [kind for kind in self.network.kinds if len(batch[f"{kind}.rows"])]
        bits = torch.cat([event_costs(self._events(batch, kind))[0] for kind in kinds])
        return Rate(bits, sum(batch[f"{kind}.values"].numel() for kind in kinds))

    def pictures(self, preview: Batch) -> Pictures:
        """One pixel a block: the DC values with their means and scales, and the whole block's bits."""
        events = self._events(preview, "first")
        bits, mean, scale = event_costs(events)
        values, is_dc = preview["first.values"][:, 0].float(), events.positions == 0
        views = [
            torch.zeros_like(values).index_add(0, events.blocks, view)
            for view in ((mean - events.values) * is_dc, scale * is_dc, bits)
        ]
        views[0] += values
        return Pictures(*(view.view(-1, int(preview["columns"])) for view in (values, *views)))
