"""Writers of lossless JPEG, camera raws, faxes and Rice-coded FITS, with the choices that libraries do not offer."""

import io
import struct

import imagecodecs
import numpy as np
from PIL import Image

from tests.formats.makers import pillow, tiff

FIVE_BITS = bytes([0, 0, 0, 0, 17, *[0] * 11, *range(17)])
LONG_CODES = bytes([0, 2, *[1] * 13, 2, *range(17)])
TWICE_LISTED = bytes([0, 0, 0, 0, 19, *[0] * 11, 0, 1, *range(17)])
END_OF_LINE = "000000000001"


def segment(marker, payload):
    return bytes([0xFF, marker]) + struct.pack(">H", len(payload) + 2) + payload


def to_bytes(bits, filler="0"):
    bits += filler * (-len(bits) % 8)
    return int(bits or "0", 2).to_bytes(len(bits) // 8, "big")


def huffman_words(table):
    """A category that is listed twice gets its last code."""
    words, code, categories = {}, 0, iter(table[16:])
    for length, count in enumerate(table[:16], 1):
        for _ in range(count):
            words[next(categories)], code = format(code, f"0{length}b"), code + 1
        code *= 2
    return words


def interval_bits(rows, first, predictor, words, bits_after_16):
    bits = ""
    for y, x, component in np.ndindex(rows.shape):
        a, b, c = (int(rows[y - up, x - left, component]) for up, left in ((0, x > 0), (y > 0, 0), (y > 0, x > 0)))
        guesses = [a, b, c, a + b - c, a + (b - c >> 1), b + (a - c >> 1), a + b >> 1]
        guess = guesses[predictor - 1] if x and y else a if x else b if y else first
        difference = (int(rows[y, x, component]) - guess + 32768) % 65536 - 32768
        size = abs(difference).bit_length()
        bits += words[component][size]
        if 0 < size < 16 + bits_after_16:
            bits += format((difference - (difference < 0)) % (1 << size), f"0{size}b")
    return bits


def lossless_jpeg(
    array, precision, predictor=1, shift=0, restart_rows=0, filler="1", fill=0, scans=None, tables=None, old=False
):
    """T.81 annex H. `fill` bytes precede each restart marker, and an `old` writer puts bits after category 16."""
    array = np.atleast_3d(array) >> shift
    rows, columns, channels = array.shape
    tables = tables or [LONG_CODES, FIVE_BITS]
    components = b"".join(bytes([number + 1, 0x11, 0]) for number in range(channels))
    data = b"\xff\xd8" + segment(0xC3, struct.pack(">BHHB", precision, rows, columns, channels) + components)
    data += segment(0xC4, b"".join(bytes([slot]) + table for slot, table in enumerate(tables)))
    data += segment(0xDD, struct.pack(">H", restart_rows * columns))
    for scan in scans or [list(range(channels))]:
        selectors = b"".join(bytes([number + 1, number % len(tables) << 4]) for number in scan)
        data += segment(0xDA, bytes([len(scan)]) + selectors + bytes([predictor, 0, shift]))
        words = [huffman_words(tables[number % len(tables)]) for number in scan]
        for number, top in enumerate(range(0, rows, restart_rows or rows)):
            interval = array[top : top + (restart_rows or rows), :, scan]
            data += b"\xff" * fill + bytes([0xFF, 0xD0 + (number - 1) % 8]) if number else b""
            bits = interval_bits(interval, 1 << precision - shift - 1, predictor, words, old)
            data += to_bytes(bits, filler).replace(b"\xff", b"\xff\0")
    return data + b"\xff\xd9"


def jpeg_ls(planes, restart_rows=0, presets=b""):
    """A scan for each plane, and restart intervals, put together from what CharLS writes of each piece."""
    pieces = [
        [
            bytes(imagecodecs.jpegls_encode(np.ascontiguousarray(plane[top : top + (restart_rows or len(plane))])))
            for top in range(0, len(plane), restart_rows or len(plane))
        ]
        for plane in planes
    ]
    components = b"".join(bytes([number + 1, 0x11, 0]) for number in range(len(planes)))
    frame = struct.pack(">BHHB", 8 * planes.itemsize, *planes.shape[1:], len(planes)) + components
    data = b"\xff\xd8" + segment(0xF7, frame) + presets + segment(0xDD, struct.pack(">H", restart_rows))
    for number, intervals in enumerate(pieces):
        data += segment(0xDA, bytes([1, number + 1, 0, 0, 0, 0]))
        for count, piece in enumerate(intervals):
            data += bytes([0xFF, 0xD0 + (count - 1) % 8]) if count else b""
            data += piece[piece.index(b"\xff\xda") + 10 : piece.rindex(b"\xff\xd9")]
    return data + b"\xff\xd9"


def tiff_of(*pages, start=b""):
    """A TIFF of pages that are each their tags and their one strip. `start` follows the file's header."""
    data, link = bytearray(b"II*\0\0\0\0\0" + start), 4
    for tags, strip in pages:
        tags, entries = tags | {273: len(data), 279: len(strip)}, b""
        data += strip + bytes(len(strip) % 2)
        for tag, value in sorted(tags.items()):
            if isinstance(value, tuple) and len(value) == 2:
                entries += struct.pack("<HHIHH", tag, 3, 2, *value)
            elif isinstance(value, tuple):
                entries += struct.pack("<HHII", tag, 3, len(value), len(data))
                data += struct.pack(f"<{len(value)}H", *value)
            else:
                entries += struct.pack("<HHII", tag, 4, 1, value)
        struct.pack_into("<I", data, link, len(data))
        data += struct.pack("<H", len(tags)) + entries + bytes(4)
        link = len(data) - 4
    return bytes(data)


def cr2(sensor, slices, *other_pages, components=2, rows=None):
    """`slices` has the number of slices before the last, their width, and the last one's width."""
    cut = np.split(sensor, [slices[1] * (number + 1) for number in range(slices[0])], axis=1)
    frame = np.concatenate([piece.ravel() for piece in cut]).reshape(rows or len(sensor), -1, components)
    return tiff_of(*other_pages, ({259: 6, 50752: slices}, lossless_jpeg(frame, 14)), start=b"CR\2\0\0\0\0\0")


def dng(sensor, tile, components=2, **options):
    """Each tile's rows are a lossless JPEG in which neighbouring samples pose as components."""
    padded = np.pad(sensor, [(0, -side % length) for side, length in zip(sensor.shape, tile, strict=True)], "edge")
    tiles = [
        piece.reshape(tile[0], -1, components)
        for band in np.split(padded, len(padded) // tile[0])
        for piece in np.split(band, padded.shape[1] // tile[1], axis=1)
    ]
    streams = (bytes(imagecodecs.jpeg8_encode(one.copy(), lossless=True, bitspersample=14)) for one in tiles)
    settings = {"photometric": "cfa", "extratags": [(50706, "B", 4, b"\1\4\0\0")], "compression": "jpeg"}
    return tiff(streams, shape=sensor.shape, dtype="u2", tile=tile, **settings, **options)


def fax_tiff(page, compression, tags=None):
    """What libtiff writes of an array of booleans."""
    return pillow(Image.fromarray(page), "TIFF", compression=compression, tiffinfo=tags or {})


def fax_of(bits, shape, compression, tags=None):
    """A TIFF whose strip is this text of zeros and ones."""
    return tiff_of(({256: shape[1], 257: shape[0], 258: 1, 259: compression, 262: 1} | (tags or {}), to_bytes(bits)))


def rice_fits(array, primary=None, **options):
    from astropy.io import fits

    written = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(primary), fits.CompImageHDU(array, **options)]).writeto(written)
    return written.getvalue()


def rice_of(streams, shape, bits=16, word_bytes=2, block=32, order=None):
    """A FITS file with these streams as its rows. They lie in the heap in `order`."""
    heap, places = b"", {}
    for number in order or range(len(streams)):
        places[number], heap = (len(streams[number]), len(heap)), heap + streams[number]
    table = b"".join(struct.pack(">ii", *places[number]) for number in range(len(streams)))
    cards = {"XTENSION": "'BINTABLE'", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 8, "NAXIS2": len(streams)}
    cards |= {"PCOUNT": len(heap), "GCOUNT": 1, "TFIELDS": 1, "TTYPE1": "'COMPRESSED_DATA'", "TFORM1": "'1PB'"}
    cards |= {"ZIMAGE": "T", "ZBITPIX": bits, "ZNAXIS": 2, "ZNAXIS1": shape[1], "ZNAXIS2": shape[0]}
    cards |= {"ZTILE1": shape[1], "ZTILE2": 1, "ZCMPTYPE": "'RICE_1'", "ZNAME1": "'BLOCKSIZE'", "ZVAL1": block}
    cards |= {"ZNAME2": "'BYTEPIX'", "ZVAL2": word_bytes}

    def header(cards):
        lines = (f"{key:8}= {value:{'<' if str(value)[0] == chr(39) else '>'}20}" for key, value in cards.items())
        return ("".join(line.ljust(80) for line in lines) + "END").ljust(2880).encode()

    body = table + heap
    return header({"SIMPLE": "T", "BITPIX": 8, "NAXIS": 0}) + header(cards) + body + bytes(-len(body) % 2880)


def rough(seed, shape, bits):
    """Flat stretches, small steps and leaps over the whole range, so that every kind of code word occurs."""
    random = np.random.default_rng(seed)
    steps = random.integers(-(1 << bits), 1 << bits, shape) >> random.integers(0, 2 * bits, shape)
    steps *= random.random(shape[:2]).reshape(shape[:2] + (1,) * (len(shape) - 2)) < random.choice([0.05, 0.5, 1])
    array = np.cumsum(steps, axis=1) % (1 << bits)
    array[1::3] = array[:-1:3]
    return array.astype("u1" if bits <= 8 else "u2" if bits <= 16 else "u4")


def page(seed, shape):
    """A bilevel page with runs of every length, whose rows often follow the one above."""
    random = np.random.default_rng(seed)
    changes = random.random(shape) < random.choice([0.0002, 0.01, 0.1, 0.5], (shape[0], 1))
    for y in range(1, shape[0]):
        if random.random() < 0.6:
            changes[y] = np.roll(changes[y - 1], random.integers(-4, 5)) & (random.random(shape[1]) < 0.9)
    return np.cumsum(changes, axis=1) % 2 == 1
