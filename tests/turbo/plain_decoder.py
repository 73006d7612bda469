"""docs/spec/turbo.md in NumPy. It imports nothing from pixfold."""

import collections
import itertools

import numpy as np

from tests.turbo.plain_drawn import decode_drawn
from tests.turbo.plain_planes import Bits, Rans, decode_plane
from tests.turbo.plain_range import PlainRangeDecoder

Plan = collections.namedtuple("Plan", "mode value first second spread inherits colours")


class Code:
    def __init__(self, reader):
        self.reader, self.counts = reader, collections.defaultdict(lambda: [0, 0])

    def bit(self, *context):
        zeros, ones = counts = self.counts[context]
        bit = self.reader.bit(2**24 * (3 * zeros + 1) // (3 * (zeros + ones) + 2))
        counts[bit] += 1
        if zeros + ones >= 120:
            counts[:] = counts[0] // 2, counts[1] // 2
        return bit

    def list(self, count):
        numbers, repeats = [], [0, 0]
        for _ in range(count):
            repeats.append(self.bit("repeat", *repeats[-2:]) if numbers else 0)
            numbers.append(numbers[-1] if repeats[-1] else self.number())
        return numbers

    def number(self):
        node = 1
        for _ in range(7):
            node = 2 * node + self.bit("length", node)
        length = node - 128
        number = min(length, 1)
        for _ in range(length - 1):
            number = 2 * number + (self.bit("bits", length, number) if number < 8 else self.reader.bit(2**23))
        return number


def signed(numbers):
    return [-(number + 1 >> 1) if number % 2 else number >> 1 for number in numbers]


class Channel:
    def __init__(self, code, dtype):
        self.dtype = dtype
        self.drop, self.floor, self.zeros, count = code.list(4) if dtype.itemsize > 2 else (0, 0, 0, 0)
        self.specials = code.list(count)
        (self.lowest,), (last,) = code.list(1), code.list(1)
        (self.step,) = code.list(1) if last else (1,)
        ranked = last > 1 and code.list(1)[0]
        self.sums = list(itertools.accumulate(Code(code.reader).list(last), initial=0)) if ranked else range(last + 1)
        (steps,) = code.list(1) if dtype.itemsize == 2 else (0,)
        self.steps = signed(Code(code.reader).list(steps))
        (strays,) = code.list(1) if dtype.itemsize == 2 else (0,)
        self.strays = np.cumsum(np.array(Code(code.reader).list(strays), np.int64) + 1) - 1
        self.moves = np.array(signed(Code(code.reader).list(strays)), np.int64)
        self.top = steps - 1 if steps else last + count

    def levels(self, coded):
        if not self.steps:
            return coded
        steps = np.array(self.steps)[coded]
        return (steps[..., :1].cumsum(1) + (steps.cumsum(2) - steps[..., :1])) % 2**16

    def sample(self, level, low):
        if level < len(self.specials):
            return self.specials[level]
        coarse, sign = (
            (self.lowest + self.step * self.sums[level - len(self.specials)]) % 2**64,
            1 << 8 * self.dtype.itemsize - 1,
        )
        if not self.floor:
            number = coarse << self.drop | low.read(self.drop)
            if self.dtype.kind == "u":
                return number
            return number ^ sign if self.dtype.kind == "i" or number & sign else number ^ (2 * sign - 1)
        fraction, negative = np.finfo(self.dtype).nmant - self.zeros, coarse < 2**63
        if size := 2**63 - 1 - coarse if negative else coarse - 2**63:
            count = fraction + 1 - min(size, 2 ** (fraction - self.drop)).bit_length()
            size = (size << count | low.read(count)) + (self.floor + self.drop - count - 1 << fraction)
        else:
            size = low.read(fraction + (self.floor - 1).bit_length())
        return size << self.zeros | sign * negative


def read_palette(reader, count):
    frequencies, palette = collections.defaultdict(lambda: 2**23), collections.defaultdict(list)

    def bit(*context):
        found = reader.bit(frequencies[context])
        frequencies[context] += (1024 if found else 2**24 - 1024) - frequencies[context] >> 5
        return found

    def number(kind):
        ones, found = 0, 1
        while ones < 17 and bit(kind, ones, 0):
            ones += 1
        for _ in range(ones):
            found = 2 * found + bit(kind, ones, min(found, 4))
        return found

    key, gap, start = -1, 0, 0
    for index in range(count):
        gap = number(min(gap, 15)) - 1 if index else 0
        if not gap:
            key, move = key + number(16), number(17)
            start += move >> 1 if move % 2 else -(move >> 1)
        palette[key].append(palette[key][-1] + gap if gap else start)
    return palette


def reshaped(shape):
    """The shape that is coded, and for each of the tile's samples its flat place in that."""
    slices, channels, rows, columns = shape
    joined = rows * columns < 256 and slices * channels > 16
    if joined:
        slices, rows = 1, slices * rows
        if rows * columns < 256 and channels > 16:
            channels, rows = 1, channels * rows
    thickness, length = sorted((rows, columns))
    coded = (slices, channels, rows, columns)
    places = np.arange(np.prod(coded)).reshape(coded)
    if thickness < 32 and length > 2048:
        strips = -(-length // 512)
        coded = (slices, channels, strips * thickness, -(-length // strips))
        places = np.arange(np.prod(coded)).reshape(slices, channels, strips, thickness, -1).swapaxes(2, 3)
        places = places.reshape(slices, channels, thickness, -1)[..., :length]
        places = places.swapaxes(2, 3) if rows > columns else places
    return coded, places.reshape(shape[1], shape[0], *shape[2:]).swapaxes(0, 1) if joined else places


def sections(stream):
    sizes, rest = [], iter(stream)
    for _ in range(3):
        sizes.append(0)
        for shift in itertools.count(0, 7):
            sizes[-1] |= ((byte := next(rest)) & 127) << shift
            if byte < 128:
                break
    return *(bytes(itertools.islice(rest, size)) for size in sizes), bytes(rest)


def channel_order(count):
    return [1, 0, *range(2, count)] if count in (3, 4) else list(range(count))


class Tile:
    """All but the plans and the modelled planes. `levels` and `tops` have a place for each channel and low digit."""

    def __init__(self, stream, shape, dtype, plane_bits=23):
        side, low, self.raw, self.rest = sections(stream)
        self.reader, self.low, self.dtype = PlainRangeDecoder(side), Bits(low), dtype
        self.shape, self.places = reshaped(shape)
        order, code, count = channel_order(self.shape[1]), Code(self.reader), self.shape[1]
        self.channels = {number: Channel(code, dtype) for number in order}
        self.tops = {number: channel.top for number, channel in self.channels.items()}
        wide = [number for number in order if self.tops[number] >> plane_bits]
        self.shifts = dict(zip(wide, code.list(len(wide)), strict=True))
        for digit, (number, shift) in enumerate(self.shifts.items(), count):
            self.tops[number], self.tops[digit] = self.tops[number] >> shift, 2**shift - 1
        self.levels = np.zeros((self.shape[0], len(self.tops), *self.shape[2:]), np.int64)
        varying = [number for number, top in self.tops.items() if top]
        self.drawn = list(itertools.compress(varying, Code(self.reader).list(len(varying))))
        modelled = [number for number in varying if number not in self.drawn]
        self.planes = list(itertools.product(range(self.shape[0]), modelled))

    def draw(self):
        for group in (self.drawn[start : start + 4] for start in range(0, len(self.drawn), 4)):
            shape = (self.shape[0], len(group), *self.shape[2:])
            self.levels[:, group] = decode_drawn(self.reader, shape, [self.tops[number] for number in group])

    def samples(self):
        for digit, (number, shift) in enumerate(self.shifts.items(), self.shape[1]):
            self.levels[:, number] = self.levels[:, number] << shift | self.levels[:, digit]
        bits = np.zeros(self.shape, f"u{self.dtype.itemsize}")
        for number, channel in self.channels.items():
            levels = channel.levels(self.levels[:, number]).ravel().tolist()
            bits[:, number].flat = np.array([channel.sample(level, self.low) for level in levels], bits.dtype)
            bits[:, number].flat[channel.strays] += channel.moves.astype(bits.dtype)
        assert self.low.ended
        return bits.ravel()[self.places].view(self.dtype)


def decode_tile(stream, shape, dtype, weights, decode_plane=decode_plane, taps=(18, 21, 31)):
    """`weights` maps the model's array names to arrays."""
    tile = Tile(stream, shape, dtype)
    reader, raw, rans, planes, levels = tile.reader, Bits(tile.raw), Rans(tile.rest), tile.planes, tile.levels
    fields = Code(reader).list(7 * len(planes))
    plans = [Plan(*fields[number :: len(planes)]) for number in range(len(planes))]
    palettes = [read_palette(reader, plan.colours) for plan in plans]
    counts = [[1, 4, 0, 0][plan.mode] * taps[bool(plan.first) + bool(plan.second)] for plan in plans]
    counts = [0 if plan.inherits else count for plan, count in zip(plans, counts, strict=True)]
    predictors, modelled, coefficients = [], [], iter(signed(Code(reader).list(sum(counts))))
    tile.draw()
    for number, (place, plan) in enumerate(zip(planes, plans, strict=True)):
        own = predictors[-plan.inherits] if plan.inherits else list(itertools.islice(coefficients, counts[number]))
        predictors.append(own)
        if plan.mode < 2:
            references, top = [modelled[-back] for back in (plan.first, plan.second) if back], tile.tops[place[1]]
            modelled.append(
                decode_plane(tile.shape[2:], top, plan, own, palettes[number], references, weights, rans, raw)
            )
            levels[place] = modelled[-1].fields[0]
        else:
            levels[place] = plan.value if plan.mode == 2 else levels[planes[number - plan.value]]
    assert rans.ended and raw.ended
    return tile.samples()
