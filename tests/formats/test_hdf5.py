import io
import os
import sys
import zlib

import h5py
import numpy as np
import pytest
import tifffile

import pixfold
from pixfold.formats.hdf5 import survey
from pixfold.limits import Limits
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip
from tests.formats.test_nifti import converted
from tests.formats.volume_makers import hdf5, hdf5_of

VOLUME = noise(0, (9, 10, 11), np.int16, 50)
CHUNKS = 4, 5, 4


def read(data, *names):
    with h5py.File(io.BytesIO(data)) as file:
        return [file[name][()] for name in names or ["a"]]


def filtered(array, filters, chunks=(3, 4)):
    """h5py's own options always put the filters in one order."""
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_chunk(chunks)
    for name in filters:
        getattr(settings, f"set_{name}")()
    return hdf5(array, {"libver": "latest"}, dcpl=settings)


def scattered(array, file_options, **options):
    """Some of the chunks, written in no order."""

    def fill(file):
        data_set = file.create_dataset("a", array.shape, array.dtype, chunks=(2, 3, 4), **options)
        places = list(data_set.iter_chunks())
        for number in np.random.default_rng(0).permutation(len(places))[: len(places) * 2 // 3]:
            data_set[places[number]] = array[places[number]]
            file.flush()

    return hdf5_of(fill, **file_options)


def with_own_padding():
    def fill(file):
        data_set = file.create_dataset("a", (5, 7), "u2", chunks=(4, 4))
        for number, corner in enumerate([(0, 0), (0, 4), (4, 0), (4, 4)]):
            data_set.id.write_direct_chunk(corner, (noise(number, (4, 4), "u2", 9) * (number != 2)).tobytes())

    return hdf5_of(fill, libver="latest")


@pytest.mark.parametrize("options", [{}, {"chunks": CHUNKS, "shuffle": True, "compression": "gzip"}])
@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "<i4", ">i8", "f2", ">f4", "f8", "c8", "c16"])
def test_every_type_gives_the_samples_that_h5py_reads(dtype, options):
    data = hdf5(noise(0, (9, 10, 11), dtype, 2 if dtype == "?" else None), **options)
    assert assert_holds(data, *read(data)).format == "hdf5"


@pytest.mark.parametrize(
    "filters",
    [
        "",
        "shuffle",
        "deflate",
        "fletcher32",
        "shuffle deflate fletcher32",
        "fletcher32 shuffle deflate",
        "shuffle fletcher32 deflate",
    ],
)
@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
def test_filters_in_any_usual_order(filters, dtype):
    array = noise(0, (7, 9), dtype)
    assert_holds(filtered(array, filters.split(), (3, 5)), array)


@pytest.mark.parametrize("value", [0, 255, None])
def test_checksums_of_long_chunks(value):
    array = noise(0, (1, 4_200_001)) if value is None else np.full((1, 4_200_000), value, np.uint8)
    assert_holds(filtered(array, ["fletcher32", "shuffle"], array.shape), array)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("maxshape", [None, (20, 20, 20), (None, 10, 11), (9, None, 11), (20, 10, None), (None,) * 3])
@pytest.mark.parametrize("options", [{"fillvalue": -7, "compression": "gzip"}, {"fillvalue": 5, "fill_time": "never"}])
def test_every_index_of_chunks_with_some_absent(libver, maxshape, options):
    data = scattered(VOLUME, {"libver": libver}, maxshape=maxshape, **options)
    assert not np.array_equal(read(data)[0], VOLUME)
    assert_holds(data, *read(data))


def test_padding_costs_nothing_unless_it_varies():
    whole, padded = (hdf5(VOLUME, chunks=chunks, fillvalue=77) for chunks in [(5, 5, 11), (5, 5, 10)])
    assert assert_holds(padded, VOLUME).cost < assert_holds(whole, VOLUME).cost + 60
    assert_holds(with_own_padding(), *read(with_own_padding()))


