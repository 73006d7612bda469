import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

from data.fold_batches import FoldBatches
from train.checkpoint import SHIPPED, load_network
from train.fold_bases import fit_bases

PHOTO = skimage.data.astronaut()[60:124, 160:224]


@pytest.fixture
def network():
    return load_network(SHIPPED / "fold-best.ckpt")[0]


@pytest.fixture
def batches(tmp_path, network):
    def make(picture=PHOTO, pool=64, **settings):
        Image.fromarray(picture).save(tmp_path / "photo.png")
        return FoldBatches([tmp_path / "photo.png"], network, True, pool=pool, **settings)

    return make


def crops(source):
    return [crop[0] for crop in source.crops(np.random.default_rng(0), 8)]


def test_a_palette_leaves_few_colours_near_the_true_ones(batches):
    for crop in crops(batches(palette_share=1)):
        assert len(np.unique(crop.reshape(3, -1), axis=1).T) <= 256
        assert np.abs(np.moveaxis(crop, 0, -1).astype(int) - PHOTO).mean() < 12


def test_a_tone_curve_leaves_gaps_and_keeps_the_order(batches):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (8, 1))
    for (crop,) in crops(batches(ramp, tone_share=1)):
        assert crop[0, 0] == 0
        assert crop[0, -1] >= 250
        assert np.diff(crop.astype(int)).min() == 0
        assert np.diff(crop.astype(int)).max() > 1


def test_a_scan_differs_from_its_picture_but_is_as_bright(batches):
    for crop in crops(batches(scan_share=1)):
        difference = np.moveaxis(crop, 0, -1).astype(int) - PHOTO
        assert abs(difference.mean()) < 0.5 < np.abs(difference).mean() < 15


@pytest.mark.parametrize("shape", [(1, 9, 3), (9, 1, 3), (2, 2, 3)])
@pytest.mark.parametrize("share", ["scan_share", "tone_share", "palette_share"])
def test_a_thin_picture_can_be_varied(batches, shape, share):
    thin = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    assert {crop.shape for crop in crops(batches(thin, **{share: 1}))} == {(3, *shape[:2])}


def test_grey_planes_get_their_weight_in_a_batch(batches):
    batch = batches(pool=2000, batch_size=40, grey_weight=2.5).batch(np.random.default_rng(0))
    assert [len(batch[f"inputs{role}"]) for role in range(6)] == [100, 10, 10, 40, 40, 40]


def test_the_strongest_axis_of_a_basis_is_the_shortest(batches, network):
    batch = batches(pool=2000).batch(np.random.default_rng(0))
    fit_bases(network, [batch])
    side = network.plan.widths[0]
    basis = network.roles[0].bases[: side * side].view(side, side)
    assert (basis.T @ basis).numpy() == pytest.approx(np.diag(np.arange(side, 0, -1) / side), abs=1e-5)
    strengths = (torch.as_tensor(batch["inputs0"]) @ (basis / basis.norm(dim=0))).square().sum(0)
    assert strengths.argmax() == side - 1
