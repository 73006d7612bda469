import hashlib
import platform
import shutil
import subprocess
import sys

import pytest

import pixfold
from pixfold.codecs.registry import FAMILIES, LEVELS
from pixfold.runtime.store import shipped_model, shipped_names
from tests.golden import portable
from tests.golden.check import FOLDER, check, entries


@pytest.mark.parametrize("name", entries())
def test_golden_files_still_decode_and_encode_alike(name):
    assert hashlib.sha256((FOLDER / name).read_bytes()).hexdigest() == entries()[name]["file"]
    check(name, entries()[name])


def test_every_codec_and_every_shipped_model_has_a_golden_file():
    assert {path.name for path in FOLDER.iterdir()} == set(entries())
    parts = [part for name in entries() for part in pixfold.info(FOLDER / name).parts]
    assert {part.codec for part in parts} == set(FAMILIES)
    assert {part.model for part in parts if part.model} == {shipped_model(name).id.hex() for name in shipped_names()}


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("codec", "golden"), [("fold", "fold-fast-sparse.pxf"), ("dct", "dct-fast-baseline.pxf")])
def test_each_level_writes_with_a_model_of_its_own(codec, golden, level):
    (part,) = pixfold.info(pixfold.compress(pixfold.decompress((FOLDER / golden).read_bytes()), level=level)).parts
    assert part.model == shipped_model(f"{codec}-{level}").id.hex()


if sys.platform == "linux":

    def test_golden_files_agree_when_subnormals_are_flushed_to_zero():
        subprocess.run([sys.executable, *portable.CHECK, "--flush-to-zero"], cwd=portable.ROOT, check=True)


if platform.machine() == "x86_64" and shutil.which("qemu-x86_64-static"):

    def test_golden_files_agree_on_an_older_processor():
        portable.nehalem(["fold-fast-photo", "fold-default-stack", "laplace-mlp"])
