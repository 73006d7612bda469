"""Stages, Lightning's habits, signals, and what a run reports."""

import csv
import os
import shlex
import signal

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn

from data.contexts import ContextBatches
from data.folders import split_files
from data.pictures import centre
from data.source import SizeCase
from models.dct import DctNetwork
from models.exact import Dense, FixedPoint, unrounded
from models.exporter import export_network
from models.laplace import LaplaceNetwork
from models.mlp import LaplaceMlp
from pixfold.codecs.dct import layout
from pixfold.codecs.laplace.context import nearest_offsets
from pixfold.errors import ModelError
from pixfold.onnx.store import SHIPPED_FOLDER
from tests.training.runs import SMALL, logged, same, weights
from train import panels, sizes
from train.callbacks import Progress
from train.checkpoint import read_checkpoint, steps_trained
from train.config import ROOT, parse_yaml, read_config
from train.laplace import LaplaceModule

STAGED = SMALL.replace("mlp", "staged.YAML")


@pytest.fixture
def staged(tmp_path):
    text = (ROOT / "configs/mlp.yaml").read_text().partition("stages:")[0].replace("name: laplace-mlp", "name:")
    stages = "stages:\n- {steps: 7, skip: [1.pnm, 2.pnm]}\n- {steps: 9, learning_rate: 1e-3, seed: 1}\n"
    (tmp_path / "staged.YAML").write_text(text + stages)


def signal_at(monkeypatch, number, batch, stage=0):
    def send(self, trainer, module, _batch, index):
        if (index, bool(module.earlier_steps)) == (batch, bool(stage)):
            os.kill(os.getpid(), number)

    monkeypatch.setattr(Progress, "on_train_batch_start", send)


def test_stages_give_the_weights_of_the_same_runs_by_hand(train, staged, tmp_path):
    assert train("", STAGED) == train("--steps 7 --skip [1.pnm,2.pnm] --out one") == 0
    assert train("--init one/last.ckpt --steps 9 --learning-rate 1e-3 --seed 1 --out two") == 0
    folder = tmp_path / "runs/staged"
    assert same(weights(folder), weights(tmp_path / "two"))
    assert steps_trained(last := read_checkpoint(folder / "last.ckpt"))["steps"] == 16
    assert last["config"]["name"] == "staged"
    assert logged(folder, "step") == [0, 5, 7, 7, 12, 16]


@pytest.mark.parametrize(("number", "stage"), [(signal.SIGTERM, 0), (signal.SIGINT, 1)])
@pytest.mark.posix
def test_a_signal_saves_the_run_and_its_hint_finishes_the_recipe(
    train, staged, tmp_path, monkeypatch, capsys, number, stage
):
    assert train("--accumulate-grad-batches 2 --out whole", STAGED) == 0
    handler = signal.getsignal(number)
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        signal_at(patch, number, 6, stage)  # In the middle of a step.
        train("--accumulate-grad-batches 2 --out 'my run'", STAGED)
    assert stop.value.code == 128 + number
    assert signal.getsignal(number) == handler
    assert read_checkpoint(tmp_path / "my run/last.ckpt")["global_step"] == 4
    hint = capsys.readouterr().err.partition("python train/fit.py ")[2]
    assert shlex.split(hint)[:2] == ["--arch", "staged.YAML"]
    assert train(hint, "") == 0
    assert same(weights(tmp_path / "whole"), weights(tmp_path / "my run"))


def test_a_stage_that_cannot_follow_fails_before_the_first_one_trains(train, staged, tmp_path, capsys):
    with (tmp_path / "staged.YAML").open("a") as file:
        file.write("- {context: 4}\n")
    assert train("", STAGED) == 1
    assert "cannot change its shape" in capsys.readouterr().err
    assert not (tmp_path / "runs").exists()


def test_widening_keeps_the_function_and_pruning_drops_the_weakest_units():
    torch.manual_seed(0)
    narrow, wide, pruned = DctNetwork([16, 16]), DctNetwork([32, 48]), DctNetwork([16, 16])
    inputs = torch.randn(50, layout.INPUTS), torch.arange(50)
    wide.take_over(narrow)
    pruned.take_over(wide)
    with unrounded():
        assert torch.allclose(wide(*inputs), narrow(*inputs), atol=1e-5)
        wide(*inputs).square().sum().backward()
    assert wide.layers[-1].weight.grad[16:].any()
    assert same(narrow.state_dict(), pruned.state_dict())


def test_init_keeps_the_network_of_a_checkpoint_in_another_size(train, tmp_path):
    assert train("--steps 1 --out small") == 0
    assert train("--init small/last.ckpt --steps 1 --validation-batches 1 --out more", "--arch mlp") == 0
    assert read_checkpoint(tmp_path / "more/last.ckpt")["config"]["network"]["first"] == 2


def test_the_printed_config_is_whole_and_can_be_trained_from(train, tmp_path, capsys):
    assert train("--print-config --gpu-sized --seed 5 --precision bf16-mixed", "--arch dct-default") == 0
    (tmp_path / "printed.yaml").write_text(text := capsys.readouterr().out)
    printed = read_config("printed.yaml")
    assert printed["batches"] == {
        "class": "data.jpeg_blocks.JpegBlocks",
        "batch_size": 8192,
        "jpeg_share": 0.45,
        "noise_share": 0.15,
    }
    assert (printed["training"]["precision"], printed["stages"][1]["seed"]) == ("bf16-mixed", 5)
    assert train("--print-config", "--arch printed.yaml") == 0
    assert parse_yaml(capsys.readouterr().out, "") == parse_yaml(text, "")
    assert not (tmp_path / "runs").exists()


