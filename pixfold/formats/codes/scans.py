"""What the scans of lossless JPEG and JPEG-LS share: components, restart intervals, stuffing and padding.

Frozen: part of the file format.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pixfold.formats.codes.bits import SLACK, Cursor, new_cursor, put
from pixfold.formats.recipe import NotModelledError, check_pieces
from pixfold.formats.steps.base import bands, require
from pixfold.formats.steps.streams import Streams
from pixfold.kernels.arrays import Bytes, ReadOnly
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import kernel
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

MAX_SCAN_COMPONENTS = 4  # frozen
MAX_COLUMNS = 65535  # frozen
_FIRST_RESTART = 0xD0  # frozen
_BYTES_A_SAMPLE = 12  # free: more than either code can spend on one.
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")  # free


class Ending(NamedTuple):
    """What follows the whole bytes of a restart interval, where that is not its padding and the next marker."""

    interval: int
    data: bytes


class ScanLayout(NamedTuple):
    """Which samples a scan holds, and how its restart intervals end."""

    components: tuple[int, ...]
    shift: int = 0  # The point transform.
    restart_rows: int = 0  # 0 for one interval.
    padding: int = 0xFF  # Its low bits fill an interval's last byte.
    endings: tuple[Ending, ...] = ()


class RowCoder(Protocol):
    """Codes the rows of one restart interval after another, without stuffing."""

    def code(self, cursor: Any, bits: np.ndarray, samples: np.ndarray, rows: range, decoding: bool) -> bool:
        """Write or read some rows of an interval's uint16 `samples`. Returns whether they have a code."""


class Scan(Protocol):
    """A scan's stored settings."""

    @property
    def layout(self) -> ScanLayout:
        """The settings that both codes have."""

    @property
    def stuffed_bits(self) -> int:
        """The zero bits that follow a byte of ones."""

    def coder(self, columns: int) -> RowCoder:
        """Check the settings, and prepare to code rows."""


class Reading(NamedTuple):
    """What reading a scan has shown."""

    layout: ScanLayout
    end: int  # Of the bytes that the layout and the samples give again.
    spare_bits: int  # Between the last sample and the next marker.


def write_frames(step: Streams, item_bytes: int, frames: Sequence[Any]) -> Iterator[Iterator[Buffer]]:
    """The scans' data for each stretch of a step. `frames` has their columns, channels and scans, and repeats."""
    require(item_bytes in (1, 2) and frames, "JPEG frames")
    for plain, (columns, channels, scans) in zip(step.stretches(), itertools.cycle(frames)):
        coded = sorted(component for scan in scans for component in scan.layout.components)
        require(0 < channels == len(coded) and coded == list(range(channels)), "JPEG components")
        require(0 < columns <= MAX_COLUMNS and len(plain) % (columns * channels * item_bytes) == 0, "JPEG frames")
        frame = plain.view(f"<u{item_bytes}").reshape(-1, columns, channels)
        yield itertools.chain.from_iterable(map(_write_scan, scans, itertools.repeat(frame)))


