"""An HDF5 filter for h5py. Importing this module registers it.

HDF5 calls Python through cffi, which gives a failure's result whatever is raised. With ctypes, a Ctrl-C at the start of
a call leaves the result undefined, and HDF5 could take a chunk that is still compressed for its samples.

Frozen: part of the file format.
"""

import _thread
import atexit
import logging
import math
import sys
import threading
from typing import Any

import cffi
import h5py
import numpy as np

import pixfold
from pixfold.axes import chosen_axes
from pixfold.errors import DamagedFileError, OptionError
from pixfold.plugins.chunks import ChunkSettings

FILTER_ID = 0xF01D  # frozen: from HDF5's range for private use.

# A data set stores these numbers: the level, `verify`, the axes, the dtype, and then the chunks' shape.
_LEVEL, _VERIFY, _AXES, _DTYPE, _SHAPE = slice(0, 2), 2, slice(3, 5), slice(5, 8), 8  # frozen
_MOST_AXES = 8  # frozen: h5py lists 16 numbers at most. Any further axes are joined to the first.

_ffi = cffi.FFI()
_ffi.cdef("""
    typedef int (*set_up_t)(int64_t, int64_t, int64_t);
    typedef size_t (*filter_t)(unsigned, size_t, const unsigned *, size_t, size_t *, void **);
    typedef struct {
        int version, id; unsigned encodes, decodes; const char *name; void *can_apply; set_up_t set_up; filter_t filter;
    } filter_class_t;
    int H5Zregister(const void *);
    int H5Pget_chunk(int64_t, int, uint64_t *);
    int H5Pget_filter_by_id2(int64_t, int, unsigned *, size_t *, unsigned *, size_t, char *, unsigned *);
    int H5Pmodify_filter(int64_t, int, unsigned, size_t, const unsigned *);
    int64_t H5Tcopy(int64_t);
    void *H5allocate_memory(size_t, bool);
    int H5free_memory(void *);
""")
# It must be h5py's own copy of the library. Only Windows does not look for a symbol in what a module links to.
_hdf5: Any = _ffi.dlopen("hdf5.dll" if sys.platform == "win32" else h5py.h5z.__file__)


class Pixfold(h5py.filters.FilterRefBase):
    """Pass it to `create_dataset` as `**Pixfold(...)`, or as `compression`."""

    filter_id = FILTER_ID

    def __init__(self, level: str = "default", axes: str | None = None, verify: bool = True) -> None:
        ChunkSettings(level)
        if axes is not None and len(axes := chosen_axes((1,) * len(str(axes)), axes)) > _MOST_AXES:
            raise OptionError(f"axes {axes!r} has over {_MOST_AXES} letters; leave it out")
        self.filter_options = (*_numbers(level, 2), int(verify), *_numbers(axes or "", 2))


def _numbers(text: str, count: int) -> list[int]:
    return list(np.frombuffer(text.encode().ljust(4 * count, b"\0"), "<u4").tolist())


def _text(numbers: list[int]) -> str:
    return np.array(numbers, "<u4").tobytes().rstrip(b"\0").decode()


def _report(kind: type[BaseException], error: BaseException, _: object) -> None:
    """HDF5 then fails to read the chunk, or stores it as it is."""
    if kind is KeyboardInterrupt:
        threading.Timer(0.01, _thread.interrupt_main).start()  # Until it reaches the caller.
    else:
        logging.getLogger("pixfold").error("pixfold: the HDF5 filter failed: %s", error)


@_ffi.callback("set_up_t", error=-1, onerror=_report)
def _set_up(properties: int, datatype: int, _: int) -> int:
    """Add a new data set's dtype and shape of chunks to the filter's numbers."""
    flags, count, numbers = _ffi.new("unsigned *"), _ffi.new("size_t *", _DTYPE.start), _ffi.new("unsigned[]", 16)
    lengths = _ffi.new("uint64_t[]", 32)
    rank = _hdf5.H5Pget_chunk(properties, len(lengths), lengths)
    if min(rank, _hdf5.H5Pget_filter_by_id2(properties, FILTER_ID, flags, count, numbers, 0, _ffi.NULL, _ffi.NULL)) < 0:
        return -1
    settings = list(numbers[0 : _DTYPE.start] if count[0] >= _DTYPE.start else Pixfold().filter_options)
    shape, joined = list(lengths[0:rank]), max(rank - _MOST_AXES, 0) + 1
    shape[:joined] = [math.prod(shape[:joined])]
    _settings(settings), chosen_axes(tuple(shape), _text(settings[_AXES]) or None)
    stored = h5py.h5t.typewrap(_hdf5.H5Tcopy(datatype))
    is_number = stored.dtype.kind in "biufc" and stored.dtype.itemsize == stored.get_size()
    values = [*settings, *_numbers(stored.dtype.str if is_number else f"V{stored.get_size()}", 3), *shape]
    return int(_hdf5.H5Pmodify_filter(properties, FILTER_ID, flags[0], len(values), values))


def _settings(numbers: list[int]) -> ChunkSettings:
    return ChunkSettings(_text(numbers[_LEVEL]), _text(numbers[_AXES]) or None, verify=bool(numbers[_VERIFY]))


def _filtered(data: bytes, numbers: list[int], reading: bool) -> Any:
    dtype, shape = np.dtype(_text(numbers[_DTYPE])), tuple(numbers[_SHAPE:])
    size = math.prod(shape) * dtype.itemsize
    if not reading:
        if len(data) != size:
            raise OptionError("another filter has changed a chunk's size before it, so the chunk is not compressed")
        return _settings(numbers).encode_chunk(np.frombuffer(data, dtype).reshape(shape))
    array = pixfold.decode(data, threads=1, limits=pixfold.Limits(max_bytes=size))
    if (array.shape, array.dtype) != (shape, dtype):
        raise DamagedFileError(f"a chunk does not hold the data set's {dtype} array of shape {shape}")
    return array.reshape(-1).view(np.uint8).data


@_ffi.callback("filter_t", error=0, onerror=_report)
def _filter(flags: int, count: int, numbers: Any, size: int, room: Any, buffer: Any) -> int:
    """Replace the chunk in `buffer`, and return its new size."""
    result = _filtered(_ffi.buffer(buffer[0], size)[:], list(numbers[0:count]), bool(flags & h5py.h5z.FLAG_REVERSE))
    size, fresh = len(result), _hdf5.H5allocate_memory(len(result), False)
    if not fresh:
        raise MemoryError
    _ffi.memmove(fresh, result, size)
    # After a failure HDF5 stores what is here as samples. Python takes a Ctrl-C only after a call, so none may follow.
    old, buffer[0], room[0] = _ffi.gc(buffer[0], _hdf5.H5free_memory), fresh, size
    del old
    return size


@atexit.register
def _flush() -> None:
    """HDF5 would write the cached chunks of data sets that are still open once Python is gone."""
    for data_set in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_DATASET):
        properties = data_set.get_create_plist()
        if h5py.h5i.get_file_id(data_set).get_intent() and properties.get_filter_by_id(FILTER_ID):
            data_set.flush()


_name = _ffi.new("char[]", b"pixfold")
_class = _ffi.new("filter_class_t *", (1, FILTER_ID, 1, 1, _name, _ffi.NULL, _set_up, _filter))
with h5py._objects.phil:
    if _hdf5.H5Zregister(_class) < 0:
        raise ImportError("HDF5 refused pixfold's filter")
