import io
import itertools
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import pixfold
from pixfold.formats.picture import Alpha, Colour
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.makers import chunk, pillow, png, png_rows

KINDS = [(0, 1), (0, 2), (0, 4), (0, 8), (0, 16), (2, 8), (2, 16), (3, 1), (3, 2), (3, 4), (3, 8)]
KINDS += [(4, 8), (4, 16), (6, 8), (6, 16)]
GREY = noise(0, (9, 11))
STREAM = zlib.compress(png_rows(GREY, 8))


def animation(frames=5):
    pictures = [scene(1, 24, 30) for _ in range(frames)]
    for number, picture in enumerate(pictures[1:], 1):
        picture[3:9, 4 : 10 + number // 2] = noise(number, (6, 6 + number // 2, 3))
    first, *others = map(Image.fromarray, pictures)
    return pictures, pillow(first, "PNG", save_all=True, append_images=others)


def shown(data):
    with Image.open(io.BytesIO(data)) as image:
        return [np.array(image.convert("RGB")) for frame in range(image.n_frames) if image.seek(frame) is None]


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize(("colour_type", "depth"), KINDS)
def test_every_colour_type_and_depth_gives_its_samples(colour_type, depth, interlaced):
    random = np.random.default_rng([colour_type, depth])
    for seed, (height, width) in enumerate([(1, 1), *random.integers(1, 19, (3, 2)).tolist()]):
        shape = (height, width, *{2: [3], 4: [2], 6: [4]}.get(colour_type, []))
        array = noise(seed, shape, np.uint16 if depth == 16 else np.uint8, 1 << depth)
        stream = zlib.compress(png_rows(array, depth, interlaced, seed, filler=str(seed % 2)))
        palette = [chunk(b"PLTE", random.bytes(3 << depth))] if colour_type == 3 else []
        assert_holds(
            png(height, width, depth, colour_type, *palette, chunk(b"IDAT", stream), interlaced=interlaced), array
        )


@given(st.lists(st.integers(0, len(STREAM)), max_size=6))
def test_chunk_boundaries_are_kept(cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    pieces = [chunk(b"IDAT", STREAM[start:end]) for start, end in itertools.pairwise(edges)]
    assert_holds(png(9, 11, 8, 0, chunk(b"tEXt", b"a\0b"), *pieces, chunk(b"prVt", b"xyz")), GREY)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data + b"a trailer",
        lambda data: data[:-12],
        lambda data: data[:-5],
        lambda data: data[:-16] + b"\0\0\0\0" + data[-12:],
        lambda data: data[:-12] + chunk(b"IEND", b"x"),
        lambda data: data[:-12] + chunk(b"tIME", bytes(7)) + chunk(b"IDAT", b"stray") + data[-12:],
    ],
    ids=["trailer", "no IEND", "cut in IEND", "wrong CRC", "IEND with data", "stray IDAT"],
)
def test_faults_around_the_picture_do_not_stop_it_being_modelled(change):
    assert_holds(change(png(9, 11, 8, 0, chunk(b"IDAT", STREAM))), GREY)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (png(9, 11, 8, 0, chunk(b"IDAT", STREAM))[:80], "no whole image data"),
        (png(9, 11, 3, 0, chunk(b"IDAT", STREAM)), "header is not valid"),
        (png(0, 11, 8, 0, chunk(b"IDAT", STREAM)), "no valid size"),
        (png(1, 1, 8, 0, chunk(b"IDAT", zlib.compress(b"\5\0"))), "unknown filter"),
        (png(1 << 17, 1 << 17, 8, 0, chunk(b"IDAT", STREAM)), "max_expansion"),
    ],
    ids=range(5),
)
def test_what_is_not_understood_is_kept_with_a_reason(data, reason):
    assert_kept(data, reason)


@pytest.mark.parametrize(
    "write",
    [
        lambda array: pillow(array, "PNG"),
        lambda array: pillow(array, "PNG", optimize=True),
        lambda array: pillow(array, "PNG", compress_level=1),
        imagecodecs.png_encode,
    ],
    ids=["Pillow", "Pillow optimised", "Pillow fast", "libpng"],
)
def test_common_writers_cost_under_a_hundred_bytes(write):
    assert assert_holds(write(scene()), scene()).cost < 100


