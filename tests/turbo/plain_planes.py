"""The section "A modelled plane" of docs/spec/turbo.md in NumPy. It imports nothing from pixfold."""

import itertools

import numpy as np

F = np.float32
HERE, W, N, NW, NE, WW, NN = (0, 0), (-1, 0), (0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2)
E, SW, S, SE = (1, 0), (-1, 1), (0, 1), (1, 1)
NEAR_TAPS = N, NW, NE, WW, NN, (-2, -1), (-1, -2), (1, -2), (-2, -2), (2, -2), (-3, 0)
REFERENCE_TAPS = HERE, N, E, S, NW, NE, SW, SE, WW, NN
FAR_TAPS = (0, -3), (-1, -3), (1, -3), (-3, -1), (2, -3), (-2, -3), (-3, -2)
RING_TAPS = (2, 0), (0, 2), (-2, -1), (2, -1), (-1, -2), (1, -2), (-2, 1), (2, 1), (-1, 2), (1, 2), (-2, -2), (2, -2)
PLACES = sorted({W, *NEAR_TAPS, *FAR_TAPS, *REFERENCE_TAPS, *RING_TAPS})
M = 32766


class Bits:
    def __init__(self, data):
        self.data, self.position = data, 0

    def read(self, count):
        start, self.position = self.position, self.position + count
        return int.from_bytes(self.data[start // 8 : start // 8 + 9], "little") >> start % 8 & (1 << count) - 1

    @property
    def ended(self):
        return -(-self.position // 8) == len(self.data)


class Rans:
    def __init__(self, data):
        self.states, self.words = (
            np.frombuffer(data[:128], "<u4").tolist(),
            np.frombuffer(data[128:], "<u2").tolist()[::-1],
        )

    def take(self, lane, start, end):
        state = (end - start) * (self.states[lane] >> 15) + (self.states[lane] & 32767) - start
        self.states[lane] = state << 16 | self.words.pop() if state < 2**16 else state

    @property
    def ended(self):
        return not self.words and set(self.states) <= {2**16}


class Plane:
    def __init__(self, shape, outside, places=PLACES):
        self.fields, self.outside, self.places = np.zeros((3, *shape), outside.dtype), outside, places

    def around(self, x, y):
        """v, e and s, each a dict from a neighbour to its values for these samples."""
        right, down = np.array(self.places).T[..., None]
        x, y = x + right, np.minimum(y + down, self.fields.shape[1] - 1)
        x, y = np.minimum(np.where(y < 0, x + y - 1, x), self.fields.shape[2] - 1), np.maximum(y, 0)
        x, y = np.maximum(x, 0), y + np.minimum(x, 0)
        found = np.where(y < 0, self.outside[:, None, None], self.fields[:, np.maximum(y, 0), x])
        return [dict(zip(self.places, field, strict=True)) for field in found]


def bits(x):
    return np.asarray(x, F).view(np.int32).astype(np.int64)


def as_float(n):
    return np.asarray(n).astype(np.int32).view(F)


def cut(x):
    return x.astype(np.int64)


def log(x, y, centre, fraction):
    return bits(x) - bits(y) - (centre << 23) >> 23 - fraction


def rec(x):
    return as_float(0x7F000000 - bits(x))


def power(output, centre, reach):
    return as_float((output.clip(-reach << 14, reach << 14) << 9) + (127 + centre << 23))


def reference_inputs(e, reference, sign, k, fraction):
    values, errors, spreads = reference
    z, nearest = spreads[HERE] + 0.25, (W, N, NW, NE)
    w = {at: rec(abs(values[at] - values[HERE]) + z) for at in nearest}
    together, alone = (
        sum(e[at] * errors[at] for at in nearest),
        sum((errors[at] * errors[at] for at in nearest), z * z * 2),
    )
    return [
        cut(errors[HERE] * rec(z) * (sign * 2**fraction)),
        cut(together * rec(alone) * errors[HERE] * k * 2),
        cut(sum(e[at] * w[at] for at in nearest) * rec(sum(w.values())) * k),
        log((abs(errors[E]) + abs(errors[S])) + (abs(errors[SW]) + abs(errors[SE])) + 0.5, z, 2, fraction),
    ]


def network(inputs, weights, role):
    units = np.stack(inputs, 1).clip(-1023, 1023)
    for layer in range(sum(name.startswith(f"roles.{role}.") for name in weights) // 2):
        weight, bias = weights[f"roles.{role}.{layer}.weight"], weights[f"roles.{role}.{layer}.bias"]
        sums = units @ cut(weight * 256) + cut(bias * 16384)
        units = (sums + 128 >> 8).clip(0, 1023)
    return sums.T


class Distribution:
    def __init__(self, outputs, anchor, offset, unit, sign, top, most_shift):
        self.anchor, self.edge = anchor, offset + outputs[0].astype(F) * 2**-14 * (sign * unit) + 0.5
        self.steep, self.a, self.g = (
            power(outputs[1], 1, 7) * (1 / unit),
            power(outputs[2], -4, 5),
            power(outputs[3], -3, 5),
        )
        self.shift = (124 - (bits(self.steep) >> 23)).clip(0, most_shift)
        self.last = top >> self.shift

    def cdf(self, q):
        u = (self.edge - ((q << self.shift).astype(F) - self.anchor)) * self.steep
        n = cut((u * (self.a * abs(u) + 1) / (self.g * abs(u) + 1)).clip(-16, 16) * 2**23) + 0x3F800000
        m = as_float(n & 0x7FFFFF | 0x3F800000)
        inner = cut(M / ((m * m + 2) * as_float(0x3EAAAAAB) * as_float(n & 0x7F800000) + 1))
        return np.where(q <= 0, 0, np.where(q > self.last, M, inner))

    def symbol(self, slots):
        q = np.zeros_like(slots)
        for bit in reversed(range(int(self.last.max()).bit_length())):
            q += (self.cdf(q + (1 << bit)) <= slots) << bit
        return q


def nearest_in(palette, key, q):
    """The level nearest to `q`, and the first and last symbol to which it is nearest."""
    levels = np.array(palette[key])
    nearest = levels[abs(np.arange(256)[:, None] - levels).argmin(1)]
    return nearest[q], *np.flatnonzero(nearest == nearest[q])[[0, -1]]


def decode_levels(distribution, lanes, top, palette, keys, rans, raw):
    slots = np.array(rans.states)[lanes] & 32767
    q = first = last = np.minimum(distribution.symbol(slots), distribution.last)
    if palette:
        q, first, last = np.array([nearest_in(palette, *pair) for pair in zip(keys, q, strict=True)]).T
    levels, starts, ends = q << distribution.shift, distribution.cdf(first), distribution.cdf(last + 1)
    for n, lane in enumerate(lanes):
        if slots[n] >= M:
            levels[n], starts[n], ends[n] = raw.read(top.bit_length()), M, 32768
        else:
            levels[n] += raw.read(int(distribution.shift[n]))
        rans.take(lane, int(starts[n]), int(ends[n]))
    return levels.astype(F), first, last, slots >= M


class Step:
    """The lanes that have a sample in a step, their neighbours, and the fitted predictor's offset."""

    def __init__(self, t, plane, predictors, references):
        (rows, columns), side = plane.fields.shape[1:], len(predictors)
        band, x = np.divmod(t - 2 * np.arange(32) - 3, period(columns))
        self.lanes = lanes = np.flatnonzero((band >= 0) & (x < columns) & (32 * band + np.arange(32) < rows))
        self.x, self.y = x, y = x[lanes], 32 * band[lanes] + lanes
        (self.v, self.e, self.s), self.others = plane.around(x, y), [one.around(x, y) for one in references]
        self.anchor = (self.v[W] + self.v[N]) * 0.5
        narrow = predictors.shape[-1] in (21, 31)
        own, others = (NEAR_TAPS, REFERENCE_TAPS) if narrow else (NEAR_TAPS + FAR_TAPS, REFERENCE_TAPS + RING_TAPS)
        taps = [self.v[at] - self.anchor for at in own]
        taps += [other[at] - (other[W] + other[N]) * 0.5 for other, _, _ in self.others for at in others]
        self.offset = sum(np.array(taps) * predictors[y % side, x % side].T).clip(-(2**23), 2**23)
        self.energy = sum((tap * tap for tap in taps[:11]), 0.25)

    def measure(self, top, trend, fraction):
        """Find the unit for `offset`. Returns the six inputs that tell of the scale."""
        v, e, s, base = self.v, self.e, self.s, self.anchor + self.offset
        near = sum((abs(e[at]) for at in (NW, NE, WW, NN)), (abs(e[W]) + abs(e[N])) * 2)
        self.base, self.spread = base, s[W] * 0.5 + s[N] * 0.1875 + s[NE] * 0.3125
        self.busy = busy = sum((abs(v[at] - base) for at in (W, N, NW, NE)), 0.25)
        self.unit = unit = near / 16 + self.spread * 0.5 + busy / 128 + 0.125
        inverse, self.sign = 1 / unit, np.where(e[W] + e[N] < 0, F(-1), F(1))
        self.k, room = self.sign * inverse * 2**fraction, np.maximum(np.minimum(base, top - base), 0) * inverse + 0.5
        return [
            log(np.minimum(unit, 64), 1, 0, fraction - 2),
            log(np.minimum(room, 8), 1, 3, fraction - 1),
            log(busy, unit, 2, fraction - 1),
            log(self.energy * inverse, unit, 5, fraction - 2),
            log(trend[self.lanes] + 0.125, unit, 0, fraction),
            log(s[NE] + 0.125, unit, 0, fraction),
        ]

    def decode(self, outputs, top, palette, rans, raw):
        self.distribution = Distribution(
            outputs, self.anchor, self.offset, self.unit, self.sign, top, 0 if palette else 22
        )
        keys = cut(self.others[0][0][HERE] * 256 + self.others[-1][0][HERE]) if palette else None
        self.levels, *rest = decode_levels(self.distribution, self.lanes, top, palette, keys, rans, raw)
        self.error = (self.levels - self.anchor) - self.offset
        return rest

    def keep(self, plane, trend):
        size = abs(self.error) + 2**-12
        plane.fields[:, self.y, self.x] = self.levels, self.error, self.spread * 0.84375 + size * 0.15625
        trend[self.lanes] += (size - trend[self.lanes]) / 32


def period(columns):
    return max(64, (columns + 6) // 2 * 2)


def steps(plane, plan, coefficients, references):
    """Each step of a plane, with or without samples, and the lanes' trends."""
    (rows, columns), side = plane.fields.shape[1:], plan.mode + 1
    predictors, trend = (F(coefficients) / 128).reshape(side, side, -1), np.full(32, plane.outside[2])
    for t in range((rows - 1) // 32 * period(columns) + 2 * ((rows - 1) % 32) + columns + 9):
        yield Step(t, plane, predictors, references), trend
        if t % 4 == 3:
            trend = (trend + np.append(trend[0], trend[:-1])) * 0.5


def decode_plane(shape, top, plan, coefficients, palette, references, model, rans, raw):
    plane = Plane(shape, F([plan.value, 0, 2.0 ** (plan.spread - 2)]))
    for step, trend in steps(plane, plan, coefficients, references):
        if len(step.lanes):
            sizes = step.measure(top, trend, 6)
            inputs = [cut(step.e[at] * step.k) for at in (W, N, NW, NE, WW, NN)] + sizes
            for other, places in itertools.zip_longest(step.others, [(NW, NE, (-1, -2), (-2, -1)), (W, N, WW, NN)]):
                if other:
                    inputs += reference_inputs(step.e, other, step.sign, step.k, 6)
                else:
                    inputs += [cut((step.v[at] - step.base) * step.k * 0.5) for at in places]
            step.decode(network(inputs, model, len(references)), top, palette, rans, raw)
            step.keep(plane, trend)
    return plane
