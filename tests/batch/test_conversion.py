from pathlib import Path

import pytest

import pixfold
from pixfold.container.reader import Reader
from tests.formats.makers import pillow
from tests.formats.test_restored import GREY, fax_then_grey, modelled


def test_a_page_that_is_only_kept_stops_a_conversion(cli):
    Path("a.tif.pxf").write_bytes(modelled(fax_then_grey()))
    ran = cli("decompress --to png a.tif.pxf")
    assert ran.status == 1 and "only keeps" in ran.said and not list(Path().glob("*.png"))
    assert cli("decompress --to png --index 1 a.tif.pxf").status == 0


def test_a_jpeg_is_refused_before_it_is_decoded(cli, monkeypatch):
    Path("a.jpg.pxf").write_bytes(blob := modelled(pillow(GREY, "JPEG")))
    monkeypatch.setattr(Reader, "jobs_for", None)
    assert "stores coefficients" in cli("decompress --to png a.jpg.pxf").said
    with pytest.raises(pixfold.UnsupportedInputError, match="stores coefficients"):
        pixfold.decode(blob)
