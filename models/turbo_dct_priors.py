"""What turbo-dct's networks start from, and their fixed tables. All follow from formulas, without any data."""

import functools

import numpy as np
import torch
from torch import Tensor

from pixfold.codecs.coefficients.basis import BASIS, BASIS_BITS, FREQUENCIES
from pixfold.codecs.turbo_dct import layout
from pixfold.codecs.turbo_dct.layout import BANK, LEVELS, NEAR

_COSINES = BASIS / 2**BASIS_BITS
_LEVEL_NOISE = 60.0  # the variance that quantisation adds, in squared levels
_CONTRAST = 1600.0  # half the mean square of the difference between neighbouring samples, likewise
_ALONG_AN_EDGE = 0.2  # Distances along an edge count this much.


def edge_filter() -> np.ndarray:
    """(64 levels, 32): for each frequency along the south edge its last row and its slope, then the east edge."""
    across_edge = np.sqrt(8) * np.stack([_COSINES[:, 7], _COSINES[:, 7] - _COSINES[:, 6]], 1)
    weights = np.zeros((64, 2, 8, 2))
    for position, (down, across) in enumerate(FREQUENCIES):
        weights[position, 0, across], weights[position, 1, down] = across_edge[down], across_edge[across]
    return weights.reshape(64, 32)


@functools.cache
def _covariance(angle: float | None) -> np.ndarray:
    """Of a block's border and levels, in a picture that is rough like a photo and may have edges at this angle."""
    transform = np.einsum("ky,kx->kyx", *(_COSINES[FREQUENCIES[:, axis]] for axis in (0, 1))).reshape(64, 64)
    edges = edge_filter().T @ transform
    items = np.zeros((NEAR, 3, 64))  # from the samples of the north, the west and the block itself
    items[:16, 0], items[16:32, 1], items[32:, 2] = edges[:16], edges[16:], transform
    items[[0, 16, LEVELS]] -= (items[0] + items[16]) / 2
    samples = np.array([(y + top, x + left) for top, left in ((-8, 0), (0, -8), (0, 0)) for y, x in np.ndindex(8, 8)])
    down, across = (samples[:, None] - samples).transpose(2, 0, 1)
    if angle is not None:
        sine, cosine = np.sin(angle), np.cos(angle)
        down, across = down * cosine - across * sine, (down * sine + across * cosine) * _ALONG_AN_EDGE
    variogram = _CONTRAST * (down**2 + across**2 + 0.5) ** 0.4
    flat = items.reshape(NEAR, -1)
    return _LEVEL_NOISE * np.diag(np.where(np.arange(NEAR) < LEVELS, 8.0, 1.0)) - flat @ variogram @ flat.T


def _least_squares(covariance: np.ndarray, inputs: np.ndarray, target: int) -> np.ndarray:
    return np.linalg.solve(covariance[np.ix_(inputs, inputs)], covariance[inputs, target])


def surprise_filter() -> np.ndarray:
    """(border and first levels, first levels): each level's prediction from the border and the levels before it."""
    weights = np.zeros((LEVELS + layout.PREDICTED_SURPRISES, layout.PREDICTED_SURPRISES))
    for position in range(layout.PREDICTED_SURPRISES):
        known = LEVELS + position
        weights[:known, position] = _least_squares(_covariance(None), np.arange(known), known)
    return weights


def tap_items(taps: np.ndarray) -> np.ndarray:
    """The items of a row that taps read, along the last axis."""
    return (taps[..., None] + np.arange(BANK)).reshape(*taps.shape[:-1], -1)


def _best_taps(covariances: list[np.ndarray], position: int, count: int) -> np.ndarray:
    """The quads whose loss would cost most, dropping the least useful one at a time."""
    target = LEVELS + position
    taps = np.arange(0, target, BANK)
    while len(taps) > count:
        items = tap_items(taps)
        items, worth = items[items < target], np.zeros(len(items))
        for covariance in covariances:
            precision = np.linalg.inv(covariance[np.ix_(*[[*items, target]] * 2)])
            worth[: len(items)] += precision[-1, :-1] ** 2 / precision.diagonal()[:-1] / precision[-1, -1]
        taps = np.delete(taps, worth.reshape(-1, BANK).sum(1).argmin())
    return taps


