"""Steps between the array that a codec sees and the array that a file stores.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pixfold.formats.picture import Alpha, Colour, Picture
from pixfold.formats.steps.base import ArrayStep, member_of, require, slabs
from pixfold.parts import Samples
from pixfold.system.scratch import scratch_array


@dataclass(frozen=True)
class Image(ArrayStep):
    """A part, with what its samples mean. The meaning plays no role in joining."""

    ID = 2
    samples: Samples
    colour: int = Colour.UNKNOWN
    alpha: int = Alpha.NONE
    maximum: int = 0
    transparent: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.samples.array.dtype

    def array(self) -> np.ndarray:
        return self.samples.array

    def pictures(self) -> Iterator[Picture]:
        colour, alpha = member_of(Colour, self.colour, "colours"), member_of(Alpha, self.alpha, "transparency")
        require(colour != Colour.PALETTE and 0 <= self.maximum < 1 << 64, "colours")
        require(len(self.transparent) <= 3 and all(0 <= key < 1 << 16 for key in self.transparent), "transparency")
        # Samples of no stated meaning are an array in their own right, whose byte order is part of it.
        dtype = self.dtype if colour == Colour.UNKNOWN else self.dtype.newbyteorder("=")
        parts, axes = (self.samples,), self.samples.axes
        meaning = colour, alpha, self.maximum, (), self.transparent
        yield Picture(self.shape, dtype, axes, parts, self.array, *meaning, is_part=True)


@dataclass(frozen=True)
class Reorder(ArrayStep):
    """An array with some axes reversed, then all in another order. `split_items` first makes its bytes a last axis."""

    ID = 3
    source: ArrayStep
    order: tuple[int, ...]
    reversed_axes: tuple[int, ...] = ()
    split_items: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        shape = (*self.source.shape, self.source.dtype.itemsize) if self.split_items else self.source.shape
        require(len(shape) <= 64 and sorted(self.order) == list(range(len(shape))), "axes")
        require(sorted(set(self.reversed_axes) & set(self.order)) == list(self.reversed_axes), "axes")
        return tuple(shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8) if self.split_items else self.source.dtype

    def array(self) -> np.ndarray:
        shape, array = self.shape, self.source.array()
        if self.split_items:
            array = array[..., None].view(np.uint8)
        if self.reversed_axes:
            array = np.flip(array, self.reversed_axes)
        return array.transpose(self.order).reshape(shape)


@dataclass(frozen=True)
class Fields(ArrayStep):
    """Words put together from bit fields: each sample is shifted to its mask, and `flip` and `rest` are XORed in.

    With several masks, the source's last axis holds a word's fields. `rest` has the bits that no field explains.
    """

    ID = 4
    source: Image
    word_bytes: int
    big_endian: bool
    masks: tuple[int, ...]
    flip: int = 0
    rest: Samples | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.source.shape
        require(1 <= len(self.masks) <= 4 and (len(self.masks) == 1 or shape[-1:] == (len(self.masks),)), "bit fields")
        return shape if len(self.masks) == 1 else shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        require(self.word_bytes in (1, 2, 4, 8) and self.source.dtype.kind in "iu", "bit fields")
        return np.dtype(f"{'>' if self.big_endian else '<'}u{self.word_bytes}")

    def array(self) -> np.ndarray:
        shape, dtype, rest = self.shape, self.dtype, self.rest.array if self.rest else None
        require(all(0 < mask < 256**self.word_bytes for mask in self.masks), "bit fields")
        require(0 <= self.flip < 256**self.word_bytes, "bit fields")
        require(rest is None or (rest.shape == shape and rest.dtype.kind == "u"), "bit fields")
        samples, words = self.source.array(), scratch_array(shape, dtype)
        for slab in slabs(shape, 8, samples, words, rest):
            words[slab] = self.words_of(samples[slab]) ^ (0 if rest is None else rest[slab].astype(dtype))
        return words

    def words_of(self, samples: np.ndarray) -> np.ndarray:
        """The words of these samples, before `rest`."""
        native = self.dtype.newbyteorder("=")
        fields = [samples] if len(self.masks) == 1 else list(np.moveaxis(samples, -1, 0))
        words = np.full(fields[0].shape, self.flip, native)
        for field, mask in zip(fields, self.masks, strict=True):
            words ^= (field.astype(native) << lowest_bit(mask)) & mask
        return words


def lowest_bit(mask: int) -> int:
    """The position of the lowest one in `mask`."""
    return (mask & -mask).bit_length() - 1


def with_rest(fields: Fields, words: np.ndarray, axes: str) -> Fields:
    """`fields`, given whatever `rest` it needs to equal `words`."""
    samples, rest = fields.source.array(), None
    for slab in slabs(words.shape, 8, words, samples):
        difference = words[slab] ^ fields.words_of(samples[slab])
        if difference.any():
            rest = scratch_array(words.shape, difference.dtype) if rest is None else rest
            rest[slab] = difference
    if rest is None:
        return fields
    return Fields(fields.source, fields.word_bytes, fields.big_endian, fields.masks, fields.flip, Samples(rest, axes))


def fields_of(words: np.ndarray, masks: tuple[int, ...], alpha: Alpha = Alpha.STRAIGHT) -> Fields:
    """The step for rows of little-endian words, with these masks for red, green, blue and perhaps alpha."""
    maxima = {mask >> lowest_bit(mask) for mask in masks}
    array = scratch_array((*words.shape, len(masks)), np.uint8 if max(maxima) < 256 else np.uint16)
    for slab in slabs(words.shape, 8, words, array):
        for channel, mask in enumerate(masks):
            array[slab][..., channel] = (words[slab] & mask) >> lowest_bit(mask)
    samples, alpha = Samples(array, "YXC"), alpha if len(masks) == 4 else Alpha.NONE
    # Channels of unequal depth, as in 5-6-5, have no one maximum, and would be shown in the wrong colours.
    image = Image(samples, Colour.RGB, alpha, max(maxima)) if len(maxima) == 1 else Image(samples, Colour.OTHER)
    return with_rest(Fields(image, words.itemsize, False, masks), words, "YX")
