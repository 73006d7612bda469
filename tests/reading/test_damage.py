"""Damaged files, through every interface. `python -m fuzz.reading` is the long run."""

from fuzz import reading
from fuzz.forge import open_packed
from tests.golden.check import FOLDER


def test_no_read_of_a_damaged_file_is_wrong(tmp_path):
    blobs = {old: reading.write_all(["turbo"], old, None) for old in (False, True)}
    assert min(map(len, blobs.values())) >= 10
    counts = reading.trial(120, tmp_path, blobs)
    assert counts["wrong"] == 0 and min(counts["right"], counts["refused"]) > 300


def test_the_trials_old_files_are_framed_as_the_releases_framed_theirs():
    for name in "container-3-tiles", "container-4-tiles", "container-stored", "container-pixels", "dct-fast-baseline":
        blob = (FOLDER / f"{name}.pxf").read_bytes()
        assert open_packed(blob).sealed(first_version=True) == blob
