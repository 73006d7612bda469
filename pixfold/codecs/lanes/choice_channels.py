"""How the encoder turns a channel into levels. The stream records the choice, so it may change."""

import dataclasses

import numpy as np

from pixfold.codecs.lanes.channels import Channel
from pixfold.codecs.lanes.choice_plain import plain_channel
from pixfold.codecs.lanes.digits import Digits
from pixfold.codecs.lanes.effort import USUAL_EFFORT, Effort
from pixfold.codecs.lanes.split import MOST_SPECIALS, Split
from pixfold.codecs.lanes.steps import steps_of
from pixfold.codecs.lanes.strays import Strays
from pixfold.codecs.lanes.sweep import LEVEL_BITS
from pixfold.codecs.planes.level_choice import choose_levels, moves_in_steps
from pixfold.codecs.planes.levels import Levels, ordered, unordered
from pixfold.kernels.arrays import Bytes, Int32s2D, Uint16s
from pixfold.kernels.jit import kernel

_SAMPLE = 1 << 14
_STEPS_AN_ERROR = 128  # Coarse numbers are this much finer than a small prediction error.
_NOISY = 2  # A second difference, in levels of the high digit.
_TOOTH_REACH, _STRAY_RARITY, _STRAY_BITS = 8, 40, 18  # In values that are in use; as a ratio of counts; what one costs.


