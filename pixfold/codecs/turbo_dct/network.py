"""The banks and the perceptron, for eight open blocks at a time, and the distribution that their outputs pick.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.layout import (
    BANK,
    DRIFT_ONE,
    DROPPED_SUM_BITS,
    EVENT_INPUTS,
    ROW,
    TOTAL,
    TRAITS,
    float_bits,
)
from pixfold.codecs.turbo_dct.state import Workspace
from pixfold.kernels.casts import uint32
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import (
    LANES,
    Floats,
    Ints,
    floats,
    floor,
    gather,
    ints,
    load,
    maximum,
    minimum,
    reinterpret,
    store,
    where,
)
from pixfold.kernels.simd_math import clip
from pixfold.kernels.simd_pairs import pair_products
from pixfold.kernels.simd_shorts import (
    Shorts,
    as_pairs,
    byte_pairs,
    byte_pairs_of_shorts,
    byte_products,
    load_shorts,
    quad_sums,
    repeated_quad,
    shorts,
)

BYTE_ZERO = -layout.INPUT_GRID.low  # frozen: inputs are held as unsigned bytes, and the biases make up for it.
HIDDEN_SHIFT = layout.HIDDEN_SUM_GRID.bits - layout.HIDDEN_GRID.bits  # frozen
_TRAIT_PAIRS = len(TRAITS) // 2  # free
_TRAIT_FLOORS = np.array([floor for floor, _, _ in TRAITS.values()], np.int32)  # frozen
_TRAIT_SHIFTS = np.array([shift for _, shift, _ in TRAITS.values()], np.int32)  # frozen
# frozen
_TRAIT_ZEROS = np.array(
    [(float_bits(floor) >> shift) + centre - BYTE_ZERO for floor, shift, centre in TRAITS.values()], np.int32
)
# frozen: where each kind of input starts
_MAGNITUDE_PAIRS, _ERROR_PAIRS, _PREDICTION_PAIRS, _TALLY_PAIR = np.arange(0, 7, 2)
# A positive float's bits are a piecewise linear logarithm of it, with 23 bits of fraction.
_LOG_SHIFT = 23 - layout.INPUT_GRID.bits  # frozen
_ONE = float_bits(1)  # frozen
# Subtracted from a float's bits, these centre an input, make it a byte and round it.
_MAGNITUDE_ZERO, _ERROR_ZERO = (float_bits(unit) - (2 * BYTE_ZERO + 1 << _LOG_SHIFT - 1) for unit in (2, 8))  # frozen
_CHANGE_ZERO, _PREDICTION_ZERO = (2 * BYTE_ZERO + 1 << shift - 1 for shift in (_LOG_SHIFT - 2, _LOG_SHIFT))  # frozen
_PREDICTOR_UNIT = 2.0 ** (DROPPED_SUM_BITS - layout.PREDICTOR_GRID.bits)  # frozen
_MAGNITUDE_UNIT = 2.0 ** (DROPPED_SUM_BITS - layout.MAGNITUDE_GRID.bits)  # frozen
_GATE_UNIT = layout.GATE_GAIN * layout.OUTPUT_GRID.step  # frozen
_OCTAVE_BITS = layout.OUTPUT_GRID.bits - 1  # frozen: an output counts LOG_GAIN octaves.
_DRIFT_SHIFT = DRIFT_ONE.bit_length() - 1 - _OCTAVE_BITS  # frozen


@inline
def vector_start(vector: int) -> int:
    """A vector's first column. The mask changes nothing, but spares indices the test for being negative."""
    return (vector & 0xFF) * LANES


@inline
def trait_input(workspace: Workspace, trait: int, first: int) -> Ints:
    """One trait of eight blocks as a byte, not yet held within 0 and 255."""
    counts = load(workspace.trait_rows, (trait, first))
    return (reinterpret(floats(counts + _TRAIT_FLOORS[trait])) >> _TRAIT_SHIFTS[trait]) - _TRAIT_ZEROS[trait]


