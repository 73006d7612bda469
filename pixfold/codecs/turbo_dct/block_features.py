"""What a block knows of the blocks to its north and west and of earlier components, and what it leaves for others.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.turbo_dct.layout import (
    EDGE_BITS,
    NEAR,
    PREDICTED_SURPRISES,
    SHRINK_BITS,
    SURPRISE_BITS,
    SURPRISES,
    Blocks,
    Filters,
)
from pixfold.codecs.turbo_dct.state import Plane, Workspace
from pixfold.kernels.arrays import Int16s, Int16s2D
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.registers import copy_record
from pixfold.kernels.simd import Ints, ints, prefetch
from pixfold.kernels.simd_pairs import pair_products
from pixfold.kernels.simd_shorts import (
    SHORT_LANES,
    Shorts,
    as_pairs,
    capped,
    count_ones,
    four_totals,
    halfway,
    interleaved,
    load_shorts,
    narrowed,
    nonzero_bits,
    pair_at,
    shorts,
    store_shorts,
    times_fraction,
)

EAST = 16  # frozen: where the east edge starts among a block's edges
_FIT_RIDGE = 2000  # frozen
_GAIN_ONE = 1 << 14  # frozen
_ONES = 0x10001  # free: a pair of them


@inline
def nonzero_positions(values: np.ndarray) -> int:
    """A bit for each of a block's values that is not zero. DC always counts."""
    low = nonzero_bits(load_shorts(values, 0), load_shorts(values, 16))
    return nonzero_bits(load_shorts(values, 32), load_shorts(values, 48)) << 32 | low | 1


@inline
def copy_values(source: np.ndarray, target: np.ndarray) -> None:
    """All 64 of a block."""
    for at in range(0, 64, SHORT_LANES):
        store_shorts(target, at, load_shorts(source, at))


@inline
def _levels(plane: Plane, values: np.ndarray, at: int) -> Shorts:
    return load_shorts(values, at) * load_shorts(plane.multipliers, at) >> plane.dropped_bits


@inline
def _magnitude_sums(vector: Shorts) -> Ints:
    return pair_products(as_pairs(abs(vector)), ints(_ONES))


@inline
def _store_in_turn(target: np.ndarray, at: int, first: Shorts, second: Shorts) -> None:
    low, high = interleaved(first, second)
    store_shorts(target, 2 * at, low)
    store_shorts(target, 2 * at + SHORT_LANES, high)


@inline
def _transformed(levels: np.ndarray, count: int, weights: np.ndarray, bits: int) -> tuple[Shorts, Shorts]:
    """32 rounded sums over the first `count` levels, a multiple of 8. `weights` is in pairs: (pairs x 32 x 2)."""
    first = second = third = fourth = ints(1 << bits - 1)
    for start in range(0, count, 8):
        for offset in range(0, 8, 2):
            pair, at = ints(pair_at(levels, start + offset)), 32 * (start + offset)
            first += pair_products(pair, as_pairs(load_shorts(weights, at)))
            second += pair_products(pair, as_pairs(load_shorts(weights, at + 16)))
            third += pair_products(pair, as_pairs(load_shorts(weights, at + 32)))
            fourth += pair_products(pair, as_pairs(load_shorts(weights, at + 48)))
    return narrowed(first >> bits, second >> bits), narrowed(third >> bits, fourth >> bits)


@inline
def _find_edges(levels: np.ndarray, count: int, filters: Any, edges: np.ndarray) -> None:
    south, east = _transformed(levels, count, filters.edges, int64(EDGE_BITS))
    store_shorts(edges, 0, south)
    store_shorts(edges, EAST, east)


@inline
def _fill_border(block: Any, north_edges: np.ndarray, west_edges: np.ndarray) -> int:
    """Returns the base."""
    north, west = int64(north_edges[0]), int64(west_edges[EAST])
    base = north + west >> 1
    store_shorts(block.border, 0, load_shorts(north_edges, 0))
    store_shorts(block.border, EAST, load_shorts(west_edges, EAST))
    block.border[0], block.border[EAST] = north - base, west - base
    return base


@inline
def _find_surprises(block: Any, filters: Any) -> Shorts:
    """The first levels, less a fixed prediction from the border and the levels before each."""
    low = high = ints(1 << SURPRISE_BITS - 1)
    for at in range(0, len(block.border) + PREDICTED_SURPRISES, 2):
        pair = ints(pair_at(block.items, at))
        low += pair_products(pair, as_pairs(load_shorts(filters.surprises, 16 * at)))
        high += pair_products(pair, as_pairs(load_shorts(filters.surprises, 16 * at + 16)))
    return load_shorts(block.levels, 0) - narrowed(low >> SURPRISE_BITS, high >> SURPRISE_BITS)


@inline
def _stand_in(neighbours: np.ndarray, row: int, column: int) -> None:
    """At the plane's edge the missing neighbour is the other one, with a flat edge. The first block has zeros."""
    if (row == 0) != (column == 0):
        missing, other, side = (row, row + 1, 0) if row == 0 else (row + 1, row, EAST)
        copy_record(neighbours[missing], neighbours[other])
        store_shorts(neighbours[missing].edges, side, shorts(0))
        neighbours[missing].edges[side] = neighbours[other].edges[EAST - side]


