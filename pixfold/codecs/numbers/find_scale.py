"""How the encoder finds the scale behind some floats. The stream records it, so this may change."""

import numpy as np

from pixfold.codecs.numbers.form import whole_numbers
from pixfold.codecs.numbers.scale import Formula, Scale

_LEAST_STEP = 3  # In floats. A finer one saves too little.
_MOST_DECIMALS = 15
_GOOD, _EXACT = 0.9, 0.998  # Shares of the values.
_ORIGINS = 1 << 16  # Packed numbers have 16 bits, so theirs is at most so many steps away.
_ROUNDS, _PRODUCTS = 8, 1 << 19  # Each round keeps the origins that give most of its values.


def exact_share(values: np.ndarray, scale: Scale) -> float:
    """How many of the values the scale gives to the bit."""
    return float(np.mean(scale.floats(whole_numbers(values, scale), values.dtype) == values)) if scale.is_sound else 0


def find_scale(values: np.ndarray, thorough: bool) -> Scale:
    """For distinct finite floats, in rising order."""
    if len(values) < 16:
        return Scale()
    least = _LEAST_STEP * float(np.spacing(np.abs(values[[len(values) // 4, -1 - len(values) // 4]]).max()))
    few = values[:: len(values) // 256 + 1]
    decimals = (Scale(Formula.QUOTIENT, 10.0**count) for count in range(_MOST_DECIMALS + 1) if 10.0**-count >= least)
    decimal = next((scale for scale in decimals if exact_share(few, scale) > _GOOD), Scale())
    line = _line(values.astype(np.float64), least)
    if line is None or (decimal.formula and line.slope * decimal.slope < 1.5):
        return decimal
    best = max(_variants(line, values.dtype), key=lambda scale: exact_share(values, scale))
    if thorough and exact_share(values, best) < _EXACT:
        searched = [
            _from_origin(values, scale) for scale in _variants(line, values.dtype) if scale.offset == line.offset
        ]
        best = max([best, *searched], key=lambda scale: exact_share(values, scale))
    # A multiple of the last decimal is as good a step for the inner codec, which finds common factors.
    return decimal if decimal.formula and exact_share(values, best) < _EXACT else best if best.is_sound else Scale()


def _line(values: np.ndarray, least: float) -> Scale | None:
    """The slope from the gaps, short ones first, and then by least squares. The offset is the nearest to 0."""
    gaps = np.diff(values)
    step = float(np.sort(gaps)[len(gaps) // 64])
    if not least <= step < 2.0**60:
        return None
    for longest in (1.5, 4.5, 32.5, 1024.5):
        counts = np.rint(gaps / step)
        fitting = (np.abs(gaps / step - counts) < 0.3) & (counts >= 1)
        if not (taken := fitting & (counts < longest)).any():
            return None
        step = float(gaps[taken].sum() / counts[taken].sum())
    noise = 2 * np.spacing(np.abs(values[1:])) + least / _LEAST_STEP
    if np.mean(np.abs(gaps - counts * step) < np.minimum(noise + step * counts / 1000, step / 4)) < _GOOD:
        return None
    middle = values[len(values) // 2]
    offset = middle - np.rint(middle / step) * step
    for reach in (1 << 7, 1 << 12, 1 << 20, 1 << 52):
        whole = np.rint((values - offset) / step)
        misses = (values - whole * step) - offset
        near = (np.abs(misses) < step / 4) & (np.abs(values - middle) < reach * step)
        if np.count_nonzero(near) > 2:
            centred = whole[near] - whole[near].mean()
            change = float(np.sum(centred * misses[near]) / np.sum(centred * centred))
            step, offset = step + change, offset + float(misses[near].mean()) - change * float(whole[near].mean())
    return Scale(Formula.LINEAR, step, float(offset)) if np.mean(near) > _GOOD else None


def _variants(line: Scale, dtype: np.dtype) -> list[Scale]:
    """As programs write a scale: with no offset, with few digits, or in float32."""
    slopes = dict.fromkeys([line.slope, float(f"{line.slope:.7g}"), float(np.float32(line.slope))])
    found = [line._replace(slope=slope, offset=offset) for slope in slopes for offset in (0.0, line.offset)]
    found = [scale for scale in found if scale.offset or abs(line.offset) < line.slope / 8]
    found += [Scale(Formula.QUOTIENT, float(np.rint(1 / line.slope)))] * (line.slope < 0.75 and not found[0].offset)
    return found + [
        scale._replace(formula=Formula.SINGLE) for scale in found[-3:] if dtype.itemsize == 4 and scale.formula == 1
    ]


def _from_origin(values: np.ndarray, scale: Scale) -> Scale:
    """A product and a sum round twice, so only the writer's own origin gives every value."""
    kind = np.float32 if scale.formula == Formula.SINGLE else np.float64
    if values.itemsize < kind().itemsize:
        return scale
    whole = whole_numbers(values, scale).astype(np.float64)
    middle = len(values) // 2
    origins = whole[middle] + np.arange(-_ORIGINS, _ORIGINS, dtype=np.float64)
    slope, level = kind(scale.slope), float(np.mean((values - whole * scale.slope) - scale.offset)) + scale.offset
    high = float(np.float32(scale.slope))  # In two parts, whose products with an origin hardly round.
    offsets = (origins * high + (origins * (scale.slope - high) + level)).astype(kind)
    for turn in range(_ROUNDS):
        count = min(_PRODUCTS // len(origins), len(values))
        picks = (np.arange(count) + turn * count) * 2654435761 % len(values)
        hits = ((whole[picks, None] - origins).astype(kind) * slope + offsets == values[picks, None]).sum(0)
        origins, offsets = origins[hits == hits.max()], offsets[hits == hits.max()]
        if count == len(values):
            break
    return scale._replace(offset=float(offsets[0]))
