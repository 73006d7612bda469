import dask.array
import numpy as np
import pytest
import skimage.data
import xarray
import zarr

import pixfold
from fuzz.seeds import picture
from pixfold.plugins.numcodecs import Pixfold
from pixfold.plugins.zarr import PixfoldCodec

PLAIN = {"serializer": PixfoldCodec(codec="plain"), "compressors": None}
STACK = np.stack([picture(40, 50, 1, np.uint16, seed) for seed in range(5)])


def test_stores_of_both_formats_open_with_no_import(python, tmp_path):
    zarr.create_array(tmp_path / "3", data=STACK, chunks=(2, 32, 32), **PLAIN)
    zarr.create_array(tmp_path / "2", data=STACK, chunks=(2, 32, 32), zarr_format=2, compressors=Pixfold(codec="plain"))
    ran = python("-c", "import zarr; print(*(zarr.open(name)[...].sum() for name in '23'))")
    assert ran.stdout.split() == [b"%d" % STACK.sum()] * 2, ran.stderr.decode()
    assert pixfold.info(tmp_path / "3/c/0/0/0").parts[0].shape == (2, 32, 32)
    assert pixfold.info(tmp_path / "2/0.0.0").parts[0].shape == (2, 32, 32)


def test_the_default_codec_beats_zarrs_own():
    stores = {}, {}
    zarr.create_array(stores[0], data=STACK, serializer=PixfoldCodec(), compressors=None)
    zarr.create_array(stores[1], data=STACK)
    assert np.array_equal(zarr.open_array(stores[0])[...], STACK)
    assert len(stores[0]["c/0/0/0"]) < 0.8 * len(stores[1]["c/0/0/0"])


@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "<i8", "f2", ">f4", "c8", "M8[s]"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_every_dtype_and_order_comes_back(dtype, order, zarr_format):
    array = np.asarray(STACK.astype(dtype), order=order)
    codecs = PLAIN if zarr_format == 3 else {"compressors": Pixfold(codec="plain", axes="ZYX"), "order": order}
    store = {}
    zarr.create_array(store, shape=array.shape, dtype=dtype, chunks=(3, 16, 30), zarr_format=zarr_format, **codecs)
    zarr.open_array(store)[...] = array
    assert np.array_equal(zarr.open_array(store)[1:, 7:33], array[1:, 7:33])


def test_shards_hold_our_chunks():
    stored = zarr.create_array({}, data=STACK, chunks=(1, 20, 25), shards=(5, 40, 50), **PLAIN)
    assert np.array_equal(stored[2, 10:30], STACK[2, 10:30])


def test_it_works_under_dask_and_xarray(tmp_path):
    lazy = dask.array.from_array(STACK, chunks=(1, 40, 50))
    dask.array.to_zarr(
        lazy, zarr.create_array(tmp_path / "a", shape=lazy.shape, dtype="u2", chunks=(1, 40, 50), **PLAIN)
    )
    assert np.array_equal(dask.array.from_zarr(tmp_path / "a").compute(), STACK)
    dataset = xarray.Dataset({"scan": (("z", "y", "x"), lazy)})
    dataset.to_zarr(tmp_path / "b", encoding={"scan": PLAIN}, consolidated=False)
    assert xarray.open_zarr(tmp_path / "b", consolidated=False).identical(dataset)
    assert np.array_equal(pixfold.decode((tmp_path / "b/scan/c/3/0/0").read_bytes()), STACK[3:4])


def test_bad_settings_and_foreign_chunks_are_refused(tmp_path):
    with pytest.raises(pixfold.OptionError, match="level 'max'"):
        PixfoldCodec(level="max")
    with pytest.raises(pixfold.OptionError, match="axes 'YX'"):
        zarr.create_array({}, data=STACK, serializer=PixfoldCodec(axes="YX"))
    stored = zarr.create_array(tmp_path, data=STACK, **PLAIN)
    (tmp_path / "c/0/0/0").write_bytes(pixfold.encode(STACK.view("i2"), codec="plain"))
    with pytest.raises(pixfold.DamagedFileError, match="uint16"):
        stored[...]


def test_numcodecs_takes_bytes_and_fills_a_callers_buffer():
    codec, out = Pixfold(codec="plain", axes="ZYX"), np.empty_like(STACK)
    assert Pixfold.from_config({name: value for name, value in codec.get_config().items() if name != "id"}) == codec
    assert bytes(codec.decode(codec.encode(b"some bytes"))) == b"some bytes"
    codec.decode(codec.encode(STACK), out)
    assert np.array_equal(out, STACK)


def test_a_model_is_named_by_its_id(own_model, tmp_path, monkeypatch):
    monkeypatch.setenv("PIXFOLD_MODELS", str(tmp_path))
    codec = Pixfold(model=own_model)
    assert pixfold.info(blob := codec.encode(picture())).parts[0].model == own_model
    assert np.array_equal(codec.decode(blob), picture())


def test_numcodecs_gives_a_fortran_array_back_as_the_same_bytes():
    codec, array = Pixfold(codec="plain"), np.asfortranarray(STACK)
    assert np.array_equal(codec.decode(blob := codec.encode(array)), STACK.T)
    assert np.array_equal(codec.decode(blob, out=np.empty_like(array)), STACK)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_codec_given_as_a_compressor_points_to_the_right_argument(zarr_format):
    with pytest.raises((TypeError, ValueError), match="serializer="):
        zarr.create_array({}, data=STACK, compressors=PixfoldCodec(), zarr_format=zarr_format)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(("level", "codec"), [("instant", "tables"), ("turbo", "turbo")])
def test_both_codecs_take_the_quick_levels(zarr_format, level, codec):
    array, store = skimage.data.camera()[100:196, 200:328].astype("u2"), {}
    codecs = {"serializer": PixfoldCodec(level=level), "compressors": None}
    if zarr_format == 2:
        codecs = {"compressors": Pixfold(level=level)}
    zarr.create_array(store, data=array, chunks=array.shape, zarr_format=zarr_format, **codecs)
    assert pixfold.info(store["0.0" if zarr_format == 2 else "c/0/0"].to_bytes()).parts[0].codec == codec
    assert np.array_equal(zarr.open(store)[...], array)
