"""YUV4MPEG2 video. Each plane's frames make one stack."""

import re

import numpy as np

from pixfold.formats.cataloguing import label_of
from pixfold.formats.labels import Label
from pixfold.formats.picture import Colour
from pixfold.formats.recipe import NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.weave import Placed, Span, weave
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import release_pages

_HEADER = re.compile(rb"YUV4MPEG2 ([^\n]{0,4096})\n")
_FRAME = re.compile(rb"FRAME[^\n]{0,4096}\n")
_SIDE = re.compile(rb"\d{1,9}")
_COLOURS = re.compile(rb"(mono|444alpha|444|422|420|411|440)(?:jpeg|mpeg2|paldv|p?(\d{1,2}))?")
# By how much each plane after the first is smaller: rows, then columns.
_SUBSAMPLING = {
    b"mono": [],
    b"444alpha": [(1, 1)] * 3,
    b"444": [(1, 1)] * 2,
    b"440": [(2, 1)] * 2,
    b"422": [(1, 2)] * 2,
    b"420": [(2, 2)] * 2,
    b"411": [(1, 4)] * 2,
}


def split_y4m(data: Buffer, context: SplitContext) -> Step:
    """A last frame that is cut short stays plain."""
    header = _HEADER.match(data)
    fields = {word[:1]: word[1:] for word in header[1].split()} if header else {}
    if not header or not all(_SIDE.fullmatch(fields.get(side, b"")) and int(fields[side]) for side in (b"H", b"W")):
        raise NotModelledError("the header is not valid")
    colours = _COLOURS.fullmatch(fields.get(b"C", b"420"))
    if not colours or not 8 <= (bits := int(colours[2] or 8)) <= 16:
        raise NotModelledError("its colour space is unknown")
    height, width, dtype = int(fields[b"H"]), int(fields[b"W"]), np.dtype(np.uint8 if bits == 8 else "<u2")
    shapes = [(-(-height // down), -(-width // across)) for down, across in [(1, 1), *_SUBSAMPLING[colours[1]]]]
    sizes = [rows * columns * dtype.itemsize for rows, columns in shapes]

    starts, position = [], header.end()
    while (frame := _FRAME.match(data, position)) and frame.end() + sum(sizes) <= len(data):
        starts.append(frame.end())
        position = frame.end() + sum(sizes)
        if len(starts) % 256 == 0:
            check_pieces(4 * len(starts), "planes")
            release_pages(data)
    if not starts:
        raise NotModelledError("it has no whole frame")
    context.admit(len(starts) * sum(sizes) // dtype.itemsize, len(data))

    placed = []
    for plane, shape in enumerate(shapes):
        spans = [Span(start + sum(sizes[:plane]), sizes[plane]) for start in starts]
        samples = Samples(array_at(data, spans, (len(starts), *shape), dtype), "TYX")
        placed.append(Placed(Image(samples, Colour.GREY, maximum=0 if bits % 8 == 0 else (1 << bits) - 1), spans))
    if position < len(data):
        context.notes.append(f"what follows frame {len(starts)} is not a whole frame")
        context.labels += [*(label_of(item.step) for item in placed), Label(reason=context.notes[-1])]
    return weave(data, placed)
