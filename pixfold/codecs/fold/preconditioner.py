"""Adam in a fixed basis for each layer's inputs, in which they are uncorrelated: half of SOAP, by Vyas et al.

Neighbouring samples are so alike that plain Adam is slow to learn from their differences, and a plane gives it only
some hundreds of steps. These products round, so they are summed in one order and never fused.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.network import BLOCK, adam_direction, next_step
from pixfold.codecs.fold.workspace import DIRECTION, GRADIENT, ROUNDED, UNROUNDED, Layers, Work
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, Floats, floats, gather, lane_numbers, load, scatter, store
from pixfold.kernels.simd_math import clip, nearest

SPAN = 2 * LANES  # frozen: inputs worked on together; every rotated layer has a multiple.

Pair = tuple[Floats, Floats]


@inline
def _added(sums: Pair, vectors: Pair, factor: float) -> Pair:
    return sums[0] + vectors[0] * factor, sums[1] + vectors[1] * factor


@inline
def _products(
    matrix: np.ndarray, start: int, along: int, across: int, bases: np.ndarray, first: int, inputs: int
) -> tuple[Pair, Pair, Pair, Pair]:
    """Four rows of a matrix, with these strides, times the columns of a basis from its item `first` on."""
    a = b = c = d = (floats(0), floats(0))
    at, step = np.uint64(start), np.uint64(across)
    for place in range(first, first + inputs * inputs, inputs):
        basis = load(bases, place), load(bases, place + LANES)
        a, b = _added(a, basis, matrix[at]), _added(b, basis, matrix[at + step])
        c, d = _added(c, basis, matrix[at + step + step]), _added(d, basis, matrix[at + step + step + step])
        at += np.uint64(along)
    return a, b, c, d


@inline
def _move(weights: np.ndarray, at: int, change: Floats, limit: float) -> None:
    """Change one output's weights for eight inputs."""
    places = lane_numbers() * BLOCK + at
    weight = clip(gather(weights[UNROUNDED], places) - change, -limit, limit)
    scatter(weights[UNROUNDED], places, weight)
    scatter(weights[ROUNDED], places, nearest(weight))


@routine
def apply_rotated(work: Work, layers: Layers, bases: np.ndarray) -> None:
    """`network.apply_gradients`. `bases` holds each layer's basis, one vector a column, and then its transpose."""
    weights, step, basis = layers.weights, next_step(work, layers.clock), 0
    for layer in range(work.layers):
        inputs = work.unit_start[layer + 1] - work.unit_start[layer]
        for block in range(work.weight_start[layer], work.weight_start[layer + 1], BLOCK * inputs):
            for first in range(0, inputs, SPAN):
                sums = _products(weights[GRADIENT], block, BLOCK, 1, bases, basis + first, inputs)
                for row in range(BLOCK):
                    for half in range(2):
                        at = block + row * inputs + first + half * LANES
                        store(weights, (DIRECTION, at), adam_direction(work, weights, at, sums[row][half], step))
            for first in range(0, inputs, SPAN):
                sums = _products(weights[DIRECTION], block, 1, inputs, bases, basis + inputs * inputs + first, inputs)
                for row in range(BLOCK):
                    for half in range(2):
                        at = block + (first + half * LANES) * BLOCK + row
                        _move(weights, at, sums[row][half], work.weight_limit[layer])
        basis += 2 * inputs * inputs
