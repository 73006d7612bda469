"""Layers that float32 computes without rounding, on torch tensors and on a graph's symbols alike.

Each layer snaps its own input to a `FixedPoint` and its weights to another. Training runs with that rounding in place
and passes gradients straight through it; `unrounded()` switches it off, which gives the float network.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from models.graph import Axis, Graph, Symbol
from pixfold.onnx.file import INT32
from pixfold.onnx.fixed_point import EXACT_STEPS, FixedPoint

__all__ = [
    "Axis",
    "Conv",
    "Dense",
    "Embedding",
    "ExactNetwork",
    "FixedPoint",
    "Graph",
    "SplitDense",
    "Table",
    "snap",
    "unrounded",
]

FINEST_WEIGHT_BITS = 14
SUM_BUDGET = EXACT_STEPS * 15 // 16  # The rest is room for the half step that the next rounding adds.

_rounding = ContextVar("rounding", default=True)


@contextmanager
def unrounded(enabled: bool = True) -> Iterator[None]:
    """Compute in plain floats. Clipping stays, since it is part of what a network computes."""
    token = _rounding.set(not enabled)
    try:
        yield
    finally:
        _rounding.reset(token)


class ExactNetwork(nn.Module, ABC):
    """A network that `export/to_onnx.py` can turn into a model file."""

    codec: ClassVar[str]  # The family of codecs that reads its models.

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What the codec must know, as JSON values: `Model.settings`."""

    @abstractmethod
    def emit(self, graph: Graph) -> None:
        """Declare inputs, call layers on them, and name the outputs and the arrays for kernels."""

    def take_over(self, earlier: "ExactNetwork") -> None:
        """Start from the stage before. A network that can be pruned or widened between stages overrides this."""
        try:
            self.load_state_dict(earlier.state_dict())
        except RuntimeError:
            raise ValueError(f"{type(self).__name__} cannot change its shape from one stage to the next") from None


def snap(x: Tensor, grid: FixedPoint) -> Tensor:
    """The nearest value of `grid`, halves going up: clip(floor(x * 2^bits + 1/2), low, high) / 2^bits."""
    if isinstance(x, Symbol):
        return _snap_symbol(x, grid)
    if _rounding.get() and x.itemsize < 4 and x.is_floating_point():
        x = x.float()  # A product in mixed precision, whose type is too coarse for the grid.
    clipped = _clipped(x, grid)
    if _rounding.get():
        # In place and unseen by autograd, which needs only to know what was clipped.
        clipped.data.mul_(2.0**grid.bits).add_(0.5).floor_().mul_(grid.step)
    return clipped


def wrapped(sums: Tensor, grid: FixedPoint) -> Tensor:
    """As 16-bit sums wrap. Training leaves this out, since it takes inputs far outside any picture's."""
    period = 65536 * grid.step
    return (sums - ((sums - grid.minimum) / period).floor() * period).clamp(grid.minimum, grid.maximum)


class _Clip(torch.autograd.Function):
    """torch's own clamp and hardtanh branch on each element going backwards, which costs as much as a layer."""

    @staticmethod
    def forward(context: Any, x: Tensor, grid: FixedPoint) -> Tensor:
        clipped = x.clamp(grid.minimum, grid.maximum)
        context.save_for_backward(torch.eq(x, clipped, out=torch.empty_like(x)))
        return clipped

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * context.saved_tensors[0], None


def _clipped(x: Tensor, grid: FixedPoint) -> Tensor:
    learning = x.requires_grad and torch.is_grad_enabled()
    return _Clip.apply(x, grid) if learning else x.clamp(grid.minimum, grid.maximum)


def _snap_symbol(x: Any, grid: FixedPoint) -> Tensor:
    if x.grid.bits > grid.bits:
        x = x.graph.node("Clip", _scaled(x, grid.bits) + 0.5, grid.low, grid.high).floor()
        return _scaled(x, -grid.bits)
    return x if grid.holds(x.grid) else x.clamp(grid.minimum, grid.maximum)


