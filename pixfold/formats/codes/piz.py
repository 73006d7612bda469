"""OpenEXR's PIZ: a block's 16-bit words become their ranks, go through a wavelet, and take a Huffman code.

Frozen: part of the file format.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixfold.formats.codes import piz_huffman as huffman
from pixfold.formats.codes import piz_wavelet as wavelet
from pixfold.formats.codes.bits import SLACK, new_cursor
from pixfold.formats.recipe import NotModelledError, Step
from pixfold.formats.steps.base import Flow, SizedStep, require
from pixfold.formats.steps.channels import ChannelRows
from pixfold.parts import Buffer
from pixfold.system.scratch import release_pages, scratch_array

_WORDS = 1 << 16  # frozen
_MAX_BLOCK_BYTES = 64 << 20  # frozen
_RANGE, _HUFFMAN_HEADER = struct.Struct("<HH"), struct.Struct("<6I")  # free
_DAMAGED = "a PIZ block is damaged, or is not coded as OpenEXR does it"  # free


class Choices(NamedTuple):
    """What differs between the releases of OpenEXR, and between the C++ libraries that it is built with."""

    by_symbol: bool = True  # Whether the lower of two equally frequent symbols comes first, or the heap decides.
    old_runs: bool = False
    corrections: bytes = b""  # XORed into the code lengths of the symbols that occur. They go on with zeros.


@dataclass(frozen=True)
class Piz(Step):
    """A stream for each block of the source."""

    ID = 59
    source: ChannelRows
    choices: tuple[Choices, ...]  # For each block. The last repeats.

    def join(self) -> Iterator[Buffer]:
        require(self.choices and not self.source.deltas, "PIZ settings")
        for number, block in enumerate(self.source.blocks()):
            _check(block)
            bitmap, words = _transformed(block)
            yield from (bitmap, _coded(words, self.choices[min(number, len(self.choices) - 1)]))
            for rows in block:
                release_pages(rows)


class PizUnpacker:
    """Unpacks the streams of a step's blocks in turn, and notes how to make each again."""

    def __init__(self, source: ChannelRows) -> None:
        self._source, self._blocks = source, source.blocks()
        self._choices: list[Choices] = []

    def unpack(self, stream: Buffer, size: int) -> np.ndarray:
        """The `size` bytes of the next block."""
        _check(like := next(self._blocks))
        used, start = _read_bitmap(stream)
        words, lengths = _decoded(memoryview(stream)[start:], size // 2)
        ranks, block = words.copy(), []
        for rows in _planes(ranks, like):
            for half in range(rows.shape[2]):
                wavelet.undo(rows[..., half], len(used) <= wavelet.NARROW)
            block.append(used.take(rows, mode="clip").reshape(len(rows), -1))
        bitmap, again = _transformed([rows.view(own.dtype) for rows, own in zip(block, like, strict=True)])
        if bitmap != stream[:start] or not np.array_equal(again, words):
            raise NotModelledError(_DAMAGED)
        self._choices.append(self._choices_for(words, lengths, stream[start:]))
        return np.hstack(block).reshape(-1).view(np.uint8)

    def step(self, source: SizedStep, sizes: tuple[int, ...]) -> Piz:
        """The step that makes all the streams again. It has the source, and so the sizes, already."""
        choices = list(self._choices)
        while len(choices) > 1 and choices[-1] == choices[-2]:
            choices.pop()
        return Piz(self._source, tuple(choices))

    def _choices_for(self, words: np.ndarray, lengths: np.ndarray, stream: Buffer) -> Choices:
        last, weights, tried = (self._choices or [Choices()])[-1], _weights(words), []
        if not np.array_equal(weights > 0, lengths > 0):
            raise NotModelledError(_DAMAGED)
        for by_symbol in last.by_symbol, not last.by_symbol:
            misses = (_lengths(weights, by_symbol) ^ lengths)[weights > 0].astype(np.uint8)
            tried.append((np.count_nonzero(misses), by_symbol, misses.tobytes().rstrip(b"\0")))
            if not misses.any():
                break
        _, by_symbol, corrections = min(tried)
        for old_runs in last.old_runs, not last.old_runs:
            if _coded(words, choices := Choices(by_symbol, old_runs, corrections)) == stream:
                return choices
        raise NotModelledError(_DAMAGED)


def _check(block: Sequence[np.ndarray]) -> None:
    require(all(rows.dtype.str[0] == "<" and rows.itemsize in (2, 4) for rows in block), "PIZ samples")
    require(sum(rows.nbytes for rows in block) <= _MAX_BLOCK_BYTES, "blocks")


def _planes(words: np.ndarray, like: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Each channel's words, as rows, columns, and the words of a sample."""
    start = 0
    for rows in like:
        yield words[start : start + rows.nbytes // 2].reshape(*rows.shape, -1)
        start += rows.nbytes // 2


def _transformed(block: Sequence[np.ndarray]) -> tuple[bytes, np.ndarray]:
    """The start of a block's stream, which says what words occur, and the coefficients of their ranks."""
    words = np.concatenate([np.ascontiguousarray(rows).reshape(-1).view("<u2") for rows in block])
    occurs = np.zeros(_WORDS, bool)
    occurs[words], occurs[0] = True, False  # Zero always has a rank.
    bitmap, ranks = np.packbits(occurs, bitorder="little"), np.cumsum(occurs, dtype=np.uint16)
    marked = np.flatnonzero(bitmap)
    low, high = (marked[0], marked[-1]) if len(marked) else (len(bitmap) - 1, 0)
    words = ranks[words]
    for rows in _planes(words, block):
        for half in range(rows.shape[2]):
            wavelet.transform(rows[..., half], ranks[-1] < wavelet.NARROW)
    return _RANGE.pack(low, high) + bitmap[low : high + 1].tobytes(), words


def _read_bitmap(stream: Buffer) -> tuple[np.ndarray, int]:
    """The words that have ranks, and where the bitmap ends."""
    low, high = _RANGE.unpack(bytes(stream[: _RANGE.size]).ljust(_RANGE.size))
    end = _RANGE.size + max(0, high + 1 - low)
    if high >= _WORDS // 8 or end > len(stream):
        raise NotModelledError(_DAMAGED)
    marked = np.flatnonzero(np.unpackbits(np.frombuffer(stream[_RANGE.size : end], np.uint8), bitorder="little"))
    return np.concatenate([[0], marked + 8 * low]).astype("<u2"), end


def _weights(words: np.ndarray) -> np.ndarray:
    """How often each word occurs, up to the highest, and then 1 for the symbol of repeats."""
    return np.append(np.bincount(words), 1).astype(np.int64)


def _lengths(weights: np.ndarray, by_symbol: bool) -> np.ndarray:
    symbols, lengths = np.flatnonzero(weights), np.zeros(len(weights), np.int64)
    heap, merged, found = np.zeros((3, len(symbols)), np.int64)
    huffman.find_lengths(weights[symbols], by_symbol, heap, merged, found)
    lengths[symbols] = found
    return lengths


def _coded(words: np.ndarray, choices: Choices) -> bytes:
    """The rest of a block's stream."""
    lengths = _lengths(_weights(words), choices.by_symbol)
    symbols = np.flatnonzero(lengths)
    require(len(choices.corrections) <= len(symbols), "PIZ code lengths")
    lengths[symbols[: len(choices.corrections)]] ^= np.frombuffer(choices.corrections, np.uint8)
    require(lengths[symbols].all() and lengths.max() <= huffman.MAX_LENGTH, "PIZ code lengths")
    codes, cursor = np.zeros_like(lengths), new_cursor()
    huffman.assign_codes(lengths, huffman.first_codes(lengths)[0], codes)
    bits = scratch_array((len(lengths) + len(words) * -(-int(lengths.max()) // 8) + SLACK,), np.uint8)
    huffman.write_table(cursor, bits, lengths[symbols[0] :])
    table_bytes = -(-int(cursor["bit"]) // 8)
    cursor["bit"] = 8 * table_bytes
    huffman.write_words(cursor, bits, words, lengths, codes, choices.old_runs)
    end, count = -(-int(cursor["bit"]) // 8), int(cursor["bit"]) - 8 * table_bytes
    header = _HUFFMAN_HEADER.pack(_HUFFMAN_HEADER.size - 4 + end, symbols[0], symbols[-1], table_bytes, count, 0)
    return header + bits[:end].tobytes()


def _decoded(stream: memoryview, count: int) -> tuple[np.ndarray, np.ndarray]:
    """So many words, and the code length of each symbol."""
    head, body = bytes(stream[: _HUFFMAN_HEADER.size]), stream[_HUFFMAN_HEADER.size :]
    _, low, high, *_ = _HUFFMAN_HEADER.unpack(head.ljust(_HUFFMAN_HEADER.size))
    if not low < high <= _WORDS:
        raise NotModelledError(_DAMAGED)
    bits, cursor, lengths = Flow([body]).take(len(body), SLACK), new_cursor(), np.zeros(high + 1, np.int64)
    cursor["limit"], words = 8 * len(body), np.zeros(count, np.uint16)
    if huffman.read_table(cursor, bits, lengths[low:]):
        cursor["bit"] += -cursor["bit"] % 8
        symbols = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :].astype(np.int64)
        symbols[symbols == high] = -1
        if huffman.read_words(cursor, bits, *huffman.first_codes(lengths), symbols, words):
            return words, lengths
    raise NotModelledError(_DAMAGED)
