import itertools

import numpy as np
import pytest

from pixfold.codecs.vq_linear import irls
from pixfold.codecs.vq_linear.codec import VqLinear
from pixfold.codecs.vq_linear.dictionary import (
    build_dictionary,
    classes_by_coefficients,
    classes_by_error,
    classify,
    split_blocks,
)
from pixfold.codecs.vq_linear.layout import NEIGHBOURS, Settings, settings_for
from pixfold.codecs.vq_linear.pixels import from_rank, to_rank
from pixfold.errors import DamagedFileError


def test_neighbours_are_numbered_as_in_the_papers_figure():
    numbers = {(up, right): number for number, (up, right) in enumerate(NEIGHBOURS.tolist(), 1)}
    assert [numbers[0, right] for right in range(-5, 0)] == [35, 23, 13, 5, 1]
    assert [numbers[1, right] for right in range(-4, 2)] == [25, 15, 7, 3, 2, 4]
    assert [numbers[2, right] for right in range(-4, 2)] == [31, 19, 11, 8, 6, 9]
    assert [numbers[3, right] for right in range(-4, 3)] == [36, 29, 20, 16, 14, 17, 21]


def test_settings_follow_table_3():
    sizes = (256 * 256, 256 * 256 + 1, 512 * 512, 720 * 576)
    assert list(map(settings_for, sizes)) == [(35, 4, 6, 9), (36, 16, 16, 10), (36, 16, 16, 10), (35, 32, 32, 10)]


@pytest.mark.parametrize("seed", range(4))
def test_irls_nears_the_least_absolute_error(seed):
    random = np.random.default_rng(seed)
    regressors = random.normal(0, 30, (40, 3))
    targets = regressors @ [0.7, -0.4, 0.2] + random.laplace(0, 4, 40)
    targets[:4] += 200
    samples = np.column_stack([regressors, targets]).astype(np.float32)
    # A best fit passes through as many samples as it has coefficients.
    triples = np.array(list(itertools.combinations(range(40), 3)))
    vertices = np.linalg.solve(regressors[triples], targets[triples, None])[..., 0]
    optimum = np.abs(targets - vertices @ regressors.T).sum(1).min()
    least_squares, reweighted = (np.abs(irls.errors(samples, irls.fit(samples, steps))).sum() for steps in (1, 10))
    assert reweighted < 1.005 * optimum < 0.98 * least_squares


def test_irls_copes_with_a_flat_block_and_with_equal_regressors():
    assert not irls.fit(np.zeros((64, 35), np.float32), 10).any()
    same = np.full((200_000, 35), 255, np.float32)
    assert np.abs(irls.errors(same, irls.fit(same, 3))).max() < 0.5


def test_algorithm_3_shares_blocks_out_by_their_error():
    blocks = np.zeros((8, 64, 3), np.float32)
    blocks[..., -1] = np.array([5, -1, 7, 2, -8, 3, 0, 6])[:, None]
    assert classes_by_error(blocks, np.zeros((8, 2)), 4).tolist() == [2, 0, 3, 1, 3, 1, 0, 2]


def test_algorithm_4_sets_a_bit_for_each_large_coefficient_and_one_for_distance():
    own = np.array([[0.1, -0.2], [-0.1, 0.2], [0.9, 0.1], [-0.9, -0.1]])  # The first is 1.1, 0.9, 0 and 2.
    assert classes_by_coefficients(own, 8).tolist() == [0b011, 0b000, 0b110, 0b101]


def test_blocks_are_classified_by_the_power_1_2():
    blocks = np.zeros((2, 64, 3), np.float32)
    blocks[:, :, 0] = 1
    blocks[:, 0, 1] = [31, 33]  # 32 ^ 1.2 is 64
    assert classify(blocks, np.eye(2)).tolist() == [1, 0]


def test_samples_are_causal(picture):
    plane, changed = picture(16, 16), picture(16, 16)
    changed.reshape(-1)[100:] ^= 0x55

    def regressors(image):
        return split_blocks(image, 36).reshape(2, 2, 8, 8, 36).swapaxes(1, 2).reshape(256, 36)[:, :-1]

    assert np.array_equal(regressors(plane)[:101], regressors(changed)[:101])
    assert not np.array_equal(regressors(plane)[101], regressors(changed)[101])


@pytest.mark.parametrize("initialisation", ["both", "errors", "coefficients"])
def test_the_dictionary_shrinks_to_one_predictor_a_texture(initialisation):
    random = np.random.default_rng(7)
    plane = np.tile(random.integers(0, 256, 96, np.uint8), (64, 1))
    plane[:, 48:] = random.integers(0, 256, (64, 1))
    dictionary, classes = build_dictionary(plane, Settings(12, 8, 2, 10), initialisation)
    vertical, horizontal = classes[1, 0], classes[1, -1]
    assert dictionary.shape == (2, 11)
    assert vertical != horizontal
    assert (classes[1:, :6] == vertical).all() and (classes[1:, 7:] == horizontal).all()


def test_ranks_order_all_values_by_distance():
    for centre, upwards in itertools.product((0, 1, 100, 127, 128, 254, 255), (False, True)):
        values = [from_rank(rank, centre, upwards) for rank in range(256)]
        assert values == sorted(range(256), key=lambda value: (abs(value - centre), (value > centre) != upwards))
        assert [to_rank(value, centre, upwards) for value in values] == list(range(256))


def test_the_coder_nears_the_entropy_of_laplacian_noise():
    plane = np.rint(128 + np.random.default_rng(8).laplace(0, 6, (128, 128))).astype(np.uint8)
    shares = np.unique(plane, return_counts=True)[1] / plane.size
    assert 8 * len(VqLinear().encode(plane[None, None])) / plane.size < 0.3 - shares @ np.log2(shares)


def test_too_many_predictors_are_refused():
    with pytest.raises(DamagedFileError, match="predictors, over its 6"):
        VqLinear().decode(b"\xf0" * 40, np.zeros((1, 1, 8, 8), np.uint8))
