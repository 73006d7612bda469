import io
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

import pixfold
from fuzz.seeds import picture, saved
from tests.formats import makers
from tests.reading.originals import STACK

SMALL = np.arange(5 * 7 * 9, dtype=">i2").reshape(5, 7, 9)
SMALL_BLOB = pixfold.encode(SMALL, codec="plain", chunks=(2, 3, 4), axes="ZYX")
NOISE = np.random.default_rng(0).integers(0, 256, (16, 100, 100), np.uint8)


@pytest.fixture
def noise(packed):
    return Path(packed(NOISE, chunks=(1, 100, 100)) + ".pxf")


def check_same(found, expected):
    assert (type(found), found.shape, found.dtype) == (type(expected), expected.shape, expected.dtype)
    assert found.tobytes() == expected.tobytes()


@settings(max_examples=60)
@given(
    st.one_of(
        arrays.basic_indices(SMALL.shape, allow_newaxis=True),
        arrays.integer_array_indices(SMALL.shape),
        arrays.arrays(bool, SMALL.shape[:2]),
    )
)
def test_any_index_gives_what_numpy_gives(key):
    check_same(pixfold.open(SMALL_BLOB)[key], SMALL[key])


@pytest.mark.parametrize(
    "key",
    [
        [],
        [4, 0, 0],
        True,
        (0, slice(None), [1, -1]),
        ([1], ..., [2]),
        (None, [[0], [3]], [1, 6]),
        (..., SMALL[0, 0] > 4),
    ],
)
def test_mixed_indices_give_what_numpy_gives(key):
    check_same(pixfold.open(SMALL_BLOB)[key], SMALL[key])


@pytest.mark.parametrize("key", [5, (0, 0, 0, 0), [9], 1.5, "a", (..., ...), np.ones(4, bool)])
def test_a_wrong_index_is_an_index_error(key):
    with pytest.raises(IndexError):
        pixfold.open(SMALL_BLOB)[key]


@pytest.mark.parametrize(
    "array",
    [np.array(3.5), np.zeros((0, 4)), np.array([1 + 2j]), np.array(["ab", "c"]), np.ones((2, 3), "u1,>f4"), STACK > 9],
)
def test_odd_arrays_come_back(array):
    check_same(np.asarray(pixfold.open(pixfold.encode(array, codec="plain"))), array)


def test_only_touched_tiles_are_decoded_and_the_cache_is_bounded(noise, decoded):
    lazy = pixfold.open(noise, cache_bytes=25_000)
    assert (len(lazy), lazy.chunks, lazy.ndim, lazy.nbytes, decoded) == (16, (1, 100, 100), 3, NOISE.nbytes, [])
    for number in (3, 4, 3, 5, 3, 4):
        check_same(found := lazy[number], NOISE[number])
        found[...] = 0  # The caller's own copy.
    assert [region[0].start for _, region in decoded] == [3, 4, 5, 4]


def test_an_open_file_is_read_only_where_it_is_needed(noise):
    class Counting(io.BytesIO):
        count = 0

        def read(self, size):
            self.count += size
            return super().read(size)

    file = Counting(b"before" + noise.read_bytes())
    file.seek(6)
    check_same((lazy := pixfold.open(file))[9], NOISE[9])
    assert file.count < 16_000
    check_same(pickle.loads(pickle.dumps(lazy))[2], NOISE[2])
    file.close()
    with pytest.raises(pixfold.FileAccessError, match="has been closed"):
        lazy[3]


def test_image_files_give_what_decode_gives(packed):
    indexed = saved(Image.fromarray(picture(40, 50)).quantize(16), "BMP")
    two = makers.tiff(picture(40, 50), picture(30, 20, 1, np.uint16), file_options={"byteorder": ">"})
    for data, index in [(indexed, 0), (two, 1), (b"P5 2 1 255 ab", 0)]:
        path = Path(packed(data) + ".pxf")
        expected = pixfold.decode(path.read_bytes(), index=index)
        for cache_bytes in (0, 1 << 20):
            check_same(pixfold.open(path, index, cache_bytes=cache_bytes)[::-1, 1:], expected[::-1, 1:])


