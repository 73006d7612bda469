import copy
import io
import pickle

import imagecodecs
import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image, ImageCms, ImageOps, ImageSequence

import pixfold
from fuzz.seeds import picture, saved
from pixfold.container.reader import Reader
from pixfold.plugins.pillow import PillowError
from tests.formats.makers import chunk

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
COLOUR = Image.fromarray(picture(20, 30))


def opened(blob):
    return Image.open(io.BytesIO(blob))


def through(image, **options):
    return opened(saved(image, "PXF", codec="plain", **options))


def exif_of(orientation):
    exif = Image.Exif()
    exif[271], exif[274] = "A maker", orientation
    exif.get_ifd(0x8769)[0x9003] = "2001:02:03 04:05:06"
    return exif.tobytes()


def image_of(mode):
    if mode in ("I", "F", "I;16", "I;16B"):
        return Image.frombytes(mode, COLOUR.size, COLOUR.convert("RGBA").tobytes())
    return COLOUR.quantize(11) if mode == "P" else COLOUR.convert(mode)


def test_a_file_is_saved_and_opened_by_its_suffix(tmp_path):
    photo = Image.fromarray(skimage.data.astronaut()[99:163, 200:264])
    photo.save(tmp_path / "a.pxf")
    with Image.open(tmp_path / "a.pxf") as image:
        assert (image.format, image.mode, image.tobytes()) == ("PXF", "RGB", photo.tobytes())
    assert np.array_equal(pixfold.decode((tmp_path / "a.pxf").read_bytes()), photo)
    assert pixfold.info(tmp_path / "a.pxf").parts[0].codec == "adaptive"


@pytest.mark.parametrize(
    "mode", ["1", "L", "LA", "P", "RGB", "RGBA", "I;16", "I;16B", "I", "F", "CMYK", "LAB", "YCbCr"]
)
@pytest.mark.parametrize("orientation", [1, 6])
def test_mode_palette_profile_and_exif_are_kept(mode, orientation):
    image = image_of(mode)
    image.info.update(icc_profile=PROFILE, exif=exif_of(orientation))
    back = through(image)
    assert (back.mode, back.size, back.tobytes()) == (mode, image.size, image.tobytes())
    assert back.getpalette() == image.getpalette() and back.info["icc_profile"] == PROFILE
    assert back.info["exif"] == exif_of(orientation) and back.getexif()[274] == orientation


def test_transparency_and_edits_are_kept():
    image = image_of("P")
    image.info["transparency"] = 3
    image.getexif()[271] = "Edited"
    back = through(image)
    back.putpixel((0, 0), 200)
    again = through(back)
    assert (again.info["transparency"], again.getexif()[271], again.getpixel((0, 0))) == (3, "Edited", 200)


def test_frames_are_kept():
    frames = [COLOUR, ImageOps.invert(COLOUR), COLOUR.convert("L")]
    back = through(COLOUR, save_all=True, append_images=frames[1:])
    assert [frame.tobytes() for frame in ImageSequence.Iterator(back)] == [frame.tobytes() for frame in frames]


@pytest.mark.parametrize("file_format", ["JPEG", "PNG", "GIF", "BMP", "TIFF", "PPM", "WEBP"])
def test_a_compressed_file_opens_as_its_original_does(file_format):
    data = saved(COLOUR, file_format, icc_profile=PROFILE, exif=exif_of(1))
    ours, original = opened(pixfold.compress(data, codec="plain")), opened(data)
    assert (ours.mode, ours.tobytes(), ours.getpalette()) == (original.mode, original.tobytes(), original.getpalette())
    assert ours.info.get("icc_profile") == original.info.get("icc_profile")
    assert ours.getexif().get_ifd(0x8769) == original.getexif().get_ifd(0x8769)


@pytest.mark.parametrize(("dtype", "mode"), [("?", "1"), ("u1", "L"), (">u2", "I;16"), ("i2", "I"), ("f2", "F")])
def test_a_stack_opens_as_frames(dtype, mode):
    stack = np.stack([picture(channels=1, dtype=dtype, seed=seed) for seed in range(5)])
    image = opened(pixfold.encode(stack, codec="plain"))
    image.seek(4)
    assert (image.mode, image.n_frames) == (mode, 5) and np.array_equal(image, stack[4])


def tiff_of(array):
    written = io.BytesIO()
    tifffile.imwrite(written, array)
    return written.getvalue()


@pytest.mark.parametrize(
    "source",
    [
        picture(dtype="u2"),
        picture(channels=1, dtype="f8"),
        picture(channels=1, dtype="u4"),
        picture(channels=5),
        imagecodecs.png_encode(picture(dtype="u2")),
        imagecodecs.png_encode(picture(channels=2, dtype="u2")),
        b"P6 24 18 65535\n" + picture(dtype=">u2").tobytes(),
        *(
            tiff_of(picture(channels=channels, dtype=dtype))
            for channels, dtype in [(3, "u2"), (1, "u4"), (1, "i1"), (1, "f8")]
        ),
    ],
    ids=lambda source: type(source).__name__,
)
def test_what_pillow_would_cut_is_an_error(source):
    blob = (pixfold.compress if isinstance(source, bytes) else pixfold.encode)(source, codec="plain")
    with pytest.raises(PillowError, match="at full depth"):
        opened(blob)


@pytest.mark.parametrize("mode", ["HSV", "RGBa", "RGBX"])
def test_a_mode_that_would_not_come_back_is_an_error_and_leaves_no_file(tmp_path, mode):
    with pytest.raises(OSError, match=mode):
        COLOUR.convert("RGBA").convert(mode).save(tmp_path / "a.pxf", codec="plain")
    assert not list(tmp_path.iterdir())


