"""Values as binary decisions, top bit first, each with a prior from the mixture and a correction from the counts.

What is coded is a symbol: the value itself or, in a relative plane, its distance from the reference plane's, wrapped
round. Colours that once were luma and chroma use only some such distances, which counts can then learn.

A run of columns is coded one bit level at a time, and counted decisions eight at a time, so that the processor has
independent work while it waits for memory.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.fold.counts import (
    LINE_DECISIONS,
    RARITIES,
    claim_lines,
    count_outcome,
    find_lines,
    symbol_of,
    weigh_evidence,
    write_contexts,
)
from pixfold.codecs.fold.mixture import mass_before
from pixfold.codecs.fold.workspace import MAX_LISTED, Memory, Term, Work
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import (
    LANES,
    Floats,
    Ints,
    floats,
    gather,
    ints,
    lane_numbers,
    load,
    mask_bits,
    maximum,
    minimum,
    store,
    where,
)
from pixfold.kernels.simd_math import clip, exp2, log2
from pixfold.kernels.simd_shuffles import totals

_PLAIN, _COUNTED, _UNCLAIMED = range(3)  # frozen: rows of `work.queues`.
_EVEN_MASS = 2e-5  # frozen: spread over all values, so that none is impossible.
_LEAST_PRIOR = 4e-6  # frozen
_LOGIT_LIMIT = 20.0  # frozen
_OFF_THE_SPLITS = 0xAAAA  # frozen: the symbol of a value equal to its reference: far from the edge at every level.


@inline
def _mass_before(work: Work, column: int, value: Ints) -> Floats:
    """The mass of the values below this one: the mixture's, as a shortlist has changed it."""
    mass = mass_before(work, column, value)
    if work.has_lists:
        number, tails = value - load(work.list_start, column), load(work.list_tails, column)
        listed = gather(work.list_mass, (lane_numbers() + column) * MAX_LISTED + (number & (MAX_LISTED - 1)))
        beyond = (number >= load(work.list_length, column)) | (value > work.top)
        mass = where(number < 0, mass * tails, where(beyond, 1.0 - (1.0 - mass) * tails, listed))
    return mass


@routine
def _start_symbols(work: Work, column: int) -> None:
    mask = (1 << work.depth) - 1
    origin = (load(work.terms, (Term.O.value, column)) - (_OFF_THE_SPLITS & -work.relative)) & mask
    store(work.origin, column, origin)
    store(work.mass_before, column, _mass_before(work, column, origin))
    store(work.symbol, column, symbol_of(work, column, load(work.value, column)))
    store(work.prefix, column, ints(0))
    store(work.claimed, column, ints(0))
    write_contexts(work, column)


@routine
def _queue_decisions(work: Work, first: int, end: int, level: int) -> tuple[int, int, int]:
    """Compute each column's prior at `level`, and sort the columns into queues. Returns the queues' lengths."""
    plain = counted = unclaimed = 0
    even = np.float32(_EVEN_MASS) / np.float32(1 << (work.depth - level))
    for column in range(first, end, LANES):
        prefix, was_split = load(work.prefix, column), load(work.mass_split, column)
        below, above = floats(0), floats(1)
        if level < work.depth - 1:
            below = where((prefix & 1) == 1, was_split, load(work.mass_below, column))
            above = where((prefix & 1) == 1, load(work.mass_above, column), was_split)
        split = load(work.origin, column) + ((prefix * 2 + 1) << level)
        wrapped = floats(split >> work.depth) - load(work.mass_before, column)
        mass = _mass_before(work, column, split & ((1 << work.depth) - 1)) + wrapped
        of_one, of_zero = maximum(above - mass, 0.0) + even, maximum(mass - below, 0.0) + even
        prior = clip(of_one / (of_one + of_zero), _LEAST_PRIOR, 1 - _LEAST_PRIOR)
        logit = log2(prior / (1.0 - prior))
        store(work.mass_below, column, below)
        store(work.mass_above, column, above)
        store(work.mass_split, column, mass)
        store(work.prior, column, prior)
        store(work.prior_logit, column, logit)
        store(work.rarity, column, ints(clip(log2(of_one + of_zero) * -0.75 + 0.75, 0.0, RARITIES - 1)))

        match = symbol_of(work, column, load(work.terms, (Term.MATCH.value, column))) >> level
        disputed = (load(work.terms, (Term.QUALITY.value, column)) > 0) & (match == prefix * 2 + ints(logit < 0.0))
        needed = load(work.pending, column) != 0
        doubtful = needed & ((abs(logit) < work.count_limit) | disputed)
        claimed = load(work.claimed, column) * (level % LINE_DECISIONS != LINE_DECISIONS - 1)
        store(work.claimed, column, claimed | ints(doubtful))
        to_plain, to_count = mask_bits(needed & ~doubtful), mask_bits(doubtful)
        to_claim = mask_bits(doubtful & (claimed == 0))
        for lane in range(LANES):
            work.queues[_PLAIN, np.uint64(plain)] = column + lane
            work.queues[_COUNTED, np.uint64(counted)] = column + lane
            work.queues[_UNCLAIMED, np.uint64(unclaimed)] = column + lane
            plain, counted = plain + (to_plain >> lane & 1), counted + (to_count >> lane & 1)
            unclaimed += to_claim >> lane & 1
    return plain, counted, unclaimed


