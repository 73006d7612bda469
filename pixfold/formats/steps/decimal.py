"""Samples written out as decimal numbers.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pixfold.formats.recipe import CHUNK_BYTES, NotModelledError, Step
from pixfold.formats.steps.base import ArrayStep, Flow, require
from pixfold.kernels.arrays import Bytes, Int64s, ReadOnly, Uint16s
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

_MARK = 0  # frozen: stands for a number in the skeleton.
_MAX_WIDTH = 8  # frozen
_ZERO, _NINE, _SPACE, _HASH, _LINE_FEED, _RETURN = b"09 #\n\r"  # frozen
_UNKNOWN_BYTE, _TOO_LARGE, _TOO_FEW, _NOT_ALIGNED = -1, -2, -3, -4  # free


@dataclass(frozen=True)
class Decimal(Step):
    """The skeleton, with each zero byte replaced by the next sample, padded on the left with spaces to `width`."""

    ID = 8
    source: ArrayStep
    width: int
    skeleton: Buffer

    def join(self) -> Iterator[Buffer]:
        dtype = self.source.dtype
        require(dtype.kind == "u" and dtype.itemsize <= 2 and 0 <= self.width <= _MAX_WIDTH, "decimal numbers")
        samples, skeleton = Flow(self.source.join()), Flow([self.skeleton])
        while not skeleton.ended:
            piece = np.array(next(skeleton.up_to(CHUNK_BYTES // _MAX_WIDTH)))
            values = samples.take(int(np.count_nonzero(piece == _MARK)) * dtype.itemsize).view(dtype).astype(np.uint16)
            text = np.empty(len(piece) * _MAX_WIDTH, np.uint8)
            yield text[: _write_numbers(piece, values, self.width, text)].data
        require(samples.ended, "decimal numbers")


def read_decimal(text: Buffer, count: int, single_digits: bool) -> tuple[np.ndarray, int, Buffer, int]:
    """The first `count` numbers of `text` as uint16, a width and a skeleton for them, and the bytes they take."""
    if count > len(text):
        raise NotModelledError("the file ends before its samples do")
    source = np.frombuffer(memoryview(text).toreadonly(), np.uint8)
    values, lengths = scratch_array((count,), np.uint16), np.zeros(2, np.int64)
    # Numbers and separators rarely take more than this, and a file with many pictures must not cost its size for each.
    skeleton = scratch_array((min(len(text), 16 * count + 4096),), np.uint8)
    for width in range(_MAX_WIDTH, -1, -1):
        outcome = _read_numbers(source, single_digits, width, values, skeleton, lengths)
        if outcome != _NOT_ALIGNED:
            break
    if outcome < 0:
        reasons = {_UNKNOWN_BYTE: "other text", _TOO_LARGE: "a number over 65535", _TOO_FEW: "too few numbers"}
        raise NotModelledError(f"the samples hold {reasons[outcome]}")
    release_pages(text)
    return values, width, skeleton[: lengths[1]].data, int(lengths[0])


@kernel
def _read_numbers(
    text: ReadOnly[Bytes], single_digits: bool, width: int, values: Uint16s, skeleton: Bytes, lengths: Int64s
) -> int:
    position = kept = count = 0
    in_comment = False
    while count < len(values):
        if position == len(text) or kept == len(skeleton):
            return _TOO_FEW
        byte = int64(text[position])
        position += 1
        in_comment = byte == _HASH or (in_comment and byte != _LINE_FEED and byte != _RETURN)
        digit_follows = not single_digits and position < len(text) and _ZERO <= text[position] <= _NINE
        if in_comment or not _ZERO <= byte <= _NINE or (byte == _ZERO and digit_follows):
            if byte == _MARK or not (in_comment or byte <= _SPACE or byte == _ZERO):
                return _UNKNOWN_BYTE
            skeleton[kept] = byte
        else:
            value, digits = byte - _ZERO, 1
            while not single_digits and position < len(text) and _ZERO <= text[position] <= _NINE:
                value, digits, position = 10 * value + text[position] - _ZERO, digits + 1, position + 1
                if value > 0xFFFF:
                    return _TOO_LARGE
            for _ in range(width - digits):
                if kept == 0 or skeleton[kept - 1] != _SPACE:
                    return _NOT_ALIGNED
                kept -= 1
            values[count], skeleton[kept] = value, _MARK
            count += 1
        kept += 1
    lengths[0], lengths[1] = position, kept
    return 0


@kernel
def _write_numbers(skeleton: Bytes, values: Uint16s, width: int, text: Bytes) -> int:
    position = count = 0
    for byte in skeleton:
        if byte != _MARK:
            text[position] = byte
            position += 1
            continue
        value = int64(values[count])
        digits = 1 + (value > 9) + (value > 99) + (value > 999) + (value > 9999)
        count, position = count + 1, position + max(digits, width)
        for place in range(max(digits, width)):
            text[position - 1 - place] = _ZERO + value % 10 if place < digits else _SPACE
            value //= 10
    return position
