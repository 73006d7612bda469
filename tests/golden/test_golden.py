import json
import platform
import shutil
import subprocess
import sys
import warnings

import pytest

import pixfold
from pixfold.codecs.registry import FAMILIES, LEVELS, levels_of
from pixfold.container.header import Content
from pixfold.container.mending import Payload
from pixfold.formats import serialisation as serial
from pixfold.onnx.store import shipped_model, shipped_names
from tests.golden import portable, stores
from tests.golden.check import FOLDER, MANIFEST, check, digest, encodings, entries

ENTRIES, STORES = entries(), json.loads(MANIFEST.read_text())["stores"]
# Each codec that computes with floats, on flat pictures, where its state fades towards the subnormal numbers.
FADING = [
    *(
        f"{model}-{name}"
        for model in levels_of("fold").values()
        for name in ("drawing", "floats", "photo", "poster", "steps")
    ),
    *("fold-fast-megapixel", "fold-default-long", "fold-own", "dct", "recipe-deflate-weighed"),
    *("adaptive", "block-mixture", "context", "laplace", "numbers", "tables", "tlrc", "turbo", "vq-linear"),
]


@pytest.mark.filterwarnings("ignore::pixfold.DamageWarning")
@pytest.mark.parametrize("name", ENTRIES)
def test_golden_files_still_decode(name):
    check(name, ENTRIES[name], encode=False)


@pytest.mark.parametrize("name", encodings())
def test_the_encoder_writes_what_was_last_recorded(name):
    """After a change to its free choices, run `python -m tests.golden.make --renew`."""
    check(name, ENTRIES[name])


@pytest.mark.parametrize("name", STORES)
def test_golden_zarr_stores_still_open(name):
    assert stores.store_digest(name) == STORES[name]["files"]
    assert digest(stores.read_store(name)) == STORES[name]["decoded"]


@pytest.mark.parametrize(
    ("release", "pinned"), [("0.1.0", "a828717611a6d868"), ("0.2.0", "792921b98feeef8d"), ("0.3.0", "c5ba423d22b0a47f")]
)
def test_no_entry_of_a_release_is_changed_or_dropped(release, pinned):
    written = {name: entry for name, entry in (ENTRIES | STORES).items() if entry["release"] == release}
    assert digest(json.dumps(written, sort_keys=True))[:16] == pinned


def test_the_manifest_lists_every_file():
    assert {path.name for path in FOLDER.iterdir()} == set(ENTRIES)
    assert {path.name for path in stores.STORES.iterdir()} == set(STORES)


def test_every_content_codec_and_shipped_model_has_a_golden_file():
    headers = [Payload((FOLDER / name).read_bytes()).header()[0] for name in ENTRIES]
    assert {header.content for header in headers} == set(Content)
    assert {part.codec.family for header in headers for part in header.parts} == set(FAMILIES)
    named = {part.codec.model_id for header in headers if not header.model_sizes for part in header.parts}
    assert named - {b""} == {shipped_model(name).id for name in shipped_names()}


def test_every_step_has_a_golden_file(monkeypatch):
    looked_up = set()

    class Watched(dict):
        def __getitem__(self, step):
            looked_up.add(step)
            return super().__getitem__(step)

    monkeypatch.setattr(serial, "STEPS", Watched(serial.STEPS))
    for name in ENTRIES:
        if name.startswith("recipe"):
            pixfold.decode_pictures((FOLDER / name).read_bytes())
    assert looked_up == set(serial.STEPS)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("kind", "golden"), [(0, "fold-fast-sparse.pxf"), (1, "dct-fast-baseline.pxf")])
def test_each_level_writes_with_its_model(kind, golden, level):
    (part,) = pixfold.info(pixfold.compress(pixfold.decompress((FOLDER / golden).read_bytes()), level=level)).parts
    codec, model = LEVELS[level][kind]
    assert part.codec == codec and (not model or part.model == shipped_model(model).id.hex())


if sys.platform == "linux":

    def test_golden_files_decode_when_subnormals_are_flushed_to_zero():
        command = [sys.executable, *portable.CHECK, "--flush-to-zero", "--decode-only", *FADING]
        subprocess.run(command, cwd=portable.ROOT, check=True)

else:
    warnings.warn("the golden files are not checked with flush-to-zero: that needs Linux", stacklevel=1)

if platform.machine() == "x86_64" and shutil.which("qemu-x86_64-static"):

    def test_golden_files_agree_on_an_older_processor():
        quick = ["adaptive-small", "turbo-photo", "turbo-film", "turbo-dct-444"]
        portable.on_nehalem(["fold-fast-photo", "fold-default-stack", "laplace-mlp.pxf", *quick])

else:
    warnings.warn("the golden files are not checked on an older processor: that needs qemu-x86_64-static", stacklevel=1)
