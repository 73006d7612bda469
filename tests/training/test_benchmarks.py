"""The benchmarks that train, at a size of a few steps."""

import subprocess

import pytest
from PIL import Image

from benchmarks import laplace_training, recipes, tlrc_training, trained
from benchmarks.papers import rows
from train import config, fit
from train.checkpoint import read_checkpoint

TINY = {
    "tlrc": "--widths [8] --batch-size 1 --crop-blocks 4",
    "mlp": "--first 1 --second 1 --batch-size 16",
}


@pytest.fixture
def started(train, tmp_path, photos, monkeypatch):
    """The flags of each run. They run in this process, for two steps unless they are resumed."""
    commands = []

    def run(command):
        commands.append(words := command[2:])
        brief = [] if "--resume" in words else [*TINY[words[1]].split(), "--steps", "2", "--validation-batches", "1"]
        return subprocess.CompletedProcess(command, fit.main(words + brief))

    (tmp_path / "png").mkdir()
    Image.open(photos / "1.pnm").save(tmp_path / "png/a.png")
    monkeypatch.setattr(rows, "RESULTS", tmp_path)
    monkeypatch.setattr(trained, "subprocess", type("Here", (), {"run": run}))
    return commands


def test_tlrcs_other_runs_get_the_first_ones_time_and_none_is_repeated(started, photos):
    trained.store_row(
        "tlrc-training",
        dict.fromkeys(["flags", "cpu_s", "steps", "parameters"], "")
        | {"flags": "--arch tlrc", "cpu_s": 77, "bytes": 1, "bits_a_pixel": 1, "jpeg_bytes": 1},
    )
    for _ in range(2):
        tlrc_training.main(["--arch", "tlrc", "--data", str(photos), "--valid", "png", "--kodak", "png"])
    assert [words[words.index("--cpu-time") + 1] for words in started] == ["77s", "77s"]
    _, without, ablation = trained.stored_rows("tlrc-training")
    assert int(without["parameters"]) > int(ablation["parameters"])
    assert int(without["jpeg_bytes"]) == int(ablation["jpeg_bytes"]) > 0


def test_a_run_that_has_no_row_yet_is_resumed(started, photos, tmp_path, monkeypatch):
    monkeypatch.setattr(laplace_training, "VARIANTS", ["--arch mlp --context 4"])
    for _ in range(2):
        (tmp_path / "laplace-training.csv").unlink(missing_ok=True)
        laplace_training.main(["--data", str(photos), "--valid", "png"])
    assert ["--resume" in words for words in started] == [False, True]
    (row,), (last,) = trained.stored_rows("laplace-training"), tmp_path.glob("runs/benchmarks/*/last.ckpt")
    assert (row["neighbours"], row["samples_seen"], read_checkpoint(last)["global_step"]) == ("4", "32", 2)


def test_a_recipe_is_compared_with_its_shipped_model_once(started, photos):
    for _ in range(2):
        recipes.main(["--arch", "mlp", "--data", str(photos), "--valid", "png"])
    (row,) = trained.stored_rows("recipes")
    assert len(started) == 1
    assert int(row["bytes"]) > int(row["shipped_bytes"]) > 0


@pytest.mark.parametrize("variant", laplace_training.VARIANTS)
def test_every_laplace_variant_names_settings_that_exist(variant):
    known, rest = fit.parser().parse_known_args(variant.split())
    chosen = config.overridden(config.read_config(known.arch), fit.parse_overrides(rest))
    assert chosen["network"]["context"] == (50 if "context 50" in variant else 10)
