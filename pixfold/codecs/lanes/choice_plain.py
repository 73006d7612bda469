"""A glance that tells when a channel's samples will do as levels, for a codec that has no time for a closer look."""

import math

import numpy as np

from pixfold.codecs.lanes.channels import Channel
from pixfold.codecs.planes.levels import Levels
from pixfold.kernels.arrays import Bytes, Int32s, ReadOnly, Uint16s
from pixfold.kernels.casts import int64, uint32
from pixfold.kernels.jit import kernel, routine

_GAP_BITS = 0.02  # A sample. Gaps that cost more may be worth closing.
_ROUGHNESS = 0.25  # The share of a histogram that stands above its neighbours, apart from its highest peak.
_LEAST_STEP, _STEP_COUNTS, _PROBES = 16, 1024, 4096
_COUNTED, _COUNTED_A_VALUE = 1 << 15, 24  # Samples. With fewer, chance would make the histogram rough.
_STEP_COMB = 1.5  # How much more often two large steps are equal than one apart.


@routine
def _is_smooth(counts: np.ndarray, samples: int) -> bool:
    """Whether a histogram has no gaps or teeth to speak of."""
    gap_bits, rough, peak, last = 0.0, int64(0), int64(counts[0]), int64(0)
    for value in range(1, len(counts)):
        count = int64(counts[value])
        if count:
            if value - last > 1:
                beside = max(counts[last], count)  # Ranks also bring a lone fill value near the rest.
                gap_bits += math.log2(value - last) * max(min(counts[last], count), beside // 16)
            rough, peak, last = rough + max(count - counts[value - 1], 0), max(peak, count), value
    return gap_bits < _GAP_BITS * samples and rough + counts[0] - peak < _ROUGHNESS * samples


@routine
def _may_move_in_steps(bits: np.ndarray, sign: int, counts: np.ndarray) -> bool:
    """Whether the large steps between neighbours prefer some sizes."""
    for size in range(_STEP_COUNTS):
        counts[size] = 0
    for place in range(0, len(bits) - 1, len(bits) // _PROBES | 1):
        counts[min(abs((int64(bits[place]) ^ sign) - (int64(bits[place + 1]) ^ sign)), _STEP_COUNTS - 1)] += 1
    equal, near = int64(0), int64(_PROBES // 16)
    for size in range(_LEAST_STEP, _STEP_COUNTS - 2):
        equal, near = equal + int64(counts[size]) * (counts[size] - 1), near + int64(counts[size]) * counts[size + 1]
    return equal > _STEP_COMB * near


@kernel
def _plain_range(bits: ReadOnly[Bytes] | ReadOnly[Uint16s], sign: int, room: Int32s) -> tuple[int, int]:
    """The lowest ordered number and the top, which is -1 if a closer look may pay."""
    flip, least, most = np.uint16(sign), np.uint16(0xFFFF), np.uint16(0)
    for place in range(len(bits)):
        number = np.uint16(bits[place] ^ flip)
        least, most = min(least, number), max(most, number)
    size = int64(most) - int64(least) + 1
    for value in range(2 * size):
        room[value] = 0
    stride = len(bits) // max(_COUNTED, _COUNTED_A_VALUE * size) | 1
    for place in range(len(bits) // stride):  # Two halves, so that a run of one value does not wait for itself.
        room[uint32((place & 1) * size + (int64(bits[uint32(place * stride)]) ^ sign) - least)] += 1
    for value in range(size):
        room[value] += room[size + value]
    plain = _is_smooth(room[:size], len(bits) // stride) and not (size > 256 and _may_move_in_steps(bits, sign, room))
    return int64(least), size - 1 if plain else -1


def plain_channel(samples: np.ndarray) -> Channel | None:
    """Levels that are the samples less their lowest, or None if others may do better."""
    if samples.itemsize > 2 or samples.dtype.kind == "f":
        return None
    bits, depth = samples.view(f"u{samples.itemsize}").ravel(), 8 * samples.itemsize
    lowest, top = _plain_range(bits, (samples.dtype.kind == "i") << depth - 1, np.empty(2 << depth, np.int32))
    return None if top < 0 else Channel(Levels(lowest, 1, top))