@inline
def weigh_traits(weights: Any, group: Any, first: int) -> None:
    """From `group.trait_inputs` to the trait sums of the eight open blocks from `first` on."""
    for units in range(weights.hidden // 2):
        sums = shorts(0)
        for pair in range(_TRAIT_PAIRS):
            sums += byte_products(load(group.trait_inputs, (pair, 0)), load_shorts(weights.traits, (units, pair, 0)))
        store(group.open.trait_sums, (units, first), as_pairs(sums))


@inline
def add_traits(weights: Any, workspace: Workspace, first: int) -> None:
    """Work out what the traits of eight blocks add to the hidden units, once for all positions."""
    group = workspace.group
    for pair in range(0, _TRAIT_PAIRS, 2):
        trait = 2 * pair
        low, high = byte_pairs(
            trait_input(workspace, trait, first),
            trait_input(workspace, trait + 1, first),
            trait_input(workspace, trait + 2, first),
            trait_input(workspace, trait + 3, first),
        )
        store(group.trait_inputs, (pair, 0), low)
        store(group.trait_inputs, (pair + 1, 0), high)
    weigh_traits(weights, group, first)


@inline
def open_rows(workspace: Workspace, first: int) -> tuple[np.ndarray, ...]:
    """The items of the eight open blocks from `first` on."""
    blocks, numbers = workspace.blocks, workspace.group.open.numbers
    return (
        blocks[uint32(numbers[first])].items,
        blocks[uint32(numbers[first + 1])].items,
        blocks[uint32(numbers[first + 2])].items,
        blocks[uint32(numbers[first + 3])].items,
        blocks[uint32(numbers[first + 4])].items,
        blocks[uint32(numbers[first + 5])].items,
        blocks[uint32(numbers[first + 6])].items,
        blocks[uint32(numbers[first + 7])].items,
    )


@inline
def bank_sums(bank: Any, rows: tuple[np.ndarray, ...]) -> tuple[Ints, ...]:
    """A position's four outputs for eight rows. One product takes a tap's four numbers to all four outputs."""
    a = b = c = d = e = f = g = h = ints(0)
    for number in range(bank.count):
        tap, weights = bank.taps[uint32(number)], as_pairs(load_shorts(bank.weights, (number, 0)))
        a += pair_products(repeated_quad(rows[0], tap), weights)
        b += pair_products(repeated_quad(rows[1], tap), weights)
        c += pair_products(repeated_quad(rows[2], tap), weights)
        d += pair_products(repeated_quad(rows[3], tap), weights)
        e += pair_products(repeated_quad(rows[4], tap), weights)
        f += pair_products(repeated_quad(rows[5], tap), weights)
        g += pair_products(repeated_quad(rows[6], tap), weights)
        h += pair_products(repeated_quad(rows[7], tap), weights)
    a, b, c, d = quad_sums((a, b, c, d, e, f, g, h))
    return a >> DROPPED_SUM_BITS, b >> DROPPED_SUM_BITS, c >> DROPPED_SUM_BITS, d >> DROPPED_SUM_BITS


@inline
def _magnitude_input(sums: Ints, unit: Floats) -> Ints:
    return reinterpret(floats(sums) * unit + 0.125) - _MAGNITUDE_ZERO >> _LOG_SHIFT


@inline
def _prediction_input(prediction: Floats, first: Floats) -> Ints:
    """Its size, with the sign that it has against the first prediction."""
    opposed = (reinterpret(prediction) ^ reinterpret(first)) >> 31
    return ((reinterpret(abs(prediction) * 4.0 + 1.0) - _ONE) ^ opposed) + _PREDICTION_ZERO >> _LOG_SHIFT


@inline
def _error_change(errors: Floats, usual: Ints) -> Ints:
    return reinterpret(errors + 1.0) - usual + _CHANGE_ZERO >> _LOG_SHIFT - 2


@inline
def _store_inputs(inputs: np.ndarray, pair: int, first: int, four: tuple[Ints, ...]) -> None:
    low, high = byte_pairs(four[0], four[1], four[2], four[3])
    store(inputs, (pair, first), low)
    store(inputs, (pair + 1, first), high)


@routine
def find_inputs(banks: Any, position: Any, workspace: Workspace, number: int, count: int) -> None:
    """Run a position's banks on the open blocks, and keep their predictions and the perceptron's inputs."""
    opened, events = workspace.group.open, workspace.group.events
    for vector in range((count + LANES - 1) // LANES):
        first = vector_start(vector)
        rows = open_rows(workspace, first)
        for index in range(LANES):
            events.values[first + index] = rows[index][uint32(ROW + number)]
        a, b, c, d = bank_sums(banks.magnitudes, rows)
        unit = floats(position.steps_a_level) * _MAGNITUDE_UNIT
        sizes = (
            _magnitude_input(a, unit),
            _magnitude_input(b, unit),
            _magnitude_input(c, unit),
            _magnitude_input(d, unit),
        )
        _store_inputs(events.inputs, _MAGNITUDE_PAIRS, first, sizes)  # type: ignore[arg-type]

        a, b, c, d = bank_sums(banks.predictors, rows)
        unit = floats(position.steps_a_level) * _PREDICTOR_UNIT
        predictions = p, q, r, s = floats(a) * unit, floats(b) * unit, floats(c) * unit, floats(d) * unit
        for which in range(BANK):
            store(events.predictions, (which, first), predictions[which])
        sizes = _prediction_input(p, p), _prediction_input(q, p), _prediction_input(r, p), _prediction_input(s, p)
        _store_inputs(events.inputs, _PREDICTION_PAIRS, first, sizes)  # type: ignore[arg-type]

        errors, unit = opened.errors, floats(position.steps_a_level)
        usual = reinterpret(load(errors, (0, first)) * unit + 1.0)
        sizes = (
            usual - _ERROR_ZERO >> _LOG_SHIFT,
            _error_change(load(errors, (1, first)) * unit, usual),
            _error_change(load(errors, (2, first)) * unit, usual),
            _error_change(load(errors, (3, first)) * unit, usual),
        )
        _store_inputs(events.inputs, _ERROR_PAIRS, first, sizes)  # type: ignore[arg-type]
        tallies = load(opened.tallies, first)
        store(events.inputs, (_TALLY_PAIR, first), tallies & 0xFFFF | tallies << 16)


@inline
def _hidden_sums(weights: Any, position: Any, group: Any, first: int, units: int) -> Shorts:
    """Of two units."""
    sums = shorts(load(group.open.trait_sums, (units, first))) + shorts(ints(position.hidden_biases[uint32(units)]))
    for pair in range(EVENT_INPUTS // 2):
        sums += byte_products(load(group.events.inputs, (pair, first)), load_shorts(weights.first, (units, pair, 0)))
    return sums


@inline
def perceptron(weights: Any, position: Any, group: Any, first: int) -> tuple[Ints, ...]:
    """The outputs for eight open blocks, in pairs."""
    biases, second = position.output_biases, weights.second
    a, b, c, d = shorts(ints(biases[0])), shorts(ints(biases[1])), shorts(ints(biases[2])), shorts(ints(biases[3]))
    for units in range(0, weights.hidden // 2, 2):
        low, high = byte_pairs_of_shorts(
            _hidden_sums(weights, position, group, first, units) >> HIDDEN_SHIFT,
            _hidden_sums(weights, position, group, first, units + 1) >> HIDDEN_SHIFT,
        )
        for at, hidden in ((units, low), (units + 1, high)):
            a += byte_products(hidden, load_shorts(second, (at, 0, 0)))
            b += byte_products(hidden, load_shorts(second, (at, 1, 0)))
            c += byte_products(hidden, load_shorts(second, (at, 2, 0)))
            d += byte_products(hidden, load_shorts(second, (at, 3, 0)))
    return as_pairs(a), as_pairs(b), as_pairs(c), as_pairs(d)


@inline
def _low(pairs: Ints) -> Ints:
    return pairs << 16 >> 16


@inline
def base_in_steps(position: Any, group: Any, first: int) -> Floats:
    """What the predictions of DC leave out."""
    return floats(gather(group.bases, load(group.open.numbers, first))) * position.steps_a_level


@routine
def choose_distributions(weights: Any, position: Any, group: Any, count: int) -> None:
    """Run the perceptron on the open blocks, and turn its outputs into each one's table, centre and end frequency."""
    events, predictions, drifts = group.events, group.events.predictions, position.drifts
    gain, shift = floats(drifts.gain) * (1 / DRIFT_ONE) + 1.0, floats(drifts.offset) * (1 / DRIFT_ONE)
    for vector in range((count + LANES - 1) // LANES):
        first = vector_start(vector)
        low_gates, high_gates, form, end = perceptron(weights, position, group, first)
        usual = load(predictions, (0, first))
        low = floats(_low(low_gates)) * usual + floats(low_gates >> 16) * load(predictions, (1, first))
        high = floats(_low(high_gates)) * load(predictions, (2, first))
        high += floats(high_gates >> 16) * load(predictions, (3, first))
        gated = (low + high) * _GATE_UNIT + usual
        mean = gated * gain + shift
        if position.is_dc:
            mean += base_in_steps(position, group, first)

        sixths = (_low(form) + (drifts.scale >> _DRIFT_SHIFT)) * layout.SCALES_AN_OCTAVE >> _OCTAVE_BITS
        scale = clip(sixths + layout.UNIT_SCALE, 0, layout.LAST_SCALE)
        raw_bits = maximum(scale - (layout.SCALES - layout.SCALES_AN_OCTAVE), 0) * 43 >> 8  # That divides by 6.
        sharpness = reinterpret(_ONE - (scale - layout.UNIT_SCALE) * ((1 << 23) // layout.SCALES_AN_OCTAVE))
        store(events.leverages, first, clip(gated * sharpness, -2.0, 2.0))
        place = (clip(mean, -32768.0, 32768.0) + 0.5) * reinterpret(_ONE - (raw_bits << 23))
        centre = floor(place)
        offset = place - centre - 0.5
        shape = clip(
            ((form >> 16) - (drifts.shape >> _DRIFT_SHIFT) >> _OCTAVE_BITS) + layout.SHAPES // 2, 0, layout.SHAPES - 1
        )
        table = ((scale - raw_bits * layout.SCALES_AN_OCTAVE) * layout.SHAPES + shape) * layout.OFFSETS
        table += minimum(ints(abs(offset) * (2 * layout.OFFSETS - 1) + 0.5), layout.OFFSETS - 1)
        store(events.tables, first, table * layout.SYMBOLS)
        store(events.raw_bits, first, raw_bits)
        store(events.centres, first, ints(centre))
        store(events.mirrors, first, where(offset < 0.0, ints(-1), 0))

        log_odds = clip(_low(end) + (drifts.end >> _DRIFT_SHIFT), -15 << _OCTAVE_BITS, 15 << _OCTAVE_BITS)
        odds_against = reinterpret(_ONE - (log_odds << 23 - _OCTAVE_BITS))
        store(events.end_frequencies, first, ints((TOTAL - 2) / (odds_against + 1.0)) + 1)
