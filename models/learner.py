"""The perceptron that a codec's learner starts from, with the axes along which it goes on learning."""

import itertools
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from models.exact import Dense, Graph, snap, wrapped
from pixfold.codecs.learner.model import AXIS_GRID, BIAS_GRID, HIDDEN_GRID, INPUT_GRID, RATE_GRID, SUM_GRID, WEIGHT_GRID
from pixfold.codecs.learner.state import AXIS_BITS, MOVE_BITS, WEIGHT_BITS

# Equal steps along all axes would shake the outputs most along the strongest, so an axis's rate grows with its rank.
RANK_POWER = 0.8


class LearningLayer(Dense):
    axes: Tensor

    def __init__(self, inputs: int, outputs: int, first: bool, gain: float, rate: float) -> None:
        grid = INPUT_GRID if first else HIDDEN_GRID
        super().__init__(inputs, outputs, grid, weight_grid=WEIGHT_GRID, bias_grid=BIAS_GRID, gain=gain)
        self.rate = rate
        self.register_buffer("axes", torch.eye(inputs + 1))  # A column each, the weakest first.


class LearningPerceptron(nn.Sequential):
    def __init__(self, widths: Sequence[int], rates: Sequence[float]) -> None:
        """`widths` run from the inputs to the outputs. `rates` are each layer's, along its weakest axis."""
        if len(rates) != len(widths) - 1 or not all(0 <= rate < 0.25 for rate in rates):
            raise ValueError("rates must list a number from 0 to 0.25 for each layer")
        super().__init__()
        for number, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
            self.append(
                LearningLayer(inputs, outputs, not number, 0.1 if number == len(rates) - 1 else 0.8, rates[number])
            )

    def __iter__(self) -> Iterator[LearningLayer]:
        return (layer for layer in self.children() if isinstance(layer, LearningLayer))

    @torch.no_grad()
    def hold_weights(self) -> None:
        """A weight beyond its limit would get no gradient, and never come back."""
        for layer in self:
            layer.weight.clamp_(WEIGHT_GRID.minimum, WEIGHT_GRID.maximum)

    @torch.no_grad()
    def fit_axes(self, inputs: Tensor) -> None:
        """Find the principal axes of each layer's inputs, the bias's constant one among them."""
        for layer in self:
            seen = nn.functional.pad(snap(inputs, layer.grid), (0, 1), value=1).double().cpu()
            layer.axes.copy_(torch.linalg.eigh(seen.T @ seen + torch.eye(seen.shape[1])).eigenvectors)
            inputs = layer(inputs)

    def emit(self, graph: Graph, inputs: Tensor) -> None:
        """The graph is the network before it learns. Its output takes this module's name."""
        half = HIDDEN_GRID.step / 2
        for layer in self:
            side = len(layer.axes)
            rates = (torch.arange(side, 0, -1) / side) ** RANK_POWER * (layer.rate * (1 << WEIGHT_BITS + MOVE_BITS))
            graph.array(f"{graph.path(layer)}.rates", snap(rates, RATE_GRID).to(torch.int16))
            graph.array(f"{graph.path(layer)}.axes", snap(layer.axes * (1 << AXIS_BITS), AXIS_GRID).to(torch.int16))
            sums = layer(inputs)
            inputs = wrapped(sums, SUM_GRID) if layer is self[-1] else wrapped(sums + half, SUM_GRID) - half
        graph.output(graph.path(self), inputs)
