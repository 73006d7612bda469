"""A picture's number, name and samples are the file's own, whichever release compressed it."""

import io
import sys
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import pixfold
from fuzz.forge import open_file
from pixfold.container.reader import Reader
from pixfold.errors import DamagedFileError, LimitError, OptionError, UnsupportedInputError
from pixfold.formats import listing
from pixfold.formats.entries import choose
from pixfold.formats.picture import Kept
from pixfold.formats.steps import scattered
from pixfold.formats.steps.catalogue import Catalogue, Item, Pages
from pixfold.limits import Limits
from pixfold.parts import Coefficients
from tests.formats import tricky
from tests.formats.archive_makers import tarred, zipped
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.code_makers import fax_of, tiff_of
from tests.formats.makers import dicom, npy, packed, pages_tiff, pillow, tiff
from tests.formats.misread_makers import camera_raw, ome_without_a_plane, predicted_pdf, sparse_tiff
from tests.formats.tricky import CASES, JPEG, KEPT, PAGES, SENSOR, SIGNED
from tests.formats.volume_makers import hdf5_of, sparse_hdf5

pytestmark = pytest.mark.filterwarnings("ignore:.*larger than the given")  # pydicom, on extra frames.
EARLIER = Path(__file__).parent / "written_by_0.2.0"


def assert_gives(blob, expected):
    pictures = pixfold.decode_pictures(blob)
    kinds = [
        KEPT if isinstance(one, Kept) else JPEG if isinstance(one, Coefficients) else one.shape for one in pictures
    ]
    assert kinds == [one if isinstance(one, str) else one.shape for one in expected]
    for index, truth in enumerate(expected):
        if isinstance(truth, str):
            with pytest.raises(UnsupportedInputError, match="is only kept" if truth is KEPT else "coefficients"):
                pixfold.decode(blob, index=index)
            continue
        for found in pixfold.decode(blob, index=index), pictures[index].array, pixfold.open(blob, index)[...]:
            assert found.dtype == truth.dtype and np.array_equal(found, truth)
        assert np.array_equal(pixfold.decode(blob, index=index, region=np.s_[..., 1:]), truth[..., 1:])


def names(data):
    return [entry.name for entry in round_trip(data).entries]


def listed(blob):
    reader = Reader(blob)
    recipe = reader.recipe([entry.layout.placeholder() for entry in reader.header.parts])
    return listing.entries_of_recipe(recipe, pixfold.info(blob).format, reader.header.size)


@pytest.mark.parametrize("name", CASES)
def test_pictures_are_those_of_the_format_s_own_reader(name):
    data, judge = CASES[name]
    modelled = open_file(data, codec="plain").sealed()
    assert len(listed(modelled)) == len(judge(data))
    for blob in modelled, pixfold.compress(data, codec="plain"):
        assert pixfold.decompress(blob) == data
        assert_gives(blob, judge(data))


@pytest.mark.parametrize("name", CASES)
def test_so_are_those_of_a_file_that_release_2_wrote(name):
    blob = (EARLIER / f"{name}.pxf").read_bytes()
    assert_gives(blob, CASES[name][1](pixfold.decompress(blob)))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pyramid", ["level 0", "level 1", "level 2"]),
        ("kept-first-page", ["", ""]),
        ("fits-order", ["SCI", "COMPRESSED_IMAGE", "ERR"]),
        ("hdf5-order", ["a/axis", "b", "c", "d"]),
        ("gzipped-volume", [""]),
    ],
)
def test_headers_list_a_sound_file_of_release_2_without_decoding(name, expected, large, monkeypatch):
    if large:
        monkeypatch.setattr(listing, "IN_MEMORY_BYTES", 0)
    assert [entry.name for entry in listed((EARLIER / f"{name}.pxf").read_bytes())] == expected


