import re

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image

from data import pictures
from data.contexts import ContextBatches
from data.folders import split_files
from data.jpeg_blocks import JpegBlocks
from data.pictures import builtin_photos, load_pictures, read_pictures
from models.mlp import LaplaceMlp
from pixfold.codecs.laplace.context import PaddedPlane
from pixfold.codecs.registry import shipped_model_name
from tests.formats.archive_makers import tarred, zipped
from tests.formats.checks import scene
from tests.formats.makers import pillow
from train.config import TrainingError, architectures, read_config
from train.loading import SeededBatches

RANDOM = np.random.default_rng(0)


def test_files_are_read_at_their_own_depth_whatever_their_names(tmp_path):
    colour = RANDOM.integers(0, 65536, (6, 7, 3)).astype(np.uint16)
    stack = RANDOM.integers(-900, 900, (5, 6, 7)).astype(">i2")
    (tmp_path / "colour").write_bytes(b"P6 7 6 65535\n" + colour.astype(">u2").tobytes())
    tifffile.imwrite(tmp_path / "stack.tif", stack, photometric="minisblack")
    (_, first), (_, second) = load_pictures([tmp_path / "colour", tmp_path / "stack.tif"])
    assert np.array_equal(first, colour.transpose(2, 0, 1)[None])
    assert np.array_equal(second, stack[:, None])
    assert second.dtype == np.int16


def test_video_gives_its_luma(tmp_path):
    luma = RANDOM.integers(0, 256, (3, 4, 6), np.uint8)
    frames = b"".join(b"FRAME\n" + frame.tobytes() + bytes(12) for frame in luma)
    (tmp_path / "clip.y4m").write_bytes(b"YUV4MPEG2 W6 H4 F25:1 C420jpeg\n" + frames)
    (read,) = read_pictures(tmp_path / "clip.y4m")
    assert np.array_equal(read, luma[:, None])


@pytest.mark.parametrize("suffix", ["jpg", "webp"])
def test_pillow_reads_what_pixfold_does_not_hold_as_samples(tmp_path, suffix):
    Image.fromarray(RANDOM.integers(0, 256, (8, 9, 3), np.uint8)).save(tmp_path / f"a.{suffix}")
    (read,) = read_pictures(tmp_path / f"a.{suffix}")
    assert np.array_equal(read[0].transpose(1, 2, 0), Image.open(tmp_path / f"a.{suffix}"))


def test_a_damaged_file_is_named_and_left_out(tmp_path, photos, capsys):
    (tmp_path / "bad.webp").write_bytes(b"RIFF")
    assert len(load_pictures([tmp_path / "bad.webp", photos / "0.pnm"])) == 1
    assert "bad.webp" in capsys.readouterr().err
    with pytest.raises(TrainingError, match=r"bad\.webp: damaged"):
        load_pictures([tmp_path / "bad.webp"])


def test_more_data_than_fits_is_sampled_in_blocks(tmp_path, monkeypatch):
    np.save(tmp_path / "stack.npy", RANDOM.integers(0, 256, (30, 200, 200), np.uint8))
    monkeypatch.setattr(pictures, "MEMORY_BYTES", 400_000)
    assert 200_000 < sum(block.nbytes for _, block in load_pictures([tmp_path / "stack.npy"])) <= 400_000


def test_held_out_files_are_never_trained_on(photos):
    training, held_out = split_files(ContextBatches, [photos, photos / "1.pnm"], [])
    assert (len(training), len(held_out), len({*training, *held_out})) == (5, 1, 6)
    training, held_out = split_files(ContextBatches, [photos], [photos / "1.pnm"])
    assert len(training) == 5
    assert photos / "1.pnm" not in training


def test_the_built_in_photos_need_no_download():
    assert len(builtin_photos()) >= 12


def test_training_draws_the_contexts_that_the_codec_computes(photos):
    network = LaplaceMlp(first=1, second=1)
    batch = ContextBatches([photos / "0.pnm"], network, False, batch_size=4000).batch(RANDOM)
    plane = PaddedPlane(np.asarray(Image.open(photos / "0.pnm")), network.offsets)
    positions = plane.positions.ravel()
    coded = {(plane.flat[at], *row) for at, row in zip(positions, plane.contexts(positions), strict=True)}
    drawn = {(value, *row) for value, row in zip(batch["value"], batch["context"], strict=True)}
    assert drawn <= coded
    assert len(drawn) > 0.9 * len(coded)


def test_a_batch_depends_on_its_step_alone(photos):
    source = ContextBatches([photos / "0.pnm"], LaplaceMlp(first=1, second=1), True, batch_size=50, noise_share=0.5)
    whole = [batch["context"] for batch in SeededBatches(source, 7, 0, 1, 4)]
    assert np.array_equal(whole[1::2], [batch["context"] for batch in SeededBatches(source, 7, 1, 2, 4)])
    assert not np.array_equal(whole[0], whole[1])


def test_pictures_inside_archives_are_used(tmp_path):
    photos = {f"{number}.jpg": pillow(scene(number, 32, 48), "JPEG") for number in range(2)}
    (tmp_path / "a.zip").write_bytes(zipped({"a.png": pillow(scene(0, 6, 7), "PNG")}))
    (tmp_path / "b.tar").write_bytes(tarred(photos))
    assert np.array_equal(read_pictures(tmp_path / "a.zip")[0][0], scene(0, 6, 7).transpose(2, 0, 1))
    with pytest.raises(TrainingError, match="no lossless picture"):
        read_pictures(tmp_path / "b.tar")
    source = JpegBlocks(sorted(tmp_path.iterdir()), None, True, batch_size=1)
    assert ([part.units for part in source.parts.values()], len(source.pictures)) == ([(2, 3)] * 2, 1)


@pytest.mark.parametrize("arch", architectures())
def test_a_run_is_compared_with_the_shipped_model_of_its_own_kind(arch):
    config = read_config(arch)
    shipped = shipped_model_name(config["coding"]["codec"], config["coding"].get("level", "fast"))
    assert shipped == ("tlrc" if arch.startswith("tlrc") else config["name"])


def test_the_held_out_rate_is_that_of_the_real_file(train, tmp_path, capsys):
    """The picture is busy only in its middle, as a CT slice is."""
    picture = np.random.default_rng(0).integers(100, 104, (512, 512), np.uint8)
    picture[128:384, 128:384] = skimage.data.grass()[:256, :256]
    Image.fromarray(picture).save(tmp_path / "slice.png")
    flags = f"--valid {tmp_path / 'slice.png'} --size-files 1 --init shipped --steps 1 --pool 5000 --out run"
    assert train(flags, "--arch turbo") == 0
    printed = capsys.readouterr().out
    rate, real = (float(re.search(pattern, printed)[1]) for pattern in (r"held out ([\d.]+)", r"total.* ([\d.]+)"))
    assert rate == pytest.approx(real, rel=0.05)
