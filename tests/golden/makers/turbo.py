"""turbo: each way, mode and kind of channel, and the shapes at which its wavefront changes."""

import numpy as np

from tests.golden.makers import Case
from tests.golden.makers.basics import PHOTO
from tests.turbo.drawn_cases import drawn_cases, noise

GREY = PHOTO[..., 1]
LOOKS_DRAWN, TINY = "pixfold.codecs.lanes.choice_ways.looks_drawn", "pixfold.codecs.lanes.choice_ways._TINY"
NETWORK = {LOOKS_DRAWN: lambda channels: False, TINY: 0}
DRAWN = {TINY: 1 << 30}


def wave(rows, columns, height, grain):
    """A photo's pattern, stretched to a shape and a depth."""
    pattern = np.resize(np.resize(GREY, (80, 64)).T[:, np.arange(columns) % 80], (rows, columns)).astype(np.int64)
    return pattern * height // 256 + noise("grain", (rows, columns), grain)


def film():
    """Colours on a lattice, with wide gaps in it, so that red and blue gain from palettes."""
    green, red, blue = (PHOTO[..., channel].astype(np.int64) // 6 for channel in (1, 0, 2))
    planes = [
        (red // 5 * 30 + green % 3) % 256,
        green * 6 + green % 2,
        (blue // 4 * 24 + (green + red // 5) * 7 % 5) % 256,
    ]
    planes[2][5::9, 3::7] = 255 - planes[2][5::9, 3::7] // 128 * 255
    return np.dstack(planes).astype(np.uint8)


def mosaic():
    y, x = np.indices(GREY.shape)
    return (
        PHOTO[y, x, y % 2 + x % 2].astype(np.int64) * (9 - 3 * (y % 2) - 2 * (x % 2)) + noise("shot", GREY.shape, 9)
    ).astype("u2")


def plate():
    steps = (noise("plate", (48, 100), 4) - 2) * 139
    return (steps.cumsum(1) + 9000 + noise("start", (48, 1), 138)).astype(np.uint16)


def comb():
    """A tone curve's values, and a few mended pixels between them."""
    picture = (mosaic().astype(np.int64) // 200 * 37 // 4 - 30).astype(np.int16)
    picture[5::17, 3::19] += noise("mended", picture[5::17, 3::19].shape, 9).astype(np.int16)
    return picture


def outliers():
    """Saturated, flat and noisy parts, with specks that the distribution gives no share."""
    picture = wave(40, 70, 3000, 3).clip(700, 2400)
    picture[3::11, 5::13], picture[20:, :20] = noise("specks", (4, 5), 4000), noise("static", (20, 20), 4000)
    return picture.astype(np.int16) - 1000


def floats(dtype):
    """Noise around zero, with values too small for a level, far larger ones, and some that are special."""
    values = (sum(noise(name, (30, 40), 1 << 24) for name in "abc") / (1 << 23) - 3).astype(np.float32)
    values[::7, ::9] *= 1e-6
    values[1::9, ::11] *= 300
    values[:4, :9], values[-3:, -9:], values[9, 9:13] = np.nan, -0.0, (np.inf, 1e-44, 0, -1e-39)
    return values.astype(dtype)


def stack():
    """Colour slices: a plane refers to its own last slice. One slice is a copy, and one is constant."""
    still = np.moveaxis(PHOTO[20:36, 20:44], 2, 0) // 2
    frames = (still + noise("frames", (5, *still.shape), 3)).astype(np.uint8)
    frames[2], frames[3] = frames[1], 9
    return frames


def modelled():
    yield "photo", PHOTO, {}
    yield "small", PHOTO[20:40, 24:48], {}
    yield "film", film(), {}
    yield "mosaic", mosaic(), {}
    yield "plate", plate(), {}
    yield "outliers", outliers(), {}
    yield "comb", comb(), {}
    yield "stack", stack(), {"axes": "TCYX"}
    yield "eight-channels", (wave(12, 20, 200, 0) + noise("bands", (2, 8, 12, 20), 2)).astype("u1"), {"axes": "TCYX"}
    yield "sparse", ((GREY[:24] // 8).astype(np.uint16) ** 3), {}
    yield "half", (GREY[:24, :30] / 7 - 9).astype(np.float16), {}
    yield "floats", floats(np.float32), {}
    yield "doubles", floats(np.float64), {}
    yield "smooth-doubles", np.sqrt(wave(24, 30, 5000, 2) + 1e4), {}
    yield "deep", wave(24, 40, 1 << 22, 1 << 12).astype(np.int32) - 99, {}
    yield "wide-integers", wave(24, 30, 1 << 50, 1 << 31) - (1 << 48), {}
    for rows, columns in ((64, 59), (33, 60), (35, 61), (200, 2), (3, 2100)):
        planes = np.dstack([wave(rows, columns, 120, 1), wave(rows, columns, 140, 2)])
        yield f"{rows}x{columns}", planes[..., : 1 + (columns < 2000)].astype(np.uint8), {"axes": "YXC"}
    yield "row", wave(1, 300, 400, 1).astype(np.uint16), {}
    yield "turned", wave(2, 2050, 90, 1).T.astype(np.uint8), {}
    yield "joined-channels", wave(68, 6, 250, 1).reshape(17, 4, 6).astype(np.uint16), {"axes": "CYX"}
    yield "joined", wave(200, 6, 250, 1).reshape(40, 5, 6).astype(np.uint8), {"axes": "ZYX"}


def own_network():
    from models.turbo import TurboNetwork

    return TurboNetwork([6, 2, 4])


def cases():
    for name, array, options in modelled():
        usual = name in ("photo", "mosaic", "outliers", "floats")
        yield Case(f"turbo-{name}", array, {"level": "turbo"} | options, {} if usual else NETWORK, encodes_alike=usual)
    for name, (levels, _) in drawn_cases().items():
        yield Case(f"turbo-drawn-{name}", levels, {"level": "turbo", "axes": "ZCYX"}, DRAWN)
    labels = drawn_cases()["labels"][0]
    yield Case(
        "turbo-drawn-six",
        np.concatenate([labels == n % 4 for n in range(6)], 1),
        {"level": "turbo", "axes": "ZCYX"},
        DRAWN,
    )
    alpha = np.where(GREY > 100, 255, 0).astype(np.uint8)
    yield Case("turbo-alpha", np.dstack([PHOTO, alpha])[:40], {"level": "turbo"}, encodes_alike=True)
    yield Case("turbo-constant", np.full((40, 50, 3), 7, np.int16), {"level": "turbo"})
    yield Case("turbo-own", PHOTO[:20, :24] // 16, {"level": "turbo"}, NETWORK, own_network)
