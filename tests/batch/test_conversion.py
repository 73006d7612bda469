from pathlib import Path

import numpy as np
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


def test_a_picture_is_picked_by_its_name_or_its_number(cli):
    np.savez("a.npz", first=np.zeros((64, 64), np.uint8), second=(second := np.ones((48, 80), np.uint8)))
    assert cli("compress a.npz --level turbo --chunks 64,64").status == 0
    for index in (pixfold.info("a.npz.pxf", pictures=True).pictures[1].name, 1):
        assert cli("decompress a.npz.pxf --to npy -f --index", index).status == 0
        assert np.array_equal(np.load("a.npy"), second)
    assert cli("decompress a.npz.pxf --to npy -f --index third").status == 1
