"""How a batch moves the weights: RMSprop along the principal axes of each layer's inputs.

Neighbouring samples are strongly correlated, and steps along the inputs themselves would hardly move the weak axes.
Momentum gains nothing, since a picture's statistics change from one batch to the next.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.learner.passes import backward
from pixfold.codecs.learner.state import (
    AXIS_BITS,
    BIAS_LIMIT,
    BYTE_ZERO,
    MOVE_BITS,
    UNIT_BITS,
    WEIGHT_BITS,
    WEIGHT_LIMIT,
    Learner,
    Work,
)
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, floats, ints, load, reinterpret, store
from pixfold.kernels.simd_bytes import HALVES, add_byte_products, halves, load_halves, multiplied
from pixfold.kernels.simd_math import clip, nearest
from pixfold.kernels.simd_pairs import pair_products, paired
from pixfold.kernels.simd_shuffles import totals

_DROPPED_BITS = 2  # frozen: of a weight's gradient, so that it fits 16 bits.
_MEMORY = 1 / 64  # frozen: the share of a running mean that an update replaces.
_LEAST_SQUARE = 2.0**24  # frozen: it also keeps the means from becoming subnormal.
_INVERSE_ROOT = 0x5F3759DF  # frozen: less half a float's bits, it gives 1 over its root within 4%.
_SHORT = 32767  # frozen
_ONES = 0x01010101 << UNIT_BITS  # free: the input that a bias weighs.


@inline
def _batch_sums(work: Work, layer: int, steps: int, row: int, column: int, bias: bool) -> tuple[Ints, ...]:
    """One input's products with the gradients at eight outputs. Two neighbouring lanes share a sum of 16 bits."""
    starts, gradients = work.starts, work.batch_gradients
    a, b, c, d = load(starts, (0, 0)), load(starts, (1, 0)), load(starts, (2, 0)), load(starts, (3, 0))
    e, f, g, h = load(starts, (4, 0)), load(starts, (5, 0)), load(starts, (6, 0)), load(starts, (7, 0))
    for step in range(steps):
        at = step * LANES
        given = ints(_ONES) if bias else load(work.batch_units, (layer, row, at))
        a = add_byte_products(a, given, load(gradients, (layer, column, at)))
        b = add_byte_products(b, given, load(gradients, (layer, column + 1, at)))
        c = add_byte_products(c, given, load(gradients, (layer, column + 2, at)))
        d = add_byte_products(d, given, load(gradients, (layer, column + 3, at)))
        e = add_byte_products(e, given, load(gradients, (layer, column + 4, at)))
        f = add_byte_products(f, given, load(gradients, (layer, column + 5, at)))
        g = add_byte_products(g, given, load(gradients, (layer, column + 6, at)))
        h = add_byte_products(h, given, load(gradients, (layer, column + 7, at)))
    return a, b, c, d, e, f, g, h


@inline
def _totals(sums: tuple[Ints, ...]) -> Ints:
    a, b, c, d, e, f, g, h = sums
    both = np.int32(0x10001)
    a, b, c, d = pair_products(a, both), pair_products(b, both), pair_products(c, both), pair_products(d, both)
    e, f, g, h = pair_products(e, both), pair_products(f, both), pair_products(g, both), pair_products(h, both)
    return totals((a, b, c, d, e, f, g, h)) >> _DROPPED_BITS


