import errno
import os
import sys

import numpy as np
import pytest

import pixfold
from fuzz.forge import open_array
from pixfold.system import scratch

MIB = 1 << 20


@pytest.fixture
def claims(monkeypatch):
    """The ranges of temporary files that are claimed."""
    ranges, real = [], os.posix_fallocate
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", MIB)
    monkeypatch.setattr(os, "posix_fallocate", lambda file, *span: ranges.append(span) or real(file, *span))
    return ranges


if sys.platform == "linux":

    def test_a_claim_covers_its_view_once_and_little_more(claims):
        array = scratch.scratch_array((6, 5 * MIB + 7), np.uint8, deferred=True)
        views = array[1:4, 100:200], array.T[MIB : 3 * MIB, 2:], array[5:, -1:], array[:0]
        for view in views:
            scratch.claim(view)
            view[...] = 1
        claimed = np.zeros(array.size, np.uint8)
        for start, length in claims:
            claimed[start : start + length] += 1
        assert (claimed >= array.reshape(-1)).all() and claimed.max() == 1 and claimed.sum() <= 16 * MIB

    def test_space_is_claimed_only_as_tiles_decode(claims):
        file = open_array(np.zeros((8, 1024, 1024), np.uint8), codec="plain", chunks=(1, -1, -1))
        streams = (*file.streams[:2], file.streams[2]._replace(data=b"garbage"), *file.streams[3:])
        for read in pixfold.decode, lambda blob, **options: pixfold.open(blob, **options)[...]:
            claims.clear()
            with pytest.raises(pixfold.DamagedFileError, match="tile 3 of 8"):
                read(file._replace(streams=streams).sealed(), threads=1)
            assert claims == [(0, MIB), (MIB, MIB)]

    def test_a_full_disk_is_an_error_that_names_the_folder(claims, monkeypatch):
        def full(*_):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        blob = pixfold.encode(np.zeros((2, 1024, 1024), np.uint8), codec="plain", chunks=(1, -1, -1))
        monkeypatch.setattr(os, "posix_fallocate", full)
        with pytest.raises(pixfold.FileAccessError, match="no space left on device; set TMPDIR"):
            pixfold.decode(blob)
