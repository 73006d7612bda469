"""tables: both forms, each mode, tap and shape of table, and the shapes at which its wavefront changes."""

import numpy as np

from pixfold.codecs.tables.codec import TablesCodec
from tests.golden.makers import Case, turbo
from tests.golden.makers.basics import PHOTO
from tests.golden.makers.turbo import GREY, NETWORK, wave
from tests.turbo.drawn_cases import drawn_cases, noise

NAMED = {"codec": "tables"}
EVERY_TAP = NETWORK | {
    "pixfold.codecs.tables.codec.TablesCodec.effort": TablesCodec.effort._replace(tap_bits=-1.0),
}
SHARED = ("photo", "small", "mosaic", "plate", "outliers", "comb", "stack", "eight-channels", "half", "floats", "deep")
SHAPES = ("64x59", "33x60", "35x61", "200x2", "3x2100", "row", "joined")


def swelling(bits):
    """Noise that grows from none on the left to the whole range on the right."""
    shape = (40, 12 * bits)
    sizes = (1 << np.arange(shape[1]) // 12 + 1) - 2
    grain = sum(noise(name, shape, 1 << 16) for name in "abc") * sizes // (3 << 16)
    return ((1 << bits - 1) - sizes // 2 + grain).astype(np.uint16)


def own():
    yield "swelling", swelling(16), NETWORK
    yield "calm-swelling", np.hstack([swelling(16)[:12], np.full((12, 1900), 1 << 15, np.uint16)]), NETWORK
    yield "loud", np.hstack([noise("loud", (24, 60), 1 << 16), np.zeros((24, 12), int)]).astype(np.uint16), NETWORK
    yield "static", np.dstack([GREY[:30, :40], noise("static", (30, 40), 256)]).astype(np.uint8), NETWORK
    yield "every-tap", PHOTO[:63, :70], EVERY_TAP
    yield "opaque", np.dstack([PHOTO[:20, :30], np.full((20, 30), 255, np.uint8)]).view(np.int8), NETWORK
    yield "slope", (wave(32, 50, 9, 2) + np.arange(50) * 2000 + np.arange(32)[:, None] * 999).astype(np.int32), NETWORK


def cases():
    for name, array, options in turbo.modelled():
        if name in SHARED + SHAPES:
            usual = name in ("photo", "mosaic", "outliers")
            yield Case(f"tables-{name}", array, NAMED | options, {} if usual else NETWORK, encodes_alike=usual)
    for name, array, forced in own():
        yield Case(f"tables-{name}", array, NAMED | {"axes": "YXC"[: array.ndim]}, forced)
    yield Case("tables-drawn", drawn_cases()["labels"][0], NAMED | {"axes": "ZCYX"}, turbo.DRAWN)
    yield Case("tables-alpha", np.dstack([PHOTO, np.where(GREY > 100, 255, 0).astype(np.uint8)])[:40], NAMED)
    yield Case("tables-constant", np.full((40, 50, 3), -7, np.int16), NAMED)
