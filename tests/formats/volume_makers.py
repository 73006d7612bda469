"""Files of volumes, from the libraries that people write them with."""

import io
import struct
import tempfile
from pathlib import Path

import h5py
import netCDF4
import nibabel
import numpy as np


def nifti(array, version=1, order="<", extension=None, slope=None):
    kind = {1: nibabel.Nifti1Image, 2: nibabel.Nifti2Image}[version]
    image = kind(array, np.eye(4), kind.header_class(endianness=order), dtype=array.dtype)
    if extension:
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", extension))
    if slope:
        image.header.set_slope_inter(slope, 10)
    return image.to_bytes()


def four_bit_mrc(samples, order="<", padding=0):
    """mrcfile writes no mode 101. `padding` fills the half byte after a row of odd length."""
    sides = (*samples.shape[::-1], 1)[:3]
    header = struct.pack(order + "4I12x3I24x3I12xI", *sides, 101, *sides, 1, 2, 3, samples.ndim - 2).ljust(208, b"\0")
    even = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, sides[0] % 2)], constant_values=padding)
    return (header + b"MAP ").ljust(1024, b"\0") + (even[..., ::2] | even[..., 1::2] << 4).tobytes()


def hdf5_of(fill, **options):
    """The file that `fill` makes of an empty one."""
    written = io.BytesIO()
    with h5py.File(written, "w", **options) as file:
        fill(file)
    return written.getvalue()


def sparse_hdf5(shape, chunks, written, dtype="<u2", **options):
    """`written` has pairs of an index and its samples."""

    def fill(file):
        data_set = file.create_dataset("a", shape, dtype, chunks=chunks, **options)
        for index, samples in written:
            data_set[index] = samples

    return hdf5_of(fill, libver="latest")


def hdf5(array, file_options=None, **options):
    return hdf5_of(lambda file: file.create_dataset("a", data=array, **options), **(file_options or {}))


def netcdf3(variables, version="CLASSIC", records=False, **attributes):
    """With `records`, an axis of length 3 is unlimited. Each variable gets the attributes."""
    with tempfile.TemporaryDirectory() as folder:
        with netCDF4.Dataset(path := Path(folder, "a.nc"), "w", format=f"NETCDF3_{version}") as file:
            file.title = "odd"
            for side in sorted({side for array in variables.values() for side in array.shape}):
                file.createDimension(f"d{side}", None if records and side == 3 else side)
            for name, array in variables.items():
                variable = file.createVariable(name, array.dtype, [f"d{side}" for side in array.shape])
                variable[...] = array
                variable.setncatts(attributes)
        return path.read_bytes()