def choose_channel(samples: np.ndarray, effort: Effort = USUAL_EFFORT) -> Channel:
    """Levels for samples shaped (slices, rows, columns)."""
    if effort.glances and (plain := plain_channel(samples)):
        return plain
    stride = samples.size // _SAMPLE + 1
    if samples.itemsize <= 2:
        return _narrow_channel(samples, stride)
    numbers = ordered(samples)
    used, counts = np.unique(numbers, return_counts=True)
    few = len(used) <= max(samples.size // 8, 256)
    if few or samples.dtype.kind != "f":
        scale = choose_levels(numbers, stride, (used.astype(np.uint64), counts))
        if few and scale.top >> LEVEL_BITS:
            scale = Levels(scale.lowest, 1, len(used) - 1, np.diff(used).astype(np.uint64))
        if few or (scale.gaps is None and not scale.top >> LEVEL_BITS):
            return Channel(scale)
    values = unordered(used, samples.dtype).view(samples.dtype)
    special = _special(values, counts)
    split = _split(samples, values[~special], tuple(values[special].view(used.dtype).tolist()))
    while True:
        lowest, highest = split.apart(values[~special][[0, -1]])[0].tolist()
        if not (excess := (highest - lowest + MOST_SPECIALS >> LEVEL_BITS).bit_length()):
            return Channel(Levels(lowest, 1, highest - lowest), split)
        most = np.finfo(samples.dtype).nmant - split.zeros if split.floor else 8 * samples.itemsize - 1
        split = dataclasses.replace(split, drop=min(split.drop + excess, most))


def choose_digits(levels: list[np.ndarray], tops: list[int], bits: int) -> Digits:
    """Where the levels are noisy, the low digit is as narrow as it can be. Otherwise it is wide, and rarely wraps."""
    shifts = {}
    for channel, top in enumerate(tops):
        if (least := top.bit_length() - bits) > 0:
            run = levels[channel][len(levels[channel]) // 2].ravel()
            bends = np.abs(np.diff(run[len(run) // 3 :][:_SAMPLE].astype(np.int64), 2))
            shifts[channel] = least if np.mean(np.append(bends, 0) > _NOISY << least) > 0.5 else bits
    return Digits(shifts)


def _narrow_channel(samples: np.ndarray, stride: int) -> Channel:
    numbers, strays = ordered(samples), Strays()
    used, counts = _histogram(numbers)
    if samples.itemsize == 2 and (rare := _between_teeth(counts)).any():
        strays = _strays(samples, used[rare], used[~rare])
        numbers, used, counts = ordered(strays.taken_from(samples)), used[~rare], counts[~rare]
    scale = choose_levels(numbers, stride, (used, counts))
    stepped = scale.top > 255 and scale.gaps is None and scale.step == 1 and moves_in_steps(numbers, stride)
    channel = Channel(scale, strays=strays)
    return channel._replace(step_table=_step_table(scale.to_levels(numbers))) if stepped else channel


def _between_teeth(counts: np.ndarray) -> np.ndarray:
    """Which values in use are far rarer than one on each side, if the rest gain enough from closing ranks."""
    most = np.zeros(len(counts) + 2 * _TOOTH_REACH, np.int32)
    most[_TOOTH_REACH:-_TOOTH_REACH], width = counts, 1
    while width < _TOOTH_REACH:  # The most of twice as many values each time.
        most, width = np.maximum(most[:-width], most[width:]), 2 * width
    rare = counts * _STRAY_RARITY < np.minimum(most[: len(counts)], most[_TOOTH_REACH + 1 :])
    if rare.any():
        teeth = np.flatnonzero(~rare)
        saved = np.minimum(counts[teeth[:-1]], counts[teeth[1:]]) @ np.log2(np.diff(teeth))
        rare &= saved > 2 * _STRAY_BITS * counts[rare].sum() + counts.sum() / 50
    return rare


def _strays(samples: np.ndarray, rare: np.ndarray, teeth: np.ndarray) -> Strays:
    """Each sample with a rare value, as a move from the next tooth down. Both are ordered numbers."""
    values = np.stack([rare, teeth[np.searchsorted(teeth, rare) - 1]]).astype(np.uint16)
    own, tooth = unordered(values, samples.dtype)
    moves = np.zeros(1 << 16, np.uint16)
    moves[own] = own - tooth
    moves = moves.take(samples.view(np.uint16)).ravel()
    places = np.flatnonzero(moves != 0)
    return Strays(places, moves[places].view(np.int16))


@kernel
def _count(numbers: Bytes | Uint16s, counts: Int32s2D) -> None:
    for place in range(len(numbers)):
        counts[place & 1, numbers[place]] += 1  # Two rows, so that a run of one value does not wait for itself.


def _histogram(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = np.zeros((2, 256 if numbers.itemsize == 1 else int(numbers.max()) + 1), np.int32)
    _count(numbers.ravel(), counts)
    used = np.flatnonzero((counts[0] | counts[1]) != 0)
    return used.astype(np.uint64), counts[0, used].astype(np.int64) + counts[1, used]


def _step_table(levels: np.ndarray) -> np.ndarray:
    """The steps in use, the commonest first, or none if they are hardly fewer than chance would have them."""
    steps = steps_of(levels)
    used, counts = _histogram(steps)
    listed = counts @ np.log2(steps.size / counts) + 16 * len(used)
    smooth = counts @ np.log2(1 + 5 * np.abs(used.astype(np.int16).astype(np.float64)))
    return used[np.argsort(-counts, kind="stable")][: len(used) * (listed < smooth)].astype(np.uint16)


def _special(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which values are not finite, or far more common than the rest, as a fill value or a zero is."""
    odd = ~np.isfinite(values)
    found = np.flatnonzero(odd | (counts > max(8 * counts.mean(), counts.sum() // 256)))
    special = np.zeros(len(values), bool)
    special[found[np.lexsort([-counts[found], ~odd[found]])[:MOST_SPECIALS]]] = True
    return special


def _split(samples: np.ndarray, usual: np.ndarray, specials: tuple[int, ...]) -> Split:
    """How to split samples whose other values are `usual`."""
    if samples.dtype.kind != "f":
        return Split(0, 0, 0, specials)
    rows = samples.reshape(-1, samples.shape[-1])[:: samples.size // _SAMPLE + 1].ravel()
    with np.errstate(all="ignore"):
        values = rows[~np.isin(rows.view(f"u{rows.itemsize}"), np.array(specials, np.uint64))].astype(np.float64)
        errors = np.abs(np.diff(values, 2))
    errors, sizes = np.sort(errors[(errors > 0) & np.isfinite(errors)]), np.sort(np.abs(values[np.isfinite(values)]))
    step = int(np.frexp(errors[len(errors) // 8] / _STEPS_AN_ERROR)[1]) if len(errors) else -2000  # As a power of two.
    kind = np.finfo(samples.dtype)
    ones = int(np.bitwise_or.reduce(usual.view(f"u{usual.itemsize}"))) | 1 << kind.nmant
    zeros = (ones & -ones).bit_length() - 1
    # Coarse numbers are evenly spaced over the bulk of the samples, and like small floats beyond.
    bulk = int(np.frexp(sizes[len(sizes) * 63 // 64])[1]) - 1 if len(sizes) else 0
    kept = min(max(bulk - step, 4), LEVEL_BITS - 3, kind.nmant - zeros)
    return Split(kind.nmant - zeros - kept, min(max(bulk + kind.maxexp - 1, 1), 2 * kind.maxexp - 2), zeros, specials)
