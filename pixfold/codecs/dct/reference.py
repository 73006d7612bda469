"""A model's graph evaluated by the codec's own kernels, to show that they give the bits that the file defines."""

from collections.abc import Mapping

import numpy as np

from pixfold.codecs.dct import layout
from pixfold.codecs.dct.layout import BANK, OUTPUTS
from pixfold.codecs.dct.mlp import Perceptron, forward, start_perceptron
from pixfold.codecs.dct.weights import Weights
from pixfold.kernels.arrays import Float32s, Float32s2D, Int64s
from pixfold.kernels.jit import kernel
from pixfold.kernels.matmul import TILE_ROWS, exact_product
from pixfold.onnx.model import Model

GRAPH_INPUTS = {
    "predictors.inputs": (layout.LEVEL_GRID, (TILE_ROWS, layout.PREDICTOR_INPUTS)),
    "magnitudes.inputs": (layout.SIZE_GRID, (TILE_ROWS, layout.MAGNITUDE_INPUTS)),
    "inputs": (layout.INPUT_GRID, (TILE_ROWS, layout.INPUTS)),
    "bias_rows": (layout.BIAS_ROW_GRID, (TILE_ROWS,)),
}


def known_inputs(model: Model) -> dict[str, np.ndarray]:
    """The model's known inputs, checked to be such as `evaluate` takes."""
    for name, (grid, shape) in GRAPH_INPUTS.items():
        model.require_input(name, grid, shape)
        fits = model.inputs[name].grid == grid and model.known_inputs[name].shape == shape
        model.require(fits, f"its known input {name!r} must have the shape {shape}, from {grid}")
    return model.known_inputs


def evaluate(weights: Weights, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The graph's outputs for inputs of the shapes in GRAPH_INPUTS."""
    results = {}
    for name, bank in (("predictors", weights.banks.predictors), ("magnitudes", weights.banks.magnitudes)):
        rows, sums = inputs[f"{name}.inputs"], np.zeros((64, TILE_ROWS * BANK), np.float32)
        _bank_sums(rows.flatten(), np.arange(TILE_ROWS, dtype=np.int64) * rows.shape[1], bank, sums)
        results[f"{name}.sums"] = sums.reshape(64, TILE_ROWS, BANK).swapaxes(0, 1).reshape(TILE_ROWS, -1)
    perceptron = start_perceptron(weights, is_later=False)
    perceptron.values[: inputs["inputs"].size] = inputs["inputs"].reshape(-1)
    _forward_each(perceptron, inputs["bias_rows"].astype(np.int64))
    return {**results, "outputs": perceptron.outputs[: TILE_ROWS * OUTPUTS].reshape(TILE_ROWS, OUTPUTS)}


@kernel
def _bank_sums(rows: Float32s, starts: Int64s, bank: Float32s2D, sums: Float32s2D) -> None:
    for position in range(64):
        exact_product(
            rows, starts, bank[position], sums[position], (len(starts), bank.shape[1] // BANK, np.int64(BANK))
        )


@kernel
def _forward_each(perceptron: Perceptron, bias_rows: Int64s) -> None:
    for row in range(len(bias_rows)):
        perceptron.state.rows = row
        forward(perceptron, np.int64(1), bias_rows[row])
