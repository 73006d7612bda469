"""The loop over a plane, for both directions, and how its symbols move the drifts.

Frozen: part of the file format.
"""

from typing import Any

from pixfold.codecs.blocks.layout import TOTAL
from pixfold.codecs.blocks.loop import begin_group, end_group, group_count
from pixfold.codecs.blocks.network import choose_distributions, find_inputs, forecast, vector_start
from pixfold.codecs.blocks.rans import Coder, put_cursor, take_cursor
from pixfold.codecs.blocks.state import Plane, Workspace
from pixfold.codecs.blocks.symbols import adapt, advance, code_events
from pixfold.codecs.blocks.weights import Network, Positions
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import LANES, Ints, floats, ints, load
from pixfold.kernels.simd_pairs import pair_products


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


@routine
def _code_position(coder: Coder, network: Network, position: Any, workspace: Workspace, number: int, count: int) -> int:
    """Code position `number` of the `count` open blocks, and return how many stay open."""
    weights, group = network.weights, workspace.group
    for vector in range((count + LANES - 1) // LANES):
        first = vector_start(vector)
        choose_distributions(position, group, first, forecast(weights, position, group, first))
    cursor, kept, end_push = take_cursor(coder), int64(0), ints(0)
    pushes = end_push, end_push, end_push, end_push
    for vector in range((count + LANES - 1) // LANES):
        first = vector_start(vector)
        cursor, outcome = code_events(coder, cursor, network.cdfs, group, number, first, count)
        scale, shape, gain, offset = _evidence(group.events, first, outcome.low, outcome.high)
        pushes = pushes[0] + scale, pushes[1] + shape, pushes[2] + gain, pushes[3] + offset
        end_push += outcome.end_push
        kept = advance(weights, position, workspace, number, first, kept, outcome)
    put_cursor(coder, cursor)
    adapt(weights, position, count, pushes, end_push)
    return kept


@kernel
def code_plane(coder: Coder, plane: Plane, network: Network, positions: Positions, workspace: Workspace) -> None:
    """Write the plane's values, or read them into it."""
    for wave in range(plane.rows + plane.columns - 1):
        for piece in range(group_count(plane, wave) - 1, -1, -1):
            count, number = begin_group(coder, plane, network, workspace, wave, piece), int64(0)
            while count > 0 and number < 64:
                find_inputs(network.banks[number], positions[number], workspace, number, count)
                count = _code_position(coder, network, positions[number], workspace, number, count)
                number += 1
            end_group(coder, plane, network, workspace, wave, piece)
