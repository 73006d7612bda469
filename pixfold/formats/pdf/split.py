"""Each image is a picture, each attached file is split like any other, and other Flate streams go to LZMA."""

import contextlib
import functools
import itertools
import re
import zlib
from collections.abc import Iterator

from pixfold.errors import DamagedFileError, LimitError
from pixfold.formats import nested
from pixfold.formats.cataloguing import label_of
from pixfold.formats.detect import SIGNATURE_BYTES, detect_format, split_with
from pixfold.formats.labels import Label
from pixfold.formats.pdf import images
from pixfold.formats.pdf.document import ASCII_85, ASCII_HEX, FLATE, Document, Filter, Stream, read_ascii
from pixfold.formats.pdf.traits import image_traits
from pixfold.formats.recipe import (
    CHUNK_BYTES,
    TOO_SMALL,
    NoPictureError,
    NotModelledError,
    Plain,
    SplitContext,
    Step,
    check_pieces,
)
from pixfold.formats.steps.ascii import Ascii
from pixfold.formats.steps.weave import Placed, Span, contents, weave
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages

_DCT, _JPX = "DCTDecode", "JPXDecode"
_KEPT = {"JBIG2Decode": "JBIG2", "Crypt": "encrypted"}
_LINE = re.compile(rb"[^\0\t\n\f\r ]+")
# Each picture costs some dozens of bytes, which a small one does not win back. Bitmap fonts have thousands.
_SMALL_PIXELS, _MOST_SMALL = 4096, 32
_ALONE_BYTES = 1 << 16  # Shorter streams share a step, which learns their writer's habits once.
_ZLIB_HEADER_BYTES = 2


def split_pdf(data: Buffer, context: SplitContext) -> Step:
    """A stream that cannot be modelled stays plain, and the others are not affected."""
    view, notes, document = memoryview(data), len(context.notes), Document(data)
    sizes = [images.pixels_of(document, stream) for stream in document.streams]
    least = 1 if sum(0 < size < _SMALL_PIXELS for size in sizes) <= _MOST_SMALL else _SMALL_PIXELS
    placed: list[Placed | None] = []
    short: list[nested.Found] = []
    first_label = len(context.labels)  # An attached file's main picture is not the document's.
    for stream, size in zip(document.streams, sizes, strict=True):
        opened, earlier_notes, earlier_labels = None, len(context.notes), len(context.labels)
        # Any other stream that stays closed costs no picture, so it needs no note.
        with _noting(context, quietly=not size):
            span, filters = document.span_of(stream), document.filters(stream)
            if size >= least or _DCT in [name for name, _ in filters]:
                opened = _Opener(document, stream, context, filters, is_image=True).open(view, span)
            elif [name for name, _ in filters] != [FLATE] or span.length >= _ALONE_BYTES or _holds_file(view, span):
                opened = _Opener(document, stream, context, filters, is_image=False).open(view, span)
            elif found := _find_flate(view, span, context):
                short.append(found)
        placed.append(opened)
        if size:
            if len(context.labels) == earlier_labels:
                reasons = context.notes[earlier_notes:] or [TOO_SMALL if size < least else "it is not modelled"]
                modelled = opened and nested.has_pictures(opened.step)
                context.labels.append(label_of(opened.step) if opened and modelled else Label(reason=reasons[0]))
            traits = functools.partial(image_traits, document, stream)
            context.labels[earlier_labels] = context.labels[earlier_labels]._replace(traits=traits)
        release_pages(view)
    for batch in _batches(short):
        with _noting(context, quietly=True):
            placed.append(nested.open_streams(view, batch, context, nested.as_bytes))
    context.labels[first_label:] = [label._replace(main=False) for label in context.labels[first_label:]]
    if document.cut_short:
        context.notes.append("the file ends before a stream does")
    return nested.weave_worthwhile(data, placed, context, notes)


@contextlib.contextmanager
def _noting(context: SplitContext, quietly: bool) -> Iterator[None]:
    """Go on to the next stream after a failure, unless a limit on the whole file has been passed."""
    try:
        yield
    except (NotModelledError, LimitError, DamagedFileError) as error:
        if context.nest.overrun:
            raise
        if not quietly:
            valid = not isinstance(error, DamagedFileError)
            context.notes.append(str(error) if valid else "an image's layout is past what pixfold models")


