import copy

import numpy as np
import pytest

from pixfold.codecs.choice import CodecChoice
from pixfold.codecs.registry import FAMILIES
from pixfold.container.tiling import coefficient_layout
from tests.jpeg.plain_writer import Style, photo, pillow_jpeg, write_jpeg
from tests.turbo_dct.test_turbo_dct_codec import assert_equal, part_of

PICTURE = pillow_jpeg(photo(48, 64), quality=95)


@pytest.mark.parametrize("columns", [slice(0, 4), slice(1, 3)])
def test_a_tile_of_whole_rows_is_no_copy(columns):
    part = part_of(PICTURE)
    tile = coefficient_layout(part).cut(part, (slice(1, 3), columns))
    whole, piece = part.components[1], tile.components[1]
    assert np.array_equal(piece.blocks, whole.blocks[1:3, columns]) and np.array_equal(piece.steps, whole.steps)
    assert piece.blocks.flags.c_contiguous and np.shares_memory(piece.blocks, whole.blocks) == (columns.start == 0)


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if family.takes == "coefficients"])
def test_an_encoder_leaves_its_tile_as_it_was(name):
    for data in PICTURE, write_jpeg(Style(precision=12, height=16, width=16), 0)[0]:
        part = part_of(data)
        before = copy.deepcopy(part)
        CodecChoice("fast", name).for_parts([part])[0].encode(part)
        assert_equal(part, before)