@pytest.mark.parametrize("size", [512, 4096])
@pytest.mark.parametrize("chunks", [None, CHUNKS])
def test_a_user_block_may_come_first(size, chunks):
    assert assert_holds(hdf5(VOLUME, {"userblock_size": size}, chunks=chunks), VOLUME).format == "hdf5"


def test_arrays_are_listed_by_path_and_the_main_one_is_no_vector():
    def fill(file):
        file["a vector"], file["group/z"], file["b"] = np.arange(500.0), VOLUME, VOLUME[0]
        file["twice"], file["soft"], file["group/loop"] = file["b"], h5py.SoftLink("/b"), file["group"]
        file["scalar"], file["short"], file["text"], file["none"] = 3, [1, 2], ["words"] * 500, h5py.Empty("f4")
        file["table"] = np.zeros(500, "i4,f8")
        file.create_dataset("unwritten", (50, 50), "f4")
        file.create_dataset("no chunks", (50, 50), "f4", chunks=True)

    data = hdf5_of(fill)
    entries = assert_holds(data, *read(data, "a vector", "b", "group/z", "short")).entries
    assert [entry.name for entry in entries] == ["a vector", "b", "group/z", "short"]
    assert [entry.main for entry in entries] == [False, True, False, False]


def test_many_small_arrays_are_left_to_lzma():
    data = hdf5_of(lambda file: file.update({"a": VOLUME, **{str(name): np.eye(3) for name in range(40)}}))
    assert_holds(data, VOLUME)


def test_netcdf_with_variables_that_take_turns(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, side in ("time", None), ("y", 10), ("x", 11):
            file.createDimension(name, side)
        file.createVariable("x", "f4", ("x",))[:] = np.arange(11)
        options = {"compression": "zlib", "chunksizes": (1, 6, 6)}
        heat = file.createVariable("heat", "i2", ("time", "y", "x"), fletcher32=True, **options)
        rain = file.createVariable("rain", "f8", ("time", "y", "x"), **options)
        heat.scale_factor = 0.5
        for moment in 0, 1, 2, 5, 4:
            heat[moment], rain[moment] = VOLUME[moment], VOLUME[moment] / 3
            file.sync()
    data = (tmp_path / "a.nc").read_bytes()
    heat, rain = read(data, "heat", "rain")
    assert np.array_equal(heat[:3], 2 * VOLUME[:3]) and (heat[3] == -32767).all()
    assert_holds(data, heat, rain, *read(data, "x"))


@pytest.mark.posix
def test_no_other_file_is_opened(tmp_path):
    """Opening a pipe that nobody writes to would hang."""
    os.mkfifo(pipe := str(tmp_path / "pipe"))

    def fill(file):
        file["a"], file["link"] = VOLUME, h5py.ExternalLink(pipe, "/a")
        file.create_dataset("outside", (50, 50), "f4", external=[(pipe, 0, 10_000)])
        layout = h5py.VirtualLayout((50, 50), "f4")
        layout[:] = h5py.VirtualSource(pipe, "a", (50, 50))
        file.create_virtual_dataset("virtual", layout)

    assert_holds(hdf5_of(fill), VOLUME)


def twelve_bits():
    kind = h5py.h5t.STD_U16LE.copy()
    kind.set_precision(12)
    kind.set_offset(4)
    return {"dtype": h5py.Datatype(kind)}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"compression": "lzf"}, "LZF filter"),
        ({"scaleoffset": 0}, "scale-offset filter"),
        (twelve_bits(), "numbers are unusual"),
    ],
)
def test_a_data_set_that_is_kept_does_not_affect_the_others(options, reason):
    def fill(file):
        file["a"] = VOLUME
        for name in "bc":
            file.create_dataset(name, (30, 30), **({"dtype": "u2"} | options))[:] = 5

    outcome = round_trip(data := hdf5_of(fill))
    assert len(outcome.pictures) == 1 and outcome.notes[0].startswith("data set 'b' and 1 more: ")
    assert reason in outcome.notes[0]
    with pytest.raises(pixfold.UnsupportedInputError, match="would lose a picture"):
        converted(pixfold.compress(data, codec="plain"), "npy")