def _write_scan(scan: Scan, frame: np.ndarray) -> Iterator[Buffer]:
    layout, endings = scan.layout, dict(scan.layout.endings)
    require(0 < len(layout.components) <= MAX_SCAN_COMPONENTS and 0 <= layout.shift < 16, "JPEG scans")
    require(layout.restart_rows >= 0 and 0 <= layout.padding <= 0xFF, "JPEG scans")
    samples, coder = _scan_samples(layout, frame), scan.coder(frame.shape[1])
    if not np.may_share_memory(samples, frame):
        for rows in _bands(samples):
            band = frame[rows.start : rows.stop, :, list(layout.components)]
            samples[rows.start : rows.stop] = band.reshape(len(rows), -1).astype(np.uint16) >> layout.shift
    bits = np.empty(len(next(_bands(samples))) * samples.shape[1] * _BYTES_A_SAMPLE + SLACK, np.uint8)
    cursor, waiting, tops = new_cursor(), new_cursor(), _interval_tops(layout, len(samples))
    for number, top in enumerate(tops):
        interval, waiting["bit"], waiting["held"] = samples[top : top + tops.step], 0, 0
        for rows in _bands(interval):
            cursor["bit"] = 0
            require(coder.code(cursor, bits, interval, rows, False), "samples for a JPEG scan")
            stuffed = np.empty(cursor["bit"] // 4 + 8, np.uint8)
            yield stuffed[: _stuff(waiting, bits, cursor["bit"], scan.stuffed_bits, stuffed)].data
        usual = _padded(int(waiting["held"]), int(waiting["bit"]), layout.padding)
        yield endings.get(number, usual + _restart(number, tops))


def read_scan(scan: Scan, stream: np.ndarray, start: int, frame: np.ndarray) -> Reading:
    """Fill a scan's components of `frame` from the data at `start`. The stream may be read-only."""
    layout, coder, cursor = scan.layout, scan.coder(frame.shape[1]), new_cursor()
    samples, bits = _scan_samples(layout, frame), scratch_array((len(stream) - start + SLACK,), np.uint8)
    tops = _interval_tops(layout, len(samples))
    check_pieces(len(tops), "restart intervals")
    unusual: dict[int, list[Ending]] = {0xFF: [], 0: []}
    end = start
    for number, top in enumerate(tops):
        start, interval = end, samples[top : top + tops.step]
        marker, count = _unstuff(cursor, stream, start, scan.stuffed_bits, bits)
        for rows in _bands(interval):
            if not coder.code(cursor, bits, interval, rows, True) or cursor["bit"] > cursor["limit"]:
                raise NotModelledError("its scan data is damaged, cut short or not coded as the standard says")
        whole, used = _whole_bytes(stream, start, marker, count - cursor["bit"], scan.stuffed_bits)
        last = int(stream[whole]) >> (8 - used) if used and whole < len(stream) else 0
        restart = _restart(number, tops)
        if restart:
            if not (found := _RESTART.search(stream.data, marker)):
                raise NotModelledError("a restart marker is missing")
            end = found.end()
        else:
            end = min(len(stream), whole + (used and 1 + (stream[whole : whole + 2].tobytes() == b"\xff\0")))
        ending = stream[whole:end].tobytes()
        for padding, endings in unusual.items():
            if ending != _padded(last, used, padding) + restart:
                endings.append(Ending(number, ending))
    if not np.may_share_memory(samples, frame):
        _store(samples, layout, frame)
    padding = min(unusual, key=lambda padding: len(unusual[padding]))
    return Reading(layout._replace(padding=padding, endings=tuple(unusual[padding])), end, count - int(cursor["bit"]))


def _scan_samples(layout: ScanLayout, frame: np.ndarray) -> np.ndarray:
    """Room for a scan's rows, components interleaved: the frame itself where that is the same."""
    rows, columns, channels = frame.shape
    if frame.dtype == np.uint16 and not layout.shift and layout.components == tuple(range(channels)):
        return frame.reshape(rows, -1)
    return scratch_array((rows, columns * len(layout.components)), np.uint16)


def _store(samples: np.ndarray, layout: ScanLayout, frame: np.ndarray) -> None:
    for rows in _bands(samples):
        band = samples[rows.start : rows.stop].reshape(len(rows), frame.shape[1], -1)
        if (int(band.max()) << layout.shift) >> (8 * frame.itemsize):
            raise NotModelledError("its samples have more bits than the file declares")
        for place, component in enumerate(layout.components):
            frame[rows.start : rows.stop, :, component] = band[..., place] << layout.shift


def _bands(samples: np.ndarray) -> Iterator[range]:
    for top, count in bands(len(samples), samples.shape[1] * _BYTES_A_SAMPLE):
        yield range(top, top + count)
        release_pages(samples)


def _interval_tops(layout: ScanLayout, rows: int) -> range:
    return range(0, rows, min(rows, layout.restart_rows or rows))


def _restart(number: int, tops: range) -> bytes:
    return bytes([0xFF, _FIRST_RESTART + number % 8]) if number + 1 < len(tops) else b""


def _padded(last: int, count: int, padding: int) -> bytes:
    """The byte that starts with the low `count` bits of `last`, if there are any."""
    byte = ((last << (8 - count)) | (padding & (0xFF >> count))) & 0xFF
    return b"" if not count else b"\xff\0" if byte == 0xFF else bytes([byte])


@kernel
def _stuff(waiting: Cursor, bits: Bytes, count: int, stuffed_bits: int, stuffed: Bytes) -> int:
    """Append `count` bits to those `waiting`, and return how many whole bytes that gives."""
    held, pending, filled = waiting.held, waiting.bit, 0
    for at in range((count + 7) >> 3):
        taken = min(8, count - 8 * at)
        held, pending = (held << taken) | (int64(bits[at]) >> (8 - taken)), pending + taken
        while pending >= 8:
            pending -= 8
            byte = (held >> pending) & 0xFF
            stuffed[uint32(filled)], filled = byte, filled + 1
            if byte == 0xFF:
                held, pending = held & ((1 << pending) - 1), pending + stuffed_bits
    waiting.held, waiting.bit = held, pending
    return filled


@kernel
def _unstuff(cursor: Cursor, stream: ReadOnly[Bytes], at: int, stuffed_bits: int, bits: Bytes) -> tuple[int, int]:
    """Copy the bits up to the next marker, and set `cursor` to read them. Returns that marker's place and the count."""
    cursor.bit = 0
    while at < len(stream):
        word = length = 0
        while length < 48 and at + length // 8 < len(stream) and stream[at + length // 8] != 0xFF:
            word, length = (word << 8) | int64(stream[at + length // 8]), length + 8
        if length:
            at += length // 8
        elif at + 1 < len(stream) and int64(stream[at + 1]) >> (8 - stuffed_bits) == 0:
            word, length, at = (0xFF << (8 - stuffed_bits)) | int64(stream[at + 1]), 16 - stuffed_bits, at + 2
        else:
            break
        put(cursor, bits, word, length)
    count = cursor.bit
    if at + 1 < len(stream) and stream[at + 1] == 0xFF:  # Some writers do not stuff a last byte that padding made 0xFF.
        put(cursor, bits, int64(0x7F), int64(7))
    cursor.limit, cursor.bit = cursor.bit, 0
    return at, count


@kernel
def _whole_bytes(stream: ReadOnly[Bytes], start: int, end: int, spare: int, stuffed_bits: int) -> tuple[int, int]:
    """Step back from `end` over `spare` unread bits. Returns the first byte not wholly read, and its bits that are."""
    while spare > 0:
        end -= 1
        spare -= 8 - stuffed_bits if end > start and stream[end - 1] == 0xFF else 8
    stuffed = stuffed_bits == 1 and start < end < len(stream) and stream[end - 1] == 0xFF
    return end, int64(stuffed) - spare
