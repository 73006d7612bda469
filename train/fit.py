"""Train a network, export it, and print the sizes of real files.

  python train/fit.py --arch mlp --max-time 5m
  python train/fit.py --arch mlp --data photos/ --context 24 --schedule alternate
  python train/fit.py --arch fold-default --init shipped --data my_scans/ --max-time 10m
  python train/fit.py --arch mlp --resume

Any setting of configs/ARCH.yaml is a flag too, as --setting VALUE or --section.setting VALUE; among them are
--max-time, --cpu-time, --steps, --learning-rate, --batch-size, --accelerator, --devices, --precision,
--accumulate-grad-batches, --workers and --seed. --print-config lists them all.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parent.parent)
    # Threads that spin while they wait make a step many times slower if any core is busy. OpenMP reads this on loading.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")

from pixfold.errors import PixfoldError
from train.config import TrainingError, architectures, parse_yaml


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    folders: dict[str, Any] = {"type": Path, "nargs": "+", "action": "extend", "default": [], "metavar": "DIR"}
    add = parser.add_argument
    add("--arch", required=True, help=f"a YAML file, or one of {', '.join(architectures())}")
    add("--data", **folders, help="folders or files to train on (default: scikit-image's photos)")
    add("--valid", **folders, help="folders or files to validate on (default: a tenth of --data)")
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in runs/)")
    add("--init", metavar="CKPT", help="start from a checkpoint's weights, or from `shipped`")
    add("--resume", action="store_true", help="continue the latest run; a limit given now is added to it")
    add("-f", "--force", action="store_true", help="replace the run in --out")
    add("--gpu-sized", action="store_true", help="take the config's larger batches and its workers, for a GPU")
    add("--print-config", action="store_true", help="print every setting as YAML, and stop")
    add("--wandb", choices=("offline", "online", "off"), default="offline", help="online uploads pictures of your data")
    return parser


def parse_overrides(words: list[str]) -> dict[str, Any]:
    overrides = {}
    remaining = iter(words)
    for word in remaining:
        key, equals, text = word.removeprefix("--").partition("=")
        value = text if equals else next(remaining, None)
        if not word.startswith("--") or value is None or value.startswith("--"):
            raise TrainingError(f"cannot use {word!r}: settings are given as --setting VALUE")
        overrides[key] = parse_yaml(value, word)
    return overrides


def main(arguments: list[str] | None = None) -> int:
    known, rest = parser().parse_known_args(arguments)
    try:
        overrides = parse_overrides(rest)
        from train.plan import Request  # Importing torch takes seconds, which --help need not wait for.
        from train.run import run

        run(Request(**vars(known), overrides=overrides))
    except PixfoldError as error:
        print(f"fit.py: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("fit.py: interrupted", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
