"""What the parsers' kernels need to run as plain Python, under PIXFOLD_INTERPRETED=1."""

import functools
from typing import Any

import numpy as np

_WORD = (1 << 64) - 1


class _Record:
    """A NumPy record as compiled code sees it: its fields are attributes, and wrap around when they are set."""

    def __init__(self, fields: np.void) -> None:
        vars(self)["_fields"] = fields

    def __getattr__(self, name: str) -> Any:
        return self._fields[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self._fields[name] = np.asarray(value)

    __getitem__, __setitem__ = __getattr__, __setattr__


def _as_compiled(value: Any) -> Any:
    if isinstance(value, np.void):
        return _Record(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [_as_compiled(item) for item in value]
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_as_compiled, value))
    return np.int64(value) if type(value) is int else value


def _as_python(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_python, value))
    return value.item() if isinstance(value, np.generic) else value


def _kernel(function: Any) -> Any:
    """Convert arguments and results as the bridge does."""
    return functools.wraps(function)(lambda *arguments: _as_python(function(*map(_as_compiled, arguments))))


def _trailing_zeros(word: Any) -> Any:
    return np.int64((int(word) & -int(word)).bit_length() - 1 if word else 64)


def stand_in_for_intrinsics() -> None:
    """Replace what exists only as machine code. Call this before any format is imported."""
    from pixfold.kernels import intrinsics, registers, simd, simd_shorts
    from pixfold.kernels import jit as kernel

    vars(kernel).update(kernel=_kernel)
    vars(intrinsics).update(
        trailing_zeros=_trailing_zeros, leading_zeros=lambda word: np.int64(64 - (int(word) & _WORD).bit_length())
    )
    vars(simd).update(
        load=lambda array, start: array[np.arange(start, start + simd.LANES)].astype(np.int32),
        mask_bits=lambda mask: np.int64(np.packbits(mask, bitorder="little")[0]),
        prefetch=lambda array, index: None,
    )
    vars(simd_shorts).update(
        load_shorts=lambda array, start: array[np.arange(start, start + simd_shorts.SHORT_LANES)],
        nonzero_bits=lambda *both: np.int64(np.packbits(np.concatenate(both) != 0, bitorder="little").view("<u4")[0]),
        count_ones=lambda word: np.int64((int(word) & _WORD).bit_count()),
    )
    vars(registers).update(
        local_copy=lambda record: record,
        copy_record=lambda record, source: None,
        load_big_endian=lambda array, start: np.int64(array[np.arange(start, start + 8)].view(">i8")[0]),
        store_big_endian=lambda array, start, word: array.put(
            np.arange(start, start + 8), np.array([word], ">i8").view(np.uint8)
        ),
        shifted_down=lambda word, count: np.uint64((int(word) & _WORD) >> int(count)).astype(np.int64),
    )
    from pixfold.formats.deflate import parse

    def word_at(data: np.ndarray, position: int) -> Any:
        if not 0 <= position <= len(data) - 8:  # The compiled load has no check, even under PIXFOLD_BOUNDSCHECK.
            raise IndexError("index is out of bounds")
        return data[position : position + 8].view("<i8")[0]

    vars(parse).update(word_at=word_at)
    from pixfold.formats.jpeg import coded_segment

    has_ff = coded_segment.has_ff  # A literal -1 is an int64 only when compiled.
    vars(coded_segment).update(has_ff=lambda word: has_ff(np.int64(word)))  # type: ignore[arg-type]
