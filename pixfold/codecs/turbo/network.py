"""A model's networks, one for each number of references, in 16-bit products.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.lanes.distribution import OUTPUT_BITS, OUTPUTS
from pixfold.codecs.lanes.predictor import ROLES
from pixfold.codecs.turbo.features import INPUT_BITS, INPUT_LIMIT, INPUTS
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Int32s, Int32s2D, Int64s
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.simd import Ints, store
from pixfold.kernels.simd_pairs import pair_products, paired
from pixfold.kernels.simd_wide import WIDE, load_wide, wide
from pixfold.onnx.fixed_point import FixedPoint
from pixfold.onnx.model import Model

MOST_UNITS, MOST_HIDDEN_LAYERS = 256, 4  # frozen
WEIGHT_BITS = OUTPUT_BITS - INPUT_BITS  # frozen
INPUT_GRID, HIDDEN_GRID = FixedPoint.signed(INPUT_BITS, INPUT_LIMIT), FixedPoint(INPUT_BITS, 0, INPUT_LIMIT)  # frozen
WEIGHT_GRID, BIAS_GRID = FixedPoint.signed(WEIGHT_BITS, 2047), FixedPoint.signed(OUTPUT_BITS, 1 << 20)  # frozen


class Network(NamedTuple):
    """One role's network as the kernel reads it."""

    pairs: Int64s  # The number of pairs in each layer, the inputs first.
    numbers: Int32s  # For each pair of outputs of each layer: two biases, then two pairs of weights an input pair.


def check_widths(widths: Any) -> None:
    """Raise ValueError unless these are the widths of hidden layers that the kernel takes."""
    fitting = isinstance(widths, list) and 1 <= len(widths) <= MOST_HIDDEN_LAYERS
    if not fitting or not all(type(width) is int and 0 < width <= MOST_UNITS and width % 2 == 0 for width in widths):
        raise ValueError(f"widths must list 1 to {MOST_HIDDEN_LAYERS} even numbers from 2 to {MOST_UNITS}")


def read_networks(model: Model) -> list[Network]:
    """Check a model, and that the kernel gives its known outputs."""
    try:
        check_widths(model.settings.get("widths"))
    except ValueError as error:
        model.require(False, str(error))
    widths = [INPUTS, *model.settings["widths"], OUTPUTS]
    model.require_input("inputs", INPUT_GRID, (WIDE, INPUTS))
    model.require(
        model.known_inputs["inputs"].shape == (WIDE, INPUTS), f"its known input must be {WIDE} rows of {INPUTS}"
    )
    known = (model.known_inputs["inputs"] * (1 << INPUT_BITS)).astype(np.int16, order="C").view(np.int32).T
    networks = [_network(model, role, widths) for role in range(ROLES)]
    units, outputs = new_units(), np.zeros((OUTPUTS, WIDE), np.int32)
    for role, network in enumerate(networks):
        units[: len(known)] = known
        forward(network.pairs, network.numbers, units, outputs)
        model.check_outputs(
            {f"outputs{role}": np.ascontiguousarray(outputs.T / np.float32(1 << OUTPUT_BITS), np.float32)}
        )
    return networks


def _network(model: Model, role: int, widths: list[int]) -> Network:
    numbers = []
    for layer in range(len(widths) - 1):
        name, (inputs, outputs) = f"roles.{role}.{layer}", widths[layer : layer + 2]
        weights = model.require_array(f"{name}.weight", (inputs, outputs), WEIGHT_GRID) * (1 << WEIGHT_BITS)
        biases = model.require_array(f"{name}.bias", (outputs,), BIAS_GRID) * (1 << OUTPUT_BITS)
        biases += (layer < len(widths) - 2) << WEIGHT_BITS - 1  # So that the shift rounds to nearest.
        pairs = weights.reshape(-1, 2, outputs // 2, 2).transpose(2, 0, 3, 1).astype(np.int16, order="C").view(np.int32)
        numbers.append(np.hstack([biases.astype(np.int32).reshape(-1, 2), pairs.reshape(outputs // 2, -1)]).ravel())
    return Network(np.array(widths, np.int64) // 2, np.concatenate(numbers))


def new_units() -> np.ndarray:
    """Room for the pairs of all layers, one after another."""
    return aligned_zeros((INPUTS + MOST_HIDDEN_LAYERS * MOST_UNITS) // 2 * WIDE, np.int32).reshape(-1, WIDE)


@inline
def _add_products(
    even: Ints, odd: Ints, units: np.ndarray, first: Any, last: Any, numbers: np.ndarray, cursor: Any
) -> tuple[Ints, Ints, Any]:
    for source in range(first, last):
        given = load_wide(units, (source, 0))
        even += pair_products(given, numbers[cursor])
        odd += pair_products(given, numbers[cursor + np.uint64(1)])
        cursor += np.uint64(2)
    return even, odd, cursor


@kernel
def forward(pairs: Int64s, numbers: Int32s, units: Int32s2D, outputs: Int32s2D) -> None:
    """From the inputs, which are the first rows of `units`, to `outputs`."""
    first = cursor = np.uint64(0)
    one, two = np.uint64(1), np.uint64(2)  # Unsigned, which spares each index a test of its sign.
    for layer in range(1, len(pairs)):
        last = first + np.uint64(pairs[layer - 1])
        for pair in range(pairs[layer]):
            even, odd = wide(numbers[cursor]), wide(numbers[cursor + one])
            cursor += two
            if layer == 1:  # Most products are here, and a loop of known length is unrolled.
                even, odd, cursor = _add_products(
                    even, odd, units, np.uint64(0), np.uint64(INPUTS // 2), numbers, cursor
                )
            else:
                even, odd, cursor = _add_products(even, odd, units, first, last, numbers, cursor)
            if layer < len(pairs) - 1:
                store(
                    units, (np.int64(last) + pair, 0), paired(even >> WEIGHT_BITS, odd >> WEIGHT_BITS, 0, INPUT_LIMIT)
                )
            else:
                store(outputs, (2 * pair, 0), even)
                store(outputs, (2 * pair + 1, 0), odd)
        first = last
