import hashlib
import io
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from benchmarks.archive.trees import make_tree
from pixfold.cli.main import invoke, pixfold
from pixfold.onnx.store import shipped_model

ROOT = Path(__file__).resolve().parents[2]


class Ran(NamedTuple):
    status: int
    data: bytes
    said: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsysbinary):
    """Runs `pixfold` in this process, in an empty folder. Arguments are a line to split, then any taken whole."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIXFOLD_MODELS", str(tmp_path / "model-folder"))

    def run(line, *more, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = invoke(pixfold, [*line.split(), *map(str, more)], "pixfold")
        printed = capsysbinary.readouterr()
        return Ran(status, printed.out, printed.err.decode())

    return run


@pytest.fixture
def python(tmp_path, monkeypatch):
    """Runs Python as a process of its own, in an empty folder, with the checkout importable."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))

    def run(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=600, **options)

    return run


@pytest.fixture
def photos(tmp_path):
    """The contents of six images below photos/, by relative path."""
    return make_tree(tmp_path / "photos", 6, a_folder=3)


@pytest.fixture
def photo(tmp_path):
    """The contents of a.pgm."""
    (name,) = make_tree(tmp_path, 1)
    (tmp_path / name).rename(tmp_path / "a.pgm")
    (tmp_path / name).parent.rmdir()
    return (tmp_path / "a.pgm").read_bytes()


@pytest.fixture
def own_model(tmp_path):
    """The id of mine.onnx: a shipped model under another name, and so with another hash."""
    data = shipped_model("laplace-transformer").data.replace(b"laplace-transformer", b"laplace-transformeR")
    (tmp_path / "mine.onnx").write_bytes(data)
    return hashlib.sha256(data).hexdigest()[:16]


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)
