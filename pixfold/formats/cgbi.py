"""Apple's variant of PNG: a CgBI chunk comes first, the deflate stream is bare, and pixels are premultiplied BGRA."""

import functools
import math

import numpy as np

from pixfold.formats import png
from pixfold.formats.cataloguing import label_of
from pixfold.formats.nested import deflated, find_stream, unpacked
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.png_traits import png_traits
from pixfold.formats.recipe import NotModelledError, Plain, SplitContext, Step
from pixfold.formats.steps.arrays import Fields, Image, Reorder
from pixfold.formats.steps.base import Flow, slabs
from pixfold.formats.steps.png_chunks import SIGNATURE, Ihdr, PngChunks, PngFrame
from pixfold.formats.steps.raster import Geometry, Raster
from pixfold.formats.steps.row_filter import Unfilterer, filtered_size
from pixfold.formats.steps.streams import Streams
from pixfold.formats.steps.weave import Run, Weave
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_MARK_BYTES = 16  # The whole CgBI chunk.
_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)  # Of R, G, B and A in a little-endian word.


def split_cgbi(data: Buffer, context: SplitContext) -> Step:
    """The picture is in RGB order, and stays premultiplied."""
    view = memoryview(data)
    chunks, wrong_checks, end = png.read_chunks(view[_MARK_BYTES:])
    header, ended = png.read_header(chunks), chunks[-1] == (b"IEND", b"")
    streams, after = png.gather_streams(header, chunks[1 : len(chunks) - ended])
    if header.depth != 8 or header.colour_type not in (png.RGB, png.RGB_ALPHA) or len(streams) > 1:
        raise NotModelledError("Apple's variant of PNG is modelled only as one picture of 8-bit colour")
    source = _split_rows(header, Flow(streams[0].pieces).take(streams[0].length).data, context)
    context.labels.append(label_of(source)._replace(traits=functools.partial(png_traits, chunks)))
    frame = PngFrame(tuple(streams[0].before), 0, None, png.chunk_lengths(streams[0]))
    rest = PngChunks(header, (source,), (frame,), tuple(after), ended, tuple(wrong_checks))
    mark = Plain(view[len(SIGNATURE) :][:_MARK_BYTES])
    recipe = Weave(rest, (mark,), (Run(len(SIGNATURE), 0, _MARK_BYTES, 1),))
    return png.followed_by(recipe, view[_MARK_BYTES + end :])


def _split_rows(header: Ihdr, stream: Buffer, context: SplitContext) -> Streams:
    shape, layout = (header.height, header.width, png.CHANNELS[header.colour_type]), png.layout_of(header)
    if not all(shape):
        raise NotModelledError("the picture has no valid size")
    context.admit(math.prod(shape), len(stream))
    grid, unfilterer, found = Geometry(layout, shape, np.dtype("u1")), Unfilterer(), find_stream(stream, 0, context)
    if (found.size, found.span.length) != (filtered_size(grid), len(stream)):
        raise NotModelledError("a deflate stream does not hold its picture")
    with context.budget.charged():
        array = scratch_array(shape, np.uint8)
    grid.read(Flow(unfilterer.rows(grid, Flow([unpacked(stream, [found], context)]))), array)
    for slab in slabs(shape[:2], shape[2], array):
        array[slab][..., :3] = array[slab][..., 2::-1].copy()
    if header.colour_type == png.RGB:
        raster = Raster(Reorder(Image(Samples(array, "YXC"), Colour.RGB), (0, 1, 2), (2,)), layout)
    else:
        image = Image(Samples(array, "YXC"), Colour.RGB, Alpha.PREMULTIPLIED)
        raster = Raster(Fields(image, 4, False, _MASKS), layout._replace(interleaved=False))
    step = deflated(stream, [found], unfilterer.step(raster), context).step
    assert isinstance(step, Streams)
    return step
