"""The encoder's estimate of a drawn tile's size. Nothing here is part of the format."""

from collections.abc import Sequence

import numpy as np

from pixfold.codecs.lanes.drawn.coder import code_drawn
from pixfold.entropy.range_coder import start_encoding

_PATCH_ROWS, _PATCH_COLUMNS = 16, 32
_MARGIN = 2  # A patch's first rows and columns lack their neighbours, so their cost is left out.
_PIXELS_A_PATCH = 1 << 16  # One patch is coded for so many pixels of the tile.
_MIN_PATCHES = 9
_FREE_BITS = 0.1
_UNSEEN_REPEATS = 0.5


def _patch_weights(levels: np.ndarray, height: int, width: int) -> np.ndarray:
    """How busy each patch is: the pixels in two of its rows whose first channel differs from both W's and N's."""
    slices, _, rows, columns = levels.shape
    down, across = rows // height, columns // width
    patches = levels[:, 0, : down * height, : across * width].reshape(slices, down, height, across, width)
    probes = np.array([height // 4, 3 * height // 4])
    row, above = patches[:, :, probes], patches[:, :, probes - 1]
    busy = (row != np.roll(row, 1, axis=-1)) & (row != above)
    return busy.sum(axis=(2, 4), dtype=np.int32) + 0.05  # Even a patch that looks blank may cost something.


def drawn_bits(levels: np.ndarray, tops: Sequence[int]) -> float:
    """About how many bits `code_drawn` would write, from coding a few patches, mostly busy ones."""
    slices, _, rows, columns = levels.shape
    pixels = slices * rows * columns
    least = _MIN_PATCHES * _PATCH_ROWS * _PATCH_COLUMNS
    if pixels <= least or rows * columns < _PATCH_ROWS * _PATCH_COLUMNS:  # Too small for patches: take whole slices.
        taken = min(least // (rows * columns), slices)
        middle = levels[(slices - taken) // 2 :][:taken]
        return float(_costs(middle, tops).sum(dtype=np.float64)) * slices / taken
    height = min(rows, _PATCH_ROWS * max(_PATCH_COLUMNS // columns, 1))
    width = min(columns, _PATCH_ROWS * _PATCH_COLUMNS // height)
    # A patch of a stack comes with the one behind it. Pairs of slices must not overlap, or pixels would come twice.
    pair = min(slices, 2)
    weights = _patch_weights(levels[pair - 1 :: pair], height, width)
    count = max(pixels // _PIXELS_A_PATCH // pair, _MIN_PATCHES)
    edges = np.cumsum(weights)
    chosen, repeats = np.unique(
        np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count), return_counts=True
    )
    # A third of the patches go first and only teach the model.
    order = np.argsort(np.arange(len(chosen)) % 3 != 2, kind="stable")
    chosen, repeats = chosen[order], repeats[order] * (order % 3 != 2)
    patches = []
    for depth, down, across in zip(*np.unravel_index(chosen, weights.shape), strict=True):
        stack = levels[depth * pair : (depth + 1) * pair]
        patches.append(stack[:, :, down * height : (down + 1) * height, across * width : (across + 1) * width])
    costs = _costs(np.concatenate(patches, axis=2), tops).sum(axis=1).reshape(-1, len(chosen), height, width)
    inner = costs[:, :, min(_MARGIN, height - 1) :, min(_MARGIN, width - 1) :].mean(axis=(2, 3), dtype=np.float64)
    rates = (inner[0] + inner[-1] * (slices - 1)) / slices
    # Where pixels are nearly free, the rest tend to repeat, far more in the whole tile than in a few patches.
    rates /= 1 + _UNSEEN_REPEATS * (costs[:, repeats > 0] < _FREE_BITS).mean()
    return float(np.average(rates / weights.ravel()[chosen], weights=repeats) * weights.mean() * pixels)


def _costs(levels: np.ndarray, tops: Sequence[int]) -> np.ndarray:
    costs = np.empty(levels.shape, np.float32)
    code_drawn(start_encoding(0), levels, tops, costs)
    return costs
