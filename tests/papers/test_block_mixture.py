import itertools
import math

import numpy as np
import pytest

from pixfold.codecs.block_mixture.blocks import em_step, to_errors, to_pixels
from pixfold.codecs.block_mixture.codec import BlockMixture
from pixfold.kernels.arrays import Float64s, Float64s2D, Int32s
from pixfold.kernels.jit import kernel


def block_bits(plane, **settings):
    """The bits of the last 16x16 block, less the 8 of its weights."""
    costs = np.zeros((1, 1, *plane.shape), np.float32)
    BlockMixture("pixel", **settings).encode(plane[None, None], costs)
    return costs[0, 0, -16:, -16:].sum(dtype=float) - 8


def equation_15(start, block):
    counts = np.bincount(block.ravel(), minlength=256)
    above = sum(math.lgamma(first + count) - math.lgamma(first) for first, count in zip(start, counts, strict=True))
    return (math.lgamma(start.sum() + block.size) - math.lgamma(start.sum()) - above) / math.log(2)


@kernel
def step(densities: Float64s2D, histogram: Int32s, weights: Float64s) -> None:
    em_step(densities, histogram, weights)


@pytest.mark.parametrize("seed", range(5))
def test_em_never_lowers_the_likelihood_and_reaches_its_maximum(seed):
    random = np.random.default_rng(seed)
    densities = random.dirichlet(np.full(256, 0.3), 3) * 0.99 + 0.01 / 256
    histogram = random.multinomial(256, random.dirichlet(np.ones(3)) @ densities).astype(np.int32)
    weights, likelihoods = np.full(3, 1 / 3), []
    for _ in range(200):
        likelihoods.append(histogram @ np.log(weights @ densities))
        step(densities, histogram, weights)
    assert weights.sum() == pytest.approx(1)
    assert np.diff(likelihoods).min() > -1e-9
    grid = np.array([(a, b, 50 - a - b) for a, b in itertools.product(range(51), repeat=2) if a + b <= 50]) / 50
    assert likelihoods[-1] >= (np.log(grid @ densities) @ histogram).max() - 1e-3


@pytest.mark.parametrize(("whole_counts", "floor"), [(True, 1), (False, 1 / 16)])
@pytest.mark.parametrize("twin", range(3))
def test_a_block_starts_from_the_neighbour_that_it_resembles(twin, whole_counts, floor):
    random = np.random.default_rng(3)
    blocks = [random.integers(low, low + 12, (16, 16), np.uint8) for low in (0, 80, 160)]
    plane = np.block([blocks[:2], [blocks[2], blocks[twin].T]])
    start = np.bincount(blocks[twin].ravel(), minlength=256) + floor
    assert block_bits(plane, whole_counts=whole_counts) == pytest.approx(equation_15(start, blocks[twin]), abs=0.01)


def test_a_block_unlike_its_neighbours_starts_uniform():
    plane = np.zeros((32, 32), np.uint8)
    plane[16:, 16:] = np.random.default_rng(4).integers(100, 140, (16, 16))
    assert block_bits(plane, whole_counts=True) == pytest.approx(equation_15(np.ones(256), plane[16:, 16:]), abs=0.01)


def test_errors_are_the_median_predictors_folded_into_a_byte():
    plane = np.random.default_rng(5).integers(0, 256, (60, 60), np.uint8)
    errors = np.empty_like(plane)
    to_errors(plane, errors)
    wide = plane.astype(int)
    west, north, corner = wide[1:, :-1], wide[:-1, 1:], wide[:-1, :-1]
    plain = wide[1:, 1:] - np.median([west, north, west + north - corner], axis=0)
    assert {128, -128} <= set(plain.ravel())
    wrapped = (plain + 128) % 256 - 128
    assert np.array_equal(errors[1:, 1:], 2 * abs(wrapped) - (wrapped < 0))
    to_pixels(errors)
    assert np.array_equal(errors, plane)


def test_the_shorter_domain_is_chosen(picture):
    scattered = np.random.default_rng(6).choice(np.array([3, 50, 77, 140, 251], np.uint8), (48, 48))
    for plane, better in ((picture(48, 48, noise=2), "error"), (scattered, "pixel")):
        streams = {domain: BlockMixture(domain).encode(plane[None, None]) for domain in ("pixel", "error")}
        assert BlockMixture().encode(plane[None, None]) == streams[better] == min(streams.values(), key=len)
