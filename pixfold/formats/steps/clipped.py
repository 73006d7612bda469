"""Some stretches of another step's bytes, such as a JPEG's scan without the header that its file keeps elsewhere.

Frozen: part of the file format.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pixfold.formats.recipe import Step
from pixfold.formats.steps.base import Flow, require
from pixfold.parts import Buffer


class Clip(NamedTuple):
    """So many bytes to drop, and then so many to give."""

    dropped: int
    given: int


@dataclass(frozen=True)
class Clipped(Step):
    """The clips use up the source."""

    ID = 55
    source: Step
    clips: tuple[Clip, ...]

    def join(self) -> Iterator[Buffer]:
        flow = Flow(self.source.join())
        for dropped, given in self.clips:
            require(dropped >= 0 and given >= 0, "lengths")
            for _ in flow.exactly(dropped):
                pass
            yield from flow.exactly(given)
        require(flow.ended, "lengths")
