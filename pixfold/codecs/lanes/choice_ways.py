"""How the encoder picks a way for each channel, from samples of the tile. The stream records it, so it may change."""

import numpy as np

from pixfold.codecs.lanes.choice_planes import plan_planes
from pixfold.codecs.lanes.effort import USUAL_EFFORT, Effort
from pixfold.codecs.lanes.plans import Plan
from pixfold.codecs.lanes.ways import DRAWN_BITS, groups_of, pixels_of, planes_of

_TINY = 1024  # Samples. With fewer, the lanes' states would cost more than the network saves.
_SURELY_DRAWN = 0.8  # Bits a sample.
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
        samples = levels[0].size * len(group)
        if samples < _TINY or not looks_drawn([levels[channel] for channel in group]):
            return samples < _TINY
        from pixfold.codecs.lanes.drawn.sampling import drawn_bits

        bits = drawn_bits(pixels_of(levels, group), [tops[channel] for channel in group])
        return bits < _SURELY_DRAWN * samples or bits < (1 - effort.drawn_must_save) * plan(group)[1] + _STATE_BITS

    for group in groups_of([channel for channel in varying if not tops[channel] >> DRAWN_BITS]):
        alpha = group[1:][-1:] if len(levels) in (2, 4) and group[-1] == len(levels) - 1 else []
        drawn += group if draws(group) else alpha if alpha and draws(alpha) else []
    return drawn, plan([channel for channel in varying if channel not in drawn])[0]


def looks_drawn(channels: list[np.ndarray]) -> bool:
    """Whether pixels often equal their neighbours, or have few colours. Neither is true of an ordinary photo."""
    size = channels[0].size
    if size < 2:
        return True
    # Steps of a large prime visit distinct pixels, and do not fall in with the rows.
    places = np.arange(min(_PROBES, size // 2)) * 2654435761 % (size - 1)
    pairs = np.unravel_index(np.stack([places, places + 1]), channels[0].shape)
    left, right = np.stack([channel[pairs] for channel in channels], -1).astype(np.int64)
    equal, steps = (left == right).all(1).mean(), np.abs(left[:, 0] - right[:, 0])
    # In noise, a step of 0 is half as common as one of 1 either way.
    if equal > 0.25 or (equal > 0.08 and (steps == 0).sum() > 1.5 * (steps == 1).sum()):
        return True
    _, counts = np.unique(left @ (1 << DRAWN_BITS * np.arange(len(channels))), return_counts=True)
    return len(counts) <= _FEW_COLOURS or bool(len(channels) > 1 and (counts == 1).sum() < len(places) / 4)
