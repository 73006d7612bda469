"""One position of a group through the coder: each open block's end flag and value, and what they change.

Frozen: part of the file format.
"""

from typing import Any, NamedTuple

import numpy as np

from pixfold.codecs.blocks.layout import (
    BANK,
    DRIFT_ONE,
    ERROR_DECAY,
    ESCAPE,
    MIDDLE_SYMBOL,
    PRECISION,
    TOTAL,
    float_bits,
)
from pixfold.codecs.blocks.network import base_in_steps
from pixfold.codecs.blocks.rans import (
    TO_FRONT,
    Coder,
    Cursor,
    code_raw_bits,
    code_step,
    slots,
)
from pixfold.codecs.blocks.state import Workspace
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.registers import through_memory, with_lane
from pixfold.kernels.simd import (
    LANES,
    Ints,
    Mask,
    floats,
    gather,
    ints,
    lane_numbers,
    load,
    mask_bits,
    maximum,
    minimum,
    reinterpret,
    scatter,
    store,
    total,
    where,
)
from pixfold.kernels.simd_math import log2
from pixfold.kernels.simd_pairs import permuted
from pixfold.kernels.simd_shorts import count_above, count_ones, four_totals, load_shorts, pair_at, shorts, store_shorts

LENGTH_SHIFT = 24  # free: of a tally
_ONE_ZERO, _ONE_VALUE, RUN = 4, 4 << 8, 0xFF  # frozen
_ONE = float_bits(1)  # frozen
_NEAREST_ESCAPE = MIDDLE_SYMBOL + 1  # frozen
_ESCAPE_BITS, _LONGEST_ESCAPE = 3, 11  # frozen: an escaped distance has this many bits, and up to that many more.
_MAX_DRIFT = 8 * DRIFT_ONE  # frozen
_WEIGHT_BITS, _PRIOR_EVENTS = 20, 32  # frozen


class Outcome(NamedTuple):
    """What eight open blocks held at a position."""

    live: Mask  # There was a value, and the block stays open.
    values: Ints
    symbols: Ints
    low: Ints  # The ends of each symbol's interval, less TOTAL / 2.
    high: Ints
    end_push: Ints  # TOTAL if the block ended, less the end's frequency if it could have.


@inline
def _wrapped(numbers: Ints) -> Ints:
    return numbers << 16 >> 16


@inline
def _highest_bit(numbers: Ints) -> Ints:
    """Of numbers from 1 to 2^24, which floats hold exactly."""
    return reinterpret(floats(numbers)) - _ONE >> 23


