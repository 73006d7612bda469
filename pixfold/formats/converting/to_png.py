"""One picture as a PNG."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pixfold.formats.converting.applying import OWN_CHANNELS, Described, channel_count, largest, refuse_if, upright
from pixfold.formats.picture import Alpha, Colour, Picture
from pixfold.formats.png_traits import chunks_for
from pixfold.formats.traits import Scale, Traits
from pixfold.parts import Buffer


def for_png(picture: Picture, traits: Traits) -> Described:
    """Upright, since many viewers overlook a PNG's orientation. A nodata value becomes its transparent colour."""
    _check_samples(picture)
    refuse_if(traits.scale != Scale(), "png", "the scale of its samples; use TIFF or NPY")
    refuse_if(traits.profile and picture.colour == Colour.INVERTED_GREY, "png", "its colour profile; use TIFF")
    if traits.nodata is not None and 0 <= traits.nodata <= (picture.maximum or 256**picture.dtype.itemsize - 1):
        keyed = picture.colour in (Colour.GREY, Colour.RGB, Colour.UNKNOWN) and channel_count(picture) in (1, 3)
        refuse_if(not keyed, "png", "its nodata value; use TIFF")
        picture = replace(picture, transparent=(int(traits.nodata),) * channel_count(picture))
    return upright(picture, traits)


def png_of(picture: Picture, traits: Traits) -> Iterator[Buffer]:
    """The file's bytes, for what `for_png` gave."""
    from pixfold.formats import png

    array, channels = _one_frame(picture), channel_count(picture)
    depth = 8 * array.itemsize
    maximum = 1 if picture.dtype == bool else picture.maximum
    if channels == 1 and depth == 8 and maximum in (1, 3, 15) and largest(array) <= maximum:
        depth = maximum.bit_length()
    chunks = []
    if picture.colour in (Colour.PALETTE, Colour.INVERTED_GREY):
        refuse_if(depth > 8 or channels > 1, "png", "the fact that zero is white; use TIFF")
        # A ramp from white to black keeps both the samples and their look.
        ramp = np.linspace(255, 0, (maximum or 255) + 1).round().astype(np.uint8)[:, None].repeat(3, axis=1)
        table = _eight_bit(picture.palettes[0]) if picture.palettes else ramp
        missing = [[0, 0, 0, 255][: table.shape[1]]] * (largest(array) + 1 - len(table))
        table = np.array([*table, *missing], np.uint8)
        chunks = [(b"PLTE", table[:, :3].tobytes()), (b"tRNS", table[:, 3:].tobytes().rstrip(b"\xff"))]
    elif picture.transparent:
        chunks = [(b"tRNS", np.array(picture.transparent, ">u2").tobytes())]
    by_channels = {1: png.GREY, 2: png.GREY_ALPHA, 3: png.RGB, 4: png.RGB_ALPHA}
    colour_type = png.PALETTE if chunks and chunks[0][0] == b"PLTE" else by_channels[channels]
    return png.new_png(
        array, depth, colour_type, [*chunks_for(traits), *(chunk for chunk in chunks if chunk[1])]
    ).join()


def _check_samples(picture: Picture) -> None:
    shape, axes, channels, dtype = picture.shape, picture.axes, channel_count(picture), picture.dtype
    frames = math.prod(side for side, axis in zip(shape, axes, strict=True) if axis not in "YXC")
    refuse_if(dtype.kind not in "ub" or dtype.itemsize > 2, "png", f"{dtype.name} samples; use TIFF or NPY")
    refuse_if(
        0 in shape or "Y" not in axes or "X" not in axes or max(shape) >> 31, "png", f"the shape {shape}; use NPY"
    )
    refuse_if(frames > 1, "png", f"all but one of {frames} frames; use TIFF or NPY")
    refuse_if(picture.alpha == Alpha.PREMULTIPLIED, "png", "the fact that alpha is premultiplied; use TIFF")
    refuse_if(picture.colour in (Colour.CMYK, Colour.YCBCR, Colour.OTHER), "png", "the colour space; use TIFF or NPY")
    expected = OWN_CHANNELS.get(picture.colour, 1) + bool(picture.alpha)
    fits = channels <= 4 if picture.colour == Colour.UNKNOWN else channels == expected
    refuse_if(not fits, "png", f"the meaning of {channels} channels; use TIFF or NPY")


def _one_frame(picture: Picture) -> np.ndarray:
    """Rows, columns and any channels."""
    axes = picture.axes
    array = picture.read()[tuple(slice(None) if axis in "YXC" else 0 for axis in axes)]
    kept = [axis for axis in axes if axis in "YXC"]
    array = array.transpose([kept.index(axis) for axis in "YXC" if axis in kept])
    array = array[..., 0] if array.ndim == 3 and channel_count(picture) == 1 else array
    return array.view(np.uint8) if picture.dtype.kind == "b" else array


def _eight_bit(palette: np.ndarray) -> np.ndarray:
    """Writers widen an 8-bit palette for TIFF by a factor of 1, 256 or 257."""
    factors = [factor for factor in (1, 257, 256) if not (palette.astype(int) % factor).any()]
    factors = [factor for factor in factors if int(palette.max(initial=0)) // factor < 256]
    refuse_if(not factors, "png", "the low bits of a 16-bit palette; use TIFF")
    return (palette.astype(int) // factors[0]).astype(np.uint8)
