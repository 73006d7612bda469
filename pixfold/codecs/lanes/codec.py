"""A tile as a stream: its channels' levels, the channels that are drawn, and the planes of the rest.

Frozen: part of the file format.
"""

from abc import abstractmethod

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.lanes.channels import Channel
from pixfold.codecs.lanes.plans import Plan, code_plans
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.lanes.ways import code_ways, decode_drawn, encode_drawn, planes_of
from pixfold.codecs.planes.reshaping import Reshaping, channel_order
from pixfold.entropy.numbers import NumberCode
from pixfold.entropy.range_coder import finish_encoding, start_decoding, start_encoding
from pixfold.parts import Buffer
from pixfold.varint import ByteReader, varint


class LaneCodec(SampleCodec):
    """A subclass codes the planes that are modelled."""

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

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        from pixfold.codecs.lanes.choice_channels import choose_channel
        from pixfold.codecs.lanes.choice_ways import choose_ways

        reshaping = Reshaping(tile.shape)
        samples = _channels(reshaping.apply(tile.view(f"u{tile.itemsize}")).view(tile.dtype))
        bits = None if costs is None else np.zeros(reshaping.shape, np.float32)
        spent = None if bits is None else _channels(bits)
        coder, low, raw = (
            start_encoding(tile.nbytes),
            RawBits.for_writing(tile.nbytes),
            RawBits.for_writing(tile.nbytes),
        )
        code = NumberCode(coder)
        channels = [choose_channel(own).coded(code, own) for own in samples]
        levels = [channel.to_levels(samples[n], low, spent[n] if spent else None) for n, channel in enumerate(channels)]
        tops = [channel.top for channel in channels]
        drawn, plans = choose_ways(levels, tops)
        drawn, modelled = code_ways(coder, drawn, tops)
        planes, plane_tops = planes_of(levels, tops, modelled)
        plans = code_plans(coder, plans, plane_tops, levels[0][0].size)
        encode_drawn(coder, levels, tops, drawn, spent)
        words = self.encode_planes(planes, plane_tops, plans, raw, spent and planes_of(spent, tops, modelled)[0])
        if costs is not None and bits is not None:
            costs += reshaping.undo(bits)
        sections = [
            section for section in (finish_encoding(coder), low.written(), raw.written()) if section is not None
        ]
        return b"".join([varint(*map(len, sections)), *sections, words]) if len(sections) == 3 else None

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        reader, reshaping, bits = ByteReader(stream), Reshaping(tile.shape), tile.view(f"u{tile.itemsize}")
        side, low_bytes, raw_bytes = (reader.take(size) for size in [reader.varint() for _ in range(3)])
        coder, low, raw = start_decoding(side), RawBits.for_reading(low_bytes), RawBits.for_reading(raw_bytes)
        whole = np.zeros(reshaping.shape, bits.dtype) if reshaping.joins_slices or reshaping.folds else bits
        levels, samples, code = _channels(whole), _channels(whole.view(tile.dtype)), NumberCode(coder)
        channels = [Channel().coded(code, own) for own in samples]
        tops = [channel.top for channel in channels]
        drawn, modelled = code_ways(coder, [], tops)
        planes, plane_tops = planes_of(levels, tops, modelled)
        plans = code_plans(coder, [], plane_tops, levels[0][0].size)
        decode_drawn(coder, levels, tops, drawn)
        self.decode_planes(planes, plane_tops, plans, raw, reader.take(reader.remaining))
        for channel, own in zip(channels, samples, strict=True):
            channel.restore(own, low)
        low.finish_reading(len(low_bytes))
        raw.finish_reading(len(raw_bytes))
        if whole is not bits:
            bits[...] = reshaping.undo(whole)


def _channels(tile: np.ndarray) -> list[np.ndarray]:
    return [tile[:, channel] for channel in channel_order(tile.shape[1])]
