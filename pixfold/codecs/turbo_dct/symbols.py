"""One position of a group through the coder: each open block's end flag and value, and what they change.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.turbo_dct.layout import (
    BANK,
    DRIFT_ONE,
    ERROR_DECAY,
    ESCAPE,
    MIDDLE_SYMBOL,
    PRECISION,
    TOTAL,
    float_bits,
)
from pixfold.codecs.turbo_dct.network import base_in_steps, vector_start
from pixfold.codecs.turbo_dct.rans import (
    TO_FRONT,
    Coder,
    Cursor,
    code_raw_bits,
    code_step,
    put_cursor,
    slots,
    take_cursor,
)
from pixfold.codecs.turbo_dct.state import Workspace
from pixfold.kernels.casts import int64, uint32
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
from pixfold.kernels.simd_pairs import pair_products, permuted
from pixfold.kernels.simd_shorts import count_above, count_ones, four_totals, load_shorts, pair_at, shorts, store_shorts

LENGTH_SHIFT = 24  # free: of a tally
_ONE_ZERO, _ONE_VALUE, _RUN = 4, 4 << 8, 0xFF  # frozen
_ONE = float_bits(1)  # frozen
_NEAREST_ESCAPE = MIDDLE_SYMBOL + 1  # frozen
_ESCAPE_BITS, _LONGEST_ESCAPE = 3, 11  # frozen: an escaped distance has this many bits, and up to that many more.
_MAX_DRIFT = 8 * DRIFT_ONE  # frozen
_WEIGHT_BITS, _PRIOR_EVENTS = 20, 32  # frozen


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
) -> tuple[Cursor, Ints, Ints, Ints]:
    """Returns the values, 0 where not `live`, and both ends of each symbol's interval, less TOTAL / 2."""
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

    escaped = live & (abs(distances) > MIDDLE_SYMBOL)
    if mask_bits(escaped):
        cursor, distances = _code_escapes(coder, cursor, escaped, distances)
    low_bits = ints(0)
    if mask_bits(live & (raw_bits > 0)):
        cursor, low_bits = code_raw_bits(coder, cursor, where(live, raw_bits, 0), values)
    if coder.decoding:
        values = _wrapped(((distances ^ mirrors) - mirrors) + centres << raw_bits | low_bits)
    return cursor, where(live, values, 0), starts - TOTAL // 2, starts + frequencies - TOTAL // 2


@inline
def _evidence(events: Any, first: int, low: Ints, high: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """What symbols say of the scale, shape, gain and offset. Their intervals are counted from the CDF's middle.

    Each is the mean of a Legendre polynomial over the interval. That is 0 on average if the distribution is right,
    whatever it is, and exactly 0 in an idle lane.
    """
    squares = pair_products(low & 0xFFFF | high << 16, low + high & 0xFFFF | high << 16)
    a, b, c = floats(low) * (1 / TOTAL), floats(high) * (1 / TOTAL), floats(squares) * (1 / TOTAL**2)
    a, b = a * a, b * b
    tails = ints((((a + b) * c - a * b) * 14.0 - c * 5.0 + 0.375) * 65536.0)
    mirrors = load(events.mirrors, first)
    side = (low + high ^ mirrors) - mirrors
    return squares - TOTAL**2 // 4 >> 12, tails, ints(floats(side) * load(events.leverages, first)), side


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
def _adapt(weights: Any, position: Any, count: int, pushes: tuple[Ints, ...], end_push: Ints) -> None:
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


@routine
def code_position(
    coder: Coder, weights: Any, cdfs: np.ndarray, position: Any, workspace: Workspace, number: int, count: int
) -> int:
    """Code position `number` of the `count` open blocks, and return how many stay open."""
    group, opened, events = workspace.group, workspace.group.open, workspace.group.events
    cursor, kept = take_cursor(coder), int64(0)
    end_push = ints(0)
    pushes = end_push, end_push, end_push, end_push
    for vector in range((count + LANES - 1) // LANES):
        first = vector_start(vector)
        live, tallies, first_step = lane_numbers() < count - first, load(opened.tallies, first), cursor.steps
        if number > 0:
            asked = live & (tallies & _RUN == 0)
            frequencies = where(asked, load(events.end_frequencies, first), 0)
            ended = asked & (slots(cursor) < frequencies if coder.decoding else tallies >> LENGTH_SHIFT < number)
            starts = where(ended, 0, frequencies)
            cursor = code_step(coder, cursor, starts, where(ended, frequencies, TOTAL - frequencies))
            live &= ~ended
            end_push += where(ended, ints(TOTAL), 0) - frequencies

        cursor, values, low, high = _code_values(coder, cursor, cdfs, events, first, live, load(events.values, first))
        scale, shape, gain, offset = _evidence(events, first, low, high)
        pushes = pushes[0] + scale, pushes[1] + shape, pushes[2] + gain, pushes[3] + offset
        if group.counts_bits:
            _count_bits(coder.log, first_step, cursor.steps, group, first)

        misses = floats(values) - load(events.predictions, (0, first))
        if position.is_dc:
            misses -= base_in_steps(position, group, first)
        else:
            tallies = where(values == 0, tallies + _ONE_ZERO, (tallies & ~_RUN) + _ONE_VALUE)
        _note_values(position, workspace, first, number, values, misses)
        unit, predictions = floats(position.levels_a_step), events.predictions
        errors = (
            load(opened.errors, (0, first)) * ERROR_DECAY + abs(misses) * unit,
            load(opened.errors, (1, first)) * ERROR_DECAY + abs(misses - load(predictions, (1, first))) * unit,
            load(opened.errors, (2, first)) * ERROR_DECAY + abs(misses - load(predictions, (2, first))) * unit,
            load(opened.errors, (3, first)) * ERROR_DECAY + abs(misses - load(predictions, (3, first))) * unit,
        )
        kept = close_ranks(opened, weights.hidden, first, kept, live, tallies, errors)
    put_cursor(coder, cursor)
    _adapt(weights, position, count, pushes, end_push)
    return kept
