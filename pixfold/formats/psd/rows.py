"""Photoshop's run-length coded rows, which follow a table of their lengths."""

import numpy as np

from pixfold.formats.recipe import NotModelledError
from pixfold.formats.steps.weave import Span
from pixfold.kernels.arrays import Bytes, Int64s, ReadOnly
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer


def packed_rows(data: Buffer, span: Span, rows: int, row_bytes: int, large: bool) -> Span:
    """The place of the rows, if they are together one PackBits stream that gives the same samples as each alone."""
    dtype = np.dtype(">u4" if large else ">u2")
    start = span.offset + rows * dtype.itemsize
    if start <= span.end:
        ends = np.cumsum(np.frombuffer(data, dtype, rows, span.offset), dtype=np.int64)
        if start + int(ends[-1]) <= span.end and _rows_are_exact(
            np.frombuffer(data, np.uint8)[start:], ends, row_bytes
        ):
            return Span(start, int(ends[-1]))
    raise NotModelledError("a channel's run-length coded rows are damaged or cut short")


@kernel
def _rows_are_exact(stream: ReadOnly[Bytes], ends: Int64s, row_bytes: int) -> bool:
    at = 0
    for row in range(len(ends)):
        filled = 0
        while at < ends[row]:
            header = int64(stream[at])
            filled += header + 1 if header < 128 else 257 - header if header > 128 else 0
            at += header + 2 if header < 128 else 2 if header > 128 else 1
        if at != ends[row] or filled != row_bytes:
            return False
    return True
