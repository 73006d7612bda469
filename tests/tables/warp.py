"""What the GPU's kernel needs of numba.cuda, on 32 Python threads. `make test-gpu` runs the real one."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np

threadIdx, blockIdx = threading.local(), SimpleNamespace(x=0)  # noqa: N816
_barrier, _votes, _shared = threading.Barrier(32), [0] * 32, {}


class Kernel:
    def __init__(self, function):
        self.function = function

    def __getitem__(self, launch):
        def lane(number, arguments):
            threadIdx.x = number
            try:
                with np.errstate(over="ignore"):
                    self.function(*arguments)
            except threading.BrokenBarrierError:
                pass
            except BaseException:
                _barrier.abort()
                raise

        def run(*arguments):
            for blockIdx.x in range(launch[0]):
                _barrier.reset()
                with ThreadPoolExecutor(launch[1]) as pool:
                    list(pool.map(lane, range(launch[1]), [arguments] * launch[1]))

        return run


class DeviceArray(np.ndarray):
    def copy_to_host(self, target=None, stream=None):
        target = np.empty(self.shape, self.dtype) if target is None else target
        target[...] = self
        return target


def jit(device=False, **options):
    return (lambda function: function) if device else Kernel


def device_array(count, dtype, stream=None):
    """It starts with rubbish, as the real one does."""
    return np.random.default_rng(0).integers(0, 100, count).astype(dtype).view(DeviceArray)


def pinned_array(count, dtype):
    """A short one, so that small tiles come back in several pieces."""
    return np.empty(min(count, 1000), dtype)


def to_device(array, stream=None):
    return array.copy().view(np.ndarray if array.dtype.names else DeviceArray)


def syncthreads():
    _barrier.wait()


def ballot_sync(mask, vote):
    _votes[threadIdx.x] = int(vote) << threadIdx.x
    syncthreads()
    votes = sum(_votes)
    syncthreads()
    return votes


def popc(value):
    return int(value).bit_count()


def clz(value):
    return 32 - int(value).bit_length()


def _shared_array(count, dtype):
    caller = sys._getframe(1)
    return _shared.setdefault((caller.f_code, caller.f_lasti), np.ones(count, dtype))


def stream():
    return SimpleNamespace(synchronize=lambda: None)


def current_context():
    return SimpleNamespace(get_memory_info=lambda: SimpleNamespace(total=8 << 30))


shared = SimpleNamespace(array=_shared_array)
