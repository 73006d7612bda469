"""Adam in the eigenbasis of each matrix's gradients: SOAP, by Vyas et al.

Neighbouring samples are strongly correlated, which makes these losses ill-conditioned for plain Adam.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM, SQUARE_DECAY, EPSILON = 0.95, 0.99, 1e-12
LONGEST_ROTATED_AXIS = 384  # Along a longer one the rotation would cost more than it gains.
REFRESH_STEPS = 40
WATCHED_STEPS = 3  # These only find the first bases. Moments from before them would drown the weak directions.


def _rotated(matrix: Tensor, bases: list[Tensor | None], back: bool = False) -> Tensor:
    left, right = bases
    if left is not None:
        matrix = (left if back else left.T) @ matrix
    if right is not None:
        matrix = matrix @ (right.T if back else right)
    return matrix


class Soap(torch.optim.Optimizer):
    """Parameters are taken as matrices of their last axis by all the others; vectors get plain Adam."""

    def __init__(self, parameters: Iterable[Any], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        gradient = parameter.grad.reshape(-1, parameter.shape[-1] if parameter.ndim else 1)
                        direction = self._direction(self.state[parameter], gradient)
                        parameter.mul_(1 - group["lr"] * group["weight_decay"])
                        parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
        return loss

    def _direction(self, state: dict[str, Any], gradient: Tensor) -> Tensor:
        if not state:
            rotate = [min(gradient.shape) > 1 and length <= LONGEST_ROTATED_AXIS for length in gradient.shape]
            state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            state["scatters"] = [
                gradient.new_zeros(n, n) if r else None for n, r in zip(gradient.shape, rotate, strict=True)
            ]
            state["bases"] = [None, None]
        state["count"] += 1
        if state["count"] < REFRESH_STEPS or state["count"] % 2 == 0:
            for scatter, rows in zip(state["scatters"], (gradient, gradient.T), strict=True):
                if scatter is not None:
                    scatter.addmm_(rows, rows.T, beta=SQUARE_DECAY**2)
        if state["count"] % REFRESH_STEPS == 0 or state["count"] in (WATCHED_STEPS + 1, 12):
            self._refresh(state)
        if (count := state["count"] - WATCHED_STEPS) < 1:
            return torch.zeros_like(gradient)
        rotated = _rotated(gradient, state["bases"])
        state["mean"].lerp_(rotated, 1 - MOMENTUM)
        state["square"].lerp_(rotated.square(), 1 - SQUARE_DECAY)
        spread = (state["square"] / (1 - SQUARE_DECAY**count)).sqrt_().add_(EPSILON)
        direction = _rotated(state["mean"] / spread.mul_(1 - MOMENTUM**count), state["bases"], back=True)
        return direction

    @staticmethod
    def _refresh(state: dict[str, Any]) -> None:
        """Move to the new eigenbases, taking both moments along."""
        for axis, (scatter, old) in enumerate(zip(state["scatters"], state["bases"], strict=True)):
            if scatter is None or not scatter.isfinite().all():
                continue
            identity = torch.eye(len(scatter), device=scatter.device)
            # The ridge keeps the solver converging where dead units leave rows of zeros.
            new = torch.linalg.eigh(scatter / scatter.trace().clamp(min=1e-30) + 1e-7 * identity).eigenvectors
            turn = new if old is None else old.T @ new
            state["bases"][axis] = new
            for name, weights in (("mean", turn), ("square", turn.square())):
                state[name] = _rotated(state[name], [None, weights] if axis else [weights, None])
