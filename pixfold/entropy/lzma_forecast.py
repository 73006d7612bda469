"""What LZMA would make of some bytes, judged from a sample: it takes many times as long as the quick codecs."""

import lzma
import zlib

import numpy as np

from pixfold.parts import Buffer

_ALIGNMENT = 16  # LZMA's contexts see an offset modulo this.
_PIECES, _PIECE_BYTES = 8, 1024
_ALWAYS_TRIED, _SAMPLED_FROM = 4 << 10, 128 << 10  # bytes
_FOUND_REPEATS = 0.4  # A model that is this far below deflate has found them itself.
_ANCHOR_SPACING, _MOST_ANCHORS = 512, 1 << 16
_STRING_WORDS = 3  # Of 8 bytes, in a string that counts as repeated.
_STIR = np.uint64(0x9E3779B97F4A7C15)


def spread_sample(data: Buffer, pieces: int, piece_bytes: int) -> Buffer:
    """Evenly spaced pieces of `data`, each as aligned as it was, or all of it if it is no longer."""
    if len(data) <= pieces * piece_bytes:
        return data
    view, step = memoryview(data), len(data) // pieces
    middles = range(step // 2, step * pieces, step)
    starts = ((middle - piece_bytes // 2) // _ALIGNMENT * _ALIGNMENT for middle in middles)
    return b"".join(view[start : start + piece_bytes] for start in starts)


def may_beat(data: Buffer, size: int) -> bool:
    """Whether LZMA might get `data` below `size`. It errs towards yes."""
    if len(data) <= _ALWAYS_TRIED:
        return True
    sample = spread_sample(data, _PIECES, _PIECE_BYTES)
    ratio, novel = _deflated_share(sample), len(data) * (1 - distant_share(data, sample))
    # The more deflate finds, the further LZMA is ahead of it.
    return novel * ratio * (0.55 + 0.38 * ratio**8) < size and _sample_beats(data, novel, size)


def may_beat_model(data: Buffer, size: int) -> bool:
    """The same for the samples of a tile, of which a model has made `size`. It can have missed only repeats."""
    sample = spread_sample(data, _PIECES, _PIECE_BYTES)
    deflated = len(data) * _deflated_share(sample)
    if len(sample) == len(data) or size < _FOUND_REPEATS * deflated:
        return 0.7 * deflated < size
    novel = 1 - distant_share(data, sample)
    return 0.85 * novel * deflated < size and _sample_beats(data, novel * len(data), size)


def count_distinct(values: np.ndarray) -> int:
    """Unless it is asked for counts, `np.unique` first imports numpy.ma, which takes longer than a small file."""
    return len(np.unique(values, return_counts=True)[1])


def dictionary_size(words: np.ndarray) -> float:
    """About what LZMA makes of wide numbers by pointing back to equal ones, which no sample would show."""
    words = words.reshape(-1)
    share = min(_ANCHOR_SPACING, words.size // 1024 + 1)
    stirred = words * words.dtype.type(int(_STIR) >> 64 - 8 * words.itemsize | 1)
    distinct = min(words.size, max(1, share * count_distinct(words[stirred <= np.iinfo(words.dtype).max // share])))
    new = distinct * words.itemsize * (0.7 if distinct < 0.8 * words.size else 1)
    return new + (words.size - distinct) * distinct.bit_length() / 8


def has_words(data: Buffer) -> bool:
    """Whether a byte's offset, modulo 8, says something of its top bits."""
    tops = np.frombuffer(data, np.uint8, len(data) // 8 * 8).reshape(-1, 8) >> 4
    counts = np.stack([np.bincount(column, minlength=16) for column in tops.T])
    chi_square = (counts.var(axis=0) / np.maximum(counts.mean(axis=0), 1)).sum() * 8
    return bool(chi_square > 200 + 0.02 * tops.size)  # Chance gives about 105.


def _deflated_share(sample: Buffer) -> float:
    """Less what deflate spends on a run, however long."""
    return min(1.0, max(0.0, len(zlib.compress(sample, 1, -15)) / len(sample) - 0.005))


def _sample_beats(data: Buffer, novel: float, size: int) -> bool:
    if len(data) <= _SAMPLED_FROM:
        return True
    sample = spread_sample(data, _PIECES, max(2 * _PIECE_BYTES, len(data) // (_PIECES * 32) // _ALIGNMENT * _ALIGNMENT))
    settings = {"id": lzma.FILTER_LZMA2, "dict_size": len(sample)}
    ratio = len(lzma.compress(sample, lzma.FORMAT_RAW, filters=[settings])) / len(sample)
    return novel * ratio * (0.7 + 0.27 * ratio) < size


def distant_share(data: Buffer, sample: Buffer) -> float:
    """The share of the strings that are new to a piece of the sample, but not to the whole of `data`.

    Strings are taken where one fairly rare byte stands, so that a repeat at any distance is taken at the same places.
    """
    if len(sample) == len(data):
        return 0.0
    values = np.frombuffer(data, np.uint8)
    counts = np.bincount(np.frombuffer(sample, np.uint8), minlength=256)
    anchor = np.argmin(np.where(counts, np.abs(counts - max(4, len(sample) // _ANCHOR_SPACING)), len(sample)))
    places = np.flatnonzero(values[: -8 * _STRING_WORDS] == np.uint8(anchor))[:_MOST_ANCHORS]
    words: np.ndarray = np.ndarray((len(values) - 7,), "<u8", values, strides=(1,))
    hashes = np.zeros(len(places), np.uint64)
    for word in range(_STRING_WORDS):
        hashes = (hashes ^ hashes >> np.uint64(32) ^ words[places + 8 * word]) * _STIR
    # A place takes the low bits, so that one sort lists each string's places in order.
    bits = np.uint64(len(values).bit_length())
    keys = np.sort(hashes >> bits << bits | places.astype(np.uint64))
    repeated = keys[1:] >> bits == keys[:-1] >> bits
    distant = int(np.count_nonzero(repeated & (np.diff(keys) > _PIECE_BYTES // 2)))
    return distant / max(1, distant + len(keys) - int(np.count_nonzero(repeated)))
