"""The kernels that write a tile's planes.

A sample's *note* is what the encoder keeps of it until rANS takes them all, from the last to the first: its context
above its mirrored residual's 16 bits. A lane that is at no sample has a negative note. Until the scale is fitted, the
context's place holds what the prediction adds to it: `busy_at` and the centre.
"""

import numpy as np

from pixfold.codecs.lanes.plans import Mode
from pixfold.codecs.lanes.rans import LOWEST_STATE, divided, spilled
from pixfold.codecs.tables.bank import CENTRES, PRECISION, SYMBOLS, TOTAL, need_intervals
from pixfold.codecs.tables.cells import BIAS, FIELDS, STEP, Grid, is_full, places, put_band
from pixfold.codecs.tables.choice_scale import fit_scale
from pixfold.codecs.tables.choice_tables import choose_tables, symbol_of
from pixfold.codecs.tables.model import (
    begin_plane,
    busy_at,
    context_of,
    fetch_ahead,
    keep_step,
    predict,
    predict_early,
    rounded,
    scale_of,
    set_depth,
    set_scale,
    set_tables,
    shift_of,
    table_of,
)
from pixfold.codecs.tables.plans import Planes, code_plans
from pixfold.codecs.tables.work import State
from pixfold.kernels.arrays import Bytes2D, Int16s, Int32s, ReadOnly, Uint16s, Uint16s2D
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.registers import through_memory
from pixfold.kernels.simd import Ints, mask_bits, store, where
from pixfold.kernels.simd_rows import dealt, load_row, of_quarters, quarters, unsigned_shift
from pixfold.kernels.simd_wide import WIDE, load_wide


@routine
def _note_residuals(state: State, grid: Grid, cells: np.ndarray, notes: np.ndarray, first: int, band: int) -> None:
    model, spare = state.model, 32 - state.model.depth
    for phase in range(min(grid.period, grid.steps - band * grid.period)):
        step, full = band * grid.period + phase, is_full(grid, band, phase)
        here = first + step * STEP
        fetch_ahead(model, cells, grid, here)
        prediction, row = (
            predict(model, cells, here, step, predict_early(model, cells, here, step)),
            load_row(cells, here),
        )
        nearest, below, centre = rounded(prediction)
        level = (dealt(row, row) >> 16) + BIAS
        note = busy_at(model, cells, here, nearest) << 17 | centre << 16
        note |= (level - nearest ^ below) - below << spare >> spare & 0xFFFF
        if not full:
            note = where(places(grid, band, phase)[0], note, -1 << 31)
        store(notes, step * WIDE, note)
        keep_step(model, cells, grid, here, step, level, prediction, band, full)


@routine
def _note_contexts(state: State, grid: Grid, cells: np.ndarray, notes: np.ndarray, first: int) -> None:
    for step in range(grid.steps):
        note = load_wide(notes, step * WIDE)
        context = context_of(scale_of(state.model, cells, first + step * STEP, note >> 17 & 0x3FFF), note >> 16 & 1)
        store(notes, step * WIDE, note & ~(0x7FFF << 16) | context << 16)


