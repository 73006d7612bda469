"""Hashed counts, and the mixer that corrects the mixture's prior with them. Each vector lane is one context.

A context owns a line for each four decisions of a value: a tag and 15 slots. A slot counts zeros (bits 0 to 7) and
ones (8 to 15), and sums the priors of a one that it met (16 to 31, in 256ths). A context with a guess instead counts
how decisions go while the value still agrees with that guess, whatever the value is.

Frozen: part of the file format.
"""

from typing import Any

import numpy as np

from pixfold.codecs.fold.workspace import COLUMNS, CONFIDENCES, Memory, Term, Work
from pixfold.kernels.jit import inline, routine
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
    reinterpret,
    scatter,
    store,
    where,
)
from pixfold.kernels.simd_math import clip, log2
from pixfold.kernels.simd_shuffles import gather_quads, scatter_quads

LINE = 16  # frozen
LINE_DECISIONS = 4  # frozen
RARITIES = 7  # frozen

_STIR, _PREFIX_STIR = 0x2C1B3C6D, 0x297A2D39  # frozen
_MOST_COUNTED = 253  # frozen
_LARGEST_WEIGHT = 8.0  # frozen
_ROOT_BITS = 0x5F3759DF  # frozen
_NEVER_ZERO = 1e-6  # frozen


@inline
def symbol_of(work: Work, column: int, value: Ints) -> Ints:
    """What is coded for a value: how far it lies above the group's origins, wrapped round."""
    return (value - load(work.origin, column)) & ((1 << work.depth) - 1)


@inline
def form_value(work: Work, forms: Any, kind: int, context: int, column: int) -> Ints:
    """A group's value of one of the linear forms that the record `forms` holds: a context, or its guess."""
    total = ints(0 if kind else work.salt)
    for item in range(forms.form_length[kind, context]):
        total += (
            load(work.terms, (forms.form_term[kind, context, item], column)) * forms.form_factor[kind, context, item]
        )
    return total


@inline
def scrambled(context: Ints) -> Ints:
    """A hash whose top bits are its best."""
    digest = context * _STIR
    return (digest ^ ((digest >> 15) & 0x1FFFF)) * _PREFIX_STIR


@routine
def write_contexts(work: Work, column: int) -> None:
    """Evaluate each context's linear forms of the terms, for a group whose origins are set."""
    for context in range(work.contexts):
        for kind in range(1 + work.guesses[context]):
            total = form_value(work, work, kind, context, column)
            if kind:
                store(work.guess, context * COLUMNS + column, symbol_of(work, column, total))
            else:
                store(work.context, context * COLUMNS + column, total)


@inline
def find_lines(work: Work, lines: np.ndarray, column: int, level: int) -> None:
    """Hash a sample's contexts for the four decisions that include `level`, and start to fetch their lines."""
    line_number = level // LINE_DECISIONS
    above = np.int64(work.prefix[column]) >> (LINE_DECISIONS - 1 - level % LINE_DECISIONS)
    for first in range(0, work.contexts, LANES):
        contexts = lane_numbers() + first
        salt = where(load(work.guesses, first) != 0, 0, ints(above * LINE_DECISIONS + line_number))
        digest = scrambled(gather(work.context, contexts * COLUMNS + column) + salt * _PREFIX_STIR)
        line = (digest >> (32 - work.line_bits)) & ((1 << work.line_bits) - 1) | contexts << work.line_bits
        store(work.line, (column, first), line * LINE)
        store(work.tag, (column, first), digest | 1)
        store(work.guessed, (column, first), gather(work.guess, contexts * COLUMNS + column))
    for context in range(work.contexts):
        prefetch(lines, work.line[column, context])


@inline
def claim_lines(work: Work, lines: np.ndarray, column: int) -> None:
    """Empty each of a sample's lines that another context holds."""
    for context in range(work.contexts):
        line, tag = np.uint32(work.line[column, context]), work.tag[column, context]
        kept = -np.int64(lines[line] == tag)
        store(lines, line, load(lines, line) & kept)
        store(lines, line + LANES, load(lines, line + LANES) & kept)
        lines[line] = tag


