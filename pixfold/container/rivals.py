"""Which quicker codecs are worth trying after a level's own. None is on an ordinary photo or JPEG."""

import enum
from typing import Any

import numpy as np

from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.plain import PlainCodec
from pixfold.codecs.stored import store_tile
from pixfold.container.repeats import block_hashes
from pixfold.entropy.lzma_forecast import dictionary_size, may_beat_model
from pixfold.parts import Coefficients, Part

_LEAST_STREAM = 64  # Bytes. Below that, nothing is worth saving.
# On a large drawn tile, the quickest codec has found the repeats, and LZMA would take several times as long.
_LARGE_TILE, _DRAWN_RATIO = 256 << 10, 16
_ROW_STRIDE = 8
_REPEATED_BLOCKS = 0.2


class Rival(enum.Flag):
    """They are tried in this order."""

    NONE = 0
    PLAIN = enum.auto()
    QUICK = enum.auto()  # The codec of the level `turbo`.

    def codec(self, choice: CodecChoice, part: Part) -> Any:
        """The codec for this part."""
        return PlainCodec(thorough=True) if self == Rival.PLAIN else choice.quick_codec(part)


def rivals_for(tile: np.ndarray | Coefficients, size: int, choice: CodecChoice) -> Rival:
    """Those that might get a tile below `size`."""
    quick = Rival.NONE if choice.is_quick else Rival.QUICK
    if size < _LEAST_STREAM:
        return Rival.NONE
    if isinstance(tile, Coefficients):  # The quickest codec finds repeated blocks itself.
        if not quick or not _repeats_blocks(tile, size):
            return Rival.NONE
        return quick | Rival.PLAIN
    if not quick and tile.nbytes > max(_LARGE_TILE, _DRAWN_RATIO * size):
        return Rival.NONE
    repeats = may_beat_model(store_tile(tile), size)
    if tile.itemsize > 2:
        repeats = repeats or dictionary_size(tile.view(f"u{tile.itemsize}")) < size
    found = Rival.PLAIN if repeats else Rival.NONE
    if not quick or tile.itemsize > 2 or tile.dtype.kind == "f":  # Unlike `fold`, it keeps noise out of its model.
        return found | quick
    # It also finds more of what comes back from slice to slice.
    return found | quick if len(tile) > 1 and (repeats or _stands_still(tile)) else found


def _stands_still(tile: np.ndarray) -> bool:
    """Whether most of a stack's edges are just as in the slice before."""
    rows = tile[:, 0, ::_ROW_STRIDE]
    edges = rows[1:, :, 1:] != rows[1:, :, :-1]
    return bool(2 * np.count_nonzero(edges & (rows[1:, :, 1:] == rows[:-1, :, 1:])) > np.count_nonzero(edges))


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
