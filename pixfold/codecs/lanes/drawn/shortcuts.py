"""Pixels that are all but certain, in a flat area or a long match: one flag each, from a single counter.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.drawn.candidates import FIRST_HIT, MAX_LENGTH, TRUSTED_LENGTH, Candidates
from pixfold.codecs.lanes.drawn.canvas import Canvas, bit_length, cell
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import routine

_COUNTER = np.dtype([("miss", "i4"), ("count", "i4")])  # free
Counters: TypeAlias = Annotated[np.ndarray, _COUNTER, 1]
_CERTAIN = (1 << 30) - 1  # frozen: `miss` is a probability out of this.
_MAX_COUNT = 1024  # frozen
_FLAT_CONTEXTS = 32  # frozen


def new_counters() -> np.ndarray:
    """Counters that expect one miss in eight."""
    counters = np.zeros(_FLAT_CONTEXTS + 8 * (MAX_LENGTH.bit_length() + 1), _COUNTER)
    counters["miss"] = 1 << 27
    return counters


@routine
def code_shortcuts(
    coder: Coder,
    canvas: Canvas,
    candidates: Candidates,
    counters: np.ndarray,
    start: int,
    column: int,
    frequencies: np.ndarray,
) -> int:
    """Code the row that begins in cell `start` from `column` on, and return the first column that needs more."""
    pixel, cells, stride = candidates.pixel, canvas.colours, canvas.stride
    distance, behind = pixel.distance, pixel.behind
    below = max(behind - stride, 1)
    pixel.refused, pixel.frequency = 0, TOTAL
    while column < stride - 2:
        at, above = start + column, candidates.columns[uint32(column + 1)]
        up, match = at - stride, cell(cells, at - distance)
        if match != cell(cells, at - above.distance):
            break
        west, north, east = cell(cells, at - 1), cell(cells, up), cell(cells, up + 1)
        differences = (match ^ west) | (match ^ north) | (match ^ east)
        if differences | (match ^ cell(cells, up - 1)) | (match ^ cell(cells, at - behind)) == 0:
            context = (match == cell(cells, at - 4)) + 2 * (match == cell(cells, up + 2))
            context += 4 * (match == cell(cells, at - behind + 1)) + 8 * (match == cell(cells, at - below))
            context += 16 * (pixel.length > 15)
        elif (
            pixel.length >= TRUSTED_LENGTH
            and north == cell(cells, up - distance)
            and east == cell(cells, up + 1 - distance)
        ):
            context = _FLAT_CONTEXTS + 8 * bit_length(pixel.length) + 4 * (above.length >= TRUSTED_LENGTH)
            context += 2 * (match == west) + (match == north)
            pixel.length = above.length = min(pixel.length + 1, MAX_LENGTH)
            above.distance = distance
        else:
            break
        counter = counters[uint32(context)]
        frequency = (counter.miss >> 6) | 1
        counter.count += counter.count < _MAX_COUNT
        shift = bit_length(counter.count + 1)
        if not code_bit(coder, frequency, match == cell(cells, at)):
            counter.miss += (_CERTAIN - counter.miss) >> shift
            pixel.refused, pixel.frequency = 1, frequency
            break
        counter.miss -= counter.miss >> shift
        cells[uint32(at)], frequencies[uint32(column)], above.outcome = match, TOTAL - frequency, FIRST_HIT
        column += 1
    return column
