"""Frame and scan headers, checked and turned into what the scan kernels need. Splitting and joining share them.

Frozen: part of the file format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.kernels.arrays import Int16s3D

SOF_BASELINE, SOF_EXTENDED, SOF_PROGRESSIVE = 0xC0, 0xC1, 0xC2  # frozen
HUFFMAN_FRAMES = (SOF_BASELINE, SOF_EXTENDED, SOF_PROGRESSIVE)  # frozen
DHT, RST0, SOI, EOI, SOS, DQT, DRI = 0xC4, 0xD0, 0xD8, 0xD9, 0xDA, 0xDB, 0xDD  # frozen
MAX_COMPONENTS = 4  # frozen
MAX_SCANS = MAX_COMPONENTS * 64 * 14  # frozen: one for each bit of each position.
MAX_END_RUN = 0x7FFF  # frozen
# frozen: stands for 0, which leaves it to a DNL segment. Scans then end as if they were cut short.
UNKNOWN_HEIGHT = 0x10000

# free
_MEMBER = np.dtype([(name, np.int64) for name in ("plane", "tall", "wide", "down", "across", "dc_slot", "ac_slot")])
_Members: TypeAlias = Annotated[np.ndarray, _MEMBER, 1]


class HeaderError(Exception):
    """A header that the scan kernels cannot follow. The message says why."""


class FrameComponent(NamedTuple):
    """A component as the frame header declares it."""

    name: int
    vertical: int
    horizontal: int
    table: int


@dataclass(frozen=True)
class Frame:
    """A SOF segment."""

    progressive: bool
    height: int
    width: int
    components: tuple[FrameComponent, ...]

    @property
    def unit_blocks(self) -> tuple[int, int]:
        """Height and width of a coding unit, in blocks of the finest component."""
        return max(item.vertical for item in self.components), max(item.horizontal for item in self.components)

    @property
    def units(self) -> tuple[int, int]:
        """Rows and columns of coding units."""
        tall, wide = self.unit_blocks
        return _divide_up(self.height, 8 * tall), _divide_up(self.width, 8 * wide)


class Scan(NamedTuple):
    """A SOS segment with its context. A unit is a coding unit if the scan is interleaved, and else one block."""

    planes: tuple[Int16s3D, Int16s3D, Int16s3D, Int16s3D]  # Always MAX_COMPONENTS arrays of blocks.
    members: _Members  # a _MEMBER for each block of a unit
    columns: int  # units in a row
    units: int  # units that the frame declares
    units_held: int  # those of them that `planes` has room for
    restart_interval: int  # in units; more than `units` if there are no restarts
    first: int  # the band, as zigzag positions
    last: int
    shift: int  # low bits that later scans bring
    refining: bool
    progressive: bool

    @property
    def slots(self) -> set[int]:
        """The Huffman tables that it uses."""
        dc = set(self.members["dc_slot"].tolist()) if self.first == 0 and not self.refining else set()
        return dc | (set(self.members["ac_slot"].tolist()) if self.last > 0 else set())


def _divide_up(length: int, step: int) -> int:
    return -(-length // step)


def read_frame(marker: int, payload: bytes) -> Frame:
    """The frame that a SOF segment declares."""
    if len(payload) < 6 or len(payload) != 6 + 3 * payload[5]:
        raise HeaderError("its frame header is damaged")
    if not 1 <= payload[5] <= MAX_COMPONENTS:
        raise HeaderError(f"it has {payload[5]} components")
    entries = [payload[start : start + 3] for start in range(6, len(payload), 3)]
    components = [FrameComponent(name, sampling & 15, sampling >> 4, table) for name, sampling, table in entries]
    height, width = int.from_bytes(payload[1:3], "big"), int.from_bytes(payload[3:5], "big")
    if width == 0 or not all(1 <= item.vertical <= 4 and 1 <= item.horizontal <= 4 for item in components):
        raise HeaderError("its frame header is damaged")
    if len(components) == 1:  # A lone component's sampling factors have no effect.
        components[0] = components[0]._replace(vertical=1, horizontal=1)
    return Frame(marker == SOF_PROGRESSIVE, height or UNKNOWN_HEIGHT, width, tuple(components))


def read_scan(payload: bytes, frame: Frame, planes: Sequence[np.ndarray], restart_interval: int) -> Scan:
    """The scan that a SOS segment declares. `planes` has the frame's width, and any number of rows of units."""
    if not payload or not 1 <= payload[0] <= MAX_COMPONENTS or len(payload) != 4 + 2 * payload[0]:
        raise HeaderError("a scan header is damaged")
    chosen = _chosen_components(payload[1:-3], frame)
    first, last, earlier_shift, shift = payload[-3], payload[-2], payload[-1] >> 4, payload[-1] & 15
    if not frame.progressive:  # Decoders ignore these fields here, and some writers leave zeros in them.
        first, last, earlier_shift, shift = 0, 63, 0, 0
    elif (
        not (first == last == 0 or (1 <= first <= last <= 63 and len(chosen) == 1))
        or shift > 13
        or earlier_shift not in (0, shift + 1)
    ):
        raise HeaderError("a scan header is damaged")

    members = []
    for plane, slots in chosen.items():
        tall, wide = frame.components[plane][1:3] if len(chosen) > 1 else (1, 1)
        members += [(plane, tall, wide, down, across, *slots) for down in range(tall) for across in range(wide)]
    rows, columns = frame.units
    if len(chosen) == 1:
        component, (unit_tall, unit_wide) = frame.components[plane], frame.unit_blocks
        rows = _divide_up(frame.height * component.vertical, 8 * unit_tall)
        columns = _divide_up(frame.width * component.horizontal, 8 * unit_wide)
    padded = [*planes, *[planes[0]] * (MAX_COMPONENTS - len(planes))]
    return Scan(
        planes=(padded[0], padded[1], padded[2], padded[3]),
        members=np.array(members, _MEMBER),
        columns=columns,
        units=rows * columns,
        units_held=min(rows, len(planes[plane]) // tall) * columns,
        restart_interval=restart_interval or rows * columns + 1,
        first=first,
        last=last,
        shift=shift,
        refining=earlier_shift > 0,
        progressive=frame.progressive,
    )


def _chosen_components(entries: bytes, frame: Frame) -> dict[int, tuple[int, int]]:
    """The scan's components in its order, with their DC and AC slots. Some writers give all components one name."""
    chosen: dict[int, tuple[int, int]] = {}
    for name, tables in zip(entries[::2], entries[1::2], strict=True):
        fitting = [plane for plane, item in enumerate(frame.components) if item.name == name and plane not in chosen]
        if not fitting or tables & ~0x33:
            raise HeaderError("a scan header is damaged")
        chosen[fitting[0]] = tables >> 4, 4 + (tables & 3)
    return chosen


def read_steps(payload: bytes) -> list[tuple[int, np.ndarray]] | None:
    """The selector byte and the 64 steps of each table in a DQT segment, or None if it is malformed."""
    tables, start = [], 0
    while start < len(payload):
        selector = payload[start]
        stop = start + 1 + 64 * step_type(selector).itemsize
        if selector & ~0x13 or stop > len(payload):
            return None
        tables.append((selector, np.frombuffer(payload[start + 1 : stop], step_type(selector)).astype(np.uint16)))
        start = stop
    return tables


def step_type(selector: int) -> np.dtype:
    """How a DQT segment writes the steps that follow this selector byte."""
    return np.dtype(">u2" if selector >> 4 else "u1")
