"""The numbers that the codec and its training share.

A level is four times a dequantised coefficient, or a quarter of it in a 12-bit picture, so that it fits 16 bits.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.kernels.arrays import Record
from pixfold.onnx.fixed_point import FixedPoint

INPUTS_VERSION = 1  # frozen
GROUP_BLOCKS = 128  # frozen

# What the banks can read of a block. A tap is the index in `items` of four neighbouring numbers.
# frozen
_ROW_FIELDS = {
    "border": 32,  # the edges of the north and the west block, less the base
    "levels": 64,  # the block's own, DC less the base
    "near": 128,  # for each position, the magnitude in the west and in the north block
    "far": 128,  # for each position, two running means of magnitudes; in later components, one and the references'
    "own": 128,  # for each position, the magnitude of the level and of the first predictor's error
    "references": 64,  # for each of 32 positions, the surprises of two earlier components
    "fitted": 64,  # the same, times gains that were fitted on the blocks nearby
}
BORDER, LEVELS, NEAR, FAR, OWN, REFERENCES, FITTED, ROW = np.cumsum([0, *_ROW_FIELDS.values()]).tolist()  # frozen
SURPRISES = 32  # frozen: positions that a later component sees of an earlier one
PREDICTED_SURPRISES = 16  # frozen

BANK = 4  # frozen: outputs of a bank, and numbers in a tap
MAX_TAPS = 16  # frozen
PREDICTOR_GRID, MAGNITUDE_GRID = FixedPoint.signed(11, 32767), FixedPoint(13, 0, 32767)  # frozen
MAX_BANK_REACH = 65535  # frozen: the magnitudes of one output's weights sum to no more steps, so its sum fits 32 bits.
DROPPED_SUM_BITS = 8  # frozen
EDGE_BITS, SURPRISE_BITS, SHRINK_BITS = 13, 11, 13  # frozen

# What holds for a whole block. Each count becomes the input ((log(count + floor) - log(floor)) >> shift) - centre,
# where log gives the bits of a float32.
# frozen: name: floor, shift, centre
TRAITS = {
    "west_length": (2, 19, 40),
    "north_length": (2, 19, 40),
    "west_nonzeros": (1, 19, 40),
    "north_nonzeros": (1, 19, 40),
    "west_energy": (16, 20, 32),
    "north_energy": (16, 20, 32),
    "west_edge_energy": (16, 20, 32),
    "north_edge_energy": (16, 20, 32),
    "mean_length": (64, 19, 56),
    "mean_length_again": (4096, 17, 16),
    "brightness": (8192, 17, 32),
    "border_mismatch": (8, 20, 24),
    "at_edge": (1, 19, 0),
    "has_second": (1, 19, 0),
    "first_energy": (16, 20, 0),
    "second_energy": (16, 20, 0),
    "first_gain": (4096, 19, 0),
    "second_gain": (4096, 19, 0),
    "first_length": (2, 20, 0),
    "second_length": (2, 20, 0),
}
# frozen: 4 magnitudes, 4 recent errors, 4 predictions, the run of zeros and the count of other values
EVENT_INPUTS = 14
STEP_INPUTS = 4  # frozen: the position's quantisation step, and three others over it
INPUTS = EVENT_INPUTS + len(TRAITS) + STEP_INPUTS  # frozen
MAX_HIDDEN = 32  # frozen
OUTPUTS = 8  # frozen: a gate for each prediction, then these, and one that is not used
LOG_SCALE, SHAPE, LOG_END_ODDS = 4, 5, 6  # frozen

# The perceptron works in bytes, with sums that wrap at 16 bits.
# frozen
INPUT_GRID, HIDDEN_GRID, WEIGHT_GRID = FixedPoint(4, -128, 127), FixedPoint(5, 0, 255), FixedPoint.signed(6, 64)
HIDDEN_SUM_GRID, OUTPUT_GRID = FixedPoint(10, -32768, 32767), FixedPoint(11, -32768, 32767)  # frozen
GATE_GAIN, LOG_GAIN = 0.5, 2  # frozen: what an output of 1 stands for: as a gate, and as octaves or shapes.
ERROR_DECAY = 15 / 16  # frozen

# Each position has corrections that follow the picture: to its log scale, its log odds of the end, its shape, and the
# gain and the offset of its mean. An octave, a shape, a gain of 1 and a step are each DRIFT_ONE.
DRIFTS = ("scale", "end", "shape", "gain", "offset")  # frozen
DRIFT_ONE = 1 << 22  # frozen

# The tables of distributions: scales in sixths of an octave, shapes, and distances of the mean from a whole number.
SCALES, SHAPES, OFFSETS, SYMBOLS = 36, 6, 8, 32  # frozen
SCALES_AN_OCTAVE, UNIT_SCALE, LAST_SCALE = 6, 30, 95  # frozen: scales beyond the tables send their low bits raw.
MIDDLE_SYMBOL, ESCAPE = 15, 31  # frozen
PRECISION = 15  # frozen
TOTAL = 1 << PRECISION  # frozen


def record_type(*fields: tuple[Any, ...], **views: tuple[Any, ...]) -> np.dtype:
    """A record of whole cache lines. A view is (type, shape, field): another way to see it from that field on."""
    packed = np.dtype(list(fields), align=True)
    places: dict[str, Any] = dict(packed.fields or {})
    places |= {name: (np.dtype((kind, shape)), places[start][1]) for name, (kind, shape, start) in views.items()}
    formats, offsets = zip(*places.values(), strict=True)
    size = -(-packed.itemsize // 64) * 64
    return np.dtype({"names": list(places), "formats": formats, "offsets": offsets, "itemsize": size})


# free
BLOCK = record_type(
    *((name, np.int16, length) for name, length in _ROW_FIELDS.items()),
    ("values", np.int16, 64),
    items=(np.int16, ROW + 64, "border"),  # The values follow the row, out of the banks' reach.
    own_pairs=(np.int32, 64, "own"),
)
Blocks: TypeAlias = Annotated[np.ndarray, BLOCK, 1]

FILTER_SHAPES = {"edges": (64, 32), "surprises": (32 + PREDICTED_SURPRISES, PREDICTED_SURPRISES)}  # frozen
# free
FILTERS = record_type(*((name, np.int16, inputs * outputs) for name, (inputs, outputs) in FILTER_SHAPES.items()))
Filters: TypeAlias = Annotated[Record, FILTERS]


def known_items(position: int) -> np.ndarray:
    """Which items of a row are known when this position is coded."""
    known = np.ones(ROW, bool)
    known[LEVELS + position : NEAR] = known[OWN + 2 * position : REFERENCES] = False
    return known


def float_bits(number: float) -> int:
    """The bits of a float32, which are 2^23 times a piecewise linear log2 of it, plus a constant."""
    return int(np.float32(number).view(np.int32))


def step_inputs(units: np.ndarray) -> np.ndarray:
    """(..., 64, STEP_INPUTS) in steps of INPUT_GRID, from the levels of a value of 1 at each position."""
    logs, positions = (units.astype(np.float32).view(np.int32) - float_bits(32)) >> 19, np.arange(64)
    others = [logs[..., np.minimum(other, 63)] - logs for other in (positions + 1, positions // 2, 2 * positions + 2)]
    return np.stack([logs, *others], -1).clip(INPUT_GRID.low, INPUT_GRID.high)
