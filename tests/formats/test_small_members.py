"""Archives of many small members: pictures share sheets, and texts share a step."""

import io
import json
import zlib

import numpy as np
import pytest
import skimage.data
from PIL import Image

import pixfold
from pixfold.container import sheets
from tests.formats.archive_makers import gzipped, tarred, zipped
from tests.formats.checks import round_trip, steps_of
from tests.formats.makers import npy, pillow

PHOTO = skimage.data.astronaut()[::2, ::2]


def thumbnails(count=12, height=20):
    """Of one height, and of three widths."""
    return [PHOTO[n // 10 * 24 :, n % 10 * 24 :][:height, : 20 + n % 3].copy() for n in range(count)]


def saved(image, kind):
    image.save(file := io.BytesIO(), kind)
    return file.getvalue()


def in_few_colours(array):
    image = Image.fromarray(array[..., 0] // 64, "P")
    image.putpalette([0, 0, 0, 200, 10, 10, 10, 200, 10, 250, 250, 0])
    return image


def named(files):
    return {f"set/{number}": data for number, data in enumerate(files)}


def samples_alone(data):
    return pixfold.decode(pixfold.compress(data, level="instant"))


WRITERS = {
    "PNG": lambda array: pillow(array, "PNG"),
    "grey PNG": lambda array: pillow(array[..., 0].copy(), "PNG"),
    "16-bit PNG": lambda array: pillow(array[..., 0] * np.uint16(9), "PNG"),
    "PNG with alpha": lambda array: pillow(np.dstack([array, array[..., 0] | 0xF0]), "PNG"),
    "PNG with a palette": lambda array: saved(in_few_colours(array), "PNG"),
    "GIF": lambda array: saved(in_few_colours(array), "GIF"),
    "BMP": lambda array: pillow(array, "BMP"),
    "PPM": lambda array: pillow(array, "PPM"),
    "NPY": lambda array: npy(array[..., 0].astype(">u2")),
}


@pytest.mark.parametrize("archive", [zipped, tarred, lambda members: gzipped(tarred(members))])
@pytest.mark.parametrize("writer", WRITERS)
def test_each_picture_of_a_sheet_is_what_its_own_file_gives(writer, archive, monkeypatch):
    monkeypatch.setattr(sheets, "_gain", lambda *_: True)
    monkeypatch.setattr("pixfold.container.writer.MAX_GROWTH", 1 << 20)
    members = named(map(WRITERS[writer], thumbnails()))
    blob = pixfold.compress(data := archive(members), level="instant")
    held = pixfold.info(blob, pictures=True)
    assert pixfold.decompress(blob) == data
    assert len(held.parts) == 1
    assert [picture.name for picture in held.pictures] == list(members)
    for picture, (name, member) in zip(pixfold.decode_pictures(blob), members.items(), strict=True):
        expected = samples_alone(member)
        for found in pixfold.decode(blob, index=name), picture.array, pixfold.open(blob, index=name)[...]:
            assert found.dtype == expected.dtype
            assert np.array_equal(found, expected)
        assert np.array_equal(pixfold.decode(blob, index=name, region=np.s_[3:9, -4:]), expected[3:9, -4:])


@pytest.mark.parametrize("level", ["instant", "turbo", "fast"])
def test_sheets_make_thumbnails_smaller_and_are_bounded(level, monkeypatch):
    monkeypatch.setattr(sheets, "_SHEET_SAMPLES", 30_000)
    data = zipped(named(pillow(array, "PNG") for array in thumbnails(60)))
    together = pixfold.compress(data, level=level, threads=2)
    assert together == pixfold.compress(data, level=level, threads=1)
    assert [part.shape for part in pixfold.info(together).parts] == [(1, 20, width, 3) for width in (419, 420, 421)]
    monkeypatch.setattr(sheets, "_SMALL_PIXELS", 0)
    assert len(together) < 0.97 * len(pixfold.compress(data, level=level))


def test_large_pictures_rare_kinds_and_twins_keep_their_own_parts():
    twin, others = PHOTO[200:220, :20], [PHOTO[:80, :80], *thumbnails(2, 21)]
    arrays = [*thumbnails(), twin, twin, *others]
    blob = pixfold.compress(tarred(named(pillow(array, "PNG") for array in arrays)), level="turbo")
    assert [part.shape for part in pixfold.info(blob).parts] == [(1, 20, 252, 3), *(one.shape for one in arrays[12:])]
    assert all(np.array_equal(pixfold.decode(blob, index=number), one) for number, one in enumerate(arrays))


def test_pictures_that_would_lose_on_a_sheet_stay_apart():
    random = np.random.default_rng(0)
    arrays = [random.integers(0, 256, (4, 3), np.uint8)[random.integers(0, 4, (64, 64))] for _ in range(8)]
    blob = pixfold.compress(tarred(named(pillow(array, "PNG") for array in arrays)), level="instant")
    assert len(pixfold.info(blob).parts) == 8


def test_asking_for_chunks_keeps_each_picture_apart():
    data = tarred(named(pillow(array, "PNG") for array in thumbnails()))
    assert len(pixfold.info(pixfold.compress(data, level="turbo", chunks=(32, 32))).parts) == 12


def labels(count):
    boxes = np.random.default_rng(0).integers(0, 99, (count, 40)).tolist()
    return {f"{number}.json": json.dumps({"boxes": box}).encode() for number, box in enumerate(boxes)}


def test_small_texts_between_pictures_share_steps(monkeypatch):
    monkeypatch.setattr("pixfold.formats.zip._MOST_TOGETHER", 40)
    texts, picture = list(labels(100).items()), pillow(PHOTO[:40, :40], "PNG")
    outcome = round_trip(zipped(dict([*texts[:50], ("a.png", picture), *texts[50:]])))
    assert sorted(len(step.sizes) for step in steps_of(outcome.recipe) if step.ID == 15) == [1, 20, 40, 40]
    assert len(outcome.pictures) == 1


def test_a_small_text_that_fails_its_check_is_kept_and_the_others_are_opened():
    members = labels(50)
    data = zipped(members).replace(zlib.crc32(members["7.json"]).to_bytes(4, "little"), bytes(4), 1)
    outcome = round_trip(data)
    assert [len(step.sizes) for step in steps_of(outcome.recipe) if step.ID == 15] == [49]
    assert any("fails its check" in note for note in outcome.notes)
