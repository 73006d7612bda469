"""train/fit.py and the export commands, from their command lines."""

import csv
import json
import os
import re
import shlex
import shutil
import struct
import subprocess
import sys

import pytest
import torch
from lightning.pytorch.utilities import rank_zero_only
from wandb.proto.wandb_internal_pb2 import Record

import pixfold
from export import ship, to_onnx
from models.exporter import export_network
from pixfold.errors import MissingModelError
from pixfold.onnx.store import load_model, shipped_model
from tests.training.runs import SMALL, logged, same, weights
from train import checkpoint, config, dashboard, fit, hardware, loggers, panels
from train.checkpoint import load_network, read_checkpoint
from train.config import ROOT, architectures, overridden, read_config
from train.plan import Request, plan_run


def wandb_history(path):
    """The keys and values that an offline run logged. The file is a LevelDB log of protocol buffers."""
    data, at, pieces, history = path.read_bytes(), 7, b"", {}
    while at + 7 <= len(data):
        if -at % 32768 in range(1, 7):
            at += -at % 32768
            continue
        length, kind = struct.unpack_from("<HB", data, at + 4)
        pieces, at = pieces + data[at + 7 : at + 7 + length], at + 7 + length
        if kind in (1, 4):
            for item in Record.FromString(pieces).history.item:
                history[item.key or ".".join(item.nested_key)] = json.loads(item.value_json)
            pieces = b""
    return history


def test_a_run_learns_exports_and_reports_real_sizes(train, tmp_path, photos, capsys):
    assert train("--steps 120 --learning-rate 2e-2 --validate-every 10 --size-files 1") == 0
    folder = tmp_path / "runs/mlp"
    rates = logged(folder, panels.VALID_RATE)
    assert rates[-1] < rates[0] - 0.3
    assert "--model runs/mlp/model.onnx" in capsys.readouterr().out

    (row,) = csv.DictReader((folder / "sizes.csv").read_text().splitlines())
    original = (photos / row["file"]).read_bytes()
    blob = pixfold.compress(original, model=folder / "model.onnx")
    assert len(blob) == int(row["new_bytes"])
    assert int(row["shipped_bytes"]) == len(pixfold.compress(original, codec="laplace-mlp"))
    assert pixfold.decompress(blob, model=folder / "model.onnx") == original
    with pytest.raises(MissingModelError, match=load_model(folder / "model.onnx").id.hex()):
        pixfold.decompress(blob)

    assert to_onnx.main([str(folder / "last.ckpt"), "-o", "again.onnx"]) == 0
    assert (tmp_path / "again.onnx").read_bytes() == (folder / "model.onnx").read_bytes()
    assert to_onnx.main([str(folder / "last.ckpt"), "-o", "again.onnx"]) == 1


def test_an_interrupted_run_resumes_to_the_weights_of_an_unbroken_one(train, tmp_path, monkeypatch):
    from train.callbacks import Progress

    def interrupt(self, trainer, *_):
        if trainer.global_step == 12:
            raise KeyboardInterrupt

    assert train("--steps 20 --validate-every 8 --out whole") == 0
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Progress, "on_train_batch_start", interrupt)
        patch.setattr("signal.signal", lambda *_: None)  # Lightning would ignore Ctrl-C from here on.
        train("--steps 20 --validate-every 8")
    assert train("--resume", "--arch mlp") == 0
    assert same(weights(tmp_path / "whole"), weights(tmp_path / "runs/mlp"))


def test_a_limit_given_on_resuming_trains_further_and_keeps_the_earlier_model(train, tmp_path):
    folder = tmp_path / "runs/mlp"
    assert train("--max-time 0.2s") == 0
    steps, first = read_checkpoint(folder / "last.ckpt")["global_step"], load_model(folder / "model.onnx")
    assert train("--resume --steps 3", "--arch mlp") == 0
    assert read_checkpoint(folder / "last.ckpt")["global_step"] == steps + 3
    assert (folder / f"model-{first.id.hex()}.onnx").read_bytes() == first.data


@pytest.mark.posix
def test_only_its_owner_can_read_a_new_run(train, tmp_path):
    assert train("--steps 1 --out runs/mine") == 0
    assert (tmp_path / "runs/mine").stat().st_mode & 0o077 == 0


