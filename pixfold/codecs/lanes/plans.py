"""What the stream says of each plane before its samples.

Frozen: part of the file format.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pixfold.codecs.lanes.palette import PALETTE_TOP, code_colours
from pixfold.codecs.lanes.predictor import COEFFICIENT_LIMIT, Taps
from pixfold.entropy.numbers import NumberCode
from pixfold.entropy.range_coder import Coder
from pixfold.errors import DamagedFileError

FARTHEST_REFERENCE = 8  # frozen
MOST_SPREAD = 26  # frozen
_FIELDS = 7  # frozen


class Mode(IntEnum):
    """How a plane is stored."""

    MODELLED = 0
    PHASED = 1  # Modelled, with a predictor for each place of a 2 x 2 block.
    CONSTANT = 2
    COPY = 3


class Plan(NamedTuple):
    """A plane's description. References count modelled planes back, and a copy counts all planes back."""

    mode: int
    value: int = 0  # The first sample, the constant, or how far back the original is.
    references: tuple[int, ...] = ()
    spread: int = 0  # The predictor's mean error is near 2^(spread - 2).
    coefficients: np.ndarray = np.zeros((1, 1, 0), np.int64)
    colours: np.ndarray = np.zeros(0, np.int64)  # Its palette, if it has one.
    inherits: int = 0  # How many planes back is the one whose coefficients it takes, if any.

    @property
    def modelled(self) -> bool:
        return self.mode <= Mode.PHASED


def code_plans(
    coder: Coder, plans: list[Plan], tops: list[int], samples: int, all_taps: tuple[Taps, ...]
) -> list[Plan]:
    """Write the plans of planes with these largest levels and so many samples each, or read and check them."""
    fields = np.zeros((len(tops), _FIELDS), np.uint64)
    for row, plan in zip(fields, plans, strict=False):
        row[:] = plan.mode, plan.value, *(*plan.references, 0, 0)[:2], plan.spread, plan.inherits, len(plan.colours)
    rows = NumberCode(coder).many(fields.T.ravel()).reshape(_FIELDS, -1).T.tolist()
    read, earlier = list[Plan](), list[int]()  # The tops of the modelled planes so far.
    for number, (mode, value, first, second, spread, inherits, count) in enumerate(rows):
        top, references = tops[number], tuple(filter(None, (first, second)))
        _require(mode <= max(Mode) and max(first, second) <= min(len(earlier), FARTHEST_REFERENCE))
        _require(0 < value <= number and tops[number - value] <= top if mode == Mode.COPY else value <= top)
        _require(spread <= MOST_SPREAD and count <= samples and (first > 0 or not second))
        taps, side = len(all_taps[len(references)]) if mode <= Mode.PHASED else 0, 1 + (mode == Mode.PHASED)
        coefficients, colours = np.zeros((side, side, taps), np.int64), Plan(0).colours
        if inherits:
            _require(inherits <= number and read[-inherits].coefficients.shape == coefficients.shape)
            coefficients = read[-inherits].coefficients
        if count:
            _require(taps > 0 and first > 0 and max(top, *(earlier[-back] for back in references)) <= PALETTE_TOP)
            colours = code_colours(coder, plans[number].colours if plans else np.zeros(count, np.int64), top)
        read.append(Plan(mode, value, references, spread, coefficients, colours, inherits))
        earlier += [top] * read[-1].modelled
    _code_coefficients(coder, *([plan for plan in some if not plan.inherits] for some in (plans or read, read)))
    return read


def _code_coefficients(coder: Coder, given: list[Plan], read: list[Plan]) -> None:
    signed = np.concatenate([np.zeros(0, np.int64), *(plan.coefficients.ravel() for plan in given)])
    signed, start = NumberCode(coder).signed(signed), 0
    _require(signed.min(initial=0) >= -COEFFICIENT_LIMIT and signed.max(initial=0) <= COEFFICIENT_LIMIT)
    for plan in read:
        plan.coefficients.flat[:] = signed[start : start + plan.coefficients.size]
        start += plan.coefficients.size


def _require(holds: bool) -> None:
    if not holds:
        raise DamagedFileError("a plane has a description that no encoder writes")
