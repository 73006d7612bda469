"""docs/spec/adaptive.md in NumPy. It imports nothing from pixfold."""

import math

import numpy as np

from tests.learner.plain_learner import Learner
from tests.turbo import plain_decoder
from tests.turbo.plain_planes import (
    HERE,
    NE,
    NN,
    NW,
    SE,
    SW,
    WW,
    E,
    F,
    N,
    Plane,
    S,
    W,
    as_float,
    bits,
    cut,
    log,
    rec,
    reference_inputs,
    steps,
)

NEIGHBOURS = W, N, NW, NE, WW, NN, (-2, -1), (1, -2), (-1, -2), (2, -2), (-2, -2)
NEIGHBOURS += (-3, 0), (0, -3), (1, -3), (-1, -3), (-3, -1), (2, -3), (-3, -2)
TERMS = (NEIGHBOURS[:8],), (NEIGHBOURS[:4], (HERE, W, N, NE)), (NEIGHBOURS[:4], (HERE, W, N), (HERE,))
COUNTS = (16, 18, 0, 0), (8, 8, 8, 4), (6, 4, 4, 2)
LN2 = math.log(2)


def with_above(values):
    return values + np.concatenate([values[..., :1], values[..., :-1]], -1)


class Correction:
    def __init__(self):
        self.products, self.weights = np.zeros((8, 9, 32), F), np.zeros((8, 32), F)

    def predict(self, step, base):
        planes = [(step.v, base), *((v, v[HERE] - e[HERE]) for v, e, _ in step.others)]
        places = TERMS[len(step.others)]
        self.terms = np.array([v[at] - centre for (v, centre), own in zip(planes, places, strict=True) for at in own])
        self.weights = with_above(self.weights) * 0.5
        return sum(self.terms * self.weights[:, step.lanes])

    def refit(self, step, wanted):
        terms = np.ones((9, 32), F)
        if len(step.lanes):
            scaling = 32 / (step.unit * 0.875 + abs(step.error) * 0.125 + 0.5)
            terms[:, step.lanes] = cut(np.vstack([self.terms, wanted]) * scaling) | 1
        self.products = with_above(self.products) * (29 / 64) + terms[:8, None] * terms
        for one, row in enumerate(self.products):
            left = row[8]
            for other in np.arange(one + 1, one + 8) % 8:
                left = left - row[other] * self.weights[other]
            self.weights[one] = ((left * (1 / (row[one] + 6144))).clip(-4, 4) + 768) - 768


def inputs_of(step, top, trend, fitted, columns, rows):
    inputs, k, x, y = step.measure(top, trend, 4), step.k, step.x % 2, step.y % 2
    inputs += [cut((step.offset - fitted) * k * 1.5), cut(np.sqrt(np.maximum(step.base, 0) * (1024 / F(top)))) - 16]
    inputs += [16 * flag - 8 for flag in (x, y, x ^ y, step.sign < 0)]
    inputs += [cut((bias * k * 4).clip(-128, 127)) for bias in (columns[step.x], rows[step.lanes])]
    gentler = k / np.maximum(step.busy * (1 / step.unit) * 0.125, 2)
    errors, values, other_errors, other_values = COUNTS[len(step.others)]
    inputs += [cut(step.e[at] * k) for at in NEIGHBOURS[:errors]]
    inputs += [cut((step.v[at] - step.base) * gentler) for at in NEIGHBOURS[:values]]
    for other in step.others:
        v, e, s = other
        inputs += [*reference_inputs(step.e, other, step.sign, k, 4), log(s[HERE] + 0.25, step.unit, 0, 3)]
        relative = rec(s[HERE] + 0.25) * (step.sign * 16)
        inputs += [cut(e[at] * relative) for at in (NE, W, N, E, S, NW, SE, SW, WW)[: other_errors + 1]]
        inputs += [cut((v[at] - v[HERE]) * gentler) for at in NEIGHBOURS[:other_values]]
    return np.stack(inputs, 1)


def exp2(x):
    biased = x.clip(-40, 40) + 127
    fraction = biased - F(cut(biased))
    return as_float(cut(biased) << 23) * (((fraction * 0.0790209 + 0.2249466) * fraction + 0.6960325) * fraction + 1)


def at_edge(of, q, inner, outer):
    u = ((of.edge - (F(q << of.shift) - of.anchor)) * of.steep).clip(-4096, 4096)
    narrowed, widened = of.a * abs(u), of.g * abs(u)
    inverse = 1 / (widened + 1)
    ratio = (narrowed + 1) * inverse
    below = 1 / (exp2(u * ratio) + 1)
    density = np.where(inner, (1 - below) * below * inverse, 0)
    slope, far = (narrowed + ratio) * density, u * density
    return np.array([np.where(inner, below, outer), slope, slope * u, far * narrowed, far * ratio * widened])


def gradients_of(step, outputs, first, last):
    of = step.distribution
    change = at_edge(of, first, first > 0, 0) - at_edge(of, last + 1, last < of.last, 1)
    factor = 16 * LN2 / (np.maximum(-change[0], 0) + 2**-17)
    move = change[1] * factor * (of.steep * (step.sign * step.unit))
    exact = move, change[2] * (factor * LN2), change[3] * (factor * (2 * LN2)), -change[4] * (factor * (2 * LN2))
    whole = cut(np.clip(exact, -64, 64) + (F(bits(1 / step.unit) & 255) / 256 + (128 + 1 / 512))) - 128
    beyond = abs(outputs) > np.array([[1 << 20], [7], [5], [5]]) << 14
    return np.where(beyond & ((whole < 0) == (outputs < 0)), 0, whole).T


def decode_plane(shape, top, plan, coefficients, palette, references, learners, rans, raw):
    plane, learner, correction = (
        Plane(shape, F([plan.value, 0, 2.0 ** (plan.spread - 2)])),
        learners[len(references)],
        Correction(),
    )
    columns, rows = np.zeros(shape[1], F), np.zeros(32, F)
    for step, trend in steps(plane, plan, coefficients, references):
        lanes, inputs, gradients = step.lanes, np.zeros((32, 48), np.int64), np.zeros((32, 4), np.int64)
        fitted = step.offset.clip(-step.anchor, top - step.anchor)
        step.offset = (fitted + correction.predict(step, step.anchor + fitted)).clip(-step.anchor, top - step.anchor)
        rows[lanes[step.x == 0]] = 0
        inputs[lanes] = inputs_of(step, top, trend, fitted, columns, rows)
        outputs, wanted = learner.forward(inputs)[lanes].T << np.array([[4], [4], [5], [5]]), None
        if len(lanes):
            first, last, escaped = step.decode(outputs, top, palette, rans, raw)
            step.keep(plane, trend)
            held, wanted = step.error.clip(step.unit * -2, step.unit * 2) + 2**-20, (step.levels - step.anchor) - fitted
            columns[step.x] += (held - columns[step.x]) / 32
            rows[lanes] += (held - rows[lanes]) / 32
            gradients[lanes] = gradients_of(step, outputs, first, last) * ~escaped[:, None]
        correction.refit(step, wanted)
        if learner.teaches():
            learner.learn(gradients)
    return plane


def decode_tile(stream, shape, dtype, arrays, settings):
    learners = [Learner(arrays, settings, f"roles.{role}") for role in range(3)]
    return plain_decoder.decode_tile(stream, shape, dtype, learners, decode_plane, (18, 40, 62))
