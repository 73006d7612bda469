"""The examples in the manual, run in order as a reader would."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import LocalCluster

import pixfold
from fuzz.seeds import picture, saved
from pixfold.cli.commands import ALL

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "manual"
BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLES = {
    "command-line": 3,
    "archives": 3,
    "upkeep": 6,
    "plugins": 3,
    "benchmarking": 3,
    "models": 3,
    "jpeg": 1,
    "samples": 2,
    "loaders": 7,
}


@pytest.fixture
def examples_files(cli, own_model, python):
    for folder in ("Pictures/2024", "Pictures/thumbnails", "scans"):
        Path(folder).mkdir(parents=True)
    for folder in (".", "Pictures/2024"):
        Path(folder, "photo.png").write_bytes(saved(picture(48, 64), "PNG"))
        Path(folder, "photo.jpg").write_bytes(saved(picture(48, 64), "JPEG"))
    Path("Pictures/2024/photo.xmp").write_text("sidecar")
    tifffile.imwrite("scans/scan.tif", picture(48, 64, 1))
    blob = pixfold.compress(saved(np.zeros((1500, 2000), np.uint8), "PPM"), codec="plain")
    Path("damaged.ppm.pxf").write_bytes(blob[:-1] + b"?")


def run_line(cli, line):
    """Plain pixfold commands run in this process, which is quicker; anything else goes to the shell."""
    if line.startswith("pixfold ") and not set(line) & set("|<>"):
        ran = cli("", *shlex.split(os.path.expandvars(line))[1:])
        return ran.status, ran.said
    shell = f'set -o pipefail; pixfold() {{ {shlex.quote(sys.executable)} -m pixfold "$@"; }}; {line}'
    ran = subprocess.run(["bash", "-c", shell], capture_output=True, text=True)
    return ran.returncode, ran.stderr


@pytest.mark.parametrize(("page", "least"), EXAMPLES.items())
def test_the_examples_run(page, least, cli, examples_files, monkeypatch):
    text, names = (MANUAL / f"{page}.md").read_text(), {}
    blocks = BLOCK.findall(text)
    assert len(blocks) >= least
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    with contextlib.ExitStack() as stack:
        if "$SCHEDULER" in text:
            cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            monkeypatch.setenv("SCHEDULER", stack.enter_context(cluster).scheduler_address)
        for language, block in blocks:
            if language == "python":
                exec(block, names)
            elif language == "console":
                for line, printed in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
                    assert run_line(cli, line)[1] == printed
            else:
                for line in block.splitlines():
                    status, said = run_line(cli, line)
                    assert status == 0, f"{line}\n{said}"


@pytest.mark.parametrize("command", ALL, ids=lambda command: command.name)
def test_every_option_is_documented(command):
    text = (MANUAL / ("benchmarking.md" if command.name in ("map", "bench") else "command-line.md")).read_text()
    flags = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    assert [flag for flag in flags if not re.search(f"`{flag}[` ]", text)] == [] and command.name in text
