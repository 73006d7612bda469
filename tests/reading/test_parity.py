"""Files with parity are read by range while they are sound, and mended once they are not."""

import io
import warnings
from pathlib import Path

import fsspec
import numpy as np
import pytest

import pixfold
from pixfold.container.header import read_header
from tests.reading.originals import ct

NOISE = np.random.default_rng(0).integers(0, 256, (16, 100, 100), np.uint8)


def flipped(blob, place, bit=0):
    return blob[:place] + bytes([blob[place] ^ 1 << bit]) + blob[place + 1 :]


def test_a_sound_file_is_not_fetched_whole():
    class Counting(io.BytesIO):
        count = 0

        def read(self, size):
            self.count += size
            return super().read(size)

    file = Counting(pixfold.encode(NOISE, codec="plain", chunks=(1, 100, 100), parity=1))
    assert np.array_equal(pixfold.open(file)[9], NOISE[9]) and file.count < 16_000


@pytest.mark.parametrize("chunks", [(1, 20, 100), (4, 20, 100)])
def test_a_flipped_bit_anywhere_is_mended(chunks):
    blob = pixfold.encode(array := NOISE[:4, :20], codec="plain", chunks=chunks, parity=1)
    for place in [*range(80), *range(80, len(blob), 397), *range(8060, 8130, 2)]:
        with warnings.catch_warnings(action="ignore", category=pixfold.DamageWarning):
            assert np.array_equal(pixfold.open(flipped(blob, place % len(blob)), threads=1), array), place
    with pytest.warns(pixfold.DamageWarning):
        pixfold.open(flipped(blob, 3000))[...]
    with warnings.catch_warnings(action="error"), pytest.raises(pixfold.DamagedFileError, match="--salvage"):
        pixfold.open(blob[:1000] + bytes(5000) + blob[6000:])[...]


def test_without_parity_a_flipped_label_is_an_error():
    blob = pixfold.encode(NOISE[0], level="turbo")
    label = len(blob) - NOISE[0].size - 8 - 3
    assert blob.endswith(NOISE[0].tobytes()) and label == read_header(blob)[1]
    with pytest.raises(pixfold.DamagedFileError, match="tile 1 of 1 is damaged"):
        pixfold.open(flipped(blob, label))[...]


@pytest.mark.parametrize("place", [0, 4, 40, 150, 1500])
def test_the_file_system_and_info_mend(place, packed, cli):
    path = packed(ct(), parity=1)
    Path(f"{path}.pxf").write_bytes(flipped(Path(f"{path}.pxf").read_bytes(), place))
    system = fsspec.filesystem("pixfold", skip_instance_cache=True)
    with pytest.warns(pixfold.DamageWarning, match=r"a\.pxf: it is damaged, but was mended"):
        assert system.size(path) == len(ct()) and system.cat_file(path) == ct()
    ran = cli("info a.pxf")
    assert b"ACME One" in ran.data
    assert ran.said.count("a.pxf: it is damaged, but was mended") == ran.said.count("\n") <= 1