def test_chunks_that_skip_a_filter_are_kept():
    def fill(file):
        data_set = file.create_dataset("a", data=VOLUME, chunks=CHUNKS, compression="gzip")
        data_set.id.write_direct_chunk((0, 0, 0), bytes(160), filter_mask=1)

    assert_kept(hdf5_of(fill), "the same filters")


@pytest.mark.parametrize(("filters", "reason"), [(["deflate"], "deflate stream"), (["fletcher32"], "checksum")])
def test_a_damaged_chunk_keeps_its_data_set(filters, reason):
    data = bytearray(filtered(VOLUME, filters, CHUNKS))
    with h5py.File(io.BytesIO(data)) as file:
        data[file["a"].id.get_chunk_info(1).byte_offset + 2] ^= 0x06
    assert_kept(bytes(data), reason)


def test_a_file_that_is_cut_short_is_kept():
    assert_kept(hdf5(VOLUME)[:-1], "truncated file")


def test_bombs_are_kept():
    def sparse(file):
        file.create_dataset("a", (1 << 17, 1 << 17), "u1", chunks=(64, 64), compression="gzip")[0, 0] = 1

    def overfull(file):
        data_set = file.create_dataset("a", (64, 64), "u1", chunks=(64, 64), compression="gzip")
        data_set.id.write_direct_chunk((0, 0), zlib.compress(bytes(1 << 24)))

    assert_kept(hdf5_of(sparse), "less than one sample in 16,384 is stored")
    assert_kept(hdf5_of(overfull), "holds more than")
    zeros = hdf5(np.zeros((300, 300), "u1"), compression="gzip", chunks=(300, 300))
    assert "max_expansion" in round_trip(zeros, Limits(max_expansion=20)).notes[0]


@pytest.mark.parametrize(
    ("mishap", "reason"),
    [
        ("os.abort()", "crashed or hung"),
        ("time.sleep(60)", "crashed or hung"),
        ("[source.seek(0) + source.readinto(bytearray(1 << 16)) for _ in iter(int, 1)]", "without end"),
    ],
)
def test_a_library_that_goes_wrong_costs_only_that_file(monkeypatch, mishap, reason):
    script = (
        "import h5py, os, time; from pixfold.formats.hdf5 import worker; worker._PATIENCE_SECONDS = 0.5;"
        f"h5py.File = lambda source, mode: (source.watchdog.feed(), {mishap}); worker.main()"
    )
    data = hdf5(VOLUME)
    with monkeypatch.context() as patch:
        patch.setattr(survey, "_idle", {})
        patch.setattr(survey, "_ARGUMENTS", ("-c", script))
        assert_kept(data, reason)
    assert_holds(data, VOLUME)


def test_a_worker_that_died_while_idle_is_replaced():
    assert_holds(hdf5(VOLUME), VOLUME)
    survey._idle[os.getpid()].kill()
    survey._idle[os.getpid()].wait()
    assert_holds(hdf5(VOLUME), VOLUME)


def test_only_compressing_needs_h5py(monkeypatch):
    data = hdf5(VOLUME, chunks=CHUNKS, compression="gzip", shuffle=True)
    blob = pixfold.compress(data, codec="plain")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert_kept(data, "pip install 'pixfold[hdf5]'")
    assert pixfold.decompress(blob) == data and np.array_equal(pixfold.decode(blob), VOLUME)


def test_every_way_of_reading_agrees():
    blob = pixfold.compress(hdf5(VOLUME, chunks=CHUNKS, compression="gzip"), codec="plain", chunks=(3, 10, 11))
    with pixfold.open(blob) as lazy:
        assert pixfold.info(blob).format == "hdf5" and lazy.chunks == (3, 10, 11)
        reads = [
            lazy[:],
            pixfold.decode(blob),
            np.load(converted(blob, "npy")),
            tifffile.imread(converted(blob, "tiff")),
        ]
    assert all(np.array_equal(array, VOLUME) for array in reads)


def test_a_real_file(shared):
    data = (shared / "real" / "em_volume.h5").read_bytes()
    assert_holds(data, *read(data, "stack"))
