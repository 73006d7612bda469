"""Guesses at a whole pixel: what followed the same neighbourhood before, what match pointers see, and neighbours.

Frozen: part of the file format.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.lanes.drawn.canvas import SAMPLE_BITS, SAMPLE_MASK, Canvas, bit_length, cell, equal_bits, mix
from pixfold.codecs.lanes.drawn.flags import MixerWeights, code_flag, new_weights
from pixfold.entropy.range_coder import Coder
from pixfold.kernels.arrays import Record
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline

# The sources of candidates, in the order of trying. A set of sources is an integer with these bits.
LARGE, MATCH, MEDIUM, MATCH_ABOVE, SMALL, WEST, NORTH, BEHIND = range(8)  # frozen
FIRST_HIT, LATER_HIT, ESCAPE = range(3)  # frozen: a pixel's outcome.
TRUSTED_LENGTH = 4  # frozen
MAX_LENGTH = 255  # frozen

_ORDERS = 3  # frozen
_VARIANCES = (40.0, 16.0, 16.0, 16.0)  # frozen
_WITHOUT_SLOT = 255 - (1 << LARGE) - (1 << MEDIUM) - (1 << SMALL)  # frozen
_SETTLED_LENGTH = 8  # frozen: a shorter match gives way to the first repeat of a large neighbourhood.

# `history` is 0 in an empty slot. Otherwise it is a 1, then a bit for each of the last four hits and misses.
_SLOT = np.dtype([("colour", "i8"), ("position", "i4"), ("check", "u2"), ("history", "u1"), ("run", "u1")])  # free
_Slots: TypeAlias = Annotated[np.ndarray, _SLOT, 1]
_COLUMN = np.dtype([("distance", "i4"), ("length", "i2"), ("outcome", "i2")])  # free
_Columns: TypeAlias = Annotated[np.ndarray, _COLUMN, 1]
_PIXEL = np.dtype(  # free
    [
        ("behind", "i8"),  # how far back the previous slice is; in the first slice, two rows
        ("distance", "i8"),  # the match pointer: how far back it looks,
        ("length", "i8"),  # and how often it has been right
        ("refused", "i8"),  # the sources whose colour the pixel is known not to have
        ("frequency", "f8"),  # the product of its flags' probabilities, out of the range coder's total
        ("colours", "i8", BEHIND + 1),  # one from each source
    ]
)
Pixel: TypeAlias = Annotated[Record, _PIXEL]


class Candidates(NamedTuple):
    """What the guesses have learned."""

    pixel: Pixel
    slots: _Slots  # a hash table for each order
    bits: int  # An order has 2^bits slots.
    columns: _Columns  # the match pointer and outcome last left in column x, at x + 1
    weights: MixerWeights


def new_candidates(bits: int, columns: int) -> Candidates:
    """Guesses that know nothing yet."""
    pixel, slots = np.zeros(1, _PIXEL)[0], np.zeros(_ORDERS << bits, _SLOT)
    return Candidates(pixel, slots, bits, np.zeros(columns + 2, _COLUMN), new_weights(_VARIANCES))


@inline
def _claim(slots: np.ndarray, bits: int, order: int, key: int) -> Any:
    slot = slots[uint32((order << bits) + (key >> (63 - bits)))]
    check = (key >> 31) & 0xFFFF
    kept = slot.check == check
    slot.check, slot.history, slot.run = check, slot.history * kept, slot.run * kept
    return slot


@inline
def find_slots(canvas: Canvas, candidates: Candidates, at: int) -> Any:
    """The slots of the large, medium and small neighbourhood. One that held another neighbourhood is emptied."""
    cells, stride, behind = canvas.colours, canvas.stride, at - candidates.pixel.behind
    up = at - stride
    up2 = up - stride
    up3 = up2 - stride
    small = mix(mix(1, cell(cells, at - 1)), cell(cells, up))
    ring = 0
    for position in (up - 1, up + 1, at - 2, behind):
        ring = ring * 0x3779B1 + cell(cells, position)
    medium = mix(small, ring)
    for position in (at - 3, at - 4, up - 2, up + 2, up2 - 1, up2, up2 + 1, up2 + 3, up3 - 2, up3, up3 + 2, behind + 1):
        ring = ring * 0x3779B1 + cell(cells, position)
    large = mix(medium + cell(cells, min(behind + stride, at - 1)), ring)
    slots, bits = candidates.slots, candidates.bits
    return (
        _claim(slots, bits, int64(0), large),
        _claim(slots, bits, int64(1), medium),
        _claim(slots, bits, int64(2), small),
    )


@inline
def _state(slot: Any) -> int:
    return slot.history if slot.run < 4 else 32 + bit_length(slot.run)


@inline
def code_candidates(coder: Coder, canvas: Canvas, candidates: Candidates, slots: Any, at: int, column: int) -> int:
    """Say of one candidate after another whether the pixel has its colour, and return the outcome.

    On entry `refused` is 1 if a shortcut has failed, else 0.
    """
    pixel, cells, columns = candidates.pixel, canvas.colours, candidates.columns
    large, medium, small = slots
    above, colours = columns[uint32(column + 1)], pixel.colours
    up, behind = at - canvas.stride, at - pixel.behind
    west, north, match = cell(cells, at - 1), cell(cells, up), cell(cells, at - pixel.distance)
    colours[LARGE], colours[MEDIUM], colours[SMALL] = large.colour, medium.colour, small.colour
    colours[MATCH], colours[MATCH_ABOVE] = match, cell(cells, at - above.distance)
    colours[WEST], colours[NORTH], colours[BEHIND] = west, north, cell(cells, behind)
    filled = (
        _WITHOUT_SLOT | (large.history > 0) << LARGE | (medium.history > 0) << MEDIUM | (small.history > 0) << SMALL
    )
    refused = equal_bits(colours, 0, match) & filled if pixel.refused else 0
    live = filled & ~refused
    outcomes = 16 * columns[uint32(column)].outcome + 4 * above.outcome + columns[uint32(column + 2)].outcome
    trusted = (pixel.length >= TRUSTED_LENGTH) << MATCH
    if outcomes == 21 * ESCAPE:  # Amid noise, a weak candidate costs more time and bits than it saves.
        live &= 1 << LARGE | trusted | (medium.run > 0) << MEDIUM | (above.length >= TRUSTED_LENGTH) << MATCH_ABOVE
    gradient = (west & SAMPLE_MASK) + (north & SAMPLE_MASK) - (cell(cells, up - 1) & SAMPLE_MASK)
    states = 64 * _state(large) + _state(medium)
    while live:
        candidate = cell(colours, bit_length(live & -live) - 1)
        votes = equal_bits(colours, 0, candidate) & filled
        pattern = 8 * (equal_bits(cells, up - 2, candidate) & 31) + (votes >> WEST)
        for position in (at - 2, behind + 1, min(behind + canvas.stride, at - 1)):
            pattern = 2 * pattern + (cell(cells, position) == candidate)
        later = int64(refused != 0)
        contexts = (
            2 * (256 * (live & 31) + votes) + later,
            2 * (8 * states + (votes & (1 << LARGE | trusted | 1 << MEDIUM))) + later,
            2 * pattern + later,
            2 * (64 * bit_length(abs(gradient - (candidate & SAMPLE_MASK))) + outcomes) + later,
        )
        hit, probability = code_flag(coder, candidates.weights, contexts, candidate == cell(cells, at))
        pixel.frequency *= probability
        if hit:
            cells[uint32(at)] = candidate
            return later
        refused |= votes
        live &= ~votes
    pixel.refused = refused
    return ESCAPE


@inline
def learn_candidates(candidates: Candidates, slots: Any, at: int, column: int, colour: int, outcome: int) -> None:
    """Move the match pointer and update the slots, now that the pixel is known."""
    pixel, above = candidates.pixel, candidates.columns[uint32(column + 1)]
    colours, distance, length = pixel.colours, pixel.distance, pixel.length + 1
    if colours[MATCH] != colour:
        if colours[MATCH_ABOVE] == colour and above.distance != pixel.behind:
            distance, length = above.distance, above.length + 1
        else:
            distance, length = distance if length > TRUSTED_LENGTH else pixel.behind, 0
    if slots[0].history == 1 and slots[0].colour == colour and length < _SETTLED_LENGTH:
        length = 0
    for order in range(_ORDERS):
        slot = slots[order]
        hit = slot.history > 0 and slot.colour == colour
        if hit and length == 0:
            distance, length = at - slot.position, _ORDERS - order
        history = max(2 * slot.history + hit, 1)
        slot.history, slot.run = min(history, 16 + (history & 15)), min(slot.run + 1, MAX_LENGTH) * hit
        slot.colour, slot.position = colour, at
    # An untried candidate that was right is a sign that the noise has ended, unless it may well be chance.
    if outcome == ESCAPE and (colour == colours[WEST] == colours[NORTH] or (length > 0 and colour >> SAMPLE_BITS != 0)):
        outcome = LATER_HIT
    pixel.distance = above.distance = distance
    pixel.length = above.length = min(length, MAX_LENGTH)
    above.outcome = outcome
