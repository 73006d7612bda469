"""A model's graph evaluated by the codec's own kernels, to show that they give the bits that the file defines."""

from collections.abc import Mapping

import numpy as np

from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.layout import BANK, EVENT_INPUTS, OUTPUTS, STEP_INPUTS
from pixfold.codecs.turbo_dct.network import BYTE_ZERO, bank_sums, open_rows, perceptron, weigh_traits
from pixfold.codecs.turbo_dct.state import Workspace, new_workspace
from pixfold.codecs.turbo_dct.weights import BANK_GRIDS, KINDS, TALLY_INPUTS, Banks, Biases, Network, Positions, Weights
from pixfold.kernels.arrays import Int32s4D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import LANES, store
from pixfold.onnx.fixed_point import FixedPoint
from pixfold.onnx.model import Model

# Each network is run on all 64 positions of LANES blocks.
GRAPH_INPUTS = {
    "rows": (FixedPoint(0, -32768, 32767), (LANES, layout.ROW)),
    "events": (layout.INPUT_GRID, (LANES, TALLY_INPUTS.start)),
    "tallies": (FixedPoint(layout.INPUT_GRID.bits, 0, 255), (LANES, 2)),
    "traits": (layout.INPUT_GRID, (LANES, len(layout.TRAITS))),
    "steps": (layout.INPUT_GRID, (64, 1, STEP_INPUTS)),
}


def known_inputs(model: Model) -> dict[str, np.ndarray]:
    """The model's known inputs, checked to be such as `evaluate` takes."""
    for name, (grid, shape) in GRAPH_INPUTS.items():
        model.require_input(name, grid, shape)
        fits = model.inputs[name].grid == grid and model.known_inputs[name].shape == shape
        model.require(fits, f"its known input {name!r} must have the shape {shape}, from {grid}")
    return model.known_inputs


def evaluate(networks: list[tuple[Network, Biases]], inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The graph's outputs, each (64 positions, LANES, outputs), for inputs of the shapes in GRAPH_INPUTS."""
    whole = {name: (inputs[name] * 2.0**grid.bits).astype(np.int32) for name, (grid, _) in GRAPH_INPUTS.items()}
    workspace = new_workspace()
    group = workspace.group
    workspace.blocks["items"][:LANES, : layout.ROW], group["open"]["numbers"][:LANES] = whole["rows"], np.arange(LANES)
    columns = np.concatenate([whole["events"] + BYTE_ZERO, whole["tallies"], whole["traits"] + BYTE_ZERO], 1).T
    pairs = (columns[::2] | columns[1::2] << 8) * np.int32(0x10001)
    group["events"]["inputs"][:, :LANES], group["trait_inputs"] = np.split(pairs, [EVENT_INPUTS // 2])
    results = {}
    for kind, (network, biases) in zip(KINDS, networks, strict=True):
        sums = np.zeros((3, 64, BANK, LANES), np.int32)
        _run(network.weights, network.banks, biases.positions(whole["steps"][:, 0]), workspace, sums)
        by_block = np.ascontiguousarray(sums.swapaxes(2, 3))
        for bank, (name, grid) in zip(by_block, BANK_GRIDS.items(), strict=False):
            results[f"{kind}.{name}"] = bank.astype(np.float32) * 2.0 ** (layout.DROPPED_SUM_BITS - grid.bits)
        results[f"{kind}.outputs"] = by_block[2].view(np.int16).astype(np.float32) * layout.OUTPUT_GRID.step
    return results


@kernel
def _run(weights: Weights, banks: Banks, positions: Positions, workspace: Workspace, sums: Int32s4D) -> None:
    first = int64(0)
    weigh_traits(weights, workspace.group, first)
    rows = open_rows(workspace, first)
    for number in range(64):
        predictions, magnitudes = bank_sums(banks[number].predictors, rows), bank_sums(banks[number].magnitudes, rows)
        outputs = perceptron(weights, positions[number], workspace.group, first)
        for which in range(OUTPUTS // 2):
            store(sums, (0, number, which, 0), predictions[which])
            store(sums, (1, number, which, 0), magnitudes[which])
            store(sums, (2, number, which, 0), outputs[which])
