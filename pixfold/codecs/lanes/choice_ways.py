"""How the encoder picks a way for each channel, from samples of the tile. The stream records it, so it may change."""

import functools

import numpy as np

from pixfold.codecs.lanes.choice_planes import plan_planes
from pixfold.codecs.lanes.effort import USUAL_EFFORT, Effort
from pixfold.codecs.lanes.plans import Plan
from pixfold.codecs.lanes.ways import DRAWN_BITS, groups_of, pixels_of, planes_of

_TINY = 1024  # Samples. With fewer, the lanes' states would cost more than the network saves.
_SURELY_DRAWN = 0.8  # Bits a sample.
# The network reads a dither's pattern, which the estimate of its bits leaves out.
_LEAST_DITHERED, _ALTERNATING, _DITHERED_SHARE = 0.3, 0.28, 0.62
_STATE_BITS = 800
_PROBES, _FEW_COLOURS = 1024, 32


def choose_ways(
    levels: list[np.ndarray], tops: list[int], effort: Effort = USUAL_EFFORT
) -> tuple[list[int], list[Plan]]:
    """The channels to be drawn, and the plans of the others' planes."""
    varying = [channel for channel, top in enumerate(tops) if top]
    drawn: list[int] = []
    planned: dict[tuple[int, ...], tuple[list[Plan], float]] = {}

    def plan(channels: list[int]) -> tuple[list[Plan], float]:
        if tuple(channels) not in planned:
            planned[tuple(channels)] = plan_planes(*planes_of(levels, tops, channels), len(channels), effort)
        return planned[tuple(channels)]

    def draws(group: list[int]) -> bool:
        samples, own = levels[0].size * len(group), [levels[channel] for channel in group]
        if samples < _TINY or not (effort.draws_photos or _is_no_photo(own, tops[group[0]])) or not looks_drawn(own):
            return samples < _TINY
        from pixfold.codecs.lanes.drawn.sampling import drawn_bits

        bits = drawn_bits(pixels_of(levels, group), [tops[channel] for channel in group])
        share = effort.drawn_must_save[0] + effort.drawn_must_save[1] * bits / samples
        if effort.palettes and len(group) > 2 and bits > _LEAST_DITHERED * samples and _is_dithered(own):
            return bits < _DITHERED_SHARE * plan(group)[1]
        return bits < _SURELY_DRAWN * samples or bits < (1 - share) * plan(group)[1] + _STATE_BITS

    for group in groups_of([channel for channel in varying if not tops[channel] >> DRAWN_BITS]):
        alpha = group[1:][-1:] if len(levels) in (2, 4) and group[-1] == len(levels) - 1 else []
        drawn += group if draws(group) else alpha if alpha and draws(alpha) else []
    return drawn, plan([channel for channel in varying if channel not in drawn])[0]


def looks_drawn(channels: list[np.ndarray]) -> bool:
    """Whether pixels often equal their neighbours, or have few colours. Neither is true of an ordinary photo."""
    if channels[0].size < 2:
        return True
    left, right = _probes(channels, 0, 1)
    equal, steps = (left == right).all(1).mean(), np.abs(left[:, 0] - right[:, 0])
    # In noise, a step of 0 is half as common as one of 1 either way.
    if equal > 0.25 or (equal > 0.08 and (steps == 0).sum() > 1.5 * (steps == 1).sum()):
        return True
    return _has_few_colours(left, 4)


def _is_no_photo(channels: list[np.ndarray], top: int) -> bool:
    """Whether it is mostly flat, has very few colours, or has edges that go straight down, as noise does not."""
    if channels[0].size < 2 or (len(channels) == 1 and top < _FEW_COLOURS):
        return True
    above, left, own = _probes(channels, 0, (columns := channels[0].shape[-1]) - 1, columns)
    edges = (own != left).any(1)
    if (flat := 1 - np.count_nonzero(edges) / len(edges)) > 0.6:
        return True
    if flat > 0.15:
        same, near = np.bincount(np.abs(own - above)[edges].max(1).clip(0, 2), minlength=2)[:2]
        if same > max(2 * near, 0.15 * np.count_nonzero(edges)):
            return True
    return len(channels) > 1 and _has_few_colours(own, 12)


def _is_dithered(channels: list[np.ndarray]) -> bool:
    """Whether a change of colour is often undone by the next pixel."""
    before, left, own = _probes(channels, 0, 1, 2)
    changes = (own != left).any(1)
    return bool((changes & (own == before).all(1)).sum() > _ALTERNATING * changes.sum())


def _probes(channels: list[np.ndarray], *offsets: int) -> np.ndarray:
    """For each offset, the pixels that lie so far after some places."""
    found = _places(channels[0].size, offsets)
    return np.stack([channel.take(found) for channel in channels], -1, dtype=np.int64, casting="unsafe")


@functools.lru_cache(maxsize=16)
def _places(size: int, offsets: tuple[int, ...]) -> np.ndarray:
    """Steps of a large prime visit distinct pixels, and do not fall in with the rows."""
    places: np.ndarray = np.add.outer(offsets, np.arange(min(_PROBES, size // 2)) * 2654435761 % (size - 1)) % size
    return places


def _has_few_colours(pixels: np.ndarray, rarity: int) -> bool:
    """With several channels, it is enough that under one pixel in `rarity` is alone with its colour."""
    _, counts = np.unique(pixels @ (1 << DRAWN_BITS * np.arange(pixels.shape[1])), return_counts=True)
    return len(counts) <= _FEW_COLOURS or bool(pixels.shape[1] > 1 and (counts == 1).sum() < len(pixels) / rarity)
