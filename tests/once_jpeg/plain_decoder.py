"""A decoder of docs/spec/once-jpeg.md in NumPy and plain Python, for streams whose inner codecs are `plain`.

It shares no code with the package. `seen` collects the branches that a stream takes.
"""

import collections
import itertools
import lzma
import math
import re
from pathlib import Path

import numpy as np

from tests.turbo.plain_range import PlainRangeDecoder

PAGE = (Path(__file__).parents[2] / "docs/spec/once-jpeg.md").read_text("utf-8")
LATTICES = [list(map(int, row.split("|"))) for row in re.findall(r"^\| \d, \d \| [^|]+\|(.*)\|$", PAGE, re.MULTILINE)]
_ROWS = [list(map(int, row.split())) for row in re.findall(r"^ *8192 [-\d ]+$", PAGE, re.MULTILINE)]
_HALVES = np.array([row[:8] for row in _ROWS[:4]]), np.array([row[-8:] for row in _ROWS])
MATRICES = {2 * len(half): np.vstack([half, half[::-1] * (-1) ** np.arange(8)]) for half in _HALVES}
ZIGZAG = [8 * v + u for v, u in sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[(sum(at) + 1) % 2]))]
FACTORS = [(1, 1), (1, 1), *[(1, 2)] * 3, *[(2, 1)] * 3, *[(2, 2)] * 3]
WAYS = [None, None, *["repeats", "blends", "scales"] * 3]


class Fields:
    def __init__(self, data, seen):
        self.data, self.seen = bytes(data), seen

    def take(self, count):
        taken, self.data = self.data[:count], self.data[count:]
        assert len(taken) == count
        return taken

    def number(self):
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.number()

    def span(self):
        start = self.number()
        return slice(start, start + self.number())

    def nested(self, size):
        length = self.number()
        self.seen.add(("stored", length == 0))
        if not length:
            return self.take(size)
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": max(4096, int(size))}]
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters).decompress(self.take(length - 1))

    def samples(self, *shape):
        return np.frombuffer(self.nested(math.prod(shape)), np.uint8).reshape(shape).astype(np.int64)


