"""One stack of a TIFF file's pages: from its strips or tiles to its samples."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pixfold.formats import embedded
from pixfold.formats.canon import split_sensor
from pixfold.formats.codes.markers import frame_header
from pixfold.formats.embedded import Code, FaxOptions, Plan
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import NotModelledError, SplitContext
from pixfold.formats.steps.arrays import Image, Reorder
from pixfold.formats.steps.base import ArrayStep, Flow, SizedStep, bands
from pixfold.formats.steps.complex_pairs import ComplexPairs
from pixfold.formats.steps.differences import Differences, Predictor
from pixfold.formats.steps.in_place import array_at
from pixfold.formats.steps.inverted import with_paper_as_ones
from pixfold.formats.steps.palette import Entries, Palette, through_colours
from pixfold.formats.steps.raster import Cut, Geometry, Layout, Raster
from pixfold.formats.steps.recast import Recast
from pixfold.formats.steps.scattered import Scattered, is_sparse
from pixfold.formats.steps.streams import shortest_cycle
from pixfold.formats.steps.trimmed import TrimmedGeometry, TrimmedRaster
from pixfold.formats.steps.weave import Placed, Span, contents
from pixfold.formats.tiff_old_jpeg import split_scans
from pixfold.formats.tiff_pages import OLD_JPEG, SENSOR_PHOTOMETRICS, Camera, Page
from pixfold.formats.tiff_stacks import Stack
from pixfold.parts import Buffer, Samples
from pixfold.system.scratch import release_pages, scratch_array

_HUFFMAN, _GROUP_3, _GROUP_4, _HUFFMAN_WORDS = 2, 3, 4, 32771
_TWO_DIMENSIONAL, _FILLED = 1, 4  # Among the options of Group 3.
_CODES = {
    **{1: embedded.UNCOMPRESSED, 5: embedded.LZW, 32773: embedded.PACKBITS},
    **dict.fromkeys((8, 32946), embedded.DEFLATE),
    **dict.fromkeys((7, 34892), embedded.DCT),
    **dict.fromkeys((_HUFFMAN, _GROUP_3, _GROUP_4, _HUFFMAN_WORDS), embedded.FAX),
    **dict.fromkeys((33003, 33004, 33005, 34712), embedded.JPEG_2000),
}
# Only in these does a stream show that it holds no more than a narrow tile, and is not a wide one.
_EXACT_CODES = embedded.UNCOMPRESSED, embedded.DEFLATE
_MISLABELLED = Code()  # Some CR2 files mark an uncompressed thumbnail as old-style JPEG.
_OTHER_COMPRESSIONS = {
    **{34887: "LERC", 34925: "LZMA", 50000: "Zstandard", 50001: "WebP"},
    **dict.fromkeys((50002, 52546), "JPEG XL"),
    **{32767: "Sony's", 34713: "Nikon's", 65535: "Pentax's"},
}
_NO_PREDICTOR = 1
# How many pixels to the left each predictor looks, and whether it is for floats. DNG adds the last four.
_PREDICTORS = {2: (1, False), 3: (1, True), 34892: (2, False), 34893: (4, False), 34894: (2, True), 34895: (4, True)}
PHOTOMETRICS = {0: Colour.INVERTED_GREY, 1: Colour.GREY, 2: Colour.RGB, 5: Colour.CMYK, 6: Colour.YCBCR}
ALPHAS = {1: Alpha.PREMULTIPLIED, 2: Alpha.STRAIGHT}
_RGB, _PALETTE = 2, 3


class _Quirks(NamedTuple):
    """How a stack's part departs from its blocks as they lie."""

    quads: bool
    view: Callable[[Image], ArrayStep] | None  # Makes the picture, if that is not the part itself.
    narrow: bool | None = None  # None for whole tiles. Otherwise they end at the bottom and, if true, at the right.


def is_cr2(data: Buffer) -> bool:
    """Canon marks its raws after TIFF's header."""
    return data[8:11] == b"CR\2"


def code_of(data: Buffer, stack: Stack) -> Code | None:
    """None if its compression is not modelled."""
    page, code = stack.page, _CODES.get(stack.page.compression)
    if code is not embedded.DCT and page.compression != OLD_JPEG:
        return code
    streams = [memoryview(data)[span.offset : span.end] for span in stack.spans if span.length]
    found = embedded.jpeg_code(streams)
    if code or (streams and found is embedded.DCT and all(map(frame_header, streams))):
        return found
    if len(stack.spans) != 1 or not is_cr2(data):
        return None
    uncompressed = page.bits == 8 and stack.spans[0].length == math.prod(page[:5])
    return found if found is embedded.LOSSLESS_JPEG else _MISLABELLED if uncompressed else None


