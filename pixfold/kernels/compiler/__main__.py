"""Answers one request of `checkout.run_compiler`."""

import json
import sys
from pathlib import Path

from pixfold.kernels.targets import Build


def main() -> None:
    modules, builds, folder = json.load(sys.stdin)
    sys.tracebacklimit = 4  # numba's errors say where the fault is, but under hundreds of its own frames.
    try:
        from pixfold.kernels.compiler.jobs import compile_modules

        compile_modules(modules, [Build(*build) for build in builds], folder and Path(folder))
    except ModuleNotFoundError as error:
        if error.name not in ("filelock", "llvmlite", "numba", "ziglang"):
            raise
        sys.exit(f"{error.name} is missing; run `pip install -e '.[kernels]'`, or set PIXFOLD_LIBRARIES")
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}; set PIXFOLD_CACHE to a folder with room that you can write to")


if __name__ == "__main__":
    main()
