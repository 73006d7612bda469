"""The order in which a plane is coded, for both directions.

Blocks go in wavefronts of equal row + column, a wavefront in groups from the bottom up, and a group one zigzag
position at a time, with a lane for each block that has not ended.

    0 1 2 3 .
    1 2 3 . .
    2 3 . . .

Frozen: part of the file format.
"""

from typing import Any

from pixfold.codecs.turbo_dct.block_features import close_blocks, copy_values, nonzero_positions, open_blocks
from pixfold.codecs.turbo_dct.layout import GROUP_BLOCKS
from pixfold.codecs.turbo_dct.network import add_traits, choose_distributions, find_inputs
from pixfold.codecs.turbo_dct.rans import Coder, start_group
from pixfold.codecs.turbo_dct.state import SPARE_BLOCK, Plane, Workspace
from pixfold.codecs.turbo_dct.symbols import LENGTH_SHIFT, close_ranks, code_position
from pixfold.codecs.turbo_dct.weights import Network, Positions
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, floats, ints, lane_numbers, load, store
from pixfold.kernels.simd_shorts import SHORT_LANES, shorts, store_shorts


@inline
def group_count(plane: Plane, wave: int) -> int:
    """How many groups a wavefront has."""
    return (min(wave + 1, plane.rows) - max(wave + 1 - plane.columns, 0) + GROUP_BLOCKS - 1) // GROUP_BLOCKS


@inline
def group_rows(plane: Plane, wave: int, number: int) -> tuple[int, int]:
    """The top row of a wavefront's group, counted from the top, and its number of blocks."""
    top = max(wave + 1 - plane.columns, 0)
    size, groups = min(wave + 1, plane.rows) - top, group_count(plane, wave)
    return top + size * number // groups, size * (number + 1) // groups - size * number // groups


@routine
def _list_blocks(plane: Plane, weights: Any, workspace: Workspace, corner: int, count: int, decoding: bool) -> int:
    """Give the group's blocks their values as far as these are known, and open all but the repeated ones."""
    group, opened = workspace.group, workspace.group.open
    for index in range(count):
        slot, number = uint32(index), uint32(corner + index * (plane.columns - 1))
        values, length = workspace.blocks[slot].values, 0
        group.repeated[slot] = distance = plane.distances[number] if len(plane.distances) else 0
        if decoding and distance == 0:
            for at in range(0, 64, SHORT_LANES):
                store_shorts(values, at, shorts(0))
        else:
            copy_values(plane.values[uint32(number - distance)], values)
            length = 63 - leading_zeros(nonzero_positions(values))
        opened.tallies[slot] = length << LENGTH_SHIFT
    kept, none = int64(0), floats(0.0)
    for first in range(0, count, LANES):
        add_traits(weights, workspace, first)
        store(opened.numbers, first, lane_numbers() + first)
        coded = (lane_numbers() < count - first) & (load(group.repeated, first) == 0)
        tallies = load(opened.tallies, first)
        kept = close_ranks(opened, weights.hidden, first, kept, coded, tallies, (none, none, none, none))
    return kept


@kernel
def code_plane(coder: Coder, plane: Plane, network: Network, positions: Positions, workspace: Workspace) -> None:
    """Write the plane's values, or read them into it."""
    weights, group = network.weights, workspace.group
    group.counts_bits = len(plane.costs) > 0
    for wave in range(plane.rows + plane.columns - 1):
        for piece in range(group_count(plane, wave) - 1, -1, -1):
            top, size = group_rows(plane, wave, piece)
            corner = top * plane.columns + wave - top
            start_group(coder)
            open_blocks(plane, workspace, wave, top, size)
            count, number = _list_blocks(plane, weights, workspace, corner, size, coder.decoding), int64(0)
            while count > 0 and number < 64:
                position = positions[number]
                store(group.open.numbers, count, ints(SPARE_BLOCK))
                find_inputs(network.banks[number], position, workspace, number, count)
                choose_distributions(weights, position, group, count)
                count = code_position(coder, weights, network.cdfs, position, workspace, number, count)
                number += 1
            close_blocks(plane, workspace, network.filters, wave, top, size)
            if coder.decoding:
                for index in range(size):
                    target = plane.values[uint32(corner + index * (plane.columns - 1))]
                    copy_values(workspace.blocks[uint32(index)].values, target)
            elif group.counts_bits:
                for index in range(size):
                    plane.costs[corner + index * (plane.columns - 1)] += group.bits[index]
                    group.bits[index] = 0
