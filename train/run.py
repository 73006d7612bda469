"""One training run, from its config to a model file and the sizes that it gives."""

import itertools
import shlex
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import lightning
import torch
from lightning.pytorch.loggers import Logger, WandbLogger

from data.folders import split_files
from data.source import BatchSource
from models.exact import ExactNetwork
from models.exporter import export_network
from pixfold.codecs.choice import load_codec
from pixfold.codecs.registry import CODECS, FAMILIES, LEVEL_NAMES, check_option
from pixfold.onnx.model import model_id
from train import panels, sizes
from train.base import RateModule
from train.callbacks import Checkpoints, Interruptions, PicturePanels, Progress
from train.checkpoint import load_weights, write_atomically
from train.config import Config, Training, TrainingError, as_yaml, build, sets_limit
from train.config import section_class as class_of
from train.hardware import hardware, is_first_process, new_trainer, prepare_process
from train.loading import BatchModule
from train.loggers import LOGIN_ADVICE, csv_logger, has_wandb_key, wandb_logger
from train.plan import BEST_CHECKPOINT, CHECKPOINT, MODEL, Plan, Request, plan_run


class Sources(NamedTuple):
    training: BatchSource
    held_out: BatchSource
    key: list[Any]  # The settings that they were made from.


def run(request: Request) -> Path:
    """Train, export and report. Returns the run's folder."""
    if request.wandb == "online" and not has_wandb_key():
        raise TrainingError(f"--wandb online needs a key: {LOGIN_ADVICE}")
    plan = plan_run(request)
    if request.print_config:
        print(as_yaml(plan.config), end="")
        return plan.folder
    prepare_process()
    modules = _checked_modules(plan)
    if request.resume and plan.start:
        modules[0].budget.resume(plan.start[0]["budget"], extend=sets_limit(request.overrides))
    sources = _sources(plan.stages[0], modules[0], None)
    _prepare(plan.folder, keep_log=request.resume)
    wandb = None
    if request.wandb != "off" and is_first_process():
        wandb = wandb_logger(request.wandb, plan.folder, plan.config, plan.record["wandb_id"])
        plan.record["wandb_id"] = wandb.experiment.id
    loggers: list[Logger] = [csv_logger(plan.folder), *([wandb] if wandb else [])]

    for number, (config, module) in enumerate(zip(plan.stages, modules, strict=True)):
        if number:
            earlier, spent = plan.record["earlier"], modules[number - 1].budget.spent | {"stages": 1}
            plan.record["earlier"] = {key: round(earlier[key] + spent[key]) for key in earlier}
            module.network.take_over(modules[number - 1].network.cpu())
            sources = _sources(config, module, sources)
        plan.record.update(config=config, later_stages=plan.stages[number + 1 :])
        if module.budget.progress < 1:
            _train(plan, module, sources, loggers, resumes=request.resume and not number)
        elif len(modules) == 1:
            _say("this run has reached its limit; add --max-time or --steps to train further")
    if is_first_process():
        _finish(modules[-1], plan.stages[-1], plan.folder, sources.held_out, wandb)
    return plan.folder


def _say(line: str) -> None:
    if is_first_process():
        print(line, flush=True)


def _checked_modules(plan: Plan) -> list[RateModule]:
    """A module for each stage. Whatever would fail in a later stage, or at export, fails now."""
    modules: list[RateModule] = []
    for config in plan.stages:
        settings = build(config, "training", Training)
        for key, value in config["coding"].items():
            check_option(f"{config['arch']}: the setting of coding", key, ("codec", "level"))
            check_option(f"{config['arch']}: coding.{key}", value, CODECS if key == "codec" else LEVEL_NAMES)
        hardware(settings)
        torch.manual_seed(settings.seed)
        network = build(config, "network", ExactNetwork)  # type: ignore[type-abstract]
        if modules:
            try:
                build(config, "network", ExactNetwork).take_over(modules[-1].network)  # type: ignore[type-abstract]
            except ValueError as error:
                raise TrainingError(f"{config['arch']}: stages: {error}") from None
        elif plan.start:
            load_weights(network, *plan.start)
        modules.append(build(config, "module", RateModule, network, settings))  # type: ignore[type-abstract]
    model = export_network(modules[-1].network, plan.config["name"])
    if model.codec in FAMILIES:
        load_codec(model.codec, model, "cpu")  # The codec checks the model's inputs and outputs.
    return modules


