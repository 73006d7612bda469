"""TIFF's first kind of JPEG, whose strips may hold only scan data.

Their header is that of a JPEG elsewhere in the file, or follows from tags. Each strip is given one, and so is modelled
like any JPEG. The step then drops those headers again.
"""

import re
import struct
from collections.abc import Iterator

from pixfold.formats import embedded
from pixfold.formats.codes.markers import segments
from pixfold.formats.recipe import NotModelledError, SplitContext
from pixfold.formats.steps.clipped import Clip, Clipped
from pixfold.formats.steps.weave import Placed, Span, contents
from pixfold.formats.tiff_pages import Page
from pixfold.formats.tiff_stacks import Stack
from pixfold.parts import Buffer

_SOF0, _SOF1, _DHT, _SOS, _DQT, _DRI = 0xC0, 0xC1, 0xC4, 0xDA, 0xDB, 0xDD
_START, _END = b"\xff\xd8", b"\xff\xd9"
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_MOST_COMPONENTS, _LONGEST_SIDE = 4, 0xFFFF
_NO_HEADER = "old-style JPEG without a sound header or tables is not modelled"
Segments = list[tuple[int, bytes]]


def split_scans(data: Buffer, stack: Stack, context: SplitContext) -> Placed:
    """The strips or tiles of a page that are not each a whole JPEG."""
    page, view = stack.page, memoryview(data)
    rows, columns = page.tile[1:] or (page.strip_rows, page.width)
    if page.planes > 1 or stack.shape or not 0 < min(rows, columns) <= max(rows, columns) <= _LONGEST_SIDE:
        raise NotModelledError("old-style JPEG is not modelled in planes, in a stack or at this size")
    own, end = _header_at(view, stack.spans[0].offset)
    header = own or _header_at(view, page.old_jpeg.start)[0] or _header_from_tags(view, page)
    scans = []
    for number, span in enumerate(stack.spans):
        start = max(span.offset, 0 if number else end)
        start += 2 * bool(_RESTART.match(view, start))
        height = rows if page.tile else min(rows, page.height - number * rows)
        if start < span.end and height > 0:
            scans.append((Span(start, span.end - start), _written(header, height, columns)))
    scans.sort()
    spans = [span for span, _ in scans]
    streams = (b"".join((head, scan, _END)) for (_, head), scan in zip(scans, contents(data, spans), strict=True))
    assert embedded.DCT.coefficients
    source = embedded.DCT.coefficients(streams, context, None)
    if next(source.pictures(), None) is None:
        raise NotModelledError("its old-style JPEG has no scan data that can be modelled")
    clips = [Clip(len(head) + len(_END) * bool(at), span.length) for at, (span, head) in enumerate(scans)]
    return Placed(Clipped(source, (*clips, Clip(len(_END), 0))), spans)


def _header_at(view: memoryview, offset: int) -> tuple[Segments, int]:
    """The segments that a scan needs, and where they end, if a JPEG starts here."""
    found = list(segments(view, offset + 2)) if offset and view[offset : offset + 2] == _START else []
    markers = [marker for marker, _, _ in found]
    if not found or markers[-1] != _SOS or not {_SOF0, _SOF1} & set(markers):
        return [], 0
    needed = _SOF0, _SOF1, _DHT, _SOS, _DQT, _DRI
    return [(marker, payload) for marker, payload, _ in found if marker in needed], found[-1][2]


def _header_from_tags(view: memoryview, page: Page) -> Segments:
    tags, count = page.old_jpeg, page.channels
    if count > _MOST_COMPONENTS or len(tags.sampling) != 2 or not all(0 < factor <= 4 for factor in tags.sampling):
        raise NotModelledError(_NO_HEADER)
    header, slots = [], []
    for marker, kind, offsets in (_DQT, 0, tags.quantisation), (_DHT, 0, tags.dc), (_DHT, 0x10, tags.ac):
        if not offsets or not offsets[0]:
            raise NotModelledError(_NO_HEADER)
        distinct = list(dict.fromkeys(filter(None, offsets[:count])))
        header += [(marker, bytes([kind + slot]) + _table(view, marker, at)) for slot, at in enumerate(distinct)]
        slots.append(list(_slots(offsets, distinct, count)))
    across, down = tags.sampling if count == 3 else (1, 1)
    frame, scan = struct.pack(">BHHB", 8, 0, 0, count), bytes([count])
    for number, (steps, dc, ac) in enumerate(zip(*slots, strict=True)):
        frame += bytes([number + 1, 0x11 if number else across << 4 | down, steps])
        scan += bytes([number + 1, dc << 4 | ac])
    restarts = [(_DRI, struct.pack(">H", tags.restart_interval))] if 0 < tags.restart_interval <= 0xFFFF else []
    return [*header, *restarts, (_SOF1, frame), (_SOS, scan + b"\0\x3f\0")]


def _slots(offsets: tuple[int, ...], distinct: list[int], count: int) -> Iterator[int]:
    """A component without a table of its own has that of the one before."""
    slot = 0
    for offset in (*offsets, *[0] * count)[:count]:
        yield (slot := distinct.index(offset) if offset else slot)


def _table(view: memoryview, marker: int, offset: int) -> bytes:
    length = 64 if marker == _DQT else 16 + sum(view[offset : offset + 16])
    return bytes(next(contents(view, [Span(offset, length)])))


def _written(header: Segments, rows: int, columns: int) -> bytes:
    pieces = [_START]
    for marker, payload in header:
        if marker in (_SOF0, _SOF1):
            payload = payload[:1] + struct.pack(">HH", rows, columns) + payload[5:]
        pieces.append(struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload)
    return b"".join(pieces)
