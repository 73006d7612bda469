"""Plain writers, from the specifications, for the files that libraries will not write."""

import io
import struct
import zlib

import numpy as np
import pydicom
import tifffile
from PIL import Image

ADAM7 = [(0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2), (0, 2, 1, 2), (1, 2, 0, 1)]


def pillow(picture, kind, **options):
    written = io.BytesIO()
    (Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture).save(written, kind, **options)
    return written.getvalue()


def tiff(*pages, file_options=None, **options):
    written = io.BytesIO()
    with tifffile.TiffWriter(written, **(file_options or {})) as writer:
        for page in pages:
            writer.write(page, **options)
    return written.getvalue()


def pages_tiff(*pages, **file_options):
    """Each page is an array and tifffile's options for it. No metadata says which belong together."""
    written = io.BytesIO()
    with tifffile.TiffWriter(written, **file_options) as writer:
        for array, options in pages:
            writer.write(array, **{"metadata": None} | options)
    return written.getvalue()


def npy(array, version=None):
    written = io.BytesIO()
    np.lib.format.write_array(written, array, version)
    return written.getvalue()


def packed(row, depth, filler="0"):
    bits = "".join(format(sample, f"0{depth}b") for sample in row.ravel().tolist())
    bits += filler * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8, "big")


def chunk(kind, data=b""):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png_rows(array, depth, interlaced=False, seed=0, filler="0"):
    """The plain data of a PNG, with a random filter on each row."""
    random, plain = np.random.default_rng(seed), bytearray()
    step = max(1, depth * (array.shape[2] if array.ndim == 3 else 1) // 8)
    for top, down, left, across in ADAM7 if interlaced else [(0, 1, 0, 1)]:
        rows = [bytes(step) + packed(row, depth, filler) for row in array[top::down, left::across] if row.size]
        for above, row in zip([None, *rows], rows, strict=False):
            above, kind = above or bytes(len(row)), int(random.integers(5))
            plain.append(kind)
            for x in range(step, len(row)):
                a, b, c = row[x - step], above[x], above[x - step]
                paeth = min((a, b, c), key=lambda value, guess=a + b - c: abs(guess - value))
                plain.append((row[x] - (0, a, b, (a + b) // 2, paeth)[kind]) % 256)
    return bytes(plain)


def png(height, width, depth, colour_type, *chunks, interlaced=False):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, interlaced))
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + chunk(b"IEND")


def fits_unit(array, first=True, **cards):
    bits = array.itemsize * (-8 if array.dtype.kind == "f" else 8)
    sides = {f"NAXIS{axis}": side for axis, side in enumerate(array.shape[::-1], 1)}
    start = {"SIMPLE": "T"} if first else {"XTENSION": "'IMAGE   '"}
    cards = start | {"BITPIX": bits, "NAXIS": array.ndim} | sides | cards
    header = "".join(f"{key:8}= {value:>20} / a comment".ljust(80) for key, value in cards.items()) + "END"
    data = array.astype(array.dtype.newbyteorder(">")).tobytes()
    return (header + " " * (-len(header) % 2880)).encode() + data + bytes(-len(data) % 2880)


def dicom(words, syntax=pydicom.uid.ExplicitVRLittleEndian, data=None, vr=None, **tags):
    """`words` has frames, rows, columns and channels."""
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.SecondaryCaptureImageStorage, "1.2.3"
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = words.shape
    dataset.BitsAllocated = dataset.BitsStored = 8 * words.itemsize
    dataset.PixelRepresentation, dataset.PlanarConfiguration = int(words.dtype.kind == "i"), 0
    dataset.PhotometricInterpretation = "RGB" if words.shape[3] == 3 else "MONOCHROME2"
    dataset.update(tags)
    dataset.HighBit = tags.get("HighBit", dataset.BitsStored - 1)
    stored = words.transpose(0, 3, 1, 2) if dataset.PlanarConfiguration else words
    order = "<" if syntax.is_little_endian else ">"
    vr = vr or ("OB" if data or (order == ">" and words.itemsize == 1) else "OW")
    dataset.add_new("PixelData", vr, data or stored.astype(words.dtype.newbyteorder(order)).tobytes())
    written = io.BytesIO()
    pydicom.dcmwrite(written, dataset, enforce_file_format=True)
    return written.getvalue()


def late_runs_tiff(array, shortest=2):
    """PackBits from a writer whose literals take the first byte of a run that has at least `shortest`."""
    plain, packets = array.tobytes(), b""
    while plain:
        run = len(plain[:128]) - len(plain[:128].lstrip(plain[:1]))
        starts = (at for at in range(1, 128) if plain[at : at + shortest] == plain[at : at + 1] * shortest)
        length = run if run > 1 else min(len(plain), next(starts, 127) + 1)
        packets += bytes([257 - run]) + plain[:1] if run > 1 else bytes([length - 1]) + plain[:length]
        plain = plain[length:]
    return tiff(iter([packets]), shape=array.shape, dtype="u1", compression="packbits", rowsperstrip=len(array))


def bmp(rows, width, bits, top_down=False, table=b"", masks=(), filler=b"\0"):
    """`rows` has the bytes of each row, from the top."""
    body = b"".join(row + filler * (-len(row) % 4) for row in (rows if top_down else rows[::-1]))
    size = 108 if len(masks) == 4 else 40
    header = struct.pack("<IiiHHI20x", size, width, len(rows) * (-1 if top_down else 1), 1, bits, 3 if masks else 0)
    header = (header + struct.pack(f"<{len(masks)}I", *masks)).ljust(size, b"\0") + table
    return b"BM" + struct.pack("<I4xI", 14 + len(header) + len(body), 14 + len(header)) + header + body


def tga(shape, bits, pixels, kind, flags=0):
    return struct.pack("<2xB9xHHBB", kind, *shape[::-1], bits, flags) + pixels


def wayward_packets(pixels, across_rows=True):
    """TGA's packets, of lengths chosen at random. Rows have 11 pixels."""
    random, at, packets = np.random.default_rng(0), 0, b""
    while at < len(pixels):
        own = pixels[at : at + min(random.integers(1, 9), 99 if across_rows else 11 - at % 11)]
        run = (own == own[0]).all() and random.random() < 0.8
        packets, at = packets + bytes([len(own) - 1 + 128 * run]) + own[: 1 if run else None].tobytes(), at + len(own)
    return packets


class Bits:
    """Lowest bit first, as in deflate and GIF."""

    def __init__(self):
        self.value = self.count = 0

    def put(self, value, count):
        self.value |= (int(value) & (1 << int(count)) - 1) << self.count
        self.count += int(count)

    def code(self, text):
        self.put(int(text[::-1], 2), len(text))

    def bytes(self):
        return self.value.to_bytes(-(-self.count // 8), "little")


def wayward_gif(indices, code_size, seed):
    """A GIF whose writer clears its table at random, often stops short of the longest string, and varies its blocks."""
    random, plain, bits, clear = np.random.default_rng(seed), indices.tobytes(), Bits(), 1 << code_size
    table, position = [], 0

    def put(code):
        bits.put(code, min(12, (clear + 1 + len(table)).bit_length()))

    while position < len(plain):
        if random.random() < 0.02:
            put(clear)
            table = []
        fitting = [(clear + 2 + n, s) for n, s in enumerate(table[: 4094 - clear]) if plain.startswith(s, position)]
        code, string = [(plain[position], plain[position : position + 1]), *fitting][random.integers(1 + len(fitting))]
        put(code)
        table.append(plain[position : position + len(string) + 1])
        position += len(string)
    if seed % 2:
        put(clear + 1)
    stream, blocks = bits.bytes() + bytes(seed % 3), b""
    while stream:
        size = min(len(stream), int(random.integers(1, 256)))
        blocks, stream = blocks + bytes([size]) + stream[:size], stream[size:]
    size = struct.pack("<HH", *indices.shape[::-1])
    screen = b"GIF89a" + size + bytes([0x80 | code_size - 1, 0, 0]) + random.bytes(3 << code_size)
    return screen + b",\0\0\0\0" + size + bytes([0, code_size]) + blocks + b"\0;"
