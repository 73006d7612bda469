import numpy as np
import pytest

from pixfold.kernels.stirring import fingerprint


@pytest.mark.parametrize("size", [100, (1 << 18) + 45])
def test_a_changed_bit_or_two_shows_wherever_it_is(size):
    data, seen = np.zeros(size, np.uint8), set()
    changes = [[], *([place] for place in (*range(40), *range(size - 50, size))), [0, 32], [0, 64], [7, 39]]
    for places in changes:
        for bit in (1, 128):
            data[:], data[places] = 0, bit
            seen.add(fingerprint(data.data, 0))
    assert len(seen) == 2 * len(changes) - 1 and fingerprint(data.data, 1) not in seen
