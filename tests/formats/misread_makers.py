"""Files of the kinds whose samples are easy to get wrong."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import tifffile

from tests.formats.checks import noise
from tests.formats.code_makers import lossless_jpeg, segment
from tests.formats.makers import pages_tiff, tiff
from tests.formats.pdf_makers import image, pdf


def camera_raw(maker, model, shape, bits, blocks, tile=0, order="<"):
    """One directory with a mosaic: uncompressed in one strip, or in lossless JPEG tiles."""
    starts = np.cumsum([16, *map(len, blocks)]).tolist()
    tags = {254: [0], 256: [shape[1]], 257: [shape[0]], 258: [bits], 259: [7 if tile else 1], 262: [32803], 277: [1]}
    places = {324: starts[:-1], 325: list(map(len, blocks)), 322: [tile], 323: [tile]}
    tags |= places if tile else {273: starts[:1], 278: [shape[0]], 279: [len(blocks[0])]}
    body, entries = bytearray(bytes(16) + b"".join(blocks)), b""
    for tag, value in sorted((tags | {271: maker.encode() + b"\0", 272: model.encode() + b"\0"}).items()):
        stored = value if isinstance(value, bytes) else struct.pack(f"{order}{len(value)}I", *value)
        body += bytes(len(body) % 2)
        entries += struct.pack(order + "HHI", tag, 2 if isinstance(value, bytes) else 4, len(value))
        entries += stored.ljust(4, b"\0") if len(stored) <= 4 else struct.pack(order + "I", len(body))
        body += stored
    body += bytes(len(body) % 2)
    body[:8] = struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", 42, len(body))
    return bytes(body) + struct.pack(order + "H", len(entries) // 12) + entries + bytes(4)


def in_words(sensor, bits=14, maker="SONY", model="ILCE-7RM2", order="<"):
    return camera_raw(maker, model, sensor.shape, bits, [sensor.astype(order + "u2").tobytes()], order=order)


def sony_lossless(sensor, tile):
    """Each pixel of a tile's JPEG is a square of four samples."""
    rows, columns = sensor.shape
    squares = sensor.reshape(rows // tile, tile // 2, 2, columns // tile, tile // 2, 2).transpose(0, 3, 1, 4, 2, 5)
    tables = [bytes([0, 0, 0, 0, 17, *[0] * 11, *range(17)])] * 4
    streams = [lossless_jpeg(frame, 14, tables=tables) for frame in squares.reshape(-1, tile // 2, tile // 2, 4)]
    streams = [stream.replace(segment(0xDD, bytes(2)), b"") for stream in streams]  # LibRaw fails on an interval of 0.
    return camera_raw("SONY", "ILCE-7M4", sensor.shape, 14, streams, tile)


def predicted_pdf(array, columns=None, colours=1, predictor=12):
    """An image under a predictor whose rows have so many `columns` of so many `colours`."""
    columns = columns or array[0].size
    rows = array.reshape(-1, columns, colours)
    if predictor == 2:
        data = np.diff(rows, axis=1, prepend=np.uint8(0))
    else:
        data = np.insert(np.diff(rows, axis=0, prepend=np.uint8(0)).reshape(len(rows), -1), 0, 2, axis=1)
    settings = f"/Filter/FlateDecode/DecodeParms<</Predictor {predictor}/Columns {columns}/Colors {colours}>>"
    return pdf(image(array, zlib.compress(data.tobytes()), settings))


PATCHES = [noise(seed, shape, below=4) for seed, shape in enumerate([(8, 9), (3, 4), (3, 4), (8, 9), (3, 4)])]


def patchy_gif():
    """The frames of PATCHES, each with a palette of its own."""
    data = b"GIF89a" + struct.pack("<HH3x", 9, 8)
    for number, frame in enumerate(PATCHES):
        whole = bytes(imagecodecs.gif_encode(frame))
        start = whole.index(b",\0\0\0\0" + struct.pack("<HH", *frame.shape[::-1]))
        own = 3 << (whole[start + 9] & 7) + 1 if whole[start + 9] & 0x80 else 0
        data += whole[start : start + 9] + b"\x81" + noise(number, 12).tobytes() + whole[start + 10 + own : -1]
    return data + b";"


def retagged(data, page, **values):
    with tifffile.TiffFile(file := io.BytesIO(data)) as opened:
        for name, value in values.items():
            opened.pages[page].tags[name].overwrite(value)
    return file.getvalue()


def sparse_tiff(array, nodata):
    """A row of tiles of 16 x 16, without the second."""
    tiles = (None if number == 1 else tile for number, tile in enumerate(np.hsplit(array, array.shape[1] // 16)))
    return tiff(tiles, shape=array.shape, dtype=array.dtype, tile=(16, 16), extratags=[(42113, "s", 0, nodata)])


def ome_without_a_plane(planes, missing=2, pages=None):
    """Two channels at two depths. The TiffData elements name all planes but one, and the file has so many `pages`."""
    present = [number for number in range(4) if number != missing]
    named = "".join(
        f'<TiffData IFD="{at}" FirstZ="{n // 2}" FirstC="{n % 2}" PlaneCount="1"/>' for at, n in enumerate(present)
    )
    sizes = f'SizeX="{planes.shape[2]}" SizeY="{planes.shape[1]}" SizeC="2" SizeZ="2" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" {sizes}>{named}</Pixels>'
    xml = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    xml += f'<Image ID="Image:0" Name="cells">{pixels}</Image></OME>'
    return pages_tiff(*((planes[n], {"description": xml} if n == present[0] else {}) for n in present[:pages]))
