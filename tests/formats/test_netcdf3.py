"""NetCDF's classic files, as the netCDF library and SciPy write and read them."""

import io

import netCDF4
import numpy as np
import pytest
import scipy.io

from pixfold.formats.detect import counts_as_image, may_hold_pictures
from pixfold.formats.entries import choose
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip
from tests.formats.test_traits import converted
from tests.formats.volume_makers import netcdf3

FIELD = noise(0, (3, 5, 7), "i2", 99)
VARIABLES = {"x": np.arange(7.0), "ü": FIELD, "bytes": noise(1, (3, 5), "i1"), "floats": noise(2, (5, 7), "f4", 9)}


def read(data):
    with netCDF4.Dataset("a.nc", memory=data + bytes(4096)) as file:  # It reads ahead.
        file.set_auto_maskandscale(False)
        return {name: item[...] for name, item in file.variables.items() if item.ndim and item.dtype.kind != "S"}


@pytest.mark.parametrize("version", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [False, True])
def test_variables_are_pictures_with_their_names(version, records):
    wide = {"wide": noise(3, (3, 2), "u8")} if version == "64BIT_DATA" else {}
    data = netcdf3(VARIABLES | wide | {"text": np.array([b"a"] * 3), "scalar": np.int32(5)}, version, records)
    outcome = assert_holds(data, *read(data).values())
    assert (outcome.format, [entry.name for entry in outcome.entries]) == ("netcdf3", [*VARIABLES, *wide])
    assert choose(outcome.entries, None) == 1


def test_the_records_of_one_variable_are_not_padded_and_need_not_be_counted():
    data = netcdf3({"a": FIELD}, records=True)
    assert_holds(data, *read(data).values())
    assert_holds(data[:4] + b"\xff" * 4 + data[8:], FIELD)


def test_what_scipy_writes():
    with scipy.io.netcdf_file(written := io.BytesIO(), "w") as file:
        for name, side in ("t", None), ("y", 5), ("x", 7):
            file.createDimension(name, side)
        file.createVariable("a", "h", ("t", "y", "x"))[:] = FIELD
        file.createVariable("t", "d", ("t",))[:] = [1, 2, 3]
        file.flush()
        data = written.getvalue()
    assert_holds(data, *read(data).values())


def test_packed_numbers_convert_as_the_library_reads_them():
    data = netcdf3({"a": FIELD}, scale_factor=0.5, add_offset=3.0, missing_value=FIELD[0, 0, 0])
    with netCDF4.Dataset("a.nc", memory=data + bytes(4096)) as file:
        assert np.array_equal(np.load(converted(data, "npy")), file["a"][...].filled(np.nan), equal_nan=True)


def test_damage_is_kept_with_the_reason():
    data = netcdf3(VARIABLES)
    assert_kept(data[:60], "ends before its header")
    assert_kept(data[:11] + b"\1" + data[12:], "header is not valid")
    assert_kept(netcdf3({"scalar": np.int32(5)}), "no array of numbers")
    outcome = round_trip(data[:-9])
    assert (len(outcome.pictures), outcome.notes) == (3, ["variable 'floats': the file ends before its samples do"])


def test_a_folder_s_files_are_left_for_the_programs_that_open_them():
    assert may_hold_pictures(data := netcdf3(VARIABLES), "no suffix") and not counts_as_image(data, "a.nc")


def test_a_real_file(shared):
    data = (shared / "kinds" / "winds_netcdf3.nc").read_bytes()
    assert_holds(data, *read(data).values())
