"""A plane's palette: which of its values occur with each pair of its references' values.

Film scans, video frames and pictures with few colours use only some. A value that occurs then takes the probability
of all the absent values that are nearest to it.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Int64s, Int64s3D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine

PALETTE_TOP = 255  # frozen
_LONGEST = 17  # frozen: bits in a listed number.
_GAPS = 16  # frozen: the earlier gaps that are told apart.
_NEXT_PAIR, _FIRST_VALUE = _GAPS, _GAPS + 1  # frozen
_ADAPT_SHIFT = 5  # frozen


@routine
def _code_number(coder: Coder, zeros: np.ndarray, kind: int, number: int) -> int:
    """Elias gamma of a number from 1 up. The unary length and the next two bits adapt."""
    length, coded = 0, 1
    while length < _LONGEST and _code_adapted(coder, zeros, kind, length, 0, int64(number >> length + 1 > 0)):
        length += 1
    for place in range(length - 1, -1, -1):
        coded = 2 * coded + _code_adapted(coder, zeros, kind, length, min(coded, 4), number >> place & 1)
    return coded


@inline
def _code_adapted(coder: Coder, zeros: np.ndarray, kind: int, length: int, node: int, bit: int) -> int:
    coded = code_bit(coder, zeros[kind, length, node], bit)
    zeros[kind, length, node] += (1024 if coded else TOTAL - 1024) - zeros[kind, length, node] >> _ADAPT_SHIFT
    return coded


@kernel
def _code_colours(coder: Coder, zeros: Int64s3D, colours: Int64s) -> None:
    """Each colour is a gap within its pair, or the mark 1, the way to the next pair, and how its first value moves."""
    key, value, gap, first = int64(-1), int64(0), int64(0), int64(0)
    for index in range(len(colours)):
        new_key, new_value = colours[index] >> 8, colours[index] & PALETTE_TOP
        number = new_value - value + 1 if new_key == key else 1
        gap = _code_number(coder, zeros, min(gap, _GAPS - 1), number) - 1 if index else 0
        value += gap
        if not gap:
            key += _code_number(coder, zeros, int64(_NEXT_PAIR), new_key - key)
            move = _code_number(coder, zeros, int64(_FIRST_VALUE), 2 * abs(new_value - first) + (new_value >= first))
            value = first = first + (move >> 1 if move & 1 else -(move >> 1))
        colours[index] = key << 8 | value if 0 <= value <= PALETTE_TOP else -1


def code_colours(coder: Coder, colours: np.ndarray, top: int) -> np.ndarray:
    """Write these rising numbers, each 256 * key + value, or read as many."""
    coded = colours.astype(np.int64)
    _code_colours(coder, np.full((_FIRST_VALUE + 1, _LONGEST + 1, 5), TOTAL // 2, np.int64), coded)
    if coded.min() < 0 or coded[-1] >> 24 or (coded & PALETTE_TOP).max() > top:
        raise DamagedFileError("a palette has a colour that no encoder writes")
    return coded
