"""numbers: each formula, fill values, listed numbers, and differences of integers and of both kinds of float."""

import numpy as np

from pixfold.codecs.numbers.codec import NumbersCodec
from pixfold.codecs.numbers.differences import Orders
from pixfold.codecs.numbers.form import Form
from pixfold.codecs.numbers.scale import Formula, Scale
from pixfold.codecs.plain import PlainCodec
from tests.golden.makers import Case
from tests.golden.makers.turbo import wave
from tests.turbo.drawn_cases import noise

WHOLE = wave(20, 24, 9000, 30) - 4000
Y, X = np.indices(WHOLE.shape)


class InForm(NumbersCodec):
    def __init__(self, form):
        super().__init__(PlainCodec())
        self.form = form

    def encode(self, tile, costs=None):
        return self.encode_as(tile, self.form)


def bits(*values, dtype):
    return tuple(np.array(values, dtype).view(f"u{np.dtype(dtype).itemsize}").tolist())


def holed(array, *fills):
    array = array.copy()
    array[:2, :3], array[9:14, 5:11], array[17, 0] = fills[0], fills[-1], fills[0]
    return array


def awkward(dtype):
    """A smooth surface through 0 and many exponents, with numbers on both sides of each limit of a prediction."""
    surface = ((X - 7.3) ** 3 / (Y + 9.1) + Y * 0.37).astype(dtype)
    least, most = (2.0**-100, 2.0**120) if dtype == "f4" else (2.0**-900, 2.0**1000)
    surface[3, 4:11] = np.array([least, least * 0.99, -0.0, most, most * 1.01, np.inf, np.nan], dtype)
    surface[12:, 14:] *= least / 16
    return surface


def forms():
    odd = (WHOLE * 0.0317 + 21.7).astype("f8")
    odd[3::7, 2::9], odd[5, 5] = np.pi, -np.inf
    yield "linear", odd, Form(scale=Scale(Formula.LINEAR, 0.0317, 21.7))
    yield "inexact", (WHOLE * 0.0317 + 21.7).astype("f4"), Form(scale=Scale(Formula.SINGLE, 0.0317, 21.7))
    decimals = holed((WHOLE / 100).astype("f4"), np.nan, -9999)
    yield "decimals", decimals, Form(bits(np.nan, -9999, dtype="f4"), Scale(Formula.QUOTIENT, 100.0))
    yield "grid", (X * 3 + Y * 70) / 7 + 0.1, Form((), Scale(Formula.QUOTIENT, 7.0, 0.1), Orders(1, 1))
    yield "counts", holed(noise("counts", WHOLE.shape, 9).astype("u2"), 65535), Form((65535,), is_rough=True)
    yield "singles", awkward("f4"), Form(orders=Orders(3, 2))
    yield "doubles", holed(awkward("f8"), 1e20), Form(bits(1e20, dtype="f8"), orders=Orders(4, 4))
    yield "halves", (X * 0.3 - Y).astype("f2"), Form(orders=Orders(0, 2))
    yield "wrapping", (X**2 * Y).astype("u8") * np.uint64(0x0123456789ABCDEF), Form(orders=Orders(2, 0))
    yield (
        "stack",
        np.stack([holed(WHOLE.astype("i4") << 9, -1), -WHOLE.astype("i4")]),
        Form(bits(-1, dtype="i4"), orders=Orders(1, 0)),
    )


def cases():
    for name, array, form in forms():
        yield Case(f"numbers-{name}", np.concatenate([array, array], -2), {"codec": InForm(form)})
    yield Case("numbers-ramp", 1_700_000_000_000 + 40 * np.arange(5000), {"level": "instant"})
    yield Case("numbers-in-turbo", (wave(64, 66, 900, 3) / 100).astype("f4"), {"level": "turbo"})
