"""Files that are read in place through a map, and that may shrink or fail meanwhile.

Touching a page that the file no longer has, or that the disk cannot read, raises SIGBUS, which ends a process. For
these maps, the handler puts zeros in the file's place and notes that, for `check_read` to raise. Any other SIGBUS
goes to whoever had it before. Windows does not let a mapped file shrink.
"""

import ctypes
import mmap
import signal
import sys
import weakref
from typing import BinaryIO

import numpy as np

from pixfold.errors import VerificationError
from pixfold.parts import Buffer
from pixfold.system.locks import ForkSafeLock


class _FileMap(mmap.mmap):
    address: int
    failed = False


_maps: dict[int, weakref.ref[_FileMap]] = {}


def mapped(file: BinaryIO) -> memoryview:
    """All of a regular file that is not empty."""
    made = _FileMap(file.fileno(), 0, access=mmap.ACCESS_READ)
    made.address = np.frombuffer(made, np.uint8).ctypes.data
    key = id(made)
    _maps[key] = weakref.ref(made, lambda _: _maps.pop(key, None))
    if sys.platform != "win32":
        _take_the_signal()
    return memoryview(made)


def check_read(data: Buffer) -> None:
    """Raise if `data` is of a map in which zeros have stood in for the file."""
    if isinstance(data, memoryview) and isinstance(data.obj, _FileMap) and data.obj.failed:
        raise VerificationError("it changed while it was being read, or the disk could not read it")


if sys.platform != "win32":
    _DARWIN, _MAP_FIXED = sys.platform == "darwin", 0x10
    _SA_SIGINFO, _ADDRESS_IN_SIGINFO = (0x40, 24) if _DARWIN else (0x4, 16)

    class _Action(ctypes.Structure):
        """`struct sigaction`."""

        _fields_ = (
            ("handler", ctypes.c_void_p),
            ("mask", ctypes.c_char * (4 if _DARWIN else 128)),
            ("flags", ctypes.c_int),
            ("restorer", ctypes.c_void_p),
        )

    _libc, _before, _installing = ctypes.CDLL(None), _Action(), ForkSafeLock()
    _libc.mmap.restype = ctypes.c_void_p
    _libc.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long

    @ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
    def _on_bus_error(number: int, details: int, context: int) -> None:
        # Python may run here: the signal comes from this thread's own read of the map, never from inside malloc.
        address = ctypes.c_size_t.from_address(details + _ADDRESS_IN_SIGINFO).value
        for reference in _maps.copy().values():
            if (found := reference()) is not None and not found.closed and 0 <= address - found.address < len(found):
                found.failed, flags = True, _MAP_FIXED | mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
                if _libc.mmap(found.address, len(found), mmap.PROT_READ, flags, -1, 0) == found.address:
                    return
        _libc.sigaction(number, ctypes.byref(_before), None)
        _before.handler, _before.flags = None, 0  # Should that handler pass it back, the default comes next.
        signal.raise_signal(number)

    def _take_the_signal() -> None:
        """Each time, since a library may have taken it meanwhile."""
        ours, theirs = _Action(ctypes.cast(_on_bus_error, ctypes.c_void_p), flags=_SA_SIGINFO), _Action()
        with _installing:
            _libc.sigaction(signal.SIGBUS, ctypes.byref(ours), ctypes.byref(theirs))
            if theirs.handler != ours.handler:
                ctypes.pointer(_before)[0] = theirs
