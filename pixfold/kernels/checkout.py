"""Machine code for a checkout, whose kernels may have been edited. What is stale is compiled by a child process."""

import functools
import importlib
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from pixfold.errors import DeviceError
from pixfold.kernels.cache import holds, kernels_in, library_path
from pixfold.kernels.fingerprints import fingerprint
from pixfold.kernels.signatures import name_of
from pixfold.kernels.targets import Build, this_build

_PACKAGE = Path(__file__).resolve().parents[1]


def library_with(function: Callable[..., Any]) -> Path:
    """A library that holds this kernel as its source now stands."""
    if found := _ready(function):
        return found
    module = function.__module__
    run_compiler([module if module.startswith("pixfold.") else function.__code__.co_filename], [this_build()])
    if found := _ready(function):
        return found
    raise DeviceError(f"{function.__name__} has changed since this process imported it, so start the process again")


def _ready(function: Callable[..., Any]) -> Path | None:
    if folder := os.environ.get("PIXFOLD_LIBRARIES"):
        path = Path(folder).absolute() / this_build().file_name
        if _built_elsewhere(path).get(name_of(function)) == fingerprint(function):
            return path
    path = library_path(function, this_build())
    return path if holds(path, function) else None


_built_elsewhere = functools.cache(kernels_in)


def kernel_modules() -> list[str]:
    """The package's modules that define kernels, the bridge among them."""
    paths = [path for path in sorted(_PACKAGE.rglob("*.py")) if b"\n@kernel" in path.read_bytes()]
    names = (".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts) for path in paths)
    return [*names, "pixfold.kernels.bridge"]


def kernels_of(module: ModuleType) -> list[Any]:
    """The plain functions of the kernels that a module defines."""
    members = (getattr(member, "__wrapped__", member) for member in list(vars(module).values()) if callable(member))
    marked = (member for member in members if getattr(member, "__dict__", {}).get("role") in ("kernel", "bridge"))
    return list(dict.fromkeys(function for function in marked if function.__module__ == module.__name__))


def compile_stale(modules: Iterable[str]) -> int:
    """Make these modules' kernels ready for this processor, on all cores. Returns how many were not."""
    kernels = [function for name in modules for function in kernels_of(importlib.import_module(name))]
    if stale := [function for function in kernels if not _ready(function)]:
        run_compiler(list(dict.fromkeys(function.__module__ for function in stale)), [this_build()])
    return len(stale)


def build_libraries(builds: Iterable[Build], folder: Path) -> None:
    """Write one library of all the package's kernels for each build."""
    run_compiler(kernel_modules(), list(builds), folder)


def run_compiler(modules: list[str], builds: list[Build], folder: Path | None = None) -> None:
    """Compile what the cache lacks of these modules or source files. Link it into a folder, or else in the cache."""
    import json
    import subprocess

    # numba takes its settings from the environment, and the machine code must not depend on the user's.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    search_path = [str(_PACKAGE.parent), *(str(Path(entry).absolute()) for entry in sys.path)]
    environment |= {"PIXFOLD_COMPILING": "1", "PYTHONPATH": os.pathsep.join(search_path), "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"NUMBA_BOUNDSCHECK": "1"} if builds[0].checked else {}
    request = json.dumps([modules, builds, folder and str(folder)]).encode()
    command = [sys.executable, "-P", "-m", "pixfold.kernels.compiler"]
    ran = subprocess.run(command, input=request, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if ran.returncode:
        said = ran.stdout.decode(errors="replace").strip() or f"the compiler ended with status {ran.returncode}"
        raise DeviceError(f"cannot compile the kernels: {said}")
