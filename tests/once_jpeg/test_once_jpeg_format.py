"""The frozen half: the specification, its agreement with real decoders, and streams that no encoder wrote."""

import contextlib
import hashlib
import random
from pathlib import Path

import numpy as np
import pytest

import pixfold
from fuzz.damage import mutate
from pixfold.codecs.once_jpeg.colours import Colouring
from pixfold.codecs.once_jpeg.corrections import Window
from pixfold.codecs.once_jpeg.frames import SAMPLINGS, Frame
from pixfold.container.reader import Reader
from pixfold.formats.detect import split_file
from pixfold.formats.recipe import SplitContext
from pixfold.formats.serialisation import write_recipe
from pixfold.limits import Limits
from pixfold.varint import varint
from tests.golden.check import FOLDER
from tests.once_jpeg import plain_decoder as plain
from tests.once_jpeg.pictures import ONCE_JPEG, YCBCR, decoded, jpeg_of, photo, tile_of

GOLDEN = sorted({*FOLDER.glob("once-jpeg-*"), *FOLDER.glob("ycbcr-*")} - {FOLDER / "once-jpeg-in-turbo.pxf"})
CODECS = {"once-jpeg": ONCE_JPEG, "ycbcr": YCBCR}


def opened(path):
    stream = Reader(blob := path.read_bytes()).stream(0)
    return stream.codec.family, bytes(stream.data), tile_of(pixfold.decode(blob))


def components_of(jpeg):
    (part,) = write_recipe(split_file(jpeg, SplitContext(Limits())).recipe).parts
    return [(component.blocks, component.steps) for component in part.components]


def test_the_specification_decodes_the_golden_files_and_they_take_every_branch():
    seen = set()
    for path in GOLDEN:
        codec, stream, tile = opened(path)
        assert np.array_equal(plain.decode(codec, stream, tile.shape, seen), tile), path.name
    counts = {"colouring": 9, "sampling": 11, "rows pair": 3, "columns pair": 3, "grade": 7, "busy": 6, "lean": 6}
    counts |= {"place": 3, "bits": 8, "seams": 2, "rest": 2, "stored": 2, "offset": 2}
    wanted = {(name, number) for name, count in counts.items() for number in range(count)}
    wanted |= {("kind", kind) for kind in ("LUMA", "CHROMA", "UPSAMPLED", "FOREIGN", *"RGB")}
    wanted |= {("guess", sign) for sign in (-1, 0, 1)} | {("channels", count) for count in (1, 2, 3, 4)}
    wanted |= {(codec, shape) for codec in CODECS for shape in ("picture", "stack")}
    assert wanted - seen == set()


@pytest.mark.parametrize(("subsampling", "sampling"), [(0, 1), (1, 3), (2, 9)])
@pytest.mark.parametrize("quality", [5, 75, 100])
def test_the_specification_gives_what_libjpeg_gives(subsampling, sampling, quality):
    jpeg = jpeg_of(photo(48, 64, contrast=3), quality, subsampling)
    planes = plain.sample_of(plain.fine_planes(components_of(jpeg), sampling))
    assert np.array_equal(plain.convert(1, planes), tile_of(decoded(jpeg))[0])


def test_scaling_gives_what_libjpeg_9_gave():
    """The hash is of the samples from `djpeg -rgb` of release 9e, whose Y, Cb and Cr convert as here."""
    jpeg = (Path(__file__).parent / "small.jpg").read_bytes()
    picture = plain.convert(1, plain.sample_of(plain.fine_planes(components_of(jpeg), 10))).astype(np.uint8)
    assert hashlib.sha256(np.moveaxis(picture, 0, 2).tobytes()).hexdigest()[:16] == "cd04e9a58e6cd1fe"