def test_the_best_checkpoint_is_that_of_the_lowest_held_out_rate(train, tmp_path, monkeypatch):
    monkeypatch.setattr(LaplaceModule, "learning_rate", lambda self: 1e-2 if self.global_step < 20 else 1.0)
    assert train("--steps 30 --validate-every 10 --optimizer adam --precision bf16-mixed --devices auto") == 0
    rates = logged(tmp_path / "runs/mlp", panels.VALID_RATE)
    assert rates[2] > min(rates)
    assert read_checkpoint(tmp_path / "runs/mlp/best.ckpt")["global_step"] == 10 + 10 * np.argmin(rates)
    assert min(logged(tmp_path / "runs/mlp", panels.SPEED)) > 0


def test_validation_allows_no_coarse_products(train, monkeypatch):
    seen, rate = set(), LaplaceModule.rate

    def watched(self, batch):
        coarse = torch.backends.cudnn.allow_tf32, torch.get_float32_matmul_precision(), torch.is_autocast_enabled("cpu")
        seen.add((self.training, *coarse))
        return rate(self, batch)

    monkeypatch.setattr(LaplaceModule, "rate", watched)
    assert train("--steps 2 --matmul high --precision bf16") == 0
    assert seen == {(True, True, "high", True), (False, False, "highest", False)}


def test_the_size_table_shows_only_what_the_model_coded(capsys):
    noise = np.random.default_rng(0).integers(0, 256, (1, 1, 24, 24), np.uint8)
    cases = [SizeCase("noise", noise, 576), SizeCase("text", b"words " * 99, 1), SizeCase("dim", noise // 16, 576)]
    rows = sizes.measure_sizes(cases, SHIPPED_FOLDER / "laplace-mlp.onnx", {"codec": "laplace-mlp"})
    assert [(row.file, row.original_bytes) for row in rows] == [("dim", 576)]
    assert capsys.readouterr().out.count("not measured") == 2


def test_lossy_and_large_files_are_measured_by_their_pixels(train, tmp_path, photos):
    (tmp_path / "valid").mkdir()
    Image.open(photos / "0.pnm").save(tmp_path / "valid/grey.jpg")
    Image.open(photos / "1.pnm").save(tmp_path / "valid/colour.ppm")
    assert train("--steps 60 --learning-rate 2e-2 --valid valid --size-files 2 --size-samples 2000") == 0
    rows = csv.DictReader((tmp_path / "runs/mlp/sizes.csv").read_text().splitlines())
    samples = {row["file"]: int(row["samples"]) for row in rows}
    assert samples.keys() == {"grey.jpg, pixels", "colour.ppm, centre"}
    assert samples["grey.jpg, pixels"] == 32 * 40 < 1700 < samples["colour.ppm, centre"] <= 2000


@pytest.mark.parametrize("shape", [(1, 3, 1, 9000), (500, 1, 64, 64), (1, 2000, 2, 2)])
def test_a_centre_keeps_its_channels_and_at_least_one_pixel(shape):
    piece = centre(np.zeros(shape, np.uint8), 1000)
    assert piece.shape[1] == shape[1]
    assert 800 < piece.size <= max(1000, shape[1])


def test_no_picture_decides_the_held_out_figure(tmp_path):
    assert len(split_files(ContextBatches, [], [])[1]) == 4
    for level, side in (10, 20), (200, 200):
        Image.fromarray(np.full((side, side), level, np.uint8)).save(tmp_path / f"{level}.pgm")
    source = ContextBatches(sorted(tmp_path.iterdir()), LaplaceMlp(first=1, second=1), False)
    assert (source.batch(np.random.default_rng(0))["value"] == 10).mean() == pytest.approx(0.5, abs=0.06)


class Faulty(LaplaceNetwork):
    def __init__(self, fault):
        super().__init__(nearest_offsets(4))
        self.fault, self.head = fault, Dense(4, 2, FixedPoint(0, 0, 255))
        self.body = nn.Sequential(nn.Identity(), nn.GELU())

    def predict(self, context):
        return self.fault(self, context)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (lambda self, x: self.body(x), "in body.1: gelu has no exact form"),
        (lambda self, x: torch.stack([x, x]), "stack has no exact form"),
        (lambda self, x: x**2, "this has no exact form .*pow"),
        (lambda self, x: x / 3, "only division by a power of two"),
        (lambda self, x: (self.head(x), x[:, :1]), r"predict must return .* not \(rows, 2\) and \(rows, 1\)"),
        (lambda self, x: (x.sum(1), x.sum(1)), r"predict must return .* not \(rows\) and \(rows\)"),
        (lambda self, x: self.head(x), "predict must return .* not one value"),
    ],
)
def test_a_faulty_network_is_refused_with_its_line(fault, complaint):
    line = (Faulty.predict if "predict" in complaint else fault).__code__.co_firstlineno
    with pytest.raises(ModelError, match=f"^training/test_recipes.py, line {line}: {complaint}"):
        export_network(Faulty(fault), "faulty")
