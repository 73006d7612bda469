"""The free half: that the writer finds what made a picture, and leaves other pictures alone."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw

import pixfold
from pixfold.codecs.once_jpeg.search.probe import look_at
from pixfold.codecs.registry import LEVELS
from pixfold.codecs.turbo.codec import TurboCodec
from pixfold.container.reader import Reader
from tests.once_jpeg.pictures import by_another_decoder, decoded, jpeg_of, once_jpeg, photo, tile_of, video_frame

PHOTO = photo(192, 256, contrast=1.4)
JPEG = jpeg_of(PHOTO)
PICTURE = decoded(JPEG)


def encoded(array, level="turbo", **options):
    blob = pixfold.encode(array, level=level, **options)
    assert np.array_equal(pixfold.decode(blob), array)
    return blob


def size(array, **options):
    return len(encoded(array, **options))


def jpeg_size(jpeg, level="turbo"):
    return len(pixfold.compress(jpeg, level=level))


def codecs_of(blob):
    reader = Reader(blob)
    return [reader.stream(number).codec.family for number in range(reader.tile_count)]


@pytest.mark.parametrize("level", [level for level in LEVELS if level != "best"])
def test_each_level_wraps_its_own_codecs(level):
    small = PICTURE[:96, :128]
    (part,) = Reader(blob := encoded(small, level)).header.parts
    inner = [entry.family for entry in part.codec.inner]
    if level == "instant":
        assert (part.codec.family, inner) == ("ycbcr", ["tables"])
        assert len(blob) < 0.88 * size(small, codec="tables")
    else:
        assert (part.codec.family, inner) == (
            "once-jpeg",
            [LEVELS[level].coefficients.codec, LEVELS[level].samples.codec],
        )
        assert len(blob) < 1.1 * jpeg_size(jpeg_of(PHOTO[:96, :128]), level)


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize("quality", [10, 50, 85, 93])
def test_a_decoded_jpeg_costs_what_its_file_does(quality, subsampling):
    jpeg = jpeg_of(PHOTO, quality, subsampling)
    assert size(decoded(jpeg)) < 1.04 * jpeg_size(jpeg)


GUISES = {
    "blue first": lambda picture: picture[..., ::-1],
    "cropped": lambda picture: picture[5:-7, 11:-3],
    "opaque": lambda picture: np.dstack([picture, np.full(picture.shape[:2], 255, np.uint8)]),
    "on a page": lambda picture: np.pad(picture, ((37, 50), (21, 90), (0, 0)), constant_values=240),
}


@pytest.mark.parametrize("guise", GUISES)
def test_it_costs_little_more_in_another_guise(guise):
    assert size(GUISES[guise](PICTURE)) < 1.08 * size(PICTURE)


@pytest.mark.parametrize(
    "jpeg",
    [
        jpeg_of(PHOTO[..., 1].copy()),
        jpeg_of(PHOTO, 80, 0, keep_rgb=True),
        jpeg_of(photo(192, 256, contrast=3)),
        jpeg_of(PHOTO, qtables=[list(range(4, 68)), [3 + 7 * (n % 5) for n in range(64)]], quality=50),
        jpeg_of(PHOTO[:189, :250]),
    ],
    ids=["grey", "no conversion", "much clipping", "own tables", "odd size"],
)
def test_other_jpegs_are_found_too(jpeg):
    assert size(decoded(jpeg)) < 1.15 * jpeg_size(jpeg)


@pytest.mark.parametrize(("sampling", "colouring"), [(2, 1), (4, 1), (6, 1), (8, 3), (10, 2)])
def test_other_decoders_are_followed(sampling, colouring):
    assert size(by_another_decoder(PHOTO, sampling, colouring)) < 1.15 * size(by_another_decoder(PHOTO, 9))


def test_an_edit_costs_about_what_it_does_in_any_picture():
    def captioned(picture):
        ImageDraw.Draw(image := Image.fromarray(picture)).text((30, 40), "pixfold", "yellow", font_size=20)
        return np.array(image)

    pasted, patch = PICTURE.copy(), photo(70, 90, 5)
    pasted[61:131, 99:189] = patch
    assert size(pasted) < size(PICTURE) + 1.8 * size(patch)  # Its cells are a quarter larger than it is.
    assert size(captioned(PICTURE)) < size(PICTURE) + 3000


@pytest.mark.parametrize(("side", "qualities"), [(64, [80]), (99, [80]), (96, [50, 70, 90, 80])])
def test_a_mosaic_costs_about_what_its_tiles_do(side, qualities):
    jpegs = [jpeg_of(photo(side, side, seed), qualities[seed % len(qualities)]) for seed in range(4)]
    mosaic = np.block([[[decoded(jpeg)] for jpeg in row] for row in (jpegs[:2], jpegs[2:])])
    assert size(mosaic) < (1.25 if side % 8 else 1) * sum(map(jpeg_size, jpegs))


def test_a_photo_among_text_is_found_and_the_text_is_left_alone():
    page = Image.new("RGB", (640, 400), "white")
    ImageDraw.Draw(page).text((4, 4), ("Lorem ipsum dolor sit amet, consectetur adipiscing. " * 2 + "\n") * 24, "black")
    text = size(np.array(page))
    page.paste(Image.fromarray(PICTURE), (203, 101))
    assert size(np.array(page)) < 1.2 * (text + size(PICTURE))


def test_each_picture_of_a_stack_has_its_own_jpeg():
    jpegs = [jpeg_of(photo(80, 96, seed), 50 + 10 * seed, seed % 3) for seed in range(4)]
    assert size(np.stack(list(map(decoded, jpegs)))) < sum(map(jpeg_size, jpegs))


def test_a_still_background_is_not_paid_for_in_every_frame():
    film = np.stack([PICTURE[:96, :96]] * 40)
    for number, frame in enumerate(film):
        frame[number, :9] = 0
    assert size(film) <= size(film, codec="turbo")


@pytest.mark.parametrize("colouring", [3, 5, 6, 7])
@pytest.mark.parametrize("level", ["instant", "turbo"])
def test_a_video_frame_is_coded_as_its_planes(colouring, level):
    frame = video_frame(photo(128, 160), colouring)[1:, 1:]
    blob = encoded(frame, level)
    assert codecs_of(blob) == ["ycbcr"] and len(blob) < 0.9 * size(frame, codec=LEVELS[level].samples.codec)


def test_files_and_their_regions_gain_alike():
    Image.fromarray(PICTURE).save(png := io.BytesIO(), "PNG")
    blob = pixfold.compress(png.getvalue(), level="turbo", chunks=(96, 128))
    assert pixfold.decompress(blob) == png.getvalue() and len(blob) < 1.25 * jpeg_size(JPEG)
    with pixfold.open(blob) as array:
        assert np.array_equal(array[90:100, 120:140], PICTURE[90:100, 120:140])


def test_each_tile_takes_what_suits_it_on_any_number_of_threads():
    kinds = {"once-jpeg": PICTURE[:64, :64], "turbo": photo(64, 64), "ycbcr": video_frame(photo(64, 64), 5)}
    for order in (["turbo", "once-jpeg", *kinds] * 2, ["once-jpeg"] + ["turbo"] * 9):
        strip = np.hstack([np.roll(kinds[kind], 16 * number, 0) + 0 for number, kind in enumerate(order)])
        strip[0, ::64, 0] = np.arange(len(order))  # No two tiles are copies.
        blobs = {encoded(strip, chunks=(64, 64, 3), threads=threads) for threads in (1, 4)}
        found = [kind.replace("tables", "turbo") for kind in codecs_of(blobs.pop())]
        assert not blobs and found == (order if "ycbcr" in order else ["turbo"] * 10)


def test_a_plain_case_is_not_coded_the_usual_way_as_well(monkeypatch):
    monkeypatch.setattr(TurboCodec, "encode", lambda *_: pytest.fail("it was coded as samples"))
    assert codecs_of(pixfold.encode(PICTURE, level="turbo")) == ["once-jpeg"]


def test_a_codec_that_is_asked_for_is_kept():
    assert codecs_of(encoded(PICTURE, codec="turbo")) == ["turbo"]


def test_other_pictures_get_no_further_than_a_glance():
    rng = np.random.default_rng(0)
    blocks = rng.integers(0, 256, (24, 32, 3), np.uint8).repeat(8, 0).repeat(8, 1)
    resized = np.array(Image.fromarray(PICTURE).resize((230, 170), Image.BICUBIC))
    others = [photo(128, 192, seed, 0.3 + seed / 9) for seed in range(20)]
    others += [blocks, resized, PHOTO[..., 0], PHOTO.repeat(2, 0).repeat(2, 1), np.zeros((99, 99, 3), np.uint8)]
    assert [look_at(tile_of(picture), True) for picture in others] == [None] * len(others)


def random_case(rng):
    rows, columns = rng.integers(40, 150, 2)
    source = photo(rows, columns, rng.integers(1 << 30), rng.choice([0.05, 0.5, 1, 2, 6]))
    source = source[..., 0].copy() if rng.random() < 0.2 else source
    picture = once_jpeg(source, int(rng.choice([1, 20, 50, 75, 90, 97, 100])), int(rng.integers(3)))
    for _ in range(rng.choice([0, 0, 1, 6])):
        (y, x), (height, width) = rng.integers(0, (rows, columns)), rng.integers(1, rng.choice([3, 60]), 2)
        patch = picture[y : y + height, x : x + width]
        patch[...] = rng.choice([rng.integers(0, 256, patch.shape), patch * 0 + rng.integers(256), patch ^ 1, ~patch])
    top, left, bottom, right = rng.integers(0, 17, 4) * rng.integers(2, size=4)
    picture = np.atleast_3d(picture)[top : rows - bottom, left : columns - right, :: rng.choice([1, -1])]
    if rng.random() < 0.3:
        picture = np.dstack([picture, rng.integers(rng.choice([0, 255]), 256, picture.shape[:2], np.uint8)])
    if rng.random() < 0.3:
        picture = np.tile(picture, (*rng.integers(1, 3, 2), 1))
    return np.stack([picture, picture[::-1], np.zeros_like(picture)]) if rng.random() < 0.15 else picture


@pytest.mark.parametrize("seed", range(6))
def test_every_quality_sampling_crop_and_edit_is_restored(seed):
    rng, found = np.random.default_rng(seed), set()
    for _ in range(40):
        picture, level = random_case(rng), rng.choice(["instant", "turbo", "turbo", "fast"])
        blob = encoded(picture, str(level), axes="ZYXC"[-picture.ndim :], verify=False)
        found.add(pixfold.info(blob).parts[0].codec)
    assert {"once-jpeg", "ycbcr"} <= found
