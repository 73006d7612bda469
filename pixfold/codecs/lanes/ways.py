"""Which channels are coded as a drawing, and which by the network.

Frozen: part of the file format.
"""

import numpy as np

from pixfold.entropy.numbers import NumberCode
from pixfold.entropy.range_coder import Coder
from pixfold.errors import DamagedFileError

DRAWN_TOGETHER = 4  # frozen: channels.
DRAWN_BITS = 16  # frozen


def code_ways(coder: Coder, drawn: list[int], tops: list[int]) -> tuple[list[int], list[int]]:
    """Write which channels are drawn, or read that. Returns those and the rest, both without the constant ones."""
    varying = [channel for channel, top in enumerate(tops) if top]
    flags = NumberCode(coder).many([channel in drawn for channel in varying]).tolist()
    drawn = [channel for channel, flag in zip(varying, flags, strict=True) if flag]
    if max(flags, default=0) > 1 or any(tops[channel] >> DRAWN_BITS for channel in drawn):
        raise DamagedFileError("a channel is coded in a way that no encoder writes")
    return drawn, [channel for channel, flag in zip(varying, flags, strict=True) if not flag]


def planes_of(levels: list[np.ndarray], tops: list[int], channels: list[int]) -> tuple[list[np.ndarray], list[int]]:
    """The planes of these channels in the order of coding, and the largest level of each."""
    slices = len(levels[0])
    return [levels[channel][n] for n in range(slices) for channel in channels], [tops[n] for n in channels] * slices


def groups_of(channels: list[int]) -> list[list[int]]:
    """The channels that make up each drawing's pixels."""
    return [channels[start : start + DRAWN_TOGETHER] for start in range(0, len(channels), DRAWN_TOGETHER)]


def pixels_of(levels: list[np.ndarray], group: list[int]) -> np.ndarray:
    """A group's levels as the drawn coder takes them."""
    return np.stack([levels[channel] for channel in group], 1, dtype=np.uint16, casting="unsafe")


def encode_drawn(
    coder: Coder, levels: list[np.ndarray], tops: list[int], drawn: list[int], costs: list[np.ndarray] | None
) -> None:
    """Write the drawn channels."""
    for group in groups_of(drawn):
        from pixfold.codecs.lanes.drawn.coder import code_drawn

        pixels = pixels_of(levels, group)
        bits = None if costs is None else np.zeros(pixels.shape, np.float32)
        code_drawn(coder, pixels, [tops[channel] for channel in group], bits)
        if costs is not None and bits is not None:
            for number, channel in enumerate(group):
                costs[channel] += bits[:, number]


def decode_drawn(coder: Coder, levels: list[np.ndarray], tops: list[int], drawn: list[int]) -> None:
    """Fill the drawn channels."""
    for group in groups_of(drawn):
        from pixfold.codecs.lanes.drawn.coder import code_drawn

        pixels = np.zeros((len(levels[0]), len(group), *levels[0].shape[1:]), np.uint16)
        code_drawn(coder, pixels, [tops[channel] for channel in group])
        for number, channel in enumerate(group):
            levels[channel][...] = pixels[:, number]
