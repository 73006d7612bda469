"""Which other codecs are worth trying after a level's own."""

import enum

import numpy as np

from pixfold.codecs.base import Codec
from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.lanes.codec import has_no_lanes
from pixfold.codecs.plain import PlainCodec
from pixfold.codecs.registry import is_quicker
from pixfold.codecs.stored import store_tile
from pixfold.container.recovery import Recovery
from pixfold.container.repeats import block_hashes
from pixfold.container.slicing import bands, stream_size
from pixfold.container.tiles import Stream
from pixfold.entropy.lzma_forecast import dictionary_size, may_beat_model
from pixfold.parts import Coefficients, Part, Samples

_LEAST_STREAM = 64  # Bytes. Below that, nothing is worth saving.
# On a large drawn tile, the level's codec has found the repeats, and LZMA would take several times as long.
_LARGE_TILE, _DRAWN_RATIO = 256 << 10, 16
_GLANCED_TILE = 32 << 10  # Bytes.
_SMALL_TILE = 256 << 10  # Samples. On more, only a raw mosaic may still suit `tables` better than `adaptive`.
_ROW_STRIDE = 8
_REPEATED_BLOCKS = 0.2
# `fold` passes quickly over flat pixels. It must save a share of a sample, from a stream that is worth its loading.
_FLAT_SHARE, _FOLD_MUST_SAVE, LEAST_FOLDED = 0.75, 0.15, 1024
_TRIED_SHARE, _LEAST_TRIED = 16, 64 << 10  # Samples.
_LEAST_SLICES, _DOUBT = 3, 1.1


class Rival(enum.Flag):
    """They are tried in this order."""

    NONE = 0
    PLAIN = enum.auto()
    INSTANT = enum.auto()  # The codec of that level, so that no slower one is larger.
    FAST = enum.auto()  # Likewise.
    FOLD = enum.auto()  # With its quickest model, at the level `fast`.

    def codec(self, part: Part) -> Codec:
        """The codec for this part."""
        if self == Rival.PLAIN:
            return PlainCodec(thorough=True)
        level = "instant" if self == Rival.INSTANT else "fast"
        codec: Codec = CodecChoice(level, "fold" if self == Rival.FOLD else None).for_parts([part])[0]
        return codec

    def recoveries(self) -> list[Recovery]:
        """What a level would do with a decoded JPEG."""
        level = {Rival.INSTANT: "instant", Rival.FAST: "fast"}.get(self)
        return [Recovery(CodecChoice(level))] if level else []


def rivals_for(tile: np.ndarray | Coefficients, stream: Stream, choice: CodecChoice) -> Rival:
    """Those that might beat a tile's stream."""
    slow, size = is_quicker("fast", choice.level), len(stream.data)
    found = Rival.FAST if slow else Rival.NONE
    if size < _LEAST_STREAM:
        return Rival.NONE
    if isinstance(tile, Coefficients):  # The quicker codecs find repeated blocks themselves.
        return found | Rival.PLAIN if slow and _repeats_blocks(tile, size) else found
    if choice.level == "instant":  # LZMA is many times as slow to read, and even its forecast is a tenth of the work.
        tried = tile.nbytes <= _GLANCED_TILE or (tile.itemsize > 2 and tile.nbytes <= _DRAWN_RATIO * size)
        return Rival.PLAIN if tried and _has_repeats(tile, size * 3 // 4) else found
    repeats = (slow or tile.nbytes <= max(_LARGE_TILE, _DRAWN_RATIO * size)) and _has_repeats(tile, size)
    if stream.codec and stream.codec.family == "once-jpeg":  # No model of samples comes near the coefficients.
        return found | Rival.PLAIN if repeats else found
    if choice.level == "fast" and size >= LEAST_FOLDED and tile.itemsize <= 2 and _suits_fold(tile):
        found |= Rival.FOLD
    if size > tile.size // _DRAWN_RATIO and (choice.level != "fast" or tile.size <= _SMALL_TILE or _is_mosaic(tile)):
        shared = stream.codec and stream.codec.family in ("turbo", "adaptive") and has_no_lanes(stream.data)
        found |= Rival.NONE if shared else Rival.INSTANT
    return found | Rival.PLAIN if repeats else found


def fold_may_beat_plain(tile: np.ndarray | Coefficients) -> bool:
    """It finds repeats too, and models the rest. It is slow, so a long stack is judged by its first slices."""
    if isinstance(tile, Coefficients) or len(tile) < _TRIED_SHARE or tile.size <= _SMALL_TILE:
        return True
    sample = tile[: max(_LEAST_SLICES, len(tile) // _TRIED_SHARE)]
    part = Samples(sample, "ZCYX")
    first, whole = (
        [stream_size(rival.codec(part), slices) for rival in (Rival.PLAIN, Rival.FOLD)]
        for slices in (sample[:1], sample)
    )
    # The first slice has nothing to repeat, so it tells nothing of the rest.
    plain, folded = (
        one + (all_ - one) * (len(tile) - 1) / (len(sample) - 1) for one, all_ in zip(first, whole, strict=True)
    )
    return folded < _DOUBT * plain


def _has_repeats(tile: np.ndarray, size: int) -> bool:
    if may_beat_model(store_tile(tile), size):
        return True
    return tile.itemsize > 2 and dictionary_size(tile.view(f"u{tile.itemsize}")) < size


def _is_mosaic(tile: np.ndarray) -> bool:
    """Whether samples are far more like the next but one than like the next, as behind a colour filter."""
    rows = tile[0, 0, :: 2 * _ROW_STRIDE + 1].view(f"u{tile.itemsize}").astype(np.float64)
    return bool(2 * np.abs(rows[:, 2:] - rows[:, :-2]).sum() < np.abs(rows[:, 2:] - rows[:, 1:-1]).sum())


def _suits_fold(tile: np.ndarray) -> bool:
    """Whether it should gain much for its time: on a scan in two tones, or on a drawing by trial."""
    rows = tile[:, :, ::_ROW_STRIDE].view(f"u{tile.itemsize}")
    if (rows[..., 1:] == rows[..., :-1]).all(1).sum() <= _FLAT_SHARE * rows[:, 0].size:
        return False
    if tile.shape[1] == 1 and ((rows == rows.min()) | (rows == rows.max())).all():
        return True
    sample = bands(tile[len(tile) // 2 :][:2], max(tile.size // _TRIED_SHARE, _LEAST_TRIED) // min(len(tile), 2))
    usual, folded = (stream_size(rival.codec(Samples(sample, "ZCYX")), sample) for rival in (Rival.FAST, Rival.FOLD))
    return folded < (1 - _FOLD_MUST_SAVE) * usual


def _repeats_blocks(tile: Coefficients, size: int) -> bool:
    """Whether a good share of the detail, or of `size`, lies in blocks that have occurred before."""
    blocks = tile.components[0].blocks.reshape(-1, 64)
    _, firsts, counts = np.unique(block_hashes(blocks), return_index=True, return_counts=True)
    if len(firsts) > 0.9 * len(blocks):
        return False
    # A block with little in it recurs by chance.
    detail = np.count_nonzero(blocks[firsts], axis=1)
    repeated = (counts - 1) @ (detail * (detail > 5))
    return bool(repeated > _REPEATED_BLOCKS * (counts @ detail) or 8 * len(firsts) + 2 * detail.sum() < size)
