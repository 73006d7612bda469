"""PFM, the portable float map. Codecs see it top down."""

import math
import re

import numpy as np

from pixfold.formats.cataloguing import label_of
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.weave import Placed, Span, weave
from pixfold.formats.traits import Traits
from pixfold.parts import Buffer, Samples

_HEADER = re.compile(rb"P([Ff])\s++(\d{1,9})\s++(\d{1,9})\s++([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)(\r\n|\s)")


def split_pfm(data: Buffer, context: SplitContext) -> Step:
    """The sign of the header's last number gives the byte order."""
    if not (header := _HEADER.match(data)) or not (int(header[2]) and int(header[3]) and (scale := float(header[4]))):
        raise NotModelledError("the header is not valid")
    shape = (int(header[3]), int(header[2])) + (3,) * (header[1] == b"F")
    size, dtype = 4 * math.prod(shape), np.dtype("<f4" if scale < 0 else ">f4")
    # A line feed after a carriage return may be the first byte of a sample. Only the file's length can tell.
    span = Span(header.end() if header.end() + size <= len(data) else header.start(5) + 1, size)
    if span.offset < header.end() and b"\r\n" in header[0][:-2]:
        raise NotModelledError("the file ends before its samples do")
    array = array_at(data, [span], shape, dtype)
    context.admit(array.size, size)
    image = Image(Samples(array[::-1], "YXC"[: len(shape)]), Colour.RGB if len(shape) == 3 else Colour.GREY)
    traits = Traits(unwritable="its scale, on whose meaning readers differ" * (abs(scale) != 1))
    context.labels.append(label_of(image)._replace(traits=lambda: traits))
    return weave(data, [Placed(Reorder(image, tuple(range(len(shape))), (0,)), [span])])
