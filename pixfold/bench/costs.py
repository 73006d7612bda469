"""Where a codec spends its bits on a picture."""

import contextlib
import io
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.stored import tile_size
from pixfold.container.tiling import coefficient_layout, sample_layout
from pixfold.errors import UnsupportedInputError
from pixfold.extras import import_extra
from pixfold.formats.entries import choose
from pixfold.formats.listing import entries_of_original
from pixfold.limits import DEFAULT_LIMITS
from pixfold.parts import Buffer, Coefficients, Part, Samples


class CostMap(NamedTuple):
    """One codec on one picture."""

    name: str
    bits: np.ndarray  # A pixel, all channels together. For JPEG, one value a block of the finest component.
    stream_bytes: int  # The real length of the streams of the tiles that the picture lies in.


def picture_part(data: Buffer, index: int | str | None) -> Part:
    """What the codec sees of one of a file's pictures."""
    if not (entries := entries_of_original(data, DEFAULT_LIMITS)):
        raise UnsupportedInputError("it has no picture to map")
    entry = entries[choose(entries, index)]
    part = entry.held if isinstance(entry.held, Coefficients) else entry.picture().parts[0]
    if isinstance(part, Samples) and sum(part in other.parts for other in entries) > 1:  # Some pages of a stack.
        part = Samples(entry.picture().array, entry.picture().axes)
    if isinstance(part, Samples) and not part.array.size:
        raise UnsupportedInputError("its picture is empty")
    return part


def cost_map(part: Part, choice: CodecChoice, name: str) -> CostMap:
    """Encode a part, of a stack just the tiles that hold its first slice, and note each pixel's bits."""
    codec = choice.for_parts([part])[0]
    if codec.family == "plain" or (choice.own_model and codec.model is not choice.own_model):
        raise UnsupportedInputError(f"{name} has no bits to show for this picture")
    return CostMap(name, *(_of_samples(part, codec) if isinstance(part, Samples) else _of_frame(part, codec)))


def _of_samples(part: Samples, codec: Any) -> tuple[np.ndarray, int]:
    layout, size = sample_layout(part, codec), 0
    codec.check(layout.tile_dtype)
    lengths = dict(zip(part.axes, part.array.shape, strict=True))
    bits = np.zeros([lengths.get(letter, 1) for letter in "YX"], np.float32)
    for region in layout.grid.regions():
        if any(span.start for span, letter in zip(region, part.axes, strict=True) if letter not in "YXC"):
            continue
        tile, spans = layout.cut(part, region), dict(zip(part.axes, region, strict=True))
        costs = np.zeros(tile.shape, np.float32)
        stream = codec.encode(tile, costs)
        if stream is None or len(stream) >= tile.nbytes:
            costs[...] = 8 * tile.itemsize
        bits[tuple(spans.get(letter, slice(None)) for letter in "YX")] += costs[0].sum(0)
        size += tile.nbytes if stream is None else min(len(stream), tile.nbytes)
    return bits, size


def _of_frame(part: Coefficients, codec: Any) -> tuple[np.ndarray, int]:
    layout, size = coefficient_layout(part), 0
    down, across = map(max, zip(*layout.sampling, strict=True))
    bits = np.zeros((part.units[0] * down, part.units[1] * across), np.float32)
    for rows, columns in layout.grid.regions():
        tile = layout.cut(part, (rows, columns))
        costs = [np.zeros(component.blocks.shape[:2], np.float32) for component in tile.components]
        stream = codec.encode(tile, costs)
        area = bits[rows.start * down : rows.stop * down, columns.start * across : columns.stop * across]
        for cost in costs:  # A block of a subsampled component shares its bits among the blocks that it covers.
            covering = [np.arange(area.shape[axis]) * cost.shape[axis] // area.shape[axis] for axis in (0, 1)]
            area += cost[np.ix_(*covering)] * (cost.size / area.size / 64)
        size += tile_size(tile) if stream is None else len(stream)
    return bits, size


def preview(part: Part, data: Buffer) -> np.ndarray:
    """The picture for the eye: grey or RGB, from 0 to 1."""
    if isinstance(part, Coefficients):
        with contextlib.suppress(OSError, ValueError):
            image = import_extra("PIL.Image", "map", "pixfold map").open(io.BytesIO(data), formats=["JPEG"])
            if all(0 <= 8 * blocks - side < 32 for blocks, side in zip(_blocks(part), image.size[::-1], strict=True)):
                return np.asarray(image.convert("RGB")) / np.float32(255)
        return _stretched(part.components[0].blocks[..., 0])  # Each block's mean.
    first = part.array[tuple(slice(None) if letter in "YXC" else 0 for letter in part.axes)]
    axes = [letter for letter in part.axes if letter in "YXC"]
    sides = [first.shape[axes.index(letter)] if letter in axes else 1 for letter in "YXC"]
    first = np.transpose(first, sorted(range(len(axes)), key=lambda axis: "YXC".index(axes[axis]))).reshape(sides)
    shown = first[..., :3] if sides[2] in (3, 4) else first[..., 0]
    return shown / np.float32(255) if shown.dtype == np.uint8 and shown.max() > 15 else _stretched(shown)


def _blocks(part: Coefficients) -> list[int]:
    return [max(component.blocks.shape[axis] for component in part.components) for axis in (0, 1)]


def _stretched(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        return np.zeros(values.shape, np.float32)
    with np.errstate(all="ignore"):
        values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
        low, high = np.percentile(values, (0.5, 99.5))
        return np.nan_to_num(np.clip((values - low) / ((high - low) or 1), 0, 1))