@inline
def _carried(north: int, west: int) -> int:
    return (north + west) * 5 >> 4


@inline
def _gain(north: Any, west: Any, which: int) -> int:
    """What a reference's surprises are worth nearby, by least squares, in units of 1 / _GAIN_ONE."""
    product = _carried(north.products[which], west.products[which])
    square = _carried(north.squares[which], west.squares[which])
    return int64(min(max(product * _GAIN_ONE / (square + _FIT_RIDGE), -32767.0), 32767.0))


@inline
def _reference(surprises: np.ndarray, number: int, at: int) -> Shorts:
    return load_shorts(surprises, (number, at)) if len(surprises) else shorts(0)


@inline
def _add_references(plane: Plane, block: Any, traits: Any, slot: int, number: int, north: Any, west: Any) -> None:
    first_gain, second_gain = _gain(north, west, int64(0)), _gain(north, west, int64(1))
    first_sums = second_sums = ints(0)
    for at in range(0, SURPRISES, SHORT_LANES):
        first, second = _reference(plane.first_surprises, number, at), _reference(plane.second_surprises, number, at)
        _store_in_turn(block.references, at, first >> 2, second)
        fitted = times_fraction(first + first, first_gain), times_fraction(second + second, second_gain)
        _store_in_turn(block.fitted, at, fitted[0], fitted[1])
        means = halfway(load_shorts(north.quick_means, at), load_shorts(west.quick_means, at))
        _store_in_turn(block.far, at, means, (abs(first) >> 2) + abs(second))
        first_sums += _magnitude_sums(first)
        second_sums += _magnitude_sums(second)
    for at in range(SURPRISES, 64, SHORT_LANES):
        means = halfway(load_shorts(north.quick_means, at), load_shorts(west.quick_means, at))
        _store_in_turn(block.far, at, means, shorts(0))
    energies = four_totals((first_sums, second_sums, first_sums, second_sums))
    traits.first_energy[slot], traits.second_energy[slot] = energies[0], energies[1]
    traits.first_gain[slot], traits.second_gain[slot] = abs(first_gain), abs(second_gain)
    traits.first_length[slot] = plane.first_lengths[number] if len(plane.first_lengths) else 0
    traits.second_length[slot] = plane.second_lengths[number] if len(plane.second_lengths) else 0
    traits.has_second[slot] = len(plane.second_lengths) > 0
    prefetch(plane.first_surprises, (number + 1, 0))
    prefetch(plane.second_surprises, (number + 1, 0))


@routine
def open_blocks(plane: Plane, workspace: Workspace, wave: int, top: int, count: int) -> None:
    """Fill the rows and traits of the wavefront's `count` blocks from row `top` on."""
    group, traits = workspace.group, workspace.traits
    _stand_in(plane.neighbours, top, wave - top)
    _stand_in(plane.neighbours, top + count - 1, wave - (top + count - 1))
    for index in range(count):
        slot, row = uint32(index), top + index
        number = uint32(row * plane.columns + wave - row)
        block, north, west = workspace.blocks[slot], plane.neighbours[uint32(row)], plane.neighbours[uint32(row + 1)]
        for at in (0, 32, 63):  # The next wavefront's block, which need not start on a cache line.
            prefetch(plane.values, (number + 1, at))
        group.bases[slot] = base = _fill_border(block, north.edges, west.edges)
        for at in range(0, 64, SHORT_LANES):
            _store_in_turn(block.near, at, load_shorts(west.magnitudes, at), load_shorts(north.magnitudes, at))
        if plane.is_later:
            _add_references(plane, block, traits, slot, number, north, west)
        else:
            for at in range(0, 64, SHORT_LANES):
                quick = halfway(load_shorts(north.quick_means, at), load_shorts(west.quick_means, at))
                slow = halfway(load_shorts(north.slow_means, at), load_shorts(west.slow_means, at))
                _store_in_turn(block.far, at, quick, slow)
        traits.west_length[slot], traits.north_length[slot] = west.length, north.length
        traits.west_nonzeros[slot], traits.north_nonzeros[slot] = west.nonzeros, north.nonzeros
        traits.west_energy[slot], traits.north_energy[slot] = west.energy, north.energy
        traits.west_edge_energy[slot], traits.north_edge_energy[slot] = west.east_energy, north.south_energy
        traits.mean_length[slot] = traits.mean_length_again[slot] = north.mean_length + west.mean_length >> 1
        traits.brightness[slot] = base + 4096
        traits.border_mismatch[slot] = abs(int64(north.edges[0]) - int64(west.edges[EAST]))
        traits.at_edge[slot] = row == 0 or row == wave


