"""`tables` on a GPU, which decodes the planes of many tiles at once. All else stays on the processor."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence
from types import ModuleType

import numpy as np

from pixfold.codecs.base import DecodesTogether
from pixfold.codecs.tables.codec import Field, TablesCodec, direct_field, general_field, is_general
from pixfold.codecs.tables.gpu_batch import all_slots, batch_of
from pixfold.errors import DamagedFileError, DeviceError
from pixfold.extras import import_extra
from pixfold.kernels.simd_wide import WIDE
from pixfold.parts import Buffer
from pixfold.system.locks import cached_property

_MOST_SAMPLES = 1 << 30  # That all threads have on the GPU at once.
_STAGING_BYTES = 4 << 20
_BYTES_A_SAMPLE = 32  # Of the GPU's memory. A sample's cells take about 10, and other programs need room too.


class GpuTablesCodec(TablesCodec, DecodesTogether):
    def group_size(self, tiles: int, samples: int, threads: int) -> int:
        """A warp is slower than a core, so the GPU needs all the tiles that it has room for."""
        return max(1, min(-(-tiles // threads), self._gpu.most_samples * tiles // (samples * threads)))

    def decode_together(self, streams: Sequence[Buffer], tiles: Sequence[np.ndarray]) -> None:
        if streams:
            self._decode_on(self._gpu, streams, tiles)

    def _decode_on(self, gpu: "Gpu", streams: Sequence[Buffer], tiles: Sequence[np.ndarray]) -> None:
        with contextlib.ExitStack() as waiting:

            def field_of(stream: Buffer, tile: np.ndarray) -> Field:
                if not is_general(stream):
                    return direct_field(stream, tile)
                planes, tops, _, _, rest = waiting.enter_context(self.decoding(memoryview(stream)[1:], tile))
                return waiting.enter_context(general_field(planes, tops, rest))

            gpu.read(list(map(field_of, streams, tiles)))

    @cached_property
    def _gpu(self) -> "Gpu":
        """One that has given the known answer: two tiles that the processor has encoded."""
        gpu, ramp = Gpu(), np.add.outer(np.arange(34) ** 2, np.arange(20))
        noise = np.random.default_rng(0).standard_t(2, ramp.shape)
        colours = np.stack([ramp // 9 + 3 * noise, ramp // 7 + 3 * noise, ramp * 0 + 7])
        known: list[np.ndarray] = [colours.clip(0, 255).astype(np.uint8)[None]]
        known.append((ramp + 300 * noise).astype(np.int16)[None, None])
        found = [np.zeros_like(tile) for tile in known]
        with contextlib.suppress(DamagedFileError):
            self._decode_on(gpu, [self.encode(tile) or b"" for tile in known], found)
        if not all(map(np.array_equal, known, found)):
            raise DeviceError("the GPU fails the known-answer test of tables, so it is not relied on")
        return gpu


class Gpu:
    """The compiled kernel, with the bank in the GPU's memory. Threads may share it."""

    def __init__(self) -> None:
        self._cuda = _numba_cuda()
        with _reporting():
            from pixfold.codecs.tables.gpu_warp import read_tiles

            self._kernel, self._slots = read_tiles, self._cuda.to_device(all_slots())
            memory = self._cuda.current_context().get_memory_info().total
        self.most_samples: int = min(_MOST_SAMPLES, memory // _BYTES_A_SAMPLE)
        self._idle: list[np.ndarray] = []  # Pinned memory. The driver copies to any other for one thread at a time.

    def read(self, fields: Sequence[Field]) -> None:
        """Fill the fields' planes."""
        batch, cuda = batch_of(fields), self._cuda
        with _reporting():
            queue = cuda.stream()  # Of this call's own, so that other threads' tiles are decoded beside these.
            given = [cuda.to_device(array, queue) for array in (batch.tiles, batch.planes, batch.models, batch.words)]
            cells = cuda.device_array(batch.cell_count + 1, np.int16, stream=queue)
            samples = cuda.device_array(batch.byte_count + 1, np.uint8, stream=queue)
            flag = cuda.to_device(wrong := np.zeros(1, np.uint8), queue)
            self._kernel[len(fields), WIDE, queue](*given, self._slots, cells, samples, flag)
            try:
                staging = self._idle.pop()
            except IndexError:
                staging = cuda.pinned_array(_STAGING_BYTES, np.uint8)

            def pieces() -> Iterator[np.ndarray]:
                for start in range(0, batch.byte_count, len(staging)):
                    piece = samples[start : start + len(staging)]
                    piece.copy_to_host(staging[: len(piece)], queue)
                    queue.synchronize()
                    yield staging[: len(piece)]

            _scatter(pieces(), [field.planes.reshape(-1).view(np.uint8) for field in fields])
            self._idle.append(staging)
            flag.copy_to_host(wrong, queue)
            queue.synchronize()
        if wrong[0]:
            raise DamagedFileError("a stream does not end with its samples")


def _scatter(pieces: Iterator[np.ndarray], targets: list[np.ndarray]) -> None:
    """Fill the targets in turn with the pieces' bytes."""
    piece = np.zeros(0, np.uint8)
    for target in targets:
        while len(target):
            piece = piece if len(piece) else next(pieces)
            count = min(len(piece), len(target))
            target[:count] = piece[:count]
            target, piece = target[count:], piece[count:]


@functools.cache
def _numba_cuda() -> ModuleType:
    import_extra("numba_cuda", "cuda", "decoding on a GPU")
    from numba import cuda

    warnings.filterwarnings("ignore", ".*Grid size .* will likely result in GPU under-utilization")
    module: ModuleType = cuda
    return module


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The errors of numba and of CUDA's bindings share no narrower base.
        raise DeviceError(f"the GPU cannot decode: {' '.join(str(error).split())[:200]}") from error
