import numpy as np

from pixfold.codecs.tables import bank
from pixfold.codecs.tables.gpu_batch import all_slots
from tests.golden.check import entries
from tests.tables import plain_decoder
from tests.tables.tiles import only_tile

BRANCHES = {
    "form": range(2),
    "mode": range(4),
    "references": range(3),
    "back": (1, 2, 8),
    "inherits": range(2),
    "digits": range(2),
    "drawn": range(2),
    "tap": range(62),
    "term": range(8),
    "coarseness": (0, 1, 8),
    "octave": range(16),
    "shape": range(6),
    "raw": (0, 1, 5, 8, 16),
}


def test_the_plain_decoder_reads_the_golden_files_and_they_take_every_branch():
    plain_decoder.seen.clear()
    for name in (name for name in entries() if name.startswith("tables-")):
        stream, tile = only_tile(name)
        assert plain_decoder.decode_tile(stream, tile.shape, tile.dtype).tobytes() == tile.tobytes(), name
    missed = [(kind, one) for kind, wanted in BRANCHES.items() for one in wanted if not plain_decoder.seen[kind, one]]
    assert not missed


def test_every_table_of_the_bank_is_as_specified():
    slots = all_slots().reshape(bank.RAW_SHAPE + 1, bank.SCALES, bank.CENTRES, bank.TOTAL)
    for key in np.ndindex(slots.shape[:3]):
        symbols, ends = plain_decoder.table(*key)
        sizes = np.diff(ends)
        wanted = np.repeat((np.array(symbols) << 24) - (np.array(ends[:-1]) << 12) + sizes, sizes)
        assert sizes.min() > 0 and np.array_equal(slots[key], wanted + (np.arange(2048) << 12)), key
