"""The perceptron's inputs, built position by position for a group of blocks. models/dct.py is its twin for training.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.dct.block_features import compressed, describe_block, on_input_grid, on_size_grid
from pixfold.codecs.dct.layout import (
    BANK,
    BASE,
    ERROR_DECAY,
    ERRORS,
    FAR_SIZES,
    FIT_DECAY,
    FIT_RIDGE,
    FITS,
    INNER_NEIGHBOURS,
    INPUTS,
    LEVEL_GRID,
    LEVELS,
    NONZEROS,
    NORTH_SIZES,
    OWN_SIZES,
    PREDICTOR_INPUTS,
    REFERENCE_GAINS,
    REFERENCE_SIZES,
    REFERENCES,
    ROW,
    RUN,
    SPATIAL,
    SURPRISES,
    TRAITS,
    WEST_SIZES,
)
from pixfold.codecs.dct.mixture import SHAPE
from pixfold.codecs.dct.mlp import MAX_ROWS
from pixfold.codecs.dct.planes import EDGE_WEIGHTS, Scene, on_level_grid
from pixfold.codecs.dct.weights import Banks
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Float32s, Int64s
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.matmul import exact_product
from pixfold.kernels.simd import LANES, floats, ints, lane, lane_numbers, load, store, where

_TAPS = 3 * BANK  # frozen
_LARGEST_LEVEL = np.float32(LEVEL_GRID.high)  # frozen


class Group(NamedTuple):
    """Up to MAX_ROWS blocks of one wavefront, which are coded side by side."""

    rows: Float32s  # a row of layout.py for each
    starts: Int64s  # where each row starts
    blocks: Int64s  # each one's number in its plane
    open_starts: Int64s  # Like the two above, for the blocks that have not ended.
    open_blocks: Int64s
    listed: Int64s  # room for a list of some open blocks
    predictions: Float32s  # BANK for each open block, in levels
    candidates: Float32s  # the same in steps
    sums: Float32s
    shapes: Float32s
    edge_weights: Float32s


def new_group() -> Group:
    """Room for one component's groups."""
    starts, blocks = np.arange(MAX_ROWS, dtype=np.int64) * ROW, np.zeros(MAX_ROWS, np.int64)
    rows, predictions, candidates, sums, shapes = (
        aligned_zeros(MAX_ROWS * width, np.float32) for width in (ROW, BANK, BANK, 64, SHAPE)
    )
    return Group(
        rows,
        starts,
        blocks,
        starts.copy(),
        blocks.copy(),
        blocks.copy(),
        predictions,
        candidates,
        sums,
        shapes,
        EDGE_WEIGHTS.reshape(-1),
    )


@routine
def open_group(group: Group, count: int, scene: Scene, banks: Banks) -> None:
    """Prepare the rows of the first `count` of `group.blocks`."""
    rows = group.rows
    for number in range(count):
        start = group.open_starts[number] = group.starts[number]
        group.open_blocks[number] = group.blocks[number]
        describe_block(scene, group.blocks[number], rows, start)
        for at in range(0, 64, LANES):
            store(rows, start + LEVELS + at, floats(0))
        for at in range(ERRORS, ERRORS + BANK + LANES, LANES):  # RUN and NONZEROS too
            store(rows, start + at, floats(0))
    for reference in range(scene.reference_count):
        inputs = rows[REFERENCES + PREDICTOR_INPUTS * reference :]
        exact_product(
            inputs, group.starts, banks.surprises, group.sums, (count, np.int64(PREDICTOR_INPUTS), np.int64(64))
        )
        for number in range(count):
            for position in range(0, 64, LANES):
                at = group.starts[number] + position
                store(rows, at + SURPRISES + 64 * reference, load(group.sums, 64 * number + position))
                sizes = abs(load(rows, at + SURPRISES)) * 0.25 + abs(load(rows, at + SURPRISES + 64))
                store(rows, at + REFERENCE_SIZES, on_size_grid(sizes))


