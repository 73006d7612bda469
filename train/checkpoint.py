"""Checkpoints: a run's own, which can resume, and shipped ones, which hold only weights and config."""

from pathlib import Path
from typing import Any

import torch

from models.exact import ExactNetwork
from pixfold.system.files import atomic_output, naming
from train.config import ROOT, Config, TrainingError, build

SHIPPED = ROOT / "checkpoints"
NETWORK_PREFIX = "network."

Checkpoint = dict[str, Any]


def shipped_checkpoint(config: Config) -> Path:
    return SHIPPED / f"{config['name']}.ckpt"


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except OSError as error:
        raise TrainingError(f"{path}: {error.strerror or 'the checkpoint is damaged'}") from None
    except Exception:  # A damaged archive or pickle fails in many ways.
        raise TrainingError(f"{path}: not a checkpoint, or a damaged one") from None
    if not isinstance(checkpoint, dict) or not {"config", "state_dict"} <= checkpoint.keys():
        raise TrainingError(f"{path}: not a checkpoint that train/fit.py wrote")
    return checkpoint


def network_weights(checkpoint: Checkpoint) -> dict[str, torch.Tensor]:
    return {name: value for name, value in checkpoint["state_dict"].items() if name.startswith(NETWORK_PREFIX)}


def load_weights(network: ExactNetwork, checkpoint: Checkpoint, path: Path) -> None:
    weights = {name.removeprefix(NETWORK_PREFIX): value for name, value in network_weights(checkpoint).items()}
    try:
        network.load_state_dict(weights)
    except RuntimeError:
        raise TrainingError(f"{path}: its weights are for another network: {checkpoint['config']['network']}") from None


def steps_trained(checkpoint: Checkpoint) -> dict[str, int]:
    """The steps and the processor's seconds behind a checkpoint's weights, in all stages of its run."""
    if "budget" not in checkpoint:
        return dict(checkpoint.get("trained", {}))
    spent, earlier = checkpoint["budget"]["spent"], checkpoint.get("earlier", {})
    return {key: round(spent[key] + earlier.get(key, 0)) for key in ("steps", "cpu_time")}


def load_network(path: Path) -> tuple[ExactNetwork, Config]:
    """The trained network in a checkpoint, ready to evaluate, and its config."""
    checkpoint = read_checkpoint(path)
    network = build(checkpoint["config"], "network", ExactNetwork)  # type: ignore[type-abstract]
    load_weights(network, checkpoint, path)
    return network.eval(), checkpoint["config"]


def write_atomically(path: Path, data: bytes) -> None:
    with naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_output(path, overwrite=True) as file:
        file.write(data)
