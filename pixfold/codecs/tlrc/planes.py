"""A component as a DCT image of 64 channels, and what the networks read around each of its blocks.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.coefficients.resampling import LEVEL_LIMIT, resampled_levels
from pixfold.codecs.tlrc import layout
from pixfold.codecs.tlrc.layout import CELL, GUIDES, NEAR, REACH, WAVEFRONT_SLOPE
from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Float32s, Float32s2D, Int16s4D, Int32s, Int32s2D, Int32s3D, Int64s
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Component

# 32 log2(1 + quarters / 4). No entry is near a tie, so every maths library rounds them alike.
EXACT_SIZES = 32 * np.log2(1 + np.arange(4093) / 4)  # frozen
_SIZES = (np.rint(EXACT_SIZES) * layout.SIZE_GRID.step).astype(np.float32)  # frozen
_LAST_SIZE = len(_SIZES) - 1  # frozen
_GUESS_LIMIT, _TRAIT_LIMIT = layout.GUESS_GRID.high, layout.TRAIT_GRID.high  # frozen
_FIT_RIDGE = 64  # frozen
_FITTED = 28  # frozen: the fit to a guide uses the AC coefficients below this zigzag position.


class Plane(NamedTuple):
    """One component. A decoder fills `values` and `dc` as it goes."""

    values: Int32s3D  # (rows, columns, 64)
    dc: Int32s2D  # (rows, columns): as the JPEG file means it
    steps: Int64s  # (64,), at least 1
    guides: Int16s4D  # (up to GUIDES, rows, columns, 64): earlier components' levels, on this one's blocks


class Rows(NamedTuple):
    """`layout.BLOCK_INPUTS`, as float32 with one row a block."""

    values: Float32s2D
    sizes: Float32s2D
    context: Float32s2D
    borders: Float32s2D
    guides: Float32s2D
    guesses: Float32s2D
    traits: Float32s2D


def coding_order(components: Sequence[Component]) -> list[Component]:
    """Y, Cr, Cb, as in the paper. JPEG has Cb before Cr."""
    return [components[number] for number in (0, 2, 1, 3) if number < len(components)]


def make_plane(component: Component, earlier: Sequence[Component]) -> Plane:
    """Its guides are the first of the components coded `earlier`, and the last."""
    values = component.blocks.astype(np.int32)
    dc = values[..., 0].copy()
    values[..., 0] -= _dc_bases(dc, np.arange(dc.size)).reshape(dc.shape)
    sources = [*earlier[:1], *earlier[1:][-1:]]
    guides = np.zeros((len(sources), *values.shape), np.int16)
    for guide, source in zip(guides, sources, strict=True):
        guide[...] = resampled_levels(source, component)
        guide_dc = guide[..., 0].astype(np.int32)
        guide[..., 0] = guide_dc - _dc_bases(guide_dc, np.arange(dc.size)).reshape(dc.shape)
    return Plane(values, dc, component.steps.astype(np.int64).clip(1), guides)


def _dc_bases(dc: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The mean DC of the W and N neighbours of each block, or that of the only one."""
    columns, flat = dc.shape[1], dc.reshape(-1)
    has_west, has_north = blocks % columns > 0, blocks >= columns
    west = np.where(has_west, blocks - 1, blocks - columns * has_north)
    north = np.where(has_north, blocks - columns, west)
    return (flat[west] + flat[north] >> 1) * (blocks > 0)


def store_values(plane: Plane, blocks: np.ndarray, values: np.ndarray) -> None:
    """Put decoded values in their places."""
    dc = values[:, 0] + _dc_bases(plane.dc, blocks)
    if any((part != part.astype(np.int16)).any() for part in (dc, values[:, 1:])):
        raise DamagedFileError("a stream holds a coefficient of more than 16 bits")
    plane.values.reshape(-1, 64)[blocks] = values
    plane.dc.reshape(-1)[blocks] = dc