@pytest.mark.parametrize(
    ("colouring", "digest"), [(3, "3e4e09137b4e5726"), (5, "7a9290f18b0fddd1"), (7, "7d1727808b963da9")]
)
def test_the_video_lattices_give_what_ffmpeg_gave(colouring, digest):
    """The hashes are of rgb24 from FFmpeg 9.0 on x86-64, for yuvj420p, yuv420p, and yuv420p marked as bt709."""
    y, x = np.indices((256, 256))
    picture = plain.convert(colouring, np.stack([(7 * x + 13 * y) % 256, x // 2 * 2, y // 2 * 2 + 1])).astype(np.uint8)
    assert hashlib.sha256(np.moveaxis(picture, 0, 2).tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("sampling", range(len(SAMPLINGS)))
def test_coefficients_of_any_size_decode_as_specified(sampling):
    frame = Frame(0, Window(0, 30, 0, 41), (1, 2), Colouring(), SAMPLINGS[sampling], ((3, 16), (1, 8)))
    rng, tile = np.random.default_rng(sampling), frame.blank_coefficients()
    for component in tile.components:
        component.blocks[...] = rng.integers(-(2**15), 2**15, component.blocks.shape) >> rng.integers(16, size=64)
        component.steps[...] = rng.integers(2**16, size=64)
    wanted = plain.fine_planes([(item.blocks, item.steps) for item in tile.components], sampling, frame.seams)
    assert np.array_equal(frame.render(tile, len(wanted)), wanted)


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_a_damaged_stream_gives_samples_or_one_clear_error(path):
    codec, stream, tile = opened(path)
    rng = random.Random(path.name)
    for _ in range(60):
        cut = rng.choice((16, len(stream)))  # The fields that size the arrays are near the start.
        shape = rng.choice((tile.shape, tile.shape, tile.shape, (1, 1, 1, 1), (2, 3, 9, 7)))
        with contextlib.suppress(pixfold.DamagedFileError):
            CODECS[codec].decode(mutate(stream[:cut], rng) + stream[cut:], np.zeros(shape, np.uint8))
    with pytest.raises(pixfold.DamagedFileError):
        CODECS[codec].decode(stream[: len(stream) // 3], np.zeros_like(tile))


def grey_frame(*fields):
    return varint(*fields, 0) + bytes(256)


@pytest.mark.parametrize(
    ("codec", "stream", "channels", "message"),
    [
        (YCBCR, varint(0, 0), 3, "no colours to convert"),
        (YCBCR, varint(1, 0), 1, "no colours to convert"),
        (YCBCR, varint(9, 0), 3, "no colour conversion has the number 9"),
        (YCBCR, varint(1, 9), 3, "pairing of chroma is 9"),
        (ONCE_JPEG, varint(1, 0, 1, 4, 5), 1, "length is 5"),
        (ONCE_JPEG, varint(0, 0) + grey_frame(1, 0, 8, 0, 8, 0, 0, 0, 0), 1, "slice is 1"),
        (ONCE_JPEG, varint(0, 0) + grey_frame(0, 0, 8, 0, 8, 1, 0, 0, 0), 1, "frame in colour"),
        (ONCE_JPEG, varint(0, 0) + grey_frame(0, 0, 8, 0, 8, 0, 0, 8, 0), 1, "offset is 8"),
        (ONCE_JPEG, varint(0, 0) + grey_frame(0, 0, 8, 0, 8, 0, 0, 0, 0) * 2, 1, "larger than the tile"),
        (ONCE_JPEG, varint(0, 0, 0, 0, 8, 0, 8, 1, 9, 0, 0, 1, 9), 3, "between seams is 9"),
    ],
)
def test_a_field_out_of_range_is_named(codec, stream, channels, message):
    with pytest.raises(pixfold.DamagedFileError, match=message):
        codec.decode(stream, np.zeros((1, channels, 8, 8), np.uint8))


@pytest.mark.parametrize("codec", CODECS.values(), ids=CODECS)
def test_other_dtypes_are_refused(codec):
    with pytest.raises(pixfold.DamagedFileError, match="uint16"):
        codec.decode(bytes(9), np.zeros((1, 3, 8, 8), np.uint16))


@pytest.mark.parametrize("seed", range(4))
def test_any_bytes_decode_to_the_corrections_that_the_specification_gives(seed):
    rng, sampling = np.random.default_rng(seed), (1, 3, 8, 10)[seed]
    frame = Frame(0, Window(1, 22, 2, 25), (5, 3), Colouring.numbered(2 * seed + 1), SAMPLINGS[sampling])
    size = sum(item.blocks.nbytes + 128 for item in frame.blank_coefficients().components)
    coefficients = (rng.integers(0, 5, size // 2) * (rng.random(size // 2) < 0.5)).astype("<i2").tobytes()
    stream = varint(0, 2000) + rng.bytes(2000) + frame.write() + varint(0) + coefficients
    ONCE_JPEG.decode(stream, tile := np.zeros((1, 3, 24, 26), np.uint8))
    assert np.array_equal(plain.decode("once-jpeg", stream, tile.shape, set()), tile)
