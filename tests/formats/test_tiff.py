import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from pixfold.formats.picture import Colour
from pixfold.parts import Coefficients
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene, steps_of
from tests.formats.makers import late_runs_tiff, packed, pillow, tiff


def with_blocks(data, change):
    """The file with its first page's lists of offsets and byte counts changed."""
    file = io.BytesIO(data)
    with tifffile.TiffFile(file, mode="r+b") as opened:
        page = opened.pages[0]
        blocks = change(list(zip(page.dataoffsets, page.databytecounts, strict=True)))
        names = ("TileOffsets", "TileByteCounts") if page.is_tiled else ("StripOffsets", "StripByteCounts")
        for name, values in zip(names, zip(*blocks, strict=True), strict=True):
            page.tags[name].overwrite(values)
    return file.getvalue()


@settings(max_examples=120)
@given(
    dtype=st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i8", "f2", "f4", "f8"]),
    sides=st.tuples(st.integers(1, 3), st.integers(2, 40), st.integers(2, 40)),
    channels=st.sampled_from([None, "contig", "separate"]),
    blocks=st.sampled_from([{}, {"rowsperstrip": 1}, {"rowsperstrip": 7}, {"tile": (16, 32)}]),
    compression=st.sampled_from([None, "zlib", "lzw", "packbits"]),
    predictor=st.booleans(),
    file_options=st.fixed_dictionaries({"byteorder": st.sampled_from("<>"), "bigtiff": st.booleans()}),
)
def test_every_layout_gives_its_samples(dtype, sides, channels, blocks, compression, predictor, file_options):
    pages, height, width = sides
    shape = {None: (height, width), "contig": (height, width, 3), "separate": (3, height, width)}[channels]
    array = noise(height, (pages,) * (pages > 1) + shape, dtype, None if width % 2 else 3)
    options = {"photometric": "rgb" if channels else "minisblack", "planarconfig": channels, **blocks}
    predictor = predictor and compression in ("zlib", "lzw") and dtype != "i8"
    assert_holds(tiff(array, file_options=file_options, compression=compression, predictor=predictor, **options), array)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "tiff_adobe_deflate"])
@pytest.mark.parametrize("bilevel", [False, True])
def test_libtiff_costs_little_more_than_its_tags(compression, bilevel):
    array = scene()[..., 0] > 100 if bilevel else scene()
    assert assert_holds(pillow(array, "TIFF", compression=compression), array.astype(np.uint8)).cost < 220


@pytest.mark.parametrize("compression", ["lzw", "packbits", "zlib"])
def test_tifffile_costs_little_more_than_its_tags(compression):
    assert assert_holds(tiff(scene(), compression=compression, rowsperstrip=50), scene()).cost < 300


@pytest.mark.parametrize("bits", [2, 4, 6, 10, 12, 14])
def test_packed_depths_give_one_item_a_sample(bits):
    array = noise(bits, (7, 13), np.uint8 if bits < 8 else np.uint16, 1 << bits)
    stream = b"".join(packed(row, bits, filler="1") for row in array)
    data = with_blocks(tiff(array, metadata=None) + stream, lambda _: [(len(tiff(array, metadata=None)), len(stream))])
    data = data.replace(struct.pack("<HHIH", 258, 3, 1, 8 * array.itemsize), struct.pack("<HHIH", 258, 3, 1, bits))
    assert assert_holds(data, array).pictures[0].maximum == (1 << bits) - 1


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_stacks_keep_the_axes_that_their_metadata_names(kind):
    array = noise(0, (2, 3, 2, 8, 9), np.uint16)
    outcome = assert_holds(tiff(array, file_options={kind: True}, metadata={"axes": "TZCYX"}), array)
    assert outcome.pictures[0].axes == "TZCYX"


def test_an_imagej_stack_with_one_directory_is_found_whole():
    array = noise(0, (6, 8, 9), np.uint16)
    assert_holds(tiff(array, file_options={"imagej": True}, metadata={"axes": "ZYX"}, truncate=True), array)


def test_uncompressed_pages_are_views_of_the_file():
    array = noise(0, (5, 8, 9))
    data = tiff(*array, metadata=None)
    assert np.shares_memory(assert_holds(data, array).parts[0].array, np.frombuffer(data, np.uint8))


def test_like_pages_are_stacked_only_while_they_follow_one_another():
    grey, colour = noise(0, (3, 8, 9)), noise(1, (5, 6, 3))
    assert_holds(tiff(grey[0], colour, grey[1], grey[2], compression="lzw"), grey[0], colour, grey[1:])