def test_each_picture_needs_only_its_own_parts():
    outcome = round_trip(zipped({"a.npy": npy(PAGES), "b.tif": CASES["stack-in-two-codes"][0]}))
    assert [entry.parts for entry in outcome.entries] == [tuple(outcome.parts[:1]), tuple(outcome.parts[1:])]
    assert [entry.picture().is_part for entry in outcome.entries] == [True, False]


def test_hdf5_needs_h5py_only_where_there_is_no_catalogue(monkeypatch):
    data = CASES["hdf5-order"][0]
    modelled, plain = open_file(data, codec="plain").sealed(), pixfold.compress(data, limits=Limits(max_samples=0))
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert np.array_equal(pixfold.decode(modelled, index="/c"), PAGES)
    for blob in plain, (EARLIER / "hdf5-order.pxf").read_bytes():
        with pytest.raises(UnsupportedInputError, match="needs h5py"):
            pixfold.decode(blob, index=0)


def test_small_and_virtual_data_sets_have_their_places():
    def fill(file):
        layout = h5py.VirtualLayout((9, 9), "u1")
        layout[...] = h5py.VirtualSource("elsewhere.h5", "a", (9, 9))
        file.create_virtual_dataset("a", layout)
        file["b"] = PAGES
        file.update({f"c{number:02}": PAGES[0] for number in range(40)})

    outcome = round_trip(hdf5_of(fill))
    assert [isinstance(entry.held, Kept) for entry in outcome.entries] == [True, False, *[True] * 40]
    assert (outcome.notes, choose(outcome.entries, None)) == ([], 0)


@pytest.mark.parametrize("fill", [0, 7])
def test_absent_chunks_take_no_room(fill, monkeypatch):
    data = sparse_hdf5((2000, 200, 210), (1, 128, 128), [(np.s_[1999, 100:], 5)], fillvalue=fill)
    assert [part.array.shape for part in round_trip(data).parts] == [(4, 128, 128)]
    with pytest.raises(LimitError, match="max_samples"):
        pixfold.decode(pixfold.compress(data, codec="plain"), limits=Limits(max_samples=1 << 20))
    monkeypatch.setattr(scattered, "LEAST_ABSENT_BYTES", 0)
    data = sparse_hdf5((9, 20, 21), (2, 16, 16), [(np.s_[8, 10:], 5), (np.s_[0, 0, :3], [1, 2, 3])], fillvalue=fill)
    assert_holds(data, *tricky.by_h5py("a")(data))


@pytest.mark.parametrize(
    ("shape", "options"),
    [((40, 50), {}), ((40, 50, 3), {}), ((2, 3, 40, 20), {"photometric": "rgb", "planarconfig": "separate"})],
)
def test_nor_do_absent_tiles(shape, options, monkeypatch):
    monkeypatch.setattr(scattered, "LEAST_ABSENT_BYTES", 0)
    tile = noise(0, (16, 16, 3)[: 2 + (len(shape) == 3)], "u2")
    tiles = (tile + n if n in (0, 11) else None for n in range(36 if options else 12))
    data = tiff(
        tiles, shape=shape, dtype="u2", tile=(16, 16), extratags=[(42113, "s", 0, "9")], **options | tricky.ZLIB
    )
    assert [part.array.size for part in assert_holds(data, *tricky.tiff_series(data)).parts] == [2 * tile.size]


LONG = "földer/" + "x" * 120 + ".npy"
MEMBERS = {
    LONG: npy(PAGES),
    "notes.txt": b"text " * 99,
    "b.tif": tiff(PAGES[0], PAGES[1].T),
    "c.h5": hdf5_of(tricky.data_sets),
}


@pytest.mark.parametrize(
    "data", [zipped(MEMBERS), tarred(MEMBERS, tarfile.GNU_FORMAT), tarred(MEMBERS, tarfile.PAX_FORMAT)], ids="abc"
)
def test_members_give_their_names(data):
    assert names(data) == [LONG, "b.tif", "b.tif/1", "c.h5/a/axis", "c.h5/b", "c.h5/c", "c.h5/d"]
    assert names(zipped({"inner": data}))[:2] == [f"inner/{LONG}", "inner/b.tif"]


