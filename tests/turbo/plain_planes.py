"""The section "A modelled plane" of docs/spec/turbo.md in NumPy. It imports nothing from pixfold."""

import itertools

import numpy as np

F = np.float32
HERE, W, N, NW, NE, WW, NN = (0, 0), (-1, 0), (0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2)
E, SW, S, SE = (1, 0), (-1, 1), (0, 1), (1, 1)
NEAR_TAPS = N, NW, NE, WW, NN, (-2, -1), (-1, -2), (1, -2), (-2, -2), (2, -2), (-3, 0)
REFERENCE_TAPS = HERE, N, E, S, NW, NE, SW, SE, WW, NN
FAR_TAPS = (0, -3), (-1, -3), (1, -3), (-3, -1), (2, -3), (-2, -3), (-3, -2)
PLACES = [HERE, W, E, SW, S, SE, *NEAR_TAPS, *FAR_TAPS]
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


def log(x, y, centre, halvings):
    return bits(x) - bits(y) - (centre << 23) >> 17 + halvings


def rec(x):
    return as_float(0x7F000000 - bits(x))


def power(output, centre, reach):
    return as_float((output.clip(-reach << 14, reach << 14) << 9) + (127 + centre << 23))


def reference_inputs(e, reference, sign, k):
    values, errors, spreads = reference
    z, nearest = spreads[HERE] + 0.25, (W, N, NW, NE)
    w = {at: rec(abs(values[at] - values[HERE]) + z) for at in nearest}
    together, alone = (
        sum(e[at] * errors[at] for at in nearest),
        sum((errors[at] * errors[at] for at in nearest), z * z * 2),
    )
    return [
        cut(errors[HERE] * rec(z) * (sign * 64)),
        cut(together * rec(alone) * errors[HERE] * k * 2),
        cut(sum(e[at] * w[at] for at in nearest) * rec(sum(w.values())) * k),
        log((abs(errors[E]) + abs(errors[S])) + (abs(errors[SW]) + abs(errors[SE])) + 0.5, z, 2, 0),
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
    return levels.astype(F)


def decode_plane(shape, top, plan, coefficients, palette, references, model, rans, raw):
    (rows, columns), side, plane = shape, plan.mode + 1, Plane(shape, F([plan.value, 0, 2.0 ** (plan.spread - 2)]))
    period, all_lanes = max(64, (columns + 6) // 2 * 2), np.arange(32)
    predictors, trend = (F(coefficients) / 128).reshape(side, side, -1), np.full(32, plane.outside[2])
    for t in range((rows - 1) // 32 * period + 2 * ((rows - 1) % 32) + columns + 3):
        band, x = np.divmod(t - 2 * all_lanes - 3, period)
        lanes = np.flatnonzero((band >= 0) & (x < columns) & (32 * band + all_lanes < rows))
        if len(lanes):
            x, y = x[lanes], 32 * band[lanes] + lanes
            (v, e, s), others = plane.around(x, y), [reference.around(x, y) for reference in references]
            anchor = (v[W] + v[N]) * 0.5
            taps = [v[at] - anchor for at in (NEAR_TAPS if others else NEAR_TAPS + FAR_TAPS)]
            taps += [other[at] - (other[W] + other[N]) * 0.5 for other, _, _ in others for at in REFERENCE_TAPS]
            offset = sum(np.array(taps) * predictors[y % side, x % side].T).clip(-(2**23), 2**23)
            energy, base = sum((tap * tap for tap in taps[:11]), 0.25), anchor + offset
            near = sum((abs(e[at]) for at in (NW, NE, WW, NN)), (abs(e[W]) + abs(e[N])) * 2)
            spread = s[W] * 0.5 + s[N] * 0.1875 + s[NE] * 0.3125
            busy = sum((abs(v[at] - base) for at in (W, N, NW, NE)), 0.25)
            unit = near / 16 + spread * 0.5 + busy / 128 + 0.125
            inverse, sign = 1 / unit, np.where(e[W] + e[N] < 0, F(-1), F(1))
            k, room = sign * inverse * 64, np.maximum(np.minimum(base, top - base), 0) * inverse + 0.5

            inputs = [cut(e[at] * k) for at in (W, N, NW, NE, WW, NN)]
            inputs += [log(np.minimum(unit, 64), 1, 0, 2), log(np.minimum(room, 8), 1, 3, 1)]
            inputs += [log(busy, unit, 2, 1), log(energy * inverse, unit, 5, 2)]
            inputs += [log(trend[lanes] + 0.125, unit, 0, 0), log(s[NE] + 0.125, unit, 0, 0)]
            for other, places in itertools.zip_longest(others, [(NW, NE, (-1, -2), (-2, -1)), (W, N, WW, NN)]):
                inputs += (
                    reference_inputs(e, other, sign, k) if other else [cut((v[at] - base) * k * 0.5) for at in places]
                )
            outputs = network(inputs, model, len(others))
            distribution = Distribution(outputs, anchor, offset, unit, sign, top, 0 if palette else 22)
            keys = cut(others[0][0][HERE] * 256 + others[-1][0][HERE]) if palette else None
            levels = decode_levels(distribution, lanes, top, palette, keys, rans, raw)

            error = (levels - anchor) - offset
            size = abs(error) + 2**-12
            plane.fields[:, y, x] = levels, error, spread * 0.84375 + size * 0.15625
            trend[lanes] += (size - trend[lanes]) / 32
        if t % 4 == 3:
            trend = (trend + np.append(trend[0], trend[:-1])) * 0.5
    return plane