@kernel
def note_plane(
    levels: ReadOnly[Bytes2D] | ReadOnly[Uint16s2D],
    planes: Planes,
    number: int,
    begun: int,
    cells: Int16s,
    slots: int,
    notes: Int32s,
    grid: Grid,
    state: State,
) -> None:
    """Fill a modelled plane's notes, and the scale and the tables of its plan. `begun` such planes came before."""
    plane, lines = planes[number], cells[slots * FIELDS * grid.room :]
    first = begin_plane(state.model, plane, cells, grid, begun, slots)
    for band in range(-(-grid.steps // grid.period)):
        put_band(cells, grid, first, band, lines, levels)
        _note_residuals(state, grid, cells, notes, first, band)
    fit_scale(state, plane, grid, cells, notes, first)
    set_scale(state.model, plane, grid)
    _note_contexts(state, grid, cells, notes, first)
    choose_tables(state, plane, notes)


@inline
def _ask_intervals(state: State, note: Ints) -> None:
    """Put these notes' intervals in `state.lanes`. Going through memory leaves the vector units free."""
    lanes, context = state.lanes, note >> 16 & 0x7FFF
    symbol = symbol_of(note << 16 >> 16, shift_of(state.model, context))
    store(lanes, 0, table_of(state.model, context) * SYMBOLS | symbol)
    through_memory()
    for lane in range(WIDE):
        lanes[lane] = state.bank.intervals[uint32(lanes[lane])]


@inline
def _spilled(states: Ints, room: Ints, words: np.ndarray, position: int) -> tuple[Ints, int]:
    """The states whose high half is not below `room` write their low half."""
    first, second, third, fourth = quarters(states)
    rooms = quarters(room)  # Comparing all 32 lanes at once would pack the masks and unpack them again.
    fourth, position = spilled(fourth, unsigned_shift(fourth, 16) >= rooms[3], words, position)
    third, position = spilled(third, unsigned_shift(third, 16) >= rooms[2], words, position)
    second, position = spilled(second, unsigned_shift(second, 16) >= rooms[1], words, position)
    first, position = spilled(first, unsigned_shift(first, 16) >= rooms[0], words, position)
    return of_quarters((first, second, third, fourth)), position


@routine
def _write_notes(state: State, notes: np.ndarray, words: np.ndarray, position: int) -> int:
    model, states = state.model, load_wide(state.states, 0)
    _ask_intervals(state, load_wide(notes, len(notes) - WIDE))
    for place in range(len(notes) - WIDE, -1, -WIDE):
        note = load_wide(notes, place)
        residual, shift = note << 16 >> 16, shift_of(model, note >> 16 & 0x7FFF)
        interval = where(note < 0, TOTAL, load_wide(state.lanes, 0))
        _ask_intervals(state, load_wide(notes, max(place - WIDE, 0)))
        counts, frequency = where(interval < 0, model.depth, where(note < 0, 0, shift)), interval & 0xFFFF
        if mask_bits(counts != 0):
            raw = where(interval < 0, residual, residual + (1 << shift >> 1)) & (1 << counts) - 1
            states, position = _spilled(states, 1 << 16 - counts, words, position)
            states = states << counts | raw
        states, position = _spilled(states, frequency << 16 - PRECISION, words, position)
        quotient, remainder = divided(states, frequency)
        states = (quotient << PRECISION) + remainder + (interval >> 16 & TOTAL - 1)
        store(notes, place, counts << 16 | frequency)
    store(state.states, 0, states)
    return position


@kernel
def write_planes(planes: Planes, notes: Int32s, words: Uint16s, size: int, state: State) -> tuple[int, int]:
    """Write the plans at the start of `words`, which is zero, and the samples at its end. Returns the gap between.

    Each modelled plane has `size` notes. They become the counts of raw bits, above the 16 bits of the frequencies.
    """
    cursor, position, end = state.cursor, len(words), len(notes)
    cursor.position, cursor.decoding = 0, False
    code_plans(cursor, words, planes)
    for lane in range(WIDE):
        state.states[lane] = LOWEST_STATE
    for number in range(len(planes) - 1, -1, -1):
        if planes[number].mode <= Mode.PHASED:
            set_depth(state.model, planes[number])
            set_tables(state.model, planes[number])
            for base in state.model.tables:
                for table in range(base * CENTRES, (base + 4) * CENTRES):
                    need_intervals(state.bank, table)
            position, end = _write_notes(state, notes[end - size : end], words, position), end - size
    for lane in range(WIDE - 1 if len(notes) else -1, -1, -1):
        position -= 2
        words[position], words[position + 1] = state.states[lane], state.states[lane] >> 16
    return cursor.position + 15 >> 4, position