def test_an_archive_s_main_picture_is_that_of_its_first_member():
    raw = CASES["cr2-order"][0]
    for members, name in (
        ({"a.cr2": raw, "b.npy": npy(PAGES)}, "a.cr2/sensor"),
        ({"b.npy": npy(PAGES), "a": raw}, "b.npy"),
    ):
        entries = round_trip(zipped(members)).entries
        assert entries[choose(entries, None)].name == name


def test_members_that_cannot_be_read_have_their_places():
    webp, png = pillow(scene(0, 20, 24), "WEBP"), pillow(PAGES[0], "PNG")
    members = {"a": webp, "b.png": png[:60], "c.txt": b"text", "d.png": png}
    for data, kept in [
        (zipped(members), [True, True, False]),
        (tarred(members)[:-1500], [True, True, True]),
        (zipped({"b.png": png, "c.txt": b"text"}, zipfile.ZIP_BZIP2), [True]),
    ]:
        assert [isinstance(entry.held, Kept) for entry in round_trip(data).entries] == kept


def test_tiff_and_fits_give_their_names():
    named, small = {"extratags": [(285, "s", 0, "front")]}, {"subfiletype": 1}
    pages = (PAGES[0], named), (PAGES[0, :4], small), (PAGES[1].T, {}), (PAGES[1, :5], small), (PAGES[1, :3], small)
    assert names(pages_tiff(*pages)) == ["front", "front/level 1", "2/level 0", "2/level 1", "2/level 2"]
    assert names(tiff(PAGES[0], PAGES[1], file_options={"ome": True})) == ["Image0", "Image1"]
    units = [fits.ImageHDU(SIGNED, name=name, ver=version) for name, version in (("SCI", 1), ("ERR", 1), ("SCI", 2))]
    assert names(tricky.fits_of(*units)) == ["SCI,1", "ERR", "SCI,2"]


def test_thumbnails_do_not_break_a_stack():
    pages = [item for page in PAGES for item in ((page, {}), (page[:4, :5], {"subfiletype": 1}))]
    assert_holds(pages_tiff(*pages), PAGES, PAGES[:, :4, :5])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("a", "pictures 0, 1 are all named 'a'"),
        ("", "no picture named ''"),
        ("b", "its names are 'a', 'a'"),
        (2, "index 2"),
        (0.5, "index 0.5"),
    ],
)
def test_a_wrong_index_is_named(index, message):
    twice = tarred({"a": npy(PAGES)})[:-1024] + tarred({"a": npy(PAGES)})
    with pytest.raises(OptionError, match=message):
        choose(round_trip(twice).entries, index)


def test_a_camera_raw_gives_its_sensor_or_says_why_not():
    assert np.array_equal(pixfold.decode(pixfold.compress(CASES["cr2-order"][0], codec="plain")), SENSOR)
    thumbnail = {256: 20, 257: 16, 258: 8, 262: 1, 254: 1}, PAGES[0].tobytes()
    nef = tiff_of(thumbnail, ({256: 28, 257: 12, 258: 14, 262: 32803, 259: 34713}, bytes(500)))
    for data in nef, b"FUJIFILMCCD-RAW " + pillow(scene(0, 48, 64), "JPEG"):
        with pytest.raises(UnsupportedInputError, match=r"\('sensor'\) is only kept"):
            pixfold.decode(pixfold.compress(data, codec="plain"))


@pytest.mark.parametrize(
    ("maker", "model", "bits", "known"),
    [("NIKON", "D200", 12, True), ("NIKON", "D850", 14, False), ("OLYMPUS", "E-300", 12, False)],
)
def test_packed_sensor_bits_are_given_only_where_libraw_agrees(maker, model, bits, known):
    sensor = SENSOR >> 14 - bits
    data = camera_raw(maker, model, sensor.shape, bits, [packed(sensor, bits)])
    assert np.array_equal(*tricky.libraw(data), sensor) == known
    assert [picture.array.tolist() for picture in round_trip(data).pictures] == [sensor.tolist()] * known


