import copy

import numpy as np
import pytest
import skimage.data
import torch

import pixfold
from data.fold_examples import picture_examples
from pixfold.codecs.fold.fixed_point import OUTPUT_ONE, SLOPE_LIMIT, SLOPE_ONE, UNIT_ONE
from pixfold.codecs.fold.mixture import shape_mixture, write_slopes
from pixfold.codecs.fold.parameters import Parameters
from pixfold.codecs.fold.reference import kernel_products
from pixfold.codecs.fold.settings import Settings
from pixfold.codecs.fold.skewed import window
from pixfold.codecs.fold.workspace import BATCH, OUTPUTS, WORK, Work, new_record
from pixfold.kernels.jit import kernel
from pixfold.onnx.store import shipped_model
from train import fit
from train.checkpoint import load_network
from train.config import ROOT
from train.fold import LN2, mixture_bits

NAMES = ["fold-fast", "fold-default", "fold-best"]
TILE = np.moveaxis(skimage.data.astronaut()[100:160, 180:250], 2, 0)[None].copy()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("extreme", [False, True])
def test_the_kernels_give_onnxruntimes_bits(name, extreme):
    model, rng = shipped_model(name), np.random.default_rng(0)
    feed = {}
    for key, bound in model.inputs.items():
        steps = rng.integers(bound.grid.low, bound.grid.high + 1, bound.shape)
        feed[key] = (bound.grid.high - (steps & 3) if extreme else steps // 8).astype(np.float32)
    assert len(feed["inputs"]) == BATCH
    ours = kernel_products(Parameters.of(model).settings, feed)
    for values, expected in zip(ours.values(), model.session(list(ours)).run(feed), strict=True):
        assert np.array_equal(values, expected)


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_checkpoint_computes_what_the_kernels_do(name):
    network, _ = load_network(ROOT / "checkpoints" / f"{name}.ckpt")
    for role, examples in picture_examples(TILE, network.plan, 1):
        inputs = examples.inputs[:BATCH].astype(np.float32)
        feed = {
            f"weights{n}": shipped_model(name).weights[f"role{role}.weights{n}"]
            for n in range(len(network.plan.layers))
        }
        feed |= {"inputs": inputs, "slopes": np.zeros((BATCH, OUTPUTS))}
        expected = network.roles[role](torch.from_numpy(inputs) / UNIT_ONE).detach() * OUTPUT_ONE
        assert np.array_equal(kernel_products(network.plan, feed)["outputs"], expected)


@kernel
def compute_slopes(work: Work) -> None:
    for column in range(0, BATCH, 8):
        shape_mixture(work, column)
        write_slopes(work, column)


def test_the_kernels_slopes_are_the_gradient_of_the_training_loss():
    rng, work = np.random.default_rng(0), new_record(WORK)
    outputs = torch.tensor(rng.normal(0, 0.7, (BATCH, OUTPUTS)), dtype=torch.float32, requires_grad=True)
    scale, value = rng.uniform(0.5, 9, BATCH), rng.integers(0, 16, BATCH)
    base = value + rng.normal(0, 1.5, BATCH) * scale
    work["top"], work["pending"], work["units"][:OUTPUTS, :BATCH] = 15, 1, outputs.detach().T * OUTPUT_ONE
    work["scale"][:BATCH], work["value"][:BATCH], work["base"][:BATCH] = scale, value, base
    compute_slopes(work)

    targets = np.stack([(value - base) / scale, 1 / scale, value == 0, value == 15], axis=1)
    mixture_bits(outputs, torch.tensor(targets, dtype=torch.float32)).sum().backward()
    expected = (outputs.grad * SLOPE_ONE).clamp(-SLOPE_LIMIT, SLOPE_LIMIT).numpy()
    assert np.abs(work["slopes"][:OUTPUTS, :BATCH].T - expected).max() < 1


def test_the_loss_is_a_distribution_over_the_range():
    outputs = torch.randn(1, OUTPUTS, generator=torch.Generator().manual_seed(0)).expand(10, -1)
    value = torch.arange(10.0)
    targets = torch.stack([(value - 3.3) / 2, torch.full((10,), 0.5), value == 0, value == 9], dim=1)
    assert (mixture_bits(outputs, targets) * -LN2).exp().sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("slope", [2, 3, 4])
def test_windows_start_with_the_named_neighbours_and_look_only_back(slope):
    assert window(6, slope) == [(-1, 0), (0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2)]
    assert window(3, None) == [(0, 0), (-1, 0), (0, -1)]
    assert all(dx + slope * dy < 0 for dx, dy in window(64, slope))


@pytest.mark.parametrize(
    "change",
    [
        {"widths": [40, 30]},
        {"widths": [40, 4000]},
        {"widths": [44, 32]},
        {"slope": 1},
        {"line_bits": 40},
        {"fits": [[0.7, 0.7, 1, 1]]},
        {"fits": [[0.5, 0.4, float("nan"), 1]]},
        {"roles": []},
        {"inputs_version": 99},
    ],
)
def test_settings_that_would_mislead_a_kernel_are_refused(change):
    with pytest.raises(ValueError, match=r"\w"):
        Settings.parse(copy.deepcopy(shipped_model("fold-fast").settings) | change)


def test_fine_tuning_ends_in_a_model_that_codes(tmp_path):
    (tmp_path / "scans").mkdir()
    for number in range(4):
        np.save(
            tmp_path / "scans" / f"{number}.npy", skimage.data.moon()[64 * number :][:64, :96].astype(np.int16) * 9 - 99
        )
    options = ["--steps", "12", "--pool", "4000", "--batch-size", "64", "--mixer-crops", "2", "--wandb", "off"]
    places = ["--data", str(tmp_path / "scans"), "--out", str(tmp_path / "run")]
    assert not fit.main(["--arch", "fold-fast", "--init", "shipped", *options, *places])

    model = tmp_path / "run" / "model.onnx"
    blob = pixfold.encode(TILE, model=model)
    assert np.array_equal(pixfold.decode(blob, model=model), TILE)
    with pytest.raises(pixfold.MissingModelError, match=pixfold.info(blob).parts[0].model):
        pixfold.decode(blob)
