import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

import pixfold
from data.lane_examples import picture_examples
from data.turbo_batches import TurboBatches
from data.turbo_examples import COLLECTOR
from models.exporter import export_network
from models.turbo import TurboNetwork
from pixfold.codecs.lanes.planes import Workspace
from pixfold.codecs.turbo.codec import make_codec
from pixfold.codecs.turbo.features import INPUTS
from pixfold.codecs.turbo.network import OUTPUTS, forward, new_units, read_networks
from pixfold.onnx.store import shipped_model
from train import fit
from train.checkpoint import SHIPPED, load_network
from train.turbo import sample_bits

PHOTO = skimage.data.astronaut()[60:188, 160:288]


@pytest.mark.parametrize("widths", [None, [2], [40, 6, 10]])
def test_the_kernel_equals_onnxruntime(widths):
    torch.manual_seed(0)
    model = export_network(TurboNetwork(widths), "test") if widths else shipped_model("turbo")
    random, units, outputs = np.random.default_rng(0), new_units(), np.zeros((OUTPUTS, 32), np.int32)
    for role, network in enumerate(read_networks(model)):
        for shift in range(6):
            inputs = random.integers(-1023, 1024, (32, INPUTS), np.int16) >> shift
            units[: INPUTS // 2] = inputs.view(np.int32).T
            forward(*network, units, outputs)
            (wanted,) = model.session([f"outputs{role}"]).run({"inputs": inputs / np.float32(64)})
            assert np.array_equal(outputs.T, wanted * 2**14)


@pytest.mark.parametrize("widths", [[], [7], [512], [8] * 5, [8.0]])
def test_widths_that_the_kernel_cannot_take_are_refused(widths):
    with pytest.raises(ValueError, match="even numbers"):
        TurboNetwork(widths)


@pytest.mark.parametrize("gain", [1, 200])
def test_the_loss_is_what_the_codec_spends(gain):
    tile = np.moveaxis(PHOTO, 2, 0)[None].astype(np.uint16) * gain
    tile += np.random.default_rng(0).integers(0, gain, tile.shape, np.uint16)
    network, costs, loss = load_network(SHIPPED / "turbo.ckpt")[0], np.zeros(tile.shape, np.float32), 0
    make_codec(shipped_model("turbo"), "cpu").encode(tile, costs)
    for role, examples in picture_examples(tile, 1, Workspace(), COLLECTOR):
        outputs = network.roles[role](torch.from_numpy(examples.inputs) / 64)
        loss += sample_bits(outputs, torch.from_numpy(examples.targets)).sum().item()
    assert costs.sum() == pytest.approx(loss, rel=0.004)


def test_every_variation_gives_examples(tmp_path):
    Image.fromarray(PHOTO).save(tmp_path / "photo.png")
    for share, roles in (("stack_share", 3), ("filter_share", 1), ("mask_share", 3)):
        source = TurboBatches([tmp_path / "photo.png"], None, True, batch_size=8, pool=500, **{share: 1.0})
        batch = source.batch(np.random.default_rng(0))
        assert batch["targets"].shape == (8 * roles, 4) and np.isfinite(batch["targets"]).all()


def test_fine_tuning_the_shipped_model_makes_ones_own_data_smaller(tmp_path):
    (tmp_path / "data").mkdir()
    for number in range(4):  # Each sample is repeated along its row, which the shipped model has never met.
        Image.fromarray(np.repeat(PHOTO[:, 32 * number :][:, :32, 1], 3, 1)).save(tmp_path / "data" / f"{number}.png")
    folders = ["--data", str(tmp_path / "data"), "--out", str(tmp_path / "run"), "--wandb", "off"]
    assert (
        fit.main(
            [
                "--arch",
                "turbo",
                "--init",
                "shipped",
                "--steps",
                "250",
                "--batch-size",
                "512",
                "--pool",
                "40000",
                *folders,
            ]
        )
        == 0
    )
    picture = np.repeat(skimage.data.camera()[200:328, 200:240], 3, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pixfold.codecs.lanes.choice_ways.looks_drawn", lambda channels: False)
        own, shipped = (
            len(pixfold.encode(picture, codec="turbo", model=model))
            for model in (tmp_path / "run" / "model.onnx", None)
        )
    assert own < 0.97 * shipped