def _scaled(x: Tensor, exponent: int) -> Tensor:
    return x * 2.0**exponent if exponent else x


def _rounded(x: Tensor, scale: Tensor) -> Tensor:
    result = x * 1.0
    result.data.mul_(scale).round_().div_(scale)
    return result


class Dense(nn.Module):
    """snap(x, grid) @ weight + bias over the last axis, with `weight` shaped (inputs, outputs).

    A grid that starts at 0 makes the snap a ReLU. Unless `weight_grid` fixes them (and `bias_grid` the biases), the
    weights take the finest grid on which every sum stays under 2^24 steps. Snap the result before adding it to
    anything. In the model file the arrays are `<path>.weight` and `<path>.bias`.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        grid: FixedPoint,
        *,
        weight_grid: FixedPoint | None = None,
        bias_grid: FixedPoint | None = None,
        bias: bool = True,
        gain: float = 1.0,
    ) -> None:
        super().__init__()
        self.grid, self.weight_grid, self.bias_grid = grid, weight_grid, bias_grid
        if min(inputs, outputs) < 1:
            raise ValueError("a layer's width must be at least 1")
        if weight_grid is None and 2 * inputs * grid.peak > SUM_BUDGET:
            raise ValueError(f"{inputs} inputs of {grid.peak} steps leave the weights no bits; use a SplitDense")
        self.weight = nn.Parameter(torch.randn(inputs, outputs) * (gain / math.sqrt(inputs)))
        self.bias = nn.Parameter(torch.zeros(outputs)) if bias else None

    def exact_weights(self) -> tuple[Tensor, Tensor | None]:
        """The weights and biases on their grids, still differentiable."""
        if self.weight_grid is not None:
            bias_grid = self.bias_grid or FixedPoint.signed(self.grid.bits + self.weight_grid.bits, EXACT_STEPS // 16)
            return snap(self.weight, self.weight_grid), None if self.bias is None else snap(self.bias, bias_grid)
        if not _rounding.get():
            return self.weight, self.bias
        scale = self._weight_scale()
        bias = None if self.bias is None else _rounded(self.bias, scale * 2.0**self.grid.bits)
        return _rounded(self.weight, scale), bias

    @torch.no_grad()
    def _weight_scale(self) -> Tensor:
        """2^bits of the finest weight grid that the proof accepts. It stays on the device, so a GPU never waits."""
        low, high = min(self.grid.low, 0), max(self.grid.high, 0)
        magnitude, balance = self.weight.abs().sum(-2), self.weight.sum(-2)
        reach = (magnitude * (high - low) + (balance * (high + low)).abs()).max() / 2
        if self.bias is not None:
            reach = reach + self.bias.abs().max() * 2.0**self.grid.bits
        room = SUM_BUDGET - self.weight.shape[-2] * self.grid.peak / 2  # Each weight may round up by half a step.
        return torch.log2(room / reach).floor().clamp(max=FINEST_WEIGHT_BITS).exp2()

    def store(self, graph: Graph) -> tuple[Tensor, Tensor | None]:
        """Put the exact weights in the model file, and return their symbols."""
        weight, bias = self.exact_weights()
        path = graph.path(self)
        return graph.constant(weight, f"{path}.weight"), None if bias is None else graph.constant(bias, f"{path}.bias")

    def forward(self, x: Tensor) -> Tensor:
        return self.product(snap(x, self.grid))

    def product(self, x: Tensor) -> Tensor:
        if isinstance(x, Symbol):
            weight, bias = self.store(x.graph)
            return x @ weight if bias is None else x @ weight + bias
        weight, bias = self.exact_weights()
        return functional.linear(x, weight.T, bias)


class SplitDense(Dense):
    """A product too long to leave its weights enough bits, as a sum of `pieces` that are each snapped to `sum_grid`."""

    def __init__(self, inputs: int, outputs: int, grid: FixedPoint, *, pieces: int, sum_grid: FixedPoint) -> None:
        if inputs % pieces:
            raise ValueError(f"{inputs} inputs do not split into {pieces} equal pieces")
        super().__init__(inputs // pieces, outputs, grid, bias=False)
        self.sum_grid = sum_grid
        self.weight = nn.Parameter(torch.randn(pieces, inputs // pieces, outputs) / math.sqrt(inputs))
        self.offset = nn.Parameter(torch.zeros(outputs))

    def product(self, x: Tensor) -> Tensor:
        weights, total = self.exact_weights()[0].unbind(), snap(self.offset, self.sum_grid)
        for piece, weight in zip(x.split(len(weights[0]), -1), weights, strict=True):
            total = snap(piece @ weight, self.sum_grid) + total
        return total


class Conv(Dense):
    """A square convolution of (batch, rows, columns, channels), padded with zeros, as one matrix product.

    A runtime may evaluate ONNX's own Conv by Winograd's method or an FFT, and both round.
    """

    def __init__(self, inputs: int, outputs: int, grid: FixedPoint, *, size: int = 3, stride: int = 1, **options: Any):
        super().__init__(size * size * inputs, outputs, grid, **options)
        self.size, self.stride = size, stride

    def product(self, x: Tensor) -> Tensor:
        size, stride, margin = self.size, self.stride, self.size // 2
        if isinstance(x, Symbol):
            padded = functional.pad(x, (0, 0, margin, margin, margin, margin))
            shifts = [slice(shift, shift + 1 - size or None, stride) for shift in range(size)]
            windows = torch.cat([padded[:, :, shift] for shift in shifts], -1)
            return super().product(torch.cat([windows[:, shift] for shift in shifts], -1))
        weight, bias = self.exact_weights()
        filters = weight.reshape(size, size, -1, weight.shape[1]).permute(3, 2, 0, 1)
        return functional.conv2d(x.permute(0, 3, 1, 2), filters, bias, stride, margin).permute(0, 2, 3, 1)


def _look_up(table: Tensor, steps: Any, name: str) -> Tensor:
    return steps.graph.node("Gather", steps.graph.constant(table, name), steps.graph.node("Cast", steps, to=INT32))


class Table(nn.Module):
    """`function` of each value, from `grid` to `result_grid`, by a look-up: the way to exp, rsqrt or a sigmoid."""

    values: Tensor

    def __init__(self, function: Callable[[Tensor], Tensor], grid: FixedPoint, result_grid: FixedPoint) -> None:
        super().__init__()
        self.function, self.grid, self.result_grid = function, grid, result_grid
        with unrounded(False):
            arguments = torch.arange(grid.low, grid.high + 1, dtype=torch.float64) * grid.step
            self.register_buffer("values", snap(function(arguments), result_grid).float(), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        x = snap(x, self.grid)
        if isinstance(x, Symbol):
            steps = _scaled(x, self.grid.bits)
            return _look_up(self.values, steps - self.grid.low if self.grid.low else steps, x.graph.path(self))
        result = _clipped(self.function(x), self.result_grid)
        if _rounding.get():
            result.data.copy_(self.values[(x.detach() * 2.0**self.grid.bits).long() - self.grid.low])
        return result


class Embedding(nn.Module):
    """A learned vector on `grid` for each whole number from 0 to `count` - 1."""

    def __init__(self, count: int, width: int, grid: FixedPoint, *, gain: float = 1.0) -> None:
        super().__init__()
        self.grid = grid
        self.weight = nn.Parameter(torch.randn(count, width) * gain)

    def forward(self, index: Tensor) -> Tensor:
        vectors = snap(self.weight, self.grid)
        if isinstance(index, Symbol):
            return _look_up(vectors, index, f"{index.graph.path(self)}.weight")
        return functional.embedding(index.long(), vectors)
