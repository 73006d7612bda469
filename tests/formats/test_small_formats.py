"""PNM, BMP, NPY, FITS, Y4M and GIF."""

import io

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

from pixfold.formats.detect import SIGNATURE_BYTES, counts_as_image, detect_format
from pixfold.formats.registry import FORMATS
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene
from tests.formats.makers import bmp, fits_unit, npy, packed, pillow, wayward_gif

SIDES = st.tuples(st.integers(1, 20), st.integers(1, 20))
SPACE = st.sampled_from([b" ", b"\n", b"\r\n", b"\t  ", b" # 12 apples\n"])


def samples_up_to(maximum, shape):
    return noise(maximum, shape, np.uint8 if maximum < 256 else np.uint16, maximum + 1)


def big_endian(array):
    return array.astype(array.dtype.newbyteorder(">")).tobytes()


@given(SIDES, st.sampled_from([1, 100, 255, 256, 65535]), st.booleans(), SPACE, st.integers(1, 3))
def test_binary_pnm(sides, maximum, colour, space, count):
    stack = samples_up_to(maximum, (count, *sides, *[3] * colour))
    header = space.join([b"P6" if colour else b"P5", *(b"%d" % n for n in (*sides[::-1], maximum))]) + b"\n"
    assert_holds(b"".join(header + big_endian(array) for array in stack), stack if count > 1 else stack[0])


@given(SIDES, st.sampled_from([9, 255, 65535]), st.booleans(), SPACE, st.sampled_from([b"%d", b"%5d", b"%03d"]))
def test_ascii_pnm(sides, maximum, colour, space, style):
    array = samples_up_to(maximum, (*sides, *[3] * colour))
    header = b"P%d %d %d %d\n" % (2 + colour, *sides[::-1], maximum)
    assert_holds(header + space.join(style % value for value in array.ravel().tolist()) + space, array)


def test_aligned_numbers_cost_nothing_for_their_spaces():
    array = noise(0, (60, 16))
    text = b"".join(b"".join(b"%4d" % value for value in row) + b"\n" for row in array.tolist())
    assert assert_holds(b"P2 16 60 255\n" + text, array).cost < 70


@given(SIDES, st.sampled_from("01"), st.sampled_from([b"", b" "]))
def test_pbm(sides, filler, space):
    array, size = samples_up_to(1, sides), b" %d %d\n" % sides[::-1]
    assert_holds(b"P4" + size + b"".join(packed(row, 1, filler) for row in array), array)
    assert_holds(b"P1" + size + space.join(b"%d" % bit for bit in array.ravel().tolist()), array)


@given(SIDES, st.integers(2, 6), st.sampled_from([255, 4095]))
def test_pam(sides, depth, maximum):
    array = samples_up_to(maximum, (*sides, depth))
    header = b"P7\nHEIGHT %d\nWIDTH %d\n# note\nDEPTH %d\nMAXVAL %d\nENDHDR\n" % (*array.shape, maximum)
    assert_holds(header + big_endian(array), array)


@given(SIDES, st.sampled_from([1, 4, 8, 24]), st.booleans(), st.sampled_from([b"\0", b"\x55"]))
def test_bmp_is_seen_top_down_with_red_first(sides, bits, top_down, filler):
    array = noise(0, (*sides, 3)) if bits == 24 else samples_up_to((1 << bits) - 1, sides)
    rows = [row[:, ::-1].tobytes() if bits == 24 else packed(row, bits) for row in array]
    table = noise(1, 4 << bits).tobytes() if bits < 24 else b""
    data = bmp(rows, sides[1], bits, top_down, table, filler=filler)
    (picture,) = assert_holds(data, array).pictures
    with Image.open(io.BytesIO(data)) as image:
        assert np.array_equal(picture.palettes[0][array] if table else array, image.convert("RGB"))


@pytest.mark.parametrize(
    ("bits", "masks", "fields"),
    [
        (16, (), [(10, 5), (5, 5), (0, 5)]),
        (16, (0xF800, 0x7E0, 0x1F), [(11, 5), (5, 6), (0, 5)]),
        (32, (), [(16, 8), (8, 8), (0, 8)]),
        (32, (0xFF, 0xFF00, 0xFF0000, 0xFF000000), [(0, 8), (8, 8), (16, 8), (24, 8)]),
    ],
)
def test_bmp_bit_fields(bits, masks, fields):
    words = noise(0, (5, 7), f"<u{bits // 8}")
    array = np.stack([words >> shift & (1 << width) - 1 for shift, width in fields], axis=-1).astype(np.uint8)
    assert_holds(bmp([row.tobytes() for row in words], 7, bits, masks=masks), array)


@given(
    arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=4),
    st.sampled_from(["u1", "<i2", ">u2", ">f4", "<c16", "?", "<M8[s]", "<U2", "u1,>f4"]),
    st.sampled_from("CF"),
    st.sampled_from([(1, 0), (2, 0), (3, 0)]),
)
def test_npy_gives_what_numpy_loads(shape, dtype, order, version):
    array = noise(0, shape, dtype, 2 if dtype == "?" else None)
    outcome = round_trip(npy(np.asarray(array, order=order), version))
    found = [(picture.shape, picture.dtype, picture.array.tobytes()) for picture in outcome.pictures]
    assert found == [(array.shape, array.dtype, array.tobytes())]


@given(arrays.array_shapes(max_dims=4), st.sampled_from(["u1", "i2", "i4", "i8", "f4", "f8"]))
def test_fits_images_among_tables(shape, dtype):
    array = noise(0, shape, dtype)
    table = fits_unit(noise(1, (3, 1000)), False, XTENSION="'BINTABLE'")
    assert_holds(fits_unit(array) + table + fits_unit(array[::-1], False), array, array[::-1])


