"""Working memory that stays bounded: large arrays live in temporary files, and mapped pages are handed back."""

import contextlib
import math
import mmap
import os
import tempfile
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

IN_MEMORY_BYTES = 64 << 20
_CACHE_LINE = 64


class _ScratchMap(mmap.mmap):
    """A map whose changes reach its file."""


def scratch_array(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A C-ordered array of zeros. A large one is mapped from a nameless file in the temporary folder (TMPDIR)."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= IN_MEMORY_BYTES:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(prefix="pixfold-") as file:
        # Writing to a mapped hole on a full disk would kill the process, so the space is claimed first.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.truncate(size)
        return np.frombuffer(_ScratchMap(file.fileno(), size), dtype).reshape(shape)


def release_pages(holder: Any) -> None:
    """Drop from resident memory the mapped file behind an array or memoryview. Its contents stay as they are."""
    while holder is not None and not isinstance(holder, mmap.mmap):
        holder = holder.obj if isinstance(holder, memoryview) else getattr(holder, "base", None)
    if holder is None or len(holder) <= IN_MEMORY_BYTES or not hasattr(mmap, "MADV_DONTNEED"):
        return
    # A caller's writable map may be copy-on-write, and then its changes exist only in its pages.
    if isinstance(holder, _ScratchMap) or memoryview(holder).readonly:
        with contextlib.suppress(OSError):
            holder.madvise(mmap.MADV_DONTNEED)


def aligned_zeros(count: int, dtype: DTypeLike) -> np.ndarray:
    """A one-dimensional array of zeros that starts on a cache line."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype)
