"""Builds the kernels into a wheel, for this platform or the one that PIXFOLD_WHEEL_FOR names."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # A checkout compiles what it runs.
            return
        sys.path.insert(0, self.root)
        from pixfold.kernels.targets import PLATFORMS, this_platform

        name, folder = os.environ.get("PIXFOLD_WHEEL_FOR") or this_platform(), Path(self.scratch.name, "lib")
        # A wheel is built from nothing, unless the caller names a cache.
        environment = {"PIXFOLD_CACHE": str(Path(self.scratch.name, "cache")), **os.environ}
        command = [sys.executable, "-m", "pixfold.kernels", str(folder), name]
        subprocess.run(command, cwd=self.root, env=environment, check=True)
        tag = next(platform.wheel_tag for key, platform in PLATFORMS.items() if name.startswith(key))
        build_data.update(pure_python=False, tag=f"py3-none-{tag}")
        build_data["force_include"][str(folder)] = "pixfold/kernels/lib"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
