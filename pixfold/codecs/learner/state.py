"""A learner's numbers, and the room in which it works.

Frozen: part of the file format.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.kernels.arrays import Record
from pixfold.kernels.simd import LANES
from pixfold.kernels.simd_bytes import HALVES

MOST_LAYERS, MOST_WIDTH, MOST_BATCH_STEPS = 3, 64, 16  # frozen
UNIT_BITS, WEIGHT_BITS = 4, 6  # frozen: of fraction, in inputs and hidden units, and in weights.
SUM_BITS = UNIT_BITS + WEIGHT_BITS  # frozen
WEIGHT_LIMIT, BIAS_LIMIT, GRADIENT_LIMIT = 64, 1024, 64  # frozen: a bias is the weight of an input that is always 1.
GRADIENT_BITS, HIDDEN_GRADIENT_BITS = 4, 6  # frozen: of fraction, at the outputs and at hidden units.
AXIS_BITS, MOVE_BITS = 12, 11  # frozen: of fraction, in the axes and in a move along one.
BYTE_ZERO = 128  # free: one factor of a product is unsigned, so signed numbers are held this much higher there.

ROWS = MOST_WIDTH + 4  # free: a layer's inputs, its bias, and padding.
_BATCH = (MOST_BATCH_STEPS + 2) * LANES  # free: the padding spreads the rows over the cache.

NETWORK = np.dtype(  # free
    [
        ("weights", np.float32, (MOST_LAYERS, ROWS, MOST_WIDTH)),  # In steps, not yet rounded.
        ("squares", np.float32, (MOST_LAYERS, ROWS, MOST_WIDTH)),  # Running means of the gradients along the axes.
        ("forward", np.int32, (MOST_LAYERS, MOST_WIDTH // 2 + 1, MOST_WIDTH)),  # By pair of inputs, then the biases.
        ("backward", np.uint8, (MOST_LAYERS, MOST_WIDTH, MOST_WIDTH)),
        ("filled", np.int64),  # Steps in the batch.
        ("updates", np.int64),
        ("pause", np.int64),  # Steps before the next batch.
        ("seen", np.float32),  # How much of the running means' memory is filled.
    ],
    align=True,
)
PLAN = np.dtype(  # free
    [
        ("widths", np.int64, MOST_LAYERS + 1),
        ("layers", np.int64),
        ("batch_steps", np.int64),
        ("pause_growth", np.int64),
        ("longest_pause", np.int64),
        ("halving", np.float32),
        ("floor", np.float32),
        ("rates", np.float32, (MOST_LAYERS, ROWS)),  # For each axis.
        ("axes", np.int32, (MOST_LAYERS, 2, ROWS // 2, ROWS)),  # In pairs: onto the axes, and back.
    ]
)
WORK = np.dtype(  # free
    [
        ("units", np.int32, (MOST_LAYERS, MOST_WIDTH // 2, HALVES)),  # Each layer's inputs, in pairs of bytes.
        ("outputs", np.int32, (MOST_WIDTH, HALVES)),
        ("gradients", np.int32, (MOST_LAYERS, MOST_WIDTH // 2, HALVES)),  # At each layer's outputs, in pairs too.
        ("batch_units", np.int32, (MOST_LAYERS, MOST_WIDTH, _BATCH)),  # A byte for each sample.
        ("batch_gradients", np.int32, (MOST_LAYERS, MOST_WIDTH, _BATCH)),
        ("starts", np.int32, (LANES, LANES)),
        ("sums", np.int32, (ROWS, MOST_WIDTH)),
        ("pairs", np.int32, (ROWS // 2, MOST_WIDTH)),
    ]
)
Network: TypeAlias = Annotated[Record, NETWORK]
Plan: TypeAlias = Annotated[Record, PLAN]
Work: TypeAlias = Annotated[Record, WORK]


class Learner(NamedTuple):
    """One network in one tile."""

    network: Network
    plan: Plan  # It never changes, and tiles share it.
    work: Work
