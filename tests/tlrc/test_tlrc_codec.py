"""The tlrc codec with its shipped model, and the parts that it is made of."""

import io

import numpy as np
import pytest
import skimage.data
from PIL import Image

import pixfold
from pixfold.codecs.coefficients.basis import BASIS, BASIS_BITS, FREQUENCIES
from pixfold.codecs.coefficients.resampling import resampled_levels
from pixfold.codecs.tlrc import layout, planes, tables
from pixfold.codecs.tlrc.codec import RESIDUAL_LIMIT, TlrcCodec
from pixfold.entropy import table_coder
from pixfold.entropy.table_coder import TableDecoder, TableEncoder
from pixfold.errors import DamagedFileError, ModelError, UnsupportedInputError
from pixfold.onnx.model import Model
from pixfold.onnx.store import shipped_model
from pixfold.parts import Coefficients, Component

SAMPLING_420 = [(2, 2), (1, 1), (1, 1)]


@pytest.fixture(scope="module")
def codec():
    return TlrcCodec(shipped_model("tlrc"))


def jpeg(picture, **options):
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", **options)
    return file.getvalue()


def part_of(sampling, units, seed=0):
    random = np.random.default_rng(seed)
    return Coefficients(
        tuple(
            Component(
                random.laplace(0, 40 / (1 + np.arange(64)), (units[0] * down, units[1] * across, 64)).astype(np.int16),
                random.integers(1, 20, 64).astype(np.uint16),
                down,
                across,
            )
            for down, across in sampling
        )
    )


def blank_like(part):
    return Coefficients(
        tuple(Component(0 * item.blocks, 0 * item.steps, item.vertical, item.horizontal) for item in part.components)
    )


def assert_round_trip(codec, part):
    stream, restored = codec.encode(part), blank_like(part)
    codec.decode(stream, restored)
    for original, copy in zip(part.components, restored.components, strict=True):
        assert np.array_equal(original.blocks, copy.blocks)
        assert np.array_equal(original.steps, copy.steps)


@pytest.mark.parametrize("options", [{"quality": 95}, {"quality": 60, "progressive": True, "subsampling": 1}])
def test_a_jpeg_file_shrinks_and_comes_back(options):
    data = jpeg(skimage.data.astronaut()[:203, 130:331], **options)
    blob = pixfold.compress(data, codec="tlrc", verify=False)
    assert pixfold.decompress(blob) == data
    assert len(blob) < 0.9 * len(data)


def test_samples_are_refused_with_the_name_of_a_codec_that_takes_them():
    with pytest.raises(UnsupportedInputError, match="use the codec adaptive"):
        pixfold.encode(np.zeros((8, 8), np.uint8), codec="tlrc")


@pytest.mark.parametrize(
    ("sampling", "units"),
    [
        ([(1, 1)], (1, 1)),
        ([(1, 1)], (2, layout.PATCH + 3)),
        ([(1, 1), (1, 1)], (layout.PATCH + 1, 1)),
        (SAMPLING_420, (3, 5)),
        ([(1, 4), (2, 1), (3, 2)], (2, 2)),
        ([(1, 1), (4, 4), (2, 3), (1, 1)], (1, 2)),
    ],
)
def test_every_sampling_and_shape_comes_back(codec, sampling, units):
    assert_round_trip(codec, part_of(sampling, units))


def test_extreme_coefficients_and_steps_come_back(codec):
    part = part_of(SAMPLING_420, (3, 3))
    for item, step in zip(part.components, (0, 65535, 1), strict=True):
        item.blocks[::2, ::2, :3], item.blocks[1::2, :, 0], item.blocks[:, 1::2, 0] = 32767, -32768, -32768
        item.blocks[0, 0, 63], item.steps[:8] = -32768, step
    assert_round_trip(codec, part)


def test_noise_is_left_to_be_stored(codec):
    blocks = np.random.default_rng(0).integers(-32768, 32768, (4, 4, 64)).astype(np.int16)
    assert codec.encode(Coefficients((Component(blocks, np.ones(64, np.uint16), 1, 1),))) is None


def test_the_costs_of_both_branches_add_up_to_the_stream(codec):
    part = part_of(SAMPLING_420, (3, 3))
    for item in part.components:
        item.steps[:] = 4
    costs = [np.zeros(item.blocks.shape[:2], np.float32) for item in part.components]
    stream, spent = codec.encode(part, costs), codec.encode_itemised(part)[1]
    assert sum(cost.sum() for cost in costs) / 8 == pytest.approx(len(stream), abs=12)
    assert all(0 < bits.lossy.sum() < bits.residual.sum() for bits in spent)


def test_the_stream_depends_on_neither_the_optimiser_nor_constriction(codec, monkeypatch):
    part = part_of(SAMPLING_420, (2, 3))
    stream = codec.encode(part)
    assert TlrcCodec(codec.model, optimisation="none").encode(part) == stream
    monkeypatch.setattr(table_coder, "find_constriction", lambda: None)
    assert codec.encode(part) == stream
    assert_round_trip(codec, part)


