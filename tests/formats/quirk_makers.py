"""Files as their writers really save them, whatever the standards say."""

import io
import struct
import zlib

import numpy as np
import tifffile

from pixfold.formats.codes.markers import segments
from tests.formats.makers import pillow, tiff
from tests.formats.misread_makers import retagged


def trimmed_tiff(array, narrow=False, predictor=False):
    """Deflated tiles of 16 x 16 that end at the picture's bottom and, if `narrow`, at its right too."""
    padded = array if narrow else np.pad(array, [(0, 0), (0, -array.shape[1] % 16), (0, 0)][: array.ndim])
    corners = [(top, left) for top in range(0, array.shape[0], 16) for left in range(0, array.shape[1], 16)]
    tiles = (padded[top : top + 16, left : left + 16] for top, left in corners)
    tiles = (np.diff(tile, axis=1, prepend=tile.dtype.type(0)) if predictor else tile for tile in tiles)
    streams = (zlib.compress(tile.tobytes()) for tile in tiles)
    return tiff(streams, shape=array.shape, dtype=array.dtype, tile=(16, 16), compression="zlib", predictor=predictor)


def complex_integers(pairs, **options):
    """The last axis has the real and the imaginary part."""
    words = pairs.view(f"i{2 * pairs.itemsize}")[..., 0]
    data = tiff(words, **{"photometric": "minisblack", "metadata": None} | options)
    bands = tifffile.TiffFile(io.BytesIO(data)).pages[0].samplesperpixel
    return retagged(data, 0, SampleFormat=(5,) * bands)


def old_jpeg_tiff(picture, header="tags", strip_rows=None, subsampling=2):
    """The strips hold only scan data. Their header follows from "tags", or lies "apart" or before the "first"."""
    rows, columns, channels = np.atleast_3d(picture).shape
    strip_rows, sampling = strip_rows or rows, [(1, 1), (2, 1), (2, 2)][subsampling]
    jpegs = [
        pillow(picture[top : top + strip_rows], "JPEG", subsampling=subsampling * (channels > 1))
        for top in range(0, rows, strip_rows)
    ]
    whole = pillow(picture, "JPEG", subsampling=subsampling * (channels > 1))
    found = list(segments(whole, 2))
    head = whole[: found[-1][2]]
    strips = [jpeg[len(head) : -2] for jpeg in jpegs]
    strips[0] = head * (header == "first") + strips[0]
    tables = {(marker, payload[0]): 8 + end - len(payload) + 1 for marker, payload, end in found}
    tags = {
        256: [columns],
        257: [rows],
        258: [8] * channels,
        259: [6],
        262: [6 if channels > 1 else 1],
        277: [channels],
    }
    tags |= {278: [strip_rows], 512: [1], 530: sampling, 279: list(map(len, strips))}
    tags[273] = (8 + len(head) + np.cumsum([0, *tags[279][:-1]])).tolist()
    for tag, marker, kind in ((519, 0xDB, 0), (520, 0xC4, 0), (521, 0xC4, 0x10)) if header == "tags" else ():
        tags[tag] = [tables[marker, kind + bool(number)] for number in range(channels)]
    tags |= {513: [8], 514: [len(head)]} if header == "apart" else {}
    body, entries = bytearray(bytes(8) + head + b"".join(strips)), b""
    for tag, values in sorted(tags.items()):
        body += bytes(len(body) % 2)
        entries += struct.pack("<HHII", tag, 4, len(values), len(body) if values[1:] else values[0])
        body += struct.pack(f"<{len(values)}I", *values)
    return b"II*\0" + struct.pack("<I", len(body)) + body[8:] + struct.pack("<H", len(tags)) + entries + bytes(4)