@inline
def weigh_evidence(work: Work, memory: Memory, lines: np.ndarray, column: int, level: int, place: int) -> None:
    """Leave in `work.sums[place]` lanes that add up to the correction of one decision's logit."""
    prefix, prior = np.int64(work.prefix[column]), floats(work.prior[column])
    taken = LINE_DECISIONS - 1 - level % LINE_DECISIONS
    node = 1 << taken | prefix & ((1 << taken) - 1)
    mixer_set = work.terms[Term.QUALITY.value, column] * 8 + work.rarity[column]
    work.mixer_set[place] = mixer_set
    against = 1.0 - prior
    ones_start, zeros_start = prior * 0.2 + 0.001, against * 0.2 + 0.001
    total = floats(0)
    for first in range(0, work.contexts, LANES):
        guess = load(work.guessed, (column, first)) >> level
        guess_node = where(guess >> 1 == prefix, (guess & 1) + (2 + 2 * work.rarity[column]), 1)
        slot = load(work.line, (column, first)) + where(load(work.guesses, first) != 0, guess_node, node)
        counts = gather(lines, slot)
        zeros, ones, expected = (
            floats(counts & 255),
            floats(counts >> 8 & 255),
            floats(counts >> 16 & 0xFFFF) * (1 / 256),
        )
        seen = zeros + ones
        unexpected = maximum(seen - expected, 0.0) + zeros_start
        surprise = log2((ones + ones_start) * unexpected / ((expected + ones_start) * (zeros + zeros_start)))
        shift = log2((ones + prior * 0.4) * against / ((zeros + against * 0.4) * prior))
        # Half octaves of the count, and whether only one outcome was seen.
        confidence = ((reinterpret(seen + 1.0) >> 22) - 254) * 2 + ints(minimum(zeros, ones) == 0.0)
        index = ((lane_numbers() + first) * CONFIDENCES + confidence) * 4
        by_surprise, by_shift, _, _ = gather_quads(memory.by_confidence, index)
        total += (by_surprise + load(memory.by_set, (mixer_set, 0, first))) * surprise
        total += (by_shift + load(memory.by_set, (mixer_set, 1, first))) * shift
        store(work.slot, (place, first), slot)
        store(work.weight_index, (place, first), index)
        store(work.evidence, (place, 0, first), surprise)
        store(work.evidence, (place, 1, first), shift)
    store(work.sums, (place, 0), total)


@inline
def _moved(work: Work, weights: Floats, squares: Floats, gradient: Floats, rate: float) -> tuple[Floats, Floats]:
    """A step of Adagrad that slowly forgets. The reciprocal square root is the rough one that the exponent gives."""
    squares = squares * work.mixer_memory + (gradient * gradient + _NEVER_ZERO)
    step = gradient * rate * reinterpret(_ROOT_BITS - (reinterpret(squares + work.mixer_start) >> 1))
    return clip(weights + step, -_LARGEST_WEIGHT, _LARGEST_WEIGHT), squares


@inline
def count_outcome(work: Work, memory: Memory, lines: np.ndarray, column: int, place: int, error: float) -> None:
    """Count the bit that was just coded, and teach the mixer how far its chance was from it."""
    bit, by_set = np.int64(work.prefix[column]) & 1, memory.by_set[np.uint32(work.mixer_set[place])]
    added = 1 + 255 * bit + (np.int64(work.prior[column] * np.float32(256) + np.float32(0.5)) << 16)
    for first in range(0, work.contexts, LANES):
        slot, index = load(work.slot, (place, first)), load(work.weight_index, (place, first))
        counts = gather(lines, slot)
        full = (counts & 255) + (counts >> 8 & 255) > _MOST_COUNTED
        scatter(lines, slot, where(full, counts >> 1 & 0x7FFF7F7F, counts) + added)
        surprise, shift = load(work.evidence, (place, 0, first)), load(work.evidence, (place, 1, first))
        by_surprise, by_shift, surprises, shifts = gather_quads(memory.by_confidence, index)
        by_surprise, surprises = _moved(work, by_surprise, surprises, surprise * error, work.mixer_rate)
        by_shift, shifts = _moved(work, by_shift, shifts, shift * error, work.mixer_rate)
        scatter_quads(memory.by_confidence, index, (by_surprise, by_shift, surprises, shifts))
        for kind in range(2 if work.set_rate else 0):
            gradient = load(work.evidence, (place, kind, first)) * error
            weights, squares = load(by_set, (kind, first)), load(by_set, (kind + 2, first))
            weights, squares = _moved(work, weights, squares, gradient, work.set_rate)
            store(by_set, (kind, first), weights)
            store(by_set, (kind + 2, first), squares)
    mixer_set, prior = np.uint32(work.mixer_set[place]), memory.prior_weight
    gradient = floats(work.prior_logit[column] * error)
    weights, squares = _moved(work, floats(prior[0, mixer_set]), floats(prior[1, mixer_set]), gradient, work.prior_rate)
    prior[0, mixer_set], prior[1, mixer_set] = lane(weights, 0), lane(squares, 0)
