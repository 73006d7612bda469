"""One walk over a component, which writes its blocks or reads them.

Blocks go in wavefronts `x + 2y`, a wavefront in groups, and a group position by position.

Frozen: part of the file format.
"""

import math
from typing import NamedTuple

import numpy as np

from pixfold.codecs.dct.inputs import Group, close_group, open_group, record_value, write_inputs
from pixfold.codecs.dct.layout import BANK, BASE, GAINS, INPUTS, OUTPUTS, RUN
from pixfold.codecs.dct.mixture import SHAPE, code_end, code_value, describe_shape, store_gradient
from pixfold.codecs.dct.mlp import MAX_ROWS, PROPAGATE_ROWS, Perceptron, forward, propagate, take_step
from pixfold.codecs.dct.planes import Scene
from pixfold.codecs.dct.weights import Banks, Learning
from pixfold.entropy.range_coder import Coder
from pixfold.kernels.arrays import Float32s, Float32s3D, Int16s2D
from pixfold.kernels.jit import inline, kernel


class Target(NamedTuple):
    """The component's own arrays."""

    values: Int16s2D  # (blocks, 64)
    counts: Float32s3D  # see mixture.COUNTS_SHAPE
    trust: np.float32  # see mixture.code_value
    costs: Float32s  # bits a block; empty if they are not wanted


@inline
def _code_position(
    coder: Coder,
    target: Target,
    scene: Scene,
    group: Group,
    outputs: np.ndarray,
    count: int,
    position: int,
    learns: bool,
) -> int:
    """Code one position of the `count` open blocks, and return how many stay open.

    Each stage has a loop of its own, in which the processor can overlap the work on several blocks.
    """
    step, counts, wants_costs = scene.steps[position], target.counts[position], len(target.costs) > 0
    listed, ending = group.listed, 0
    for number in range(count):
        describe_shape(outputs, number * OUTPUTS, group.candidates, number * BANK, group.shapes, number * SHAPE)
        listed[ending] = number
        ending += (position > 0) & (group.rows[group.open_starts[number] + RUN] == 0)
    for number in listed[:ending]:
        block = group.open_blocks[number]
        ends, probability = code_end(coder, group.shapes, number * SHAPE, scene.lengths[block] < position)
        scene.lengths[block] -= ends * (scene.lengths[block] + 1 - position)
        if wants_costs:
            target.costs[block] -= math.log2(probability)
    still_open = 0
    for number in range(count):
        listed[still_open] = number
        still_open += scene.lengths[group.open_blocks[number]] >= position

    for number in listed[:still_open]:
        block, shape, gains = (
            group.open_blocks[number],
            group.shapes[number * SHAPE :],
            outputs[number * OUTPUTS + GAINS :],
        )
        offset = np.float32(0) if position else group.rows[group.open_starts[number] + BASE] / step
        value, probability = code_value(
            coder, shape, gains, offset, counts, target.trust, target.values[block, position]
        )
        target.values[block, position] = value
        if wants_costs:
            target.costs[block] -= math.log2(probability)
    for number in range(count if learns else 0):
        row, block = group.rows[group.open_starts[number] :], group.open_blocks[number]
        value = target.values[block, position] - (np.float32(0) if position else row[BASE] / step)
        may_end, ends = position > 0 and row[RUN] == 0, scene.lengths[block] < position
        shape, candidates = group.shapes[number * SHAPE :], group.candidates[number * BANK :]
        store_gradient(outputs[number * OUTPUTS :], shape, candidates, value, may_end, ends)
    for place in range(still_open):
        number = listed[place]
        start = group.open_starts[place] = group.open_starts[number]
        block = group.open_blocks[place] = group.open_blocks[number]
        predictions = group.predictions[number * BANK :]
        record_value(
            group.rows[start:], predictions, position, target.values[block, position], step, scene.reference_count
        )
    return still_open


@kernel
def code_component(
    coder: Coder, target: Target, scene: Scene, group: Group, banks: Banks, perceptron: Perceptron, learning: Learning
) -> None:
    """When writing, `scene.lengths` must be filled. When reading, it must hold 63 for every block."""
    columns, state = scene.columns, perceptron.state
    rows, groups = len(target.values) // columns, 0
    for wavefront in range(columns + 2 * (rows - 1)):
        top, bottom = max(0, (wavefront - columns + 2) // 2), min(rows, wavefront // 2 + 1)
        pieces = (bottom - top + MAX_ROWS - 1) // MAX_ROWS
        for piece in range(pieces):
            first = top + (bottom - top) * piece // pieces
            size = top + (bottom - top) * (piece + 1) // pieces - first
            for number in range(size):
                group.blocks[number] = (first + number) * (columns - 2) + wavefront
            groups += 1
            learns = learning.rate > 0 and (state.steps < learning.eager_steps or groups % learning.stride == 0)
            open_group(group, size, scene, banks)
            count = size
            for position in range(64):
                write_inputs(
                    group, count, position, scene, target.values, banks, perceptron.values[state.rows * INPUTS :]
                )
                forward(perceptron, count, position)
                outputs = perceptron.outputs[state.rows * OUTPUTS :]
                still_open = _code_position(coder, target, scene, group, outputs, count, position, learns)
                if learns:
                    for row in range(state.rows, state.rows + count):
                        perceptron.positions[row] = position
                    state.rows += count
                    if state.rows >= PROPAGATE_ROWS:
                        propagate(perceptron)
                if (count := still_open) == 0:
                    break
            close_group(group, size, scene, target.values)
            if state.events + state.rows >= learning.batch_events:
                propagate(perceptron)
                take_step(perceptron, learning)
