"""The benchmark of every path keeps up with the formats and the interfaces."""

import pytest

from benchmarks import paths
from benchmarks.paths_inputs import INPUTS
from pixfold.formats.detect import detect_format
from pixfold.formats.registry import FORMATS


def test_every_format_that_a_library_writes_has_an_input():
    found = {detect_format(make(1).data) for make in INPUTS.values()}
    missing = {name for name, row in FORMATS.items() if not row.camera_raw} - found
    assert missing == {"bytes", "cgbi", "j2k", "nifti", "tar"}  # The last three lie inside other inputs.


@pytest.mark.parametrize(
    ("part", "only", "rows"), [("formats", "BMP", 2), ("interfaces", "command", 3), ("screens", "", 2)]
)
def test_a_part_prints_its_rows_with_the_worst_first(part, only, rows, capsys):
    paths.main([part, "--levels", "instant", "--sizes", "1", "--only", only])
    ratios = [float(line.split("|")[6]) for line in capsys.readouterr().out.splitlines() if "| instant |" in line]
    assert len(ratios) == rows and ratios == sorted(ratios, reverse=True)
