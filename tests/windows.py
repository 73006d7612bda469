"""Run tests as Windows Python under Wine.

python -m tests.windows [PYTEST_ARGUMENT...]

Without arguments it runs the golden files and the folder, pipe and removal tests. Needs Linux on x86-64 with wine and
micromamba. The set-up takes 1.1 GB in build/windows, or in the folder that PIXFOLD_WINDOWS names.
"""

import importlib.metadata
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.golden.portable import ROOT, install, libraries, requirements, run

WORK = Path(os.environ.get("PIXFOLD_WINDOWS") or ROOT / "build" / "windows").resolve()
PYTHON = WORK / "python"
VERSION = "3.11"
# pip reads a requirement's markers for the machine that it runs on, so it does not find colorama by itself.
FOR_TESTS = ["colorama", "dask", "fsspec", "hypothesis", "matplotlib", "pillow", "pytest", "zarr"]
BATCH = (
    "attributes",
    "changing_files",
    "command_line",
    "folders",
    "manifest",
    "removal",
    "short_streams",
    "standard_streams",
)
TESTS = [*(f"tests/batch/test_{name}.py" for name in BATCH), "tests/system/test_workers.py", "tests/golden"]


def on_drive_z(path):
    return "Z:" + str(path).replace("/", "\\")


WINE = {
    "WINEPREFIX": str(WORK / "prefix"),
    "WINEARCH": "win64",
    "WINEDEBUG": "-all",
    # No offers to download Mono or Gecko, no menu entries, no debugger; and Microsoft's C library, or NumPy aborts.
    "WINEDLLOVERRIDES": "mscoree=;mshtml=;winemenubuilder.exe=d;winedbg.exe=d;ucrtbase=n,b",
    "WINEPATH": f"{on_drive_z(PYTHON)};{on_drive_z(PYTHON / 'Library' / 'bin')}",
    "PYTHONPATH": on_drive_z(ROOT),
    "PIXFOLD_CORPUS": on_drive_z(WORK / "no-corpus"),
    "LANG": "C.UTF-8",
}


def wine(*command):
    """Run a Windows program, and return its status. It gets pipes, since Python cannot write to a file of Wine's."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["wine", *command], cwd=ROOT, env=os.environ | WINE, **streams) as process:
        while printed := process.stdout.read1():
            sys.stdout.buffer.write(printed)
            sys.stdout.flush()
    return process.returncode


def set_up():
    if not (PYTHON / "python.exe").exists():
        conda_forge = ["--platform=win-64", "--override-channels", "--channel=conda-forge"]
        run("micromamba", "create", "--quiet", "--yes", "--prefix", PYTHON, *conda_forge, f"python={VERSION}")
    wheels = ["--platform=win_amd64", f"--python-version={VERSION}", "--no-compile"]
    install(site := PYTHON / "Lib" / "site-packages", requirements() + FOR_TESTS, *wheels)
    # The code comes from the checkout, but zarr finds its codecs by an installed package's entry points.
    (listing := site / "pixfold-0.dist-info").mkdir(exist_ok=True)
    for name in ("METADATA", "entry_points.txt"):
        (listing / name).write_text(importlib.metadata.distribution("pixfold").read_text(name))
    if not (ready := WORK / "prefix" / "ready").exists():
        if wine("wineboot", "--init") or wine("winecfg", "-v", "win10"):
            sys.exit("Wine did not start")
        ready.touch()


def main():
    if missing := [tool for tool in ("wine", "micromamba") if not shutil.which(tool)]:
        sys.exit(f"install {' and '.join(missing)} first; Debian's packages for Wine are wine and wine64")
    set_up()
    WINE["PIXFOLD_LIBRARIES"] = on_drive_z(libraries("windows-x86_64"))
    return wine(PYTHON / "python.exe", "-m", "pytest", "-p", "no:cacheprovider", *(sys.argv[1:] or TESTS))


if __name__ == "__main__":
    sys.exit(main())
