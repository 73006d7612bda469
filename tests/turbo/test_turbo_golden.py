import numpy as np
import pytest

import pixfold
from pixfold.container.reader import Reader
from tests.golden.check import FOLDER, entries
from tests.turbo.plain_decoder import decode_tile

PARTS = {name: [(part.codec, part.tiles) for part in pixfold.info(FOLDER / name).parts] for name in entries()}
NAMES = [name for name, parts in PARTS.items() if parts == [("turbo", 1)]]


def test_there_are_golden_files():
    assert len(NAMES) >= 30


@pytest.mark.parametrize("name", NAMES)
def test_the_plain_decoder_reads_the_golden_files(name):
    reader = Reader((FOLDER / name).read_bytes())
    (entry,), (part,) = reader.header.parts, reader.decoded_parts()
    (region,), stream = entry.layout.grid.regions(), reader.stream(reader.tile_count - 1)
    tile = entry.layout.cut(part, region)
    assert stream.codec
    plain = decode_tile(bytes(stream.data), tile.shape, tile.dtype, reader.find_model(entry.codec.model_id).weights)
    assert np.array_equal(plain.view(f"u{tile.itemsize}"), tile.view(f"u{tile.itemsize}"))
