"""The writer's free choice of tile sizes. The header records them, so a reader never runs this and it may change."""

import math
from typing import Any

import numpy as np

from pixfold.codecs.registry import FAMILIES
from pixfold.container.chunks import Chunks, sample_tile, unit_tile
from pixfold.container.dtypes import as_bits, number_dtype
from pixfold.container.layouts import MAX_TILE_NUMBERS, CoefficientLayout, Layout, SampleLayout, TileGrid
from pixfold.parts import Coefficients, Part, Samples

# Adaptive codecs learn afresh in each tile, so tiles are large; a Full HD picture is one.
TILE_PIXELS = 2_200_000
TILE_SAMPLES = 9_000_000
TILE_BLOCKS = 150_000
_PLANES_TOGETHER = 16  # Rows and columns give way until a tile has room for this many planes of a stack.
_MCU = 16  # Tiles of a decoded JPEG should not cut through its blocks.
_PIXELS_APART = 16_384  # A smaller plane is not worth the few bytes that frame a tile.

# For a codec with `small_tiles`, and for one that `draws`: a drawing repeats itself from afar.
SMALL_TILE_PIXELS = 450_000  # Of all its slices together.
DRAWN_TILE_PIXELS = 4_100_000  # Of one slice.
_BAND_ROWS = 32  # Are coded side by side, so a part of a band takes as long as a whole one.
_DRAWN_SHARE = 0.75  # Of pixels that equal their left neighbour.
_PROBED_ROWS, _PROBED_COLUMNS = 16, 4096


def _even_piece(length: int, most: int) -> int:
    """The size of the fewest equal pieces of at most `most` that cover `length`."""
    return max(1, -(-length // max(1, -(-length // max(1, most)))))


def _rectangle(rows: int, columns: int, area: int) -> tuple[int, int]:
    """Equal, roughly square tiles of at most `area`."""
    rows, columns, area = max(rows, 1), max(columns, 1), max(area, 1)
    width = _even_piece(columns, max(area // rows, math.isqrt(2 * area)))
    return _even_piece(rows, area // width), width


def _usual_tile(part: Samples, small: bool, draws: bool) -> tuple[int, ...]:
    shape, dtype = part.array.shape, part.array.dtype
    lengths = dict(zip(part.axes, shape, strict=True))
    channels, rows, columns = (max(1, lengths.get(letter, 1)) for letter in "CYX")
    drawn = draws and rows * columns > (SMALL_TILE_PIXELS if small else TILE_PIXELS) and _looks_drawn(part)
    room = MAX_TILE_NUMBERS if drawn else TILE_SAMPLES
    room //= max(1, dtype.itemsize // max(2, min(number_dtype(dtype).itemsize, 2)))
    room = min(room, MAX_TILE_NUMBERS // dtype.itemsize)
    pixels = DRAWN_TILE_PIXELS if drawn else SMALL_TILE_PIXELS if small else TILE_PIXELS
    planes = channels if small else max(1, math.prod(shape) // (rows * columns))
    sides = _rectangle(rows, columns, min(pixels, room // min(planes, _PLANES_TOGETHER)))
    if small and not drawn and _BAND_ROWS < sides[0] < rows:
        sides = sides[0] + -sides[0] % _BAND_ROWS, sides[1]
    if not drawn and dtype == np.uint8 and min(sides) > 8 * _MCU:
        sides = min(rows, sides[0] + -sides[0] % _MCU), min(columns, sides[1] + -sides[1] % _MCU)
    room //= math.prod(sides)
    if small:
        room = min(room, channels * (1 if drawn else max(1, pixels // math.prod(sides))))
    tile = [0] * len(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: (part.axes[axis] != "C", -axis)):
        if part.axes[axis] in "YX":
            tile[axis] = sides["YX".index(part.axes[axis])]
        else:
            tile[axis] = _even_piece(shape[axis], room)
            room //= tile[axis]
    return tuple(tile)


def _looks_drawn(part: Samples) -> bool:
    """Whether most pixels equal their left neighbour, in a few rows of the middle slice."""
    if not part.array.size or "X" not in part.axes:
        return False
    lengths = dict(zip(part.axes, part.array.shape, strict=True))
    step, margin = -(-lengths.get("Y", 1) // _PROBED_ROWS), max(0, lengths["X"] - _PROBED_COLUMNS) // 2
    spans = {"C": slice(_PLANES_TOGETHER), "Y": slice(step // 2, None, step), "X": slice(margin, lengths["X"] - margin)}
    index = tuple(spans.get(letter, length // 2) for letter, length in zip(part.axes, part.array.shape, strict=True))
    kept = [letter for letter in part.axes if letter in spans]
    probe = np.moveaxis(as_bits(part.array[index]), kept.index("X"), 0)
    kept.remove("X")
    equal = (probe[1:] == probe[:-1]).all(axis=(1 + kept.index("C"), -1) if "C" in kept else -1)
    return bool(np.count_nonzero(equal) > _DRAWN_SHARE * equal.size)


def sample_layout(part: Samples, codec: Any = None, chunks: Chunks | None = None) -> SampleLayout:
    """The layout that the writer gives an array."""
    asked = None if chunks is None else sample_tile(part, chunks)
    family = FAMILIES["plain" if codec is None else codec.family]
    tile = _usual_tile(part, family.small_tiles, family.draws) if asked is None else asked
    if asked is None and family.planes_apart:
        plane = tuple(length if letter in "YX" else 1 for letter, length in zip(part.axes, tile, strict=True))
        tile = plane if math.prod(plane) >= _PIXELS_APART else tile
    return SampleLayout(TileGrid(part.array.shape, tile), part.array.dtype, part.axes)


def coefficient_layout(part: Coefficients, chunks: Chunks | None = None) -> CoefficientLayout:
    """The layout that the writer gives a frame."""
    sampling = tuple((component.vertical, component.horizontal) for component in part.components)
    usual = _rectangle(*part.units, TILE_BLOCKS // sum(map(math.prod, sampling)))
    return CoefficientLayout(TileGrid(part.units, usual if chunks is None else unit_tile(part, chunks)), sampling)


def layout_of(part: Part, codec: Any = None, chunks: Chunks | None = None) -> Layout:
    """The layout that the writer gives a part, for this codec and with these chunks."""
    return sample_layout(part, codec, chunks) if isinstance(part, Samples) else coefficient_layout(part, chunks)
