"""Lossless JPEG 2000 comes back byte for byte, and gives the samples that OpenJPEG gives."""

import io
import struct
import threading
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
from PIL import Image, ImageCms
from pydicom.encaps import encapsulate

import pixfold
from pixfold.formats.detect import split_file
from pixfold.formats.jpeg2000 import tiles
from pixfold.formats.jpeg2000.step import WHOLE, Jpeg2000
from pixfold.formats.picture import Alpha, Colour
from pixfold.formats.recipe import SplitContext
from tests.formats import jpeg2000_makers as make
from tests.formats import pdf_makers
from tests.formats.checks import assert_holds, assert_kept, noise, round_trip, scene, steps_of
from tests.formats.jpeg2000_makers import PICTURE, STREAMS, jpeg2000
from tests.formats.makers import dicom, pillow, tiff
from tests.formats.specimens import damaged

LOSSLESS = pydicom.uid.JPEG2000Lossless


def frames_of(outcome):
    return [frame for step in steps_of(outcome.recipe) if isinstance(step, Jpeg2000) for frame in step.frames]


def assert_written_again(data, array):
    """No byte of any block is stored."""
    outcome = assert_holds(data, array)
    assert {len(frame.tails) for frame in frames_of(outcome)} == {0}
    return outcome


def traits_of(data):
    return split_file(data, SplitContext()).labels[0].traits()


def content(random, shape, bits):
    """Noise, a sparse picture or a flat one."""
    values = random.integers(0, 1 << bits, shape)
    return (values, values * (random.random(shape) < 0.05), np.full(shape, values.flat[0]))[random.integers(3)]


