"""The records that the kernels work in."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from pixfold.codecs.turbo_dct.layout import (
    BANK,
    BLOCK,
    EVENT_INPUTS,
    GROUP_BLOCKS,
    MAX_HIDDEN,
    TRAITS,
    Blocks,
    record_type,
)
from pixfold.kernels.alignment import aligned_zeros
from pixfold.kernels.arrays import Bytes, Float32s, Int16s, Int16s2D, Int32s, Int32s2D, Record
from pixfold.kernels.simd import LANES

SPARE_BLOCK = GROUP_BLOCKS  # Idle lanes read and write this one.
_ROOM = GROUP_BLOCKS + LANES

# What the blocks to the east and south need of a coded block.
NEIGHBOUR = record_type(
    ("magnitudes", np.int16, 64),
    ("quick_means", np.int16, 64),  # running means of the magnitudes, times 4
    ("slow_means", np.int16, 64),  # times 16; kept in the first component alone
    ("edges", np.int16, 32),  # the south edge, then the east edge
    ("products", np.int64, 2),  # running sums of its surprises times each reference's
    ("squares", np.int64, 2),  # and of the squares of each reference's
    *((name, np.int32) for name in ("length", "nonzeros", "energy", "south_energy", "east_energy", "mean_length")),
)
Neighbours: TypeAlias = Annotated[np.ndarray, NEIGHBOUR, 1]

# A block's counts, before they become inputs: a column for each block of the group.
TRAIT_COUNTS = record_type(*((name, np.int32, GROUP_BLOCKS) for name in TRAITS))
TraitCounts: TypeAlias = Annotated[Record, TRAIT_COUNTS]

# The blocks of the group that have not ended, a column each.
OPEN_BLOCKS = record_type(
    ("numbers", np.int32, _ROOM),
    ("tallies", np.int32, _ROOM),  # bytes: 4 x the run of zeros, 4 x the other AC values, 0, the block's length
    ("errors", np.float32, (BANK, _ROOM)),  # running sums of each prediction's errors, in levels
    ("trait_sums", np.int32, (MAX_HIDDEN // 2, _ROOM)),  # pairs: what the traits add to the hidden units
)

# What is worked out for each open block at one position, from one stage to the next.
EVENTS = record_type(
    ("predictions", np.float32, (BANK, GROUP_BLOCKS)),  # in steps: the first, then the others' offsets from it
    ("inputs", np.int32, (EVENT_INPUTS // 2, GROUP_BLOCKS)),  # byte pairs
    ("leverages", np.float32, GROUP_BLOCKS),  # the mean over the scale: how much a gain on it matters
    ("tables", np.int32, GROUP_BLOCKS),  # where the CDF starts
    ("raw_bits", np.int32, GROUP_BLOCKS),
    ("centres", np.int32, GROUP_BLOCKS),  # the bin of the middle symbol
    ("mirrors", np.int32, GROUP_BLOCKS),  # -1 where symbols count downwards, else 0
    ("end_frequencies", np.int32, GROUP_BLOCKS),
    ("values", np.int16, GROUP_BLOCKS),  # those to be written
    # Eight lanes at a time pass through these, from vector to scalar code.
    *((name, np.int32, LANES) for name in ("keys", "sizes")),
    ("levels_and_values", np.int16, 2 * LANES),
)

GROUP = record_type(
    ("open", OPEN_BLOCKS),
    ("events", EVENTS),
    ("trait_inputs", np.int32, (len(TRAITS) // 2, LANES)),
    ("bases", np.int32, _ROOM),  # the DC level of a block as bright as its border
    ("repeated", np.int32, GROUP_BLOCKS),
    ("bits", np.float32, _ROOM),  # spent on each block, where they are counted
    ("counts_bits", np.int32),
)
Group: TypeAlias = Annotated[Record, GROUP]


class Workspace(NamedTuple):
    """Memory for one group at a time."""

    group: Group
    blocks: Blocks
    traits: TraitCounts
    trait_rows: Int32s2D  # the same memory, with a row for each trait


class Plane(NamedTuple):
    """The component being coded. Arrays have an item or a row for each block, in row order."""

    values: Int16s2D  # (blocks, 64)
    rows: int
    columns: int
    multipliers: Int16s  # (64,): a level is (value * multiplier) >> dropped_bits, in 16 bits
    dropped_bits: int
    neighbours: Neighbours  # the latest block of each row, after one for the row above the first
    distances: Int32s  # how far back the block lies that this one repeats, or 0. Empty without repeats.
    lengths: Bytes  # the position of the last value that is not zero
    surprises: Int16s2D  # (blocks, SURPRISES), filled in if it is not empty
    costs: Float32s  # each block's bits are added to it, if it is not empty
    is_later: bool
    # Two earlier components on this one's grid, each empty if it is not there.
    first_surprises: Int16s2D
    first_lengths: Bytes
    second_surprises: Int16s2D
    second_lengths: Bytes


def new_workspace() -> Workspace:
    """A workspace of zeros."""
    blocks, traits = aligned_zeros(GROUP_BLOCKS + 1, BLOCK), aligned_zeros(1, TRAIT_COUNTS)
    return Workspace(aligned_zeros(1, GROUP)[0], blocks, traits[0], traits.view(np.int32).reshape(-1, GROUP_BLOCKS))
