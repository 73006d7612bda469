from PIL import Image

import pixfold
from benchmarks.papers import __main__ as command
from benchmarks.papers import rows


def test_the_page_is_what_the_stored_rows_give():
    assert command.PAGE.read_text(encoding="utf-8") == command.page()


def test_rows_are_real_files_and_survive_storing(tmp_path, monkeypatch, picture):
    Image.fromarray(picture(40, 50)).save(tmp_path / "slopes.png")
    monkeypatch.setattr(rows, "RESULTS", tmp_path / "results")
    (row,) = rows.measure_images(tmp_path, "a, b", "block-mixture")
    assert row.bpp == 8 * len(pixfold.encode(picture(40, 50), codec="block-mixture")) / 2000
    rows.save("block-mixture", [row])
    assert rows.load("block-mixture") == [row]
