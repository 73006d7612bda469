"""Planes stored wavefront by wavefront, so that each neighbour of a group is one vector load.

Sample (x, y) lies at ((x + slope * y) mod period) * stride + y + LANES. The period is the width with a margin on
each side, so no two samples share a place. Margins take the value of the nearest sample coded so far.

Frozen: part of the file format.
"""

import functools
from typing import Any

import numpy as np

from pixfold.codecs.fold.workspace import OWN, WINDOWS, Surfaces, Work
from pixfold.kernels.arrays import Uint16s, Uint16s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, Mask, lane_numbers, mask_bits

MARGIN = 6  # frozen


@functools.cache
def window(count: int, slope: int | None) -> list[tuple[int, int]]:
    """The `count` nearest (dx, dy): those in earlier wavefronts, or all round from (0, 0) if `slope` is None."""
    reach = range(-MARGIN, MARGIN + 1)
    taps = [(dx, dy) for dx in reach for dy in reach if slope is None or (dy <= 0 and dx + slope * dy < 0)]
    taps.sort(key=lambda tap: (tap[0] ** 2 + tap[1] ** 2, (tap[1], tap[0]) > (0, 0), abs(tap[1]), tap[0]))
    return taps[:count]


def set_geometry(work: Any, rows: int, columns: int, slope: int) -> None:
    """Fix the order of the samples for planes of this size."""
    period, stride = columns + 2 * MARGIN, (-(-rows // LANES) + 2) * LANES
    work["rows"], work["columns"], work["slope"] = rows, columns, slope
    work["period"], work["stride"], work["size"] = period, stride, period * stride


@inline
def _place(work: Work, x: int, y: int) -> int:
    return (x + work.slope * y) % work.period * work.stride + y + LANES


@kernel
def copy_plane(work: Work, plane: Uint16s2D, surface: Uint16s, to_surface: bool) -> None:
    """Copy between a plane in rows and its surface."""
    for y in range(work.rows):
        place = _place(work, int64(0), y)
        for x in range(work.columns):
            if to_surface:
                surface[place] = plane[y, x]
            else:
                plane[y, x] = surface[place]
            place += work.stride
            if place >= work.size:
                place -= work.size


@routine
def enter_wavefront(work: Work) -> None:
    """Point the taps at wavefront `work.time`, and the walk at its first group."""
    phase = work.time % work.period
    work.here = phase * work.stride + LANES
    for number in range(WINDOWS):
        for tap in range(work.tap_count[number]):
            tap_phase = phase + work.tap_time[number, tap]  # Stored modulo the period.
            if tap_phase >= work.period:
                tap_phase -= work.period
            start = work.window_start[number] + work.tap_row[number, tap] + LANES
            work.at[number, tap] = start + tap_phase * work.stride
    work.next_row = max(0, work.time - work.columns + work.slope) // work.slope // LANES * LANES
    work.last_fitted = -2 * LANES


@inline
def coordinates(work: Work, row: int) -> tuple[Ints, Ints, Mask]:
    """x and y of the group that starts at `row`, and which of its lanes lie in the plane."""
    y = lane_numbers() + row
    x = work.time - y * work.slope
    return x, y, (x >= 0) & (x < work.columns) & (y < work.rows)


@routine
def _spread(work: Work, values: np.ndarray, errors: np.ndarray, x: int, y: int) -> None:
    """Copy a sample on the plane's edge into the margins that it is nearest to."""
    start = work.window_start[OWN]
    value, error = values[start + _place(work, x, y)], errors[start + _place(work, x, y)]
    left = -MARGIN if x == 0 else x
    right = x + MARGIN if x == work.columns - 1 else x
    for row in range(-MARGIN if y == 0 else y, y + (MARGIN if y == work.rows - 1 else 1) + 1):
        # Above the first row the margin runs ahead; left of the next row it stands in for the missing west.
        last = x + MARGIN if row < 0 else -1 if y < row < work.rows else right
        place = _place(work, left, row)
        for _ in range(left, last + 1):
            values[start + place], errors[start + place] = value, error
            place += work.stride
            if place >= work.size:
                place -= work.size


@inline
def fill_margins(work: Work, surfaces: Surfaces, row: int) -> None:
    """Bring the margins up to date with a group that was just stored."""
    x, y, inside = coordinates(work, row)
    on_edge = mask_bits(inside & ((x == 0) | (y == 0) | (x == work.columns - 1) | (y == work.rows - 1)))
    while on_edge:
        if on_edge & 1:
            _spread(work, surfaces.values, surfaces.errors, work.time - row * work.slope, row)
        on_edge, row = on_edge >> 1, row + 1
