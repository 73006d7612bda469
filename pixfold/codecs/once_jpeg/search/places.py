"""Where to look, if not everywhere."""

import numpy as np

from pixfold.kernels.jit import inline


@inline
def scattered(number: int, length: int) -> int:
    """The places below `length` that steps of the golden ratio visit, which no pattern in a picture follows."""
    return ((number + 1) * 2654435769 & 0xFFFFFFFF) * length >> 32


def thinned(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly spread."""
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]
