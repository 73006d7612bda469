"""Tables of 8 or 16 bits. NumPy's `take` would first widen every index to 64."""

import numpy as np

from pixfold.kernels.arrays import Bytes, ReadOnly, Uint16s
from pixfold.kernels.jit import kernel


@kernel
def _look_up(table: ReadOnly[Uint16s], items: Bytes | Uint16s) -> None:
    last = np.uint64(len(table) - 1)
    for place in range(len(items)):
        items[place] = table[min(np.uint64(items[place]), last)]


def looked_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`table[indices]` in the indices' dtype, uint8 or uint16. One beyond the table takes its last item."""
    items = np.array(indices, order="C")
    _look_up(table.astype(np.uint16), items.reshape(-1))
    return items