def step_inputs(plane: Plane) -> dict[str, np.ndarray]:
    """`layout.STEP_INPUTS`, one row each."""
    inverses = (2 * layout.INVERSE_GRID.high // plane.steps + 1 >> 1) * layout.INVERSE_GRID.step
    sizes = _SIZES[np.minimum(4 * (plane.steps - 1), _LAST_SIZE)]
    return {"step_sizes": sizes[None], "inverse_steps": inverses.astype(np.float32)[None]}


def new_rows(*shape: int) -> Rows:
    return Rows(**{name: np.zeros((*shape, width), np.float32) for name, (width, _) in layout.BLOCK_INPUTS.items()})


def describe(plane: Plane, blocks: np.ndarray, rows: Rows | None = None) -> dict[str, np.ndarray]:
    """The networks' inputs for the blocks of these numbers, written over the zeros in `rows` if that is given."""
    rows = new_rows(len(blocks)) if rows is None else rows
    _describe(plane, blocks, _dc_bases(plane.dc, blocks), _SIZES, np.zeros(64, np.int32), rows)
    return rows._asdict()


def to_cells(image: Any) -> Any:
    """An array or tensor (..., rows, columns, channels) of whole cells, as (cells, CELL, CELL * channels)."""
    *_, columns, channels = image.shape
    return image.reshape(-1, CELL, columns // CELL, CELL * channels).swapaxes(1, 2).reshape(-1, CELL, CELL * channels)


def from_cells(cells: Any, shape: Sequence[int]) -> Any:
    """The inverse of `to_cells`."""
    return cells.reshape(-1, shape[-2] // CELL, CELL, CELL * shape[-1]).swapaxes(1, 2).reshape(shape)


@inline
def _clipped(number: int, limit: int) -> int:
    return min(max(number, -limit), limit)


@inline
def _is_inside(plane: Plane, y: int, x: int) -> bool:
    return y >= 0 and 0 <= x < plane.dc.shape[1]


@inline
def _fill_sizes(values: np.ndarray, table: np.ndarray, sizes: np.ndarray, start: int) -> None:
    for position in range(64):
        sizes[start + position] = table[min(4 * abs(values[position]), _LAST_SIZE)]


@inline
def _fill_context(plane: Plane, y: int, x: int, table: np.ndarray, sums: np.ndarray, context: np.ndarray) -> None:
    for tap in range(len(NEAR)):
        dy, dx = NEAR[tap]
        if not _is_inside(plane, y + dy, x + dx):  # N stands in for it, or in the first row W.
            dy, dx = (-1, 0) if y > 0 else (0, -1)
        if _is_inside(plane, y + dy, x + dx):
            _fill_sizes(plane.values[y + dy, x + dx], table, context, 64 * tap)
    for position in range(64):
        sums[position] = 0
    count = 0
    for row in range(max(y - REACH, 0), y + 1):
        end = min(x + min(WAVEFRONT_SLOPE * (y - row), REACH + 1), plane.dc.shape[1])
        for column in range(max(x - REACH, 0), end):
            count += 1
            values = plane.values[row, column]
            for position in range(64):
                sums[position] += abs(values[position])
    share = (16 << 16) // max(count, 1)
    for position in range(64):
        context[64 * len(NEAR) + position] = table[min(sums[position] * share + (1 << 15) >> 16, _LAST_SIZE)]


@inline
def _fill_border(plane: Plane, y: int, x: int, base: int, borders: np.ndarray, start: int) -> None:
    values = plane.values[y, x]
    for position in range(64):
        borders[start + position] = _clipped(values[position] * plane.steps[position], LEVEL_LIMIT)
    borders[start] = _clipped((plane.dc[y, x] - base) * plane.steps[0], LEVEL_LIMIT)


@inline
def _fit(plane: Plane, guide: np.ndarray, y: int, x: int) -> tuple[int, int]:
    """The least-squares slope from the guide's levels to ours in the nearest blocks in 1024ths; its R² in 64ths."""
    cross, theirs, ours = 0, _FIT_RIDGE, _FIT_RIDGE
    for tap in range(len(NEAR)):
        row, column = y + NEAR[tap][0], x + NEAR[tap][1]
        if _is_inside(plane, row, column):
            weight = 2 if tap < 2 else 1
            for position in range(1, _FITTED):
                level = _clipped(plane.values[row, column, position] * plane.steps[position], LEVEL_LIMIT)
                other = guide[row, column, position]
                cross += weight * level * other
                theirs += weight * other * other
                ours += weight * level * level
    slope = (1024 * cross + theirs // 2) // theirs
    return _clipped(slope, 16 * _TRAIT_LIMIT), _clipped(slope * cross // ours >> 4, _TRAIT_LIMIT)


@kernel
def _describe(plane: Plane, blocks: Int64s, bases: Int32s, table: Float32s, sums: Int32s, rows: Rows) -> None:
    for row in range(len(blocks)):
        y, x = divmod(blocks[row], plane.dc.shape[1])
        for position in range(64):
            rows.values[row, position] = _clipped(plane.values[y, x, position], LEVEL_LIMIT)
        _fill_sizes(plane.values[y, x], table, rows.sizes[row], 0)
        _fill_context(plane, y, x, table, sums, rows.context[row])
        for side in range(2):
            dy, dx = NEAR[side]
            if _is_inside(plane, y + dy, x + dx):
                _fill_border(plane, y + dy, x + dx, bases[row], rows.borders[row], 64 * side)
                rows.traits[row, side] = 1
        for number in range(len(plane.guides)):
            slope, fitness = _fit(plane, plane.guides[number], y, x)
            rows.traits[row, 2 + number] = 1
            rows.traits[row, 2 + GUIDES + 2 * number] = (abs(slope) >> 4) / 64
            rows.traits[row, 3 + GUIDES + 2 * number] = fitness / 64
            for position in range(64):
                sixteenths = int(16.0 * plane.guides[number, y, x, position] / plane.steps[position])
                rows.guides[row, 64 * number + position] = table[min(abs(sixteenths) >> 1, _LAST_SIZE)]
                guess = _clipped(slope * sixteenths + 1024 >> 11, _GUESS_LIMIT)
                rows.guesses[row, 64 * number + position] = guess / 8
