"""The GPU's decoder, on an imitation of a warp."""

import importlib
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import pixfold
from pixfold.codecs import choice
from pixfold.codecs.tables import gpu_codec
from pixfold.codecs.tables.codec import TablesCodec, is_general
from tests.golden.check import entries
from tests.tables import warp
from tests.tables.tiles import as_tile, only_tile
from tests.turbo.test_turbo_arrays import GREY, PHOTO

pytestmark = pytest.mark.xdist_group("warp")
KERNEL = "pixfold.codecs.tables.gpu_warp"


@pytest.fixture(scope="module")
def codec():
    with pytest.MonkeyPatch.context() as patch:
        with pytest.MonkeyPatch.context() as importing:
            importing.setitem(sys.modules, "numba", SimpleNamespace(cuda=warp))
            importlib.import_module(KERNEL)
        patch.setattr(gpu_codec, "_numba_cuda", lambda: warp)
        patch.setattr(choice, "check_device", lambda device: None)
        yield choice.load_codec("tables", None, "cuda")
    del sys.modules[KERNEL]
    choice._build_codec.cache_clear()


def assert_decodes(codec, streams, tiles):
    found = [np.zeros_like(tile) for tile in tiles]
    codec.decode_together(streams, found)
    assert [tile.tobytes() for tile in found] == [tile.tobytes() for tile in tiles]


def test_the_small_golden_tiles_decode_in_one_batch(codec):
    pairs = [only_tile(name) for name in entries() if name.startswith("tables-")]
    pairs = [pair for pair in pairs if pair[1].size <= 2000 and pair[1][:, :, 0, 0].size <= 4]
    assert {is_general(stream) for stream, _ in pairs} == {True, False}
    assert_decodes(codec, *zip(*pairs, strict=True))


def test_references_reach_across_bands(codec):
    tile = as_tile(PHOTO[100:140, 100:170, :2])
    assert_decodes(codec, [codec.encode(tile)], [tile])


def test_a_file_is_read_without_the_processors_decoder(codec, monkeypatch):
    array = GREY[100:132, 100:180]
    blob = pixfold.encode(array, level="instant", chunks=(32, 40))
    assert len(blob) < 0.9 * array.size
    monkeypatch.setattr(TablesCodec, "decode", lambda *_: pytest.fail("a tile was left to the processor"))
    assert np.array_equal(pixfold.decode(blob, device="cuda"), array)


@pytest.mark.parametrize("change", [lambda stream: stream[:-40], lambda stream: stream + b"\0\0"])
def test_a_stream_of_the_wrong_length_is_refused(codec, change):
    tile = as_tile(GREY[100:132, 100:140])
    with pytest.raises(pixfold.DamagedFileError, match="does not end"):
        assert_decodes(codec, [change(codec.encode(tile))], [tile])


def test_a_gpu_that_miscounts_is_not_used(codec, monkeypatch):
    monkeypatch.setattr(warp, "clz", lambda value: 31 - int(value).bit_length())
    with pytest.raises(pixfold.DeviceError, match="known-answer"):
        gpu_codec.GpuTablesCodec().group_size(2, 2, 1)