def test_levels_in_subdirectories_are_pictures_too():
    array, file = scene(0, 32, 48), io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(array, tile=(16, 16), subifds=1)
        writer.write(array[::2, ::2], tile=(16, 16), subfiletype=1)
    assert_holds(file.getvalue(), array, array[::2, ::2])


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize(
    "change",
    [lambda blocks: blocks[::-1], lambda blocks: [*blocks[:3], blocks[0]], lambda blocks: [(0, 0), *blocks[1:]]],
    ids=["out of order", "shared", "left out"],
)
def test_tiles_may_lie_anywhere(change, compression):
    data = with_blocks(tiff(noise(0, (20, 25)), tile=(16, 16), compression=compression), change)
    assert_holds(data, tifffile.imread(io.BytesIO(data)))


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits"])
def test_a_last_strip_may_be_padded(compression):
    array = noise(0, (12, 9))
    data = tiff(array, rowsperstrip=4, compression=compression, metadata=None)
    assert_holds(data.replace(struct.pack("<HHII", 257, 4, 1, 12), struct.pack("<HHII", 257, 4, 1, 10)), array[:10])


@given(st.lists(st.integers(0, 255), min_size=1, max_size=12))
def test_any_packbits_stream_comes_back(headers):
    packets = [bytes([header]) + bytes(header + 1 if header < 128 else header > 128) for header in [*headers, 0]]
    array = np.frombuffer(imagecodecs.packbits_decode(b"".join(packets)), np.uint8)[None]
    options = {"shape": array.shape, "dtype": np.uint8, "compression": "packbits"}
    assert_holds(tiff(iter([b"".join(packets) + b"spare"]), **options), array)


def test_a_palette_keeps_all_sixteen_bits():
    indices, table = noise(0, (8, 9)), noise(1, (3, 256), np.uint16)
    (picture,) = assert_holds(tiff(indices, colormap=table, file_options={"byteorder": ">"}), indices).pictures
    assert picture.colour == Colour.PALETTE
    assert np.array_equal(picture.palettes[0], table.T)


@pytest.mark.parametrize(
    "write",
    [lambda: pillow(scene(), "TIFF", compression="jpeg"), lambda: tiff(scene(), compression="jpeg", tile=(64, 64))],
    ids=["strips with shared tables", "tiles"],
)
def test_jpeg_streams_become_coefficients(write):
    outcome = round_trip(write())
    assert outcome.notes == []
    assert {type(part) for part in outcome.parts} == {Coefficients}


def test_a_page_that_is_not_modelled_leaves_the_others_alone():
    array, file = noise(0, (8, 9)), io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(array, compression="zstd")
        writer.write(array)
    outcome = round_trip(file.getvalue())
    assert outcome.notes == ["Zstandard compression is not modelled"]
    assert np.array_equal(outcome.pictures[0].array, array)


def test_a_damaged_file_is_kept_without_a_word_from_tifffile(caplog, recwarn):
    assert_kept(tiff(noise(0, (30, 30)))[:500], "ends before its samples")
    assert_kept(b"II*\0\xff\xff\0\0", "picture")
    assert not caplog.records and not recwarn.list


def test_directories_in_a_circle_are_read_once():
    array = noise(0, (8, 9))
    data = bytearray(tiff(array))
    (tags,) = struct.unpack_from("<H", data, 8)
    struct.pack_into("<I", data, 10 + 12 * tags, 8)
    assert_holds(bytes(data), array)


@pytest.mark.parametrize("compression", [None, "lzw", "packbits", "zlib"])
@pytest.mark.parametrize("blocks", [{"rowsperstrip": 40}, {"rowsperstrip": 7}, {"tile": (16, 16)}])
def test_lengths_that_a_writer_left_at_zero_are_found(compression, blocks):
    first, second = noise(0, (20, 30), below=9), noise(1, (5, 6))
    data = with_blocks(tiff(first, second, compression=compression, **blocks), lambda old: [(at, 0) for at, _ in old])
    assert_holds(data, first, second)


@pytest.mark.parametrize("shortest", [2, 3])
def test_literals_that_take_a_runs_first_byte_are_predicted(shortest):
    array = noise(0, (60, 70), below=3)
    outcome = assert_holds(late_runs_tiff(array, shortest), array)
    (step,) = (step for step in steps_of(outcome.recipe) if hasattr(step, "pairs"))
    assert (step.ID, step.exceptions) == (38, ())