def test_bad_input_names_the_file(noise, folders):
    with pytest.raises(pixfold.FileAccessError, match=r"^missing\.pxf: no such file"):
        pixfold.open("missing.pxf")
    with pytest.raises(pixfold.DamagedFileError, match=r"ct\.dcm: not a pixfold file"):
        pixfold.open(folders / "originals/ct.dcm")
    with pytest.raises(pixfold.UnsupportedInputError, match=r"photo\.jpg\.pxf: a JPEG"):
        pixfold.open(folders / "archive/photo.jpg.pxf")
    with pytest.raises(pixfold.OptionError, match="index 1"):
        pixfold.open(noise, 1)
    with pytest.raises(pixfold.UnsupportedInputError, match="opened as binary"):
        pixfold.open(io.StringIO())


def test_a_damaged_tile_fails_alone(noise):
    blob = bytearray(noise.read_bytes())
    blob[55_000] ^= 1
    noise.write_bytes(blob)
    check_same((lazy := pixfold.open(noise))[6], NOISE[6])
    with pytest.raises(pixfold.DamagedFileError, match=r"a\.pxf: tile 6 of 16 is damaged"):
        lazy[5]


def test_a_replaced_file_is_never_mixed_in(noise, packed):
    stored = pickle.dumps(lazy := pixfold.open(noise))
    packed(255 - NOISE, chunks=(1, 100, 100))  # Its tiles lie at the same offsets.
    for read in (lambda: lazy[8], lambda: pickle.loads(stored)):
        with pytest.raises(pixfold.FileAccessError, match="has changed"):
            read()


def test_threads_and_dask_share_an_array(noise):
    lazy = pixfold.open(noise, cache_bytes=30_000)
    with ThreadPoolExecutor(4) as pool:
        check_same(np.stack(list(pool.map(lazy.__getitem__, list(range(16)) * 4))), np.tile(NOISE, (4, 1, 1)))
    check_same(dask.array.from_array(lazy)[3:].compute(), NOISE[3:])
    assert dask.array.from_array(lazy, chunks=lazy.chunks).sum().compute() == NOISE.sum()
    assert dask.array.from_array(lazy).name == dask.array.from_array(pixfold.open(noise)).name
    assert len(pickle.dumps(lazy)) < 2000


@pytest.mark.posix
@pytest.mark.parametrize(("method", "workers"), [("fork", 2), ("spawn", 1)])
def test_a_data_loader_takes_an_array(noise, method, workers):
    from torch.utils.data import ConcatDataset, DataLoader

    with noise.open("rb") as file:
        both = [pixfold.open(noise), pixfold.open(file)]
        assert both[0][0].any()
        loader = DataLoader(ConcatDataset(both), batch_size=4, num_workers=workers, multiprocessing_context=method)
        check_same(np.concatenate([batch.numpy() for batch in loader]), np.concatenate([NOISE, NOISE]))


def test_a_relative_path_outlasts_a_change_of_folder(noise, monkeypatch):
    monkeypatch.chdir(noise.parent)
    lazy = pixfold.open(noise.name)
    os.chdir("..")
    check_same(lazy[15], NOISE[15])


def test_a_star_import_keeps_the_built_in_open():
    exec("from pixfold import *", names := {})
    assert "encode" in names and "open" not in names and "open" in dir(pixfold)


def test_fields_comparisons_and_arithmetic_are_numpys():
    records = np.array([(1, 2.5), (3, 4.5)], [("a", "u1"), ("b", ">f4")])
    lazy = pixfold.open(pixfold.encode(records, codec="plain"))
    assert lazy["b"].tolist() == [2.5, 4.5] and lazy[["b", "a"]].tolist() == records[["b", "a"]].tolist()
    lazy = pixfold.open(SMALL_BLOB)
    for found, expected in [(lazy == 0, SMALL == 0), (2 * lazy - SMALL, SMALL + 0), (np.sqrt(lazy), np.sqrt(SMALL))]:
        check_same(found, expected)
    assert np.sum(lazy) == SMALL.sum() and lazy in {lazy}
    with pytest.raises(TypeError, match="read-only"):
        lazy += 1


def test_xarray_stays_lazy_over_dask(noise, decoded):
    lazy = pixfold.open(noise)
    labelled = xarray.DataArray(dask.array.from_array(lazy, chunks=lazy.chunks), dims=list(lazy.axes))
    assert np.array_equal(labelled.isel(Z=3), NOISE[3]) and len(decoded) == 1