def test_damage_and_bombs_are_pillows_kinds_of_error(monkeypatch):
    blob = pixfold.encode(picture(), codec="plain")
    with pytest.raises(OSError, match="cut short"):
        opened(blob[:-5])
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with pytest.raises(Image.DecompressionBombError):
        opened(blob[:-5])


def timings(image):
    return [(frame.info.get("duration"), frame.info.get("loop")) for frame in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("options", [{"duration": [40, 250, 70], "loop": 3}, {"duration": 125}, {"loop": 2}])
def test_durations_and_loops_are_kept_as_with_png(options):
    options |= {"save_all": True, "append_images": [COLOUR.rotate(9), COLOUR.rotate(99)]}
    png = opened(saved(COLOUR, "PNG", **options))
    assert timings(through(COLOUR, **options)) == timings(png)
    assert timings(through(png, save_all=True)) == timings(png)


def test_too_few_durations_are_an_error():
    with pytest.raises(PillowError, match="1 values for 2 frames"):
        through(COLOUR, save_all=True, append_images=[COLOUR], duration=[5])


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda image: pickle.loads(pickle.dumps(image))])
@pytest.mark.parametrize("mode", ["RGB", "P", "F"])
def test_opened_images_can_be_pickled_and_copied(duplicate, mode):
    image = through(image_of(mode), dpi=(300, 300))
    twin = duplicate(image)
    assert (twin.mode, twin.tobytes(), twin.info) == (mode, image.tobytes(), image.info)
    assert twin.getpalette() == image.getpalette() and len(ImageSequence.all_frames(twin)) == 1
    assert through(twin).tobytes() == image.tobytes()
    twin.close()


@pytest.mark.parametrize(("level", "codec"), [("instant", "tables"), ("turbo", "turbo")])
def test_saving_takes_the_quick_levels_and_chunks(tmp_path, level, codec):
    Image.fromarray(picture(64, 80)).save(tmp_path / "a.pxf", level=level, chunks=(32, -1))
    (part,) = pixfold.info(tmp_path / "a.pxf").parts
    assert (part.codec, part.tiles) == (codec, 2)
    assert np.array_equal(Image.open(tmp_path / "a.pxf"), picture(64, 80))


@pytest.mark.parametrize(("channels", "dtype"), [(1, "u1"), (1, "u2"), (2, "u1"), (3, "u1"), (4, "u1")])
def test_a_png_is_read_without_a_restore_and_keeps_its_chunks(channels, dtype, monkeypatch):
    data = saved(picture(60, 80, channels, dtype), "PNG", icc_profile=PROFILE, exif=exif_of(6), dpi=(300, 300))
    data = data[:-12] + chunk(b"tEXt", b"Comment\0after the samples") + data[-12:]
    monkeypatch.setattr("pixfold.container.writer.MAX_GROWTH", 1 << 20)  # Or so regular a picture would be only kept.
    blob, expected = pixfold.compress(data, codec="plain"), opened(data)
    monkeypatch.setattr(Reader, "restore", None)
    found = opened(blob)
    assert (found.mode, found.tobytes(), found.info) == (expected.mode, expected.tobytes(), expected.info)
    assert found.info["Comment"] == "after the samples"


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "BMP", "PPM", "GIF", "array"])
def test_opening_decodes_nothing_and_tells_what_loading_gives(kind, monkeypatch):
    monkeypatch.setattr("pixfold.container.writer.MAX_GROWTH", 1 << 20)
    photo = skimage.data.astronaut()[:150, :200]
    if kind == "array":
        blob, expected = pixfold.encode(photo, level="instant"), Image.fromarray(photo)
    else:
        data = saved(photo, kind, exif=exif_of(6), optimize=True)
        blob, expected = pixfold.compress(data, level="instant"), opened(data)
    assert pixfold.info(blob).parts
    with monkeypatch.context() as forbidding:
        forbidding.setattr(Reader, "_decoded", None)
        image = opened(blob)
        told = image.mode, image.size, image.getexif().get(271), image.getexif().get(274)
    image.info["mine"] = 1
    assert image.tobytes() == expected.tobytes() and image.info["mine"] == 1
    assert told == (expected.mode, expected.size, expected.getexif().get(271), expected.getexif().get(274))


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"progressive": True}])
def test_a_jpeg_is_drafted_as_its_original_is(options):
    data = saved(skimage.data.astronaut()[:250, :333], "JPEG", **options)
    blob = pixfold.compress(data, level="instant")
    ours, theirs = opened(blob), opened(data)
    assert ours.draft("L", (64, 60)) == theirs.draft("L", (64, 60)) and ours.size == theirs.size == (84, 63)
    assert (ours.mode, ours.tobytes()) == ("L", theirs.tobytes()) and ours.draft("L", (9, 9)) is None
    pair = opened(blob), opened(data)
    for image in pair:
        image.thumbnail((40, 40))
    assert pair[0].tobytes() == pair[1].tobytes()


def test_damage_among_the_samples_raises_on_opening():
    blob = pixfold.encode(skimage.data.camera()[:99, :99], level="instant")
    with pytest.raises(PillowError, match="damaged"):
        opened(blob[:-50] + bytes(9) + blob[-41:])


@pytest.mark.parametrize(
    "header", [b"P5 40 30 255\n", b"P5\n# A comment\n40 30\n255\n", b"P4 320 30\n", b"P2 40 30 255\n"]
)
def test_a_pnm_opens_from_its_header_alone(header):
    samples = picture(30, 40, 1).tobytes()
    data = header + (b" ".join(b"%d" % value for value in samples) if header.startswith(b"P2") else samples)
    assert opened(pixfold.compress(data, level="instant")).tobytes() == opened(data).tobytes()
