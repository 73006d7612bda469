"""The bank of rANS tables: Student's t in several shapes and scales. Each is worked out when it is first needed.

Frozen: part of the file format.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np

from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, routine

PRECISION = 11  # frozen
TOTAL = 1 << PRECISION  # frozen
SYMBOLS, REACH, ESCAPE = 256, 127, -128  # frozen: a symbol is within the reach, or else the escape.
SCALES, UNIT_SCALE = 42, 22  # frozen: four to an octave, and which of them is 1.
RAW_SHAPE = 5  # frozen: after Student's shapes comes one in which every sample escapes.
CENTRES = 2  # frozen: a table for each part of the way from a whole number to a half.

_FREEDOMS = np.array([2, 4, 6, 12, 48])  # frozen
_QUARTER_OCTAVES = np.array([1.0, 1.1875, 1.40625, 1.6875])  # frozen
_RAREST = 0.3  # frozen: in slots. A rarer symbol escapes.
TABLES = (RAW_SHAPE + 1) * SCALES * CENTRES  # free

BANK = np.dtype(  # free
    [
        ("slots", np.int32, TABLES * TOTAL),  # symbol << 24 | the slot's place in its interval << 12 | frequency
        (
            "intervals",
            np.int32,
            TABLES * SYMBOLS,
        ),  # By a symbol's low byte: start << 16 | frequency; negative if it escapes.
        ("shares", np.float64, SYMBOLS),
        ("has_slots", np.uint8, TABLES),
        ("has_intervals", np.uint8, TABLES),
    ]
)
Bank: TypeAlias = Annotated[Record, BANK]


@routine
def _student(point: float, freedom: int) -> float:
    """The distribution function. With even degrees of freedom it needs no more than a square root."""
    width = freedom + point * point
    term = total = 1.0
    for number in range(1, freedom // 2):
        term = term * (freedom / width) * (2 * number - 1) / (2 * number)
        total += term
    return 0.5 + 0.5 * (point / math.sqrt(width) * total)


@routine
def _share_out(shares: np.ndarray, table: int) -> None:
    """The slots that each symbol deserves, from the escape up."""
    shape, scale = divmod(table // CENTRES, SCALES)
    for place in range(SYMBOLS):
        shares[place] = 0.0
    shares[0] = TOTAL
    if shape == RAW_SHAPE:
        return
    steps = scale - UNIT_SCALE + 32
    width, centre = _QUARTER_OCTAVES[steps & 3] * (1 << (steps >> 2)) / 256, (table % CENTRES + 0.5) / (2 * CENTRES)
    below = _student((-REACH - 0.5 - centre) / width, _FREEDOMS[shape])
    for symbol in range(-REACH, REACH + 1):
        above = _student((symbol + 0.5 - centre) / width, _FREEDOMS[shape])
        share, below = (above - below) * TOTAL, above
        if share >= _RAREST or abs(symbol) <= 1:
            shares[symbol - ESCAPE] = max(share, 1.0)
            shares[0] -= share
    shares[0] = max(shares[0], 1.0)


@routine
def _make_intervals(bank: Bank, table: int) -> None:
    shares, first = bank.shares, table * SYMBOLS
    _share_out(shares, table)
    count, excess = int64(0), 0.0
    for share in shares:
        if share:
            count, excess = count + 1, excess + (share - 1)
    start, counted, passed = int64(0), int64(0), 0.0
    for place in range(SYMBOLS):
        interval = bank.intervals[first + SYMBOLS // 2]
        if shares[place]:
            counted, passed = counted + 1, passed + (shares[place] - 1)
            end = counted + int64(passed / excess * (TOTAL - count) + 0.5)
            interval, start = start << 16 | end - start | (0 if place else -1 << 31), end
        bank.intervals[first + (place ^ SYMBOLS // 2)] = interval
    bank.has_intervals[table] = True


@routine
def _make_slots(bank: Bank, table: int) -> None:
    need_intervals(bank, table)
    for symbol in range(ESCAPE, REACH + 1):
        interval = bank.intervals[table * SYMBOLS + (symbol & SYMBOLS - 1)]
        if interval >= 0 or symbol == ESCAPE:
            start, frequency = table * TOTAL + (interval >> 16 & TOTAL - 1), interval & 0xFFFF
            for place in range(frequency):
                bank.slots[start + place] = symbol << 24 | place << 12 | frequency
    bank.has_slots[table] = True


@inline
def need_intervals(bank: Bank, table: int) -> None:
    """Have a table ready for encoding."""
    if not bank.has_intervals[table]:
        _make_intervals(bank, table)


@inline
def need_slots(bank: Bank, table: int) -> None:
    """Have a table ready for decoding."""
    if not bank.has_slots[table]:
        _make_slots(bank, table)
