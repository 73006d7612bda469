"""Quantisation tables in a stream. Those of libjpeg, at any quality, take ten bits.

Frozen: part of the file format.
"""

import functools
from collections.abc import Sequence

import numpy as np

from pixfold.codecs.coefficients.basis import FREQUENCIES
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit, code_plain_bits
from pixfold.kernels.arrays import Int64s, Int64s2D
from pixfold.kernels.jit import inline, kernel

# Tables K.1 and K.2 of ITU-T T.81, in rows.
# frozen
_LUMINANCE = bytes.fromhex(
    "100b0a101828333d 0c0c0e131a3a3c37 0e0d101828394538 0e11161d3357503e"
    "12162538446d674d 182337405168715c 31404e5767797865 485c5f6270646763"
)
# frozen
_CHROMINANCE = bytes.fromhex("1112182f63636363 12151a4263636363 181a386363636363 2f42636363636363" + "63" * 32)
_NUMBER_BITS = 8  # frozen
_LONGEST = 17  # frozen: bits of a difference of steps, with its sign folded in


def _known_tables() -> np.ndarray:
    """libjpeg's qualities 1 to 100 of both, then flat tables."""
    standard = np.frombuffer(_LUMINANCE + _CHROMINANCE, np.uint8).reshape(2, 1, 64)[..., FREQUENCIES @ np.array([8, 1])]
    percents = np.array(
        [[5000 // quality if quality < 50 else 200 - 2 * quality] for quality in range(1, 101)], np.int64
    )
    scaled = ((standard * percents + 50) // 100).clip(1, 255).reshape(-1, 64)
    flat = np.arange(2, 2 + (1 << _NUMBER_BITS) - len(scaled)).repeat(64).reshape(-1, 64)
    return np.concatenate([scaled, flat], dtype=np.int64)


KNOWN_TABLES = _known_tables()  # frozen


@functools.lru_cache(64)
def _nearest_known(table: bytes) -> int:
    return int(np.log2(1 + np.abs(np.frombuffer(table, np.int64) - KNOWN_TABLES)).sum(1).argmin())


def code_tables(coder: Coder, tables: Sequence[np.ndarray]) -> None:
    """Write each component's 64 steps, or read them into `tables`."""
    steps = np.array(tables, np.int64)
    nearest = np.array([0 if coder.decoding else _nearest_known(table.tobytes()) for table in steps], np.int64)
    _code_tables(coder, steps, nearest, KNOWN_TABLES, np.ones((_LONGEST, 2), np.int64))
    if coder.decoding:
        for table, read in zip(tables, steps, strict=True):
            table[:] = read


@inline
def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    for position in range(64):
        if first[position] != second[position]:
            return True
    return False


@inline
def _code_difference(coder: Coder, counts: np.ndarray, difference: int) -> int:
    """Elias gamma, with adaptive odds for the length."""
    number, length = 2 * difference + 1 if difference >= 0 else -2 * difference, 0
    while length < _LONGEST:
        frequency = TOTAL * counts[length, 0] // (counts[length, 0] + counts[length, 1])
        longer = code_bit(coder, frequency, number >> length + 1 != 0)
        counts[length, longer] += 2
        if not longer:
            break
        length += 1
    number = 1 << length | code_plain_bits(coder, length, number)
    return number >> 1 if number & 1 else -(number >> 1)


@kernel
def _code_tables(coder: Coder, steps: Int64s2D, nearest: Int64s, known: Int64s2D, counts: Int64s2D) -> None:
    for number in range(len(steps)):
        table, guess, differs = steps[number], steps[max(number - 1, 0)], 0
        if number == 0 or code_bit(coder, TOTAL // 2, _differ(table, guess)):
            guess = known[code_plain_bits(coder, _NUMBER_BITS, nearest[number])]
            differs = code_bit(coder, TOTAL // 2, _differ(table, guess))
        for position in range(64):
            difference = _code_difference(coder, counts, table[position] - guess[position]) if differs else 0
            table[position] = (guess[position] + difference) & 0xFFFF
