"""The 2-D match model, and the shortcut that lets flat and repeated samples skip everything else.

A sample's candidates are earlier samples of its plane: those that its neighbours and the reference plane matched, at
the same distance, and the last with the same hash of each of three nested neighbourhoods. A link holds such a
distance, and above it the run of hits that it has had.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.codecs.fold.skewed import coordinates
from pixfold.codecs.fold.workspace import (
    CANDIDATES,
    CENTRE,
    FIRST,
    MATCH_ORDERS,
    NORTH,
    NORTH_EAST,
    NORTH_NORTH,
    NORTH_WEST,
    OWN,
    SECOND,
    WEST,
    WEST_WEST,
    Surfaces,
    Term,
    Work,
)
from pixfold.entropy.range_coder import TOTAL, Coder, code_bit
from pixfold.kernels.jit import inline, routine
from pixfold.kernels.simd import (
    LANES,
    Ints,
    gather,
    ints,
    lane_numbers,
    load,
    mask_bits,
    minimum,
    scatter,
    store,
    where,
)

_OWN_TAPS, _FIRST_TAPS = 12, 9  # frozen
LEAST_TAPS = (_OWN_TAPS, _FIRST_TAPS, _FIRST_TAPS)  # frozen: in this plane and in each reference.
WRONG = 4  # frozen: Term.QUALITY of a sample that took the shortcut and missed.

_STIR = 0x2C1B3C6D  # frozen
_RUN_SHIFT = 26  # frozen
_DISTANCE = (1 << _RUN_SHIFT) - 1  # frozen
_LONGEST_RUN = 31  # frozen
_ORDER_SHIFT = 5  # frozen: a score is the neighbourhoods matched, and below that the run.
# A cell: a value, then the top bits of its small, medium and large neighbourhood's hash.
_VALUE, _SMALL_BITS, _MEDIUM_BITS, _LARGE_BITS = 0xFFFF, 0x3F << 16, 0x1F << 22, -1 << 27  # frozen
_INHERITED = CANDIDATES - MATCH_ORDERS  # frozen
_MOST_MISSES, _MOST_TRIES = 48, 1 << 22  # frozen: a state's counts are halved at these, so that they follow the image.


@inline
def _stirred(digest: Ints, value: Ints) -> Ints:
    mixed = (digest + value) * _STIR
    return mixed ^ ((mixed >> 15) & 0x1FFFF)


@inline
def _signature(work: Work, column: int) -> Ints:
    small = (load(work.terms, (Term.SMALL.value, column)) >> 10) & _SMALL_BITS
    medium = (load(work.terms, (Term.MEDIUM.value, column)) >> 5) & _MEDIUM_BITS
    return small | medium | (load(work.terms, (Term.LARGE.value, column)) & _LARGE_BITS)


@inline
def _recent_index(work: Work, order: int, column: int) -> Ints:
    digest = load(work.terms, (Term.SMALL.value + order, column))
    return (digest & ((1 << work.match_bits) - 1)) + (order << work.match_bits)


@routine
def describe_neighbours(work: Work, values: np.ndarray, cells: np.ndarray, row: int, column: int) -> None:
    """Note a group's nearest neighbours, and hash its neighbourhoods."""
    terms, at = work.terms, work.at
    for tap in range(NORTH_NORTH + 1):
        store(terms, (Term.W.value + tap, column), load(values, at[OWN, tap] + row))
    for tap in range(3):
        store(terms, (Term.A.value + tap, column), load(values, at[FIRST, tap] + row))
        store(terms, (Term.B.value + tap, column), load(values, at[SECOND, tap] + row))
    digest = _stirred(
        ints(work.salt), load(values, at[FIRST, CENTRE] + row) | load(values, at[SECOND, CENTRE] + row) << 16
    )
    for tap in range(0, _OWN_TAPS, 2):
        digest = _stirred(digest, load(values, at[OWN, tap] + row) | load(values, at[OWN, tap + 1] + row) << 16)
        if tap + 1 == NORTH_EAST:
            store(terms, (Term.SMALL.value, column), digest)
    around = load(values, at[FIRST, CENTRE] + row)
    for tap in range(1, _FIRST_TAPS, 2):
        around = _stirred(
            around * _STIR, load(values, at[FIRST, tap] + row) | load(values, at[FIRST, tap + 1] + row) << 16
        )
    store(terms, (Term.AROUND.value, column), around)
    digest = _stirred(digest, around)
    store(terms, (Term.MEDIUM.value, column), digest)
    # The outer neighbours' own signatures stand for all that lies beyond them.
    for tap in range(WEST_WEST, _OWN_TAPS):
        digest = (digest + (load(cells, at[OWN, tap] - work.window_start[OWN] + row) & ~_LARGE_BITS)) * _STIR
    store(terms, (Term.LARGE.value, column), _stirred(digest, digest >> 16))


