"""GIF. Frames of one size make a stack, each with its own palette."""

import functools
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.errors import LimitError
from pixfold.formats.animation import PATCHES, Shown
from pixfold.formats.cataloguing import label_of, runs_of
from pixfold.formats.labels import Label
from pixfold.formats.recipe import NoPictureError, NotModelledError, SplitContext, Step, check_pieces
from pixfold.formats.steps.base import Flow
from pixfold.formats.steps.lzw import LzwUnpacker
from pixfold.formats.steps.palette import Entries, Palette, through_colours
from pixfold.formats.steps.raster import Cut, Geometry, Layout, Raster
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.formats.traits import Traits
from pixfold.parts import Buffer
from pixfold.system.scratch import scratch_array

_EXTENSION, _IMAGE, _GRAPHIC_CONTROL = 0x21, 0x2C, 0xF9
_SCREEN_BYTES, _TO_BACKGROUND = 13, 2


class _Frame(NamedTuple):
    height: int
    width: int
    interlaced: bool
    palette: Palette
    code_size: int
    spans: list[Span]
    place: tuple[int, int, bool]  # Its top and left, and whether the frame before is left on the canvas.


def split_gif(data: Buffer, context: SplitContext) -> Step:
    """Whatever follows the last whole frame stays plain."""
    groups: dict[tuple[int, int, bool], list[_Frame]] = {}
    in_order, pieces, cut_short = [], 0, []
    try:
        for frame in _read_frames(memoryview(data)):
            groups.setdefault(frame[:3], []).append(frame)
            in_order.append(frame)
            pieces += 1 + len(frame.spans)
            check_pieces(pieces, "blocks")
    except (IndexError, struct.error):
        context.notes.append("the file is cut short")
        cut_short.append(Label(reason=context.notes[-1]))
    placed, labels = {}, {}
    for size, frames in groups.items():
        try:
            step = _split_frames(data, frames, context)
            placed[size] = Placed(step, [span for frame in frames for span in frame.spans])
            labels[size] = label_of(step)
        except (NotModelledError, LimitError) as error:
            context.notes.append(str(error))
            labels[size] = Label(reason=str(error))
    if not groups and not cut_short:
        raise NoPictureError("it holds no picture")
    traits = functools.partial(_traits, in_order)
    context.labels += [*runs_of([labels[frame[:3]]._replace(traits=traits) for frame in in_order]), *cut_short]
    if len(in_order) > 1:
        shown = [Shown(placed[frame[:3]].step, *frame.place) for frame in in_order if frame[:3] in placed]
        context.animations.append(shown)
    return weave(data, list(placed.values()))


def _traits(frames: list[_Frame]) -> Traits:
    boxes = {(frame.height, frame.width, *frame.place[:2]) for frame in frames}
    patched = len(boxes) > 1 or any(frame.palette.opacity and frame.place[2] for frame in frames[1:])
    return Traits(unwritable=PATCHES if patched else "")


def _read_frames(data: memoryview) -> Iterator[_Frame]:
    shared, position = _read_palette(data, _SCREEN_BYTES, data[10])
    opacity, disposal, stays = b"", 0, False
    while position < len(data) and data[position] in (_EXTENSION, _IMAGE):
        if data[position] == _EXTENSION:
            if data[position + 1] == _GRAPHIC_CONTROL and data[position + 2] == 4:
                opacity = b"\xff" * data[position + 6] + b"\0" if data[position + 3] & 1 else b""
                disposal = data[position + 3] >> 2 & 7
            _, position = _read_sub_blocks(data, position + 2)
            continue
        left, top, width, height, flags = struct.unpack_from("<HHHHB", data, position + 1)
        own, position = _read_palette(data, position + 10, flags)
        code_size = data[position]
        spans, position = _read_sub_blocks(data, position + 1)
        if width and height:
            palette = Palette(own or shared, opacity)
            yield _Frame(height, width, bool(flags & 0x40), palette, code_size, spans, (top, left, stays))
        opacity, disposal, stays = b"", 0, disposal != _TO_BACKGROUND


def _read_palette(data: memoryview, position: int, flags: int) -> tuple[bytes, int]:
    size = 6 << (flags & 7) if flags & 0x80 else 0
    return struct.unpack_from(f"{size}s", data, position)[0], position + size


def _read_sub_blocks(data: memoryview, position: int) -> tuple[list[Span], int]:
    spans = []
    while length := data[position]:
        spans.append(Span(position + 1, length))
        position += 1 + length
        check_pieces(len(spans), "blocks")
    return spans, position + 1


def _split_frames(data: Buffer, frames: list[_Frame], context: SplitContext) -> Step:
    first, unpacker = frames[0], LzwUnpacker()
    shape = (len(frames),) * (len(frames) > 1) + (first.height, first.width)
    context.admit(math.prod(shape), sum(span.length for frame in frames for span in frame.spans))
    if not all(2 <= frame.code_size <= 8 for frame in frames):
        raise NotModelledError("a frame's code size is not valid")

    def plain_data() -> Iterator[Buffer]:
        for frame in frames:
            unpacker.code_size = frame.code_size
            yield unpacker.unpack(b"".join(contents(data, frame.spans)), first.height * first.width).data

    indices = scratch_array(shape, np.uint8)
    layout = Layout(False, cut=Cut.GIF_PASSES if first.interlaced else Cut.WHOLE)
    Geometry(layout, shape, indices.dtype).read(Flow(plain_data()), indices)
    with context.budget.charged():
        picture = through_colours(indices, "TYX"[-len(shape) :], Entries.RGB, [frame.palette for frame in frames])
    return unpacker.step(Raster(picture, layout), (first.height * first.width,) * (len(frames) > 1))
