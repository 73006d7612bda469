from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import pixfold
from data.jpeg_blocks import JpegBlocks, described_blocks, filled_scenes
from models.dct import Blocks, DctNetwork
from models.exporter import export_network
from pixfold.codecs.coefficients.quantisation import code_tables
from pixfold.codecs.dct import layout
from pixfold.codecs.dct.codec import make_codec
from pixfold.codecs.dct.mixture import SHAPE, describe_shape, store_gradient
from pixfold.codecs.dct.reference import GRAPH_INPUTS, evaluate
from pixfold.codecs.dct.weights import Learning
from pixfold.codecs.registry import levels_of
from pixfold.entropy.range_coder import finish_encoding, start_encoding
from pixfold.errors import ModelError
from pixfold.formats.jpeg.split import split_jpeg
from pixfold.formats.recipe import SplitContext
from pixfold.kernels.arrays import Float32s
from pixfold.kernels.jit import kernel
from pixfold.onnx.store import shipped_model
from pixfold.parts import Coefficients, Component
from tests.jpeg.plain_writer import Style, photo, pillow_jpeg, write_jpeg
from train.checkpoint import load_network, shipped_checkpoint
from train.config import Training
from train.dct import DctModule, event_costs

LEVELS = list(levels_of("dct"))
PHOTO = photo(192, 256)
FACTORS = st.integers(1, 4)


def codec_of(level, **learning):
    codec = make_codec(shipped_model(levels_of("dct")[level]), "cpu")
    if learning:
        codec.weights = codec.weights._replace(learning=Learning(**learning))
    return codec


def part_of(data):
    return split_jpeg(data, SplitContext()).coefficients


def emptied(part):
    return Coefficients(
        tuple(replace(c, blocks=c.blocks * np.int16(0), steps=c.steps * np.uint16(0)) for c in part.components)
    )


def round_trip(codec, part):
    stream, decoded = codec.encode(part), emptied(part)
    codec.decode(stream, decoded)
    for before, after in zip(part.components, decoded.components, strict=True):
        assert np.array_equal(before.blocks, after.blocks)
        assert np.array_equal(before.steps, after.steps)
    return len(stream)


@pytest.fixture(scope="module")
def network():
    return load_network(shipped_checkpoint({"name": "dct-default"}))[0]


@pytest.mark.parametrize("level", LEVELS)
def test_a_photo_shrinks_by_a_quarter_and_comes_back(level):
    data = pillow_jpeg(PHOTO, quality=85)
    blob = pixfold.compress(data, level=level)
    assert pixfold.decompress(blob) == data
    assert len(blob) < 0.75 * len(data)


def test_a_progressive_file_is_as_small_as_its_baseline_twin():
    baseline, progressive = (len(pixfold.compress(pillow_jpeg(PHOTO, progressive=flag))) for flag in (False, True))
    assert abs(progressive - baseline) <= 8


