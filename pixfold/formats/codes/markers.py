"""The marker segments of lossless JPEG and JPEG-LS streams. They stay plain bytes, woven around the scans' data."""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pixfold.errors import DamagedFileError
from pixfold.formats.recipe import NotModelledError, Plain, Step
from pixfold.formats.steps.base import SizedStep
from pixfold.formats.steps.weave import Run, Span, Weave
from pixfold.parts import Buffer
from pixfold.system.scratch import scratch_array

LOSSLESS_FRAME, LS_FRAME = 0xC3, 0xF7
_DHT, _EOI, _SOS, _DRI, _APP0, _APP8, _LS_PRESETS = 0xC4, 0xD9, 0xDA, 0xDD, 0xE0, 0xE8, 0xF8
_FRAMES = {*range(0xC0, 0xD0), LS_FRAME} - {_DHT, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_MAX_SEGMENTS = 4096  # Between two scans.
_UNUSED = 0xFF  # Takes the place of a category whose code is another.


class FrameHeader(NamedTuple):
    """What a stream says of its picture."""

    marker: int
    precision: int
    rows: int
    columns: int
    ids: bytes  # Of the components.
    subsampled: bool
    jfif: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        """Rows, columns and components."""
        return self.rows, self.columns, len(self.ids)


def frame_header(stream: Buffer) -> FrameHeader | None:
    """The first frame header of a JPEG stream of any kind. Loads no kernel."""
    jfif = False
    for marker, payload, _ in segments(stream, 2) if bytes(stream[:2]) == b"\xff\xd8" else ():
        jfif |= marker == _APP0 and payload.startswith(b"JFIF")
        if marker in _FRAMES and len(payload) >= 6 and len(payload) == 6 + 3 * payload[5]:
            subsampled = payload[5] > 1 and set(payload[7::3]) != {0x11}
            precision, rows, columns = struct.unpack_from(">BHH", payload)
            return FrameHeader(marker, precision, rows, columns, payload[6::3], subsampled, jfif)
    return None


def segments(stream: Buffer, position: int) -> Iterator[tuple[int, bytes, int]]:
    """The marker, payload and end of each segment up to and including the next scan header."""
    for _ in range(_MAX_SEGMENTS):
        if not (found := _MARKER.search(stream, position)) or (marker := found[0][1]) == _EOI:
            return
        position = found.end() + max(2, int.from_bytes(stream[found.end() : found.end() + 2], "big"))
        if position > len(stream):
            return
        yield marker, bytes(stream[found.end() + 2 : position]), position
        if marker == _SOS:
            return


class ScanUnpacker:
    """Unpacks streams of one kind one after another, and notes how to make each again."""

    def __init__(self, marker: int, item_bytes: int) -> None:
        self._marker, self._item_bytes = marker, item_bytes
        self._frames: list[tuple[int, int, tuple[Any, ...]]] = []
        self._segments, self._woven = bytearray(), 0  # The bytes around the scans' data, and those that runs cover.
        self._runs: list[Run] = []
        self.spans: list[Span] = []  # The places of the scans' data in the latest stream.

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes of the stream's samples: little-endian, with components interleaved."""
        plain = self.read(stream, size)
        self._keep_segments(stream)
        return plain

    def read(self, stream: Buffer, size: int) -> np.ndarray:
        """Like `unpack`, for a caller that keeps the bytes outside `spans` itself, and takes `scans_step`."""
        try:
            return self._unpack(memoryview(stream).toreadonly(), size)
        except (NotModelledError, DamagedFileError) as error:
            reason = str(error) if isinstance(error, NotModelledError) else "its settings are not valid"
            name = "JPEG-LS stream" if self._marker == LS_FRAME else "lossless JPEG"
            raise NotModelledError(f"the {name}, because {reason}") from None

    def scans_step(self, source: SizedStep, sizes: tuple[int, ...]) -> Step:
        """The step that makes the scans' data alone."""
        from pixfold.formats.codes import jpeg_ls, lossless_jpeg

        frames = self._frames[:1] if len(set(self._frames)) == 1 else self._frames
        if self._marker == LS_FRAME:
            return jpeg_ls.JpegLs(source, sizes, self._item_bytes, tuple(map(jpeg_ls.Frame._make, frames)))
        step = lossless_jpeg.LosslessJpeg
        return step(source, sizes, self._item_bytes, tuple(map(lossless_jpeg.Frame._make, frames)))

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> Step:
        """The step that makes all the streams again, from a source that gives their samples."""
        return Weave(Plain(self._segments), (self.scans_step(source, sizes),), tuple(self._runs))

    def _keep_segments(self, stream: Buffer) -> None:
        position = 0
        for span in self.spans:
            self._segments += stream[position : span.offset]
            self._runs.append(Run(len(self._segments) - self._woven, 0, span.length, 1))
            position, self._woven = span.end, len(self._segments)
        self._segments += stream[position:]

    def _unpack(self, stream: memoryview, size: int) -> np.ndarray:
        header = frame_header(stream)
        if header is None or header.marker != self._marker:
            raise NotModelledError("it has no frame header of that kind")
        if header.precision > 16:
            raise NotModelledError(f"its samples have {header.precision} bits")
        if header.subsampled:
            raise NotModelledError("its components are subsampled")
        if not size or math.prod(header.shape) * self._item_bytes != size:
            raise NotModelledError("its frame header does not give the picture's size")
        plain, settings = scratch_array((size,), np.uint8), _Settings(header)
        frame = plain.view(f"<u{self._item_bytes}").reshape(header.shape)
        scans, self.spans, position = [], [], 2
        while settings.missing:
            start, variants = settings.next_scan(stream, position)
            scan, position = _read_best(variants, np.frombuffer(stream, np.uint8), start, frame)
            scans.append(scan)
            self.spans += [Span(start, position - start)] if position > start else []
        self._frames.append((header.columns, len(header.ids), tuple(scans)))
        return plain


def _read_best(variants: list[Any], stream: np.ndarray, start: int, frame: np.ndarray) -> tuple[Any, int]:
    """Read a scan in the first way that uses up its data, or else in the first that works. Returns it and its end."""
    from pixfold.formats.codes.scans import read_scan

    working: list[Any] = []
    for scan in variants:
        try:
            reading = read_scan(scan, stream, start, frame)
        except NotModelledError:
            if scan is variants[-1] and not working:
                raise
            continue
        if reading.spare_bits < 16 or len(variants) == 1:
            return scan._replace(layout=reading.layout), reading.end
        working.append(scan)
    return _read_best(working[:1], stream, start, frame)


class _Settings:
    """What a stream's segments have said so far."""

    def __init__(self, header: FrameHeader) -> None:
        self.header, self.missing = header, list(range(len(header.ids)))
        self.tables: dict[int, bytes] = {}
        self.restart_interval, self.presets = 0, (0, 0, 0, 0, 0)

    def next_scan(self, stream: Buffer, position: int) -> tuple[int, list[Any]]:
        """Where the next scan's data starts, and the settings that its writer may have meant, the likeliest first."""
        for marker, payload, end in segments(stream, position):
            if marker == _SOS:
                return end, self._variants(payload)
            if marker == _DHT:
                while len(payload) >= 17:
                    length = 17 + sum(payload[1:17])
                    self.tables[payload[0]], payload = payload[1:length], payload[length:]
            elif marker == _DRI:
                self.restart_interval = int.from_bytes(payload[:4], "big")
            elif marker == _LS_PRESETS and payload[:1] == b"\1" and len(payload) == 11:
                self.presets = struct.unpack_from(">5H", payload, 1)
            elif marker == _APP8 and payload[:4] == b"mrfx" and any(payload[4:]):
                raise NotModelledError("it has a colour transform")
        raise NotModelledError("it ends before its last scan")

    def _variants(self, payload: bytes) -> list[Any]:
        from pixfold.formats.codes.scans import MAX_SCAN_COMPONENTS, ScanLayout

        if len(payload) < 6 or len(payload) != 4 + 2 * payload[0] or payload[0] > MAX_SCAN_COMPONENTS:
            raise NotModelledError("a scan header is not valid")
        components = []
        for name in payload[1:-3:2]:  # Some writers give all components the same id.
            if (found := next((at for at in self.missing if self.header.ids[at] == name), None)) is None:
                raise NotModelledError("a scan names a component that is unknown or coded already")
            self.missing.remove(found)
            components.append(found)
        layout, selectors = ScanLayout(tuple(components), payload[-1] & 15), payload[2:-3:2]
        if self.header.marker == LS_FRAME:
            if payload[-3]:
                raise NotModelledError("it is near-lossless")
            if any(selectors) or payload[-1]:
                raise NotModelledError("it has a mapping table or a point transform")
            return [self._ls_scan(layout._replace(restart_rows=self.restart_interval), payload[-2] == 2)]
        rows, rest = divmod(self.restart_interval, self.header.columns)
        if rest:
            raise NotModelledError("its restart intervals are not whole rows")
        return self._huffman_scans(layout._replace(restart_rows=rows), payload[-3], selectors)

    def _huffman_scans(self, layout: Any, predictor: int, selectors: bytes) -> list[Any]:
        from pixfold.formats.codes.lossless_jpeg import LAST_CATEGORY, HuffmanScan

        if any(selector >> 4 not in self.tables for selector in selectors):
            raise NotModelledError("a Huffman table is missing")
        tables = tuple(self.tables[selector >> 4] for selector in selectors)
        choices = dict.fromkeys([tables, tuple(map(_with_last_codes, tables))])
        flags = (False, True) if any(LAST_CATEGORY in table[16:] for table in tables) else (False,)
        return [HuffmanScan(layout, self.header.precision, predictor, one, flag) for flag in flags for one in choices]

    def _ls_scan(self, layout: Any, by_sample: bool) -> Any:
        from pixfold.formats.codes.jpeg_ls import LsScan, Thresholds

        maximum = self.presets[0] or (1 << self.header.precision) - 1
        thresholds = [1]
        for given, least, basic in zip(self.presets[1:4], (2, 3, 4), (3, 7, 21), strict=True):
            if maximum >= 128:
                usual = (min(maximum, 4095) + 128) // 256 * (basic - least) + least
            else:
                usual = max(least, basic // (256 // (maximum + 1)))
            thresholds.append(given or (usual if thresholds[-1] <= usual <= maximum else thresholds[-1]))
        return LsScan(layout, by_sample, maximum, Thresholds(*thresholds[1:]), self.presets[4] or 64)


def _with_last_codes(table: bytes) -> bytes:
    """The table in which a category that is listed twice has its last code, and not its first."""
    categories = table[16:]
    return table[:16] + bytes(one if categories.rfind(one) == at else _UNUSED for at, one in enumerate(categories))
