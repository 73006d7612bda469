"""The coding passes of code-blocks (Annex D). One walk serves both directions.

Each column of a stripe has one word of state. Its four samples are a to d:

     0  1  2     Bits 0 to 17 say which of these places are significant, and bits 20 to 37 which are negative.
     3  a  5     From bit 40 on, each sample has three bits: whether this plane's first pass has coded it, whether
     6  b  8     it has been refined, and a spare one.
     9  c 11     So a word shifted down by three times a sample's row has that sample in the place of a.
    12  d 14
    15 16 17

Frozen: part of the file format.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pixfold.formats.jpeg2000.markers import BYPASS, CAUSAL, RESET, SEGMENTATION, TERMINATE_ALL
from pixfold.formats.jpeg2000.mq import REGISTERS, Coder, begin, code_bit, code_decision, context_in, finish
from pixfold.kernels.arrays import Int32s, Int64s, Int64s2D, ReadOnly
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.intrinsics import trailing_zeros
from pixfold.kernels.jit import inline, kernel
from pixfold.parts import Buffer

_SIGN, _REFINEMENT, _RUN, _UNIFORM = 9, 14, 17, 18  # free: the first context of each kind, after those of significance.
_FIRST_CONTEXTS = np.array([context_in(state) for state in (4, *[0] * 16, 3, 46)], np.int64)  # frozen: Table D.7.
_NEGATIVE, _CODED, _REFINED = 20, 40, 41  # free
_ROWS, _NEIGHBOURS, _SIDES, _SIGNIFICANT = 0o1111, 0o757, 0o252, 0o777777  # free: masks of a word.
_MOST_WORDS = 3 * 1026  # free: a block of 1024 x 4, with a margin all round.
# `first` is the place of its top left coefficient, and `across` and `down` lead to the next ones.
_FIELDS = "first", "across", "down", "width", "height", "orientation", "style", "planes", "passes"  # free
BLOCK = np.dtype([(name, np.int64) for name in _FIELDS])  # free


def _significance_contexts() -> np.ndarray:
    """Table D.1, by 512 times the orientation (LL, HL, LH, HH) plus a neighbourhood."""
    h, v, d = (sum(np.arange(512) >> bit & 1 for bit in bits) for bits in ((3, 5), (1, 7), (0, 2, 6, 8)))
    low, high = (
        np.select([a == 2, (a == 1) & (b > 0), a == 1, b > 0], [8, 7, 5 + (d > 0), 2 + b], np.minimum(d, 2))
        for a, b in ((h, v), (v, h))
    )
    diagonal = np.select([d > 2, d == 2], [8, 6 + (h + v > 0)], 3 * d + np.minimum(h + v, 2))
    return np.concatenate([low, high, low, diagonal]).astype(np.uint8)


def _sign_contexts() -> np.ndarray:
    """Table D.3: twice the context, plus the XOR bit. North, west, east and south each give two bits of the index."""
    north, west, east, south = (np.array([0, 1, 0, -1])[np.arange(256) >> bit & 3] for bit in (0, 2, 4, 6))
    leaning = 3 * np.sign(west + east) + np.sign(north + south)
    return (2 * (_SIGN + abs(leaning)) + (leaning < 0)).astype(np.uint8)


_SIGNIFICANCE_CONTEXTS, _SIGN_CONTEXTS = _significance_contexts(), _sign_contexts()  # frozen


class _Walk(NamedTuple):
    coder: Coder
    words: Int64s  # By stripe and column, with a margin.
    values: Int32s  # Four for each word: twice the magnitude, plus 1 if it is negative.


class _Pass(NamedTuple):
    pitch: int  # Words from one stripe to the next.
    plane: int
    contexts: int  # Where its orientation's contexts of significance start.
    raw: bool
    causal: bool


@inline
def _bit_of(walk: _Walk, now: _Pass, at: int, row: int) -> int:
    return (int64(walk.values[uint32(4 * at + row)]) >> (now.plane + 1)) & 1


@inline
def _code_sign(walk: _Walk, now: _Pass, at: int, shift: int) -> None:
    """Code the sign of a sample that has just become significant, and tell its neighbours."""
    words, place = walk.words, uint32(4 * at + uint32(shift) // uint32(3))
    around = words[uint32(at)] >> shift
    entry = int64(_SIGN_CONTEXTS[uint32(((around & _SIDES) >> 1) | ((around >> _NEGATIVE) & _SIDES))])
    flip = 0 if now.raw else entry & 1
    sign = code_bit(walk.coder, entry >> 1, (int64(walk.values[place]) & 1) ^ flip, now.raw) ^ flip
    if walk.coder.decoding:  # Until later passes say more, it is in the middle of its range.
        walk.values[place] = (3 << now.plane) & ~1 | sign
    mark = 1 | sign << _NEGATIVE
    for side in range(3):
        words[uint32(at + 1 - side)] |= mark << (shift + 3 + side)
    if shift == 0 and not now.causal:
        for side in range(3):
            words[uint32(at - now.pitch + 1 - side)] |= mark << (15 + side)
    if shift == 9:
        for side in range(3):
            words[uint32(at + now.pitch + 1 - side)] |= mark << side


@inline
def _code_significance(walk: _Walk, now: _Pass, at: int, shift: int) -> int:
    context = int64(_SIGNIFICANCE_CONTEXTS[uint32(now.contexts + ((walk.words[uint32(at)] >> shift) & _NEIGHBOURS))])
    return code_bit(walk.coder, context, _bit_of(walk, now, at, int64(uint32(shift) // uint32(3))), now.raw)


@inline
def _propagate(walk: _Walk, now: _Pass, at: int, rows: int) -> None:
    """D.3.1, for the samples of one column that `rows` marks."""
    while True:
        word = walk.words[uint32(at)]
        near = word | word >> 1 | word >> 2
        due = (near | near >> 3 | near >> 6) & ~(word >> 4) & rows
        if not due:
            return
        shift = int64(trailing_zeros(due))
        rows &= -2 << shift
        if _code_significance(walk, now, at, shift):
            _code_sign(walk, now, at, shift)
        walk.words[uint32(at)] |= 1 << (_CODED + shift)


@inline
def _refine(walk: _Walk, now: _Pass, at: int, rows: int) -> None:
    """D.3.3."""
    word = walk.words[uint32(at)]
    due = (word >> 4) & ~(word >> _CODED) & rows
    walk.words[uint32(at)] = word | due << _REFINED
    while due:
        shift = int64(trailing_zeros(due))
        due &= due - 1
        around, row = word >> shift, int64(uint32(shift) // uint32(3))
        context = _REFINEMENT + max(2 * ((around >> _REFINED) & 1), int64(around & _NEIGHBOURS != 0))
        bit = code_bit(walk.coder, context, _bit_of(walk, now, at, row), now.raw)
        if walk.coder.decoding:
            walk.values[uint32(4 * at + row)] ^= (1 - bit) << (now.plane + 1) | (1 << now.plane) & ~1


@inline
def _clean_up(walk: _Walk, now: _Pass, at: int, rows: int) -> None:
    """D.3.4."""
    word, known = walk.words[uint32(at)], False
    due = ~(word >> 4) & ~(word >> _CODED) & rows
    if rows == _ROWS and not word & _SIGNIFICANT:
        ones = 16
        for row in range(4):
            ones |= _bit_of(walk, now, at, row) << row
        if not code_decision(walk.coder, int64(_RUN), int64(ones != 16)):
            return
        run, first = int64(trailing_zeros(ones)), 0
        for digit in range(2):
            first = 2 * first + code_decision(walk.coder, int64(_UNIFORM), (run >> (1 - digit)) & 1)
        due, known = due & (-1 << 3 * first), True
    while due:
        shift = int64(trailing_zeros(due))
        due &= due - 1
        if known or _code_significance(walk, now, at, shift):
            _code_sign(walk, now, at, shift)
        known = False
    walk.words[uint32(at)] &= ~(_ROWS << _CODED)


@inline
def _code_pass(walk: _Walk, now: _Pass, kind: int, height: int) -> None:
    for top in range(0, height, 4):
        rows, start = _ROWS >> 3 * max(0, top + 4 - height), (top // 4 + 1) * now.pitch + 1
        if kind == 0:
            for at in range(start, start + now.pitch - 2):
                _propagate(walk, now, at, rows)
        elif kind == 1:
            for at in range(start, start + now.pitch - 2):
                _refine(walk, now, at, rows)
        else:
            for at in range(start, start + now.pitch - 2):
                _clean_up(walk, now, at, rows)


@inline
def _exchange(walk: _Walk, block: np.record, coefficients: np.ndarray) -> None:
    """Copy a block's values to the coefficients when decoding, and else from them."""
    for y in range(block.height):
        line, column = block.first + y * block.down, 4 * ((y // 4 + 1) * (block.width + 2) + 1) + y % 4
        for x in range(block.width):
            if walk.coder.decoding:
                value = int64(walk.values[uint32(column + 4 * x)])
                coefficients[line + x * block.across] = ((value >> 1) ^ -(value & 1)) + (value & 1)
            else:
                value = int64(coefficients[line + x * block.across])
                walk.values[uint32(column + 4 * x)] = 2 * abs(value) + int64(value < 0)


@kernel
def _code_blocks(
    walk: _Walk, blocks: Annotated[np.ndarray, BLOCK, 1], coefficients: Int32s, edges: ReadOnly[Int64s], ends: Int64s2D
) -> bool:
    coder, segment, sound = walk.coder, 0, True
    for number in range(len(blocks)):
        block = blocks[number]
        style, pitch, ended = block.style, block.width + 2, True
        for at in range(((block.height + 3) // 4 + 2) * pitch):
            walk.words[at] = 0
            for row in range(4):
                walk.values[4 * at + row] = 0
        if not coder.decoding:
            _exchange(walk, block, coefficients)
        for count in range(block.passes):
            kind, bypassing = (count + 2) % 3, style & BYPASS != 0 and count >= 9
            raw, plane = bypassing and kind != 2, block.planes - 1 - (count + 2) // 3
            if count == 0 or style & RESET:
                for context in range(len(_FIRST_CONTEXTS)):
                    coder.contexts[context] = _FIRST_CONTEXTS[context]
            if ended:
                begin(coder, edges[segment], edges[segment + 1], raw)
            _code_pass(walk, _Pass(pitch, plane, 512 * block.orientation, raw, style & CAUSAL != 0), kind, block.height)
            if kind == 2 and style & SEGMENTATION:
                for digit in range(4):
                    sound &= code_decision(coder, int64(_UNIFORM), 1 - digit % 2) != digit % 2
            ended = count + 1 == block.passes or style & TERMINATE_ALL != 0 or (bypassing and kind != 0)
            if ended:
                for way in range(2):
                    if coder.decoding or ends[segment, way]:
                        ends[segment, way] = finish(coder, raw, way)
                segment += 1
        if coder.decoding:
            _exchange(walk, block, coefficients)
    return sound


def _walk(source: Buffer, size: int, decoding: bool) -> _Walk:
    buffers = np.frombuffer(source, np.uint8), np.zeros(size, np.uint8)
    coder = Coder(np.zeros(1, REGISTERS)[0], _FIRST_CONTEXTS.copy(), *buffers, decoding)
    return _Walk(coder, np.empty(_MOST_WORDS, np.int64), np.empty(4 * _MOST_WORDS, np.int32))


def decode_blocks(blocks: np.ndarray, coefficients: np.ndarray, edges: np.ndarray, data: Buffer) -> np.ndarray | None:
    """Fill in coefficients from the segments that lie between `edges`. None if a segmentation symbol is wrong.

    Returns how many of each segment's last bytes are not written again, with the usual and the predictable ending.
    """
    misses = np.zeros((len(edges) - 1, 2), np.int64)
    return misses if _code_blocks(_walk(data, len(data), True), blocks, coefficients, edges, misses) else None


def encode_blocks(blocks: np.ndarray, coefficients: np.ndarray, edges: np.ndarray, endings: np.ndarray) -> np.ndarray:
    """The segments, each cut or filled with zeros to fit between its `edges`. An ending of 1 is the predictable one."""
    walk = _walk(b"", int(edges[-1]), False)
    _code_blocks(walk, blocks, coefficients, edges, np.eye(2, dtype=np.int64)[endings])
    return walk.coder.target