def _prepare(folder: Path, keep_log: bool) -> None:
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)  # Its panels show the user's pictures.
        if is_first_process() and not keep_log and (folder / CHECKPOINT).exists():
            for version in folder.glob("log/version_*"):
                shutil.rmtree(version)
    except OSError as error:
        raise TrainingError(f"{folder}: {error.strerror}") from None


def _sources(config: Config, module: RateModule, earlier: Sources | None) -> Sources:
    """A stage's batches, which are those of the stage before unless their settings differ."""
    network, skip = module.network, module.settings.skip
    key = [config["batches"], config["network"], skip]
    if earlier and earlier.key == key:
        return earlier
    kind = class_of(config, "batches")
    if not issubclass(kind, BatchSource):
        raise TrainingError(f"{config['arch']}: batches.class must derive from BatchSource")
    files, held_out = split_files(kind, list(map(Path, config["data"])), list(map(Path, config["valid"])))
    if not (files := [path for path in files if not any(map(path.match, skip))]):
        raise TrainingError(f"{config['arch']}: training.skip leaves no file to train on")
    sources = Sources(
        build(config, "batches", kind, files, network, True),
        build(config, "batches", kind, held_out, network, False),
        key,
    )
    parameters = sum(parameter.numel() for parameter in network.parameters())
    _say(f"{config['arch']}: {parameters:,} parameters, {len(files)} files to train on, {len(held_out)} held out")
    return sources


def _train(plan: Plan, module: RateModule, sources: Sources, loggers: list[Logger], resumes: bool) -> None:
    done, left = plan.record["earlier"]["stages"], len(plan.record["later_stages"])
    if done or left:
        _say(f"stage {done + 1} of {done + 1 + left}")
    module.earlier_steps = plan.record["earlier"]["steps"]
    checkpoints = Checkpoints(plan.folder / CHECKPOINT, plan.folder / BEST_CHECKPOINT, plan.record)
    callbacks: list[lightning.Callback] = [checkpoints, Interruptions(checkpoints, plan.resume_command), Progress()]
    callbacks += [PicturePanels(logger, sources.held_out) for logger in loggers if isinstance(logger, WandbLogger)]
    batches = BatchModule(sources.training, sources.held_out, module.settings, int(module.budget.spent["steps"]))
    trainer = new_trainer(module.settings, loggers, callbacks)
    trainer.fit(module, datamodule=batches, ckpt_path=checkpoints.last if resumes else None)


def _finish(module: RateModule, config: Config, folder: Path, held_out: BatchSource, wandb: WandbLogger | None) -> None:
    model, path = export_network(module.network.cpu(), config["name"]), folder / MODEL
    if path.exists() and (earlier := model_id(path.read_bytes())) != model.id:
        path.replace(folder / f"model-{earlier.hex()}.onnx")  # Files may have been compressed with it.
    write_atomically(path, model.data)
    print(f"wrote {path}, hash {model.id.hex()}", flush=True)
    held_out.size_samples = module.settings.size_samples
    cases = itertools.islice(held_out.size_cases(), module.settings.size_files)
    if rows := sizes.measure_sizes(cases, path, config["coding"]):
        print(sizes.as_table(rows))
        write_atomically(folder / "sizes.csv", sizes.as_csv(rows))
        if wandb:
            whole = sizes.total(rows)
            wandb.log_table(panels.FILE_SIZES, columns=list(whole._fields), data=[list(row) for row in rows])
            wandb.log_metrics({panels.FILE_RATE: 8 * whole.new_bytes / whole.samples})
    if wandb:
        wandb.experiment.finish()
    flags = "".join(f" --{key} {value}" for key, value in config["coding"].items())
    print(f"use it with:  pixfold compress FILE{flags} --model {shlex.quote(str(path))}")
    print("Keep the model file: what it compresses cannot be restored without it.")
