"""A turbo-dct model's settings and arrays, checked and laid out so that the kernels can trust them.

Frozen: part of the file format.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.layout import (
    BANK,
    EVENT_INPUTS,
    FILTER_SHAPES,
    MAX_HIDDEN,
    MAX_TAPS,
    OUTPUTS,
    TRAITS,
    Filters,
    record_type,
)
from pixfold.codecs.turbo_dct.network import BYTE_ZERO, HIDDEN_SHIFT
from pixfold.codecs.turbo_dct.planes import level_units, make_filters, multipliers
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Int16s, Record
from pixfold.onnx.fixed_point import FixedPoint
from pixfold.onnx.model import Model

KINDS = ("first", "later")  # frozen: each kind of component has a network of its own.
CDF_SHAPE = (layout.SCALES, layout.SHAPES, layout.OFFSETS, layout.SYMBOLS)  # frozen
BANK_GRIDS = {"predictors": layout.PREDICTOR_GRID, "magnitudes": layout.MAGNITUDE_GRID}  # frozen
# free
SETTING_RANGES = {
    "hidden": range(4, MAX_HIDDEN + 1, 4),
    "predictor_taps": range(3, MAX_TAPS + 1),
    "magnitude_taps": range(3, MAX_TAPS + 1),
    "horizon": range(1 << 16),
    **{f"{name}_rate": range(1 << 12) for name in layout.DRIFTS},
}
TALLY_INPUTS = slice(EVENT_INPUTS - 2, EVENT_INPUTS)  # free: their bytes count from 0, not from BYTE_ZERO.
_WHOLE_SHORTS = FixedPoint(0, -32768, 32767)  # free

_DRIFTS = np.dtype([(name, np.int32) for name in layout.DRIFTS])  # free
# free
_BANK = record_type(("weights", np.int16, (MAX_TAPS, BANK * BANK)), ("taps", np.uint16, MAX_TAPS), ("count", np.int64))
_BANKS = record_type(*((name, _BANK) for name in BANK_GRIDS))  # free
Banks: TypeAlias = Annotated[np.ndarray, _BANKS, 1]
# For each two outputs and two inputs, their four weights as bytes, repeated for all lanes.
# free
_WEIGHTS = record_type(
    ("first", np.int16, (MAX_HIDDEN // 2, EVENT_INPUTS // 2, 16)),
    ("traits", np.int16, (MAX_HIDDEN // 2, len(TRAITS) // 2, 16)),
    ("second", np.int16, (MAX_HIDDEN // 2, OUTPUTS // 2, 16)),
    ("rates", _DRIFTS),
    ("horizon", np.int64),
    ("hidden", np.int64),
)
Weights: TypeAlias = Annotated[Record, _WEIGHTS]
# What a plane's quantisation table settles for one position, and what adapts there.
# free
_POSITION = record_type(
    ("hidden_biases", np.int32, MAX_HIDDEN // 2),  # pairs
    ("output_biases", np.int32, OUTPUTS // 2),
    *((name, np.float32) for name in ("levels_a_step", "steps_a_level")),
    *((name, np.int32) for name in ("multiplier", "dropped_bits", "is_dc", "seen")),
    ("drifts", _DRIFTS),
)
Positions: TypeAlias = Annotated[np.ndarray, _POSITION, 1]


class Network(NamedTuple):
    """What the kernels take from a model for one kind of component."""

    weights: Weights
    banks: Banks  # for each position
    filters: Filters
    cdfs: Int16s  # the start of each symbol of each table, and a last 0


class Biases(NamedTuple):
    """The part of a perceptron that is worked out once for each position of a plane. All are whole numbers."""

    hidden: np.ndarray  # (64, hidden)
    step_weights: np.ndarray  # (STEP_INPUTS, hidden)
    outputs: np.ndarray  # (64, OUTPUTS)

    def positions(self, step_inputs: np.ndarray) -> np.ndarray:
        """The 64 positions' records, with only their biases filled in."""
        positions = aligned_zeros(64, _POSITION)
        for name, sums in (("hidden", self.hidden + step_inputs @ self.step_weights), ("output", self.outputs)):
            positions[f"{name}_biases"][:, : sums.shape[1] // 2] = sums.astype(np.int16).view(np.int32)
        return positions

    def for_steps(self, steps: np.ndarray, deep: bool) -> np.ndarray:
        """The records that a plane with this quantisation table starts from."""
        units = level_units(steps, deep)
        positions = self.positions(layout.step_inputs(units))
        positions["levels_a_step"], positions["steps_a_level"] = units, np.float32(1) / units
        positions["multiplier"] = multipliers(steps, deep)
        positions["dropped_bits"], positions["is_dc"][0] = 2 * deep, 1
        return positions


def check_settings(settings: dict[str, Any]) -> None:
    """Raise ValueError unless the kernels can run a network with these settings."""
    for name, allowed in SETTING_RANGES.items():
        if type(settings.get(name)) is not int or settings[name] not in allowed:
            kind = "a whole number" if allowed.step == 1 else f"a multiple of {allowed.step}"
            raise ValueError(f"{name} must be {kind} from {allowed[0]} to {allowed[-1]}")


def read_networks(model: Model) -> list[tuple[Network, Biases]]:
    """One for each of KINDS. Raises ModelError for a model that the kernels would not compute exactly."""
    model.require(model.settings.get("inputs_version") == layout.INPUTS_VERSION, "it was made for other inputs")
    try:
        check_settings(model.settings)
    except ValueError as error:
        model.require(False, str(error))
    filters = make_filters(*(_whole(model, name, shape, _WHOLE_SHORTS) for name, shape in FILTER_SHAPES.items()))
    starts = _whole(model, "cdfs", CDF_SHAPE, FixedPoint(0, 0, layout.TOTAL - 1))
    model.require(not starts[..., 0].any() and bool((np.diff(starts) > 0).all()), "its CDFs must rise from 0")
    cdfs = aligned_zeros(starts.size + 1, np.int16)
    cdfs[:-1] = starts.reshape(-1)
    perceptrons = [_perceptron(model, kind) for kind in KINDS]
    return [
        (Network(weights, _banks(model, kind), filters, cdfs), biases)
        for kind, (weights, biases) in zip(KINDS, perceptrons, strict=True)
    ]


def _whole(model: Model, name: str, shape: tuple[int, ...], grid: FixedPoint) -> np.ndarray:
    return (model.require_array(name, shape, grid) * 2.0**grid.bits).astype(np.int32)


def _banks(model: Model, kind: str) -> np.ndarray:
    banks = aligned_zeros(64, _BANKS)
    readable = np.array([layout.known_items(position) for position in range(64)])
    readable[:, layout.REFERENCES :] = kind == "later"
    for name, grid in BANK_GRIDS.items():
        count = model.settings[f"{name[:-1]}_taps"]
        taps = _whole(model, f"{kind}.{name}.taps", (64, count), FixedPoint(0, 0, layout.ROW - BANK))
        weights = _whole(model, f"{kind}.{name}.weight", (64, count * BANK, BANK), grid)
        model.require(np.abs(weights).sum(1).max() <= layout.MAX_BANK_REACH, f"the sums of its {name} may overflow")
        known = np.take_along_axis(readable, (taps[..., None] + np.arange(BANK)).reshape(64, -1), 1)
        model.require(not weights[~known].any(), f"its {name} read values not yet coded")
        by_tap = weights.reshape(64, count, BANK, BANK).swapaxes(2, 3).reshape(64, count, -1)
        banks[name]["taps"][:, :count], banks[name]["weights"][:, :count] = taps, by_tap
        banks[name]["count"] = (by_tap.any(2) * np.arange(1, count + 1)).max(1)  # Idle taps at the end cost no time.
    return banks


def _in_lanes(weights: np.ndarray) -> np.ndarray:
    """(inputs, outputs) as (output pairs, input pairs, 16)."""
    quads = weights.reshape(len(weights) // 2, 2, -1, 2).transpose(2, 0, 3, 1).astype(np.int8, order="C")
    return np.tile(quads.view(np.int16)[..., 0], 8)


def _perceptron(model: Model, kind: str) -> tuple[Any, Biases]:
    hidden = model.settings["hidden"]
    first = _whole(model, f"{kind}.hidden.weight", (layout.INPUTS, hidden), layout.WEIGHT_GRID)
    second = _whole(model, f"{kind}.outputs.weight", (hidden, OUTPUTS), layout.WEIGHT_GRID)
    events, traits, steps = np.split(first, [EVENT_INPUTS, EVENT_INPUTS + len(TRAITS)])
    weights = aligned_zeros(1, _WEIGHTS)[0]
    weights["first"][: hidden // 2], weights["traits"][: hidden // 2] = _in_lanes(events), _in_lanes(traits)
    weights["second"][: hidden // 2] = _in_lanes(second).swapaxes(0, 1)
    weights["hidden"], weights["horizon"] = hidden, model.settings["horizon"]
    weights["rates"] = tuple(model.settings[f"{name}_rate"] for name in layout.DRIFTS)
    biases = _whole(model, f"{kind}.hidden.bias", (64, hidden), layout.HIDDEN_SUM_GRID)
    biases += (1 << HIDDEN_SHIFT - 1) - BYTE_ZERO * (events[: TALLY_INPUTS.start].sum(0) + traits.sum(0))
    return weights, Biases(biases, steps, _whole(model, f"{kind}.outputs.bias", (64, OUTPUTS), layout.OUTPUT_GRID))
