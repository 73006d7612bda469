"""Share the stale kernels out among the cores, and see that no two processes compile the same one."""

import gc
import importlib
import importlib.util
import multiprocessing
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

from filelock import FileLock

from pixfold.kernels.cache import cache_folder, holds, library_path, object_path, save
from pixfold.kernels.checkout import kernels_of
from pixfold.kernels.compiler.linking import link
from pixfold.kernels.compiler.lowering import lowered
from pixfold.kernels.compiler.objects import object_code
from pixfold.kernels.fingerprints import fingerprint
from pixfold.kernels.signatures import name_of, signatures_of
from pixfold.kernels.targets import Build

_MOST_WORKERS = 8  # Each takes about half a gigabyte.


def compile_modules(modules: list[str], builds: list[Build], folder: Path | None) -> None:
    """Compile into the cache. Then link a library of them all in `folder`, or without one, a library a kernel."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    # A package's kernels share routines, so one worker takes them all. The largest packages go first.
    packages = defaultdict(list)
    for name in modules:
        packages[name.rpartition(".")[0]].append(name)
    jobs = sorted(packages.values(), key=_weight, reverse=True)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (workers := min(len(jobs), cores, _MOST_WORKERS)) > 1:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(_compile, jobs, [builds] * len(jobs), [folder is None] * len(jobs)))
    else:
        for job in jobs:
            _compile(job, builds, folder is None)
    if folder:
        kernels = [function for name in modules for function in kernels_of(_module(name))]
        for build in builds:
            _link(kernels, build, folder / build.file_name)


def _weight(modules: list[str]) -> int:
    return sum(path.stat().st_size for path in Path(str(_module(modules[0]).__file__)).parent.glob("*.py"))


def _module(name: str) -> ModuleType:
    """One of the package's modules by its name, or any other by its file."""
    if name.startswith("pixfold."):
        return importlib.import_module(name)
    if "_outside" not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location("_outside", name)
        sys.modules["_outside"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["_outside"])
    return sys.modules["_outside"]


def _compile(modules: list[str], builds: list[Build], each_a_library: bool) -> None:
    gc.set_threshold(200_000)  # numba makes millions of objects, and keeps most of them.
    kernels = [(module, function) for module in map(_module, modules) for function in kernels_of(module)]
    # Taken at once, so that a later edit cannot give its fingerprint to the code that was imported.
    locks = [FileLock(cache_folder() / f"{name_of(function)}-{fingerprint(function)}.lock") for _, function in kernels]
    for (module, function), lock in zip(kernels, locks, strict=True):
        with lock:
            if stale := [build for build in builds if not holds(object_path(function, build), function)]:
                by_target = lowered(getattr(module, function.__name__), [build.target for build in builds])
                for build in stale:
                    code = object_code(by_target[build.target], _symbols([function]), build)
                    save(object_path(function, build), code, {name_of(function): fingerprint(function)})
            for build in builds if each_a_library else ():
                if not holds(library_path(function, build), function):
                    _link([function], build, library_path(function, build))


def _symbols(kernels: list[Any]) -> list[str]:
    return [signature.symbol for function in kernels for signature in signatures_of(function)]


def _link(kernels: list[Any], build: Build, path: Path) -> None:
    code = link([object_path(function, build) for function in kernels], _symbols(kernels), build)
    save(path, code, {name_of(function): fingerprint(function) for function in kernels})
