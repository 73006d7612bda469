"""Integer casts for kernels, where numba treats the result as any other `int`.

`int64` keeps a constant argument from getting a compiled copy of its own, and the unsigned ones spare an index the
test for being negative.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

int64 = cast(Callable[[Any], int], np.int64)
uint32 = cast(Callable[[Any], int], np.uint32)
uint64 = cast(Callable[[Any], int], np.uint64)
