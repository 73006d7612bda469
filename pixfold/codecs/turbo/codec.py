"""A tile as a turbo stream: its channels' levels, the channels that are drawn, and the planes of the rest.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.planes.reshaping import Reshaping, channel_order
from pixfold.codecs.turbo.channels import Channel
from pixfold.codecs.turbo.network import read_networks
from pixfold.codecs.turbo.planes import decode_planes, encode_planes
from pixfold.codecs.turbo.plans import code_plans
from pixfold.codecs.turbo.raw_bits import RawBits
from pixfold.codecs.turbo.ways import code_ways, decode_drawn, encode_drawn, planes_of
from pixfold.entropy.numbers import NumberCode
from pixfold.entropy.range_coder import finish_encoding, start_decoding, start_encoding
from pixfold.onnx.model import Model
from pixfold.parts import Buffer
from pixfold.varint import ByteReader, varint


class TurboCodec(SampleCodec):
    """The quickest codec of samples."""

    family = "turbo"

    def __init__(self, model: Model) -> None:
        self.model, self.networks = model, read_networks(model)

    def check(self, dtype: np.dtype) -> None:
        """Every dtype will do."""

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        from pixfold.codecs.turbo.choice_channels import choose_channel
        from pixfold.codecs.turbo.choice_ways import choose_ways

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
        words = encode_planes(
            self.networks, planes, plane_tops, plans, raw, spent and planes_of(spent, tops, modelled)[0]
        )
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
        decode_planes(self.networks, planes, plane_tops, plans, raw, reader.take(reader.remaining))
        for channel, own in zip(channels, samples, strict=True):
            channel.restore(own, low)
        low.finish_reading(len(low_bytes))
        raw.finish_reading(len(raw_bytes))
        if whole is not bits:
            bits[...] = reshaping.undo(whole)


def _channels(tile: np.ndarray) -> list[np.ndarray]:
    return [tile[:, channel] for channel in channel_order(tile.shape[1])]


def make_codec(model: Model, device: str) -> TurboCodec:
    """The registry's entry point."""
    return TurboCodec(model)