@functools.cache
def first_predictors(count: int, is_later: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each position's taps, its weights (items, BANK), and a matrix that whitens its items, for the optimiser.

    The first predictor is for any block, and the others are its corrections for edges in each direction.
    """
    angles = (0, np.pi / 2) if is_later else (0, np.pi / 3, 2 * np.pi / 3)
    covariances = [_covariance(angle) for angle in (None, *angles)]
    taps = np.zeros((64, count), np.int64)
    weights, whitening = np.zeros((64, BANK * count, BANK)), np.zeros((64, BANK * count, BANK * count))
    for position in range(64):
        target, borrows = LEVELS + position, is_later and position < layout.SURPRISES
        spatial = _best_taps(covariances, position, count - 2 * borrows)
        items = tap_items(spatial)
        items = items[items < target]
        taps[position, : len(spatial)], used = spatial, slice(len(items))
        for output, covariance in enumerate(covariances):
            weights[position, used, output] = _least_squares(covariance, items, target)
            weights[position, used, output] -= (output > 0) * weights[position, used, 0]
        mean = np.mean(covariances, 0)
        spread = np.sqrt(mean.diagonal()[items])
        values, vectors = np.linalg.eigh(mean[np.ix_(items, items)] / np.outer(spread, spread))
        gains = (np.sqrt(mean[target, target]) / spread).clip(0.05, 2)
        whitening[position, used, used] = gains[:, None] * (vectors / np.sqrt(values + 0.05)) @ vectors.T
        if borrows:
            pair, at = min(position, layout.SURPRISES - 2), BANK * len(spatial)
            taps[position, len(spatial) : len(spatial) + 2] = layout.REFERENCES + 2 * pair, layout.FITTED + 2 * pair
            whitening[position, at : at + 2 * BANK, at : at + 2 * BANK] = 2 * np.eye(2 * BANK)
            own = at + 2 * (position - pair)
            weights[position, own + BANK : own + BANK + 2, 0], weights[position, own : own + 2, 3] = 0.6, (0.5, -0.3)
    return taps, weights, whitening


def magnitude_taps(count: int) -> np.ndarray:
    """For each position, pairs of positions near it: in the block itself, in the running means and in W and N."""
    taps = np.zeros((64, count), np.int64)
    for position in range(64):
        chosen: list[int] = []
        means = count // 2 + 1 + (position < 6 and count > 5)
        for start, known, until in ((layout.OWN, position, count // 2), (layout.FAR, 64, means), (NEAR, 64, count)):
            nearness = 1 / (((FREQUENCIES - FREQUENCIES[position]) ** 2).sum(1) + 0.5 - np.arange(64) / 1000)
            nearness = np.append(nearness[:known], 0)[:64]
            while len(chosen) < until and nearness.any():
                pair = int((nearness[:-1] + nearness[1:]).argmax())
                chosen.append(start + 2 * pair)
                nearness[pair : pair + 2] = 0
        taps[position] = chosen
    return taps


def cumulative_logits(distances: Tensor, shapes: Tensor) -> Tensor:
    """The distribution of a value, in units of its scale. Shapes run from 0, with heavy tails, to SHAPES."""
    return distances * torch.exp(torch.log1p(distances.square() * 0.25) * (shapes * 0.085 - 0.34))


def cdf_tables() -> np.ndarray:
    """The start of each symbol's interval, for each scale, shape and offset. No symbol has a frequency of 0."""
    scales, shapes, offsets, edges = torch.meshgrid(
        *(torch.arange(count).double() for count in (layout.SCALES, layout.SHAPES, layout.OFFSETS, layout.SYMBOLS)),
        indexing="ij",
    )
    distances = edges - layout.MIDDLE_SYMBOL - 0.5 - offsets / (2 * layout.OFFSETS - 1)
    distances *= torch.exp2((layout.UNIT_SCALE - scales - 0.5) / layout.SCALES_AN_OCTAVE)
    below = cumulative_logits(distances, shapes + 0.5).sigmoid()
    return (((below - below[..., :1]) * (layout.TOTAL - layout.SYMBOLS)).round() + edges).numpy().astype(np.int16)
