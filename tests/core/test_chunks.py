import io
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import pixfold
from fuzz.seeds import picture, saved
from pixfold.container.header import read_header
from pixfold.container.tiling import layout_of
from pixfold.parts import Samples


def tile_of(blob):
    return read_header(blob)[0].parts[0].layout.grid.tile


def npy(array):
    np.save(written := io.BytesIO(), array)
    return written.getvalue()


VOLUME = np.stack([picture(100, 120, 1) // 8] * 6)
FILES = {
    "grey": saved(VOLUME[0], "PPM"),
    "colour": saved(picture(100, 120) // 8, "PPM"),
    "volume": npy(VOLUME),
    "planar": npy(VOLUME[:3]),
    "series": npy(VOLUME.reshape(2, 3, 100, 120).repeat(2, 1)),
    "line": npy(VOLUME.ravel()),
}


@pytest.mark.parametrize(
    ("chunks", "tile"),
    [((1, 64, 50), (1, 64, 50)), ([4, 512, -1], (4, 100, 120)), (np.array([6, 9, 120]), (6, 9, 120))],
)
def test_chunks_are_the_shape_of_an_arrays_tiles(chunks, tile):
    blob = pixfold.encode(VOLUME, codec="plain", chunks=chunks)
    assert tile_of(blob) == tile
    assert np.array_equal(pixfold.decode(blob, region=np.s_[4, 5:70]), VOLUME[4, 5:70])


@pytest.mark.parametrize(
    ("shape", "chunks", "tile"),
    [((), (), ()), ((0, 5), (2, 2), (1, 2)), ((9, 8, 3), (4, 4, 99), (4, 4, 3)), ((9, 8, 3), (4, 4, -1), (4, 4, 3))],
)
def test_an_arrays_chunks_always_go_axis_by_axis(shape, chunks, tile):
    assert tile_of(pixfold.encode(np.zeros(shape, "u1"), codec="plain", chunks=chunks)) == tile


@pytest.mark.parametrize(
    ("name", "chunks", "tile"),
    [
        ("grey", (64, 50), (64, 50)),
        ("grey", (1, 64, 50), (64, 50)),
        ("grey", (64, 50, 3), (64, 50)),
        ("colour", (64, 50), (64, 50, 3)),
        ("colour", (1, 64, 50), (64, 50, 3)),
        ("colour", (1, -1, -1), (100, 120, 3)),
        ("colour", (64, 50, 1), (64, 50, 1)),
        ("volume", (64, 50), (1, 64, 50)),
        ("volume", (2, 64, 50), (2, 64, 50)),
        ("planar", (1, 64, 50), (1, 64, 50)),
        ("planar", (64, 50), (3, 64, 50)),
        ("series", (2, 64, 50), (1, 2, 64, 50)),
        ("line", (30_000,), (30_000,)),
        ("line", (1, 64, 50), (72_000,)),
    ],
)
def test_one_setting_suits_files_of_every_rank(name, chunks, tile):
    blob = pixfold.compress(FILES[name], codec="plain", chunks=chunks)
    assert tile_of(blob) == tile
    assert pixfold.decompress(blob) == FILES[name]


@pytest.mark.parametrize(("chunks", "units"), [((1, 100, 128), (7, 8)), ((-1, 200, 3), (25, 13))])
def test_a_jpegs_chunks_count_pixels(chunks, units):
    data = saved(Image.fromarray(np.tile(picture(16, 16), (25, 25, 1))), "JPEG", quality=95)
    assert tile_of(pixfold.compress(data, codec="plain", chunks=chunks)) == units


@pytest.mark.parametrize("chunks", [5, "1,2,3", (1, 0, 4), (1, -2, 4), (1, 2.0, 4), (1, None, 4), (64, 64), (1,) * 4])
def test_wrong_chunks_are_refused(chunks):
    with pytest.raises(pixfold.OptionError, match="chunks"):
        pixfold.encode(VOLUME, codec="plain", chunks=chunks)


def test_a_picture_needs_two_lengths_and_nothing_is_written_without(tmp_path):
    (tmp_path / "a.pgm").write_bytes(FILES["grey"])
    with pytest.raises(pixfold.OptionError, match="rows and columns"):
        pixfold.compress_file(tmp_path / "a.pgm", tmp_path / "a.pxf", codec="plain", chunks=(64,))
    assert [path.name for path in tmp_path.iterdir()] == ["a.pgm"]


@pytest.mark.parametrize(("dtype", "most"), [("u1", "16,777,216"), ("f8", "8,388,608")])
def test_a_tile_that_no_reader_would_take_is_refused(dtype, most):
    array = np.broadcast_to(np.zeros((), dtype), (4097, 4096 if dtype == "u1" else 2048))
    with pytest.raises(pixfold.OptionError, match=f"4097 x .* is too large: it may hold {most} items"):
        pixfold.encode(array, codec="plain", chunks=(-1, -1))


def noise(*shape):
    return np.broadcast_to(np.random.default_rng(0).integers(0, 256, shape[-2:], np.uint8), shape)


def flat(*shape):
    return np.broadcast_to(np.uint8(7), shape)


@pytest.mark.parametrize(
    ("array", "axes", "tile"),
    [
        (noise(512, 768, 3), "YXC", (512, 768, 3)),
        (noise(4000, 6000, 3), "YXC", (512, 864, 3)),
        (noise(64, 512, 512), "ZYX", (1, 512, 512)),
        (noise(100, 128, 128), "ZYX", (25, 128, 128)),
        (noise(9, 5, 512, 512), "TCYX", (1, 5, 512, 512)),
        (noise(1, 900_000)[0], "X", (450_000,)),
        (flat(1440, 2560, 4), "YXC", (1440, 2560, 4)),
        (flat(8, 3, 1024, 1024), "ZCYX", (1, 3, 1024, 1024)),
        (flat(64, 512, 512), "ZYX", (1, 512, 512)),
        (flat(4000, 6000), "YX", (2000, 2000)),
        (flat(0, 1000, 1000), "ZYX", (1, 512, 512)),
    ],
)
def test_turbos_tiles_are_small_unless_the_picture_is_drawn(array, axes, tile):
    assert layout_of(Samples(array, axes), SimpleNamespace(family="turbo")).grid.tile == tile


def test_the_other_levels_keep_large_tiles():
    assert layout_of(Samples(noise(64, 512, 512), "ZYX"), SimpleNamespace(family="fold")).grid.tile == (32, 512, 512)
