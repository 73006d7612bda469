import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import skimage.data

import pixfold
from pixfold.codecs.registry import LEVELS
from pixfold.plugins import hdf5
from pixfold.plugins.hdf5 import FILTER_ID, Pixfold

PHOTO = skimage.data.astronaut()[100:170, 200:290]
GREY = PHOTO[..., 1]
WRITTEN = Path(__file__).parents[1] / "golden" / "filtered.h5"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def write(path, array, settings=None, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=array, **(settings or Pixfold("instant")), **options)


def read(path):
    with h5py.File(path) as file:
        return file["x"][...]


def first_chunk(path):
    with h5py.File(path) as file:
        return file["x"].id.read_direct_chunk((0,) * file["x"].ndim)


def run(script, path):
    command = [sys.executable, "-c", f"import h5py, numpy as np, sys; path = sys.argv[1]\n{script}", path]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("level", [*LEVELS, "default"])
def test_each_chunk_is_a_file_of_the_level(path, level):
    write(path, GREY[:40, :50], Pixfold(level), chunks=(32, 40))
    assert np.array_equal(read(path), GREY[:40, :50])
    assert first_chunk(path) == (0, pixfold.encode(GREY[:32, :40], level=level))


@pytest.mark.parametrize("dtype", ["?", "i1", "<u2", ">i2", "i8", "f2", ">f4", "f8", "c8", "S5", "u2,f4"])
def test_any_dtype_keeps_its_bits(path, dtype):
    write(path, array := GREY.astype(dtype), chunks=(64, 64))
    assert first_chunk(path)[0] == 0
    assert (read(path).dtype, read(path).tobytes()) == (array.dtype, array.tobytes())


@pytest.mark.parametrize("shape", [(6300,), (2, 1, 3, 1, 1, 1, 1, 1, 35, 30)])
def test_any_number_of_axes_will_do(path, shape):
    write(path, GREY.reshape(shape), chunks=shape)
    assert first_chunk(path)[0] == 0 and np.array_equal(read(path), GREY.reshape(shape))


def test_axes_reach_the_chunks_and_wrong_settings_are_refused(path, caplog):
    write(path, PHOTO, Pixfold("instant", "zyx", verify=False), chunks=PHOTO.shape)
    assert pixfold.info(first_chunk(path)[1]).parts[0].axes == "ZYX"
    for wrong in {"level": "quick"}, {"axes": "YY"}, {"axes": "ABDEFGHYX"}:
        with pytest.raises(pixfold.OptionError):
            Pixfold(**wrong)
    with pytest.raises((ValueError, RuntimeError)):
        write(path, GREY, Pixfold(axes="YXC"))
    assert "give one letter a dimension" in caplog.text


def test_a_data_set_grows_is_edited_and_is_copied_with_its_filter(path):
    with h5py.File(path, "w") as file:
        grown = file.create_dataset(
            "a", (0, 90), "u1", maxshape=(None, 90), compression=Pixfold("instant"), fletcher32=True
        )
        grown.resize(70, 0)
        grown[...] = GREY // 2
    with h5py.File(path, "r+") as file:
        file["a"][5:] = GREY[5:]
        file.create_dataset("x", data=file["a"], maxshape=(None, 90), dcpl=file["a"].id.get_create_plist())
        file.create_dataset("bare", data=GREY, compression=FILTER_ID)
        assert all(file[name].id.get_create_plist().get_filter_by_id(FILTER_ID) for name in file)
    assert np.array_equal(read(path), np.vstack([GREY[:5] // 2, GREY[5:]]))


def test_a_chunk_that_cannot_be_compressed_is_kept_as_it_is(path, caplog):
    write(path, GREY.astype("i4"), chunks=GREY.shape, scaleoffset=0)
    assert np.array_equal(read(path), GREY) and "another filter has changed" in caplog.text


@pytest.mark.parametrize("other", [None, GREY[:9], GREY.view("i1"), PHOTO])
def test_a_damaged_or_foreign_chunk_is_an_error(path, other, caplog):
    write(path, GREY, chunks=GREY.shape)
    chunk = bytearray(first_chunk(path)[1] if other is None else pixfold.encode(other, level="instant"))
    chunk[-9] ^= other is None
    with h5py.File(path, "r+") as file:
        file["x"].id.write_direct_chunk((0, 0), bytes(chunk))
    with pytest.raises(OSError, match="filter"):
        read(path)
    assert "the HDF5 filter failed" in caplog.text


def test_an_interrupt_loses_nothing_and_reaches_the_caller(path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    timers = []
    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "_filtered", interrupted)
        patch.setattr("threading.Timer.start", lambda timer: timers.append(timer.function.__name__))
        write(path, GREY, chunks=GREY.shape)
    assert np.array_equal(read(path), GREY) and timers == ["interrupt_main"]


def test_a_file_that_is_left_open_is_written_and_a_reader_needs_the_import(path):
    script = """from pixfold.plugins.hdf5 import Pixfold
kept = h5py.File(path, "w").create_dataset("x", (64, 64), "u2", **Pixfold("instant"))
kept[...] = np.arange(64)"""
    result = run(script, path)
    assert (result.returncode, result.stderr) == (0, "")
    assert first_chunk(path)[0] == 0 and (read(path) == np.arange(64)).all()
    assert "OSError" in run("h5py.File(path)['x'][...]", path).stderr


def test_a_file_of_the_first_release_with_the_filter_still_opens():
    assert np.array_equal(read(WRITTEN), (np.arange(1200).reshape(30, 40) ** 2 // 99).astype(">u2"))
