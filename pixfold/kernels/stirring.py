"""A check that memory has not changed, several times as fast as zlib's CRC. It is never stored."""

import zlib

import numpy as np

from pixfold.kernels.arrays import Bytes, ReadOnly
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel
from pixfold.kernels.registers import load_big_endian, shifted_down
from pixfold.parts import Buffer

_STRIDE, _LEAST_BYTES = 32, 1 << 18
_ODD, _OTHER_ODD = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D


@inline
def _stirred(state: int, word: int) -> int:
    """No two states give the same, and no two words, so one changed word always shows."""
    state += word * _OTHER_ODD
    return (state << 31 | shifted_down(state, 33)) * _ODD


@kernel
def _stir(data: ReadOnly[Bytes]) -> tuple[int, int, int, int]:
    a = b = c = d = int64(1)
    for start in range(0, len(data) - _STRIDE + 1, _STRIDE):
        a, b = _stirred(a, load_big_endian(data, start)), _stirred(b, load_big_endian(data, start + 8))
        c, d = _stirred(c, load_big_endian(data, start + 16)), _stirred(d, load_big_endian(data, start + 24))
    return a, b, c, d


def fingerprint(data: Buffer, before: int) -> int:
    """Of these bytes, after others whose fingerprint is `before`."""
    if len(data) < _LEAST_BYTES:
        return zlib.crc32(data, before)
    items = np.frombuffer(data, np.uint8)
    return zlib.crc32(np.array(_stir(items), np.int64).tobytes() + items[-_STRIDE:].tobytes(), before)
