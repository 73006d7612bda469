"""What the stream says of each plane before its samples, in a code that one kernel reads in microseconds.

Frozen: part of the file format.
"""

from typing import Annotated, TypeAlias

import numpy as np

from pixfold.codecs.lanes.plans import FARTHEST_REFERENCE, MOST_SPREAD, Mode
from pixfold.codecs.lanes.predictor import (
    COEFFICIENT_LIMIT,
    FAR_TAPS,
    MOST_REFERENCES,
    NEAR_TAPS,
    REFERENCE_TAPS,
    RING_TAPS,
    WIDE_TAPS,
)
from pixfold.codecs.tables.bank import RAW_SHAPE, SCALES
from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64, uint64
from pixfold.kernels.intrinsics import leading_zeros, trailing_zeros
from pixfold.kernels.jit import inline, routine

OCTAVES = 16  # frozen
OWN_TAPS = NEAR_TAPS + FAR_TAPS  # frozen
OTHER_TAPS = REFERENCE_TAPS + RING_TAPS  # frozen: in each reference.
TAPS = WIDE_TAPS  # free
OWN_TERMS, REFERENCE_TERMS = 4, 2  # frozen: of the scale, beside its constant and the term of the prediction.
MOST_WEIGHT = 1023  # frozen
USUAL_SHAPE = 2  # frozen
USUAL_WEIGHTS = np.array([5, 3, 2, 16, 2, 1, 2, 1])  # frozen: a plan gives the differences from these.
_LONGEST = 18  # frozen: a number starts with at most so many zeros.
_TAP_COUNTS = np.array([len(taps) for taps in TAPS])  # free
MOST_PLAN_BYTES = 1024  # free

PLANE = np.dtype(  # free
    [
        *((name, np.int32) for name in ("place", "lowest", "top", "mode", "value", "spread", "inherits")),
        ("least", np.int32),  # The scale's constant.
        ("busy_weight", np.int32),
        ("reference_count", np.int32),
        ("references", np.int32, MOST_REFERENCES),
        ("coefficients", np.int16, (4, _TAP_COUNTS.max())),
        ("weights", np.int16, len(USUAL_WEIGHTS)),
        ("shapes", np.int8, OCTAVES),
        ("moves", np.int8, OCTAVES),  # Of each octave's scale, in quarter octaves.
    ]
)
Plane: TypeAlias = Annotated[Record, PLANE]
Planes: TypeAlias = Annotated[np.ndarray, PLANE, 1]

CURSOR = np.dtype([("position", np.int64), ("decoding", np.bool_), ("wrong", np.bool_)], align=True)  # free
Cursor: TypeAlias = Annotated[Record, CURSOR]


@inline
def _ahead(cursor: Cursor, words: np.ndarray) -> int:
    """At least the next 48 bits."""
    word = uint64(min(cursor.position >> 4, len(words) - 4))
    bits = uint64(0)
    for number in range(4):
        bits |= uint64(words[word + uint64(number)]) << uint64(16 * number)
    return int64(bits >> uint64(cursor.position & 15))


@routine
def code_bits(cursor: Cursor, words: np.ndarray, count: int, value: int) -> int:
    """Write a number in `count` bits, lowest first, to words that are zero, or read one."""
    if cursor.decoding:
        value = _ahead(cursor, words) & (1 << count) - 1
    else:
        for number in range(4):
            words[(cursor.position >> 4) + number] |= value << (cursor.position & 15) >> 16 * number
    cursor.position += count
    return value


@routine
def _code_number(cursor: Cursor, words: np.ndarray, order: int, most: int, value: int) -> int:
    """Exp-Golomb: zeros, a one, and `order` more bits than there were zeros."""
    if cursor.decoding:
        bits = _ahead(cursor, words)
        zeros = trailing_zeros(bits | 1 << _LONGEST)
        value = (bits >> zeros + 1 & (1 << zeros + order) - 1) + ((1 << zeros) - 1 << order)
        cursor.position += 2 * zeros + 1 + order
    else:
        zeros = 63 - leading_zeros((value >> order) + 1)
        code_bits(cursor, words, 2 * zeros + 1 + order, (2 * (value - ((1 << zeros) - 1 << order)) + 1) << zeros)
    cursor.wrong |= value > most
    return min(value, most)


@inline
def _number(cursor: Cursor, words: np.ndarray, order: int, most: int, value: int) -> int:
    return _code_number(cursor, words, int64(order), int64(most), int64(value))


@inline
def _signed(cursor: Cursor, words: np.ndarray, order: int, most: int, value: int) -> int:
    folded = _number(cursor, words, order, 2 * most, int64(value) << 1 ^ int64(value) >> 63)
    return folded >> 1 ^ -(folded & 1)


