"""A slow JPEG writer that shares no code with pixfold's, and takes every liberty that the standard leaves."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image


def photo(height, width, seed=0):
    """Smooth shapes with an edge and a little noise."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    waves = [np.sin(y / random.uniform(3, 15) + x / random.uniform(3, 15)) for _ in range(4)]
    grey = 110 + 40 * waves[0] + 50 * (x + 2 * y > width) + random.normal(0, 3, (height, width))
    return np.stack([grey + 15 * wave for wave in waves[1:]], -1).clip(0, 255).astype(np.uint8)


def pillow_jpeg(pixels, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", **options)
    return file.getvalue()


def segment(marker, payload):
    return bytes([0xFF, marker]) + (len(payload) + 2).to_bytes(2, "big") + bytes(payload)


@dataclass
class Style:
    sampling: tuple = ((2, 2), (1, 1), (1, 1))  # (vertical, horizontal)
    height: int = 21
    width: int = 37
    precision: int = 8
    progressive: bool = False
    interleaved: bool = True
    restart_interval: int = 0
    wide_steps: bool = False
    density: float = 0.1
    oddness: float = 0.0  # The chance of an unusual choice wherever there is one.


def write_jpeg(style, seed):
    """The file, each component's blocks as far as every scan covers them, and each one's steps."""
    return Writer(style, np.random.default_rng(seed)).write()


class Writer:
    def __init__(self, style, random):
        self.style, self.random = style, random
        self.tall, self.wide = np.max(style.sampling, axis=0).tolist()
        self.units = -(-style.height // (8 * self.tall)), -(-style.width // (8 * self.wide))
        self.planes = [self._blocks(self.units[0] * v, self.units[1] * h) for v, h in style.sampling]

    def _blocks(self, rows, columns):
        shape, random = (rows, columns, 64), self.random
        values = random.integers(-7, 8, shape) * (1 << random.integers(0, self.style.precision, shape)) >> 1
        busy = random.random((rows, columns, 1)) < 0.6
        return values * ((random.random(shape) < self.style.density) & busy | (np.arange(64) == 0))

    def _odd(self):
        return self.random.random() < self.style.oddness

    def _extent(self, plane):
        v, h = self.style.sampling[plane]
        return -(-self.style.height * v // (8 * self.tall)), -(-self.style.width * h // (8 * self.wide))

    def write(self):
        style, count = self.style, len(self.planes)
        steps = self.random.integers(1, 3000 if style.wide_steps else 256, (count, 64))
        file = bytearray(b"\xff\xd8")
        for number in self.random.permutation(count).tolist():
            table = steps[number].astype(">u2" if style.wide_steps else "u1").tobytes()
            file += b"\xff" * self._odd() + segment(0xDB, bytes([16 * style.wide_steps + number]) + table)
        frame = [style.precision, *divmod(style.height, 256), *divmod(style.width, 256), count]
        frame += [byte for number, (v, h) in enumerate(style.sampling) for byte in (number + 1, 16 * h + v, number)]
        file += segment(0xC2 if style.progressive else 0xC1, frame)
        if style.restart_interval:
            file += segment(0xDD, divmod(style.restart_interval, 256))
        for scan in self._script():
            file += self._scan(*scan)
        covered = [plane[: self._extent(n)[0], : self._extent(n)[1]] for n, plane in enumerate(self.planes)]
        return bytes(file + b"\xff\xd9"), covered, steps

    def _script(self):
        everyone = list(range(len(self.planes)))
        groups = [everyone] if self.style.interleaved else [[plane] for plane in everyone]
        if not self.style.progressive:
            return [(group, 0, 63, 0, 0) for group in groups]
        cut, script = int(self.random.integers(1, 63)), []
        bands = [(group, 0, 0) for group in groups] + [([n], *b) for n in everyone for b in ((1, cut), (cut + 1, 63))]
        for band in bands:
            shift = int(self.random.integers(3))
            script += [(*band, 0, shift), *((*band, low + 1, low) for low in reversed(range(shift)))]
        return script

    def _scan(self, members, first, last, high, low):
        if len(members) == 1:
            units = [[(members[0], *at)] for at in np.ndindex(self._extent(members[0]))]
        else:
            places = [(n, v, h, *at) for n in members for v, h in [self.style.sampling[n]] for at in np.ndindex(v, h)]
            units = [[(n, y * v + dy, x * h + dx) for n, v, h, dy, dx in places] for y, x in np.ndindex(self.units)]
        interval = self.style.restart_interval or len(units)
        pieces = [
            self._tokens(units[at : at + interval], first, last, high, low) for at in range(0, len(units), interval)
        ]
        header, codes = b"", {}
        for kind in (0, 1):
            used = sorted(
                {token[1] for piece in pieces for token in piece if isinstance(token, tuple) and token[0] == kind}
            )
            lengths = np.sort(self.random.choice([8, 9, 13, 16], len(used))).tolist()
            symbols, code = self.random.permutation(used).tolist(), 0
            for symbol, length in zip(symbols, lengths, strict=True):
                codes[kind, symbol] = f"{code >> 16 - length:0{length}b}"
                code += 1 << 16 - length
            header += segment(0xC4, [16 * kind + 2, *map(lengths.count, range(1, 17)), *symbols]) if used else b""
        entries = [byte for plane in members for byte in (plane + 1, 0x22)]
        data = header + segment(0xDA, [len(members), *entries, first, last, 16 * high + low])
        for number, piece in enumerate(pieces):
            bits = "".join(codes.get(token, token) for token in piece)
            bits += "".join("0" if self._odd() else "1" for _ in range(-len(bits) % 8))
            data += int(bits, 2).to_bytes(len(bits) // 8, "big").replace(b"\xff", b"\xff\0") + b"\xff" * self._odd()
            data += bytes([0xFF, 0xD0 + number % 8]) if number + 1 < len(pieces) else b""
        return data

    def _tokens(self, units, first, last, high, low):
        """Strings of bits, and (0 for DC or 1 for AC, symbol) pairs."""
        tokens, previous, run = [], {}, []
        for plane, y, x in (block for unit in units for block in unit):
            block = self.planes[plane][y, x].tolist()
            if first == 0:
                value = block[0] >> low
                tokens += [str(value & 1)] if high else _coded(0, 0, value - previous.get(plane, 0))
                previous[plane] = value
            if last > 0:
                band = [(abs(value) >> low) * (1 if value > 0 else -1) for value in block[max(first, 1) : last + 1]]
                own, corrections = self._band(band, high > 0)
                if own or self._odd():
                    tokens += _ended(run)
                tokens += own
                run += [] if corrections is None else [corrections]
                if not self.style.progressive:
                    tokens += _ended(run)
        return tokens + _ended(run)

    def _band(self, band, refining):
        """The block's tokens, and its correction bits after them if it needs an end of band."""
        fresh = [at for at, value in enumerate(band) if (abs(value) == 1 if refining else value)]
        tokens, corrections, zeros, covered = [], "", 0, 0
        for at, value in enumerate(band):
            if at in fresh:
                tokens += [*_coded(1, zeros, value), corrections]
            elif value:
                corrections += str(abs(value) & 1)
                continue
            elif (zeros := zeros + 1) == 16 and (at < max(fresh, default=0) or self._odd()):
                tokens += [(1, 0xF0), corrections]
            else:
                continue
            corrections, zeros, covered = "", 0, at + 1
        return tokens, corrections if covered < len(band) else None


def _coded(kind, zeros, value):
    size = abs(value).bit_length()
    return [(kind, 16 * zeros + size), f"{value if value > 0 else value + (1 << size) - 1:0{size}b}" if size else ""]


def _ended(run):
    tokens = [(1, 16 * (len(run).bit_length() - 1)), f"{len(run):b}"[1:], *run] if run else []
    run.clear()
    return tokens
