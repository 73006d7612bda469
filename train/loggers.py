"""The CSV log, which is always written, and W&B, which stays on this machine unless asked."""

import netrc
import os
from pathlib import Path
from typing import Literal
from urllib.parse import urlparse

from lightning.pytorch.loggers import CSVLogger, WandbLogger

from train.config import Config, TrainingError
from train.panels import STEP

LOGIN_ADVICE = "run `wandb login` or set WANDB_API_KEY"


def csv_logger(folder: Path) -> CSVLogger:
    """Writes log/version_N/metrics.csv, where N counts the times that the run was resumed."""
    return CSVLogger(folder, name="log")


def wandb_logger(mode: Literal["offline", "online"], folder: Path, config: Config, run_id: str | None) -> WandbLogger:
    """With the id of an earlier run, it goes on with that one."""
    # The flag alone decides: pictures of private data must not leave because of a stray variable.
    os.environ.update(WANDB_MODE=mode, WANDB_ERROR_REPORTING="false")
    import wandb

    offline = mode == "offline"
    try:
        experiment = wandb.init(
            project=os.environ.get("WANDB_PROJECT", "pixfold"),
            name=folder.name,
            id=run_id,
            resume=None if offline else "allow",  # Offline, the pieces share their id, and `wandb sync` joins them.
            group=config["arch"],
            dir=folder,
            config=config,
            mode=mode,
            settings=wandb.Settings(console="off", silent=offline, x_disable_stats=offline, disable_git=True),
        )
    except wandb.Error as error:
        raise TrainingError(f"W&B did not start ({error}); try --wandb off") from None
    experiment.define_metric("*", step_metric=STEP)
    return WandbLogger(experiment=experiment, save_dir=folder)


def has_wandb_key() -> bool:
    """Whether wandb can log in without the prompt that it would wait at for ever."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    import wandb

    folder = Path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb").expanduser()
    settings = wandb.Settings(silent=True, settings_system=str(folder / "settings"))
    settings.update_from_system_settings()  # `wandb login --host` leaves the server there.
    host = urlparse(os.environ.get("WANDB_BASE_URL", settings.base_url)).netloc
    for path in (os.environ.get("NETRC") or Path.home() / ".netrc", Path.home() / "_netrc"):
        try:
            return host in netrc.netrc(path).hosts
        except (OSError, netrc.NetrcParseError):
            continue
    return False
