"""Find the imitation that best predicts a stream's tokens. Only compression runs this, so it is free to change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixfold.formats.deflate.emulation import FAR_TRIPLES, FILTERED, LEVELS, WEIGHED, Encoder, Imitation
from pixfold.formats.deflate.inflate import Inflated
from pixfold.formats.deflate.parse import BASES, DISTANCES, FIRST_LENGTH, SYMBOLS, count_symbols, skip_equal_tokens
from pixfold.formats.recipe import CHUNK_BYTES
from pixfold.system.scratch import release_pages

_TRIAL_MATCHES = 3000
_MOST_FULL_RUNS = 6
# Misses are counted in differing bytes of the parse. Each costs about a byte to correct.
_GOOD_ENOUGH = 1 / 2000  # Misses for each byte of the stream.
_WORTH_WEIGHING = 1 / 150
_WEIGHED_BLOCK_BYTES = 40


class Prediction(NamedTuple):
    """An imitation, its parse of a whole stream, and how far that is from the truth."""

    misses: int
    imitation: Imitation
    parse: np.ndarray


def predict(inflated: Inflated, imitation: Imitation) -> Prediction:
    """Run an imitation over a whole stream."""
    parse = inflated.predicted(imitation, inflated.size)
    return Prediction(_misses(inflated, parse, inflated.size), imitation, parse)


def is_good(inflated: Inflated, prediction: Prediction) -> bool:
    """Whether a better one could not save much."""
    return prediction.misses <= _GOOD_ENOUGH * inflated.length


def with_coding_chosen(inflated: Inflated, prediction: Prediction) -> Prediction:
    """Set WEIGHED if correcting each miss would cost more than coding each token."""
    weighed = prediction.misses > _WORTH_WEIGHING * inflated.length + _WEIGHED_BLOCK_BYTES * len(inflated.places)
    options = prediction.imitation.options & ~WEIGHED | weighed * WEIGHED
    if options == prediction.imitation.options:
        return prediction
    return prediction._replace(imitation=prediction.imitation._replace(options=options))


def identify(inflated: Inflated, row_bytes: int) -> Prediction:
    """Try the likely imitations first, each on the start of the stream and, if that goes well, on all of it."""
    stop, counts = _trial_length(inflated)
    marks = 3 * int(counts[DISTANCES:].sum())
    full_runs, best, nearest = 0, None, (marks // 3, Imitation(Encoder.LITERALS, 1))
    allowed = marks // 50
    for imitation in _candidates(inflated, counts, stop, row_bytes):
        parse = inflated.predicted(imitation, stop)
        misses = _misses(inflated, parse, stop - 1 if stop < inflated.size else stop)
        nearest = min(nearest, (misses, imitation), key=lambda trial: trial[0])
        if misses > allowed and stop < inflated.size:
            continue
        tried = Prediction(misses, imitation, parse) if stop == inflated.size else predict(inflated, imitation)
        full_runs += stop < inflated.size
        if best is None or tried.misses < best.misses:
            best, allowed = tried, misses
        if is_good(inflated, best) or full_runs == _MOST_FULL_RUNS:
            break
    if best is None or (stop == inflated.size and nearest[1].encoder == Encoder.LITERALS and best.misses):
        return predict(inflated, nearest[1])
    return best


def _misses(inflated: Inflated, predicted: np.ndarray, stop: int) -> int:
    misses = 0
    for start, end in inflated.coded:
        for first in range(start, min(end, stop), CHUNK_BYTES):
            piece = slice(first, min(first + CHUNK_BYTES, end, stop))
            misses += int(np.count_nonzero(inflated.parse[piece] != predicted[piece]))
            release_pages(inflated.parse)
            release_pages(predicted)
    return misses


def _trial_length(inflated: Inflated) -> tuple[int, np.ndarray]:
    """Where enough matches have been seen to tell encoders apart, and the counts of the symbols up to there."""
    counts, position, parse = np.zeros(SYMBOLS, np.int64), inflated.start, inflated.parse
    while position < inflated.size and (
        counts[DISTANCES:].sum() < _TRIAL_MATCHES or position - inflated.start < 1 << 16
    ):
        end = skip_equal_tokens(parse, parse, position, inflated.size, _TRIAL_MATCHES)
        count_symbols(inflated.plain, parse, position, end, counts)
        position = end
    return position, counts


def _candidates(inflated: Inflated, counts: np.ndarray, stop: int, row_bytes: int) -> Iterator[Imitation]:
    memory_levels = _memory_levels(inflated)
    lengths = BASES[FIRST_LENGTH:DISTANCES][counts[FIRST_LENGTH:DISTANCES] > 0]
    if not counts[DISTANCES + 1 :].any():
        for encoder in [Encoder.RUNS] if len(lengths) else [Encoder.LITERALS, Encoder.RUNS]:
            yield Imitation(encoder, 1, 0, memory_levels[0])
    shortest = int(min(lengths, default=0))
    window_bits = dict.fromkeys([max(9, (inflated.header >> 12) + 8), 15])
    found = []
    for encoder in Encoder.ZLIB, Encoder.ZLIB_NG, Encoder.LIBDEFLATE:
        for level in sorted(LEVELS[encoder], key=lambda level: level not in (6, 9)):
            plain = Imitation(encoder, level)
            options = [FILTERED, 0][: 1 + (stop < 1 << 16)] if plain.lazy and shortest >= 6 else [0]
            options += [FAR_TRIPLES] * (plain.lazy and encoder == Encoder.ZLIB and shortest == 3)
            memories = memory_levels if encoder == Encoder.ZLIB else memory_levels[:1]
            feeds = [row_bytes, 0] if encoder == Encoder.ZLIB_NG and row_bytes and not plain.lazy else [0]
            found += [
                Imitation(encoder, level, option, memory, bits, feed)
                for bits in window_bits
                for memory in memories
                for option in options
                for feed in feeds
            ]
    if shortest > 3 and not (inflated.wrapped and inflated.header >> 6 & 3):
        found.append(Imitation(Encoder.LIBDEFLATE, 1))
    yield from sorted(found, key=lambda imitation: imitation.speed_hint != inflated.header >> 6 & 3)


def _memory_levels(inflated: Inflated) -> list[int]:
    """zlib ends a block when its buffer is full, so the number of tokens in one tells the buffer's size."""
    start = inflated.start
    for number, (_, end) in enumerate(inflated.places[:-1][:8]):
        if inflated.block(number).spelling or inflated.parse[start:end].any():
            counts = np.zeros(SYMBOLS, np.int64)
            count_symbols(inflated.plain, inflated.parse, start, end, counts)
            for level in range(1, 10):
                if 0 <= (64 << level) - counts[:DISTANCES].sum() <= 1:
                    # GNU gzip hashes as level 8 does, in blocks that look like those of other levels.
                    return [level] if inflated.wrapped or level in (*range(1, 6), 8) else [8, level]
        start = end
    return [8, 9]
