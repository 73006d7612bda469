"""The network's forward and backward products, and Adam.

The products are the kernel twin of the model's ONNX graph: a wavefront is too small a call for onnxruntime. All their
sums are exact, so the two agree bit for bit. A layer's weights are stored as [output // 4, input, output % 4].

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.fold.fixed_point import FIRST_SLOPE_GAIN, SLOPE_LIMIT, UNIT_LIMIT, WEIGHT_ONE
from pixfold.codecs.fold.workspace import GRADIENT, MOMENTUM, ROUNDED, UNROUNDED, VARIANCE, Layers, Work
from pixfold.kernels.arrays import Float32s2D
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Floats, exact_multiply_add, floats, floor, load, square_root, store, where
from pixfold.kernels.simd_math import clip, nearest
from pixfold.kernels.simd_shuffles import totals

BLOCK = 4  # frozen: units worked on together; every layer's width is a multiple.

_SPAN = 3 * LANES  # frozen: columns worked on together.
_VARIANCE_MEMORY = 0.995  # frozen
_NOISE = 2000.0  # frozen: gradients well under this many steps move a weight less than the full rate.
_NEVER_ZERO = 1 / 1024  # frozen: keeps the moments of unused weights away from subnormal numbers.

Triple = tuple[Floats, Floats, Floats]


@inline
def _added(sums: Triple, vectors: Triple, weight: float) -> Triple:
    return (
        exact_multiply_add(vectors[0], weight, sums[0]),
        exact_multiply_add(vectors[1], weight, sums[1]),
        exact_multiply_add(vectors[2], weight, sums[2]),
    )


@inline
def _triple(rows: np.ndarray, row: int, column: int) -> Triple:
    return load(rows, (row, column)), load(rows, (row, column + LANES)), load(rows, (row, column + 2 * LANES))


@inline
def _rounded(sums: Floats, gain: float) -> Floats:
    return floor(exact_multiply_add(sums, gain / WEIGHT_ONE, 0.5))


@kernel
def forward(work: Work, weights: Float32s2D) -> None:
    """Compute every layer for the batch's columns that are not yet coded."""
    units, rounded = work.units, weights[ROUNDED]
    for column in range(work.coded, work.filled, _SPAN):
        for layer in range(work.layers):
            first, after = work.unit_start[layer], work.unit_start[layer + 1]
            at = np.uint64(work.weight_start[layer])
            for unit in range(after, work.unit_start[layer + 2], BLOCK):
                a = b = c = d = (floats(0), floats(0), floats(0))
                for source in range(first, after):
                    x = _triple(units, source, column)
                    a, b = _added(a, x, rounded[at]), _added(b, x, rounded[at + np.uint64(1)])
                    c, d = _added(c, x, rounded[at + np.uint64(2)]), _added(d, x, rounded[at + np.uint64(3)])
                    at += np.uint64(BLOCK)
                _activate(work, layer, unit, column, a)
                _activate(work, layer, unit + 1, column, b)
                _activate(work, layer, unit + 2, column, c)
                _activate(work, layer, unit + 3, column, d)


@inline
def _activate(work: Work, layer: int, unit: int, column: int, sums: Triple) -> None:
    a, b, c = sums
    if layer < work.layers - 1:
        a, b = clip(_rounded(a, 1.0), 0.0, UNIT_LIMIT), clip(_rounded(b, 1.0), 0.0, UNIT_LIMIT)
        c = clip(_rounded(c, 1.0), 0.0, UNIT_LIMIT)
    store(work.units, (unit, column), a)
    store(work.units, (unit, column + LANES), b)
    store(work.units, (unit, column + 2 * LANES), c)


@inline
def _pass_back(work: Work, unit: int, column: int, sums: Triple, gain: float) -> None:
    a, b, c = _triple(work.units, unit, column)
    store(work.slopes, (unit, column), where(a > 0, clip(_rounded(sums[0], gain), -SLOPE_LIMIT, SLOPE_LIMIT), 0.0))
    column += LANES
    store(work.slopes, (unit, column), where(b > 0, clip(_rounded(sums[1], gain), -SLOPE_LIMIT, SLOPE_LIMIT), 0.0))
    column += LANES
    store(work.slopes, (unit, column), where(c > 0, clip(_rounded(sums[2], gain), -SLOPE_LIMIT, SLOPE_LIMIT), 0.0))


