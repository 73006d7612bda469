"""From a run's settings to Lightning's trainer."""

import ctypes
import logging
import os
import platform
import warnings
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from train.config import Training, TrainingError

_PRECISIONS: dict[object, str] = {32: "32-true", 16: "16-mixed", "bf16": "bf16-mixed"}


def _is_slurm_task() -> bool:
    """Whether `srun` has started several processes. In a job of one task, Lightning must start them itself."""
    return int(os.environ.get("SLURM_NTASKS", 1)) > 1


def is_first_process() -> bool:
    return int(os.environ.get("SLURM_PROCID" if _is_slurm_task() else "LOCAL_RANK", 0)) == 0


def prepare_process() -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    # Batches are drawn from the step, so they need neither workers nor a saved position.
    for message in ("does not have many workers", "resuming from a checkpoint that ended", "LeafSpec"):
        warnings.filterwarnings("ignore", f".*{message}")
    warnings.filterwarnings("ignore", "You have overridden `transfer_batch_to_device`")  # The module knows its fields.
    warnings.filterwarnings("ignore", "`broadcast_buffers` is deprecated")  # Its successor still sends them once.
    # glibc hands each large tensor back to the system, and faulting it in again takes a third of a step.
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 1 << 30)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


def hardware(settings: Training) -> dict[str, Any]:
    """The trainer's arguments that depend on the machine."""
    # Lightning's own `auto` and `gpu` would take Apple's GPU, although that has no float64.
    on_cpu = settings.accelerator == "cpu" or (settings.accelerator == "auto" and not torch.cuda.is_available())
    present = 0 if on_cpu else torch.cuda.device_count()
    devices = settings.device_choice() or max(present, 1)
    if on_cpu and isinstance(devices, list):
        raise TrainingError("a list of devices names GPUs, and this run is on the processor; give their number")
    needed = devices if isinstance(devices, int) else max(devices) + 1
    if not on_cpu and present < needed:
        raise TrainingError(
            f"{needed} CUDA device{'s are' if needed > 1 else ' is'} asked for, and torch sees {present}"
        )
    several = (devices if isinstance(devices, int) else len(devices)) > 1
    precision = _PRECISIONS.get(settings.precision, settings.precision)
    return {
        "accelerator": "cpu" if on_cpu else "cuda",
        "devices": devices,
        "precision": precision,
        # Alternating schedules and pretraining leave some parameters out of a step. Every process makes the same
        # buffers, and some are of kinds that cannot be sent.
        "strategy": DDPStrategy(find_unused_parameters=True, broadcast_buffers=False) if several else "auto",
        # Detecting a cluster would import MPI, and one process has no use for it.
        "plugins": []
        if several and (_is_slurm_task() or "SLURM_NTASKS" not in os.environ)
        else [LightningEnvironment()],
    }


def new_trainer(settings: Training, loggers: list[Logger], callbacks: list[lightning.Callback]) -> lightning.Trainer:
    return lightning.Trainer(
        logger=loggers,
        callbacks=callbacks,
        max_epochs=-1,
        accumulate_grad_batches=settings.accumulate_grad_batches,
        val_check_interval=settings.validate_every * settings.accumulate_grad_batches,
        check_val_every_n_epoch=None,
        gradient_clip_val=settings.gradient_clip or None,
        log_every_n_steps=settings.log_every,
        num_sanity_val_steps=0,
        use_distributed_sampler=False,
        inference_mode=False,  # A network that learns as it codes takes gradients in validation too.
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **hardware(settings),
    )
