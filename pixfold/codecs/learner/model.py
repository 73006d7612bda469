"""A learner's start, from a model file.

Frozen: part of the file format.
"""

from collections.abc import Mapping

import numpy as np

from pixfold.codecs.learner import passes, state
from pixfold.codecs.learner.learning import lay_out
from pixfold.codecs.learner.state import NETWORK, PLAN, ROWS, SUM_BITS, UNIT_BITS, WEIGHT_BITS, WORK, Learner
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Int32s2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import store
from pixfold.kernels.simd_wide import WIDE, load_wide
from pixfold.onnx.fixed_point import FixedPoint
from pixfold.onnx.model import Model

INPUT_GRID, HIDDEN_GRID = FixedPoint(UNIT_BITS, -128, 127), FixedPoint(UNIT_BITS, 0, 255)  # frozen
WEIGHT_GRID = FixedPoint.signed(WEIGHT_BITS, state.WEIGHT_LIMIT)  # frozen
BIAS_GRID = FixedPoint.signed(SUM_BITS, state.BIAS_LIMIT << UNIT_BITS)  # frozen
SUM_GRID = FixedPoint(SUM_BITS, -32768, 32767)  # frozen
AXIS_GRID = FixedPoint.signed(0, 1 << state.AXIS_BITS)  # frozen
RATE_GRID = FixedPoint(0, 0, 32767)  # frozen: in moves, each of which is 2^-MOVE_BITS of a weight's step.
# frozen
SCHEDULE = {
    "batch_steps": range(1, state.MOST_BATCH_STEPS + 1),
    "pause_growth": range(1, 1 << 20),
    "longest_pause": range(1 << 20),
    "halving": range(1, 1 << 20),
    "floor": range(257),  # In 256ths.
}


def check_settings(settings: Mapping[str, object]) -> list[int]:
    """Raise ValueError unless the kernels take these settings. Returns the widths of the hidden layers."""
    widths, most = settings.get("widths"), state.MOST_WIDTH
    widths = widths if isinstance(widths, list) else []
    fitting = all(type(width) is int and width in range(8, most + 1, 8) for width in widths)
    if not fitting or not 1 <= len(widths) < state.MOST_LAYERS:
        raise ValueError(f"widths must list 1 to {state.MOST_LAYERS - 1} multiples of 8, up to {most}")
    for name, allowed in SCHEDULE.items():
        if type(settings.get(name)) is not int or settings[name] not in allowed:
            raise ValueError(f"{name} must be a whole number from {allowed[0]} to {allowed[-1]}")
    return widths


@kernel
def _evaluate(learner: Learner, inputs: Int32s2D, outputs: Int32s2D) -> None:
    for pair in range(len(inputs) // 2):
        first, second = load_wide(inputs, (2 * pair, 0)), load_wide(inputs, (2 * pair + 1, 0))
        passes.put_inputs(learner.work.units[0], pair, first, second)
    passes.forward(learner)
    for number in range(len(outputs)):
        store(outputs, (number, 0), passes.output(learner.work, number))


class Start:
    """One of a model's networks, as every tile begins with it. Its inputs and outputs are multiples of 4."""

    def __init__(self, model: Model, name: str, inputs: int, outputs: int) -> None:
        """The model has the arrays `NAME.LAYER.weight` and so on, and the output `NAME` for the input `inputs`."""
        try:
            self.widths = [inputs, *check_settings(model.settings), outputs]
        except ValueError as error:
            model.require(False, str(error))
        self.network, self.plan = aligned_zeros(1, NETWORK), np.zeros(1, PLAN)[0]
        self.plan["layers"], self.plan["widths"][: len(self.widths)] = len(self.widths) - 1, self.widths
        for setting in SCHEDULE:
            self.plan[setting] = model.settings[setting]
        self.plan["floor"] /= 256
        for layer in range(len(self.widths) - 1):
            self._read_layer(model, f"{name}.{layer}", layer)
        lay_out(Learner(self.network[0], self.plan, aligned_zeros(1, WORK)[0]))
        model.require_input("inputs", INPUT_GRID, (WIDE, inputs))
        known = model.known_inputs["inputs"]
        model.require(known.shape == (WIDE, inputs), f"its known input must be {WIDE} rows of {inputs}")
        model.check_outputs({name: self.evaluate(known)})

    def _read_layer(self, model: Model, name: str, layer: int) -> None:
        inputs, outputs = self.widths[layer : layer + 2]
        weights, side = self.network[0]["weights"][layer, :, :outputs], inputs + 1
        weights[:inputs] = model.require_array(f"{name}.weight", (inputs, outputs), WEIGHT_GRID) * (1 << WEIGHT_BITS)
        weights[inputs] = model.require_array(f"{name}.bias", (outputs,), BIAS_GRID) * (1 << WEIGHT_BITS)
        self.plan["rates"][layer, :side] = model.require_array(f"{name}.rates", (side,), RATE_GRID)
        axes = np.zeros((ROWS, ROWS), np.int16)
        axes[:side, :side] = model.require_array(f"{name}.axes", (side, side), AXIS_GRID)
        self.plan["axes"][layer] = axes.T.copy().view(np.int32).T, axes.view(np.int32).T

    def learner(self) -> Learner:
        """A learner for one tile."""
        network = aligned_zeros(1, NETWORK)
        network.view(np.uint8)[:] = self.network.view(np.uint8)
        return Learner(network[0], self.plan, aligned_zeros(1, WORK)[0])

    def evaluate(self, inputs: np.ndarray) -> np.ndarray:
        """The outputs for 32 rows of inputs, as the model's graph gives them."""
        outputs = np.zeros((self.widths[-1], WIDE), np.int32)
        _evaluate(self.learner(), np.array(inputs.T * (1 << UNIT_BITS), np.int32, order="C"), outputs)
        return np.ascontiguousarray(outputs.T * SUM_GRID.step, np.float32)
