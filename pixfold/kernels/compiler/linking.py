"""From objects to a shared library, by the `ziglang` package's linkers, which serve any platform from any other."""

import os
import subprocess
import tempfile
from pathlib import Path

import ziglang

from pixfold.kernels.bridge import PYTHON_FUNCTIONS
from pixfold.kernels.compiler.objects import defining
from pixfold.kernels.targets import Build

# All that kernels may take from the C library. Any other function is refused, since its results could differ between
# systems. These are exact but for log2, which may serve only an encoder's free choices.
_MEMORY = ["memcpy", "memmove", "memset"]
_MATHEMATICS = ["floor", "floorf", "ceil", "ceilf", "trunc", "truncf", "rint", "rintf", "log2", "log2f"]


def link(objects: list[Path], symbols: list[str], build: Build) -> bytes:
    """A library that exports `symbols`."""
    with tempfile.TemporaryDirectory() as name:
        folder, system = Path(name), build.platform.partition("-")[0]
        # A list in a file, since Windows allows only short commands.
        (folder / "objects").write_text("".join(f'"{path.as_posix()}"\n' for path in objects), "utf-8")
        {"linux": _link_elf, "windows": _link_pe, "macos": _link_mach_o}[system](folder, symbols, build)
        return (folder / build.file_name).read_bytes()


def _zig(folder: Path, *arguments: str) -> None:
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(folder / "zig"))
    command = [str(Path(ziglang.__file__).with_name("zig")), *arguments]
    ran = subprocess.run(command, cwd=folder, env=os.environ | caches, capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(f"the linker failed: {ran.stderr}")


def _link_elf(folder: Path, symbols: list[str], build: Build) -> None:
    """It is linked against empty stand-ins for the C library, so that it needs no particular version of that."""
    needed = {"libc.so.6": _MEMORY, "libm.so.6": _MATHEMATICS}
    for name, functions in needed.items():
        (folder / "stub.o").write_bytes(defining(functions, build))
        _zig(folder, "ld.lld", "-shared", "-soname", name, "stub.o", "-o", name)
    flags = ["-shared", "--no-undefined", "-z", "now", "-z", "noexecstack", "--threads=1"]
    _zig(folder, "ld.lld", *flags, "@objects", *needed, "-o", build.file_name)


def _link_pe(folder: Path, symbols: list[str], build: Build) -> None:
    needed = {"ucrtbase": _MEMORY + _MATHEMATICS, "ntdll": ["__chkstk"], "python3": PYTHON_FUNCTIONS}
    for name, functions in needed.items():
        (folder / f"{name}.def").write_text("\n".join([f"LIBRARY {name}.dll", "EXPORTS", *functions]))
        _zig(folder, "dlltool", "-m", "i386:x86-64", "-d", f"{name}.def", "-l", f"{name}.lib")
    (folder / "exports.def").write_text("\n".join(["EXPORTS", *symbols]))
    (folder / "floats.o").write_bytes(defining(["_fltused"], build))  # Code that uses floats names this mark.
    flags = ["-dll", "-noentry", "-nodefaultlib", "-Brepro", "-def:exports.def", f"-out:{build.file_name}"]
    _zig(folder, "lld-link", *flags, "@objects", "floats.o", *(f"{name}.lib" for name in needed))


def _link_mach_o(folder: Path, symbols: list[str], build: Build) -> None:
    """The interpreter's functions are looked up when it is loaded, as for any extension module."""
    target = "aarch64-macos.11.0" if build.platform.endswith("arm64") else "x86_64-macos.10.13"
    flags = ["-dynamic", "-target", target, "-lc", "-fno-compiler-rt", "-fno-ubsan-rt", "-fallow-shlib-undefined"]
    _zig(folder, "build-lib", *flags, "-fstrip", "@objects", f"-femit-bin={build.file_name}")
