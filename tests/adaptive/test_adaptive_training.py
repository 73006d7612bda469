import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

import pixfold
from data import augment
from data.adaptive_batches import COLLECTOR, AdaptiveBatches
from data.lane_examples import picture_examples
from pixfold.codecs.adaptive.codec import make_codec
from pixfold.codecs.lanes.planes import Workspace
from pixfold.onnx.store import shipped_model
from tests.golden.makers import turbo as made
from train import fit
from train.adaptive import AdaptiveModule
from train.checkpoint import SHIPPED, load_network
from train.config import Training
from train.turbo import sample_bits

PHOTO = skimage.data.astronaut()[60:188, 160:288]


@pytest.mark.parametrize("gain", [1, 200])
def test_the_loss_is_what_the_codec_spends_before_it_learns(gain):
    tile = np.moveaxis(PHOTO, 2, 0)[None].astype(np.uint16) * gain
    tile += np.random.default_rng(0).integers(0, gain, tile.shape, np.uint16)
    module, loss = AdaptiveModule(load_network(SHIPPED / "adaptive.ckpt")[0], Training(steps=1)), 0
    codec, costs = make_codec(shipped_model("adaptive"), "cpu"), np.zeros(tile.shape, np.float32)
    for start in codec.starts:
        start.plan["rates"] = 0
    codec.encode(tile, costs)
    for role, examples in picture_examples(tile, 1, Workspace(), COLLECTOR):
        outputs = module.outputs(role, torch.from_numpy(examples.inputs))
        loss += sample_bits(outputs, torch.from_numpy(examples.targets)).sum().item()
    assert costs.sum() == pytest.approx(loss, rel=0.004)


def test_a_developed_picture_is_like_its_scene_and_gives_examples(tmp_path):
    scene = np.moveaxis(PHOTO, 2, 0).astype(np.float32)
    developed = augment.developed(scene, np.random.default_rng(0))
    assert 0 <= developed.min() <= developed.max() <= 1 and np.corrcoef(developed.ravel(), scene.ravel())[0, 1] > 0.97
    Image.fromarray(PHOTO).save(tmp_path / "photo.png")
    source = AdaptiveBatches([tmp_path / "photo.png"], None, True, batch_size=8, pool=500, camera_share=1.0)
    targets = source.batch(np.random.default_rng(0))["targets"]
    assert targets.shape == (24, 4) and np.isfinite(targets).all()


def test_fine_tuning_the_shipped_model_makes_ones_own_data_smaller(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    for number in range(4):  # Each sample is repeated along its row, which the shipped model has never met.
        Image.fromarray(np.repeat(PHOTO[:, 32 * number :][:, :32, 1], 3, 1)).save(tmp_path / "data" / f"{number}.png")
    options = [
        "--arch",
        "adaptive",
        "--init",
        "shipped",
        "--steps",
        "200",
        "--batch-size",
        "512",
        "--pool",
        "40000",
        "--wandb",
        "off",
    ]
    assert fit.main([*options, "--data", str(tmp_path / "data"), "--out", str(tmp_path / "run")]) == 0
    picture = np.repeat(skimage.data.camera()[200:328, 200:240], 3, 1)
    monkeypatch.setattr(made.LOOKS_DRAWN, lambda channels: False)
    models = tmp_path / "run" / "model.onnx", None
    own, shipped = (len(pixfold.encode(picture, codec="adaptive", model=model)) for model in models)
    assert own < 0.97 * shipped
