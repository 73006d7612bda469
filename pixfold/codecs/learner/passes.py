"""The forward and the backward pass, for the 32 samples of a step.

A codec calls `put_inputs`, `forward` and `output`. If `teaches`, it then calls `put_gradients` and `learning.learn`.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.learner.state import (
    BYTE_ZERO,
    GRADIENT_BITS,
    GRADIENT_LIMIT,
    HIDDEN_GRADIENT_BITS,
    WEIGHT_BITS,
    Learner,
    Work,
)
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, Ints, store
from pixfold.kernels.simd_bytes import (
    add_byte_products,
    as_byte_pairs,
    bytes_apart,
    halves,
    load_halves,
    multiplied,
    where_nonzero,
    widened,
)

_BYTE_ZEROS = BYTE_ZERO * 0x01010101 - (1 << 32)  # free


@inline
def put_inputs(units: np.ndarray, pair: int, first: Ints, second: Ints) -> None:
    """Write inputs 2 * pair and the next to `work.units[0]`, held within -128 and 127."""
    store(units, (pair, 0), as_byte_pairs(first, second, 0, -128, 127) ^ _BYTE_ZEROS)


@routine
def forward(learner: Learner) -> None:
    """From the inputs to the outputs."""
    plan, work, weights = learner.plan, learner.work, learner.network.forward
    for number in range(plan.layers):
        layer, pairs = uint32(number), uint32(plan.widths[number] // 2)
        for four in range(plan.widths[number + 1] // 4):
            at = 4 * (four & 0xFF)  # The mask spares indices the test for being negative.
            a, b = halves(weights[layer, pairs, at]), halves(weights[layer, pairs, at + 1])
            c, d = halves(weights[layer, pairs, at + 2]), halves(weights[layer, pairs, at + 3])
            for pair in range(pairs):
                given = load_halves(work.units, (layer, pair, 0))
                a = add_byte_products(a, given, weights[layer, pair, at])
                b = add_byte_products(b, given, weights[layer, pair, at + 1])
                c = add_byte_products(c, given, weights[layer, pair, at + 2])
                d = add_byte_products(d, given, weights[layer, pair, at + 3])
            if number < plan.layers - 1:
                store(work.units, (number + 1, 2 * four, 0), as_byte_pairs(a, b, WEIGHT_BITS, 0, 255))
                store(work.units, (number + 1, 2 * four + 1, 0), as_byte_pairs(c, d, WEIGHT_BITS, 0, 255))
            else:
                store(work.outputs, (at, 0), a)
                store(work.outputs, (at + 1, 0), b)
                store(work.outputs, (at + 2, 0), c)
                store(work.outputs, (at + 3, 0), d)


@inline
def output(work: Work, number: int) -> Ints:
    """One output, with SUM_BITS bits of fraction."""
    return widened(load_halves(work.outputs, (number, 0)))


@inline
def teaches(learner: Learner) -> bool:
    """Whether this step belongs to a batch. Ask once a step."""
    learner.network.pause -= 1
    return learner.network.pause < 0


@inline
def put_gradients(learner: Learner, pair: int, first: Ints, second: Ints) -> None:
    """The log-likelihood's gradients at outputs 2 * pair and the next. A lane without a sample must have zeros."""
    pairs = as_byte_pairs(first, second, 0, -GRADIENT_LIMIT, GRADIENT_LIMIT)
    store(learner.work.gradients, (learner.plan.layers - 1, pair, 0), pairs)


@inline
def _add_to_batch(batch: np.ndarray, pairs: np.ndarray, layer: int, width: int, step: int) -> None:
    for pair in range(width // 2):
        first, second = bytes_apart(load_halves(pairs, (layer, pair, 0)))
        store(batch, (layer, 2 * pair, step * LANES), first)
        store(batch, (layer, 2 * pair + 1, step * LANES), second)


@inline
def _pass_back(learner: Learner, layer: int, shift: int) -> None:
    """From the gradients at a layer's outputs to those at the outputs of the layer before."""
    work, pairs = learner.work, uint32(learner.plan.widths[layer + 1] // 2)
    weights = learner.network.backward[layer].view(np.int16)
    start = halves((-1 << shift - 1 & 0xFFFF) * 0x10001)
    for pair in range(pairs):
        start = add_byte_products(start, np.int32(_BYTE_ZEROS), load_halves(work.gradients, (layer, pair, 0)))
    start = multiplied(start, -1)
    for four in range(learner.plan.widths[layer] // 4):
        a = b = c = d = start
        at = 4 * (four & 0xFF)
        for pair in range(pairs):
            given = load_halves(work.gradients, (layer, pair, 0))
            a = add_byte_products(a, weights[at, pair], given)
            b = add_byte_products(b, weights[at + 1, pair], given)
            c = add_byte_products(c, weights[at + 2, pair], given)
            d = add_byte_products(d, weights[at + 3, pair], given)
        for half, first, second in ((2 * four, a, b), (2 * four + 1, c, d)):
            passed = as_byte_pairs(first, second, shift, -GRADIENT_LIMIT, GRADIENT_LIMIT)
            # A unit that is held at 255 would otherwise grow until its sum wraps.
            units = load_halves(work.units, (layer, half, 0))
            passed = where_nonzero(units ^ -1, where_nonzero(units, passed))
            store(work.gradients, (layer - 1, half, 0), passed)


@routine
def backward(learner: Learner) -> None:
    """Find the gradients at every layer's outputs, and add them and the layers' inputs to the batch."""
    plan, work = learner.plan, learner.work
    for layer in range(plan.layers - 1, -1, -1):
        _add_to_batch(work.batch_gradients, work.gradients, layer, plan.widths[layer + 1], learner.network.filled)
        _add_to_batch(work.batch_units, work.units, layer, plan.widths[layer], learner.network.filled)
        if layer:
            finer = HIDDEN_GRADIENT_BITS - GRADIENT_BITS if layer == plan.layers - 1 else 0
            _pass_back(learner, layer, WEIGHT_BITS - finer)
    learner.network.filled += 1