@inline
def _fit_references(plane: Plane, block: Any, filters: Any, number: int, north: Any, own: Any) -> None:
    surprises = _find_surprises(block, filters)
    if len(plane.surprises):
        store_shorts(plane.surprises, (number, 0), surprises)
        store_shorts(plane.surprises, (number, SHORT_LANES), load_shorts(block.levels, SHORT_LANES))
    pairs = as_pairs(surprises)
    first = as_pairs(_reference(plane.first_surprises, number, int64(0)))
    second = as_pairs(_reference(plane.second_surprises, number, int64(0)))
    products = pair_products(first, pairs), pair_products(second, pairs)
    sums = four_totals((products[0], products[1], pair_products(first, first), pair_products(second, second)))
    for which in range(2):
        own.products[which] = _carried(north.products[which], own.products[which]) + sums[which]
        own.squares[which] = _carried(north.squares[which], own.squares[which]) + (sums[2 + which] & 0xFFFFFFFF)


@routine
def close_blocks(plane: Plane, workspace: Workspace, filters: Any, wave: int, top: int, count: int) -> None:
    """Let each block of the group, whose values are known, take its west neighbour's place. The lowest goes first."""
    slow_shift = min(64 - leading_zeros(wave), 4)  # The means start as the first blocks' own magnitudes.
    quick_shift = min(slow_shift, 2)
    for index in range(count - 1, -1, -1):
        slot, row = uint32(index), top + index
        number = uint32(row * plane.columns + wave - row)
        block, north, own = workspace.blocks[slot], plane.neighbours[uint32(row)], plane.neighbours[uint32(row + 1)]
        used = nonzero_positions(block.values)
        length = 63 - leading_zeros(used)
        for at in range(0, 64, SHORT_LANES):
            store_shorts(block.levels, at, _levels(plane, block.values, at))
        _find_edges(block.levels, length + 1, filters, own.edges)
        block.levels[0] -= workspace.group.bases[slot]

        sums = ints(0)
        for at in range(0, 64, SHORT_LANES):
            magnitudes = abs(load_shorts(block.levels, at))
            store_shorts(own.magnitudes, at, magnitudes)
            sums += _magnitude_sums(magnitudes)
            means = halfway(load_shorts(north.quick_means, at), load_shorts(own.quick_means, at))
            store_shorts(own.quick_means, at, means + ((capped(magnitudes, 8191) << 2) - means >> quick_shift))
            if not plane.is_later:
                means = halfway(load_shorts(north.slow_means, at), load_shorts(own.slow_means, at))
                store_shorts(own.slow_means, at, means + ((capped(magnitudes, 2047) << 4) - means >> slow_shift))
        south, east = _magnitude_sums(load_shorts(own.edges, 0)), _magnitude_sums(load_shorts(own.edges, EAST))
        energies = four_totals((sums, south, east, east))
        own.energy = energies[0]
        own.south_energy = energies[1] - abs(int64(own.edges[0]))
        own.east_energy = energies[2] - abs(int64(own.edges[EAST]))
        own.length, own.nonzeros, plane.lengths[number] = length, count_ones(used) - 1, length
        mean_length = north.mean_length + own.mean_length >> 1
        own.mean_length = mean_length + (64 * length - mean_length >> quick_shift)
        if plane.is_later:
            _fit_references(plane, block, filters, number, north, own)


@kernel
def shrink(first: Plane, plane: Plane, weights: Int16s, filters: Filters, blocks: Blocks, edges: Int16s2D) -> None:
    """Fill the plane's `first_surprises` and `first_lengths` from the first component, whose grid may be finer.

    `edges` has zeros in a row for each column and one more. `blocks` is room to work in.
    """
    block, down, across = blocks[0], first.rows // plane.rows, first.columns // plane.columns
    for row in range(plane.rows):
        for column in range(plane.columns):
            number, corner = uint32(row * plane.columns + column), row * down * first.columns + column * across
            if down == across == 1:
                for at in range(0, SURPRISES, SHORT_LANES):
                    store_shorts(block.levels, at, _levels(first, first.values[uint32(corner)], at))
            else:
                at = 0
                for below in range(down):
                    for beside in range(across):
                        source = first.values[uint32(corner + below * first.columns + beside)]
                        store_shorts(block.items, NEAR + at, _levels(first, source, int64(0)))
                        at += SHORT_LANES
                low, high = _transformed(block.items[NEAR:], at, weights, int64(SHRINK_BITS))
                store_shorts(block.levels, 0, low)
                store_shorts(block.levels, SHORT_LANES, high)

            west, north = edges[uint32(column)], edges[uint32(column + 1)]
            if column == 0:
                west[EAST] = north[0]
            elif row == 0:
                north[0] = west[EAST]
            base = _fill_border(block, north, west)
            _find_edges(block.levels, int64(SURPRISES), filters, north)
            block.levels[0] -= base
            store_shorts(plane.first_surprises, (number, 0), _find_surprises(block, filters))
            store_shorts(plane.first_surprises, (number, SHORT_LANES), load_shorts(block.levels, SHORT_LANES))
            plane.first_lengths[number] = first.lengths[uint32(corner)]
