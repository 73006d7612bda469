"""A JP2 file, or a bare JPEG 2000 codestream."""

import numpy as np

from pixfold.formats.cataloguing import label_of
from pixfold.formats.jpeg2000.boxes import Boxes, read_boxes
from pixfold.formats.jpeg2000.markers import Size, read_size
from pixfold.formats.jpeg2000.step import Jpeg2000, Jpeg2000Components
from pixfold.formats.jpeg2000.tiles import components_of
from pixfold.formats.jpeg2000.unpacker import undo
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import SplitContext, Step
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.base import ArrayStep
from pixfold.formats.steps.palette import Entries, Palette, through_colours
from pixfold.formats.steps.weave import Placed, contents, weave
from pixfold.formats.traits import Traits
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array


def split_jpeg2000(data: Buffer, context: SplitContext) -> Step:
    """The samples are the first codestream's, after its colour transform."""
    boxes = read_boxes(data)
    (stream,) = contents(data, [boxes.codestream])
    size = read_size(stream, 0)
    context.admit(size.samples, len(stream))
    step = _as_one(stream, size, boxes, context) if size.is_one_array else _by_component(stream, size, context)
    return weave(data, [Placed(step, [boxes.codestream])])


def _blank(shape: tuple[int, ...], depth: int, signed: bool, context: SplitContext) -> np.ndarray:
    with context.budget.charged():
        return scratch_array(shape, f"<{'i' if signed else 'u'}{1 if depth <= 8 else 2 if depth <= 16 else 4}")


def _image(array: np.ndarray, depth: int, colour: Colour, alpha: Alpha = Alpha.NONE) -> Image:
    maximum = 0 if array.dtype.kind == "i" or depth == 8 * array.itemsize else (1 << depth) - 1
    return Image(Samples(array, "YXC"[: array.ndim]), colour, alpha, maximum)


def _as_one(stream: Buffer, size: Size, boxes: Boxes, context: SplitContext) -> Step:
    palette, backwards, depth = boxes.palette(size), boxes.is_reversed(size), max(size.depths)
    array = _blank(size.shape, depth, size.signs[0], context)
    frame = undo(stream, 0, components_of(array[..., ::-1] if backwards else array))
    picture: ArrayStep
    if palette:
        with context.budget.charged():
            picture = through_colours(array[..., 0], "YX", Entries.RGB, [Palette(palette)])
    else:
        picture = _image(array[..., 0] if size.shape[2] == 1 else array, depth, *boxes.meaning(size))
    context.labels.append(label_of(picture)._replace(traits=boxes.traits))
    return Jpeg2000(Reorder(picture, (0, 1, 2), (2,)) if backwards else picture, (), array.itemsize, (frame,))


def _by_component(stream: Buffer, size: Size, context: SplitContext) -> Step:
    """Each is a picture. No conversion may pass one of them off as the whole."""
    arrays = [_blank(*own, context) for own in zip(size.component_shapes, size.depths, size.signs, strict=True)]
    frame = undo(stream, 0, arrays)
    images = tuple(_image(array, depth, Colour.GREY) for array, depth in zip(arrays, size.depths, strict=True))
    traits = Traits(unwritable="its subsampled or unlike components")
    context.labels += [label_of(image)._replace(traits=lambda: traits) for image in images]
    return Jpeg2000Components(images, frame)
