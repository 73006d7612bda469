"""The kernel twin of constriction's range coder: the same 32-bit words, callable from compiled code.

One `Coder` either writes or reads, so that a codec walks its model once for both directions.

Frozen: part of the file format.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Record, Uint32s
from pixfold.kernels.jit import inline, routine
from pixfold.parts import Buffer

PRECISION = 24  # frozen
TOTAL = 1 << PRECISION  # frozen: frequencies sum to this, and none is zero.

_WORD = 1 << 32  # frozen
_SHIFT = np.uint64(32)  # frozen
_SMALLEST_SPAN = np.uint64(_WORD)  # frozen
_PRECISION = np.uint64(PRECISION)  # frozen
# `low` is the interval's start when writing, and the stream's offset into the interval when reading.
_REGISTERS = np.dtype([("low", np.uint64), ("span", np.uint64), ("position", np.int64)])  # free
Registers: TypeAlias = Annotated[Record, _REGISTERS]


class Coder(NamedTuple):
    """A stream being written or read."""

    registers: Registers
    words: Uint32s
    decoding: bool


def start_encoding(max_bytes: int) -> Coder:
    """A coder with room for `max_bytes`. Writing more is harmless, and `finish_encoding` reports it."""
    registers = np.zeros(1, _REGISTERS)[0]
    registers["span"] = _WORD * _WORD - 1
    return Coder(registers, np.zeros(max_bytes // 4 + 2, np.uint32), False)


def finish_encoding(coder: Coder) -> bytes | None:
    """The stream without its trailing zero bytes, which a reader supplies, or None if it outgrew its room."""
    low, span, position = (int(coder.registers[name]) for name in ("low", "span", "position"))
    if position + 2 > len(coder.words):
        return None
    if span == _WORD * _WORD - 1:
        return b""
    words = coder.words[: position + 1].copy()
    carry, words[position] = divmod((low + _WORD - 1) >> 32, _WORD)
    while carry:
        position -= 1
        carry, words[position] = divmod(int(words[position]) + 1, _WORD)
    return words_to_bytes(words)


def start_decoding(stream: Buffer) -> Coder:
    """A coder that reads `stream`, and zeros beyond its end."""
    words = bytes_to_words(stream)
    first, second = [*words[:2].tolist(), 0, 0][:2]
    registers = np.zeros(1, _REGISTERS)[0]
    registers["low"], registers["span"], registers["position"] = first * _WORD + second, _WORD * _WORD - 1, 2
    if registers["low"] == registers["span"]:
        raise DamagedFileError("a stream starts with words that no encoder writes")
    return Coder(registers, words, True)


def words_to_bytes(words: np.ndarray) -> bytes:
    """A coder's words as stored: little-endian, less any trailing zero bytes."""
    return words.astype("<u4").tobytes().rstrip(b"\0")


def bytes_to_words(stream: Buffer) -> np.ndarray:
    """The inverse of `words_to_bytes`, up to trailing zero words."""
    return np.frombuffer(bytes(stream) + bytes(-len(stream) % 4), "<u4").astype(np.uint32)


@routine
def _carry(words: np.ndarray, position: int) -> None:
    for index in range(min(position, len(words)) - 1, -1, -1):
        words[index] += np.uint32(1)
        if words[index] != 0:
            return


@inline
def _narrow(coder: Coder, start: Any, span: Any) -> None:
    """Keep `span` values of the interval from `start` on, and move a word out or in if it has become short."""
    registers = coder.registers
    position = registers.position
    if coder.decoding:
        low = registers.low - start
        if span < _SMALLEST_SPAN:
            word = coder.words[position] if position < len(coder.words) else np.uint32(0)
            low = (low << _SHIFT) | np.uint64(word)
    else:
        low = registers.low + start
        if low < start:
            _carry(coder.words, position)
        if span < _SMALLEST_SPAN:
            if position < len(coder.words):
                coder.words[position] = low >> _SHIFT
            low <<= _SHIFT
    if span < _SMALLEST_SPAN:
        span <<= _SHIFT
        registers.position = position + 1
    registers.low, registers.span = low, span


@inline
def code_bit(coder: Coder, zero_frequency: Any, bit: Any) -> Any:
    """Write `bit`, or read one, and return it. `zero_frequency` is from 1 to TOTAL - 1."""
    unit = coder.registers.span >> _PRECISION
    split = unit * np.uint64(zero_frequency)
    coded = np.int64(coder.registers.low >= split) if coder.decoding else np.int64(bit)
    if_one = np.uint64(-coded)  # Masks, because no branch predictor can guess a well-coded bit.
    _narrow(coder, split & if_one, (((unit << _PRECISION) - split) & if_one) | (split & ~if_one))
    return coded


@inline
def peek_quantile(coder: Coder) -> Any:
    """When reading: a number below TOTAL that lies in the next symbol's interval."""
    quantile = coder.registers.low // (coder.registers.span >> _PRECISION)
    return np.int64(min(quantile, np.uint64(TOTAL - 1)))


@inline
def code_interval(coder: Coder, start: Any, frequency: Any) -> None:
    """Write the symbol that has these frequencies, or pass over it once `peek_quantile` has found it."""
    unit = coder.registers.span >> _PRECISION
    _narrow(coder, unit * np.uint64(start), unit * np.uint64(frequency))


@routine
def code_plain_bits(coder: Coder, count: int, value: Any) -> Any:
    """Write the low `count` bits of `value`, each as likely 0 as 1, or read so many, and return them."""
    coded = np.int64(0)
    for position in range(count - 1, -1, -1):
        coded = 2 * coded + code_bit(coder, np.int64(TOTAL // 2), (np.int64(value) >> position) & 1)
    return coded
