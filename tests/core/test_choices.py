import dataclasses
import io
import lzma
import tarfile

import numpy as np
import pytest
import skimage.data
from PIL import Image
from scipy import ndimage

import pixfold
from fuzz.seeds import saved
from pixfold.codecs.registry import LEVELS
from pixfold.container.reader import Reader
from pixfold.container.rivals import fold_may_beat_plain
from pixfold.entropy.lzma2 import TRIAL_BYTES, lzma_compress, lzma_decompress
from pixfold.entropy.lzma_forecast import may_beat
from pixfold.errors import DamagedFileError
from pixfold.onnx.store import shipped_model
from tests.formats.checks import noise
from tests.formats.makers import npy, tiff


def photo(seed=0, rows=96, columns=128, depth=1):
    """Smooth shapes and noise, with no repeats."""
    random = np.random.default_rng(seed)
    smooth = random.normal(size=(rows, columns)).cumsum(0).cumsum(1)
    values = (smooth - smooth.min()) / np.ptp(smooth) * 200 + 20 + random.normal(0, 2, smooth.shape)
    return (values * depth).astype(np.uint8 if depth == 1 else np.uint16)


def codecs(blob):
    return [part.codec for part in pixfold.info(blob).parts]


def copies(blob):
    return Reader(blob).header.copies


