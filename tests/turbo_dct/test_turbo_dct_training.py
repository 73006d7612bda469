import numpy as np
import pytest
import torch

from data.turbo_dct_blocks import TurboDctBlocks
from data.turbo_dct_rows import described_planes
from models.exporter import export_network
from models.turbo_dct import Blocks, TurboDctNetwork
from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.codec import make_codec
from pixfold.errors import ModelError
from pixfold.onnx.store import shipped_model
from tests.jpeg.plain_writer import pillow_jpeg
from tests.turbo_dct.test_turbo_dct_codec import PHOTO, part_of, round_trip
from train.checkpoint import load_network, shipped_checkpoint
from train.config import Training, read_config
from train.turbo_dct import TurboDctModule, event_costs


def shipped_network():
    return load_network(shipped_checkpoint({"name": "turbo-dct"}))[0]


def test_the_shipped_model_is_the_export_of_its_checkpoint_and_config():
    network, config = load_network(shipped_checkpoint({"name": "turbo-dct"}))
    assert export_network(network, "turbo-dct").id == shipped_model("turbo-dct").id
    assert config["network"] == read_config("turbo-dct")["network"]


def test_training_sees_the_costs_that_the_codec_pays():
    network, part = shipped_network(), part_of(pillow_jpeg(PHOTO, quality=90))
    codec, costs = (
        make_codec(shipped_model("turbo-dct"), "cpu"),
        [np.zeros(c.blocks.shape[:2], "f4") for c in part.components],
    )
    adapted = len(codec.encode(part))
    for kind, _ in codec.networks:
        kind.weights["rates"] = 0
    stream = codec.encode(part, costs)
    assert adapted < len(stream) == pytest.approx(sum(map(np.sum, costs)) / 8 + 64, rel=0.005)
    planes = described_planes(part, codec.networks[0][0].filters)
    for kind, fields, paid in zip(("first", "later", "later"), planes, costs, strict=True):
        with torch.no_grad():
            events = network.kinds[kind].events(Blocks(*(torch.tensor(fields[name]) for name in Blocks._fields)))
        bits = np.bincount(events.blocks, event_costs(events)[0])
        assert bits.sum() == pytest.approx(paid.sum(), rel=0.01)
        assert np.abs(bits - paid.ravel()).mean() < 0.03 * paid.mean()


def test_a_network_of_another_size_learns_and_exports_a_working_model(tmp_path):
    (tmp_path / "a.jpg").write_bytes(pillow_jpeg(PHOTO[:64, :96], subsampling=1))
    np.save(tmp_path / "b.npy", PHOTO[:64, :64])
    torch.manual_seed(0)
    network = TurboDctNetwork(hidden=8, predictor_taps=16, magnitude_taps=4)
    module = TurboDctModule(network, Training(steps=1, optimizer="soap", learning_rate=1e-2))
    source = TurboDctBlocks(sorted(tmp_path.iterdir()), network, True, batch_size=48)
    part, optimizer = part_of(pillow_jpeg(PHOTO)), module.configure_optimizers()
    before = len(round_trip(make_codec(export_network(network, "new"), "cpu"), part))
    for step in range(14):
        batch = {name: torch.tensor(field) for name, field in source.batch(np.random.default_rng([0, step])).items()}
        optimizer.zero_grad()
        module.rate(batch).bits.mean().backward()
        optimizer.step()
    learned = export_network(network, "new")
    assert len(round_trip(make_codec(learned, "cpu"), part)) < before
    module.on_save_checkpoint({})
    assert export_network(network, "new").id == learned.id
    views = module.pictures({name: torch.tensor(field) for name, field in source.preview().items()})
    assert len({view.shape for view in views}) == 1


@pytest.mark.parametrize("tap", [layout.LEVELS + 40, layout.OWN + 20, layout.REFERENCES])
def test_a_model_that_peeks_at_what_is_not_known_is_refused(tap):
    network = shipped_network()
    network.kinds["first"].predictors.taps[10, 0] = tap
    with pytest.raises(ModelError, match="predictors read values not yet coded"):
        make_codec(export_network(network, "peeking"), "cpu")


def test_a_size_that_the_kernels_cannot_run_is_refused():
    with pytest.raises(ValueError, match="hidden must be a multiple of 4 from 4 to 32"):
        TurboDctNetwork(hidden=10)
