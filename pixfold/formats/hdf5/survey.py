"""Ask h5py where a file's data sets lie.

The HDF5 library may crash, hang or exhaust memory on a damaged file, so it runs in a process of its own. That is given
no path: it asks for each stretch of bytes through a pipe. One process is kept for the next file, as starting takes
longer than most surveys.
"""

import atexit
import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from pixfold.errors import PixfoldError
from pixfold.extras import import_extra
from pixfold.formats.recipe import NotModelledError
from pixfold.parts import Buffer

# A sound file is read about once. These end a walk that goes round in circles.
_MOST_PASSES, _FREE_BYTES, _LEAST_READ_BYTES = 8, 4 << 20, 64
_ARGUMENTS = "-m", "pixfold.formats.hdf5.worker"
_ENVIRONMENT = {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
ELSEWHERE, SMALL_AND_ODD = "its samples lie in other data sets or files", "it is small, and stored in an unusual way"
UNREMARKABLE = ELSEWHERE, SMALL_AND_ODD  # Faults that cost the file no room.
_idle: dict[int, subprocess.Popen[bytes]] = {}  # By the process that started it, since a fork must not share one.


class DataSet(NamedTuple):
    """An array of numbers, as the file describes it. Nothing here has been checked."""

    name: str
    fault: str = ""  # Why it cannot be modelled. Only its shape may then be known.
    dtype: str = ""
    shape: tuple[int, ...] = ()
    chunk: tuple[int, ...] = ()  # Empty if the samples are contiguous.
    filters: tuple[int, ...] = ()
    absent: str = ""  # The item that absent chunks read as, in hexadecimal.
    pieces: tuple[tuple[int, int, int], ...] = ()  # Each chunk's offset, length and number, in the file's order.
    scale: tuple[float, float] = 1, 0  # NetCDF's scale_factor and add_offset.
    nodata: float | None = None  # Its _FillValue.


def survey(data: Buffer) -> list[DataSet]:
    """The data sets that hold numbers by path. `data` starts with the superblock."""
    try:
        import_extra("h5py", "hdf5", "finding the data sets of an HDF5 file")
    except PixfoldError as error:
        raise NotModelledError(str(error)) from None
    worker, sound = _idle.pop(os.getpid(), None), False
    try:
        if worker and worker.poll() is not None:
            _stop(worker)
            worker = None
        worker = worker or _start()
        found, sound = _converse(worker, memoryview(data))
    except (BrokenPipeError, json.JSONDecodeError):
        raise NotModelledError("h5py crashed or hung on it, so it may be damaged") from None
    except OSError as error:
        raise NotModelledError(f"no process could be started for h5py ({error.strerror})") from None
    finally:
        if worker and not (sound and _idle.setdefault(os.getpid(), worker) is worker):
            _stop(worker)
    return found


def _start() -> subprocess.Popen[bytes]:
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", *_ARGUMENTS],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=Path(__file__).parent,  # It must not hold the user's folder open.
        env=os.environ | _ENVIRONMENT | {"PYTHONPATH": paths},
        start_new_session=True,
    )


def _converse(worker: subprocess.Popen[bytes], data: memoryview) -> tuple[list[DataSet], bool]:
    """The data sets, and whether the library met no damage, so that its memory can be trusted with another file."""
    assert worker.stdin and worker.stdout
    found, allowance = [], _FREE_BYTES + _MOST_PASSES * len(data)
    worker.stdin.write(b"%d\n" % len(data))
    while True:
        worker.stdin.flush()
        kind, *values = json.loads(worker.stdout.readline())
        if kind == "read":
            offset, length = values
            allowance -= max(length, _LEAST_READ_BYTES)
            if allowance < 0:
                raise NotModelledError("h5py reads it without end, so it may be damaged")
            worker.stdin.write(data[offset : offset + length])
        elif kind == "set":
            found.append(DataSet._make(tuple(value) if isinstance(value, list) else value for value in values))
        elif kind == "failed":
            raise NotModelledError(f"h5py cannot read it ({values[0]})")
        else:
            return found, values[0]


def _stop(worker: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), worker:
        worker.kill()


@atexit.register
def _stop_idle() -> None:
    if worker := _idle.pop(os.getpid(), None):
        _stop(worker)