def test_the_alternate_schedule_rests_one_network_at_a_time(train, tmp_path):
    assert train("--steps 1 --out start") == 0
    for steps in (4, 8):
        assert train(f"--init start/last.ckpt --schedule alternate --turn-steps 4 --steps {steps} --out {steps}") == 0
    start, one_turn, two_turns = (weights(tmp_path / name) for name in ("start", "4", "8"))
    assert same(start, one_turn, "network.scale") and not same(start, one_turn, "network.mean")
    assert not same(start, two_turns, "network.scale")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the settings of GNU's OpenMP")
def test_waiting_threads_do_not_spin():
    environment = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    command = [sys.executable, ROOT / "train/fit.py", "--arch", "mlp", "--print-config"]
    done = subprocess.run(command, env=environment | {"OMP_DISPLAY_ENV": "verbose"}, capture_output=True, text=True)
    assert "GOMP_SPINCOUNT = '0'" in done.stderr


def test_two_processes_train_together(photos, tmp_path):
    flags = f"{SMALL} --devices 2 --accelerator cpu --schedule alternate --turn-steps 3 --steps 10 --max-time 5m"
    command = [sys.executable, ROOT / "train/fit.py", *flags.split(), "--data", photos, "--size-files=0", "--wandb=off"]
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | loopback, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("wrote runs/mlp/model.onnx") == 1
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["mlp"]
    assert read_checkpoint(tmp_path / "runs/mlp/last.ckpt")["global_step"] == 10


def test_wandb_stays_offline_and_logs_every_panel_of_the_dashboard(train, tmp_path):
    os.environ["WANDB_MODE"] = "disabled"  # Only the flag counts.
    assert train("--steps 6 --wandb offline --size-files 1") == 0
    (log,) = tmp_path.glob("runs/mlp/wandb/offline-run-*/*.wandb")
    history = wandb_history(log)
    assert history[panels.VALID_RATE] == pytest.approx(logged(tmp_path / "runs/mlp", panels.VALID_RATE)[-1])
    assert {*panels.CURVES, panels.FILE_RATE, panels.STEP} <= history.keys()
    assert history[f"{panels.FILE_SIZES}.nrows"] == 1
    for name in panels.PICTURES:
        assert (log.parent / "files" / history[f"{name}.filenames"][0]).read_bytes().startswith(b"\x89PNG")
    shown = "".join(section._to_model().model_dump_json() for section in dashboard.workspace("a", "b").sections)
    assert all(name in shown for name in (*panels.CURVES, *panels.PICTURES, panels.FILE_RATE, panels.FILE_SIZES))

    assert train("--resume --steps 1 --wandb offline", "--arch mlp") == 0
    assert {path.name for path in tmp_path.glob("runs/mlp/wandb/offline-run-*/*.wandb")} == {log.name}


def test_going_online_without_a_key_fails_rather_than_prompts(train, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path)
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "NETRC"):
        os.environ.pop(name, None)
    assert train("--wandb online") == dashboard.main(["--entity", "a"]) == 1
    assert capsys.readouterr().err.count("wandb login") == 2


def test_the_key_of_ones_own_server_counts(tmp_path, monkeypatch):
    (tmp_path / "settings").write_text("[default]\nbase_url = http://127.0.0.1:8080\n")
    (tmp_path / "netrc").write_text(f"machine 127.0.0.1:8080\n  login user\n  password {'0' * 40}\n")
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    assert not loggers.has_wandb_key()
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    assert loggers.has_wandb_key()


@pytest.mark.parametrize(("tasks", "rank", "starter"), [(1, 0, "LightningEnvironment"), (2, 1, "SLURMEnvironment")])
def test_two_devices_are_two_processes_in_any_slurm_job(monkeypatch, tasks, rank, starter):
    job = {"NTASKS": tasks, "NTASKS_PER_NODE": tasks, "PROCID": rank, "LOCALID": rank, "NODEID": 0, "JOB_NAME": "train"}
    monkeypatch.setattr(os, "environ", os.environ | {f"SLURM_{name}": str(value) for name, value in job.items()})
    monkeypatch.setattr(rank_zero_only, "rank", 0)  # A trainer sets it for the whole process.
    trainer = hardware.new_trainer(config.Training(steps=1, devices=2, accelerator="cpu"), [], [])
    assert (trainer.world_size, type(trainer.strategy.cluster_environment).__name__) == (2, starter)
    assert hardware.is_first_process() == (rank == 0)


