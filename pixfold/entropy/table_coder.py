"""Code batches of symbols, each with its own table of frequencies.

A table is a C-ordered float32 row of `frequency - 1`, where the frequencies are at least 1 and sum to 2^24. In that
form constriction's scaling is by exactly 1, so it keeps them as they are. Where constriction has no wheel the kernel
twin of its range coder takes over, and writes the same words.

Frozen: part of the file format.
"""

from types import ModuleType

import numpy as np

from pixfold.entropy import range_coder
from pixfold.entropy.range_coder import Coder, code_interval, peek_quantile
from pixfold.errors import DamagedFileError
from pixfold.kernels.arrays import Float32s2D, Int32s, ReadOnly
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer


def find_constriction() -> ModuleType | None:
    try:
        import constriction
    except ImportError:
        return None
    stream: ModuleType = constriction.stream
    return stream


class TableEncoder:
    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._library = find_constriction()
        if self._library:
            self._encoder = self._library.queue.RangeEncoder()
            self._family = self._library.model.Categorical(perfect=False)
        else:
            self._twin = range_coder.start_encoding(max_bytes + 8)

    def encode(self, symbols: np.ndarray, tables: np.ndarray) -> None:
        if self._library:
            self._encoder.encode(symbols.astype(np.int32), self._family, tables)
        else:
            _code_symbols(self._twin, symbols.astype(np.int32), tables)

    def finish(self) -> bytes | None:
        """The stream, or None if it is longer than `max_bytes`."""
        if self._library:
            stream: bytes | None = range_coder.words_to_bytes(self._encoder.get_compressed())
        else:
            stream = range_coder.finish_encoding(self._twin)
        return None if stream is None or len(stream) > self._max_bytes else stream


class TableDecoder:
    def __init__(self, stream: Buffer) -> None:
        self._twin = range_coder.start_decoding(stream)
        self._library = find_constriction()
        if self._library:
            self._decoder = self._library.queue.RangeDecoder(self._twin.words)
            self._family = self._library.model.Categorical(perfect=False)

    def decode(self, tables: np.ndarray) -> np.ndarray:
        """One int32 symbol for each row of `tables`."""
        if not self._library:
            symbols = np.zeros(len(tables), np.int32)
            _code_symbols(self._twin, symbols, tables)
            return symbols
        try:
            return np.asarray(self._decoder.decode(self._family, tables))
        except AssertionError:
            raise DamagedFileError("a stream holds words that no encoder writes") from None


@kernel
def _code_symbols(coder: Coder, symbols: Int32s, tables: ReadOnly[Float32s2D]) -> None:
    last = tables.shape[1] - 1
    for row in range(len(symbols)):
        quantile = peek_quantile(coder) if coder.decoding else 0
        symbol, start, frequency = 0, np.int64(0), np.int64(tables[row, 0]) + 1
        while symbol < last and (start + frequency <= quantile if coder.decoding else symbol < symbols[row]):
            symbol += 1
            start += frequency
            frequency = np.int64(tables[row, symbol]) + 1
        code_interval(coder, start, frequency)
        symbols[row] = symbol
