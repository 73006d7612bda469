"""NetCDF-3, PFM, TGA, Photoshop and OpenEXR."""

import numpy as np

from pixfold.formats.codes.piz import Choices
from tests.formats.checks import noise, scene
from tests.formats.exr_makers import exr, other_piz, part
from tests.formats.makers import pillow, tga, wayward_packets
from tests.formats.psd_makers import psd
from tests.formats.volume_makers import netcdf3
from tests.golden.makers import Case


def files():
    variables = {"x": noise(0, 7, "f8", 9), "a": noise(1, (3, 5, 7), "i2", 9), "b": noise(2, (3, 5), "i1", 9)}
    yield "netcdf3-records", netcdf3(variables, records=True, scale_factor=0.5)
    yield "netcdf3-wide", netcdf3(variables, "64BIT_DATA")
    yield "pfm-colour", b"PF\n4 3\n1.0\n" + noise(0, (3, 4, 3), ">f4", 9).tobytes()
    yield (
        "tga-runs",
        pillow(
            np.repeat(noise(0, (3, 300, 4), below=99), [1] * 290 + [2, 3, 1, 200] + [1] * 6, axis=1), "TGA", rle=True
        ),
    )
    yield "tga-wayward", tga((4, 11), 8, wayward_packets(noise(0, (44, 1), below=2)), 11, 0x30)
    planes = {number: noise(number + 2, (3, 5), "u2", 9) for number in (-1, 0, 1, 2, -2)}
    yield "psd-layers", psd(noise(0, (4, 6, 3), "u2", 9), [("a", planes)], version=2)
    yield "psd-grey", psd(noise(0, (4, 6), below=3), [("a", {0: noise(1, (3, 5), below=3)})])
    yield "psd-bitmap", psd(noise(0, (4, 11), below=2) > 0, mode=0)
    light = (scene(0, 36, 21) // 40).astype("f2")
    light[:4, :8] = noise(0, (4, 8, 3), "f2")
    channels = {"RGB": light, "Z": light[..., 0].astype("f4") / 3}
    yield "exr-tiles", exr(part(channels, "ZIP", (4, 8), "a"), part({"Y": light[..., 1]}, "RLE", name="b"))
    yield "exr-piz", exr(part(channels, "PIZ"))
    yield "exr-piz-zeros", exr(part({"Y": np.zeros((9, 70), "f2")}, "PIZ"))
    yield "exr-piz-wide", exr(part({"Y": np.arange(31 * 541, dtype="u2").reshape(31, -1).view("f2")}, "PIZ"))
    yield "exr-piz-old", other_piz((scene(0, 30, 45)[..., 0] / 99).astype("f2"), Choices(False, True), swapped=True)


def cases():
    return (Case(f"recipe-{name}", data) for name, data in files())