@inline
def _code_escapes(coder: Coder, cursor: Cursor, escaped: Mask, distances: Ints) -> tuple[Cursor, Ints]:
    """Distances that no symbol stands for, in an Exp-Golomb code: first the length, then the bits and the sign."""
    numbers = maximum(abs(distances) - _NEAREST_ESCAPE, 0) + (1 << _ESCAPE_BITS)
    if coder.decoding:
        lengths = minimum(PRECISION - 1 - _highest_bit(slots(cursor) | 1), _LONGEST_ESCAPE)
    else:
        lengths = _highest_bit(numbers) - _ESCAPE_BITS
    starts = where(lengths < _LONGEST_ESCAPE, TOTAL // 2 >> lengths, 0)
    frequencies = where(escaped, (TOTAL >> lengths) - starts, TOTAL)
    cursor = code_step(coder, cursor, where(escaped, starts, 0), frequencies)
    counts = where(escaped, lengths + _ESCAPE_BITS + 1, 0)
    cursor, bits = code_raw_bits(coder, cursor, counts, numbers << 1 | distances >> 31 & 1)
    sizes = (1 << lengths + _ESCAPE_BITS | bits >> 1) + (_NEAREST_ESCAPE - (1 << _ESCAPE_BITS))
    return cursor, where(escaped, where(bits & 1 == 1, -sizes, sizes), distances)


@inline
def _code_values(
    coder: Coder, cursor: Cursor, cdfs: np.ndarray, events: Any, first: int, live: Mask, values: Ints
) -> tuple[Cursor, Ints, Ints, Ints, Ints]:
    """Returns the values, 0 where not `live`, the symbols, and both ends of their intervals, less TOTAL / 2."""
    raw_bits, centres, mirrors = load(events.raw_bits, first), load(events.centres, first), load(events.mirrors, first)
    distances = _wrapped((((values >> raw_bits) - centres) ^ mirrors) - mirrors)
    bounds = ints(0)
    if coder.decoding:
        store(events.keys, 0, slots(cursor) | slots(cursor) << 16)
        through_memory()
        for number in range(LANES):
            table = uint32(events.tables[first + number])
            wanted = shorts(ints(events.keys[number]))
            symbol = ESCAPE - count_above(load_shorts(cdfs, table), load_shorts(cdfs, table + 16), wanted)
            distances = with_lane(distances, number, symbol)
            bounds = with_lane(bounds, number, pair_at(cdfs, table + symbol))
        distances -= MIDDLE_SYMBOL
    else:
        places = load(events.tables, first) + where(abs(distances) > MIDDLE_SYMBOL, ESCAPE, distances + MIDDLE_SYMBOL)
        store(events.keys, 0, places)
        through_memory()
        for number in range(LANES):
            bounds = with_lane(bounds, number, pair_at(cdfs, uint32(events.keys[number])))
    bounds = where(live, bounds, 0)
    starts = bounds & 0xFFFF
    frequencies = ((bounds >> 16) - starts - 1 & TOTAL - 1) + 1  # The next table's first 0 stands for TOTAL.
    cursor = code_step(coder, cursor, starts, frequencies)

    symbols = where(abs(distances) > MIDDLE_SYMBOL, ESCAPE, distances + MIDDLE_SYMBOL)
    escaped = live & (abs(distances) > MIDDLE_SYMBOL)
    if mask_bits(escaped):
        cursor, distances = _code_escapes(coder, cursor, escaped, distances)
    low_bits = ints(0)
    if mask_bits(live & (raw_bits > 0)):
        cursor, low_bits = code_raw_bits(coder, cursor, where(live, raw_bits, 0), values)
    if coder.decoding:
        values = _wrapped(((distances ^ mirrors) - mirrors) + centres << raw_bits | low_bits)
    return cursor, where(live, values, 0), symbols, starts - TOTAL // 2, starts + frequencies - TOTAL // 2


@inline
def _note_values(position: Any, workspace: Workspace, first: int, number: int, values: Ints, misses: Any) -> None:
    """Put values, levels and magnitudes in the rows of eight blocks."""
    group = workspace.group
    levels = _wrapped(values * position.multiplier) >> position.dropped_bits
    if position.is_dc:
        levels = _wrapped(levels - gather(group.bases, load(group.open.numbers, first)))
    sizes = abs(levels) & 0xFFFF | ints(minimum(abs(misses) * position.levels_a_step, 32767.0)) << 16
    at, both = uint32(number), group.events.levels_and_values
    store_shorts(both, 0, shorts(levels & 0xFFFF | values << 16))
    store(group.events.sizes, 0, sizes)
    through_memory()
    for index in range(LANES):
        block = workspace.blocks[uint32(group.open.numbers[first + index])]
        block.levels[at], block.values[at] = both[2 * index], both[2 * index + 1]
        block.own_pairs[at] = group.events.sizes[index]


@inline
def close_ranks(opened: Any, hidden: int, first: int, kept: int, staying: Mask, tallies: Ints, errors: Any) -> int:
    """Move those of eight open blocks that stay to the places from `kept` on, with their new tallies and errors."""
    lanes = mask_bits(staying)
    order = load(TO_FRONT, (lanes, 0))
    store(opened.numbers, kept, permuted(load(opened.numbers, first), order))
    store(opened.tallies, kept, permuted(tallies, order))
    for which in range(BANK):
        store(opened.errors, (which, kept), reinterpret(permuted(reinterpret(errors[which]), order)))
    for units in range(0, hidden // 2, 2):
        for at in (units, units + 1):
            store(opened.trait_sums, (at, kept), permuted(load(opened.trait_sums, (at, first)), order))
    return kept + count_ones(lanes)


@routine
def _count_bits(log: np.ndarray, start: int, stop: int, group: Any, first: int) -> None:
    numbers = load(group.open.numbers, first)
    for step in range(start, stop):
        bits = PRECISION - log2(floats(load(log, step * LANES) >> 16 & 0xFFFF))
        scatter(group.bits, numbers, gather(group.bits, numbers) + bits)


@inline
def _drifted(drift: int, push: int) -> int:
    return min(max(drift + (push >> _WEIGHT_BITS), -_MAX_DRIFT), _MAX_DRIFT)


@inline
def adapt(weights: Any, position: Any, count: int, pushes: tuple[Ints, ...], end_push: Ints) -> None:
    """Move the drifts as a running mean would: fast at first, and then as if it held `horizon` events."""
    position.seen = min(position.seen + count, weights.horizon)
    weight = (1 << _WEIGHT_BITS) // (position.seen + count + _PRIOR_EVENTS)
    scale, shape, gain, offset = four_totals(pushes)
    drifts, rates = position.drifts, weights.rates
    drifts.scale = _drifted(drifts.scale, scale * rates.scale * weight)
    drifts.end = _drifted(drifts.end, total(end_push) * rates.end * weight)
    drifts.shape = _drifted(drifts.shape, shape * rates.shape * weight)
    drifts.gain = _drifted(drifts.gain, gain * rates.gain * weight)
    drifts.offset = _drifted(drifts.offset, offset * rates.offset * weight)


@inline
def code_events(
    coder: Coder, cursor: Cursor, cdfs: np.ndarray, group: Any, number: int, first: int, count: int
) -> tuple[Cursor, Outcome]:
    """Code position `number` of eight of the `count` open blocks."""
    events, end_push = group.events, ints(0)
    live, tallies, first_step = lane_numbers() < count - first, load(group.open.tallies, first), cursor.steps
    if number > 0:
        asked = live & (tallies & RUN == 0)
        frequencies = where(asked, load(events.end_frequencies, first), 0)
        ended = asked & (slots(cursor) < frequencies if coder.decoding else tallies >> LENGTH_SHIFT < number)
        starts = where(ended, 0, frequencies)
        cursor = code_step(coder, cursor, starts, where(ended, frequencies, TOTAL - frequencies))
        live &= ~ended
        end_push = where(ended, ints(TOTAL), 0) - frequencies
    values = load(events.values, first)
    cursor, values, symbols, low, high = _code_values(coder, cursor, cdfs, events, first, live, values)
    if group.counts_bits:
        _count_bits(coder.log, first_step, cursor.steps, group, first)
    return cursor, Outcome(live, values, symbols, low, high, end_push)


@inline
def advance(weights: Any, position: Any, workspace: Workspace, number: int, first: int, kept: int, of: Outcome) -> int:
    """Take eight blocks past a position. Those that stay open move to `kept`, whose new value is returned."""
    opened, predictions = workspace.group.open, workspace.group.events.predictions
    misses, tallies = floats(of.values) - load(predictions, (0, first)), load(opened.tallies, first)
    if position.is_dc:
        misses -= base_in_steps(position, workspace.group, first)
    else:
        tallies = where(of.values == 0, tallies + _ONE_ZERO, (tallies & ~RUN) + _ONE_VALUE)
    _note_values(position, workspace, first, number, of.values, misses)
    unit = floats(position.levels_a_step)
    errors = (
        load(opened.errors, (0, first)) * ERROR_DECAY + abs(misses) * unit,
        load(opened.errors, (1, first)) * ERROR_DECAY + abs(misses - load(predictions, (1, first))) * unit,
        load(opened.errors, (2, first)) * ERROR_DECAY + abs(misses - load(predictions, (2, first))) * unit,
        load(opened.errors, (3, first)) * ERROR_DECAY + abs(misses - load(predictions, (3, first))) * unit,
    )
    return close_ranks(opened, weights.hidden, first, kept, of.live, tallies, errors)
