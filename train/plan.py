"""From a command line to what a run will do: its folder, its stages, and the weights that it starts from."""

import itertools
import math
import os
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from models.exact import ExactNetwork
from train.checkpoint import Checkpoint, load_weights, read_checkpoint, shipped_checkpoint
from train.config import Config, TrainingError, build, overridden, read_config, sets_limit, stages_of
from train.hardware import is_first_process

RUNS = Path("runs")
CHECKPOINT, BEST_CHECKPOINT, MODEL = "last.ckpt", "best.ckpt", "model.onnx"
FOLDER_VARIABLE = "PIXFOLD_RUN_FOLDER"  # Tells the other processes of a run which folder the first one chose.
# What a checkpoint holds of the whole run, as a new run has it.
_NEW_RECORD = {"earlier": {"stages": 0, "steps": 0, "cpu_time": 0}, "best_rate": math.inf, "wandb_id": None}


@dataclass
class Request:
    """The command line of train/fit.py."""

    arch: str
    data: list[Path] = field(default_factory=list)
    valid: list[Path] = field(default_factory=list)
    out: Path | None = None
    init: str | None = None
    resume: bool = False
    force: bool = False
    wandb: Literal["offline", "online", "off"] = "offline"
    overrides: dict[str, Any] = field(default_factory=dict)
    gpu_sized: bool = False
    print_config: bool = False


@dataclass
class Plan:
    folder: Path
    config: Config  # As it was asked for.
    stages: list[Config]  # Those that remain.
    start: tuple[Checkpoint, Path] | None  # The weights of --init or --resume.
    record: dict[str, Any]
    resume_command: str


def plan_run(request: Request) -> Plan:
    config = read_config(request.arch)
    folder = _run_folder(request, config["arch"])
    start, record = None, dict(_NEW_RECORD)
    later: list[Config] = []
    if request.resume:
        start = _resumed(folder, config), folder / CHECKPOINT
        config, record = start[0]["config"], {key: start[0].get(key, new) for key, new in record.items()}
        later = [] if sets_limit(request.overrides) else start[0].get("later_stages", [])
    elif request.init:
        config |= {"stages": [], "training": config["training"] | config["fine_tuning"]}
        checkpoint, path, network = _initial(config, request)
        start, config["network"] = (checkpoint, path), dict(network)
    config, *later = (_as_requested(one, request) for one in (config, *later))
    flags = ["--arch", request.arch, "--resume", "--out", str(folder)]
    flags += [] if request.wandb == "offline" else ["--wandb", request.wandb]
    return Plan(folder, config, stages_of(config) + later, start, record, f"python train/fit.py {shlex.join(flags)}")


def _initial(config: Config, request: Request) -> tuple[Checkpoint, Path, dict[str, Any]]:
    """The weights of --init, and their network.

    That is the config's, unless the checkpoint is of the same model in another size.
    """
    path = shipped_checkpoint(config) if request.init == "shipped" else Path(str(request.init))
    checkpoint = read_checkpoint(path)
    own = checkpoint["config"]
    is_same_model = any(own.get(key) == config[key] for key in ("arch", "name"))
    fits, fits_resized = (
        _fits(overridden(config | {"network": one["network"]}, request.overrides), checkpoint, path)
        for one in (config, own if is_same_model else config)
    )
    if fits or not fits_resized:
        return checkpoint, path, config["network"]
    print(f"{path}: keeping its network, which is not the config's: {own['network']}")
    return checkpoint, path, own["network"]


def _fits(config: Config, checkpoint: Checkpoint, path: Path) -> bool:
    try:
        load_weights(build(config, "network", ExactNetwork), checkpoint, path)  # type: ignore[type-abstract]
    except TrainingError:
        return False
    return True


def _as_requested(config: Config, request: Request) -> Config:
    if request.gpu_sized:
        if not config.get("gpu"):
            raise TrainingError(f"{config['arch']}: --gpu-sized needs a `gpu` section in the config")
        config = overridden(config, config["gpu"])
    config = overridden(config, request.overrides)
    for name, folders in (("data", request.data), ("valid", request.valid)):
        config[name] = [str(path.resolve()) for path in folders] or config.get(name, [])
    return config


def _run_folder(request: Request, arch: str) -> Path:
    """--out, or else runs/<arch>, runs/<arch>-2 and so on: the first free one, or to resume the latest."""
    if request.resume and request.init:
        raise TrainingError("--init starts a new run and --resume continues an old one; give only one")
    if not is_first_process() and FOLDER_VARIABLE in os.environ:
        return Path(os.environ[FOLDER_VARIABLE])
    if request.out is not None:
        folder = request.out
        if (folder / CHECKPOINT).exists() and not (request.resume or request.force):
            raise TrainingError(f"{folder} holds a run already; pass --resume to continue it or -f to replace it")
    elif request.resume:
        runs = [
            path
            for path in RUNS.glob(f"{arch}*/{CHECKPOINT}")
            if path.parent.name[len(arch) :].strip("-0123456789") == ""
        ]
        folder = max(runs, key=lambda path: path.stat().st_mtime).parent if runs else RUNS / arch
    else:
        names = itertools.chain([arch], (f"{arch}-{number}" for number in itertools.count(2)))
        folder = next(RUNS / name for name in names if request.force or not (RUNS / name).exists())
    os.environ[FOLDER_VARIABLE] = str(folder)
    return folder


def _resumed(folder: Path, config: Config) -> dict[str, Any]:
    checkpoint = read_checkpoint(folder / CHECKPOINT)
    if "budget" not in checkpoint:
        raise TrainingError(f"{folder / CHECKPOINT} holds weights alone; start from it with --init")
    if checkpoint["config"]["arch"] != config["arch"]:
        raise TrainingError(f"{folder} is a run of {checkpoint['config']['arch']}, not of {config['arch']}")
    return checkpoint