def is_in_words(stack: Stack, camera: Camera) -> bool:
    """Whether a sensor has a 16-bit word for each sample, although it states fewer bits. A DNG never has."""
    page = stack.page
    if (
        camera.dng
        or page.photometric not in SENSOR_PHOTOMETRICS
        or page.compression != 1
        or page.bits not in range(9, 16)
    ):
        return False
    return not page.tile and sum(span.length for span in stack.spans) >= 2 * math.prod(stack.geometry[0])


def _is_in_quads(data: Buffer, stack: Stack, camera: Camera) -> bool:
    """Whether each pixel of a sensor's lossless JPEGs is 2 x 2 samples, as Sony has it. A DNG's fill rows in turn."""
    page, first = stack.page, next(contents(data, [span for span in stack.spans if span.length]))
    if camera.dng or page.photometric not in SENSOR_PHOTOMETRICS or not (header := frame_header(first)):
        return False
    rows, columns = page.tile[1:] or (page.strip_rows, page.width)
    return (2 * header.rows, 2 * header.columns, len(header.ids), page.channels) == (rows, columns, 4, 1)


def _overlap(spans: list[Span]) -> bool:
    return any(first.end > second.offset for first, second in itertools.pairwise(spans))


def split_stack(data: Buffer, stack: Stack, camera: Camera, context: SplitContext) -> Placed:
    """Raises NotModelledError, with the reason, if it must stay plain."""
    page, spans, code = stack.page, sorted({span for span in stack.spans if span.length}), code_of(data, stack)
    if code is _MISLABELLED:  # tifffile takes all old-style JPEG for subsampled YCbCr.
        page = page._replace(photometric=_RGB if page.channels == 3 else page.photometric, subsampled=False)
        stack = stack._replace(page=page)
    if page.compression == OLD_JPEG and code is embedded.LOSSLESS_JPEG:
        (stream,) = contents(data, spans)
        return split_sensor(stream, spans[0], page.slices, context)
    if not spans or (min(page[:5]) <= 0 and code is not embedded.DCT):
        raise NotModelledError("a page has no samples")
    if _overlap(spans):
        raise NotModelledError("its strips or tiles overlap")
    if code is None and page.compression == OLD_JPEG:
        return split_scans(data, stack, context)
    if code is None:
        name = _OTHER_COMPRESSIONS.get(page.compression)
        raise NotModelledError(
            f"{name} compression is not modelled" if name else f"compression {page.compression} is unknown"
        )
    if code.coefficients:
        return Placed(code.coefficients(list(contents(data, spans)), context, page.jpeg_tables), spans)
    _check(page, code)
    if page.complex_integers and any(stack.nodata) and len(spans) < len(stack.spans):
        raise NotModelledError("absent tiles of complex integers are not modelled")
    view: Callable[[Image], ArrayStep] | None = None
    if page.complex_integers:
        page = page._replace(channels=2 * page.channels, bits=page.bits // 2, dtype=np.dtype(f"i{page.bits // 16}"))
        stack, view = stack._replace(page=page), ComplexPairs
    (shape, axes), dtype = stack.geometry, _dtype_of(page).newbyteorder("<" if code.whole_items else "|")
    if view:
        axes = axes[:-1].replace("C", "Z") + "C"  # Planes of channels, each of which is a pair.
    elif present := _present_tiles(stack, dtype, context):
        shape, stack, view = present
    # A fax unpacks to bytes of eight pixels, or else a blank page would pass the limit on expansion.
    context.admit(math.prod(shape), sum(map(len, contents(data, spans))) * (8 if code is embedded.FAX else 1))
    whole_items = code.whole_items or page.bits == 8 * dtype.itemsize or is_in_words(stack, camera)
    layout = Layout(page.channels > 1, 0 if whole_items else page.bits)
    if not (code.unpacker or page.tile or layout.bits or view) and spans == stack.spans:
        size = math.prod(shape) * dtype.itemsize
        if sum(span.length for span in spans) == size:
            with context.budget.charged():
                return Placed(_picture(page, array_at(data, spans, shape, dtype), axes), spans)

    with context.budget.charged():
        samples = Samples(scratch_array(shape, dtype), axes)
    quirks = _Quirks(code.whole_items and _is_in_quads(data, stack, camera), view)
    reasons = []
    for cut, block, trimming in _cuts(page):
        try:
            own = layout._replace(cut=cut, block=block)
            return _split_blocks(data, stack, code, own, samples, quirks._replace(narrow=trimming), context)
        except NotModelledError as error:
            reasons.append(str(error))
    raise NotModelledError(reasons[0])


def _cuts(page: Page) -> Iterator[tuple[Cut, tuple[int, ...], bool | None]]:
    """The way in which TIFF cuts a page, and then those in which some writers do. See `_Quirks.narrow`."""
    if not page.tile:
        yield Cut.STRIPS, (page.strip_rows,), None
        if page.height % page.strip_rows:  # The last strip is filled like the others.
            yield Cut.TILES, (page.strip_rows, page.width), None
        return
    yield Cut.TILES, page.tile[1:], None
    if page.height % page.tile[1]:
        yield Cut.TILES, page.tile[1:], False
    if page.width % page.tile[2] and page.predictor == _NO_PREDICTOR and _CODES[page.compression] in _EXACT_CODES:
        yield Cut.TILES, page.tile[1:], True


def _present_tiles(
    stack: Stack, dtype: np.dtype, context: SplitContext
) -> tuple[tuple[int, ...], Stack, Callable[[Image], Scattered]] | None:
    """For a stack that is mostly absent: the shape of its other tiles in a row, their stack, and the step over them."""
    page, shape = stack.page, stack.geometry[0]
    present = sorted((span, number) for number, span in enumerate(stack.spans) if span.length)
    chunk = (*page.tile[1:], page.channels)[: 2 + (page.channels > 1)]
    chunk, stored = (1,) * (len(shape) - len(chunk)) + chunk, len(present) * math.prod(chunk)
    if not page.tile or page.photometric == _PALETTE or not is_sparse(shape, stored, dtype.itemsize, context):
        return None
    tiles = math.prod(-(-side // step) for side, step in zip(shape, chunk, strict=True))
    if len(set(map(repr, stack.nodata))) > 1 or len(dict(present)) < len(present) or tiles != len(stack.spans):
        return None
    (spans, numbers), fill = zip(*present, strict=True), np.array(stack.nodata[0] or 0, dtype).tobytes()
    scatter = functools.partial(Scattered, sides=shape, chunk=chunk, numbers=numbers, fill=fill)
    return (len(spans) * chunk[0], *chunk[1:]), stack._replace(spans=list(spans)), scatter


def _check(page: Page, code: Code) -> None:
    if page.dtype is None or not page.bits:
        raise NotModelledError("its sample format is not modelled")
    if code.whole_items and (page.dtype.itemsize > 2 or page.predictor != _NO_PREDICTOR):
        raise NotModelledError("its sample format or predictor is not modelled in a JPEG")
    if code is embedded.FAX and (page.bits, page.channels) != (1, 1):
        raise NotModelledError("CCITT compression is not modelled for more than a bit a pixel")
    packed = page.bits * (1 + page.complex_integers) != 8 * page.dtype.itemsize and not code.whole_items
    if packed and (page.dtype.kind not in "ub" or (page.bits % 8 == 0 and not page.big_endian)):
        raise NotModelledError(f"its {page.bits}-bit sample format is not modelled")
    if page.predictor != _NO_PREDICTOR and (packed or page.dtype.kind == "c" or page.predictor not in _PREDICTORS):
        raise NotModelledError(f"predictor {page.predictor} is not modelled for these samples")
    for found, name in (
        (page.reversed_bits and code is not embedded.FAX, "bytes with their lowest bit first"),
        (page.subsampled and not code.whole_items, "subsampled colours"),
        (page.tile and page.tile[0] != 1, "tiles with depth"),
        (page.interleaved_fields, "interleaved rows and columns"),
    ):
        if found:
            raise NotModelledError(f"{name} are not modelled")


def _dtype_of(page: Page) -> np.dtype:
    assert page.dtype is not None
    dtype = np.dtype(np.uint8) if page.dtype.kind == "b" else page.dtype
    # The floating-point predictor takes bytes highest first, whatever the file's order.
    _, byte_planes = _PREDICTORS.get(page.predictor, (0, False))
    return dtype.newbyteorder(">" if page.big_endian or byte_planes else "<")


def _picture(page: Page, array: np.ndarray, axes: str) -> ArrayStep:
    if page.photometric == _PALETTE and array.dtype == np.uint8 and "C" not in axes and len(page.colour_map) % 6 == 0:
        entries = Entries.PLANES_16_BIG if page.big_endian else Entries.PLANES_16_LITTLE
        return through_colours(array, axes, entries, [Palette(page.colour_map)])
    maximum = 0 if page.bits == 8 * array.itemsize or array.dtype.kind != "u" else (1 << page.bits) - 1
    if page.photometric not in PHOTOMETRICS:
        if page.photometric in SENSOR_PHOTOMETRICS and "C" not in axes:  # A mosaic is one plane, and converts as grey.
            return Image(Samples(array, axes), Colour.GREY, maximum=maximum)
        return Image(Samples(array, axes), Colour.OTHER)
    alpha = ALPHAS.get(page.extra_samples[0], Alpha.NONE) if page.extra_samples else Alpha.NONE
    return Image(Samples(array, axes), PHOTOMETRICS[page.photometric], alpha, maximum)


def _fax_options(page: Page) -> FaxOptions:
    options = page.group_3_options
    if page.compression == _GROUP_3:
        return FaxOptions(options & _TWO_DIMENSIONAL, True, 8 if options & _FILLED else 1, page.reversed_bits)
    alignment = {_HUFFMAN: 8, _HUFFMAN_WORDS: 16}.get(page.compression, 1)
    return FaxOptions(2 if page.compression == _GROUP_4 else 0, False, alignment, page.reversed_bits)


def _first_blocks(stack: Stack) -> dict[Span, int]:
    """Each place that holds a block, in the file's order, with the number of the first block that lies there."""
    return dict(
        sorted({span: number for number, span in reversed(list(enumerate(stack.spans))) if span.length}.items())
    )


def _fill_absent(array: np.ndarray, grid: Geometry, stack: Stack) -> None:
    """Give the blocks that a sparse file leaves out their page's nodata value."""
    for number, span in enumerate(stack.spans):
        if not span.length and (value := stack.nodata[number * len(stack.nodata) // len(stack.spans)]):
            array[grid.block(number).where] = value
            release_pages(array)


def _split_blocks(
    data: Buffer, stack: Stack, code: Code, layout: Layout, samples: Samples, quirks: _Quirks, context: SplitContext
) -> Placed:
    """Blocks may lie in any order, be left out, or share their bytes with another."""
    page, array, (quads, view, narrow) = stack.page, samples.array, quirks
    whole = Geometry(layout, array.shape, array.dtype)
    firsts = _first_blocks(stack)
    spans, order = list(firsts), tuple(firsts.values())
    if len(stack.spans) != whole.count:
        raise NotModelledError("its strips or tiles do not cover the picture")
    layout = layout._replace(order=() if order == tuple(range(whole.count)) else order)
    geometry = layout, array.shape, array.dtype
    grid = Geometry(*geometry) if narrow is None else TrimmedGeometry(*geometry, narrow)
    sizes, row_bytes = [block.rows * block.row_bytes for block in grid.blocks()], grid.block(0).row_bytes
    plan = Plan(page.tile[2] if page.tile else page.width, row_bytes, array.itemsize, fax=_fax_options(page))
    unpacker, predictor = code.unpacker(plan) if code.unpacker else None, None
    if page.predictor != _NO_PREDICTOR:
        reach, byte_planes = _PREDICTORS[page.predictor]
        columns, rest = divmod(row_bytes, reach * page.channels * array.itemsize)
        if rest:
            raise NotModelledError(f"its rows do not suit predictor {page.predictor}")
        predictor = Predictor(columns, reach * page.channels, array.itemsize, page.big_endian, byte_planes)
    if quads and any(size % (2 * row_bytes) for size in sizes):
        raise NotModelledError("a strip ends within a pair of rows")
    if unpacker is None:
        if any(span.length < size or (narrow and span.length > size) for span, size in zip(spans, sizes, strict=True)):
            raise NotModelledError("the samples do not fill the size that the file declares")
        spans = [Span(span.offset, size) for span, size in zip(spans, sizes, strict=True)]

    def rows() -> Iterator[Buffer]:
        for stream, size in zip(contents(data, spans), sizes, strict=True):
            block = unpacker.unpack(stream, size).data if unpacker else stream
            plain = Flow([np.reshape(block, (-1, row_bytes // 4, 2, 4)).swapaxes(1, 2).tobytes() if quads else block])
            if predictor:
                for _, count in bands(size // row_bytes, row_bytes):
                    yield predictor.undo(plain.take(count * row_bytes)).data
            else:
                yield from plain.exactly(size)
            release_pages(data)

    padding = grid.read(Flow(rows()), array)
    for number, span in enumerate(stack.spans):
        if firsts.get(span, number) != number:
            copy, original = array[grid.block(number).where], array[grid.block(firsts[span]).where]
            shared = tuple(slice(min(sides)) for sides in zip(copy.shape, original.shape, strict=True))
            copy[shared] = original[shared]
    _fill_absent(array, grid, stack)
    with context.budget.charged():
        picture = _picture(page, array, samples.axes)
    if isinstance(picture, Image):
        picture = view(picture) if view else with_paper_as_ones(picture) if code is embedded.FAX else picture
    step: SizedStep = (
        Raster(picture, layout, padding) if narrow is None else TrimmedRaster(picture, layout, padding, narrow)
    )
    if quads:  # Two rows at a time, with two samples of the first and then two of the second.
        step = Reorder(Recast(step, (grid.size // (2 * row_bytes), 2, row_bytes // 4, 4)), (0, 2, 1, 3))
    step = Differences(step, predictor) if predictor else step
    return Placed(unpacker.step(step, shortest_cycle(sizes, grid.blocks_a_page)) if unpacker else step, spans)
