"""Pictures as the pages of a TIFF file."""

import math
from typing import Any, BinaryIO

import numpy as np
import tifffile

from pixfold.formats.converting.applying import (
    OWN_CHANNELS,
    Described,
    channel_count,
    in_order,
    largest,
    refuse_if,
    scaled,
)
from pixfold.formats.exif import ORIENTATION_TAG
from pixfold.formats.picture import Colour, Picture
from pixfold.formats.tiff_blocks import ALPHAS, PHOTOMETRICS
from pixfold.formats.tiff_traits import NODATA_TAG, PROFILE_TAG, SUBFILE_TYPE_TAG
from pixfold.formats.traits import UPRIGHT, Traits

_MAX_SAMPLE_VALUE_TAG = 281
_CLASSIC_TIFF_BYTES = 3 << 30


def for_tiff(picture: Picture, traits: Traits) -> Described:
    """Scaled, and with rows and columns as a page's own axes."""
    refuse_if(traits.colour_chunks, "tiff", "its gamma or its primaries; use PNG")
    axes = picture.axes
    if "Y" in axes and "X" in axes and not axes.endswith(("YX", "YXC")):
        others = [at for at, axis in enumerate(axes) if axis not in "YXC"]
        # Where columns come first, as in NIfTI, the axis that changes slowest comes last.
        others = others[::-1] if axes.index("X") < axes.index("Y") else others
        picture = in_order(picture, others + [axes.index(axis) for axis in "YXC" if axis in axes])
    described = scaled(picture, traits)
    _sample_settings(described.picture)
    return described


def write_tiff(described: list[Described], target: BinaryIO) -> None:
    """Write what `for_tiff` gave, in its order."""
    pictures, settings = [item.picture for item in described], [_settings(*item) for item in described]
    big = sum(math.prod(picture.shape) * picture.dtype.itemsize for picture in pictures) > _CLASSIC_TIFF_BYTES
    with tifffile.TiffWriter(tifffile.FileHandle(target, name="converted.tif"), bigtiff=big) as writer:
        for picture, options in zip(pictures, settings, strict=True):
            array = picture.read()
            if len(picture.palettes) > 1:
                for frame, palette in zip(array, picture.palettes, strict=True):
                    options.update(colormap=_colour_map(palette), metadata=None)
                    writer.write(frame, **options)
                continue
            bilevel = picture.maximum == 1 and "planarconfig" not in options and largest(array) <= 1
            dtype = np.dtype(bool) if bilevel else picture.dtype.newbyteorder("=")
            leading = array.shape[: -3 if "planarconfig" in options else -2]
            pages = (np.ascontiguousarray(array[page], dtype) for page in np.ndindex(leading))
            writer.write(
                np.asarray(array, dtype) if dtype.kind == "b" else pages, shape=array.shape, dtype=dtype, **options
            )


def _settings(picture: Picture, traits: Traits) -> dict[str, Any]:
    """tifffile's arguments."""
    options = _sample_settings(picture)
    tags = [tuple(tag) for tag in traits.tiff_tags if tag.code != SUBFILE_TYPE_TAG]
    tags += [(ORIENTATION_TAG, "H", 1, traits.orientation)] * (traits.orientation != UPRIGHT)
    tags += [(PROFILE_TAG, tifffile.DATATYPE.UNDEFINED, len(traits.profile), traits.profile)] * bool(traits.profile)
    tags += [(NODATA_TAG, "s", 0, repr(traits.nodata))] * (traits.nodata is not None)
    options["extratags"] = [*options.get("extratags", ()), *((*tag, False) for tag in tags)]
    options["subfiletype"] = next((tag.value for tag in traits.tiff_tags if tag.code == SUBFILE_TYPE_TAG), None)
    if resolution := traits.resolution:
        options |= {"resolution": resolution[:2], "resolutionunit": "INCH" if resolution.absolute else "NONE"}
    return options


def _sample_settings(picture: Picture) -> dict[str, Any]:
    dtype, axes, channels, colour = picture.dtype, picture.axes, channel_count(picture), picture.colour
    storable = dtype.kind in "biufc" and dtype.itemsize <= (16 if dtype.kind == "c" else 8)
    refuse_if(not storable, "tiff", f"{dtype.name} samples; use NPY")
    refuse_if(0 in picture.shape or len(picture.shape) < 2, "tiff", f"the shape {picture.shape}; use NPY")
    refuse_if(colour == Colour.OTHER, "tiff", "the colour space; use NPY")
    clear_entries = any((palette[:, 3:] < 255).any() for palette in picture.palettes)
    refuse_if(picture.transparent or clear_entries, "tiff", "the transparency of single colours; use PNG")
    if picture.palettes:
        return {"photometric": "palette", "colormap": _colour_map(picture.palettes[0]), "metadata": {"axes": axes}}

    colour = colour or (Colour.RGB if channels in (3, 4) and dtype.kind != "b" else Colour.GREY)
    stated = picture.colour in OWN_CHANNELS and len(axes) > 2
    interleaved = axes.endswith("C" if stated else "YXC") and dtype.kind != "b"
    if channels == 1 or not (interleaved or (axes.endswith("CYX") and colour in OWN_CHANNELS)):
        colour, channels = Colour.GREY if colour in OWN_CHANNELS else colour, 1
    extra = channels - OWN_CHANNELS.get(colour, 1)
    refuse_if(extra < 0 or extra >> 16, "tiff", f"the meaning of {channels} channels; use NPY")
    options: dict[str, Any] = {"photometric": {meaning: tag for tag, meaning in PHOTOMETRICS.items()}[colour]}
    if channels > 1:
        alpha = {meaning: tag for tag, meaning in ALPHAS.items()}.get(picture.alpha, 0)
        options |= {
            "planarconfig": "contig" if interleaved else "separate",
            "extrasamples": [alpha, *[0] * extra][:extra],
        }
        axes = axes.replace("C", "S")
    if colour == Colour.YCBCR:
        options["subsampling"] = 1, 1
    if 1 < picture.maximum <= 0xFFFF:
        options["extratags"] = [(_MAX_SAMPLE_VALUE_TAG, "H", channels, (picture.maximum,) * channels, False)]
    return options | {"metadata": {"axes": axes}}


def _colour_map(palette: np.ndarray) -> np.ndarray:
    table = np.zeros((3, 256), np.uint16)
    table[:, : len(palette)] = palette[:, :3].T.astype(np.uint16) * (257 if palette.dtype == np.uint8 else 1)
    return table
