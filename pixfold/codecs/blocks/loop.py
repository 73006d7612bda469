"""The order in which a plane is coded, for both directions.

Blocks go in wavefronts of equal row + column, a wavefront in groups from the bottom up, and a group one zigzag
position at a time, with a lane for each block that has not ended.

    0 1 2 3 .
    1 2 3 . .
    2 3 . . .

Frozen: part of the file format.
"""

from typing import Any

from pixfold.codecs.blocks.block_features import close_blocks, copy_values, nonzero_positions, open_blocks
from pixfold.codecs.blocks.layout import GROUP_BLOCKS
from pixfold.codecs.blocks.network import add_traits
from pixfold.codecs.blocks.rans import Coder, start_group
from pixfold.codecs.blocks.state import Plane, Workspace
from pixfold.codecs.blocks.symbols import LENGTH_SHIFT, close_ranks
from pixfold.codecs.blocks.weights import Network
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import leading_zeros
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import LANES, floats, lane_numbers, load, store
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


@inline
def begin_group(coder: Coder, plane: Plane, network: Network, workspace: Workspace, wave: int, piece: int) -> int:
    """Open one of a wavefront's groups, and return how many of its blocks are to be coded."""
    top, size = group_rows(plane, wave, piece)
    workspace.group.counts_bits = len(plane.costs) > 0
    start_group(coder)
    open_blocks(plane, workspace, wave, top, size)
    return _list_blocks(plane, network.weights, workspace, top * plane.columns + wave - top, size, coder.decoding)


@inline
def end_group(coder: Coder, plane: Plane, network: Network, workspace: Workspace, wave: int, piece: int) -> None:
    """Hand on the blocks of a group that is coded."""
    top, size = group_rows(plane, wave, piece)
    corner, group = top * plane.columns + wave - top, workspace.group
    close_blocks(plane, workspace, network.filters, wave, top, size)
    if coder.decoding:
        for index in range(size):
            target = plane.values[uint32(corner + index * (plane.columns - 1))]
            copy_values(workspace.blocks[uint32(index)].values, target)
    elif group.counts_bits:
        for index in range(size):
            plane.costs[corner + index * (plane.columns - 1)] += group.bits[index]
            group.bits[index] = 0
