"""The CSV log, which is always written, and W&B, which stays on this machine unless asked."""

import netrc
import os
from pathlib import Path
from urllib.parse import urlparse

from lightning.pytorch.loggers import CSVLogger, WandbLogger

from train.config import Config, TrainingError


def csv_logger(folder: Path) -> CSVLogger:
    """Writes log/version_N/metrics.csv, where N counts the times that the run was resumed."""
    return CSVLogger(folder, name="log")


def wandb_logger(mode: str, folder: Path, config: Config) -> WandbLogger | None:
    if mode == "off":
        return None
    if mode == "online" and not _has_key():
        raise TrainingError("--wandb online needs a key: run `wandb login` or set WANDB_API_KEY")
    # The flag alone decides: pictures of private data must not leave because of a stray variable.
    os.environ.update(WANDB_MODE=mode, WANDB_ERROR_REPORTING="false")
    if mode == "offline":
        os.environ["WANDB_SILENT"] = "true"
    import wandb

    return WandbLogger(
        name=folder.name,
        save_dir=folder,
        project=os.environ.get("WANDB_PROJECT", "pixfold"),
        offline=mode == "offline",
        group=config["arch"],
        config=config,
        settings=wandb.Settings(console="off", disable_git=True, x_disable_stats=mode == "offline"),
    )


def _has_key() -> bool:
    """Whether wandb can log in without the prompt that it would wait at for ever."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in filter(None, (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc")):
        try:
            return host in netrc.netrc(path).hosts
        except (OSError, netrc.NetrcParseError):
            continue
    return False
