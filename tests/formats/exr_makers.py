"""OpenEXR files, from its own library where that can write them."""

import struct
import tempfile
from pathlib import Path

import numpy as np
import OpenEXR

from pixfold.formats.codes import piz
from tests.formats.checks import round_trip, steps_of


def part(channels, compression="NO", tile=None, name="", **attributes):
    header = {"compression": getattr(OpenEXR, f"{compression}_COMPRESSION"), "type": OpenEXR.scanlineimage}
    if tile:
        (tiles := OpenEXR.TileDescription()).ySize, tiles.xSize = tile
        header |= {"type": OpenEXR.tiledimage, "tiles": tiles}
    return OpenEXR.Part(header | attributes, {key: np.ascontiguousarray(one) for key, one in channels.items()}, name)


def exr(*parts):
    with tempfile.TemporaryDirectory() as folder:
        OpenEXR.File(list(parts)).write(str(path := Path(folder, "a.exr")))
        return path.read_bytes()


def read_exr(data):
    """The pictures by name."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.exr")).write_bytes(data)
        parts = OpenEXR.File(str(path)).parts
        return {
            f"{one.name()}/" * (len(parts) > 1) + name: item.pixels
            for one in parts
            for name, item in one.channels.items()
        }


def with_levels(levels, mode):
    """One channel in tiles of 4 x 4, not compressed. `levels` has an array for each pair of numbers, in their order."""
    data = exr(part({"Y": levels[0, 0]}, tile=(4, 4)))
    tiles = b"tiledesc\0" + struct.pack("<3I", 9, 4, 4)
    head = data[: data.index(b"tiledimage\0") + 11].replace(tiles + b"\0", tiles + bytes([mode]))
    blocks = [
        struct.pack("<5i", left // 4, top // 4, *numbers, (tile := array[top : top + 4, left : left + 4]).nbytes)
        + tile.tobytes()
        for numbers, array in levels.items()
        for top in range(0, array.shape[0], 4)
        for left in range(0, array.shape[1], 4)
    ]
    offsets = len(head) + 8 * len(blocks) + np.cumsum([0, *map(len, blocks[:-1])])
    return head + offsets.astype("<u8").tobytes() + b"".join(blocks)


def other_piz(array, choices, swapped=False):
    """One block, as another build would write it. If `swapped`, two of its symbols have each other's code lengths."""
    data = exr(part({"Y": array}, "PIZ"))
    step = next(step for step in steps_of(round_trip(data).recipe) if isinstance(step, piz.Piz))
    if swapped:
        _, words = piz._transformed([array])
        lengths = (all_lengths := piz._lengths(piz._weights(words), choices.by_symbol))[all_lengths > 0]
        other = np.flatnonzero(lengths != lengths[0])[0]
        choices = choices._replace(corrections=bytes([miss := lengths[0] ^ lengths[other], *[0] * (other - 1), miss]))
    old, new = (b"".join(piz.Piz(step.source, own).join()) for own in (step.choices, (choices,)))
    return data[: -len(old) - 4] + struct.pack("<i", len(new)) + new