@routine
def find_matches(work: Work, surfaces: Surfaces, row: int, column: int) -> None:
    """Score a group's candidates, and note the best two values and the state of the match."""
    terms, links = work.terms, surfaces.links
    place, signature = lane_numbers() + (work.here + row), _signature(work, column)
    best, match, missed = ints(-1), ints(0), ints(0)
    for number in range(CANDIDATES):
        if number >= _INHERITED:
            distance = place - gather(surfaces.recent, _recent_index(work, CANDIDATES - 1 - number, column))
            link = where(distance < 0, distance + work.size, distance)
        elif number == 0:
            link = load(links, work.at[FIRST, CENTRE] + row)
        else:
            link = load(links, work.at[OWN, WEST if number == 1 else NORTH if number == 2 else NORTH_EAST] + row)
            missed += ints(link <= _DISTANCE)
        source = place - (link & _DISTANCE)
        cell = gather(surfaces.cells, where(source < 0, source + work.size, source))
        differing = cell ^ signature
        orders = ints((differing & _SMALL_BITS) == 0) + ints((differing & (_SMALL_BITS | _MEDIUM_BITS)) == 0)
        orders += ints((differing & ~_VALUE) == 0)
        score = where(cell == 0, 0, orders << _ORDER_SHIFT | link >> _RUN_SHIFT)
        store(work.candidate_link, (number, column), link)
        store(work.candidate_value, (number, column), cell & _VALUE)
        store(work.candidate_score, (number, column), score)
        match, best = where(score > best, cell & _VALUE, match), where(score > best, score, best)
    second, rival = ints(0), match
    for number in range(CANDIDATES):
        score, value = load(work.candidate_score, (number, column)), load(work.candidate_value, (number, column))
        better = (score > second) & (value != match)
        rival, second = where(better, value, rival), where(better, score, second)

    west, north = load(terms, (WEST, column)), load(terms, (NORTH, column))
    flat = (west == north) & (north == load(terms, (NORTH_WEST, column))) & (north == load(terms, (NORTH_EAST, column)))
    run, orders = best & _LONGEST_RUN, best >> _ORDER_SHIFT
    state = orders << 2 | ints(run > 0) + ints(run > 5) + ints(run == _LONGEST_RUN)
    state = state << 2 | second >> _ORDER_SHIFT
    state = state << 3 | ints(flat) << 2 | ints(match == west) << 1 | ints(match == north)
    reference_hit = load(work.candidate_link, (0, column)) > _DISTANCE
    agrees = load(work.candidate_value, (0, column)) == match
    state = state << 4 | missed << 2 | ints(reference_hit) << 1 | ints(reference_hit & agrees)
    store(terms, (Term.MATCH.value, column), match)
    store(terms, (Term.RIVAL.value, column), rival)
    store(terms, (Term.STATE.value, column), state)
    store(terms, (Term.QUALITY.value, column), orders)


@routine
def take_shortcuts(work: Work, surfaces: Surfaces, counts: np.ndarray, coder: Coder, row: int, column: int) -> bool:
    """Where a match's state has hardly ever missed, code only whether it hits. Returns whether any sample is left."""
    inside = coordinates(work, row)[2]
    store(work.pending, column, ints(inside))
    store(work.value, column, where(inside, load(surfaces.truth, work.here + row), 0))
    hopeful = mask_bits(inside & (load(work.terms, (Term.QUALITY.value, column)) > 0))
    for lane in range(LANES if hopeful else 0):
        state, match = work.terms[Term.STATE.value, column + lane], work.terms[Term.MATCH.value, column + lane]
        tries, misses = np.float32(counts[state, 0]), np.float32(counts[state, 1]) + np.float32(0.4)
        if hopeful >> lane & 1 and tries > misses * work.sure_odds:
            frequency = np.int64(misses / tries * np.float32(TOTAL)) + 1
            hit = code_bit(coder, frequency, work.value[column + lane] == match)
            if hit:
                work.pending[column + lane], work.value[column + lane] = 0, match
            else:
                work.terms[Term.QUALITY.value, column + lane] = WRONG
            if len(surfaces.costs):
                surfaces.costs[work.here + row + lane] *= (TOTAL - frequency if hit else frequency) / TOTAL
    return mask_bits(load(work.pending, column) != 0) != 0


@routine
def remember_matches(work: Work, surfaces: Surfaces, counts: np.ndarray, row: int, column: int) -> None:
    """Store the links, cells and hashes of a group whose values are known, and count its hits."""
    inside, value = coordinates(work, row)[2], load(work.value, column)
    best, link = ints(-1), ints(0)
    for number in range(CANDIDATES):
        hit = load(work.candidate_value, (number, column)) == value
        score = load(work.candidate_score, (number, column)) + (ints(hit) << 8)
        candidate = load(work.candidate_link, (number, column))
        run = where(hit, minimum((candidate >> _RUN_SHIFT) + 1, _LONGEST_RUN), 0)
        link = where(score > best, (candidate & _DISTANCE) | run << _RUN_SHIFT, link)
        best = where(score > best, score, best)
    place, own = work.here + row, work.window_start[OWN] + work.here + row
    store(surfaces.links, own, where(inside, link, load(surfaces.links, own)))
    store(surfaces.cells, place, where(inside, _signature(work, column) | value, load(surfaces.cells, place)))
    spare = len(surfaces.recent) - 1
    for order in range(MATCH_ORDERS):
        scatter(surfaces.recent, where(inside, _recent_index(work, order, column), spare), lane_numbers() + place)
    hopeful = mask_bits(inside & (load(work.terms, (Term.QUALITY.value, column)) > 0))
    misses = mask_bits(load(work.terms, (Term.MATCH.value, column)) != value)
    for lane in range(LANES if hopeful else 0):
        state = work.terms[Term.STATE.value, column + lane]
        tries, missed = counts[state, 0] + (hopeful >> lane & 1), counts[state, 1] + ((hopeful & misses) >> lane & 1)
        halve = np.int64(missed >= _MOST_MISSES or tries >= _MOST_TRIES)
        counts[state, 0], counts[state, 1] = tries >> halve, missed >> halve