def test_a_damaged_stream_gives_other_values_or_an_error(codec):
    part, random = part_of(SAMPLING_420, (2, 2)), np.random.default_rng(1)
    stream, refused = codec.encode(part), 0
    cuts = [stream[:length] for length in (0, 1, 100, len(stream) // 2)]
    for damaged in [*cuts, *(stream[: 40 * n] + random.bytes(500) for n in range(20)), b"\0" + b"\xfe" * 900]:
        restored = blank_like(part)
        try:
            codec.decode(damaged, restored)
        except DamagedFileError:
            refused += 1
        else:
            assert not np.array_equal(restored.components[1].blocks, part.components[1].blocks)
    assert refused >= 2


@pytest.mark.parametrize(
    ("old", "new"),
    [(b'"inputs":1,', b'"inputs":9,'), (b'"components":3', b'"components":2'), (b'"logistic"', b'"whatever"')],
)
def test_a_model_that_the_codec_does_not_understand_is_refused(codec, old, new):
    assert codec.model.data.count(old) == 1
    with pytest.raises(ModelError, match="not a usable tlrc model"):
        TlrcCodec(Model.from_bytes(codec.model.data.replace(old, new), "other")).encode(part_of([(1, 1)], (1, 1)))


def test_the_mask_hides_the_block_itself_and_all_that_is_not_decoded_before_it():
    luma, other = (part_of([(1, 1)], (7, 9), seed).components[0] for seed in (1, 2))
    times = layout.WAVEFRONT_SLOPE * np.arange(7)[:, None] + np.arange(9)
    for block in range(63):
        later = (times >= times.flat[block])[..., None]
        changed = Component(np.where(later, other.blocks, luma.blocks), luma.steps, 1, 1)
        first, second = (planes.describe(planes.make_plane(x, [other]), np.array([block])) for x in (luma, changed))
        assert {name for name in first if not np.array_equal(first[name], second[name])} == {"values", "sizes"}


def test_inputs_stay_on_the_grids_that_the_proof_assumes():
    part = part_of([(1, 1)] * 3, (6, 6))
    for item, gain in zip(part.components, (1, 900, 3), strict=True):
        item.blocks[...] = part.components[0].blocks * np.int16(gain)
        item.steps[::3] = 65535 // gain**2
    plane = planes.make_plane(part.components[1], part.components[::2])
    grids = {name: grid for name, (_, grid) in layout.BLOCK_INPUTS.items()} | layout.STEP_INPUTS
    for name, values in (planes.describe(plane, np.arange(36)) | planes.step_inputs(plane)).items():
        assert grids[name].holds(layout.FixedPoint.of(values)), name


def test_components_are_conditioned_from_y_to_cr_to_cb():
    y, cb, cr = part_of(SAMPLING_420, (1, 1)).components
    assert planes.coding_order([y, cb, cr]) == [y, cr, cb]
    guides = planes.make_plane(cb, [y, cr]).guides
    assert np.array_equal(guides, [resampled_levels(y, cb), cr.blocks * cr.steps.astype(int)])


def test_resampled_luma_is_the_dct_of_its_averaged_pixels():
    luma, chroma, _ = part_of(SAMPLING_420, (2, 3)).components
    basis = BASIS / 2**BASIS_BITS
    waves = np.stack([np.outer(basis[v], basis[u]) for v, u in FREQUENCIES])
    pixels = np.einsum("rck,kyx->rycx", (luma.blocks * luma.steps.astype(int)).clip(-2047, 2047), waves)
    halved = pixels.reshape(16, 2, 24, 2).mean((1, 3)).reshape(2, 8, 3, 8)
    assert np.abs(resampled_levels(luma, chroma) - np.einsum("rycx,kyx->rck", halved, waves)).max() < 1


@pytest.mark.parametrize("distribution", list(tables.DISTRIBUTIONS))
def test_tables_in_stages_cost_what_the_mixture_says(distribution):
    random, tail = np.random.default_rng(0), np.vectorize(tables.DISTRIBUTIONS[distribution])
    means = random.integers(-9000, 9000, (2000, 1, 1)) / 32 + np.array([[0], [0.5]])
    log_scales, log_weights = random.integers(-16, 140, (2000, 2, 1)) / 16, random.integers(-30, 30, (2000, 2, 1)) / 16
    numbers = np.rint(means[:, 0, 0] + random.uniform(-2.5, 2.5, 2000) * 2 ** log_scales[:, 0, 0]).astype(np.int32)
    edges = [((numbers[:, None, None] + half - means) / 2**log_scales).clip(-30, 30) for half in (-0.5, 0.5)]
    low, high = (np.where(edge < 0, tail(abs(edge)), 1 - tail(abs(edge))) for edge in edges)
    ideal = -np.log2(((high - low) * 2**log_weights).sum((1, 2)) / (2**log_weights).sum((1, 2)))
    mixtures, encoder = tables.mixtures_of(means, log_scales, log_weights), TableEncoder(1 << 16)
    bits = tables.code_numbers(encoder, distribution, mixtures, RESIDUAL_LIMIT, numbers.copy())
    stream, restored = encoder.finish(), np.zeros_like(numbers)
    tables.code_numbers(TableDecoder(stream), distribution, mixtures, RESIDUAL_LIMIT, restored)
    assert np.array_equal(restored, numbers)
    assert np.abs(bits - ideal).max() < 0.1
    assert 8 * len(stream) == pytest.approx(ideal.sum(), abs=48)


def test_no_maths_library_can_round_a_table_differently():
    curves = [curve for name in tables.DISTRIBUTIONS for curve in tables.exact_curves(name)]
    assert min(np.abs(curve % 1 - 0.5).min() for curve in [*curves, planes.EXACT_SIZES]) > 1e-6
