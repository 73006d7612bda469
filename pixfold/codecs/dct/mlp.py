"""The perceptron in kernels: its exact forward pass, and the Adam steps by which it adapts to a picture.

Events are rows. Those to be learned from collect in `values` until `propagate` turns them into gradients.

Frozen: part of the file format.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.dct.layout import BIAS_GRID, HIDDEN_GRID, MAX_WIDTH, OUTPUTS, WEIGHT_BITS
from pixfold.codecs.dct.weights import LayerRecords, Learning, Weights
from pixfold.codecs.dct.whitening import add_moments, find_whitening
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Float32s, Float32s2D, Float64s3D, Int64s, Int64s2D, Record
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.matmul import TILE_ROWS, ProductKind, Size, ordered_product, product_intrinsic
from pixfold.kernels.simd import LANES, floats, load, square_root, store, where
from pixfold.kernels.simd_math import clip, nearest

MAX_ROWS = 64  # frozen: in one forward pass
PROPAGATE_ROWS = 96  # frozen
_CAPACITY = PROPAGATE_ROWS + MAX_ROWS + TILE_ROWS  # free
_MOMENTUM, _SQUARE_DECAY = 0.6, 0.995  # frozen
_WARMUP_STEPS = 4  # frozen
_BIAS_RATE = 9.0  # frozen
_RIDGE, _PRIOR_SAMPLES = 0.04, 0.1  # frozen: the second counts for each input, and tames the first, rough whitenings.
_WIDEST_SPACING = 64  # frozen: of the events whose inputs are sampled for whitening
# Added to Adam's averages, so that they never decay into subnormal numbers.
_MEAN_FLOOR, _SQUARE_FLOOR = 1e-12, 1e-4  # frozen
_HIGHEST = HIDDEN_GRID.maximum  # frozen
_WEIGHT_STEPS, _BIAS_STEPS, _LARGEST_BIAS = float(1 << WEIGHT_BITS), 1 / BIAS_GRID.step, BIAS_GRID.maximum  # frozen
# free
_STATE = np.dtype(
    [(name, np.int64) for name in ("rows", "events", "steps", "first_bias_row", "samples", "next_whitening")]
    + [("square_weight", np.float64)]
)
_State: TypeAlias = Annotated[Record, _STATE]
_EXACT, _UNROUNDED, _TRANSPOSED, _GRADIENT, _MEAN, _SQUARE = _COPIES = range(6)  # frozen


class Perceptron(NamedTuple):
    """One component's network, with room for the events in flight."""

    state: _State
    layers: LayerRecords
    parameters: Float32s2D  # one row for each of _COPIES
    values: Float32s  # each layer's inputs, in a block of _CAPACITY rows
    outputs: Float32s  # Once an event is coded, the gradient of its cost takes their place.
    scratch: Float32s2D  # (3, room for any layer's gradients)
    starts: (
        Int64s2D  # [number, row]: where a row starts among the inputs of layer `number`; then the outputs; 0, 1, 2...
    )
    positions: Int64s  # each event's zigzag position
    moments: Float32s2D  # for each layer, of `state.samples` of its inputs
    whitenings: Float32s2D
    work: Float64s3D


def start_perceptron(weights: Weights, is_later: bool) -> Perceptron:
    """The network as it was trained, for the first component or a later one."""
    layers = weights.layers
    parameters = aligned_zeros(len(_COPIES) * len(weights.parameters), np.float32).reshape(len(_COPIES), -1)
    parameters[_EXACT] = parameters[_UNROUNDED] = weights.parameters
    state = np.zeros(1, _STATE)[0]
    state["first_bias_row"] = 64 * is_later
    widest = int(layers["inputs"].max())
    room = int(layers["outputs"].max()) * max(_CAPACITY, widest)
    moments, whitenings = aligned_zeros(2 * len(layers) * widest**2, np.float32).reshape(2, len(layers), -1)
    perceptron = Perceptron(
        state,
        layers,
        parameters,
        aligned_zeros(_CAPACITY * int(layers["inputs"].sum()), np.float32),
        aligned_zeros(_CAPACITY * OUTPUTS, np.float32),
        aligned_zeros(3 * room, np.float32).reshape(3, -1),
        np.outer([*layers["inputs"], OUTPUTS, 1], np.arange(MAX_WIDTH, dtype=np.int64)),
        np.zeros(_CAPACITY, np.int64),
        moments,
        whitenings,
        np.zeros((2, widest, widest)),
    )
    for layer in layers:
        place = slice(layer["weights"], layer["biases"])
        parameters[_TRANSPOSED, place] = weights.parameters[place].reshape(layer["inputs"], -1).T.reshape(-1)
    return perceptron


