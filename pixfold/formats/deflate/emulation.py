"""The encoders that pixfold can imitate, and their settings.

Frozen: part of the file format.
"""

import enum
from typing import NamedTuple

import numpy as np

from pixfold.formats.deflate import like_libdeflate, like_zlib
from pixfold.formats.deflate.parse import SLACK, WINDOW
from pixfold.formats.steps.base import member_of, require
from pixfold.system.scratch import scratch_array


class Encoder(enum.IntEnum):
    """Whose tokens are predicted. The numbers are stored in recipes."""

    LITERALS = 0
    RUNS = 1
    ZLIB = 2
    ZLIB_NG = 3
    LIBDEFLATE = 4


FILTERED = 1  # frozen: zlib's strategy Z_FILTERED: no match under six bytes.
FAR_TRIPLES = 2  # frozen: no limit on the distance of a three-byte match.
WEIGHED = 4  # frozen: the prediction is poor, so every token is coded by what it costs.

# By level. zlib: good, lazy, nice, chain. libdeflate: depth, nice, patience.
# frozen
_ZLIB = {
    1: (4, 4, 8, 4),
    2: (4, 5, 16, 8),
    3: (4, 6, 32, 32),
    4: (4, 4, 16, 16),
    5: (8, 16, 32, 32),
    6: (8, 16, 128, 128),
    7: (8, 32, 128, 256),
    8: (32, 128, 258, 1024),
    9: (32, 258, 258, 4096),
}
_ZLIB_NG = _ZLIB | {1: (0, 0, 0, 0), 2: (4, 4, 8, 4), 3: (4, 6, 16, 6), 4: (4, 12, 32, 24)}  # frozen
# frozen
_LIBDEFLATE = {
    2: (6, 10, 0),
    3: (12, 14, 0),
    4: (16, 30, 0),
    5: (16, 30, 1),
    6: (35, 65, 1),
    7: (100, 130, 1),
    8: (300, 258, 2),
    9: (600, 258, 2),
}
# frozen
LEVELS = {
    Encoder.LITERALS: [1],
    Encoder.RUNS: [1],
    Encoder.ZLIB: list(_ZLIB),
    Encoder.ZLIB_NG: list(_ZLIB_NG),
    Encoder.LIBDEFLATE: list(_LIBDEFLATE),
}


class Imitation(NamedTuple):
    """An encoder and its settings."""

    encoder: int
    level: int
    options: int = 0
    memory_level: int = 8
    window_bits: int = 15
    feed: int = 0  # The bytes that each call gave zlib-ng, or 0 for all at once.

    @property
    def extended(self) -> bool:
        """Whether this is libdeflate's level 1, which only the extended steps know."""
        return self.encoder == Encoder.LIBDEFLATE and self.level == 1

    def check(self, extended: bool = False) -> None:
        """Raise unless kernels can take these settings."""
        levels = LEVELS[member_of(Encoder, self.encoder, "deflate settings")]
        require(self.level in levels or (extended and self.extended), "deflate settings")
        require(0 <= self.options < 2 * WEIGHED and 1 <= self.memory_level <= 9, "deflate settings")
        require(9 <= self.window_bits <= 15 and 0 <= self.feed < 1 << 40, "deflate settings")

    @property
    def speed_hint(self) -> int:
        """The two bits of the zlib header that tell how hard the encoder tried."""
        return sum(self.level >= level for level in (2, 6, 8 if self.encoder == Encoder.LIBDEFLATE else 7))

    @property
    def header(self) -> int:
        """The first two bytes of its streams."""
        header = (self.window_bits - 8) << 12 | 0x800 | self.speed_hint << 6
        return header + 31 - header % 31

    @property
    def block_tokens(self) -> int:
        """The tokens after which zlib ends a block."""
        return (64 << self.memory_level) - 1

    @property
    def lazy(self) -> bool:
        """Whether this is zlib's or zlib-ng's lazy matching, which alone heeds FILTERED."""
        return self.level >= (4 if self.encoder == Encoder.ZLIB else 7 if self.encoder == Encoder.ZLIB_NG else 10)

    def predict(self, plain: np.ndarray, stop: int, history: np.ndarray | None = None) -> np.ndarray:
        """Its parse of the plain data up to `stop`. `history` is the known parse of the first bytes, which stay 0."""
        parse, start = scratch_array((stop + SLACK,), np.uint8), 0 if history is None else len(history)
        if self.encoder == Encoder.RUNS:
            like_zlib.parse_runs(plain, parse, stop)
        elif self.extended:
            like_libdeflate.parse_fastest(np.zeros((like_libdeflate.FASTEST_BUCKETS, 2), np.int64), plain, parse, stop)
        elif self.encoder == Encoder.LIBDEFLATE:
            matcher = np.zeros(1, like_libdeflate.MATCHER)[0]
            matcher["depth"], matcher["nice"], matcher["patience"] = _LIBDEFLATE[self.level]
            like_libdeflate.parse_like_libdeflate(matcher, plain, parse, stop)
        elif self.encoder != Encoder.LITERALS:
            medium = self.encoder == Encoder.ZLIB_NG and self.level >= 3
            walk = like_zlib.parse_lazy if self.lazy else like_zlib.parse_medium if medium else like_zlib.parse_greedy
            matcher = self._zlib_matcher(len(plain))
            if start and walk is like_zlib.parse_greedy:
                parse[:start] = history
            matcher["start"] = start
            walk(matcher, plain, parse, stop)
        parse[:start] = 0
        return parse

    def _zlib_matcher(self, size: int) -> like_zlib.Matcher:
        matcher, ng = np.zeros(1, like_zlib.MATCHER)[0], self.encoder == Encoder.ZLIB_NG
        matcher["good"], matcher["lazy"], matcher["nice"], matcher["chain"] = (_ZLIB_NG if ng else _ZLIB)[self.level]
        matcher["ng"], matcher["window"], matcher["feed"] = ng, 1 << self.window_bits, self.feed or size
        matcher["hash_bits"] = self.memory_level + 7 if not ng else 15 if self.level == 9 else 0
        matcher["impatient"], matcher["filtered"] = ng and self.level < 5, self.options & FILTERED
        matcher["too_far"] = WINDOW if ng or self.options & FAR_TRIPLES else 4096
        return matcher
