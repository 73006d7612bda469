"""NetCDF-3, PFM, TGA, Photoshop and OpenEXR."""

from tests.formats.checks import noise
from tests.formats.volume_makers import netcdf3
from tests.golden.makers import Case


def files():
    variables = {"x": noise(0, 7, "f8", 9), "a": noise(1, (3, 5, 7), "i2", 9), "b": noise(2, (3, 5), "i1", 9)}
    yield "netcdf3-records", netcdf3(variables, records=True, scale_factor=0.5)
    yield "netcdf3-wide", netcdf3(variables, "64BIT_DATA")
    yield "pfm-colour", b"PF\n4 3\n1.0\n" + noise(0, (3, 4, 3), ">f4", 9).tobytes()


def cases():
    return (Case(f"recipe-{name}", data) for name, data in files())