def tar(**members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return file.getvalue()


NOISY_FLOATS = np.random.default_rng(0).normal(size=(120, 120)).astype(np.float32)
CHART = saved(np.tile(noise(0, (16, 24)), (12, 12)), "JPEG", quality=92)


def test_ordinary_pictures_stay_with_their_level_and_load_no_other_codec(monkeypatch):
    monkeypatch.setattr("pixfold.container.rivals.Rival.codec", None)
    colour = np.stack([photo(seed, 300, 320) for seed in range(3)], axis=2)
    for data, codec in (saved(colour, "PNG"), "adaptive"), (saved(colour, "JPEG", quality=90), LEVELS["fast"][1].codec):
        blob = pixfold.compress(data, level="fast")
        assert codecs(blob) == [codec] and not copies(blob)


def test_a_slower_level_takes_a_quicker_codec_that_is_smaller_unless_one_is_named():
    unlike = np.stack([photo(seed, depth=9) for seed in range(5)])
    blob, named = (pixfold.encode(unlike, level="high", codec=codec) for codec in (None, "fold"))
    assert blob == pixfold.encode(unlike, level="fast") and codecs(named) == ["fold"] and len(blob) < len(named)


@pytest.mark.parametrize("array", [NOISY_FLOATS, photo(), photo(depth=9), np.dstack([photo(), photo(1), photo() * 3])])
def test_no_level_is_larger_than_a_quicker_one(array):
    sizes = [len(pixfold.encode(array, level=level)) for level in LEVELS]
    assert all(size <= 1.01 * min(sizes[:place]) + 32 for place, size in enumerate(sizes) if place)


def test_a_drawn_jpeg_is_no_larger_than_at_a_quicker_level():
    assert len(pixfold.compress(CHART, level="high")) <= len(pixfold.compress(CHART, level="fast"))
    assert codecs(pixfold.compress(CHART, level="high", codec="dct")) == ["dct"]


def test_the_default_is_fast_under_either_name():
    assert pixfold.encode(photo()) == pixfold.encode(photo(), level="default") == pixfold.encode(photo(), level="fast")


@pytest.mark.parametrize(
    ("level", "name"), [("turbo", "fast"), ("default", "fast"), ("high", "default"), ("best",) * 2]
)
def test_a_named_codec_keeps_its_three_models(level, name):
    for codec, data in ("fold", saved(photo(0, 24, 32), "PPM")), ("dct", saved(photo(), "JPEG")):
        (part,) = pixfold.info(pixfold.compress(data, level=level, codec=codec)).parts
        assert part.model == shipped_model(f"{codec}-{name}").id.hex()


def test_fast_gives_fold_a_scan_in_two_tones_and_a_photo_that_repeats_itself():
    page = np.kron(skimage.data.page() > 120, np.ones((2, 2), bool))
    page = ndimage.median_filter(page, 3)
    twins = np.hstack([photo(0, 200, 160)] * 2)
    for picture in page, twins:
        blob = pixfold.encode(picture)
        assert codecs(blob) == ["fold"] and len(blob) < 0.97 * len(pixfold.encode(picture, codec="adaptive"))


def test_floats_that_come_back_go_to_lzma():
    values = np.random.default_rng(1).normal(size=2500).astype(np.float32)
    blob = pixfold.encode(np.concatenate([values, values[::-1], values]).reshape(75, 100), level="turbo")
    assert codecs(blob) == ["plain"] and len(blob) < 0.6 * 3 * values.nbytes


@pytest.mark.parametrize("level", ["turbo", "fast"])
@pytest.mark.parametrize(
    "data",
    [
        npy(np.tile(noise(0, 5003), 12)[:60000].reshape(200, 300)),
        npy(np.resize(photo(), (6, 101, 99))),
        b"P6 100 100 255\n" + (noise(0, 1000).tobytes() * 30),
        np.arange(0, 3 << 30, 100_003, "<u4").tobytes(),
        CHART,
    ],
    ids=["repeated noise", "shifted slices", "shifted colours", "words", "chart"],
)
def test_no_file_is_much_larger_than_with_xz(data, level):
    assert len(pixfold.compress(data, level=level)) <= len(lzma.compress(data)) + 100


def test_a_file_that_lzma_wins_still_has_its_picture(tmp_path):
    """Its trailer repeats its samples, which no part's codec can see."""
    picture = noise(0, (40, 40, 3))
    data = saved(picture, "PPM") + picture.tobytes()
    (path := tmp_path / "a.pxf").write_bytes(pixfold.compress(data, level="turbo"))
    assert [listed.shape for listed in pixfold.info(path, pictures=True).pictures] == [picture.shape]
    assert not pixfold.info(path).parts and np.array_equal(pixfold.decode(path), picture)
    assert np.array_equal(pixfold.open(path)[3:9], picture[3:9])
    assert np.array_equal(pixfold.decode(path, region=np.s_[5, :7]), picture[5, :7])


def test_lzma_takes_the_alignment_of_the_data():
    words = np.arange(0, 3 << 30, 100_003, "<u4").tobytes()
    for data in words, words + words[::-1] + noise(0, 9000, "u4", 999).tobytes():
        aligned = lzma_compress(data, trial_bytes=TRIAL_BYTES)
        assert len(aligned) < 0.9 * len(lzma_compress(data)) and lzma_decompress(aligned, len(data)) == data


def test_noise_is_given_to_lzma_only_if_it_repeats():
    half = noise(0, 600_000).tobytes()
    assert lzma_compress(half + noise(1, 600_000).tobytes()) is None and len(lzma_compress(half * 2)) < 620_000
    assert not may_beat(half, 500_000) and may_beat(half * 2, 1_000_000)


def test_unlike_slices_are_coded_apart_and_alike_ones_together():
    unlike = np.stack([photo(seed, depth=9) for seed in range(5)])
    assert pixfold.encode(unlike, codec="fold") == pixfold.encode(unlike, codec="fold", chunks=(1, -1, -1))
    alike = photo(depth=9) + noise(0, unlike.shape, below=3)
    together, apart = (pixfold.encode(alike, level="fast", chunks=chunks) for chunks in (None, (1, -1, -1)))
    assert len(together) < 0.7 * len(apart)


def test_a_picture_that_occurs_twice_is_stored_once():
    first, other = photo(), photo(1)
    once = pixfold.compress(tar(a=saved(first, "PNG"), b=saved(other, "PNG")), level="turbo")
    twice = pixfold.compress(tar(a=saved(first, "PNG"), b=saved(other, "PNG"), c=npy(first)), level="turbo")
    assert len(twice) < len(once) + 200 and copies(twice) == ((2, 0),)
    pictures = [picture.array for picture in pixfold.decode_pictures(twice)]
    assert all(map(np.array_equal, pictures, (first, other, first))) and not np.shares_memory(pictures[0], pictures[2])
    assert np.array_equal(pixfold.open(twice, 2)[4:], first[4:])


def test_repeated_slices_are_stored_once_whatever_the_threads():
    loop = np.stack([photo(seed) for seed in range(3)])
    stack = loop[[0, 1, 2] * 30]
    blob = pixfold.encode(stack, level="turbo", threads=1)
    assert len(blob) < len(pixfold.encode(loop, level="turbo")) + 12 * len(stack)
    assert blob == pixfold.encode(stack, level="turbo", threads=3)
    assert np.array_equal(pixfold.decode(blob, region=np.s_[-1]), loop[2])


def test_a_rival_judged_from_a_sample_does_not_depend_on_the_threads():
    array = np.concatenate([np.resize(noise(seed, 300, "u4"), (20, 64)) for seed in range(11)])
    blobs = {pixfold.encode(array, level="turbo", chunks=(20, 64), threads=threads) for threads in (1, 2, 5)}
    assert len(blobs) == 1 and codecs(*blobs) == ["plain"]


def test_repeated_jpeg_frames_are_stored_once_and_listed_whole():
    loop = np.stack([photo(0), photo(1)])
    data, short = (tiff(loop[order], compression="jpeg", photometric="minisblack") for order in ([0, 1, 1] * 4, [0, 1]))
    blob = pixfold.compress(data, level="turbo")
    assert len(blob) < len(pixfold.compress(short, level="turbo")) + 500 and len(copies(blob)) == 10
    assert pixfold.decode_pictures(blob)[0].units == (12 * 12, 16)


@pytest.mark.parametrize("listed", [((0, 0),), ((1, 0), (2, 1)), ((3, 0),), ((1, -1),)])
def test_an_impossible_list_of_copies_is_refused(listed):
    header = Reader(pixfold.encode(np.stack([photo()] * 3), codec="plain", chunks=(1, -1, -1))).header
    assert header.copies == ((1, 0), (2, 0))
    with pytest.raises(DamagedFileError, match="copy"):
        pixfold.info(dataclasses.replace(header, copies=listed).write())


def test_salvage_counts_the_copies_of_a_lost_tile():
    stack = np.stack([photo(0), photo(1), photo(0), photo(1)])
    blob = bytearray(pixfold.encode(stack, codec="plain", chunks=(1, -1, -1)))
    blob[100] ^= 1
    reader = Reader(bytes(blob), salvage=True)
    assert np.array_equal(reader.array(), stack * [[[0]], [[1]], [[0]], [[1]]]) and reader.lost_tiles == {1, 3}


def test_a_dithered_photo_goes_to_the_network(monkeypatch):
    array = np.asarray(Image.fromarray(skimage.data.coffee()).convert("P").convert("RGB"))
    size = len(pixfold.encode(array))
    monkeypatch.setattr("pixfold.codecs.lanes.choice_ways._is_dithered", lambda _: False)
    assert size < 0.9 * len(pixfold.encode(array))


def test_a_long_stack_is_spared_fold_only_where_lzma_stays_ahead():
    first = photo(0, 128, 128)
    rolled = np.stack([np.roll(first, 3 * number, 1) for number in range(20)])
    fresh = np.stack([photo(number, 128, 128) for number in range(20)])
    assert not fold_may_beat_plain(rolled[:, None])
    assert fold_may_beat_plain(fresh[:, None])
