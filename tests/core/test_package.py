import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

from pixfold.kernels.targets import this_build

ROOT = Path(__file__).resolve().parents[2]
WITHOUT_TRAINING = """
import sys
sys.modules.update(dict.fromkeys(["torch", "onnx", "lightning", "wandb", "PIL", "imagecodecs", "yaml"]))
sys.modules.update(dict.fromkeys(["numba", "llvmlite", "ziglang", "filelock"]))
import pixfold
assert pixfold.__file__.startswith(sys.argv.pop(1))
from pixfold.cli.main import main
sys.exit(main())
"""


def test_the_wheel_codes_an_image_with_nothing_from_the_training_side(tmp_path, monkeypatch):
    monkeypatch.setenv("PIXFOLD_WHEEL_FOR", this_build().name)
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = archive.namelist()
    assert {name.partition("/")[0] for name in names if ".dist-info" not in name} == {"pixfold"}
    assert {"pixfold/py.typed", "pixfold/weights/fold-default.onnx", "pixfold/weights/dct-fast.onnx"} <= set(names)
    assert f"pixfold/kernels/lib/{this_build().file_name}" in names and "-any" not in Path(wheel).name

    monkeypatch.setenv("PIXFOLD_CACHE", str(tmp_path / "cache"))
    picture = b"P5 40 30 255\n" + (np.add.outer(np.arange(30), np.arange(40)) * 3).astype(np.uint8).tobytes()
    (tmp_path / "a.pgm").write_bytes(picture)
    for arguments in (["compress", "a.pgm", "--codec", "laplace-mlp"], ["decompress", "a.pgm.pxf", "-o", "b.pgm"]):
        command = [sys.executable, "-c", WITHOUT_TRAINING, str(tmp_path / "site"), *arguments]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)
    assert (tmp_path / "b.pgm").read_bytes() == picture
    assert (tmp_path / "a.pgm.pxf").stat().st_size < len(picture)
    assert not (tmp_path / "cache").exists()

    def checked():
        command = [sys.executable, "-m", "pixfold", "compile"]
        return subprocess.run(command, cwd=tmp_path / "site", capture_output=True, text=True)

    assert "fits its checksum" in checked().stderr
    with (tmp_path / "site/pixfold/kernels/lib" / this_build().file_name).open("r+b") as library:
        library.seek(100_000)
        library.write(b"damage")
    assert (ran := checked()).returncode == 1 and ran.stderr.endswith("damaged, so install pixfold again\n")


@pytest.mark.parametrize("page", ["README.md", "docs/manual/python.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})