def test_every_run_of_the_sweep_is_a_valid_command():
    sweep = config.parse_yaml((ROOT / "configs/sweeps/laplace.yaml").read_bytes(), "sweep")
    assert sweep["metric"]["name"] == panels.VALID_RATE
    assert (ROOT / sweep["program"]).samefile(fit.__file__)
    for arch in sweep["parameters"]["arch"]["values"]:
        for context in sweep["parameters"]["context"]["values"]:
            known, rest = fit.parser().parse_known_args([f"--arch={arch}", f"--context={context}", "--max-time=10m"])
            chosen = overridden(read_config(known.arch), fit.parse_overrides(rest))
            assert config.build(chosen, "training", config.Training).limits() == {"max_time": 600}
            assert len(config.build(chosen, "network", torch.nn.Module).offsets) >= context


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--valid empty", "empty: holds no image"),
        ("--valid absent", "absent: no such folder"),
        ("--arch unheard", "unheard.yaml: No such file"),
        ("--colour 3", "unknown option --colour"),
        ("--steps", "--setting VALUE"),
        ("--steps 0", "steps must be above 0"),
        ("--learning-rate fast", "training.learning_rate must be a number, not 'fast'"),
        ("--max-time soon", "like 90s"),
        ("--schedule both", "must be joint or alternate"),
        ("--context 1", "a context has 2 to"),
        ("--first 0", "at least 1"),
        ("--network.class os.system", "class: models."),
        ("--coding.level slow", "level 'slow' is unknown"),
        ("--resume", "last.ckpt: No such file"),
        ("--init bad.ckpt", "bad.ckpt: not a checkpoint"),
        ("--init shipped", "weights are for another network"),
        ("--out bad.ckpt", "bad.ckpt: File exists"),
        ("--accelerator cuda --devices 99", "99 CUDA devices"),
        ("--accelerator gpu --devices 0,98", "99 CUDA devices"),
        ("--devices 0", "devices must be a number above 0"),
        ("--precision 64", "precision must be 32-true or bf16-mixed"),
        ("--skip icons", "skip must be a list"),
        ("--steps 1 --skip [photos*/*]", "leaves no file"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(train, tmp_path, capsys, flags, complaint):
    (tmp_path / "empty").mkdir()
    (tmp_path / "bad.ckpt").write_bytes(b"PK\3\4")
    assert train(flags) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
    assert not (tmp_path / "runs").exists()


def test_a_config_as_people_type_it_reads_as_a_clean_one(tmp_path):
    clean = (ROOT / "configs/mlp.yaml").read_text()
    typed = re.sub(r"learning_rate: .*", "learning_rate: 1E-3", clean).replace("\n", "\r\n")
    (tmp_path / "typed.yaml").write_bytes(typed.encode("utf-8-sig"))
    rates = {"training.learning_rate": 0.001, "fine_tuning.learning_rate": 0.001}
    assert read_config(str(tmp_path / "typed.yaml")) == overridden(read_config("mlp"), rates) | {"arch": "typed"}


@pytest.mark.parametrize(
    "text",
    [b"", b"a: [", b"\xff\xfe\xfd", b"netwrk: {}", b"training: 3", b"stages: [3]", b"training: {steps: 1, steps: 2}"],
)
def test_a_bad_config_gets_one_line_with_its_name(tmp_path, text):
    (tmp_path / "bad.yaml").write_bytes(text)
    with pytest.raises(config.TrainingError, match=r"^[^\n]*bad\.yaml: [^\n]+$"):
        read_config(str(tmp_path / "bad.yaml"))


@pytest.mark.parametrize("arch", architectures())
def test_every_config_names_settings_that_exist(arch):
    chosen = read_config(arch)
    network = config.build(chosen, "network", torch.nn.Module)
    settings = config.build(chosen, "training", config.Training)
    assert config.build(chosen, "module", torch.nn.Module, network, settings).network is network
    stages = config.stages_of(overridden(chosen, chosen["gpu"]))
    assert stages[-1]["network"] == chosen["network"]
    for stage in stages:
        assert config.build(stage, "training", config.Training).limits().keys() == {"steps"}


@pytest.mark.parametrize("path", sorted(checkpoint.SHIPPED.glob("*.ckpt")), ids=lambda path: path.stem)
def test_a_shipped_checkpoint_exports_to_its_shipped_model_and_has_a_card(path):
    network, chosen = load_network(path)
    assert export_network(network, chosen["name"]).id == shipped_model(path.stem).id
    assert path.with_suffix(".md").is_file()


@pytest.mark.parametrize(
    ("arch", "init", "overrides", "chosen"),
    [
        ("tlrc", "shipped", {}, "tlrc"),
        ("tlrc", str(checkpoint.SHIPPED / "tlrc.ckpt"), {}, "tlrc"),
        ("cnn", "shipped", {}, "laplace-cnn"),
        ("transformer", "shipped", {}, "laplace-transformer"),
        ("transformer", "shipped", {"dropout": 0.1}, "laplace-transformer"),
    ],
)
def test_fine_tuning_starts_from_the_shipped_model(arch, init, overrides, chosen, tmp_path):
    plan = plan_run(Request(arch, out=tmp_path / "run", init=init, overrides=overrides))
    assert plan.start[1].stem == chosen
    checkpoint.load_weights(config.build(plan.config, "network", torch.nn.Module), *plan.start)


def test_a_checkpoint_of_another_size_keeps_its_network(train, tmp_path):
    assert train("--steps 1") == 0
    plan = plan_run(Request("mlp", out=tmp_path / "more", init="runs/mlp/last.ckpt"))
    assert plan.config["network"] == plan.start[0]["config"]["network"] != read_config("mlp")["network"]


def test_shipping_drops_the_optimiser_and_the_paths(train, tmp_path, photos, monkeypatch):
    monkeypatch.setattr(checkpoint, "SHIPPED", tmp_path / "checkpoints")
    monkeypatch.setattr(ship, "SHIPPED_FOLDER", tmp_path / "weights")
    assert train("--steps 2") == ship.main(["runs/mlp/last.ckpt"]) == 0
    shipped = tmp_path / "checkpoints/laplace-mlp.ckpt"
    assert read_checkpoint(shipped).keys() == {"config", "state_dict", "trained"}
    assert photos.name.encode() not in shipped.read_bytes()
    assert (tmp_path / "weights/laplace-mlp.onnx").read_bytes() == (tmp_path / "runs/mlp/model.onnx").read_bytes()
    assert ship.main(["runs/mlp/last.ckpt"]) == 1
    assert train("--init shipped --steps 1 --learning-rate 1e-30") == 0
    assert same(weights(tmp_path / "runs/mlp-2"), read_checkpoint(shipped)["state_dict"])


def test_shipping_keeps_the_model_that_it_replaces(tmp_path, monkeypatch):
    sources = [str(checkpoint.SHIPPED / f"fold-{level}.ckpt") for level in ("fast", "default", "default")]
    monkeypatch.setattr(checkpoint, "SHIPPED", tmp_path / "checkpoints")
    monkeypatch.setattr(ship, "SHIPPED_FOLDER", tmp_path / "weights")
    assert [ship.main([source, "--name", "fold-fast", "-f"]) for source in sources] == [0, 0, 0]
    released = shipped_model("fold-fast")
    kept = {path.stem: path.read_bytes() for path in (tmp_path / "weights").iterdir()}
    assert kept.pop(f"fold-fast-{released.id.hex()}") == released.data
    assert kept.pop("fold-fast") != released.data
    assert not kept
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["fold-fast.ckpt"]


def test_the_example_of_ones_own_network_runs(photos, tmp_path):
    page = (ROOT / "docs/manual/own-network.md").read_text()
    for folder in ("configs", "data", "export", "models", "train"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copytree(photos, tmp_path / "photos")
    for name, text in re.findall(r"```(?:python|yaml)\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    environment, outputs = os.environ | {"PYTHONPATH": str(ROOT)}, []
    for line in re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].splitlines():
        command = [sys.executable, *shlex.split(line)[1:]]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        outputs.append(done.stdout)
    assert logged(tmp_path / "runs/tiny", panels.VALID_RATE)[-1] < 4.5
    files, _, rate = re.search(r"^model\.onnx +(.*)", outputs[-1], re.MULTILINE)[1].split()[:3]
    assert int(files) == 6
    assert float(rate) < 4.5
