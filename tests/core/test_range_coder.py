import constriction
import numpy as np
import pytest

from pixfold.entropy import range_coder
from pixfold.entropy.range_coder import TOTAL, code_bit
from pixfold.kernels.arrays import Int32s, Int64s
from pixfold.kernels.jit import kernel


@kernel
def code_bits(coder: range_coder.Coder, zero_frequencies: Int64s, bits: Int32s) -> None:
    for index in range(len(bits)):
        bits[index] = code_bit(coder, zero_frequencies[index], bits[index])


def skewed_bits(seed, count):
    rng = np.random.default_rng(seed)
    zero_frequencies = np.clip((rng.beta(0.2, 0.2, count) * TOTAL).astype(np.int64), 1, TOTAL - 1)
    return zero_frequencies, (rng.random(count) * TOTAL >= zero_frequencies).astype(np.int32)


@pytest.mark.parametrize("count", [0, 1, 7, 100, 20_000])
def test_the_kernel_coder_writes_constrictions_words_and_reads_them_back(count):
    for seed in range(20):
        zero_frequencies, bits = skewed_bits(seed, count)
        tables = np.stack([zero_frequencies, TOTAL - zero_frequencies], axis=1)
        reference = constriction.stream.queue.RangeEncoder()
        reference.encode(bits, constriction.stream.model.Categorical(perfect=False), (tables - 1).astype(np.float32))

        coder = range_coder.start_encoding(count)
        code_bits(coder, zero_frequencies, bits)
        stream = range_coder.finish_encoding(coder)
        assert stream == range_coder.words_to_bytes(reference.get_compressed())

        decoded = np.zeros_like(bits)
        code_bits(range_coder.start_decoding(stream), zero_frequencies, decoded)
        assert np.array_equal(decoded, bits)


def test_a_stream_that_outgrows_its_room_is_reported():
    coder = range_coder.start_encoding(16)
    code_bits(coder, *skewed_bits(0, 5000))
    assert range_coder.finish_encoding(coder) is None
