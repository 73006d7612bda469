"""Tiles that share the calls of a network."""

import io

import numpy as np
import pytest
import skimage.data
from PIL import Image

import pixfold
from pixfold.codecs.laplace.codec import LaplaceCodec
from pixfold.codecs.tlrc.codec import TlrcCodec
from pixfold.container import tiling
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError
from pixfold.onnx.session import Session
from pixfold.onnx.store import shipped_model

PHOTO = np.ascontiguousarray(skimage.data.astronaut()[100:124, 200:230])


@pytest.fixture
def calls(monkeypatch):
    """The rows of each call that predicts samples or blocks."""
    rows, run = [], Session.run

    def counting(self, inputs):
        rows.extend([len(inputs["context"])] if self.outputs[0] in ("mean", "means") else [])
        return run(self, inputs)

    monkeypatch.setattr(Session, "run", counting)
    return rows


@pytest.mark.parametrize("threads", [1, 3])
def test_a_colour_picture_takes_one_call_for_each_wavefront(monkeypatch, calls, threads):
    monkeypatch.setattr(tiling, "_PIXELS_APART", 1)
    blob = pixfold.encode(PHOTO, codec="laplace-mlp", verify=False)
    calls.clear()
    assert np.array_equal(pixfold.decode(blob, threads=threads), PHOTO)
    assert (len(calls), sum(calls)) == (30 + 3 * 23, PHOTO.size)


def test_only_planes_that_are_large_enough_get_tiles_of_their_own():
    codec = LaplaceCodec(shipped_model("laplace-mlp"))
    for shape, tile in ((512, 768, 3), (512, 768, 1)), ((40, 40, 3), (40, 40, 3)):
        part = pixfold.parts.Samples(np.zeros(shape, np.uint8), "YXC")
        assert tiling.layout_of(part, codec).grid.tile == tile


def test_tiles_of_unequal_shapes_and_stored_ones_come_back():
    array = PHOTO.copy()
    array[:16, :16] = np.random.default_rng(0).integers(0, 256, (16, 16, 3))
    blob = pixfold.encode(array, codec="laplace-mlp", chunks=(16, 16, 3), verify=False)
    assert [Reader(blob).stream(tile).codec is None for tile in range(4)] == [True, False, False, False]
    assert np.array_equal(pixfold.decode(blob), array)


@pytest.mark.parametrize("fault", ["checksum", "stream"])
def test_a_damaged_tile_is_named_and_costs_no_other(monkeypatch, fault):
    blob = bytearray(pixfold.encode(PHOTO, codec="laplace-mlp", chunks=(12, 15, 3), verify=False))
    second, decoding = bytes(Reader(bytes(blob)).stream(1).data), LaplaceCodec._decoding

    def failing(self, stream, tile):
        if stream == second:
            raise DamagedFileError("no encoder writes this")
        return decoding(self, stream, tile)

    if fault == "checksum":
        blob[blob.index(second)] ^= 1
    else:
        monkeypatch.setattr(LaplaceCodec, "_decoding", failing)
    with pytest.raises(DamagedFileError, match="tile 2 of 4"):
        pixfold.decode(bytes(blob))
    reader, expected = Reader(bytes(blob), salvage=True), PHOTO.copy()
    expected[:12, 15:] = 0
    assert np.array_equal(reader.array(), expected)
    assert reader.lost_tiles == {2}


def test_a_call_beyond_the_declared_rows_is_proved_first_and_gives_the_same_bits():
    model = shipped_model("laplace-mlp")
    assert model.most_rows(["context"], 2000) == 2000
    assert 512 <= model.most_rows(["context"], 1 << 30) <= (1 << 28) // 640  # The proof bounds a tensor's size.
    contexts = np.random.default_rng(0).integers(100, 140, (2000, 10)).astype(np.float32)
    session = model.session(["mean", "log_scale"])
    pieces = [session.run({"context": piece}) for piece in np.split(contexts, 4)]
    assert np.array_equal(session.run({"context": contexts}), np.concatenate(pieces, 1))


def test_tlrc_encodes_in_large_calls_and_decodes_its_tiles_together(calls):
    Image.fromarray(skimage.data.camera()[:64, 200:328]).save(file := io.BytesIO(), "JPEG", quality=90)
    pixfold.compress(file.getvalue(), codec="tlrc", verify=False)  # Each session first checks its known input.
    calls.clear()
    blob = pixfold.compress(file.getvalue(), codec=TlrcCodec(shipped_model("tlrc")), chunks=(64, 64), verify=False)
    assert calls == [64, 64]
    calls.clear()
    assert pixfold.decompress(blob) == file.getvalue()
    assert (len(calls), sum(calls)) == (8 + 2 * 7, 128)
