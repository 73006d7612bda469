"""A dct model's settings and arrays, checked so that the kernels can trust them.

Frozen: part of the file format.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self, TypeAlias

import numpy as np

from pixfold.codecs.dct import layout
from pixfold.codecs.dct.planes import aligned
from pixfold.kernels.arrays import Float32s, Float32s2D
from pixfold.kernels.matmul import TILE_COLUMNS
from pixfold.onnx.fixed_point import EXACT_STEPS, FixedPoint
from pixfold.onnx.model import Model

_LARGEST_SETTING = 1 << 24  # frozen
# Where a layer's parameters and values start in the flat arrays of a `Perceptron`.
# free
LAYER = np.dtype([(name, np.int64) for name in ("inputs", "outputs", "weights", "biases", "values", "largest_weight")])
LayerRecords: TypeAlias = Annotated[np.ndarray, LAYER, 1]


class Learning(NamedTuple):
    """How the model adapts to what it codes. An event is one evaluation of the perceptron."""

    trust: int = 16  # Sightings of a value that weigh as much as the perceptron's word on it.
    rate: int = 0  # Adam's step in millionths; 0 leaves the perceptron as it is.
    batch_events: int = 512  # The fewest events behind one step.
    settling_steps: int = 200  # The rate falls as 1 / sqrt(1 + steps / settling_steps).
    eager_steps: int = 200  # After so many steps of a component...
    stride: int = 1  # ...it learns from one group of blocks in so many.

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Raises ValueError for a setting that is unknown or out of range."""
        for name, value in settings.items():
            if name not in cls._fields:
                raise ValueError(f"learning has no setting {name!r}; it has {', '.join(cls._fields)}")
            if type(value) is not int or not int(name != "rate") <= value <= _LARGEST_SETTING:
                raise ValueError(f"learning's {name} must be a positive whole number up to {_LARGEST_SETTING:,}")
        return cls(**settings)


class Banks(NamedTuple):
    """The linear parts, which stay as they were trained."""

    predictors: Float32s2D  # (64 positions, inputs x BANK)
    magnitudes: Float32s2D  # likewise
    surprises: Float32s  # (PREDICTOR_INPUTS x 64): each level less its first prediction
    unread_levels: int  # how many of the predictors' first inputs have no weight
    unread_sizes: int  # likewise for the magnitudes


class Weights(NamedTuple):
    """All that the codec takes from a model."""

    banks: Banks
    layers: np.ndarray  # of LAYER; the first one's biases are a row for each position
    parameters: np.ndarray
    learning: Learning


def check_widths(widths: Any) -> None:
    """Raise ValueError unless these are widths of hidden layers that the kernels can run."""
    fitting = range(TILE_COLUMNS, layout.MAX_WIDTH + 1, TILE_COLUMNS)
    if (
        not isinstance(widths, list | tuple)
        or not 0 < len(widths) < layout.MAX_LAYERS
        or not all(type(width) is int and width in fitting for width in widths)
    ):
        raise ValueError(
            f"widths must be 1 to {layout.MAX_LAYERS - 1} multiples of {TILE_COLUMNS} up to {layout.MAX_WIDTH}"
        )


def read_weights(model: Model) -> Weights:
    """Raises ModelError for a model that the kernels would not compute exactly."""
    model.require(model.settings.get("inputs_version") == layout.INPUTS_VERSION, "it was made for other inputs")
    try:
        check_widths(widths := model.settings.get("widths"))
        learning = Learning.of(dict(model.settings.get("learning", {})))
    except (ValueError, TypeError) as error:
        model.require(False, str(error))
    assert widths is not None

    predictors = _bank(model, "predictors", layout.PREDICTOR_INPUTS, layout.PREDICTOR_GRID, 64 + np.arange(64))
    magnitudes = _bank(model, "magnitudes", layout.MAGNITUDE_INPUTS, layout.MAGNITUDE_GRID, 192 + 2 * np.arange(64))
    surprises = np.eye(layout.PREDICTOR_INPUTS, 64, -64, np.float32) - predictors[..., 0]
    for weights, grid, input_grid in (
        (predictors, layout.PREDICTOR_GRID, layout.LEVEL_GRID),
        (surprises, layout.PREDICTOR_GRID, layout.LEVEL_GRID),
        (magnitudes, layout.MAGNITUDE_GRID, layout.SIZE_GRID),
    ):
        model.require(
            float(np.abs(weights).sum(0).max()) / grid.step * input_grid.peak <= EXACT_STEPS, "a bank's sums may round"
        )
    model.require(not predictors[..., layout.SPATIAL :].any(), "it has too many predictors")
    by_position = (aligned(bank.swapaxes(0, 1)).reshape(64, -1) for bank in (predictors, magnitudes))
    unread = (min(int(bank.any((1, 2)).argmax()), most) for bank, most in ((predictors, 64), (magnitudes, 192)))
    banks = Banks(next(by_position), next(by_position), aligned(surprises).reshape(-1), next(unread), next(unread))

    layers, pieces, start, values = [], [], 0, 0
    for number, (inputs, outputs) in enumerate(pairwise([layout.INPUTS, *widths, layout.OUTPUTS])):
        grid = layout.weight_grid(inputs)
        bias_name, bias_rows = (f"layers.{number}.bias", ()) if number else ("position_bias.weight", (128,))
        pieces.append(model.require_array(f"layers.{number}.weight", (inputs, outputs), grid).reshape(-1))
        pieces.append(model.require_array(bias_name, (*bias_rows, outputs), layout.BIAS_GRID).reshape(-1))
        layers.append((inputs, outputs, start, start + inputs * outputs, values, grid.high))
        start, values = start + inputs * outputs + pieces[-1].size, values + inputs
    return Weights(banks, np.array(layers, LAYER), np.concatenate(pieces), learning)


def _bank(model: Model, name: str, inputs: int, grid: FixedPoint, known: np.ndarray) -> np.ndarray:
    """(inputs, positions, BANK), where each position may read only so many `known` inputs."""
    weights = model.require_array(f"{name}.weight", (inputs, 64 * layout.BANK), grid).reshape(inputs, 64, -1)
    model.require(not weights[np.arange(inputs)[:, None] >= known].any(), f"its {name} read values not yet coded")
    return weights