def _batches(streams: list[nested.Found]) -> Iterator[list[nested.Found]]:
    streams = sorted(streams, key=lambda found: found.wrapped)
    ends = itertools.accumulate(found.size for found in streams)
    for _, batch in itertools.groupby(streams, lambda found: (found.wrapped, next(ends) // CHUNK_BYTES)):
        yield list(batch)


def _holds_file(view: memoryview, span: Span) -> bool:
    """Whether a Flate stream holds a format that pixfold knows."""
    try:
        start = zlib.decompressobj().decompress(view[span.offset : span.end][: 4 * SIGNATURE_BYTES], SIGNATURE_BYTES)
    except zlib.error:
        return False
    return detect_format(start) != "bytes"


def _find_flate(view: memoryview, span: Span, context: SplitContext, expected: int = 0) -> nested.Found | None:
    """None if it holds too much to open, unless as much is `expected`. Readers overlook a wrong or missing checksum."""
    large = expected > nested.MAX_PICTURELESS_BYTES - context.nest.pictureless
    try:
        return nested.find_file(view[: span.end], span.offset, context, True, large)
    except NotModelledError:
        return nested.find_file(view[: span.end], span.offset + _ZLIB_HEADER_BYTES, context, False, large)


class _Opener:
    """Undoes one stream's filters, the outermost first."""

    def __init__(
        self, document: Document, stream: Stream, context: SplitContext, filters: list[Filter], is_image: bool
    ) -> None:
        self._document, self._context, self._filters, self._look = document, context, filters, None
        last = filters[-1] if filters else None
        if is_image and (not last or last.name in (FLATE, ASCII_85, ASCII_HEX, *images.CODES)):
            with _noting(context, quietly=False):
                self._look = images.look_of(document, stream, last)
        self._is_image = is_image

    def open(self, view: memoryview, span: Span, depth: int = 0) -> Placed | None:
        """The step for bytes that have all but the first `depth` filters still on them."""
        context, look, rest = self._context, self._look, self._filters[depth:]
        (data,), name = contents(view, [span]), rest[0].name if rest else None
        if name in (ASCII_85, ASCII_HEX):
            return self._open_ascii(data, span, depth)
        if name == FLATE:
            return self._open_flate(view, span, depth)
        if look and not rest:
            return Placed(images.split_rows(data, context, look), [span])
        if look and len(rest) == 1:
            return Placed(images.split_coded(data, context, look, self._document, rest[0]), [span])
        if name == _DCT and detect_format(data) != "jpeg":
            raise NotModelledError("a DCT stream does not start with a JPEG marker")
        if name == _JPX and detect_format(data) not in ("jp2", "j2k"):
            raise NotModelledError("a JPX stream does not start as JPEG 2000 does")
        if name in (_DCT, _JPX) or (not rest and not self._is_image and detect_format(data) != "bytes"):
            return nested.in_place(view, span, context)
        if name and self._is_image and (name not in images.CODES or len(rest) > 1):
            raise NotModelledError(f"{_KEPT.get(name) or ascii(name[:40])} images are not modelled")
        return None

    def _inside(self, data: Buffer, _: SplitContext, depth: int) -> Step:
        try:
            placed = self.open(memoryview(data), Span(0, len(data)), depth)
        except NotModelledError as error:
            raise error if self._is_image else NoPictureError(error) from None
        return weave(data, [placed] if placed else [])

    def _open_flate(self, view: memoryview, span: Span, depth: int) -> Placed | None:
        context, is_last = self._context, depth + 1 == len(self._filters)
        expected = self._look.size if self._look else 0
        if not (found := _find_flate(view, span, context, expected)):
            if self._is_image:
                raise NotModelledError("a deflate stream holds more than its picture")
            return None
        if is_last and not self._look and (self._is_image or not _holds_file(view, span)):
            return nested.open_streams(view, [found], context, nested.as_bytes)
        if is_last and self._look and found.size > 2 * expected + SIGNATURE_BYTES:
            raise NotModelledError("a deflate stream holds more than its picture")
        inside = functools.partial(self._inside, depth=depth + 1)
        return nested.open_streams(view, [found], context, inside if self._look or not is_last else None)

    def _open_ascii(self, data: memoryview, span: Span, depth: int) -> Placed | None:
        """The line breaks stay among the plain bytes, so they may fall anywhere."""
        digits = read_ascii(data, self._filters[depth].name)
        nested.check_unpacking(len(digits.data), self._context)
        self._context.nest.unpacked += len(digits.data)
        lines = []
        for line in _LINE.finditer(data, digits.span.offset, digits.span.end):
            lines.append(Span(line.start(), len(line[0])))
            check_pieces(2 * len(lines), "lines")
        source = split_with(functools.partial(self._inside, depth=depth + 1), digits.data, self._context)
        if isinstance(source, Plain) or not lines:
            return None
        return Placed(weave(data, [Placed(Ascii(source, digits.alphabet), lines)]), [span])
