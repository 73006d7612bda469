"""Valid zlib streams that no real encoder would write: every choice that the format leaves open is made at random."""

import zlib

import numpy as np

from tests.formats.makers import Bits

LENGTH_BITS = [0] * 8 + [bits for bits in range(1, 6) for _ in range(4)]
DISTANCE_BITS = [0] * 4 + [bits for bits in range(1, 14) for _ in range(2)]
ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]


def wayward_stream(seed, size):
    """The plain data, of `size` bytes, and its stream."""
    random, bits, plain = np.random.default_rng(seed), Bits(), bytearray()
    bits.put(0x0178, 16)
    last = False
    while not last:
        end = min(size, len(plain) + int(random.integers(0, 2) * random.integers(size // 2 + 2)))
        last, kind = end == size and random.random() < 0.6, int(random.integers(3))
        bits.put(last | kind << 1, 3)
        if kind == 0:
            data = random.bytes(end - len(plain))
            bits.put(random.integers(256), -bits.count % 8)
            bits.put(len(data) | ~len(data) << 16, 32)
            bits.put(int.from_bytes(data, "little"), 8 * len(data))
            plain += data
            continue
        tokens = [*_tokens(random, plain, end), (0, 256, 0, 0)]
        lengths = [[8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32]
        if kind == 2:
            used = [{token[1] for token in tokens if token[0] == alphabet} for alphabet in (0, 1)]
            lengths = [_lengths(random, used[0], 286, 15), _lengths(random, used[1], 30, 15)]
            _header(random, bits, lengths)
        codes = [_codes(alphabet) for alphabet in lengths]
        for alphabet, symbol, extra, extra_bits in tokens:
            bits.code(codes[alphabet][symbol])
            bits.put(extra, extra_bits)
    bits.put(random.integers(256), -bits.count % 8)
    return bytes(plain), bits.bytes() + zlib.adler32(plain).to_bytes(4, "big")


def _tokens(random, plain, end):
    while len(plain) < end:
        length = min(end - len(plain), int(random.choice([1, 1, 1, 3, 4, random.integers(3, 259), 258])))
        if length < 3 or not plain:
            plain.append(int(random.integers(6)))
            yield 0, plain[-1], 0, 0
            continue
        distance = int(random.integers(min(len(plain), 32768))) + 1
        for _ in range(length):
            plain.append(plain[-distance])
        usual = length == 258 and random.random() < 0.7
        yield (0, 285, 0, 0) if usual else (0, *_symbol(length - 3, LENGTH_BITS, 257))
        yield 1, *_symbol(distance - 1, DISTANCE_BITS, 0)


def _symbol(value, widths, first):
    for symbol, width in enumerate(widths, first):
        if value < 1 << width:
            return symbol, value, width
        value -= 1 << width
    raise AssertionError(value)


def _lengths(random, used, size, limit):
    """A random complete code for these symbols and a few more."""
    symbols, depths = sorted(used | set(random.permutation(size)[:2].tolist())), [0]
    while len(depths) < len(symbols):
        leaf = random.choice([leaf for leaf, depth in enumerate(depths) if depth < limit])
        depths[leaf] += 1
        depths.append(depths[leaf])
    lengths = dict(zip(symbols, sorted(depths), strict=True))
    return [lengths.get(symbol, 0) for symbol in range(size)]


def _codes(lengths):
    codes, code = {}, 0
    for width in range(1, 16):
        for symbol in (symbol for symbol, length in enumerate(lengths) if length == width):
            codes[symbol], code = format(code, f"0{width}b"), code + 1
        code *= 2
    return codes


def _listed(random, lengths, least):
    needed = max(least, len(bytes(lengths).rstrip(b"\0")))
    return lengths[: random.integers(needed, len(lengths) + 1)]


def _header(random, bits, lengths):
    literals, distances = _listed(random, lengths[0], 257), _listed(random, lengths[1], 1)
    listed, items, place = literals + distances, [], 0
    while place < len(listed):
        length = listed[place]
        run = next((n for n, other in enumerate(listed[place:]) if other != length), len(listed) - place)
        runs = [(17, 3, 3), (18, 11, 7)] * (length == 0) + [(16, 3, 2)] * (place > 0 and listed[place - 1] == length)
        choices = [(length, 1, 0), *(choice for choice in runs if choice[1] <= run)]
        symbol, least, width = choices[random.integers(len(choices))]
        extra = int(random.integers(min(1 << width, run - least + 1)))
        items.append((symbol, extra, width))
        place += least + extra
    precode = _lengths(random, {item[0] for item in items}, 19, 7)
    ordered, codes = _listed(random, [precode[symbol] for symbol in ORDER], 4), _codes(precode)
    for value, width in (len(literals) - 257, 5), (len(distances) - 1, 5), (len(ordered) - 4, 4):
        bits.put(value, width)
    for length in ordered:
        bits.put(length, 3)
    for symbol, extra, width in items:
        bits.code(codes[symbol])
        bits.put(extra, width)
