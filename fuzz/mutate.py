"""Change one frozen constant at a time, in a copy of the package, and see whether a golden file stops decoding.

python -m fuzz.mutate [--count 20] [--seed 0] [DOTTED.NAME...]

A number is halved, as someone tuning it might; 0 and 1 go up by one. In a table, the middle item changes. A constant
that a kernel reads costs a compile, so this takes minutes. A survivor needs a golden file, or else the mark `free`.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tests.frozen.constants import PACKAGE, Constant, constants, sources

# The golden files that a module can affect, by the first of these words in its path; quick ones first.
_MIXING = ["context-mixing", "contextual-memory"]
_AFFECTED = {
    "turbo": ["turbo"],
    "tables": ["tables"],
    "simd_rows": ["tables"],
    "lanes": ["tables", "turbo"],
    "simd_wide": ["turbo"],
    "adaptive": ["adaptive"],
    "numbers": ["numbers", "fold-fast"],
    "nesting": ["numbers"],
    "learner": ["adaptive"],
    "simd_bytes": ["adaptive"],
    "fold": ["fold-fast", "fold-own", "fold-default", "fold-best"],
    "turbo_dct": ["turbo-dct"],
    "simd_shorts": ["turbo-dct"],
    "dct": ["dct-fast", "dct", "tlrc"],
    "tlrc": ["tlrc"],
    "coefficients": ["dct-fast", "tlrc", "dct"],
    "matmul": ["dct-fast", "dct"],
    "bordered": [*_MIXING, "vq-linear"],
    "laplace": ["laplace", "tlrc"],
    "block_mixture": ["block-mixture"],
    "vq_linear": ["vq-linear"],
    "context_mixing": _MIXING,
    "planes": ["fold-fast", "fold-own", "laplace"],
    "range_coder": ["block-mixture", "recipe"],
    "lzma2": ["container", "recipe"],
    "entropy": ["block-mixture", "vq-linear", "laplace"],
    "jpeg": ["recipe-jpeg"],
    "formats": ["recipe"],
    "container": ["container", "recipe", "fold-own"],
    "pixfold": ["container", ""],
}


def changed(value: Any) -> Any:
    """The mutant of a value."""
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flat[value.size // 2] = changed(value.flat[value.size // 2].item())
        return value
    if isinstance(value, dict):
        return dict(zip(value, changed(list(value.values())), strict=True))
    if callable(value):
        return lambda argument: value(argument / 2)
    if isinstance(value, str):
        return changed(value.encode()).decode()
    if isinstance(value, tuple | list | bytes | range):
        items = list(value)
        items[len(items) // 2] = changed(items[len(items) // 2])
        return getattr(value, "_make", tuple if isinstance(value, range) else type(value))(items)
    if isinstance(value, float | np.floating):
        return value / 2 if value else value + 1
    return value + 1 if value in (0, 1) else value // 2


def first_failure(constant: Constant) -> str | None:
    """How decoding fails with the constant changed, or None if every golden file survives."""
    words = constant.module.split(".")
    prefixes = next(prefixes for word, prefixes in _AFFECTED.items() if word in words)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(PACKAGE, folder / PACKAGE.name)
        path = folder / sources()[constant.module].relative_to(PACKAGE.parent)
        lines = path.read_text("utf-8").split("\n")
        lines.insert(constant.last_line, f"from fuzz.mutate import changed; {constant.name} = changed({constant.name})")
        path.write_text("\n".join(lines), "utf-8")
        settings = {"PYTHONPATH": str(PACKAGE.parent)}
        command = [sys.executable, "-m", "tests.golden.check", "--decode-only", *prefixes]
        try:
            result = subprocess.run(
                command, cwd=folder, env=os.environ | settings, capture_output=True, text=True, timeout=900
            )
        except subprocess.TimeoutExpired:
            return "it hangs"
    if not result.returncode:
        return None
    reason = (result.stderr.splitlines() or [f"status {result.returncode}"])[-1]
    return f"after {len(result.stdout.splitlines())} files, {reason}"


def main() -> bool:
    """True if any mutant survives."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    frozen = {f"{one.module}.{one.name}": one for one in constants() if one.mark == "frozen"}
    names = options.names or random.Random(options.seed).sample(sorted(frozen), options.count)
    caught = 0
    for name in names:
        failure = first_failure(frozen[name])
        caught += failure is not None
        print(f"caught {name}: {failure}" if failure else f"SURVIVED {name}", flush=True)
    print(f"{caught} of {len(names)} caught, out of {len(frozen)} frozen constants")
    return caught < len(names)


if __name__ == "__main__":
    sys.exit(main())
