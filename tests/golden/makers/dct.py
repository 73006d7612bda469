"""The frames that the dct codec can meet."""

import numpy as np
from PIL import Image

from tests.formats.makers import pillow
from tests.golden.makers import Case
from tests.golden.makers.basics import PHOTO, jpeg, models_of
from tests.golden.makers.jpeg import STYLES, camera
from tests.jpeg.plain_writer import Style, write_jpeg


def page(rows, columns):
    """A gentle slope, whose blocks end early and so are quick to decode, with a photo in the middle."""
    y, x = np.mgrid[:rows, :columns] // 8
    array = (40 + y // 3 + x // 2).astype(np.uint8)
    array[rows // 2 :][:64, columns // 2 :][:, :80] = PHOTO[..., 1]
    return jpeg(array, quality=80)


def cases():
    models = models_of("dct")
    fast = models["dct-fast"]
    for model, options in models.items():
        yield Case(f"{model}-422", jpeg(PHOTO[:40, :56], subsampling=1), options, encodes_alike=True)
        yield Case(f"{model}-12-bits", write_jpeg(STYLES["12-bits"], 0)[0], options, encodes_alike=True)
        yield Case(f"{model}-cmyk", pillow(Image.fromarray(PHOTO[:32, :40]).convert("CMYK"), "JPEG"), options)
    # Wavefronts of 66 blocks, which make two groups.
    yield Case("dct-fast-megapixel", page(1000, 1056), fast)
    for model in "dct-default", "dct-best":
        yield Case(f"{model}-long-wavefronts", page(528, 1056), models[model])
    yield Case("dct-fast-camera", camera(), fast)
    yield Case("dct-fast-odd-sampling", write_jpeg(STYLES["four-components"], 0)[0], fast)
    yield Case("dct-fast-dense", write_jpeg(Style(precision=12, density=1), 0)[0], fast)
    yield Case("dct-fast-flat-tables", jpeg(PHOTO[:24, :24], qtables=[[3] * 64, [50] * 63 + [7]]), fast)
    yield Case("dct-fast-coarse", jpeg(PHOTO, quality=7), fast)
    yield Case("dct-fast-extremes", jpeg(PHOTO[:32, :40] // 128 * 255, quality=100, subsampling=0), fast)
    yield Case("dct-fast-tiles", jpeg(PHOTO), fast, {"pixfold.container.tiling.TILE_BLOCKS": 36})
    yield Case(
        "dct-fast-stored", jpeg(PHOTO[:8, :8]), fast, {"pixfold.codecs.dct.codec.DctCodec.encode": lambda *_: None}
    )