_output_layer = product_intrinsic(ProductKind(True, True))
_hidden_layer = product_intrinsic(ProductKind(True, True, (HIDDEN_GRID.step, HIDDEN_GRID.low, HIDDEN_GRID.high)))


@routine
def exact_layer(
    left: np.ndarray,
    starts: np.ndarray,
    right: np.ndarray,
    biases: np.ndarray,
    output: np.ndarray,
    size: Size,
    hidden: bool,
) -> None:
    """Like `exact_product`, plus a bias for each column. A `hidden` layer's results are put on HIDDEN_GRID."""
    if hidden:
        _hidden_layer(left, starts, right, biases, output, size, 1)
    else:
        _output_layer(left, starts, right, biases, output, size, 1)


@inline
def _row_start(layer: Any, row: int) -> int:
    return layer.values * _CAPACITY + row * layer.inputs


@routine
def forward(perceptron: Perceptron, count: Any, position: int) -> None:
    """Give the outputs of the `count` events from `state.rows` on, whose inputs are at the start of `values`."""
    layers, parameters, first = perceptron.layers, perceptron.parameters[_EXACT], perceptron.state.rows
    for number in range(len(layers)):
        layer, is_last = layers[number], number + 1 == len(layers)
        width, biases = layer.outputs, layer.biases
        if number == 0:
            biases += (perceptron.state.first_bias_row + position) * width
        sums = (
            perceptron.outputs[first * OUTPUTS :]
            if is_last
            else perceptron.values[_row_start(layers[number + 1], first) :]
        )
        inputs = perceptron.values[_row_start(layers[number], first) :]
        starts, size = perceptron.starts[number], (count, layer.inputs, width)
        exact_layer(inputs, starts, parameters[layer.weights :], parameters[biases:], sums, size, not is_last)


@inline
def _add(target: np.ndarray, start: int, source: np.ndarray, source_start: int, count: int) -> None:
    for at in range(0, count, LANES):
        store(target, start + at, load(target, start + at) + load(source, source_start + at))


@routine
def propagate(perceptron: Perceptron) -> None:
    """Add the gradients of the collected events to those of the parameters, and forget the events."""
    state, layers, gradient = perceptron.state, perceptron.layers, perceptron.parameters[_GRADIENT]
    count, errors, sums = state.rows, perceptron.outputs, perceptron.scratch[2]
    spacing = min(state.steps + 1, _WIDEST_SPACING)
    state.samples += (count + spacing - 1) // spacing
    for number in range(len(layers) - 1, -1, -1):
        layer, inputs = layers[number], perceptron.values[_row_start(layers[number], 0) :]
        width = layer.outputs
        for row in range(0, count, spacing):
            add_moments(perceptron.moments[number], inputs[row * layer.inputs :], layer.inputs)
        ordered_product(
            inputs, perceptron.starts[len(layers) + 1], errors, sums, (layer.inputs, count, width), layer.inputs
        )
        _add(gradient, layer.weights, sums, 0, layer.inputs * width)
        for row in range(count):
            bias_row = 0 if number else state.first_bias_row + perceptron.positions[row]
            _add(gradient, layer.biases + bias_row * width, errors, row * width, width)
        if number:
            earlier, transposed = perceptron.scratch[number % 2], perceptron.parameters[_TRANSPOSED][layer.weights :]
            size = count, width, layer.inputs
            ordered_product(errors, perceptron.starts[number + 1], transposed, earlier, size, np.int64(1))
            for at in range(0, count * layer.inputs, LANES):
                value = load(inputs, at)
                store(earlier, at, where((value > 0.0) & (value < _HIGHEST), load(earlier, at), 0.0))
            errors = earlier
    state.events += count
    state.rows = 0


