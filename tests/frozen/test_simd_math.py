import hashlib

import numpy as np
import pytest

from pixfold.kernels.arrays import Float32s, Float32s2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import LANES, load, store, total
from pixfold.kernels.simd_math import clip, exp2, log2, nearest

PINNED = {
    "log2": "10357bda5d50ed97",
    "exp2": "2299e364582c53fc",
    "nearest": "7ac73daa604088d7",
    "clip": "2df83123ec23c320",
    "total": "e4e47f41733d8f40",
}


@kernel
def compute(positive: Float32s, signed: Float32s, results: Float32s2D) -> None:
    for start in range(0, len(signed), LANES):
        value = load(signed, start)
        store(results, (0, start), log2(load(positive, start)))
        store(results, (1, start), exp2(value))
        store(results, (2, start), nearest(value))
        store(results, (3, start), clip(value, -3.0, 7.5))
        results[4, start] = total(value)


def digests():
    """Positive numbers of every exponent, and numbers to either side of exp2's range, with ties among them."""
    positive = np.linspace(0x00800000, 0x7F7FFFFF, 1 << 16).astype(np.uint32).view(np.float32)
    steps = np.arange(1 << 16) * 40_503 % (1 << 16) - (1 << 15)
    signed = np.where(steps % 5, steps / 701, steps % 256 / 2 - 64).astype(np.float32)
    results = np.zeros((5, len(signed)), np.float32)
    compute(positive, signed, results)
    hashes = (hashlib.sha256(row.astype("<f4").tobytes()).hexdigest()[:16] for row in results)
    return dict(zip(["log2", "exp2", "nearest", "clip", "total"], hashes, strict=True))


@pytest.mark.parametrize("name", PINNED)
def test_vector_arithmetic_is_the_same_to_the_bit(name):
    assert digests()[name] == PINNED[name]
