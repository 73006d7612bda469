"""How the encoder picks a table for each octave of a plane's scale. The stream records it, so this may change."""

import numpy as np

from pixfold.codecs.tables.bank import CENTRES, ESCAPE, PRECISION, RAW_SHAPE, REACH, SCALES, SYMBOLS, need_intervals
from pixfold.codecs.tables.model import shift_of, usual_scale
from pixfold.codecs.tables.plans import OCTAVES, USUAL_SHAPE, Plane
from pixfold.codecs.tables.work import State
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import Floats, Ints, floats, mask_bits, reinterpret, store, total, where
from pixfold.kernels.simd_rows import quarters
from pixfold.kernels.simd_wide import WIDE, load_wide, wide

_COUNTED_STEPS = 768
_GROUP = 4 * CENTRES  # An octave's tables, which lie side by side.
_CHANGE_BITS = 2.0  # About what a step of shape or of scale adds to a plan.
_MOVES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (0, 4), (0, -4)])  # Of shape and of scale.


@inline
def symbol_of(residual: Ints, shift: Ints) -> Ints:
    """The low byte of each residual's symbol."""
    symbol = residual + (1 << shift >> 1) >> shift
    return where(abs(symbol) > REACH, ESCAPE, symbol) & SYMBOLS - 1


@routine
def _count(state: State, notes: np.ndarray, stride: int) -> None:
    counts, lanes = state.counts, state.lanes
    for place in range(len(counts)):
        counts[place] = 0
    for place in range(0, len(notes), stride * WIDE):
        note = load_wide(notes, place)
        context = note >> 16 & 0x7FFF
        symbol = symbol_of(note << 16 >> 16, shift_of(state.model, context))
        store(lanes, 0, where(note < 0, OCTAVES * _GROUP * SYMBOLS, context * SYMBOLS | symbol))
        for lane in range(WIDE):
            counts[uint32(lanes[lane])] += 1


@routine
def _list_used(state: State, octave: int) -> int:
    """Note which of an octave's counts are not 0, and return how many."""
    used = int64(0)
    for start in range(0, _GROUP * SYMBOLS, WIDE):
        if mask_bits(load_wide(state.counts, octave * _GROUP * SYMBOLS + start) != 0):
            state.used[used], used = start, used + 1
    return used


@routine
def _bits(state: State, octave: int, used: int, shape: int, scale: int) -> float:
    """What the counted samples of an octave take, apart from the bits that are shifted out."""
    first, escape = (shape * SCALES + scale) * CENTRES, np.float32(state.model.depth - state.model.shifts[octave])
    for table in range(first, first + _GROUP):
        need_intervals(state.bank, table)
    bits = wide(0.0)
    for start in state.used[:used]:
        interval = load_wide(state.bank.intervals, first * SYMBOLS + start)
        each = where(interval < 0, wide(escape), 0.0) + (PRECISION - _logarithm(floats(interval & 0xFFFF)))
        bits += each * floats(load_wide(state.counts, octave * _GROUP * SYMBOLS + start))
    a, b, c, d = quarters(bits)
    return np.float64(total((a + b) + (c + d)))


@inline
def _logarithm(value: Floats) -> Floats:
    """To base 2, within 0.0001, and the same on every processor."""
    bits = reinterpret(value)
    rest = reinterpret(bits & 0x7FFFFF | 0x3F800000) - 1.0
    return floats((bits >> 23) - 127) + rest * (1.43807 + rest * (-0.67467 + rest * (0.31700 - 0.08040 * rest)))


@routine
def _walk(state: State, octave: int, used: int, first_shape: int, first_scale: int) -> tuple[int, int]:
    """The shape and the scale that are reached from these, by moves that each save bits."""
    shape, scale, turn, failed = min(first_shape, RAW_SHAPE - 1), first_scale, int64(0), int64(0)
    least = _bits(state, octave, used, shape, scale)
    while failed < len(_MOVES):
        new_shape, new_scale, bits = shape + _MOVES[turn, 0], scale + _MOVES[turn, 1], least
        if 0 <= new_shape < RAW_SHAPE and 0 <= new_scale <= SCALES - 4:
            changes = abs(new_shape - first_shape) + abs(new_scale - first_scale)
            bits = _bits(state, octave, used, new_shape, new_scale) + _CHANGE_BITS * min(changes, 6)
        if bits < least:
            shape, scale, least, failed = new_shape, new_scale, bits, 0
        else:
            turn, failed = (turn + 1) % len(_MOVES), failed + 1
    raw = _bits(state, octave, used, int64(RAW_SHAPE), scale) + 4 * _CHANGE_BITS * (first_shape < RAW_SHAPE)
    return (int64(RAW_SHAPE), first_scale) if raw < least else (shape, scale)


@routine
def choose_tables(state: State, plane: Plane, notes: np.ndarray) -> None:
    """Set the plan's shapes and moves. Each octave starts from the last one's."""
    shape, move = int64(USUAL_SHAPE), int64(0)
    _count(state, notes, len(notes) // WIDE // _COUNTED_STEPS | 1)
    for octave in range(OCTAVES):
        used, usual = _list_used(state, octave), usual_scale(state.model, octave)
        if used:
            before = min(max(usual + move, 0), SCALES - 4)
            shape, scale = _walk(state, octave, used, shape, before)
            move = move if scale == before else scale - usual
        plane.shapes[octave], plane.moves[octave] = shape, move
