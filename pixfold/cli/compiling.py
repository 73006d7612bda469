"""The `compile` command: it builds a checkout's kernels, and checks those of an installed copy."""

import importlib

from pixfold.cli.text import say
from pixfold.codecs.registry import FAMILIES, LEVEL_NAMES, LEVELS, is_quicker, levels_of
from pixfold.errors import DeviceError
from pixfold.kernels import libraries
from pixfold.kernels.cache import cache_folder, kernels_in
from pixfold.kernels.calls import entries_of
from pixfold.kernels.checkout import compile_stale, kernel_modules, kernels_of
from pixfold.kernels.targets import this_build


def run_compile(levels: tuple[str, ...], quiet: bool) -> None:
    """Leave every kernel that these levels can call ready, and load it. With no level, that is all of them."""
    modules = [name for name in kernel_modules() if not (levels and name.startswith(_unused_codecs(levels)))]
    if libraries.is_installed():
        path = libraries.INSTALLED / this_build().file_name
        if not kernels_in(path):
            raise DeviceError(f"{path}: this machine code is missing or damaged, so install pixfold again")
        where = f"in {path}, which fits its checksum"
    else:
        where = f"for {this_build().name}; {compile_stale(modules)} had to be built, into {cache_folder()}"
    loaded = [entries_of(function) for name in modules for function in kernels_of(importlib.import_module(name))]
    if not quiet:
        say(f"{len(loaded)} kernels are ready {where}")


def _unused_codecs(levels: tuple[str, ...]) -> tuple[str, ...]:
    """The packages of the codecs that no such level needs. A level may hand a part to any quicker one."""
    slowest = max((LEVEL_NAMES[level] for level in levels), key=list(LEVELS).index)
    allowed = {level for level in LEVELS if not is_quicker(slowest, level)}
    used = {name for name, family in FAMILIES.items() if family.inner or allowed & levels_of(name).keys()}
    packages = {name: ".".join(family.module.split(".")[:3]) + "." for name, family in FAMILIES.items()}
    return tuple(set(packages.values()) - {packages[name] for name in used})
