"""From a channel's samples, of any dtype, to levels of at most 23 bits, and back.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.lanes import steps
from pixfold.codecs.lanes.raw_bits import RawBits
from pixfold.codecs.lanes.split import Split
from pixfold.codecs.lanes.strays import Strays
from pixfold.codecs.lanes.sweep import LEVEL_BITS
from pixfold.codecs.planes.levels import Levels, ordered, unordered
from pixfold.entropy.numbers import NumberCode
from pixfold.errors import DamagedFileError

_PIECE = 1 << 14  # free: samples that are split at once, so that the work stays in the cache.


class Channel(NamedTuple):
    """What a channel's levels stand for. The split's special samples come first, then the levels of `scale`."""

    scale: Levels = Levels()
    split: Split = Split()
    step_table: np.ndarray = np.zeros(0, np.uint16)  # If it has any, what is coded is a place in it.
    strays: Strays = Strays()

    @property
    def top(self) -> int:
        """The largest level."""
        return len(self.step_table) - 1 if len(self.step_table) else self.scale.top + len(self.split.specials)

    def offset(self, dtype: np.dtype) -> int | None:
        """What is added to a level to give its sample's bits, wrapping round. None if it takes more than that."""
        scale, listed = self.scale, len(self.step_table) or len(self.strays.places)
        if dtype.kind == "f" or self.split != Split() or scale.gaps is not None or scale.step != 1 or listed:
            return None
        return scale.lowest ^ (dtype.kind == "i") << 8 * dtype.itemsize - 1

    def coded(self, code: NumberCode, samples: np.ndarray) -> "Channel":
        """Write this description, or read and check that of `samples`."""
        split = self.split.coded(code, samples.dtype) if samples.itemsize > 2 else Split()
        scale = self.scale.coded(code, samples.size)
        channel = Channel(scale, split)
        if samples.itemsize == 2:
            table = steps.code_steps(code, self.step_table, samples.size)
            channel = Channel(scale, split, table, self.strays.coded(code, samples.size))
        if channel.top >> min(LEVEL_BITS, 8 * samples.itemsize):
            raise DamagedFileError("a channel has more levels than its samples can hold")
        return channel

    def to_levels(self, samples: np.ndarray, raw: RawBits, costs: np.ndarray | None = None) -> np.ndarray:
        """Each sample's level. What the levels leave out is written to `raw`, and counted in `costs`."""
        if (offset := self.offset(samples.dtype)) is not None:
            bits = samples.view(f"u{samples.itemsize}")
            return bits - bits.dtype.type(offset) if offset else np.ascontiguousarray(bits)
        if self.split == Split():
            levels = self.scale.to_levels(ordered(self.strays.taken_from(samples)))
            return steps.to_places(levels, self.step_table) if len(self.step_table) else levels
        flat, levels = samples.ravel(), np.zeros(samples.size, np.int32)
        spent = np.zeros(samples.size if costs is not None else 0, np.float32)
        for start in range(0, samples.size, _PIECE):
            piece, own = flat[start : start + _PIECE], levels[start : start + _PIECE]
            usual = np.ones(len(piece), bool)
            for level, special in enumerate(self.split.specials):
                found = piece.view(f"u{piece.itemsize}") == special
                own[found], usual[found] = level, False
            coarse, low = self.split.apart(piece[usual])
            own[usual] = self.scale.to_levels(coarse) + len(self.split.specials)
            counts = self.split.raw_counts(coarse, samples.dtype)
            raw.code(counts, low)
            if costs is not None:
                spent[start : start + _PIECE][usual] = counts
        if costs is not None:
            costs += spent.reshape(costs.shape)
        return levels.reshape(samples.shape)

    def restore(self, samples: np.ndarray, raw: RawBits) -> None:
        """Turn the levels that `samples` holds, as unsigned integers, into the samples."""
        bits = samples.view(f"u{samples.itemsize}")
        if len(self.step_table):
            bits[...] = steps.to_levels(bits, self.step_table)
        if (offset := self.offset(samples.dtype)) is not None:
            bits += np.array(offset, np.uint64).astype(bits.dtype)
        elif self.split == Split():
            bits[...] = unordered(self.scale.to_numbers(bits), samples.dtype)
        else:
            self._join(bits, samples.dtype, raw)
        self.strays.add_to(samples)

    def _join(self, bits: np.ndarray, dtype: np.dtype, raw: RawBits) -> None:
        flat, specials = bits.ravel(), np.array(self.split.specials, bits.dtype)
        for start in range(0, bits.size, _PIECE):
            piece = flat[start : start + _PIECE]
            usual = piece >= len(specials)
            coarse = self.scale.to_numbers((piece[usual] - len(specials)).astype(np.uint64))
            counts = self.split.raw_counts(coarse, dtype)
            piece[~usual] = specials[piece[~usual]]
            piece[usual] = self.split.joined(coarse, counts, raw.code(counts, counts), dtype)
        bits[...] = flat.reshape(bits.shape)
