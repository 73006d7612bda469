"""How the encoder finds a tile's form, from samples of it. The stream records it, so this may change."""

import itertools

import numpy as np

from pixfold.codecs.numbers.differences import Orders, as_integers, difference
from pixfold.codecs.numbers.find_scale import exact_share, find_scale
from pixfold.codecs.numbers.form import MOST_FILLS, Form, float_width, mask_of, whole_numbers
from pixfold.codecs.numbers.scale import Scale

_SAMPLE, _RUN = 1 << 13, 8
_RARITY, _APART = 500, 16  # A fill value is one sample in so many, and so many spans of the others away from them.
_PATCH_ROWS, _PATCH_SAMPLES = 24, 1536
_RAMP_RUN = 32
# The inner codecs match the first of these by themselves.
_ORDERS = [Orders(*pair) for pair in ((1, 1), (1, 0), (0, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2), (3, 0), (0, 3))]
_ORDERS += [Orders(*pair) for pair in ((3, 1), (1, 3), (3, 3), (4, 0), (4, 4))]
_SMOOTH = 3.0  # The bits by which differences must be shorter than the steps between neighbours.


def find_form(tile: np.ndarray, thorough: bool) -> tuple[Form, bool] | None:
    """The form that may help, and whether it surely does. Unless `thorough`, only what is found quickly counts."""
    flat, is_float = tile.reshape(-1), tile.dtype.kind == "f"
    is_ramp = not is_float and _is_ramp(flat)
    if not (is_ramp or thorough or (is_float and tile.itemsize > 2)):
        return None
    runs = flat[: flat.size // _RUN * _RUN].reshape(-1, _RUN)  # Single samples of an even grid would hide its step.
    sample = runs[:: flat.size // _SAMPLE + 1 | 1].reshape(-1) if len(runs) else flat
    bits, counts = np.unique(sample.view(f"u{tile.itemsize}"), return_counts=True)
    masked = _fills(bits.view(tile.dtype), counts)
    form, usual = Form(tuple(bits[masked].tolist())), bits[~masked].view(tile.dtype)
    is_certain = bool(form.fills) and not is_float
    if is_float and tile.itemsize > 2:
        with np.errstate(all="ignore"):
            usual = np.unique(usual[np.isfinite(usual)], return_counts=True)[0]
            form = form._replace(scale=find_scale(usual, thorough))
            is_certain = bool(form.scale.formula) and exact_share(usual, form.scale) > 0.99 and len(usual) > 256
    if is_ramp or (thorough and tile.itemsize > 2):
        form, is_exact = _with_orders(tile, form, is_ramp)
        is_certain = is_exact if any(form.orders) else is_certain
    if not (form.scale.formula or any(form.orders) or (form.fills and thorough)):
        return None
    return form._replace(is_rough=bool(form.fills) and _is_rough(tile, form)), is_certain


def _is_ramp(flat: np.ndarray) -> bool:
    """Whether two short runs each move in equal steps."""
    runs = (flat[start : start + _RAMP_RUN].tolist() for start in (flat.size // 3, flat.size * 2 // 3))
    steps = ([after - before for before, after in itertools.pairwise(run)] for run in runs)
    return all(len(own) > 8 and any(own) and own.count(own[len(own) // 2] or None) > 0.8 * len(own) for own in steps)


def _fills(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of these distinct values are common, and far from the others or not finite."""
    with np.errstate(all="ignore"):
        numbers = values.astype(np.float64)
        order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
        found, inner = ~np.isfinite(numbers), numbers[order[1:-1]]
        if len(inner := inner[np.isfinite(inner)]) > 1:
            reach = _APART * (inner[-1] - inner[0])
            found |= (numbers < inner[0] - reach) | (numbers > inner[-1] + reach)
    found &= counts * _RARITY > counts.sum()
    return found & (np.cumsum(found) <= MOST_FILLS)


def _patch(tile: np.ndarray) -> np.ndarray:
    """Three pieces of the tile, as its slices."""
    planes = tile.reshape(-1, *tile.shape[2:])
    rows = min(tile.shape[2], _PATCH_ROWS)
    columns = min(tile.shape[3], _PATCH_SAMPLES // rows)
    starts = [
        ((len(planes) - 1) * n // 4, (tile.shape[2] - rows) * n // 4, (tile.shape[3] - columns) * n // 4)
        for n in (1, 2, 3)
    ]
    return np.stack([planes[plane, None, top : top + rows, left : left + columns] for plane, top, left in starts])


def _numbers(patch: np.ndarray, scale: Scale) -> np.ndarray:
    return whole_numbers(patch, scale) if scale.formula else as_integers(patch)


def _with_orders(tile: np.ndarray, form: Form, is_ramp: bool) -> tuple[Form, bool]:
    """With the orders that suit very smooth data, and whether they leave nothing."""
    patch = _patch(tile)
    numbers, mask = _numbers(patch, form.scale), mask_of(patch, form.fills)
    inner = np.s_[..., min(4, patch.shape[2] // 2) :, min(4, patch.shape[3] // 2) :]

    def bits(orders: Orders) -> float:
        residuals = difference(numbers.copy(), mask, orders, float_width(tile.dtype, form.scale))[inner]
        return float(np.log2(1 + 2 * np.abs(residuals.astype(np.float64))).mean())

    first = {orders: bits(orders) for orders in _ORDERS[:5]}
    steps = max(first[Orders(1, 0)], first[Orders(0, 1)])
    if min(first.values()) > steps - 1 and not is_ramp:
        return form, False
    costs = first | {orders: bits(orders) for orders in _ORDERS[5:] if min(first.values())}
    best = min(costs, key=lambda orders: costs[orders] + 0.01 * sum(orders))
    is_exact = costs[best] < 0.1 and steps > 0.5
    return form._replace(orders=best) if is_exact or costs[best] < steps - _SMOOTH else form, is_exact


def _is_rough(tile: np.ndarray, form: Form) -> bool:
    """Whether neighbours differ nearly as much as any two samples."""
    flat = tile.reshape(-1)
    pairs = flat[(np.arange(0, flat.size, flat.size // 2048 + 1)[:, None] + np.arange(2)) % flat.size]
    with np.errstate(all="ignore"):
        left, right = pairs[~mask_of(pairs, form.fills).any(1)].astype(np.float64).T
        return bool(3 * np.abs(left - right).sum() > np.abs(left - np.roll(right, len(right) // 2)).sum())
