"""Make a run's network the shipped model of its name.

  python export/ship.py runs/mlp/last.ckpt -f

Writes pixfold/weights/NAME.onnx, and checkpoints/NAME.ckpt with the weights and config but no optimiser or paths.
Files name their model by its hash, so the one that is replaced stays as NAME-HASH.onnx. Delete that only if it was
never released.
"""

import argparse
import io
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parent.parent)

import torch

from models.exporter import export_network
from pixfold.errors import PixfoldError
from pixfold.onnx.model import model_id
from pixfold.onnx.store import SHIPPED_FOLDER
from train.checkpoint import (
    Checkpoint,
    load_network,
    network_weights,
    read_checkpoint,
    shipped_checkpoint,
    steps_trained,
    write_atomically,
)
from train.config import SECTIONS, TrainingError


def stripped(checkpoint: Checkpoint, name: str) -> bytes:
    """A checkpoint of weights, config and the amount of training, which tells nothing of the machine."""
    config = {key: checkpoint["config"][key] for key in ("arch", *SECTIONS)} | {"name": name}
    weights = {key: value.clone() for key, value in network_weights(checkpoint).items()}
    file = io.BytesIO()
    torch.save({"config": config, "state_dict": weights, "trained": steps_trained(checkpoint)}, file)
    return file.getvalue()


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--name", help="default: the config's name")
    parser.add_argument("-f", "--force", action="store_true", help="replace the shipped model of that name")
    options = parser.parse_args(arguments)
    try:
        network, config = load_network(options.checkpoint)
        name = config["name"] = options.name or config["name"]
        path = SHIPPED_FOLDER / f"{name}.onnx"
        if path.exists() and not options.force:
            raise TrainingError(f"{path} exists; pass -f to replace it")
        model = export_network(network, name)
        weights = stripped(read_checkpoint(options.checkpoint), name)
        if path.exists() and (earlier := model_id(path.read_bytes())) != model.id:
            write_atomically(path.with_stem(f"{name}-{earlier.hex()}"), path.read_bytes())
        write_atomically(shipped_checkpoint(config), weights)
        write_atomically(path, model.data)
    except PixfoldError as error:
        print(f"ship.py: {error}", file=sys.stderr)
        return 1
    print(f"wrote {shipped_checkpoint(config)} and {path}, hash {model.id.hex()}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
