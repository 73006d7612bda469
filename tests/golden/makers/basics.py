"""An ordinary file for each codec, shipped model and file format."""

import io

import imagecodecs
import numpy as np
import skimage.data
from PIL import Image

from pixfold.codecs.registry import CODECS, levels_of
from tests.formats.makers import chunk, png
from tests.formats.specimens import specimens
from tests.golden.makers import Case

PHOTO = skimage.data.astronaut()[96:160, 176:256]  # NASA's, in the public domain.


def jpeg(picture, **options):
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", **options)
    return file.getvalue()


def drawing():
    """Wide flat areas, where sums fade towards subnormal numbers, and repeated shapes, with alpha."""
    picture = np.full((96, 400, 4), 250, np.uint8)
    for left in range(4, 380, 31):
        picture[40:52, left : left + 9] = np.dstack([PHOTO, PHOTO[..., 0]])[20:32, 30:39] // 64 * 70
    picture[::19, ::23] = 0
    return picture


def wide():
    """Its longest wavefronts take more than one batch."""
    return (skimage.data.hubble_deep_field()[:272, :560, 1] >> 3).copy()  # NASA's too.


def arrays():
    grey, rng = PHOTO[..., 1].astype(np.int32), np.random.default_rng(0)
    return {
        "photo": PHOTO,
        "drawing": drawing(),
        "stack": (grey[:32, :40] * 23 - 900 + rng.integers(0, 9, (5, 32, 40))).astype(">i2"),
        "sparse": (grey[:32] // 8) ** 2,
        "floats": np.sqrt(grey + rng.random(grey.shape)).astype(np.float32) - 9,
        "steps": (rng.integers(-2, 3, (48, 200)).cumsum(axis=1) * 139 + rng.integers(9000, 9139, (48, 1))).astype("u2"),
        "line": np.arange(3000, dtype=np.uint16) // 7,
    }


def optimised_png():
    """A deflate stream that is not zlib's, so that its tokens are corrected one by one."""
    rows = np.insert(np.diff(PHOTO[..., 1] // 4, axis=1, prepend=np.uint8(0)), 0, 1, axis=1)
    return png(*PHOTO.shape[:2], 8, 0, chunk(b"IDAT", imagecodecs.deflate_encode(rows.tobytes(), level=12)))


def models_of(codec):
    """The name of each of a codec's models, and the options that choose it."""
    return {model: {"codec": codec, "level": level} for level, model in levels_of(codec).items()}


def learned():
    folds, dcts = models_of("fold"), models_of("dct")
    for model, options in folds.items():
        for name, array in arrays().items():
            yield f"{model}-{name}", array, options
    for model, options in dcts.items():
        yield f"{model}-baseline", jpeg(PHOTO, quality=85), options
    yield "dct-default-long", jpeg(skimage.data.astronaut()[:304, 96:416, 1], quality=97), dcts["dct-default"]
    yield "fold-fast-wide", wide(), folds["fold-fast"]
    yield "dct-fast-progressive", jpeg(PHOTO, quality=60, progressive=True, subsampling=0), dcts["dct-fast"]
    yield "dct-fast-grey", jpeg(PHOTO[..., 1], quality=97, optimize=True, restart_marker_rows=1), dcts["dct-fast"]


def cases():
    for name, source, options in learned():
        yield Case(name, source, options, encodes_alike=True)
    for codec in [name for name in CODECS if name != "plain" and not levels_of(name)]:
        yield Case(codec, jpeg(PHOTO, quality=90) if codec == "tlrc" else PHOTO[:32, :40, 1], {"codec": codec})
    for name, data in specimens().items():
        yield Case(f"recipe-{name.replace(' ', '-')}", data)
    yield Case("recipe-optimised-png", optimised_png())
