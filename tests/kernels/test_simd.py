import numpy as np

from pixfold.kernels import simd
from pixfold.kernels.arrays import Float32s, Float32s2D, Int16s
from pixfold.kernels.jit import kernel
from pixfold.kernels.simd_math import clip, exp2, log2, nearest


@kernel
def evaluate(values: Float32s, whole: Int16s, results: Float32s2D) -> None:
    for start in range(0, len(values), simd.LANES):
        x, n = simd.load(values, start), simd.load(whole, start)
        simd.prefetch(values, start + 64)
        simd.store(results, (0, start), (1 - x) * x / 3 + simd.square_root(abs(-x)))
        simd.store(results, (1, start), simd.where((x > 0) & ~(n == 3), simd.floor(x), 7.0))
        simd.store(results, (2, start), simd.floats(((abs(n) << 2) ^ 5) - (-n >> 1) + simd.lane_numbers()))
        simd.store(results, (3, start), clip(nearest(x), -4, 4))
        simd.store(results, (4, start), simd.gather(values, n & 15))
        simd.store(results, (5, start), simd.floats(simd.total(n) + simd.mask_bits(n < 0) + simd.lane(n, 2)))
        simd.store(results, (6, start), log2(abs(x)))
        simd.store(results, (7, start), exp2(x))


def test_vector_operations_agree_with_numpy():
    rng = np.random.default_rng(0)
    x, n = rng.normal(0, 5, 256).astype(np.float32), rng.integers(-9, 9, 256).astype(np.int16)
    results = np.zeros((8, 256), np.float32)
    evaluate(x, n, results)

    groups = n.reshape(-1, 8)
    assert np.array_equal(results[0], (1 - x) * x / 3 + np.sqrt(np.abs(x)))
    assert np.array_equal(results[1], np.where((x > 0) & (n != 3), np.floor(x), 7))
    assert np.array_equal(results[2], ((np.abs(n) << 2) ^ 5) - (-n >> 1) + np.arange(256) % 8)
    assert np.array_equal(results[3], np.clip(np.rint(x), -4, 4))
    assert np.array_equal(results[4], x[n & 15])
    assert np.array_equal(results[5, ::8], groups.sum(1) + (groups < 0) @ (1 << np.arange(8)) + groups[:, 2])
    assert np.allclose(results[6], np.log2(np.abs(x)), atol=0.008)
    assert np.allclose(results[7], np.exp2(x), rtol=2e-4)