@routine
def write_inputs(
    group: Group, count: int, position: int, scene: Scene, values: np.ndarray, banks: Banks, inputs: np.ndarray
) -> None:
    """Write a row of `inputs`, and the candidates, for each of the `count` open blocks."""
    rows, predictions, starts, width = group.rows, group.predictions, group.open_starts, np.int64(BANK)
    skipped = banks.unread_levels
    weights = banks.predictors[position][skipped * BANK :]
    exact_product(rows[skipped:], starts, weights, predictions, (count, LEVELS + position - skipped, width))
    skipped = max(banks.unread_sizes, 0 if scene.reference_count else FAR_SIZES - REFERENCE_SIZES)
    depth = OWN_SIZES + 2 * position - REFERENCE_SIZES - skipped
    weights = banks.magnitudes[position][skipped * BANK :]
    exact_product(rows[REFERENCE_SIZES + skipped :], starts, weights, group.sums, (count, depth, width))

    step = scene.steps[position]
    per_step = np.float32(1) / step
    above, beside = np.uint64(INNER_NEIGHBOURS[position, 0]), np.uint64(INNER_NEIGHBOURS[position, 1])
    for number in range(count):
        row, taps, block = rows[starts[number] :], inputs[number * INPUTS + _TAPS :], values[group.open_blocks[number]]
        taps[0], taps[1] = row[WEST_SIZES + position] * per_step, row[NORTH_SIZES + position] * per_step
        taps[2] = taps[3] = 0
        for reference in range(scene.reference_count):
            surprise = row[SURPRISES + 64 * reference + position]
            gain = row[FITS + reference] / (row[FITS + 2 + reference] + np.float32(FIT_RIDGE))
            taps[2 + reference] = abs(surprise) * per_step
            predictions[number * BANK + SPATIAL + reference] = surprise * REFERENCE_GAINS[reference]
            predictions[number * BANK + SPATIAL + 2 + reference] = surprise * min(max(gain, -2.0), 2.0)
        taps[4], taps[5], taps[6] = (
            step * np.float32(1 / 8),
            row[RUN] * np.float32(0.5),
            row[NONZEROS] * np.float32(0.25),
        )
        taps[7] = (abs(np.int64(block[above])) * (above > 0) + abs(np.int64(block[beside])) * (beside > 0)) * 0.5

    for number in range(count):
        start, at = starts[number], number * INPUTS
        leading_error, flipped = rows[start + ERRORS], predictions[number * BANK] < 0
        for half in range(0, BANK, LANES):
            candidates = load(predictions, number * BANK + half) * per_step
            store(group.candidates, number * BANK + half, candidates)
            sizes = on_input_grid(compressed(abs(candidates))) * np.float32(1 - 2 * flipped)
            store(inputs, at + half, where(candidates < 0.0, -sizes, sizes))
            errors = load(rows, start + ERRORS + half)
            store(
                inputs,
                at + BANK + half,
                on_input_grid((errors - leading_error) * 4.0 / (errors + (leading_error + step))),
            )
            averages = load(group.sums, number * BANK + half) * per_step
            store(inputs, at + 2 * BANK + half, on_input_grid(compressed(averages) - 1.0))
            store(inputs, at + _TAPS + LANES + half, load(rows, start + TRAITS + half))
        store(inputs, at + _TAPS, on_input_grid(compressed(load(inputs, at + _TAPS)) - 1.0))


@inline
def record_value(
    row: np.ndarray, predictions: np.ndarray, position: int, value: Any, step: Any, references: int
) -> None:
    """Bring a block's row up to date with the value just coded."""
    level = np.float32(np.rint(min(max(np.float32(value) * step, -_LARGEST_LEVEL), _LARGEST_LEVEL)))
    if position == 0:
        level = np.float32(min(max(level - row[BASE], -_LARGEST_LEVEL), _LARGEST_LEVEL))
    error = level - predictions[0]
    sizes = on_size_grid(abs(where(lane_numbers() == 0, floats(level), error)))
    row[LEVELS + position] = level
    row[OWN_SIZES + 2 * position], row[OWN_SIZES + 2 * position + 1] = lane(sizes, 0), lane(sizes, 1)
    # Over 64 positions neither kind of running sum can decay to a subnormal number.
    offsets = where(lane_numbers() == 0, 0.0, load(predictions, 0))
    store(row, ERRORS, load(row, ERRORS) * ERROR_DECAY + abs(offsets - error))
    store(row, ERRORS + LANES, load(row, ERRORS + LANES) * ERROR_DECAY + abs(load(predictions, LANES) - error))
    for reference in range(references):
        surprise = row[SURPRISES + 64 * reference + position]
        row[FITS + reference] = row[FITS + reference] * np.float32(FIT_DECAY) + surprise * error
        row[FITS + 2 + reference] = row[FITS + 2 + reference] * np.float32(FIT_DECAY) + surprise * surprise
    counts = np.float32((value != 0) | (position == 0))
    row[RUN], row[NONZEROS] = (row[RUN] + np.float32(1)) * (np.float32(1) - counts), row[NONZEROS] + counts


@routine
def close_group(group: Group, count: int, scene: Scene, values: np.ndarray) -> None:
    """Keep what later blocks and components need of the group's blocks."""
    rows, own = group.rows, scene.own
    for number in range(count):
        dc = floats(values[group.blocks[number], 0]) * scene.steps[0]
        rows[group.starts[number] + LEVELS] = lane(on_level_grid(dc), 0)
    exact_product(rows[LEVELS:], group.starts, group.edge_weights, group.sums, (count, np.int64(64), np.int64(64)))
    for number in range(count):
        for position in range(0, 64, LANES):
            at = group.blocks[number], position
            store(own.levels, at, ints(load(rows, group.starts[number] + LEVELS + position)))
            store(own.edges, at, ints(on_level_grid(load(group.sums, 64 * number + position))))
