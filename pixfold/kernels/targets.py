"""The platforms that libraries are built for, and which of a platform's libraries this processor runs."""

import functools
import os
import platform
import sys
from typing import NamedTuple

import numpy as np

from pixfold.errors import DeviceError

_X86 = ("baseline", "avx2", "avx512")  # From the slowest to the fastest.


class Platform(NamedTuple):
    targets: tuple[str, ...]
    suffix: str
    wheel_tag: str


PLATFORMS = {
    "linux-x86_64": Platform(_X86, ".so", "manylinux_2_17_x86_64"),
    "linux-arm64": Platform(_X86[:1], ".so", "manylinux_2_17_aarch64"),
    "windows-x86_64": Platform(_X86, ".dll", "win_amd64"),
    "macos-x86_64": Platform(_X86[:2], ".dylib", "macosx_10_13_x86_64"),
    "macos-arm64": Platform(_X86[:1], ".dylib", "macosx_11_0_arm64"),
}


class Build(NamedTuple):
    """What one library is for."""

    platform: str
    target: str
    checked: bool = False  # Whether every index is checked against its bounds.

    @property
    def name(self) -> str:
        return f"{self.platform}-{self.target}{'-checked' * self.checked}"

    @property
    def file_name(self) -> str:
        return self.name + PLATFORMS[self.platform].suffix


def this_platform() -> str:
    system = {"darwin": "macos", "win32": "windows"}.get(sys.platform, sys.platform)
    # On Windows, `platform` names the hardware even where this Python is emulated, and it is slow to do so.
    machine = ("x86_64" if "AMD64" in sys.version else "arm64") if system == "windows" else platform.machine()
    name = f"{system}-{machine.replace('aarch64', 'arm64')}"
    if name not in PLATFORMS or sys.maxsize < 1 << 32:
        raise DeviceError(f"pixfold has no machine code for this Python on {name}; it runs on {', '.join(PLATFORMS)}")
    return name


def runnable_targets() -> tuple[str, ...]:
    """NumPy has asked the processor and the system already. Its names for the levels changed in 2.4."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    found = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    avx2 = "X86_V3" in found or {"AVX2", "FMA3"} <= found
    avx512 = avx2 and not found.isdisjoint({"X86_V4", "AVX512_SKX"})
    return PLATFORMS[this_platform()].targets[: 1 + avx2 + avx512]


@functools.cache
def this_build() -> Build:
    """The fastest that runs here, unless PIXFOLD_TARGET names a slower one. PIXFOLD_BOUNDSCHECK=1 asks for checks."""
    runnable = runnable_targets()
    target = os.environ.get("PIXFOLD_TARGET") or runnable[-1]
    if target not in runnable:
        raise DeviceError(f"PIXFOLD_TARGET is {target!r}, but this processor runs only {', '.join(runnable)}")
    return Build(this_platform(), target, os.environ.get("PIXFOLD_BOUNDSCHECK") == "1")