@routine
def read_ranges(cursor: Cursor, words: np.ndarray, planes: np.ndarray, order: np.ndarray, bits: int) -> int:
    """Read each channel's lowest sample and top, and make a record for each of its planes.

    `order` has the channels' places. Returns the number of planes whose top is not 0, which come first.
    """
    slices, varying, constant = len(planes) // len(order), int64(0), int64(0)
    for channel in order:
        plane = planes[varying]
        lowest, top = code_bits(cursor, words, bits, int64(0)), code_bits(cursor, words, bits, int64(0))
        if top:
            plane.place, plane.lowest, plane.top = channel, lowest, top
            varying += 1
        else:
            for number in range(slices):
                constant += 1
                plane = planes[len(planes) - constant]
                plane.place, plane.lowest, plane.top = number * len(order) + channel, lowest, 0
                plane.mode, plane.value = Mode.CONSTANT, 0
    for number in range(varying, slices * varying):
        plane, before = planes[number], planes[number - varying]
        plane.place, plane.lowest, plane.top = before.place + len(order), before.lowest, before.top
    return slices * varying


@routine
def _code_predictor(cursor: Cursor, words: np.ndarray, planes: np.ndarray, number: int) -> None:
    plane = planes[number]
    plane.inherits = _number(cursor, words, 0, number, plane.inherits)
    source, taps = planes[number - plane.inherits], _TAP_COUNTS[plane.reference_count]
    cursor.wrong |= source.mode != plane.mode or source.reference_count != plane.reference_count
    phases = 4 if plane.mode == Mode.PHASED else 1
    for tap in range(taps):
        used = plane.inherits != 0
        if not used:
            for phase in range(phases):
                used |= plane.coefficients[phase, tap] != 0
            used = code_bits(cursor, words, int64(1), int64(used)) != 0
        for phase in range(phases):
            coefficient = source.coefficients[phase, tap] if used else 0
            if used and not plane.inherits:
                coefficient = _signed(cursor, words, 4, COEFFICIENT_LIMIT, coefficient)
            plane.coefficients[phase, tap] = coefficient


@routine
def _code_scale(cursor: Cursor, words: np.ndarray, plane: Plane) -> None:
    plane.least = _number(cursor, words, 1, MOST_WEIGHT, plane.least)
    plane.busy_weight = _number(cursor, words, 2, MOST_WEIGHT, plane.busy_weight)
    for term in range(OWN_TERMS + plane.reference_count * REFERENCE_TERMS):
        usual = USUAL_WEIGHTS[term]
        plane.weights[term] = usual + _signed(cursor, words, 1, MOST_WEIGHT, plane.weights[term] - usual)
    shape, move = int64(USUAL_SHAPE), int64(0)
    for octave in range(OCTAVES):
        shape += _signed(cursor, words, 0, RAW_SHAPE, plane.shapes[octave] - shape)
        move += _signed(cursor, words, 0, 4 * SCALES, plane.moves[octave] - move)
        if not (0 <= shape <= RAW_SHAPE and abs(move) <= 2 * SCALES):
            cursor.wrong, shape, move = True, int64(0), int64(0)
        plane.shapes[octave], plane.moves[octave] = shape, move


@routine
def code_plans(cursor: Cursor, words: np.ndarray, planes: np.ndarray) -> int:
    """Write the plans of planes whose tops are known, or read them. Returns how many must be at hand at once."""
    modelled, slots = int64(0), int64(0)
    for number in range(len(planes)):
        plane = planes[number]
        plane.mode = code_bits(cursor, words, int64(2), int64(plane.mode))
        if plane.mode == Mode.COPY:
            plane.value = _number(cursor, words, 0, number, plane.value)
            cursor.wrong |= not plane.value or planes[number - plane.value].top > plane.top
            continue
        plane.value = code_bits(cursor, words, 64 - leading_zeros(int64(plane.top)), int64(plane.value))
        cursor.wrong |= plane.value > plane.top
        if plane.mode == Mode.CONSTANT:
            continue
        plane.reference_count, slots = _number(cursor, words, 1, MOST_REFERENCES, plane.reference_count), max(slots, 1)
        for place in range(plane.reference_count):
            back = 1 + _number(cursor, words, 0, FARTHEST_REFERENCE - 1, plane.references[place] - 1)
            plane.references[place], slots = back, max(slots, back + 1)
            cursor.wrong |= back > modelled
        plane.spread = _number(cursor, words, 2, MOST_SPREAD, plane.spread)
        _code_predictor(cursor, words, planes, number)
        _code_scale(cursor, words, plane)
        modelled += 1
    return slots
