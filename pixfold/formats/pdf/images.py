"""A PDF's images of samples: what their dictionaries say, and their rows with or without a predictor."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError, LimitError
from pixfold.formats import embedded
from pixfold.formats.pdf.document import Document, Filter, Stream
from pixfold.formats.picture import Colour, Picture
from pixfold.formats.recipe import NotModelledError, SplitContext, Step
from pixfold.formats.steps.arrays import Image
from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, bands
from pixfold.formats.steps.differences import Differences, Predictor
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.inverted import with_paper_as_ones
from pixfold.formats.steps.palette import ENTRIES, Entries, Palette, through_colours
from pixfold.formats.steps.raster import Geometry, Layout, Raster
from pixfold.formats.steps.recast import Recast
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import scratch_array

CODES = {"LZWDecode": embedded.LZW, "RunLengthDecode": embedded.PACKBITS, "CCITTFaxDecode": embedded.FAX}
_SPACES = {
    **dict.fromkeys(("DeviceGray", "CalGray", "G"), (1, Colour.GREY)),
    **dict.fromkeys(("DeviceRGB", "CalRGB", "RGB"), (3, Colour.RGB)),
    **dict.fromkeys(("DeviceCMYK", "CMYK"), (4, Colour.CMYK)),
    **{"Lab": (3, Colour.OTHER), "Separation": (1, Colour.INVERTED_GREY)},
}
_BY_CHANNELS = {1: Colour.GREY, 3: Colour.RGB, 4: Colour.CMYK}
_OPPOSITES = {Colour.GREY: Colour.INVERTED_GREY, Colour.INVERTED_GREY: Colour.GREY}
_NO_PREDICTOR, _TIFF_PREDICTOR, _PNG_PREDICTORS = 1, 2, range(10, 16)
_MAX_CHANNELS, _FAX_COLUMNS = 32, 1728


class Look(NamedTuple):
    """An image's size and colours, and how its rows are coded."""

    rows: int
    columns: int
    bits: int
    channels: int
    colour: Colour
    palette: bytes = b""  # Red, green and blue.
    predictor: int = _NO_PREDICTOR
    key: tuple[int, ...] = ()  # The lowest and the highest transparent sample of each channel.
    predicted: "Look | None" = None  # The predictor's rows, where they are not the image's.

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, self.columns) + (self.channels,) * (self.channels > 1)

    @property
    def row_bytes(self) -> int:
        return -(-self.columns * self.channels * self.bits // 8)

    @property
    def size(self) -> int:
        """The bytes of all rows, each with the number of its filter if they have one."""
        if self.predicted:
            return self.predicted.size
        return self.rows * (self.row_bytes + (self.predictor in _PNG_PREDICTORS))

    def inverted(self) -> "Look":
        """The look of samples that run the other way."""
        palette = np.frombuffer(self.palette, np.uint8).reshape(-1, 3)[::-1].tobytes()
        return self._replace(colour=_OPPOSITES.get(self.colour, Colour.OTHER), palette=palette)


def pixels_of(document: Document, stream: Stream) -> int:
    """The size of an image. Any other stream has none."""
    return math.prod(max(0, document.get(stream.entries, side, 0)) for side in ("Width", "Height"))


def look_of(document: Document, stream: Stream, last: Filter | None) -> Look:
    """What an image's dictionary, and the settings of its innermost filter, say of it."""
    entries, settings = stream.entries, last.settings if last else {}
    rows, columns = (document.get(entries, side, 0) for side in ("Height", "Width"))
    if document.get(entries, "ImageMask", False):
        look = Look(rows, columns, 1, 1, Colour.GREY)
    else:
        bits = document.get(entries, "BitsPerComponent", 1)
        look = Look(rows, columns, bits, *_colours(document, entries, bits))
    ranges = [document.resolved(end) for end in document.get(entries, "Decode", [])[:2]]
    look = look.inverted() if ranges in ([1, 0], [2 ** min(look.bits, 16) - 1, 0]) else look
    if last and CODES.get(last.name) is embedded.FAX:
        if (look.bits, look.channels) != (1, 1):
            raise NotModelledError("CCITT compression is not modelled for more than a bit a pixel")
        look = look._replace(columns=document.get(settings, "Columns", _FAX_COLUMNS))
        look = look if document.get(settings, "BlackIs1", False) else look.inverted()  # Our samples have black as 1.
    elif (predictor := document.get(settings, "Predictor", _NO_PREDICTOR)) != _NO_PREDICTOR:
        look = _with_predictor(document, look, settings, predictor)
    if look.bits not in (1, 2, 4, 8, 16) or look.columns <= 0 or not 0 < look.channels <= _MAX_CHANNELS:
        raise NotModelledError("an image's size or depth is not valid")
    key = colour_key(document, entries)
    fits = len(key) == 2 * look.channels and all(0 <= end < 1 << look.bits for end in key)
    single = key[::2] == key[1::2] and look.colour in (Colour.GREY, Colour.RGB)
    is_fax = last and CODES.get(last.name) is embedded.FAX  # Our samples of a fax need not be the file's.
    return look._replace(key=key) if fits and (single or look.palette) and not is_fax else look


def colour_key(document: Document, entries: dict[str, Any]) -> tuple[int, ...]:
    """The ranges of samples that an image's /Mask makes transparent."""
    ends = map(document.resolved, document.get(entries, "Mask", [])[: 2 * _MAX_CHANNELS])
    return tuple(end if isinstance(end, int) else -1 for end in ends)


def colour_space(document: Document, entries: dict[str, Any]) -> list[Any]:
    """Its name, and then three parameters or None."""
    space = document.resolved(entries.get("ColorSpace"))
    items = [document.resolved(item) for item in space[:4]] if isinstance(space, list) else [space]
    return items + [None] * (4 - len(items))


def _with_predictor(document: Document, look: Look, settings: dict[str, Any], predictor: int) -> Look:
    defaults = {"Columns": 1, "BitsPerComponent": 8, "Colors": 1}
    columns, bits, channels = (document.get(settings, key, value) for key, value in defaults.items())
    if predictor not in _PNG_PREDICTORS and (predictor != _TIFF_PREDICTOR or bits not in (8, 16)):
        raise NotModelledError(f"predictor {predictor} is not modelled for these samples")
    own = Look(0, columns, bits, channels, Colour.OTHER, predictor=predictor)
    steps = [-(-item.bits * item.channels // 8) for item in (look, own)]  # How far to the left a filter looks.
    if own.row_bytes == look.row_bytes and steps[0] == steps[1] and (predictor != _TIFF_PREDICTOR or bits == look.bits):
        return look._replace(predictor=predictor)
    if min(columns, bits, channels) <= 0 or look.size % own.row_bytes or own.row_bytes % steps[1] or bits > 16:
        raise NotModelledError("an image's predictor does not fit its rows")
    return look._replace(predicted=own._replace(rows=look.size // own.row_bytes))


def _colours(document: Document, entries: dict[str, Any], bits: int) -> tuple[int, Colour, bytes]:
    """The channels, their meaning, and any palette that can be read."""
    match colour_space(document, entries):
        case [str(name), *_] if name in _SPACES:
            return *_SPACES[name], b""
        case ["ICCBased", Stream(entries), *_]:
            channels = document.get(entries, "N", 0)
            return channels, _BY_CHANNELS.get(channels, Colour.OTHER), b""
        case ["DeviceN", list(inks), *_]:
            return len(inks), Colour.OTHER, b""
        case ["Indexed" | "I", base, highest, bytes() | Stream() as lookup] if 0 < bits <= 8:
            channels, colour, _ = _colours(document, {"ColorSpace": base}, 0)
            if colour not in (Colour.GREY, Colour.RGB) or not isinstance(highest, int) or highest < 0:
                return 1, Colour.OTHER, b""
            stated, size = channels * min(highest + 1, ENTRIES), channels << bits
            table = lookup if isinstance(lookup, bytes) else _table(document, lookup, stated)
            if len(table) < channels:
                return 1, Colour.OTHER, b""
            colours = np.frombuffer(table[:size].ljust(size, b"\0"), np.uint8)
            return 1, Colour.OTHER, colours.repeat(3 // channels).tobytes()
    raise NotModelledError("an image's colour space is not known")


def _table(document: Document, stream: Stream, size: int) -> bytes:
    """A palette of this many bytes, read as if it were one row of an image. Nothing, if that fails."""
    try:
        *outer, last = document.filters(stream) or [Filter("", {})]
        look, predictor = Look(1, size, 8, 1, Colour.GREY), document.get(last.settings, "Predictor", _NO_PREDICTOR)
        if last.name not in CODES and predictor == _NO_PREDICTOR:
            return document.contents(stream)
        look = look if predictor == _NO_PREDICTOR else _with_predictor(document, look, last.settings, predictor)
        if last.name in CODES:
            step = split_coded(document.contents(stream, outer), SplitContext(), look, document, last)
        else:
            step = split_rows(document.contents(stream, [*outer, Filter(last.name, {})]), SplitContext(), look)
    except (NotModelledError, LimitError, DamagedFileError):
        return b""
    picture = next(step.pictures())
    return picture.array.tobytes() if isinstance(picture, Picture) else b""


def split_rows(data: Buffer, context: SplitContext, look: Look) -> Step:
    """The recipe of an image's bytes once no filter is left."""
    span = Span(0, look.size)
    (rows,) = contents(data, [span])
    context.admit(math.prod(look.shape), look.size)
    return weave(data, [Placed(_rows(rows, look, context), [span])])


def split_coded(stream: Buffer, context: SplitContext, look: Look, document: Document, code: Filter) -> Step:
    """The recipe of an image in one of the CODES, whose streams do not say how much they hold."""
    settings, fax = code.settings, CODES[code.name] is embedded.FAX
    if not document.get(settings, "EarlyChange", 1):
        raise NotModelledError("LZW whose codes do not grow early is not modelled")
    # A fax unpacks to bytes of eight pixels, or else a blank page would pass the limit on expansion.
    context.admit(math.prod(look.shape), len(stream) * (8 if fax else 1))
    k, alignment = document.get(settings, "K", 0), 8 if document.get(settings, "EncodedByteAlign", False) else 1
    ends_of_line = len(stream) > 1 and stream[0] == 0 and stream[1] < 0x20  # They may be there whatever is stated.
    options = embedded.FaxOptions(2 if k < 0 else min(k, 1), ends_of_line, alignment)
    make = CODES[code.name].unpacker
    assert make
    unpacker = make(embedded.Plan(look.columns, (look.predicted or look).row_bytes, fax=options))
    return unpacker.step(_rows(unpacker.unpack(stream, look.size).data, look, context), ())


def _rows(data: Buffer, look: Look, context: SplitContext) -> SizedStep:
    if own := look.predicted:
        step = -(-own.bits * own.channels // 8)
        if own.predictor in _PNG_PREDICTORS:  # Its filters work on bytes.
            own = own._replace(columns=own.row_bytes // step, bits=8, channels=step)
        return _unpredicted(data, own, context, lambda rows: _plain_rows(rows, look, own, context))
    return _unpredicted(data, look, context, lambda rows: _raster(rows, look, context))


def _grid(look: Look) -> Geometry:
    return Geometry(Layout(look.channels > 1, look.bits % 8), look.shape, np.dtype(">u2" if look.bits > 8 else "u1"))


def _unpredicted(data: Buffer, look: Look, context: SplitContext, raster: Callable[[Flow], Raster]) -> SizedStep:
    """`raster` makes the step for the rows once the predictor is undone."""
    grid, flow = _grid(look), Flow([data])
    if look.predictor == _TIFF_PREDICTOR:
        predictor = Predictor(look.columns, look.channels, grid.dtype.itemsize, True, False)
        sums = (predictor.undo(flow.take(rows * look.row_bytes)).data for _, rows in bands(look.rows, look.row_bytes))
        return Differences(raster(Flow(sums)), predictor)
    if look.predictor in _PNG_PREDICTORS:
        from pixfold.formats.steps.row_filter import Unfilterer

        unfilterer = Unfilterer()
        return unfilterer.step(raster(Flow(unfilterer.rows(grid, flow))))
    if grid.layout.bits:
        return raster(flow)
    return _picture(array_at(data, [Span(0, len(data))], look.shape, grid.dtype), look, context)


def _raster(rows: Flow, look: Look, context: SplitContext) -> Raster:
    grid = _grid(look)
    with context.budget.charged():
        array = scratch_array(look.shape, grid.dtype)
    padding = grid.read(rows, array)
    return Raster(_picture(array, look, context), grid.layout, padding)


def _plain_rows(rows: Flow, look: Look, predicted: Look, context: SplitContext) -> Raster:
    """An image's bytes, cut into the rows of a predictor that has others than the image."""
    shape = predicted.rows, predicted.columns, predicted.row_bytes // predicted.columns
    return Raster(Recast(_raster(rows, look, context), shape), Layout(True))


def _picture(array: np.ndarray, look: Look, context: SplitContext) -> ArrayStep:
    axes = "YXC"[: array.ndim]
    if look.palette:
        opacity = b"\xff" * look.key[0] + bytes(max(0, look.key[1] + 1 - look.key[0])) if look.key else b""
        with context.budget.charged():
            return through_colours(array, axes, Entries.RGB, [Palette(look.palette, opacity)])
    image = Image(
        Samples(array, axes),
        look.colour,
        maximum=(1 << look.bits) - 1 if look.bits < 8 else 0,
        transparent=look.key[::2],
    )
    return with_paper_as_ones(image) if look.bits == 1 else image
