"""Side information in a range coder's stream: whole numbers of up to 64 bits, with codes that adapt.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pixfold.entropy.range_coder import TOTAL, Coder, code_bit, code_plain_bits
from pixfold.kernels.arrays import Int64s, Int64s2D
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel

_LENGTH_BITS = 7  # frozen
_MODELLED_BITS = 3  # frozen: after a number's leading one.
_REPEAT_NODES, _LENGTH_NODES = 4, 1 << _LENGTH_BITS  # frozen
_NODES = _REPEAT_NODES + _LENGTH_NODES + (65 << _MODELLED_BITS)  # frozen
_MOST_COUNTED = 120  # frozen


@inline
def code_counted(coder: Coder, counts: np.ndarray, node: int, bit: int) -> Any:
    """Write a bit, or read one, by how often `node` has seen each."""
    zeros, ones = counts[node, 0], counts[node, 1]
    coded = code_bit(coder, TOTAL * (3 * zeros + 1) // (3 * (zeros + ones) + 2), bit)
    counts[node, coded] += 1
    if zeros + ones >= _MOST_COUNTED:
        counts[node, 0], counts[node, 1] = counts[node, 0] >> 1, counts[node, 1] >> 1
    return coded


@kernel
def _code_numbers(coder: Coder, counts: Int64s2D, numbers: Int64s) -> None:
    """Each is the same as the last, or else its length in bits and then its bits. int64 stands for uint64."""
    last = history = int64(0)
    for index in range(len(numbers)):
        number = numbers[index]
        repeated = code_counted(coder, counts, history, int64(number == last)) if index else 0
        history = (2 * history + repeated) % _REPEAT_NODES
        if not repeated:
            length, node = int64(0), int64(1)
            while length < 64 and number >> length:
                length += 1
            for place in range(_LENGTH_BITS - 1, -1, -1):
                node = 2 * node + code_counted(coder, counts, _REPEAT_NODES + node, length >> place & 1)
            length = min(node - _LENGTH_NODES, 64)
            last, plain = int64(length > 0), max(0, length - 1 - _MODELLED_BITS)
            for place in range(length - 2, plain - 1, -1):
                node = _REPEAT_NODES + _LENGTH_NODES + (length << _MODELLED_BITS) + last
                last = 2 * last + code_counted(coder, counts, node, number >> place & 1)
            last = last << plain | code_plain_bits(coder, plain, number)
        numbers[index] = last


@kernel
def _code_noise(coder: Coder, bits: int, numbers: Int64s) -> None:
    for index in range(len(numbers)):
        numbers[index] = code_plain_bits(coder, bits, numbers[index])


class NumberCode:
    """One kind of number in a stream. Each method writes what it is given, or ignores that and reads."""

    def __init__(self, coder: Coder) -> None:
        self.coder, self.counts = coder, np.zeros((_NODES, 2), np.int64)

    def many(self, numbers: Sequence[int] | np.ndarray) -> np.ndarray:
        """As many numbers as are given, as uint64."""
        coded = np.array(numbers, np.uint64)
        _code_numbers(self.coder, self.counts, coded.view(np.int64))
        return coded

    def signed(self, numbers: np.ndarray) -> np.ndarray:
        """As many signed numbers as are given, as int64, in the order 0, -1, 1, -2..."""
        wide = numbers.astype(np.int64)
        folded = self.many((wide << 1 ^ wide >> 63).view(np.uint64))
        return (folded >> 1 ^ -(folded & 1)).view(np.int64)

    def one(self, number: int) -> int:
        """One number."""
        return int(self.many([number])[0])


def code_noise(coder: Coder, bits: int, numbers: np.ndarray) -> np.ndarray:
    """Write numbers in `bits` bits each, or read as many."""
    coded = numbers.astype(np.int64).ravel()
    _code_noise(coder, bits, coded)
    return coded.reshape(numbers.shape)
