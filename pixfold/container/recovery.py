"""Tiles that a JPEG or video decoder made go to codecs that undo its work. Those wrap the level's own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.choice import CodecChoice, load_codec
from pixfold.codecs.registry import FAMILIES
from pixfold.codecs.stored import tile_check
from pixfold.container.tiles import Stream
from pixfold.parts import Part, Samples

_LEAST_SAMPLES = 4096  # A smaller part would notice the time that looking takes.


class Recovery(NamedTuple):
    """For one level."""

    choice: CodecChoice

    @property
    def families(self) -> tuple[str, ...]:
        """The most rewarding first. The search for coefficients takes longer than all of `instant`."""
        return ("ycbcr",) if self.choice.level == "instant" else ("once-jpeg", "ycbcr")

    def codec(self, family: str) -> Any:
        """Loaded only when it is needed, since that loads a model for JPEG files too."""
        return load_codec(family, None, "cpu", tuple(map(self.choice.usual_codec, FAMILIES[family].inner)))


def recoveries_for(choice: CodecChoice, part: Part, codec: Any) -> list[Recovery]:
    """The level's, unless the part is not worth a look, or the caller chose its codec."""
    suits = isinstance(part, Samples) and part.array.dtype == np.uint8 and part.array.size >= _LEAST_SAMPLES
    return [Recovery(choice)] if suits and not choice.is_named(codec) else []


def recovered_stream(recoveries: Sequence[Recovery], tile: np.ndarray) -> tuple[Stream | None, bool]:
    """The shortest stream that they find, and whether no codec is likely to beat it on the samples as they are."""
    best, is_certain = None, False
    for recovery in recoveries:
        from pixfold.codecs.once_jpeg.search.probe import look_at

        clues = look_at(tile, "once-jpeg" in recovery.families)
        for family in recovery.families if clues else ():
            if found := (codec := recovery.codec(family)).attempt_tile(tile, clues):
                if len(found.stream) < (len(best.data) if best else tile.nbytes):
                    best = Stream(found.stream, codec.entry, tile_check(tile))
                if found.is_certain:
                    is_certain = best is not None
                    break
    return best, is_certain