@pytest.mark.parametrize("seed", range(60))
def test_every_setting_of_pillow(seed):
    random = np.random.default_rng(seed)
    levels, channels, bits = int(random.integers(4)), *[(1, 8), (1, 16), (2, 8), (3, 8), (4, 8)][seed // 5 % 5]
    array = content(random, (*random.integers(17, 50, 2), channels), bits).astype(f"u{bits // 8}").squeeze()
    options = {
        "codeblock_size": tuple(int(side) for side in 1 << random.integers(2, 7, 2)),
        "precinct_size": tuple(int(side) for side in 1 << random.integers(levels + 2, 8, 2)),
        "quality_layers": [40, 10, 4, 0][random.integers(4) :],
        "tile_size": tuple(int(side) for side in random.integers(16, 40, 2)),
        "mct": int(channels > 2),
        "plt": True,
        "no_jp2": True,
    }
    options = {name: value for name, value in options.items() if random.random() < 0.6}
    if "tile_size" in options and seed % 2:
        options |= {"offset": (5, 7), "tile_offset": (2, 3)}
    order = ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")[seed % 5]
    data = pillow(array, "JPEG2000", num_resolutions=levels + 1, progression=order, **options)
    assert_written_again(data, imagecodecs.jpeg2k_decode(data))


@pytest.mark.parametrize("seed", range(48))
def test_every_setting_of_imagecodecs(seed):
    random, bits, signed = np.random.default_rng(seed), 1 + seed // 2, seed % 2
    dtype = f"{'ui'[signed]}{1 if bits <= 8 else 2 if bits <= 16 else 4}"
    array = content(random, (*random.integers(1, 80, 2), random.choice([1, 1, 2, 3, 3, 4, 6])), bits)
    array = (array - (signed << bits - 1)).astype(dtype)
    array = array[..., 0] if array.shape[2] == 1 else array
    options = {"codecformat": random.choice(["j2k", "jp2"]), "mct": seed % 3 > 0, "resolutions": 1 + seed % 6}
    data = jpeg2000(array, bitspersample=bits, planar=False, **options)
    assert_written_again(data, imagecodecs.jpeg2k_decode(data))


@pytest.mark.parametrize("name", STREAMS)
def test_block_styles_and_other_writers(name):
    assert_written_again(STREAMS[name], PICTURE)


@pytest.mark.parametrize("data", [*map(make.with_packed_headers, (False, True)), make.with_overrides()], ids="abc")
def test_packed_headers_and_overrides(data):
    assert_written_again(data, imagecodecs.jpeg2k_decode(data))


def test_a_lossless_writer_may_drop_passes():
    """GDCM wrote this with OpenJPEG 2.0."""
    path = Path(pydicom.__file__).parent / "data" / "test_files" / "MR_small_jp2klossless.dcm"
    assert_holds(path.read_bytes(), pydicom.dcmread(path).pixel_array)


@pytest.mark.parametrize("ratio", [1.2, 1.4, 1.7])
def test_unfinished_blocks_are_read_as_openjpeg_reads_them(ratio):
    data = make.with_unfinished_blocks(ratio)
    assert not np.array_equal(
        imagecodecs.jpeg2k_decode(data), imagecodecs.jpeg2k_decode(make.with_unfinished_blocks(0))
    )
    assert_holds(data, imagecodecs.jpeg2k_decode(data))


@pytest.mark.parametrize("count", [9, 200])
def test_what_cannot_be_written_again_is_stored(count):
    data = make.with_foreign_end(count)
    (frame,) = frames_of(assert_holds(data, imagecodecs.jpeg2k_decode(data)))
    assert len(frame.tails) >= count - 1
    assert (frame.endings[0] >> 1 == WHOLE) == (count > WHOLE)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (jpeg2000(PICTURE, reversible=False, level=40), "lossy"),
        (pillow(PICTURE, "JPEG2000", quality_layers=[4], num_resolutions=2), "lossy"),
        (bytes(imagecodecs.htj2k_encode(PICTURE, reversible=True)), "high-throughput"),
        (STREAMS["bypass"][:-40], "cut short"),
        (dicom(PICTURE[None], LOSSLESS, encapsulate([make.SUBSAMPLED["tiles"]])), "unlike components"),
        (dicom(PICTURE[None], LOSSLESS, encapsulate([make.with_colours_in([2, 1, 0])])), "another order"),
        (make.with_box(jpeg2000(PICTURE[..., 0], codecformat="jp2"), b"pclr", b"\0\1\1\7\0"), "palette"),
        (make.with_colours_in([1, 0, 2]), "this order"),
        (dicom(np.zeros((1, 26, 21, 3), "u1"), LOSSLESS, encapsulate([jpeg2000(PICTURE)])), "size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_only_kept_says_why(data, reason):
    assert_kept(data, reason)


@pytest.mark.parametrize("name", make.SUBSAMPLED)
def test_unlike_components_are_each_a_picture(name):
    *others, last = make.COMPONENTS
    outcome = assert_holds(make.SUBSAMPLED[name], *others, (last ^ 128).view("i1") if name == "mixed" else last)
    assert [step.frame.tails for step in steps_of(outcome.recipe) if hasattr(step, "components")] == [b""]
    assert "components" in traits_of(make.SUBSAMPLED[name]).unwritable


def test_a_palette_is_given_with_its_indices():
    indices, colours = noise(0, (9, 10), below=20), noise(1, (20, 3))
    data = make.with_palette(indices, colours)
    (picture,) = assert_written_again(data, indices).pictures
    assert np.array_equal(picture.palettes[0][picture.array], imagecodecs.jpeg2k_decode(data))


def test_red_comes_first():
    data = make.with_colours_in([2, 1, 0])
    assert_written_again(data, PICTURE)
    assert np.array_equal(imagecodecs.jpeg2k_decode(data), PICTURE)


def test_endless_empty_packets_are_refused_at_once():
    stream = bytearray(pillow(PICTURE, "JPEG2000", no_jp2=True, precinct_size=(4, 4), num_resolutions=1))
    at = stream.index(b"\xff\x52")
    stream[at + 6 : at + 8] = b"\xff\xff"
    assert_kept(bytes(stream), "damaged")


@pytest.mark.parametrize("fragments", [1, 3])
@pytest.mark.parametrize("signed_stream", [True, False])
def test_dicom_frames_are_what_pydicom_reads(fragments, signed_stream):
    words = make.signed_frames()
    stored = words if signed_stream else (words & 0xFFF).astype("u2")
    streams = [jpeg2000(frame[..., 0], bitspersample=12) for frame in stored]
    data = dicom(words, LOSSLESS, encapsulate(streams, fragments), BitsStored=12)
    assert_written_again(data, words[..., 0])
    assert np.array_equal(pydicom.dcmread(io.BytesIO(data)).pixel_array, words[..., 0])


def test_dicom_with_the_colour_transform_is_rgb():
    data = dicom(PICTURE[None], LOSSLESS, encapsulate([jpeg2000(PICTURE)]), PhotometricInterpretation="YBR_RCT")
    assert assert_written_again(data, PICTURE).pictures[0].colour == Colour.RGB


@pytest.mark.parametrize("options", [{"tile": (16, 16)}, {"rowsperstrip": 8}])
@pytest.mark.parametrize("array", [PICTURE, noise(0, (21, 26), "u2", 999)], ids=["colour", "deep"])
def test_tiff_tiles_and_strips(array, options):
    assert_written_again(tiff(array, compression="jpeg2000", compressionargs={"reversible": True}, **options), array)


def test_pdf_images_and_their_palettes():
    stream, indexed = jpeg2000(PICTURE[..., 0], codecformat="jp2"), "[/Indexed/DeviceRGB 0<102030>]"
    for space, lost in (None, ""), (indexed, "its palette"):
        data = pdf_makers.pdf(pdf_makers.image(PICTURE[..., 0], stream, "/Filter/JPXDecode", space=space))
        assert_written_again(data, PICTURE[..., 0])
        assert traits_of(data).unwritable == lost


def test_the_boxes_give_alpha_a_profile_and_a_resolution():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    data = make.with_box(pillow(Image.fromarray(PICTURE).convert("RGBA"), "JPEG2000"), b"colr", b"\2\0\0" + profile)
    data = make.with_box(data, b"res ", struct.pack(">I4s4H2b", 18, b"resc", 300, 254, 600, 254, 4, 4))
    (picture,), traits = round_trip(data).pictures, traits_of(data)
    assert (picture.colour, picture.alpha, traits.profile) == (Colour.RGB, Alpha.STRAIGHT, profile)
    assert traits.resolution[:2] == pytest.approx((600, 300))


@pytest.mark.parametrize("options", [{}, {"tile_size": (32, 32)}], ids=["blocks", "tiles"])
def test_threads_change_nothing_and_keep_to_their_option(monkeypatch, options):
    monkeypatch.setattr(tiles, "_BATCH_SAMPLES", 500)
    data, started, start = pillow(scene(0, 70, 90), "JPEG2000", **options), [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    alone = pixfold.compress(data, codec="plain", threads=1)
    assert pixfold.decompress(alone, threads=1) == data
    assert not started
    assert pixfold.compress(data, codec="plain", threads=3) == alone
    assert pixfold.decompress(alone, threads=3) == data
    assert started


def test_reading_the_samples_runs_no_block_coder(monkeypatch):
    blob = pixfold.compress(jpeg2000(scene(0, 64, 64)), level="fast")
    monkeypatch.delattr(tiles.Planes, "__init__")
    assert np.array_equal(pixfold.decode(blob), scene(0, 64, 64))


@pytest.mark.parametrize("name", STREAMS)
def test_a_damaged_stream_comes_back_as_it_is(name):
    random = np.random.default_rng(0)
    for _ in range(40):
        outcome = round_trip(damaged(STREAMS[name], random))
        assert outcome.parts or outcome.notes
