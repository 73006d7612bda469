"""How fold turns a tile into planes: each mode, and a shape on either side of each threshold."""

import numpy as np

from tests.formats.checks import noise
from tests.golden.makers import Case
from tests.golden.makers.basics import PHOTO, models_of
from tests.golden.makers.container import TILE_PIXELS

GREY = PHOTO[..., 1]
IS_NOISE = "pixfold.codecs.fold.heuristics._is_noise"
STEPPED = {"pixfold.codecs.planes.level_choice.moves_in_steps": lambda values: True}


def sparse(*shape):
    """Flat, which is quick to decode, but for specks, which leave no two planes alike."""
    array, random = np.full(shape, 90, np.uint8), np.random.default_rng(shape)
    for plane in array.reshape(-1, shape[-2] * shape[-1]):
        places = random.integers(plane.size, size=min(3 + plane.size // 40, 300))
        plane[places] += random.integers(1, 6, len(places), np.uint8)
    return array


def page(rows, columns):
    """Mostly flat, with a photo where the wavefronts are longest and another in the last corner."""
    array = sparse(rows, columns)
    array[rows // 2 :][:40, columns // 2 :][:, :50] = GREY[:40, :50]
    array[-24:, -24:] = GREY[-24:, -24:]
    return array


def video(frames, channels):
    """Slices that are alike, so that a plane refers to its own last slice."""
    still = np.stack([PHOTO[4 * n :][:16, 20:38, n % 3] // 2 for n in range(channels)])
    return still + sparse(frames, channels, 16, 18)


def shapes():
    """Axes are TCYX."""
    yield "joined", sparse(40, 1, 12, 12)
    yield "joined-barely", sparse(17, 1, 15, 17)
    yield "too-large-to-join", sparse(17, 1, 16, 16)
    yield "too-few-to-join", sparse(8, 2, 5, 6)
    yield "joined-colours", sparse(6, 3, 5, 6)
    yield "joined-channels", sparse(2, 17, 5, 6)
    yield "too-few-channels-to-join", sparse(2, 16, 5, 6)
    yield "folded", sparse(1, 1, 31, 2049)
    yield "turned", sparse(1, 2, 2560, 3)
    yield "too-thick-to-fold", sparse(1, 1, 32, 2049)
    yield "too-short-to-fold", sparse(1, 1, 2, 2048)
    for channels in 2, 6, 8, 9:
        yield f"{channels}-channels", video(3, channels)
    flat = [np.full((1, 1, 16, 18), value, np.uint8) for value in (93, 90)]
    yield "constant-slices", np.concatenate([sparse(1, 1, 16, 18), *flat, sparse(2, 1, 16, 18)])
    yield "unlike-slices", sparse(3, 4, 16, 18)


def numbers():
    wave = GREY[:20, :24].astype(np.int64)
    yield "noise", (GREY[:, :66].astype("u4") // 16 * 4095 << 3) + noise(0, (64, 66), "u4", 8)
    yield "constant-and-copy", np.stack([GREY[:17, :18], np.full((17, 18), 9, "u1"), GREY[:17, :18], GREY[9:26, :18]])
    yield "constant", np.full((9, 9), -5, "i2")
    yield "u8", (wave[:12, :12] << 55).astype("u8") + noise(0, (12, 12), "u8", 1 << 54)
    yield "i8", (wave - 128) * (3 << 52) + 1
    yield "i1", (wave - 128).astype("i1")
    yield "f2", ((wave - 128) / 7).astype("f2")
    yield "f8", np.append(np.sin(wave[:8, :8].ravel()[4:]), [np.nan, -np.inf, -0.0, 5e-324]).reshape(8, 8)
    yield "bool", wave > 128
    yield "complex", (wave[:12] - 1j * wave[8:]).astype(">c8")
    yield "time", (wave[:8] * 1000).astype("M8[s]")
    yield "many-ranks", (np.arange(40 * 40).reshape(40, 40) // 2) ** 3 % 1_000_003


def cases():
    models = models_of("fold")
    fast = models["fold-fast"]
    for name, array in shapes():
        yield Case(f"fold-fast-{name}", array, fast | {"axes": "TCYX"}, encodes_alike=array.size < 10_000)
    for name, array in numbers():
        yield Case(f"fold-fast-{name}", array, fast, encodes_alike=True)
    yield Case("fold-fast-noise-forced", noise(1, (9, 10), "u4", 1 << 20), fast, {IS_NOISE: lambda *_: True})
    yield Case("fold-fast-megapixel", page(1000, 1100), fast)
    yield Case("fold-fast-tiles", np.vstack([PHOTO[:20, :40], noise(0, (20, 40, 3))]), fast, {TILE_PIXELS: 400})
    for model, options in models.items():
        yield Case(f"{model}-western", GREY[:24, :30].astype("u2") * 7 + noise(0, (24, 30), "u2", 7), options, STEPPED)
        yield Case(f"{model}-video", video(3, 3), options | {"axes": "TCYX"})
        yield Case(f"{model}-deep-colour", PHOTO[:16, :20].astype("u2") * 250 + noise(0, (16, 20, 3)), options)
        yield Case(f"{model}-poster", np.tile(PHOTO[10:42, 20:60] // 48 * 50, (2, 2, 1)), options)
    for model in "fold-default", "fold-best":
        yield Case(f"{model}-long-wavefronts", page(266, 810), models[model])
