"""A tile's planes by a linear predictor, a linear scale and static tables.

Frozen: part of the file format.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.codecs.lanes.codec import Choices, LaneCodec
from pixfold.codecs.lanes.effort import Effort
from pixfold.codecs.lanes.plans import Plan
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.planes.reshaping import Reshaping, channel_order
from pixfold.codecs.tables.cells import FIELDS, Grid, grid_of, line_cells
from pixfold.codecs.tables.decoding import SPARE_WORDS, read_planes, read_plans
from pixfold.codecs.tables.plans import TAPS
from pixfold.codecs.tables.work import State, take_work
from pixfold.entropy.range_coder import Coder
from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer

_DIRECT, _GENERAL = b"\0", b"\1"  # frozen


class _Shape(NamedTuple):
    """What follows from a tile's shape."""

    grid: Grid
    plane_cells: int
    line_cells: int
    order: np.ndarray
    reshaped: bool


@functools.lru_cache(maxsize=256)
def _shape_of(shape: tuple[int, ...]) -> _Shape:
    grid, reshaping = grid_of(*shape[2:])[0], Reshaping(shape)
    order = np.array(channel_order(shape[1]), np.int64)
    return _Shape(grid, FIELDS * int(grid["room"]), line_cells(shape[3]), order, reshaping.changes)


class Field(NamedTuple):
    """A stream's planes field, and where its planes go."""

    stream: np.ndarray
    planes: np.ndarray
    shape: _Shape
    tops: list[int] | None  # Without them, `stream` starts with the channels' ranges.

    @property
    def word_count(self) -> int:
        return len(self.stream) // 2 + SPARE_WORDS

    def read_plans(self, words: np.ndarray, records: np.ndarray, state: State) -> int:
        """Fill `words`, and a record for each plane. Returns how many planes must be at hand at once."""
        bits = 8 * self.planes.itemsize
        if self.tops is not None:
            records["place"], records["lowest"], records["top"], bits = np.arange(len(records)), 0, self.tops, 0
        if (slots := read_plans(self.stream, words, records, self.shape.order, bits, state)) < 0:
            raise DamagedFileError("a plane has a description that no encoder writes")
        return slots


class TablesCodec(LaneCodec):
    """Where a tile's samples need no more than an offset to be levels, its stream is *direct*: kernels read it all."""

    family, plane_bits = "tables", 16
    effort = Effort(
        TAPS,
        tap_bits=0.001,
        most_samples=1 << 14,
        share=8,
        glances=True,
        palettes=False,
        drawn_must_save=(0.1, 0.2),
        draws_photos=False,
    )

    def stream_of(self, tile: np.ndarray, choices: Choices) -> bytes | None:
        pairs = zip(choices.channels, choices.samples, strict=True)
        lowest = [channel.offset(own.dtype) for channel, own in pairs]
        if tile.itemsize > 2 or choices.drawn or None in lowest or _shape_of(tile.shape).reshaped:
            stream = super().stream_of(tile, choices)
            return None if stream is None else _GENERAL + stream
        from pixfold.codecs.tables.writing import write

        ranges = np.array([*zip(lowest, choices.tops, strict=True)], f"<u{tile.itemsize}")
        planes, tops, costs = choices.planes_of([number for number, top in enumerate(choices.tops) if top])
        return _DIRECT + ranges.tobytes() + write(planes, tops, choices.plans, costs)

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        if is_general(stream):
            return super().decode(memoryview(stream)[1:], tile)
        return _read(direct_field(stream, tile))

    def code_plans(self, coder: Coder, plans: list[Plan], tops: list[int], samples: int) -> list[Plan]:
        """The plans are with the planes."""
        return plans

    def encode_planes(
        self, planes: list[np.ndarray], tops: list[int], plans: list[Plan], raw: RawBits, costs: list[np.ndarray] | None
    ) -> bytes:
        from pixfold.codecs.tables.writing import write

        return write(planes, tops, plans, costs)

    def decode_planes(
        self, planes: list[np.ndarray], tops: list[int], plans: list[Plan], raw: RawBits, stream: memoryview
    ) -> None:
        with general_field(planes, tops, stream) as field:
            _read(field)


def is_general(stream: Buffer) -> bool:
    return stream[:1] == _GENERAL


def direct_field(stream: Buffer, tile: np.ndarray) -> Field:
    shape = _shape_of(tile.shape)
    if stream[:1] != _DIRECT or tile.itemsize > 2 or shape.reshaped:
        raise DamagedFileError("a stream has a form that no encoder writes")
    planes = tile.view(np.uint8 if tile.itemsize == 1 else np.uint16).reshape(-1, *tile.shape[2:])
    return Field(np.frombuffer(stream, np.uint8)[1:], planes, shape, None)


@contextlib.contextmanager
def general_field(planes: list[np.ndarray], tops: list[int], stream: memoryview) -> Iterator[Field]:
    """A field whose levels go to these planes once it has been read."""
    kind = np.uint16 if max(tops, default=0) >> 8 else np.uint8
    stack = np.empty((len(planes), *(planes[0].shape if planes else (1, 1))), kind)
    yield Field(np.frombuffer(stream, np.uint8), stack, _shape_of((1, 1, *stack.shape[1:])), tops)
    for plane, levels in zip(planes, stack, strict=True):
        plane[...] = levels


def _read(field: Field) -> None:
    work, count, shape = take_work(), field.word_count, field.shape
    words, records = work.reserve("words", count)[:count], work.reserve("planes", len(field.planes))
    slots = field.read_plans(words, records := records[: len(field.planes)], work.state)
    cells = work.reserve("cells", slots * shape.plane_cells + shape.line_cells)
    ended = read_planes(field.planes, words, records, cells, slots, shape.grid, work.state)
    work.release()
    if not ended:
        raise DamagedFileError("a stream does not end with its samples")
