import functools
import io
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pixfold
from pixfold.codecs.laplace.codec import LaplaceCodec
from pixfold.codecs.registry import FAMILIES
from pixfold.container import known_answers
from pixfold.container.known_answers import FOLDER, codec_files, codecs, prove, step_files, steps
from pixfold.container.reader import Reader
from pixfold.formats.serialisation import STEPS
from pixfold.onnx.model import model_id
from pixfold.onnx.store import SHIPPED_FOLDER, shipped_model, shipped_names

NAMES = sorted([*shipped_names(), *(name for name, family in FAMILIES.items() if not family.has_model)])


@functools.cache
def golden():
    """These are decoded by their own tests."""
    return {path.read_bytes() for path in Path(__file__).parents[1].glob("golden/**/*.pxf")}


def known(name):
    return Reader((FOLDER / f"{name}.pxf").read_bytes())


@pytest.fixture(autouse=True)
def nothing_proved(monkeypatch):
    monkeypatch.setattr(known_answers, "_proved", set())


@pytest.mark.parametrize("name", NAMES)
def test_each_codec_and_shipped_model_has_a_golden_file_as_its_known_stream(name):
    """Copy a tiny one to pixfold/known/NAME.pxf."""
    reader, model, path = known(name), SHIPPED_FOLDER / f"{name}.onnx", FOLDER / f"{name}.pxf"
    (entry,) = (part.codec for part in reader.header.parts)
    assert entry.model_id == model_id(model.read_bytes()) if model.exists() else entry.family == name
    assert path.read_bytes() in golden() and path in codec_files(entry)
    assert reader.stream(reader.tile_count - 1).codec == entry


def test_no_codec_is_without_one():
    assert {known(name).header.parts[0].codec.family for name in NAMES} == set(FAMILIES)


@pytest.mark.parametrize("number", STEPS)
def test_each_step_has_golden_files_as_its_known_answers(number):
    """Copy enough tiny ones to run all its kernels to pixfold/known/steps/ID/, under their own names."""
    assert step_files(number)
    for path in step_files(number):
        reader = Reader(blob := path.read_bytes())
        assert blob in golden() and number in steps(reader) and len(blob) < 12_000
        assert {entry.family for entry in codecs(reader)} <= {"plain"}, "a proof must not load a model for nothing"
        assert {other.read_bytes() for other in FOLDER.rglob(path.name)} == {blob}


def test_a_codec_that_agrees_only_with_itself_is_caught(monkeypatch):
    encode, decode = LaplaceCodec.encode, LaplaceCodec.decode
    monkeypatch.setattr(LaplaceCodec, "encode", lambda self, tile: encode(self, ~tile))
    monkeypatch.setattr(
        LaplaceCodec, "decode", lambda self, data, tile: (decode(self, data, tile), np.invert(tile, tile))
    )
    for _ in range(2):
        with pytest.raises(pixfold.VerificationError, match=r"laplace fails its known-answer test here .laplace-mlp"):
            pixfold.encode(np.full((16, 16), 9, np.uint8), codec="laplace-mlp")


def test_a_step_that_agrees_only_with_itself_is_caught(monkeypatch):
    """With a wrong checksum, deflate's corrections make up for it, and the file opens nowhere else."""
    Image.linear_gradient("L").save(png := io.BytesIO(), "PNG")
    monkeypatch.setattr(zlib, "adler32", lambda data, start=1, real=zlib.adler32: real(data, start) ^ 1)
    blob = pixfold.compress(png.getvalue(), codec="plain", chunks=(256, 256), verify=False)
    assert pixfold.decompress(blob) == png.getvalue()
    with pytest.raises(pixfold.VerificationError, match=r"recipe step \d+ fails its known-answer test"):
        pixfold.compress(png.getvalue(), codec="plain", chunks=(256, 256))


def test_only_what_a_file_uses_is_proved_and_each_once(monkeypatch):
    proved = []
    monkeypatch.setattr(known_answers, "_decode", lambda path, device, what: proved.append(what))
    for _ in range(2):
        prove(known("laplace-mlp"))
    assert proved == ["the codec plain", "the codec laplace"]
    png = Reader(step_files(11)[0].read_bytes())
    for fully, count in ((False, 1), (True, len(step_files(11)))):
        prove(png, fully)
        assert len({path.name for path in step_files(11)} & {name for name, _ in known_answers._proved}) >= count


def test_a_missing_answer_stops_only_a_full_proof(monkeypatch):
    monkeypatch.setattr(known_answers, "step_files", lambda _: ())
    blob = pixfold.compress(b"P5 16 16 255\n" + bytes(256), codec="plain")
    with pytest.raises(pixfold.VerificationError, match="has no known answer"):
        prove(Reader(blob))


@pytest.mark.parametrize(("parent", "stand_in"), [("fold-best", "fold-best"), ("fold-fast", "fold-default")])
def test_a_users_model_is_stood_in_for_by_one_with_its_kernels(parent, stand_in, tmp_path, monkeypatch):
    monkeypatch.setenv("PIXFOLD_MODELS", str(tmp_path))
    data = shipped_model(parent).data.replace(parent.encode(), parent.upper().encode())
    entry = known(parent).header.parts[0].codec._replace(model_id=model_id(data))
    assert codec_files(entry) == (FOLDER / "fold-default.pxf",)
    (tmp_path / "mine.onnx").write_bytes(data)
    assert codec_files(entry) == (FOLDER / f"{stand_in}.pxf",)
