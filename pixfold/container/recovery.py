"""Tiles that a decoder or a formula made go to codecs that undo its work. Those wrap the level's own."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.choice import CodecChoice, load_codec
from pixfold.codecs.nesting import Attempt
from pixfold.codecs.registry import FAMILIES, is_quicker
from pixfold.codecs.stored import tile_check
from pixfold.container.dtypes import number_dtype
from pixfold.container.tiles import Stream
from pixfold.parts import Part, Samples

_LEAST_SAMPLES = 4096  # A smaller part would notice the time that looking takes.


class Recovery(NamedTuple):
    """For one level."""

    choice: CodecChoice

    def families(self, dtype: np.dtype) -> tuple[str, ...]:
        """The most rewarding first. The search for coefficients takes longer than all of `instant`."""
        if dtype != np.uint8:
            return ("numbers",)
        return ("ycbcr",) if self.choice.level == "instant" else ("once-jpeg", "ycbcr")

    def codec(self, family: str) -> Any:
        """Loaded only when it is needed, since that loads a model for JPEG files too."""
        return load_codec(family, None, "cpu", tuple(map(self.choice.usual_codec, FAMILIES[family].inner)))

    def attempts(self, tile: np.ndarray) -> Iterator[tuple[Any, Attempt]]:
        """Each codec that finds something in the tile, with its stream."""
        if tile.dtype != np.uint8:
            from pixfold.codecs.numbers.search import find_form

            if form := find_form(tile, thorough=not is_quicker(self.choice.level, "fast")):
                yield (codec := self.codec("numbers")), Attempt(codec.encode_as(tile, form[0]), form[1])
            return
        from pixfold.codecs.once_jpeg.search.probe import look_at

        clues = look_at(tile, "once-jpeg" in self.families(tile.dtype))
        for family in self.families(tile.dtype) if clues else ():
            if found := (codec := self.codec(family)).attempt_tile(tile, clues):
                yield codec, found


def recoveries_for(choice: CodecChoice, part: Part, codec: Any) -> list[Recovery]:
    """The level's, unless the part is not worth a look, or the caller chose its codec."""
    if not isinstance(part, Samples) or part.array.size < _LEAST_SAMPLES or choice.is_named(codec):
        return []
    numbers = number_dtype(part.array.dtype)
    return [Recovery(choice)] if part.array.dtype == np.uint8 or numbers.itemsize > 1 else []


def recovered_stream(recoveries: Sequence[Recovery], tile: np.ndarray) -> tuple[Stream | None, bool]:
    """The shortest stream that they find, and whether no codec is likely to beat it on the samples as they are."""
    best, is_certain = None, False
    for recovery in recoveries:
        for codec, found in recovery.attempts(tile):
            if len(found.stream) < (len(best.data) if best else tile.nbytes):
                best = Stream(found.stream, codec.entry, tile_check(tile))
            if found.is_certain:
                is_certain = best is not None
                break
    return best, is_certain
