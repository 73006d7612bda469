import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pixfold
from benchmarks.archive.trees import listing
from fuzz.forge import open_file
from fuzz.seeds import picture, saved
from pixfold.container import layouts, tiling
from pixfold.container.header import PLAIN, Content, Header, PartEntry
from pixfold.container.reader import Reader
from tests.formats.makers import tiff

PICTURE = picture(64, 64)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """Four tiles of 16 rows."""
    monkeypatch.setattr(tiling, "_rectangle", lambda rows, columns, area: (rows // 4, columns))


def spoiled(blob, tile):
    start = blob.rindex(bytes(Reader(blob).stream(tile - 1).data))
    return blob[:start] + bytes([blob[start] ^ 1]) + blob[start + 1 :]


def write_spoiled(name, original, tile):
    Path(name).write_bytes(spoiled(open_file(original, codec="plain").sealed(), tile))


@pytest.mark.parametrize(
    ("suffix", "options"),
    [("ppm", {}), ("png", {}), ("tiff", {"compression": "tiff_lzw"}), ("tiff", {"compression": "tiff_adobe_deflate"})],
)
def test_the_other_tiles_come_back_under_another_name(cli, suffix, options):
    write_spoiled(name := f"a.{suffix}.pxf", saved(PICTURE, suffix.upper(), **options), tile=3)
    assert cli("verify", name) == (1, b"", f"pixfold: {name}: tile 3 of 5 is damaged\n")
    assert cli("decompress", name).status == 1 and listing(Path()) == {name}
    ran = cli("decompress --salvage --rm", name)
    (salvaged,) = listing(Path()) - {name}
    assert ran.status == 1 and "1 of 5 tiles lost" in ran.said and salvaged.startswith("a.salvaged.")
    expected = PICTURE.copy()
    expected[16:32] = 0
    assert np.array_equal(Image.open(salvaged), expected) and Path(name).exists()


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"progressive": True}])
@pytest.mark.parametrize("tile", [3, 5])
def test_a_jpeg_keeps_its_other_blocks(cli, options, tile):
    original = saved(PICTURE[..., 0], "JPEG", **options)
    write_spoiled("a.jpg.pxf", original, tile)
    assert cli("decompress --salvage a.jpg.pxf").status == 1
    (salvaged,) = listing(Path()) - {"a.jpg.pxf"}
    kept = np.r_[: 16 * (tile - 2), 16 * (tile - 1) : 64]
    assert np.array_equal(np.asarray(Image.open(salvaged))[kept], np.asarray(Image.open(io.BytesIO(original)))[kept])


def test_without_the_recipe_the_samples_still_come_back(cli):
    write_spoiled("a.png.pxf", saved(PICTURE, "PNG"), tile=1)
    assert cli("decompress --salvage a.png.pxf").status == 1
    assert np.array_equal(np.load("a.salvaged.npy"), PICTURE)


def test_a_file_cut_short_gives_its_first_tiles(cli):
    Path("a.npy.pxf").write_bytes(pixfold.encode(PICTURE, codec="plain")[:-100])
    assert cli("decompress --salvage a.npy.pxf").status == 1
    salvaged = np.load("a.salvaged.npy")
    assert np.array_equal(salvaged[:48], PICTURE[:48]) and not salvaged[48:].any()


def test_an_intact_file_is_simply_restored_and_a_hopeless_one_writes_nothing(cli):
    Path("good.pxf").write_bytes(blob := pixfold.compress(bytes(1000)))
    Path("bad.pxf").write_bytes(spoiled(blob, 1))
    ran = cli("decompress --salvage .")
    assert ran.status == 1 and "no tile is left" in ran.said and listing(Path()) == {"good", "good.pxf", "bad.pxf"}


def test_a_header_that_names_billions_of_tiles_is_refused_at_once(cli):
    layout = layouts.SampleLayout(layouts.TileGrid((1 << 36,), (1,)), np.dtype("u1"), "X")
    Path("a.pxf").write_bytes(Header(Content.ARRAY, bytes(8), (PartEntry(layout, PLAIN),)).write() + bytes(50))
    assert "far more than the file can hold" in cli("decompress --salvage a.pxf").said


@pytest.mark.parametrize("file_format", ["PNG", "BMP", "TIFF", "PPM"])
def test_a_region_of_an_image_file_needs_only_its_own_tiles(file_format):
    blob = spoiled(open_file(saved(PICTURE, file_format), codec="plain").sealed(), 3)
    assert np.array_equal(pixfold.decode(blob, region=np.s_[35:60:2, 5]), PICTURE[35:60:2, 5])
    with pytest.raises(pixfold.DamagedFileError, match="tile 3 of 5"):
        pixfold.decode(blob, region=np.s_[10:20])


@pytest.mark.parametrize(
    ("pages", "tile", "loss"),
    [
        ([PICTURE], 2, "all its samples lost (1 of 2 tiles lost)"),
        ([PICTURE, PICTURE[:16]], 2, "80% of its samples lost, its largest picture wholly (1 of 3 tiles lost)"),
        ([PICTURE, PICTURE[:16]], 3, "20% of its samples lost (1 of 3 tiles lost)"),
    ],
)
def test_the_loss_is_given_in_samples(cli, monkeypatch, pages, tile, loss):
    monkeypatch.setattr(tiling, "_rectangle", lambda rows, columns, area: (rows, columns))
    write_spoiled("a.tif.pxf", tiff(*pages), tile)
    assert f"with {loss}" in cli("decompress --salvage a.tif.pxf").said


def test_zeroed_tiles_count_as_lost_even_beside_the_original(cli):
    """`fold` decodes the empty stream that zeros would be in the first version."""
    Path("a.pgm").write_bytes(original := saved(PICTURE[..., 0], "PPM"))
    for first_version in False, True:
        blob = open_file(original, codec="fold", level="fast").sealed(first_version)
        start = blob.index(bytes(Reader(blob).stream(2).data)) + 1
        Path("a.pgm.pxf").write_bytes(blob[:start].ljust(len(blob), b"\0"))
        ran = cli("decompress --salvage a.pgm.pxf")
        assert ran.status == 1 and "3 of 5 tiles lost" in ran.said
        Path("a.salvaged.pgm").unlink()