@routine
def _weight_gradients(work: Work, layer: int, steps: int, inputs: int, outputs: int) -> None:
    """Into `work.pairs`, by pair of inputs. The bias is the first of the last pair."""
    for column in range(0, outputs, LANES):
        for number in range(LANES):
            store(work.starts, (number, 0), ints(0))
        of_bias = _batch_sums(work, layer, steps, 0, column, True)
        store(work.pairs, (inputs // 2, column), paired(_totals(of_bias), ints(0), -_SHORT, _SHORT))
        for number in range(0 if layer else LANES):
            store(work.starts, (number, 0), multiplied(of_bias[number], -BYTE_ZERO >> UNIT_BITS))
        for pair in range(inputs // 2):
            first = _totals(_batch_sums(work, layer, steps, 2 * pair, column, False))
            second = _totals(_batch_sums(work, layer, steps, 2 * pair + 1, column, False))
            store(work.pairs, (pair, column), paired(first, second, -_SHORT, _SHORT))


@routine
def _rotate(work: Work, axes: np.ndarray, inputs: int, outputs: int) -> None:
    """`work.sums` becomes the product of a matrix, given in pairs, with `work.pairs`."""
    for column in range(0, outputs, HALVES):
        for four in range(inputs // 4 + 1):
            a = b = c = d = halves(0)
            at = 4 * (four & 0xFF)  # The mask spares indices the test for being negative.
            for pair in range(uint32(inputs // 2 + 1)):
                given = load_halves(work.pairs, (pair, column))
                a += pair_products(given, axes[pair, at])
                b += pair_products(given, axes[pair, at + 1])
                c += pair_products(given, axes[pair, at + 2])
                d += pair_products(given, axes[pair, at + 3])
            store(work.sums, (at, column), a)
            store(work.sums, (at + 1, column), b)
            store(work.sums, (at + 2, column), c)
            store(work.sums, (at + 3, column), d)


@inline
def _move(learner: Learner, layer: int, axis: int, column: int, share: float, pace: float) -> Ints:
    """How far eight units move along an axis."""
    gradient, squares = floats(load(learner.work.sums, (axis, column))), learner.network.squares
    square = load(squares, (layer, axis, column))
    square += ((gradient * gradient + _LEAST_SQUARE) - square) * share
    store(squares, (layer, axis, column), square)
    rate = learner.plan.rates[uint32(layer), uint32(axis)] * pace
    return ints(gradient * reinterpret(_INVERSE_ROOT - (reinterpret(square) >> 1)) * rate)


@inline
def _moved(learner: Learner, layer: int, row: int, column: int, limit: float, scale: float) -> Ints:
    """Add `work.sums` to eight weights, and round them, times `scale`."""
    move = floats(load(learner.work.sums, (row, column))) * 2.0 ** -(AXIS_BITS + MOVE_BITS)
    weights = clip(load(learner.network.weights, (layer, row, column)) + move, -limit, limit)
    store(learner.network.weights, (layer, row, column), weights)
    return ints(nearest(weights * scale))


@routine
def _apply(learner: Learner, layer: int, inputs: int, outputs: int) -> None:
    """Move a layer's weights, and lay them out for both passes."""
    network = learner.network
    for column in range(0, outputs, LANES):
        total = ints(0)
        for pair in range(inputs // 2):
            first = _moved(learner, layer, 2 * pair, column, WEIGHT_LIMIT, 1.0)
            second = _moved(learner, layer, 2 * pair + 1, column, WEIGHT_LIMIT, 1.0)
            both, total = first & 0xFF | (second & 0xFF) << 8, total + first + second
            store(network.forward, (layer, pair, column), both | both << 16)
            if layer:
                store(network.backward, (layer, 2 * pair, column), first + BYTE_ZERO)
                store(network.backward, (layer, 2 * pair + 1, column), second + BYTE_ZERO)
        bias = _moved(learner, layer, inputs, column, BIAS_LIMIT, 1 << UNIT_BITS) - total * (0 if layer else BYTE_ZERO)
        bias += (layer < learner.plan.layers - 1) << WEIGHT_BITS - 1  # So that the shift rounds to nearest.
        store(network.forward, (layer, inputs // 2, column), bias & 0xFFFF | bias << 16)


@kernel
def lay_out(learner: Learner) -> None:
    """Make the first weights ready for use. `work` must be all zeros."""
    for layer in range(learner.plan.layers):
        _apply(learner, layer, learner.plan.widths[layer], learner.plan.widths[layer + 1])


@routine
def _update(learner: Learner) -> None:
    network, plan, work = learner
    network.filled, network.updates = 0, network.updates + 1
    network.pause = min(network.updates // plan.pause_growth, plan.longest_pause)
    network.seen += (np.float32(1) - network.seen) * np.float32(_MEMORY)
    share = np.float32(_MEMORY) / network.seen
    pace = plan.floor + plan.halving / (plan.halving + np.float32(network.updates))
    for layer in range(plan.layers):
        inputs, outputs = plan.widths[layer], plan.widths[layer + 1]
        _weight_gradients(work, layer, plan.batch_steps, inputs, outputs)
        _rotate(work, plan.axes[layer, 0], inputs, outputs)
        for pair in range(inputs // 2 + 1):
            for column in range(0, outputs, LANES):
                first = _move(learner, layer, 2 * pair, column, share, pace)
                second = _move(learner, layer, 2 * pair + 1, column, share, pace)
                store(work.pairs, (pair, column), paired(first, second, -_SHORT, _SHORT))
        _rotate(work, plan.axes[layer, 1], inputs, outputs)
        _apply(learner, layer, inputs, outputs)


@inline
def learn(learner: Learner) -> None:
    """Add a step whose gradients are put to the batch, and learn from the batch if it is full."""
    backward(learner)
    if learner.network.filled == learner.plan.batch_steps:
        _update(learner)