def convert(colouring, planes):
    """R, G and B, in that order."""
    k, a, r, gb, gr, b, h = LATTICES[(colouring - 1) // 2]
    grey, u, v = a * (planes[0] - k) >> 16, planes[1] - 128, planes[2] - 128
    green = gb * u + gr * v + h >> 16 if h else (gb * u >> 16) + (gr * v >> 16)
    return (grey + np.stack([r * v + h >> 16, green, b * u + h >> 16])).clip(0, 255)


def ordered(colouring, channels):
    return channels[::-1] if colouring and colouring % 2 == 0 else channels


def wrapped(values):
    return values.astype(np.int32).astype(np.int64)


def inverse_dct(blocks, steps, rows=8, columns=8):
    square = np.zeros(blocks.shape, np.int64)
    square[..., ZIGZAG] = blocks.astype(np.int64) * steps
    first = wrapped(MATRICES[rows] @ square.reshape(*blocks.shape[:2], 8, 8) + 2**10) >> 11
    fine = ((wrapped(first @ MATRICES[columns].T + 2**17) >> 14) + 2048).clip(-8191, 8191)
    return fine.swapaxes(1, 2).reshape(rows * len(blocks), -1)


def sample_of(fine):
    return (fine >> 4).clip(0, 255)


def upsampled(small, factors, blends, seams):
    pairs = []
    for length, factor, cuts in zip(small.shape, factors, seams, strict=True):
        near = far = np.arange(length * factor) // factor
        if blends and factor == 2:
            far = near + np.tile([-1, 1], length)
            far = np.where((far < 0) | (far == length) | np.isin(np.maximum(near, far), cuts), near, far)
        pairs.append([(3, near), (1, far)])
    fine = sum(a * b * small[np.ix_(rows, columns)] for (a, rows), (b, columns) in itertools.product(*pairs))
    y, x = np.indices(fine.shape) % 2
    return fine + ({(2, 2): 8 - x, (1, 2): 6 + 4 * x, (2, 1): 6 + 4 * y}[factors] if blends else 8)


def fine_planes(components, sampling, seams=((), ())):
    """From pairs of blocks and steps."""
    factors, way, planes = FACTORS[sampling], WAYS[sampling], [inverse_dct(*components[0])]
    for component in components[1:]:
        if way in ("repeats", "blends"):
            planes.append(upsampled(sample_of(inverse_dct(*component)), factors, way == "blends", seams))
        else:
            planes.append(inverse_dct(*component, 8 * factors[0], 8 * factors[1]))
    return np.stack(planes)


class Corrections:
    def __init__(self, stream, seen):
        self.coder, self.counts, self.seen = PlainRangeDecoder(stream), collections.defaultdict(lambda: [0, 0]), seen

    def decision(self, *context):
        zeros, ones = counts = self.counts[context]
        bit = self.coder.bit(2**24 * (3 * zeros + 1) // (3 * (zeros + ones) + 2))
        counts[bit] += 1
        if zeros + ones >= 120:
            counts[:] = counts[0] >> 1, counts[1] >> 1
        return bit

    def grades(self, kind, highest, window, previous):
        grades = {}
        if self.coder.bit(2**23):
            rows, columns = (range(span.start // 8, (span.stop + 7) // 8) for span in window)
            for y, x in itertools.product(rows, columns):
                outer, grade = y in (rows[0], rows[-1]) or x in (columns[0], columns[-1]), 0
                others = grades.get((y, x - 1), 0), grades.get((y - 1, x), 0), previous.get((y, x), 0)
                while grade < highest and self.decision(kind, "grade", grade, outer, sum(n > grade for n in others)):
                    grade += 1
                grades[y, x] = grade
                self.seen |= {("grade", grade), ("kind", kind)}
        return grades

    def group(self, planes, kinds, window, fine=None):
        grades, earlier, (rows, columns) = {}, {}, window
        for number, (plane, kind) in enumerate(zip(planes, kinds, strict=False)):
            grades, known = self.grades(kind, 6, window, grades), {}
            for (row, column), grade in grades.items():
                for y, x in itertools.product(range(8 * row, 8 * row + 8), range(8 * column, 8 * column + 8)):
                    on_rim = y in (rows.start, rows.stop - 1) or x in (columns.start, columns.stop - 1)
                    if rows.start <= y < rows.stop and columns.start <= x < columns.stop and grade > (not on_rim):
                        around = [known.get(at, 0) for at in ((y, x - 1), (y - 1, x - 1), (y - 1, x), (y - 1, x + 1))]
                        own = None if fine is None else int(fine[number, y, x])
                        correction = self.correction(kind, grade, around, earlier.get((y, x), 0), own, on_rim)
                        known[y, x], plane[y, x] = (correction + 128) % 256 - 128, (plane[y, x] + correction) % 256
            earlier = known

    def correction(self, kind, grade, around, earlier, fine, on_rim):
        w, nw, n, ne = around
        activity, guess, lean, mirrored = sum(map(abs, around)), 0, 0, earlier < 0
        if fine is not None:
            t = 2 * (fine & 15) - 15
            if kind == "UPSAMPLED" and grade > 3:
                t, activity = t + 22 * w + 19 * n - 12 * nw + 2 * ne, abs(w - nw) + abs(n - nw) + abs(n - ne)
            if 0 <= fine <= 4095:
                guess = t + 16 >> 5
                lean, mirrored = min((t - 32 * guess) ** 2 // 50, 4), t < 32 * guess
            else:
                lean, mirrored = 5, fine > 0
        busy, place = min(activity.bit_length(), 5), 2 if on_rim else int(earlier != 0)
        self.seen |= {("busy", busy), ("lean", lean), ("place", place), ("guess", np.sign(guess))}
        if not self.decision(kind, "zero", grade, busy, lean, place):
            return guess
        negative, bits = self.decision(kind, "sign", grade, lean) != mirrored, 0
        while bits < 8 and self.decision(kind, "length", grade, busy, bits):
            bits += 1
        self.seen.add(("bits", bits))
        magnitude = 2 + self.decision(kind, "first", bits) if bits else 1
        for _ in range(bits - 1):
            magnitude = 2 * magnitude + self.coder.bit(2**23)
        return guess - magnitude if negative else guess + magnitude


def decode_ycbcr(fields, colours):
    slices, _, rows, columns = colours.shape
    colouring, pairings = fields.number(), divmod(fields.number(), 3)
    fields.seen |= {("colouring", colouring), ("rows pair", pairings[0]), ("columns pair", pairings[1])}
    if any(pairings):
        down, across = (
            np.arange(length) + p - 1 >> 1 if p else np.arange(length)
            for length, p in zip((rows, columns), pairings, strict=True)
        )
        luma, chroma = fields.samples(slices, 1, rows, columns), fields.samples(slices, 2, down[-1] + 1, across[-1] + 1)
        planes = np.hstack([luma, chroma[:, :, down][..., across]])
    else:
        planes = fields.samples(*colours.shape)[:, [1, 0, 2]]
    tall = convert(colouring, np.hstack(planes))
    Corrections(fields.data, fields.seen).group(tall, "RGB", (slice(0, slices * rows), slice(0, columns)))
    colours[...] = ordered(colouring, tall).reshape(3, slices, rows, columns).swapaxes(0, 1)


def read_components(fields, sampling, units):
    shapes = [np.multiply(units, FACTORS[sampling]), *[units] * (2 if sampling else 0)]
    numbers = Fields(fields.nested(sum(128 * (1 + math.prod(shape)) for shape in shapes)), set())
    components = []
    for shape in shapes:
        steps = np.frombuffer(numbers.take(128), "<u2")
        components.append((np.frombuffer(numbers.take(128 * math.prod(shape)), "<i2").reshape(*shape, 64), steps))
    return components


def paint_frame(fields, corrections, colours):
    picture = colours[fields.number(), :, fields.span(), fields.span()]
    colouring, sampling, *offset = (fields.number() for _ in range(4))
    seams = [[], []]
    if WAYS[sampling] == "blends":
        seams = [np.cumsum([fields.number() for _ in range(fields.number())]) for _ in seams]
    fields.seen |= {("colouring", colouring), ("sampling", sampling), ("offset", any(offset))}
    fields.seen |= {("seams", axis) for axis in (0, 1) if len(seams[axis])}
    window = tuple(slice(start, start + length) for start, length in zip(offset, picture.shape[1:], strict=True))
    units = [-(-span.stop // (8 * factor)) for span, factor in zip(window, FACTORS[sampling], strict=True)]
    fine = fine_planes(read_components(fields, sampling, units), sampling, seams)
    fine = np.concatenate([fine, np.full((len(picture) - len(fine), *fine.shape[1:]), 2056)])
    planes, painted = sample_of(fine), np.ones(fine.shape[1:], bool)
    for (y, x), grade in corrections.grades("FOREIGN", 1, window, {}).items():
        painted[8 * y : 8 * y + 8, 8 * x : 8 * x + 8] = not grade
    corrections.group(planes, ["LUMA", *["CHROMA" if sampling < 2 else "UPSAMPLED"] * 2], window, fine)
    if colouring:
        planes = convert(colouring, planes)
        corrections.group(planes, "RGB", window)
    picture[:, painted[window]] = ordered(colouring, planes)[:, *window][:, painted[window]]


def decode_once_jpeg(fields, colours):
    fields.seen.add(("rest", has_rest := fields.number()))
    if has_rest:
        rest = colours[fields.span(), :, fields.span(), fields.span()]
        rest[...] = fields.samples(*rest.shape)
    corrections = Corrections(fields.take(fields.number()), fields.seen)
    while fields.data:
        paint_frame(fields, corrections, colours)


def decode(codec, stream, shape, seen):
    fields, tile, count = Fields(stream, seen), np.zeros(shape, np.uint8), 3 if shape[1] >= 3 else 1
    seen |= {("channels", shape[1]), (codec, "stack" if shape[0] > 1 else "picture")}
    if shape[1] > count:
        tile[:, count:] = fields.samples(*tile[:, count:].shape)
    {"ycbcr": decode_ycbcr, "once-jpeg": decode_once_jpeg}[codec](fields, tile[:, :count])
    return tile
