"""A picture is decoded alone, and checked, through each interface."""

import io
import json
import zipfile

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import pixfold
import pixfold.plugins.imageio
from fuzz.forge import open_array, open_file
from fuzz.seeds import picture, saved
from pixfold.bench.costs import picture_part
from pixfold.container.pictures import Pictures
from pixfold.container.reader import Reader
from pixfold.formats.entries import choose
from tests.formats.makers import tiff
from tests.formats.specimens import specimens
from tests.formats.test_restored import GREY, fax_then_grey

PAGES = {f"scans/{name}.png": picture(40, 50, seed=seed) for seed, name in enumerate("abc")}


def archive(folder, pages=PAGES):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as members:
        for name, page in pages.items():
            members.writestr(name, saved(page, "PNG", compress_level=1))
    (folder / "a.pxf").write_bytes(open_file(file.getvalue(), codec="plain").sealed())
    return folder / "a.pxf"


def test_a_picture_is_found_by_name_and_decoded_alone_without_a_restore(tmp_path, decoded, monkeypatch, cli):
    path = archive(tmp_path)
    monkeypatch.setattr(Reader, "join", None)
    reads = [
        lambda index: pixfold.decode(path, index=index),
        lambda index: pixfold.decode(path, index=index, region=...),
        lambda index: pixfold.open(path, index)[...],
        lambda index: iio.imread(path, index=index),
    ]
    for read in reads:
        for index in "scans/b.png", 1, -2:
            decoded.clear()
            assert np.array_equal(read(index), PAGES["scans/b.png"]) and [part for part, _ in decoded] == [1]
        with pytest.raises(pixfold.OptionError, match=r"a\.pxf: .*no picture named 'd'.*scans/a\.png"):
            read("d")
    decoded.clear()
    assert [listed.name for listed in pixfold.info(path, pictures=True).pictures] == list(PAGES)
    assert [listed["name"] for listed in json.loads(cli("info --json a.pxf").data)["files"][0]["pictures"]] == [*PAGES]
    assert b"picture 2   'scans/c.png': 40 x 50 x 3" in cli("info a.pxf").data and decoded == []


def test_the_command_takes_a_name_or_a_number(tmp_path, cli):
    archive(tmp_path)
    for index in "scans/c.png", "2", "-1":
        ran = cli(f"decompress a.pxf -c --to npy --index={index}")
        assert np.array_equal(np.load(io.BytesIO(ran.data)), PAGES["scans/c.png"])


def test_a_computed_picture_is_decoded_alone_too(tmp_path, decoded):
    pages = {name: Image.fromarray(page).quantize(64) for name, page in PAGES.items()}
    path = archive(tmp_path, pages)
    decoded.clear()
    assert np.array_equal(pixfold.decode(path, index=2), pages["scans/c.png"]) and [part for part, _ in decoded] == [2]


def test_a_kept_picture_is_listed_and_raises(packed, cli):
    path = packed(fax_then_grey()) + ".pxf"
    first, second = pixfold.info(path, pictures=True).pictures
    assert first.kept and not second.kept and isinstance(pixfold.decode_pictures(path)[0], pixfold.Kept)
    assert b"picture 0   only kept" in cli("info a.pxf").data
    for read in pixfold.decode, pixfold.open, iio.imread:
        with pytest.raises(pixfold.UnsupportedInputError, match="picture 0 is only kept"):
            read(path)


def test_iterating_decodes_and_lists_each_picture_once(tmp_path, decoded, monkeypatch):
    path, recipes, recipe = archive(tmp_path), [], Reader.recipe
    monkeypatch.setattr(Reader, "recipe", lambda self, parts: recipes.append(1) or recipe(self, parts))
    decoded.clear()
    assert np.array_equal(list(iio.imiter(path)), list(PAGES.values())) and (len(decoded), len(recipes)) == (3, 1)


@pytest.mark.parametrize("first_version", [False, True])
@pytest.mark.parametrize("kind", ["array", "tiles", "file"])
def test_a_whole_read_notices_a_stream_that_was_altered_before_its_crc(first_version, kind, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (20, 30), np.uint8)
    options = {"codec": "plain"} | ({"chunks": (10, 30)} if kind == "tiles" else {})
    file = open_file(tiff(noise), **options) if kind == "file" else open_array(noise, **options)
    (path := tmp_path / "a.pxf").write_bytes(file.sealed(first_version))
    reads = [pixfold.decode, iio.imread, lambda path: pixfold.open(path)[::3]]
    reads.append(lambda path: pixfold.decode(path, region=...))
    assert all(np.array_equal(read(path)[0], noise[0]) for read in reads)
    altered = file.streams[-1]._replace(data=bytes(len(file.streams[-1].data)))
    path.write_bytes(file._replace(streams=(*file.streams[:-1], altered)).sealed(first_version))
    for read in reads:
        with pytest.raises(pixfold.DamagedFileError, match=r"hash|SHA-256|does not decode to what was written"):
            read(path)


def test_an_old_file_is_held_against_its_hash_only_once(monkeypatch):
    page, joins, join = picture(40, 50), [], Reader.join
    lazy = pixfold.open(open_file(tiff(page), codec="plain").sealed(first_version=True), cache_bytes=0)
    monkeypatch.setattr(Reader, "join", lambda self, recipe: joins.append(1) or join(self, recipe))
    assert np.array_equal(list(lazy), page) and joins == [1]


def test_the_header_names_the_main_picture_only_where_the_recipe_would_give_the_same(monkeypatch):
    named = 0
    monkeypatch.setattr("pixfold.container.writer.MAX_GROWTH", 1 << 20)  # Tiny files would be kept as plain bytes.
    for data in specimens().values():
        blob = pixfold.compress(data, codec="plain", verify=False)
        if Reader(blob).header.picture is not None:
            pictures = Pictures(Reader(blob))
            expected = pictures.all()[choose(pictures.entries, None)].array
            with monkeypatch.context() as patch:
                patch.setattr(Reader, "recipe", None)
                found = pixfold.decode(blob)
            assert (found.dtype, found.shape, found.tobytes()) == (expected.dtype, expected.shape, expected.tobytes())
            named += 1
    assert named >= 10


def test_a_map_of_the_bits_is_never_of_another_page():
    with pytest.raises(pixfold.UnsupportedInputError, match="picture 0 is only kept"):
        picture_part(fax_then_grey(), None)
    assert np.array_equal(picture_part(fax_then_grey(), 1).array, GREY)
