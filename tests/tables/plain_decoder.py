"""docs/spec/tables.md in NumPy. It imports nothing from pixfold."""

import collections
import functools
import itertools
from types import SimpleNamespace

import numpy as np

from tests.turbo.plain_decoder import Tile, channel_order, signed
from tests.turbo.plain_planes import (
    FAR_TAPS,
    HERE,
    NE,
    NEAR_TAPS,
    NN,
    NW,
    REFERENCE_TAPS,
    WW,
    Bits,
    E,
    N,
    Plane,
    S,
    W,
    bits,
)

OWN_TAPS = [*NEAR_TAPS, *FAR_TAPS]
OTHER_TAPS = [*REFERENCE_TAPS, (2, 0), (0, 2), (-2, -1), (2, -1), (-1, -2), (1, -2)]
OTHER_TAPS += [(-2, 1), (2, 1), (-1, 2), (1, 2), (-2, -2), (2, -2)]
PLACES = sorted({W, *OWN_TAPS, *OTHER_TAPS})
LANES = np.array([start + n for start in (0, 8, 16, 24, 4, 12, 20, 28) for n in range(4)])
ESCAPE = -128
seen = collections.Counter()  # The branches that were taken.


@functools.cache
def table(shape, width, centre):
    """The symbols, and the ends of their intervals."""
    if shape == 5:
        return [ESCAPE], [0, 2048]
    f, size = (2, 4, 6, 12, 48)[shape], (1, 1.1875, 1.40625, 1.6875)[width + 10 & 3] * 2.0 ** ((width + 10 >> 2) - 8)
    u = (np.arange(-127, 129) - 0.5 - (centre + 0.5) / 4) / size
    w, term, total = f + u * u, 1.0, 1.0
    for j in range(1, f // 2):
        term = term * (f / w) * (2 * j - 1) / (2 * j)
        total = total + term
    deserved = enumerate(np.diff(0.5 + 0.5 * (u / np.sqrt(w) * total)) * 2048, -127)
    kept = {k: d for k, d in deserved if d >= 0.3 or abs(k) <= 1}
    kept = {ESCAPE: functools.reduce(float.__sub__, kept.values(), 2048.0)} | kept
    sums = list(itertools.accumulate(max(d, 1) - 1 for d in kept.values()))
    return list(kept), [0, *(i + int(x / sums[-1] * (2048 - len(kept)) + 0.5) for i, x in enumerate(sums, 1))]


class Numbers(Bits):
    def unsigned(self, order):
        zeros = next(count for count in itertools.count() if self.read(1))
        return (2**zeros - 1 << order) + self.read(zeros + order)

    def signed(self, order):
        return signed([self.unsigned(order)])[0]


def read_plan(numbers, top, earlier):
    plan = SimpleNamespace(top=top, depth=top.bit_length(), mode=numbers.read(2))
    plan.value = numbers.unsigned(0) if plan.mode == 3 else numbers.read(plan.depth)
    seen["mode", plan.mode] += 1
    if plan.mode > 1:
        return plan
    plan.references = [1 + numbers.unsigned(0) for _ in range(numbers.unsigned(1))]
    plan.spread, inherits, count = numbers.unsigned(2), numbers.unsigned(0), 1 + 3 * plan.mode
    if inherits:
        plan.coefficients = earlier[-inherits].coefficients
    else:
        taps = range(18 + 22 * len(plan.references))
        plan.coefficients = [
            [numbers.signed(4) for _ in range(count)] if numbers.read(1) else [0] * count for _ in taps
        ]
    plan.least, plan.busy_weight = numbers.unsigned(1), numbers.unsigned(2)
    plan.weights = [usual + numbers.signed(1) for usual in (5, 3, 2, 16, 2, 1, 2, 1)[: 4 + 2 * len(plan.references)]]
    plan.shapes, plan.moves = np.cumsum([(2, 0), *((numbers.signed(0), numbers.signed(0)) for _ in range(16))], 0)[1:].T
    seen.update([("references", len(plan.references)), ("inherits", inherits > 0)])
    seen.update(("back", back) for back in plan.references)
    seen.update(("tap", tap) for tap, own in enumerate(plan.coefficients) if any(own))
    seen.update(("term", term) for term, weight in enumerate(plan.weights) if weight)
    return plan


def wrapped(numbers, size):
    return (numbers + 2 ** (size - 1)) % 2**size - 2 ** (size - 1)


def weights_of(plan):
    """For each plane and place, the weight in each predictor."""
    weights = collections.defaultdict(lambda: np.zeros(1 + 3 * plan.mode, np.int64))
    weights[0, W] += 128
    weights[0, N] += 128
    taps = [(0, at) for at in OWN_TAPS] + [(n + 1, at) for n in range(len(plan.references)) for at in OTHER_TAPS]
    for (source, at), own in zip(taps, np.array(plan.coefficients), strict=True):
        for place, times in (at, 2), (W, -1), (N, -1):
            weights[source, place] += times * own
    return {key: wrapped(own, 16) for key, own in weights.items()}


class Rans:
    def __init__(self, data):
        self.states = dict(zip(LANES.tolist(), np.frombuffer(data[:128], "<u4").tolist(), strict=False))
        self.words = np.frombuffer(data[128:], "<u2").tolist()[::-1]

    def put(self, lane, state):
        self.states[lane] = state << 16 | self.words.pop() if state < 2**16 else state

    def symbol(self, lane, symbols, ends):
        high, slot = divmod(self.states[lane], 2048)
        found = int(np.searchsorted(ends, slot, "right"))
        self.put(lane, (ends[found] - ends[found - 1]) * high + slot - ends[found - 1])
        return symbols[found - 1]

    def raw(self, lane, count):
        high, low = divmod(self.states[lane], 2**count)
        self.put(lane, high)
        return low


def decode_plane(shape, plan, references, rans):
    (rows, columns), c, weights = shape, min(max(plan.spread - 6, 0), 8), weights_of(plan)
    plane = Plane(shape, np.array([plan.value, 0, min(2 ** (plan.spread + 3 - c), 16383)]), PLACES)
    period = max(64, (columns + 6) // 2 * 2)
    for t in range((rows - 1) // 32 * period + 2 * ((rows - 1) % 32) + columns + 3):
        band, x = np.divmod(t - 2 * LANES - 3, period)
        if not (inside := (band >= 0) & (x < columns) & (32 * band + LANES < rows)).any():
            continue
        lanes, x, y = LANES[inside].tolist(), x[inside], (32 * band + LANES)[inside]
        near = [own.around(x, y) for own in (plane, *references)]
        (v, e, s), phase = near[0], (y % 2 * 2 + x % 2) * plan.mode
        total = sum(own[phase] * (near[source][0][at] - 2**15) for (source, at), own in weights.items())
        p = wrapped(2**23 + total, 32).clip(0, 256 * plan.top)
        nearest, down, centre = p + 128 >> 8, p >> 7 & 1, (p >> 6 ^ p >> 7) & 1

        terms = [e[W] + e[N], e[NW] + e[NE], e[WW] + e[NN], s[W] + s[NE]]
        terms += [term for _, other, _ in near[1:] for term in (2 * other[HERE], other[E] + other[S])]
        busy = np.minimum(abs(v[W] - nearest) + abs(v[N] - nearest) << 2 >> c, 16383)
        scale = wrapped(64 * plan.least + 8 * plan.busy_weight * busy + np.array(plan.weights) @ terms, 32)
        q = np.minimum((bits(np.maximum(scale, 64)) >> 21) - 532, 63)
        octave = q >> 2
        shift = (octave + c - 7).clip(0, plan.depth) * (octave > 0)
        width = (2 + 4 * (octave + c - shift) + plan.moves[octave]).clip(0, 38) + (q & 3)

        tables = zip(plan.shapes[octave].tolist(), width.tolist(), (centre | (octave >= 7)).tolist(), strict=True)
        symbol = np.array([rans.symbol(lane, *table(*key)) for lane, key in zip(lanes, tables, strict=True)])
        counts = np.where(symbol == ESCAPE, plan.depth, shift).tolist()
        raw = np.array(list(map(rans.raw, lanes, counts)))
        r = np.where(symbol == ESCAPE, raw, (symbol << shift) - (1 << shift >> 1) + raw)
        level = (nearest + np.where(down, -r, r)) % 2**plan.depth
        error = np.minimum(abs(256 * level - p) >> 3 + c, 16383)
        plane.fields[:, y, x] = level, error, 13 * (s[W] + s[NE]) + 6 * error >> 5
        seen.update(
            [("coarseness", c), *(("raw", count) for count in counts), *(("octave", n) for n in octave.tolist())]
        )
        seen.update(("shape", n) for n in plan.shapes[octave].tolist())
    return plane


def decode_planes(field, levels, places, tops):
    numbers, plans, modelled = Numbers(field), [], []
    for _, channel in places:
        plans.append(read_plan(numbers, tops[channel], plans))
    rans = Rans(field[-(-numbers.position // 16) * 2 :])
    for number, (place, plan) in enumerate(zip(places, plans, strict=True)):
        if plan.mode < 2:
            modelled.append(decode_plane(levels.shape[2:], plan, [modelled[-back] for back in plan.references], rans))
            levels[place] = modelled[-1].fields[0]
        else:
            levels[place] = plan.value if plan.mode == 2 else levels[places[number - plan.value]]
    assert not rans.words and set(rans.states.values()) <= {2**16}


def decode_tile(stream, shape, dtype):
    seen["form", stream[0]] += 1
    if stream[0]:
        tile = Tile(stream[1:], shape, dtype, 16)
        seen.update([("digits", len(tile.shifts) > 0), ("drawn", len(tile.drawn) > 0)])
        tile.draw()
        decode_planes(tile.rest, tile.levels, tile.planes, tile.tops)
        return tile.samples()
    order, levels = channel_order(shape[1]), np.zeros(shape, np.int64)
    ranges = np.frombuffer(stream, f"<u{dtype.itemsize}", 2 * shape[1], 1).reshape(-1, 2)
    lowest, tops = ranges[np.argsort(order)].T.tolist()
    places = list(itertools.product(range(shape[0]), (channel for channel in order if tops[channel])))
    decode_planes(stream[1 + ranges.nbytes :], levels, places, tops)
    return (levels + np.reshape(lowest, (-1, 1, 1))).astype(f"u{dtype.itemsize}").view(dtype)
