from pathlib import Path

import numpy as np
import pytest

import pixfold
from pixfold import known_answers
from pixfold.codecs.laplace.codec import LaplaceCodec
from pixfold.codecs.registry import FAMILIES
from pixfold.container.header import read_header
from pixfold.container.reader import Reader
from pixfold.known_answers import FOLDER, known_name, prove_codecs
from pixfold.onnx.model import model_id
from pixfold.onnx.store import SHIPPED_FOLDER, shipped_model, shipped_names

NAMES = sorted([*shipped_names(), *(name for name, family in FAMILIES.items() if not family.has_model)])


def header_of(name):
    return read_header((FOLDER / f"{name}.pxf").read_bytes())[0]


@pytest.fixture(autouse=True)
def nothing_proved():
    known_answers._prove.cache_clear()


@pytest.mark.parametrize("name", NAMES)
def test_each_codec_and_shipped_model_has_a_golden_file_as_its_known_stream(name):
    """The golden files are decoded by their own tests."""
    blob = (FOLDER / f"{name}.pxf").read_bytes()
    assert blob in [path.read_bytes() for path in Path(__file__).parents[1].glob("golden/**/*.pxf")]
    reader, model = Reader(blob), SHIPPED_FOLDER / f"{name}.onnx"
    (entry,) = (part.codec for part in reader.header.parts)
    assert entry.model_id == model_id(model.read_bytes()) if model.exists() else entry.family == name
    assert known_name(entry) == name and reader.stream(reader.tile_count - 1).codec


def test_a_codec_that_agrees_only_with_itself_is_caught(monkeypatch):
    encode, decode = LaplaceCodec.encode, LaplaceCodec.decode
    monkeypatch.setattr(LaplaceCodec, "encode", lambda self, tile: encode(self, ~tile))
    monkeypatch.setattr(
        LaplaceCodec, "decode", lambda self, data, tile: (decode(self, data, tile), np.invert(tile, tile))
    )
    blob = pixfold.encode(np.full((16, 16), 9, np.uint8), codec="laplace-mlp", verify=True)
    for _ in range(2):
        with pytest.raises(pixfold.VerificationError, match="laplace-mlp fails its known-answer test"):
            prove_codecs(read_header(blob)[0])


def test_only_the_files_codecs_are_proved_and_each_once(monkeypatch):
    proved, restore = [], Reader.restore
    monkeypatch.setattr(Reader, "restore", lambda self: proved.append(self.header.parts[0].codec[0]) or restore(self))
    for _ in range(2):
        prove_codecs(header_of("laplace-mlp"))
    assert proved == ["plain", "laplace"]


@pytest.mark.parametrize(("parent", "stand_in"), [("fold-best", "fold-best"), ("fold-fast", "fold-default")])
def test_a_users_model_is_stood_in_for_by_one_with_its_kernels(parent, stand_in, tmp_path, monkeypatch):
    monkeypatch.setenv("PIXFOLD_MODELS", str(tmp_path))
    data = shipped_model(parent).data.replace(parent.encode(), parent.upper().encode())
    entry = header_of(parent).parts[0].codec._replace(model_id=model_id(data))
    assert known_name(entry) == "fold-default"
    (tmp_path / "mine.onnx").write_bytes(data)
    assert known_name(entry) == stand_in
