import dataclasses
import hashlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import pixfold
from fuzz.forge import open_array, open_packed
from pixfold.axes import guess_axes
from pixfold.container import tiling
from pixfold.container.header import read_header

DTYPES = ["?", "u1", "i1", "<u2", ">i2", ">f2", "<f4", ">f8", "<i8", ">c8", "<M8[s]", "S3", "<U2", "g", "u1,>f4"]


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "TILE_PIXELS", 60)
    monkeypatch.setattr(tiling, "TILE_SAMPLES", 400)


def random_bits(seed, shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(shape)


def ramp(*shape):
    return (np.arange(np.prod(shape)) // 7).astype(np.uint16).reshape(shape)


@pytest.mark.parametrize("dtype", DTYPES)
@given(shape=arrays.array_shapes(min_dims=0, max_dims=5, min_side=0, max_side=7), flip=st.booleans())
def test_any_array_keeps_its_shape_dtype_and_bits(small_tiles, dtype, shape, flip):
    array = random_bits(0, shape, dtype)
    array = array.T if flip else array
    blob = pixfold.encode(array, codec="plain", verify=False)
    for restored in (pixfold.decode(blob), np.load(io.BytesIO(pixfold.decompress(blob)))):
        assert (restored.shape, restored.dtype) == (array.shape, array.dtype)
        assert restored.view(f"V{array.itemsize}").tobytes() == array.view(f"V{array.itemsize}").tobytes()


@given(region=arrays.basic_indices((5, 20, 17), allow_newaxis=False))
def test_a_region_is_the_same_as_slicing_the_whole(small_tiles, region):
    array = ramp(5, 20, 17)
    part = pixfold.decode(pixfold.encode(array, codec="plain"), region=region)
    assert part.shape == array[region].shape
    assert np.array_equal(part, array[region])


def test_a_region_of_an_old_file_never_takes_a_stored_tile_for_a_stream():
    blob = bytearray(open_array(random_bits(1, (7, 7), "u1"), codec="block-mixture").sealed(first_version=True))
    label = read_header(blob)[1]
    assert blob[label] == 2 * 49 + 1
    blob[label] ^= 1
    with pytest.raises(pixfold.DamagedFileError, match="tile 1 of 1 is damaged"):
        pixfold.decode(blob, region=np.s_[:3])


def test_a_region_needs_only_its_own_tiles(small_tiles):
    array = random_bits(1, (40, 40), "u1")
    blob = bytearray(pixfold.encode(array, codec="plain"))
    blob[read_header(blob)[1] + 10] ^= 1
    assert np.array_equal(pixfold.decode(blob, region=np.s_[30:, 20:]), array[30:, 20:])
    with pytest.raises(pixfold.DamagedFileError, match=r"tile 1 of \d+ is damaged"):
        pixfold.decode(blob, region=np.s_[:3])


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((9,), "X"), ((9, 9), "YX"), ((9, 9, 3), "YXC"), ((3, 9, 9), "CYX"), ((9, 9, 9), "ZYX"), ((99, 99, 31), "YXC")],
)
def test_axes_are_guessed_as_documented(shape, axes):
    assert guess_axes(shape) == axes


def test_info_reads_the_header_alone():
    blob = pixfold.encode(ramp(4, 2, 6, 5), codec="plain", axes="tcyx")
    (part,) = pixfold.info(blob[: read_header(blob)[1]]).parts
    assert (part.shape, part.dtype, part.axes, part.codec) == ((4, 2, 6, 5), np.uint16, "TCYX", "plain")


@pytest.mark.parametrize("size", [0, 1, 1000, 40 << 20])
def test_no_file_grows_by_more_than_80_bytes(size):
    data = np.random.default_rng(0).bytes(size)
    blob = pixfold.compress(data)
    assert len(blob) <= size + 80
    assert pixfold.decompress(blob) == data
    assert pixfold.info(blob).sha256 == hashlib.sha256(data).hexdigest()


def test_every_changed_bit_and_every_cut_is_noticed(small_tiles):
    blob = pixfold.encode(ramp(20, 15), codec="plain")
    for position in range(len(blob)):
        changed = bytearray(blob)
        changed[position] ^= 1 << position % 8
        for damaged in (changed, blob[:position], blob + bytes(1)):
            with pytest.raises((pixfold.DamagedFileError, pixfold.NewerFormatError)):
                pixfold.decode(damaged, threads=1)


def test_a_wrong_hash_is_noticed_even_where_every_check_passes():
    file = open_packed(pixfold.compress(b"some text" * 9))
    blob = file._replace(header=dataclasses.replace(file.header, digest=bytes(32))).sealed()
    with pytest.raises(pixfold.DamagedFileError, match="SHA-256"):
        pixfold.decompress(blob)


def test_a_newer_file_asks_for_an_upgrade():
    with pytest.raises(pixfold.NewerFormatError, match="upgrade"):
        pixfold.decompress(b"\x89PXF\x63 and so on")


def test_a_file_past_the_limits_is_refused():
    blob = pixfold.encode(ramp(10, 10), codec="plain")
    with pytest.raises(pixfold.LimitError, match="raise max_samples"):
        pixfold.decode(blob, limits=pixfold.Limits(max_samples=99))


@pytest.mark.parametrize("array", [np.array([None]), np.ma.masked_array([1, 2], [0, 1]), b"bytes"])
def test_what_would_not_come_back_is_refused(array):
    with pytest.raises(pixfold.UnsupportedInputError):
        pixfold.encode(array, codec="plain")


@pytest.mark.parametrize("option", [{"level": "top"}, {"codec": "zip"}, {"threads": 0}, {"axes": "YY"}, {"device": 1}])
def test_a_bad_option_is_named(option):
    with pytest.raises(pixfold.OptionError, match=next(iter(option))):
        pixfold.encode(ramp(2, 2), **option)


def test_files_are_never_replaced_unasked_and_leave_nothing_half_written(tmp_path):
    source, packed, restored = tmp_path / "notes", tmp_path / "notes.pxf", tmp_path / "again"
    source.write_bytes(b"some text" * 99)
    assert pixfold.compress_file(source, packed).notes
    with pytest.raises(pixfold.FileAccessError, match=r"notes\.pxf: already exists"):
        pixfold.compress_file(source, packed)
    with pytest.raises(pixfold.OptionError, match="its own source"):
        pixfold.compress_file(source, source, overwrite=True)
    pixfold.decompress_file(packed, restored)
    assert restored.read_bytes() == source.read_bytes()

    packed.write_bytes(packed.read_bytes()[:-1] + b"!")
    with pytest.raises(pixfold.DamagedFileError, match=r"notes\.pxf: tile 1 of 1 is damaged"):
        pixfold.decompress_file(packed, restored, overwrite=True)
    assert restored.read_bytes() == source.read_bytes()
    assert sorted(tmp_path.iterdir()) == [restored, source, packed]
