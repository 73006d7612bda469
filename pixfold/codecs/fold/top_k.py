"""Top-k rescoring: a network reweighs each sample's likeliest values, from votes and histograms.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.counts import form_value, scrambled
from pixfold.codecs.fold.decisions import code_values
from pixfold.codecs.fold.fixed_point import SCORER_ONE, SCORER_SLOPE_LIMIT, SCORER_SLOPE_ONE, UNIT_LIMIT, UNIT_ONE
from pixfold.codecs.fold.loop import fill_batch, store_batch
from pixfold.codecs.fold.matcher import WRONG
from pixfold.codecs.fold.mixture import mass_before, masses_before, shape_mixture, write_slopes
from pixfold.codecs.fold.network import apply_gradients, backward, forward
from pixfold.codecs.fold.preconditioner import apply_rotated
from pixfold.codecs.fold.workspace import (
    FIRST,
    LIST_RUN,
    MAX_LISTED,
    OWN,
    POLLS,
    SECOND,
    Learner,
    Lists,
    Surfaces,
    Term,
    Work,
)
from pixfold.entropy.range_coder import Coder
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.kernels.simd import (
    LANES,
    Floats,
    Ints,
    floats,
    gather,
    ints,
    lane,
    lane_numbers,
    load,
    maximum,
    minimum,
    prefetch,
    scatter,
    store,
    total,
    where,
)
from pixfold.kernels.simd_math import clip, exp2, log2, nearest

# Polls: each neighbour votes for the value that a sample would have if it were like that neighbour. A vote is the
# neighbour's value, or that plus the step that a guide takes from the neighbour to the sample. The guides are the
# references. In place of missing ones come the samples to the west and north, or the western colour. A count of votes
# holds two weightings: one that falls fast with distance (bits 16 up), and one that falls slowly.
_ROW = MAX_LISTED + 2  # frozen


@inline
def _guides(work: Work, values: np.ndarray, place: int) -> tuple[Ints, Ints]:
    own = work.window_start[OWN]
    west = place - work.stride + (work.size if place < work.stride else 0)
    if work.guides == 0:
        north = (place - work.slope * work.stride + work.size) % work.size - 1
        return load(values, own + west), load(values, own + north)
    first = load(values, work.window_start[FIRST] + place)
    if work.guides == 1:
        return first, first + load(values, own + west) - load(values, work.window_start[FIRST] + west)
    return first, load(values, work.window_start[SECOND] + place)


@inline
def _vote(lists: Lists, poll: int, number: Ints, weight: Ints) -> None:
    places = (lane_numbers() + poll * LANES) * _ROW + clip(number + 1, 0, _ROW - 1)
    scatter(lists.votes, places, gather(lists.votes, places) + weight)
    store(lists.turnout, (poll, 0), load(lists.turnout, (poll, 0)) + weight)


@routine
def hold_polls(work: Work, lists: Lists, values: np.ndarray, column: int) -> None:
    """Count the votes for a group's listed values."""
    for place in range(0, POLLS * LANES * _ROW, LANES):
        store(lists.votes, place, ints(0))
    for poll in range(POLLS):
        store(lists.turnout, (poll, 0), ints(0))
    row = work.group_row[column // LANES]
    first, second = _guides(work, values, work.here + row)
    for tap in range(work.tap_count[OWN]):
        number = load(values, work.at[OWN, tap] + row) - load(work.list_start, column)
        first_there, second_there = _guides(work, values, work.at[OWN, tap] - work.window_start[OWN] + row)
        first_step, second_step = first - first_there, second - second_there
        weight = ints(4096 // ((tap + 2) * (tap + 2)) << 16 | 512 // (tap + 8))
        _vote(lists, 0, number, weight)
        _vote(lists, 1, number, where(first_step == 0, weight, 0))
        _vote(lists, 2, number, where((first_step | second_step) == 0, weight, 0))
        _vote(lists, 3, number + first_step, weight)
        _vote(lists, 4, number + first_step, where(first_step == second_step, weight, 0))
        _vote(lists, 5, number + second_step, weight)


@inline
def read_poll(lists: Lists, poll: int, column: int, number: int) -> tuple[Floats, Floats, Floats]:
    """For eight listed values: their share of the near vote, their wide vote, and the whole wide vote."""
    votes = load(lists.votes, (poll * LANES + column % LANES) * _ROW + number + 1)
    turnout = ints(lists.turnout[poll, column % LANES])
    return floats(votes >> 16) / floats((turnout >> 16) + 200), floats(votes & 0xFFFF), floats(turnout & 0xFFFF)


# Hashed tallies: how often each value came in a context, and how often the mixture expected it to. A context's values
# lie side by side, counted from its guess if it has one, so that a shortlist is one or two cache lines. An entry holds
# the expected count (bits 0 to 16, in 1024ths), the count (17 to 23) and a tag (24 to 31).
_EXPECTED_ONE, _EXPECTED = 1024, (1 << 17) - 1  # frozen
_SEEN_SHIFT, _SEEN = 17, 127  # frozen
_TAG = -1 << 24  # frozen
_FULL = 126  # frozen: both counts are halved here.
_HALVED = (_SEEN >> 1) << _SEEN_SHIFT | _EXPECTED >> 1  # frozen


@routine
def find_tallies(work: Work, lists: Lists, tallies: np.ndarray, column: int) -> None:
    """Note where each context keeps the first listed value of a group's samples, and start to fetch it."""
    for context in range(lists.contexts):
        digest = scrambled(form_value(work, lists, 0, context, column))
        start = (digest >> (32 - lists.tally_bits)) + load(work.list_start, column)
        start -= form_value(work, lists, 1, context, column)
        table = lists.table[context] << lists.tally_bits
        store(lists.tally, (context, column), table + (start & ((1 << lists.tally_bits) - 1)))
        store(lists.tag, (context, column), (digest << 22) & _TAG)
        for sample in range(column, column + LANES):
            prefetch(tallies, lists.tally[context, sample])
            prefetch(tallies, lists.tally[context, sample] + work.list_length[sample])


@inline
def _entries(lists: Lists, tallies: np.ndarray, context: int, column: int, number: int) -> Ints:
    entries = load(tallies, lists.tally[context, column] + number) ^ lists.tag[context, column]
    return where((entries & _TAG) == 0, entries, 0)


@inline
def read_tally(lists: Lists, tallies: np.ndarray, context: int, column: int, number: int) -> tuple[Floats, Floats]:
    """The seen and the expected counts of eight listed values, from the one with this number on."""
    entries = _entries(lists, tallies, context, column, number)
    return floats(entries >> _SEEN_SHIFT), floats(entries & _EXPECTED) * (1 / _EXPECTED_ONE)


@routine
def update_tallies(work: Work, lists: Lists, tallies: np.ndarray, column: int) -> None:
    """Count a sample that was just coded."""
    outcome = work.value[column] - work.list_start[column]
    for number in range(0, work.list_length[column], LANES):
        added = ints(load(lists.prior, lists.place[column] + number) * _EXPECTED_ONE + 0.5)
        added += ints(lane_numbers() + number == outcome) << _SEEN_SHIFT
        for context in range(lists.contexts):
            if lists.table[context] != context:
                continue
            entries = _entries(lists, tallies, context, column, number)
            full = (entries >> _SEEN_SHIFT >= _FULL) | ((entries & _EXPECTED) >= _FULL * _EXPECTED_ONE)
            entries = where(full, entries >> 1 & _HALVED, entries) + added
            store(tallies, lists.tally[context, column] + number, entries | lists.tag[context, column])


# Each sample's likeliest values, and what is known about each of them: the scorer's inputs. A mixture of logistics is
# smooth, so it cannot say that one value is likely and the next impossible. The scorer can.
_LEAST_COVERED = 0.25  # frozen: a sample whose longest list would hold less of its mass gets none.
_LEAST_MASS = 1e-6  # frozen


def scorer_inputs(tallies: int) -> int:
    """How many inputs `describe_values` writes."""
    return 12 + 2 * POLLS + 3 * tallies


@routine
def choose_lists(work: Work, lists: Lists, column: int) -> None:
    """Give each waiting sample of a group the shortest list round its mean that holds enough of its mass."""
    start, length, tails = ints(0), ints(0), floats(1)
    for count in range(MAX_LISTED, 0, -LANES):
        lowest = (load(work.terms, (Term.MEAN.value, column)) >> 1) + (1 - count // 2)
        lowest = maximum(minimum(lowest, work.top + 1 - count), 0)
        covered = mass_before(work, column, lowest + count) - mass_before(work, column, lowest)
        enough = covered > (np.float32(_LEAST_COVERED) if count == MAX_LISTED else lists.covered)
        enough &= load(work.pending, column) != 0
        start, length, tails = (
            where(enough, lowest, start),
            where(enough, count, length),
            where(enough, 1.0 - covered, tails),
        )
    store(work.list_start, column, start)
    store(work.list_length, column, length)
    store(work.list_tails, column, maximum(tails, _LEAST_MASS))


@inline
def _put(lists: Lists, unit: int, place: int, value: Floats) -> int:
    store(lists.units, (unit, place), nearest(clip(value * UNIT_ONE, -UNIT_LIMIT, UNIT_LIMIT)))
    return unit + 1


@inline
def _describe_sample(work: Work, lists: Lists, column: int, place: int, values: Ints, prior: Floats) -> int:
    """The inputs that need no tally or poll."""
    terms, quality = work.terms, ints(work.terms[Term.QUALITY.value, column])
    strength = where(quality == WRONG, 0.0, floats(quality) * 0.5)
    is_match = floats(values == terms[Term.MATCH.value, column])
    offset = floats(values * 2 - terms[Term.MEAN.value, column]) - 0.5
    unit = _put(lists, int64(0), place, floats(1))
    unit = _put(lists, unit, place, log2(prior) * 0.25 + 1.0)
    unit = _put(lists, unit, place, prior * 3.0)
    unit = _put(lists, unit, place, offset * 2.0 / (abs(offset) + floats(work.scale[column]) * 4.0))
    unit = _put(lists, unit, place, floats(terms[Term.WIDTH.value, column]) * 0.25 - 2.0)
    unit = _put(lists, unit, place, floats((values == 0) | (values == work.top)))
    unit = _put(lists, unit, place, strength)
    unit = _put(lists, unit, place, is_match * strength)
    unit = _put(lists, unit, place, is_match * floats(quality == WRONG) * 4.0)
    unit = _put(lists, unit, place, floats(values == terms[Term.RIVAL.value, column]) * strength)
    unit = _put(lists, unit, place, floats(terms[Term.X.value, column] & 1) - 0.5)
    return _put(lists, unit, place, floats(terms[Term.Y.value, column] & 1) - 0.5)


@routine
def describe_values(work: Work, lists: Lists, tallies: np.ndarray, column: int) -> None:
    """Give a sample's listed values the next places, and write their priors and inputs. Its group's polls are held."""
    lists.place[column] = lists.filled
    for number in range(0, work.list_length[column], LANES):
        place, values = lists.filled + number, lane_numbers() + (work.list_start[column] + number)
        prior = maximum(masses_before(work, column, values + 1) - masses_before(work, column, values), _LEAST_MASS)
        store(lists.prior, place, where(values > work.top, 0.0, prior))
        unit = _describe_sample(work, lists, column, place, values, prior)
        for poll in range(POLLS):
            near, wide, turnout = read_poll(lists, poll, column, number)
            unit = _put(lists, unit, place, near * 3.0)
            unit = _put(lists, unit, place, log2((wide + 20.0) / (turnout * prior + 20.0)))
        for context in range(lists.contexts):
            seen, expected = read_tally(lists, tallies, context, column, number)
            unit = _put(lists, unit, place, log2((seen + 0.2) / (expected + 0.2)) * 0.4)
            unit = _put(lists, unit, place, log2((seen + 3.0) / (expected + 3.0)) * 1.5)
            unit = _put(lists, unit, place, log2(seen + expected + 1.0) * 0.3)
    lists.filled += work.list_length[column]


# The scorer: one gated layer that multiplies each listed value's chance by two to the power of its score. Its sums come
# in pairs, of which the first gates the second. Values off the list score zero.
_SCORE_LIMIT = 14.0  # frozen


@inline
def _sum(lists: Lists, unit: int, place: int) -> Floats:
    return load(lists.units, (unit, place)) * (1 / (UNIT_ONE * SCORER_ONE))


@inline
def _gate(lists: Lists, unit: int, place: int) -> tuple[Floats, Floats]:
    """How far a gate is open, and the slope of that."""
    push = _sum(lists, unit, place) * 3.0
    bend = 1.0 / (abs(push) + 1.0)
    return push * bend * 0.5 + 0.5, bend * bend * 1.5


@routine
def apply_scores(work: Work, lists: Lists, column: int) -> None:
    """After the layer's products: a sample's new chances, and their running sum for the decisions."""
    first, length, weights = lists.place[column], work.list_length[column], floats(0)
    for place in range(first, first + length, LANES):
        score = floats(0)
        for unit in range(lists.unit_start[1], lists.unit_start[2], 2):
            score += _gate(lists, unit, place)[0] * _sum(lists, unit + 1, place)
        weight = load(lists.prior, place) * exp2(clip(score, -_SCORE_LIMIT, _SCORE_LIMIT))
        store(lists.chance, place, weight)
        weights += weight
    factor = 1.0 / floats(total(weights) + work.list_tails[column])
    work.list_tails[column] = lane(factor, 0)
    for place in range(first, first + length, LANES):
        store(lists.chance, place, load(lists.chance, place) * factor)
    mass = lane(masses_before(work, column, ints(work.list_start[column])) * factor, 0)
    for number in range(length):
        work.list_mass[column * MAX_LISTED + number] = mass
        mass += lists.chance[first + number]


@inline
def _put_slope(lists: Lists, unit: int, place: int, slope: Floats) -> None:
    store(lists.slopes, (unit, place), nearest(clip(slope * SCORER_SLOPE_ONE, -SCORER_SLOPE_LIMIT, SCORER_SLOPE_LIMIT)))


@routine
def write_score_slopes(work: Work, lists: Lists, column: int) -> None:
    """The gradient of a coded sample's length at the layer's sums."""
    outcome = work.value[column] - work.list_start[column]
    for number in range(0, work.list_length[column], LANES):
        place = lists.place[column] + number
        excess = load(lists.chance, place) - floats(lane_numbers() + number == outcome)
        for unit in range(lists.unit_start[1], lists.unit_start[2], 2):
            gate, slope = _gate(lists, unit, place)
            _put_slope(lists, unit, place, excess * slope * _sum(lists, unit + 1, place))
            _put_slope(lists, unit + 1, place, excess * gate)


# The walk of a model with shortlists. It is loop.py's, with the scorer between the mixture and the counts.
@routine
def code_listed_batch(work: Work, surfaces: Surfaces, learner: Learner, coder: Coder) -> None:
    """Code the waiting columns, once the network has run on them. The scorer learns after each run."""
    lists, tallies = surfaces.lists, surfaces.tallies
    for first in range(work.coded, work.filled, LIST_RUN):
        end, lists.filled = min(first + LIST_RUN, work.filled), 0
        for group in range(first, end, LANES):
            shape_mixture(work, group)
            choose_lists(work, lists, group)
            find_tallies(work, lists, tallies, group)
            hold_polls(work, lists, surfaces.values, group)
            for column in range(group, group + LANES):
                describe_values(work, lists, tallies, column)
        forward(lists, learner.scorer.weights)
        for column in range(first, end):
            apply_scores(work, lists, column)
        code_values(work, learner.memory, surfaces.lines, surfaces.costs, coder, first, end)
        for column in range(first, end):
            update_tallies(work, lists, tallies, column)
            write_score_slopes(work, lists, column)
        for group in range(first, end, LANES):
            write_slopes(work, group)
        if lists.filled:
            backward(lists, learner.scorer.weights)
            apply_gradients(lists, learner.scorer)


@routine
def teach_network(work: Work, learner: Learner) -> None:
    """Take Adam's step from the gradients, rotated if the model has bases."""
    if len(learner.bases):
        apply_rotated(work, learner.network, learner.bases)
    else:
        apply_gradients(work, learner.network)


@kernel
def code_listed_plane(work: Work, surfaces: Surfaces, learner: Learner, coder: Coder) -> None:
    """`walk.code_plane` with shortlists."""
    while fill_batch(work, surfaces, learner.memory, coder):
        forward(work, learner.network.weights)
        code_listed_batch(work, surfaces, learner, coder)
        if store_batch(work, surfaces, learner.memory):
            backward(work, learner.network.weights)
            teach_network(work, learner)
            work.coded = work.filled = np.int64(0)
