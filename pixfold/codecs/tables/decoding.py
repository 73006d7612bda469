"""The kernels that read a tile's planes.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.lanes.plans import Mode
from pixfold.codecs.lanes.rans import LOWEST_STATE, refilled
from pixfold.codecs.lanes.wavefront import LEFT_MARGIN, SLOPE
from pixfold.codecs.tables.bank import CENTRES, ESCAPE, PRECISION, TOTAL, need_slots
from pixfold.codecs.tables.cells import FIELDS, STEP, Grid, is_full, places, take_band
from pixfold.codecs.tables.model import (
    begin_plane,
    busy_at,
    context_of,
    continue_prediction,
    fetch_ahead,
    keep_step,
    predict,
    predict_early,
    rounded,
    scale_of,
    set_scale,
    set_tables,
    shift_of,
    start_prediction,
    table_of,
)
from pixfold.codecs.tables.plans import Planes, code_plans, read_ranges
from pixfold.codecs.tables.work import State
from pixfold.kernels.arrays import Bytes, Bytes3D, Int16s, Int64s, ReadOnly, Uint16s, Uint16s3D
from pixfold.kernels.casts import int64, uint32, uint64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.registers import through_memory
from pixfold.kernels.simd import Ints, mask_bits, minimum, store, where
from pixfold.kernels.simd_rows import of_quarters, quarters, unsigned_shift
from pixfold.kernels.simd_wide import WIDE, load_wide

SPARE_WORDS = 4 * WIDE  # free: what is read beyond a stream that is cut short.


@inline
def _refilled(states: Ints, words: np.ndarray, position: int) -> tuple[Ints, int]:
    first, second, third, fourth = quarters(states)
    first, position = refilled(first, words, position)
    second, position = refilled(second, words, position)
    third, position = refilled(third, words, position)
    fourth, position = refilled(fourth, words, position)
    return of_quarters((first, second, third, fourth)), position


@routine
def _read_steps(
    state: State, grid: Grid, cells: np.ndarray, words: np.ndarray, first: int, start: int, end: int
) -> None:
    model, states, position = state.model, load_wide(state.states, 0), state.position
    band, phase = divmod(start, grid.period)
    early, lanes, slots = predict_early(model, cells, first + start * STEP, start), state.lanes, state.bank.slots
    for step in range(start, end):
        here, full = first + step * STEP, is_full(grid, band, phase)
        prediction = predict(model, cells, here, step, early)
        nearest, below, centre = rounded(prediction)
        context = context_of(scale_of(model, cells, here, busy_at(model, cells, here, nearest)), centre)
        store(lanes, 0, table_of(model, context) << PRECISION | states & TOTAL - 1)
        # The next step's taps fill the waits: for the indices to reach memory, and then for the tables.
        fetch_ahead(model, cells, grid, here)
        early = start_prediction(model, cells, here + STEP, step + 1)
        through_memory()
        for lane in range(WIDE):
            lanes[lane] = slots[uint32(lanes[lane])]
        early = continue_prediction(model, cells, here + STEP, step + 1, early)
        through_memory()
        entry = load_wide(lanes, 0)
        after = (entry & 0xFFF) * unsigned_shift(states, PRECISION) + (entry >> 12 & 0xFFF)
        residual, shift = entry >> 24, shift_of(model, context)
        counts, position = where(residual == ESCAPE, model.depth, shift), min(position, len(words) - 2 * WIDE)
        if not full:
            inside = places(grid, band, phase)[0]
            after, counts = where(inside, after, states), where(inside, counts, 0)
        if mask_bits(counts != 0):
            after, position = _refilled(after, words, position)
            raw, after = after & (1 << counts) - 1, unsigned_shift(after, counts)
            residual = where(residual == ESCAPE, raw, (residual << shift) - (1 << shift >> 1) + raw)
        level = minimum(nearest + (residual ^ below) - below & (1 << model.depth) - 1, model.top)
        keep_step(model, cells, grid, here, step, level, prediction, band, full)
        states, position = _refilled(after, words, position)
        phase += 1
        if phase == grid.period:
            band, phase = band + 1, 0
    store(state.states, 0, states)
    state.position = position


@kernel
def read_plans(
    stream: ReadOnly[Bytes], words: Uint16s, planes: Planes, order: ReadOnly[Int64s], bits: int, state: State
) -> int:
    """Fill `planes` and `words`. With `bits`, the stream starts with the ranges of the channels in `order`.

    Returns how many planes must be at hand at once, or -1 if no encoder writes such plans.
    """
    cursor, count = state.cursor, len(stream) // 2
    for word in range(count):
        words[word] = stream[uint64(2 * word)] | stream[uint64(2 * word + 1)] << 8
    for word in range(count, len(words)):
        words[word] = 0
    cursor.position, cursor.decoding, cursor.wrong = 0, True, len(stream) % 2
    slots = code_plans(
        cursor, words, planes[: read_ranges(cursor, words, planes, order, bits) if bits else len(planes)]
    )
    start = cursor.position + 15 >> 4
    state.position = start + (2 * WIDE if slots else 0)
    if cursor.wrong or state.position > count:
        return -1
    for lane in range(WIDE):
        state.states[lane] = words[start + 2 * lane] | words[start + 2 * lane + 1] << 16 if slots else LOWEST_STATE
    return slots


@kernel
def read_planes(
    tile: Bytes3D | Uint16s3D, words: Uint16s, planes: Planes, cells: Int16s, slots: int, grid: Grid, state: State
) -> bool:
    """Fill the tile after `read_plans`, and say whether the stream ends where its samples do."""
    lines, begun, model = cells[slots * FIELDS * grid.room :], int64(0), state.model
    for number in range(len(planes)):
        plane = planes[number]
        target = tile[plane.place]
        if plane.mode > Mode.PHASED:
            source = planes[number - plane.value if plane.mode == Mode.COPY else number]
            for row in range(grid.rows):
                own, other = target[row], tile[source.place, row]
                for column in range(grid.columns):
                    level = other[column] - source.lowest if plane.mode == Mode.COPY else plane.value
                    own[column] = level + plane.lowest
            continue
        first, done, begun = begin_plane(model, plane, cells, grid, begun, slots), int64(0), begun + 1
        set_scale(model, plane, grid)
        set_tables(model, plane)
        for base in model.tables:
            for table in range(base * CENTRES, (base + 4) * CENTRES):
                need_slots(state.bank, table)
        for band in range(-(-grid.rows // WIDE)):
            end = band * grid.period + SLOPE * WIDE + LEFT_MARGIN + grid.columns
            end = end if (band + 1) * WIDE < grid.rows else grid.steps
            _read_steps(state, grid, cells, words, first, done, min(end, grid.steps))
            take_band(cells, grid, first, band, lines, target, plane.lowest)
            done = min(end, grid.steps)
    return state.position == len(words) - SPARE_WORDS and not mask_bits(load_wide(state.states, 0) != LOWEST_STATE)
