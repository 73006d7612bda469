"""Bits that no model would shorten, lowest first in little-endian words.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Int32s, Int64s, Uint32s
from pixfold.kernels.jit import kernel


class RawBits(NamedTuple):
    """A stream being written or read. Past its end, writing is lost and reading gives zeros."""

    words: np.ndarray  # uint32, with two to spare
    position: np.ndarray  # One int64, in bits.
    decoding: bool

    @classmethod
    def for_writing(cls, most_bytes: int) -> "RawBits":
        words = np.empty(most_bytes // 4 + 3, np.uint32)
        words[0] = 0  # Writing clears each later word before it is used.
        return cls(words, np.zeros(1, np.int64), False)

    @classmethod
    def for_reading(cls, stream: memoryview) -> "RawBits":
        words = np.frombuffer(bytes(stream) + bytes(8 + -len(stream) % 4), "<u4")
        return cls(words.astype(np.uint32), np.zeros(1, np.int64), True)

    def code(self, counts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Write the low `counts` bits of these uint64, or read so many. Returns them."""
        halves = np.stack([values & 0xFFFFFFFF, values >> 32], -1).astype(np.uint32)
        sizes = np.stack([np.minimum(counts, 32), np.maximum(counts, 32) - 32], -1).astype(np.int32)
        code_bits(self.words, self.position, self.decoding, sizes.reshape(-1), halves.reshape(-1).view(np.int32))
        return halves[..., 0] | halves[..., 1].astype(np.uint64) << 32

    def written(self) -> bytes | None:
        """The stream, or None if it outgrew its room."""
        size = (int(self.position[0]) + 7) // 8
        return None if size > 4 * len(self.words) - 8 else self.words[: size // 4 + 1].astype("<u4").tobytes()[:size]

    def finish_reading(self, size: int) -> None:
        """Raise unless just the `size` bytes of the stream were read."""
        if (int(self.position[0]) + 7) // 8 != size:
            raise DamagedFileError("a stream's raw bits do not end with its samples")


@kernel
def code_bits(words: Uint32s, cursor: Int64s, decoding: bool, counts: Int32s, values: Int32s) -> None:
    """Write the low `counts` bits, 32 at most, of each of `values`, or read them into it."""
    position, last = cursor[0], len(words) - 2
    for index in range(len(counts)):
        word, mask = np.uint64(min(position >> 5, last)), (1 << counts[index]) - 1
        after = word + np.uint64(1)
        if decoding:
            values[index] = (np.int64(words[word]) | np.int64(words[after]) << 32) >> (position & 31) & mask
        else:
            bits = (values[index] & mask) << (position & 31)
            words[word] |= bits
            words[after] = bits >> 32
        position += counts[index]
    cursor[0] = position
