"""Each layer, each mask and the composite is a picture. Transparency is a layer's last channel."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from pixfold.formats import embedded
from pixfold.formats.labels import Label
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.psd.layout import MASK, REAL_MASK, TRANSPARENCY, Document, Layer, read_document
from pixfold.formats.psd.rows import packed_rows
from pixfold.formats.recipe import NotModelledError, Shared, Splice, SplitContext, Step
from pixfold.formats.sites import Site, split_sites
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.base import Flow, SizedStep, bands, slabs
from pixfold.formats.steps.channels import Channel, ChannelRows, SharedImage
from pixfold.formats.steps.differences import Differences, Predictor
from pixfold.formats.steps.palette import Entries, Palette, through_colours
from pixfold.formats.steps.raster import Geometry, Layout, Raster
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.formats.traits import Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

_RAW, _RUN_LENGTH, _ZIP, _PREDICTED_ZIP = range(4)
_BITMAP, _GREY, _INDEXED, _RGB = range(4)
# The others are not as TIFF or PNG mean them: in Photoshop's CMYK, zero is full ink.
_COLOURS = {_BITMAP: (Colour.INVERTED_GREY, 1), _GREY: (Colour.GREY, 1), _RGB: (Colour.RGB, 3)}
_DTYPES = {1: "u1", 8: "u1", 16: ">u2", 32: ">f4"}
_MASK_NAMES = {MASK: "mask", REAL_MASK: "pixel mask"}


def split_psd(data: Buffer, context: SplitContext) -> Step:
    """A layer that cannot be modelled stays plain, and the others are not affected."""
    document = read_document(data)
    if document.depth not in _DTYPES or min(document.channels, document.height, document.width) <= 0:
        raise NotModelledError("the header is not valid")
    sites = [site for layer in document.layers for site in _sites_of(data, document, layer)]
    if document.layers_fault:
        sites.append(Site(Label(name="layers"), [], functools.partial(_refuse, document.layers_fault)))
    label = Label(name="composite", main=True, traits=lambda: Traits(profile=document.profile))
    sites.append(Site(label, [document.composite], functools.partial(_split_composite, data, document)))
    placed, missed = split_sites(data, sites, context)
    context.notes += missed.values()
    return weave(data, placed)


def _refuse(reason: str, _: SplitContext) -> NoReturn:
    raise NotModelledError(reason)


def _sites_of(data: Buffer, document: Document, layer: Layer) -> Iterator[Site]:
    present = {number: channel for number, channel in layer.channels.items() if min(channel[0]) > 0}
    colours = sorted((number for number in present if number >= TRANSPARENCY), key=lambda number: number % (1 << 16))
    colour, own = _COLOURS.get(document.mode, (Colour.OTHER, 0))
    colour = colour if [number for number in colours if number >= 0] == list(range(own)) else Colour.OTHER
    masks = [number for number in _MASK_NAMES if number in present]
    traits = Traits(unwritable="its mask") if masks else Traits(profile=document.profile)
    pictures = [(Label(name=layer.name, traits=lambda: traits), colours, colour)] if colours else []
    pictures += [(Label(name=f"{layer.name}/{_MASK_NAMES[number]}"), [number], Colour.GREY) for number in masks]
    for label, numbers, colour in pictures:
        spans, alpha = [present[number][1] for number in numbers], Alpha(TRANSPARENCY in numbers[1:])
        split = functools.partial(_split_layer, data, document, present[numbers[0]][0], spans, colour, alpha)
        yield Site(label, spans, split)


def _split_layer(
    data: Buffer,
    document: Document,
    sides: tuple[int, int],
    spans: list[Span],
    colour: Colour,
    alpha: Alpha,
    context: SplitContext,
) -> Placed:
    """Each channel has a compression of its own."""
    if document.depth < 8:
        raise NotModelledError("layers of one bit are not modelled")
    part = Shared(_room(document, sides, len(spans), sum(span.length for span in spans), context))

    def source(number: int, flow: Flow) -> SizedStep:
        (rows := ChannelRows((Channel(part, number),), *sides)).read(flow)
        return rows

    coded = sorted(zip(spans, range(len(spans)), strict=True))
    placed = [_split_rows(data, document, span, sides, functools.partial(source, number)) for span, number in coded]
    steps = SharedImage(part, colour, alpha), *(item.step for item in placed)
    return Placed(Splice(steps), [span for item in placed for span in item.spans])


def _split_composite(data: Buffer, document: Document, context: SplitContext) -> Placed:
    """All the rows of one channel, and then those of the next, are coded as one."""
    sides, channels = (document.height, document.width), document.channels
    samples = _room(document, sides, channels, document.composite.length * (8 if document.depth < 8 else 1), context)
    array, (colour, own) = samples.array, _COLOURS.get(document.mode, (Colour.OTHER, 0))
    order = (2, 0, 1) if channels > 1 else (0, 1)

    def source(flow: Flow) -> SizedStep:
        planes = array.transpose(order)
        if document.depth < 8:
            layout = Layout(False, bits=1)
            padding = Geometry(layout, planes.shape, array.dtype).read(flow, planes)
            return Raster(Reorder(Image(samples, colour, maximum=1), order), layout, padding)
        for slab in slabs(planes.shape, array.itemsize, array):
            planes[slab] = flow.take(planes[slab].nbytes).view(array.dtype).reshape(planes[slab].shape)
        if (document.mode, document.depth, channels, len(document.palette)) == (_INDEXED, 8, 1, 768):
            entries, index = (
                np.frombuffer(document.palette, np.uint8).reshape(3, -1).T.tobytes(),
                document.transparent_index,
            )
            with context.budget.charged():
                return through_colours(
                    array,
                    "YX",
                    Entries.RGB,
                    [Palette(entries, b"" if index is None else b"\xff" * min(index, 256) + b"\0")],
                )
        alpha = Alpha(document.merged_alpha and channels > own > 0)
        return Reorder(Image(samples, colour if channels >= own else Colour.OTHER, alpha), order)

    return _split_rows(data, document, document.composite, (channels * sides[0], sides[1]), source)


def _room(
    document: Document, sides: tuple[int, int], channels: int, stored_bytes: int, context: SplitContext
) -> Samples:
    shape = sides + (channels,) * (channels > 1)
    context.admit(math.prod(shape), stored_bytes)
    with context.budget.charged():
        return Samples(scratch_array(shape, _DTYPES[document.depth]), "YXC"[: len(shape)])


def _split_rows(
    data: Buffer, document: Document, span: Span, sides: tuple[int, int], source: Callable[[Flow], SizedStep]
) -> Placed:
    """The rows at `span`, after the number of their compression. `source` makes the step for their plain bytes."""
    (rows, columns), stored = sides, next(contents(data, [span]))
    method, row_bytes = int.from_bytes(stored[:2], "big"), -(-columns * document.depth // 8)
    span, size = Span(span.offset + 2, span.length - 2), rows * row_bytes
    if method == _RAW and span.length >= size:
        return Placed(source(Flow([stored[2 : 2 + size]])), [Span(span.offset, size)])
    if method == _RUN_LENGTH:
        span, code = packed_rows(data, span, rows, row_bytes, document.large), embedded.PACKBITS
    elif method == _ZIP or (method == _PREDICTED_ZIP and document.depth >= 8):
        code = embedded.DEFLATE
    else:
        raise NotModelledError("a channel is cut short, or its compression is unknown")
    assert code.unpacker
    unpacker = code.unpacker(embedded.Plan(columns, row_bytes))
    flow = Flow([unpacker.unpack(next(contents(data, [span])), size).data])
    if method != _PREDICTED_ZIP:
        return Placed(unpacker.step(source(flow), ()), [span])
    predictor = Predictor(columns, 1, document.depth // 8, True, document.depth == 32)
    sums = Flow(predictor.undo(flow.take(count * row_bytes)).data for _, count in bands(rows, row_bytes))
    return Placed(unpacker.step(Differences(source(sums), predictor), ()), [span])
