"""Find a PDF's streams, and the objects that describe them.

A reader goes by the cross-reference tables, and so sees only the latest revision of a sound file. This walks the bytes
instead, and finds every stream of every revision, even in a file that has lost its end.
"""

import itertools
import re
import zlib
from typing import Any, NamedTuple

from pixfold.formats.pdf.syntax import SPACE, Reference, parse
from pixfold.formats.recipe import NotModelledError, check_pieces
from pixfold.formats.steps.ascii import Alphabet, read_digits
from pixfold.formats.steps.weave import Span
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages

ASCII_85, ASCII_HEX, FLATE = "ASCII85Decode", "ASCIIHexDecode", "FlateDecode"
_LANDMARK = re.compile(
    rb"(?<!\d)(?P<object>\d{1,10})" + SPACE + rb"++\d{1,5}" + SPACE + rb"*+obj"
    rb"|>>" + SPACE + rb"*+(?P<stream>stream)(?: *+(?:\r\n|\r|\n))?"
    rb"|/Encrypt" + SPACE + rb"*+(?:<<|\d)"
)
_END = re.compile(rb"endstream")
_AT_END = re.compile(SPACE + rb"{0,8}endstream")
_SPACE_BYTES = b"\0\t\n\f\r "
_DIGITS = {ASCII_85: re.compile(rb"(?:<~)?([!-uz\0\t\n\f\r ]*+)"), ASCII_HEX: re.compile(rb"([\w\0\t\n\f\r ]*+)")}
_SHORT_NAMES = {
    **{"A85": ASCII_85, "AHx": ASCII_HEX, "Fl": FLATE, "LZW": "LZWDecode", "RL": "RunLengthDecode"},
    **{"CCF": "CCITTFaxDecode", "DCT": "DCTDecode"},
}
_MAX_FILTERS, _MAX_REFERENCES = 4, 8
_MAX_TEXT_BYTES = 64 << 20  # An ASCII stream is decoded in memory.
_MAX_READ_BYTES = 32 << 20  # Of all the object streams and palettes that are read to learn about images.


class Stream(NamedTuple):
    """A stream's dictionary, and where its encoded bytes lie."""

    entries: dict[str, Any]
    span: Span


class Filter(NamedTuple):
    """One of a stream's encodings."""

    name: str
    settings: dict[str, Any]


class Digits(NamedTuple):
    """What an ASCII filter holds."""

    data: bytes
    alphabet: Alphabet
    span: Span  # Of the digits and the white space among them.