@pytest.mark.parametrize(("stored", "meant"), [("i2", "u2"), ("i4", "u4"), ("i8", "u8"), ("u1", "i1")])
def test_fits_applies_the_offset_that_marks_signedness(stored, meant):
    array, offset = noise(0, (5, 6), meant), int(np.iinfo(meant).min) - int(np.iinfo(stored).min)
    words = (array.astype(object) - offset).astype(stored)
    assert_holds(fits_unit(words, BZERO=offset, BSCALE="1.0"), array)
    assert_holds(fits_unit(words, BZERO=offset, BSCALE="0.5"), words)


@given(
    SIDES,
    st.integers(1, 3),
    st.sampled_from([("", 2, 2), (" C420mpeg2", 2, 2), (" C422p10", 1, 2), (" C444", 1, 1), (" C411", 1, 4)]),
    st.booleans(),
)
def test_y4m_gives_a_stack_for_each_plane(sides, frames, colours, parameters):
    (height, width), (tag, down, across) = sides, colours
    shapes = [sides, *[(-(-height // down), -(-width // across))] * 2]
    planes = [noise(n, (frames, *shape), "<u2" if "p10" in tag else "u1") for n, shape in enumerate(shapes)]
    data = f"YUV4MPEG2 W{width} H{height} F25:1{tag}\n".encode()
    for frame in range(frames):
        data += b"FRAME" + b" Xa" * (frame * parameters) + b"\n" + b"".join(plane[frame].tobytes() for plane in planes)
    assert_holds(data, *planes)


def test_a_y4m_frame_that_is_cut_short_stays_plain():
    outcome = round_trip(b"YUV4MPEG2 W2 H2 Cmono\nFRAME\nabcdFRAME\nab")
    assert [picture.shape for picture in outcome.pictures] == [(1, 2, 2)]
    assert outcome.notes == ["what follows frame 1 is not a whole frame"]


@pytest.mark.parametrize("interlace", [False, True])
def test_gif_from_pillow_costs_little_more_than_its_palette(interlace):
    data = pillow(Image.fromarray(scene()).quantize(64), "GIF", interlace=interlace)
    with Image.open(io.BytesIO(data)) as image:
        assert assert_holds(data, np.array(image)).cost < 3 * 64 + 100


def test_gif_frames_make_a_stack():
    frames = noise(0, (3, 90, 120), below=9)
    assert assert_holds(imagecodecs.gif_encode(frames), frames).pictures[0].axes == "TYX"


def test_gif_frames_keep_their_own_palettes():
    first, second = (Image.fromarray(noise(seed, (9, 11, 3))).quantize(8) for seed in range(2))
    (picture,) = round_trip(pillow(first, "GIF", save_all=True, append_images=[second], optimize=False)).pictures
    colours = [palette[indices, :3] for palette, indices in zip(picture.palettes, picture.array, strict=True)]
    assert np.array_equal(colours, [first.convert("RGB"), second.convert("RGB")])


@given(SIDES, st.integers(2, 8), st.integers(0, 99))
def test_any_lzw_stream_comes_back(sides, code_size, seed):
    indices = noise(seed, sides, below=3)
    assert_holds(wayward_gif(indices, code_size, seed), indices)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "not an image format"),
        (b"RIFF\0\0\0\0WEBPVP8 ", "WebP"),
        (b"P5 10 10 255\nabc", "ends before"),
        (b"P5 0 10 255\n", "header is not valid"),
        (b"P2 2 1 255\n1 x 2", "other text"),
        (b"P2 2 1 255\n1 70000", "over 65535"),
        (bmp([b"a"], 1, 8)[:30] + b"\1" + bmp([b"a"], 1, 8)[31:], "run-length"),
        (npy(np.array([{}])), "pickled"),
        (npy(np.zeros(9))[:-1], "ends before"),
        (fits_unit(np.zeros((2, 2), "u1"))[:400], "no end"),
        (b"YUV4MPEG2 W2 H2 C999\nFRAME\nabcdef", "colour space"),
        (pillow(noise(0, (20, 20)), "GIF")[:-100], "cut short"),
    ],
    ids=range(12),
)
def test_what_is_not_understood_is_kept_with_a_reason(data, reason):
    assert_kept(data, reason)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("PNG", "png"),
        ("JPEG", "jpeg"),
        ("TIFF", "tiff"),
        ("PPM", "pnm"),
        ("BMP", "bmp"),
        ("GIF", "gif"),
        ("TGA", "tga"),
        ("PCX", "bytes"),
    ],
)
def test_formats_are_told_by_their_first_bytes(kind, name):
    assert detect_format(pillow(scene(0, 20, 20), kind)[:SIGNATURE_BYTES]) == name


@pytest.mark.parametrize("text", [b"BMW dealers of the north", b"P1 is the first priority", b"SIMPLE  as that"])
def test_text_is_not_taken_for_a_picture(text):
    assert detect_format(text) == "bytes"


def test_a_format_that_is_not_always_an_image_counts_as_one_by_its_suffix(monkeypatch):
    start = b"YUV4MPEG2 W2 H2"
    assert counts_as_image(start, "a.bin")
    monkeypatch.setitem(FORMATS, "y4m", FORMATS["y4m"]._replace(image=False))
    assert counts_as_image(start, "A.Y4M")
    assert not counts_as_image(start, "a.bin") and not counts_as_image(b"text", "a.y4m")