@inline
def _input_slopes(work: Work, rounded: np.ndarray, layer: int) -> None:
    first, after, end = work.unit_start[layer], work.unit_start[layer + 1], work.unit_start[layer + 2]
    gain = float(FIRST_SLOPE_GAIN if layer == work.layers - 1 else 1)
    for column in range(0, work.filled, _SPAN):
        for unit in range(first, after, BLOCK):
            a = b = c = d = (floats(0), floats(0), floats(0))
            start = work.weight_start[layer] + (unit - first) * BLOCK
            for block in range(after, end, BLOCK):
                for inner in range(BLOCK):
                    x, at = _triple(work.slopes, block + inner, column), np.uint64(start + inner)
                    a, b = _added(a, x, rounded[at]), _added(b, x, rounded[at + np.uint64(BLOCK)])
                    c = _added(c, x, rounded[at + np.uint64(2 * BLOCK)])
                    d = _added(d, x, rounded[at + np.uint64(3 * BLOCK)])
                start += (after - first) * BLOCK
            _pass_back(work, unit, column, a, gain)
            _pass_back(work, unit + 1, column, b, gain)
            _pass_back(work, unit + 2, column, c, gain)
            _pass_back(work, unit + 3, column, d, gain)


@inline
def _weight_gradients(work: Work, weights: np.ndarray, layer: int) -> None:
    first, after, at = work.unit_start[layer], work.unit_start[layer + 1], work.weight_start[layer]
    for unit in range(after, work.unit_start[layer + 2], BLOCK):
        for source in range(first, after, 2):
            a = b = c = d = e = f = g = h = floats(0)
            for column in range(0, work.filled, LANES):
                x, y = load(work.units, (source, column)), load(work.units, (source + 1, column))
                slope = load(work.slopes, (unit, column))
                a, e = exact_multiply_add(x, slope, a), exact_multiply_add(y, slope, e)
                slope = load(work.slopes, (unit + 1, column))
                b, f = exact_multiply_add(x, slope, b), exact_multiply_add(y, slope, f)
                slope = load(work.slopes, (unit + 2, column))
                c, g = exact_multiply_add(x, slope, c), exact_multiply_add(y, slope, g)
                slope = load(work.slopes, (unit + 3, column))
                d, h = exact_multiply_add(x, slope, d), exact_multiply_add(y, slope, h)
            store(weights, (GRADIENT, at), totals((a, b, c, d, e, f, g, h)))
            at += LANES


@kernel
def backward(work: Work, weights: Float32s2D) -> None:
    """From the slopes at the outputs, compute each weight's gradient over the whole batch."""
    for layer in range(work.layers - 1, -1, -1):
        if layer:
            _input_slopes(work, weights[ROUNDED], layer)
        _weight_gradients(work, weights, layer)


@inline
def next_step(work: Work, clock: Any) -> Floats:
    """Count one of Adam's steps, and return its size, which falls towards a floor."""
    one = np.float32(1)
    clock.steps += 1
    if clock.unseen_variance > 1e-6:
        clock.unseen_variance *= np.float32(_VARIANCE_MEMORY)
    rate = work.rate_floor + (work.rate - work.rate_floor) / (one + np.float32(clock.steps) / work.rate_steps)
    return square_root(floats(one - clock.unseen_variance)) * rate * WEIGHT_ONE


@inline
def adam_direction(work: Work, weights: np.ndarray, at: int, gradient: Floats, step: Floats) -> Floats:
    """Add eight gradients to their moments, and return what to take from the weights."""
    gradient += _NEVER_ZERO
    momentum = load(weights, (MOMENTUM, at)) * work.momentum + gradient * (np.float32(1) - work.momentum)
    variance = load(weights, (VARIANCE, at)) * _VARIANCE_MEMORY + gradient * gradient * (1 - _VARIANCE_MEMORY)
    store(weights, (MOMENTUM, at), momentum)
    store(weights, (VARIANCE, at), variance)
    return step * momentum / (square_root(variance) + _NOISE)


@routine
def apply_gradients(work: Work, layers: Layers) -> None:
    """Take one Adam step."""
    weights, step = layers.weights, next_step(work, layers.clock)
    for layer in range(work.layers):
        limit = work.weight_limit[layer]
        for at in range(work.weight_start[layer], work.weight_start[layer + 1], LANES):
            change = adam_direction(work, weights, at, load(weights, (GRADIENT, at)), step)
            weight = clip(load(weights, (UNROUNDED, at)) - change, -limit, limit)
            store(weights, (UNROUNDED, at), weight)
            store(weights, (ROUNDED, at), nearest(weight))