class Document:
    """The objects of a file. Only those that are asked for are parsed."""

    def __init__(self, data: Buffer) -> None:
        self._view = memoryview(data)
        self.streams: list[Stream] = []
        self.cut_short = False
        self._objects: dict[int, Any] = {}  # By number. A memoryview is the text of one that is not yet parsed.
        self._contents: dict[tuple[Span, int | None], bytes] = {}
        self._room, self._unpacked = _MAX_READ_BYTES, False
        self._scan()

    def resolved(self, value: Any) -> Any:
        """The value, or the one that it refers to in the last revision that has it."""
        for _ in range(_MAX_REFERENCES):
            if not isinstance(value, Reference):
                return value
            if value.number not in self._objects and not self._unpacked:
                self._unpack_object_streams()
            if isinstance(text := self._objects.get(value.number), memoryview):
                self._objects[value.number] = parse(text)
            value = self._objects.get(value.number)
        return None

    def get(self, entries: dict[str, Any], key: str, default: Any) -> Any:
        """An entry, if it has the type of `default`."""
        value = self.resolved(entries.get(key))
        return value if type(value) is type(default) else default

    def filters(self, stream: Stream) -> list[Filter]:
        """Its encodings, the outermost first."""
        names, settings = (self._listed(stream.entries.get(key)) for key in ("Filter", "DecodeParms"))
        if len(names) > _MAX_FILTERS or not all(isinstance(name, str) for name in names):
            raise NotModelledError("a stream's filters are not valid")
        return [
            Filter(_SHORT_NAMES.get(name, name), own if isinstance(own, dict) else {})
            for name, own in zip(names, itertools.chain(settings, itertools.repeat(None)), strict=False)
        ]

    def span_of(self, stream: Stream) -> Span:
        """Its place, without the end of line before `endstream` if its stated length leaves that out."""
        span, length = stream.span, self.get(stream.entries, "Length", -1)
        return Span(span.offset, length) if max(0, span.length - 2) <= length <= span.length else span

    def contents(self, stream: Stream, filters: list[Filter] | None = None) -> bytes:
        """A small stream, less all its filters or these. Nothing, if that takes more than ASCII and Flate, or fails."""
        key = stream.span, None if filters is None else len(filters)
        if key not in self._contents:
            span = self.span_of(stream)
            data = bytes(self._view[span.offset : span.end][: self._room])
            try:
                for name, settings in self.filters(stream) if filters is None else filters:
                    if name == FLATE and self.get(settings, "Predictor", 1) == 1:
                        data = zlib.decompressobj().decompress(data, self._room + 1)
                    else:
                        data = read_ascii(data, name).data if name in _DIGITS else b""
                    self._room = max(0, self._room - len(data))
            except (NotModelledError, zlib.error):
                data = b""
            self._contents[key] = data if self._room else b""  # What passes the limit is not whole.
        return self._contents[key]

    def _listed(self, value: Any) -> list[Any]:
        value = self.resolved(value)
        if isinstance(value, list):
            return [self.resolved(item) for item in value[: _MAX_FILTERS + 1]]
        return [] if value is None else [value]

    def _scan(self) -> None:
        view, position, number = self._view, 0, None
        while found := _LANDMARK.search(view, position):
            if not found.lastgroup:
                raise NotModelledError("it is encrypted")
            text, position = view[position : found.start() + 2], found.end()
            if found["object"]:
                if number is not None:
                    self._objects[number] = text[:-2]
                number = int(found["object"])
                check_pieces(len(self._objects), "objects")
                continue
            entries = parse(text)
            if not (stream := self._stream(entries if isinstance(entries, dict) else {}, position)):
                self.cut_short = True
                return
            if number is not None:
                self._objects[number] = stream
            self.streams.append(stream)
            position, number = stream.span.end, None
            check_pieces(len(self.streams), "streams")
            release_pages(view)
        if number is not None:
            self._objects[number] = view[position:]

    def _stream(self, entries: dict[str, Any], start: int) -> Stream | None:
        """Its length may be wrong, or be in an object that comes later."""
        length = entries.get("Length")
        if type(length) is int and 0 <= length <= len(self._view) and _AT_END.match(self._view, start + length):
            return Stream(entries, Span(start, length))
        end = _END.search(self._view, start)
        return Stream(entries, Span(start, end.start() - start)) if end else None

    def _unpack_object_streams(self) -> None:
        self._unpacked = True
        for stream in reversed(self.streams):
            if stream.entries.get("Type") != "ObjStm":
                continue
            data, first = memoryview(self.contents(stream)), max(0, self.get(stream.entries, "First", 0))
            pairs = re.finditer(rb"(?<!\d)(\d{1,10})\s++(\d{1,10})", data[:first])
            starts = sorted((first + int(pair[2]), int(pair[1])) for pair in itertools.islice(pairs, 1 << 16))
            for (start, number), (end, _) in itertools.pairwise([*starts, (len(data), 0)]):
                self._objects.setdefault(number, data[start:end])


def read_ascii(data: Buffer, name: str) -> Digits:
    """Undo the ASCII filter of this name."""
    found = _DIGITS[name].match(data[: _MAX_TEXT_BYTES + 1])
    assert found
    text = found[1].translate(None, _SPACE_BYTES)
    if max(found.end(), len(text) + 4 * text.count(b"z")) > _MAX_TEXT_BYTES:
        raise NotModelledError(f"an ASCII stream of over {_MAX_TEXT_BYTES >> 20} MiB is not modelled")
    return Digits(*read_digits(text, name == ASCII_HEX), Span(found.start(1), len(found[1])))