def test_a_dng_with_its_rows_out_of_order_is_kept():
    assert_kept(tiff(SENSOR, photometric="cfa", extratags=[(50975, "H", 1, 2)]), "interleaved rows")


@pytest.mark.parametrize(
    ("dtype", "text", "value"),  # As GDAL 3 reads them.
    [
        *[
            ("f4", "-3.40282e+38", -3.40282e38),
            ("f4", "-1.79e308", -np.inf),
            ("f4", "1.#QNAN", np.nan),
            ("f4", "0,5", 0.5),
        ],
        *[("u1", "300", 255), ("u1", "2.6", 3), ("u1", "nan", 0), ("u1", "abc", 0), ("i2", "-3.4e38", -32768)],
        *[("u8", "18446744073709551615", 2**64 - 1), ("c8", "5", 5), ("f8", "-1.#INF", -np.inf)],
    ],
)
def test_every_spelling_of_a_nodata_value(dtype, text, value):
    (picture,) = round_trip(sparse_tiff(np.ones((16, 32), dtype), text)).pictures
    assert np.array_equal(picture.array[0, 15:17], np.array([1, value], dtype), equal_nan=True)


def test_an_ome_plane_that_is_lost_is_not_made_up():
    assert_holds(data := ome_without_a_plane(PAGES, missing=0), *tricky.tiff_series(data))
    with pytest.raises(UnsupportedInputError, match="lacks"):
        round_trip(ome_without_a_plane(PAGES, pages=2)).entries[0].picture()


def test_full_colour_samples_that_claim_to_be_subsampled_are_kept():
    assert_kept(dicom(noise(0, (1, 4, 6, 3)), PhotometricInterpretation="YBR_FULL_422"), "more samples than 4:2:2")


@pytest.mark.parametrize("predictor", [2, 12])
@pytest.mark.parametrize(("columns", "colours"), [(48, 1), (24, 1), (32, 3), (12, 4)])
def test_a_pdf_predictor_s_rows_need_not_be_the_image_s(columns, colours, predictor):
    data = predicted_pdf(scene(0, 14, 16), columns, colours, predictor)
    assert_holds(data, *tricky.by_pikepdf(data))


WHITE, BLACK = ["00110101", "000111", "0111", "1000", "1011"], ["0000110111", "010", "11", "10", "011"]
MODES = {0: "1", 1: "011", -1: "010", 2: "000011", -2: "000010", "pass": "0001"}


@settings(max_examples=150)
@given(st.lists(st.integers(0, 3), min_size=2, max_size=8), st.lists(st.sampled_from([0, 0, 0, *MODES]), max_size=8))
def test_any_row_after_empty_runs_is_libtiff_s(runs, modes):
    pairs = "".join("001" + WHITE[white] + BLACK[black] for white, black in zip(runs[::2], runs[1::2], strict=False))
    data = fax_of(pairs + "1" + "".join(map(MODES.get, modes)) + "1" * 40, (3, 30), 4)
    pictures = round_trip(data).pictures
    assert pictures or any(modes)
    assert not pictures or np.array_equal(pictures[0].array, Image.open(io.BytesIO(data)))


def test_a_catalogue_hands_out_each_picture_once():
    source = round_trip(npy(PAGES)).recipe
    for runs in (Pages(), Pages(-1)), (Pages(0, 0, 3), Pages(-1, 2, 2)), (Pages(0, 2, 3),), (Pages(1),):
        with pytest.raises(DamagedFileError):
            Catalogue(source, (Item(b"", runs),)).entries()


def test_a_reason_from_a_stranger_s_file_cannot_steer_a_terminal():
    (entry,) = Catalogue(round_trip(npy(PAGES)).recipe, (Item(b"\x1b[2J", (), b"a\x1b[2J\nb"),)).entries()
    assert str(entry.held.error).isprintable()
