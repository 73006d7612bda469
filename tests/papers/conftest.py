import numpy as np
import pytest


@pytest.fixture(scope="session")
def picture():
    """Makes a picture with slopes, an edge and noise, from integer arithmetic that is the same everywhere."""

    def make(rows, columns, noise=8):
        y, x = np.mgrid[:rows, :columns]
        hashed = ((y * 7919 + x * 104729 + 1) ** 2 % 1000003) * 48271 % 2147483647
        return ((y + 2 * x) % 160 + 60 * (x > y) + hashed % noise).astype(np.uint8)

    return make