@pytest.mark.parametrize("seed", range(6))
def test_odd_and_cut_files_come_back_through_the_api(seed):
    style = Style(precision=8 + 4 * (seed % 2), progressive=seed > 2, restart_interval=seed % 3, oddness=0.2)
    data = write_jpeg(style, seed)[0]
    for variant in (data, data[: len(data) * 3 // 4]):
        assert pixfold.decompress(pixfold.compress(variant, verify=False)) == variant


@settings(max_examples=25)
@given(
    st.lists(st.tuples(FACTORS, FACTORS), min_size=1, max_size=4),
    FACTORS,
    FACTORS,
    st.integers(0, 15),
    st.integers(0, 16),
)
def test_any_values_steps_and_geometry_come_back(sampling, rows, columns, value_bits, step_bits):
    random = np.random.default_rng([value_bits, step_bits])
    components = []
    for vertical, horizontal in sampling:
        shape = rows * vertical, 3 * columns * horizontal, 64
        blocks = random.integers(-(1 << value_bits), 1 << value_bits, shape) * (random.random(shape) < 0.03)
        blocks[0, 0, [0, 63]] = -0x8000, 0x7FFF
        steps = random.integers(0, 1 << step_bits, 64).astype(np.uint16)
        components.append(Component(blocks.astype(np.int16), steps, vertical, horizontal))
    round_trip(codec_of("high"), Coefficients(tuple(components)))


def test_a_wavefront_of_several_groups_comes_back():
    round_trip(codec_of("high"), part_of(pillow_jpeg(photo(560, 1100)[..., 0], quality=10)))


@pytest.mark.parametrize("seed", range(8))
def test_garbage_decodes_to_something_that_codes_again(seed):
    codec, part = codec_of("high"), emptied(part_of(pillow_jpeg(PHOTO[:32, :48])))
    codec.decode(np.random.default_rng(seed).bytes(3000) if seed else b"", part)
    assert np.abs(part.components[0].blocks.astype(np.int32)).max() > 0
    if codec.encode(part) is not None:
        round_trip(codec, part)


@pytest.mark.parametrize("pixels", [PHOTO, np.full((512, 512, 3), 77, np.uint8)], ids=["photo", "flat"])
def test_flushing_subnormal_numbers_changes_nothing(pixels):
    codec, part = codec_of("high"), part_of(pillow_jpeg(pixels))
    usual = codec.encode(part)
    torch.set_flush_denormal(True)
    try:
        assert codec.encode(part) == usual
    finally:
        torch.set_flush_denormal(False)


def test_learning_pays():
    part = part_of(pillow_jpeg(PHOTO, quality=95))
    assert round_trip(codec_of("high"), part) < 0.99 * round_trip(codec_of("high", rate=0), part)


def test_counts_find_the_gaps_that_saving_twice_leaves():
    part = part_of(pillow_jpeg(PHOTO, quality=95))
    gapped = Coefficients(tuple(replace(item, blocks=item.blocks * np.int16(2)) for item in part.components))
    assert round_trip(codec_of("fast"), gapped) < 0.9 * round_trip(codec_of("fast", trust=1 << 24), gapped)


def test_libjpeg_steps_take_ten_bits_a_table():
    coder = start_encoding(1000)
    code_tables(coder, [item.steps for item in part_of(pillow_jpeg(PHOTO[:8, :8], quality=63)).components])
    assert len(finish_encoding(coder)) <= 4


@pytest.mark.parametrize("level", LEVELS)
def test_the_kernels_give_the_bits_of_onnxruntime(level):
    codec, random, names = codec_of(level), np.random.default_rng(0), ["predictors.sums", "magnitudes.sums", "outputs"]
    for shift in range(6):
        inputs = {
            name: ((random.integers(grid.low, grid.high + 1, shape) >> shift) * grid.step).astype(np.float32)
            for name, (grid, shape) in GRAPH_INPUTS.items()
        }
        ours = evaluate(codec.weights, inputs)
        for name, theirs in zip(names, codec.model.session(names).run(inputs), strict=True):
            assert np.array_equal(ours[name], theirs)


def test_training_sees_the_costs_that_the_codec_pays(network):
    part = part_of(pillow_jpeg(PHOTO, quality=90))
    costs = [np.zeros(item.blocks.shape[:2], np.float32) for item in part.components]
    stream = codec_of("high", trust=1 << 24).encode(part, costs)
    assert sum(map(np.sum, costs)) / 8 == pytest.approx(len(stream), abs=8)
    for (scene, blocks), paid in zip(filled_scenes(part), costs, strict=True):
        batch = described_blocks(scene, blocks, np.arange(len(blocks)))
        with torch.no_grad():
            events = network.events(Blocks(*(torch.tensor(batch[name]) for name in Blocks._fields)))
            bits = event_costs(events, network(events.inputs, events.bias_rows))[0]
        assert np.abs(np.bincount(events.blocks, bits) - paid.ravel()).mean() < 0.01 * paid.mean()


@kernel
def event_gradient(
    outputs: Float32s, candidates: Float32s, shape: Float32s, value: float, may_end: bool, ends: bool
) -> None:
    describe_shape(outputs, 0, candidates, 0, shape, 0)
    store_gradient(outputs, shape, candidates, value, may_end, ends)


def test_the_kernel_gradient_is_that_of_the_loss(network):
    scene, blocks = list(filled_scenes(part_of(pillow_jpeg(PHOTO, quality=90))))[2]
    batch = described_blocks(scene, blocks, np.arange(20, 30))
    events = network.events(Blocks(*(torch.tensor(batch[name]) for name in Blocks._fields)))
    outputs = network(events.inputs, events.bias_rows).detach().requires_grad_()
    (event_costs(events, outputs)[0].sum() * np.log(2)).backward()
    for row, expected in enumerate(outputs.grad.clamp(-4, 4).numpy()):
        ours, candidates = outputs[row].detach().numpy().copy(), events.candidates[row].detach().numpy()
        facts = float(events.values[row]), bool(events.may_end[row]), bool(events.ends[row])
        event_gradient(ours, candidates, np.zeros(SHAPE, np.float32), *facts)
        assert ours == pytest.approx(expected, abs=0.02)


def test_a_new_network_learns_and_exports_a_working_model(tmp_path):
    (tmp_path / "a.jpg").write_bytes(pillow_jpeg(PHOTO[:64, :96], subsampling=1))
    np.save(tmp_path / "b.npy", PHOTO[:64, :64, 0])
    torch.manual_seed(0)
    module = DctModule(network := DctNetwork([16]), Training(steps=1, optimizer="soap", learning_rate=1e-2))
    source = JpegBlocks(sorted(tmp_path.iterdir()), network, True, batch_size=64)
    part, optimizer = part_of(pillow_jpeg(PHOTO)), module.configure_optimizers()
    before = round_trip(make_codec(export_network(network, "new"), "cpu"), part)
    for step in range(12):
        batch = {name: torch.tensor(field) for name, field in source.batch(np.random.default_rng([0, step])).items()}
        optimizer.zero_grad()
        module.rate(batch).bits.mean().backward()
        optimizer.step()
    assert round_trip(make_codec(export_network(network, "new"), "cpu"), part) < before
    views = module.pictures({name: torch.tensor(field) for name, field in source.preview().items()})
    assert len({view.shape for view in views}) == 1


def test_a_model_that_peeks_at_later_values_is_refused(monkeypatch):
    network = DctNetwork([16])
    monkeypatch.setattr(network.magnitudes, "forward", lambda: torch.full((layout.MAGNITUDE_INPUTS, 64, 16), 2.0**-9))
    with pytest.raises(ModelError, match="magnitudes read values not yet coded"):
        make_codec(export_network(network, "peeking"), "cpu")


def test_every_file_of_the_corpus_comes_back(shared):
    for path in sorted((shared / "formats" / "jpeg").iterdir()):
        if (data := path.read_bytes()).startswith(b"\xff\xd8"):
            codec = "fold" if path.name.startswith("lossless") else "dct"
            assert pixfold.decompress(pixfold.compress(data, codec=codec)) == data, path.name


def test_a_lossless_jpeg_is_told_why_this_codec_is_not_for_it():
    data = imagecodecs.jpeg8_encode(np.arange(4096, dtype=np.uint8).reshape(64, 64), lossless=True)
    with pytest.raises(pixfold.UnsupportedInputError, match="dct takes lossy JPEG, not samples"):
        pixfold.compress(data, codec="dct")
