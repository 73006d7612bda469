"""A JP2 file, or a bare JPEG 2000 codestream."""

import math

from pixfold.formats.cataloguing import label_of
from pixfold.formats.jpeg2000.boxes import read_boxes
from pixfold.formats.jpeg2000.markers import read_size
from pixfold.formats.jpeg2000.tiles import item_type
from pixfold.formats.jpeg2000.unpacker import Jpeg2000Unpacker
from pixfold.formats.recipe import SplitContext, Step
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.weave import Placed, contents, weave
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array


def split_jpeg2000(data: Buffer, context: SplitContext) -> Step:
    """The samples are the first codestream's, after its colour transform."""
    boxes = read_boxes(data)
    (stream,) = contents(data, [boxes.codestream])
    size = read_size(stream, 0)
    (_, columns, channels), depth = size.shape, max(size.depths)
    dtype = item_type(size, 1 if depth <= 8 else 2 if depth <= 16 else 4)
    context.admit(math.prod(size.shape), len(stream))
    with context.budget.charged():
        array = scratch_array(size.shape, dtype)
    unpacker = Jpeg2000Unpacker(columns, dtype.itemsize)
    unpacker.fill(stream, array)
    samples = Samples(array[..., 0], "YX") if channels == 1 else Samples(array, "YXC")
    maximum = 0 if size.signed or depth == 8 * dtype.itemsize else (1 << depth) - 1
    step = unpacker.step(Image(samples, *boxes.meaning(size), maximum), ())
    context.labels.append(label_of(step)._replace(traits=boxes.traits))
    return weave(data, [Placed(step, [boxes.codestream])])
