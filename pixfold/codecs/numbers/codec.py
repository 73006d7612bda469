"""The `numbers` codec: a mask, a scale and differences, round another codec.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.base import SampleCodec
from pixfold.codecs.nesting import nested, read_samples
from pixfold.codecs.numbers.differences import MOST_ORDER, Orders, as_integers, as_samples, difference
from pixfold.codecs.numbers.form import MOST_FILLS, Form, float_width, mask_of, whole_numbers
from pixfold.codecs.numbers.integers import read_integers, write_integers
from pixfold.codecs.numbers.scale import Scale
from pixfold.codecs.stored import store_tile
from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer
from pixfold.varint import ByteReader, varint


def _patched(numbers: np.ndarray, mask: np.ndarray, is_rough: bool) -> np.ndarray:
    """With values under the mask that cost little, and do not mislead the prediction beside it."""
    flat, seen = numbers.reshape(-1), np.flatnonzero(mask.reshape(-1) == 0)
    if len(seen) in (0, flat.size):
        return numbers
    if is_rough:
        sample = np.sort(flat[seen[:: len(seen) // 1024 + 1]])
        return np.where(mask, sample[len(sample) // 2], numbers)
    return np.repeat(flat[seen], np.diff(np.concatenate([[0], seen[1:], [flat.size]]))).reshape(numbers.shape)


class NumbersCodec(SampleCodec):
    """For masked, scaled or very smooth arrays."""

    family = "numbers"

    def __init__(self, samples: SampleCodec) -> None:
        self.samples, self.inner = samples, (samples,)

    def check(self, dtype: np.dtype) -> None:
        """Every dtype will do."""

    def encode(self, tile: np.ndarray, costs: np.ndarray | None = None) -> bytes | None:
        """None also means that the tile is not of its kind. The bits are spread evenly over `costs`."""
        from pixfold.codecs.numbers.search import find_form

        if (found := find_form(tile, thorough=True)) is None:
            return None
        stream = self.encode_as(tile, found[0])
        if costs is not None:
            costs += 8 * len(stream) / tile.size
        return stream

    def encode_as(self, tile: np.ndarray, form: Form) -> bytes:
        """Any form gives the tile back. It leaves the tile as it is."""
        fills, scale, orders, is_rough = form
        mask = mask_of(tile, fills)
        fields = [varint(len(fills), *orders), store_tile(np.array(fills, f"u{tile.itemsize}")), scale.write()]
        fields += [nested(self.samples, mask)] if fills else []
        if not (scale.formula or any(orders)):
            return b"".join([*fields, nested(self.samples, _patched(tile, mask, is_rough))])
        numbers = whole_numbers(tile, scale) if scale.formula else as_integers(tile)
        if scale.formula:
            corrections = as_integers(tile) - as_integers(scale.floats(numbers, tile.dtype))
            fields.append(write_integers(self.samples, np.where(mask, 0, corrections)))
        if any(orders):
            numbers = difference(numbers, mask, orders, float_width(tile.dtype, scale))
        return b"".join(
            [*fields, write_integers(self.samples, numbers if any(orders) else _patched(numbers, mask, is_rough))]
        )

    def decode(self, stream: Buffer, tile: np.ndarray) -> None:
        reader, bits = ByteReader(stream), tile.view(f"u{tile.itemsize}")
        count = reader.bounded(0, MOST_FILLS, "the count of fill values")
        orders = Orders(*(reader.bounded(0, MOST_ORDER, "an order of differences") for _ in Orders._fields))
        fills, scale = (
            np.frombuffer(reader.take(count * tile.itemsize), f"<u{tile.itemsize}"),
            Scale.read(reader, tile.dtype),
        )
        mask = read_samples(self.samples, reader, tile.shape) if count else np.zeros(tile.shape, np.uint8)
        if scale.formula or any(orders):
            corrections = read_integers(self.samples, reader, tile.shape) if scale.formula else 0
            numbers = read_integers(self.samples, reader, tile.shape)
            if any(orders):
                numbers = difference(numbers, mask, orders, float_width(tile.dtype, scale), decoding=True)
            if scale.formula:
                numbers = as_integers(scale.floats(numbers, tile.dtype)) + corrections
            bits[...] = as_samples(numbers, tile.dtype).view(bits.dtype)
        else:
            bits[...] = read_samples(self.samples, reader, tile.shape, tile.dtype).view(bits.dtype)
        if reader.remaining or (count and mask.max() > count):
            raise DamagedFileError("a numbers stream does not end with its samples, or names no fill value")
        for number, fill in enumerate(fills, 1):
            bits[mask == number] = fill


def make_codec(model: None, device: str, samples: SampleCodec) -> NumbersCodec:
    """The registry's entry point."""
    return NumbersCodec(samples)
