import os
import subprocess
import sys

import numpy as np
import pytest

from pixfold.kernels.arrays import Int32s, Int32s2D
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd import load, store
from pixfold.kernels.simd_pairs import pair_products, paired, permuted
from pixfold.kernels.targets import runnable_targets
from tests.golden.portable import ROOT


@kernel
def apply(left: Int32s, right: Int32s, results: Int32s2D) -> None:
    for start in range(0, len(left), 8):
        first, second = load(left, start), load(right, start)
        store(results, (0, start), pair_products(first, second))
        store(results, (1, start), paired(first >> 14, second >> 20, -1000, 32767))
        store(results, (2, start), permuted(first, second))


def test_pair_operations_equal_their_definitions():
    left, right = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 800)).astype(np.int32)
    left[0] = right[0] = -0x7FFF8000  # Twice -32768, whose products' sum wraps.
    results = np.zeros((3, 800), np.int32)
    apply(left, right, results)
    products = left.view(np.int16).astype(np.int64) * right.view(np.int16)
    assert np.array_equal(results[0], products.reshape(-1, 2).sum(1).astype(np.int32))
    assert np.array_equal(results[1].view(np.int16), np.stack([left >> 14, right >> 20], 1).clip(-1000, 32767).ravel())
    assert np.array_equal(results[2], left[np.arange(800) // 8 * 8 + (right & 7)])


@pytest.mark.parametrize("target", runnable_targets()[:-1])
def test_they_do_so_for_the_slower_targets_too(target):
    script = "from tests.kernels.test_simd_pairs import *; test_pair_operations_equal_their_definitions()"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"PIXFOLD_TARGET": target}, cwd=ROOT, check=True)
