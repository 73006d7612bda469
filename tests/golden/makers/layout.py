"""Version 3 of the container: the table of codecs, the labels and the checks."""

import numpy as np

from pixfold.codecs.choice import CodecChoice
from pixfold.container import coding
from tests.formats.checks import noise, scene
from tests.formats.makers import pillow, tiff
from tests.golden.makers import PLAIN, Case

TURBO = {"level": "turbo"}


def in_turn(*choices):
    """Has the writer give each part these codecs, and its tiles take them in turn."""

    def choose(self, codings):
        for one in codings:
            one.codecs = [CodecChoice(**choice).for_parts([one.part])[0] for choice in choices]

    def stream(self, number):
        return coding.shortest_stream([self.codecs[number % len(self.codecs)]], self.tiles[number])

    return {"pixfold.container.coding.PartCoder.choose": choose, "pixfold.container.coding.Coding.stream": stream}


MIXED = in_turn(TURBO, {"level": "fast", "codec": "fold"}, {"level": "best", "codec": "fold"}, PLAIN)
MIXED_JPEG = in_turn(TURBO, {"level": "fast", "codec": "dct"}, PLAIN)


def cases():
    ramp = np.arange(20 * 30, dtype=">u2").reshape(20, 30) // 9
    yield Case("layout-one-tile", scene(0, 20, 24), TURBO)
    yield Case("layout-empty", np.zeros((3, 0, 2), "u2"))
    for count in (3, 4):  # The index begins at four.
        yield Case(f"layout-{count}-tiles", ramp[: 5 * count], {**PLAIN, "chunks": (5, 30)})
    # Five tiles but three frames, and so no index.
    yield Case("layout-copies", ramp.reshape(4, 5, 30)[[0, 1, 0, 2, 1]], {**PLAIN, "chunks": (1, 5, 30)})
    stack = np.stack([ramp[:16, :16].astype("u1") + seed for seed in range(4)] + [noise(0, (16, 16))])
    yield Case("layout-codecs", stack, {**TURBO, "chunks": (1, 16, 16)}, MIXED)
    jpeg = pillow(scene(1, 48, 32), "JPEG", quality=60)
    yield Case("layout-jpeg-codecs", jpeg, {**TURBO, "chunks": (16, 32)}, MIXED_JPEG)
    yield Case("layout-parts", tiff(scene(2, 20, 24), ramp), {**TURBO, "parity": 5})
    yield Case("layout-main-picture", tiff(ramp, scene(2, 20, 24), file_options={"byteorder": ">"}), TURBO)
    yield Case("layout-pixels", pillow(scene(0, 20, 24), "PNG", compress_level=1), {**PLAIN, "pixels": True})
    yield Case("layout-plain-tiles", b"".join(b"%8d" % n * (1 << 14) for n in range(65)), {})
    yield Case("layout-stored", noise(0, 300).tobytes(), {}, {"pixfold.container.writer.MAX_GROWTH": 0})
