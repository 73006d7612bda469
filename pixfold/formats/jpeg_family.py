"""A file that starts as a JPEG does: DCT-coded, lossless or JPEG-LS."""

import functools
import math

import numpy as np

from pixfold.errors import LimitError
from pixfold.formats.cataloguing import label_of
from pixfold.formats.codes.markers import LOSSLESS_FRAME, LS_FRAME, FrameHeader, ScanUnpacker, frame_header
from pixfold.formats.exif import jpeg_traits
from pixfold.formats.labels import Label
from pixfold.formats.picture import Colour
from pixfold.formats.previews import previews
from pixfold.formats.recipe import NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.weave import Placed, weave
from pixfold.parts import Buffer, Samples


def split_any_jpeg(data: Buffer, context: SplitContext) -> Step:
    """The picture comes before its thumbnails, even if it is only kept."""
    header, own = frame_header(data), SplitContext(context.limits)
    if header is None or header.marker not in (LOSSLESS_FRAME, LS_FRAME):
        from pixfold.formats.jpeg.split import split_jpeg

        step = split_jpeg(data, own)
        context.notes += [note for note in own.notes if note not in context.notes]
        if step.entries() is None:
            context.labels.append(Label(reason=own.notes[0]))
        return step
    placed = []
    try:
        placed.append(_split_lossless(data, header, context))
        context.labels.append(label_of(placed[0].step)._replace(traits=functools.partial(jpeg_traits, data)))
    except (NotModelledError, LimitError) as error:
        context.notes.append(str(error))
        context.labels.append(Label(reason=str(error)))
    return weave(data, [*placed, *previews(data, placed[0].spans if placed else [], context)])


def _split_lossless(data: Buffer, header: FrameHeader, context: SplitContext) -> Placed:
    dtype, channels = np.dtype("<u2" if header.precision > 8 else "u1"), len(header.ids)
    context.admit(math.prod(header.shape), len(data))
    unpacker = ScanUnpacker(header.marker, dtype.itemsize)
    array = unpacker.read(data, math.prod(header.shape) * dtype.itemsize).view(dtype).reshape(header.shape)
    if not unpacker.spans:
        raise NotModelledError("the JPEG, because it has no scan data")
    samples = Samples(array[..., 0], "YX") if channels == 1 else Samples(array, "YXC")
    three = Colour.YCBCR if header.jfif and header.marker == LOSSLESS_FRAME else Colour.RGB
    maximum = (1 << header.precision) - 1 if header.precision % 8 else 0
    image = Image(samples, {1: Colour.GREY, 3: three}.get(channels, Colour.UNKNOWN), maximum=maximum)
    return Placed(unpacker.scans_step(image, ()), unpacker.spans)
