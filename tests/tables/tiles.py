"""Tiles to decode. `make test-gpu` uses them too, so this needs none of the test extras."""

import numpy as np

from pixfold.container.reader import Reader
from tests.golden.check import FOLDER


def as_tile(array):
    return np.ascontiguousarray(np.moveaxis(np.atleast_3d(array), 2, 0)[None])


def walk(shape, dtype, grain, seed):
    """Planes that have much in common, and wrap round where their dtype ends."""
    rng = np.random.default_rng(seed)
    values = rng.normal(0, grain, shape[2:]).cumsum(0).cumsum(1) + rng.standard_t(2, shape) * grain + 100
    return values.astype(dtype) if dtype[0] == "f" else values.astype(np.int64).astype(dtype)


def only_tile(name):
    reader = Reader((FOLDER / name).read_bytes())
    (entry,), (part,) = reader.header.parts, reader.decoded_parts()
    (region,), stream = entry.layout.grid.regions(), reader.stream(reader.tile_count - 1)
    assert stream.codec.family == "tables", name
    return bytes(stream.data), entry.layout.cut(part, region)
