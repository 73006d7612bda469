"""How a tile's numbers were made.

Frozen: part of the file format.
"""

from typing import NamedTuple

import numpy as np

from pixfold.codecs.numbers.differences import Orders
from pixfold.codecs.numbers.scale import Formula, Scale

MOST_FILLS = 15  # frozen
_LARGEST_WHOLE = 2.0**52  # free


class Form(NamedTuple):
    """What a stream undoes."""

    fills: tuple[int, ...] = ()  # The bits of the values that mark masked samples.
    scale: Scale = Scale()
    orders: Orders = Orders()
    is_rough: bool = False  # Masked samples then take the median, and not their neighbour's value.


def whole_numbers(samples: np.ndarray, scale: Scale) -> np.ndarray:
    """The int64 whose floats are nearest to these samples, or 0."""
    with np.errstate(all="ignore"):
        whole = samples.astype(np.float64) - scale.offset
        whole = np.rint(whole * scale.slope if scale.formula == Formula.QUOTIENT else whole / scale.slope)
        return np.where(np.abs(whole) < _LARGEST_WHOLE, whole, 0).astype(np.int64)


def mask_of(tile: np.ndarray, fills: tuple[int, ...]) -> np.ndarray:
    """For each sample, the number of its fill value from 1 up, or 0."""
    mask = np.zeros(tile.shape, np.uint8)
    for number, fill in enumerate(fills, 1):
        mask[tile.view(f"u{tile.itemsize}") == fill] = number
    return mask


def float_width(dtype: np.dtype, scale: Scale) -> int:
    """What `difference` takes."""
    return dtype.itemsize if dtype.kind == "f" and dtype.itemsize > 2 and not scale.formula else 0
