"""Working memory that stays bounded: large arrays live in temporary files, and mapped pages are handed back."""

import contextlib
import contextvars
import math
import mmap
import os
import sys
import weakref
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from pixfold.errors import FileAccessError
from pixfold.kernels.alignment import CACHE_LINE
from pixfold.system.locks import ForkSafeLock

IN_MEMORY_BYTES = 64 << 20
# Without this flag, Linux refuses a private map that is larger than memory. Python names it only from 3.13 on.
_NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000 if sys.platform == "linux" else 0)
_CLAIM_BYTES = 1 << 20  # Disk space is claimed in pieces of this size.

_claiming = ForkSafeLock()


class _ScratchMap(mmap.mmap):
    """A map whose changes reach its file."""

    descriptor: int
    private: mmap.mmap | None = None
    claimed: bytearray | None = None  # A flag for each piece, where the system can claim space.


class Budget:
    """Memory for the pictures of one file: IN_MEMORY_BYTES for them all. The rest share a few temporary files.

    If `deferred`, disk space is taken only by `claim`, which must precede every write.
    """

    def __init__(self, deferred: bool = False) -> None:
        self._deferred = deferred
        self._in_memory = self._on_disk = 0
        self._free = np.zeros(0, np.uint8)  # The unused end of the latest temporary file.

    @contextlib.contextmanager
    def charged(self) -> Iterator[None]:
        """Take from this budget every `scratch_array` that this thread makes inside."""
        token = _budget.set(self)
        try:
            yield
        finally:
            _budget.reset(token)

    def take(self, size: int) -> np.ndarray:
        """This many bytes of zeros."""
        if self._in_memory + size <= IN_MEMORY_BYTES:
            self._in_memory += size
            return np.zeros(size, np.uint8)
        release_pages(self._free)
        if size > len(self._free):
            # Each file holds descriptors open, so files grow with the total, and stay few.
            self._free = _mapped_zeros(max(size, (self._in_memory + self._on_disk) // 8), self._deferred)
        taken, self._free = self._free[:size], self._free[size + -size % CACHE_LINE :]
        self._on_disk += size
        return taken


_budget: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


def scratch_array(shape: tuple[int, ...], dtype: DTypeLike, deferred: bool = False) -> np.ndarray:
    """A C-ordered array of zeros. One that is large, or past a `Budget`, is mapped from a temporary file.

    If `deferred`, `claim` must precede every write.
    """
    size, budget = math.prod(shape) * np.dtype(dtype).itemsize, _budget.get()
    if not size or (budget is None and size <= IN_MEMORY_BYTES):
        return np.zeros(shape, dtype)
    return (budget.take(size) if budget else _mapped_zeros(size, deferred)).view(dtype).reshape(shape)


@contextlib.contextmanager
def temporary_file() -> Iterator[BinaryIO]:
    """A nameless file in the temporary folder. A failure inside is blamed on that folder, not on the user's file."""
    import tempfile

    with _blaming_the_folder(), tempfile.TemporaryFile(prefix="pixfold-") as file:
        yield file


@contextlib.contextmanager
def _blaming_the_folder() -> Iterator[None]:
    try:
        yield
    except FileAccessError:
        raise
    except OSError as error:
        import tempfile

        failure = FileAccessError(
            f"{tempfile.tempdir or 'TMPDIR'}: cannot write a temporary file: {(error.strerror or str(error)).lower()}; "
            "set TMPDIR to a folder with room"
        )
        failure.errno = error.errno
        raise failure from error


def _mapped_zeros(size: int, deferred: bool) -> np.ndarray:
    with temporary_file() as file:
        file.truncate(size)
        mapped = _ScratchMap(file.fileno(), size)
        mapped.descriptor = os.dup(file.fileno())
    weakref.finalize(mapped, os.close, mapped.descriptor).atexit = False
    if hasattr(os, "posix_fallocate"):
        mapped.claimed = bytearray(-(-size // _CLAIM_BYTES))
    array = np.frombuffer(mapped, np.uint8)
    if not deferred:
        claim(array)
    return array


def claim(view: np.ndarray) -> None:
    """Take the disk space under a view with no negative stride. Writing to a mapped hole on a full disk would kill."""
    mapped = _map_behind(view)
    if not isinstance(mapped, _ScratchMap) or (claimed := mapped.claimed) is None or not view.size:
        return
    starts, extent = [view.ctypes.data - np.frombuffer(mapped, np.uint8).ctypes.data], view.itemsize
    for stride, length in sorted(zip(view.strides, view.shape, strict=True)):
        if stride <= max(extent, _CLAIM_BYTES):
            extent += stride * (length - 1)
        else:
            starts = [start + stride * step for start in starts for step in range(length)]
    # No piece is claimed twice: where the C library imitates the call, it writes zeros.
    with _claiming, _blaming_the_folder():
        for start in starts:
            first, stop = start // _CLAIM_BYTES, -(-(start + extent) // _CLAIM_BYTES)
            while (first := claimed.find(0, first, stop)) >= 0:
                last = found if (found := claimed.find(1, first, stop)) >= 0 else stop
                offset = first * _CLAIM_BYTES
                os.posix_fallocate(mapped.descriptor, offset, min(last * _CLAIM_BYTES, len(mapped)) - offset)
                claimed[first:last] = b"\1" * (last - first)


def unshared(array: np.ndarray) -> np.ndarray:
    """A finished array as a caller may have it: on a copy-on-write map, so that a forked child's edits are its own."""
    shared = _map_behind(array)
    if sys.platform == "win32" or not isinstance(shared, _ScratchMap):
        return array
    if shared.private is None:
        shared.private = mmap.mmap(shared.descriptor, len(shared), mmap.MAP_PRIVATE | _NO_RESERVE)
    offset = array.ctypes.data - np.frombuffer(shared, np.uint8).ctypes.data
    return np.ndarray(array.shape, array.dtype, np.frombuffer(shared.private, np.uint8), offset, array.strides)


def release_pages(holder: Any) -> None:
    """Drop from resident memory the mapped file behind an array or memoryview. Its contents stay as they are."""
    mapped = _map_behind(holder)
    if mapped is None or not hasattr(mmap, "MADV_DONTNEED"):
        return
    # A writable map that is not ours may be copy-on-write, and then its changes exist only in its pages.
    if isinstance(mapped, _ScratchMap) or (len(mapped) > IN_MEMORY_BYTES and memoryview(mapped).readonly):
        with contextlib.suppress(OSError):
            mapped.madvise(mmap.MADV_DONTNEED)


def _map_behind(holder: Any) -> mmap.mmap | None:
    while holder is not None and not isinstance(holder, mmap.mmap):
        holder = holder.obj if isinstance(holder, memoryview) else getattr(holder, "base", None)
    return holder


# glibc hands freed memory back to the system until it has once freed a large block; see M_MMAP_THRESHOLD in mallopt(3).
# Until then, each small file would fault its working arrays in afresh, which takes a twentieth of its time.
np.empty(8 << 20, np.uint8)
