"""A tile as a stream: its channels' levels, the channels that are drawn, and the planes of the rest.

Frozen: part of the file format.
"""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.lanes.channels import Channel
from pixfold.codecs.lanes.digits import Digits
from pixfold.codecs.lanes.effort import USUAL_EFFORT, Effort
from pixfold.codecs.lanes.plans import Plan, code_plans
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.lanes.sweep import LEVEL_BITS
from pixfold.codecs.lanes.ways import code_ways, decode_drawn, encode_drawn, planes_of
from pixfold.codecs.planes.reshaping import Reshaping, channel_order
from pixfold.entropy.numbers import NumberCode
from pixfold.entropy.range_coder import Coder, finish_encoding, start_decoding, start_encoding
from pixfold.parts import Buffer
from pixfold.varint import ByteReader, varint

Modelled: TypeAlias = tuple[list[np.ndarray], list[int], list[Plan], RawBits, memoryview]


class Choices(NamedTuple):
    """All that an encoder has settled about a tile. From `levels` on, a digit counts as a channel."""

    samples: list[np.ndarray]
    channels: list[Channel]
    low: RawBits
    digits: Digits
    levels: list[np.ndarray]
    tops: list[int]
    drawn: list[int]
    plans: list[Plan]
    costs: list[np.ndarray] | None

    def planes_of(self, channels: list[int]) -> tuple[list[np.ndarray], list[int], list[np.ndarray] | None]:
        """These channels' planes, with their tops and any costs."""
        return *planes_of(self.levels, self.tops, channels), self.costs and planes_of(self.costs, self.tops, channels)[
            0
        ]


class LaneCodec(SampleCodec):
    """A subclass codes the planes that are modelled."""

    plane_bits: ClassVar[int] = LEVEL_BITS
    effort: ClassVar[Effort] = USUAL_EFFORT

    @abstractmethod
    def encode_planes(
        self, planes: list[np.ndarray], tops: list[int], plans: list[Plan], raw: RawBits, costs: list[np.ndarray] | None
    ) -> bytes:
        """The stream's last field, for these planes of levels. Each sample's bits are added to any `costs`."""

    @abstractmethod
    def decode_planes(
        self, planes: list[np.ndarray], tops: list[int], plans: list[Plan], raw: RawBits, stream: memoryview
    ) -> None:
        """Fill these planes of levels, whether they are modelled or not."""

    def check(self, dtype: np.dtype) -> None:
        """Every dtype will do."""

    def code_plans(self, coder: Coder, plans: list[Plan], tops: list[int], samples: int) -> list[Plan]:
        """Write the plans to the side stream, or read them."""
        return code_plans(coder, plans, tops, samples, self.effort.taps)

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        from pixfold.codecs.lanes.choice_channels import choose_channel, choose_digits
        from pixfold.codecs.lanes.choice_ways import choose_ways

        reshaping, low = Reshaping(tile.shape), RawBits.for_writing(tile.nbytes)
        samples = _channels(reshaping.apply(tile.view(f"u{tile.itemsize}")).view(tile.dtype))
        bits = None if costs is None else np.zeros(reshaping.shape, np.float32)
        spent = None if bits is None else _channels(bits)
        channels = [choose_channel(own, self.effort) for own in samples]
        levels = [channel.to_levels(samples[n], low, spent[n] if spent else None) for n, channel in enumerate(channels)]
        tops = [channel.top for channel in channels]
        digits = choose_digits(levels, tops, self.plane_bits)
        levels, tops = digits.apart(levels), digits.tops(tops)
        spent = spent and spent + [spent[channel] for channel in digits.shifts]
        ways = choose_ways(levels, tops, self.effort)
        stream = self.stream_of(tile, Choices(samples, channels, low, digits, levels, tops, *ways, spent))
        if costs is not None and bits is not None:
            costs += reshaping.undo(bits)
        return stream

    def stream_of(self, tile: np.ndarray, choices: Choices) -> bytes | None:
        """Write what was chosen. None if that takes more room than the tile."""
        coder, raw = start_encoding(tile.nbytes), RawBits.for_writing(tile.nbytes)
        code = NumberCode(coder)
        tops = [channel.coded(code, own).top for channel, own in zip(choices.channels, choices.samples, strict=True)]
        choices.digits.coded(code, tops, self.plane_bits)
        drawn, modelled = code_ways(coder, choices.drawn, choices.tops)
        planes, tops, costs = choices.planes_of(modelled)
        plans = self.code_plans(coder, choices.plans, tops, choices.levels[0][0].size)
        encode_drawn(coder, choices.levels, choices.tops, drawn, choices.costs)
        words = self.encode_planes(planes, tops, plans, raw, costs)
        sections = [part for part in (finish_encoding(coder), choices.low.written(), raw.written()) if part is not None]
        return b"".join([varint(*map(len, sections)), *sections, words]) if len(sections) == 3 else None

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        with self.decoding(stream, tile) as modelled:
            self.decode_planes(*modelled)

    @contextlib.contextmanager
    def decoding(self, stream: Buffer, tile: np.ndarray) -> Iterator[Modelled]:
        """Do all of `decode` but `decode_planes`, whose arguments it gives."""
        reader, reshaping, bits = ByteReader(stream), Reshaping(tile.shape), tile.view(f"u{tile.itemsize}")
        side, low_bytes, raw_bytes = (reader.take(size) for size in [reader.varint() for _ in range(3)])
        coder, low, raw = start_decoding(side), RawBits.for_reading(low_bytes), RawBits.for_reading(raw_bytes)
        whole = np.zeros(reshaping.shape, bits.dtype) if reshaping.changes else bits
        levels, samples, code = _channels(whole), _channels(whole.view(tile.dtype)), NumberCode(coder)
        channels = [Channel().coded(code, own) for own in samples]
        whole_tops = [channel.top for channel in channels]
        digits = Digits({}).coded(code, whole_tops, self.plane_bits)
        levels, tops = digits.with_room(levels), digits.tops(whole_tops)
        drawn, modelled = code_ways(coder, [], tops)
        planes, plane_tops = planes_of(levels, tops, modelled)
        plans = self.code_plans(coder, [], plane_tops, levels[0][0].size)
        decode_drawn(coder, levels, tops, drawn)
        yield planes, plane_tops, plans, raw, reader.take(reader.remaining)
        digits.join(levels, whole_tops)
        for channel, own in zip(channels, samples, strict=True):
            channel.restore(own, low)
        low.finish_reading(len(low_bytes))
        raw.finish_reading(len(raw_bytes))
        if whole is not bits:
            bits[...] = reshaping.undo(whole)


def has_no_lanes(stream: Buffer) -> bool:
    """Whether a stream of `turbo` or `adaptive` is all in the ways that the lane codecs share."""
    reader = ByteReader(stream)
    return sum(reader.varint() for _ in range(3)) == reader.remaining


def _channels(tile: np.ndarray) -> list[np.ndarray]:
    return [tile[:, channel] for channel in channel_order(tile.shape[1])]
