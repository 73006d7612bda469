"""The range-coded stream of corrections. Zero always means "as predicted", so a perfect prediction stores nothing.

Frozen: part of the file format.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pixfold.entropy.range_coder import (
    TOTAL,
    Coder,
    code_bit,
    finish_encoding,
    start_decoding,
    start_encoding,
)
from pixfold.formats.recipe import NotModelledError
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer

_MAX_NUMBER_BITS = 48  # frozen
_LEARNED_BITS = 8  # frozen


class Corrections:
    """Writes or reads bits and numbers, each in a context that learns what it sees. Either way it returns them."""

    def __init__(self, stream: Buffer | None = None) -> None:
        self.coder = start_encoding(0) if stream is None else start_decoding(stream)
        self._counts: dict[Hashable, list[int]] = {}

    def reserve(self, size: int) -> None:
        """Make room to write this many more bytes."""
        words, needed = self.coder.words, int(self.coder.registers["position"]) + size // 4 + 4
        if needed > len(words):
            if self.coder.registers["position"] > len(words):
                raise NotModelledError("a deflate stream is too irregular")
            larger = np.zeros(max(needed, 2 * len(words)), np.uint32)
            larger[: len(words)] = words
            self.coder = self.coder._replace(words=larger)

    def finish(self) -> bytes:
        """All that was written."""
        stream = finish_encoding(self.coder)
        if stream is None:
            raise NotModelledError("a deflate stream is too irregular")
        return stream

    def bit(self, context: Hashable, bit: Any) -> int:
        """A bit, whose chance of being zero is (zeros + 1/2) / (bits + 1) of those that its context has seen."""
        counts = self._counts.setdefault(context, [1, 1])
        coded = _code_bit(self.coder, 1 + (TOTAL - 2) * counts[0] // (counts[0] + counts[1]), int(bit))
        counts[coded] += 2
        return coded

    def number(self, context: Hashable, value: int) -> int:
        """A number that is not negative: its bit length in unary, then its bits after the first."""
        width = 0
        while width < _MAX_NUMBER_BITS and self.bit((context, width), width < value.bit_length()):
            width += 1
        coded = min(width, 1)
        for place in range(width - 2, -1, -1):
            known = coded if coded < 1 << _LEARNED_BITS else 0
            coded = 2 * coded + self.bit((context, width, known), value >> place & 1)
        return coded

    def difference(self, context: Hashable, value: int, expected: int) -> int:
        """A number near `expected`: the distance, then the sign."""
        distance = self.number(context, abs(value - expected))
        return (
            expected - distance if distance and self.bit((context, "below"), value < expected) else expected + distance
        )


@kernel
def _code_bit(coder: Coder, zero_frequency: int, bit: int) -> int:
    return code_bit(coder, zero_frequency, bit)