def test_a_palette_picture_is_coded_as_colours_and_equal_entries_stay_apart():
    entries, indices = bytes([10, 20, 30, 200, 0, 0, 10, 20, 30]), noise(0, (9, 11), below=5)
    chunks = chunk(b"PLTE", entries), chunk(b"tRNS", b"\x80"), chunk(b"IDAT", zlib.compress(png_rows(indices, 8)))
    outcome = assert_holds(png(9, 11, 8, 3, *chunks), indices)
    colours = np.array([[10, 20, 30], [200, 0, 0], [10, 20, 31], [0, 0, 0], [0, 0, 1]])
    assert np.array_equal(outcome.parts[0].array, colours[indices])
    assert outcome.pictures[0].palettes[0].tolist() == [[10, 20, 30, 128], [200, 0, 0, 255], [10, 20, 30, 255]]


def test_a_grey_palette_takes_one_channel():
    palette = chunk(b"PLTE", bytes(np.arange(256, dtype=np.uint8)[::-1].repeat(3)))
    outcome = assert_holds(png(9, 11, 8, 3, palette, chunk(b"IDAT", STREAM)), GREY)
    assert np.array_equal(outcome.parts[0].array, 255 - GREY)


def test_a_picture_says_what_its_samples_mean():
    (keyed,) = round_trip(png(9, 11, 8, 0, chunk(b"tRNS", b"\0\7"), chunk(b"IDAT", STREAM))).pictures
    (with_alpha,) = round_trip(pillow(noise(0, (4, 5, 4)), "PNG")).pictures
    assert (keyed.colour, keyed.alpha, keyed.transparent) == (Colour.GREY, Alpha.NONE, (7,))
    assert (with_alpha.colour, with_alpha.alpha, with_alpha.axes) == (Colour.RGB, Alpha.STRAIGHT, "YXC")


def test_frames_of_one_size_make_a_stack():
    frames, data = animation()
    stacks = [frames[0], frames[1][3:9, 4:10], np.stack(frames[2:4])[:, 3:9, 4:11], frames[4][3:9, 4:12]]
    assert assert_holds(data, *stacks).pictures[2].axes == "TYXC"


def test_a_frame_may_span_several_chunks():
    control = chunk(b"fcTL", struct.pack(">III14x", 0, 11, 9))
    pieces = [chunk(b"fdAT", struct.pack(">I", 1 + n) + STREAM[40 * n : 40 * n + 40]) for n in range(4)]
    data = png(9, 11, 8, 0, chunk(b"acTL", bytes(8)), chunk(b"IDAT", STREAM), control, *pieces)
    assert_holds(data, np.stack([GREY, GREY]))


@pytest.mark.parametrize("interlaced", [False, True])
def test_pixels_mode_keeps_samples_and_other_chunks_but_not_the_stream(interlaced):
    array, text = scene(0, 40, 50), chunk(b"tEXt", b"a\0b")
    stream = imagecodecs.deflate_encode(png_rows(array, 8, interlaced), 12)
    data = png(40, 50, 8, 2, text, chunk(b"IDAT", stream), text, interlaced=interlaced) + b"trailer"
    blob = pixfold.compress(data, codec="plain", pixels=True)
    restored = pixfold.decompress(blob)
    assert not pixfold.info(blob).exact
    assert len(blob) < len(pixfold.compress(data, codec="plain"))
    assert restored != data and restored[: 33 + len(text)] == data[: 33 + len(text)]
    assert restored.endswith(text + chunk(b"IEND") + b"trailer")
    assert np.array_equal(shown(restored)[0], array)


def test_pixels_mode_keeps_an_animation_playable():
    frames, data = animation()
    assert np.array_equal(shown(pixfold.decompress(pixfold.compress(data, codec="plain", pixels=True))), frames)


def test_pixels_mode_leaves_a_damaged_file_exact():
    data = pillow(scene(0, 40, 50), "PNG")[:-4] + bytes(4)
    blob = pixfold.compress(data, codec="plain", pixels=True)
    assert pixfold.info(blob).exact and pixfold.decompress(blob) == data
