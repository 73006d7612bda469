"""docs/spec/numbers.md in plain Python. It imports nothing from pixfold."""

import math
import struct

import numpy as np

from tests.turbo.plain_decoder import Code, signed
from tests.turbo.plain_range import PlainRangeDecoder


class Fields:
    """`inner(stream, shape, dtype)` decodes a stream of the inner codec."""

    def __init__(self, stream, shape, inner):
        self.rest, self.shape, self.inner = bytes(stream), shape, inner

    def take(self, count):
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def varint(self):
        (byte,) = self.take(1)
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def tile(self, dtype):
        if length := self.varint():
            return self.inner(self.take(length - 1), self.shape, np.dtype(dtype))
        return np.frombuffer(self.take(math.prod(self.shape) * np.dtype(dtype).itemsize), dtype).reshape(self.shape)

    def integers(self):
        (lowest,), width = signed([self.varint()]), self.varint()
        numbers = (self.tile(f"u{width}").astype(object) if width else np.zeros(self.shape, object)) + lowest
        count, reader = self.varint(), PlainRangeDecoder(self.take(self.varint()))
        place, gaps = -1, Code(reader).list(count)
        for gap, addition in zip(gaps, signed(Code(reader).list(count)), strict=True):
            numbers.flat[(place := place + gap + 1)] += addition
        return wrap(numbers, 8)


def wrap(numbers, width):
    return (numbers + 2 ** (8 * width - 1)) % 2 ** (8 * width) - 2 ** (8 * width - 1)


def flip(number, width):
    """From a float's bits, as a signed number, to its rank, and back."""
    number = wrap(number, width)
    return number if number >= 0 else -(2 ** (8 * width - 1)) - 1 - number


def usable(value, width):
    least, most = (2.0**-100, 2.0**120) if width == 4 else (2.0**-900, 2.0**1000)
    return value if least <= abs(value) <= most else 0.0


def rank(value, width):
    return flip(int(np.array(value, f"f{width}").view(f"i{width}")), width)


def undifferenced(residuals, mask, across, down, width):
    numbers, values = np.zeros(residuals.shape, object), np.zeros(residuals.shape, object)
    for y, x in np.ndindex(residuals.shape):
        p, q = min(across if y else across + down, x, 4), min(down if x else across + down, y, 4)
        beside, guess = (y, x - 1) if x else (y - 1, x), 0
        if (y or x) and mask[y, x]:
            guess = numbers[beside]
        elif y or x:
            anchor = values[beside] if width else 0
            for j, i in list(np.ndindex(q + 1, p + 1))[1:]:
                weight = (-1) ** (i + j) * math.comb(q, j) * math.comb(p, i)
                guess -= ((values if width else numbers)[y - j, x - i] - anchor) * weight
            guess = rank(usable(guess + anchor, width), width) if width else guess
        numbers[y, x] = wrap(guess + residuals[y, x], 8)
        if width:
            values[y, x] = usable(float(np.array(flip(numbers[y, x], width), f"i{width}").view(f"f{width}")), width)
    return numbers


def decode_tile(stream, shape, dtype, inner):
    fields, size = Fields(stream, shape, inner), dtype.itemsize
    count, across, down = fields.varint(), fields.varint(), fields.varint()
    fills, formula = np.frombuffer(fields.take(count * size), f"<u{size}"), fields.varint()
    slope, offset = struct.unpack("<2d", fields.take(16)) if formula else (1, 0)
    mask = fields.tile("u1") if count else np.zeros(shape, "u1")
    if formula or across or down:
        corrections, numbers = fields.integers() if formula else 0, fields.integers()
        for plane in np.ndindex(shape[:2]) if across or down else ():
            width = size if dtype.kind == "f" and size > 2 and not formula else 0
            numbers[plane] = undifferenced(numbers[plane], mask[plane], across, down, width)
        if formula:
            kind = np.float32 if formula == 2 else np.float64
            whole = numbers.astype(np.float64).astype(kind)
            values = ((whole / kind(slope) if formula == 3 else whole * kind(slope)) + kind(offset)).astype(dtype)
            numbers = np.vectorize(rank, [object])(values, size) + corrections
        bits = (np.vectorize(flip, [object])(numbers, size) if dtype.kind == "f" else numbers) % 2 ** (8 * size)
    else:
        bits = fields.tile(dtype).view(f"u{size}")
    assert not fields.rest
    bits = bits.astype(f"u{size}")
    bits[mask > 0] = fills[mask[mask > 0] - 1]
    return bits.view(dtype)
