"""Code the tokens of an encoder that cannot be imitated.

Optimising encoders pick the parse that is cheapest under their Huffman codes. So the code lengths come first, and
each token is chosen among those possible by its regret: how much it adds to the least cost of the rest of the block.
Other features let the same model learn the habits of greedy encoders, and lean on a nearly right prediction.

Frozen: part of the file format.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from pixfold.entropy.range_coder import Coder, code_plain_bits
from pixfold.formats.deflate.cost_model_lengths import code_lengths
from pixfold.formats.deflate.match_tree import SEGMENT, TREE, UNUSED, Tree, count_cheapest, find_costs, find_matches
from pixfold.formats.deflate.parse import (
    DISTANCES,
    EXTRA_BITS,
    FIRST_LENGTH,
    LENGTH_SYMBOLS,
    MAX_MATCH,
    MIN_MATCH,
    SYMBOLS,
    WINDOW,
    common_length,
    distance_at,
    distance_symbol,
    length_at,
    put_match,
)
from pixfold.formats.deflate.softmax import CHOICE, DISTANCE, TOKEN, Choice, code_choice
from pixfold.formats.deflate.tables import FIXED_LENGTHS
from pixfold.formats.steps.base import require
from pixfold.kernels.arrays import Bytes, Record
from pixfold.kernels.casts import int64
from pixfold.kernels.jit import inline, kernel, routine
from pixfold.system.scratch import release_pages

_MAX_REGRET = 8  # frozen: matches that are worse are left to the escape, unless they are the longest at their distance.
_MAX_RANK = 24  # frozen
_LITERAL, _LONGEST, _FULL, _CUT, _ESCAPE = range(5)  # frozen

# free
_WALK = np.dtype(
    [
        ("cursor", np.int64),  # The next token of the prediction.
        ("history", np.int64),  # Two bits for each of the last tokens: was it predicted, was it the cheapest?
        ("last_length", np.int64),
        ("last_distance", np.int64),
        ("lengths", np.int64, MAX_MATCH + 1),
        ("distances", np.int64, MAX_MATCH + 1),
        ("regrets", np.int64, MAX_MATCH + 1),
        ("kinds", np.int64, MAX_MATCH + 1),
        ("costs", np.int32, SYMBOLS + MAX_MATCH + 1),
        ("remaining", np.int32, SEGMENT + MAX_MATCH),
    ],
    align=True,
)
_Walk: TypeAlias = Annotated[Record, _WALK]


class WeighedCoder:
    """Writes or reads blocks. Its weights carry over from block to block and from stream to stream."""

    def __init__(self) -> None:
        self._choice, self._walk, self._tree = (np.zeros(1, dtype)[0] for dtype in (CHOICE, _WALK, TREE))
        self._lengths = np.zeros(SYMBOLS, np.int64)

    def begin_stream(self) -> None:
        """Forget the plain data so far."""
        self._tree["inserted"] = self._tree["roots"] = self._walk["cursor"] = 0

    def code_block(
        self,
        coder: Coder,
        plain: np.ndarray,
        predicted: np.ndarray,
        parse: np.ndarray,
        span: range,
        truth: bytes | None,
    ) -> bytes:
        """The tokens of the block that covers `span`, after its code lengths unless it has the fixed ones (None)."""
        tree, walk, position, end = self._tree, self._walk, span.start, span.stop
        stop = find_matches(tree, plain, position, end) if span else end

        def weigh(lengths: np.ndarray) -> None:
            costs = np.where(lengths > 0, lengths + EXTRA_BITS, UNUSED)
            walk["costs"] = np.concatenate([costs, costs[LENGTH_SYMBOLS]])
            find_costs(tree, plain, position, stop, end, walk["costs"], walk["remaining"])

        def trial_counts(lengths: np.ndarray) -> np.ndarray:
            counts = np.zeros(SYMBOLS, np.int64)
            weigh(lengths)
            count_cheapest(tree, plain, position, stop, end, walk["costs"], walk["remaining"], counts)
            return counts

        lengths = np.array(list(truth or FIXED_LENGTHS), np.int64)
        if truth:
            code_lengths(coder, self._choice, plain[position:stop], trial_counts, self._lengths, lengths)
            self._lengths = lengths
        while position < end:
            weigh(lengths)
            position = _code_segment(coder, self._choice, walk, tree, plain, predicted, parse, position, stop, end)
            require(position >= 0, "deflate tokens")
            stop = find_matches(tree, plain, position, end) if position < end else end
            for array in plain, predicted, parse:
                release_pages(array)
        return bytes(lengths.tolist())


@routine
def _list_candidates(walk: _Walk, tree: Tree, byte: int, place: int, most: int, expected: int) -> int:
    """Each length worth naming with the nearest distance that has a code, shortest first. Returns how many."""
    count, shortest, least = 0, MIN_MATCH, walk.remaining[place]
    if walk.costs[byte] < UNUSED:
        walk.lengths[0], walk.distances[0], walk.kinds[0] = 1, 0, _LITERAL
        walk.regrets[0], count = walk.costs[byte] + walk.remaining[place + 1] - least, 1
    for entry in range(tree.firsts[place], tree.firsts[place + 1]):
        longest, distance = min(tree.matches[entry] >> 16, most), tree.matches[entry] & 0xFFFF
        if walk.costs[distance_symbol(distance)] == UNUSED:
            continue
        for length in range(shortest, longest + 1):
            cost = walk.costs[SYMBOLS + length]
            regret = cost + walk.costs[distance_symbol(distance)] + walk.remaining[place + length] - least
            if cost < UNUSED and (regret <= _MAX_REGRET) | (length == longest) | (length == expected):
                walk.lengths[count], walk.distances[count], walk.regrets[count] = length, distance, regret
                last = entry + 1 == tree.firsts[place + 1]
                walk.kinds[count] = _CUT if length < longest else _LONGEST if last else _FULL
                count += 1
        shortest = longest + 1
    return count


@inline
def _longest_at(tree: Tree, place: int, limit: int) -> int:
    if place >= limit or tree.firsts[place] == tree.firsts[place + 1]:
        return 0
    return tree.matches[tree.firsts[place + 1] - 1] >> 16


@routine
def _describe(choice: Choice, walk: _Walk, tree: Tree, count: int, place: int, limit: int, expected: int) -> None:
    """Set the features of the listed tokens, and of the escape that follows them."""
    ties = rank = 0
    for candidate in range(count):
        ties += walk.regrets[candidate] == 0
    longest = _longest_at(tree, place, limit)
    gain = min(max(_longest_at(tree, place + 1, limit) - longest, -2), 2) + 2
    walk.lengths[count], walk.kinds[count], walk.regrets[count] = 0, _ESCAPE, 0
    for candidate in range(count + 1):
        length, kind, regret = walk.lengths[candidate], walk.kinds[candidate], min(walk.regrets[candidate], 15)
        tied = regret == 0 and kind != _ESCAPE
        order = 1 + (min(rank, 3) * 4 + min(ties - 1 - rank, 3)) if tied else 0
        rank += tied
        agreement = 0 if expected == 0 else 1 + (length == expected)
        after = _longest_at(tree, place + length, limit)
        reach = 0 if after == 0 else 1 if after == MAX_MATCH else 2 + (length + after > longest)
        symbol = LENGTH_SYMBOLS[length] - FIRST_LENGTH + 1
        choice.scores[candidate] = -8.0 if kind == _ESCAPE else -min(regret, 4) - 0.5 * regret
        choice.features[candidate, 0] = 16 * kind + regret
        choice.features[candidate, 1] = 17 * kind + order + 85 * (walk.last_length == MAX_MATCH)
        choice.features[candidate, 2] = (agreement * 5 + kind) * 16 + (walk.history & 15)
        choice.features[candidate, 3] = (gain * 5 + kind) * 16 + min(longest, 15)
        choice.features[candidate, 4] = (symbol * 5 + kind) * 2 + tied
        choice.features[candidate, 5] = (reach * 5 + kind) * 17 + order
        distance = distance_symbol(walk.distances[candidate]) - DISTANCES + 1 if 0 < kind < _ESCAPE else 0
        choice.features[candidate, 6] = (distance * 8 + min(length, 7)) * 2 + tied


@routine
def _code_distance(
    coder: Coder,
    choice: Choice,
    walk: _Walk,
    plain: np.ndarray,
    position: int,
    length: int,
    guesses: Any,
    distance: int,
) -> int:
    """The predicted distance, the nearest listed one, then each other with a code where the match occurs."""
    expected, nearest = guesses
    tried = step = 0
    while tried < _MAX_RANK and step < min(position, WINDOW) + 2:
        step += 1
        guess = expected if step == 1 else nearest if step == 2 else step - 2
        if not 0 < guess <= position or plain[position + length - 1 - guess] != plain[position + length - 1]:
            continue
        if (step > 1 and guess == expected) or (step > 2 and guess == nearest):
            continue
        if walk.costs[distance_symbol(guess)] == UNUSED:
            continue
        if common_length(plain, position - guess, position, 0, length) < length:
            continue
        source = min(step, 3) + 3 * (guess == nearest) + 7 * (guess < nearest)
        for answer in range(2):
            choice.scores[answer] = 4.0 * answer * (step < 3)
            choice.features[answer, 0] = answer * (1 + 8 * source + min(tried, 7))
            choice.features[answer, 1] = answer * (1 + 30 * min(tried, 2) + LENGTH_SYMBOLS[length] - FIRST_LENGTH)
            choice.features[answer, 2] = answer * (1 + 30 * min(tried, 2) + distance_symbol(guess) - DISTANCES)
            choice.features[answer, 3] = answer * (1 + 2 * source + (guess == walk.last_distance))
        if code_choice(coder, choice, int64(DISTANCE), int64(4), int64(2), int64(guess == distance)):
            return guess
        tried += 1
    return 1 + code_plain_bits(coder, int64(15), distance - 1)


@kernel
def _code_segment(
    coder: Coder,
    choice: Choice,
    walk: _Walk,
    tree: Tree,
    plain: Bytes,
    predicted: Bytes,
    parse: Bytes,
    start: int,
    stop: int,
    end: int,
) -> int:
    """Code the tokens that begin before `stop`. Returns the position after them, or -1 if one passes `end`."""
    position = start
    while position < stop:
        while walk.cursor < position:
            walk.cursor += length_at(predicted, walk.cursor)
        expected = length_at(predicted, position) if walk.cursor == position else 0
        place, length = position - start, length_at(parse, position)
        count = _list_candidates(walk, tree, int64(plain[position]), place, end - position, expected)
        _describe(choice, walk, tree, count, place, stop - start, expected)
        chosen = int64(0)
        while chosen < count and walk.lengths[chosen] != length:
            chosen += 1
        chosen = code_choice(coder, choice, int64(TOKEN), int64(7), count + 1, chosen)
        if chosen < count:
            length, nearest = walk.lengths[chosen], walk.distances[chosen]
        else:
            length, nearest = MIN_MATCH + code_plain_bits(coder, int64(8), length - MIN_MATCH), int64(0)
        if position + length > end:
            return -1
        if length > 1:
            guesses = distance_at(predicted, position) if expected == length else int64(0), nearest
            distance = distance_at(parse, position)
            walk.last_distance = _code_distance(coder, choice, walk, plain, position, length, guesses, distance)
            put_match(parse, position, length, walk.last_distance)
        walk.history = (walk.history << 2 | 2 * (length == expected) | (walk.regrets[chosen] == 0)) & 0xFF
        walk.last_length = length
        position += length
    return position
