"""Decoded JPEGs and video frames to test on. The specification's decoder stands in for all but Pillow."""

import io

import numpy as np
from PIL import Image

from pixfold.codecs.once_jpeg.codec import OnceJpegCodec
from pixfold.codecs.once_jpeg.ycbcr import YCbCrCodec
from pixfold.codecs.plain import PlainCodec
from tests.once_jpeg import plain_decoder as plain

ONCE_JPEG, YCBCR = OnceJpegCodec(PlainCodec(), PlainCodec()), YCbCrCodec(PlainCodec())
_DCT = plain.MATRICES[8].T / (8192 * 8**0.5)


def photo(rows, columns, seed=0, contrast=1.0):
    """Colourful detail at every scale. From a contrast of about 1.5, its highlights and shadows are clipped."""
    rng, picture = np.random.default_rng(seed), np.zeros((rows, columns, 3))
    for side, strength in ((24, 34), (8, 16), (3, 9), (1, 4)):
        coarse = rng.normal(0, strength, (4, rows // side + 2, columns // side + 2)).astype(np.float32)
        grey, *tints = (np.array(Image.fromarray(item).resize((columns, rows), Image.BICUBIC)) for item in coarse)
        picture += grey[..., None] + 0.5 * np.dstack(tints)
    return (128 + 0.8 * contrast * picture).clip(0, 255).astype(np.uint8)


def jpeg_of(picture, quality=80, subsampling=2, **options):
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality, subsampling=subsampling, **options)
    return file.getvalue()


def decoded(jpeg):
    return np.array(Image.open(io.BytesIO(jpeg)))


def once_jpeg(picture, *settings, **options):
    return decoded(jpeg_of(picture, *settings, **options))


def _planes(picture):
    return np.moveaxis(np.array(Image.fromarray(picture).convert("YCbCr")), 2, 0).astype(np.int64)


def _channels(colouring, planes):
    return np.ascontiguousarray(np.moveaxis(plain.ordered(colouring, plain.convert(colouring, planes)), 0, 2), np.uint8)


def by_another_decoder(picture, sampling, colouring=1):
    """A picture of whole MCUs, quantised, and decoded in any of the ways that a frame can name."""
    components, steps = [], 5 + np.arange(64) // 3
    for number, plane in enumerate(_planes(picture)):
        down, across = plain.FACTORS[sampling] if number else (1, 1)
        small = plane.reshape(len(plane) // down, down, -1, across).mean((1, 3)) - 128
        blocks = _DCT @ small.reshape(len(small) // 8, 8, -1, 8).swapaxes(1, 2) @ _DCT.T
        components.append((np.rint(blocks.reshape(*blocks.shape[:2], 64)[..., plain.ZIGZAG] / steps), steps))
    return _channels(colouring, plain.sample_of(plain.fine_planes(components, sampling)))


def video_frame(picture, colouring, down=2, across=2):
    """With chroma that is repeated, as FFmpeg gives it."""
    planes = _planes(picture)
    planes[1:] = planes[1:, ::down, ::across].repeat(down, 1).repeat(across, 2)[:, : len(picture), : picture.shape[1]]
    return _channels(colouring, planes)


def tile_of(array):
    """Of a picture, or of a stack with channels."""
    stack = array if array.ndim == 4 else np.atleast_3d(array)[None]
    return np.ascontiguousarray(np.moveaxis(stack, 3, 1))