@inline
def _code(work: Work, costs: np.ndarray, coder: Coder, column: int, level: int, chance: float) -> Any:
    """Code one decision whose one has this chance, and add it to the column's prefix."""
    of_one = int64(chance * np.float32(TOTAL))
    bit = code_bit(coder, TOTAL - of_one, work.symbol[column] >> level & 1)
    work.prefix[column] = 2 * work.prefix[column] + bit
    if len(costs):
        sample = work.here + work.group_row[int64(column) // LANES] + int64(column) % LANES
        costs[sample] *= (of_one if bit else TOTAL - of_one) / TOTAL
    return bit


@inline
def _code_counted(
    work: Work, memory: Memory, lines: np.ndarray, costs: np.ndarray, coder: Coder, start: int, count: int, level: int
) -> None:
    """Predict, code and learn from up to eight decisions of the queue."""
    queue, sums = work.queues[_COUNTED], work.sums
    for place in range(count):
        weigh_evidence(work, memory, lines, uint32(queue[start + place]), level, place)
    first = load(sums, (0, 0)), load(sums, (1, 0)), load(sums, (2, 0)), load(sums, (3, 0))
    second = load(sums, (4, 0)), load(sums, (5, 0)), load(sums, (6, 0)), load(sums, (7, 0))
    prior_part = gather(work.prior_logit, load(queue, start)) * gather(memory.prior_weight[0], load(work.mixer_set, 0))
    logit = clip(totals(first + second) + prior_part, -_LOGIT_LIMIT, _LOGIT_LIMIT)
    store(work.chance, 0, 1.0 / (exp2(-logit) + 1.0))

    for place in range(count):
        bit = _code(work, costs, coder, uint32(queue[start + place]), level, work.chance[place])
        work.chance[place] = np.float32(bit) - work.chance[place]
    for place in range(count):
        count_outcome(work, memory, lines, uint32(queue[start + place]), place, work.chance[place])


@routine
def code_values(
    work: Work, memory: Memory, lines: np.ndarray, costs: np.ndarray, coder: Coder, first: int, end: int
) -> None:
    """Write the pending values of columns `first` to `end`, or read them."""
    for column in range(first, end, LANES):
        _start_symbols(work, column)
    for level in range(work.depth - 1, -1, -1):
        plain, counted, unclaimed = _queue_decisions(work, first, end, level)
        for item in range(unclaimed):
            find_lines(work, lines, uint32(work.queues[_UNCLAIMED, item]), level)
        for item in range(plain):
            column = uint32(work.queues[_PLAIN, item])
            _code(work, costs, coder, column, level, work.prior[column])
        for item in range(unclaimed):
            claim_lines(work, lines, uint32(work.queues[_UNCLAIMED, item]))
        for start in range(0, counted, LANES):
            _code_counted(work, memory, lines, costs, coder, start, min(LANES, counted - start), level)
    for column in range(first, end, LANES):
        value = minimum((load(work.prefix, column) + load(work.origin, column)) & ((1 << work.depth) - 1), work.top)
        store(work.value, column, where(load(work.pending, column) != 0, value, load(work.value, column)))
