"""Files as their writers really save them, whatever the standards say."""

import io
import zlib

import numpy as np
import tifffile

from tests.formats.makers import tiff
from tests.formats.misread_makers import retagged


def trimmed_tiff(array, narrow=False, predictor=False):
    """Deflated tiles of 16 x 16 that end at the picture's bottom and, if `narrow`, at its right too."""
    padded = array if narrow else np.pad(array, [(0, 0), (0, -array.shape[1] % 16), (0, 0)][: array.ndim])
    corners = [(top, left) for top in range(0, array.shape[0], 16) for left in range(0, array.shape[1], 16)]
    tiles = (padded[top : top + 16, left : left + 16] for top, left in corners)
    tiles = (np.diff(tile, axis=1, prepend=tile.dtype.type(0)) if predictor else tile for tile in tiles)
    streams = (zlib.compress(tile.tobytes()) for tile in tiles)
    return tiff(streams, shape=array.shape, dtype=array.dtype, tile=(16, 16), compression="zlib", predictor=predictor)


def complex_integers(pairs, **options):
    """The last axis has the real and the imaginary part."""
    words = pairs.view(f"i{2 * pairs.itemsize}")[..., 0]
    data = tiff(words, **{"photometric": "minisblack", "metadata": None} | options)
    bands = tifffile.TiffFile(io.BytesIO(data)).pages[0].samplesperpixel
    return retagged(data, 0, SampleFormat=(5,) * bands)