@routine
def _adam(parameters: np.ndarray, start: int, gradients: np.ndarray, count: int) -> None:
    """Replace the gradients of the parameters from `start` on by Adam's directions."""
    for at in range(0, count, LANES):
        gradient = load(gradients, at)
        mean = load(parameters, (_MEAN, start + at)) * _MOMENTUM + gradient * (1 - _MOMENTUM) + _MEAN_FLOOR
        square = load(parameters, (_SQUARE, start + at)) * _SQUARE_DECAY + (gradient * gradient + _SQUARE_FLOOR)
        store(parameters, (_MEAN, start + at), mean)
        store(parameters, (_SQUARE, start + at), square)
        store(gradients, at, mean / square_root(square))


@routine
def _move(parameters: np.ndarray, start: int, stop: int, rate: float, largest: float, steps: float) -> None:
    """Follow the directions that stand in for the gradients. The exact copies have `steps` to the unit."""
    for at in range(start, stop, LANES):
        moved = clip(load(parameters, (_UNROUNDED, at)) - load(parameters, (_GRADIENT, at)) * rate, -largest, largest)
        store(parameters, (_UNROUNDED, at), moved)
        store(parameters, (_EXACT, at), nearest(moved * steps) * (1 / steps))
        store(parameters, (_GRADIENT, at), floats(0))


@routine
def take_step(perceptron: Perceptron, learning: Learning) -> None:
    """Move the parameters along the gradients gathered since the last step, weights in whitened coordinates."""
    state, parameters, layers = perceptron.state, perceptron.parameters, perceptron.layers
    state.steps += 1
    state.events = 0
    state.square_weight = state.square_weight * _SQUARE_DECAY + 1
    rate = learning.rate * 1e-6 * min(state.steps / _WARMUP_STEPS, 1.0)
    rate *= np.sqrt(state.square_weight / (1 + state.steps / learning.settling_steps))
    is_due = state.steps >= state.next_whitening
    if is_due:
        state.next_whitening = 2 * state.steps
    for number in range(len(layers)):
        layer, whitening, whitened = layers[number], perceptron.whitenings[number], perceptron.scratch[2]
        if is_due:
            ridge = _RIDGE + _PRIOR_SAMPLES * layer.inputs / state.samples
            find_whitening(perceptron.moments[number], state.samples, ridge, layer.inputs, perceptron.work, whitening)
        gradients, size = parameters[_GRADIENT][layer.weights :], (layer.inputs, layer.inputs, layer.outputs)
        ordered_product(whitening, perceptron.starts[number], gradients, whitened, size, np.int64(1))
        _adam(parameters, layer.weights, whitened, layer.inputs * layer.outputs)
        ordered_product(whitening, perceptron.starts[len(layers) + 1], whitened, gradients, size, layer.inputs)
        _move(parameters, layer.weights, layer.biases, rate, layer.largest_weight / _WEIGHT_STEPS, _WEIGHT_STEPS)
        start = layer.biases + (0 if number else state.first_bias_row * layer.outputs)
        stop = start + layer.outputs * (1 if number else 64)
        _adam(parameters, start, parameters[_GRADIENT][start:], stop - start)
        _move(parameters, start, stop, rate * _BIAS_RATE, _LARGEST_BIAS, _BIAS_STEPS)
        if number:  # No gradient goes back through the first layer.
            exact, transposed = parameters[_EXACT][layer.weights :], parameters[_TRANSPOSED][layer.weights :]
            inputs, outputs = np.uint64(layer.inputs), np.uint64(layer.outputs)
            for row in range(inputs):
                for column in range(outputs):
                    transposed[column * inputs + row] = exact[row * outputs + column]
