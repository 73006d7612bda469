"""What a run leaves behind as it goes: checkpoints, progress lines and pictures."""

import time
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import WandbLogger
from matplotlib import colormaps
from torch import Tensor

from data.source import BatchSource
from train import panels
from train.config import Config

PROGRESS_SECONDS = 30


class Checkpoints(lightning.Callback):
    """Saves after each validation and on Ctrl-C, with the config as plain values so that `weights_only` loads it."""

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self.config = path, config

    def on_save_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(config=self.config, budget=module.budget.state())

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if all(parameter.isfinite().all() for parameter in module.parameters()):
            trainer.save_checkpoint(self.path, weights_only=False)

    def on_exception(self, trainer: lightning.Trainer, module: Any, exception: BaseException) -> None:
        # Saving waits for every process, and the others may be gone.
        if isinstance(exception, KeyboardInterrupt) and trainer.world_size == 1 and trainer.global_step:
            self.on_validation_end(trainer, module)
            print(f"interrupted; continue with --resume --out {self.path.parent}")


class Progress(lightning.Callback):
    """Plain lines, which read the same on a terminal and in a log file."""

    def __init__(self) -> None:
        self._printed = time.monotonic()

    def _print(self, trainer: lightning.Trainer, module: Any, remark: str = "") -> None:
        self._printed = time.monotonic()
        if trainer.is_global_zero:
            spent = module.budget.spent
            print(
                f"{module.budget.progress:4.0%}  step {spent['steps']:.0f}, {spent['max_time']:.0f} s "
                f"({spent['cpu_time']:.0f} s of processor){remark}",
                flush=True,
            )

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        if time.monotonic() - self._printed > PROGRESS_SECONDS:
            self._print(trainer, module)

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        exact, unrounded = (float(trainer.callback_metrics[name]) for name in (panels.VALID_RATE, panels.FLOAT_RATE))
        self._print(trainer, module, f": held out {exact:.4f} bits a sample, {unrounded:.4f} without rounding")


class PicturePanels(lightning.Callback):
    """Logs the module's view of one held-out picture after each validation."""

    def __init__(self, logger: WandbLogger, source: BatchSource) -> None:
        self.logger, self.source = logger, source

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        preview = {name: torch.as_tensor(value).to(module.device) for name, value in self.source.preview().items()}
        with torch.no_grad():
            pictures = module.pictures(preview)
        for name, picture, colours in zip(panels.PICTURES, pictures, ("gray", "gray", "viridis", "magma"), strict=True):
            image, caption = _painted(picture, colours)
            self.logger.log_image(name, [image], step=trainer.global_step, caption=[caption])


def _painted(picture: Tensor, colours: str) -> tuple[np.ndarray, str]:
    values = picture.detach().float().cpu().numpy()
    low, high = np.percentile(values, (0.5, 99.5))
    shades = np.clip((values - low) / max(high - low, 1e-9), 0, 1)
    return colormaps[colours](shades, bytes=True)[..., :3], f"dark {low:.3g} to bright {high:.3g}"
